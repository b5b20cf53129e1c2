"""Laws made from other laws: truncation, splicing, layers and growth, written once for every family."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import special

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, ignore_float_errors, invert_survival
from bayesrisk.laws.batch import Array, Numbers, Param, default, frozen_class
from bayesrisk.laws.discrete import Discrete, shared_spacing
from bayesrisk.laws.special import log_difference


@ignore_float_errors
def weighted(weight: Param, value: Array) -> Array:
    """weight * value, where no weight on an infinite value gives zero."""
    return np.where(weight == 0, 0.0, weight * value)


@frozen_class
class Truncated(Law):
    """A law restricted to an interval: that of X given lower < X <= upper.

    Parameters
    ----------
    law : Law
        The law of X.
    lower, upper : array_like
        The ends, in money; `upper` may be infinite.

    Examples
    --------
    >>> from bayesrisk.laws import GPD
    >>> round(float(Truncated(GPD(shape=0, scale=5), lower=10).mean()), 9)
    15.0
    """

    law: Law
    lower: Numbers = default(0.0)
    upper: Numbers = default(np.inf)
    _unbounded = ("upper",)

    @property
    def _log_mass(self) -> Array:
        return log_difference(self.law.logsf(self.lower), self.law.logsf(self.upper))

    @property
    def _is_sliver(self) -> Array:
        """Whether what is kept is so little beside what lies above it that subtracting the two loses every digit."""
        return self._log_mass < self.law.logsf(self.upper) + np.log(1e-6)

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        return np.where((x >= self.lower) & (x <= self.upper), self.law.logpdf(x) - self._log_mass, -np.inf)

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        inside = self.law.logsf(np.clip(x, self.lower, self.upper))
        return np.where(x <= self.lower, 0.0, log_difference(inside, self.law.logsf(self.upper)) - self._log_mass)

    def isf(self, probability: Param) -> Array:
        overall = np.minimum(self.law.sf(self.upper) + probability * np.exp(self._log_mass), 1)
        value = np.clip(self.law.isf(overall), self.lower, self.upper)
        sliver = self._is_sliver
        if sliver.any():
            return np.where(sliver, invert_survival(self, probability, self.lower, self.upper), value)
        return value

    @ignore_float_errors
    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        # Between the ends the survival is (S(x) - S(upper)) / (S(lower) - S(upper)), and below them it is one.
        certain = np.minimum(upper, self.lower) ** order - np.minimum(lower, self.lower) ** order
        start, end = np.clip(lower, self.lower, self.upper), np.clip(upper, self.lower, self.upper)
        cut = weighted(self.law.sf(self.upper), end**order - start**order)
        inside = (self.law.survival_integral(start, end, order) - cut) / np.exp(self._log_mass)
        sliver = self._is_sliver
        if sliver.any():
            nodes, masses = special.roots_legendre(32)
            points = (start + (end - start) * (1 + node) / 2 for node in nodes)
            summed = sum(mass * order * x ** (order - 1) * self.sf(x) for x, mass in zip(points, masses, strict=True))
            inside = np.where(sliver, summed * (end - start) / 2, inside)
        return certain + np.fmax(inside, 0)

    @property
    def tail_index(self) -> Array:
        return np.where(np.isinf(self.upper), self.law.tail_index, np.inf)

    @property
    def decay_rate(self) -> Array:
        return np.where(np.isinf(self.upper), self.law.decay_rate, np.inf)


@frozen_class
class Spliced(Law):
    """Small and large losses, each with its own probability: (1 - tail_share) body + tail_share tail.

    Parameters
    ----------
    body, tail : Law
        The body must end where the tail starts, as `Truncated(law, upper=u)` and `GPD(..., threshold=u)` do.
    tail_share : array_like
        The probability that a loss comes from the tail.

    Examples
    --------
    >>> from bayesrisk.laws import GPD, LogNormal
    >>> law = Spliced(Truncated(LogNormal(0, 1), upper=10), GPD(0.5, 2, threshold=10), tail_share=0.05)
    >>> round(float(law.quantile(0.99)), 3)
    14.944
    """

    body: Law
    tail: Law
    tail_share: Numbers
    _shares = ("tail_share",)

    @ignore_float_errors
    def logpdf(self, x: Param) -> Array:
        body = self.body.logpdf(x)  # a loss exactly at the join belongs to the body
        return np.where(
            body > -np.inf, np.log1p(-self.tail_share) + body, np.log(self.tail_share) + self.tail.logpdf(x)
        )

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        body = np.log1p(-self.tail_share) + self.body.logsf(x)
        return np.minimum(np.logaddexp(body, np.log(self.tail_share) + self.tail.logsf(x)), 0)

    @ignore_float_errors
    def isf(self, probability: Param) -> Array:
        share = self.tail_share
        in_tail = self.tail.isf(np.fmin(probability / share, 1))
        in_body = self.body.isf(np.fmin(np.fmax((probability - share) / (1 - share), 0), 1))
        return np.where(probability < share, in_tail, in_body)

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        body = weighted(1 - self.tail_share, self.body.survival_integral(lower, upper, order))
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

    `bands` holds (start, end, share) in rising order and without overlap. `gains` is the share taken of a
    negative loss: a layer takes none, and a quota share its own.
    """

    bands: tuple[tuple[float, float, float], ...]
    gains: float = 0.0

    @classmethod
    def proportional(cls, share: float) -> "Payout":
        """A share of every loss and of every gain."""
        return cls(((0.0, np.inf, share),), share)

    def __call__(self, loss: Param) -> Array:
        paid = self.gains * np.minimum(loss, 0.0) if self.gains else np.zeros(np.shape(loss))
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

    @property
    def final_share(self) -> float:
        """The share paid of each further unit of a very large loss."""
        return self.bands[-1][2] if self.most == np.inf else 0.0

    @classmethod
    def _with_slope(cls, knots: Iterable[float], slope: Callable[[float], float]) -> "Payout":
        """The payout whose slope between neighbouring knots is `slope` at a point between them."""
        bands: list[tuple[float, float, float]] = []
        for start, end in pairwise(sorted({0.0, np.inf, *(float(f"{knot:.14g}") for knot in knots)})):
            share = slope((start + end) / 2 if end < np.inf else 2 * start + 1)
            if share > 0:
                if bands and bands[-1][1:] == (start, share):  # it continues the band before
                    start = bands.pop()[0]
                bands.append((start, end, share))
        return cls(tuple(bands), max(slope(-1.0), 0.0))

    def _slope(self, loss: float) -> float:
        return self.gains if loss < 0 else sum(share for start, end, share in self.bands if start <= loss < end)

    @property
    def _knots(self) -> list[float]:
        return [knot for band in self.bands for knot in band[:2]]

    @classmethod
    def total(cls, parts: Sequence["Payout"]) -> "Payout":
        """The sum of several payments on the same loss."""
        knots = (knot for part in parts for knot in part._knots)
        return cls._with_slope(knots, lambda x: sum(part._slope(x) for part in parts))

    def complement(self) -> "Payout":
        """The loss less this payment."""
        return self._with_slope(self._knots, lambda x: 0.0 if self._slope(x) > 1 - 1e-12 else 1 - self._slope(x))

    def then(self, outer: "Payout") -> "Payout":
        """`outer` applied to this payment."""
        knots = [*self._knots, *self.largest_loss_paying(np.array(outer._knots))]
        return self._with_slope(knots, lambda x: self._slope(x) * outer._slope(float(self(x))))

    def largest_loss_paying(self, paid: Param) -> Array:
        """The largest loss for which the payment is at most `paid`."""
        loss = np.full(np.shape(paid), np.inf)
        for start, end, share, before in reversed(list(self.steps())):
            loss = np.where(paid < before + share * (end - start), start + (paid - before) / share, loss)
        return loss

    def of(self, law: Law) -> Law:
        """The law of the payment when the loss follows `law`."""
        if isinstance(law, Discrete):
            return Discrete(self(law.values), law.weights if np.ptp(law.weights) else (1.0,))
        if self.gains and not np.any(law.sf(np.nextafter(0, -1)) < 1):
            return Payout(self.bands).of(law)  # there are no gains to share
        return Paid(law.law, law.payout.then(self)) if isinstance(law, Paid) else Paid(law, self)


