"""Signs that a table which reads cleanly is not the list it seems: repeats, stray years and mixed currencies."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.io import headings
from bayesrisk.io.headings import key, says
from bayesrisk.io.numerals import CURRENCY_CODES, NumberColumn
from bayesrisk.models.checks import years_of
from bayesrisk.models.period import stray_year_cautions

_A_CURRENCY = re.compile(rf"{CURRENCY_CODES}|[A-Z]{{0,2}}\$|[€£¥₹₩]")
_SYMBOLS = {"€": "EUR", "£": "GBP", "$": "USD", "US$": "USD", "¥": "JPY", "EURO": "EUR"}


def repeat_warnings(cells: pd.DataFrame, frame: pd.DataFrame, names: Mapping[str, str]) -> Iterator[str]:
    """Warn if a claim's identifier repeats, or whole rows do more often than equal amounts would explain."""
    if "loss" not in frame or not cells.index.is_unique:  # a wide table's rows have been repeated on purpose
        return
    others = [str(name) for name in cells.columns[~cells.columns.duplicated(keep=False)] if name not in names.values()]
    identifiers = [name for name in others if _identifies_claims(name, cells[name])]
    if "time" in frame and "group" not in frame:
        within = [years_of(frame["time"]), *([frame["by"].to_numpy()] if "by" in frame else [])]
        for name in identifiers:
            again = (
                pd.DataFrame(dict(enumerate([cells[name].to_numpy(), *within]))).duplicated()
                & cells[name].notna().array
            )
            if (again := again.to_numpy()).any():
                yield (
                    f"Column {name!r} repeats an earlier identifier in row {listing(cells.index[again])} "
                    f"({str(cells[name][again].iloc[0])[:40]!r}), and each row is counted as a separate loss. If they "
                    "are copies or valuations, keep the latest; if they are parts of one event, add them up."
                )
                return
    for name in others if not identifiers else ():
        if says(headings.VALUATION, name) and cells[name].nunique() > 1:
            yield (
                f"Column {name!r} suggests that rows repeat a loss at several valuations, and each row is counted as a "
                "separate loss. If so, keep only the latest of each; if not, add a column of claim numbers."
            )
            return
    if (again := cells.duplicated().to_numpy()).any():
        # Other numbers may follow from the loss, so chance is judged without them.
        mixed = cells.drop(columns=[name for name in others if NumberColumn(name, cells[name].head(50)).readable.all()])
        mixed[names["loss"]] = np.random.default_rng(0).permutation(cells[names["loss"]].to_numpy())
        by_chance = mixed.duplicated().sum()
        if again.sum() > by_chance + 3 * np.sqrt(by_chance) + 0.02 * len(cells) or _pasted_again(cells, again):
            yield (
                f"Row {listing(cells.index[again])} repeats an earlier row in every column, and is counted again. If "
                "such rows are copies, remove them; if they are separate losses, add a column that tells them apart."
            )


def _identifies_claims(name: str, column: pd.Series) -> bool:
    bare = key(name) in ("id", "ref", "reference", "no", "nr")
    if says(headings.IDENTIFIER, name):
        return bare or (says(headings.CLAIM, name) and key(name) not in ("numberofclaims", "noofclaims"))
    coded = column.dropna().head(200).astype(str).str.contains(r"^\D+\d").mean() > 0.8  # C1, not "Flood" or 3
    return key(name) in ("claim", "event") and bool(coded)


def _pasted_again(cells: pd.DataFrame, again: np.ndarray) -> bool:
    """Whether every row is there twice, or a run of five different rows comes again in the same order."""
    codes = pd.factorize(pd.util.hash_pandas_object(cells, index=False))[0]
    if len(counts := np.bincount(codes)) > 2 and not (counts % 2).any():
        return True
    follows = again[1:] & again[:-1] & (np.diff(codes) == 1)
    return len(follows) >= 4 and bool(np.lib.stride_tricks.sliding_window_view(follows, 4).all(axis=1).any())


def year_warnings(frame: pd.DataFrame, year_start: int | None) -> list[str]:
    """Warn of a year that looks mistyped."""
    if "time" not in frame:
        return []
    return stray_year_cautions(years_of(frame["time"], (year_start or 1) if frame["time"].dtype.kind == "M" else 1))


def currency_warnings(cells: pd.DataFrame, names: Mapping[str, str]) -> Iterator[str]:
    """Stop if another column says that the losses are in several currencies; only warn if they seem converted."""
    if "loss" not in names or headings.names_a_currency(names["loss"]):
        return
    for name, column in cells.items():
        if column.dtype.kind in "iufbM" or name in (names.get("by"), names["loss"]):
            continue
        if not says(headings.CURRENCY, str(name)) and column.head(500).nunique() > 30:
            continue
        found = sorted({_SYMBOLS.get(text, text) for text in (str(cell).upper() for cell in column.dropna().unique())})
        if len(found) > 1 and (says(headings.CURRENCY, str(name)) or all(map(_A_CURRENCY.fullmatch, found))):
            message = (
                f"Column {name!r} lists several currencies ({listing(found)}), and losses can be added only in one. "
                f"Convert {names['loss']!r} if need be, and name its currency in its heading, as in 'Loss (EUR)'."
            )
            if not says(headings.CONVERTED, names["loss"]) and not says(headings.ORIGINAL, str(name)):
                raise InputError(message)
            yield message
