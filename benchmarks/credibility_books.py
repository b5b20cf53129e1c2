"""Shocks, counts and severities in credibility, on real books and on identical groups. About 20 CPU minutes."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from common import external, show
from credibility import reinsurance
from short_runs import short_runs

import bayesrisk as br
from bayesrisk.validation.scores import crps

LAYER, SHORT = "50% xs 110%", {"draws": 500, "chains": 1}
STEADY = {"drift": False, "shock": False}


def failed(checked):
    return ", ".join(check.code for check in checked.checks if not check.passed)


def loss_ratios():
    data = reinsurance().query("year < 2024 and premium > 0")
    seen = data.groupby("year").indemnity.sum() / data.groupby("year").premium.sum()
    model = partial(br.CredibilityModel, data.state, data.year, loss=data.indemnity, exposure=data.premium)
    rows = [{"model": "the years themselves", "SD": seen.std(), "layer": (seen - 1.1).clip(0, 0.5).mean()}]
    models = {"independent": {"drift": False, "shock": False}, "steady": {"drift": False}, "default": {}}
    for name, options in models.items():
        fit = model(**options).sample(cores=1)
        sd, quote = fit.forecast().pooled().variance().item() ** 0.5, br.price(fit, LAYER)
        layer = quote.get("mean", cover=LAYER)
        band = f"{layer.lower:.2g} to {layer.upper:.2g}"
        rows.append({"model": name, "SD": sd, "layer": layer.predictive, "band": band, "failed": failed(quote)})
    show(f"US loss ratios, 1998-2023: the book and its {LAYER} (target with a shock: SD within a third)", rows)


def shocked_laws(groups=6, years=1_000_000):
    """The approximate laws under a lognormal shock, against plain simulation."""
    rng, rows = np.random.default_rng(0), []
    levels, weight = rng.normal(0, 0.3, groups), rng.integers(50, 400, groups)
    draws = {
        "poisson": lambda means: rng.poisson(weight * means) / weight,
        "negative_binomial": lambda means: rng.poisson(weight * means * rng.gamma(4, 0.25, means.shape)) / weight,
        "gamma": lambda means: rng.gamma(weight / 4, 4 * means / weight),
    }
    for likelihood, shock in product(draws, (0.2, 0.5)):
        history = {"loss": rng.poisson(np.tile(weight, 4)), "exposure": np.tile(weight, 4)}
        time, group = np.divmod(np.arange(4 * groups), groups)
        model = br.CredibilityModel(group, time, **history, likelihood=likelihood, drift=False, shock=True)
        truth = {"level": levels, "step": np.array(0.0), "log_shock_sd": np.array(shock), "within_cv": 2.0}
        truth["dispersion"] = 0.25 * (likelihood == "negative_binomial")
        laws = dict(model.forecast(model.draw_prior(rng, ()) | truth))
        ratios = draws[likelihood](np.exp(levels + rng.normal(0, shock, (years, 1))))
        plain = {None: ratios @ weight / weight.sum(), **{str(place): own for place, own in enumerate(ratios.T)}}
        book, *each = (laws[name].quantile(0.995).item() / np.quantile(own, 0.995) - 1 for name, own in plain.items())
        rows.append(
            {"likelihood": likelihood, "shock": shock, "book": book, "group: least": min(each), "most": max(each)}
        )
    show(f"The relative error of the 99.5% VaR, against {years:,} simulated years", rows)


def identical_groups(histories=100):
    """Twenty simulated groups with the same rate, 0.1, and counts of dispersion 0.25."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(histories):
        exposure = rng.integers(100, 1000, 200)
        counts = rng.poisson(0.1 * exposure * rng.gamma(4, 0.25, 200))
        for likelihood in ("poisson", "negative_binomial"):
            cells = np.divmod(np.arange(200), 10)
            model = br.CredibilityModel(*cells, loss=counts, exposure=exposure, likelihood=likelihood, **STEADY)
            fit = model.sample(**SHORT)
            lower, upper = np.quantile(fit.values["premium"], [0.05, 0.95], axis=(0, 1))
            covered, weight = np.mean((lower <= 0.1) & (upper >= 0.1)), fit.values["credibility"].mean()
            rows.append({"likelihood": likelihood, "covered": covered, "Z": weight, "failed": bool(failed(fit))})
    table = pd.DataFrame(rows).groupby("likelihood").mean().reset_index()
    show(f"{histories} histories of identical groups (target: negative binomial bands cover 86%)", table)


def scores(model, years):
    """Each group's forecasts, weighted by its exposure."""
    rng, rows, weights = np.random.default_rng(0), [], []
    for year in years:
        earlier, observed = model.hold_out(year)
        fit, now = earlier.sample(**SHORT), model.time == year
        twins, exposures = dict(fit.twin.forecasts()), dict(zip(model.group[now], model.exposure[now], strict=True))
        for group, law in fit.forecasts():
            if group is not None and group in observed:
                outcome, each = observed[group].item(), law.pooled().sample(rng, (4000,))
                errors = [(own.mean().mean() - outcome) ** 2 for own in (law, twins[group])]
                rows.append(
                    [crps(each, outcome), *errors, np.quantile(each, 0.05) <= outcome <= np.quantile(each, 0.95)]
                )
                weights.append(exposures[group])
    means = np.average(rows, axis=0, weights=weights)
    found = dict(zip(("CRPS", "squared error", "the twin's"), means, strict=False))
    return found | {"inside 90%": f"{np.mean(rows, axis=0)[3]:.1%} of {len(rows)}", "failed": failed(model.mle())}


def wisconsin():
    data = external("wisconsin_property_policies")
    rated = {"covariates": {"type": data.entity_type, "deductible": np.log(data.deductible)}}
    rated["covariates"]["size"] = np.log(data.sum_insured)
    counts = br.CredibilityModel(data.policy, data.year, ratio=data.claim_count, likelihood="poisson", **STEADY)
    dispersed = replace(counts, likelihood="negative_binomial")
    models = {"poisson": counts, "negative_binomial": dispersed, "with rating factors": replace(dispersed, **rated)}
    rows = [{"model": name, **scores(model, (2009, 2010))} for name, model in models.items()]
    show("Wisconsin property fund: each policy's claim count in 2009 and 2010", rows)

    data = data.query("claim_count > 0 and loss > 0")
    sizes = br.CredibilityModel(data.policy, data.year, loss=data.loss, exposure=data.claim_count, **STEADY)
    rows = [{"model": name, **scores(replace(sizes, likelihood=name), (2009, 2010))} for name in ("normal", "gamma")]
    show("The same fund: each policy's average claim", rows)


if __name__ == "__main__":
    shocked_laws()
    loss_ratios()
    with short_runs():
        identical_groups()
        wisconsin()
