"""The form of a model that `sample` compiles. Importing this module imports PyMC.

A model's `graph` hook is written once, on standardised data and parameters. Here it stays on that scale, and reads
everything that depends on the data from `pm.Data`, so one compiled graph serves every data set of the same structure.
`ordinary` runs the same hook to give a model in the user's units.
"""

import copy
import hashlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph import Constant
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import ancestors

from bayesrisk.errors import require_choice
from bayesrisk.inference.contract import Named, Part
from bayesrisk.inference.mcmc.compile import DATA_SUFFIX
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.specification import Specification
from bayesrisk.laws.batch import Array


class SamplerGraph:
    """A model's inputs and parameters, under the names that one of its parts uses."""

    ordinary = False

    def __init__(self, model: Specification, arrays: Mapping[str, Any]) -> None:
        self.part: Part = model
        self.parameters = model.all_parameters
        self._arrays = arrays
        self._whole = arrays  # those of the whole model, under their full names
        self._path: tuple[Named, ...] = ()  # from the model down to the part
        self._inputs_prefix = ""

    def within(self, named: Named) -> Self:
        """The graph as a part sees it."""
        inner = copy.copy(self)
        inner.part = named.part
        inner._path = (*self._path, named)
        inner.parameters = named.inward(self.parameters)
        inner._arrays = named.inward(self._arrays)
        return inner

    def reading(self, prefix: str) -> Self:
        """The graph with the inputs that have this prefix in place of its own, to score other data by the same law."""
        other = copy.copy(self)
        other._arrays = Named(self.part, prefix).inward(self._arrays)
        other._inputs_prefix = prefix
        return other

    def declared(self, name: str) -> Tensor:
        """The variable of that name, or None if it is still to be declared."""
        return pm.modelcontext(None).named_vars.get(self.full_name(name))

    def full_name(self, name: str) -> str:
        """The name in the whole model."""
        for named in reversed(self._path):
            name = named.name(name)
        return name

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def __getitem__(self, name: str) -> Tensor:
        require_choice("graph input", name, self._arrays)
        return self._data(self._inputs_prefix + self.full_name(name))

    def _data(self, key: str) -> Tensor:
        declared = pm.modelcontext(None).named_vars
        name = key + DATA_SUFFIX
        return declared[name] if name in declared else pm.Data(name, self._whole[key])

    def prior_arguments(self, name: str) -> dict[str, Tensor]:
        """The arguments of a parameter's standardised prior."""
        return {
            argument: self._data(f"{self.full_name(name)}_prior_{argument}") for argument in self._prior(name).arguments
        }

    def _prior(self, name: str) -> Any:
        with_priors = [known for known, parameter in self.parameters.items() if parameter.prior]
        require_choice("parameter with a prior", name, with_priors)
        return self.parameters[name].standard_prior()

    def parameter(self, name: str, above: Tensor = None) -> Tensor:
        """Declare a parameter under its prior, and return (value - shift) / scale.

        `above` is a bound below which the data are impossible. Building it into the sampler's transform, rather
        than leaving a cliff in the density, avoids divergences. The prior is not renormalised to it. Each observation
        may set a bound of its own.
        """
        prior = self._prior(name)
        variable = self.declared(name)
        if variable is not None:
            return variable
        family = getattr(pm, prior.dist)
        arguments = self.prior_arguments(name)
        lower, upper = prior.support
        floor = self.parameters[name].floor
        if above is None and floor == -np.inf:
            return family(self.full_name(name), **arguments, dims=tuple(self.parameters[name].dims) or None)
        bound = pt.maximum(floor, arguments.get("lower", lower))

        def logp(value: Tensor, _bound: Tensor, _ceiling: Tensor, *given: Tensor) -> Tensor:
            return pm.logp(family.dist(**dict(zip(arguments, given, strict=True))), value)

        return pm.CustomDist(
            self.full_name(name),
            bound if above is None else pt.maximum(pt.max(above), bound),
            arguments.get("upper", np.float64(min(upper, 1e300))),
            *arguments.values(),
            logp=logp,
            default_transform=_AboveBound(capped=bool(np.isfinite(upper))),
        )

    def vector(self, name: str) -> Tensor:
        """Declare the scalars that are `among` this name. Their standardised values come first in what is returned."""
        if f"{name}_prior_mu" not in self._whole:
            return pt.stack([self.parameter(each) for each, entry in self.parameters.items() if entry.among == name])
        variable = self.declared(name)
        if variable is not None:
            return variable
        mu, sigma = (f"{name}_prior_{argument}" for argument in ("mu", "sigma"))
        return pm.Normal(name, self._data(mu), self._data(sigma), shape=len(self._whole[mu]))

    def observed(self, name: str, values: Array | None = None) -> dict[str, Any]:
        """The arguments that make one of PyMC's own distributions observe an input, or `values` if built."""
        return {"observed": self[name], "shape": self[name].shape}

    def observe(
        self,
        name: str,
        logp: Callable[[Self], Tensor],
        prepare: Callable[[Array], Mapping[str, Any]] | None = None,
        **_: Any,
    ) -> Tensor:
        """Score an observed vector, where PyMC has no distribution for it.

        `logp(graph)` gives each observation's log-likelihood from the graph's inputs. `prepare(values)` gives those
        of the inputs that depend on the vector itself, with the "log_jacobian" of any change of variable.
        """
        return pm.Potential(self.full_name(name), logp(self))


