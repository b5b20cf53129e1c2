"""Bases for effects that change over time. Each is a matrix with a row for each period and a column for each wave.

An effect is its basis times independent normal weights, which a sampler explores more easily than a correlated series.
Every basis leaves out the constant, so that the effect cannot trade off against the model's level.

=================  ====================================================
`walk_basis`       a random walk
`shock_basis`      independent shocks
`Waves`            an autoregressive drift plus independent shocks
`bend_basis`       a slope that wanders, less its own straight line
=================  ====================================================
"""

from dataclasses import dataclass

import numpy as np

from bayesrisk.laws.batch import Array

PERSISTENCE = 0.8  # the share of an autoregressive drift that lasts into the next period
_BLOCK = 16  # bases are padded to a multiple of this many columns
_MOST_BENDS = 16
_YEARS_PER_BEND = 8


def _padded(basis: Array, at_least: int = 0) -> Array:
    """The basis with some empty columns, so that histories of similar length share compiled code."""
    columns = max(basis.shape[1], at_least)
    width = columns + -columns % _BLOCK
    return np.pad(basis, ((0, 0), (0, width - basis.shape[1])))


def _leading_waves(covariance: Array, count: int) -> tuple[Array, Array]:
    """The `count` largest eigenvalues of a covariance, largest first, and their eigenvectors as columns.

    The sign of an eigenvector is arbitrary, so each is made to start upwards: saved weights then mean the same
    on every machine.
    """
    variances, waves = np.linalg.eigh(covariance)
    variances = variances[::-1][:count]
    waves = waves[:, ::-1][:, :count]
    first_nonzero = np.argmax(np.abs(waves) > 1e-6, axis=0)
    return variances, waves * np.sign(waves[first_nonzero, np.arange(len(variances))])


def walk_basis(span: int) -> Array:
    """Cosine waves whose sum, with standard normal weights, is a random walk of unit steps less its own mean.

    In year t = 0, ..., span - 1, wave k is sqrt(2 / span) cos((t + 1/2) a) / (2 sin(a / 2)), where a = pi k / span.
    Empty waves round their number up to a power of two, and to 16 at least.
    """
    angles = np.pi * np.arange(1, span) / span
    waves = np.sqrt(2 / span) * np.cos(np.outer(np.arange(span) + 0.5, angles)) / (2 * np.sin(angles / 2))
    power_of_two = 1 << (span - 2).bit_length()
    return _padded(waves, at_least=power_of_two)


def shock_basis(periods: Array) -> Array:
    """An orthonormal basis of the series that sum to zero, by (period, contrast). The first contrast is a line."""
    count = len(periods)
    orthonormal, _ = np.linalg.qr(np.c_[np.ones(count), periods - periods[0], np.eye(count)])
    return _padded(orthonormal[:, 1:])


@dataclass(frozen=True, eq=False)
class Waves:
    """The eigenvectors of an autoregressive drift about its mean over the observed periods, slowest first.

    In this basis the amplitudes of drift plus shocks are independent, with variances
    drift_sd^2 * `sizes` + shock_sd^2. So the sampler never has to tell the drift from the shocks.
    """

    basis: Array  # (period, wave)
    sizes: Array
    ahead: Array  # each amplitude's covariance with the drift's next value
    next_variance: float

    @classmethod
    def of(cls, periods: Array, next_period: float) -> "Waves":
        """The waves of these periods, for a drift with covariance r^|s - t| / (1 - r^2), where r is `PERSISTENCE`."""
        count = len(periods)
        times = np.r_[periods, next_period] - periods[0]
        centring = np.eye(count + 1) - np.r_[np.full(count, 1 / count), 0]
        covariance = centring @ PERSISTENCE ** np.abs(times[:, None] - times) @ centring.T / (1 - PERSISTENCE**2)
        sizes, waves = _leading_waves(covariance[:-1, :-1], count - 1)  # the one left out is the constant
        basis = _padded(waves)
        sizes = np.pad(sizes, (0, basis.shape[1] - len(sizes)), mode="edge")
        return cls(basis, sizes, covariance[-1, :-1] @ basis, float(covariance[-1, -1]))

    def next_effect(self, amplitudes: Array, drift_sd: Array, shock_sd: Array) -> tuple[Array, Array]:
        """The conditional mean and standard deviation of the lasting part of the next period's effect.

        `amplitudes` has the slowest waves on its last axis; the other arguments broadcast against the rest.
        """
        count = amplitudes.shape[-1]
        drift_variance = np.square(drift_sd)
        shock_variance = np.square(shock_sd)
        covariances = drift_variance[..., None] * self.ahead[:count]
        gains = covariances / (drift_variance[..., None] * self.sizes[:count] + np.asarray(shock_variance)[..., None])
        # The series is measured from a mean that holds the average past shock, which will not recur.
        unconditional = drift_variance * self.next_variance + shock_variance / len(self.basis)
        variance = unconditional - (gains * covariances).sum(axis=-1)
        return np.einsum("...k,...k->...", gains, amplitudes), np.sqrt(variance)


def bend_count(years: int) -> int:
    """How many curves a flexible trend has over so many years."""
    return int(np.clip(years // _YEARS_PER_BEND, 2, _MOST_BENDS))


def bend_basis(years: Array, next_year: int) -> Array:
    """The smoothest curves that a slope which wanders can add to a line: a row for each year, and one for the next.

    They are the leading eigenvectors of an integrated random walk, less its own line. The walk's covariance at times
    s <= t is proportional to s^2 (3t - s). With equal normal weights the curves are that walk, and the first has a
    root mean square of one.
    """
    times = (np.r_[years, next_year] - years[0]) / np.ptp(years)
    earlier = np.minimum.outer(times, times)
    later = np.maximum.outer(times, times)
    line = np.vander(times, 2)
    without_line = np.eye(len(times)) - line @ np.pad(np.linalg.pinv(line[:-1]), ((0, 0), (0, 1)))
    covariance = without_line @ (earlier**2 * (3 * later - earlier)) @ without_line.T
    sizes, waves = _leading_waves(covariance[:-1, :-1], bend_count(len(years)))
    return covariance[:, :-1] @ waves / np.sqrt(sizes * sizes[0] / len(years))
