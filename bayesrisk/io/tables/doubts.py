"""Doubts about a table that reads cleanly: repeated rows, stray years and mixed currencies."""

import re
from collections.abc import Collection, Iterator, Mapping
from itertools import chain, islice

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk.errors import InputError, listing
from bayesrisk.experience.checks import years_of
from bayesrisk.experience.headings import key, says
from bayesrisk.experience.period import stray_year_warnings
from bayesrisk.io.tables import headings
from bayesrisk.io.tables.columns import time_columns
from bayesrisk.io.tables.numerals import CURRENCY_CODES, NumberColumn
from bayesrisk.remarks import Remark

_A_UNIT = re.compile(
    rf"[KMT]?(?:{CURRENCY_CODES})|[A-Z]{{0,2}}\$|[€£¥₹₩]|ZŁ|KR|(?:EURO|DOLLAR|POUND|FRANC|THOUSAND|MILLION)S?|YEN"
)
_ORDINARY = 0.005  # the share of rows that may repeat in every column
_MOST_AGES = 120
_UNLIKELY_REPEATS, _FEW_REPEATS = 0.005, 3
_SHUFFLED_ROWS = 50_000  # in all, since one shuffle of a short table says little of chance
_SYMBOLS = {"€": "EUR", "£": "GBP", "$": "USD", "US$": "USD", "¥": "JPY", "EURO": "EUR"}


def repeat_warnings(
    cells: pd.DataFrame, frame: pd.DataFrame, names: Mapping[str, str], dismissed: Collection[str]
) -> list[str]:
    """The first sign, if there is one, that a loss is listed more than once."""
    if "loss" not in frame:
        return []
    others = [str(name) for name in cells.columns[~cells.columns.duplicated(keep=False)] if name not in names.values()]
    if not cells.index.is_unique:  # one column a year
        return [
            f"Column {name!r} lists claims, so the years may be their valuations, and each is counted as a separate "
            "loss. If so, add each claim's date and name the latest column with loss (--loss)."
            for name in others
            if key(name) in ("claim", "claimid", "claimno", "claimnumber", "claimref")
        ]
    identifiers = [name for name in others if _identifies_claims(name, cells[name])]
    in_doubt = [name for name in identifiers if name not in dismissed]
    if "time" not in frame or "group" in frame or "valuation" in frame:
        in_doubt = []
    signs = _repeated_identifiers(cells, frame, in_doubt)
    valuations = (
        f"Column {name!r} suggests that rows repeat a loss at several valuations, and each row is counted as a "
        "separate loss. If so, name it with valuation and the claims with claim; if not, set valuation = false."
        for name in others
        if not identifiers and "claim" not in frame and name not in dismissed and _may_be_valuations(name, cells)
    )
    return list(islice(chain(signs, valuations, _repeated_rows(cells, frame, others)), 1))


def _may_be_valuations(name: str, cells: pd.DataFrame) -> bool:
    """Whether a column so headed holds several times or ages, and not the values of properties."""
    if not says(headings.VALUATION, name):
        return False
    distinct = cells[name].nunique()
    return 1 < distinct <= _MOST_AGES or (distinct > 1 and bool(time_columns(cells[[name]])))


def _identifies_claims(name: str, column: pd.Series) -> bool:
    if key(name) in ("claim", "event"):
        return column.nunique() >= max(2, 0.2 * len(column))
    return headings.CLAIM_NUMBER.fullmatch(key(name)) is not None and column.nunique() > 1


def _repeated_identifiers(cells: pd.DataFrame, frame: pd.DataFrame, identifiers: list[str]) -> Iterator[str]:
    for name in identifiers:
        column = cells[name]
        if column.is_unique:
            continue
        # Numbering may restart each year. A name such as "Flood" means one event only on one day.
        coded = column.dropna().head(200).astype(str).str.contains(r"\d").mean() > 0.8
        if not coded and frame["time"].dtype.kind != "M":
            continue
        parts = [column.to_numpy(), years_of(frame["time"]) if coded else frame["time"].to_numpy()]
        if "by" in frame:
            parts.append(frame["by"].to_numpy())
        again = pd.DataFrame(dict(enumerate(parts))).duplicated().to_numpy() & column.notna().to_numpy()
        if again.any():
            yield (
                f"Column {name!r} repeats an earlier identifier in row {listing(cells.index[again])} "
                f"({str(column[again].iloc[0])[:40]!r}), and each row is counted as a separate loss. If they are "
                "valuations, name the columns with claim and valuation; if they are parts of one event, use event; "
                "if they are separate losses, set claim = false."
            )


