"""Raw submissions: bands on simulated ones, late claims on real injury data, and the cost of a million rows."""

import sys
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import STEADY, external, measured, show
from scipy import integrate, stats

import bayesrisk as br
from bayesrisk.inference.parallel import map_tasks

SUBMISSIONS, YEARS, AS_OF = 400, np.arange(2014, 2025), pd.Timestamp("2024-06-30")
EXPOSURE, NEXT_EXPOSURE = pd.Series(1.06 ** (YEARS - 2025.0), YEARS), 1.0
SIZES = stats.genpareto(0.4, 0.5, 0.6)  # in the money of mid-2025, where the nominal threshold is 1
LAYER = (3, 8)
# Each design's settings, how many of the methods to try, and whether to sample or fit only the twin.
DESIGNS = {
    "about 150 claims": ({"rate": 75}, 4, True),
    "about 1,500 claims": ({"rate": 750}, 1, False),
    "lognormal delays": ({"rate": 75, "delays": stats.lognorm(1.0, scale=0.7)}, 1, False),
    "deductibles": ({"rate": 120, "deductibles": [1, 1, 2, 4]}, 1, True),
}


def submission(rng, rate, delays=None, deductibles=(1,)):
    year = np.repeat(YEARS, rng.poisson(rate * EXPOSURE))
    date = pd.to_datetime(year.astype(str)) + pd.to_timedelta(365 * rng.random(len(year)), "D")
    reported = date + pd.to_timedelta(365.25 * (delays or stats.weibull_min(1.2)).rvs(len(year), rng).clip(max=99), "D")
    factor = 1.05 ** ((pd.Timestamp("2025-07-01") - date).days.to_numpy() / 365.25)
    rows = pd.DataFrame({"date": date.floor("D"), "reported": reported.floor("D"), "factor": factor})
    rows = rows.assign(loss=SIZES.rvs(len(year), rng) / factor, truncation=rng.choice(deductibles, len(year)))
    return rows[(rows.reported <= AS_OF) & (rows.loss > rows.truncation)]


def one_submission(design, methods, sampled, seed):
    warnings.simplefilter("ignore")
    rows = submission(np.random.default_rng([seed, 15]), **design)
    truth = design["rate"] * NEXT_EXPOSURE * integrate.quad(SIZES.sf, *LAYER)[0]
    exposed = {"exposure": EXPOSURE, "next_exposure": NEXT_EXPOSURE, "period": (2014, 2024)}
    raw = {
        "truncation": rows.truncation,
        "inflation": 0.05,
        "next_deductible": 0,
        "as_of": AS_OF,
        "report_time": rows.reported,
    }
    steady = partial(br.EventModel, **STEADY)
    models = {
        "as it arrives": steady(rows.loss, rows.date, threshold=1, **raw, **exposed),
        "ignoring all": steady(rows.loss, rows.date, threshold=1),
        "indexed by hand": steady(rows.loss * rows.factor, rows.date, threshold=1),
        "by hand, with exposure": steady(rows.loss * rows.factor, rows.date, threshold=1, **exposed),
    }
    return [
        (name, len(rows), *scores(model.sample(chains=2, cores=1, seed=seed) if sampled else model.mle(), truth, LAYER))
        for name, model in list(models.items())[:methods]
    ]


def scores(fit, truth, layer):
    twin, costs = (
        (law := one.forecast()).frequency.mean() * law.severity.survival_integral(*layer) for one in (fit.twin, fit)
    )
    if fit.twin is fit:
        return np.nan, twin.item() / truth - 1, False
    lower, upper = np.quantile(costs, [0.05, 0.95])
    return lower <= truth <= upper, twin.item() / truth - 1, bool(fit.diagnostics.problems)


def simulated():
    studies = {name: partial(one_submission, *design) for name, design in DESIGNS.items()}
    for name, study in (studies | {"open claims": one_with_open_claims}).items():
        found = [row for own in map_tasks(study, range(SUBMISSIONS)) for row in own]
        table = pd.DataFrame(found, columns=["method", "claims", "covers", "error", "failed"])
        rows = []
        for method, own in table.groupby("method", sort=False):
            errors = {"median error": own.error.median(), "median absolute error": own.error.abs().median()}
            figures = {"claims": own.claims.mean(), "covers": own.covers.mean(), "not converged": own.failed.sum()}
            rows.append({"method": method, **figures, **errors})
        show(f"Simulated submissions, {name} (target: 86% to 94% covered, and a median error under 10%)", rows)


