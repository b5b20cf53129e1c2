"""The form of a model that `build` returns: ordinary PyMC in the user's units. Importing this module imports PyMC."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, Self, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph import Apply, Op, graph_replace
from pytensor.graph.traversal import ancestors

from bayesrisk.errors import InputError, require_choice
from bayesrisk.inference.contract import Named, Parameter
from bayesrisk.inference.mcmc.graph import SamplerGraph
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.specification import Specification
from bayesrisk.laws.batch import Array

type Prepare = Callable[[Array], Mapping[str, Any]]


class OrdinaryGraph(SamplerGraph):
    """Declares each variable in the user's units, and hands the hook its standardised value. Data are constants."""

    ordinary = True
    _given: Mapping[str, Tensor] | None = None  # the parameters of a stage, which the whole model has declared

    def __getitem__(self, name: str) -> Tensor:
        require_choice("graph input", name, self._arrays)
        return pt.as_tensor(self._arrays[name])

    def parameter(self, name: str, above: Tensor = None) -> Tensor:
        self._prior(name)
        parameter = self.parameters[name]
        variable = self._given[name] if self._given else self.declared(name)
        return parameter.standardised(_declared(self.full_name(name), parameter) if variable is None else variable)

    def stage(self, model: Specification, prefix: str, given: Mapping[str, Tensor]) -> Self:
        """The graph of a model that is fitted as one stage of this one, on parameters that are declared already."""
        inner = self.within(Named(model, prefix))
        inner.parameters = model.all_parameters
        inner._arrays = model.graph_inputs().arrays
        inner._given = given
        return inner

    def observed(self, name: str, values: Array | None = None) -> dict[str, Any]:
        values = np.array(self._arrays[name] if values is None else values)
        dims = tuple(f"{self.full_name(name)}_{axis}" for axis in ("index", "column")[: values.ndim])
        pm.modelcontext(None).add_coords({dim: np.arange(size) for dim, size in zip(dims, values.shape, strict=True)})
        return {"observed": values, "dims": dims, "shape": values.shape}

    def observe(
        self,
        name: str,
        logp: Callable[[Self], Tensor],
        prepare: Prepare | None = None,
        *,
        law: str = "CustomDist",
        values: Array | None = None,
        **_: Any,
    ) -> Tensor:
        """Declare an observed variable whose parents are the variables that `logp` uses.

        It is one of the part's `observed` vectors, which `replicate` simulates; or, given `values`, a field that
        `simulate_history` does. In a matrix, a row is one observation. `law` is the name that the model graph shows.
        """
        simulate = self.part.replicate if values is None else cast(Specification, self.part).simulate_history
        values = np.asarray(self.part.observed()[name] if values is None else values)
        value = pt.tensor(dtype=values.dtype, shape=(None,) * values.ndim)
        scoring = copy.copy(self)
        prepared = _Prepared(prepare, values).of(value) if prepare else {name: value}
        scoring._arrays = {**self._arrays, **prepared}
        logs = logp(scoring) + prepared.get("log_jacobian", 0.0)
        free = pm.modelcontext(None).free_RVs
        used = set(ancestors([logs], blockers=free))
        parents = [variable for variable in free if variable in used]

        def unpadded(given: tuple[Any, ...]) -> list[Any]:  # without the axis that PyMC puts in front
            return [
                argument[0] if argument.ndim > parent.ndim else argument
                for argument, parent in zip(given, parents, strict=False)
            ]

        def density(point: Tensor, *given: Tensor) -> Tensor:
            return graph_replace(logs, {value: point, **dict(zip(parents, unpadded(given), strict=True))}, strict=False)

        def random(*given: Array, rng: np.random.Generator, size: Any) -> Array:
            if self._given:
                raise InputError(
                    "This model is fitted in two stages, the stations and then the copula, so PyMC cannot simulate "
                    "its data. Use fit.to_arviz(complete=True) or explore.replicates, or build one station's model."
                )
            drawn = dict(zip((parent.name for parent in parents), unpadded(given), strict=True))
            for named in self._path:
                drawn = named.inward(drawn)
            return simulate(drawn, rng)[name]

        cores = [",".join(f"d{i}_{axis}" for axis in range(parent.ndim)) for i, parent in enumerate(parents)]
        arguments = list(parents)
        output = ""
        if values.ndim > 1:
            arguments.append(np.zeros(values.shape[-1]))  # only gives PyMC the length of a row
            cores.append("row")
            output = "row"
        return pm.CustomDist(
            self.full_name(name),
            *arguments,
            logp=density,
            random=random,
            signature=",".join(f"({core})" for core in cores) + f"->({output})",
            class_name=law,
            dtype=values.dtype.name,
            **self.observed(name, values),
        )


def ordinary_model(model: Specification) -> pm.Model:
    """The model in the user's units."""
    with pm.Model(coords=model.coords(), model=None) as built:
        model.graph(OrdinaryGraph(model, model.graph_inputs().arrays))
    return built


def _declared(name: str, parameter: Parameter) -> Tensor:
    prior = parameter.prior
    assert prior is not None
    family = getattr(pm, prior.dist)
    options = {"dims": tuple(parameter.dims) or None}
    lower, upper = prior.support
    floor = parameter.restored(parameter.floor)
    if floor > lower:
        if prior.dist in ("Uniform", "TruncatedNormal"):
            return family(name, **prior.arguments | {"lower": floor}, **options)
        return pm.Truncated(name, family.dist(**prior.arguments), lower=floor, **options)
    if (lower, upper) == (-np.inf, np.inf) and parameter.scale != 1:
        return family(name, **prior.arguments, **options, default_transform=_Rescaled(parameter.scale))
    return family(name, **prior.arguments, **options)


class _Rescaled(Transform):
    """Lets a sampler's first steps, which are of size one, suit a parameter in any unit."""

    name = "rescaled"
    ndim_supp = 0

    def __init__(self, scale: float) -> None:
        self.scale = np.float64(scale)

    def forward(self, value: Tensor, *_: Tensor) -> Tensor:
        return value / self.scale

    def backward(self, free: Tensor, *_: Tensor) -> Tensor:
        return free * self.scale

    def log_jac_det(self, free: Tensor, *_: Tensor) -> Tensor:
        return pt.full_like(free, np.log(self.scale))


class _Prepared(Op):
    """Runs a model's NumPy preparation of its data. On observed values, PyTensor does so once, when it compiles."""

    def __init__(self, prepare: Prepare, example: Array) -> None:
        self.prepare = prepare
        self.example = {name: np.asarray(array) for name, array in prepare(example).items()}

    def of(self, value: Tensor) -> dict[str, Tensor]:
        return dict(zip(self.example, self(value, return_list=True), strict=True))

    def make_node(self, value: Tensor) -> Apply:
        return Apply(self, [value], [pt.tensor(dtype=a.dtype, shape=(None,) * a.ndim) for a in self.example.values()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        prepared = self.prepare(inputs[0])
        for output, (name, example) in zip(outputs, self.example.items(), strict=True):
            output[0] = np.array(prepared[name], dtype=example.dtype)
