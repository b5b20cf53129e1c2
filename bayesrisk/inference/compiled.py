"""Compile a PyMC graph once, then run nutpie on it with any data."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.batch import Array

_STATISTICS = ("diverging", "depth", "energy", "logp", "n_steps", "step_size")


@dataclass(frozen=True)
class Program:
    """A compiled log-density and the layout of its variables."""

    compiled: Any
    free_shapes: dict[str, tuple[int, ...]]  # the sampler's unconstrained variables, in order

    @classmethod
    def of(cls, pymc_model: Any) -> "Program":
        """Compile a PyMC model."""
        import nutpie

        compiled = nutpie.compile_pymc_model(pymc_model)
        shapes = {variable.name: compiled.shapes[variable.name] for variable in pymc_model.value_vars}
        return cls(compiled, shapes)

    @property
    def dims(self) -> Mapping[str, tuple[str, ...]]:
        """The named dimensions of the stored variables."""
        return self.compiled.dims

    def run(
        self,
        inputs: Mapping[str, Array],
        start: Mapping[str, Array],
        jitter: float,
        on_progress: Callable[[float], None] | None,
        **settings: Any,
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Sample; return the draws and the sampler's statistics, each of shape (chain, draw, ...)."""
        import nutpie

        if unknown := set(start) - set(self.free_shapes):
            raise KeyError(f"No unconstrained variable {sorted(unknown)} among {list(self.free_shapes)}")
        centre = np.concatenate(
            [np.broadcast_to(start.get(name, 0.0), shape).ravel() for name, shape in self.free_shapes.items()]
        )
        used = {variable.name for variable in self.compiled.shared_var_keys}
        # nutpie's own starting points would come from the data that the graph was compiled with.
        compiled = dataclasses.replace(
            self.compiled.with_data(**{name: value for name, value in inputs.items() if name in used}),
            initial_point_func=lambda seed: centre + np.random.default_rng(seed).uniform(-jitter, jitter, len(centre)),
        )

        def report(chains: list[Any]) -> None:
            if on_progress:
                on_progress(sum(c.finished_draws for c in chains) / sum(c.total_draws for c in chains))

        try:
            trace = nutpie.sample(
                compiled,
                progress_bar=False,
                progress_callback=report if on_progress else None,
                return_raw_trace=True,
                blocking=False,
                **settings,
            )
            try:
                draws, statistics = trace.wait().get_arrow_trace()
            except KeyboardInterrupt:  # nutpie would return the unfinished chains as if they were whole
                trace.cancel()
                raise
        except RuntimeError as error:
            raise InputError(
                f"The sampler could not run ({str(error).splitlines()[0]}). Check that the priors allow the data."
            ) from error

        def kept(chains: list[Any], name: str, shape: tuple[int, ...]) -> Array:
            columns = (chain.column(name).slice(chain.num_rows - settings["draws"]) for chain in chains)
            return np.stack([_to_numpy(column).reshape(settings["draws"], *shape) for column in columns])

        hidden = set(self.compiled.reparameterized_names or ())
        return (
            {name: kept(draws, name, shape) for name, shape in self.compiled.shapes.items() if name not in hidden},
            {name: kept(statistics, name, ()) for name in _STATISTICS},
        )


def _to_numpy(column: Any) -> Array:
    import pyarrow

    array = pyarrow.array(column)
    return (array.flatten() if hasattr(array, "flatten") else array).to_numpy(zero_copy_only=False)
