"""kind = "index": daily weather, a cover on one seasonal index of it, and its basis risk against yields."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.crop.daily import VARIABLES
from bayesrisk.errors import InputError, listing, roughly
from bayesrisk.experience.calendar import rows_within
from bayesrisk.inference.fit import Fit, model_as
from bayesrisk.inference.model import Model
from bayesrisk.io.model_file import PriceSection
from bayesrisk.io.tables.table import Column, Table
from bayesrisk.models.index.keys import IndexData, IndexSettings, YieldsTable
from bayesrisk.models.index.model import IndexModel
from bayesrisk.models.index.plots import plot_basis_risk, plot_index
from bayesrisk.models.index.results import basis_risk, held_out_years
from bayesrisk.models.kind import Exhibit, Figure, Kind, KindSettings
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.layers import Layer

CONTRACT = "whole contract"


class IndexCover(Kind):
    Data, Settings = IndexData, IndexSettings
    not_summed = (
        "A total takes segments as independent, and stations share their weather. Remove by and total, and give on "
        "a table of weights to price a basket."
    )

    def columns(self, file: KindSettings) -> dict[str, Column]:
        data = file.data
        named = data.model_dump(include=set(VARIABLES), exclude_none=True)
        if not named:
            raise InputError(f"[data] needs the column of at least one of {', '.join(VARIABLES)}.")
        columns = {"time": Column("time", data.time)}
        if data.station not in (None, data.by):
            columns["station"] = Column("label", data.station)
        return columns | {role: Column("number", name, may_be_missing=True) for role, name in named.items()}

    def year_start(self, file: KindSettings) -> None:
        return None

    def read(self, file: KindSettings) -> dict[str, Table]:
        if file.data.yields is None:
            if file.settings.bad_year is not None:
                raise InputError("bad_year is for basis risk. Add [data.yields], or remove it.")
            return super().read(file)
        data = YieldsTable.checked(file.data.yields, "[data.yields]")
        if data.by or file.data.by:
            raise InputError("Basis risk is measured for one contract. Remove by, or remove [data.yields].")
        if (data.file is None) == (data.dataset is None):
            raise InputError("[data.yields] needs either file or dataset, and not both.")
        columns = {"yield": Column("amount", data.yields), "time": Column("time", data.time)}
        if data.group:
            columns["group"] = Column("label", data.group)
        if data.area:
            columns["area"] = Column("amount", data.area)
        of_yields = replace(file, data=data, frame=None)
        yields = of_yields.read(columns, data.file, data.dataset, year_start=1)
        tables = super().read(file)
        return tables | {"yields": super().within_period(of_yields, yields) if data.period else yields}

    def within_period(self, file: KindSettings, table: Table) -> Table:
        if table["time"].dtype.kind != "M":
            return table  # the model refuses these times, and says why
        first, last = file.settings.season
        days = table["time"].dt
        years = days.year.to_numpy()
        if first > last:  # a season that crosses New Year belongs to the year in which it ends
            years = np.where(days.month >= first, years + 1, years)
        inside, left_out = rows_within(years, file.data.period)
        return table.within(inside, left_out)

    def year_after(self, file: KindSettings, times: pd.Series) -> int | None:
        if times.dtype.kind != "M" or not file.data.period:
            return None
        # The first season whose last month the record has not seen out.
        tomorrow = times.max() + pd.Timedelta(days=1)
        unfinished = tomorrow.year + 1 if tomorrow.month > file.settings.season[1] else tomorrow.year
        return max(unfinished, file.data.period[1] + 1)

    def model(self, file: KindSettings, tables: Mapping[str, Table]) -> Model:
        keys = file.settings.model_dump(exclude_none=True)
        if "yields" in tables:
            keys["yields"] = tables["yields"].frame
        rows = tables["main"].frame
        if "precip" in rows:  # its own heading may show its unit
            keys |= {"precip": tables["main"].columns["precip"], "precip_unit": file.data.precip_unit}
            rows = rows.rename(columns={"precip": keys["precip"]})
        model = IndexModel.from_frame(rows, priors=file.priors, **keys)
        if "yields" in tables:
            _ = model.against_yields  # too few years are refused now, not after sampling
        return model

    def default_covers(self, fit: Fit) -> list[Cover]:
        # As a layer, the payment gets its burning cost, rate on line and chances of attaching and exhausting.
        return [Cover(Layer(model_as(fit, IndexModel).terms.limit), name=CONTRACT)]

    def worth_showing(self, results: pd.DataFrame) -> pd.DataFrame:
        return results[results.cover != "gross"] if (results.cover == CONTRACT).any() else results

    def exhibits(self, fit: Fit, price: PriceSection) -> list[Exhibit]:
        model = model_as(fit, IndexModel)
        seasons = model.seasons
        remark = ""
        moved = model.moved_along_trend(fit._point)
        if not np.array_equal(moved, model.series, equal_nan=True):
            seasons = seasons.assign(as_if_index=moved, as_if_payment=model.terms.paid(moved))
            cost = roughly(seasons.as_if_payment.mean(), 4)
            remark = f"Moved along the trend to {model.priced_year}, the seasons give a burning cost of {cost} a year."
        paying = seasons[seasons.filter(like="payment").sum(axis="columns") > 0].reset_index(drop=True)
        return [
            Exhibit("seasons", "Each season's index and payment", seasons, shown=False),
            Exhibit("paying_seasons", "The seasons that would have paid", paying, len(paying) > 0, remark, drives=True),
            *(() if model.yields is None else _basis_exhibits(model, price.band)),
        ]

    def figures(self, fit: Fit) -> list[Figure]:
        if model_as(fit, IndexModel).yields is None:
            return []
        caption = "A good cover pays more as the shortfall grows. Each year's trend comes from other years."
        return [Figure("Payment against yield shortfall", partial(plot_basis_risk, fit), caption, "y")]

    def opening(self, fit: Fit) -> Figure:
        return Figure("The cover and past seasons", partial(plot_index, fit))

    def past_totals(self, fit: Fit) -> Any:
        model = model_as(fit, IndexModel)
        paid = model.terms.paid(model.moved_along_trend(fit._point))
        return paid[~np.isnan(paid)]


def _basis_exhibits(model: IndexModel, band: float) -> Iterator[Exhibit]:
    table = basis_risk(model, band)
    years = held_out_years(model)
    whole = table[table.group.isna()]
    regions = table[table.group.notna() & (table.measure == "variance_removed")]
    summary = pd.DataFrame(
        {
            "figure": ["Yield-loss variance removed", "Bad years with no payment"],
            "estimate": [_percent(value) or "none to score" for value in whole.estimate],
            f"{100 * band:g}% band": [
                "" if pd.isna(row.lower) else f"{_percent(row.lower)} to {_percent(row.upper)}"
                for row in whole.itertuples()
            ],
            "years": whole.years,
        }
    )
    lines = [
        f"A bad year is over {100 * model.bad_year:g}% below the trend. Of all the years, "
        f"{_percent((years.payment == 0).mean())} had no payment."
    ]
    scores = regions.estimate.dropna()
    if len(scores):
        least, most = _percent(scores.min()), _percent(scores.max())
        lines.append(f"Region by region, the variance removed is {least} to {most}.")
    unscored = np.setdiff1d(model.against_yields[None].years, years.year)
    if len(unscored):
        lines.append(f"Not scored, for want of a complete season or of a trend: {listing(unscored)}.")
    short = regions.group[regions.estimate.isna()]
    if len(short):
        lines.append(f"Too few years or losses to score alone: {listing(short)}.")
    yield Exhibit("basis_risk_summary", "Basis risk, on held-out years", summary, remark=" ".join(lines))
    yield Exhibit("basis_risk", "Basis risk of the whole and of each region", table, shown=False)
    yield Exhibit("basis_risk_years", "Each held-out year", years, shown=False)


def _percent(share: float) -> str:
    return "" if np.isnan(share) else f"{round(100 * share)}%"


KIND = IndexCover()
