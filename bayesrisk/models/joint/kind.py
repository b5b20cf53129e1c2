"""kind = "joint": a yearly loss with auxiliary variables, for weighted premiums."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from bayesrisk.charts.checks import plot_predictive_check
from bayesrisk.inference.fit import Fit, model_as
from bayesrisk.inference.model import Model
from bayesrisk.io.tables.table import Column, Table
from bayesrisk.models.joint.keys import JointData, JointSettings
from bayesrisk.models.joint.model import JointModel
from bayesrisk.models.joint.plots import plot_auxiliary
from bayesrisk.models.joint.results import MAX_ROWS, normality
from bayesrisk.models.kind import Exhibit, Figure, Kind, KindSettings


class Joint(Kind):
    Data, Settings = JointData, JointSettings

    def columns(self, file: KindSettings) -> dict[str, Column]:
        auxiliary = {f"auxiliary {i}": Column("number", name) for i, name in enumerate(file.data.auxiliary, 1)}
        return {"loss": Column("amount", file.data.loss), "time": Column("time", file.data.time), **auxiliary}

    def model(self, file: KindSettings, tables: Mapping[str, Table]) -> Model:
        table = tables["main"]
        auxiliary = {name: table[f"auxiliary {i}"] for i, name in enumerate(file.data.auxiliary, 1)}
        return JointModel(
            table["loss"], auxiliary, times=table["time"], priors=file.priors, **file.settings.model_dump()
        )

    def checks(self, fit: Fit) -> list[Exhibit]:
        model = model_as(fit, JointModel)
        latest = pd.DataFrame(model._table[model._counted], columns=["loss", *model.auxiliary]).tail(MAX_ROWS)
        tests = normality(latest)
        title = f"Is each variable normal on its scale? ({len(latest):,} years)"
        remark = "A small p-value speaks against the family. On few years, passing is weak evidence."
        return [Exhibit("normality", title, tests, remark=remark)]

    def figures(self, fit: Fit) -> list[Figure]:
        scatters = [
            Figure(f"Loss against {name}", partial(plot_auxiliary, fit, variable=name))
            for name in model_as(fit, JointModel).auxiliary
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
        return model_as(fit, JointModel).losses


KIND = Joint()
