"""The base of every model: checked data and priors, a PyMC form and a deterministic twin."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr

from bayesrisk.errors import ConvergenceWarning, InputError
from bayesrisk.inference.fit import MleFit, PosteriorFit
from bayesrisk.inference.mcmc.sampler import Progress, checked_settings, draw_posterior
from bayesrisk.inference.mle.simplex import Estimate, Objective, combine
from bayesrisk.inference.priors import Prior, merge_priors
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.forecast import liability_shares

if TYPE_CHECKING:
    from bayesrisk.inference.mcmc.graph import Graph

# Arrays by name, in the user's units. Leading axes are draws: (chain, draw) in a fit, none in an optimiser.
type Values = Mapping[str, Any]


def round_mantissa(values: Any) -> Array:
    """Round away the last bits, so that data in another unit standardise to the very same numbers."""
    mantissa, exponent = np.frexp(np.asarray(values, dtype=float))
    return np.asarray(np.ldexp(np.round(mantissa * 2.0**36), exponent - 36))


@dataclass(frozen=True, eq=False, repr=False)
class Model(ABC):
    """A frozen dataclass whose fields are its whole recipe: data, settings and priors.

    Saving stores the fields and `dataclasses.replace` varies them, so `__post_init__` must accept its
    own output. docs/architecture.md shows how to write a model.
    """

    priors: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    kind: ClassVar[str] = ""  # the model-file kind, which chooses the report's tables and plots
    target_accept: ClassVar[float] = 0.9
    adaptation: ClassVar[str] = "diag"
    retry_adaptation: ClassVar[str] = "diag"
    jitter: ClassVar[float] = 1.0
    usual_draws: ClassVar[int] = 1000

    def __post_init__(self) -> None:
        merged = self.all_priors
        self._set(priors={name: merged[name] for name in self.priors})

    def _set(self, **checked: Any) -> None:
        """Store checked fields from `__post_init__`. Arrays become read-only copies."""
        for name, value in checked.items():
            if isinstance(value, np.ndarray):
                value = value.copy()
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.describe()}>"

    # What a model supplies.

    @abstractmethod
    def describe(self) -> str:
        """The model in one line, for an actuary."""

    @abstractmethod
    def default_priors(self) -> dict[str, Prior]:
        """Weakly informative priors in the user's units."""

    @abstractmethod
    def inputs(self) -> dict[str, Any]:
        """The standardised arrays that the graph reads. Their lengths may change between refits."""

    @abstractmethod
    def graph(self, graph: "Graph") -> None:
        """Declare the PyMC variables. Data must come from `graph[name]`, never from `self`."""

    @abstractmethod
    def structure(self) -> Hashable:
        """Every setting that `graph` reads from `self`, as plain values. Models that agree share compiled code."""

    @abstractmethod
    def observed(self) -> dict[str, Array]:
        """The observed vectors that the likelihood scores, in the user's units."""

    @abstractmethod
    def log_likelihood(self, values: Values) -> dict[str, Array]:
        """The pointwise log-likelihood of each observed vector, of shape (draws..., observation)."""

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        """Yield (group, next year's loss law over the draws). The group None is the whole."""
        raise InputError(f"{type(self).__name__} does not describe a year's loss, so it cannot be priced alone.")

    # What a model may refine.

    def forecast_book(self, values: Values, liability: Mapping[str, float]) -> AnnualLoss | None:
        """The whole's law with each group weighted by its liability; None if that is the usual weighting."""
        liability_shares([group for group, _ in self.forecast(values) if group is not None], liability)
        return None

    def small_loss_advice(self, attachment: float) -> str:
        """How to price a cover that attaches below the losses that are counted."""
        return "Raise the attachment, or model the smaller losses too."

    def likelihood_data(self) -> dict[str, Array]:
        """What the likelihood scores and conditions on. Only models that agree on it can be compared."""
        return self.observed()

    def objectives(self) -> list[Objective]:
        """The independent factors of the likelihood, for the twin and its profile intervals."""
        return []

    def estimate(self) -> Estimate:
        """The twin's point estimate."""
        return combine(objective.maximise() for objective in self.objectives())

    def units(self) -> dict[str, tuple[float, float]]:
        """(shift, factor) for each parameter that is sampled as (value - shift) / factor."""
        return {}

    def coords(self) -> dict[str, Sequence[Any] | Array]:
        """Labels for the parameters' dimensions. The dimension `group` fills the results' group field."""
        return {}

    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of vector parameters."""
        return {}

    def start(self) -> dict[str, Array]:
        """Starting points by PyMC value-variable name, unconstrained. The rest start near zero."""
        return {}

    def derived(self, values: Values) -> dict[str, Array]:
        """Further parameters computed from the fitted ones, for twin and posterior alike."""
        return {}

    def reported(self) -> list[str]:
        """The parameters that tables show."""
        return list(self.all_priors)

    def notes(self) -> tuple[str, ...]:
        """What a reader must know to interpret the figures: their scope, and defaults that were assumed."""
        return ()

    def cautions(self) -> tuple[str, ...]:
        """Warnings about the data, attached to every fit."""
        return ()

    def draw_prior(self, rng: np.random.Generator, size: tuple[int, ...]) -> dict[str, Array]:
        """Draw every parameter from its prior. Models with latent effects add theirs."""
        lengths = {dim: len(labels) for dim, labels in self.coords().items()}
        return {
            name: prior.sample(rng, size + tuple(lengths[dim] for dim in self.dims().get(name, ())))
            for name, prior in self.all_priors.items()
        }

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        """Simulate a history of this design from one parameter set; return the fields that change."""
        raise InputError(f"{type(self).__name__} cannot simulate histories.")

    def replicate(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        """`observed` of a simulated history, for predictive checks."""
        return self.with_history(values, rng).observed()

    def years(self) -> Array:
        """The observed years, in order, for backtests."""
        raise InputError(f"{type(self).__name__} has no years, so it cannot be backtested.")

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        """The model of the years before `year`, set to forecast it, and each group's losses in that year."""
        raise InputError(f"{type(self).__name__} cannot be backtested.")

    # What every model gets.

    @cached_property
    def all_priors(self) -> dict[str, Prior]:
        """Every prior in force, in the user's units: the defaults, with overrides by name."""
        return merge_priors(self.default_priors(), self.priors)

    def with_history(self, values: Values, rng: np.random.Generator) -> Self:
        """This model, with the same priors, on a history simulated from one parameter set."""
        return replace(self, **self.simulate_history(values, rng), priors=self.all_priors)

    def _standard_priors(self) -> dict[str, Prior]:
        units = self.units()
        return {
            name: prior.standardised(*units[name]) if name in units else prior
            for name, prior in self.all_priors.items()
        }

    def sampler_inputs(self) -> dict[str, Array]:
        """Everything that becomes `pm.Data`: the inputs, the priors' arguments and the units."""
        inputs = {name: np.asarray(value) for name, value in self.inputs().items()}
        for name, prior in self._standard_priors().items():
            for argument, value in prior.arguments.items():
                inputs[f"{name}_prior_{argument}"] = round_mantissa(value if abs(value) > 1e-13 else 0.0)
        for name, (shift, factor) in self.units().items():
            inputs[f"{name}_shift"], inputs[f"{name}_factor"] = (
                np.asarray(float(shift)),
                np.asarray(float(factor)),
            )
        return inputs

    def labelled(self, values: Values, dims: Mapping[str, Sequence[str]] | None = None) -> xr.Dataset:
        """Label arrays of shape (chain, draw, ...)."""
        named, variables = {**self.dims(), **(dims or {})}, {}
        for name, value in values.items():
            own = named.get(name) or tuple(f"{name}_dim_{axis}" for axis in range(np.ndim(value) - 2))
            variables[name] = (("chain", "draw", *own), value)
        used = {dim for own, _ in variables.values() for dim in own}
        chains, draws = np.shape(next(iter(values.values())))[:2]
        coords = {"chain": np.arange(chains), "draw": np.arange(draws), **self.coords()}
        return xr.Dataset(variables, {dim: np.asarray(labels) for dim, labels in coords.items() if dim in used})

    def completed(self, parameters: xr.Dataset) -> xr.Dataset:
        """Add the derived parameters."""
        derived = self.derived({str(name): variable.values for name, variable in parameters.data_vars.items()})
        return parameters.assign(self.labelled(derived).data_vars) if derived else parameters

    def build(self) -> Any:
        """Return an ordinary `pm.Model` to inspect or extend. Its named parameters are in the user's units."""
        import pymc as pm

        from bayesrisk.inference.mcmc.graph import Graph

        with pm.Model(coords=self.coords()) as model:
            self.graph(Graph(self.sampler_inputs(), self._standard_priors()))
        return model

    def mle(self) -> MleFit:
        """Fit the deterministic twin. It uses no randomness and never imports PyMC."""
        estimate = self.estimate()
        one_draw = {name: np.asarray(value)[None, None] for name, value in estimate.values.items()}
        return MleFit(
            self,
            self.completed(self.labelled(one_draw)),
            self.cautions() + estimate.warnings,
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
    ) -> PosteriorFit:
        """Draw the posterior with NUTS and fit the twin beside it.

        `draws` (usually 1,000) and `tune` are per chain. A fit that fails its convergence checks is run once more with
        smaller steps or longer chains; if it fails again, it carries a warning.
        `progress(stage, share)` hears of each stage.
        """
        settings = checked_settings(self.usual_draws if draws is None else draws, tune, chains, seed)
        twin = self.mle()
        parameters, statistics, checks = draw_posterior(self, **settings, cores=cores, progress=progress)
        for message in checks.warnings:
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return PosteriorFit(
            self,
            parameters,
            checks.warnings + twin.warnings,
            twin=twin,
            sample_stats=statistics,
            diagnostics=checks,
            settings=settings,
        )
