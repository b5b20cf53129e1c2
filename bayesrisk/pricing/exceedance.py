"""The curves of a catastrophe modeller: the loss at each return period, of a year's largest event and of its total."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listed
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.forecast import Risk
from bayesrisk.laws.totals import as_events
from bayesrisk.laws.years import largest_of
from bayesrisk.pricing.builder import QuoteBuilder, computed
from bayesrisk.pricing.measures import HIGHEST_LEVEL, Figures, Measure, var_measure
from bayesrisk.pricing.payment import Payment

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


def curves(risk: Risk, periods: Sequence[float], totals: Mapping[str, Figures], band: float) -> pd.DataFrame:
    """The OEP and AEP curves. `totals` holds the `curve_measures` of the year's total."""
    builder = QuoteBuilder(band)
    measures = curve_measures(periods)
    builder.record(risk, "oep", measures, computed(risk, measures, largest_payment))
    builder.record(risk, "aep", measures, totals)
    rows = pd.DataFrame([row for curve in ("oep", "aep") for row in builder.rows(curve, "var")])
    return rows.assign(curve=rows.cover, return_period=np.tile(periods, 2))[COLUMNS]
