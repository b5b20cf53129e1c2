"""Everything that one run found."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayesrisk.inference.fit import Fit
from bayesrisk.io.tables.table import Table
from bayesrisk.models.kind import Exhibit
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.quote import ANSWERS, KEYS, Quote
from bayesrisk.remarks import Remark, ShownAsTable

RESULT_COLUMNS = [*KEYS[:-1], "segment", "group", *ANSWERS, "loading"]
PARAMETER_COLUMNS = ["name", "segment", "group", "reference", "standard_error", "lower", "median", "upper"]


@dataclass(frozen=True, eq=False, repr=False)
class Result(ShownAsTable):
    """Tidy tables with a `segment` column, and, for a single job, the fit and the quote behind them."""

    title: str
    description: str
    band: float
    results: pd.DataFrame
    parameters: pd.DataFrame
    diagnostics: dict[str, Any]
    notes: tuple[Remark, ...]
    warnings: tuple[Remark, ...]
    covers: tuple[Cover, ...] = ()
    tables: tuple[Table, ...] = ()
    exhibits: tuple[Exhibit, ...] = ()
    recipe: dict[str, Any] = field(default_factory=dict)
    sampler: dict[str, Any] = field(default_factory=dict)
    fit: Fit | None = None
    quote: Quote | None = None

    @property
    def has_bands(self) -> bool:
        """Whether a posterior was drawn."""
        return bool(self.results[["median", "predictive"]].notna().any(axis=None))

    def _shown(self) -> tuple[str, pd.DataFrame, Iterable[str]]:
        return self.title, self.results, self.notes + self.warnings
