"""The sizes from which losses were listed: a reporting threshold for each group and year, or a deductible for each."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesrisk.experience import yearly
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.record import EventRecord


def without_lone_points(record: EventRecord, rows: pd.DataFrame) -> Array:
    """The stated truncation points, with one or two that few losses reach lowered to the next.

    Such a row would stand for so many unseen losses that it alone would set the rate. None falls below its group's
    lowest, since a small cedant may well report from a higher threshold than the others.
    """
    points = rows.stated_truncation.to_numpy()
    if isinstance(record.truncation, Mapping) or not np.ptp(points):
        return points
    supported = np.sort(points)[-min(3, len(points))]
    reached = np.sort(rows.recorded.to_numpy())[-int(np.ceil(np.sqrt(len(points))))]
    lowered = np.where(points > max(supported, reached), supported, points)
    return np.maximum(lowered, rows.groupby("group").stated_truncation.transform("min").to_numpy())


def lowest_points(record: EventRecord, rows: pd.DataFrame, groups: int, years: Array) -> Array:
    """The lowest truncation point of each group in each year, in the money of the day.

    A year without a loss takes a point between its neighbours', and a group without one takes the others' median.
    """
    if isinstance(record.truncation, Mapping):
        return np.tile(yearly.in_order(record.truncation, years, 1, "truncation"), (groups, 1))
    if not np.ptp(rows.stated):
        return np.full((groups, len(years)), rows.stated.iloc[0])
    table = np.full((groups, len(years)), np.nan)
    for group, lowest in rows.groupby(["group", "year"]).stated.min().groupby(level="group"):
        table[group] = np.interp(years, lowest.index.get_level_values("year"), lowest)
    return np.where(np.isnan(table), np.nanmedian(table, axis=0), table)
