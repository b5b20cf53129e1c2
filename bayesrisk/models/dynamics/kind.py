"""kind = "dynamics": yearly counts, yearly losses, or both, each depending on its own past."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit, with_labels
from bayesrisk.inference.model import Model
from bayesrisk.io.model_file import PriceSection
from bayesrisk.io.tables.table import Column, Table
from bayesrisk.models.dynamics import plots
from bayesrisk.models.dynamics.count_times_size import LossCostModel, series_of
from bayesrisk.models.dynamics.keys import DynamicsData, DynamicsSettings
from bayesrisk.models.dynamics.model import DynamicsModel
from bayesrisk.models.dynamics.results import compare_forecasts
from bayesrisk.models.kind import Exhibit, Figure, Kind, KindSettings, not_run, unit_root_check
from bayesrisk.timeseries.dependence import dependence_tests
from bayesrisk.timeseries.linearity import choose_lags, linearity_tests

_LONGEST_CHECKED = 500  # the permutation tests take time that grows with its square
_COSTS = {
    "next_count": "Events",
    "next_average_loss": "Average loss of an event",
    "loss_cost": "Loss cost",
    "loss_cost_per_area": "Loss cost per unit of area",
}


class Dynamics(Kind):
    Data, Settings = DynamicsData, DynamicsSettings

    def columns(self, file: KindSettings) -> dict[str, Column]:
        data = file.data
        settings = file.settings
        has_counts = bool(data.counts or settings.frequency)
        has_loss = bool(data.loss or settings.severity or not has_counts)
        if data.area is not None and not (has_counts and has_loss):
            raise InputError("area divides a loss cost, which needs both counts and loss in [data].")
        if settings.averaged is not None and not (has_counts and has_loss):
            raise InputError(
                "averaged describes the average loss of an event, which needs both counts and loss in [data]."
            )
        columns = {"time": Column("time", data.time)}
        if has_counts:
            columns["counts"] = Column("amount", data.counts)
        if has_loss:
            columns["loss"] = Column("amount", data.loss)
        return columns | {f"covariate {name}": Column("number", name) for name in data.covariates}

    def year_after(self, file: KindSettings, times: pd.Series) -> int | None:
        return super().year_after(file, times) if file.data.period else None  # each segment can look one year ahead

    def model(self, file: KindSettings, tables: Mapping[str, Table]) -> Model:
        table = tables["main"]
        roles = {role: column for role, column in self.columns(file).items() if role in ("time", "counts", "loss")}
        keys = file.keys(roles) | {"covariates": {name: table[f"covariate {name}"] for name in file.data.covariates}}
        model = LossCostModel if "counts" in roles and "loss" in roles else DynamicsModel
        return model.from_frame(table.frame, **keys)

    def exhibits(self, fit: Fit, price: PriceSection) -> list[Exhibit]:
        names = [name for name in _COSTS if name in fit.parameters]
        if not names:
            return []
        table = fit.band_table(lambda values: np.column_stack([values[name] for name in names]), price.band)
        return [Exhibit("loss_cost", "Expected next year", with_labels(table, figure=[_COSTS[name] for name in names]))]

    def checks(self, fit: Fit) -> list[Exhibit]:
        return [
            exhibit
            for part, (model, _) in series_of(fit.model, fit.flat_values).items()
            for exhibit in _series_checks(model, f"{part}_" if part else "", part or "series")
        ]

    def figures(self, fit: Fit) -> list[Figure]:
        parts = list(series_of(fit.model, fit.values))
        paths = (
            Figure(f"History and forecast of the {part or 'total'}", _drawing(plots.plot_paths, fit, part))
            for part in dict.fromkeys([None, *parts])
        )
        caption = "One bar in ten should leave the band by chance."
        residuals = (
            Figure(
                f"Residuals of the {part or 'series'}", _drawing(plots.plot_residual_correlations, fit, part), caption
            )
            for part in parts
        )
        return [*paths, *residuals]


def _drawing(plot: Callable[..., Any], fit: Fit, part: str | None) -> Callable[[Any], Any]:
    return lambda ax: plot(fit, part=part, ax=ax)


def _series_checks(model: DynamicsModel, prefix: str, what: str) -> list[Exhibit]:
    """Is there anything for dynamics to explain, which form does it take, and does it help a forecast?"""
    series = model.transformed
    lags = max(model.lags, 1)
    rivals = list(dict.fromkeys(name for name in ("ar", model.process) if name != "none"))
    latest = "" if len(series) <= _LONGEST_CHECKED else f", last {_LONGEST_CHECKED} years"
    checks: dict[str, tuple[str, Callable[[], pd.DataFrame]]] = {
        "dependence": (
            f"Tests of independence of the {what}{latest}",
            partial(dependence_tests, series[-_LONGEST_CHECKED:]),
        ),
        "lags": (f"Lags of the {what}: AIC and BIC above the best", partial(choose_lags, series)),
        "linearity": (f"Tests of linearity of the {what}", partial(linearity_tests, series, lags=lags)),
        "forecasts": (
            f"One-year forecasts of the {what}, out of sample, against the baseline in the first row",
            partial(compare_forecasts, model, rivals, years=min(len(series) // 3, 30)),
        ),
    }
    exhibits = [unit_root_check(series, None, f"the {what}", f"{prefix}trend_tests")]
    for name, (title, compute) in checks.items():
        try:
            exhibits.append(Exhibit(prefix + name, title, compute()))
        except InputError as error:
            exhibits.append(not_run(prefix + name, title, error))
    return exhibits


KIND = Dynamics()
