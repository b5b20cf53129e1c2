"""The result of a run: prices, parameters, diagnostics and remarks."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from bayesrisk.inference.fit import Fit
from bayesrisk.io.tables.table import Table
from bayesrisk.laws.forecast import Forecast
from bayesrisk.models.kind import Exhibit, Kind
from bayesrisk.models.kinds import kind_named, kind_of
from bayesrisk.pricing import exceedance
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.monte_carlo import supported
from bayesrisk.pricing.percent import LARGEST_RATIO
from bayesrisk.pricing.quote import ANSWERS, KEYS, Quote
from bayesrisk.remarks import Remark, ShownAsTable

RESULT_COLUMNS = [*KEYS[:-1], "segment", "group", *ANSWERS[:-1], "loading", "mc_error"]
CHECK_COLUMNS = ["code", "passed", "p_value", "message", "segment", "group"]
EXPERIENCE_COLUMNS = ["cover", "year", "loss", "count", "segment", "group"]
EXCEEDANCE_COLUMNS = [*exceedance.COLUMNS, "segment"]
DIAGNOSTICS = ["rhat_max", "ess_min", "divergences"]
PARAMETER_COLUMNS = ["name", "segment", "group", "reference", "standard_error", "lower", "median", "upper"]


def places_of(table: pd.DataFrame) -> list[tuple[str | None, str | None]]:
    """Each row's segment and group, with None for the whole."""
    rows = table.reindex(columns=["segment", "group"]).itertuples(index=False)
    return [
        (segment if isinstance(segment, str) else None, group if isinstance(group, str) else None)
        for segment, group in rows
    ]


@dataclass(frozen=True, eq=False, repr=False)
class Result(ShownAsTable):
    """The prices, parameters and checks of one job or of a book of segments.

    Attributes
    ----------
    title, description : str
        The report's heading, and the model in words.
    band : float
        The probability between `lower` and `upper`.
    results : DataFrame
        The columns of `Quote.table`, in the unit of the losses, with `segment` and, for a book, `error`.
    parameters : DataFrame
        `name`, `segment`, `group`, `reference`, `standard_error`, `lower`, `median` and `upper`.
    diagnostics : dict
        The sampler's `rhat_max`, `ess_min` and `divergences`, each None without a posterior.
    notes, warnings : tuple of Remark
        What explains the figures, and why any may be wrong.
    covers, tables, exhibits : tuple
        The covers priced, the data tables read, and the model's further tables of results.
    recipe, sampler : dict
        The model file's content, and the sampler's settings.
    fit, quote : Fit and Quote, optional
        What lies behind the tables of a single job; None for a book.
    checks : DataFrame
        The verdict on each assumption: `code`, `passed`, `p_value`, `message`, `segment` and `group`.
    experience, exceedance : DataFrame
        As in `Quote`, with `segment`.
    forecast : Forecast, optional
        What was priced: a single job's laws, or a book's total with its segments.
    unit : str
        The unit of money for labels, such as "EUR m"; or "%" if the losses are ratios. It changes no figure.
    year : int, optional
        The year priced; None if the history has no calendar years, or the segments price different ones.
    """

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
    checks: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=CHECK_COLUMNS))
    experience: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=EXPERIENCE_COLUMNS))
    exceedance: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=EXCEEDANCE_COLUMNS))
    forecast: Forecast | None = None
    unit: str = ""
    year: int | None = None

    @property
    def _draws(self) -> int:
        """How many draws lie behind each band."""
        return self.sampler.get("draws", 1) * self.sampler.get("chains", 1)

    @cached_property
    def _sizes(self) -> dict[tuple[str | None, str | None], float]:
        """Of each (segment, group): its part in the book, or else its expected gross loss."""
        sizes = self.fit.model._group_sizes(self.fit._point) if self.fit else None
        if sizes:
            return {(None, group): size for group, size in sizes.items()}
        means = self.results[(self.results.cover == "gross") & (self.results.measure == "mean")]
        return dict(zip(places_of(means), means.reference.fillna(means["median"]), strict=True))

    @cached_property
    def _kind(self) -> Kind | None:
        if self.fit:
            return kind_of(self.fit.model)
        named = self.recipe.get("model", {}).get("kind")  # a book of segments has no fit to tell its kind
        return kind_named(named) if named else None

    @property
    def _worth_showing(self) -> pd.DataFrame:
        """The rows of `results` for the terminal and the report."""
        return self._kind.worth_showing(self.results) if self._kind else self.results

    @property
    def _money_unit(self) -> str:
        """The unit, if it is one of money and some figure is in it."""
        names = [cover.name for cover in self.covers] or ["gross"]
        return "" if self.unit == "%" or all(map(self._is_ratio, names)) else self.unit

    @cached_property
    def _ratios(self) -> set[str]:
        """The covers whose figures are ratios. A liability turns a ratio into money."""
        gross = self.results[(self.results.cover == "gross") & (self.results.measure == "mean")]
        hinted = any(cover.liability != 1 or "% xs" in cover._as_typed for cover in self.covers)
        hinted = hinted or bool(self._kind and self._kind.has_ratios(self.unit))
        small = gross.reference.fillna(gross["median"]).abs().median() <= LARGEST_RATIO
        if self.unit != "%" and not (hinted and small):
            return set()
        unscaled = {cover.name for cover in self.covers if cover.liability == 1}
        return unscaled | {"gross"} | ({"ceded", "retained"} if unscaled else set())

    @property
    def _counts_claims(self) -> bool:
        """Whether the losses are separate claims, and not a figure for each year."""
        return bool((self.exceedance.curve == "oep").any() or (self.results.measure == "expected_claims").any())

    def _is_ratio(self, cover: str) -> bool:
        return cover in self._ratios

    @property
    def has_bands(self) -> bool:
        """Whether a posterior was drawn."""
        return bool(self.results[["median", "predictive"]].notna().any(axis=None))

    def _shown(self) -> tuple[str, pd.DataFrame, Iterable[str]]:
        return self.title, supported(self.results, self._draws), self.notes + self.warnings
