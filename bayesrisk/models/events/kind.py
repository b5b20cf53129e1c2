"""kind = "events": a list of dated losses, or yearly counts with a known severity."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import Field

from bayesrisk.errors import InputError, listing
from bayesrisk.experience import checks
from bayesrisk.experience.period import default_period
from bayesrisk.inference.model import Model
from bayesrisk.io.tables.table import Column, Table
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.events.report import LossData, LossKind, SeveritySettings
from bayesrisk.models.kind import KindSettings
from bayesrisk.models.severity.known import known_severity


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
        data, table = file.data, tables["main"]
        given = file.settings.model_dump() | data.model_dump(
            include={"period", "unobserved", "year_start", "next_exposure"}
        )
        if (parameters := given.pop("parameters")) is not None:
            severity = known_severity(
                given["severity"], parameters, given.pop("threshold"), given.pop("body"), given.pop("origin")
            )
            given |= {
                "severity": severity,
                "counts": table["counts"],
                "exposure": table.get("exposure", data.exposure),
            }
        else:
            given |= {
                "losses": table["loss"],
                "exposure": _yearly_exposure(data, table),
                **data.recording(table),
            }
        return EventModel(times=table.get("time"), priors=file.priors, **given)


def _yearly_exposure(data: EventData, table: Table) -> Any:
    if not isinstance(data.exposure, str):
        return data.exposure
    by_year = table["exposure"].groupby(checks.years_of(table["time"], data.year_start))
    if (varies := by_year.nunique() > 1).any():
        raise InputError(
            f"The exposure differs between the losses of {listing(varies.index[varies])}. Give one exposure a year."
        )
    return by_year.first().to_dict()


KIND = Events()
