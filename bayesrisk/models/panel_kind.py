"""What the kinds with a row for each group and year share: `period` chooses the rows fitted, not the year priced."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrisk.experience.calendar import rows_within
from bayesrisk.experience.checks import years_of
from bayesrisk.io.tables.table import Table
from bayesrisk.laws.batch import Array
from bayesrisk.models.kind import Kind, KindSettings


class PanelKind(Kind):
    """Its main table keeps the rows outside `period`, since the latest of them say which year comes next."""

    def within_period(self, file: KindSettings, table: Table) -> Table:
        inside = super().within_period(file, table)
        rows = table.frame
        if "by" in rows:  # a segment with nothing to fit is left out whole
            rows = rows[rows["by"].isin(inside.frame["by"])]
        return replace(inside, frame=rows)

    def is_fitted(self, file: KindSettings, rows: pd.DataFrame) -> Array:
        """Which rows lie inside `period`."""
        if not file.data.period:
            return np.ones(len(rows), dtype=bool)
        inside, _ = rows_within(years_of(rows["time"]), file.data.period)
        return inside
