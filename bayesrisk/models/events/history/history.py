"""An event model's past, as tables of groups by years, and the losses in them. A single book is one group."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.experience.money import Restatement
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark

_ALIKE = 1.001  # truncation points within this ratio are one


@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """What was observed, before any model. Amounts are in the money of the year priced.

    `rows` has a row for each loss, under the user's own label, and `history["year"]` reads one of its columns. They
    are those of `Submission`, and also:

    - `group` and `place`, the loss's row and column in the tables;
    - `stated`, its truncation point in the money of its day, unless that stood alone far above the others;
    - `deductible`, the same restated to the middle of its year, so that equal ones stay equal.

    Yearly `counts` come without rows.
    """

    names: Array
    years: Array
    priced_year: int
    exposure: Array  # by group and year; zero where a group was not observed
    next_exposure: Array  # by group; zero for one that is not priced
    has_exposure: bool  # if not, each observed year counts as one
    seen: Array  # the share of each year that had passed on the last day observed
    reported: Array  # the share of each year's claims that the user says is known
    lowest_points: Array  # of truncation, by group and year
    rows: pd.DataFrame
    order: Array  # of the rows, in which each year's losses follow their dates
    counts: Array | None = None
    money: Restatement | None = None  # None if there are no rows
    remarks: tuple[Remark, ...] = ()

    def __getitem__(self, column: str) -> Array:
        values = self.rows[column].to_numpy()
        return values.astype("datetime64[D]") if values.dtype.kind == "M" else values

    @property
    def grouped(self) -> bool:
        """Whether there are several groups."""
        return len(self.names) > 1

    @property
    def is_restated(self) -> bool:
        """Whether an index or inflation applies."""
        return self.money is not None and self.money.applies

    @cached_property
    def written(self) -> Array:
        """The places of the groups that are priced."""
        return np.flatnonzero(self.next_exposure)

    @property
    def known(self) -> Array:
        """The share of each year's claims that has occurred and is reported, as far as the user says."""
        return self.seen * self.reported

    def places_by_group(self, rows: Array) -> list[Array]:
        """For each group, where its losses stand among these rows."""
        if not self.grouped:
            return [np.arange(len(rows))]
        group = self["group"][rows]
        ends = np.bincount(group, minlength=len(self.names)).cumsum()
        return np.split(np.argsort(group, kind="stable"), ends[:-1])

    @cached_property
    def cells(self) -> Array:
        """Each loss's place in a flattened table."""
        return self["group"] * len(self.years) + self["place"]

    def tally(self, weights: Array) -> Array:
        """The sum of a figure that each loss has, by group and year."""
        return np.bincount(self.cells, weights, self.exposure.size).reshape(self.exposure.shape)

    def highest(self, column: str, otherwise: float) -> Array:
        """The largest value of a column in each group and year, and at least `otherwise`."""
        table = np.full(self.exposure.size, otherwise)
        np.maximum.at(table, self.cells, self[column])
        return table.reshape(self.exposure.shape)

    @cached_property
    def has_own_point(self) -> Array:
        """Which losses have a deductible above the lowest of their group and year."""
        return self["deductible"] > _ALIKE * self.lowest_points.ravel()[self.cells]

    @property
    def points(self) -> Array | None:
        """The reporting threshold by group and year; None if the losses have deductibles of their own."""
        return None if self.has_own_point.any() else self.lowest_points

    @property
    def lowest_point(self) -> float:
        """The size from which some year, group or policy showed its losses."""
        is_shared = self.points is not None and not np.ptp(self.lowest_points, axis=0).any()
        return float(np.min(self.lowest_points if is_shared else self["deductible"]))

    @cached_property
    def complete_from(self) -> Array:
        """By group and year, the size from which all losses are listed, open ones too, but for higher deductibles."""
        points = self.points
        if points is None:
            lowest = self.rows.groupby("group").deductible.min().reindex(range(len(self.names)))
            points = lowest.fillna(self.lowest_point).to_numpy()[:, None]
        return self.highest("raised", 1.0) * points

    def by_name(self, each: Any) -> Any:
        """A setting as the model takes it, from its value for each group."""
        return dict(zip(self.names.tolist(), each, strict=True)) if self.grouped else next(iter(each))

    def exposure_fields(self, exposure: Array, years: Array, next_exposure: Array) -> dict[str, Any]:
        """The model's fields for these restated exposures, of which the first has a column for each of `years`."""
        by_year = (dict(zip(years.tolist(), row, strict=True)) for row in exposure.tolist())
        return {
            "exposure": self.by_name(by_year) if self.grouped else exposure[0],
            "next_exposure": self.by_name(next_exposure.tolist()),
            "exposure_in_money": False,
        }
