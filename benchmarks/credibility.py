"""US state loss costs one year ahead, each year forecast from the years before it. About 30 CPU minutes."""

from dataclasses import replace

import numpy as np
import pandas as pd
from common import external, show
from scipy import stats
from short_runs import short_runs

import bayesrisk as br
from bayesrisk.validation.scores import crps

RATES = {
    "none": lambda model, year: replace(model, premium=None).hold_out(year),
    "last year's": lambda model, year: (replace((held := model.hold_out(year))[0], next_premium=None), held[1]),
    "the priced year's": lambda model, year: model.hold_out(year),
}


def forecasts(earlier, observed, history, year):
    """A row for each state and for the nation."""
    fit, rng = earlier.sample(chains=2, draws=500, seed=year, cores=1), np.random.default_rng(year)
    classical = dict(fit.twin.forecasts())
    for state, law in fit.forecasts():
        if state in observed:
            outcome, samples = observed[state].item(), law.pooled().sample(rng, (40_000,))
            yield {
                "year": year,
                "state": state,
                "crps": float(crps(samples, outcome)),
                "own_crps": state and float(crps(history[state].loc[: year - 1].dropna(), outcome)),
                "error": (law.mean().mean() - outcome) ** 2,
                "twin_error": (classical[state].mean().item() - outcome) ** 2,
                "covered": np.quantile(samples, 0.05) <= outcome <= np.quantile(samples, 0.95),
                "divergences": fit.diagnostics.divergences,
            }


def score(title, data, years):
    data = data[data.liability > 0]
    history = data.set_index(["year", "state"]).eval("indemnity / liability").unstack()
    columns = {"loss": data.indemnity, "exposure": data.liability, "premium": data.premium}
    model, rows = br.CredibilityModel(data.state, data.year, **columns, likelihood="loss_cost"), []
    for name, hold_out in RATES.items():
        table = pd.DataFrame([row for year in years for row in forecasts(*hold_out(model, year), history, year)])
        states, nation = table[table.state.notna()], table[table.state.isna()]
        by_year = states.groupby("year")[["crps", "own_crps", "error", "twin_error"]].mean()
        rows.append(
            {
                "premium rate": name,
                "CRPS": states.crps.mean(),
                "own history's": states.own_crps.mean(),
                "s.e. of the gap": stats.sem(by_year.crps - by_year.own_crps),
                "squared error": states.error.mean(),
                "the twin's": states.twin_error.mean(),
                "s.e. of that gap": stats.sem(by_year.error - by_year.twin_error),
                "inside 90%": f"{states.covered.mean():.1%} of {len(states)}",
                "nation inside": f"{nation.covered.sum()} of {len(nation)}",
                "divergences": int(nation.divergences.sum()),
            }
        )
    show(title, rows)


def reinsurance():
    return external("us_crop_reinsurance_state_year").rename(columns=lambda name: name.removeprefix("gross_"))


if __name__ == "__main__":
    with short_runs():
        title = "Summary of Business, 2004-2018 (targets with the priced year's rate: CRPS 0.0318, error 0.00428)"
        score(title, external("us_crop_insurance_state_year"), range(2004, 2019))
        score("Reinsurance reports, 2019-2023 (targets: 0.0375, 0.0060)", reinsurance(), range(2019, 2024))
