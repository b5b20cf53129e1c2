"""The joint and loss-cost defaults on real yearly totals, beside the papers' laws and the burning cost.

Each year is forecast from the years before it. The layer runs from the 80% point of those years to twice their
largest. About 5 CPU minutes.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from common import external, show
from short_runs import short_runs

import bayesrisk as br

LISTS = {
    "australia_catastrophes": "cost_normalized_2014",
    "us_hurricane_damage_1900_2017": "damage_pl_2018",
    "us_billion_dollar_disasters": "cost_2024",
    "norwegian_fire": "loss_2012",
}


def loss_costs():
    for name, column in LISTS.items():
        rows = external(name).dropna(subset=column).query(f"{column} > 0")
        years = rows.year if "year" in rows else rows.begin_date.str[:4].astype(int)
        totals = rows[column].groupby(years).agg(["size", "sum"])
        totals = totals.reindex(range(years.min(), years.max() + 1), fill_value=0)
        yield br.LossCostModel(totals["size"], totals["sum"], totals.index), len(totals) // 2


def joints():
    """Each large state's crop indemnity for a million of liability, with the premium for that million."""
    rows = external("us_crop_insurance_state_year").query("liability > 0 and year < 2024")
    for state in rows.groupby("state").liability.sum().nlargest(25).index:
        own = rows[rows.state == state]
        rates = 1e6 * own[["indemnity", "premium"]].div(own.liability, axis=0)
        yield br.JointModel(rates.indemnity, rates[["premium"]], times=own.year), 15


def scored(models, papers):
    """What the layer paid and was forecast to, and the CRPS of its payment, in units of the earlier years' mean."""
    for model, first in models:
        for year in model.years()[first:]:
            earlier, outcome = model.hold_out(year)
            past = earlier.losses
            points = np.linspace(np.quantile(past, 0.8), 2 * past.max(), 60)
            chances = {"burning cost": (past[:, None] > points).mean(axis=0)}
            for name, own in (("paper's", replace(earlier, **papers)), ("default", earlier)):
                fit = own.sample(chains=1, draws=200, tune=300, cores=1)
                for answer, law in (("twin", fit.twin.forecast()), ("posterior", fit.forecast())):
                    chances[f"{name} {answer}"] = np.array([law.sf(point).mean() for point in points])
            reached = outcome[None] > points
            for method, chance in chances.items():
                parts = {"actual": reached, "expected": chance, "crps": (chance - reached) ** 2}
                yield {"method": method} | {
                    key: np.trapezoid(1.0 * part, points / past.mean()) for key, part in parts.items()
                }


if __name__ == "__main__":
    studies = {"Joint": (joints(), {"family": "normal"}), "Loss cost": (loss_costs(), {"averaged": False})}
    for title, (models, papers) in studies.items():
        with short_runs():
            rows = pd.DataFrame(scored(models, papers))
        sums = rows.groupby("method", sort=False).sum()
        table = {"actual over expected": sums.actual / sums.expected, "CRPS": sums.crps / sums.crps["burning cost"]}
        show(f"{title}: {len(rows) // len(sums)} years", pd.DataFrame(table).reset_index())
