"""kind = "yield": yields by region and year, with daily weather or without."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd
import xarray as xr

from bayesrisk.crop.indices import Thresholds, weather_indices
from bayesrisk.crop.restatement import restate_yields
from bayesrisk.errors import InputError, listing, require_choice
from bayesrisk.experience import checks
from bayesrisk.experience.period import year_after
from bayesrisk.inference.fit import Fit, model_as
from bayesrisk.inference.model import Model
from bayesrisk.io.model_file import PriceSection
from bayesrisk.io.tables.table import Column, Table
from bayesrisk.laws.batch import Array
from bayesrisk.models.kind import BANDED, NOT_IN_MONEY, Exhibit, Figure, KindSettings
from bayesrisk.models.panel_kind import PanelKind
from bayesrisk.models.yields.exhibits import as_if_exhibits, forecast_exhibits, residual_exhibit
from bayesrisk.models.yields.keys import RestatementTable, ThresholdsTable, WeatherTable, YieldData, YieldSettings
from bayesrisk.models.yields.model import YieldModel, with_latest_terms
from bayesrisk.models.yields.plots import plot_weather_sensitivity, plot_yield_forecasts, plot_yield_history
from bayesrisk.models.yields.results import weather_sensitivity
from bayesrisk.models.yields.zeros import missing_yields
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.price import DEFAULT_PREMIUMS
from bayesrisk.pricing.principles.moments import Principle

_OF_WEATHER = {"season", "windows", "min_reported"}


class Yields(PanelKind):
    Data, Settings = YieldData, YieldSettings
    not_summed = NOT_IN_MONEY

    def columns(self, file: KindSettings) -> dict[str, Column]:
        data = file.data
        if data.crop and (not data.area or data.auxiliary):
            raise InputError("Restating crops needs an area column in [data], and takes no auxiliary column.")
        if not data.crop and (data.farm or file.settings.restatement):
            raise InputError("farm and [model.restatement] are for restating crops. Name the crop column in [data].")
        needed = {
            "yield": Column("amount", data.yields),
            "time": Column("time", data.time),
            "group": Column("label", data.group),
        }
        optional = {
            "station": Column("label", data.station),
            "crop": Column("label", data.crop),
            "farm": Column("label", data.farm),
            "area": Column("amount", data.area),
            "approved_yield": Column("amount", data.approved_yield),
            "auxiliary": Column("number", data.auxiliary),
        }
        return needed | {role: column for role, column in optional.items() if column.name}

    def read(self, file: KindSettings) -> dict[str, Table]:
        unused = file.settings.model_fields_set & {*_OF_WEATHER, "indices", "thresholds"}
        if file.data.weather is None and unused:
            raise InputError(f"There is no [data.weather]. Add it, or remove {listing(sorted(unused))} from [model].")
        weather = {} if file.data.weather is None else {"weather": self._weather(file)}
        tables = super().read(file)
        if file.data.crop:
            tables["main"] = _restated(file, tables["main"], self.is_fitted(file, tables["main"].frame))
        return tables | weather

    def _weather(self, file: KindSettings) -> Table:
        data = WeatherTable.checked(file.data.weather, "[data.weather]")
        named = data.model_dump(include={"tmin", "tmax", "tmean", "precip"}, exclude_none=True)
        if not named or data.by or data.period or (data.file is None) == (data.dataset is None):
            raise InputError(
                "[data.weather] needs either file or dataset, and the column of at least one of tmin, tmax, tmean "
                "and precip. It takes no by or period."
            )
        columns = {role: Column("number", name, may_be_missing=True) for role, name in named.items()}
        columns["time"] = Column("time", data.date)
        if data.station:
            columns["station"] = Column("label", data.station)
        return replace(file, data=data).read(columns, data.file, data.dataset)

    def for_segments(self, file: KindSettings, tables: Mapping[str, Table]) -> KindSettings:
        # A segment whose rows end early is priced for the same year as the others.
        priced = file.settings.next_year or year_after(checks.years_of(tables["main"]["time"]), file.data.period)
        return replace(file, settings=file.settings.model_copy(update={"next_year": priced}))

    def model(self, file: KindSettings, tables: Mapping[str, Table]) -> Model:
        keys = {
            role: role for role in self.columns(file) if role not in ("crop", "farm") and role in tables["main"].frame
        }
        keys |= file.settings.model_dump(include={"coverage", "next_year", "estimator", "shocks", "trend", "spread"})
        keys["zero_yields"] = file.data.zero_yields
        weather = _indices(file.settings, tables["weather"]) if "weather" in tables else None
        rows = tables["main"].frame
        keys = with_latest_terms(rows, keys, file.data.period)
        return YieldModel.from_frame(rows[self.is_fitted(file, rows)], weather=weather, priors=file.priors, **keys)

    def has_ratios(self, unit: str) -> bool:
        return True

    def exhibits(self, fit: Fit, price: PriceSection) -> list[Exhibit]:
        return [exhibit._replace(shares=["loss_cost"]) for exhibit in forecast_exhibits(fit, price.band)]

    def cover_exhibits(
        self, fit: Fit, covers: Sequence[Cover], premiums: Sequence[Principle], band: float
    ) -> list[Exhibit]:
        exhibits = as_if_exhibits(fit, covers)
        principle = (premiums or DEFAULT_PREMIUMS)[0]
        if model_as(fit, YieldModel).weather is not None:
            title = f"Change in {_premium_name(covers, principle)} per SD of each weather index"
            table = weather_sensitivity(fit, *covers[:1], principle=principle, band=band)
            amounts = () if covers and covers[0].liability != 1 else BANDED
            exhibits.append(Exhibit("weather_sensitivity", title, table, drives=True, amounts=amounts))
        return exhibits

    def checks(self, fit: Fit) -> list[Exhibit]:
        return [residual_exhibit(fit)]

    def figures(self, fit: Fit) -> list[Figure]:
        return [
            Figure(
                "Yields and what explains them",
                lambda ax: plot_yield_history(fit, ax=ax),
                "The gap between a point and the line is mostly the shock that the regions shared that year.",
            ),
            Figure(
                "Next year's yield",
                lambda ax: plot_yield_forecasts(fit, ax=ax),
                "Only the forecast made before the season can price a contract in advance.",
            ),
        ]

    def sensitivity(self, fit: Fit, covers: Sequence[Cover]) -> list[Figure]:
        if model_as(fit, YieldModel).weather is None:
            return []
        caption = (
            f"The change in {_premium_name(covers, DEFAULT_PREMIUMS[0])} if one index were higher in every season."
        )
        return [
            Figure(
                "Which weather drives the price",
                lambda ax: plot_weather_sensitivity(weather_sensitivity(fit, *covers[:1]), ax),
                caption,
                "x",
                covers[0].name if covers else "gross",
            )
        ]


def _premium_name(covers: Sequence[Cover], principle: Principle) -> str:
    return f"the portfolio's {principle} premium ({covers[0] if covers else 'gross'})"


def _indices(settings: YieldSettings, weather: Table) -> xr.DataArray:
    thresholds = ThresholdsTable.checked(settings.thresholds, "[model.thresholds]").model_dump(exclude_none=True)
    options = settings.model_dump(include=_OF_WEATHER)
    try:
        daily = weather.frame.rename(columns={"time": "date"})
        indices = weather_indices(daily, thresholds=Thresholds(**thresholds), **options)
    except InputError as error:
        raise InputError(f"with {weather.source}: {error}") from None
    names = indices["index"].values.tolist()
    chosen = settings.indices or [name for name in names if name[:-3] in ("Tavg_", "Pavg_")]
    for name in chosen or ["Tavg"]:
        if name.partition("_")[0] in indices.attrs["unavailable"]:
            raise InputError(
                f"{name} cannot be computed from the columns in [data.weather]. Add the column that it needs, or "
                f"choose indices from: {listing(dict.fromkeys(indices['family'].values), 20)}."
            )
        if name not in names:  # there are too many to list them all
            alike = [other for other in names if other[:4] == name[:4]]
            require_choice("weather index", name, (alike or names)[:30])
    return indices.sel(index=chosen)


def _restated(file: KindSettings, table: Table, is_fitted: Array) -> Table:
    """One yield for each region and year that is fitted, within each segment. Other rows keep only their terms."""
    options = RestatementTable.checked(file.settings.restatement, "[model.restatement]").model_dump()
    frame = table.frame.assign(time=checks.years_of(table["time"]))
    kept = [role for role in ("station", "approved_yield", "by") if role in frame]
    parts = []
    notes = [*table.notes, f"Crops were restated at {options['shares']} shares."]
    fitted = frame[is_fitted]
    is_zero = ((fitted["yield"] == 0) & (fitted["area"] > 0)).to_numpy()  # restating would hide these in a mean
    fitted = fitted[~missing_yields(is_zero, fitted["group"], fitted["time"], file.data.zero_yields)]
    for _, rows in fitted.groupby("by") if "by" in frame else [(None, fitted)]:
        restated = restate_yields(rows.rename(columns={"group": "region", "time": "year"}), **options)
        terms = rows[["group", "time", *kept]].drop_duplicates()
        conflicts = terms.duplicated(["group", "time"], keep=False)
        checks.refuse(conflicts, terms["group"], "One region and year has two stations or approved yields", "Give one.")
        parts.append(restated.yields.rename(columns={"region": "group", "year": "time"}).merge(terms))
        notes += restated.notes
    parts.append(frame.loc[~is_fitted, ["group", "time", *kept]])
    return replace(table, frame=pd.concat(parts, ignore_index=True), notes=tuple(notes))


KIND = Yields()
