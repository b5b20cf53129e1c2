"""The years and settings of a dynamic series, checked and put in order."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import Literal

import numpy as np

from bayesrisk.errors import InputError, listing, require_choice, whole_setting
from bayesrisk.experience import checks
from bayesrisk.experience.labels import aligned
from bayesrisk.experience.years import refuse_constant, refuse_gaps, year_order
from bayesrisk.inference.specification import Columns, Filled, OptionalNumbers
from bayesrisk.laws.batch import Array, Numbers, default, frozen_class
from bayesrisk.models.dynamics.covariates import effect_name, future_covariates, ordered_covariates
from bayesrisk.models.dynamics.history import StandardHistory
from bayesrisk.models.dynamics.horizon import refuse_later_year
from bayesrisk.models.dynamics.outcomes import OUTCOMES, Outcome
from bayesrisk.models.dynamics.processes import PROCESSES, Process
from bayesrisk.models.series import YearlySeries

MOST_LAGS = 12
_SPARE_YEARS = 4  # beyond one for each parameter


@frozen_class
class DynamicsRecord(YearlySeries):
    """The fields of `DynamicsModel`, which documents them."""

    series: Numbers
    times: Filled = default(None)
    _: KW_ONLY
    process: Literal["none", "ar", "arma", "lstar", "estar", "garch"] = "ar"
    outcome: Literal["losses", "counts", "real"] = "losses"
    lags: int = 1
    ma_lags: int = 1
    delay: int = 1
    covariates: Columns = default(None)
    next_covariates: Columns = default(None)
    presample: int | None = None
    skip_gaps: bool = False
    anchor: OptionalNumbers = default(None)
    events: OptionalNumbers = default(None)
    typical_events: float | None = None
    next_year: int | None = None

    _usual_columns = ("loss", "time")
    _other_columns = ("covariates",)

    def __post_init__(self) -> None:
        self._set(**aligned(self, "series", "covariates", "events"))
        require_choice("process", self.process, PROCESSES)
        require_choice("outcome", self.outcome, OUTCOMES)
        self._set(
            lags=whole_setting("lags", self.lags, 0, MOST_LAGS),
            ma_lags=whole_setting("ma_lags", self.ma_lags, 1, MOST_LAGS),
            delay=whole_setting("delay", self.delay, 1, MOST_LAGS),
        )
        series = self._outcome.checked(self.series)
        times, order = year_order(self.times, len(series))
        if not self.skip_gaps and self.process != "none":
            refuse_gaps(times, "Use an unbroken stretch, or set skip_gaps to let a lag mean the last year observed.")
        covariates = ordered_covariates(self.covariates, order)
        self._set(series=series[order], times=times, covariates=covariates)
        self._set(next_covariates=future_covariates(self.next_covariates, covariates))
        if self.presample is not None:
            self._set(presample=whole_setting("presample", self.presample, self.equations.memory, 1000))
        if self.anchor is not None:
            self._set(anchor=checks.numbers(self.anchor, "The anchor", 2 + len(covariates)))
        if self.events is not None:
            self._check_events(order)
        self._check_next_year()
        if self.process != "none":
            refuse_later_year(self)
        self._check_information()
        super().__post_init__()

    def _check_events(self, order: Array) -> None:
        if self.outcome != "losses":
            raise InputError('events says how many losses each figure is the average of. It needs outcome "losses".')
        events = checks.whole_numbers(self.events, "The number of events", len(order))
        checks.refuse(events == 0, self.events, "An average loss has no events", "Leave those years out.")
        if self.typical_events is not None and not 0 < self.typical_events < np.inf:
            raise InputError(f"typical_events must be positive; got {self.typical_events}.")
        self._set(events=events[order])

    def _check_information(self) -> None:
        # event_share is bounded, so it needs no year of its own.
        needed = self._start + len(self.equations.priors().keys() - {"event_share"}) + _SPARE_YEARS
        if len(self.series) < needed:
            raise InputError(
                f"{self.equations} needs at least {needed} years here; got {len(self.series)}. "
                "Use fewer lags or covariates, or a simpler process."
            )
        refuse_constant(self.series[self._start :])
        if not self._history.spread > 0:
            raise InputError("The anchor's second number is a standard deviation, and must be positive.")
        constant = [name for name, values in self.covariates.items() if np.ptp(values[self._start :]) == 0]
        if constant:
            raise InputError(f"The covariate {listing(constant)} is constant, so it explains nothing. Remove it.")
        _, residuals = self.equations.least_squares(self._history.design)
        if residuals.std() < 1e-7:
            raise InputError("The lags and covariates fit the series exactly, which leaves no risk. Check the columns.")

    @property
    def _outcome(self) -> Outcome:
        return OUTCOMES[self.outcome]

    @cached_property
    def equations(self) -> Process:
        """The process, without the orders that it does not use."""
        return Process(
            self.process,
            lags=0 if self.process == "none" else self.lags,
            ma_lags=self.ma_lags if self.process == "arma" else 0,
            delay=self.delay if self.process in ("lstar", "estar") else 0,
            effects=tuple(map(effect_name, self.covariates)),
            averaged=self.events is not None,
        )

    @property
    def _start(self) -> int:
        return self.equations.memory if self.presample is None else self.presample

    @cached_property
    def transformed(self) -> Array:
        """The series on the scale of y: what tests of lags and linearity should be given."""
        return self._outcome.to_normal(self.series)

    @cached_property
    def _history(self) -> StandardHistory:
        anchor = self.anchor
        if anchor is None:
            anchor = np.array(
                [self.transformed.mean(), self.transformed.std(), *map(np.mean, self.covariates.values())]
            )
        scarcity = np.ones(len(self.series)) if self.events is None else self._typical / self.events
        return StandardHistory(
            self.equations, self._outcome, self.series, self.covariates, anchor, self._start, scarcity
        )

    @property
    def _typical(self) -> float:
        """The number of events at which the process's own mean and variance hold."""
        return self.typical_events or (1.0 if self.events is None else float(self.events.mean()))
