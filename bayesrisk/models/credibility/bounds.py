"""The lowest and the highest that a skewed ratio can be, where the user has not said."""

import re
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from bayesrisk.errors import InputError, amount
from bayesrisk.experience.headings import says
from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.panel import Panel, quotient

_LIABILITY = re.compile(r"liabilit(y|ies)|sums? insured|insured (sum|value|amount)|\b(tiv|tsi|loss cost)\b")
_PREMIUM = re.compile(r"premi|pr[äa]e?mie|\b(primes?|primas?|[gn]n?[we]pi?|gnpi|epi|loss ratio)\b")
_LOWEST_LOSS_RATIO = 0.5  # a book of loss ratios that never pass 1 averages more than this
_MISSED = 5  # ratios above 1; where so many are due, chance gives none less than once in a hundred


def _number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or np.isnan(float(value)):
        raise InputError(f"{name} must be a number in the unit of the ratios; got {value!r}.")
    return float(value)


def settled_minimum(given: Any, ratios: Array) -> float:
    """Zero; or twice the lowest ratio if that is negative, so that next period's may be lower than any yet."""
    lowest = min(float(ratios.min()), 0.0)
    if given is None:
        return 2 * lowest
    if not -np.inf < _number(given, "minimum_ratio") <= lowest:
        raise InputError(f"minimum_ratio must be finite and at most {amount(lowest)}. Lower it, or remove it.")
    return float(given)


def settled_maximum(given: Any, panel: Panel, ratios: Array, headings: list[object], is_named: bool) -> float:
    """1 if the ratios are shares of a liability, and otherwise infinity.

    The `headings` may say which they are. Otherwise the record must show it, unless loss costs are named and the
    ratios are as low as those are. A cap that is wrong would price a layer above it at nothing.
    """
    if given is not None:
        if not _number(given, "maximum_ratio") > 0:
            raise InputError("maximum_ratio must be above zero. For no maximum, set it to inf.")
        return float(given)
    words = [heading for heading in headings if isinstance(heading, str)]
    if ratios.min() < 0 or ratios.max() > 1 or any(says(_PREMIUM, heading) for heading in words):
        return np.inf
    is_said = any(says(_LIABILITY, heading) for heading in words) or (is_named and ratios.mean() < _LOWEST_LOSS_RATIO)
    return 1.0 if is_said or _due_above_one(panel, ratios) > _MISSED else np.inf


def _due_above_one(panel: Panel, ratios: Array) -> float:
    """How many ratios would be above 1, if their square roots were normal about each group's mean."""
    roots = np.sqrt(ratios)
    means = quotient(panel.by_group(roots), panel.counts)[panel.group]
    return float(special.ndtr((means - 1) / (roots - means).std()).sum())
