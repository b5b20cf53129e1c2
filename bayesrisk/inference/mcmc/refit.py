"""Sample a model without some of its observations. Importing this module imports PyMC.

The ordinary model is compiled once, with a flag for each observation as data. So the priors, and the meaning of every
parameter, are the same whichever are left out.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.sampling.forward import observed_dependent_deterministics

from bayesrisk.errors import InputError, listing
from bayesrisk.inference.fit import PosteriorFit
from bayesrisk.inference.mcmc.compile import Native, compile_model
from bayesrisk.inference.mcmc.densities import unconstrained
from bayesrisk.inference.mcmc.diagnostics import diagnose
from bayesrisk.inference.mcmc.nuts import run_nuts
from bayesrisk.inference.mcmc.sampler import Draws, Run
from bayesrisk.inference.model import Model
from bayesrisk.laws.batch import Array

_JITTER = 0.1
_LONGER = 3  # times, on a second attempt


class Refitter:
    """Draws posteriors of a fit's model, each without some observations."""

    def __init__(self, fit: PosteriorFit[Model], run: Run) -> None:
        self.model = fit.model
        self.run = run
        self.scored_in = fit.model._scored_in()
        self.built = fit.model.build()
        observed = [variable.name for variable in self.built.observed_RVs]
        missing = [name for name in self.scored_in if name not in observed]
        if missing:
            raise InputError(
                f"A refit needs {listing(missing)} as an observed variable of model.build(). Declare it so in graph, "
                "or set refit=False."
            )
        draw = {name: value[0, -1] for name, value in fit.values.items()}  # all the data allow it, so any part does
        (self.start,) = unconstrained(self.built, [draw])

    def _with_flags(self) -> pm.Model:
        """The built model, with each observed variable replaced by the sum of its terms that are kept."""
        built = self.built
        observed = [built[name] for name in self.scored_in]
        with built:
            for variable, terms in zip(observed, built.logp(observed, sum=False), strict=True):
                is_kept = pm.Data(f"{variable.name}_kept", np.ones(len(self.scored_in[variable.name][1]), dtype=bool))
                # Not a product: an observation that is left out may be impossible.
                pm.Potential(f"{variable.name}_terms", pt.switch(is_kept, terms, 0.0))
        for variable in observed_dependent_deterministics(built):
            built.deterministics.remove(variable)
        for variable in observed:
            built.observed_RVs.remove(variable)
        return built

    @cached_property
    def _native(self) -> Native:
        progress = self.run.progress
        return compile_model(self._with_flags, None, lambda: progress("Compiling (once)", None) if progress else None)

    def without(self, left_out: Mapping[str, Array], seed: int, allow_divergences: bool) -> Draws:
        """The posterior without the flagged entries of each observed vector. One that fails is run again, harder."""
        inputs = {f"{name}_kept": ~left_out[vector][places] for name, (vector, places) in self.scored_in.items()}
        usual = self.model.graph_inputs()

        def attempt(retry: bool) -> Draws:
            thinning = _LONGER if retry else 1
            values, statistics = run_nuts(
                self._native,
                inputs,
                self.start,
                _JITTER,
                None,
                draws=(self.run.draws or usual.draws) * thinning,
                tune=self.run.tune * thinning,
                chains=self.run.chains,
                cores=self.run.cores,
                seed=int(np.random.SeedSequence([seed, retry]).generate_state(1)[0]),
                target_accept=0.99 if retry else max(usual.target_accept, 0.9),
                adaptation="low_rank",  # the ordinary form has ridges that the sampler's own form removes
            )
            kept = {name: np.ascontiguousarray(draws[:, ::thinning]) for name, draws in values.items()}
            parameters = self.model.labelled(kept, self._native.layout.dims)
            divergences = 0 if allow_divergences else int(statistics["diverging"].sum())
            return Draws(parameters, self.model.labelled(statistics), diagnose(parameters, divergences, retry))

        first = attempt(False)
        return attempt(True) if first.checks.problems else first
