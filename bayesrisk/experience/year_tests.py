"""Checks of a book's yearly residuals, each against many histories drawn from the model's own law of them."""

import numpy as np

from bayesrisk.errors import roughly
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import UNLIKELY, Check

HISTORIES = 2000
_FEWEST_YEARS = 8
_RECENT_YEARS = 10


def simulated_p_value(statistic: float | Array, simulated: Array) -> float:
    """(1 + the simulated statistics that are at least as large) / (1 + their number), which is never zero."""
    return float((1 + np.sum(simulated >= statistic)) / (1 + len(simulated)))


def _root_mean_square(rows: Array) -> Array:
    return np.sqrt(np.mean(rows**2, axis=-1))


def _skewness(rows: Array) -> Array:
    gaps = rows - rows.mean(axis=-1, keepdims=True)
    return np.mean(gaps**3, axis=-1) / np.maximum(np.mean(gaps**2, axis=-1), 1e-100) ** 1.5


def book_spread(scores: Array, simulated: Array, advice: str) -> Check:
    """Fails if the root mean square of the scores is too large, over all the years or over the latest third.

    `scores` are the years' residuals in the model's SDs, and each row of `simulated` is such a history.
    """
    years = len(scores)
    latest = max(years // 3, _FEWEST_YEARS)
    spans = [years, latest] if latest < years else [years]
    ratios = {span: float(_root_mean_square(scores[-span:])) for span in spans}
    p_values = {span: simulated_p_value(ratios[span], _root_mean_square(simulated[:, -span:])) for span in spans}
    span = min(spans, key=lambda span: p_values[span])
    p_value = min(len(spans) * p_values[span], 1)
    if p_value > UNLIKELY or ratios[span] < 1.3:
        return Check("book_spread", "The book's past years vary as the model's do.", p_value)
    which = "past" if span == years else f"last {span}"
    seen = f"The book's {which} years vary {roughly(ratios[span], 2)} times as widely as the model's"
    return Check.failure("book_spread", f"{seen}, so its layers and VaR are too low. {advice}", p_value)


def skewed_residuals(scores: Array, simulated: Array, advice: str) -> Check:
    """Fails if the worst years, which have the largest scores, stand further out than the model allows."""
    if len(scores) < _FEWEST_YEARS:
        return Check("skewed_residuals", "Too few years to tell.")
    skewness = _skewness(scores)
    p_value = simulated_p_value(skewness, _skewness(simulated))
    if p_value > UNLIKELY or skewness < 0.5:
        return Check("skewed_residuals", "Bad years are no deeper than the model allows.", p_value)
    message = (
        f"Bad years are deeper than the model allows: the worst lies {scores.max():.1f} SDs out, and the best "
        f"{-scores.min():.1f}. Layers are too cheap. {advice}"
    )
    return Check.failure("skewed_residuals", message, p_value)


def recent_residuals(scores: Array, simulated: Array, advice: str) -> Check:
    """Fails if the latest years lie on one side of the model. A positive score is a bad year."""
    span = min(len(scores) // 3, _RECENT_YEARS)
    if span < 3:
        return Check("recent_residuals", "Too few years to tell.")

    def offset(rows: Array) -> Array:  # in the history's own SDs, so that a wrong spread is not reported twice
        return np.abs(rows[..., -span:].mean(axis=-1)) / np.maximum(_root_mean_square(rows), 1e-100)

    p_value = simulated_p_value(offset(scores), offset(simulated))
    if p_value > UNLIKELY:
        return Check("recent_residuals", "Recent years lie on both sides of the model.", p_value)
    gap = float(scores[-span:].mean())
    message = (
        f"The last {span} years were {'worse' if gap > 0 else 'better'} than the model by {abs(gap):.1f} SDs on "
        f"average, so next year's level is likely wrong. {advice}"
    )
    return Check.failure("recent_residuals", message, p_value)
