"""kind = "weather": daily temperatures at several stations, a book of options on them, and its hedges."""

from collections.abc import Mapping
from functools import partial
from importlib.util import find_spec
from typing import Any

import pandas as pd

from bayesrisk.charts.trees import plot_tree
from bayesrisk.crop.daily import names_rain
from bayesrisk.errors import InputError, amount
from bayesrisk.inference.fit import Fit, model_as
from bayesrisk.inference.model import Model
from bayesrisk.io.model_file import ModelFile, PriceSection
from bayesrisk.io.tables.table import Column, Table
from bayesrisk.models.kind import BANDED, NOT_IN_MONEY, Exhibit, Figure, Kind, KindSettings
from bayesrisk.models.weather import plots
from bayesrisk.models.weather.hedges.comparison import compare_hedges
from bayesrisk.models.weather.hedges.options import price_options
from bayesrisk.models.weather.keys import ContractTable, WeatherData, WeatherSettings
from bayesrisk.models.weather.model import WeatherModel
from bayesrisk.models.weather.results import season_check
from bayesrisk.models.weather.station.data import OTHER_INDICES, first_season_after, season_after_period

_COPULAS_SHOWN = 3
_NOISE = (
    "Mc error: the Monte Carlo error of the reference. Band noise: that of one draw, which widens the band a little."
)


class Weather(Kind):
    Data, Settings = WeatherData, WeatherSettings
    not_summed = NOT_IN_MONEY

    def settings(self, file: ModelFile, frame: pd.DataFrame | None = None) -> KindSettings:
        rain = [key for key in file.data if names_rain(key)]
        if rain:
            raise InputError(f"Unknown key {rain[0]!r} in [data]. {OTHER_INDICES}")
        return super().settings(file, frame)

    def columns(self, file: KindSettings) -> dict[str, Column]:
        data = file.data
        return {
            "time": Column("time", data.time),
            "station": Column("label", data.station),
            "temperature": Column("number", data.temperature, may_be_missing=True),
        }

    def year_start(self, file: KindSettings) -> None:
        return None

    def year_after(self, file: KindSettings, times: pd.Series) -> int | None:
        if times.dtype.kind != "M":
            return None  # the model refuses these times, and says why
        if file.data.period:
            return season_after_period(file.settings.season, times, file.data.period)
        return first_season_after(file.settings.season, times.to_numpy().max())

    def model(self, file: KindSettings, tables: Mapping[str, Table]) -> Model:
        keys = file.keys(self.columns(file))
        contracts = [ContractTable.checked(table, "[[model.contract]]") for table in file.settings.contract]
        keys["contract"] = [contract.model_dump(exclude_none=True) for contract in contracts]
        return WeatherModel.from_frame(tables["main"].frame, **keys)

    def worth_showing(self, results: pd.DataFrame) -> pd.DataFrame:
        # A cover is written on the book's loss, which one station alone hardly ever reaches.
        return results[results.group.isna() | (results.cover == "gross")]

    def exhibits(self, fit: Fit, price: PriceSection) -> list[Exhibit]:
        model = model_as(fit, WeatherModel)
        hedges = _hedge_exhibits(fit, price)
        options = price_options(fit, band=price.band)
        prices = options[options.measure == "price"].drop(columns=["measure", "band_noise"])
        return [
            Exhibit("derivatives", f"Derivatives at a market price of risk of {model.risk_price:g}", prices),
            Exhibit("derivative_figures", "Derivatives: mean payouts and prices", options, shown=False),
            *hedges,
            *_copula_exhibits(model),
        ]

    def checks(self, fit: Fit) -> list[Exhibit]:
        model = model_as(fit, WeatherModel)
        exhibits = []
        if len(model.years()) >= 3:
            remark = (
                "The band holds 90% of records simulated by the twin. An observed SD or correlation above it means "
                "that the model understates the book's risk."
            )
            title = f"Past seasons' {model.book.index.upper()} beside simulated records"
            exhibits.append(Exhibit("seasons", title, season_check(fit), remark=remark))
        if "innovations" in model.evidence:
            bics = pd.DataFrame.from_dict(model.evidence["innovations"], orient="index").rename_axis("station")
            gaps = bics.sub(bics.min(axis=1), axis=0).reset_index()
            exhibits.append(Exhibit("innovations", "Innovation laws: BIC above the best", gaps))
        return exhibits

    def figures(self, fit: Fit) -> list[Figure]:
        model = model_as(fit, WeatherModel)
        values = fit.twin.values
        column = int(model.exposures.argmax())
        station = model.stations[column]
        figures = [
            Figure("Hedges", lambda ax: plots.plot_hedges(compare_hedges(fit), ax), "Judged on fresh seasons."),
            Figure("Next season and past seasons", partial(plots.plot_seasons, fit), "A bar holds 90% of seasons."),
            Figure(f"The record at {station}", partial(plots.plot_temperature, fit)),
            Figure(f"Innovations at {station}", partial(plots.plot_innovations, fit), "A good law follows the line."),
        ]
        if len(model.stations) > 1:
            draw = partial(plot_tree, model.copula_at(values), labels=model.stations, tree=model.tree(values))
            figures.insert(1, Figure("How the stations group", draw, "The baskets are cut from this tree."))
        if find_spec("pywt"):
            series = pd.Series(model.station_models[column].series, model.dates)
            figures.append(Figure(f"{station} by time scale", partial(plots.plot_wavelets, series), "Daubechies 10."))
        return figures

    def past_totals(self, fit: Fit) -> Any:
        model = model_as(fit, WeatherModel)
        return model.losses(model.past_indices()).sum(axis=-1)


