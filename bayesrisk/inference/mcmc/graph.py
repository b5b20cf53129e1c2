"""What a model's `graph` method builds with. Importing this module imports PyMC."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array


class Graph:
    """A model's inputs as `pm.Data`, and its parameters under their priors.

    Everything that depends on the data, prior arguments included, is a `pm.Data`, so one compiled
    graph serves every data set of the same structure.
    """

    def __init__(self, inputs: Mapping[str, Array], priors: Mapping[str, Prior]) -> None:
        self._inputs, self.priors = inputs, priors
        self._data: dict[str, Tensor] = {}

    def __getitem__(self, name: str) -> Tensor:
        if name not in self._data:
            self._data[name] = pm.Data(name, self._inputs[name])
        return self._data[name]

    def __contains__(self, name: str) -> bool:
        return name in self._inputs

    def prior_arguments(self, name: str) -> dict[str, Tensor]:
        """The arguments of a parameter's standardised prior."""
        return {argument: self[f"{name}_prior_{argument}"] for argument in self.priors[name].arguments}

    def parameter(self, name: str, **options: Any) -> Tensor:
        """Declare a parameter and return it on the standardised scale. Options go to the distribution."""
        rescaled = f"{name}_factor" in self
        family = getattr(pm, self.priors[name].dist)
        variable = family(f"{name}_standard" if rescaled else name, **self.prior_arguments(name), **options)
        if rescaled:
            pm.Deterministic(name, self[f"{name}_shift"] + self[f"{name}_factor"] * variable, dims=options.get("dims"))
        return variable

    def observe(
        self,
        name: str,
        data: Tensor,
        given: Mapping[str, Tensor],
        logp: Callable[[Tensor, dict[str, Tensor]], Tensor],
        random: Callable[[dict[str, Array], np.random.Generator, tuple[int, ...]], Array] | None = None,
    ) -> Tensor:
        """Declare an observed vector with a pointwise `logp(data, given)`.

        Unlike a `pm.Potential`, it is seen by PyMC's log-likelihood and predictive sampling.
        """
        tensors = [pt.as_tensor(value) for value in given.values()]

        def named(values: tuple[Any, ...]) -> dict[str, Any]:  # without the axis that PyMC prepends
            return {key: v[0] if v.ndim > t.ndim else v for key, v, t in zip(given, values, tensors, strict=True)}

        cores = (",".join(f"d{i}_{axis}" for axis in range(tensor.ndim)) for i, tensor in enumerate(tensors))
        return pm.CustomDist(
            name,
            *tensors,
            logp=lambda value, *values: logp(value, named(values)),
            random=(lambda *values, rng, size: random(named(values), rng, tuple(size))) if random else None,
            signature=",".join(f"({core})" for core in cores) + "->()",
            shape=data.shape,
            observed=data,
        )

    def bounded_parameter(self, name: str, bound: Tensor, floor: float) -> Tensor:
        """Declare a unit-free scalar that the likelihood confines above `bound`, itself at least `floor`.

        Only the sampler's transform knows the bound. The prior is not renormalised to it, because the
        bound belongs to the likelihood.
        """
        prior, (lower, upper) = self.priors[name], self.priors[name].support
        arguments = self.prior_arguments(name)
        bound = pt.maximum(bound, arguments.get("lower", max(lower, floor)))
        family = getattr(pm, prior.dist)

        def logp(value: Tensor, _bound: Tensor, _ceiling: Tensor, *given: Tensor) -> Tensor:
            return pm.logp(family.dist(**dict(zip(arguments, given, strict=True))), value)

        def random(_bound: Array, _ceiling: Array, *given: Array, rng: Any, size: Any) -> Array:
            current = Prior(prior.dist, **{key: float(value) for key, value in zip(arguments, given, strict=True)})
            return current.sample(rng, size or (), above=floor)

        return pm.CustomDist(
            name,
            bound,
            arguments.get("upper", np.float64(min(upper, 1e300))),
            *arguments.values(),
            logp=logp,
            random=random,
            support_point=lambda _rv, _size, low, high, *_: low + pt.minimum(0.7, (high - low) / 2),
            default_transform=_AboveBound(capped=bool(np.isfinite(upper))),
        )


class _AboveBound(Transform):
    """value = bound + softplus(free): logarithmic next to the bound and linear far from it."""

    name = "bounded"
    ndim_supp = 0

    def __init__(self, capped: bool) -> None:
        self.capped = capped

    def _apply(self, inputs: tuple[Tensor, ...], capped: Callable[..., Tensor], open_: Callable[..., Tensor]) -> Tensor:
        _rng, _size, bound, ceiling, *_ = inputs
        return capped(bound, ceiling - bound) if self.capped else open_(bound)

    def backward(self, free: Tensor, *inputs: Tensor) -> Tensor:
        return self._apply(
            inputs, lambda low, width: low + width * pt.sigmoid(free), lambda low: low + pt.softplus(free)
        )

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._apply(
            inputs,
            lambda low, width: pt.log((value - low) / (low + width - value)),
            lambda low: pt.log(pt.expm1(value - low)),
        )

    def log_jac_det(self, free: Tensor, *inputs: Tensor) -> Tensor:
        return self._apply(
            inputs,
            lambda _, width: pt.log(width) - pt.softplus(free) - pt.softplus(-free),
            lambda _: -pt.softplus(-free),
        )
