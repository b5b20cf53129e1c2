"""Weighted premiums E[X w] / E[w], with a weight on the loss itself or on auxiliary variables.

The first kind is that of Furman and Zitikis (2008), and the second that of section 5.3 of Zhu (2015).
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from scipy import special

from bayesrisk.errors import InputError, require_choice
from bayesrisk.laws.base import Law, Pooled, ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.laws.continuous import Gamma, LogNormal, Normal
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.derived import Payout
from bayesrisk.laws.joint import JointLaw, Tilt, Weight
from bayesrisk.laws.special import normal_density, normal_mass
from bayesrisk.pricing.aggregate.grid import GridLaw
from bayesrisk.pricing.principles.moments import Principle
from bayesrisk.pricing.principles.quadrature import Quadrature, before_payout, graded_quadrature, quadrature_of

WEIGHTS = ("power", "quantile", "exponential", "linear")
_MOST_PIECES = 64
_BLOCK_DRAWS = 256


def _mixed(tilt: Tilt) -> Tilt:
    """The tilt of the mixture over draws: each draw counts in proportion to its own E[w]."""
    logs, means = (part.ravel() for part in np.broadcast_arrays(*tilt))
    if np.isinf(means).any() or logs.max() == -np.inf:
        return Tilt(np.zeros(()), means.max())
    return Tilt(special.logsumexp(logs) - np.log(len(logs)), special.softmax(logs) @ means)


def _log_expectation(
    parts: list[Quadrature], log_f: Callable[[Array], Array], log_slope: Callable[[Array], Array]
) -> Array:
    """log E[f(X)] for a rising f >= 0: f at the lower end, plus each interval's rise in f times its survival."""
    total = log_f(parts[0].edges[..., 0:1])[..., 0]
    for part in parts:
        logs = log_f(part.edges)
        # Each interval's f times survival, relative to the largest, so that nothing overflows.
        log_terms = logs[..., 1:] + part.log_average_sf(log_slope)
        peak = np.maximum(log_terms.max(axis=-1, initial=-np.inf), -1e300)
        falls = np.expm1(np.fmin(logs[..., :-1] - logs[..., 1:], 0))
        total = np.logaddexp(total, peak + np.log(-np.vecdot(np.exp(log_terms - peak[..., None]), falls)))
    return total


def _power_tilt(law: Law, theta: float) -> Tilt:
    """E[X^(theta + 1)] / E[X^theta]."""
    if isinstance(law, Gamma):
        return Tilt(theta * np.log(law.scale) + np.log(special.poch(law.shape, theta)), (law.shape + theta) * law.scale)
    if isinstance(law, LogNormal):
        return Tilt(theta * law.mu + (theta * law.sigma) ** 2 / 2, np.exp(law.mu + (theta + 0.5) * law.sigma**2))
    parts = graded_quadrature(law)
    if (parts[0].edges[..., 0] < 0).any():
        law = Payout(((0.0, np.inf, 1.0),)).of(law)  # a gain has no weight
        parts = quadrature_of(law)

    def log_moment(order: float) -> Array:
        inside = _log_expectation(parts, lambda x: order * np.log(x), lambda x: (order - 1) * np.log(x))
        end = parts[-1].edges[..., -1]
        index = law.tail_index
        if not np.isfinite(index).any():
            return inside
        beyond = order * np.log(end) + law.logsf(end) + np.log(order / (index - order))  # a Pareto remainder
        return np.where(index <= order, np.inf, np.logaddexp(inside, np.where(np.isnan(beyond), -np.inf, beyond)))

    weight, product = log_moment(theta), log_moment(theta + 1)
    return Tilt(weight, np.where(product == np.inf, np.inf, np.nan_to_num(np.exp(product - weight))))


def _normal_layer_tilt(law: Normal, band: tuple[float, float, float], theta: float) -> Tilt:
    """The atom at zero, the tilted normal inside the layer, and the atom at the limit."""
    start, end, share = band
    rate = theta * share
    moved = law.mu + rate * law.sigma**2
    low, high = (start - moved) / law.sigma, (end - moved) / law.sigma
    mass = normal_mass(low, high)
    inside = moved - start + law.sigma * (normal_density(low) - normal_density(high)) / mass
    inside = np.clip(np.nan_to_num(inside), 0, end - start)
    limit = end - start if end < np.inf else 0.0
    log_at_zero = special.log_ndtr((start - law.mu) / law.sigma)
    log_inside = rate * (law.mu - start) + (rate * law.sigma) ** 2 / 2 + np.log(mass)
    log_at_limit = rate * limit + law.logsf(end)
    total = np.logaddexp(np.logaddexp(log_at_zero, log_inside), log_at_limit)
    return Tilt(total, share * (np.exp(log_inside - total) * inside + np.exp(log_at_limit - total) * limit))


