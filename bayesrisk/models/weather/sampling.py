"""The posterior of a weather model in two stages: each station, then the copula."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesrisk.errors import ConvergenceWarning
from bayesrisk.inference.fit import PosteriorFit
from bayesrisk.inference.mcmc.diagnostics import Diagnostics
from bayesrisk.inference.mcmc.sampler import Progress
from bayesrisk.inference.parallel import seed_for

if TYPE_CHECKING:
    from bayesrisk.models.weather.model import WeatherModel


def sample_in_stages(
    model: "WeatherModel", settings: dict[str, int], cores: int | None, progress: Progress | None
) -> PosteriorFit:
    """Sample each part apart, so that cost is linear in the stations and they share compiled code."""
    twin, fits = model.mle(), []
    for name, part in model.parts().items():

        def report(stage: str, share: float | None, name: str = name) -> None:
            if progress:
                progress(f"{stage}: {name}", share)

        own: dict[str, Any] = settings | {"seed": seed_for(settings["seed"], name)}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # one warning covers all the parts
            fits.append(part.sample(**own, cores=cores, progress=report if progress else None))
    checks = Diagnostics(
        float(np.max([fit.diagnostics.rhat_max for fit in fits])),
        float(np.min([fit.diagnostics.ess_min for fit in fits])),
        sum(fit.diagnostics.divergences for fit in fits),
        any(fit.diagnostics.retried for fit in fits),
    )
    for message in checks.warnings:
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    statistics = xr.concat([fit.sample_stats for fit in fits], "part")
    merged = (
        statistics[["energy", "logp", "n_steps"]]
        .sum("part")
        .assign(
            diverging=statistics.diverging.any("part"),
            depth=statistics.depth.max("part"),
            step_size=statistics.step_size.min("part"),
        )
    )
    return PosteriorFit(
        model,
        model.completed(model.labelled(model.joined([fit.values for fit in fits], axis=2))),
        checks.warnings + twin.warnings,
        twin=twin,
        sample_stats=merged,
        diagnostics=checks,
        settings=settings,
    )


def build_whole(model: "WeatherModel") -> Any:
    """One `pm.Model` with a nested model for each part."""
    import pymc as pm

    from bayesrisk.inference.mcmc.graph import Graph

    with pm.Model() as whole:
        for name, part in model.parts().items():
            with pm.Model(name.replace("::", " ").replace("/", " "), coords=part.coords()):
                part.graph(Graph(part.sampler_inputs(), part._standard_priors()))
    return whole
