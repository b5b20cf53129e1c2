"""Price three layers one year ahead on real loss lists, from earlier years only, and see what they then paid."""

import sys
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import ACCEPT, external, show

import bayesrisk as br
from bayesrisk.inference.parallel import map_tasks

MOST_YEARS, FEWEST_YEARS, FEWEST_LOSSES, YEARS_FORECAST = 15, 6, 15, 15
SIMULATED = 4000
RETURN_PERIODS = {"working": 1, "high": 4, "top": np.inf}  # of each layer's attachment, in the years fitted
METHODS = {"steady": {"drift": False}, "default": {}, "average": {"threshold": "average"}}
# The file, its column of losses, the size from which they are used, and its complete years.
INSURERS = [
    ("danish_fire", "loss", 3, 1980, 1990),
    ("secura_re", "loss", 1.2e6, 1988, 2000),
    ("norwegian_fire", "loss_2012", 10_000, 1972, 1992),
    ("france_commercial_fire", "loss_keur_2007", 3000, 1982, 1996),
    ("france_business_interruption", "loss", 1e6, 1985, 2000),
    ("italy_motor_large_losses", "loss", 1e6, 1997, 2011),
]


class LossList(NamedTuple):
    collector: str
    rows: pd.DataFrame
    floor: float
    first: int
    last: int


def listed(collector: str, table: pd.DataFrame, column: str, floor: float, first: int, last: int) -> LossList:
    years = table.year if "year" in table else pd.to_datetime(table.get("date", table.get("begin_date"))).dt.year
    rows = pd.DataFrame({"year": years, "loss": table[column]})
    return LossList(collector, rows[rows.loss >= floor], floor, first, last)


def public_lists() -> Iterator[LossList]:
    for entry in external("../corpus/histories").itertuples():
        table = external(f"../corpus/{entry.file.removesuffix('.csv')}")
        span = entry.floor, entry.first_year, entry.last_year
        yield listed(entry.source, table[table.series == entry.series], "loss", *span)


def insurers_lists() -> Iterator[LossList]:
    for name, *rest in INSURERS:
        yield listed(name, br.load_dataset(name) if name == "danish_fire" else external(name), *rest)


def further_lists() -> Iterator[LossList]:
    """These had no part in choosing today's priors."""
    for _, peril in external("us_billion_dollar_disasters").groupby("type"):
        yield listed("disasters", peril, "cost_2024", 1000, 1980, 2024)
    hurricanes = external("us_hurricane_damage_1900_2017")
    for last in range(1927, 2018, YEARS_FORECAST):
        yield listed("hurricanes", hurricanes, "damage_pl_2018", 1e8, 1900, last)


class Case(NamedTuple):
    collector: str
    past: pd.DataFrame
    settings: dict[str, Any]
    outcome: np.ndarray
    methods: list[str]


def cases(losses: LossList, methods: list[str]) -> Iterator[Case]:
    rows = losses.rows
    for year in range(max(losses.first + FEWEST_YEARS, losses.last + 1 - YEARS_FORECAST), losses.last + 1):
        period = max(losses.first, year - MOST_YEARS), year - 1
        past = rows[rows.year.between(*period)]
        if len(past) >= FEWEST_LOSSES:
            settings = {"period": period, "truncation": losses.floor} | ACCEPT
            yield Case(losses.collector, past, settings, rows.loss[rows.year == year].to_numpy(), methods)


def in_limits(losses: Any, attachment: float) -> Any:
    """What a layer as wide as its attachment pays, in limits."""
    return np.clip(losses / attachment - 1, 0, 1)


def scored(case: Case) -> list[dict[str, Any]]:
    """Each method's forecast is a set of equally likely years. Burning cost's are the past ones."""
    warnings.simplefilter("ignore")
    first, last = case.settings["period"]
    span = last - first + 1
    years = {"burning cost": (case.past.year - first, case.past.loss, span)}
    for method in case.methods:
        model = br.EventModel(case.past.loss, case.past.year, **case.settings, **METHODS[method])
        table = br.simulated_years(model.sample(chains=2, cores=1), SIMULATED)
        years[method] = table.Period - 1, table.Loss, SIMULATED
    falling = np.sort(case.past.loss)[::-1]
    rows = []
    for layer, return_period in RETURN_PERIODS.items():
        attachment = falling[min(round(span / return_period), len(falling) // 2)]
        paid = in_limits(case.outcome, attachment).sum()
        for method, (year, loss, count) in years.items():
            forecast = np.bincount(year, in_limits(loss, attachment), count)
            labels = {"collector": case.collector, "layer": layer, "method": method}
            scores = {"above": paid > np.quantile(forecast, 0.95), "crps": float(br.explore.crps(forecast, paid))}
            rows.append(labels | scores | {"paid": paid, "expected": forecast.mean()})
    return rows


def summary(found: pd.DataFrame) -> pd.DataFrame:
    """A row for each method, and in each cell a figure for each layer."""
    by_layer = found.groupby(["method", "layer"], sort=False)
    crps = found.groupby(["method", "layer", "collector"], sort=False).crps.sum().unstack("method", sort=False)
    ratios = crps.div(crps["burning cost"], axis="index").drop("top", level="layer")  # which it prices at nothing
    geometric_means = np.exp(np.log(ratios).groupby("layer", sort=False).mean()).unstack()
    columns = {
        "paid over expected": (by_layer.paid.sum() / by_layer.expected.sum()).map("{:.2f}".format),
        "years above the 95% VaR": by_layer.above.mean().map("{:.1%}".format),
        "CRPS over burning cost's": geometric_means.map("{:.2f}".format),
    }
    return pd.DataFrame({name: cells.groupby("method", sort=False).agg(", ".join) for name, cells in columns.items()})


STUDIES = {
    "public": (public_lists, ["steady", "default"]),
    "insurers": (insurers_lists, ["steady", "default", "average"]),
    "further": (further_lists, ["steady", "default"]),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        lists, methods = STUDIES[name]
        every = [case for losses in lists() for case in cases(losses, methods)]
        found = pd.DataFrame([row for rows in map_tasks(scored, every) for row in rows])
        title = f"{name}: {len(every)} years; working, high and top layers (targets: 1, 5% and under 1)"
        show(title, summary(found).reset_index())