def _in_blocks(tilt: Callable[[Law], Tilt], law: Law) -> Tilt:
    """Tilt a flat batch of draws a few at a time, so that memory does not grow with their number."""
    if not law.batch_shape:
        return tilt(law)
    blocks = [law.take(slice(first, first + _BLOCK_DRAWS)) for first in range(0, law.batch_shape[0], _BLOCK_DRAWS)]
    parts = [[np.broadcast_to(part, block.batch_shape) for part in tilt(block)] for block in blocks]
    return Tilt(*np.concatenate(parts, axis=1))


def _compound_tilt(compound: Compound, theta: float) -> Tilt:
    """Through the count's generating function P: E[exp(theta S)] = P(M), with M that of one claim."""
    severity, counts = compound.severity, compound.frequency
    claim = _in_blocks(partial(_exponential_tilt, theta=theta), severity)
    step = np.expm1(claim.log_weight)
    room = 1 - counts.contagion * counts.mean() * step
    mean = np.where(np.isfinite(claim.mean) & (room > 0), counts.mean() * (1 + step) * claim.mean / room, np.inf)
    return Tilt(counts.log_pgf(step), np.where(counts.mean() == 0, 0.0, mean))


def _grid_tilt(grid: GridLaw, theta: float) -> Tilt:
    """The exact exponential tilt of the total that a grid holds, from the laws that it was computed from."""
    tilts = (_compound_tilt(part, theta) for part in grid.source.summands())
    whole = Tilt(*map(sum, zip(*tilts, strict=True)))  # both figures add up over independent parts
    if not grid.parts:
        return whole
    log_weights, means = (np.broadcast_to(figure, grid.parts[-1].stop) for figure in whole)
    mixtures = [_mixed(Tilt(log_weights[part], means[part])) for part in grid.parts]
    return Tilt(*np.reshape(mixtures, (-1, 2)).T)


def _exponential_tilt(law: Law, theta: float) -> Tilt:
    """E[X exp(theta X)] / E[exp(theta X)]: in closed form where there is one, and otherwise by quadrature."""
    base, payout = before_payout(law)
    base = base.marginal if isinstance(base, JointLaw) else base
    exists = theta < law.decay_rate
    if isinstance(base, GridLaw) and (payout is None or np.isinf(payout.most)):
        whole = _grid_tilt(base, theta * payout.final_share if payout else theta)
        if payout is None:
            return whole
        exists = np.isfinite(whole.mean)
    if not exists.any():
        return Tilt(np.zeros(()), np.full(law.batch_shape, np.inf))
    if isinstance(base, Gamma) and payout is None:
        rest = 1 - theta * base.scale
        return Tilt(-base.shape * np.log(rest), np.where(exists, base.shape * base.scale / rest, np.inf))
    if isinstance(base, Normal) and payout and payout == Payout.proportional(payout.gains):
        base = Normal(payout.gains * base.mu, payout.gains * base.sigma)
        payout = None
    if isinstance(base, Normal) and payout is None:
        return Tilt(theta * base.mu + (theta * base.sigma) ** 2 / 2, base.mu + theta * base.sigma**2)
    if isinstance(base, Normal) and payout and len(payout.bands) == 1 and not payout.gains:
        return _normal_layer_tilt(base, payout.bands[0], theta)
    if not exists.all() and not isinstance(base, GridLaw):  # the heavy draws would demand the finest intervals in vain
        light = np.broadcast_to(exists, law.batch_shape)
        log_weight = np.zeros(light.shape)
        mean = np.full(light.shape, np.inf)
        log_weight[light], mean[light] = _exponential_tilt(law.take(light), theta)
        return Tilt(log_weight, mean)
    parts = quadrature_of(law, _pieces(quadrature_of(law)[0], theta))
    lowest = parts[0].edges[..., :1]

    def above(x: Array) -> Array:
        return x - lowest[(..., *[None] * (x.ndim - parts[0].edges.ndim))]

    weight = _log_expectation(parts, lambda x: theta * x, lambda x: theta * x)
    product = _log_expectation(
        parts, lambda x: theta * x + np.log(above(x)), lambda x: theta * x + np.log1p(theta * above(x))
    )
    return Tilt(weight, np.where(exists, lowest[..., 0] + np.exp(product - weight), np.inf))


def _pieces(quadrature: Quadrature, theta: float) -> int:
    """How finely to cut the intervals, so that exp(theta x) is smooth across those that carry the weight."""
    if quadrature.stepwise:
        return 1
    log_terms = (theta * quadrature.x + quadrature.log_sf).max(axis=-1)
    matter = log_terms > log_terms.max(axis=-1, keepdims=True) - 20
    return int(np.clip(np.ceil(np.where(matter, theta * np.diff(quadrature.edges), 0).max() / 4), 1, _MOST_PIECES))


