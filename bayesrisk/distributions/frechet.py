"""The Fréchet distribution."""

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters

from bayesrisk.distributions.base import DrawnVariable, gumbel_quantile
from bayesrisk.inference.mcmc import formulas
from bayesrisk.inference.mcmc.tensor import Tensor

_REQUIRED = "alpha > 0, sigma > 0"


class FrechetVariable(DrawnVariable):
    name = "frechet"
    extended_signature = "[rng],[size],(),()->[rng],()"
    _print_name = ("Frechet", "\\operatorname{Frechet}")

    @staticmethod
    def draw(rng: Any, size: Tensor, *parameters: Tensor) -> tuple[Any, Tensor]:
        alpha, sigma = parameters
        next_rng, y = pt.random.gumbel(0.0, 1.0, size=size, rng=rng, return_next_rng=True)
        return next_rng, sigma * pt.exp(y / alpha)


class Frechet(PositiveContinuous):
    """The Fréchet distribution: P(X <= x) = exp(-(x / sigma)^-alpha) for x > 0.

    Parameters
    ----------
    name : str
        The variable's name in the model. `Frechet.dist` takes none.
    alpha : tensor_like
        The tail index, positive. Moments of this order and above are infinite.
    sigma : tensor_like
        The scale, positive.
    **kwargs
        As for any PyMC distribution, such as `observed` and `dims`.
    """

    rv_type = FrechetVariable
    rv_op = FrechetVariable.rv_op

    def __new__(cls, name: str, alpha: Tensor, sigma: Tensor, **kwargs: Any) -> Tensor:
        return super().__new__(cls, name, alpha, sigma, **kwargs)

    @classmethod
    def dist(cls, alpha: Tensor, sigma: Tensor, **kwargs: Any) -> Tensor:
        return super().dist([alpha, sigma], **kwargs)

    @staticmethod
    def support_point(rv: Tensor, size: Tensor, alpha: Tensor, sigma: Tensor) -> Tensor:
        return pt.full(size, Frechet.icdf(0.5, alpha, sigma))  # the mean may be infinite

    @staticmethod
    def logp(value: Tensor, alpha: Tensor, sigma: Tensor) -> Tensor:
        return _checked(formulas.gumbel_logpdf(formulas.reduced_frechet(value, alpha, sigma)), alpha, sigma)

    @staticmethod
    def logcdf(value: Tensor, alpha: Tensor, sigma: Tensor) -> Tensor:
        return _checked(formulas.gumbel_logcdf(formulas.reduced_frechet(value, alpha, sigma)), alpha, sigma)

    @staticmethod
    def logccdf(value: Tensor, alpha: Tensor, sigma: Tensor) -> Tensor:
        return _checked(formulas.gumbel_logsf(formulas.reduced_frechet(value, alpha, sigma)), alpha, sigma)

    @staticmethod
    def icdf(value: Tensor, alpha: Tensor, sigma: Tensor) -> Tensor:
        quantile = sigma * pt.exp(gumbel_quantile(value) / alpha)
        return check_icdf_parameters(check_icdf_value(quantile, value), alpha > 0, sigma > 0, msg=_REQUIRED)


def _checked(expression: Tensor, alpha: Tensor, sigma: Tensor) -> Tensor:
    return check_parameters(expression, alpha > 0, sigma > 0, msg=_REQUIRED)
