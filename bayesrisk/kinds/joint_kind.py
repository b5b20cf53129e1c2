"""kind = "joint": a yearly loss with auxiliary variables, for weighted premiums."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from bayesrisk.explore.gaussian import MAX_ROWS, normality
from bayesrisk.inference.fit import Fit
from bayesrisk.inference.model import Model
from bayesrisk.io.model_file import DataSection, Section
from bayesrisk.io.table import Column, Table
from bayesrisk.kinds.base import Exhibit, Figure, Kind, Recipe
from bayesrisk.models.joint import MAX_AUXILIARY, JointModel
from bayesrisk.plots.losses import plot_predictive_check
from bayesrisk.plots.treaties import plot_auxiliary


class JointData(DataSection):
    loss: str | None = None
    time: str | None = None
    auxiliary: list[str] = Field(min_length=1, max_length=MAX_AUXILIARY)


class JointSettings(Section):
    family: str = "normal"
    eta: float = 1.0


def _model(fit: Fit) -> JointModel:
    assert isinstance(fit.model, JointModel)
    return fit.model


class Joint(Kind):
    Data, Settings = JointData, JointSettings

    def columns(self, recipe: Recipe) -> dict[str, Column]:
        auxiliary = {f"auxiliary {i}": Column("number", name) for i, name in enumerate(recipe.data.auxiliary, 1)}
        return {"loss": Column("amount", recipe.data.loss), "time": Column("time", recipe.data.time), **auxiliary}

    def model(self, recipe: Recipe, tables: Mapping[str, Table]) -> Model:
        table = tables["main"]
        auxiliary = {name: table[f"auxiliary {i}"] for i, name in enumerate(recipe.data.auxiliary, 1)}
        return JointModel(
            table["loss"], auxiliary, times=table["time"], priors=recipe.priors, **recipe.settings.model_dump()
        )

    def checks(self, fit: Fit) -> list[Exhibit]:
        model = _model(fit)
        table = pd.DataFrame(
            np.column_stack([model.losses, *model.auxiliary.values()]), columns=["loss", *model.auxiliary]
        )
        tests = normality(np.log(table.tail(MAX_ROWS)) if model.family == "lognormal" else table.tail(MAX_ROWS))
        remark = "A small p-value speaks against the family. On few years, passing is weak evidence."
        return [
            Exhibit(
                "normality",
                f"Is it {model.family}? (the last {min(len(table), MAX_ROWS):,} years)",
                tests,
                remark=remark,
            )
        ]

    def figures(self, fit: Fit) -> list[Figure]:
        scatters = [
            Figure(f"Loss against {name}", partial(plot_auxiliary, fit, variable=name))
            for name in _model(fit).auxiliary
        ]
        return [
            *scatters,
            Figure(
                "Predictive check",
                partial(plot_predictive_check, fit),
                "The data should look like the simulated histories.",
            ),
        ]

    def past_totals(self, fit: Fit) -> Any:
        return _model(fit).losses


KIND = Joint()
