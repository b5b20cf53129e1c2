"""The mixture of Erlang distributions with a common scale. The components lie along the last axis."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pytensor.gradient import disconnected_grad

from bayesrisk.distributions.base import DrawnVariable, as_floats
from bayesrisk.errors import InputError
from bayesrisk.inference.mcmc import formulas
from bayesrisk.inference.mcmc.tensor import Tensor

_REQUIRED = "w >= 0, sum(w) == 1, shapes are whole and >= 1, theta > 0"
_TINY = 1e-300
_HALVINGS = 60  # of the 700 or so that log(x / theta) spans, which leaves only rounding


class ErlangMixtureVariable(DrawnVariable):
    name = "erlang_mixture"
    extended_signature = "[rng],[size],(k),(k),()->[rng],()"
    _print_name = ("ErlangMixture", "\\operatorname{ErlangMixture}")

    @staticmethod
    def draw(rng: Any, size: Tensor, *parameters: Tensor) -> tuple[Any, Tensor]:
        w, shapes, theta = parameters
        rng, component = pt.random.categorical(w, size=size, rng=rng, return_next_rng=True)
        is_drawn = pt.eq(component[..., None], pt.arange(shapes.shape[-1]))
        shape = (is_drawn * shapes).sum(axis=-1)
        return pt.random.gamma(shape, scale=theta, size=size, rng=rng, return_next_rng=True)


class ErlangMixture(PositiveContinuous):
    """A mixture of Erlang distributions with a common scale.

    Its density is sum_k w[k] x^(shapes[k]-1) exp(-x / theta) / (theta^shapes[k] (shapes[k]-1)!) for x >= 0.

    Parameters
    ----------
    name : str
        The variable's name in the model. `ErlangMixture.dist` takes none.
    w : tensor_like
        Each component's probability, along the last axis. They sum to one.
    shapes : tensor_like
        One whole number of 1 or more for each component, along the last axis.
    theta : tensor_like
        The scale, positive.
    **kwargs
        As for any PyMC distribution, such as `observed` and `dims`.
    """

    rv_type = ErlangMixtureVariable
    rv_op = ErlangMixtureVariable.rv_op

    def __new__(cls, name: str, w: Tensor, shapes: Tensor, theta: Tensor, **kwargs: Any) -> Tensor:
        return super().__new__(cls, name, w, shapes, theta, **kwargs)

    @classmethod
    def dist(cls, w: Tensor, shapes: Tensor, theta: Tensor, **kwargs: Any) -> Tensor:
        w, shapes = as_floats(w), as_floats(shapes)
        if w.ndim == 0 or shapes.ndim == 0:
            raise InputError("ErlangMixture: w and shapes must be vectors. Give one entry for each component.")
        counts = w.type.shape[-1], shapes.type.shape[-1]
        if None not in counts and counts[0] != counts[1]:
            raise InputError(f"ErlangMixture: w has length {counts[0]}, and shapes {counts[1]}. Make them equal.")
        return super().dist([w, shapes, theta], **kwargs)

    @staticmethod
    def support_point(rv: Tensor, size: Tensor, w: Tensor, shapes: Tensor, theta: Tensor) -> Tensor:
        return pt.full(size, theta * (w * shapes).sum(axis=-1))

    @staticmethod
    def logp(value: Tensor, w: Tensor, shapes: Tensor, theta: Tensor) -> Tensor:
        inside, z = _standardised(value, theta)
        logp = pt.switch(inside, _log_density(z, w, shapes), -np.inf)
        # Only the exponential component has any density at zero.
        at_zero = _log_weight((w * pt.eq(shapes, 1)).sum(axis=-1))
        return _checked(pt.switch(pt.eq(value, 0), at_zero, logp) - pt.log(theta), w, shapes, theta)

    @staticmethod
    def logcdf(value: Tensor, w: Tensor, shapes: Tensor, theta: Tensor) -> Tensor:
        inside, z = _standardised(value, theta)
        logcdf = _log_mixed(w, formulas.log_gamma_cdf(shapes, z[..., None]))
        # Near one, only the survival keeps the digits that truncation to a range in the tail needs.
        logsf = _log_survival(z, w, shapes)
        in_tail = logsf < -1
        logcdf = pt.switch(in_tail, pt.log1mexp(pt.switch(in_tail, logsf, -1.0)), logcdf)
        return _checked(pt.switch(inside, logcdf, pt.switch(value > 0, 0.0, -np.inf)), w, shapes, theta)

    @staticmethod
    def logccdf(value: Tensor, w: Tensor, shapes: Tensor, theta: Tensor) -> Tensor:
        inside, z = _standardised(value, theta)
        logsf = pt.minimum(_log_survival(z, w, shapes), 0.0)  # the weights' sum may round to over one
        return _checked(pt.switch(inside, logsf, pt.switch(value > 0, -np.inf, 0.0)), w, shapes, theta)

    @staticmethod
    def icdf(value: Tensor, w: Tensor, shapes: Tensor, theta: Tensor) -> Tensor:
        level = as_floats(value)
        inside = (level > 0) & (level < 1)
        quantile = theta * _unit_quantile(pt.switch(inside, level, 0.5), w, shapes)
        quantile = pt.switch(inside, quantile, pt.switch(level > 0, np.inf, 0.0))
        return check_icdf_parameters(check_icdf_value(quantile, value), *_conditions(w, shapes, theta), msg=_REQUIRED)


def _conditions(w: Tensor, shapes: Tensor, theta: Tensor) -> list[Tensor]:
    return [w >= 0, pt.isclose(w.sum(axis=-1), 1), shapes >= 1, pt.eq(shapes, pt.floor(shapes)), theta > 0]


def _checked(expression: Tensor, w: Tensor, shapes: Tensor, theta: Tensor) -> Tensor:
    return check_parameters(expression, *_conditions(w, shapes, theta), msg=_REQUIRED)


def _standardised(x: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
    """Whether x is positive and finite, and x / theta. Any other x gives one, which keeps the gradient finite."""
    inside = pt.gt(x, 0) & pt.lt(x, np.inf)
    return inside, pt.switch(inside, x, theta) / theta


def _log_weight(w: Tensor) -> Tensor:
    """log(w), with a finite gradient at zero."""
    return pt.switch(w > 0, pt.log(pt.switch(w > 0, w, 1.0)), -np.inf)


def _log_mixed(w: Tensor, logs: Tensor) -> Tensor:
    """log sum(w exp(logs)), measured from its largest term so that neither it nor its gradient underflows."""
    terms = _log_weight(w) + logs
    peak = disconnected_grad(terms.max(axis=-1))
    return peak + pt.log(pt.exp(terms - peak[..., None]).sum(axis=-1))


def _log_density(z: Tensor, w: Tensor, shapes: Tensor) -> Tensor:
    return _log_mixed(w, formulas.log_gamma_density(shapes, 1.0, z[..., None]))


def _log_survival(z: Tensor, w: Tensor, shapes: Tensor) -> Tensor:
    return _log_mixed(w, formulas.log_gamma_survival(shapes, z[..., None]))


def _overshoot(z: Tensor, level: Tensor, w: Tensor, shapes: Tensor) -> Tensor:
    """F(z) - level, from whichever tail is the smaller and so has the more digits."""
    cdf = (w * pt.gammainc(shapes, z[..., None])).sum(axis=-1)
    survival = (w * pt.gammaincc(shapes, z[..., None])).sum(axis=-1)
    return pt.switch(level < 0.5, cdf - level, (1 - level) - survival)


def _unit_quantile(level: Tensor, w: Tensor, shapes: Tensor) -> Tensor:
    """The quantile for a scale of one, by bisection of its logarithm."""

    def halve(low: Tensor, high: Tensor, level: Tensor, w: Tensor, shapes: Tensor) -> tuple[Tensor, Tensor]:
        middle = (low + high) / 2
        is_short = _overshoot(pt.exp(middle), level, w, shapes) < 0
        return pt.switch(is_short, middle, low), pt.switch(is_short, high, middle)

    zeros = pt.zeros_like(level + (w * shapes).sum(axis=-1))
    highest = 2 * shapes.max() + 100  # every component's survival there is below the rounding of a level
    bracket = [zeros + np.log(_TINY), zeros + pt.log(highest)]
    _, highs = pytensor.scan(
        halve, outputs_info=bracket, non_sequences=[level, w, shapes], n_steps=_HALVINGS, return_updates=False
    )
    root = disconnected_grad(pt.exp(highs[-1]))
    # Bisection has no gradient. A step of zero length carries the implicit one, dz = -d(F - level) / f.
    overshoot = _overshoot(root, level, w, shapes)
    density = disconnected_grad(pt.maximum(pt.exp(_log_density(root, w, shapes)), _TINY))
    return root - (overshoot - disconnected_grad(overshoot)) / density
