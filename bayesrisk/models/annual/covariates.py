"""The covariates of an annual law, on its location and its scale, and the GEV's linear trend, which is one of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.experience import checks
from bayesrisk.experience.covariates import CovariateColumns, by_years, checked_covariates, checked_targets
from bayesrisk.experience.design import Covariates
from bayesrisk.inference.contract import Values
from bayesrisk.inference.regression import Regression
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.mixtures import mixture_of
from bayesrisk.laws.scenarios import Cases, some_draws, survival_figures
from bayesrisk.models.series import DriftingSeries
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.models.severity.moving import on_sizes
from bayesrisk.models.severity.recorded import RecordedLosses

YEAR = "year"
_SCALE_WIDTH = 0.3  # in logs: a spread changes less often than a level, and few years show it


class ExplainedSeries(DriftingSeries, SeverityModel):
    """Yearly figures with covariates. A subclass declares these among its own fields.

    The covariates are kept by year, so rows can be sorted, added or dropped.
    """

    covariates: CovariateColumns | None
    covariates_on: Sequence[str] | None
    next_covariates: Mapping[str, Any] | None

    def _settle_covariates(self) -> None:
        """Check them against the rows as they were given."""
        self._set(**checked_covariates(self.covariates, self.covariates_on, self.next_covariates, self.losses))
        if self.covariates is None:
            return
        both = ("location", "scale")
        targets = checked_targets(self.covariates_on, both, both if self.family == "gev" else both[:1])
        if "scale" in targets and not self._class._widened_by:
            raise InputError(
                f'The {self.family} law has no one scale for covariates. Set covariates_on = ["location"].'
            )
        count = np.size(self.losses)
        years = np.arange(count) if self.times is None else checks.distinct_years(self.times, count)
        self._set(covariates=by_years(self.covariates, years), covariates_on=targets)

    @property
    def _has_linear_trend(self) -> bool:
        return self.family == "gev" and bool(self.trend) and not self.drift

    @property
    def _grows(self) -> bool:
        """Whether the figures change by a share each year."""
        return self._moves and not self._has_linear_trend

    def _elapsed(self, years: Array) -> Array | None:
        return super()._elapsed(years) if self._grows else None

    @cached_property
    def design(self) -> Covariates | None:
        """The covariates, with the year first if it has a linear trend."""
        columns, scenario = self.covariates or {}, self.next_covariates or {}
        if self._has_linear_trend:
            if YEAR in columns:
                raise InputError(f"The trend is the effect of the {YEAR} already. Remove that covariate, or trend.")
            columns = by_years({YEAR: self.years() * 1.0}, self.years()) | columns
            scenario = {YEAR: self.priced_year, **scenario}
        return Covariates.of_series(
            columns, scenario, self.years(), self.times, self.priced_year if self._moves else None
        )

    def _design_in(self, years: Array) -> Array | None:
        return self.design.in_years(years) if self.design else None

    def _regressions(self, family: Family) -> dict[str, Regression]:
        """By what each moves. A prior lets one SD of a covariate move the location by as much as the figures vary."""
        design, recorded = self.design, family.recorded
        if design is None or recorded.design is None:
            return {}
        every = np.arange(len(design.names))
        design.refuse_without_effect(recorded.design, every, "the years fitted", recorded.elapsed)
        targets = self.covariates_on or ()
        own = every[1:] if self._has_linear_trend else every
        on_location = every if "location" in targets else np.setdiff1d(every, own)
        regressions = {}
        if len(on_location) and family._located_by:
            regressions["location"] = Regression("location", design, on_location, float(family.losses.std()))
        elif len(on_location):
            width = float(np.log(family.losses[family.losses > 0]).std())
            stretches = on_sizes(family, design)
            regressions = {move: replace(each, width=width * family.trends[move]) for move, each in stretches.items()}
            regressions["size"] = replace(regressions["size"], target="location")
        if "scale" in targets:
            regressions["scale"] = Regression("scale", design, own, _SCALE_WIDTH)
        return regressions

    def _next_laws(self, values: Values, design: Array) -> Law:
        """The law of the year priced under each row, along a last axis."""
        years = np.full(len(design), self.priced_year)
        return self.past_law(
            values, RecordedLosses.capped_at(np.zeros(len(design)), 0.0, self._elapsed(years), None, design)
        )

    def _figures(self, pilot: Values, design: Array) -> Array:
        return survival_figures(self._next_laws(pilot, design))

    def law(self, values: Values) -> Law:
        usual = super().law(values)
        if self.design is None or not np.isnan(self.design.scenario).any():
            return usual
        pilot = some_draws(values, usual.batch_shape)
        cases = Cases.of(self.design.next_years).fewest(partial(self._figures, pilot))
        laws = self._next_laws(values, cases.rows)
        return mixture_of([laws.take((..., case)) for case in range(len(cases.rows))], list(cases.chances))
