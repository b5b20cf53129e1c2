"""Everything that one run found."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayesrisk.inference.fit import Fit
from bayesrisk.io.table import Table
from bayesrisk.kinds.base import Exhibit
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.quote import Quote


@dataclass(frozen=True, eq=False)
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
    fit: Fit | None = None
    quote: Quote | None = None

    @property
    def has_bands(self) -> bool:
        """Whether a posterior was drawn."""
        return bool(self.results["median"].notna().any())
