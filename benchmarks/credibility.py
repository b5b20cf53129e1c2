"""US state loss costs one year ahead for 2004-2018, each year forecast from the years before it."""

import numpy as np
import pandas as pd
from common import external, show
from short_runs import short_runs

import bayesrisk as br
from bayesrisk.validation.scores import crps

YEARS = range(2004, 2019)


def forecasts(model, history, year):
    """A row for each state and for the nation, and the fit's diagnostics."""
    earlier, observed = model.hold_out(year)
    fit, rng, rows = earlier.sample(chains=2, draws=500, seed=year), np.random.default_rng(year), []
    classical, apart = dict(fit.twin.forecasts()), 0.0
    shares = dict(zip(earlier.panel.names, earlier.panel.shares, strict=True))
    for state, law in fit.forecasts():
        if state not in observed:
            continue
        outcome, predictive = observed[state].item(), law.pooled()
        lower, upper = (predictive.quantile(level).item() for level in (0.05, 0.95))
        row = {"year": year, "state": state, "covered": lower <= outcome <= upper}
        row["error"] = (law.mean().mean() - outcome) ** 2
        row["classical_error"] = (classical[state].mean().item() - outcome) ** 2
        if state is None:
            row |= {"outcome": outcome, "lower": lower, "upper": upper}
            row["covered_if_independent"] = np.quantile(apart, 0.05) <= outcome <= np.quantile(apart, 0.95)
        else:
            samples, own = predictive.sample(rng, (40_000,)), history[state].loc[: year - 1]
            apart = apart + shares[state] * samples
            row |= {"crps": float(crps(samples, outcome)), "own_crps": float(crps(own.dropna(), outcome))}
        rows.append(row)
    return rows, fit.diagnostics


if __name__ == "__main__":
    data = external("us_crop_insurance_state_year")
    history = (data.set_index(["year", "state"]).eval("indemnity / liability")).unstack()
    model = br.CredibilityModel(
        data.state, data.year, loss=data.indemnity, exposure=data.liability, likelihood="loss_cost"
    )
    with short_runs():
        found, checks = zip(*(forecasts(model, history, year) for year in YEARS), strict=True)
    table = pd.DataFrame([row for rows in found for row in rows])
    states, nation = table[table.state.notna()], table[table.state.isna()]
    rows = [
        ("Mean CRPS", states.crps.mean(), f"at most {0.95 * states.own_crps.mean():.4f}"),
        ("Mean CRPS of each state's own history", states.own_crps.mean(), ""),
        ("Mean squared error", states.error.mean(), f"at most {states.classical_error.mean():.5f} (Bühlmann-Straub)"),
        ("State-years inside the 90% interval", states.covered.mean(), "0.86 to 0.94"),
        ("Years with the nation inside its interval", int(nation.covered.sum()), "at least 12 of 15"),
        ("The same with the states taken as independent", int(nation.covered_if_independent.sum()), ""),
        ("Divergences", sum(check.divergences for check in checks), "0"),
    ]
    show(f"{len(states)} state-years", pd.DataFrame(rows, columns=["figure", "measured", "target"]))
    by_year = states.groupby("year")[["crps", "own_crps", "error", "classical_error"]].mean()
    show(
        "By year, with the national loss cost",
        by_year.join(nation.set_index("year")[["outcome", "lower", "upper"]]).reset_index(),
    )
