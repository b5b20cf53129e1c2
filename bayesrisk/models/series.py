"""What the models of one figure a year share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.experience.checks import MAX_HORIZON
from bayesrisk.experience.years import MAX_YEARS_AHEAD, future_years
from bayesrisk.inference.model import Model
from bayesrisk.laws.batch import Array

FEWEST_TO_DRIFT = 5  # figures; fewer often line up by chance
LONGEST_DRIFT = 250  # years; a longer history is a simulation's, whose years are not in time


class YearlySeries(Model):
    """A model with a row for each year. A subclass declares `times` and `next_year` among its own fields."""

    times: Array
    next_year: int | None

    def years(self) -> Array:
        return self.times

    def observation_labels(self) -> Mapping[str, Mapping[str, Array]]:
        """A vector with an entry for each year has them in order. A subclass labels any other."""
        years = self.years()
        return {name: {"year": years} for name, vector in self.observed().items() if len(vector) == len(years)}

    @property
    def priced_year(self) -> int:
        """The year that `forecast` describes: `next_year`, or else the one after the last observed."""
        if self.next_year is None:
            return int(self.years()[-1]) + 1
        return self.next_year

    def _check_next_year(self, most_ahead: int = MAX_YEARS_AHEAD) -> None:
        """Refuse a `next_year` that does not follow the history. The years must have been set."""
        if self.next_year is not None:
            checked = future_years(self.next_year, int(self.years()[-1]), most_ahead)
            self._set(next_year=int(checked[0]))


class DriftingSeries(YearlySeries):
    """A series whose level may follow a trend. A subclass declares `drift` and `trend` among its own fields."""

    drift: bool | None
    trend: bool | None

    def _settle_drift(self, is_dated: bool, fitted_years: Array) -> None:
        """Given the years for it, drift is the default unless `trend` is named. The years must have been set."""
        if self.drift and not is_dated:
            raise InputError("drift needs the year of each figure. Give times, or remove drift.")
        drift = self.drift
        if drift is None:
            has_years = is_dated and len(fitted_years) >= FEWEST_TO_DRIFT and np.ptp(fitted_years) < LONGEST_DRIFT
            drift = has_years and self.trend is None
        self._set(drift=bool(drift), trend=bool(self.trend))
        if self._moves:
            self._check_next_year(MAX_HORIZON)

    @property
    def _moves(self) -> bool:
        return bool(self.drift or self.trend)

    @property
    def _form(self) -> str:
        """The end of the model's description."""
        if self.drift:
            return " with drift"
        return " with a trend" if self.trend else ""

    def _elapsed(self, years: Array) -> Array | None:
        """The time since the middle year, which the parameters describe; None without a trend."""
        return years - self.years().mean() if self._moves else None

    @property
    def _ahead(self) -> float:
        return self.priced_year - float(self.years().mean())

    def _against_trend(self) -> tuple[str, Mapping[str, Any] | None]:
        """The advice and the remedy for figures that rise or fall beyond the model's."""
        if self._moves:
            return "No one trend fits them all, so choose a shorter period.", None
        return "Set drift = true, with the year of each figure.", {"drift": True}
