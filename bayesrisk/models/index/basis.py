"""A contract's payments set against yields, with each year scored on what the other years estimate."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk.errors import InputError, require_choice
from bayesrisk.experience import checks
from bayesrisk.experience.frames import column_of
from bayesrisk.laws.bands import band_of
from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array

FEWEST_YEARS = 10
WINDOW = 30  # years: a yield's trend is not straight for much longer
_RESAMPLES, _MOST_YEARS = 1000, 500
_COLUMNS = ("time", "yield", "group", "area")


def checked_yields(given: Any) -> dict[str, Array]:
    """The columns time and yield, and any group and area, from a table or a series by year."""
    if isinstance(given, pd.Series):
        given = {"time": given.index, "yield": given.to_numpy()}
    try:
        frame = pd.DataFrame(given) if isinstance(given, Mapping) else given
    except ValueError:
        frame = None
    if not isinstance(frame, pd.DataFrame):
        raise InputError("yields is a table with the columns year and yield, and optionally group and area.")
    own = {name: column_of(frame, name, required=False) for name in _COLUMNS}
    if own["time"] is None or own["yield"] is None:
        require_choice("column of yields", "yield" if own["yield"] is None else "year", list(map(str, frame.columns)))
    found = {"time": checks.years_of(own["time"]), "yield": checks.amounts(own["yield"], "The yield")}
    if own["group"] is not None:
        found["group"] = checks.identifiers(own["group"], "group", len(frame))
        checks.refuse(found["group"] == "", frame, "The yield's group is missing", "Fill in or remove those rows.")
    if own["area"] is not None:
        found["area"] = checks.amounts(own["area"], "The area")
    repeated = pd.DataFrame({name: found[name] for name in ("time", "group") if name in found}).duplicated()
    remedy = "Give one yield a year for each region, and name the regions' column with group."
    checks.refuse(repeated.to_numpy(), frame, "The same year has a second yield", remedy)
    return found


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One region's years, or the whole's. Shortfalls and losses are shares of the trend, and NaN if not scored."""

    years: Array
    payment: Array  # as a share of the limit
    shortfall: Array
    others: Array  # for each year, the places of those that it learns from
    their_losses: Array  # below that year's trend

    @property
    def loss(self) -> Array:
        """The yield loss."""
        return np.maximum(self.shortfall, 0)

    @ignore_float_errors
    def hedged(self, counts: Array) -> tuple[Array, Array]:
        """Each year's hedge and net loss, when each row of `counts` says how often the years occur.

        The hedge is the limit bought, as a share of the trend yield's value. It minimises the other years' variance,
        and is at most 1: one tiny payment in a bad year would otherwise call for a vast cover.
        """
        losses = np.full((len(self.years),) * 2, np.nan)
        np.put_along_axis(losses, self.others, self.their_losses, axis=1)
        known = ~np.isnan(losses + self.payment)
        weights = counts @ known.T

        def mean(values: Array) -> Array:
            return counts @ np.where(known, values, 0).T / weights

        premium = mean(self.payment)
        spread, together = mean(self.payment**2) - premium**2, mean(losses * self.payment) - premium * mean(losses)
        hedge = np.clip(together / np.where(spread < 1e-12, np.inf, spread), 0, 1)
        return hedge, self.loss - hedge * (self.payment - premium)

    @ignore_float_errors
    def variance_removed(self, band: float) -> tuple[float, float, float]:
        """1 - Var(net loss) / Var(loss), and its band when years are resampled and the hedges chosen again."""
        count, scored = len(self.years), ~np.isnan(self.shortfall)
        if scored.sum() < FEWEST_YEARS or not np.ptp(self.loss[scored]):
            return np.nan, np.nan, np.nan
        counts = np.vstack([np.ones(count), _resamples(count)])
        weights = counts[:, scored] / counts[:, scored].sum(axis=1, keepdims=True)
        after, before = (
            np.sum(weights * (each - np.sum(weights * each, axis=1, keepdims=True)) ** 2, axis=1)
            for each in (self.hedged(counts)[1][:, scored], self.loss[scored])
        )
        removed = 1 - after / np.where(before > 1e-20, before, np.nan)
        lower, _, upper = band_of(removed[~np.isnan(removed)], band)
        # Resamples never hold a drought that the record lacks, so alone they rule out too much at the top.
        correlation = np.nan_to_num(np.corrcoef(self.loss[scored], self.payment[scored])[0, 1])
        most = np.tanh(np.arctanh(correlation) + special.ndtri((1 + band) / 2) / np.sqrt(scored.sum() - 3))
        return removed[0], min(lower, removed[0]), max(upper, removed[0], max(most, 0) ** 2)


