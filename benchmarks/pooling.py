"""Pooled tails: on simulated books against separate fits, on two real ones held out by year, and at size."""

import sys
import warnings

import numpy as np
import pandas as pd
from common import STEADY, external, peak_gb, show, timed

import bayesrisk as br
from bayesrisk.inference.approximate import weighted_draws
from bayesrisk.inference.mcmc.sampler import compiled, sampler_inputs
from bayesrisk.laws import GPD

BOOKS, CEDANTS, YEARS, THRESHOLD, LAYER = 30, 30, 10, 1.0, (3.0, 8.0)
TAILS = {
    "shape 0.45 ± 0.15, scale ± 30%": lambda rng, n: (rng.normal(0.45, 0.15, n), rng.lognormal(-0.5, 0.3, n)),
    "Pareto, alpha 1.8 ± 0.5": lambda rng, n: (shape := 1 / rng.gamma(13, 1.8 / 13, n), shape * THRESHOLD),
}


def simulated_book(rng, tails, groups, each):
    rate, law = rng.gamma(8, each / YEARS / 8, groups), GPD(*tails(rng, groups), THRESHOLD)
    group = np.repeat(np.arange(groups), rng.poisson(rate * YEARS))
    names = np.array([f"{place:04}" for place in range(groups)])
    keys = {"group": names[group], "threshold": THRESHOLD, "period": dict.fromkeys(names, (1, YEARS))} | STEADY
    model = br.EventModel(law.take(group).sample(rng), rng.integers(1, YEARS + 1, len(group)), **keys)
    return model, rate * law.survival_integral(*LAYER)


def alone(losses, rng):
    """Draws of a cedant's layer cost under the default priors, from its own losses."""
    if len(losses) < 3:
        return np.full(2000, np.nan)
    model = br.SeverityModel(losses, threshold=THRESHOLD)
    values, weights = weighted_draws(model, model.estimate().values, model.all_priors)
    cost = rng.choice(model.law(values).survival_integral(*LAYER), 2000, p=weights / weights.sum())
    return cost * rng.gamma(len(losses) + 0.5, len(losses) / YEARS / (len(losses) + 0.5), 2000)


def simulation():
    rows = []
    for name, tails in TAILS.items():
        found, troubled = [], 0
        for seed in range(BOOKS):
            model, truth = simulated_book(rng := np.random.default_rng(seed), tails, CEDANTS, 8)
            fit = model.sample(seed=seed)
            troubled += fit.diagnostics.retried or bool(fit.diagnostics.problems)
            table = br.explore.pooling(fit, br.Cover(br.Layer(LAYER[1] - LAYER[0], LAYER[0])))[:-1]
            separate = [
                np.quantile(alone(model.losses[model.group == one], rng), [0.05, 0.5, 0.95]) for one in table.group
            ]
            found.append(
                table.assign(truth=truth, **dict(zip(("low", "separate", "high"), np.transpose(separate), strict=True)))
            )
        every = pd.concat(found)
        both = every[every.separate > 0]  # a separate fit needs three losses, and a median that reaches the layer

        def error(column, rows=both):
            return np.mean(np.log(rows[column] / rows.truth) ** 2)

        rows.append(
            {"tails": name, "separate": error("separate"), "pooled": error("median"), "twin": error("reference")}
            | {"complete": error("collective"), "cut": 1 - error("median") / error("separate")}
            | {"coverage": every.truth.between(every.lower, every.upper).mean()}
            | {"separate coverage": both.truth.between(both.low, both.high).mean(), "retried or failed": troubled}
        )
    show(f"Squared error of the log layer cost, {BOOKS} books each (target: cut 0.3, coverage 0.86 to 0.94)", rows)


def scores(loss, outcome, layer, rng):
    """The CRPS of the year's layer loss, and the log score of the year's count and sizes."""
    flat, (start, end) = loss.flatten(), layer
    year, sizes = flat.claims(rng, (10,))
    paid = np.bincount(year, np.clip(sizes, start, end) - start, 10 * flat.batch_shape[0])
    logs = flat.frequency.logpmf(len(outcome)) + flat.severity.expand().logpdf(outcome).sum(axis=-1)
    crps = float(br.explore.crps(paid, np.sum(np.clip(outcome, start, end) - start)))
    return {"CRPS": crps, "log score": np.logaddexp.reduce(logs) - np.log(len(logs))}


def held_out(rows, threshold, layer, years, exposure):
    """Groups with at least three earlier losses, which a separate fit needs."""
    rows, rng, first = rows[rows.loss > threshold], np.random.default_rng(0), int(rows.year.min())
    for year in years:
        keys = {"threshold": threshold, "period": (first, year - 1), "next_year": year, "time": "year"} | STEADY
        past = rows[rows.year < year]
        by_group = {name: own.to_dict() for name, own in exposure.iterrows()}
        partial = dict(br.EventModel.from_frame(rows, group="group", exposure=by_group, **keys).sample().forecasts())
        complete = (
            br.EventModel.from_frame(past, exposure=exposure.sum(), next_exposure=1.0, **keys).sample().forecast()
        )
        for name, own in past.groupby("group"):
            if len(own) < 3:
                continue
            volume, outcome = exposure.loc[name], rows.loss[(rows.group == name) & (rows.year == year)].to_numpy()
            separate = br.EventModel.from_frame(own, exposure=volume, next_exposure=volume[year], **keys).sample()
            alike = br.laws.Compound(br.laws.Poisson(complete.frequency.mean() * volume[year]), complete.severity)
            for method, loss in (("separate", separate.forecast()), ("partial", partial[name]), ("complete", alike)):
                yield {"pooling": method, **scores(loss, outcome, layer, rng)}


def real():
    pipes, claims = external("us_pipeline_accidents"), external("wisconsin_property_claims")
    pipes = pipes.assign(year=pd.to_datetime(pipes.date).dt.year).query("year < 2017")
    insured = external("wisconsin_property_policies").pivot_table("sum_insured", "entity_type", "year", "sum")
    cases = {
        "Wisconsin by entity": (claims.assign(group=claims.entity_type), 25e3, (1e5, 5e5), range(2008, 2011), insured)
    }
    for name, column in (("cause", "cause"), ("operator", "operator_id")):
        rows = pipes.assign(group=pipes[column].astype(str))
        alike = pd.DataFrame(1.0, rows.group[rows.loss > 1e5].unique(), range(2010, 2017))
        cases[f"Pipelines by {name}"] = rows, 1e5, (5e5, 5e6), range(2013, 2017), alike
    for name, case in cases.items():
        found = pd.DataFrame(held_out(*case)).groupby("pooling", sort=False)
        show(f"{name}: means over held-out group-years", found.mean().assign(forecasts=found.size()).reset_index())


def size():
    rows = []
    for groups in (200, 100):
        model, _ = simulated_book(np.random.default_rng(0), next(iter(TAILS.values())), groups, 25)
        _, first = timed(lambda model=model: compiled(model, sampler_inputs(model)))
        fit, sampling = timed(model.sample)
        _, pricing = timed(lambda fit=fit: br.price(fit, "5 xs 3"))
        rows.append({"groups": groups, "losses": len(model.losses), "compiling, s": first})
        rows[-1] |= {
            "sampling, s": sampling,
            "pricing, s": pricing,
            "peak, GB": peak_gb(),
            "ESS": fit.diagnostics.ess_min,
            "retried": fit.diagnostics.retried,
        }
    show("Default settings (target: 200 groups in 120 s and 2 GB)", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.ConvergenceWarning)
    for study in (size, simulation, real):
        if study.__name__ in (sys.argv[1:] or [study.__name__]):
            study()
