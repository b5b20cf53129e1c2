"""Finding one series, such as a price index, in a table as a statistical office publishes it."""

import re

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.experience.headings import key
from bayesrisk.io.tables.calendar import QUARTER, is_date
from bayesrisk.io.tables.layout import cell_text
from bayesrisk.io.tables.numerals import NumberColumn
from bayesrisk.io.tables.where import chosen_rows

_YEAR = r"(?:1[6-9]|2[01])\d\d"


def _texts(column: pd.Series) -> pd.Series:
    return column.astype(object).map(cell_text, na_action="ignore").fillna("").astype(str)


def one_series(cells: pd.DataFrame, value: str | None, notes: list[str]) -> pd.DataFrame:
    """The rows of one series, at one frequency. `value` names its column, or its row if the years run across."""
    if value is not None and key(value) not in map(key, cells.columns):
        labelled = [str(name) for name, column in cells.items() if (_texts(column).map(key) == key(value)).any()]
        if labelled:
            cells = chosen_rows(cells, {labelled[0]: value}, notes)
    cells = _without_preamble(cells, notes)
    for name, column in cells.items():
        keep = _one_frequency(_texts(column))
        if not keep.all():
            notes.append(f"Column {name!r} lists years again, so {np.sum(~keep):,} shorter periods were left out.")
            return cells[keep]
    return cells


def _without_preamble(cells: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Remove lines such as "Unit,Index" that stand between the header and the first period."""
    timed = _texts(cells.iloc[:, 0]).str.contains(_YEAR).to_numpy()
    first = int(np.argmax(timed))
    if not first or not timed[first:].all() or _texts(cells.iloc[:first, 0]).str.contains(r"\d|^$").any():
        return cells
    if any(NumberColumn(str(name), column).readable.any() for name, column in cells.iloc[:first].items()):
        return cells
    notes.append(f"Row {listing(cells.index[:first])} was left out as a description of the series.")
    return cells.iloc[first:]


def _one_frequency(periods: pd.Series) -> np.ndarray:
    """Mark the rows to keep, if years are listed again by quarter or month. Otherwise mark them all."""
    years = periods.str.extract(f"({_YEAR})")[0]
    yearly = periods.str.fullmatch(_YEAR)
    quarterly = periods.str.fullmatch(QUARTER.pattern, case=False)
    for longer in (yearly, quarterly):
        in_longer = set(years[longer])
        in_shorter = set(years[~longer].dropna())
        # The shorter periods may also reach into a year that is not over.
        listed_again = len(in_longer & in_shorter) > len(in_shorter - in_longer)
        if listed_again and all(map(is_date, periods[~longer])):
            return longer.to_numpy()
    return np.ones(len(periods), dtype=bool)


def refuse_several_series(cells: pd.DataFrame, times: pd.Series, read: list[str]) -> None:
    """Stop if times repeat under different labels, with the labels to choose from."""
    repeats = times.duplicated(keep=False).to_numpy()
    for name, column in cells[repeats].items():
        labels = _texts(column)
        if name not in read and labels.groupby(times[repeats].to_numpy()).nunique().max() > 1:
            heading = name if re.fullmatch(r"[A-Za-z_]+", str(name)) else f'"{name}"'
            raise InputError(
                f"The table has several series: column {name!r} holds {listing(map(repr, labels.unique()))}. "
                f'Choose one beside its file, as in where = {{ {heading} = "{labels.iloc[0]}" }}.'
            )
