"""Everything that one run found."""

from dataclasses import dataclass, field
from html import escape
from typing import Any

import pandas as pd

from bayesrisk.inference.fit import Fit
from bayesrisk.io.table import Table
from bayesrisk.kinds.base import Exhibit
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.quote import ANSWERS, KEYS, Quote

RESULT_COLUMNS = [*KEYS[:-1], "segment", "group", *ANSWERS, "loading"]
PARAMETER_COLUMNS = ["name", "segment", "group", "reference", "standard_error", "lower", "median", "upper"]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Tidy tables with a `segment` column, and, for a single job, the fit and the quote behind them."""

    title: str
    description: str
    band: float
    results: pd.DataFrame
    parameters: pd.DataFrame
    diagnostics: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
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

    def __repr__(self) -> str:
        table = self.results.dropna(axis="columns", how="all").to_string(index=False, na_rep="", max_rows=60)
        return "\n".join([self.title, table, *self.notes, *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        table = self.results.dropna(axis="columns", how="all").to_html(index=False, na_rep="", max_rows=60)
        remarks = "".join(f"<p>{escape(remark)}</p>" for remark in (*self.notes, *self.warnings))
        return f"<p><b>{escape(self.title)}</b></p>{table}{remarks}"
