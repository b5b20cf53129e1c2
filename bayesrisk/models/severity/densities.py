"""PyTensor log-densities and log-survival functions, tested against the NumPy laws.

Importing this module imports PyMC, so only model-building code may do so, inside a function.
"""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lccdf

from bayesrisk.inference.mcmc import formulas
from bayesrisk.inference.mcmc.tensor import Tensor, TensorLaw


def gpd(shape: Tensor, scale: Tensor) -> TensorLaw:
    """The generalised Pareto law of excesses over a threshold."""
    return TensorLaw(
        lambda excess: formulas.exponential_logpdf(formulas.reduced_gpd(excess, shape, scale)),
        lambda excess: formulas.exponential_logsf(formulas.reduced_gpd(excess, shape, scale)),
    )


def pareto(alpha: Tensor) -> TensorLaw:
    """The Pareto law of losses over their threshold."""
    return TensorLaw(lambda x: pt.log(alpha) - (alpha + 1) * pt.log(x), lambda x: -alpha * pt.log(x))


def gev(shape: Tensor, scale: Tensor, location: Tensor) -> TensorLaw:
    """The generalised extreme value law, with an atom at zero for all that lies below."""

    def logpdf(x: Tensor) -> Tensor:
        return formulas.gumbel_logpdf(formulas.reduced_gev(x, shape, scale, location), is_atom=x <= 0)

    def logsf(x: Tensor) -> Tensor:
        return pt.switch(x > 0, formulas.gumbel_logsf(formulas.reduced_gev(x, shape, scale, location)), 0.0)

    return TensorLaw(logpdf, logsf)


def lognormal(mu: Tensor, sigma: Tensor) -> TensorLaw:
    """The lognormal law."""
    return TensorLaw(
        lambda x: -0.5 * pt.sqr((pt.log(x) - mu) / sigma) - pt.log(sigma) - pt.log(x * np.sqrt(2 * np.pi)),
        lambda x: normal_lccdf(mu, sigma, _log(x)),
    )


def either(first: TensorLaw, second: TensorLaw, share: Tensor) -> TensorLaw:
    """The mixture that takes `second` with probability `share`."""

    def mixed(of_first: Tensor, of_second: Tensor) -> Tensor:
        return pt.logaddexp(pt.log1p(-share) + of_first, pt.log(share) + of_second)

    return TensorLaw(
        lambda x: mixed(first.logpdf(x), second.logpdf(x)), lambda x: mixed(first.logsf(x), second.logsf(x))
    )


def normal(mu: Tensor, sigma: Tensor) -> TensorLaw:
    """The normal law."""
    return TensorLaw(
        lambda x: -0.5 * pt.sqr((x - mu) / sigma) - pt.log(sigma * np.sqrt(2 * np.pi)),
        lambda x: normal_lccdf(mu, sigma, x),
    )


def floored_normal(mu: Tensor, sigma: Tensor) -> TensorLaw:
    """The law of max(Y, 0) for a normal Y. A truncation point of zero hides nothing."""
    plain = normal(mu, sigma)
    return TensorLaw(
        lambda x: pt.switch(x > 0, plain.logpdf(x), normal_lccdf(-mu, sigma, 0.0)),
        lambda x: pt.switch(x > 0, plain.logsf(x), 0.0),
    )


def root_normal(mu: Tensor, sigma: Tensor, power: int) -> TensorLaw:
    """The law of max(Y, 0)^power for a normal Y."""
    of_root = floored_normal(mu, sigma)

    def logpdf(x: Tensor) -> Tensor:
        log_slope = pt.switch(x > 0, np.log(power) + (1 - 1 / power) * _log(x), 0.0)
        return of_root.logpdf(x ** (1 / power)) - log_slope

    return TensorLaw(logpdf, lambda x: of_root.logsf(x ** (1 / power)))


def negative_binomial(rate: Tensor, dispersion: Tensor) -> TensorLaw:
    """The law of a count with variance rate + dispersion rate^2."""
    size, odds = 1 / dispersion, rate * dispersion

    def logpmf(n: Tensor) -> Tensor:
        ways = pt.gammaln(n + size) - pt.gammaln(size) - pt.gammaln(n + 1)
        return ways + n * pt.log(odds) - (n + size) * pt.log1p(odds)

    return TensorLaw(logpmf, lambda n: pt.log(pt.betainc(n + 1, size, odds / (1 + odds))))


def beta(a: Tensor, b: Tensor, upper: Tensor) -> TensorLaw:
    """The beta law between zero and `upper`."""

    def logpdf(x: Tensor) -> Tensor:
        return (a - 1) * pt.log(x / upper) + (b - 1) * pt.log1p(-x / upper) - pt.special.betaln(a, b) - pt.log(upper)

    def logsf(x: Tensor) -> Tensor:
        return pt.switch(x > 0, pt.log(pt.betainc(b, a, 1 - pt.switch(x > 0, x / upper, 1e-9))), 0.0)

    return TensorLaw(logpdf, logsf)


