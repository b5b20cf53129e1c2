"""Fits: immutable results whose parameters lie over `chain` and `draw`. The twin is the one-draw case."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesrisk.errors import InputError, require_choice
from bayesrisk.inference.mcmc.diagnostics import Diagnostics
from bayesrisk.laws.bands import DEFAULT_BAND, band_of
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.forecast import Book, Forecast
from bayesrisk.remarks import Remark, ShownAsTable

if TYPE_CHECKING:
    from bayesrisk.inference.model import Model

MAX_POINTWISE_VALUES = 100_000_000
_BLOCK_VALUES = 2_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ShownAsTable):
    """A model with values for its parameters, in the user's units."""

    model: "Model"
    parameters: xr.Dataset
    warnings: tuple[str, ...] = ()

    @property
    def values(self) -> dict[str, Array]:
        """The parameters as plain arrays of shape (chain, draw, ...)."""
        return {str(name): variable.values for name, variable in self.parameters.data_vars.items()}

    @property
    def notes(self) -> tuple[str, ...]:
        """The scope of the figures, and defaults that were assumed."""
        return self.model.notes()

    @property
    def remarks(self) -> tuple[Remark, ...]:
        return self.notes + self.warnings

    @cached_property
    def twin(self) -> "MleFit":
        return cast(MleFit, self)

    @property
    def flat_values(self) -> dict[str, Array]:
        return {name: value.reshape(-1, *value.shape[2:]) for name, value in self.values.items()}

    def band_table(
        self,
        figure: Callable[[dict[str, Array]], Array],
        band: float,
        predictive: Callable[[dict[str, Array]], Array] | None = None,
    ) -> pd.DataFrame:
        draws = figure(self.flat_values)
        table = pd.DataFrame(np.nan, range(draws.shape[1]), ["reference", "lower", "median", "upper", "predictive"])
        if len(draws) == 1:
            return table.assign(reference=draws[0].astype(float))
        if self.twin is not self:
            table["reference"] = figure(self.twin.flat_values)[0].astype(float)
        table[["lower", "median", "upper"]] = band_of(draws, band).T
        return table.assign(predictive=predictive(self.flat_values) if predictive else draws.mean(axis=0))

    def to_forecast(self) -> Forecast:
        def book(fit: Fit) -> Book:
            return Book(fit.forecasts, partial(fit.model.forecast_book, fit.values))

        drawn = self.parameters.sizes["chain"] * self.parameters.sizes["draw"] > 1
        point = None if drawn and self.twin is self else book(self.twin)
        remarks = [Remark("x", r) for r in self.notes] + [Remark.warning("x", r) for r in self.warnings]
        return Forecast(point, book(self) if drawn else None, tuple(remarks), advice=self.model.small_loss_advice)

    def warned(self, warnings: Sequence[str]) -> Self:
        """This fit and its twin, carrying these warnings too."""
        twin: dict[str, Any] = {"twin": self.twin.warned(warnings)} if isinstance(self, PosteriorFit) else {}
        return replace(self, warnings=tuple(dict.fromkeys((*warnings, *self.warnings))), **twin) if warnings else self

    def forecasts(self) -> Iterator[tuple[str | None, AnnualLoss]]:
        """Yield (group, next year's loss law over the draws). The group None is the whole."""
        return self.model.forecast(self.values)

    def forecast(self, group: str | None = None) -> AnnualLoss:
        """Next year's loss law, one per draw, for a group or for the whole."""
        names = []
        for name, law in self.forecasts():
            if name == group:
                return law
            names.append(repr(name))
        raise InputError(f"There is no group {group!r}. The groups start: {', '.join(names[:8])}.")

    def log_likelihood_blocks(self) -> Iterator[dict[str, Array]]:
        """Yield the pointwise log-likelihood for successive blocks of draws, to bound memory."""
        flat = {name: value.reshape(-1, *value.shape[2:]) for name, value in self.values.items()}
        size = max(_BLOCK_VALUES // max(self.n_observations, 1), 1)
        for start in range(0, self.parameters.sizes["chain"] * self.parameters.sizes["draw"], size):
            yield self.model.log_likelihood({name: value[start : start + size] for name, value in flat.items()})

    def pointwise_log_likelihood(self) -> xr.Dataset:
        """The log-likelihood of each observation under each draw, with truncation and censoring included."""
        shape = self.parameters.sizes["chain"], self.parameters.sizes["draw"]
        if shape[0] * shape[1] * self.n_observations > MAX_POINTWISE_VALUES:
            raise InputError(
                f"{self.n_observations:,} observations by {shape[0] * shape[1]:,} draws exceed the limit of "
                f"{MAX_POINTWISE_VALUES:,} pointwise values. Use fewer draws, or compare twins by AIC and BIC."
            )
        blocks = list(self.log_likelihood_blocks())
        joined = {name: np.concatenate([block[name] for block in blocks]).reshape(*shape, -1) for name in blocks[0]}
        return self.model.labelled(joined, {name: (f"{name}_index",) for name in joined})

    @property
    def n_observations(self) -> int:
        """How many observations the likelihood scores."""
        return sum(len(vector) for vector in self.model.observed().values())

    def summary(self, band: float = DEFAULT_BAND) -> pd.DataFrame:
        """One row per parameter: the twin's estimate and standard error beside the posterior band."""
        twin = self.twin if isinstance(self, PosteriorFit) else self
        assert isinstance(twin, MleFit)
        rows: dict[tuple[str, str | None], dict[str, Any]] = {}
        for name in self.model.reported():
            if name in twin.parameters:
                point = twin.parameters[name]
                errors = np.broadcast_to(twin.standard_errors.get(name, np.nan), point.shape).ravel()
                for key, value, error in zip(_row_keys(point), point.values.ravel(), errors, strict=True):
                    rows[key] = {"reference": float(value), "standard_error": error}
            if twin is not self and name in self.parameters:
                draws = self.parameters[name]
                bands = band_of(draws.values.reshape(draws.shape[0] * draws.shape[1], -1), band).T
                for key, (lower, median, upper) in zip(_row_keys(draws), bands, strict=True):
                    rows.setdefault(key, {}).update(lower=lower, median=median, upper=upper)
        columns = ["name", "group", "reference", "standard_error", "lower", "median", "upper"]
        return pd.DataFrame(
            [{"name": name, "group": group, **row} for (name, group), row in rows.items()], columns=columns
        )

    def _shown(self) -> tuple[str, pd.DataFrame, Iterable[str]]:
        return self.model.describe(), self.summary(), self.remarks


def _row_keys(variable: xr.DataArray) -> Iterator[tuple[str, str | None]]:
    """(name, group) for each element; dimensions other than `group` go into the name."""
    dims = variable.dims[2:]
    labels = [variable[dim].values for dim in dims]
    for index in np.ndindex(variable.shape[2:]):
        where = {dim: str(own[i]) for dim, own, i in zip(dims, labels, index, strict=True)}
        group = where.pop("group", None)
        yield f"{variable.name}[{', '.join(where.values())}]" if where else str(variable.name), group


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MleFit(Fit):
    """The deterministic twin: one draw, at the point estimate. `fit["shape"]` reads an estimate."""

    standard_errors: Mapping[str, Any]
    log_likelihood: float
    n_free: int

    def __getitem__(self, name: str) -> Any:
        require_choice("parameter", name, self.values)
        value = self.values[name][0, 0]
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
        """The profile-likelihood interval of a parameter."""
        problems = {free: objective for objective in self.model.objectives() for free in objective.free}
        if not 0 < probability < 1:
            raise InputError(f"The interval's probability is a number such as 0.9, not {probability}.")
        require_choice("parameter to profile", name, problems)
        if name not in self.standard_errors:
            raise InputError(f"The estimate of {name} is not regular, so it has no interval. Use the posterior band.")
        return problems[name].profile_interval(name, {free: self[free] for free in problems[name].free}, probability)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PosteriorFit(Fit):
    """Posterior draws, with the twin and the convergence checks beside them."""

    twin: MleFit = field()
    sample_stats: xr.Dataset
    diagnostics: Diagnostics
    settings: Mapping[str, int]

    def to_arviz(self, log_likelihood: bool = False) -> xr.DataTree:
        """The fit as ArviZ takes it. Ask for `log_likelihood` to use `az.loo` or `az.psense`."""
        observed = {name: (f"{name}_index", vector) for name, vector in self.model.observed().items()}
        groups = {
            "posterior": self.parameters,
            "sample_stats": self.sample_stats,
            "observed_data": xr.Dataset(observed),
        }
        if log_likelihood:
            groups |= {"log_likelihood": self.pointwise_log_likelihood(), "log_prior": self.log_prior()}
        return xr.DataTree.from_dict(groups)

    def log_prior(self) -> xr.Dataset:
        """The log-density of each named prior at each draw."""
        values = self.values
        priors = {name: prior for name, prior in self.model.all_priors.items() if name in values}
        return self.model.labelled({name: prior.logpdf(values[name]) for name, prior in priors.items()})


def model_of(subject: "Model | Fit") -> "Model":
    """The model itself, or the one that was fitted."""
    return subject.model if isinstance(subject, Fit) else subject


def model_as[M](fit: Fit, expected: type[M]) -> M:
    """The model of a fit, which must be of this class."""
    if not isinstance(fit, Fit) or not isinstance(fit.model, expected):
        raise InputError(f"This needs the fit of a {expected.__name__}. Pass its sample() or its mle().")
    return fit.model


def with_labels(table: pd.DataFrame, **labels: object) -> pd.DataFrame:
    """The table with these columns in front."""
    return table.assign(**labels)[[*labels, *table.columns]]
