"""Fits: immutable results whose parameters lie over `chain` and `draw`. The twin is the one-draw case."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Protocol, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesrisk.errors import InputError, require_choice
from bayesrisk.inference import pointwise
from bayesrisk.inference.extension import Extension
from bayesrisk.inference.parameter_table import parameter_table
from bayesrisk.inference.specification import Specification
from bayesrisk.laws.bands import DEFAULT_BAND, band_of
from bayesrisk.laws.batch import Array
from bayesrisk.laws.convergence import Diagnostics
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.forecast import CREDIBLE, Book, Forecast, Review
from bayesrisk.remarks import Check, Remark, ShownAsTable, as_remarks, failures_among

_FROM_TRACE = Remark(
    "from_trace",
    "These draws were made outside bayesrisk. The reference figures and the listed priors are those of the model as it "
    "was built, without any extension.",
)


class _Fittable(Protocol):
    """A `Model`, which is built on this module and so cannot be named in it."""

    def mle(self) -> "MleFit[Any]": ...


@dataclass(frozen=True, eq=False, repr=False)
class Fit[M: Specification](ShownAsTable):
    """A model with values for its parameters. `fit["shape"]` reads one: a twin's estimate, or a posterior's draws.

    Parameters
    ----------
    model : Model
        The model that was fitted, with its data and priors.
    parameters : Dataset
        Each parameter over `chain` and `draw`, in the user's units.
    warnings : tuple of Remark
        Why the figures may be wrong.
    """

    model: M
    parameters: xr.Dataset
    warnings: tuple[Remark, ...] = ()

    _digits = 4

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", as_remarks(self.warnings, is_warning=True))

    def __getitem__(self, name: str) -> xr.DataArray:
        require_choice("parameter", name, list(self))
        return self._variables[name]

    def __iter__(self) -> Iterator[str]:
        return map(str, self._variables.data_vars)

    @property
    def values(self) -> dict[str, Array]:
        """The parameters as plain arrays of shape (chain, draw, ...)."""
        return {str(name): variable.values for name, variable in self.parameters.data_vars.items()}

    @property
    def flat_values(self) -> dict[str, Array]:
        """The same, with chain and draw merged into one axis."""
        return {name: value.reshape(-1, *value.shape[2:]) for name, value in self.values.items()}

    @cached_property  # so that a posterior's own field can take its place
    def twin(self) -> "MleFit[M]":
        """The fit at the point estimate. A twin's twin is itself."""
        return cast(MleFit[M], self)

    @property
    def notes(self) -> tuple[Remark, ...]:
        """The scope of the figures, and defaults that were assumed."""
        return as_remarks(self.model.notes())

    @property
    def remarks(self) -> tuple[Remark, ...]:
        """The notes, then the warnings, then the checks that failed."""
        return tuple(dict.fromkeys(self.notes + self.warnings + failures_among(self.checks)))

    @cached_property
    def _point(self) -> dict[str, Array]:
        return {name: value[0, 0] for name, value in self.twin.values.items()}

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        """The verdict on each of the model's assumptions. They are tested on the twin, so every seed agrees."""
        if self.twin is not self:
            return self.twin.checks
        repeats = (Check.failure(doubt.code, doubt.text) for doubt in self.warnings if doubt.code == "repeated_rows")
        return (*self.model.check_assumptions(self._point), *repeats)

    def _mended(self, remedy: Mapping[str, Any]) -> AnnualLoss | None:
        try:
            return cast(_Fittable, replace(self.model, **remedy)).mle().forecast()
        except InputError:  # such as a prior for a parameter that the remedy removes
            return None

    @cached_property
    def _lowest_tail_indices(self) -> Mapping[str | None, float]:
        posterior = None if _FROM_TRACE in self.notes else self.model.tail_indices(self._point)
        if posterior is None or isinstance(posterior, Mapping):
            return posterior or {}
        indices, weights = posterior
        return {None: float(np.quantile(indices, CREDIBLE, weights=weights, method="inverted_cdf"))}

    def _lowest_tail_index(self, group: str | None = None) -> float | None:
        return self._lowest_tail_indices.get(group, self._lowest_tail_indices.get(None))

    def warned(self, warnings: Sequence[Remark]) -> Self:
        """This fit and its twin, carrying these warnings too."""
        twin: dict[str, Any] = {} if self.twin is self else {"twin": self.twin.warned(warnings)}
        return replace(self, warnings=tuple(dict.fromkeys((*warnings, *self.warnings))), **twin) if warnings else self

    def forecasts(self) -> Iterator[tuple[str | None, AnnualLoss]]:
        """Yield each group, and its loss next year as a law over the draws. The group None is the whole."""
        return self.model.forecast(self.values)

    def forecast(self, group: str | None = None) -> AnnualLoss:
        """Next year's loss.

        Parameters
        ----------
        group : str, optional
            The group's name. By default it is the whole.

        Returns
        -------
        Law or Compound
            One law for each draw, in the unit of the losses.
        """
        names = []
        for name, law in self.forecasts():
            if name == group:
                return law
            names.append(repr(name))
        raise InputError(f"There is no group {group!r}. The groups start: {', '.join(names[:8])}.")

    def to_forecast(self) -> Forecast:
        """What `price` takes from this fit: every group's law under the twin and the draws, with the remarks."""
        scope = self.model.scope()
        past = self.model.past_losses(self._point)
        review = Review(
            self.checks, self._mended, past, self._lowest_tail_index, scope.can_cap, False, scope.list_starts
        )
        return Forecast(*self._books(), self.remarks, advice=scope.advice, review=review)

    def _unchecked_forecast(self) -> Forecast:
        """The laws alone, for figures that are shown without remarks."""
        return Forecast(*self._books(), review=Review(lowest_tail_index=self._lowest_tail_index))

    def _books(self) -> tuple[Book | None, Book | None]:
        """The laws at the point estimate, and over the draws."""
        fitted, of_twin = (
            Book(fit.forecasts, partial(fit.model.forecast_book, fit.values)) for fit in (self, self.twin)
        )
        if self.twin is not self:
            return of_twin, fitted
        has_draws = self.parameters.sizes["chain"] * self.parameters.sizes["draw"] > 1
        return (None, fitted) if has_draws else (fitted, None)

    def band_table(
        self,
        figure: Callable[[dict[str, Array]], Array],
        band: float,
        predictive: Callable[[dict[str, Array]], Array] | None = None,
    ) -> pd.DataFrame:
        """The three answers for each column of `figure(flat_values)`. By default, predictive is the draws' mean."""
        draws = figure(self.flat_values)
        table = pd.DataFrame(np.nan, range(draws.shape[1]), ["reference", "lower", "median", "upper", "predictive"])
        if len(draws) == 1:
            return table.assign(reference=draws[0].astype(float))
        if self.twin is not self:
            table["reference"] = figure(self.twin.flat_values)[0].astype(float)
        table[["lower", "median", "upper"]] = band_of(draws, band).T
        return table.assign(predictive=predictive(self.flat_values) if predictive else draws.mean(axis=0))

    def pointwise_log_likelihood(self, joined: bool = False) -> xr.Dataset:
        """The log-likelihood of each observation under each draw, with truncation and censoring included.

        Parameters
        ----------
        joined : bool
            Put several observed vectors, such as counts and losses, into one variable called "all".

        Returns
        -------
        Dataset
            A variable over chain, draw and observation for each observed vector. Coordinates such as `losses_row`,
            `losses_year` and `losses_group` name the observations.
        """
        return pointwise.by_observation(self.model, self._log_likelihoods(), joined)

    def _log_likelihoods(self) -> Mapping[str, Array]:
        return pointwise.log_likelihoods(self.model, self.values)

    @property
    def _variables(self) -> xr.Dataset:
        """All that can be read by name."""
        return self.parameters

    @property
    def n_observations(self) -> int:
        """How many observations the likelihood scores."""
        return sum(len(vector) for vector in self.model.observed().values())

    def summary(self, band: float = DEFAULT_BAND) -> pd.DataFrame:
        """A table of the parameters.

        Parameters
        ----------
        band : float
            The probability of the posterior band.

        Returns
        -------
        DataFrame
            For each `name` and `group`: the twin's `reference` and `standard_error`, and the posterior's `lower`,
            `median` and `upper`, in the parameter's unit.
        """
        twin = self.twin
        added = [name for name in self if name not in self.parameters]
        posterior = xr.Dataset() if twin is self else self._variables
        names = [*self.model.shown_parameters(), *added]
        return parameter_table(names, twin.parameters, twin.standard_errors, posterior, band)

    def _shown(self) -> tuple[str, pd.DataFrame, Iterable[str]]:
        return self.model.describe(), self.summary(), self.remarks


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MleFit[M: Specification](Fit[M]):
    """The deterministic twin: one draw, at the point estimate. `fit["shape"]` is a number or a plain array.

    Parameters
    ----------
    model, parameters, warnings
        As for `Fit`.
    standard_errors : mapping
        By parameter, in its unit. Those that are not valid are left out.
    log_likelihood : float
        The log-likelihood at the estimate.
    n_free : int
        How many parameters were estimated.
    """

    standard_errors: Mapping[str, float | Array]
    log_likelihood: float
    n_free: int

    def __getitem__(self, name: str) -> Any:
        value = super().__getitem__(name).values[0, 0]
        return value if value.ndim else float(value)

    @property
    def aic(self) -> float:
        """2 k - 2 log L."""
        return 2 * self.n_free - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """k log n - 2 log L."""
        return float(self.n_free * np.log(self.n_observations) - 2 * self.log_likelihood)

    def interval(self, name: str, probability: float = DEFAULT_BAND) -> tuple[float, float]:
        """The profile-likelihood interval of a parameter.

        Parameters
        ----------
        name : str
            The parameter.
        probability : float
            The interval's confidence level.

        Returns
        -------
        tuple of float
            Its ends, in the parameter's unit.
        """
        if not 0 < probability < 1:
            raise InputError(f"The interval's probability is a number such as 0.9, not {probability}.")
        problems = {free: objective for objective in self.model._twin_estimate().objectives for free in objective.free}
        if not problems:
            raise InputError("This model's twin has no profile intervals. Use its standard errors, or the posterior.")
        require_choice("parameter to profile", name, problems)
        if name not in self.standard_errors:
            raise InputError(f"The estimate of {name} is not regular, so it has no interval. Use the posterior band.")
        return problems[name].profile_interval(name, {free: self[free] for free in problems[name].free}, probability)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PosteriorFit[M: Specification](Fit[M]):
    """Posterior draws, with the twin and the convergence checks beside them.

    Parameters
    ----------
    model, parameters, warnings
        As for `Fit`.
    twin : MleFit
        The same model at its point estimate.
    sample_stats : Dataset
        The sampler's statistics for each draw.
    diagnostics : Diagnostics
        The largest R-hat, the smallest effective sample size and the number of divergences.
    settings : mapping
        The draws, tuning steps, chains and seed. Draws from `from_trace` have no tuning steps or seed.
    extension : optional
        What a trace added to the model. `from_trace` fills it in.
    """

    twin: MleFit[M] = field()
    sample_stats: xr.Dataset
    diagnostics: Diagnostics
    settings: Mapping[str, int]
    extension: Extension = field(default_factory=Extension)

    @cached_property
    def _variables(self) -> xr.Dataset:
        # Added variables stay out of `parameters`, where the model might take one for its own.
        return self.parameters.assign(self.extension.variables.data_vars)

    def _log_likelihoods(self) -> Mapping[str, Array]:
        if self.extension.unscored:
            raise InputError(self.extension.unscored)
        return self.extension.log_likelihood or super()._log_likelihoods()

    @property
    def notes(self) -> tuple[Remark, ...]:
        """The scope of the figures, and defaults that were assumed."""
        return super().notes if "seed" in self.settings else (*super().notes, _FROM_TRACE)

    def to_arviz(self, log_likelihood: bool = False, *, complete: bool = False, seed: int = 0) -> xr.DataTree:
        """The fit as ArviZ and PyMC take it.

        Parameters
        ----------
        log_likelihood : bool
            Add the log-prior, and the log-likelihood with a variable for each observed vector.
        complete : bool
            Add all that `az.loo`, `az.compare`, `az.psense_summary` and `az.plot_ppc_dist` need: the log-prior, the
            log-likelihood as one variable, and simulated histories. An extension with its own likelihood has none.
        seed : int
            The seed of the simulated histories.

        Returns
        -------
        DataTree
            The groups posterior, sample_stats and observed_data, and those asked for, in the user's units.
        """
        observed = {name: np.asarray(vector) for name, vector in self.model.observed().items()}
        groups = {
            "posterior": self._variables,
            "sample_stats": self.sample_stats,
            "observed_data": pointwise.by_observation(self.model, observed),
        }
        if log_likelihood or complete:
            groups["log_likelihood"] = self.pointwise_log_likelihood(joined=not log_likelihood)
            groups["log_prior"] = self.log_prior()
        if complete and not self.extension.log_likelihood:
            groups["posterior_predictive"] = self._replicated(np.random.default_rng(seed))
        return xr.DataTree.from_dict(groups)

    def _replicated(self, rng: np.random.Generator) -> xr.Dataset:
        """A history for every draw, since `az.loo_pit` pairs each with that draw's log-likelihood."""
        values = self.values
        size = self.parameters.sizes["chain"], self.parameters.sizes["draw"]
        histories = [
            self.model.replicate({name: value[draw] for name, value in values.items()}, rng)
            for draw in np.ndindex(size)
        ]
        stacked = {name: np.reshape([history[name] for history in histories], (*size, -1)) for name in histories[0]}
        return pointwise.by_observation(self.model, stacked)

    def log_prior(self) -> xr.Dataset:
        """The log-density of each named prior at each draw."""
        values = self.values
        priors = {name: prior for name, prior in self.model.all_priors.items() if name in values}
        return self.model.labelled({name: prior.logpdf(values[name]) for name, prior in priors.items()})


def model_of[M: Specification](subject: M | Fit[M]) -> M:
    """The model itself, or the one that was fitted."""
    if isinstance(subject, Fit):
        return subject.model
    if not isinstance(subject, Specification):
        raise InputError(f"This needs a model or its fit, which hold the data, not a {type(subject).__name__}.")
    return subject


def model_as[M](fit: Fit, expected: type[M]) -> M:
    """The model of a fit, which must be of this class."""
    if not isinstance(fit, Fit) or not isinstance(fit.model, expected):
        raise InputError(f"This needs the fit of a {expected.__name__}. Pass its sample() or its mle().")
    return fit.model


def with_labels(table: pd.DataFrame, **labels: object) -> pd.DataFrame:
    """The table with these columns in front."""
    return table.assign(**labels)[[*labels, *table.columns]]
