"""The result of pricing: each figure at the point estimate, with its posterior band, and predictively."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesrisk.errors import InputError, require_choice
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.monte_carlo import supported
from bayesrisk.pricing.principles.moments import Principle
from bayesrisk.remarks import Check, Remark, ShownAsTable

WHOLE = "(all)"  # the whole book's label along the draws' group dimension
KEYS = ["cover", "measure", "level", "principle", "group"]
ANSWERS = ["reference", "lower", "median", "upper", "predictive", "share_infinite", "mc_error"]
COLUMNS = [*KEYS, *ANSWERS[:-1], "loading", "mc_error"]


@dataclass(frozen=True)
class Answer:
    """One figure of a quote. A field that does not apply is NaN."""

    reference: float
    lower: float
    median: float
    upper: float
    predictive: float
    share_infinite: float
    mc_error: float = np.nan

    def __getitem__(self, name: str) -> float:
        return vars(self)[name]


@dataclass(frozen=True, eq=False, repr=False)
class Quote(ShownAsTable):
    """Priced figures, in the unit of the losses.

    Attributes
    ----------
    table : DataFrame
        A row for each figure, named by `cover`, `measure`, `level`, `principle`, `loading` and `group`, with:
        - `reference`: the figure at the twin's point estimate, which is what classical tools print;
        - `lower`, `median`, `upper`: its posterior band, computed draw by draw;
        - `predictive`: the figure of the mixture over draws, which is the one to hold capital against;
        - `share_infinite`: the share of draws in which it does not exist;
        - `mc_error`: the Monte Carlo standard error of `predictive`, which is how far it moves with the seed.
    draws : xarray.Dataset
        Each figure over `chain` and `draw`, for ArviZ.
    band : float
        The probability between `lower` and `upper`.
    notes, warnings : tuple of Remark
        What explains the figures, and why any may be wrong. A doubt that arises in pricing is a warning if it touches
        a cover's first premium, expected loss or highest VaR (those of gross, without a cover), and otherwise a note.
    checks : tuple of Check
        The verdict on each of the model's assumptions. Each failure is also a warning.
    experience : DataFrame
        What each `cover` would have paid (`loss`) in each past `year`, and the `count` of losses that reached its
        layer. The row without a year is the burning cost: their average, on next year's volume.
    exceedance : DataFrame
        The whole's gross loss at each `return_period` T, which is a quantile at 1 - 1 / T. For an event model, the
        `curve` "oep" is of a year's largest loss, and "aep" of its total. One figure a year has "return_level".
    diversification, allocation : DataFrame
        For `Forecast.total`: how far its VaR and ES lie below the sums of the segments', and each segment's share of
        its ES at the highest level. Both hold predictive figures, or reference ones if there are no draws.
    """

    table: pd.DataFrame
    draws: xr.Dataset
    band: float
    notes: tuple[Remark, ...] = ()
    warnings: tuple[Remark, ...] = ()
    checks: tuple[Check, ...] = ()
    experience: pd.DataFrame = field(default_factory=pd.DataFrame)
    exceedance: pd.DataFrame = field(default_factory=pd.DataFrame)
    diversification: pd.DataFrame = field(default_factory=pd.DataFrame)
    allocation: pd.DataFrame = field(default_factory=pd.DataFrame)

    def get(
        self,
        measure: str,
        level: float | None = None,
        *,
        cover: str | Cover = "gross",
        principle: Principle | str | None = None,
        group: str | None = None,
    ) -> Answer:
        """One figure, such as `quote.get("var", 0.995, cover="xl").predictive`.

        Parameters
        ----------
        measure : str
            As in `table`, such as "mean", "sd", "var", "es" or "premium".
        level : float, optional
            The probability of a VaR or ES, or the years of a return level. Needed if there are several.
        cover : str or Cover
            The cover or its name.
        principle : Principle or str, optional
            A premium's principle, its name or its `loading`. Needed if there are several.
        group : str, optional
            The group; by default, the whole.

        Returns
        -------
        Answer
            Its `reference`, `lower`, `median`, `upper`, `predictive`, `share_infinite` and `mc_error`; NaN if one
            does not apply.
        """
        table = self.table
        if isinstance(cover, Cover):
            cover = cover.name
        if " xs " in cover and not (table.cover == cover).any():
            cover = Cover(cover).name  # "5000 xs 5000" is named "5,000 xs 5,000"
        rows = table[(table.cover == cover) & (table.measure == measure)]
        rows = rows[rows.group.isna() if group is None else rows.group == str(group)]
        if level is not None:
            rows = rows[rows.level == level]
        if principle is not None:
            rows = rows[(rows.principle == str(principle)) | (rows.loading == str(principle))]
        if len(rows) != 1:
            raise InputError(
                f"{len(rows)} figures match {measure!r} of cover {cover!r}. "
                "Name the level, principle or group as they appear in quote.table."
            )
        return Answer(*map(float, rows[ANSWERS].iloc[0]))

    def by_principle(
        self, answer: Literal["reference", "lower", "median", "upper", "predictive", "share_infinite"] = "predictive"
    ) -> pd.DataFrame:
        """The whole's premiums under each principle, side by side.

        Parameters
        ----------
        answer : str
            The column of `table` to show. Without a posterior, the reference stands in.

        Returns
        -------
        DataFrame
            A row for each cover and a column for each principle, in money.
        """
        require_choice("answer", answer, ANSWERS)
        rows = self.table[(self.table.measure == "premium") & self.table.group.isna()]
        values = answer if rows[answer].notna().any() else "reference"
        table = rows.pivot(index="cover", columns="loading", values=values)
        return table.loc[rows.cover.unique(), rows.loading.unique()].rename_axis(columns=None)

    def variance_split(self) -> pd.DataFrame:
        """For each cover, the predictive variance as E[Var(X | parameters)] + Var(E[X | parameters]).

        The first is process risk, which no amount of data removes; the second is parameter uncertainty.
        """
        if "sd" not in self.draws or self.draws.sizes["chain"] * self.draws.sizes["draw"] < 2:
            raise InputError("Splitting the variance needs the draws of a posterior.")
        both = "chain", "draw"
        finite = self.draws[["mean", "sd"]].where(np.isfinite)
        parts = {"process": (finite["sd"] ** 2).mean(both), "parameter": finite["mean"].var(both)}
        table = xr.Dataset(parts).to_dataframe().reset_index()
        # A part is infinite where the predictive figure is, since that does not depend on the seed.
        for row in self.table[np.isinf(self.table.predictive) & self.table.measure.isin(["mean", "sd"])].itertuples():
            group = WHOLE if pd.isna(row.group) else row.group
            matching = (table.cover == row.cover) & (table.get("group", group) == group)
            table.loc[matching, "parameter" if row.measure == "mean" else "process"] = np.inf
        total = table.process + table.parameter
        return table.assign(parameter_share=(table.parameter / total).where(np.isfinite(total)))

    def _shown(self) -> tuple[str, pd.DataFrame, Iterable[str]]:
        table = self.table.assign(principle=self.table.loading).drop(columns="loading")
        draws = self.draws.sizes.get("chain", 1) * self.draws.sizes.get("draw", 1)
        return "", supported(table, draws), self.notes + self.warnings
