"""The loss at each return period: an event model's OEP and AEP curves, and the return levels of a yearly figure."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, amount, listed, listing
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.forecast import Risk
from bayesrisk.laws.totals import as_events
from bayesrisk.laws.years import largest_of
from bayesrisk.pricing.builder import QuoteBuilder, computed
from bayesrisk.pricing.measures import HIGHEST_LEVEL, Figures, Measure, var_measure
from bayesrisk.pricing.payment import Payment
from bayesrisk.remarks import Remark

RETURN_LEVEL = "return_level"  # the one curve of a yearly figure, which has no events to tell an OEP from an AEP
DEFAULT_RETURN_PERIODS = (10, 50, 100, 200)
COLUMNS = ["curve", "return_period", "reference", "lower", "median", "upper", "predictive", "mc_error"]


def check_periods(periods: float | Sequence[float]) -> list[float]:
    """The distinct periods that a year's figure can have, in order. Shorter ones serve only for single claims."""
    if not all(isinstance(period, int | float | np.number) and 0 < period < np.inf for period in listed(periods)):
        raise InputError(f"return_periods lists positive numbers of years, such as [50, 200]; got {periods!r}.")
    return sorted({float(period) for period in listed(periods) if 0 < 1 - 1 / period <= HIGHEST_LEVEL})


def curve_measures(periods: Sequence[float]) -> list[Measure]:
    """The loss that is exceeded in one year of so many is the VaR at 1 - 1 / period."""
    return [var_measure(1 - 1 / period) for period in periods]


def largest_payment(loss: AnnualLoss) -> Payment:
    """The largest of a year's separate losses."""
    return Payment(largest_of(as_events(loss)))


def _table(
    risk: Risk, periods: Sequence[float], by_curve: Mapping[str, Mapping[str, Figures]], band: float
) -> pd.DataFrame:
    """A row for each curve and period, from each curve's `curve_measures`."""
    builder = QuoteBuilder(band)
    for curve, figures in by_curve.items():
        builder.record(risk, curve, curve_measures(periods), figures)
    rows = pd.DataFrame([row for curve in by_curve for row in builder.rows(curve, "var")])
    return rows.assign(curve=rows.cover, return_period=np.tile(periods, len(by_curve)))[COLUMNS]


def curves(risk: Risk, periods: Sequence[float], totals: Mapping[str, Figures], band: float) -> pd.DataFrame:
    """The OEP and AEP curves. `totals` holds the `curve_measures` of the year's total."""
    largest = computed(risk, curve_measures(periods), largest_payment)
    return _table(risk, periods, {"oep": largest, "aep": totals}, band)


def return_levels(risk: Risk, periods: Sequence[float], band: float) -> pd.DataFrame:
    """The T-year levels of a yearly figure: its quantiles at 1 - 1 / T."""
    return _table(risk, periods, {RETURN_LEVEL: computed(risk, curve_measures(periods), Payment)}, band)


def beyond_reach(levels: pd.DataFrame) -> list[Remark]:
    """A note of the `return_levels` that lack the figure to quote. A band alone goes without one."""
    quoted = levels.predictive if levels.predictive.notna().any() else levels.reference
    periods = levels.return_period[quoted.isna()]
    if periods.empty:
        return []
    text = (
        f"The return level at {listing(map(amount, periods))} years is left out, because so rare a year is beyond the "
        "reach of the simulation or the loss grid. Ask for a shorter period."
    )
    return [Remark("left_out", text)]
