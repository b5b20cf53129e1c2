"""Restate a history of many crops as one yield for each region and year (Zhu's Algorithm 3.2.1)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing, require_choice
from bayesrisk.experience.checks import refuse
from bayesrisk.experience.frames import number_column, require_columns
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import ShownAsTable

_DEGREE = 3
_OTHERS = -1  # the class of the crops that are still grown but are not main crops


@dataclass(frozen=True, eq=False, repr=False)
class Restatement(ShownAsTable):
    """Yields restated to a crop mix, from `restate_yields`.

    Attributes
    ----------
    yields : DataFrame
        `region`, `year`, `yield` (per unit of area) and `area`.
    mix : DataFrame
        For each `region` and `crop`, its recent `share` of the area, and whether it is `main`.
    notes : tuple of str
        Which rows played no part, and why.
    """

    yields: pd.DataFrame
    mix: pd.DataFrame
    notes: tuple[str, ...]

    def _shown(self) -> tuple[str, pd.DataFrame, Iterable[str]]:
        years = self.yields.year
        return f"Yields from {years.min()} to {years.max()}, restated with this recent crop mix", self.mix, self.notes


def restate_yields(
    records: pd.DataFrame,
    *,
    combine: Literal["relative", "same_unit"] | Mapping[str, float] | None = None,
    shares: Literal["smoothed", "current"] = "smoothed",
    recent_years: int = 5,
    main_share: float = 0.9,
) -> Restatement:
    """Restate yields as sum_j A_j sum_k a_jk y_jk / sum_j A_j, over farms j of area A_j and crops k.

    The shares a_jk sum to one over the crops that the farm grew that year.

    Parameters
    ----------
    records : DataFrame
        With `region`, `year`, `crop`, `area`, `yield` (per unit of area) and, optionally, `farm`.
    combine : mapping, "relative" or "same_unit", optional
        How several crops add up. A mapping of crop to price gives money per unit of area; "relative" divides each by
        its recent mean in the region; "same_unit" takes the yields as they are.
    shares : {"smoothed", "current"}
        Smooth the a_jk by a cubic in time, as in the paper, or hold them at the region's current mix.
    recent_years : int
        How many of a region's last years define its mix.
    main_share : float
        The main crops are the fewest that cover this share of the recent area; the other recent crops count as one.

    Returns
    -------
    Restatement
        The `yields` for each region and year, and the crop `mix`.

    Examples
    --------
    >>> records = pd.DataFrame({"region": "A", "year": [2020, 2020, 2021, 2021], "crop": ["wheat", "oats"] * 2,
    ...                         "area": [90, 10, 50, 50], "yield": [2, 4, 2, 4]})
    >>> restate_yields(records, combine="same_unit", shares="current", recent_years=1).yields["yield"].tolist()
    [3.0, 3.0]
    """
    require_choice("shares", shares, ("smoothed", "current"))
    if not (recent_years >= 1 and 0 < main_share <= 1):
        raise InputError(f"recent_years must be 1 or more, and main_share in (0, 1]; got {recent_years}, {main_share}.")
    rows = _checked(records)
    notes = []

    def keep(wanted: pd.Series, reason: str) -> pd.DataFrame:
        if not wanted.all():
            notes.append(
                f"Left out of the restatement, {reason}: rows {listing(records.index[rows.index[~wanted]], 4)}."
            )
        return rows[wanted]

    rows = keep(rows.area > 0, "with no area")
    mix = _recent_mix(rows, recent_years, main_share)
    rows = rows.join(mix.set_index(["region", "crop"]), on=["region", "crop"])
    rows = keep(rows.share.notna(), f"as crops not grown in the last {recent_years} years").astype({"main": bool})
    rows = keep(rows.groupby(["holding", "year"]).main.transform("any"), "as farm-years with no main crop")

    rows = rows.assign(output=rows.area * rows["yield"] * _worth(rows, combine))
    rows["kind"] = np.where(rows.main, pd.factorize(rows.crop, sort=True)[0], _OTHERS)
    plots = rows.groupby(["region", "holding", "year", "kind"], as_index=False).agg(
        area=("area", "sum"), output=("output", "sum"), share=("kind_share", "first")
    )
    farm_year = plots.groupby(["holding", "year"]).ngroup().to_numpy()
    farm_area = np.bincount(farm_year, plots.area)[farm_year]
    actual = plots.area.to_numpy() / farm_area
    weight = plots.share.to_numpy() if shares == "current" else np.maximum(_smoothed(plots, actual), 0)
    weight = np.where(np.bincount(farm_year, weight)[farm_year] > 0, weight, actual)
    plots["restated"] = farm_area * weight / np.bincount(farm_year, weight)[farm_year] * plots.output / plots.area
    totals = plots.groupby(["region", "year"], as_index=False)[["restated", "area"]].sum()
    yields = totals.assign(**{"yield": totals.restated / totals.area})[["region", "year", "yield", "area"]]
    return Restatement(yields, mix[["region", "crop", "share", "main"]], tuple(notes))


def _checked(records: pd.DataFrame) -> pd.DataFrame:
    labels = ["region", "crop"]
    if isinstance(records, pd.DataFrame) and "farm" in records:
        labels.append("farm")
    require_columns(records, [*labels, "year", "area"], "The crop records")
    if "yield" not in records:
        require_columns(records, ["yield"], "The crop records")
    numbers = {name: number_column(records, name) for name in ("year", "area", "yield")}
    rows = pd.DataFrame({name: records[name].astype(str).to_numpy() for name in labels} | numbers)
    refuse(rows.year % 1 != 0, records, "The year is not a whole number", "Correct those rows.")
    refuse((rows.area < 0) | (rows["yield"] < 0), records, "The area or yield is negative", "Correct those rows.")
    refuse(rows["yield"].isna() & (rows.area > 0), records, "The yield is missing", "Fill in or remove them.")
    repeated = rows.duplicated([*labels, "year"], keep=False)
    refuse(repeated, records, f"The same {', '.join(labels)} and year appear", "Merge them, or name their farms.")
    if not rows.area.any():
        raise InputError("Every area is zero. Check the area column.")
    holding = rows.groupby([name for name in labels if name != "crop"]).ngroup()
    return rows.assign(year=rows.year.astype(np.int64), holding=holding)


def _recent_mix(rows: pd.DataFrame, recent_years: int, main_share: float) -> pd.DataFrame:
    recent = rows[rows.year > rows.groupby("region").year.transform("max") - recent_years]
    recent = recent.assign(output=recent.area * recent["yield"])
    mix = recent.groupby(["region", "crop"], as_index=False)[["area", "output"]].sum()
    mix["share"] = mix.area / mix.groupby("region").area.transform("sum")
    mix = mix.sort_values(["region", "share", "crop"], ascending=[True, False, True], ignore_index=True)
    mix["main"] = mix.groupby("region").share.cumsum() - mix.share < main_share - 1e-12
    mix["kind_share"] = mix.share.where(mix.main, mix.groupby(["region", "main"]).share.transform("sum"))
    return mix.assign(recent_yield=mix.output / mix.area).drop(columns=["area", "output"])


def _worth(rows: pd.DataFrame, combine: str | Mapping[str, float] | None) -> pd.Series | float:
    """What one unit of each row's yield adds."""
    if isinstance(combine, Mapping):
        prices = pd.to_numeric(rows.crop.map({str(crop): price for crop, price in combine.items()}), errors="coerce")
        unpriced = ~(np.isfinite(prices) & (prices > 0))
        if unpriced.any():
            raise InputError(
                f"There is no positive price for {listing(rows.crop[unpriced].unique())}. Add it to combine."
            )
        return prices
    if combine is None and rows.crop.nunique() > 1:
        raise InputError(
            'Say how the crops add up: set combine to a price for each crop, to "relative" or to "same_unit".'
        )
    require_choice("way to combine crops", combine or "same_unit", ("relative", "same_unit"))
    if combine != "relative":
        return 1.0
    failed = rows.recent_yield == 0
    if failed.any():
        raise InputError(f"The recent yield of {listing(rows.crop[failed].unique())} is zero. Combine crops by price.")
    return 1 / rows.recent_yield


def _smoothed(plots: pd.DataFrame, actual: Array) -> Array:
    """Each share on its least-squares cubic over the farm's years, in which a crop not grown has a share of zero."""
    years = plots.groupby("holding").year
    first = years.transform("min")
    last = years.transform("max")
    basis = np.polynomial.legendre.legvander((2 * plots.year - first - last) / np.maximum(last - first, 1), _DEGREE)
    holding, series = (plots.groupby(keys).ngroup().to_numpy() for keys in (["holding"], ["holding", "kind"]))
    once = ~plots.duplicated(["holding", "year"]).to_numpy()
    gram = np.zeros((holding.max() + 1, _DEGREE + 1, _DEGREE + 1))
    moments = np.zeros((series.max() + 1, _DEGREE + 1))
    np.add.at(gram, holding[once], basis[once, :, None] * basis[once, None, :])
    np.add.at(moments, series, basis * actual[:, None])
    inverse = np.linalg.pinv(gram, rtol=1e-12, hermitian=True)[holding[np.unique(series, return_index=True)[1]]]
    return (basis * np.einsum("sij,sj->si", inverse, moments)[series]).sum(axis=1)
