"""Oasis's Open Results Data (ORD): knowing its tables by their headers, and counting each loss once."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.io.tables.columns import Column
from bayesrisk.io.tables.headings import key

_MEAN_SAMPLE = -1  # the other negative SampleIds hold statistics, such as a chance of loss
_ROLES = {
    "loss": Column("amount", "Loss"),
    "event": Column("number", "EventId"),
    "summary": Column("number", "SummaryId"),
    "sample": Column("number", "SampleId"),
    "sample_type": Column("number", "SampleType"),
    "year": Column("number", "Period"),
    "weight": Column("amount", "PeriodWeight", may_be_missing=True),
    "rate": Column("amount", "EventRate", may_be_missing=True),
    "sd": Column("amount", "SDLoss"),
    "exposure": Column("amount", "MaxLoss"),
}
HEADINGS = {role: Column(column.holds, column.name) for role, column in _ROLES.items()}


def columns_of(headings: Sequence[str]) -> dict[str, Column] | None:
    """The columns to read from a sample or moment table, by event or by period. None if this is not ORD."""
    present = set(map(key, headings))
    if "summaryid" not in present:
        return None
    if "eventid" not in present or "quantile" in present:
        raise InputError(
            "This ORD table holds finished results or quantiles, which cannot be put through a cover. Use the sample "
            "or moment table by period (SPLT, MPLT) or by event (SELT, MELT)."
        )
    if not present & {"sampleid", "sampletype"}:
        return None
    found = {role: column for role, column in _ROLES.items() if key(str(column.name)) in present}
    return found if "sample" in found else found | {"loss": Column("amount", "MeanLoss")}


def one_kind_of_sample(rows: pd.DataFrame, wanted: int | None, notes: list[str]) -> tuple[pd.DataFrame, int]:
    """The sampled rows (type 2) or the analytic means (type 1), and how many samples each event has."""
    if "sample" in rows:
        types = pd.Series(np.select([rows["sample"] > 0, rows["sample"] == _MEAN_SAMPLE], [2, 1], 0), rows.index)
    else:
        types = rows.sample_type
    chosen = wanted or (2 if (types == 2).any() else 1)
    if not (kept := types == chosen).any():
        raise InputError(f"No row is of sample_type {chosen}. Type 1 is the analytic mean, and 2 the samples.")
    count = int(rows["sample"][kept].max()) if "sample" in rows and chosen == 2 else 1
    what = "the analytic means" if chosen == 1 else f"the {count:,} samples" if "sample" in rows else "sample moments"
    rest = f" The other {(~kept).sum():,} rows describe the same events, so they are not added." * (not kept.all())
    notes.append(f"This is an Oasis ORD table, of which {what} are used.{rest}")
    return rows[kept], count


def added_over_summaries(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """One row for each event's whole loss. An event that comes twice in a period stays two losses."""
    if rows.summary.nunique() == 1:
        return rows
    same = [role for role in ("year", "event", "sample") if role in rows]
    notes.append(
        f'The {rows.summary.nunique():,} SummaryIds are added up by event. by = "SummaryId" prices them apart.'
    )
    return added(rows.assign(turn=rows.groupby([*same, "summary"]).cumcount()), [*same, "turn"])


def added(rows: pd.DataFrame, same: Iterable[str]) -> pd.DataFrame:
    """The rows that agree in these columns as one, under the first one's number. Their SDs add, as if in step."""
    how = {role: "sum" if role in ("loss", "sd", "exposure") else "first" for role in rows}
    groups = rows.groupby(same := list(same), sort=False, dropna=False)
    return groups.agg(how).set_axis(rows.index[~rows.duplicated(same)])
