"""The book's own periods beside the twin: the checks of its assumptions, and the history for burning cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesrisk.errors import roughly
from bayesrisk.experience import year_tests
from bayesrisk.experience.years import past_figures
from bayesrisk.inference.contract import Values
from bayesrisk.inference.time_effects import PERSISTENCE
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.forecast import PastLosses
from bayesrisk.models.credibility.likelihood import Likelihood, is_classical
from bayesrisk.models.credibility.loss_cost import LossCosts
from bayesrisk.models.credibility.normal import NormalRatios
from bayesrisk.models.credibility.panel import quotient
from bayesrisk.remarks import UNLIKELY, Check

type Advice = tuple[str, dict[str, Any] | None]  # in words, and as settings

_MATERIAL = 1.2  # times the Poisson variance
_MOST_LASTING = 0.95  # the groups' own noise is in the book too
_FEWEST_PERIODS = 4  # before the last, to judge it by
_SHOCK: Advice = "Set shock = true, so that the groups share each period's luck.", {"shock": True}
_DISPERSED: Advice = 'Set likelihood = "negative_binomial".', {"likelihood": "negative_binomial"}
_TREND: Advice = "Set trend = true, or restate any amounts for inflation.", {"trend": True}
_LATER: Advice = "Fit only the later periods, with period.", None


def overdispersion(form: Likelihood, others: Sequence[Check] = ()) -> Check:
    """Pearson's statistic of each group's counts about its own mean, against its exact moments given the totals.

    For a group with N claims in k periods that have shares p of its weight, the statistic has mean k - 1 and variance
    2 (k - 1) + (sum 1 / p - k^2 - 2 k + 2) / N. The sum over groups is taken as gamma with those moments.
    """
    panel = form.adjusted
    totals = panel.means * panel.weights
    periods = panel.counts
    coefficients = 2 if form.trend else 1
    used = (totals > 1.5) & (periods > coefficients)
    if not used.any():
        return Check("overdispersion", "Too few periods with claims to tell.")
    terms = quotient(panel.weight * panel.own_squares(form.trend), panel.means[panel.group])
    freedom = (periods - coefficients)[used].sum() * panel.freedom_share
    # Haldane's variance, which small expected counts raise.
    small = quotient(panel.weights * panel.by_group(1 / panel.weight) - periods**2 - 2 * periods + 2, totals)
    variance = max(2 * freedom + small[used].sum(), freedom)
    ratio = panel.by_group(terms)[used].sum() / freedom
    shape = freedom**2 / variance
    p_value = float(special.gammaincc(shape, shape * ratio))
    if p_value > UNLIKELY or ratio < _MATERIAL:
        return Check("overdispersion", "Each group's counts vary as Poisson counts do.", p_value)
    seen = f"A group's counts vary {roughly(ratio, 2)} times as much as Poisson counts, so Z is too high"
    seen += f" and the bands too narrow. {_DISPERSED[0]}"
    causes = [check.code for check in others if check.remedy in (_SHOCK[1], _TREND[1])]
    if causes:
        seen += f" But first mend {causes[0]}, which can be the cause."
    return Check.failure("overdispersion", seen, p_value, _DISPERSED[1])


@dataclass(frozen=True, eq=False)
class PastBook:
    """The whole book in each past period. `means` holds the twin's for each row, before its a priori factor."""

    form: Likelihood
    twin: Values
    means: Array

    @cached_property
    def ratios(self) -> Array:
        """The book's, by period."""
        return self.form.ratios @ self.form.panel.past_shares

    @cached_property
    def law(self) -> Law:
        """The twin's law of those ratios."""
        return self.form.past_books(self.twin, self.means)

    @property
    def _lasting_share(self) -> float:
        """The share of the book's variance that is drift."""
        form = self.form
        if is_classical(self.twin):  # the loss-cost model drifts and its classical twin does not
            return 0.5 if isinstance(form, LossCosts) else 0.0
        if not (form.drift and form.shock):
            return 0.0
        return 1 - (form.years.spreads(self.twin).shock_sd.item() / form.common_sd(self.twin)) ** 2

    def _histories(self) -> Array:
        rng = np.random.default_rng(0)
        size = (year_tests.HISTORIES,)
        lasting = min(self._lasting_share, _MOST_LASTING)
        if not lasting:
            return self.law.sample(rng, size)
        gaps = np.abs(np.subtract.outer(self.form.panel.periods, self.form.panel.periods))
        root = np.linalg.cholesky(lasting * PERSISTENCE**gaps + (1 - lasting) * (gaps == 0))
        return self.law.isf(special.ndtr(rng.standard_normal((*size, len(gaps))) @ root.T))

    @property
    def _level_advice(self) -> Advice:
        form = self.form
        if form.drift and not form.shock:
            return _SHOCK
        return _LATER if form.trend or form.drift or form.panel.n_parents or isinstance(form, LossCosts) else _TREND

    @property
    def _loss_cost_advice(self) -> Advice:
        """That model drifts, and refuses a trend. Without the shock it would not mend the book."""
        named = ["trend"] * self.form.trend + ["shock"] * (not self.form.shock)
        without = f", without {' or '.join(named)}" if named else ""
        return f'Set likelihood = "loss_cost"{without}.', {"likelihood": "loss_cost", "shock": None}

    @cached_property
    def _spread_advice(self) -> Advice:
        form = self.form
        panel = self.form.panel
        if form.shock or (isinstance(form, LossCosts) and is_classical(self.twin)):
            return _LATER
        gaps = self.ratios - self.law.mean()
        times = panel.periods - panel.periods.mean()
        mostly_a_line = (gaps @ times) ** 2 > 0.6 * gaps.var() * len(gaps) * (times @ times)  # R^2 is over 0.6
        if self._level_advice is _TREND and len(gaps) > 4 and mostly_a_line:
            return _TREND
        if form.counts and not form.twin_values() and not overdispersion(form).passed:
            # Overdispersed groups make the book vary too, even if they share nothing.
            gaps = panel.row_factor * (panel.ratio - self.means)
            shares = panel.past_shares
            if np.sum((gaps @ shares) ** 2) < 2 * np.sum(gaps**2 @ shares**2):
                return _DISPERSED
        return _SHOCK if len(gaps) > 2 else ("Add earlier periods, since a shared shock needs three.", None)

    def _part_year(self) -> Check:
        """Whether the last period is far below the others: a t-test on the cube roots of actual over expected."""
        expected = self.law.mean()
        panel = self.form.panel
        if len(expected) <= _FEWEST_PERIODS or self.form.ratios.min() < 0 or expected.min() <= 0:
            return Check("part_year", "The periods cannot show whether the last is complete.")
        earlier, last = np.split(np.cbrt(self.ratios / expected), [-1])
        score = (last.item() - earlier.mean()) / max(earlier.std(ddof=1), 1e-12) / np.sqrt(1 + 1 / len(earlier))
        p_value = float(special.stdtr(len(earlier) - 1, score))
        if self.form.counts:  # a few claims may well be none
            claims = panel.by_period(panel.exposure)[-1] * np.array([self.ratios[-1], expected[-1]])
            p_value = max(p_value, float(special.pdtr(*claims)))
        if p_value > UNLIKELY or (last >= 0.5 ** (1 / 3) * earlier.min()).item():
            return Check("part_year", "The last period looks complete.", p_value)
        seen = f"The book's ratio in {panel.periods[-1]} is {roughly(self.ratios[-1])}, under half of any before it."
        return Check.failure("part_year", f"{seen} If its losses are not all in, leave it out with period.", p_value)

    def checks(self) -> list[Check]:
        """Of the book's residual in each period."""
        form = self.form
        mean = self.law.mean()
        sd = np.sqrt(self.law.variance())
        again = self._histories() - mean
        again -= np.average(again, axis=1, weights=form.panel.by_period(form.panel.weight), keepdims=True)  # as fitted
        scores = (self.ratios - mean) / sd, again / sd
        skewed: Advice = "Rely on the burning cost for high layers.", None
        if isinstance(form, NormalRatios) and form.ratios.min() >= 0:
            skewed = self._loss_cost_advice
        elif not form.shock:
            skewed = self._spread_advice
        advice = {
            year_tests.recent_residuals: self._level_advice,
            year_tests.book_spread: self._spread_advice,
            year_tests.skewed_residuals: skewed,
        }
        checks = [self._part_year()]
        for test, (text, remedy) in advice.items():
            check = test(*scores, text)
            checks.append(check if check.passed else replace(check, remedy=remedy))
        return checks

    def losses(self) -> PastLosses:
        """The book's history, and each group's."""
        panel = self.form.panel

        def of(years: Array, ratios: Array) -> PastLosses:
            return past_figures(years, ratios, self.law, self._spread_advice[0])

        starts = np.cumsum(panel.counts)[:-1]
        by_group = zip(
            panel.names.tolist(), np.split(panel.time, starts), np.split(self.form.ratios, starts), strict=True
        )
        groups = {name: of(times, ratios) for name, times, ratios in by_group if len(times)}
        return of(panel.periods, self.ratios)._replace(groups=groups)
