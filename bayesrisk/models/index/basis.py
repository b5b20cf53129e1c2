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
_RESAMPLES = 1000
_MOST_YEARS = 500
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
    columns = {name: column_of(frame, name, required=False) for name in _COLUMNS}
    if columns["time"] is None or columns["yield"] is None:
        missing = "yield" if columns["yield"] is None else "year"
        require_choice("column of yields", missing, list(map(str, frame.columns)))
    checked = {"time": checks.years_of(columns["time"]), "yield": checks.amounts(columns["yield"], "The yield")}
    if columns["group"] is not None:
        checked["group"] = checks.identifiers(columns["group"], "group", len(frame))
        checks.refuse(checked["group"] == "", frame, "The yield's group is missing", "Fill in or remove those rows.")
    if columns["area"] is not None:
        checked["area"] = checks.amounts(columns["area"], "The area")
    repeated = pd.DataFrame({name: checked[name] for name in ("time", "group") if name in checked}).duplicated()
    remedy = "Give one yield a year for each region, and name the regions' column with group."
    checks.refuse(repeated.to_numpy(), frame, "The same year has a second yield", remedy)
    return checked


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

        The hedge is the limit bought, as a share of the trend yield's value. It is Cov(loss, payment) / Var(payment)
        over the other years, which minimises their variance. It is at most 1: one tiny payment in a bad year would
        otherwise call for a vast cover.
        """
        losses = np.full((len(self.years),) * 2, np.nan)
        np.put_along_axis(losses, self.others, self.their_losses, axis=1)
        known = ~np.isnan(losses + self.payment)
        weights = counts @ known.T

        def mean(values: Array) -> Array:
            return counts @ np.where(known, values, 0).T / weights

        premium = mean(self.payment)
        variance = mean(self.payment**2) - premium**2
        covariance = mean(losses * self.payment) - premium * mean(losses)
        hedge = np.clip(covariance / np.where(variance < 1e-12, np.inf, variance), 0, 1)
        return hedge, self.loss - hedge * (self.payment - premium)

    @ignore_float_errors
    def variance_removed(self, band: float) -> tuple[float, float, float]:
        """1 - Var(net loss) / Var(loss), and its band when years are resampled and the hedges chosen again."""
        count = len(self.years)
        scored = ~np.isnan(self.shortfall)
        if scored.sum() < FEWEST_YEARS or not np.ptp(self.loss[scored]):
            return np.nan, np.nan, np.nan
        counts = np.vstack([np.ones(count), _resamples(count)])  # the history itself comes first
        weights = counts[:, scored] / counts[:, scored].sum(axis=1, keepdims=True)

        def variance(losses: Array) -> Array:
            mean = np.sum(weights * losses, axis=1, keepdims=True)
            return np.sum(weights * (losses - mean) ** 2, axis=1)

        _, net = self.hedged(counts)
        before = variance(self.loss[scored])
        removed = 1 - variance(net[:, scored]) / np.where(before > 1e-20, before, np.nan)
        estimate = removed[0]
        lower, _, upper = band_of(removed[~np.isnan(removed)], band)
        # Resamples never hold a drought that the record lacks, so their upper end is too low. It is raised to the
        # square of the largest correlation that Fisher's z allows.
        correlation = np.nan_to_num(np.corrcoef(self.loss[scored], self.payment[scored])[0, 1])
        largest = np.tanh(np.arctanh(correlation) + special.ndtri((1 + band) / 2) / np.sqrt(scored.sum() - 3))
        return estimate, min(lower, estimate), max(upper, estimate, max(largest, 0) ** 2)


@lru_cache(maxsize=1)
def _resamples(years: int) -> Array:
    return np.random.default_rng(0).multinomial(years, np.full(years, 1 / years), _RESAMPLES)


def _trends(years: Array, table: Array) -> Array:
    """Each column's least-squares line through all rows but the first, at every row. Too few yields give NaN."""
    known = ~np.isnan(table) & (np.arange(len(years)) > 0)[:, None]
    count = np.where(known.sum(axis=0) >= FEWEST_YEARS - 1, known.sum(axis=0), np.nan)
    time = years[:, None] - years @ known / count
    yields = np.where(known, table, 0)
    return yields.sum(axis=0) / count + time * (time * yields).sum(axis=0) / (known * time**2).sum(axis=0)


@ignore_float_errors
def held_out(yields: Mapping[str, Array], payments: pd.Series) -> dict[str | None, HeldOut]:
    """Measure each year against a trend through the nearest other years: for the whole, and for each region."""
    years, row = np.unique(yields["time"], return_inverse=True)
    names, column = np.unique(yields.get("group", np.zeros(len(row))), return_inverse=True)
    if len(years) > _MOST_YEARS:
        raise InputError(f"The yields cover {len(years):,} years; the limit is {_MOST_YEARS}. Check their years.")
    table, area = np.full((2, len(years), len(names)), np.nan)
    table[row, column] = yields["yield"]
    area[row, column] = yields.get("area", 1.0)
    payment = payments.reindex(years).to_numpy(dtype=float)
    nearest = np.argsort(np.abs(years - years[:, None]), kind="stable")[:, : WINDOW + 1]  # the year itself is first

    def shortfalls(rows: Array) -> Array:
        trend = _trends(years[rows], table[rows])
        trend = np.where((trend > 0) & ~np.isnan(table[rows]), trend, np.nan)
        whole = np.nansum(area[rows] * table[rows] * (trend > 0), axis=1) / np.nansum(area[rows] * trend, axis=1)
        below_trend = np.round(1 - np.column_stack([whole, table[rows] / trend]), 12)
        paired = ~np.isnan(below_trend + payment[rows, None])
        return np.where(paired & (paired.sum(axis=0) >= FEWEST_YEARS), below_trend, np.nan)

    by_group = np.array([shortfalls(rows) for rows in nearest]).transpose(2, 0, 1)  # then by year and neighbour
    scored = np.count_nonzero(~np.isnan(by_group[0, :, 0]))
    if scored < FEWEST_YEARS:
        raise InputError(
            f"Basis risk needs {FEWEST_YEARS} years with both a yield and a complete season, and {scored} can be "
            f"scored. The yields run from {years[0]} to {years[-1]}, and the seasons from {payments.index[0]} to "
            f"{payments.index[-1]}. Give more years, or remove the yields."
        )
    groups = [None, *names.tolist()] if len(names) > 1 else [None]
    return {
        group: HeldOut(years, payment, shortfall[:, 0], nearest[:, 1:], np.maximum(shortfall[:, 1:], 0))
        for group, shortfall in zip(groups, by_group, strict=False)
    }


def share_of(events: Array, band: float) -> tuple[float, float, float]:
    """The share of events that are true, and its Jeffreys interval: that of Beta(hits + 1/2, misses + 1/2)."""
    if not len(events):
        return np.nan, np.nan, np.nan
    hits = events.sum()
    misses = len(events) - hits
    lower, upper = special.betaincinv(hits + 0.5, misses + 0.5, [(1 - band) / 2, (1 + band) / 2])
    return events.mean(), lower if hits else 0.0, upper if misses else 1.0
