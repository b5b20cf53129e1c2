"""What is known of a risk before its losses are: its premium rate, and its rating factors."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrisk.errors import InputError, listing
from bayesrisk.experience import checks
from bayesrisk.experience.design import dependent_columns
from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.labels import labels, numbered

MAX_EFFECTS = 200
MAX_DESIGN_VALUES = 50_000_000


class Design(NamedTuple):
    """Rating factors as columns with mean zero. A number is in its own SDs, and a class is set against the first."""

    past: Array  # (row, effect)
    ahead: Array  # (group, effect), for the period priced
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()  # in words, where an effect's name does not say


def checked_covariates(given: Any, count: int) -> dict[str, Array]:
    """Each rating factor as numbers, or as the names of classes."""
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.DataFrame | pd.Series):
        raise InputError('covariates maps names to one value for each row, as in {"irrigated": [...]}.')
    covariates = {}
    for name, column in given.items():
        what = f"The covariate {name}"
        typed = isinstance(column, np.ndarray | pd.Series | pd.Index | pd.api.extensions.ExtensionArray)
        holds = pd.api.types.infer_dtype(column if typed else np.asarray(column, dtype=object))
        if holds == "boolean":
            column = pd.Series(column).astype(float)
        classes = holds in ("string", "categorical")
        covariates[str(name)] = labels(column, what, count) if classes else checks.numbers(column, what, count)
    return covariates


def last_rows(group: Array, count: int) -> Array:
    """Each group's last row, or -1 if it has none."""
    last = np.full(count, -1)
    np.maximum.at(last, group, np.arange(len(group)))
    return last


def rows_ahead(group: Array, count: int, exposure: Array, in_time: Array | None) -> sparse.csr_array:
    """Each row's weight in describing its group next period, by (group, row).

    That is all on the latest row `in_time`, which may have no exposure yet. Without times it follows the exposure.
    """
    rows = np.arange(len(group))
    if in_time is None:
        weights = np.where(np.bincount(group, exposure)[group] > 0, exposure, 1.0)
    else:
        # Rows that come too late go to a spare group, which is then dropped.
        latest = last_rows(np.where(in_time, group, count), count + 1)[:count]
        weights = np.isin(rows, latest).astype(float)
    kept = weights > 0
    shares = weights[kept] / np.bincount(group, weights)[group[kept]]
    return sparse.csr_array((shares, (group[kept], rows[kept])), (count, len(group)))


def design_of(covariates: Mapping[str, Array], rows: Array, ahead: sparse.csr_array) -> Design:
    """The design of the `rows` with exposure, and of next period. A group without rows is average."""
    columns = dict[str, Array]()
    units = []
    for name, values in covariates.items():
        distinct = np.unique(values[rows])
        if len(distinct) == 1:
            raise InputError(f"The covariate {name} is the same in every row with exposure. Leave it out.")
        if values.dtype.kind == "U":
            unseen = np.setdiff1d(values[ahead.indices], distinct)
            if len(unseen):
                raise InputError(f"No row with exposure has {name} {listing(unseen)}. Use a class with experience.")
            _refuse_too_many(len(columns) + len(distinct) - 1, len(values))
            first, *others = numbered(distinct)[0]
            columns |= {f"{name}: {other}": values == other for other in others}
            units.append(f"{name} against {first}")
        elif distinct.tolist() == [0, 1]:
            columns[name] = values
        else:
            sd = values[rows].std()
            columns[name] = values / sd
            units.append(f"{name} for a rise of {sd:.4g} (one SD)")
    _refuse_too_many(len(columns), len(rows))
    table = np.array(list(columns.values()), dtype=float).reshape(len(columns), len(rows)).T
    table -= table[rows].mean(axis=0)
    repeated = dependent_columns(table[rows]) if columns else np.zeros(0, dtype=bool)
    if repeated.any():
        names = listing(np.array(list(columns))[repeated])
        raise InputError(
            f"{names} follows from the covariates before it, so it has no effect of its own. Leave one out."
        )
    return Design(table[rows], ahead @ table, tuple(columns), tuple(units))


def _refuse_too_many(effects: int, rows: int) -> None:
    if effects > MAX_EFFECTS or effects * rows > MAX_DESIGN_VALUES:
        raise InputError(
            f"The covariates make {effects:,} effects on {rows:,} rows; the limits are {MAX_EFFECTS} effects, and "
            f"{MAX_DESIGN_VALUES:,} for effects times rows. Merge classes, or make them the groups' parent."
        )


def relative_rates(
    rates: Array, time: Array, latest: Array, in_book: Array, given: Mapping[int, float]
) -> tuple[Array, Array]:
    """Each row's rate over its period's plain average, and each group's in the period priced.

    `latest` is each group's last row, or -1. `given` holds next period's rates by group. The other groups keep their
    latest rate, and one that has none is average. Groups that join or leave then do not move the others' factors.
    """
    period = np.unique(time, return_inverse=True)[1]
    averages = np.bincount(period, rates) / np.bincount(period)
    relative = rates / averages[period]
    ahead = np.where(latest >= 0, relative[latest], 1.0)
    if given:
        known = ahead * averages[-1]
        named = np.isin(np.arange(len(ahead)), list(given))
        known[list(given)] = list(given.values())
        staying = (named | in_book) & (latest >= 0)
        average = known[staying].sum() / ahead[staying].sum() if staying.any() else averages[-1]
        ahead[named | staying] = known[named | staying] / average
    return relative, ahead


def mix_effect(relative: Array, group: Array, period: Array) -> float:
    """How far groups that joined or left have moved the relative rates of the others, as a ratio of at least 1."""
    pairs = np.flatnonzero((np.diff(group) == 0) & (np.diff(period) == 1))  # rows are in order of group and time
    before, after = (np.bincount(period[pairs], relative[rows]) for rows in (pairs, pairs + 1))
    return float(np.exp(np.ptp(np.cumsum(np.log(np.r_[1, after[before > 0] / before[before > 0]])))))
