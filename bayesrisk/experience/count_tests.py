"""Tests of yearly counts: a trend, too much variation, and years that look part-observed or unobserved."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import NegativeBinomial

_NEIGHBOURS = 6
_PLENTY = 12  # where a typical year has more losses, a year with none is no guide to the others
_REPLICATES = 1999
_MOST_SIMULATED = 2_000_000  # years times replicates


class Counts(NamedTuple):
    """The years with exposure, in order."""

    years: Array
    counts: Array
    exposure: Array

    def where(self, keep: Array) -> "Counts":
        """Some of the years."""
        return Counts(*(part[keep] for part in self))

    def steady_means(self) -> Array:
        """Each year's expected count at one rate."""
        return self.exposure * self.counts.sum() / self.exposure.sum()

    def line(self) -> tuple[float, Array]:
        """The slope b of a Poisson regression on the year, and its means.

        With t the centred year, b solves sum((count - mean) t) = b. The right side comes from a penalty of b^2 / 2,
        which keeps the slope finite when all the losses fall in the first or the last year.
        """
        time = self.years - self.years.mean()
        total = self.counts.sum()

        def means(slope: float) -> Array:
            logs = slope * time
            weights = self.exposure * np.exp(logs - logs.max())
            return weights * (total / weights.sum())

        def score(slope: float) -> float:
            return (self.counts - means(slope)) @ time - slope

        # The score falls by at least one for each unit of slope, so its value at zero bounds the root.
        reach = abs(score(0.0)) + 1
        slope = optimize.brentq(score, -reach, reach)
        return slope, means(slope)

    def pearson(self, means: Array) -> float:
        """The sum of (count - mean)^2 / mean."""
        return float(np.sum((self.counts - means) ** 2 / np.maximum(means, 1e-300)))

    def dispersion(self, means: Array, fitted: int) -> float:
        """The d of variance = mean (1 + d mean), by moments: (Pearson / (years - fitted parameters) - 1) / mean."""
        freedom = max(len(means) - fitted, 1)
        return max(self.pearson(means) / freedom - 1, 0) / means.mean()

    def gain(self, means: Array) -> float:
        """Twice the Poisson log-likelihood that these means gain over one steady rate."""
        return 2 * float(np.sum(special.xlogy(self.counts, means) - special.xlogy(self.counts, self.steady_means())))


def trend_test(history: Counts) -> tuple[float, float, Array]:
    """The p-value of a log-linear trend; its slope; and the means along it.

    The likelihood ratio is set against chi-square(1). If the counts look overdispersed, it is divided by
    Pearson / (years - 2) and set against F(1, years - 2).
    """
    slope, means = history.line()
    freedom = len(history.years) - 2
    gain = max(history.gain(means), 0)
    scatter = history.pearson(means)
    if special.chdtrc(freedom, scatter) > 0.1:
        return float(special.chdtrc(1, gain)), slope, means
    return float(special.fdtrc(1, freedom, gain * freedom / scatter)), slope, means


def dispersion_test(history: Counts, means: Array, fitted: int, room: float = 1.0) -> float:
    """The p-value of Pearson's statistic, for counts with `room` times the Poisson variance and `fitted` parameters."""
    statistic = history.pearson(means) / max(room, 1e-9)
    p_value = float(special.chdtrc(len(means) - fitted, statistic))
    if means.min() >= 5 or len(means) * _REPLICATES > _MOST_SIMULATED:
        return p_value
    # The chi-square law is too quick to fail a history of rare losses, so the statistic is simulated as well.
    replicates = np.random.default_rng(0).multinomial(history.counts.sum(), means / means.sum(), _REPLICATES)
    simulated = ((replicates - means) ** 2 / means).sum(axis=1)
    return max(p_value, float(np.mean(simulated >= statistic * (1 - 1e-9))))


def shortfall_test(history: Counts, suspect: Array, cautious: bool = False) -> tuple[float, float]:
    """The chance of so few losses in the suspect years, judged by the nearest other years; and how many were due.

    Their total is negative binomial about the neighbours' rate. Its dispersion is the years' own scatter plus the
    error in that rate: d / suspect years + fitted parameters x (d / neighbours + 1 / the neighbours' losses).
    A `cautious` test takes d from all the other years, if that is larger.
    """
    doubted = history.where(suspect)
    others = history.where(~suspect)
    if np.median(history.counts) > _PLENTY:
        others = others.where(others.counts > 0)
    distances = np.abs(others.years - doubted.years.mean())
    near = others.where(np.sort(np.argsort(distances, kind="stable")[:_NEIGHBOURS]))
    total = near.counts.sum()
    if not total:
        return 1.0, 0.0

    expected = total * doubted.exposure.sum() / near.exposure.sum()
    means = near.steady_means()
    fitted = 1
    if len(near.years) > 2:
        slope, along_trend = near.line()
        if near.gain(along_trend) > 4:  # a clear trend may explain a low count
            elapsed = doubted.years.mean() - np.average(near.years, weights=means)
            expected *= min(np.exp(slope * elapsed), 1)
            means = along_trend
            fitted = 2

    scatter = near.dispersion(means, fitted)
    if cautious and len(others.years) > 2:
        _, along_trend = others.line()
        scatter = max(scatter, others.dispersion(along_trend, 2))
    dispersion = scatter / len(doubted.years) + fitted * (scatter / len(means) + 1 / total)
    return float(NegativeBinomial(expected, dispersion).cdf(doubted.counts.sum())), float(expected)


def empty_runs(history: Counts) -> Iterator[Array]:
    """A mask for each unbroken run of years without a loss."""
    empty = history.counts == 0
    labels = np.cumsum(~empty)
    return (empty & (labels == label) for label in np.unique(labels[empty]))
