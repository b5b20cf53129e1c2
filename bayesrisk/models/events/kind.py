"""kind = "events": a list of dated losses, or yearly counts with a known severity."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.experience import calendar, checks
from bayesrisk.experience.doubts import refuse_doubts
from bayesrisk.experience.money import Restatement
from bayesrisk.experience.period import observed_period, year_to_price
from bayesrisk.inference.model import Model
from bayesrisk.io.atomic import user_path
from bayesrisk.io.tables.table import Column, Table, read_columns
from bayesrisk.laws.counts import Compound
from bayesrisk.models.events import doubts
from bayesrisk.models.events.covariate_files import covariate_columns, with_covariates
from bayesrisk.models.events.keys import EventData, EventSettings, ExposureFile
from bayesrisk.models.events.meanings import MEANINGS
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.events.report import LossKind
from bayesrisk.models.events.shared_events import shared_event_doubts
from bayesrisk.models.kind import KindSettings
from bayesrisk.models.views import view_in
from bayesrisk.pricing.layers import parse_amount
from bayesrisk.remarks import warnings_among


@dataclass(frozen=True, repr=False)
class _ViewTable(Table):
    law: Compound | None = None


def _view_table(file: KindSettings) -> Table:
    if file.data.by:
        raise InputError("A view describes one book, and by fits several. Give each segment a model file of its own.")
    view, table = view_in(file.folder / user_path(file.settings.view))
    notes = (*table.notes, f"It is the view: {view.description[0].lower()}{view.description[1:]}.")
    warnings = (warning.prefixed("In the view: ") for warning in (*table.warnings, *warnings_among(view.remarks)))
    return _ViewTable(table.frame, table.source, table.columns, notes, tuple(warnings), table.checksum, law=view.loss)


def _exposure_table(file: KindSettings, source: ExposureFile) -> Table:
    columns = {"time": Column("time", source.time), "exposure": Column("amount", source.value)}
    if file.data.group:
        columns["group"] = Column("label", source.group or file.data.group)
    return read_columns(file.folder / user_path(source.file), columns, period_given=True, **source.reading_options())


def _exposures(table: Table, year_start: int) -> pd.Series:
    rows = table.frame.assign(time=checks.years_of(table["time"], year_start if table["time"].dtype.kind == "M" else 1))
    labels = [role for role in ("group", "time") if role in rows]
    again = rows.duplicated(labels)
    remedy = "Add its exposures up into one row, or choose the rows with where, beside that file's name."
    checks.refuse(again, rows, f"In {table.source}, a year is listed again", remedy)
    return rows.set_index(labels).exposure.rename(table.columns["exposure"])


def under_headings(table: Table, roles: Sequence[str]) -> tuple[pd.DataFrame, dict[str, str]]:
    """The rows with these columns under the user's own headings, which say what they hold; and those headings."""
    headings = {role: table.columns[role] for role in roles if role in table.columns}
    headings = {role: heading for role, heading in headings.items() if heading not in table.frame}
    return table.frame.assign(**{heading: table[role] for role, heading in headings.items()}), headings


def _in_latest_segments(table: Table) -> Table:
    """A claim that was moved to another segment must not count in both."""
    rows = table.frame
    by_date = rows.reset_index(drop=True).sort_values("valuation", kind="stable")
    latest = by_date.groupby("claim").by.transform("last").fillna(by_date.by).sort_index().to_numpy()
    moved = int((latest != rows.by).sum())
    if not moved:
        return table
    note = f"{moved:,} earlier valuations follow their claims to their latest segment."
    return replace(table, frame=rows.assign(by=latest), notes=(*table.notes, note))


def _amount(text: str, key: str) -> float:
    try:
        return parse_amount(text)
    except ValueError:
        raise InputError(f'In {key}, {text!r} is not an amount such as 500000, "2.5m" or "unlimited".') from None


def _policy_amounts(given: Any, key: str, groups: Collection[str] = ()) -> Any:
    """`next_limit` or `next_deductible`, whose labels are amounts in words unless they name groups."""
    if not isinstance(given, dict):
        return given
    if any(label in groups for label in given):
        return {group: _policy_amounts(entry, key) for group, entry in given.items()}
    return {_amount(size, key): share for size, share in given.items()}


