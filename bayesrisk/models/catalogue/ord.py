"""Oasis's results, as Open Results Data (ORD) or as ktools wrote them before: their headers, and each loss once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.experience import checks
from bayesrisk.experience.headings import key
from bayesrisk.io.tables.columns import Column
from bayesrisk.models.catalogue.parts import added

_MEAN_SAMPLE = -1  # the other negative SampleIds hold statistics, such as a chance of loss
_FEWEST_ROWS_A_SAMPLE = 5  # with so many, a further sample would have no row less than once in a hundred tables
_NUMBER = Column("number")
_OPTIONAL = Column("amount", may_be_missing=True)
# Each role's headings, with ORD's first.
_ROLES = {
    "loss": (Column("amount"), ("MeanLoss", "Loss", "mean")),
    "event": (_NUMBER, ("EventId",)),
    "summary": (_NUMBER, ("SummaryId",)),
    "sample": (_NUMBER, ("SampleId", "sidx")),
    "sample_type": (_NUMBER, ("SampleType", "type")),
    "year": (_NUMBER, ("Period", "period_no")),
    "weight": (_OPTIONAL, ("PeriodWeight",)),
    "rate": (_OPTIONAL, ("EventRate",)),
    "sd": (_OPTIONAL, ("SDLoss", "standard_deviation")),
    "sd_independent": (_OPTIONAL, ("SDLossInd",)),
    "sd_correlated": (_OPTIONAL, ("SDLossCor",)),
    "exposure": (_OPTIONAL, ("MaxLoss", "exposure_value", "MaxImpactedExposure", "FootprintExposure")),
}
HEADINGS = {name: Column(column.holds, name) for column, names in _ROLES.values() for name in names}


def columns_of(headings: Sequence[str]) -> dict[str, Column] | None:
    """The columns to read from a sample or moment table, by event or by period. None if this is not Oasis's."""
    present = set(map(key, headings))
    if "summaryid" not in present:
        return None
    if "eventid" not in present or "quantile" in present:
        raise InputError(
            "This ORD table holds finished results or quantiles, which cannot be put through a cover. Use the sample "
            "or moment table by period (SPLT, MPLT) or by event (SELT, MELT)."
        )
    columns = {}
    for role, (column, names) in _ROLES.items():
        name = next((name for name in names if key(name) in present), None)
        if name is not None:
            columns[role] = replace(column, name=name)
    if "sample" in columns:  # each loss is drawn already
        drawn = {role: column for role, column in columns.items() if role in ("event", "summary", "sample", "year")}
        chances = {role: column for role, column in columns.items() if role in ("weight", "rate")}
        return {"loss": Column("amount", "Loss")} | drawn | chances
    if "sample_type" not in columns or not present & {"sampletype", "mean"}:  # "type" alone could be anything
        return None
    return {"loss": Column("amount", "MeanLoss")} | columns


def one_kind_of_sample(rows: pd.DataFrame, wanted: int | None) -> tuple[pd.DataFrame, int]:
    """The sampled rows (type 2) or the analytic means (type 1), and which of the two."""
    if "sample" in rows:
        types = pd.Series(np.select([rows["sample"] > 0, rows["sample"] == _MEAN_SAMPLE], [2, 1], 0), rows.index)
    else:
        types = rows.sample_type
    chosen = wanted or (2 if (types == 2).any() else 1)
    if not (types == chosen).any():
        raise InputError(f"No row is of sample_type {chosen}. Type 1 is the analytic mean, and 2 the samples.")
    return rows[types == chosen], chosen


def sample_count(rows: pd.DataFrame, given: int | None, is_selection: bool) -> int:
    """How many samples were run. One without a loss has no row, so the largest number need not be the last."""
    largest = int(rows["sample"].max())
    listed = rows["sample"].nunique()
    if given is not None:
        if given < (listed if is_selection else largest):
            raise InputError(f"samples is {given:,}, but the table's samples run to {largest:,}. Correct it.")
        return given
    if listed == largest and len(rows) >= _FEWEST_ROWS_A_SAMPLE * largest:
        return largest
    each_event = rows.groupby([role for role in ("year", "event") if role in rows])["sample"].nunique()
    if (each_event == largest).all():
        return largest
    raise InputError(
        f"The table lists {listed:,} samples, up to number {largest:,}, and leaves out those without a loss, so there "
        "may be more. Give the number that were run with samples (--samples)."
    )


def samples_note(rows: pd.DataFrame, sample_type: int, samples: int, left_out: int) -> str:
    """Which rows are used."""
    if sample_type == 1:
        used = "the analytic means"
    else:
        used = f"the {samples:,} samples" if "sample" in rows else "sample moments"
    rest = f" The other {left_out:,} rows describe the same events, so they are not added." if left_out else ""
    return f"This is an Oasis table, of which {used} are used.{rest}"


def added_over_summaries(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """One row for each event's whole loss. An event that comes twice in a period stays two losses."""
    same = [role for role in ("year", "event", "sample") if role in rows]
    if "year" not in rows:
        remedy = "Oasis lists each once, so several runs may have been joined. Choose one with where (--where)."
        checks.refuse(rows.duplicated([*same, "summary"]), rows, "An event comes again", remedy)
    if rows.summary.nunique() == 1:
        return rows
    notes.append(
        f'The {rows.summary.nunique():,} SummaryIds are added up by event. by = "SummaryId" prices them apart.'
    )
    return added(rows.assign(turn=rows.groupby([*same, "summary"]).cumcount()), [*same, "turn"])