def one_with_open_claims(seed):
    """Estimates and factors are lognormal, so that the final amounts of every year follow one lognormal law."""
    warnings.simplefilter("ignore")
    rng, pattern, spread = np.random.default_rng([seed, 16]), {1: 1.6, 2: 1.3, 3: 1.1}, 0.6
    year = np.repeat(np.arange(2020, 2025), rng.poisson(30, 5))
    opened, mean = year >= 2022, np.array([pattern.get(2025 - one, 1) for one in year])
    loss = rng.lognormal(opened * spread**2 / 2, np.sqrt(1 - opened * spread**2)) / mean
    truth, found = 30 * integrate.quad(stats.lognorm(1).sf, 5, 15)[0], []
    developed = {"open": opened, "development": pattern}
    for name, keys in {
        "spread": developed | {"development_spread": spread},
        "one factor": developed | {"development_spread": 0},
        "none": {},
    }.items():
        fit = br.EventModel(loss, year, severity="lognormal", **keys, **STEADY).sample(chains=2, cores=1, seed=seed)
        found.append((name, len(loss), *scores(fit, truth, (5, 15))))
    return found


def australia():
    """Claims above 100,000 from accidents since July 1993, with settlement as the report."""
    data = external("australia_injury_claims", parse_dates=["accident_month", "settlement_month"])
    data, rows = data.query("accident_month >= '1993-07-01' and loss > 100_000"), []
    for as_of in ("1996-06-30", "1997-06-30", "1998-06-30"):
        settings = {"threshold": 100_000, "year_start": 7, "as_of": as_of} | STEADY
        fit = br.EventModel(data.loss, data.accident_month, report_time=data.settlement_month, **settings).sample()
        delay, rng = fit.model.parts.delay, np.random.default_rng(0)
        # The file ends in March 1999, so the forecast is of the claims settled by then.
        later = replace(delay, ages=delay.ages + (pd.Timestamp("1999-03-31") - pd.Timestamp(as_of)).days / 365.25)
        twin, drawn = (
            one["rate"] * (later.shares(one) - delay.shares(one)).sum(axis=-1)
            for one in (fit.twin.flat_values, fit.flat_values)
        )
        seen, emerged = len(fit.model.history["year"]), int((data.accident_month <= as_of).sum())
        lower, median, upper = seen + np.quantile(rng.poisson(drawn), [0.05, 0.5, 0.95])
        forecast = {"twin": seen + twin.item(), "lower": lower, "median": median, "upper": upper}
        codes = ", ".join(one.code for one in fit.remarks if one.is_warning)
        rows.append(
            {"as of": as_of, "unadjusted": seen, **forecast, "settled by March 1999": emerged, "warnings": codes}
        )
    show("Australian injury claims above 100,000, from the accidents up to each date", rows)


def by_hand():
    """What policy limits and a fixed reporting threshold do to a layer on real claims."""
    iso, norway = external("iso_liability_loss_alae"), external("norwegian_fire")
    liability = partial(br.EventModel, iso.loss, years_observed=1, threshold=100_000)
    index = (norway.loss / norway.loss_2012).groupby(norway.year).first()
    fire = partial(br.EventModel, norway.loss, norway.year, threshold=1000, index=index, next_index=1, **STEADY)
    models = {
        "ISO, without limits": (liability(censored=iso.censored), "4m xs 1m"),
        "ISO, with limits": (liability(limit=iso.limit), "4m xs 1m"),
        "Norway, indexed only": (fire(), "50000 xs 50000"),
        "Norway, with its reporting threshold": (fire(truncation=500), "50000 xs 50000"),
    }
    rows = [
        {"model": name, "layer": layer, "cost": round(br.price(model.mle(), layer).get("mean", cover=layer).reference)}
        for name, (model, layer) in models.items()
    ]
    show("The twin's expected loss", rows)
    paid = (iso.loss - 1e6).clip(0, 4e6)
    print(f"\nThe listed ISO claims would have cost {paid.sum():,.0f}, from {(paid > 0).sum()} of them.")


def million_rows():
    rng, folder = np.random.default_rng(0), Path(tempfile.mkdtemp())
    dates = pd.Timestamp("2005-01-01") + pd.to_timedelta(rng.integers(7305, size=1_000_000), "D")
    pd.DataFrame({"date": dates, "loss": (1000 + 2000 * rng.pareto(2, len(dates))).round(2)}).to_csv(
        folder / "losses.csv", index=False
    )
    pd.DataFrame({"year": range(2005, 2026), "cpi": 100 * 1.03 ** np.arange(21)}).to_csv(
        folder / "cpi.csv", index=False
    )
    index, rows = 'index = { file = "cpi.csv", time = "year", value = "cpi" }\ntruncation = 1000', []
    for name, keys in {"no index": "", "index": index, "index and inflation": f"{index}\ninflation = 0.02"}.items():
        (folder / "model.toml").write_text(f'[data]\nfile = "losses.csv"\n{keys}\n[[cover]]\nlayer = "50000 xs 50000"')
        runs = [measured(["-m", "bayesrisk", "run", folder / "model.toml", "--reference-only"]) for _ in range(3)]
        rows.append({"run": name, "seconds": min(one.seconds for one in runs), "GB": max(one.peak for one in runs)})
    show("A million simulated rows, read, fitted and priced (target: 1 GB, and twice the time without)", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in sys.argv[1:] or ("simulated", "australia", "by_hand", "million_rows"):
        globals()[study]()
