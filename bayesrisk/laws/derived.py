"""Laws made from other laws: truncation, splicing and layers, written once for every family."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, quietly
from bayesrisk.laws.batch import Array, Param
from bayesrisk.laws.discrete import Discrete
from bayesrisk.laws.special import log_difference


@quietly
def weighted(weight: Param, value: Array) -> Array:
    """weight * value, where no weight on an infinite value gives zero."""
    return np.where(weight == 0, 0.0, weight * value)


@dataclass(frozen=True, eq=False)
class Truncated(Law):
    """`law` given that lower < X <= upper.

    >>> from bayesrisk.laws import GPD
    >>> round(float(Truncated(GPD(shape=0, scale=5), lower=10).mean()), 9)
    15.0
    """

    law: Law
    lower: Param = 0.0
    upper: Param = np.inf
    _unbounded = ("upper",)

    @property
    def _log_mass(self) -> Array:
        return log_difference(self.law.logsf(self.lower), self.law.logsf(self.upper))

    @quietly
    def logpdf(self, x: Param) -> Array:
        return np.where((x >= self.lower) & (x <= self.upper), self.law.logpdf(x) - self._log_mass, -np.inf)

    @quietly
    def logsf(self, x: Param) -> Array:
        inside = self.law.logsf(np.clip(x, self.lower, self.upper))
        return np.where(x <= self.lower, 0.0, log_difference(inside, self.law.logsf(self.upper)) - self._log_mass)

    def isf(self, probability: Param) -> Array:
        overall = np.minimum(self.law.sf(self.upper) + probability * np.exp(self._log_mass), 1)
        return np.clip(self.law.isf(overall), self.lower, self.upper)

    @quietly
    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        certain = np.minimum(upper, self.lower) ** order - np.minimum(lower, self.lower) ** order
        start, end = np.clip(lower, self.lower, self.upper), np.clip(upper, self.lower, self.upper)
        cut = weighted(self.law.sf(self.upper), end**order - start**order)
        return certain + np.fmax((self.law.survival_integral(start, end, order) - cut) / np.exp(self._log_mass), 0)

    @property
    def tail_index(self) -> Array:
        return np.where(np.isinf(self.upper), self.law.tail_index, np.inf)

    @property
    def decay_rate(self) -> Array:
        return np.where(np.isinf(self.upper), self.law.decay_rate, np.inf)


@dataclass(frozen=True, eq=False)
class Spliced(Law):
    """Small and large losses, each with its own probability: (1 - tail_share) body + tail_share tail.

    The body must end where the tail starts, as `Truncated(law, upper=u)` and `GPD(..., threshold=u)` do.

    >>> from bayesrisk.laws import GPD, LogNormal
    >>> law = Spliced(Truncated(LogNormal(0, 1), upper=10), GPD(0.5, 2, threshold=10), tail_share=0.05)
    >>> round(float(law.quantile(0.99)), 3)
    14.944
    """

    body: Law
    tail: Law
    tail_share: Param
    _shares = ("tail_share",)

    @quietly
    def logpdf(self, x: Param) -> Array:
        body = self.body.logpdf(x)  # a loss exactly at the join belongs to the body
        return np.where(
            body > -np.inf, np.log1p(-self.tail_share) + body, np.log(self.tail_share) + self.tail.logpdf(x)
        )

    @quietly
    def logsf(self, x: Param) -> Array:
        body = np.log1p(-self.tail_share) + self.body.logsf(x)
        return np.minimum(np.logaddexp(body, np.log(self.tail_share) + self.tail.logsf(x)), 0)

    @quietly
    def isf(self, probability: Param) -> Array:
        share = self.tail_share
        in_tail = self.tail.isf(np.fmin(probability / share, 1))
        in_body = self.body.isf(np.fmin(np.fmax((probability - share) / (1 - share), 0), 1))
        return np.where(probability < share, in_tail, in_body)

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        body = (1 - self.tail_share) * self.body.survival_integral(lower, upper, order)
        return body + weighted(self.tail_share, self.tail.survival_integral(lower, upper, order))

    @property
    def tail_index(self) -> Array:
        return np.where(self.tail_share > 0, self.tail.tail_index, np.inf)

    @property
    def decay_rate(self) -> Array:
        return np.where(self.tail_share > 0, self.tail.decay_rate, np.inf)


@dataclass(frozen=True)
class Payout:
    """A continuous, non-decreasing payment: the sum of share * min(max(x - start, 0), end - start).

    `bands` holds (start, end, share) in rising order and without overlap.
    """

    bands: tuple[tuple[float, float, float], ...]

    def __call__(self, loss: Param) -> Array:
        paid = np.zeros(np.shape(loss))
        for start, end, share in self.bands:
            paid = paid + share * (np.clip(loss, start, end) - start)
        return paid

    def steps(self) -> Iterator[tuple[float, float, float, float]]:
        """Yield each band with the amount paid before it."""
        paid = 0.0
        for start, end, share in self.bands:
            yield start, end, share, paid
            paid += share * (end - start)

    @property
    def most(self) -> float:
        """The largest payment."""
        return float(self(np.inf))

    def of(self, law: Law) -> Law:
        """The law of the payment when the loss follows `law`."""
        if isinstance(law, Discrete):
            return Discrete(self(law.values), law.weights if np.ptp(law.weights) else (1.0,))
        return Paid(law, self)


@dataclass(frozen=True, eq=False)
class Paid(Law):
    """The law of `payout(X)`. It has an atom wherever the payout is flat."""

    law: Law
    payout: Payout
    _static = ("payout",)

    def _largest_loss_paying(self, paid: Param) -> Array:
        loss = np.full(np.shape(paid), np.inf)
        for start, end, share, before in reversed(list(self.payout.steps())):
            loss = np.where(paid < before + share * (end - start), start + (paid - before) / share, loss)
        return loss

    def logpdf(self, x: Param) -> Array:
        raise InputError("A layer's payment has atoms as well as a density. Use its cdf or sf.")

    @quietly
    def logsf(self, x: Param) -> Array:
        return np.where(np.less(x, 0), 0.0, self.law.logsf(self._largest_loss_paying(np.maximum(x, 0))))

    def isf(self, probability: Param) -> Array:
        return self.payout(self.law.isf(probability))

    @quietly
    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        total = np.zeros(np.broadcast_shapes(np.shape(lower), np.shape(upper), self.batch_shape))
        for start, end, share, before in self.payout.steps():
            low, high = (np.clip(start + (y - before) / share, start, end) for y in (lower, upper))
            part = share * self.law.survival_integral(low, high)
            if order == 2:
                second = share**2 * self.law.survival_integral(low, high, 2)
                part = np.where(np.isinf(second), np.inf, second + 2 * (before - share * start) * part)
            total += np.maximum(part, 0)
        return total

    def sample(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        return self.payout(self.law.sample(rng, size))

    def pooled(self) -> Law:
        return self.payout.of(self.law.pooled())

    @property
    def tail_index(self) -> Array:
        return self.law.tail_index if np.isinf(self.payout.most) else np.asarray(np.inf)

    @property
    def decay_rate(self) -> Array:
        if np.isinf(self.payout.most):
            return self.law.decay_rate / self.payout.bands[-1][2]
        return np.asarray(np.inf)

    @property
    def atom_spacing(self) -> Array:
        bands = self.payout.bands
        starts = [start for start, _, _ in bands[1:]] + [np.inf]
        flats = [float(self.payout(end)) for (_, end, _), then in zip(bands, starts, strict=False) if end < then]
        return Discrete([0.0, *flats]).atom_spacing
