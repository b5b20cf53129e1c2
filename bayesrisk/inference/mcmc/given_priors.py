"""Read a family and its arguments off a PyMC distribution. Importing this module imports PyMC."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
from pytensor.compile import Mode
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import Elemwise

from bayesrisk.errors import InputError
from bayesrisk.inference.mcmc.tensor import Tensor

_EXAMPLE = "pm.Normal.dist(0, 0.3)"
_STORED_AS_SCALE = {"Exponential": "lam", "Gamma": "beta"}  # PyMC keeps the reciprocal of these rates


def family_and_arguments(given: Tensor, families: Mapping[str, Sequence[str]]) -> tuple[str, dict[str, float]]:
    """`families` names each supported family's arguments, in PyMC's order."""
    if given.name is not None:
        raise InputError(
            f"{given.name!r} is a named variable, such as a PyMC model holds. Use .dist and no name, as in {_EXAMPLE}."
        )
    op = given.owner.op if given.owner else None
    family = next((name for name in families if type(op) is getattr(pm, name).rv_type), None)
    if family is None:
        found = getattr(op, "_print_name", ["An expression"])[0]
        raise InputError(f"{found} is not supported. Give the .dist of one of: {', '.join(families)}.")
    if given.ndim:
        raise InputError(f"The {family} distribution is an array. Give single numbers, and no shape or size.")

    values = [_number(parameter, family) for parameter in given.owner.op.dist_params(given.owner)]
    if family == "HalfNormal" and values.pop(0) != 0:  # PyTensor's has a location
        raise InputError("A HalfNormal prior starts at zero. Use a TruncatedNormal.")
    arguments = dict(zip(families[family], values, strict=True))
    if family in _STORED_AS_SCALE:
        rate = _STORED_AS_SCALE[family]
        arguments[rate] = _reciprocal(arguments[rate])
    return family, arguments


def _number(parameter: Tensor, family: str) -> float:
    if not all(isinstance(source, Constant) for source in graph_inputs([parameter])):
        raise InputError(
            f"An argument of the {family} distribution is random, or data that can change. Give plain numbers, "
            "or write a PyMC model of your own for a hierarchical prior."
        )
    with np.errstate(all="ignore"):  # `Prior` names an impossible argument
        return float(_in_double_precision(parameter).eval(mode=Mode("py", None)))


def _in_double_precision(tensor: TensorVariable) -> TensorVariable:
    """The same arithmetic in doubles. PyTensor stores 3 in one byte, and would find 1 / 3 to seven digits."""
    if tensor.owner and isinstance(tensor.owner.op, Elemwise):
        return tensor.owner.op(*map(_in_double_precision, tensor.owner.inputs))
    return tensor.astype("float64")


def _reciprocal(scale: float) -> float:
    """The rate, as it was typed: 1 / (1 / 49) is not 49 in floating point."""
    if scale == 0:
        return np.inf
    typed = float(f"{1 / scale:.15g}")
    return typed if typed and 1 / typed == scale else 1 / scale
