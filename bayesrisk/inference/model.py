"""The base class of every model, which fits it in each of its forms."""

import warnings
from collections.abc import Mapping
from dataclasses import MISSING, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesrisk.errors import ConvergenceWarning
from bayesrisk.experience.frames import arguments_from, rows_in_period, year_after_period
from bayesrisk.inference import traces
from bayesrisk.inference.contract import inputs_of
from bayesrisk.inference.extended import ExtendedTrace, ScoredIn
from bayesrisk.inference.fit import MleFit, PosteriorFit
from bayesrisk.inference.mcmc.diagnostics import diagnose
from bayesrisk.inference.mcmc.sampler import Draws, Run, draw_posterior
from bayesrisk.inference.specification import Specification
from bayesrisk.laws.batch import frozen_class
from bayesrisk.progress import Progress
from bayesrisk.remarks import warnings_among

if TYPE_CHECKING:
    import pymc as pm


@frozen_class
class Model(Specification):
    """Checked data, settings and priors, with a PyMC form and a deterministic twin.

    To add a model, subclass this as a frozen dataclass and define `describe`, `parameters`, `observed`,
    `log_likelihood`, `graph` and `forecast`. docs/architecture.md has an example.

    Parameters
    ----------
    priors : mapping, optional
        Priors that replace the defaults, by parameter name, in the user's units.
    """

    # The model-file keys that name columns: those that `from_frame` looks for unasked, and the others.
    _usual_columns: ClassVar[tuple[str, ...]] = ()
    _other_columns: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # @dataclass would write its own, which print and compare whole arrays.
        for name in ("__repr__", "__eq__", "__hash__"):
            setattr(cls, name, getattr(cls, name))

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **keys: Any) -> Self:
        """Make the model from a table, with the keys of a model file's [data] and [model] sections.

        Parameters
        ----------
        frame : DataFrame
            A clean table, such as `read_table` returns.
        **keys
            Keys such as `loss` and `time` name columns; by default they take the column of that name, and `time`
            takes "date" or "year". `period` chooses the rows of those years, and warns of any that it leaves out.
            Other keys are settings, in the units of the class's own arguments.

        Returns
        -------
        Model
            The same model that the class's constructor would give.

        Examples
        --------
        >>> import bayesrisk as br
        >>> model = br.EventModel.from_frame(br.load_dataset("danish_fire"), loss="loss", time="date", threshold=10)
        >>> round(model.mle()["shape"], 3)
        0.534
        """
        is_required = {
            entry.name: entry.default is entry.default_factory is MISSING for entry in fields(cls) if entry.init
        }
        period = None if "period" in is_required else keys.pop("period", None)
        if period is not None:
            time = keys.get("time", keys.get("times"))
            if "next_year" in is_required and keys.get("next_year") is None:
                keys["next_year"] = year_after_period(frame, time, period)
            frame = rows_in_period(frame, time, period)
        usual = cls._usual_columns or tuple(name for name, required in is_required.items() if required)
        return cls(**arguments_from(frame, keys, is_required, usual, cls._other_columns))

    def build(self) -> "pm.Model":
        """An ordinary `pm.Model` in the user's units, whose variables have the names that they have in a fit."""
        from bayesrisk.inference.mcmc.ordinary import ordinary_model

        return ordinary_model(self)

    def mle(self) -> MleFit[Self]:
        """Fit the deterministic twin. It uses no randomness and never imports PyMC."""
        estimate = self._twin_estimate()
        one_draw = {name: np.asarray(value)[None, None] for name, value in estimate.values.items()}
        return MleFit(
            self,
            self.completed(self.labelled(one_draw)),
            warnings_among(self.remarks()) + estimate.warnings,
            standard_errors=dict(estimate.standard_errors),
            log_likelihood=float(estimate.log_likelihood),
            n_free=estimate.n_free,
        )

    def sample(
        self,
        *,
        draws: int | None = None,
        tune: int = 500,
        chains: int = 4,
        seed: int = 0,
        cores: int | None = None,
        progress: Progress | None = None,
    ) -> PosteriorFit[Self]:
        """Draw the posterior with NUTS and fit the twin beside it.

        A fit that fails its convergence checks is run once more with smaller steps or longer chains. If it fails
        again, it carries a warning.

        Parameters
        ----------
        draws : int, optional
            Draws in each chain: 1,000 by default, or 1,500 for credibility with over a thousand effects.
        tune, chains : int
            The tuning steps of each chain, and the number of chains.
        seed : int
            The same seed gives the same draws, whatever the number of cores.
        cores : int, optional
            How many chains run at once. By default every core is used.
        progress : callable, optional
            Called with each stage's name, and the share of it that is done.

        Returns
        -------
        PosteriorFit
            The draws in the user's units, with the twin and the convergence checks.
        """
        twin, drawn = self._drawn(Run.checked(draws, tune, chains, seed, cores, progress))
        fit = self._posterior(twin, drawn, {"tune": int(tune), "seed": int(seed)})
        return fit if fit.model is not self or inputs_of(self).key else fit.warned(list(traces.mismatch_warnings(fit)))

    def _drawn(self, run: Run) -> tuple[MleFit[Self], Draws]:
        twin = self.mle()
        return twin, draw_posterior(twin, run)

    def from_trace(self, trace: xr.DataTree | xr.Dataset, built: "pm.Model | None" = None) -> PosteriorFit[Self]:
        """Take back a trace that PyMC drew from `build()`, or from an extension of it, to price and report on.

        Next year's loss is this model's own, at the trace's values of its parameters. Variables that were added are
        checked for convergence and kept, and a warning names those that next year's loss leaves out. Where the trace's
        log-likelihood differs from this model's, it is the one that is compared. The twin knows nothing of either.

        Parameters
        ----------
        trace : DataTree or Dataset
            What `pm.sample` returned, or its posterior group, in the user's units.
        built : pm.Model, optional
            The model that was sampled. The log-likelihood is then taken from it, and includes each Potential that has
            an observed vector's dimension, such as "counts_index". Without it, an extension may not be comparable.

        Returns
        -------
        PosteriorFit
            A fit like that of `sample`.
        """
        from pymc.sampling.forward import observed_dependent_deterministics

        packaged = self.build()
        of_data = observed_dependent_deterministics(packaged)
        names = [variable.name for variable in packaged.free_RVs + packaged.deterministics if variable not in of_data]
        parameters = traces.draws_of(self, trace, names)
        plain = {
            str(name): statistic.values
            for name, statistic in traces.group_of(trace, "sample_stats").items()
            if statistic.dims == ("chain", "draw") and statistic.dtype.kind in "biuf"
        }
        plain.setdefault("diverging", np.zeros((parameters.sizes["chain"], parameters.sizes["draw"]), dtype=bool))
        checks = diagnose(
            traces.group_of(trace, "posterior").transpose("chain", "draw", ...), int(plain["diverging"].sum())
        )
        fit = self._posterior(self.mle(), Draws(parameters, self.labelled(plain), checks), {})
        extended = ExtendedTrace(self, packaged, self._scored_in(), fit.parameters, trace, built)
        fit = replace(fit, extension=extended.extension())
        return fit.warned([*traces.trace_warnings(self, trace), *extended.warnings()])

    def _scored_in(self) -> ScoredIn:
        """Where a fit scores each observed variable of `build()`. By default they are the same vectors."""
        return {name: (name, np.arange(len(vector))) for name, vector in self.observed().items()}

    def _check_separable(self) -> None:
        """Refuse cross-validation if some observations are scored given others, which would then not be left out."""

    def _posterior(self, twin: MleFit[Self], drawn: Draws, settings: Mapping[str, int]) -> PosteriorFit[Self]:
        for message in drawn.checks.warnings:
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        settings = {"draws": drawn.parameters.sizes["draw"], "chains": drawn.parameters.sizes["chain"], **settings}
        return PosteriorFit(
            twin.model,
            twin.model.completed(drawn.parameters),
            drawn.checks.warnings + twin.warnings,
            twin=twin,
            sample_stats=drawn.statistics,
            diagnostics=drawn.checks,
            settings={name: settings[name] for name in ("draws", "tune", "chains", "seed") if name in settings},
        )
