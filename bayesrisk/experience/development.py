"""Open claims at their likely final amounts. The pattern is the user's: nothing is reserved here."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk.errors import InputError, listing
from bayesrisk.experience import checks
from bayesrisk.laws.batch import Array

_BUDGET = 2_000_000  # claims times slices
_LARGEST_FACTOR = 100
_QUARTER = 3  # months
_STEEPEST = 4.0  # the Pareto exponent of the claims that are not yet listed
_UNLISTED_SIZES = 400
_DEPTH = 5.0  # standard deviations of growth, from below which no claim reaches the list


def checked_pattern(given: Any) -> dict[float, float]:
    """The factor to ultimate at each age, from a mapping or from a development that chainladder has fitted."""
    # chainladder is no dependency, so its estimators and triangles are known by their attributes.
    if getattr(given, "cdf_", None) is not None:
        given = _from_chainladder(given.cdf_)
    elif getattr(given, "is_cumulative", None) is not None:
        given = _from_chainladder(given)
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise InputError("development maps each age to its factor to ultimate, as in {1: 1.6, 2: 1.3}.")
    ages = checks.amounts(list(dict(given)), "An age in development").tolist()
    factors = checks.numbers(list(dict(given).values()), "development").tolist()
    pattern = {int(age) if age.is_integer() else age: factor for age, factor in sorted(zip(ages, factors, strict=True))}
    if len(pattern) < len(ages) or not (_in_years(pattern) or _in_months(pattern)):
        raise InputError(
            "development needs every age from 1, the end of the year of the loss, to its last; or ages in months, "
            f"such as 12, 24, 36 or 3, 15, 27. Got {listing(pattern)}."
        )
    wrong = [age for age, factor in pattern.items() if not 0 < factor <= _LARGEST_FACTOR]
    if wrong:
        raise InputError(f"development at age {listing(wrong)} must be above 0 and at most {_LARGEST_FACTOR}.")
    return pattern


def _in_years(pattern: Mapping[float, float]) -> bool:
    return list(pattern) == list(range(1, len(pattern) + 1))


def _in_months(pattern: Mapping[float, float]) -> bool:
    """Whole ages that lie quarters apart, and reach a year, cannot be years."""
    ages = np.array(list(pattern), dtype=float)
    steps = np.diff(ages[ages % 1 == 0])
    return bool(ages[0] > 0 and ages[-1] >= 12 and not (steps % 3).any())


def _months(pattern: Mapping[float, float]) -> Array:
    return np.array(list(pattern), dtype=float) * (12 if _in_years(pattern) else 1)


def refuse_younger(pattern: Mapping[float, float], months: Array) -> None:
    """A pattern that leaves out the first year says nothing of it, since claims grow fastest then."""
    first = _months(pattern)[0]
    young = months < first - _QUARTER
    if first > 12 and young.any():
        raise InputError(
            f"development starts at {first:g} months, and {young.sum():,} open claims are younger, from "
            f"{months.min():.3g} months. Add a factor for that age, or leave their years out with period."
        )


def factors_at(pattern: Mapping[float, float], months: Array) -> Array:
    """The factor at these ages, whose log is a straight line between those of the pattern.

    It reaches 1 a year after the last age. Before the first age, the first line runs on.
    """
    ages = _months(pattern)
    ages = np.r_[ages, ages[-1] + 12, ages[-1] + 24]
    factors = np.r_[list(pattern.values()), 1.0, 1.0]
    before = np.clip(np.searchsorted(ages, months, side="right") - 1, 0, len(ages) - 2)
    passed = (months - ages[before]) / np.diff(ages)[before]
    return factors[before] * (factors[before + 1] / factors[before]) ** passed


def _from_chainladder(factors: Any) -> dict[int, float]:
    is_to_ultimate = factors.is_pattern and factors.is_cumulative
    if not is_to_ultimate or factors.development_grain != "Y" or factors.shape[:2] != (1, 1):
        raise InputError(
            "development takes one yearly pattern that chainladder has fitted, such as "
            'Development().fit(triangle.grain("OYDY")). Select one index and one column first.'
        )
    values = np.asarray(factors.set_backend("numpy").values)[0, 0, -1].tolist()
    months = [int(str(label).partition("-")[0]) for label in factors.development]  # as in "15-Ult"
    if months == list(range(12, 12 * len(months) + 1, 12)):
        return dict(enumerate(values, 1))
    return dict(zip(months, values, strict=True))


def _scatter(claims: int, spread: float) -> Array:
    """The means of equally likely slices of a lognormal factor whose own mean is one.

    Of n slices, the i-th has the mean n (Phi(z_i - spread) - Phi(z_(i-1) - spread)), where z_i = Phi^-1(i / n).
    """
    slices = int(np.clip(_BUDGET // claims, 8, 512))
    return slices * np.diff(special.ndtr(special.ndtri(np.linspace(0, 1, slices + 1)) - spread))


def spread_out(expected: Array, spread: float) -> Array:
    """Final amounts, when each is lognormal about its `expected` one, with `spread` as the SD of its log.

    All the amounts that these n claims might reach are pooled and cut into n equally likely slices. Each claim takes
    the mean of the slice of its own rank. So the total is that of the average factors, the scatter is that of the
    lognormal ones, and no random number is drawn.
    """
    if not spread or not len(expected):
        return expected
    factors = _scatter(len(expected), spread)
    pooled = np.sort(np.outer(expected, factors), axis=None)
    final = np.empty(len(expected))
    final[np.argsort(expected, kind="stable")] = pooled.reshape(-1, len(factors)).mean(axis=1)
    return final


def steepness(losses: Array, points: Array) -> float:
    """The Pareto exponent just above the truncation points: half the losses pass 2^(1 / exponent) times theirs.

    So exponent = log 2 / median(log(loss / point)), up to `_STEEPEST`.
    """
    hiding = points > 0
    typical = np.median(np.log(np.maximum(losses[hiding] / points[hiding], 1)))
    return float(np.log(2) / max(typical, np.log(2) / _STEEPEST))


def spread_out_above(expected: Array, points: Array, spread: float, exponent: float) -> tuple[Array, Array]:
    """`spread_out`, for claims that were listed only if their `expected` amounts passed their `points`.

    Smaller claims will overtake some of these. They are supposed to follow a Pareto law with this exponent, and are
    spread out too. Each listed claim takes its rank among them all, and so does its point. So the final amounts are
    those of a complete list that is truncated at the points returned.
    """
    if not spread:
        return expected, points
    hiding = np.sort(points[points > 0])
    edges = np.geomspace(hiding[0] * np.exp(-_DEPTH * spread), hiding[-1], _UNLISTED_SIZES + 1)
    # A claim that is listed above t stands for (t / x)^exponent - 1 others between x and t.
    higher = np.searchsorted(hiding, edges, side="right")
    powers = np.r_[np.cumsum((hiding[::-1] / hiding[-1]) ** exponent)[::-1], 0.0]
    unlisted = powers[higher] * (hiding[-1] / edges) ** exponent - (len(hiding) - higher)
    amounts = np.r_[expected, np.sqrt(edges[1:] * edges[:-1])]
    counts = np.r_[np.ones(len(expected)), np.maximum(-np.diff(unlisted), 0)]

    # Ranks are counted from the top, where there are few claims and so many digits.
    order = np.argsort(amounts, kind="stable")[::-1]
    ranks = np.r_[0.0, counts[order].cumsum()]
    factors = _scatter(len(amounts), spread)
    reached = np.outer(amounts, factors).ravel()
    falling = np.argsort(reached)[::-1]
    reached = reached[falling]
    chances = counts[falling // len(factors)] / len(factors)
    reached_ranks = np.r_[0.0, chances.cumsum()]
    money = np.r_[0.0, (chances * reached).cumsum()]
    final = np.empty(len(amounts))
    final[order] = np.diff(np.interp(ranks, reached_ranks, money))
    rank_of_points = ranks[np.searchsorted(-amounts[order], -points, side="right")]
    final_points = np.interp(rank_of_points, reached_ranks[1:], reached)
    return final[: len(expected)], np.where(points > 0, final_points, 0.0)
