"""The money and the exposure of an annual history, which the plain and the Fréchet model restate alike."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, amount
from bayesrisk.experience import checks, yearly
from bayesrisk.experience.money import (
    NO_RESTATING,
    SAY_IF_MONEY,
    Index,
    Restatement,
    checked_index,
    refuse_exposure_in_money,
)
from bayesrisk.laws.batch import Array, Converted
from bayesrisk.models.annual import history
from bayesrisk.models.series import YearlySeries
from bayesrisk.remarks import Remark

type Exposure = Converted[Any, dict[int, float] | None]

AS_THEY_STAND: dict[str, Any] = NO_RESTATING | dict.fromkeys(("exposure", "next_exposure", "exposure_in_money"))


class RestatedSeries(YearlySeries):
    """Yearly losses, each over its year's exposure. A subclass declares these among its own fields.

    The exposure is kept by year, so rows can be sorted, added or dropped.
    """

    losses: Array
    unobserved: Array
    index: Index
    next_index: float | None
    inflation: float
    exposure: dict[int, float] | None
    next_exposure: float | None
    exposure_in_money: bool | None

    @property
    def _money(self) -> Restatement:
        return Restatement(self.index, self.next_index, self.inflation, self.priced_year, self.times)

    def _settle_exposure(self, *per_row: str) -> None:
        """Check the exposure against the rows as they were given. A year without any was not observed."""
        if self.exposure is None:
            if self.next_exposure is not None or self.exposure_in_money:
                raise InputError("next_exposure and exposure_in_money need the exposure of the past years. Give it.")
            return
        coming = self.next_exposure
        if coming is not None and not (isinstance(coming, Real) and 0 < float(coming) < np.inf):
            raise InputError(f"next_exposure must be one positive number; got {coming!r}.")
        self._refuse_unknown_money()
        losses = checks.amounts(self.losses, "The loss")
        years = np.arange(len(losses)) if self.times is None else checks.distinct_years(self.times, len(losses))
        if isinstance(self.exposure, Mapping):
            exposure = yearly.by_year(self.exposure, "exposure")
            # A year without a loss need not be listed.
            listed = np.isin(years, list(exposure)) | (losses > 0)
            stated = np.ones(len(years))
            stated[listed] = yearly.in_order(exposure, years[listed], 1, "exposure")
        else:
            stated = checks.amounts(self.exposure, "The exposure", len(years))
            exposure = dict(zip(years.tolist(), stated.tolist(), strict=True))
        remedy = "Correct the exposure, or remove those rows and list their years in unobserved."
        checks.refuse((stated == 0) & (losses > 0), self.losses, "There is a loss without any exposure", remedy)
        if not stated.any():
            raise InputError("Every exposure is zero. Give at least one year with exposure.")
        self._set(exposure={year: size for year, size in sorted(exposure.items()) if size > 0})
        if not stated.all():
            self._leave_out(stated == 0, years, per_row)

    def _refuse_unknown_money(self) -> None:
        """Premium rises with prices, so a restated loss over a premium as it stood would count them twice."""
        if self.exposure_in_money is not None or (self.index is None and not self.inflation):
            return
        refuse_exposure_in_money(self.exposure)
        if not isinstance(self.exposure, pd.Series) or self.exposure.name is None:
            raise InputError(f"The losses are restated, and the exposure may be money. {SAY_IF_MONEY}")
        self._set(exposure_in_money=False)

    def _leave_out(self, rows: Array, years: Array, per_row: tuple[str, ...]) -> None:
        self._set(index=history.index_by_year(checked_index(self.index, self.losses), years))
        self._set(times=years[~rows], unobserved=np.union1d(history.years_listed(self.unobserved), years[rows]))
        for name in ("losses", *per_row):
            column = getattr(self, name)
            if np.ndim(column) and len(column) == len(rows):
                self._set(**{name: column[~rows] if isinstance(column, pd.Series) else np.asarray(column)[~rows]})

    def _per_exposure(self, years: Array) -> Array:
        """What turns these years' restated losses into ratios, or into money at `next_exposure`."""
        if self.exposure is None:
            return np.ones(len(years))
        exposure = np.interp(years, list(self.exposure), list(self.exposure.values()))  # a gap has no loss to divide
        if self.exposure_in_money:
            exposure = exposure * self._money.of_exposure(years)
        return (self.next_exposure or 1.0) / exposure

    def _exposure_remarks(self) -> Iterator[Remark]:
        if self.exposure is None:
            return
        if self.next_exposure is None:
            unit = "The figures are therefore ratios. Set next_exposure to have them in money."
        else:
            unit = f"The figures are that ratio times next year's exposure, {amount(self.next_exposure)}."
        yield Remark("exposure", f"Each year's loss is divided by its exposure. {unit}")
        if self._money.applies and not self.exposure_in_money:
            yield Remark("exposure", "The exposure is not restated. If it is money, set exposure_in_money = true.")
