"""Bühlmann-Straub and Jewell credibility, with structure parameters by moments, ML or REML.

The sources are Bühlmann and Straub (1970), Jewell (1975) for nested groups, and Bühlmann and Gisler (2005),
"A Course in Credibility Theory and its Applications". A mean's `information` is its weight / the within-variance.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrisk.inference.mle.simplex import Estimate, Free, Objective
from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.panel import Panel, quotient, totals
from bayesrisk.remarks import Remark

ESTIMATORS = ("classical", "iterative", "mle", "reml")
MOST_ITERATIONS = 10_000


class Experience(NamedTuple):
    """What the data say about some levels: an estimate of each, and the reciprocal of its variance."""

    means: Array
    information: Array

    def credibility(self, between: float) -> Array:
        """Z = between / (between + the estimate's variance)."""
        return between * self.information / (1 + between * self.information)

    def pooled(self, between: float, parent: Array, n_parents: int) -> "Experience":
        """What they say about the parents, around which the levels vary with variance `between`."""
        precision = self.information / (1 + between * self.information)
        information = totals(parent, precision, n_parents)
        return Experience(quotient(totals(parent, precision * self.means, n_parents), information), information)


def unbiased_between(experience: Experience, parent: Array) -> float:
    """The Bühlmann-Straub estimate of the between-variance, which may be negative.

    For n means x with information w, and their weighted mean m, it is

        (sum w (x - m)^2 - (n - 1)) / (sum w - sum w^2 / sum w).

    With several parents it is Bühlmann and Gisler's: the mean of the parents' own estimates, floored at zero.
    """
    count = parent.max() + 1
    information = experience.information
    centre = experience.pooled(0.0, parent, count)
    squares = totals(parent, information * (experience.means - centre.means[parent]) ** 2, count)
    freedom = totals(parent, information > 0, count) - 1
    scale = centre.information - quotient(totals(parent, information**2, count), centre.information)
    by_parent = (squares - freedom)[freedom > 0] / scale[freedom > 0]
    if not len(by_parent):
        return 0.0
    return float(np.maximum(by_parent, 0).mean() if (by_parent > 0).any() else by_parent.mean())


def iterative_between(experience: Experience, parent: Array) -> float:
    """The Bichsel-Straub estimate: the fixed point of sum Z (mean - collective)^2 / degrees of freedom."""
    from scipy import optimize

    count = parent.max() + 1
    freedom = np.count_nonzero(experience.information) - np.count_nonzero(totals(parent, experience.information, count))

    def excess(between: float) -> float:
        gaps = experience.means - experience.pooled(between, parent, count).means[parent]
        return (experience.information / (1 + between * experience.information)) @ gaps**2 - freedom

    if not freedom or excess(0.0) <= 0:
        return min(unbiased_between(experience, parent), 0.0)
    highest = len(parent) * np.ptp(experience.means) ** 2
    return optimize.brentq(excess, 0.0, highest, xtol=1e-300, rtol=1e-14, maxiter=500)


BETWEEN: dict[str, Callable[[Experience, Array], float]] = {
    "classical": unbiased_between,
    "iterative": iterative_between,
}


def no_spread_warning(what: str, variance: float, consequence: str) -> Remark:
    """Explain a between-variance that is not positive."""
    size = f"negative ({variance:.4g}), so it is set to zero" if variance < 0 else "zero"
    return Remark.warning(
        "no_spread",
        f"The estimated variance between {what} is {size}: they differ no more than chance would make them. "
        f"{consequence} The posterior allows for differences too small to show.",
    )


@dataclass(frozen=True, eq=False)
class LevelTwin:
    """Premium = Z * own mean + (1 - Z) * the parent's premium, or the collective.

    `known_within` replaces the estimate of the within-variance, as Poisson counts allow.
    """

    panel: Panel
    estimator: str
    known_within: float | None = None

    @cached_property
    def _levels(self) -> list[tuple[str, Array]]:
        """From the bottom up: the name of each level's standard deviation, and each member's parent."""
        if self.panel.parent is None:
            return [("between_sd", np.zeros(self.panel.n_groups, dtype=int))]
        return [("between_sd", self.panel.parent), ("parent_sd", np.zeros(self.panel.n_parents, dtype=int))]

    @cached_property
    def _within(self) -> float:
        return self.known_within or self.panel.within_squares / self.panel.within_freedom

    def _upwards(self, sds: Mapping[str, float]) -> list[Experience]:
        """The experience of the groups, of any parents, and of the collective."""
        tiers = [Experience(self.panel.means, self.panel.weights / sds.get("within_sd", self._within**0.5) ** 2)]
        for name, parent in self._levels:
            tiers.append(tiers[-1].pooled(sds[name] ** 2, parent, parent.max() + 1))
        return tiers

    def log_likelihood(self, sds: Mapping[str, float], restricted: bool = False) -> float:
        """The normal log-likelihood with the levels integrated out, and the collective too if `restricted`.

        The rows add log(2 pi within / weight) and their squares / within to the deviance. Each group or parent, with
        mean x and information w, adds log(k) + w (x - its parent's mean)^2 / k, where k = 1 + between * w.
        """
        panel = self.panel
        tiers = self._upwards(sds)
        within = sds.get("within_sd", self._within**0.5) ** 2
        deviance = np.log(2 * np.pi * within / panel.weight).sum() + panel.within_squares / within
        for (name, parent), below, above in zip(self._levels, tiers, tiers[1:], strict=False):
            inflation = 1 + sds[name] ** 2 * below.information
            gaps = below.means - above.means[parent]
            deviance += (np.log(inflation) + below.information / inflation * gaps**2).sum()
        if restricted:
            deviance += np.log(tiers[-1].information[0] / (2 * np.pi))
        return -deviance / 2

    def _by_moments(self, estimator: str) -> dict[str, float]:
        """The between-variances, before any negative one is set to zero."""
        experience = Experience(self.panel.means, self.panel.weights / self._within)
        variances = {}
        for name, parent in self._levels:
            variances[name] = BETWEEN[estimator](experience, parent)
            experience = experience.pooled(max(variances[name], 0), parent, parent.max() + 1)
        return variances

    def objective(self) -> Objective:
        """The likelihood of the standard deviations."""
        noise = self._within / self.panel.weights.max()
        free = {
            name: Free(max(variance, noise) ** 0.5, "positive")
            for name, variance in self._by_moments("classical").items()
        }
        if self.known_within is None:
            free["within_sd"] = Free(self._within**0.5, "positive")
        return Objective(lambda sds: self.log_likelihood(sds, self.estimator == "reml"), free)

    def estimate(self) -> Estimate:
        """The structure parameters, premiums and credibility factors."""
        errors: Mapping[str, Any] = {}
        if self.estimator in BETWEEN:
            variances = self._by_moments(self.estimator)
            sds = {name: max(variance, 0) ** 0.5 for name, variance in variances.items()}
        else:
            best = maximise_with_zeros(self.objective(), [name for name, _ in self._levels])
            sds = dict(best.values)
            errors = best.standard_errors
            variances = {}
        sds.setdefault("within_sd", self._within**0.5)
        tiers = self._upwards(sds)
        premium = tiers[-1].means
        values: dict[str, Any] = {"collective": premium[0], **sds}
        warnings = []
        for (name, parent), experience in reversed(list(zip(self._levels, tiers, strict=False))):
            credibility = experience.credibility(sds[name] ** 2)
            premium = premium[parent] + credibility * (experience.means - premium[parent])
            prefix, what = ("parent_", "parents") if name == "parent_sd" else ("", "groups")
            values |= {f"{prefix}premium": premium, f"{prefix}credibility": credibility}
            if not sds[name]:
                consequence = "Their classical credibility is 0, so their own histories do not move the premium."
                warnings.append(no_spread_warning(what, variances.get(name, 0.0), consequence))
        errors = {**errors, "collective": tiers[-1].information[0] ** -0.5}
        return Estimate(values, self.log_likelihood(sds), len(sds) + 1, errors, tuple(warnings))


def maximise_with_zeros(objective: Objective, spreads: list[str]) -> Estimate:
    """Maximise a likelihood in which the named standard deviations may be exactly zero.

    A standard deviation enters as its square, so over all real numbers zero is an ordinary maximum.
    """
    signed = {name: Free(free.start, step=free.start) for name, free in objective.free.items() if name in spreads}
    best = replace(objective, free={**objective.free, **signed}).maximise()
    zeros = [name for name in signed if abs(best.values[name]) < 1e-4 * signed[name].step]
    values = dict(best.values)
    for name in signed:
        values[name] = 0.0 if name in zeros else abs(values[name])
    errors = {name: error for name, error in best.standard_errors.items() if name not in zeros}
    return replace(best, values=values, standard_errors=errors)


def within_pools(panel: Panel, estimator: str, counts: bool) -> Estimate:
    """Bühlmann-Straub credibility in each parent alone, with structure parameters of its own."""
    assert panel.parent is not None and panel.parent_names is not None
    per_group = {name: np.zeros(panel.n_groups) for name in ("premium", "credibility")}
    per_pool = {name: np.zeros(panel.n_parents) for name in ("collective", "between_sd", "within_sd")}
    log_likelihood = 0.0
    n_free = 0
    warnings = []
    for pool, title in enumerate(panel.parent_names):
        members = panel.parent == pool
        pool_panel = panel.only(members)
        within: float | None
        if counts:
            within = pool_panel.mean or panel.mean
        else:  # a pool that never varies borrows the whole panel's variance
            within = None if pool_panel.within_squares else panel.within_squares / panel.within_freedom
        alone = pool_panel.n_groups == 1
        estimate = LevelTwin(pool_panel, "classical" if alone else estimator, within).estimate()
        for name, array in per_group.items():
            array[members] = estimate.values[name]
        for name, array in per_pool.items():
            array[pool] = estimate.values[name]
        log_likelihood += estimate.log_likelihood
        n_free += estimate.n_free
        if alone:
            per_group["credibility"][members] = 1.0
            text = f"{pool_panel.names[0]} is alone in its cluster, so its classical premium is its own average."
            warnings.append(Remark.warning("lone_group", text))
        else:
            warnings += [warning.prefixed(f"Cluster {title}: ") for warning in estimate.warnings]
    values = per_group | {f"cluster_{name}": array for name, array in per_pool.items()}
    return Estimate(values, log_likelihood, n_free, warnings=tuple(warnings))
