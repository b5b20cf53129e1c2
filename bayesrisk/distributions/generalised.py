"""The generalised Pareto and extreme value distributions, which share their parameters and their reduced variate."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.distribution import Continuous
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform

from bayesrisk.distributions.base import DrawnVariable, as_floats, gumbel_quantile
from bayesrisk.inference.mcmc import formulas
from bayesrisk.inference.mcmc.tensor import Tensor


class GPDVariable(DrawnVariable):
    name = "gpd"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("GPD", "\\operatorname{GPD}")

    @staticmethod
    def draw(rng: Any, size: Tensor, *parameters: Tensor) -> tuple[Any, Tensor]:
        next_rng, y = pt.random.exponential(1.0, size=size, rng=rng, return_next_rng=True)
        return next_rng, formulas.unreduced(y, *parameters)


class GPD(Continuous):
    """The generalised Pareto distribution: P(X > x) = (1 + xi (x - mu) / sigma)^(-1 / xi) for x >= mu.

    Parameters
    ----------
    name : str
        The variable's name in the model. `GPD.dist` takes none.
    xi : tensor_like
        The shape. Zero gives the exponential law, and a negative one ends the support at mu - sigma / xi.
    sigma : tensor_like
        The scale, positive.
    mu : tensor_like
        The threshold.
    **kwargs
        As for any PyMC distribution, such as `observed` and `dims`.
    """

    rv_type = GPDVariable
    rv_op = GPDVariable.rv_op

    def __new__(cls, name: str, xi: Tensor, sigma: Tensor, mu: Tensor = 0.0, **kwargs: Any) -> Tensor:
        return super().__new__(cls, name, xi, sigma, mu, **kwargs)

    @classmethod
    def dist(cls, xi: Tensor, sigma: Tensor, mu: Tensor = 0.0, **kwargs: Any) -> Tensor:
        return super().dist([xi, sigma, mu], **kwargs)

    @staticmethod
    def support_point(rv: Tensor, size: Tensor, xi: Tensor, sigma: Tensor, mu: Tensor) -> Tensor:
        return pt.full(size, GPD.icdf(0.5, xi, sigma, mu))  # the mean may be infinite

    @staticmethod
    def logp(value: Tensor, xi: Tensor, sigma: Tensor, mu: Tensor) -> Tensor:
        return _checked(formulas.exponential_logpdf(formulas.reduced_gpd(value - mu, xi, sigma)), sigma)

    @staticmethod
    def logcdf(value: Tensor, xi: Tensor, sigma: Tensor, mu: Tensor) -> Tensor:
        return _checked(formulas.exponential_logcdf(formulas.reduced_gpd(value - mu, xi, sigma)), sigma)

    @staticmethod
    def logccdf(value: Tensor, xi: Tensor, sigma: Tensor, mu: Tensor) -> Tensor:
        return _checked(formulas.exponential_logsf(formulas.reduced_gpd(value - mu, xi, sigma)), sigma)

    @staticmethod
    def icdf(value: Tensor, xi: Tensor, sigma: Tensor, mu: Tensor) -> Tensor:
        quantile = formulas.unreduced(-pt.log1p(-as_floats(value)), xi, sigma, mu)
        return check_icdf_parameters(check_icdf_value(quantile, value), sigma > 0, msg="sigma > 0")


class GEVVariable(DrawnVariable):
    name = "gev"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("GEV", "\\operatorname{GEV}")

    @staticmethod
    def draw(rng: Any, size: Tensor, *parameters: Tensor) -> tuple[Any, Tensor]:
        next_rng, y = pt.random.gumbel(0.0, 1.0, size=size, rng=rng, return_next_rng=True)
        return next_rng, formulas.unreduced(y, *parameters)


class GEV(Continuous):
    """The generalised extreme value distribution: P(X <= x) = exp(-(1 + xi (x - mu) / sigma)^(-1 / xi)).

    Unlike `bayesrisk.laws.GEV`, which describes a loss, it takes negative values too.

    Parameters
    ----------
    name : str
        The variable's name in the model. `GEV.dist` takes none.
    xi : tensor_like
        The shape, which is minus SciPy's. Zero gives the Gumbel law. The support starts at mu - sigma / xi if
        the shape is positive, and ends there if it is negative.
    sigma : tensor_like
        The scale, positive.
    mu : tensor_like
        The location.
    **kwargs
        As for any PyMC distribution, such as `observed` and `dims`.
    """

    rv_type = GEVVariable
    rv_op = GEVVariable.rv_op

    def __new__(cls, name: str, xi: Tensor, sigma: Tensor, mu: Tensor = 0.0, **kwargs: Any) -> Tensor:
        return super().__new__(cls, name, xi, sigma, mu, **kwargs)

    @classmethod
    def dist(cls, xi: Tensor, sigma: Tensor, mu: Tensor = 0.0, **kwargs: Any) -> Tensor:
        return super().dist([xi, sigma, mu], **kwargs)

    @staticmethod
    def support_point(rv: Tensor, size: Tensor, xi: Tensor, sigma: Tensor, mu: Tensor) -> Tensor:
        return pt.full(size, GEV.icdf(0.5, xi, sigma, mu))  # the mean may be infinite

    @staticmethod
    def logp(value: Tensor, xi: Tensor, sigma: Tensor, mu: Tensor) -> Tensor:
        return _checked(formulas.gumbel_logpdf(formulas.reduced_gev(value, xi, sigma, mu)), sigma)

    @staticmethod
    def logcdf(value: Tensor, xi: Tensor, sigma: Tensor, mu: Tensor) -> Tensor:
        return _checked(formulas.gumbel_logcdf(formulas.reduced_gev(value, xi, sigma, mu)), sigma)

    @staticmethod
    def logccdf(value: Tensor, xi: Tensor, sigma: Tensor, mu: Tensor) -> Tensor:
        return _checked(formulas.gumbel_logsf(formulas.reduced_gev(value, xi, sigma, mu)), sigma)

    @staticmethod
    def icdf(value: Tensor, xi: Tensor, sigma: Tensor, mu: Tensor) -> Tensor:
        quantile = formulas.unreduced(gumbel_quantile(value), xi, sigma, mu)
        return check_icdf_parameters(check_icdf_value(quantile, value), sigma > 0, msg="sigma > 0")


def _checked(expression: Tensor, sigma: Tensor) -> Tensor:
    return check_parameters(expression, sigma > 0, msg="sigma > 0")


# An end of the support appears as xi passes zero, where an interval transform would jump.
# The reduced variate covers the support for every xi, and is smooth in it.


class GEVTransform(Transform):
    """A latent GEV variable is sampled as its reduced variate."""

    name = "reduced"
    ndim_supp = 0

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        _rng, _size, xi, sigma, mu = inputs
        point = formulas.reduced_gev(value, xi, sigma, mu)
        return pt.switch(point.inside, point.y, np.nan)  # so that PyMC reports an impossible starting value

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        _rng, _size, xi, sigma, mu = inputs
        return formulas.unreduced(value, xi, sigma, mu)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        _rng, _size, xi, sigma, _mu = inputs
        return pt.log(sigma) + xi * value


class GPDTransform(GEVTransform):
    """A latent GPD variable is sampled as the logarithm of its reduced variate, which is positive."""

    name = "logreduced"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(super().forward(value, *inputs))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return super().backward(pt.exp(value), *inputs)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return super().log_jac_det(pt.exp(value), *inputs) + value


@_default_transform.register(GEVVariable)
def _gev_transform(op: GEVVariable, rv: Tensor) -> Transform:
    return GEVTransform()


@_default_transform.register(GPDVariable)
def _gpd_transform(op: GPDVariable, rv: Tensor) -> Transform:
    return GPDTransform()
