"""A year table: its law, with the loss-free years that it leaves out, and its curves as Oasis ranks them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.experience import checks
from bayesrisk.laws.batch import Array
from bayesrisk.laws.years import YearTable
from bayesrisk.models.catalogue.events import drawn_losses
from bayesrisk.remarks import Remark

_GIVE_YEARS = "Give the number of years simulated, loss-free ones included, with years."
_LONGEST_GAP = 15  # in average gaps between years with a loss; chance exceeds it once in 200,000 tables
_DRAWN_LOSSES = 400_000  # in all
_MOST_DRAWS = 2000  # of one loss


def _years_from(weights: pd.Series | None) -> int:
    if weights is None or not weights.any():
        raise InputError(f"A year table leaves out its loss-free years. {_GIVE_YEARS}")
    years = 1 / weights.iloc[0]
    # Oasis prints six decimals, and 0.000033 is not 1 / 30,000.
    if years < 1 or abs(years - round(years)) > 1e-7 * years:
        raise InputError(f"The PeriodWeight, {weights.iloc[0]:g}, is rounded too far to tell the years. {_GIVE_YEARS}")
    return round(years)


def check_years(years: int, weights: pd.Series) -> None:
    """Refuse a number of years that equal weights contradict, beyond their rounding."""
    if weights.nunique() == 1 and abs(weights.max() - 1 / years) > max(1e-6, 0.01 / years):
        raise InputError(
            f"years is {years:,}, but the PeriodWeight is {weights.max():g}. Remove years or correct it: it counts "
            "the periods, without their samples. To pass over the weights, set weight = false (--weight false)."
        )


def unreached(years: int, listed: pd.Series) -> list[Remark]:
    """A warning if the table's years stop further short of their number than loss-free ones can explain."""
    span = int(np.ptp(listed)) + 1
    if (years - span) * listed.nunique() / years < _LONGEST_GAP:
        return []
    text = f"The table is read as {years:,} years, but its losses span only {span:,}, so every figure may be too low."
    return [Remark.warning("years_unreached", f"{text} {_GIVE_YEARS}")]


def equal_years(rows: pd.DataFrame, years: int | None) -> int:
    """The number of years, if they are equally likely: as given, or as their one weight implies."""
    weights = rows.get("weight")
    if weights is not None and weights.notna().any():
        checks.refuse(weights.isna(), rows, "The weight is missing", "Fill it in.")
    years = years or _years_from(weights)
    span = int(np.ptp(rows.year)) + 1
    if span > years:
        raise InputError(f"The table spans {span:,} years, which is more than {years:,}. {_GIVE_YEARS}")
    return years


def year_law(rows: pd.DataFrame, chances: Array, samples: int) -> tuple[YearTable, int]:
    """The law, given the chance of each row's year, and how many samples it has of a year. Each is a year of its own.

    Losses that have an SD are sampled here.
    """
    if not rows.loss.any():
        raise InputError("Every loss is zero, which leaves nothing to price. Check the column.")
    place = rows.groupby([role for role in ("year", "sample") if role in rows]).ngroup().to_numpy()
    losses = checks.amounts(rows.loss, "The loss")
    chance = np.zeros(place.max() + 1)
    chance[place] = chances / samples
    if "sd" not in rows:
        return YearTable.of(place, losses, chance), samples
    draws = int(np.clip(_DRAWN_LOSSES // len(rows), 1, _MOST_DRAWS))
    drawn = drawn_losses(place, chances, losses, rows.sd.to_numpy(), rows.exposure.to_numpy(), draws)
    places = place[:, None] * draws + np.arange(draws)
    return YearTable.of(places.ravel(), drawn.ravel(), np.repeat(chance / draws, draws)), samples * draws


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
