"""Read and review draws that came from code outside the package: an extended model, or a user's own."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from bayesrisk.errors import InputError, listing
from bayesrisk.inference.fit import PosteriorFit
from bayesrisk.inference.specification import Specification
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark

_DRAWS = ("chain", "draw")


def group_of(trace: xr.DataTree | xr.Dataset, name: str) -> xr.Dataset:
    """One group of a trace, empty if it is absent. A bare dataset is the posterior."""
    if isinstance(trace, xr.Dataset):
        return trace if name == "posterior" else xr.Dataset()
    if not isinstance(trace, xr.DataTree):
        raise InputError(f"from_trace takes what pm.sample returns, not a {type(trace).__name__}.")
    if name in trace.children:
        return trace[name].to_dataset()
    return trace.to_dataset() if name == "posterior" else xr.Dataset()


def draws_of(model: Specification, trace: xr.DataTree | xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """The named variables in the model's own layout. One that `pm.do` fixed takes that value in every draw."""
    posterior, constants = group_of(trace, "posterior"), group_of(trace, "constant_data")
    if not set(_DRAWS) <= set(posterior.dims):
        raise InputError("The trace has no posterior over chain and draw. Pass what pm.sample returns.")
    missing = [name for name in names if name not in posterior and name not in constants]
    if missing:
        raise InputError(
            f"The trace lacks {listing(missing)}. Sample model.build(), or an extension of it that keeps its "
            "variables' names; a pm.Deterministic of that name will do."
        )
    size = tuple(posterior.sizes[dim] for dim in _DRAWS)
    values = {}
    for name in names:
        draws = posterior[name].transpose(*_DRAWS, ...) if name in posterior else constants[name].squeeze(drop=True)
        values[name] = _arranged(model, name, draws)
        if name not in posterior:
            values[name] = np.broadcast_to(values[name], size + values[name].shape).copy()
    return model.labelled(
        values, {name: tuple(map(str, posterior[name].dims[2:])) for name in names if name in posterior}
    )


def _arranged(model: Specification, name: str, draws: xr.DataArray) -> Array:
    parameter = model.all_parameters.get(name)
    if parameter is None:
        return draws.values
    if set(parameter.dims) <= set(draws.coords):
        labels = {dim: np.asarray(along) for dim, along in parameter.dims.items()}
        other = [dim for dim, along in labels.items() if set(along.tolist()) != set(draws[dim].values.tolist())]
        if other:
            raise InputError(
                f"The trace's {name} has other labels along {other[0]} than this model's. Check the model."
            )
        draws = draws.sel(labels).transpose(..., *labels)
    shape = tuple(draws.sizes[dim] for dim in draws.dims if dim not in _DRAWS)
    if shape != parameter.shape:
        raise InputError(
            f"The trace's {name} has shape {shape} in each draw, and this model's has {parameter.shape}. Give next "
            "year's value that name, or build a law from the trace and pass it to price."
        )
    if not np.isfinite(draws.values).all():
        raise InputError(f"The trace's {name} is missing or infinite in some draws. Remove those draws.")
    default = model.parameters()[name].prior
    if default and default.support[0] == 0 and draws.values.min() < 0:
        raise InputError(f"The trace's {name} is negative in some draws. Keep it positive, as its prior does.")
    return np.array(draws.values, dtype=float, order="C")


def other_data(model: Specification, trace: xr.DataTree | xr.Dataset) -> list[str]:
    """The observed vectors that the trace has other values for."""
    seen = group_of(trace, "observed_data")
    return [
        name
        for name, vector in model.observed().items()
        if name in seen and not (seen[name].shape == np.shape(vector) and np.allclose(seen[name], vector, 1e-9, 0))
    ]


def trace_warnings(model: Specification, trace: xr.DataTree | xr.Dataset) -> Iterator[Remark]:
    """Warn if the trace was fitted to other data than the model holds."""
    other = other_data(model, trace)
    if other:
        yield Remark.warning(
            "other_data",
            f"The trace was fitted to other {listing(other)} than this model holds, so the reference figures and the "
            "checks describe different data from the bands.",
        )


def mismatch_warnings(fit: PosteriorFit) -> Iterator[Remark]:
    """Warn if the draws are far from the NumPy form's posterior, which is a sign that the PyMC form differs from it."""
    priors = fit.model.all_priors
    if priors.keys() != fit.model.all_parameters.keys() - fit.model.derived(fit.twin.values).keys():
        return  # latent effects have no density here

    def best(values: dict[str, Array]) -> float:
        terms = [*fit.model.log_likelihood(values).values(), *(priors[name].logpdf(values[name]) for name in priors)]
        return float(np.max(sum(np.reshape(term, (len(term), -1)).sum(axis=1) for term in terms)))

    some = {name: draws[:: len(draws) // 20 + 1] for name, draws in fit.flat_values.items()}
    if best(fit.twin.flat_values) > best(some) + 5 + 2 * fit.twin.n_free:
        yield Remark.warning(
            "forms_disagree",
            "The draws fit the data far worse than the twin does, so the class's PyMC and NumPy forms probably differ. "
            "Check that they use the same parameters, such as a rate or a scale.",
        )
