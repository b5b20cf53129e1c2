"""A series of yearly effects, a slow drift plus independent shocks, as independent waves."""

from dataclasses import dataclass

import numpy as np

from bayesrisk.laws.batch import Array

PERSISTENCE = 0.8  # the share of the drift that lasts into the next period
_BATCH = 16


def padded(basis: Array) -> Array:
    """The basis with some empty columns, so that panels of similar length share compiled code."""
    return np.pad(basis, ((0, 0), (0, -basis.shape[1] % _BATCH)))


@dataclass(frozen=True, eq=False)
class Waves:
    """The eigenvectors of an autoregressive drift about its mean over the observed periods, slowest first.

    In this basis the amplitudes of drift plus shocks are independent, with variances
    drift_sd^2 * `sizes` + shock_sd^2. So the sampler never has to tell the drift from the shocks, and the
    series, which sums to zero, cannot trade off against the groups' levels.
    """

    basis: Array  # (period, wave)
    sizes: Array
    ahead: Array  # each amplitude's covariance with the drift's next value
    next_variance: float

    @classmethod
    def of(cls, periods: Array, next_period: float) -> "Waves":
        """The waves of these periods."""
        times = np.r_[periods, next_period] - periods[0]
        centring = np.eye(len(times)) - np.r_[np.full(len(periods), 1 / len(periods)), 0]
        covariance = centring @ PERSISTENCE ** np.abs(times[:, None] - times) @ centring.T / (1 - PERSISTENCE**2)
        sizes, basis = np.linalg.eigh(covariance[:-1, :-1])
        sizes, basis = sizes[:0:-1], basis[:, :0:-1]  # the smallest is the constant
        basis = basis * np.sign(basis[np.argmax(np.abs(basis) > 1e-6, axis=0), np.arange(len(sizes))])
        basis = padded(basis)
        sizes = np.pad(sizes, (0, basis.shape[1] - len(sizes)), mode="edge")
        return cls(basis, sizes, covariance[-1, :-1] @ basis, float(covariance[-1, -1]))

    def next_effect(self, amplitudes: Array, drift_sd: Array, shock_sd: Array, score: Array) -> Array:
        """The lasting part of the next period's effect, `score` standard deviations from its conditional mean.

        `amplitudes` has the slowest waves on its last axis; the other arguments broadcast against the rest.
        """
        count, drift, shock = amplitudes.shape[-1], np.square(drift_sd), np.square(shock_sd)
        covariances = drift[..., None] * self.ahead[:count]
        gains = covariances / (drift[..., None] * self.sizes[:count] + np.asarray(shock)[..., None])
        # The series is measured from a mean that holds the average past shock, which will not recur.
        variance = drift * self.next_variance + shock / len(self.basis) - (gains * covariances).sum(axis=-1)
        return np.einsum("...k,...k->...", gains, amplitudes) + np.sqrt(variance) * score