@lru_cache(maxsize=1)
def _resamples(years: int) -> Array:
    return np.random.default_rng(0).multinomial(years, np.full(years, 1 / years), _RESAMPLES)


def _trends(years: Array, table: Array) -> Array:
    """Each column's least-squares line through all rows but the first, at every row. Too few yields give NaN."""
    known = ~np.isnan(table) & (np.arange(len(years)) > 0)[:, None]
    count = np.where(known.sum(axis=0) >= FEWEST_YEARS - 1, known.sum(axis=0), np.nan)
    time, yields = years[:, None] - years @ known / count, np.where(known, table, 0)
    return yields.sum(axis=0) / count + time * (time * yields).sum(axis=0) / (known * time**2).sum(axis=0)


@ignore_float_errors
def held_out(yields: Mapping[str, Array], payments: pd.Series) -> dict[str | None, HeldOut]:
    """Measure each year against a trend through the nearest other years: for the whole, and for each region."""
    years, row = np.unique(yields["time"], return_inverse=True)
    names, column = np.unique(yields.get("group", np.zeros(len(row))), return_inverse=True)
    if len(years) > _MOST_YEARS:
        raise InputError(f"The yields cover {len(years):,} years; the limit is {_MOST_YEARS}. Check their years.")
    table, area = np.full((2, len(years), len(names)), np.nan)
    table[row, column], area[row, column] = yields["yield"], yields.get("area", 1.0)
    payment = payments.reindex(years).to_numpy(dtype=float)
    nearest = np.argsort(np.abs(years - years[:, None]), kind="stable")[:, : WINDOW + 1]  # the year itself is first

    def shortfalls(rows: Array) -> Array:
        trend = _trends(years[rows], table[rows])
        trend = np.where((trend > 0) & ~np.isnan(table[rows]), trend, np.nan)
        whole = np.nansum(area[rows] * table[rows] * (trend > 0), axis=1) / np.nansum(area[rows] * trend, axis=1)
        found = np.round(1 - np.column_stack([whole, table[rows] / trend]), 12)
        paired = ~np.isnan(found + payment[rows, None])
        return np.where(paired & (paired.sum(axis=0) >= FEWEST_YEARS), found, np.nan)

    each = np.array([shortfalls(rows) for rows in nearest]).transpose(2, 0, 1)  # by group, year and neighbour
    if (scored := np.count_nonzero(~np.isnan(each[0, :, 0]))) < FEWEST_YEARS:
        raise InputError(
            f"Basis risk needs {FEWEST_YEARS} years with both a yield and a complete season, and {scored} can be "
            f"scored. The yields run from {years[0]} to {years[-1]}, and the seasons from {payments.index[0]} to "
            f"{payments.index[-1]}. Give more years, or remove the yields."
        )
    groups = [None, *names.tolist()] if len(names) > 1 else [None]
    return {
        group: HeldOut(years, payment, own[:, 0], nearest[:, 1:], np.maximum(own[:, 1:], 0))
        for group, own in zip(groups, each, strict=False)
    }


def share_of(events: Array, band: float) -> tuple[float, float, float]:
    """The share of events that are true, and its Jeffreys interval."""
    if not len(events):
        return np.nan, np.nan, np.nan
    hits, misses = events.sum(), (~events).sum()
    lower, upper = special.betaincinv(hits + 0.5, misses + 0.5, [(1 - band) / 2, (1 + band) / 2])
    return events.mean(), lower if hits else 0.0, upper if misses else 1.0
