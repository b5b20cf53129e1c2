"""kind = "events": a list of dated losses, or yearly counts with a known severity."""

from collections.abc import Mapping
from dataclasses import replace

from pydantic import Field

from bayesrisk.errors import InputError
from bayesrisk.experience import checks
from bayesrisk.experience.period import default_period
from bayesrisk.inference.model import Model
from bayesrisk.io.tables.table import Column, Table
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.events.report import LossData, LossKind, SeveritySettings
from bayesrisk.models.kind import KindSettings


class EventData(LossData):
    period: list[int] | None = Field(None, min_length=2, max_length=2)
    unobserved: list[int] = Field([])
    year_start: int = Field(1, ge=1, le=12)
    counts: str | None = None
    exposure: str | dict[str, float] | None = None
    next_exposure: float | None = None


class EventSettings(SeveritySettings):
    frequency: str = "poisson"
    trend: bool = False
    drift: bool = False
    trials: int | None = None
    next_year: int | None = None
    parameters: dict[str, float] | None = None


class Events(LossKind):
    Data, Settings = EventData, EventSettings

    def columns(self, file: KindSettings) -> dict[str, Column]:
        data = file.data
        if (data.counts is None) != (file.settings.parameters is None):
            raise InputError(
                "Yearly counts in [data] and known severity parameters in [model] go together. Give both or neither."
            )
        columns = {"counts": Column("amount", data.counts)} if data.counts else data.loss_columns()
        if data.counts and (data.time or file.settings.trend or isinstance(data.exposure, dict)):
            columns["time"] = Column("time", data.time)
        return columns | ({"exposure": Column("amount", data.exposure)} if isinstance(data.exposure, str) else {})

    def year_start(self, file: KindSettings) -> int:
        return file.data.year_start

    def for_segments(self, file: KindSettings, tables: Mapping[str, Table]) -> KindSettings:
        if file.data.period or file.data.counts:
            return file
        # A segment's loss-free first and last years were observed all the same.
        years = checks.years_of(tables["main"]["time"], file.data.year_start)
        return replace(
            file, data=file.data.model_copy(update={"period": list(default_period(years, tables["main"]["time"]))})
        )

    def model(self, file: KindSettings, tables: Mapping[str, Table]) -> Model:
        return EventModel.from_frame(tables["main"].frame, **file.keys(self.columns(file)))


KIND = Events()