def mixture(weights: Tensor, table: Tensor) -> TensorLaw:
    """A mixture of fixed components, which is NaN away from the points of its table.

    A row holds x and each component's density there, or -x and each one's survival, in order of that first
    column. Tabulating leaves one matrix product for each gradient.
    """
    keys = table[:, 0]
    logs = pt.log(table @ pt.concatenate([pt.zeros(1), weights]))

    def at(key: Tensor) -> Tensor:
        row = pt.minimum(pt.searchsorted(keys, key), keys.shape[0] - 1)
        return pt.switch(pt.eq(keys[row], key), logs[row], np.nan)

    return TensorLaw(at, lambda x: at(-x))


def smooth_mixture(weights: Tensor, tables: Tensor, place: Callable[[Tensor], Tensor]) -> TensorLaw:
    """A mixture of fixed components at any point, by cubic interpolation of its log.

    `tables` holds the components' densities, and then their survivals, on a grid where x lies at row `place(x)`.
    """

    def at(table: Tensor, x: Tensor) -> Tensor:
        logs = pt.log(table @ weights)
        position = pt.clip(place(x), 1, table.shape[0] - 3)
        row = pt.floor(position).astype("int64")
        t = position - row
        a, b, c, d = (logs[row + offset] for offset in (-1, 0, 1, 2))  # Lagrange's cubic through these four
        return (t + 1) * (t - 2) * ((t - 1) * b - t * c) / 2 + t * (t - 1) * ((t + 1) * d - (t - 2) * a) / 6

    return TensorLaw(lambda x: at(tables[0], x), lambda x: pt.switch(x > 0, at(tables[1], x), 0.0))


def stretched(law: TensorLaw, growth: Tensor, anchor: Tensor) -> TensorLaw:
    """The law of anchor + exp(growth) (X - anchor)."""

    def back(x: Tensor) -> Tensor:
        return pt.switch(x > anchor, anchor + (x - anchor) * pt.exp(-growth), x)

    return TensorLaw(lambda x: law.logpdf(back(x)) - pt.switch(pt.neq(x, 0), growth, 0.0), lambda x: law.logsf(back(x)))


def gamma(shape: Tensor, scale: Tensor) -> TensorLaw:
    """The gamma law."""
    return TensorLaw(
        lambda x: formulas.log_gamma_density(shape, scale, x),
        lambda x: formulas.log_gamma_survival(shape, x / scale),
    )


def loggamma(shape: Tensor, scale: Tensor, origin: Tensor) -> TensorLaw:
    """The law of origin * exp(G) for a gamma variable G."""
    of_log = gamma(shape, scale)
    return TensorLaw(
        lambda x: of_log.logpdf(pt.log(x / origin)) - pt.log(x),
        lambda x: of_log.logsf(pt.log(pt.maximum(x / origin, 1))),
    )


def weibull(shape: Tensor, scale: Tensor) -> TensorLaw:
    """The Weibull law."""

    def power(x: Tensor) -> Tensor:
        return shape * (_log(x) - pt.log(scale))

    return TensorLaw(lambda x: pt.log(shape) - _log(x) + power(x) - pt.exp(power(x)), lambda x: -pt.exp(power(x)))


def loglogistic(shape: Tensor, scale: Tensor) -> TensorLaw:
    """The log-logistic law."""

    def log_odds(x: Tensor) -> Tensor:
        return shape * (_log(x) - pt.log(scale))

    return TensorLaw(
        lambda x: pt.log(shape) - _log(x) + log_odds(x) - 2 * pt.softplus(log_odds(x)),
        lambda x: -pt.softplus(log_odds(x)),
    )


def spliced(body: TensorLaw, tail: TensorLaw, share: Tensor, start: Tensor, threshold: Tensor) -> TensorLaw:
    """`body` confined to (start, threshold], then excesses that follow `tail` with probability `share`."""
    at_start, at_threshold = body.logsf(start), body.logsf(threshold)
    log_weight = pt.log1p(-share) - at_start - pt.log1mexp(pt.minimum(at_threshold - at_start, -1e-16))

    def join(x: Tensor, in_body: Callable[[Tensor], Tensor], in_tail: Callable[[Tensor], Tensor]) -> Tensor:
        # Each side sees only its own range, so the unused side cannot poison the gradient.
        above = pt.log(share) + in_tail(pt.maximum(x - threshold, 0))
        return pt.switch(x > threshold, above, in_body(pt.minimum(x, threshold)))

    def body_logsf(x: Tensor) -> Tensor:
        return pt.log(share + (pt.exp(log_weight + body.logsf(x)) - pt.exp(log_weight + at_threshold)))

    return TensorLaw(
        lambda x: join(x, lambda small: log_weight + body.logpdf(small), tail.logpdf),
        lambda x: join(x, body_logsf, tail.logsf),
    )


def _log(x: Tensor) -> Tensor:
    # A truncation point of zero must give a survival of one with a zero gradient, not NaN.
    return pt.log(pt.maximum(x, 1e-300))
