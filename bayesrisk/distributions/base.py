"""What the distributions share in meeting PyMC's protocol."""

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from bayesrisk.inference.mcmc.tensor import Tensor


class DrawnVariable(SymbolicRandomVariable):
    """A random variable that a subclass defines by its `draw`."""

    @staticmethod
    def draw(rng: Any, size: Tensor, *parameters: Tensor) -> tuple[Any, Tensor]:
        """The generator's next state, and independent draws of this size."""
        raise NotImplementedError

    @classmethod
    def rv_op(cls, *given: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        parameters = [as_floats(parameter) for parameter in given]
        rng = normalize_rng_param(rng)
        size = normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*parameters, ndims_params=cls.ndims_params)
        inputs = [rng, size, *parameters]
        return cls(inputs=inputs, outputs=list(cls.draw(*inputs)))(*inputs)


def as_floats(given: Any) -> Tensor:
    """A tensor in double precision. PyTensor would store 2 in one byte, and take its logarithm in single precision."""
    tensor = pt.as_tensor(given)
    if isinstance(tensor, pt.TensorConstant):
        return pt.constant(tensor.data, dtype="float64")  # PyMC prints a constant, but not its cast
    return tensor.astype("float64")


def gumbel_quantile(level: Tensor) -> Tensor:
    """The quantile of the standard Gumbel law."""
    return -pt.log(-pt.log(as_floats(level)))
