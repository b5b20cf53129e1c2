"""`where`: choosing a table's rows by what some of its columns hold."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.io.tables.columns import named_column
from bayesrisk.io.tables.layout import cell_text
from bayesrisk.io.tables.rows import filled_down

_MOST_CHOICES = 20


def chosen_rows(cells: pd.DataFrame, where: Mapping[str, Any], notes: list[str]) -> pd.DataFrame:
    """The rows in which every named column holds its value, or one of its values."""
    if not isinstance(where, Mapping):
        raise InputError(f'where gives a value for each column, as in {{"loss_type": "insured"}}; got {where!r}.')
    keep = np.ones(len(cells), dtype=bool)
    conditions: list[str] = []
    left_out: list[str] = []
    for heading, wanted in where.items():
        name = named_column(cells, str(heading), "where")
        values = _values(name, wanted)
        column = filled_down(name, cells[name], cells[name], notes)
        matches = _matches(name, column[keep], values, conditions)
        others = column[keep][~matches].dropna().unique()
        if 0 < len(others) <= _MOST_CHOICES:  # so that a misspelt cell shows
            left_out.append(f"{listing((repr(cell_text(cell)) for cell in others), _MOST_CHOICES)} in {name!r}")
        empty = int(column[keep][~matches].isna().sum())
        if empty:
            notes.append(f'Column {name!r} is empty in {empty:,} rows, which where left out; the value "" keeps them.')
        keep[keep] = matches
        conditions.append(f"{name!r} is {' or '.join(map(repr, values))}")
        cells = cells.copy(deep=False)
        cells[name] = column
    notes.append(f"where kept {keep.sum():,} of {len(cells):,} rows: those in which {' and '.join(conditions)}.")
    if left_out:
        notes.append(f"It left out {'; '.join(left_out)}.")
    return cells[keep]


def _values(name: str, wanted: Any) -> list[str]:
    values = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
    if isinstance(wanted, Mapping) or not values or any(map(pd.api.types.is_list_like, values)):
        raise InputError(f"where needs a value, or a list of values, for {name!r}; got {wanted!r}.")
    return ["" if pd.isna(value) else cell_text(value) for value in values]


def _matches(name: str, column: pd.Series, values: list[str], earlier: list[str]) -> np.ndarray:
    """Mark the cells that hold one of the values. Each value must be found, since a misspelt one would lose rows."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    texts = ["" if pd.isna(cell) else cell_text(cell) for cell in distinct]
    spellings = np.array([_spelling(text) for text in texts], dtype=object)
    wanted = np.zeros(len(texts), dtype=bool)
    for value in values:
        same = spellings == _spelling(value)
        if not same.any() and value.isdecimal():  # a code such as 01, given as the number 1
            same = np.array([text.isdecimal() and text.lstrip("0") == value.lstrip("0") for text in spellings])
        if not same.any():
            among = f" among those in which {' and '.join(earlier)}" if earlier else ""
            choices = listing(map(repr, texts), _MOST_CHOICES)
            raise InputError(f"No row{among} has {value!r} in column {name!r}. For where, choose from: {choices}.")
        wanted |= same
    return wanted[codes]


def _spelling(text: str) -> str:
    """A value without what typing varies: case, accents, spacing, a final stop, and the zeros of 1.0 or of midnight."""
    text = unicodedata.normalize("NFKD", text).casefold().strip()
    text = re.sub(r"[\u0300-\u036f\u200b-\u200d\u2060]|(?<=[a-z])-(?=[a-z])|(?<=\w)[.,;:]+$", "", text)
    text = re.sub(r'^="(.*)"$', r"\1", text)
    text = re.sub(r"[t ]00:00:00$", "", text)
    text = re.sub(r"[\s_]+", "", text)
    if re.fullmatch(r"-?\d+\.\d*", text):
        return text.rstrip("0").rstrip(".")
    return re.sub(r"(?<=\d),00?$", "", text)
