"""Draw a model's posterior: compile once, check, and retry once, harder."""

import sys
import threading
from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesrisk.errors import InputError, whole_setting
from bayesrisk.inference.contract import GraphInputs, inputs_of
from bayesrisk.inference.fit import MleFit
from bayesrisk.inference.mcmc.compile import Native, compile_model, find_pytensor_a_home
from bayesrisk.inference.mcmc.diagnostics import diagnose
from bayesrisk.inference.mcmc.nuts import run_nuts
from bayesrisk.inference.mcmc.vectors import Vectors
from bayesrisk.inference.parallel import seed_for
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.inference.specification import Specification
from bayesrisk.laws.batch import Array
from bayesrisk.laws.convergence import RHAT_LIMIT, Diagnostics
from bayesrisk.progress import Progress

MAX_DRAWS = 1_000_000
MAX_CHAINS = 10_000
_MOST_BYTES_LENGTHENED = 100_000_000
_SHORT_RUN = 2000  # draws in all, below which three times as many are often still too few
_NEAREST_START = 0.3  # to a bound, on a standardised scale: a twin may lie on one, and no chain can
_compiled: dict[str, Native] = {}
_compiling = threading.Lock()


class Run(NamedTuple):
    """The arguments of `Model.sample`. Without `draws`, the model's own number is used."""

    draws: int | None
    tune: int
    chains: int
    seed: int
    cores: int | None
    progress: Progress | None

    @classmethod
    def checked(
        cls, draws: int | None, tune: int, chains: int, seed: int, cores: int | None, progress: Progress | None
    ) -> "Run":
        """The settings as whole numbers, within the limits."""
        run = cls(
            None if draws is None else whole_setting("draws", draws, 10, MAX_DRAWS),
            whole_setting("tune", tune, 10, MAX_DRAWS),
            whole_setting("chains", chains, 1, MAX_CHAINS),
            whole_setting("seed", seed, 0, 2**128),
            None if cores is None else whole_setting("cores", cores, 1, MAX_CHAINS),
            progress,
        )
        steps = ((run.draws or GraphInputs({}).draws) + run.tune) * run.chains
        if steps > MAX_DRAWS:
            raise InputError(f"That is {steps:,} steps in all; the limit is {MAX_DRAWS:,}. Use fewer draws or chains.")
        return run


class Draws(NamedTuple):
    """The sampled parameters in the user's units, the sampler's statistics and the convergence checks."""

    parameters: xr.Dataset
    statistics: xr.Dataset
    checks: Diagnostics


def sampler_inputs(model: Specification) -> GraphInputs:
    """The model's inputs and its standardised priors' arguments: everything that becomes `pm.Data`."""
    inputs = inputs_of(model)
    arrays = {name: np.asarray(value) for name, value in inputs.arrays.items()}
    for name in model.all_priors:
        for argument, value in model.all_parameters[name].standard_prior().arguments.items():
            arrays[f"{name}_prior_{argument}"] = round_mantissa(value if abs(value) > 1e-13 else 0.0)
    vectors = Vectors.of(model.all_parameters)
    arrays = vectors.packed(vectors.packed(arrays, "_prior_mu"), "_prior_sigma", padding=1.0)
    if inputs.key is None:
        return inputs._replace(arrays=arrays)
    key = (
        inputs.key,
        [(name, prior.dist) for name, prior in model.all_priors.items() if name not in vectors.scalars],
        [vectors.length(vector) for vector in vectors.members],
        [(name, value.ndim, value.dtype.kind) for name, value in arrays.items()],
        [(dim, len(labels)) for dim, labels in model.coords().items()],
    )
    return inputs._replace(arrays=arrays, key=repr(key))


def compiled(model: Specification, inputs: GraphInputs, progress: Progress | None = None) -> Native:
    """The model's compiled log-density, shared by every model with the same graph."""

    def build() -> Any:
        from bayesrisk.inference.mcmc.graph import sampler_model

        return sampler_model(model, inputs.arrays)

    def announce() -> None:
        if progress:
            progress("Compiling (once)", None)

    if progress and "nutpie" not in sys.modules:
        progress("Loading the sampler", None)
    with _compiling:
        # The disk cache notices changes to this package's code only, so other graphs stay in memory.
        stored_as = None if inputs.key is None else str(inputs.key)
        key = stored_as
        if key is None:
            find_pytensor_a_home()
            from bayesrisk.inference.mcmc.graph import fingerprint

            key = fingerprint(build())
        if key not in _compiled:
            _compiled[key] = compile_model(build, stored_as, announce)
        return _compiled[key]


