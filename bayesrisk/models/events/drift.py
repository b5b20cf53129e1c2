"""Yearly counts whose rate may trend, wander and jump from year to year, each only as far as the data insist."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize

from bayesrisk.errors import InputError
from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Values
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import CountLaw, NegativeBinomial
from bayesrisk.models.events.frequency import FrequencyModel, ThinnedFrequency
from bayesrisk.models.severity.growth import TARGET_ACCEPT
from bayesrisk.remarks import Remark

MAX_SPAN = 250  # years
_FEWEST_WAVES = 16

TREND = Parameter(Prior("Laplace", mu=0, b=0.035), scale=0.035)
# A floor gives a softplus transform, whose upper side is gentler than a log's and so allows longer steps.
WANDER = Parameter(Prior("Exponential", lam=1 / 0.08), scale=0.08, floor=0.0)
DISPERSION = Parameter(Prior("Gamma", alpha=0.5, beta=5.5), scale=0.05, floor=0.0)


def walk_basis(span: int) -> Array:
    """Cosine waves whose sum, with standard normal weights, is a random walk of unit steps less its own mean.

    Empty ones round their number up to a power of two, so that histories of similar length share compiled code.
    """
    angles = np.pi * np.arange(1, span) / span
    waves = np.sqrt(2 / span) * np.cos(np.outer(np.arange(span) + 0.5, angles)) / (2 * np.sin(angles / 2))
    return np.pad(waves, ((0, 0), (0, max(1 << (span - 2).bit_length(), _FEWEST_WAVES) - len(angles))))


class DriftingFrequency(ThinnedFrequency):
    """Negative binomial counts with mean rate * exposure * exp(trend * (year - middle year) + walk).

    The walk takes a step with standard deviation `wander` each year, and goes on doing so up to the year priced.
    """

    def __post_init__(self) -> None:
        if self.family == "binomial":
            raise InputError("drift lets the rate move, and the binomial frequency has none. Use poisson, or no drift.")
        if np.size(self.counts) < 2:
            raise InputError("drift needs at least two years. Remove it, or set period if more were observed.")
        self._set(family="negative_binomial", trend=True)
        super().__post_init__()

    @cached_property
    def _basis(self) -> Array:
        """A row for each year of `times`."""
        if (span := int(np.ptp(self.times)) + 1) > MAX_SPAN:
            raise InputError(f"The history spans {span:,} years, and drift takes {MAX_SPAN}. Use the latest years.")
        return walk_basis(span)[self.times - self.times[0]]

    @property
    def walk_to_last_year(self) -> Array:
        """The waves of a walk with unit steps, less their values in the last year."""
        return (self._basis - self._basis[-1])[:, self._basis.any(axis=0)]

    def describe(self) -> str:
        return "counts that may drift"

    def remarks(self) -> Iterator[Remark]:
        yield from super().remarks()
        yield Remark(
            "drift", f"The figures are for {self._next[1] if self.times[0] else 'next year'}, allowing for drift."
        )

    def parameters(self) -> dict[str, Parameter]:
        return {
            "rate": super().parameters()["rate"],
            "trend": TREND,
            "wander": WANDER,
            "dispersion": DISPERSION,
            "next_count": Parameter(),
            "wave": Parameter(dims={"wave_index": np.arange(self._basis.shape[1])}, shown=False),
            "step": Parameter(shown=False),  # the walk still to come, in standard deviations
        }

    def level(self, values: Values) -> Array:
        """The expected count per unit of exposure in each year of `times`, along a last axis."""
        rate, trend = (np.asarray(values[name])[..., None] for name in ("rate", "trend"))
        return rate * np.exp(trend * (self.times - self._middle) + values["wave"] @ self._basis.T)

    def next_level(self, values: Values) -> Array:
        """The same in the year priced."""
        ahead = self.priced_year - self.times[-1]
        change = values["trend"] * ahead + values["wander"] * np.sqrt(ahead) * values["step"]
        return self.level(values)[..., -1] * np.exp(change)

    def law(self, values: Values) -> CountLaw:
        return NegativeBinomial(self._next[0] * self.next_level(values), values["dispersion"])

    def _each_year(self, values: Values, which: Array | slice) -> CountLaw:
        means = (self._seen(values) * self.level(values))[..., which]
        return NegativeBinomial(means, np.asarray(values["dispersion"])[..., None])

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        wander = np.asarray(values["wander"])
        waves = wander[..., None] * rng.standard_normal((*wander.shape, self._basis.shape[1]))
        return {"wave": waves, "step": rng.standard_normal(wander.shape)}

    def estimate(self) -> Estimate:
        """Empirical Bayes: three variances maximise the marginal likelihood, and the effects take their mode."""
        waves = np.zeros(self._basis.shape[1])
        if not self.counts.any():
            nothing = FrequencyModel(self.counts).estimate()
            return replace(nothing, values=dict.fromkeys(self.parameters(), 0.0) | {"wave": waves}, objectives=())
        exposed, used = self._exposed, self._basis.any(axis=0)
        design = np.column_stack([self.times - self._middle, self._basis[:, used]])[exposed]
        marginal = _Marginal(self.counts[exposed], self._typical_rate * self.volume[exposed], design)
        best = marginal.best_variances()
        log_likelihood, (level, trend, *waves[used]) = marginal.mode(best)
        values = {"rate": self._typical_rate * np.exp(level), "trend": trend, "wave": waves, "step": 0.0}
        return Estimate(values | {"wander": np.sqrt(best[1] / 100), "dispersion": best[2] / 100}, log_likelihood, 4)

    def graph_inputs(self) -> GraphInputs:
        arrays, waves = dict(super().graph_inputs().arrays), self._basis[self._exposed]
        # A rough regression of the log counts on each wave, which only guides the sampler's steps.
        counts, squares = arrays["counts"] + 0.5, np.maximum(waves**2, 1e-12)
        weights = 1 / (1 / counts + DISPERSION.scale)

        def projected(series: Array) -> Array:
            return (weights * (series - np.average(series, weights=weights))) @ waves / (weights @ squares)

        guide = {
            "wave_seen": projected(np.log(counts / arrays["typical_count"])),
            "wave_per_trend": projected(arrays["time"]),
            "wave_noise": 1 / (counts @ squares),
            "wave_noise_per_dispersion": 1 / squares.sum(axis=0),
        }
        arrays |= {"waves": waves} | {name: round_mantissa(one) for name, one in guide.items()}
        return GraphInputs(arrays, key=(), target_accept=TARGET_ACCEPT)

    def graph(self, graph: Graph) -> None:
        import pymc as pm

        from bayesrisk.inference.mcmc.pooling import Evidence, pooled

        rate, trend, wander, dispersion = map(graph.parameter, ("rate", "trend", "wander", "dispersion"))
        wander, dispersion = WANDER.restored(wander), DISPERSION.restored(dispersion)
        information = 1 / (graph["wave_noise"] + dispersion * graph["wave_noise_per_dispersion"])
        evidence = Evidence(information * (graph["wave_seen"] - trend * graph["wave_per_trend"]), information)
        walk = (graph["waves"] * pooled(graph, "wave", 0.0, wander, evidence)).sum(axis=1)  # a dot is slower to compile
        pm.Normal("step")
        mean = self._thinned(rate * graph["typical_count"], graph) * pm.math.exp(trend * graph["time"] + walk)
        # The dispersion may be set to zero, and PyMC loses digits as it nears that.
        pm.NegativeBinomial("counts", mu=mean, alpha=1 / (dispersion + 1e-8), **graph.observed("counts"))


class _Marginal:
    """The likelihood of the counts, with the trend and the waves integrated out by Laplace's method.

    Its argument holds the trend's variance, a step's variance and the dispersion, each in hundredths.
    """

    def __init__(self, counts: Array, typical: Array, design: Array) -> None:
        self.counts, self.typical, self.design = counts, typical, design

    def cost(self, variances: Any) -> float:
        return -self.mode(variances)[0]

    def best_variances(self) -> Array:
        """The level stays still unless moving it gains over one unit of log-likelihood, by Akaike's criterion."""
        start = min(product((0.0, 0.1, 1.0), (0.0, 0.5, 4.0), (0.0, 3.0, 30.0)), key=self.cost)
        moving = optimize.minimize(self.cost, start, method="L-BFGS-B", bounds=[(0, 1), (0, 1000), (0, 1000)])
        if not moving.x[:2].any():
            return np.asarray(moving.x)
        still = optimize.minimize(lambda x: self.cost([0, 0, *x]), moving.x[2:], method="L-BFGS-B", bounds=[(0, 1000)])
        return np.asarray(moving.x if moving.fun < still.fun - 1 else [0, 0, *still.x])

    def mode(self, variances: Any) -> tuple[float, Array]:
        """The marginal log-likelihood, and the most probable log level, trend and waves."""
        (trend, step, dispersion), counts = np.asarray(variances) / 100, self.counts
        sizes = np.sqrt(np.r_[1.0, trend, np.full(self.design.shape[1] - 1, step)])
        design = np.column_stack([np.ones(len(counts)), self.design]) * sizes
        prior = np.diag(np.r_[0.0, np.ones(len(sizes) - 1)])  # the level has none
        effects, logs = np.zeros(len(sizes)), np.log((counts + 0.5) / self.typical)
        for attempt in range(50):  # iteratively reweighted least squares, from the counts themselves
            mean = self.typical * np.exp(logs)
            weights = mean * (1 + dispersion * counts) / (1 + dispersion * mean) ** 2
            precision = (design.T * weights) @ design + prior
            target = design.T @ (weights * logs + (counts - mean) / (1 + dispersion * mean))
            move = np.linalg.solve(precision, target) - effects
            effects = effects + move / (max(np.abs(design @ move).max(), 1) if attempt else 1)
            logs = design @ effects
            if attempt and np.abs(move).max() < 1e-9:
                break
        fit = NegativeBinomial(self.typical * np.exp(logs), dispersion).logpmf(counts).sum()
        penalty = effects[1:] @ effects[1:] + np.linalg.slogdet(precision[1:, 1:])[1]
        return float(fit - penalty / 2), sizes * effects