def _hedge_exhibits(fit: Fit, price: PriceSection) -> list[Exhibit]:
    hedges = compare_hedges(fit, levels=price.levels, band=price.band)
    table = hedges.table
    top = max(price.levels, default=None)

    def rows(measure: str) -> pd.DataFrame:
        chosen = (table.measure == measure) & (table.level.isna() | (table.level == top))
        return table[chosen].drop(columns=["measure", "level"])

    exhibits = [
        Exhibit("hedges", "Hedges on fresh seasons", table, shown=False),
        Exhibit(
            "hedge_variance_reduction",
            "Hedges: share of the variance removed, on fresh seasons",
            rows("variance_reduction"),
            remark=_NOISE,
            shares=[*BANDED, "mc_error", "band_noise"],
        ),
    ]
    if top:
        for measure, name in (("var", "VaR"), ("es", "ES")):
            title = f"Hedges: {name} {100 * top:g}% of the net loss"
            exhibits.append(Exhibit(f"hedge_{measure}", title, rows(measure), remark=" ".join(hedges.notes)))
    positions = hedges.positions[["strategy", "station", "basket", "weight", "strike", "price"]]
    remark = f"Weight: money a point. Strike and price: the basket's, in money. The budget is {amount(hedges.budget)}."
    return [*exhibits, Exhibit("hedge_positions", "Hedges: what to buy", positions, remark=remark)]


def _copula_exhibits(model: WeatherModel) -> list[Exhibit]:
    if "copulas" not in model.evidence:
        return []
    ranking = pd.DataFrame.from_dict(model.evidence["copulas"], orient="index").rename_axis("copula")
    nested = ranking.index.str.endswith(")")
    all_gumbel = ranking.index.str.startswith("gumbel(") & ~ranking.index.str.contains(r"gamma\(|gaussian\(")
    short = ranking[~nested | all_gumbel | (nested.cumsum() <= _COPULAS_SHOWN)]
    return [
        Exhibit("copulas", "Copulas by BIC", ranking.reset_index(), shown=False),
        Exhibit("best_copulas", "The best nested copulas and their rivals, by BIC", short.reset_index()),
    ]


KIND = Weather()
