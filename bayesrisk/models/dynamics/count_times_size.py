"""A year's loss cost from two dynamic series: the number of events, and the average loss of an event."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from bayesrisk.errors import InputError, require_choice
from bayesrisk.experience import checks, year_tests
from bayesrisk.experience.labels import aligned
from bayesrisk.experience.years import year_order
from bayesrisk.inference.composite import Composite
from bayesrisk.inference.contract import Named, Parameter, Values
from bayesrisk.inference.model import Model
from bayesrisk.inference.specification import Columns, Filled
from bayesrisk.laws.batch import Array, Converted, Numbers, default, frozen_class
from bayesrisk.laws.continuous import LogNormal
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.discrete import Discrete
from bayesrisk.models.dynamics.covariates import covariates_before, future_covariates, held_note, ordered_covariates
from bayesrisk.models.dynamics.horizon import refuse_later_year
from bayesrisk.models.dynamics.laws import CountTimesAverage, SumOfEvents
from bayesrisk.models.dynamics.model import DynamicsModel
from bayesrisk.models.series import YearlySeries
from bayesrisk.remarks import Check, Remark

type ProcessSettings = Converted[str | Mapping[str, Any], dict[str, Any]]

_PART_KEYS = ("process", "lags", "ma_lags", "delay", "covariates", "presample", "anchor", "typical_events")


@frozen_class
class LossCostModel(Composite, YearlySeries):
    """Next year's loss is N X: a count N times an average loss X, each a `DynamicsModel`.

    The average loss exists only in years with an event, so its lags reach back to the last such year. Parameters
    start with `frequency_` or `severity_`, and `loss_cost` is E[N] E[X], in money.

    Parameters
    ----------
    counts, losses : array_like
        Each year's number of events, and its total loss in money.
    times : array_like, optional
        The years.
    frequency, severity : str or mapping
        Each names a process, or gives its settings, as in `{"process": "estar", "lags": 1, "delay": 4}`. Covariates
        act on the severity, unless a part lists its own under "covariates".
    averaged : bool
        Whether an average of more events varies less, as far as the data show. False gives Lai's model, in which the
        average is independent of the count.
    covariates : mapping or DataFrame, optional
        One value a year, by name, in any unit.
    next_covariates : mapping, optional
        Their future value or values. By default they stay at the latest.
    area : float, optional
        Next year's area, in any unit. `loss_cost_per_area` is the loss cost over it.
    skip_gaps : bool
        Whether the count's lags may reach back across missing years.
    next_year : int, optional
        The year to price. If a series depends on its past, that can only be the one after the last.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> model = LossCostModel([2, 0, 3, 1, 4, 2, 1, 5], [9, 0, 6, 4, 30, 3, 2, 20], frequency="none", severity="none")
    >>> round(model.mle()["loss_cost"], 1)
    8.2
    """

    counts: Numbers
    losses: Numbers
    times: Filled = default(None)
    _: KW_ONLY
    frequency: ProcessSettings = default("ar")
    severity: ProcessSettings = default("ar")
    averaged: bool = True
    covariates: Columns = default(None)
    next_covariates: Columns = default(None)
    area: float | None = None
    skip_gaps: bool = False
    next_year: int | None = None

    _usual_columns = ("counts", "loss", "time")
    _other_columns = ("covariates",)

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
        unused = [name for name in rest if name not in severity["covariates"]]
        if unused:
            raise InputError(
                f"Neither frequency nor severity lists the covariate {unused[0]!r}. List it, or remove it."
            )
        self._set(counts=counts[order], losses=losses[order], times=times, frequency=frequency, severity=severity)
        self._set(covariates=covariates, next_covariates=future_covariates(self.next_covariates, covariates))
        has_lags = any(part.process != "none" for part in self.parts.values())
        self._check_next_year()
        if has_lags:
            refuse_later_year(self)
        super().__post_init__()

    def _part(self, role: str, series: Array, rows: Array, **fixed: Any) -> DynamicsModel:
        settings = dict(self.frequency if role == "frequency" else self.severity)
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
        struck = self.counts > 0
        every = np.ones(len(self.counts), dtype=bool)
        events = self.counts[struck]
        sizes = {"events": events if self.averaged else None, "skip_gaps": True}
        return {
            "frequency": self._part("frequency", self.counts, every, outcome="counts", skip_gaps=self.skip_gaps),
            "severity": self._part("severity", self.losses[struck] / events, struck, **sizes),
        }

    @staticmethod
    def values_of(role: str, values: Values) -> dict[str, Any]:
        """One part's parameters, under its own names."""
        return {name.removeprefix(f"{role}_"): value for name, value in values.items() if name.startswith(f"{role}_")}

    def components(self) -> Sequence[Named]:
        return [Named(part, f"{role}_") for role, part in self.parts.items()]

    def observation_labels(self) -> dict[str, dict[str, Array]]:
        return {
            f"{role}_{name}": labels
            for role, part in self.parts.items()
            for name, labels in part.observation_labels().items()
        }

    def _check_separable(self) -> None:
        for part in self.parts.values():
            part._check_separable()

    def law(self, values: Values) -> CountTimesAverage:
        """The law of next year's total loss.

        Parameters
        ----------
        values : mapping
            The parameters, such as `fit.values`.

        Returns
        -------
        Law
            One law for each draw, in money.
        """
        counts, average = (part.law(self.values_of(role, values)) for role, part in self.parts.items())
        if not self.averaged:
            return CountTimesAverage(cast(Discrete, counts), average)
        share = values["severity_event_share"]
        return SumOfEvents(cast(Discrete, counts), cast(LogNormal, average), share, self.parts["severity"]._typical)

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        yield None, self.law(values)

    def paths(self, values: Values, horizon: int, *, size: int = 1, seed: int | np.random.Generator = 0) -> Array:
        """Simulate the total loss of the years ahead. The average loss moves on every year, as if each had an event.

        Parameters
        ----------
        values : mapping
            The parameters, such as `fit.values`.
        horizon : int
            How many years to simulate.
        size : int
            How many paths for each draw.
        seed : int or numpy.random.Generator
            The source of randomness.

        Returns
        -------
        ndarray
            Shape (size, chain, draw, horizon), in money.
        """
        rng = np.random.default_rng(seed)
        frequency, severity = self.parts.values()
        counts = frequency.paths(self.values_of("frequency", values), horizon, size=size, seed=rng)
        scarcity = severity._typical / np.where(counts > 0, counts, severity._typical)
        return counts * severity._paths(self.values_of("severity", values), horizon, size, rng, scarcity)

    def derived(self, values: Values) -> dict[str, Array]:
        law = self.law(values)
        costs = {"next_count": law.counts.mean(), "next_average_loss": law.average.mean(), "loss_cost": law.mean()}
        if self.area:
            costs["loss_cost_per_area"] = costs["loss_cost"] / self.area
        return costs | super().derived(values)

    def parameters(self) -> dict[str, Parameter]:
        costs = dict.fromkeys(("loss_cost", "loss_cost_per_area", "next_count", "next_average_loss"), Parameter())
        return costs | super().parameters()

    def describe(self) -> str:
        frequency, severity = (part.terms for part in self.parts.values())
        busy = ", which may vary less in a busy year" if self.averaged else ""
        return f"Counts with {frequency}, times average losses with {severity}{busy}"

    def remarks(self) -> Iterator[Remark]:
        yield Remark(
            "scope", "A year's loss is its count times its average loss, so a layer applies to the year's total."
        )
        yield from held_note(self.covariates, self.next_covariates)
        yield from super().remarks()

    def check_assumptions(self, twin: Values) -> Iterator[Check]:
        for role, part in self.parts.items():
            yield part._spread_check(self.values_of(role, twin), f"{role}_spread", role)
        if not self.averaged:
            yield self._averaging_check(twin)

    def _averaging_check(self, twin: Values) -> Check:
        """Whether the average loss varies as much in busy years as in quiet ones, as the model has it."""
        scores = self.parts["severity"]._scores(self.values_of("severity", twin))
        events = self.counts[self.counts > 0][-len(scores) :]
        check = year_tests.steadier_averages(scores, events, "Set averaged = true.")
        return check if check.passed else replace(check, remedy={"averaged": True})

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        frequency, severity = self.parts.values()
        counted = frequency.simulate_history(self.values_of("frequency", values), rng)
        struck = counted["series"] > 0
        losses = np.zeros(len(self.times))
        covariates = {name: self.covariates[name][struck] for name in severity.covariates}
        scarcity = severity._typical / counted["series"][struck]
        sized = severity.simulated_over(self.values_of("severity", values), scarcity, covariates, rng)
        typical = {"typical_events": severity._typical} if self.averaged else {}
        losses[struck] = counted["series"][struck] * sized["series"]
        return {
            "counts": counted["series"],
            "losses": losses,
            "frequency": self.frequency | {"anchor": counted["anchor"]},
            "severity": self.severity | {"anchor": sized["anchor"], **typical},
        }

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        before = self.times < year
        shared = covariates_before(self.covariates, self.times, year)
        earlier = replace(self, counts=self.counts[before], losses=self.losses[before], **shared)
        return earlier, {None: self.losses[self.times == year]}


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