def _start_at(twin: MleFit, free: Container[str]) -> dict[str, Array]:
    """The twin's estimates, as the sampler's unconstrained variables, which are named in `free`."""
    start: dict[str, Array] = {}
    for name in twin.model.all_priors:
        parameter = twin.model.all_parameters[name]
        if name not in twin or f"{name}_pooled__" in free:  # which is measured from its estimate already
            continue
        prior, value = parameter.standard_prior(), parameter.standardised(twin[name])
        lower, upper = prior.support
        if f"{name}_bounded__" not in free:
            start |= starting_point(name, prior, value)
        elif np.isinf(upper):  # value = bound + softplus(free), and a bound that the data set only moves it up
            distance = np.maximum(value - max(parameter.floor, lower), _NEAREST_START)
            start[f"{name}_bounded__"] = distance + np.log(-np.expm1(-distance))
    return start


def _thinned(draws: Mapping[str, Array], thinning: int) -> dict[str, Array]:
    return {name: np.ascontiguousarray(values[:, ::thinning]) for name, values in draws.items()}


def draw_posterior(twin: MleFit, run: Run) -> Draws:
    """Sample the twin's model."""
    model = twin.model
    progress = run.progress
    inputs = sampler_inputs(model)
    specified = model.all_parameters
    native = compiled(model, inputs, progress)
    vectors = Vectors.of(specified)
    start = vectors.packed(_start_at(twin, native.layout.free)) if inputs.start_at_twin else {}

    def attempt(retry: bool, target_accept: float, thinning: int = inputs.thinning) -> Draws:
        stage = "Sampling again, harder" if retry else "Sampling"
        values, statistics = run_nuts(
            native,
            inputs.arrays,
            start,
            inputs.jitter,
            (lambda share: progress(stage, share)) if progress else None,
            draws=(run.draws or inputs.draws) * thinning,
            tune=run.tune * (3 if retry else 1),
            chains=run.chains,
            cores=run.cores,
            seed=int(np.random.SeedSequence([run.seed, retry]).generate_state(1)[0]),
            target_accept=max(target_accept, inputs.target_accept),
            adaptation=inputs.adaptation,
        )
        divergences = int(statistics["diverging"].sum())
        values = vectors.unpacked(values)
        for name in values.keys() & specified.keys():
            values[name] = specified[name].restored(values[name])
        parameters = model.labelled(_thinned(values, thinning), native.layout.dims)
        checks = diagnose(parameters, divergences, retry)
        if thinning > 1 and checks.rhat_max > RHAT_LIMIT:  # among many parameters, few draws give that by chance
            whole = diagnose(model.labelled(values, native.layout.dims), divergences)
            checks = replace(checks, rhat_max=whole.rhat_max)
        return Draws(parameters, model.labelled(_thinned(statistics, thinning)), checks)

    first = attempt(False, inputs.target_accept)
    if not first.checks.problems:
        return first
    # Divergences call for smaller steps. Slow mixing calls for longer chains, thinned back to the size asked for.
    if first.checks.divergences or first.parameters.nbytes > _MOST_BYTES_LENGTHENED:
        return attempt(True, 0.99)
    is_short = first.parameters.sizes["chain"] * first.parameters.sizes["draw"] < _SHORT_RUN
    longer = 6 if is_short else 3
    return attempt(True, 0.95, thinning=longer * inputs.thinning)


def draw_each(twins: Mapping[str, MleFit], run: Run) -> list[Draws]:
    """Sample several models apart, so that they can share compiled code."""

    def named_progress(name: str) -> Progress | None:
        progress = run.progress
        if not progress:
            return None
        return lambda stage, share: progress(f"{stage}: {name}", share)

    return [
        draw_posterior(twin, run._replace(seed=seed_for(run.seed, name), progress=named_progress(name)))
        for name, twin in twins.items()
    ]


def draw_in_stages(twins: Mapping[str, MleFit], run: Run) -> tuple[list[xr.Dataset], xr.Dataset, Diagnostics]:
    """`draw_each`, with the statistics and the checks merged."""
    parameters, statistics, checks = zip(*draw_each(twins, run), strict=True)
    parts = xr.concat(statistics, "part")
    worst = {
        "diverging": parts.diverging.any("part"),
        "depth": parts.depth.max("part"),
        "step_size": parts.step_size.min("part"),
    }
    return list(parameters), parts[["energy", "logp", "n_steps"]].sum("part").assign(worst), Diagnostics.worst(checks)


def starting_point(name: str, prior: Prior, value: Any) -> dict[str, Array]:
    """An estimate on PyMC's unconstrained scale, and drawn in from any boundary."""
    lower, upper = prior.support
    value = np.asarray(value, dtype=float)
    above, below = np.log(np.maximum(value - lower, 1e-300)), np.log(np.maximum(upper - value, 1e-300))
    suffix = {"Beta": "logodds", "Uniform": "interval", "TruncatedNormal": "interval"}.get(prior.dist, "log")
    if np.isinf(lower) and np.isinf(upper):
        return {f"{name}_{suffix}__" if suffix == "interval" else name: value}
    if np.isinf(upper):
        free = above
    elif np.isinf(lower):
        free = below
    else:
        free = above - below
    middle = np.log(prior.median()) if suffix == "log" else 0.0
    return {f"{name}_{suffix}__": np.clip(free, middle - 5, middle + 5)}