class Events(LossKind):
    Data, Settings = EventData, EventSettings
    judges_record = True
    meanings = MEANINGS

    def columns(self, file: KindSettings) -> dict[str, Column]:
        data = file.data
        if (data.counts is None) != (file.settings.parameters is None):
            raise InputError(
                "Yearly counts in [data] and known severity parameters in [model] go together. Give both or neither."
            )
        columns = {"counts": Column("amount", data.counts)} if data.counts else data.loss_columns()
        by_year = data.time or data.period or data.as_of or data.reported or isinstance(data.exposure, dict)
        if data.counts and (by_year or file.settings.trend or data.covariates_file):
            columns["time"] = Column("time", data.time)
        if data.years_observed and not data.time:
            columns.pop("time", None)
        if isinstance(data.exposure, str):
            columns["exposure"] = Column("amount", data.exposure)
        return columns | data.row_columns() | covariate_columns(data.covariates)

    def year_start(self, file: KindSettings) -> int | None:
        data = file.data
        return None if data.as_of or data.inflation or data.valuation else data.year_start

    def read(self, file: KindSettings) -> dict[str, Table]:
        tables = super().read(file)
        if file.settings.view:
            tables["view"] = _view_table(file)
        if file.data.exposure_file:
            tables["exposure"] = _exposure_table(file, file.data.exposure_file)
        if {"by", "claim", "valuation"} <= set(tables["main"].frame):
            tables["main"] = _in_latest_segments(tables["main"])
        rows = tables["main"].frame
        if file.unsettled.keys.get("total") and {"by", "event", "time"} <= set(rows):
            refuse_doubts(shared_event_doubts(rows["event"], rows["by"], rows["time"], "by"), file.data.accept)
        return tables

    def within_period(self, file: KindSettings, table: Table) -> Table:
        # The model chooses among losses itself, since it must first know their events.
        return super().within_period(file, table) if file.data.counts else table

    def year_after(self, file: KindSettings, times: pd.Series) -> int | None:
        return super().year_after(file, times) if file.data.counts else None  # a model of losses sees every row

    def for_segments(self, file: KindSettings, tables: Mapping[str, Table]) -> KindSettings:
        data, table = file.data, tables["main"]
        if data.counts or data.years_observed or isinstance(data.period, dict):
            return file
        # A segment's loss-free first and last years were observed all the same, and its prices rose with the others'.
        years = checks.years_of(table["time"], data.year_start)
        as_of = calendar.last_day(data.as_of, data.year_start) if data.as_of else None
        first, last = observed_period(years, table["time"], data.period, as_of, data.year_start)
        known = years if as_of is None else years[years <= last]
        priced = file.settings.next_year or year_to_price(known, last, as_of, data.year_start)
        shared: dict[str, Any] = {"period": [first, last]}
        if isinstance(data.index, str) and data.next_index is None:
            shared["next_index"] = Restatement(table["index"].to_numpy(), None, 0.0, priced, years).level
        data = data.model_copy(update=shared)
        settings = file.settings.model_copy(update={"next_year": priced})
        return replace(file, data=data, settings=settings, period_assumed=file.data.period is None)

    def model(self, file: KindSettings, tables: Mapping[str, Table]) -> Model:
        data, main = file.data, tables["main"]
        keys = file.keys(self.columns(file), tables)
        keys |= {role: role for role in main.columns if role != "by"}  # some are known by their headings
        keys |= {"as_of": data.as_of, "period": None if data.counts else data.period}
        view = tables.get("view")
        if isinstance(view, _ViewTable):
            keys["view"] = view.law
        if "exposure" in tables:
            keys["exposure"] = _exposures(tables["exposure"], data.year_start)
        groups = set(checks.identifiers(main["group"], "group", len(main.frame))) if data.group else set()
        if isinstance(data.next_exposure, dict):
            groups |= data.next_exposure.keys()
        keys["next_limit"] = _policy_amounts(data.next_limit, "next_limit", groups)
        keys["next_deductible"] = _policy_amounts(data.next_deductible, "next_deductible", groups)
        rows, headings = under_headings(main, ("exposure", "truncation"))
        model = EventModel.from_frame(rows, **with_covariates(keys | headings, tables), accept=data.accept)
        if file.period_assumed:
            doubts.refuse(model.parts, years_are_whole=False)
        return model


KIND = Events()
