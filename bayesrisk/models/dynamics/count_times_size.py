"""A year's loss cost from two dynamic series: the number of events, and the average loss of an event."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from bayesrisk.errors import InputError, require_choice
from bayesrisk.experience import checks
from bayesrisk.experience.labels import aligned
from bayesrisk.experience.years import year_order
from bayesrisk.inference.mle.simplex import Estimate, Objective, combine
from bayesrisk.inference.model import Model, Values
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.discrete import Discrete
from bayesrisk.models.dynamics.covariates import covariates_before, future_covariates, held_note, ordered_covariates
from bayesrisk.models.dynamics.laws import CountTimesAverage
from bayesrisk.models.dynamics.model import DynamicsModel

if TYPE_CHECKING:
    from bayesrisk.inference.mcmc.graph import Graph

_PART_KEYS = ("process", "lags", "ma_lags", "delay", "covariates", "presample", "anchor")


@dataclass(frozen=True, eq=False, repr=False)
class LossCostModel(Model):
    """Next year's loss is N X: a count N times an independent average loss X, each a `DynamicsModel`.

    `counts` and `losses` hold each year's number of events and total loss. The average loss exists only in
    years with an event, so its lags reach back to the last such year. `frequency` and `severity` each name a
    process, or give its settings, as in `{"process": "estar", "lags": 1, "delay": 4}`. Covariates act on the
    severity, unless a part lists its own under `"covariates"`. Parameters start with `frequency_` or `severity_`.

    `loss_cost` is E[N] E[X], in money. Given next year's `area`, `loss_cost_per_area` is that over the area.

    >>> model = LossCostModel([2, 0, 3, 1, 4, 2, 1, 5], [9, 0, 6, 4, 30, 3, 2, 20], frequency="none", severity="none")
    >>> round(model.mle()["loss_cost"], 1)
    8.2
    """

    counts: Any
    losses: Any
    times: Any = None
    _: KW_ONLY
    frequency: Any = "ar"
    severity: Any = "ar"
    covariates: Any = None
    next_covariates: Any = None
    area: float | None = None
    skip_gaps: bool = False

    kind = "dynamics"
    target_accept = DynamicsModel.target_accept
    adaptation = retry_adaptation = DynamicsModel.adaptation
    jitter = DynamicsModel.jitter

    def __post_init__(self) -> None:
        self._set(**aligned(self, "counts", "losses", "covariates"))
        counts = checks.whole_numbers(self.counts, "The count")
        losses = checks.amounts(self.losses, "The loss", len(counts))
        problem = "There is a loss without an event, or an event without a loss,"
        checks.refuse((counts == 0) != (losses == 0), self.counts, problem, "Count only the events that caused a loss.")
        if self.area is not None and not 0 < self.area < np.inf:
            raise InputError(f"The area must be positive; got {self.area}.")
        times, order = year_order(self.times, len(counts))
        covariates = ordered_covariates(self.covariates, order)
        frequency = _part_settings(self.frequency, covariates, [])
        rest = [name for name in covariates if name not in frequency["covariates"]]
        severity = _part_settings(self.severity, covariates, rest)
        if unused := [name for name in rest if name not in severity["covariates"]]:
            raise InputError(
                f"Neither frequency nor severity lists the covariate {unused[0]!r}. List it, or remove it."
            )
        self._set(counts=counts[order], losses=losses[order], times=times, frequency=frequency, severity=severity)
        self._set(covariates=covariates, next_covariates=future_covariates(self.next_covariates, covariates))
        _ = self.parts
        super().__post_init__()

    def _part(self, role: str, series: Array, rows: Array, **fixed: Any) -> DynamicsModel:
        settings = dict(getattr(self, role))
        names = settings.pop("covariates")
        # A year without an event still has covariates, and the latest year's are the best guess at the next.
        future = {name: self.next_covariates.get(name, self.covariates[name][-1:]) for name in names}
        covariates = {name: self.covariates[name][rows] for name in names}
        try:
            return DynamicsModel(
                series, self.times[rows], covariates=covariates, next_covariates=future, **settings, **fixed
            )
        except InputError as error:
            raise InputError(f"In the {role}: {error}") from None

    @cached_property
    def parts(self) -> dict[str, DynamicsModel]:
        """The `frequency` and `severity` models, with their default priors."""
        struck, every = self.counts > 0, np.ones(len(self.counts), dtype=bool)
        return {
            "frequency": self._part("frequency", self.counts, every, outcome="counts", skip_gaps=self.skip_gaps),
            "severity": self._part("severity", self.losses[struck] / self.counts[struck], struck, skip_gaps=True),
        }

    @staticmethod
    def values_of(role: str, values: Values) -> dict[str, Any]:
        """One part's parameters, under its own names."""
        return {name.removeprefix(f"{role}_"): value for name, value in values.items() if name.startswith(f"{role}_")}

    def _merged(self, method: str, values: Values | None = None, *rest: Any) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        for role, part in self.parts.items():
            arguments = () if values is None else (self.values_of(role, values), *rest)
            merged |= _under(role, getattr(part, method)(*arguments))
        return merged

    def law(self, values: Values) -> CountTimesAverage:
        """The law of next year's total loss."""
        counts, average = (part.law(self.values_of(role, values)) for role, part in self.parts.items())
        return CountTimesAverage(cast(Discrete, counts), average)

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        yield None, self.law(values)

    def paths(self, values: Values, horizon: int, *, size: int = 1, seed: int | np.random.Generator = 0) -> Array:
        """Simulate the total loss of the next `horizon` years: shape (size, chain, draw, horizon).

        The average loss moves on every year, as if each had an event.
        """
        rng = np.random.default_rng(seed)
        counts, average = (
            part.paths(self.values_of(role, values), horizon, size=size, seed=rng) for role, part in self.parts.items()
        )
        return counts * average

    def derived(self, values: Values) -> dict[str, Array]:
        law = self.law(values)
        costs = {"next_count": law.counts.mean(), "next_average_loss": law.average.mean(), "loss_cost": law.mean()}
        per_area = {"loss_cost_per_area": costs["loss_cost"] / self.area} if self.area else {}
        return costs | per_area | self._merged("derived", values)

    def reported(self) -> list[str]:
        own = [f"{role}_{name}" for role, part in self.parts.items() for name in part.reported()]
        return ["loss_cost", "loss_cost_per_area", "next_count", "next_average_loss", *own]

    def describe(self) -> str:
        frequency, severity = (part.terms for part in self.parts.values())
        return f"Counts with {frequency}, times average losses with {severity}"

    def notes(self) -> tuple[str, ...]:
        return (
            "A year's loss is its count times its average loss, so a layer applies to the year's total.",
            *held_note(self.covariates, self.next_covariates),
            *(note for part in self.parts.values() for note in part.notes()),
        )

    def default_priors(self) -> dict[str, Prior]:
        return self._merged("default_priors")

    def units(self) -> dict[str, tuple[float, float]]:
        return self._merged("units")

    def inputs(self) -> dict[str, Any]:
        return self._merged("inputs")

    def observed(self) -> dict[str, Array]:
        return self._merged("observations")

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        return self._merged("log_likelihood", values)

    def replicate(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return self._merged("replicate", values, rng)

    def objectives(self) -> list[Objective]:
        def renamed(role: str, own: Objective) -> Objective:
            return Objective(lambda values: own.log_likelihood(self.values_of(role, values)), _under(role, own.free))

        return [renamed(role, own) for role, part in self.parts.items() for own in part.objectives()]

    def estimate(self) -> Estimate:
        estimates = ((role, part.estimate()) for role, part in self.parts.items())
        return combine(
            replace(own, values=_under(role, own.values), standard_errors=_under(role, own.standard_errors))
            for role, own in estimates
        )

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        frequency, severity = self.parts.values()
        counted = frequency.simulate_history(self.values_of("frequency", values), rng)
        struck, losses = counted["series"] > 0, np.zeros(len(self.times))
        covariates = {name: self.covariates[name][struck] for name in severity.covariates}
        sized = severity.simulated_over(self.values_of("severity", values), int(struck.sum()), covariates, rng)
        losses[struck] = counted["series"][struck] * sized["series"]
        return {
            "counts": counted["series"],
            "losses": losses,
            "frequency": self.frequency | {"anchor": counted["anchor"]},
            "severity": self.severity | {"anchor": sized["anchor"]},
        }

    def years(self) -> Array:
        return self.times

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        before = self.times < year
        shared = covariates_before(self.covariates, self.times, year)
        earlier = replace(self, counts=self.counts[before], losses=self.losses[before], **shared)
        return earlier, {None: self.losses[self.times == year]}

    def structure(self) -> Hashable:
        return tuple(part.structure() for part in self.parts.values())

    def graph(self, graph: "Graph") -> None:
        for role, part in self.parts.items():
            part.graph(cast("Graph", _PartOfGraph(graph, role)))


@dataclass(frozen=True)
class _PartOfGraph:
    """A graph as one part sees it: without the prefix on its inputs and parameters."""

    graph: "Graph"
    role: str

    def __getitem__(self, name: str) -> Any:
        return self.graph[f"{self.role}_{name}"]

    def parameter(self, name: str) -> Any:
        return self.graph.parameter(f"{self.role}_{name}")

    def observe(self, *arguments: Any) -> Any:
        return self.graph.observe(*arguments)


def _under(role: str, named: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{role}_{name}": value for name, value in named.items()}


def _part_settings(given: Any, covariates: Mapping[str, Any], default: list[str]) -> dict[str, Any]:
    """A process's name or settings, as settings that list its covariates."""
    settings = {"covariates": default, **(given if isinstance(given, Mapping) else {"process": given})}
    for key in settings:
        require_choice("setting of a process", key, _PART_KEYS)
    if not isinstance(settings["covariates"], list | tuple):
        raise InputError('A process lists its covariates by name, as in covariates = ["price"].')
    for name in settings["covariates"]:
        require_choice("covariate", name, covariates)
    return settings


def series_of(model: Model, values: Values) -> dict[str | None, tuple[DynamicsModel, dict[str, Any]]]:
    """Each dynamic series of a model with its own parameters, by part. A lone series is the part None."""
    if isinstance(model, LossCostModel):
        return {role: (part, model.values_of(role, values)) for role, part in model.parts.items()}
    if not isinstance(model, DynamicsModel):
        raise InputError(f"This needs a fitted DynamicsModel or LossCostModel, not a {type(model).__name__}.")
    return {None: (model, dict(values))}
