"""The twin of yearly counts: maximum likelihood for a steady model, and empirical Bayes for drift."""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from bayesrisk.inference.contract import Values
from bayesrisk.inference.mle.simplex import Estimate, Objective
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import NegativeBinomial
from bayesrisk.remarks import Remark

NO_LOSSES = Remark.warning(
    "no_losses", "No loss was observed, so the reference rate is zero. The posterior still gives a price."
)


class Twin(NamedTuple):
    """An estimate, and the standard deviation of each effect's prior in it. That is infinite if there is none."""

    estimate: Estimate
    effect_sd: dict[str, float]


def poisson_rate(objective: Objective, total: float, volume: float) -> Estimate:
    """rate = losses / volume, with the standard error rate / sqrt(losses)."""
    values = {"rate": total / volume}
    errors = {"rate": values["rate"] / np.sqrt(total)}
    return Estimate(values, float(objective.log_likelihood(values)), 1, errors, objectives=(objective,))


def negative_binomial(objective: Objective, counts: Array, means: Callable[[Values], Array]) -> Estimate:
    """Maximum likelihood, which lies at the Poisson fit if the dispersion's score there is not positive.

    That score is half the sum of (count - mean)^2 - count.
    """
    poisson = objective.fixing("dispersion", 0.0).maximise()
    values = {**poisson.values, "dispersion": 0.0}
    if np.sum((counts - means(values)) ** 2 - counts) > 0:
        return objective.maximise()
    warning = Remark.warning(
        "irregular_estimate", "The counts vary no more than Poisson counts, so the reference dispersion is zero."
    )
    warnings = (*poisson.warnings, warning)
    return Estimate(values, poisson.log_likelihood, len(values), poisson.standard_errors, warnings, (objective,))


def drifting(counts: Array, volume: Array, typical_rate: float, elapsed: Array, waves: Array) -> Twin:
    """Empirical Bayes: three variances maximise the marginal likelihood, and the effects then take their mode."""
    used = waves.any(axis=0)  # the others only pad the basis
    marginal = Marginal(counts, typical_rate * volume, np.column_stack([elapsed, waves[:, used]]))
    variances = marginal.best_variances()
    log_likelihood, effects = marginal.mode(variances)
    of_trend, of_step, dispersion = variances / 100
    wave = np.zeros(len(used))
    wave[used] = effects[2:]
    values = {"rate": typical_rate * np.exp(effects[0]), "trend": effects[1], "wave": wave, "step": 0.0}
    values |= {"wander": np.sqrt(of_step), "dispersion": dispersion}
    effect_sd = {"trend": np.sqrt(of_trend), "wave": np.sqrt(of_step), "step": 1.0}
    return Twin(Estimate(values, log_likelihood, 4), effect_sd)


class Marginal:
    """The likelihood of the counts, with the trend and the waves integrated out by Laplace's method.

    With the effects u in standard deviations and the precision H at their mode, its log is
    log p(counts | u) - u.u / 2 - log det(H) / 2. Its argument holds the trend's variance, a step's variance and the
    dispersion, each in hundredths.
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
        of_trend, of_step, dispersion = np.asarray(variances) / 100
        counts = self.counts
        sizes = np.sqrt(np.r_[1.0, of_trend, np.full(self.design.shape[1] - 1, of_step)])
        design = np.column_stack([np.ones(len(counts)), self.design]) * sizes
        prior = np.diag(np.r_[0.0, np.ones(len(sizes) - 1)])  # the level has none
        effects = np.zeros(len(sizes))
        logs = np.log((counts + 0.5) / self.typical)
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
