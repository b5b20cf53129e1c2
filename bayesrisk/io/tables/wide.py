"""A table with one column a year, as one with a row a year."""

import re

import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.experience.headings import key
from bayesrisk.io.tables.layout import TOTAL, YEAR_HEADING

# Working columns, under names that no heading has.
_QUANTITY, _FIGURE, _ROW = "\0", "\1", "\2"


def lengthened(cells: pd.DataFrame, time: str, value: str, measures: list[str], notes: list[str]) -> pd.DataFrame:
    """Turn one column a year into one row a year. A table that is not laid out that way stays as it is.

    Several quantities may share the table, as headers like "liability 2001" or as rows labelled with
    the names in `measures`. An empty cell is a year that was not observed.
    """
    years = {}  # by the column's place, the year in its heading
    stubs = {}  # and the rest of that heading
    for place, name in enumerate(cells.columns):
        match = YEAR_HEADING.fullmatch(name)
        if match:
            years[place] = match[2]
            stubs[place] = (match[1] + match[3]).strip()
    if len(set(years.values())) < 3:
        return cells
    others = [
        place for place, name in enumerate(cells.columns) if place not in years and not re.fullmatch(TOTAL, name, re.I)
    ]
    labels = cells.iloc[:, others]
    wanted = set(map(key, measures))
    of_quantities = next((name for name, column in labels.items() if len(wanted & set(column.map(key))) > 1), None)
    ids = [name for name in labels.columns if name != of_quantities]
    headings_name_quantities = len(set(map(key, stubs.values()))) > 1

    def quantity(place: int) -> str | pd.Series:
        if headings_name_quantities:
            return stubs[place]
        return labels[of_quantities] if of_quantities else value

    parts = [
        labels[ids].assign(**{time: year, _QUANTITY: quantity(place), _FIGURE: cells.iloc[:, place].astype(object)})
        for place, year in years.items()
    ]
    long = pd.concat(parts).dropna(subset=_FIGURE).sort_index(kind="stable")
    note = f"The table has one column a year ({min(years.values())} to {max(years.values())})."
    empty = len(cells) * len(years) - len(long)
    if empty:
        note += f" {empty:,} empty cells were taken as years not observed."
    notes.append(note)
    if not headings_name_quantities and of_quantities is None:
        return long.drop(columns=_QUANTITY).rename(columns={_FIGURE: value})
    return _with_a_column_for_each_quantity(long, [*ids, time])


def _with_a_column_for_each_quantity(long: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """Each row keeps the number of the first row of the file that it draws on."""
    twice = long.duplicated([*labels, _QUANTITY])
    if twice.any():
        raise InputError(
            f"Row {listing(long.index[twice].unique())} repeats an earlier row's labels. Remove one of them."
        )
    rows = long.rename_axis(_ROW).reset_index().groupby(labels, dropna=False, sort=False)[_ROW].min()
    table = long.pivot(index=labels, columns=_QUANTITY, values=_FIGURE).reindex(rows.index).reset_index()
    return table.rename_axis(columns=None).set_axis(rows.to_numpy())