@frozen_class
class Paid(Law):
    """The law of `payout(X)`. It has an atom wherever the payout is flat."""

    law: Law
    payout: Payout
    _static = ("payout",)

    def logpdf(self, x: Param) -> Array:
        raise InputError("A layer's payment has atoms as well as a density. Use its cdf or sf.")

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        gained = self.law.logsf(np.minimum(x, 0) / self.payout.gains) if self.payout.gains else 0.0
        return np.where(np.less(x, 0), gained, self.law.logsf(self.payout.largest_loss_paying(np.maximum(x, 0))))

    def isf(self, probability: Param) -> Array:
        return self.payout(self.law.isf(probability))

    @ignore_float_errors
    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        """Band by band, with the payment y = before + share (x - start) substituted for the loss x."""
        total = np.zeros(np.broadcast_shapes(np.shape(lower), np.shape(upper), self.batch_shape))
        for start, end, share, before in self.payout.steps():
            low, high = (np.clip(start + (y - before) / share, start, end) for y in (lower, upper))
            part = share * self.law.survival_integral(low, high)
            if order == 2:
                second = share**2 * self.law.survival_integral(low, high, 2)
                part = np.where(np.isinf(second), np.inf, second + 2 * (before - share * start) * part)
            total += np.maximum(part, 0)
        share = self.payout.gains
        if share and np.any(np.less(lower, 0)):
            low, high = (np.minimum(y, 0) / share for y in (lower, upper))
            total += share**order * self.law.survival_integral(low, high, order)
        return total

    def limited_moment(self, limit: Param, order: int = 1) -> Array:
        gained = self.payout.gains**order * self.law.limited_moment(0.0, order) if self.payout.gains else 0.0
        return self.survival_integral(0.0, limit, order) + gained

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
            return self.law.decay_rate / self.payout.final_share
        return np.asarray(np.inf)

    @property
    def _most_paid(self) -> float:
        return self.payout.most

    @property
    def _flats(self) -> list[float]:
        """The payments at which the payout is flat."""
        bands = self.payout.bands
        starts = [start for start, _, _ in bands[1:]] + [np.inf]
        return [float(self.payout(end)) for (_, end, _), then in zip(bands, starts, strict=False) if end < then]

    @property
    def _atoms(self) -> tuple[float, ...]:
        return (*self._flats, *(float(self.payout(atom)) for atom in self.law._atoms))

    @property
    def atom_spacing(self) -> Array:
        return shared_spacing(self._flats, self._atoms)


