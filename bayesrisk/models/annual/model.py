"""One figure a year, such as a total loss or a loss cost, drawn independently from one law."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bayesrisk.errors import InputError, amount
from bayesrisk.experience import checks
from bayesrisk.experience.labels import aligned
from bayesrisk.inference.model import Values
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.models.severity.model import SeverityModel


@dataclass(frozen=True, eq=False, repr=False)
class AnnualModel(SeverityModel):
    """Yearly losses or ratios, independent and alike: next year's figure follows the fitted `family`.

    `times` holds the years, which backtests need. The other arguments are those of `SeverityModel`.

    >>> round(AnnualModel([0.05, 0.1, 0.2], [2020, 2021, 2022]).mle()["mu"], 4)
    -2.3026
    """

    times: Any = None
    family: str = field(default="lognormal", kw_only=True)

    kind = "annual"

    def __post_init__(self) -> None:
        self._set(**aligned(self, "losses", "truncation", "censored"))
        if self.family == "gpd":
            raise InputError('"gpd" describes only the years above a threshold. Use "spliced" for one figure a year.')
        losses = checks.amounts(self.losses, "The loss")
        times = np.arange(len(losses)) if self.times is None else checks.distinct_years(self.times, len(losses))
        order = self._order(losses)
        super().__post_init__()
        self._set(times=times[order])

    @property
    def floor(self) -> float:
        """Truncation hid some past years, but next year's figure is priced whatever its size."""
        return float(self.truncation.min()) if self.family == "spliced" else 0.0

    def cautions(self) -> tuple[str, ...]:
        caution = (
            f"A splice says nothing of figures below the truncation point, {amount(self.floor)}, so these prices are "
            "for a year that exceeds it, and are overstated. Use one family alone, such as lognormal, to price any "
            "year."
        )
        return (*super().cautions(), *[caution] * bool(self.floor))

    def describe(self) -> str:
        return f"One figure a year: {super().describe()}"

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        yield None, self.law(values)

    def years(self) -> Array:
        return np.sort(self.times)

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        before = {
            name: getattr(self, name)[self.times < year] for name in ("losses", "times", "truncation", "censored")
        }
        return replace(self, **before), {None: self.losses[self.times == year]}
