"""kind = "catalogue": a catastrophe model's event table or year table, as plain columns or as Oasis writes it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listed, listing, roughly
from bayesrisk.experience import checks
from bayesrisk.experience.calendar import rows_within
from bayesrisk.io.atomic import user_path
from bayesrisk.io.model_file import IndexFile, PriceSection, Section
from bayesrisk.io.tables.table import Column, Table, read_columns
from bayesrisk.laws.batch import Array
from bayesrisk.models.catalogue import ord
from bayesrisk.models.catalogue.columns import chosen_columns
from bayesrisk.models.catalogue.events import beta_parameters, event_law
from bayesrisk.models.catalogue.keys import CatalogueData
from bayesrisk.models.catalogue.meanings import MEANINGS
from bayesrisk.models.catalogue.parts import WITHOUT_SD, added, with_spread
from bayesrisk.models.catalogue.weights import as_chances
from bayesrisk.models.catalogue.years import check_years, equal_years, ranked_curves, unreached, year_law
from bayesrisk.models.kind import Exhibit, Kind, KindSettings, View
from bayesrisk.remarks import Remark

_OCCURRENCES = {"event": Column("number", "event_id"), "year": Column("number", "period_no")}
_COLUMN_KEYS = {"loss", "rate", "sd", "exposure", "time", "event", "weight"}
_OASIS_DECIMALS = 6
_NEGLIGIBLE = 1e-3  # of the expected loss


class Catalogue(Kind):
    Data, Settings = CatalogueData, Section
    not_summed = "A catalogue's segments share their events. Remove by and total: the rows are then added up by event."
    meanings = MEANINGS

    def columns(self, file: KindSettings) -> dict[str, Column]:
        named = file.data.model_dump(include=_COLUMN_KEYS)
        names = [name for given in named.values() for name in listed(given or [])]
        usual = {"loss": Column("amount"), "time": Column("time")}
        return usual | ord.HEADINGS | {name: Column("amount", name) for name in names}

    def read(self, file: KindSettings) -> dict[str, Table]:
        data = file.data
        dismissed = {key for key, value in file.unsettled.keys.items() if value is False}
        choose = partial(chosen_columns, data, dismissed)
        table = file.read(self.columns(file), data.file, data.dataset, choose=choose, meanings=file.unsettled)
        table.require_settled()
        rows = table.frame
        notes = list(table.notes)
        samples = 1
        if data.exposure and rows.filter(like="sd").columns.empty:
            raise InputError("sd and exposure go together. Name the standard deviations with sd, or remove exposure.")
        # A segment may have no loss in some sample or year, so the whole table says what there is.
        if "summary" in rows:
            rows, sample_type = ord.one_kind_of_sample(rows, data.sample_type)
            if "sample" in rows and sample_type == 2:
                samples = ord.sample_count(rows, data.samples, is_selection=bool(data.where))
            notes.append(ord.samples_note(rows, sample_type, samples, len(table.frame) - len(rows)))
        if "year" in rows:
            rows = _chosen_years(data, rows, notes)
        elif data.period or data.total_weight:
            raise InputError("period and total_weight are for a year table, and this is an event table. Remove them.")
        tables = {"main": replace(table, frame=rows.assign(samples=samples), notes=tuple(notes))}
        if data.occurrence:
            keys = {"file": data.occurrence} if isinstance(data.occurrence, str) else data.occurrence
            source = IndexFile.checked(keys, "occurrence")
            path = file.folder / user_path(source.file)
            tables["occurrence"] = read_columns(path, _OCCURRENCES, **source.reading_options())
        return tables

    def model(self, file: KindSettings, tables: Mapping[str, Table]) -> View:
        rows = with_spread(tables["main"].frame)
        notes: list[str] = []
        if "weight" in rows and "year" not in rows and "rate" in rows:
            rows = rows.assign(rate=rows.rate * rows.weight)
        if "summary" in rows:
            rows = ord.added_over_summaries(rows, notes)
        elif "event" in rows:
            same = [*rows.filter(like="event"), "year" if "year" in rows else "rate"]
            if rows.duplicated(same).any():
                given = len(rows)
                rows = added(rows, same)
                notes.append(f"The {given:,} rows are added up into {len(rows):,} events.")
            if "rate" in rows and rows.duplicated(same[:-1]).any():
                notes.append("Rows with one event number and different rates count as different events.")
        doubts = _checked_spread(rows) if "sd" in rows else []
        view = _years(file.data, rows) if "year" in rows else _events(file.data, rows, tables.get("occurrence"))
        return replace(view, remarks=(*(Remark("events", note) for note in notes), *doubts, *view.remarks))


def _chosen_years(data: CatalogueData, rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The rows of `period`. They have a `chance` if the years are not equally likely."""
    years = checks.whole_numbers(rows.year, "The year")
    inside, left_out = rows_within(years, data.period) if data.period else (None, "")
    if "weight" in rows and (rows.weight.nunique() > 1 or data.total_weight):
        _refuse_rounded(data, rows, rows.weight.to_numpy(), "weight")
        rows = rows.assign(chance=as_chances(rows, data))
    elif "weight" in rows and data.years:
        check_years(data.years, rows.weight)
    elif data.total_weight:
        raise InputError("total_weight goes with a column of weights. Name that with weight, or remove total_weight.")
    if left_out:
        notes.append(left_out)
    return rows if inside is None else rows[inside]


