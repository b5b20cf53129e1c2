"""kind = "catalogue": a catastrophe model's event table or year table, as plain columns or as an Oasis ORD file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from bayesrisk.errors import InputError, listed, listing, roughly
from bayesrisk.experience import checks
from bayesrisk.experience.calendar import rows_within
from bayesrisk.io.atomic import user_path
from bayesrisk.io.model_file import DataSection, PriceSection, Section
from bayesrisk.io.tables.headings import key
from bayesrisk.io.tables.table import Column, Table, read_columns
from bayesrisk.models.catalogue import ord
from bayesrisk.models.catalogue.events import beta_parameters, event_law
from bayesrisk.models.catalogue.years import check_years, ranked_curves, unreached, year_law
from bayesrisk.models.kind import Exhibit, Kind, KindSettings, View
from bayesrisk.remarks import Remark

_OCCURRENCES = {"event": Column("number", "event_id"), "year": Column("number", "period_no")}
_COLUMN_KEYS = ("loss", "rate", "sd", "exposure", "time", "event")


class CatalogueData(DataSection):
    loss: str | None = None  #: The column of each event's mean loss.
    rate: str | None = None  #: In an event table, the column of yearly rates.
    sd: str | list[str] | None = None  #: The column of each loss's standard deviation, or two that are added.
    exposure: str | None = None  #: The column of the most that each event can cost. It goes with sd.
    time: str | None = None  #: In a year table, the column of simulated years.
    years: int | None = Field(None, ge=1)  #: How many years were simulated, with those that had no loss.
    event: str | None = None  #: The column of event numbers.
    occurrence: str | None = None  #: For an Oasis table without rates, the file that maps events to years.
    sample_type: Literal[1, 2] | None = None  #: For an Oasis table: 1 uses the means, and 2 the samples.


def _columns(data: CatalogueData, headings: Sequence[str]) -> dict[str, Column]:
    by = {"by": Column("label", data.by)} if data.by else {}
    if found := ord.columns_of(headings):
        named = {"time" if role == "year" else role: key(str(column.name)) for role, column in found.items()}
        if other := [name for name in _COLUMN_KEYS if (own := getattr(data, name)) and key(own) != named.get(name)]:
            raise InputError(f"This is an Oasis ORD table, whose columns are known. Remove {listing(other)}.")
        return found | by

    def usual(*names: str) -> str | None:
        return next((heading for name in names for heading in headings if key(heading) == name), None)

    if data.sample_type or data.occurrence:
        raise InputError("sample_type and occurrence are for Oasis ORD tables, and this is not one. Remove them.")
    if stray := usual("sampleid", "sampletype", "periodweight"):
        raise InputError(
            f"The column {stray} is that of an Oasis ORD table, which also needs SummaryId, EventId, and SampleId or "
            "SampleType. Add those that are missing, with 1 in every row if there is only one, or remove that column."
        )
    rate = data.rate or usual("rate", "eventrate", "annualrate", "frequency")
    if data.time or (data.years and not data.rate and (usual("year", "period") or not rate)):
        if data.rate or data.sd or data.exposure:
            raise InputError("An event table has rate, sd and exposure, and a year table has time and years. Keep one.")
        own = {"year": Column("number", data.time or usual("year", "period") or "year")}
        own |= {"event": Column("code", data.event)} if data.event else {}
    elif bool(data.sd) != bool(data.exposure):
        raise InputError("sd and exposure go together: a beta law needs the most that an event can cost. Give both.")
    elif not rate:
        raise InputError("Name the events' yearly rates with rate; or, for a year table, give time and years.")
    else:
        names = {f"sd{place or ''}": name for place, name in enumerate(listed(data.sd or []))}
        names |= {"rate": rate, "exposure": data.exposure}
        own = {role: Column("amount", name) for role, name in names.items() if name}
        own |= {"event": Column("code", event)} if (event := data.event or usual("eventid", "event")) else {}
    return {"loss": Column("amount", data.loss or usual("loss", "meanloss", "mean")), **own, **by}


class Catalogue(Kind):
    Data, Settings = CatalogueData, Section
    not_summed = "A catalogue's segments share their events. Remove by and total: the rows are then added up by event."

    def columns(self, file: KindSettings) -> dict[str, Column]:
        named = {name: own for name in _COLUMN_KEYS if isinstance(own := getattr(file.data, name), str)}
        return ord.HEADINGS | {"time": Column("time")} | {role: Column("amount", name) for role, name in named.items()}

    def read(self, file: KindSettings) -> dict[str, Table]:
        data = file.data
        table = file.read(self.columns(file), data.file, data.dataset, choose=partial(_columns, data))
        rows, notes, samples = table.frame, list(table.notes), 1
        if "summary" in rows:
            rows, samples = ord.one_kind_of_sample(rows, data.sample_type, notes)
        if data.period:
            if "year" not in rows:
                raise InputError("period chooses years of a year table, and this is an event table. Remove it.")
            inside, left_out = rows_within(checks.years_of(rows.year), data.period)
            rows, notes = rows[inside], notes + [left_out] * bool(left_out)
        # A segment may have no loss in the last sample, so the whole table says how many there are.
        tables = {"main": replace(table, frame=rows.assign(samples=samples), notes=tuple(notes))}
        if data.occurrence:
            tables["occurrence"] = read_columns(file.folder / user_path(data.occurrence), _OCCURRENCES)
        return tables

    def model(self, file: KindSettings, tables: Mapping[str, Table]) -> View:
        rows, notes = tables["main"].frame, list[str]()
        if further := [role for role in rows if role.startswith("sd") and role != "sd"]:
            rows = rows.assign(sd=rows[["sd", *further]].sum(axis="columns"))
        if "summary" in rows:
            rows = ord.added_over_summaries(rows, notes)
        elif "event" in rows and rows.duplicated(same := ["event", "year" if "year" in rows else "rate"]).any():
            given, rows = len(rows), ord.added(rows, same)
            notes.append(f"The {given:,} rows are added up into {len(rows):,} events.")
        view = _years(file.data, rows) if "year" in rows else _events(file.data, rows, tables.get("occurrence"))
        return replace(view, remarks=(*(Remark("events", note) for note in notes), *view.remarks))


def _years(data: CatalogueData, rows: pd.DataFrame) -> View:
    samples = int(rows.samples.iloc[0])
    if data.years and "weight" in rows:
        check_years(data.years, rows.weight)
    law, years = year_law(rows, data.period[1] - data.period[0] + 1 if data.period else data.years, samples)
    remarks = [Remark("loss_free_years", f"{law.chance[-1]:.1%} of the years have no loss in the table, and count.")]
    if "sd" in rows:
        text = "A moment table by period gives each event its mean loss, which understates high layers."
        remarks.append(Remark.warning("mean_losses", f"{text} Use the sample table (SPLT)."))
    if years is None:
        return View(f"A catastrophe model's {rows.year.nunique():,} weighted years", law, tuple(remarks))

    remarks += unreached(years, rows.year)

    def ranked(price: PriceSection) -> list[Exhibit]:
        remark = "Oasis gives the k-th largest of N years the return period N / k. VaR is one rank lower."
        table = ranked_curves(law, years * samples, price.return_periods)
        return [Exhibit("oasis_curves", "The curves as Oasis ranks them", table, remark=remark)]

    each = f", each sampled {samples:,} times" * (samples > 1)
    return View(f"A catastrophe model's {years:,} years{each}", law, tuple(remarks), ranked)


def _rates(data: CatalogueData, rows: pd.DataFrame, occurrences: Table | None) -> pd.Series:
    if occurrences is None:
        remedy = 'Name the file that maps events to years with occurrence = "...", and give years.'
        checks.refuse(rows.get("rate", np.nan * rows.loss).isna(), rows, "The event's rate is missing", remedy)
        return rows.rate
    if (last := occurrences["year"].max()) > (data.years or 0):
        raise InputError(f"Give the number of years simulated with years. The occurrences run to {last:,.0f}.")
    rates = rows.event.map(occurrences["event"].value_counts()) / data.years
    checks.refuse(rates.isna(), rows, "The event is not in the occurrence file", "Use the file of the same run.")
    return rates


def _events(data: CatalogueData, rows: pd.DataFrame, occurrences: Table | None) -> View:
    rate = checks.amounts(_rates(data, rows, occurrences), "The rate") / rows.samples.to_numpy()
    mean, sd = checks.amounts(rows.loss, "The loss"), checks.amounts(rows.get("sd", 0.0), "The SD", len(rows))
    exposure, remarks = checks.amounts(rows.get("exposure", rows.loss), "The exposure"), []
    checks.refuse(mean > exposure * (1 + 1e-6), rows, "The mean loss exceeds the exposure", "Correct either.")
    if (too_wide := (sd > 0) & ~(np.minimum(*beta_parameters(mean, sd, exposure)) > 0)).any():
        problem = "No beta law has this mean, SD and exposure"
        if "summary" not in rows:
            checks.refuse(too_wide, rows, problem, "Lower the SD to under the root of mean * (exposure - mean).")
        text = f"{problem} in row {listing(rows.index[too_wide])}, as may happen with few samples."
        remarks.append(
            Remark.warning("widest_law", f"{text} Each is taken to cost all or nothing, with its mean kept.")
        )
    if not sd.any() and "sample" not in rows:
        remarks.append(
            Remark("mean_losses", "Each event costs exactly its listed loss, with no secondary uncertainty.")
        )
    count, each = rows.event.nunique() if "summary" in rows else len(rows), ", with beta losses" * bool(sd.any())
    description = f"A catastrophe model's {count:,} events, {roughly(rate.sum(), 4)} a year{each}"
    return View(description, event_law(rate, mean, sd, exposure), tuple(remarks))


KIND = Catalogue()
