"""Checks of yearly residuals, each against many histories drawn from the model's own law of them."""

import numpy as np

from bayesrisk.errors import roughly
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import UNLIKELY, Check

HISTORIES = 2000
MOST_YEARS = 500  # the latest, of a longer series, that are tested
_FEWEST_YEARS = 8
_RECENT_YEARS = 10
_MATTERS = 1.3  # the least ratio of two spreads at which a check fails


def simulated_p_value(statistic: float | Array, simulated: Array) -> float:
    """(1 + the simulated statistics that are at least as large) / (1 + their number), which is never zero."""
    return float((1 + np.sum(simulated >= statistic)) / (1 + len(simulated)))


def _root_mean_square(rows: Array) -> Array:
    return np.sqrt(np.mean(rows**2, axis=-1))


def standard_histories(years: int) -> Array:
    """Histories of independent normal scores, each about its own mean and in its own SDs, as fitted residuals are."""
    rows = np.random.default_rng(0).standard_normal((HISTORIES, years))
    return (rows - rows.mean(axis=-1, keepdims=True)) / rows.std(axis=-1, keepdims=True)


def _skewness(rows: Array) -> Array:
    gaps = rows - rows.mean(axis=-1, keepdims=True)
    return np.mean(gaps**3, axis=-1) / np.maximum(np.mean(gaps**2, axis=-1), 1e-100) ** 1.5


def _spread(scores: Array, simulated: Array, spans: list[int], advice: str, code: str, owner: str, tests: int) -> Check:
    ratios = {span: float(_root_mean_square(scores[-span:])) for span in spans}
    p_values = {span: simulated_p_value(ratios[span], _root_mean_square(simulated[:, -span:])) for span in spans}
    span = min(spans, key=lambda span: (p_values[span], -ratios[span]))  # both may be beyond every simulation
    p_value = min(tests * len(spans) * p_values[span], 1)
    if p_value > UNLIKELY or ratios[span] < _MATTERS:
        return Check(code, f"{owner} past years vary as the model's do.", p_value)
    which = "past" if span == len(scores) else f"last {span}"
    seen = f"{owner} {which} years vary {roughly(ratios[span], 2)} times as widely as the model's"
    return Check.failure(code, f"{seen}, so its layers and VaR are too low. {advice}", p_value)


def _latest(scores: Array) -> int:
    return min(max(len(scores) // 3, _FEWEST_YEARS), len(scores))


def spread(scores: Array, simulated: Array, advice: str, *, code: str, owner: str, tests: int = 1) -> Check:
    """Fails if the root mean square of the scores is too large, over all the years or over the latest third.

    `scores` are the years' residuals in the model's SDs, and each row of `simulated` is such a history. `owner` starts
    a sentence, as "The book's" does. The p-value allows for this being one of so many `tests`.
    """
    return _spread(scores, simulated, sorted({len(scores), _latest(scores)}), advice, code, owner, tests)


def recent_spread(scores: Array, advice: str, *, code: str, owner: str) -> Check:
    """`spread` over the latest third alone, for normal scores whose spread over all the years is one by their fit."""
    if len(scores) <= _FEWEST_YEARS:
        return Check(code, "Too few years to tell.")
    return _spread(scores, standard_histories(len(scores)), [_latest(scores)], advice, code, owner, 1)


def book_spread(scores: Array, simulated: Array, advice: str) -> Check:
    """`spread`, for a book of groups."""
    return spread(scores, simulated, advice, code="book_spread", owner="The book's")


def excess_spread(figures: Array, simulated: Array, advice: str) -> Check:
    """Fails if the years' figures vary far less than those of the `simulated` histories, which are its rows."""
    seen = figures.std()
    spreads = simulated.std(axis=-1)
    p_value = simulated_p_value(-seen, -spreads)
    ratio = float(np.median(spreads) / seen)
    if p_value > UNLIKELY or ratio < _MATTERS:
        return Check("excess_spread", "The model's years vary no more than the past ones.", p_value)
    message = (
        f"The model's years vary {roughly(ratio, 2)} times as widely as the past ones, so high layers are too dear."
    )
    return Check.failure("excess_spread", f"{message} {advice}", p_value)


def steadier_averages(scores: Array, events: Array, advice: str) -> Check:
    """Fails if the scores of average losses vary less in the years with more `events`."""
    is_busy = events > events.mean()
    if min(is_busy.sum(), (~is_busy).sum()) < _FEWEST_YEARS / 2:
        return Check("averaged_losses", "Too few years to tell.")

    def ratio(rows: Array) -> Array:
        return rows[..., ~is_busy].std(axis=-1) / np.maximum(rows[..., is_busy].std(axis=-1), 1e-100)

    p_value = simulated_p_value(ratio(scores), ratio(standard_histories(len(scores))))
    if p_value > UNLIKELY or ratio(scores) < _MATTERS:
        return Check("averaged_losses", "The average loss varies alike in quiet and busy years.", p_value)
    seen = f"The average loss varies {roughly(float(ratio(scores)), 2)} times as widely in quiet years as in busy ones"
    return Check.failure("averaged_losses", f"{seen}, so high layers are too dear. {advice}", p_value)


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
