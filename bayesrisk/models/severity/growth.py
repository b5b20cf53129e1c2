"""The twin of a family that moves with a trend and with covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk.inference.contract import Values, priors_in_force
from bayesrisk.inference.mle.simplex import Estimate, Objective
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.quadrature import updated
from bayesrisk.models.severity.effects import Pull
from bayesrisk.models.severity.erlang import ErlangFamily
from bayesrisk.models.severity.families import GammaFamily
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.moving import MovingFamily
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.models.severity.tails import LOWEST_REGULAR_SHAPE

_CHANCE = 3.84  # the squared z-score that a steady list's trend stays under 19 times in 20


def posterior_trend(prior: Prior, estimate: float, error: float) -> float:
    """The posterior mean, rounded so that no trend is exactly zero."""
    return round(float(updated(prior, estimate, error).mean), 12) + 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class GrowingFamily(MovingFamily):
    """The twin follows the default priors of the trends and the effects, or the user's own `priors`.

    If it is not `shrunk`, it is maximum likelihood.
    """

    priors: Mapping[str, Any] = field(default_factory=dict)
    shrunk: bool = True

    @cached_property
    def _steady(self) -> Estimate:
        return self.family.estimate()

    def _objective(self) -> Objective:
        """The likelihood over the family's scalars and what moves it, which starts from the steady estimate.

        If the twin is shrunk, the effects' priors join it, as the normal laws with the same quartiles.
        """
        steady = self._steady
        free = steady.objectives[-1].started_at(steady.values).free
        floors = {name: parameter.floor for name, parameter in self.family.parameters().items() if name in free}
        priors = priors_in_force(self._effects, self.priors) if self.shrunk else {}
        pulls = {name: Pull.like(prior) for name, prior in priors.items()}

        def log_likelihood(values: Values) -> float:
            values = {**steady.values, **values}
            if any(values[name] < floor for name, floor in floors.items()):
                return -np.inf
            of_priors = sum(pull.log_density(values[name]) for name, pull in pulls.items())
            return float(self.log_likelihood(values)["losses"].sum() + of_priors)

        slopes = {name: slope.free() for name, slope in (self._trends | self._effects).items()}
        return Objective(log_likelihood, {**free, **slopes})

    def _with_shape_held(self, objective: Objective) -> Objective:
        return objective.fixing("shape", self._steady.values["shape"]) if "shape" in objective.free else objective

    def _started_inside(self, objective: Objective, trend: float) -> Objective:
        """A tail that ends must start wide enough to reach every loss, wherever the trend moves that end."""
        if not trend or self._steady.values.get("shape", 0) >= 0 or "scale" not in objective.free:
            return objective
        starts = {name: free.start for name, free in objective.free.items()}
        reach = np.exp(np.abs(trend * np.asarray(self.recorded.elapsed)).max())
        return objective.started_at(starts | {"scale": 1.1 * reach * starts["scale"]})

    def _best_fit(self) -> Estimate:
        """Few losses can line up under a trend so as to fit a tail that ends abruptly, which would pass for proof."""
        best = self.family._best_of(self._objective())
        return self._with_shape_held(self._objective()).maximise() if best.values.get("shape", 0) < 0 else best

    def _shown(self, trend: float, error: float) -> float:
        """The part of an estimated trend that lies beyond chance.

        A high layer magnifies any trend in size, so one that a steady list could show is read as none. Past that
        point it soon counts in full.
        """
        beyond_chance = max((trend / error) ** 2 - _CHANCE, 0)
        return trend * beyond_chance / (beyond_chance + 1)

    def _shrunk_trends(self) -> dict[str, float]:
        """Each trend's posterior mean, with its likelihood taken as normal about what is `_shown`."""
        best = self._best_fit()
        priors = priors_in_force(self._trends, self.priors)
        steady = self._fitted_given(dict.fromkeys(priors, 0.0)) if self.regressions else self._steady
        z_score = np.sqrt(2 * max(best.log_likelihood - steady.log_likelihood, 1e-6))  # for an irregular fit
        shrunk = {}
        for name, prior in priors.items():
            trend = best.values[name]
            error = best.standard_errors.get(name) or max(abs(trend), 1e-3) / z_score
            shrunk[name] = posterior_trend(prior, self._shown(trend, error), error)
        return shrunk

    def trend_guide(self) -> Family:
        """A mixture's components spread out to cover the covariates' effects, and would hide them."""
        if self.regressions and isinstance(self.family, ErlangFamily):
            return GammaFamily(self.recorded)
        return self.family.trend_guide()

    def _with_trends(self, trends: Mapping[str, float]) -> Objective:
        objective = self._objective()
        for name, trend in trends.items():
            objective = objective.fixing(name, trend)
        return objective

    def _fitted_given(self, trends: Mapping[str, float]) -> Estimate:
        """The family's scalars and all that moves it, with these trends held."""
        objective = self._started_inside(self._with_trends(trends), trends.get("size_trend", 0.0))
        if self.shrunk and not self.regressions:
            return self.family._best_of(self._with_shape_held(objective))
        best = self.family._best_of(objective)
        if self.shrunk and best.values.get("shape", 0) <= LOWEST_REGULAR_SHAPE:
            return self.family._best_of(self._with_shape_held(objective))
        return best

    def estimate(self) -> Estimate:
        """The trends are found first, then the effects, and then the family is fitted with both held."""
        guide = self.trend_guide()
        guided = self if guide is self.family else replace(self, recorded=guide.recorded, family=guide, shrunk=True)
        slopes = guided._shrunk_trends() if self.shrunk and self._trends else {}
        objectives = (self._with_trends(slopes),) if guided is self and not (self.shrunk and self.regressions) else ()
        unknown = [name for name in self._trends | self._effects if name not in slopes]
        is_stretch = self.family._stretches and not self._moves_parameters
        if not unknown and not any(slopes.values()):
            held = self._steady
        elif not is_stretch:
            held = replace(self._fitted_given(slopes), n_free=self._steady.n_free)
        else:  # the family's own estimate knows its boundaries, and a mixture chooses its components afresh
            joint = guided._fitted_given(slopes) if unknown else Estimate({})
            slopes = slopes | {name: joint.values[name] for name in unknown}
            held = replace(self.family, recorded=self.moved_to(0.0, slopes)).estimate()
            wanted = [*held.standard_errors, *unknown] if guided is self and not self.shrunk else unknown
            errors = {name: error for name, error in joint.standard_errors.items() if name in wanted}
            held = replace(held, standard_errors={**held.standard_errors, **errors})
        values = {**self._steady.values, **held.values, **slopes}
        log_likelihood = self.log_likelihood(values)["losses"].sum()
        free = held.n_free + len(self._trends) + len(self._effects)
        return replace(held, values=values, log_likelihood=log_likelihood, n_free=free, objectives=objectives)

    def moved_to(self, elapsed: float, values: Values) -> RecordedLosses:
        """The losses as they would have been so many years after the one that the family describes.

        Their covariates are then at their means.
        """
        anchor, recorded = self.family.anchor, self.recorded
        own = self.moves(values, recorded.elapsed, recorded.design)["size"]
        factor = np.exp(values.get("size_trend", 0.0) * elapsed - own)
        losses, truncation = (
            np.where(amounts > anchor, anchor + (amounts - anchor) * factor, amounts)
            for amounts in (recorded.losses, recorded.truncation)
        )
        moved = replace(recorded, losses=losses, truncation=truncation, elapsed=None, design=None)
        return moved.where(np.argsort(losses))
