"""kind = "annual": one loss or ratio a year."""

from collections.abc import Mapping

from bayesrisk.inference.model import Model
from bayesrisk.io.table import Column, Table
from bayesrisk.kinds.base import Recipe
from bayesrisk.kinds.losses import LossData, LossKind, SeveritySettings
from bayesrisk.models.annual import AnnualModel


class AnnualSettings(SeveritySettings):
    severity: str = "lognormal"


class Annual(LossKind):
    Data, Settings = LossData, AnnualSettings

    def columns(self, recipe: Recipe) -> dict[str, Column]:
        return recipe.data.loss_columns()

    def model(self, recipe: Recipe, tables: Mapping[str, Table]) -> Model:
        table, settings = tables["main"], recipe.settings.model_dump()
        family = settings.pop("severity")
        return AnnualModel(
            table["loss"],
            table["time"],
            family=family,
            priors=recipe.priors,
            **settings,
            **recipe.data.recording(table),
        )


KIND = Annual()
