"""Draw a model's posterior: compile once, check, and retry once, harder."""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesrisk.errors import InputError, whole_setting
from bayesrisk.inference.mcmc.compile import Native, compile_model
from bayesrisk.inference.mcmc.diagnostics import Diagnostics, diagnose
from bayesrisk.inference.mcmc.nuts import run_nuts

if TYPE_CHECKING:
    from bayesrisk.inference.model import Model

type Progress = Callable[[str, float | None], None]  # the stage, and the share done if known

MAX_DRAWS = 1_000_000
MAX_CHAINS = 10_000
_MOST_BYTES_LENGTHENED = 100_000_000
_compiled: dict[tuple[type, str], Native] = {}
_compiling = threading.Lock()


def compiled(model: "Model", progress: Progress | None = None) -> Native:
    """The model's compiled log-density, shared by every model of the same structure."""
    key = repr(
        (
            type(model).graph.__qualname__,
            model.structure(),
            [(name, prior.dist) for name, prior in model.all_priors.items()],
            [(name, value.ndim, value.dtype.kind) for name, value in model.sampler_inputs().items()],
            [(dim, len(labels)) for dim, labels in model.coords().items()],
        )
    )
    with _compiling:
        if (type(model), key) not in _compiled:
            # The disk cache notices changes to this package's code only, so other models stay in memory.
            ours = type(model).__module__.startswith("bayesrisk.")
            _compiled[type(model), key] = compile_model(
                model.build,
                key if ours else None,
                lambda: progress("Compiling (once)", None) if progress else None,
            )
        return _compiled[type(model), key]


def checked_settings(draws: int, tune: int, chains: int, seed: int) -> dict[str, int]:
    """The sampler's settings as whole numbers."""
    settings = {
        "draws": whole_setting("draws", draws, 10, MAX_DRAWS),
        "tune": whole_setting("tune", tune, 10, MAX_DRAWS),
        "chains": whole_setting("chains", chains, 1, MAX_CHAINS),
        "seed": whole_setting("seed", seed, 0, 2**128),
    }
    if (steps := (settings["draws"] + settings["tune"]) * settings["chains"]) > MAX_DRAWS:
        raise InputError(f"That is {steps:,} steps in all; the limit is {MAX_DRAWS:,}. Use fewer draws or chains.")
    return settings


def draw_posterior(
    model: "Model",
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    cores: int | None,
    progress: Progress | None,
) -> tuple[xr.Dataset, xr.Dataset, Diagnostics]:
    """Return the parameters, the sampler's statistics and the convergence checks."""
    cores = None if cores is None else whole_setting("cores", cores, 1, MAX_CHAINS)
    inputs = model.sampler_inputs()
    native = compiled(model, progress)

    def attempt(retry: bool, target_accept: float, thinning: int = 1) -> tuple[xr.Dataset, xr.Dataset, Diagnostics]:
        stage = "Sampling again, harder" if retry else "Sampling"
        values, statistics = run_nuts(
            native,
            inputs,
            model.start(),
            model.jitter,
            (lambda share: progress(stage, share)) if progress else None,
            draws=draws * thinning,
            tune=tune * (3 if retry else 1),
            chains=chains,
            cores=cores,
            seed=int(np.random.SeedSequence([seed, retry]).generate_state(1)[0]),
            target_accept=max(target_accept, model.target_accept),
            adaptation=model.retry_adaptation if retry else model.adaptation,
        )
        divergences = int(statistics["diverging"].sum())
        values, statistics = (
            {name: np.ascontiguousarray(a[:, ::thinning]) for name, a in part.items()} for part in (values, statistics)
        )
        parameters = model.labelled(values, native.layout.dims)
        checks = diagnose(parameters, divergences, retry)
        return model.completed(parameters), model.labelled(statistics), checks

    parameters, statistics, checks = attempt(False, model.target_accept)
    if not checks.problems:
        return parameters, statistics, checks
    # Divergences call for smaller steps. Slow mixing calls for longer chains, thinned back to the size asked for.
    if checks.divergences or parameters.nbytes > _MOST_BYTES_LENGTHENED:
        return attempt(True, 0.99)
    return attempt(True, 0.95, thinning=3)
