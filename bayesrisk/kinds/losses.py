"""What the events and annual kinds share."""

from typing import Any

from bayesrisk.io.model_file import DataSection, Section
from bayesrisk.io.table import Column, Table
from bayesrisk.kinds.base import Kind


class LossData(DataSection):
    """[data] for a table of losses."""

    loss: str | None = None
    time: str | None = None
    truncation: float | str | None = None
    censored: str | None = None

    def loss_columns(self) -> dict[str, Column]:
        """The loss, its time, and how it was recorded."""
        columns = {"loss": Column("amount", self.loss), "time": Column("time", self.time)}
        if isinstance(self.truncation, str):
            columns["truncation"] = Column("amount", self.truncation)
        if self.censored:
            columns["censored"] = Column("flag", self.censored)
        return columns

    def recording(self, table: Table) -> dict[str, Any]:
        """The truncation and censoring arguments of a model."""
        return {
            "truncation": table.get("truncation", self.truncation or 0.0),
            "censored": table.get("censored", False),
        }


class SeveritySettings(Section):
    """[model] keys of the severity."""

    severity: str = "gpd"
    threshold: float | None = None
    body: str = "lognormal"
    origin: float = 1.0


class LossKind(Kind):
    """The tables and plots of an `EventModel` or an `AnnualModel`."""
