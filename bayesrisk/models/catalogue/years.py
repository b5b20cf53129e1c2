"""A year table: its law, with the loss-free years that it leaves out, and its curves as Oasis ranks them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.experience import checks
from bayesrisk.laws.years import YearTable
from bayesrisk.remarks import Remark

_GIVE_YEARS = "Give the number of years simulated, loss-free ones included, with years."
_LONGEST_GAP = 15  # in average gaps between years with a loss; chance exceeds it once in 200,000 tables


def _years_from(weights: pd.Series | None) -> int:
    if weights is None or not weights.any():
        raise InputError(f"A year table leaves out its loss-free years. {_GIVE_YEARS}")
    years = 1 / weights.iloc[0]
    if abs(years - round(years)) > 1e-7 * years:  # Oasis prints six decimals, and 0.000033 is not 1 / 30,000
        raise InputError(f"The PeriodWeight, {weights.iloc[0]:g}, is rounded too far to tell the years. {_GIVE_YEARS}")
    return round(years)


def check_years(years: int, weights: pd.Series) -> None:
    """Refuse a number of years that equal weights contradict, beyond their rounding."""
    if weights.nunique() == 1 and abs(weights.max() - 1 / years) > max(1e-6, 0.01 / years):
        raise InputError(
            f"years is {years:,}, but the PeriodWeight is {weights.max():g}. Remove years or correct it: it counts "
            "the periods, without their samples."
        )


def unreached(years: int, listed: pd.Series) -> list[Remark]:
    """A warning if the table's years stop further short of their number than loss-free ones can explain."""
    if (years - (span := int(np.ptp(listed)) + 1)) * listed.nunique() / years < _LONGEST_GAP:
        return []
    text = f"The table is read as {years:,} years, but its losses span only {span:,}, so every figure may be too low."
    return [Remark.warning("years_unreached", f"{text} {_GIVE_YEARS}")]


def year_law(rows: pd.DataFrame, years: int | None, samples: int) -> tuple[YearTable, int | None]:
    """The law, and the number of years if they are equally likely. Each sample of a year is a year of its own."""
    weights, listed = rows.get("weight"), rows.year.nunique()
    checks.whole_numbers(rows.year, "The year")
    place = rows.groupby([role for role in ("year", "sample") if role in rows]).ngroup().to_numpy()
    if weights is not None and weights.notna().any():
        checks.refuse(weights.isna(), rows, "The weight is missing", "Fill it in.")
    if weights is not None and weights.nunique() > 1:
        differs = weights != weights.groupby(rows.year).transform("first")
        checks.refuse(differs, rows, "The weight differs within a year", "Give each year one weight.")
        if (total := weights.groupby(rows.year).first().sum()) > 1 + 5e-7 * listed:
            raise InputError(
                f"The years' weights add up to {total:.6g}. They are chances, so divide them by their sum."
            )
        chance, years = weights.groupby(place).first().to_numpy() / samples, None
    else:
        years = years or _years_from(weights)
        if (span := int(np.ptp(rows.year)) + 1) > years:
            raise InputError(f"The table spans {span:,} years, which is more than {years:,}. {_GIVE_YEARS}")
        chance = np.full(place.max() + 1, 1 / (years * samples))
    if not rows.loss.any():
        raise InputError("Every loss is zero, which leaves nothing to price. Check the column.")
    return YearTable.of(place, checks.amounts(rows.loss, "The loss"), chance), years


def ranked_curves(table: YearTable, count: int, periods: Sequence[float]) -> pd.DataFrame:
    """Oasis's exceedance table: the k-th largest of `count` years has the return period count / k.

    It is linear in the return period between two ranks. A tail mean averages the loss with the larger ones.
    """
    rows = []
    for curve, law in (("oep", table.maxima), ("aep", table.totals)):
        largest = np.r_[law.values[::-1], 0.0]
        for period in (period for period in periods if 1 <= period <= count):
            rank = int(np.ceil(count / period - 1e-9))
            ranks = np.array([rank, max(rank - 1, 1)])
            loss = np.interp(period, count / ranks, largest[np.minimum(ranks, len(largest)) - 1])
            rows.append((curve, float(period), loss, (largest[: rank - 1].sum() + loss) / rank))
    return pd.DataFrame(rows, columns=["curve", "return_period", "loss", "tail_mean"])
