"""Run nutpie's NUTS on a compiled model with any data."""

from collections.abc import Callable, Mapping
from math import prod
from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.inference.mcmc.compile import Native
from bayesrisk.laws.batch import Array

_STATISTICS = ("diverging", "depth", "energy", "logp", "n_steps", "step_size")
_FAILED: list[Any] = []  # when one chain fails, the others may run on for a moment, and still read their inputs


def run_nuts(
    native: Native,
    inputs: Mapping[str, Array],
    start: Mapping[str, Array],
    jitter: float,
    on_progress: Callable[[float], None] | None,
    **settings: Any,
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the draws and the sampler's statistics, each of shape (chain, draw, ...)."""
    import nutpie
    from nutpie.compile_pymc import CompiledPyMCModel

    layout = native.layout
    unknown = set(start) - set(layout.free)
    if unknown:
        raise KeyError(f"No unconstrained variable {sorted(unknown)} among {list(layout.free)}")
    centre = np.concatenate(
        [np.broadcast_to(start.get(name, 0.0), shape).ravel() for name, shape in layout.free.items()]
    )
    sizes = [prod(shape) for shape in layout.stored.values()]
    table, arrays = layout.table(inputs)
    compiled = CompiledPyMCModel(
        compiled_logp_func=native.logp,
        compiled_expand_func=native.expand,
        initial_point_func=lambda seed: centre + np.random.default_rng(seed).uniform(-jitter, jitter, len(centre)),
        user_data=table,
        shared_data={str(slot): array for slot, array in enumerate(arrays)},  # keeps them alive
        shape_info=(["stored"], [slice(0, sum(sizes))], [(sum(sizes),)]),
        n_expanded=sum(sizes),
        _n_dim=len(centre),
        _shapes={},
        _coords={},
        dims={},
        shared_var_keys={},
        logp_func=None,
        expand_func=None,
    )

    def report(chains: list[Any]) -> None:
        if on_progress:
            on_progress(sum(chain.finished_draws for chain in chains) / sum(chain.total_draws for chain in chains))

    callback = report if on_progress else None
    try:
        run = nutpie.sample(
            compiled,
            progress_bar=False,
            progress_callback=callback,
            return_raw_trace=True,
            blocking=False,
            **settings,
        )
        try:
            draws, statistics = run.wait().get_arrow_trace()
        except KeyboardInterrupt:  # a blocking call would return the unfinished chains as if they were whole
            run.cancel()
            raise
    except RuntimeError as error:
        _FAILED.append(compiled)
        reason = str(error).splitlines()[0]
        raise InputError(f"The sampler could not run ({reason}). Check that the priors allow the data.") from error

    stored = np.split(_after_tuning(draws, "stored", settings["draws"]), np.cumsum(sizes)[:-1], axis=-1)
    values = {
        name: part.reshape(*part.shape[:2], *shape)
        for (name, shape), part in zip(layout.stored.items(), stored, strict=True)
    }
    return values, {name: _after_tuning(statistics, name, settings["draws"])[..., 0] for name in _STATISTICS}


def _after_tuning(chains: list[Any], name: str, draws: int) -> Array:
    import pyarrow

    kept = []
    for chain in chains:
        column = pyarrow.array(chain.column(name)).slice(chain.num_rows - draws)
        flat = column.flatten() if pyarrow.types.is_nested(column.type) else column
        kept.append(flat.to_numpy(zero_copy_only=False).reshape(draws, -1))
    return np.stack(kept)
