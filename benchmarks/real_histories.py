"""Forecast a layer one year ahead on real loss lists, from earlier years only, beside plain burning cost."""

import sys
import warnings

import numpy as np
import pandas as pd
from common import ACCEPT, external, show

import bayesrisk as br

# The file, its column of losses, the first observed year, the threshold, the layer and the years forecast.
SEVEN = {
    "US disasters": ("us_billion_dollar_disasters", "cost_2024", 1980, 1500, "3000 xs 2000", (2000, 2024)),
    "Norwegian fire, nominal": ("norwegian_fire", "loss", 1972, 5000, "10000 xs 10000", (1980, 1992)),
    "Australia, nominal": ("australia_catastrophes", "cost_nominal", 1967, 20, "200 xs 100", (1990, 2013)),
    "Australia, normalised": ("australia_catastrophes", "cost_normalized_2014", 1967, 100, "500 xs 300", (1990, 2013)),
    "Danish fire": ("danish_fire", "loss", 1980, 5, "20 xs 10", (1985, 1990)),
    "Secura motor": ("secura_re", "loss", 1988, 1.8e6, "2.5m xs 2.5m", (1994, 2000)),
    "US hurricanes": ("us_hurricane_damage_1900_2017", "damage_pl_2018", 1900, 1e9, "20bn xs 5bn", (1988, 2017)),
}
# These had no part in choosing the model or its priors.
FURTHER = {
    "French fire": ("france_commercial_fire", "loss_keur_2007", 1982, 10_000, "20000 xs 20000", (1989, 1996)),
    "French interruption, nominal": ("france_business_interruption", "loss", 1985, 5e6, "10m xs 10m", (1992, 2000)),
    "Italian motor": ("italy_motor_large_losses", "loss", 1997, 1.5e6, "2m xs 2m", (2004, 2011)),
    "US pipelines": ("us_pipeline_accidents", "loss", 2010, 2e6, "10m xs 5m", (2013, 2016)),
}
MODELS = {
    "steady": {"drift": False},
    "average": {"drift": False, "threshold": "average"},
    "drift": {},
}


def large_losses(name, column, threshold, last):
    data = br.load_dataset(name) if name == "danish_fire" else external(name)
    years = data.year if "year" in data else pd.to_datetime(data.get("date", data.get("begin_date"))).dt.year
    return pd.DataFrame({"year": years, "loss": data[column]}).query("loss > @threshold and year <= @last")


def burning_cost(costs, years, span):
    """Each year forecast by the layer's own cost in the `span` years before it."""
    rows = []
    for year in years:
        past, seen = costs.loc[year - span : year - 1].to_numpy(), costs[year]
        lower, upper = np.quantile(past, [0.05, 0.95])
        rows.append({"crps": br.explore.crps(past, seen), "covered": lower <= seen <= upper, "breached": seen > upper})
    return pd.DataFrame(rows).astype({"crps": float})


def forecasts(name, column, first, threshold, layer, span, models):
    losses, years, terms = (
        large_losses(name, column, threshold, span[1]),
        range(span[0], span[1] + 1),
        br.Layer.parse(layer),
    )
    costs = (losses.loss - terms.attachment).clip(0, terms.limit).groupby(losses.year).sum()
    costs = costs.reindex(range(first, span[1] + 1), fill_value=0)
    yield "burning cost", burning_cost(costs, years, 1000)
    yield "ten-year burning cost", burning_cost(costs, years, 10)
    for method in models:
        settings = (
            {"threshold": threshold, "truncation": threshold, "period": (first, span[1])} | ACCEPT | MODELS[method]
        )
        tested = br.backtest(br.EventModel(losses.loss, losses.year, **settings), years=list(years), cover=layer)
        assert not tested.skipped, tested.skipped
        if tested.warnings:
            print(name, method, len(tested.warnings), "fits did not converge")
        yield method, tested.forecasts.query("method == 'bayesian'")[["crps", "covered", "breached"]]


def study(title, histories, models):
    found = pd.concat(
        {(history, method): rows for history, case in histories.items() for method, rows in forecasts(*case, models)},
        names=["history", "method"],
    )
    crps = found.groupby(["history", "method"], sort=False).crps.mean().unstack(sort=False)
    ratios, totals = crps.div(crps["burning cost"], axis="index"), found.groupby("method", sort=False)
    summary = {
        "geometric mean": np.exp(np.log(ratios).mean()),
        f"of {totals.size().iloc[0]} years, inside the 90% interval": totals.covered.sum(),
        "above the 95% VaR": totals.breached.sum(),
    }
    table = pd.concat([ratios.assign(**{"burning cost": crps["burning cost"]}), pd.DataFrame(summary).T])
    show(
        f"{title}: the mean CRPS of burning cost, and each method's as a share of it",
        table.rename_axis("history").reset_index(),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    models = sys.argv[1:] or list(MODELS)
    study("Seven histories (targets for drift: 0.87, none above 1.2, 110 to 122 inside, 13 above)", SEVEN, models)
    study("Four further histories", FURTHER, models)
