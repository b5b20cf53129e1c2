"""What the annual and index models do alike with a family that describes one figure a year."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayesrisk.errors import roughly
from bayesrisk.inference.contract import Parameter, Values
from bayesrisk.inference.mle.simplex import Estimate, Free, Objective
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.models.severity.erlang import ErlangFamily
from bayesrisk.models.severity.families import GammaFamily, GevFamily
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.growth import GrowingFamily
from bayesrisk.remarks import UNLIKELY, Check

_TYPICAL = 0.05  # of a trend, a year: a total or a count of extreme days moves faster than one loss does
_FEWEST_IN_SPAN = 6  # years, on each side of a change in spread
_MATERIAL = 1.3  # a ratio of two spreads
_FURTHEST = 1e-12  # the smallest chance that a figure is given


def shown_trend(trend: float, error: float, count: int) -> float:
    """None of a trend that so many steady years show 19 times in 20, and all of one that is half as large again."""
    freedom = max(count - 2, 1)
    by_chance = error * np.sqrt(count / freedom) * special.stdtrit(freedom, 0.975)  # Student's test of a line
    return float(trend * np.clip(2 * (abs(trend) / by_chance - 1), 0, 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftingFamily(GrowingFamily):
    """A growing family of one figure a year, whose prior has the `expected` trend at its centre.

    The twin's prior is centred on zero, so that a steady history shows no trend.
    """

    expected: float = 0.0

    def _trends_about(self, centre: float) -> dict[str, Parameter]:
        trends = super()._trends
        return {
            name: replace(trend, prior=Prior("Laplace", mu=size * centre, b=size * _TYPICAL))
            for (name, trend), size in zip(trends.items(), self._trending.values(), strict=True)
        }

    @property
    def _trends(self) -> dict[str, Parameter]:
        return self._trends_about(0.0)

    def parameters(self) -> dict[str, Parameter]:
        return super().parameters() | self._trends_about(self.expected)

    def _best_fit(self) -> Estimate:
        """A few maxima can line up along either end of a GEV law, which would pass for proof of a trend."""
        if isinstance(self.family, GevFamily):
            return self._with_shape_held(self._objective()).maximise()
        return super()._best_fit()

    def _shown(self, trend: float, error: float) -> float:
        return shown_trend(trend, error, len(self.losses))

    def trend_guide(self) -> Family:
        """A mixture's components spread out to cover any growth, and would hide it."""
        return GammaFamily(self.recorded) if isinstance(self.family, ErlangFamily) else self.family


def none_unless_shown(objective: Objective, name: str, trial: Free, beyond: float) -> Estimate:
    """Maximum likelihood, with `name` held at zero unless its `trial` value raises the log-likelihood by `beyond`.

    Zero is a boundary, where a search would end without standard errors.
    """
    plain = objective.fixing(name, 0.0).maximise()
    tried = objective.fixing(name, trial.start).started_at(plain.values).maximise()
    if tried.log_likelihood - plain.log_likelihood <= beyond:
        return replace(plain, values={**plain.values, name: 0.0})
    others = tried.objectives[0].started_at(tried.values).free
    return Objective(objective.log_likelihood, {**others, name: trial}).maximise()


def moved_along_trend(family: Family, twin: Values, ahead: Law) -> Array:
    """Each of the family's figures, moved to the same quantile of the law `ahead`. An atom is taken at its middle."""
    figures = family.losses
    has_trend = any(value for name, value in twin.items() if name.endswith("trend"))
    if not has_trend and family.recorded.design is None:
        return figures
    past = family.past_law(twin)
    chances = (past.sf(figures) + past.sf(before_atoms(figures))) / 2
    return ahead.isf(np.clip(chances, 1e-300, 1 - _FURTHEST))


def before_atoms(figures: Array) -> Array:
    """Amounts so near below these that only an atom lies between."""
    return figures - 1e-11 * np.abs(figures) - np.finfo(float).tiny


def _two_sided(below: float) -> float:
    return 2 * min(below, 1 - below)


def spread_check(scores: Array, years: Array, since: Callable[[int], Mapping[str, Any]]) -> Check:
    """year_spread: whether the years vary as the fitted law does, and the latest as the earlier ones did.

    `scores` are the twin's chances of a larger figure, and `since(year)` gives the model's fields from that year on.
    The squares of the normal scores add up to a chi-square variable, of which the latest years' share is beta.
    """
    count = len(years)
    if count < 2 * _FEWEST_IN_SPAN:
        return Check("year_spread", "Too few years to tell.")
    order = np.argsort(years)
    squares = special.ndtri(np.clip(scores[order], _FURTHEST, 1 - _FURTHEST)) ** 2 + _FURTHEST
    p_values = {count: _two_sided(special.chdtr(count, squares.sum()))}
    ratios = {count: np.sqrt(squares.mean())}
    for span in {max(count // 3, _FEWEST_IN_SPAN), count // 2}:
        share = squares[-span:].sum() / squares.sum()
        p_values[span] = _two_sided(special.betainc(span / 2, (count - span) / 2, share))
        ratios[span] = np.sqrt(squares[-span:].mean() / squares[:-span].mean())
    span = min(p_values, key=lambda span: p_values[span])
    p_value = float(min(len(p_values) * p_values[span], 1))
    if p_value > UNLIKELY or 1 / _MATERIAL < ratios[span] < _MATERIAL:
        return Check("year_spread", "The years vary as the model's do, the latest included.", p_value)
    widely = f"vary {roughly(ratios[span], 2)} times as widely as"
    effect = f"so remote layers and VaR are too {'low' if ratios[span] > 1 else 'high'}"
    if span == count:
        return Check.failure("year_spread", f"The years {widely} the model's, {effect}. Try another severity.", p_value)
    first, last = (int(year) for year in years[order][[-span, -1]])
    message = (
        f"The last {span} years {widely} the earlier ones, and the model has one spread for all, {effect}. If the "
        f"change will last, set period = [{first}, {last}]."
    )
    return Check.failure("year_spread", message, p_value, since(first))
