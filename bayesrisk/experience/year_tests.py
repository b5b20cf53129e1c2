"""Checks of a book's yearly residuals, each against many histories drawn from the model's own law of them."""

import numpy as np

from bayesrisk.errors import roughly
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import UNLIKELY, Check

HISTORIES = 2000
_FEWEST_YEARS, _RECENT_YEARS = 8, 10


def simulated_p_value(statistic: float | Array, simulated: Array) -> float:
    """(1 + the simulated statistics that are at least as large) / (1 + their number), which is never zero."""
    return float((1 + np.sum(simulated >= statistic)) / (1 + len(simulated)))


def book_spread(scores: Array, simulated: Array, advice: str) -> Check:
    """`scores` are the years' residuals in the model's SDs, and each row of `simulated` is such a history."""
    tests = []
    for span in dict.fromkeys((len(scores), max(len(scores) // 3, min(len(scores), _FEWEST_YEARS)))):

        def size(rows: Array, span: int = span) -> Array:
            return np.sqrt(np.mean(rows[..., -span:] ** 2, axis=-1))

        tests.append((simulated_p_value(size(scores), size(simulated)), float(size(scores)), span))
    p_value, ratio, span = min(tests, key=lambda test: test[0])
    if (p_value := min(len(tests) * p_value, 1)) > UNLIKELY or ratio < 1.3:
        return Check("book_spread", "The book's past years vary as the model's do.", p_value)
    which = "past" if span == len(scores) else f"last {span}"
    seen = f"The book's {which} years vary {roughly(ratio, 2)} times as widely as the model's"
    return Check.failure("book_spread", f"{seen}, so its layers and VaR are too low. {advice}", p_value)


def skewed_residuals(scores: Array, simulated: Array, advice: str) -> Check:
    """Fails if the worst years, which have the largest scores, stand further out than the model allows."""

    def skewness(rows: Array) -> Array:
        gaps = rows - rows.mean(axis=-1, keepdims=True)
        return np.mean(gaps**3, axis=-1) / np.maximum(np.mean(gaps**2, axis=-1), 1e-100) ** 1.5

    if len(scores) < _FEWEST_YEARS:
        return Check("skewed_residuals", "Too few years to tell.")
    if (p_value := simulated_p_value(skewness(scores), skewness(simulated))) > UNLIKELY or skewness(scores) < 0.5:
        return Check("skewed_residuals", "Bad years are no deeper than the model allows.", p_value)
    seen = f"Bad years are deeper than the model allows: the worst lies {scores.max():.1f} SDs out, and the best"
    return Check.failure("skewed_residuals", f"{seen} {-scores.min():.1f}. Layers are too cheap. {advice}", p_value)


def recent_residuals(scores: Array, simulated: Array, advice: str) -> Check:
    """Fails if the latest years lie on one side of the model. A positive score is a bad year."""
    if (span := min(len(scores) // 3, _RECENT_YEARS)) < 3:
        return Check("recent_residuals", "Too few years to tell.")

    def offset(rows: Array) -> Array:  # in the history's own SDs, so that a wrong spread is not reported twice
        return np.abs(rows[..., -span:].mean(axis=-1)) / np.maximum(np.sqrt(np.mean(rows**2, axis=-1)), 1e-100)

    if (p_value := simulated_p_value(offset(scores), offset(simulated))) > UNLIKELY:
        return Check("recent_residuals", "Recent years lie on both sides of the model.", p_value)
    gap = float(scores[-span:].mean())
    seen = (
        f"The last {span} years were {'worse' if gap > 0 else 'better'} than the model by {abs(gap):.1f} SDs on average"
    )
    return Check.failure("recent_residuals", f"{seen}, so next year's level is likely wrong. {advice}", p_value)
