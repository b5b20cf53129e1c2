"""Find what a trace adds to the packaged model, and the log-likelihood that its draws were made under.

A trace does not record its model, and PyMC leaves potentials out of a log-likelihood. So the packaged likelihood scores
the draws only where nothing suggests another.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesrisk.errors import InputError, listing
from bayesrisk.inference import pointwise
from bayesrisk.inference.extension import Extension
from bayesrisk.inference.specification import Specification
from bayesrisk.inference.traces import group_of, other_data
from bayesrisk.laws.batch import Array, evenly_spaced
from bayesrisk.remarks import Remark

if TYPE_CHECKING:
    import pymc as pm

# For each observed variable of a built model: the vector that a fit scores it in, and each entry's place there.
type ScoredIn = Mapping[str, tuple[str, Array]]

_DRAWS = ("chain", "draw")
_COMPARED_DRAWS = 8
_SAME_DENSITY = 1e-3  # in the log
_PASS_THE_MODEL = "Pass the PyMC model that was sampled too: model.from_trace(trace, built)."


@dataclass(frozen=True, eq=False)
class ExtendedTrace:
    """A trace beside the model that it extends. `parameters` are its draws of that model's own."""

    model: Specification
    packaged: "pm.Model"
    scored_in: ScoredIn
    parameters: xr.Dataset
    trace: xr.DataTree | xr.Dataset
    built: "pm.Model | None"  # what was sampled, if the user says

    def __post_init__(self) -> None:
        import pymc as pm

        if self.built is None:
            return
        if not isinstance(self.built, pm.Model):
            raise InputError(f"built is the pm.Model that was sampled, not a {type(self.built).__name__}.")
        missing = [variable.name for variable in self.built.free_RVs if variable.name not in self._posterior]
        if missing:
            raise InputError(f"The trace lacks {listing(missing)}. Pass the PyMC model that it was drawn from.")

    @cached_property
    def _posterior(self) -> xr.Dataset:
        return group_of(self.trace, "posterior").transpose(*_DRAWS, ...)

    @cached_property
    def _added(self) -> list[str]:
        known = {*self.parameters.data_vars, *self.packaged.named_vars}
        drawn = [str(name) for name, variable in self._posterior.data_vars.items() if variable.dims[:2] == _DRAWS]
        return [name for name in drawn if name not in known and not name.endswith("__")]  # PyMC's transformed copies

    def extension(self) -> Extension:
        """The added variables, and the log-likelihood or the reason that there is none."""
        variables = self._added_variables()
        try:
            own = self._from_trace_alone() if self.built is None else self._from_model(self.built)
        except InputError as error:  # which stops a comparison, and need not stop a price
            return Extension(variables, unscored=str(error))
        return Extension(variables, own)

    def warnings(self) -> list[Remark]:
        """Name the added variables that next year's law may have needed."""
        left_out = self._added
        if self.built is not None:
            left_out = [variable.name for variable in self.built.free_RVs if variable.name in self._added]
        elif self._has_packaged_density:
            left_out = []  # they are functions of the model's own parameters
        if not left_out:
            return []
        text = (
            f"Next year's law leaves out {listing(left_out)}, which the trace adds to the model. If that bears on next "
            "year's loss, these figures are wrong: build the law from br.laws and the draws, and price that."
        )
        return [Remark.warning("left_out_variables", text)]

    def _added_variables(self) -> xr.Dataset:
        """They share a dataset with the parameters, and a file, so their labels must suit both."""
        added = self._posterior[self._added].reset_coords(drop=True).drop_attrs().drop_encoding()
        for dim in set(added.dims) - set(_DRAWS):
            if added[dim].dtype.kind not in "iuf":
                added = added.assign_coords({dim: added[dim].values.astype(str)})
            if dim in self.parameters.dims and not np.array_equal(added[dim], self.parameters[dim]):
                added = added.rename({dim: f"added_{dim}"})
        return added.assign_coords({dim: self.parameters[dim] for dim in _DRAWS}) if self._added else xr.Dataset()

    def _from_trace_alone(self) -> dict[str, Array]:
        stored = group_of(self.trace, "log_likelihood")
        terms = {str(name): variable.transpose(*_DRAWS, ...).values for name, variable in stored.data_vars.items()}
        own = self._gathered(terms)
        if own and not self._is_packaged(own):
            self._require_same_data()
            return own
        if self._has_packaged_density:
            return {}
        if self._added:
            raise InputError(
                f"The trace adds {listing(self._added)}, and has no log-likelihood that shows their effect: PyMC "
                f"leaves a Potential out of it. {_PASS_THE_MODEL}"
            )
        has_opinion = set(group_of(self.trace, "observed_data").data_vars) - set(self.packaged.named_vars)
        if self._has_packaged_density is not None and not has_opinion:
            raise InputError(
                "The trace was drawn from another density than this model's, as a Potential gives, so its likelihood "
                f"may differ too. {_PASS_THE_MODEL}"
            )
        return {}

    def _from_model(self, built: "pm.Model") -> dict[str, Array]:
        from bayesrisk.inference.mcmc.densities import pointwise_terms

        self._require_same_data()
        observed = [variable.name for variable in built.observed_RVs]
        missing = [name for name in self.scored_in if name not in observed]
        if missing:
            raise InputError(f"The PyMC model does not observe {listing(missing)}. Compare the two with ArviZ instead.")
        corrected = {potential.name: self._corrected_by(built, potential.name) for potential in built.potentials}
        count = sum(len(places) for _, places in self.scored_in.values())
        pointwise.check_size(count, self._posterior.sizes["chain"] * self._posterior.sizes["draw"])
        values = {str(name): variable.values for name, variable in self._posterior.data_vars.items()}
        terms = pointwise_terms(built, [*self.scored_in, *corrected], values)
        for potential, name in corrected.items():
            if terms[potential].shape != terms[name].shape:
                raise InputError(f"The Potential {potential!r} needs one term for each entry of {name}. Do not sum it.")
            terms[name] = terms[name] + terms[potential]
        own = self._gathered(terms)
        if not own:
            raise InputError("The PyMC model observes other data than this model holds. Observe model.observed().")
        return {} if self._is_packaged(own) else own

    def _corrected_by(self, built: "pm.Model", potential: str) -> str:
        """The observed variable whose log-likelihood a potential adds to, which its dimension tells."""
        by_dims = {(f"{name}_index",): name for name in self.scored_in}
        dims = tuple(built.named_vars_to_dims.get(potential, ()))
        if dims not in by_dims:
            choices = " or ".join(f'dims="{dim}"' for (dim,) in by_dims)
            raise InputError(
                f"The Potential {potential!r} does not say which observations it scores. Give it a term for each, with "
                f"{choices}. If it is only an opinion, write it as an observed variable."
            )
        return by_dims[dims]

    def _require_same_data(self) -> None:
        other = other_data(self.model, self.trace)
        if other:
            raise InputError(
                f"The trace scores other {listing(other)} than this model holds, or has them in another order. Observe "
                "the vectors of model.observed()."
            )

    def _gathered(self, terms: Mapping[str, Array]) -> dict[str, Array]:
        """The built model's terms, added up into the vectors that a fit scores. It is empty if any is missing."""
        size = tuple(self.parameters.sizes[dim] for dim in _DRAWS)
        sizes = pointwise.vector_sizes(self.model)
        if list(terms) == ["all"] and terms["all"].shape == (*size, sum(sizes.values())):  # as `to_arviz` joins them
            return dict(zip(sizes, np.split(terms["all"], np.cumsum(list(sizes.values()))[:-1], axis=-1), strict=True))
        if any(np.shape(terms.get(name, ())) != (*size, len(places)) for name, (_, places) in self.scored_in.items()):
            return {}
        gathered = {name: np.zeros((*size, length)) for name, length in sizes.items()}
        for name, (vector, places) in self.scored_in.items():
            np.add.at(gathered[vector].T, places, terms[name].T)
        return gathered

    @cached_property
    def _compared(self) -> Array:
        """A few draws of the first chain."""
        return evenly_spaced(self.parameters.sizes["draw"], _COMPARED_DRAWS)

    @cached_property
    def _compared_values(self) -> dict[str, Array]:
        return {str(name): variable.values[0, self._compared] for name, variable in self.parameters.data_vars.items()}

    def _is_packaged(self, own: Mapping[str, Array]) -> bool:
        packaged = self.model.log_likelihood(self._compared_values)
        return all(np.allclose(terms[0, self._compared], packaged[name], 1e-5, 1e-5) for name, terms in own.items())

    @cached_property
    def _has_packaged_density(self) -> bool | None:
        """Whether the sampler's log-density is the packaged model's, but for a constant; None if it kept none."""
        from bayesrisk.inference.mcmc.densities import sampler_log_densities

        statistics = group_of(self.trace, "sample_stats")
        name = {"pymc": "lp", "nutpie": "logp"}.get(str(statistics.attrs.get("inference_library")))
        if name is None or name not in statistics:
            return None
        recorded = statistics[name].transpose(*_DRAWS, ...).values[0, self._compared]
        points = [
            {key: values[place] for key, values in self._compared_values.items()} for place in range(len(recorded))
        ]
        gaps = recorded.reshape(len(points), -1)[:, -1] - sampler_log_densities(self.packaged, points)
        return bool(np.isfinite(gaps).all() and np.ptp(gaps) < _SAME_DENSITY)
