"""Draw a model's posterior: compile once, check, and retry once, harder."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesrisk.errors import InputError
from bayesrisk.inference.compiled import Program
from bayesrisk.inference.diagnostics import Diagnostics, diagnose

if TYPE_CHECKING:
    from bayesrisk.inference.model import Model

type Progress = Callable[[str, float | None], None]  # the stage, and the share done if known

MAX_DRAWS = 1_000_000
_PROGRAMS_KEPT = 32
_programs: OrderedDict[Hashable, Program] = OrderedDict()
_compiling = threading.Lock()


def _program(model: "Model", inputs: dict[str, np.ndarray], progress: Progress | None) -> Program:
    key = (
        type(model).__module__,
        type(model).__qualname__,
        model.structure(),
        tuple((name, prior.dist) for name, prior in model.all_priors.items()),
        tuple((name, value.ndim, value.dtype.kind) for name, value in inputs.items()),
        tuple((dim, len(labels)) for dim, labels in model.coords().items()),
    )
    with _compiling:
        if key not in _programs:
            if progress:
                progress("Compiling", None)
            _programs[key] = Program.of(model.build())
            if len(_programs) > _PROGRAMS_KEPT:
                _programs.popitem(last=False)
        _programs.move_to_end(key)
        return _programs[key]


def draw_posterior(
    model: "Model", draws: int, tune: int, chains: int, seed: int, cores: int | None, progress: Progress | None
) -> tuple[xr.Dataset, xr.Dataset, Diagnostics]:
    """Return the parameters, the sampler's statistics and the convergence checks."""
    if draws < 10 or chains < 1 or tune < 10 or (draws + tune) * chains > MAX_DRAWS:
        raise InputError(
            f"Use at least 10 draws, 10 tuning steps and 1 chain, and at most {MAX_DRAWS:,} steps in all; "
            f"got {draws} draws and {tune} tuning steps in each of {chains} chains."
        )
    if seed < 0:
        raise InputError(f"The seed must not be negative; got {seed}.")
    inputs = model.sampler_inputs()
    program = _program(model, inputs, progress)

    def attempt(retry: bool) -> tuple[xr.Dataset, xr.Dataset, Diagnostics]:
        stage = "Sampling again, with smaller steps" if retry else "Sampling"
        values, statistics = program.run(
            inputs,
            model.start(),
            model.jitter,
            (lambda share: progress(stage, share)) if progress else None,
            draws=draws,
            tune=tune * (3 if retry else 1),
            chains=chains,
            cores=cores,
            seed=int(np.random.SeedSequence([seed, retry]).generate_state(1)[0]),
            target_accept=max(0.99, model.target_accept) if retry else model.target_accept,
            adaptation=model.retry_adaptation if retry else model.adaptation,
        )
        values = {name: value for name, value in values.items() if not name.endswith("_standard")}
        parameters = model.labelled(values, program.dims)
        checks = diagnose(parameters, int(statistics["diverging"].sum()), retry)
        return model.completed(parameters), model.labelled(statistics), checks

    first = attempt(retry=False)
    return attempt(retry=True) if first[2].problems else first
