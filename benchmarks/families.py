"""The Pareto and GEV families on real loss lists, forecasting one year ahead beside simpler methods."""

import warnings

import numpy as np
import pandas as pd
from common import STEADY, external, show

import bayesrisk as br

# The threshold, the layer and the years forecast.
CASES = {
    "danish_fire": (5, br.Layer(20, 10), range(1985, 1991)),
    "norwegian_fire": (5000, br.Layer(10_000, 10_000), range(1980, 1993)),
    "secura_re": (1.8e6, br.Layer(2.5e6, 2.5e6), range(1994, 2001)),
}


def from_the_past(yearly, years):
    """The mean CRPS of forecasting each year with the earlier years' own figures."""
    return np.mean([br.explore.crps(yearly[yearly.index < year].to_numpy(), yearly[year]) for year in years])


def from_a_model(model, years, cover=None):
    return br.backtest(model, years=list(years), cover=cover).summary().crps["whole", "bayesian"]


def scores(losses, threshold, layer, years):
    costs = (losses.loss - layer.attachment).clip(0, layer.limit).groupby(losses.year).sum()
    row = {"layer: burning cost": from_the_past(costs, years)}
    for family in ("gpd", "pareto"):
        model = br.EventModel.from_frame(losses, time="year", severity=family, threshold=threshold, **STEADY)
        row[family] = from_a_model(model, years, br.Cover(layer))
    maxima = losses.groupby("year").loss.max()
    row["largest loss: past maxima"] = from_the_past(maxima, years)
    return row | {
        family: from_a_model(br.AnnualModel(maxima, family=family, drift=False), years)
        for family in ("lognormal", "gev")
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    danish = br.load_dataset("danish_fire")
    lists = {
        name: danish.assign(year=danish.date.dt.year) if name == "danish_fire" else external(name) for name in CASES
    }
    rows = [{"history": name, **scores(losses, *CASES[name])} for name, losses in lists.items()]
    show("Mean CRPS of one-year forecasts; lower is better", pd.DataFrame(rows))
