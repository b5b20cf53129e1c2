"""The checks of a severity's assumptions, in words, for event and annual models alike."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesrisk.errors import amount, listing, roughly
from bayesrisk.experience import size_tests
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.remarks import UNLIKELY, Check

_FEWEST = 8  # losses, for any test of their sizes to say something


class Sizes(NamedTuple):
    """The losses that a likelihood scores, with the twin's chance of a larger one for each."""

    recorded: RecordedLosses
    scores: Array
    bounded: bool  # whether the fitted law has an upper end

    @classmethod
    @ignore_float_errors
    def under(cls, law: Law, recorded: RecordedLosses) -> "Sizes":
        """A capped loss, or one of zero, stands for a range of scores, and takes one of them at random."""
        scores = recorded.survival(law)
        spread = np.random.default_rng(0).random(len(recorded))
        scores = np.select(
            [recorded.censored, recorded.losses == 0], [scores * spread, 1 - (1 - scores) * spread], scores
        )
        return cls(recorded, scores, bool(np.any(law.logsf(1e3 * recorded.losses.max()) == -np.inf)))

    def trend(self, years: Array, advice: str, remedy: Mapping[str, Any] | None = None) -> Check:
        """The check size_trend: whether the scores rise or fall with the years."""
        losses = self.recorded.losses
        if len(losses) < _FEWEST or np.ptp(years) < 2:
            return Check("size_trend", "Too few losses or years to tell.")
        p_value, correlation = size_tests.trend_test(self.scores, years)
        if p_value > UNLIKELY or abs(correlation) < 0.03:
            return Check("size_trend", "Loss sizes show no trend beyond the model's.", p_value)
        early, late = (np.median(losses[half]) for half in (years < years.mean(), years >= years.mean()))
        seen = f"Losses {'grow' if correlation > 0 else 'shrink'} over the years, and the model's do not"
        if (late - early) * correlation > 0:  # uneven truncation can move the raw medians the other way
            seen += f": the median is {roughly(early)} in the earlier years and {roughly(late)} in the later"
        return Check.failure("size_trend", f"{seen}. {advice}", p_value, remedy)

    def floor(self, mendable: bool, as_stated: Array | None = None) -> Check:
        """undeclared_truncation. `as_stated` holds the losses in the money of their day, if they were restated."""
        p_value, missing = size_tests.floor_test(self.scores)
        if p_value > UNLIKELY or missing < 0.02:
            return Check("undeclared_truncation", "The smallest losses are as the model expects.", p_value)
        smallest = float((self.recorded.losses if as_stated is None else as_stated).min())
        floor = rounded_down(smallest)
        message = (
            f"The losses stop at {amount(smallest, 4)}, yet the fitted law puts {missing:.0%} of them below that. If "
            f"smaller ones were not reported, set truncation = {floor:.12g} (--truncation). Otherwise, "
            "change the severity."
        )
        declared = np.ptp(self.recorded.truncation) > 0
        return Check.failure(
            "undeclared_truncation", message, p_value, {"truncation": floor} if mendable and not declared else None
        )

    def heaps(self, losses: Array, censored: Array | None, as_stated: Array | None = None) -> Check:
        """`heap_check` of these losses."""
        paid = self.recorded.losses if as_stated is None else as_stated
        return heap_check(paid[~self.recorded.censored], losses, censored)

    def fit(self) -> Check:
        """The check severity_fit, as yet without advice."""
        fine = "The fitted law matches the losses, the largest included."
        if len(self.scores) < _FEWEST:
            return Check("severity_fit", "Too few losses to tell.")
        p_value, ratio = size_tests.fit_test(self.scores, self.bounded)
        if p_value > UNLIKELY or 0.85 < ratio < 1.15:
            return Check("severity_fit", fine, p_value)
        rank = max(len(self.scores) // 100, 1)
        place = np.argsort(self.scores)[rank - 1]
        expected = len(self.scores) * self.scores[place]
        rank = int(np.sum(self.recorded.losses >= self.recorded.losses[place]))
        seen = (
            f"The fitted law misses the losses. It expects {roughly(expected, 2)} of "
            f"{roughly(self.recorded.losses[place])} or more, where there {'is 1' if rank == 1 else f'are {rank:,}'}"
        )
        if 0.3 < expected / rank < 3:
            seen = f"The fitted law misses the losses: some sizes come {roughly(ratio, 2)} times as often as it expects"
        return Check.failure("severity_fit", f"{seen}.", p_value)


def heap_check(paid: Array, losses: Array, censored: Array | None, limit_is_a_key: bool = False) -> Check:
    """pile_up, among the amounts `paid` in full.

    `losses` and `censored` are the model's own; without the second, it takes no capped losses.
    """
    amounts, counts, p_values = size_tests.heaps(paid)
    heaped = p_values < UNLIKELY
    if not heaped.any():
        return Check("pile_up", "Losses do not heap at a limit.", float(p_values.min(initial=1)))
    seen = (
        f"{counts[heaped].sum():,} losses are exactly {' or '.join(map(amount, amounts[heaped][-4:]))}, which "
        "looks like a policy limit. Taken as full amounts, they cut the tail short."
    )
    if censored is None:
        return Check.failure("pile_up", f"{seen} Use another severity, with censored.", p_values.min())
    advice = "Mark them in a column, and name it with censored (--censored)."
    if limit_is_a_key and amounts[heaped].tolist() == [paid.max()]:
        advice = f"If every policy has that limit, set limit = {paid.max():.12g} (--limit); if not, name their column."
    remedy = {"censored": censored | np.isin(losses, amounts[heaped])}
    return Check.failure("pile_up", f"{seen} {advice}", p_values.min(), remedy)


def rounded_down(value: float, digits: int = 3) -> float:
    """A positive amount to a few significant digits, and never above it."""
    unit = 10 ** (np.floor(np.log10(value)) - digits + 1)
    return min(float(f"{np.floor(value / unit + 1e-9) * unit:.{digits}g}"), value)


def advised(fit: Check, causes: list[Check], advice: str, remedy: Mapping[str, Any] | None) -> Check:
    """A failed severity_fit with its advice. A fault in how the losses were recorded is to be mended first."""
    failed = [check.code for check in causes if not check.passed]
    if failed:
        advice, remedy = f"Mend {listing(failed)} first.", None
    return fit if fit.passed else Check.failure(fit.code, f"{fit.message} {advice}", fit.p_value, remedy)