@dataclass(frozen=True)
class _Ratio(Principle):
    needs = "the weighted mean to exist"
    reweights = True

    @abstractmethod
    def tilt(self, law: Law) -> Tilt:
        """log E[w] and the premium of each draw."""

    @ignore_float_errors
    def premium(self, law: Law) -> Array:
        base, payout = before_payout(law)
        if isinstance(base, Pooled):
            return _mixed(_in_blocks(self.tilt, payout.of(base.draws) if payout else base.draws)).mean
        return self.tilt(law).mean


@dataclass(frozen=True)
class Esscher(_Ratio):
    """The Esscher principle: E[X exp(theta X)] / E[exp(theta X)]. It is infinite for any heavy tail.

    Parameters
    ----------
    theta : float
        Per unit of money, zero or more.

    Examples
    --------
    >>> from bayesrisk.laws import Gamma
    >>> float(Esscher(0.5).premium(Gamma(shape=3, scale=0.5)))
    2.0
    """

    theta: float
    name = "esscher"
    needs = "a finite E[exp(theta X)]"

    def tilt(self, law: Law) -> Tilt:
        return _exponential_tilt(law, self.theta) if self.theta else Tilt(np.zeros(()), law.mean())


@dataclass(frozen=True)
class Weighted(_Ratio):
    """The weighted premium E[X w] / E[w] for the payment X.

    With a number as `theta`, the weight is on X itself: "power" X^theta, "exponential" exp(theta X),
    "quantile" 1 if X > theta (in money), or "linear" intercept + theta X.

    With a mapping from auxiliary variables to coefficients, the weight is on those variables Y: "linear"
    intercept + theta'Y, "exponential" exp(theta'Y), "power" the product of Y^theta, or "quantile" 1 if the
    one variable named exceeds its theta. That needs a joint law, such as a `JointModel` forecasts.

    Parameters
    ----------
    weight : {"power", "quantile", "exponential", "linear"}
        The form of w.
    theta : float or mapping of str to float
        A pure number for "power", a threshold in the variable's unit for "quantile", and otherwise per unit of the
        variable. A single number must be zero or more.
    intercept : float
        The constant of a linear weight.

    Examples
    --------
    >>> from bayesrisk.laws import Gamma
    >>> float(Weighted("power", 0.5).premium(Gamma(shape=3, scale=0.5)))
    1.75
    """

    weight: Literal["power", "quantile", "exponential", "linear"]
    theta: float | Mapping[str, float]
    intercept: float = 0.0
    name = "weighted"

    def __post_init__(self) -> None:
        require_choice("weight", self.weight, WEIGHTS)
        if isinstance(self.theta, Mapping) and (not self.theta or (self.weight == "quantile" and len(self.theta) > 1)):
            raise InputError("theta must name an auxiliary variable, and for a quantile weight exactly one.")
        if self.intercept and self.weight != "linear":
            raise InputError("Only a linear weight has an intercept.")
        super().__post_init__()

    def __str__(self) -> str:
        shown: list[str] = [self.weight]
        if isinstance(self.theta, Mapping):
            shown += [f"{name}={value:.6g}" for name, value in self.theta.items()]
        else:
            shown.append(f"{self.theta:.6g}")
        if self.intercept:
            shown.append(f"intercept={self.intercept:.6g}")
        return f"weighted({', '.join(shown)})"

    def bounds(self, parameter: str) -> tuple[float, float]:
        return (-np.inf if isinstance(self.theta, Mapping) else 0.0), np.inf

    def tilt(self, law: Law) -> Tilt:
        theta = self.theta
        if isinstance(theta, Mapping):
            base, payout = before_payout(law)
            if not isinstance(base, JointLaw):
                raise InputError(f'{self} needs auxiliary variables, and this model has none. Use kind = "joint".')
            return base.tilt(Weight(self.weight, theta, self.intercept), payout)
        if self.weight == "quantile":
            chance = law.sf(theta)
            return Tilt(np.log(chance), np.where(chance > 0, theta + law.stop_loss(theta) / chance, law.isf(1e-100)))
        if not theta:
            return Tilt(np.zeros(()), law.mean())
        if self.weight == "linear":
            total = self.intercept + theta * law.mean()
            load = np.nan_to_num(theta * law.variance() / total, posinf=np.inf)
            return Tilt(np.log(total), law.mean() + load)
        return _power_tilt(law, theta) if self.weight == "power" else _exponential_tilt(law, theta)