def sampler_model(model: Specification, arrays: Mapping[str, Array]) -> pm.Model:
    """The model on standardised data and parameters."""
    # Inside a user's own `with pm.Model(...)`, it would otherwise take that model's names and join it.
    with pm.Model(coords=model.coords(), model=None) as built:
        model.graph(SamplerGraph(model, arrays))
    return built


def fingerprint(built: pm.Model) -> str:
    """A digest of everything that compiling fixes: the operations, constants and shapes, but not the `pm.Data`."""

    def constants(outputs: list[Tensor]) -> Iterator[bytes]:
        for variable in ancestors(outputs):
            if isinstance(variable, Constant):
                yield variable.data.tobytes() if isinstance(variable.data, np.ndarray) else repr(variable.data).encode()
            elif variable.owner and isinstance(variable.owner.op, HasInnerGraph):
                yield from constants(variable.owner.op.inner_outputs)

    outputs = [built.logp(), *built.unobserved_value_vars]
    shapes = {dim: len(labels or ()) for dim, labels in built.coords.items()}
    shapes |= {
        str(variable.name): variable.shape.eval(mode="FAST_COMPILE").tolist() for variable in built.unobserved_RVs
    }
    text = pytensor.dprint(outputs, file="str", print_type=True) + repr(shapes)
    return hashlib.sha256(b"".join([text.encode(), *constants(outputs)])).hexdigest()


class _AboveBound(Transform):
    """value = bound + softplus(free): logarithmic next to the bound and linear far from it.

    With a ceiling too, value = bound + (ceiling - bound) sigmoid(free).
    """

    name = "bounded"
    ndim_supp = 0

    def __init__(self, capped: bool) -> None:
        self.capped = capped

    def backward(self, free: Tensor, *inputs: Tensor) -> Tensor:
        _rng, _size, bound, ceiling, *_ = inputs
        if self.capped:
            return bound + (ceiling - bound) * pt.sigmoid(free)
        return bound + pt.softplus(free)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        _rng, _size, bound, ceiling, *_ = inputs
        if self.capped:
            return pt.log((value - bound) / (bound + (ceiling - bound) - value))
        return pt.log(pt.expm1(value - bound))

    def log_jac_det(self, free: Tensor, *inputs: Tensor) -> Tensor:
        _rng, _size, bound, ceiling, *_ = inputs
        if self.capped:
            return pt.log(ceiling - bound) - pt.softplus(free) - pt.softplus(-free)
        return -pt.softplus(-free)