def _repeated_rows(cells: pd.DataFrame, frame: pd.DataFrame, others: list[str]) -> Iterator[str]:
    """Rows that repeat more often than equal amounts would explain: in every column, or in those that are read.

    By chance, the number of repeats is taken as Poisson, with the mean that it has when the amounts are shuffled.
    """
    repeats = frame.duplicated().to_numpy()
    in_a_run = len(repeats) >= 5 and np.lib.stride_tricks.sliding_window_view(repeats, 5).all(axis=1).any()
    if repeats.sum() <= _ORDINARY * len(cells) and not in_a_run:  # no test below could fail
        return
    # Other numbers may follow from the loss, so chance is judged without them.
    words = [name for name in others if not NumberColumn(name, cells[name].head(50)).readable.all()]
    rng = np.random.default_rng(0)
    count = int(np.clip(_SHUFFLED_ROWS // len(cells), 1, 50))
    amounts = frame["loss"].to_numpy()
    if repeats.sum() <= _FEW_REPEATS and "time" in frame and frame["time"].dtype.kind == "M":
        # The same amount on the same day is no chance, unless other amounts tie too.
        amounts = np.where(repeats, -np.arange(1.0, len(amounts) + 1), amounts)
    shuffles = [frame.assign(loss=rng.permutation(amounts)) for _ in range(count)]
    for table, kept, ordinary, where in (
        (cells, cells[words], _ORDINARY * len(cells), "every column"),
        (frame, cells[[]], 0.2 * len(cells) + 2, "its time and amount"),
    ):
        again = table.duplicated().to_numpy()
        by_chance = np.mean([pd.concat([rows, kept], axis="columns").duplicated().sum() for rows in shuffles])
        excess = np.ceil(again.sum() - ordinary)
        is_unlikely = excess > 0 and special.pdtrc(excess - 1, by_chance) < _UNLIKELY_REPEATS
        if is_unlikely or _pasted_again(table, again):
            yield (
                f"Row {listing(cells.index[again])} repeats an earlier row in {where}, and is counted again. If such "
                "rows are copies, remove them."
            )


def _pasted_again(cells: pd.DataFrame, again: np.ndarray) -> bool:
    """Whether every row is there twice, or a run of five different rows comes again in the same order."""
    codes = pd.factorize(pd.util.hash_pandas_object(cells, index=False))[0]
    counts = np.bincount(codes)
    if len(counts) > 2 and not (counts % 2).any():
        return True
    follows = again[1:] & again[:-1] & (np.diff(codes) == 1)
    return len(follows) >= 4 and bool(np.lib.stride_tricks.sliding_window_view(follows, 4).all(axis=1).any())


def year_warnings(frame: pd.DataFrame, year_start: int | None) -> list[Remark]:
    """Warn of a year that looks mistyped."""
    if "time" not in frame:
        return []
    is_dated = frame["time"].dtype.kind == "M"
    return stray_year_warnings(years_of(frame["time"], year_start if year_start and is_dated else 1))


def currency_warnings(cells: pd.DataFrame, names: Mapping[str, str]) -> Iterator[str]:
    """Stop if another column says that the losses are in several currencies; only warn if they seem converted."""
    if "loss" not in names or headings.names_a_currency(names["loss"]):
        return
    for name, column in cells.items():
        if column.dtype.kind in "iufbM" or name in (names.get("by"), names["loss"]):
            continue
        if not says(headings.CURRENCY, str(name)) and column.head(500).nunique() > 30:
            continue
        units = sorted({_SYMBOLS.get(text, text) for text in (str(cell).upper() for cell in column.dropna().unique())})
        if len(units) > 1 and (says(headings.CURRENCY, str(name)) or all(map(_A_UNIT.fullmatch, units))):
            message = (
                f"Column {name!r} lists several currencies or units ({listing(units)}), and losses can be added only "
                f"in one. Convert {names['loss']!r} if need be, and name its currency in its heading, as in 'Loss "
                "(EUR)'."
            )
            others_only = says(headings.ORIGINAL, str(name)) and not says(headings.ORIGINAL, names["loss"])
            if not others_only and not says(headings.CONVERTED, names["loss"]):
                raise InputError(message)
            yield message
