"""One figure a year, such as a total loss or a loss cost, drawn independently from one law."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError, amount
from bayesrisk.experience import checks, yearly
from bayesrisk.experience.labels import aligned
from bayesrisk.experience.money import NO_RESTATING, Index, Restatement, checked_index
from bayesrisk.inference.contract import Values
from bayesrisk.inference.specification import Filled
from bayesrisk.laws.batch import Array, Converted, Numbers, default, frozen_class
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.derived import capped
from bayesrisk.laws.forecast import PastLosses
from bayesrisk.models.severity.assumptions import Sizes, advised
from bayesrisk.models.severity.maximum import check_maximum, maximum_remarks
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.models.severity.recorded import RecordedLosses, reported_above
from bayesrisk.remarks import Check, Remark

_ANOTHER_FAMILY = 'Try another severity, such as "erlang_mixture" or "spliced", or average several with br.average.'


@frozen_class
class AnnualModel(SeverityModel):
    """Yearly losses or ratios, independent and alike: next year's figure follows the fitted family.

    Parameters
    ----------
    losses : array_like
        One figure for each year: money, or a ratio.
    times : array_like, optional
        The years, which backtests need.
    family : str
        A family of `SeverityModel` other than a tail alone. "gev" suits each year's largest loss.
    threshold, body, truncation, censored, origin, reach
        As for `SeverityModel`.
    index, next_index, inflation
        As for `EventModel`. They restate the figures and their truncation points.
    maximum_loss : float, optional
        Next year's figure is no larger than this, in the unit of the losses. It makes every price finite.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> round(AnnualModel([0.05, 0.1, 0.2], [2020, 2021, 2022]).mle()["mu"], 4)
    -2.3026
    """

    losses: Numbers
    times: Filled = default(None)
    _: KW_ONLY
    family: str = "lognormal"
    truncation: Numbers = default(0.0)
    censored: Numbers = default(False)
    maximum_loss: float | None = None
    index: Converted[ArrayLike | Mapping[int, float] | None, Index] = default(None)
    next_index: float | None = None
    inflation: float = 0.0

    _usual_columns, _other_columns = ("loss", "time"), ("truncation", "censored", "index")

    def __post_init__(self) -> None:
        self._set(**aligned(self, "losses", "truncation", "censored"))
        if self.family == "frechet":
            raise InputError("The Fréchet law has a model of its own, with a trend. Use FrechetTrendModel.")
        if self.tail_only:
            raise InputError(
                f'"{self.family}" describes only the years above a threshold. Use "spliced" for one figure a year.'
            )
        losses = checks.amounts(self.losses, "The loss")
        times = np.arange(len(losses)) if self.times is None else checks.distinct_years(self.times, len(losses))
        if isinstance(self.truncation, Mapping):
            self._set(truncation=yearly.in_order(self.truncation, times, 1, "truncation"))
        self._set(times=times, index=checked_index(self.index, self.losses))
        super().__post_init__()
        check_maximum(self.maximum_loss, self.floor)

    def _per_loss(self) -> list[str]:
        return super()._per_loss() + ["times"] + ["index"] * isinstance(self.index, np.ndarray)

    @property
    def _money(self) -> Restatement:
        return Restatement(self.index, self.next_index, self.inflation, int(self.times.max()) + 1, self.times)

    @property
    def all_recorded(self) -> RecordedLosses:
        factors = money.factors() if (money := self._money).applies else 1.0
        return RecordedLosses(self.losses * factors, self.truncation * factors, self.censored)

    @property
    def floor(self) -> float:
        """Truncation hid some past years, but next year's figure is priced whatever its size."""
        return float(self.all_recorded.truncation.min()) if self.family == "spliced" else 0.0

    def remarks(self) -> Iterator[Remark]:
        yield from super().remarks()
        yield from self._money.remarks("The figures")
        yield from maximum_remarks(self.maximum_loss, self.all_recorded.losses)
        if self.floor:
            yield Remark.warning(
                "truncated_splice",
                f"A splice says nothing of figures below the truncation point, {amount(self.floor)}, so these prices "
                "are "
                "for a year that exceeds it, and are overstated. Use one family alone, such as lognormal, to price any "
                "year.",
            )
        if self.family == "gev":
            yield Remark(
                "scope",
                "If each figure is a year's largest loss, the prices are for that one loss, not the year's total.",
            )

    def describe(self) -> str:
        return f"One figure a year: {super().describe()}"

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        yield None, capped(self.law(values), self.maximum_loss)

    def check_assumptions(self, twin: Values) -> Iterator[Check]:
        sizes, quick = Sizes.under(self.past_law(twin), self.recorded), self.refits_quickly
        frechet = 'Restate them with index or inflation, or set severity = "frechet" with trend = true.'
        causes = [sizes.floor(False, self.losses), sizes.heaps(self.losses, self.censored, self.losses)]
        found = [sizes.trend(self.times, frechet), *causes, advised(sizes.fit(), causes, _ANOTHER_FAMILY, None)]
        return (check if quick else replace(check, remedy=None) for check in found)

    def past_losses(self, twin: Values) -> PastLosses:
        order, each = np.argsort(self.times), np.ones(len(self.times), dtype=bool)
        own = self.all_recorded.where(order)
        law = reported_above(self.law(twin), own.truncation)
        return PastLosses(self.years(), np.arange(len(own)), own.losses, each, own.censored, law, _ANOTHER_FAMILY)

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        return super().simulate_history(values, rng) | NO_RESTATING

    def years(self) -> Array:
        return np.sort(self.times)

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        kept, own = self.times < year, self.all_recorded
        before = {name: getattr(own, name)[kept] for name in ("losses", "truncation", "censored")} | NO_RESTATING
        return replace(self, **before, times=self.times[kept]), {None: own.losses[self.times == year]}
