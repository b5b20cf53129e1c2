"""Find totals by their arithmetic, in any language.

A real loss can equal a sum: by chance, or as a lead insurer's half equals the other shares. So the arithmetic only
finds the candidates, and one is left out only if something else in its row sets it apart from the losses.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing

_MOST_GROUPINGS = 12
_FIGURES = r"[-0-9.,/ ]"
# Labels that mean a total only on a row that is also a sum.
_TOTAL_WORD = re.compile(
    r"\b(?:(?:sub|sous)?tota(?:a?l[est]?|ux)|\w*summ[ae]|suma?|som(?:me)?|\w*gesamt\w*|all|alle|overall|combined|"
    r"aggregate|tous|toutes|ensemble|tod[oa]s|tutt[ei]|i alt|razem|ogółem|yhteensä|celkem|összesen|"
    r"toplam|итого|всего|σ)\b|[合小总總][計计]|[합소]계",
    re.IGNORECASE,
)


class _Rows:
    """A table's additive figures, and which of its rows are still taken for data."""

    def __init__(self, cells: pd.DataFrame, amounts: np.ndarray, live: np.ndarray, warnings: list[str]) -> None:
        self.cells = cells
        self.amounts = amounts
        self.live = live.copy()
        self.warnings = warnings
        # The words of each text column, without digits: "Summe 2019" and "Summe 2020" are one label.
        texts = (column.astype("string").fillna("") for _, column in cells.items() if column.dtype.kind not in "iufbM")
        worded = (text for text in texts if not text.str.fullmatch(f"{_FIGURES}*").all())
        self.words = [pd.factorize(text.str.replace(f"{_FIGURES}+", "", regex=True))[0] for text in worded]
        self.words = [words for words in self.words if words.any()]

    def equal(self, sums: np.ndarray, tolerance: float = 1e-3) -> np.ndarray:
        """Rows whose figures all equal these sums, but for rounding."""
        rounded = np.where((self.amounts % 1 == 0) & (np.abs(self.amounts) >= 20), 0.5, 0.0)
        close = np.abs(self.amounts - sums) <= np.maximum(tolerance * np.abs(sums), rounded)
        return close.all(axis=-1) & self.amounts.any(axis=-1) & self.live

    def sums(self, among: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the sums over those rows `among` its group, and how many of them are not zero."""
        sums = [np.bincount(groups, column * among)[groups] for column in self.amounts.T]
        return np.column_stack(sums), np.bincount(groups, among & self.amounts.any(axis=-1))[groups]

    def doubt(self, rows: np.ndarray) -> None:
        """Warn of rows that add up, though that may well be chance."""
        named = listing(self.cells.index[rows].unique())
        self.warnings.append(f"Row {named} equals the sum of other rows, so it may be a total. If so, remove it.")

    def take(self, rows: np.ndarray, beyond_chance: bool) -> None:
        """Take rows for sums, or else only doubt them."""
        if beyond_chance:
            self.live &= ~rows
        else:
            self.doubt(rows)

    def marks(self) -> Iterator[np.ndarray]:
        """Sets of rows that stand out in some column: by a gap in it, or by a word where it has codes or years."""
        for _, column in self.cells.items():
            odd = column.isna().to_numpy()
            if column.dtype.kind not in "iufbM":
                odd = odd | ~column.astype("string").str.contains(r"\d").to_numpy(dtype=bool, na_value=False)
            if 0 < (odd & self.live).sum() <= self.live.sum() / 2 + 1:
                yield odd & self.live

    def find_marked(self, marked: np.ndarray, groupings: list[np.ndarray]) -> None:
        """Marked rows that are sums: of the rows above or below, of their year's or group's, or of all so far."""
        data = self.live & ~marked
        down_from_a_mark = np.cumsum(marked)
        up_from_a_mark = down_from_a_mark - marked
        all_rows = np.zeros_like(down_from_a_mark)
        candidates = [self.sums(data, groups) for groups in (up_from_a_mark, down_from_a_mark, all_rows, *groupings)]
        candidates.append((np.cumsum(self.amounts * data[:, None], axis=0), np.cumsum(data)))
        tolerance = 0.01 if marked.sum() > 2 else 1e-3  # the rows may show fewer digits than were added
        # For each marked row, the most rows that it is the sum of.
        added = np.max([np.where(marked & self.equal(sums, tolerance), count, 0) for sums, count in candidates], axis=0)
        totals = added > 0
        of_several = np.count_nonzero(added > 1)
        if not of_several or (totals.sum() <= marked.sum() / 2 and added.max() < data.sum()):
            return
        if of_several < 2 and added.max() < min(data.sum(), 4):
            self.doubt(added > 1)
            return
        worded_alike = [np.isin(words, words[totals]) for words in self.words]
        spoilt = np.logical_and.reduce([marked & ~totals & self.amounts.any(axis=-1), *worded_alike])
        if of_several > 2 and spoilt.any():
            raise InputError(
                f"Row {listing(self.cells.index[spoilt].unique())} looks like a total, as other rows do, but is not "
                "the sum of the rows that it covers. Remove the totals from the table."
            )
        self.live &= ~totals

    def run_lengths(self, order: np.ndarray) -> np.ndarray:
        """For each row, how many of the rows just before it in this order it is the sum of; 0 if it is no such sum."""
        before = np.vstack([np.zeros_like(self.amounts[:1]), np.cumsum(self.amounts[order], axis=0)])
        # A run starts where the running sum falls short of the row's by the row's amount. Try both sides of there.
        nearest = np.searchsorted(before[:, -1], before[:-1, -1] - self.amounts[order, -1])
        places = np.arange(len(order))
        lengths = np.zeros(len(self.live), dtype=int)
        for start in (np.clip(nearest - 1, 0, places), np.minimum(nearest, places)):
            sums = np.zeros(self.amounts.shape)
            sums[order] = before[:-1] - before[start]
            count = np.zeros(len(lengths), dtype=int)
            count[order] = places - start
            lengths = np.maximum(lengths, np.where(self.equal(sums), count, 0))
        return lengths

    def find_labelled(self, years: np.ndarray | None) -> None:
        """Labels whose every row is the sum of its neighbours, as listed or within its year."""
        if not self.words:
            return
        as_listed = np.flatnonzero(self.live)
        orders = [as_listed]
        if years is not None:
            orders.append(as_listed[np.argsort(years[as_listed], kind="stable")])
        fewest = 2 if self.amounts.shape[1] > 1 else 3
        for order in [*orders, *(order[::-1] for order in orders)]:
            lengths = self.run_lengths(order)
            for words in self.words:
                no_sums = np.bincount(words, (lengths == 0) & self.live)
                of_several = np.bincount(words, (lengths > 1) & self.live)
                labels_totals = (no_sums == 0) & (of_several >= fewest)
                self.live &= ~labels_totals[words]

    def find_one_a_group(self, groups: np.ndarray) -> bool:
        """A row in most groups that is the sum of the group's others. Return whether there were such rows."""
        sums, count = self.sums(self.live, groups)
        rows = np.flatnonzero(self.equal(sums - self.amounts) & (count > 1))
        totals = np.zeros(len(groups), dtype=bool)
        totals[pd.Series(rows).groupby(groups[rows]).last().to_numpy(dtype=int)] = True
        several = np.sum(totals & (count > 2))
        possible = len(np.unique(groups[self.live & (count > 1)]))
        if several < 2 or totals.sum() < 0.7 * possible:
            return False
        first = int(np.argmax(totals))
        set_apart = totals[first:].all() and self.cells.index[first] > self.cells.index[first - 1] + 1
        if set_apart or any(np.array_equal((words == words[first]) & self.live, totals) for words in self.words):
            self.live &= ~totals
        else:
            self.take(totals, beyond_chance=bool(several >= 3 and totals.sum() == possible))
        return True

    def find_grand(self) -> bool:
        """The first row, or one of the last three, if it is the sum of all the rest or of all above it."""
        live = np.flatnonzero(self.live & self.amounts.any(axis=-1))
        if len(live) < 4:
            return False
        for place in (0, *range(len(live) - 1, max(len(live) - 4, 2), -1)):
            added = live[:place] if place else live[1:]
            row = live[place]
            if self.equal(self.amounts[added].sum(axis=0), 1e-4)[row]:
                # With few rows, or one that dwarfs the rest, it may be chance.
                sure = len(added) > 4 and self.amounts[added, 0].max() < 0.95 * self.amounts[row, 0]
                self.take(np.arange(len(self.live)) == row, beyond_chance=sure and place in (0, len(live) - 1))
                return True
        return False


def by_arithmetic(
    cells: pd.DataFrame, frame: pd.DataFrame, keys: list[str], known: np.ndarray, warnings: list[str]
) -> np.ndarray:
    """Mark the sums among the rows that are not `known` to be left out. `keys` are the time and label roles."""
    additive = [role for role in ("loss", "counts", "exposure") if role in frame]
    if not additive or (~known).sum() < 3:
        return np.zeros(len(frame), dtype=bool)
    amounts = np.nan_to_num(frame[additive].to_numpy(dtype=float))
    if "ratio" in frame:  # a total's ratio is the weighted average
        amounts = np.column_stack([amounts[:, -1] * np.nan_to_num(frame["ratio"].to_numpy(dtype=float)), amounts])
    columns = [frame[role].dt.year if frame[role].dtype.kind == "M" else frame[role] for role in keys]
    columns += [column for _, column in cells.items() if column.head(500).nunique() <= 0.5 * min(len(column), 500)]
    groupings = [pd.factorize(column, use_na_sentinel=False)[0] for column in columns[:_MOST_GROUPINGS]]

    rows = _Rows(cells, amounts, ~known, warnings)
    for marked in rows.marks():
        rows.find_marked(marked, groupings)
    rows.find_labelled(groupings[keys.index("time")] if "time" in keys else None)
    if not rows.find_grand() and any(map(rows.find_one_a_group, groupings)):
        rows.find_grand()
    return ~known & ~rows.live


def says_total(cells: pd.DataFrame, frame: pd.DataFrame, keys: list[str], sums: np.ndarray) -> np.ndarray:
    """Mark the `sums` that something besides their amount sets apart from the losses.

    That is a word for a total, or the lack of a time or label that a loss must have. A row without a date or an event
    of its own is also set apart by an empty cell, by a word in place of a claim's code, or by its place.
    """
    apart = np.zeros(len(cells), dtype=bool)
    if not sums.any():
        return apart
    identifying = [role for role in frame if role in ("event", "claim") or frame[role].dtype.kind == "M"]
    anonymous = frame[identifying].isna().all(axis="columns").to_numpy()
    first = int(np.argmax(sums))
    if sums[first:].all() and cells.index[first] > cells.index[first - 1] + 2:  # a summary, well below the list
        apart |= anonymous
    for _, column in cells.items():
        losses = column[~sums]
        if losses.notna().mean() > 0.9:
            apart |= anonymous & column.isna().to_numpy()
        if column.dtype.kind in "iufbM":
            continue
        text = column.astype("string").fillna("")
        worded = text.isin([label for label in text[sums].unique() if _TOTAL_WORD.search(label)])
        apart |= (worded & ~text.isin(text[~sums].unique())).to_numpy()
        coded = text.str.contains(r"\d").to_numpy(dtype=bool)
        if coded[~sums].mean() > 0.9 and losses.nunique() > len(losses) / 2:
            # "Razem 2019" has digits too, but not the letters of the codes.
            letters = text.str.replace(f"{_FIGURES}+", "", regex=True)
            apart |= anonymous & ~letters.isin(letters[~sums].unique()).to_numpy()
    return sums & (apart | frame[keys].isna().any(axis="columns").to_numpy())