def _refuse_rounded(data: CatalogueData, rows: pd.DataFrame, rates: Array, what: str) -> None:
    """Stop if rates that are printed as zero could hide a share of the expected loss."""
    losses = rows.loss.to_numpy()
    is_zero = (rates == 0) & (losses > 0)
    if data.zero_rates or not is_zero.any() or not rates.any():
        return
    decimals = next((count for count in range(15) if np.allclose(rates.round(count), rates, 1e-9, 0)), 15)
    if decimals < 3:  # such round rates say nothing of how many digits were printed
        decimals = _OASIS_DECIMALS
    if 0.5 * 10.0**-decimals * losses[is_zero].sum() <= _NEGLIGIBLE * (rates @ losses):
        return
    remedy = "It may have been rounded away, and those losses would be left out. Export it with more digits"
    if "summary" in rows and "year" not in rows:
        remedy += ", or give occurrence and years"
    remedy += ". If they truly never occur, set zero_rates = true (--zero-rates)."
    checks.refuse(is_zero, rows, f"The {what} is zero", remedy)


def _checked_spread(rows: pd.DataFrame) -> list[Remark]:
    """Refuse moments that no loss can have. Oasis's come from few samples, so those may be a little too wide."""
    mean = checks.amounts(rows.loss, "The loss")
    sd = checks.amounts(rows.sd, "The SD")
    exposure = checks.amounts(rows.exposure, "The exposure")
    remedy = f"Correct either, or name another column with exposure. {WITHOUT_SD}"
    checks.refuse(mean > exposure * (1 + 1e-6), rows, "The mean loss exceeds the exposure", remedy)
    too_wide = (sd > 0) & ~(np.minimum(*beta_parameters(mean, sd, exposure)) > 0)
    if not too_wide.any():
        return []
    problem = "No beta law has this mean, SD and exposure"
    if "summary" not in rows:
        remedy = f"Lower the SD to under the root of mean * (exposure - mean). {WITHOUT_SD}"
        checks.refuse(too_wide, rows, problem, remedy)
    text = f"{problem} in row {listing(rows.index[too_wide])}, as may happen with few samples."
    return [Remark.warning("widest_law", f"{text} Each is taken to cost all or nothing, with its mean kept.")]


def _years(data: CatalogueData, rows: pd.DataFrame) -> View:
    if "chance" in rows:
        years = None
        chances = rows.chance.to_numpy()
    else:
        years = equal_years(rows, data.period[1] - data.period[0] + 1 if data.period else data.years)
        chances = np.full(len(rows), 1 / years)
    law, samples = year_law(rows, chances, int(rows.samples.iloc[0]))
    remarks = [Remark("loss_free_years", f"{law.chance[-1]:.1%} of the years have no loss in the table, and count.")]
    if "sd" in rows:
        remarks.append(Remark("drawn_losses", f"Each loss is drawn from its beta law. {WITHOUT_SD}"))
    elif "sample_type" in rows:
        text = "Each event is given its mean loss, which understates high layers."
        remarks.append(Remark.warning("mean_losses", f"{text} Use the sample table (SPLT)."))
    if years is None:
        return View(f"A catastrophe model's {rows.year.nunique():,} weighted years", law, tuple(remarks))

    remarks += unreached(years, rows.year)

    def ranked(price: PriceSection) -> list[Exhibit]:
        remark = "Oasis gives the k-th largest of N years the return period N / k. VaR is one rank lower."
        table = ranked_curves(law, years * samples, price.return_periods)
        return [Exhibit("oasis_curves", "The curves as Oasis ranks them", table, remark=remark)]

    sampled = f", each sampled {samples:,} times" if samples > 1 else ""
    return View(f"A catastrophe model's {years:,} years{sampled}", law, tuple(remarks), ranked)


def _rates(data: CatalogueData, rows: pd.DataFrame, occurrences: Table | None) -> pd.Series:
    if occurrences is None:
        remedy = 'Name the file that maps events to years with occurrence = "...", and give years.'
        checks.refuse(
            rows.get("rate", pd.Series(np.nan, rows.index)).isna(), rows, "The event's rate is missing", remedy
        )
        _refuse_rounded(data, rows, rows.rate.to_numpy(), "rate")
        return rows.rate
    last = occurrences["year"].max()
    if last > (data.years or 0):
        raise InputError(f"Give the number of years simulated with years. The occurrences run to {last:,.0f}.")
    rates = rows.event.map(occurrences["event"].value_counts()) / data.years
    checks.refuse(rates.isna(), rows, "The event is not in the occurrence file", "Use the file of the same run.")
    return rates


def _events(data: CatalogueData, rows: pd.DataFrame, occurrences: Table | None) -> View:
    rate = checks.amounts(_rates(data, rows, occurrences), "The rate") / rows.samples.to_numpy()
    mean = checks.amounts(rows.loss, "The loss")
    count = rows.event.nunique() if "summary" in rows else len(rows)
    description = f"A catastrophe model's {count:,} events, {roughly(rate.sum(), 4)} a year"
    if "sd" in rows:
        law = event_law(rate, mean, rows.sd.to_numpy(), rows.exposure.to_numpy())
        return View(f"{description}, with beta losses", law)
    certain = Remark("mean_losses", "Each event costs exactly its listed loss, with no secondary uncertainty.")
    return View(description, event_law(rate, mean, np.zeros_like(mean), mean), () if "sample" in rows else (certain,))


KIND = Catalogue()