@frozen_class
class Stretched(Law):
    """The law of anchor + factor (X - anchor), for an X that is never below the anchor."""

    law: Law
    factor: Numbers
    anchor: Numbers
    _positive = ("factor",)

    def _back(self, x: Param) -> Array:
        return np.where(x > self.anchor, self.anchor + (x - self.anchor) / self.factor, x)

    def logpdf(self, x: Param) -> Array:
        log_jacobian = np.where(np.equal(x, 0), 0.0, np.log(self.factor))  # zero may be an atom
        return self.law.logpdf(self._back(x)) - log_jacobian

    def logsf(self, x: Param) -> Array:
        return self.law.logsf(self._back(x))

    def isf(self, probability: Param) -> Array:
        return self.anchor + self.factor * (self.law.isf(probability) - self.anchor)

    @ignore_float_errors
    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        certain = np.minimum(upper, self.anchor) ** order - np.minimum(lower, self.anchor) ** order
        start, end = (self._back(np.maximum(x, self.anchor)) for x in (lower, upper))
        first = self.factor * self.law.survival_integral(start, end)
        if order == 1:
            return certain + first
        second = self.factor**2 * self.law.survival_integral(start, end, 2)
        return certain + np.where(np.isinf(second), np.inf, second + 2 * self.anchor * (1 - self.factor) * first)

    @property
    def tail_index(self) -> Array:
        return self.law.tail_index

    @property
    def decay_rate(self) -> Array:
        return self.law.decay_rate / self.factor


def capped(law: Law, maximum: float | None) -> Law:
    """The law of min(X, maximum), if there is a maximum."""
    return law if maximum is None else Payout(((0.0, maximum, 1.0),)).of(law)
