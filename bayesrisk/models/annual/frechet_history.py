"""The years and settings of a Fréchet model, checked, put in order and restated."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError, require_choice
from bayesrisk.experience import checks
from bayesrisk.experience.labels import aligned, year_labels
from bayesrisk.experience.money import Index, checked_index
from bayesrisk.experience.years import year_order
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.inference.specification import Filled
from bayesrisk.laws.batch import Array, Converted, Numbers, Param, default, frozen_class
from bayesrisk.models.annual import history
from bayesrisk.models.annual.exposure import Exposure, RestatedSeries
from bayesrisk.models.annual.gumbel import LogLosses
from bayesrisk.models.annual.records import FEWEST_YEARS, RecordModel
from bayesrisk.models.severity.maximum import check_maximum


@frozen_class
class FrechetHistory(RestatedSeries):
    """The fields of `FrechetTrendModel`, which documents them."""

    losses: Numbers
    times: Filled = default(None)
    _: KW_ONLY
    trend: bool = True
    rising_only: bool = False
    index: Converted[ArrayLike | Mapping[int, float] | None, Index] = default(None)
    next_index: float | None = None
    zeros: bool | None = None
    next_year: int | None = None
    waiting_for: Converted[ArrayLike, tuple[float, ...]] = default(())
    maximum_loss: float | None = None
    inflation: float = 0.0
    missing_years: str | None = None
    loss_free: Numbers = default(())
    unobserved: Numbers = default(())
    exposure: Exposure = default(None)
    next_exposure: float | None = None
    exposure_in_money: bool | None = None

    _usual_columns = ("loss", "time")
    _other_columns = ("index", "exposure")

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **keys: Any) -> Self:
        require_choice("severity", keys.pop("severity", "frechet"), ["frechet"])  # the key that chose this model
        return super().from_frame(frame, **history.keys_for_period(frame, keys))

    def __post_init__(self) -> None:
        self._set(**aligned(self, "losses", "exposure"))
        self._settle_exposure()
        losses = checks.amounts(self.losses, "The loss")
        times, order = year_order(self.times, len(losses))
        count = np.count_nonzero(losses)
        if count < FEWEST_YEARS:
            raise InputError(f"The Fréchet model needs at least {FEWEST_YEARS} years with a loss; got {count}.")
        if self.zeros is not None and not self.zeros:
            checks.refuse(losses == 0, self.losses, "The loss is zero", "Set zeros to true to model such years.")
        # An index with one value for each loss goes by position, unless its labels are these very years.
        labels = year_labels(self.index)
        by_position = labels is not None and len(labels) == len(times) and set(labels) != set(times)
        index = checked_index(np.asarray(self.index) if by_position else self.index, self.losses)
        self._set(index=index[order] if isinstance(index, np.ndarray) else index)
        self._set(losses=losses[order], times=times)
        self._add_loss_free_years()
        if self.rising_only and not self.trend:
            raise InputError("rising_only restricts the trend, and this model has none. Set trend to true.")
        self._check_next_year()
        check_maximum(self.maximum_loss, 0.0)
        sizes = checks.amounts(np.atleast_1d(self.waiting_for), "waiting_for")
        self._set(waiting_for=tuple(sizes.tolist()))
        if self._line.scatter < 1e-8:
            raise InputError(
                "The losses are constant or grow at an exact rate, which leaves no scatter to fit. Check the column."
            )
        super().__post_init__()

    def _add_loss_free_years(self) -> None:
        """Give a row of zero to each year that is declared to have had no loss."""
        declared = history.years_listed(self.loss_free)
        self._set(loss_free=declared[:0], unobserved=history.years_listed(self.unobserved))
        without_row = history.loss_free_without_row(
            self.times, self.losses, declared, self.unobserved, self.missing_years
        )
        if not len(without_row):
            return
        if self.zeros is not None and not self.zeros:
            raise InputError("Some years are declared to have had no loss. Set zeros to true to model such years.")
        years = np.union1d(self.times, without_row)
        losses = np.zeros(len(years))
        losses[np.isin(years, self.times)] = self.losses
        self._set(index=history.index_by_year(self.index, self.times), losses=losses, times=years)

    @property
    def has_zeros(self) -> bool:
        """Whether a year may pass without a loss."""
        return bool(self.zeros or (self.losses == 0).any())

    @cached_property
    def _deflators(self) -> Array:
        per_exposure = self._per_exposure(self.times)
        if not isinstance(self.index, Mapping):
            return 1 / (self._money.factors() * per_exposure)
        # A year without a loss needs no index.
        has_loss = self.losses > 0
        factors = replace(self._money, years=self.times[has_loss]).factors()
        return 1 / (np.interp(self.times, self.times[has_loss], factors) * per_exposure)

    @cached_property
    def restated(self) -> Array:
        """The losses at the level of `next_index`, and over any exposure: what the trend is fitted to."""
        return self.losses / self._deflators

    @cached_property
    def records(self) -> RecordModel:
        """The record model of the restated losses."""
        # Rounding keeps losses that tie after deflation from differing in their last bit.
        return RecordModel(
            round_mantissa(self.restated / self.restated.max()), self.times, rising_only=self.rising_only
        )

    def _centred(self, years: Param) -> Array:
        return (np.asarray(years) - self.times[0]) - (self.times - self.times[0]).mean()

    @cached_property
    def _line(self) -> LogLosses:
        has_loss = self.losses > 0
        positive = self.restated[has_loss]
        typical = float(np.exp(np.log(positive).mean()))
        logs = np.log(round_mantissa(positive / typical))
        time = self._centred(self.times[has_loss])
        slope = float(np.polyfit(time, logs, 1)[0]) if self.trend else 0.0
        return LogLosses(typical, logs, time, slope, float(np.std(logs - slope * time)))
