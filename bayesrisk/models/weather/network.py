"""Several stations with their records, joined by a copula."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesrisk.copulas import Copula, NestedCopula, find_tree
from bayesrisk.copulas.model import CopulaForm, CopulaModel
from bayesrisk.copulas.trees import Tree
from bayesrisk.crop.degree_days import daily_cat, daily_cdd, daily_hdd
from bayesrisk.errors import InputError, require_choice, whole_setting
from bayesrisk.experience import checks
from bayesrisk.inference.contract import Parameter, Values
from bayesrisk.inference.model import Model
from bayesrisk.inference.specification import Filled
from bayesrisk.laws.batch import Array, Converted, default, frozen_class
from bayesrisk.models.weather.contracts import INDICES, WeatherBook, WeatherOption, by_station, is_finite_number, payout
from bayesrisk.models.weather.season_effects import FEWEST_SEASONS, effect_parameters
from bayesrisk.models.weather.station.data import (
    bridged,
    check_base,
    check_record,
    daily_table,
    first_season_after,
    season_days,
)
from bayesrisk.models.weather.station.innovations import PARAMETERS
from bayesrisk.models.weather.station.model import TemperatureModel, daily_step, optional_parameters, temperature_priors
from bayesrisk.models.weather.station.spillover import Winds, check_upwind
from bayesrisk.models.weather.station.terms import Axis, TemperatureForm, check_form

MAX_STATION_SEASONS = 20_000_000
_MOST_YEARS_AHEAD = 30  # every day up to the season is simulated
_SHOWN = ("level", "trend", "spillover", "volatility")
_OPTIONAL = ("steepness", "skew", "spillover")


@frozen_class
class StationNetwork(Model):
    """The fields of a `WeatherModel`, the models of its stations and its copula, and its past seasons."""

    temperature: Converted[pd.DataFrame | ArrayLike, Array]
    dates: Filled = default(None)
    stations: Converted[ArrayLike | None, tuple[str, ...]] = default(None)
    _: KW_ONLY
    book: WeatherBook = field(default_factory=WeatherBook)
    form: TemperatureForm = field(default_factory=TemperatureForm)
    innovations: Converted[str | Mapping[str, str], dict[str, str]] = default("nig")
    copula: str | Copula = "student_t"
    upwind: Mapping[str, str] = field(default_factory=dict)
    season_effect: bool = True
    risk_price: float = 0.0
    contracts: Sequence[WeatherOption] = ()  # for the report to price
    seasons: int = 20_000
    longest_gap: int = 0
    yardsticks: Array | None = None  # another record's `measured_yardsticks()`, to carry over
    evidence: Mapping[str, Any] = field(default_factory=dict)  # the tables behind `selected`
    next_year: int | None = None

    def __post_init__(self) -> None:
        table, dates, stations = daily_table(self.temperature, self.dates, self.stations)
        for series, name in zip(table.T, stations, strict=True):
            check_record(series, dates, self.longest_gap, name)
        laws = self.innovations if isinstance(self.innovations, Mapping) else dict.fromkeys(stations, self.innovations)
        if set(laws) != set(stations):
            raise InputError(f"innovations is one law, or a table with one for each of: {', '.join(stations)}.")
        if not isinstance(self.book, WeatherBook):
            raise InputError(f'book is a WeatherBook, such as WeatherBook("hdd", exposure=1000); got {self.book!r}.')
        indices = {self.book.index, *(contract.index for contract in self.contracts)}
        if indices != {"cat"}:  # only degree days have a base
            for series, name in zip(table.T, stations, strict=True):
                check_base(series, self.book.base, name)
        if self.yardsticks is not None and np.shape(self.yardsticks) != (len(stations), 7):
            raise InputError("yardsticks must come from measured_yardsticks() of a model of the same stations.")
        self._set(upwind=check_upwind(self.upwind, stations))
        self._set(temperature=table, dates=dates, stations=stations, innovations=dict(laws))
        if self.next_year is not None:
            first = first_season_after(self.book.season, dates[-1])
            self._set(next_year=whole_setting("next_year", self.next_year, first, first + _MOST_YEARS_AHEAD))
        self._set(seasons=self._checked_seasons(self.seasons, self.risk_price))
        for law in laws.values():
            require_choice("innovation law", law, PARAMETERS)
        check_form(self.form)
        if not isinstance(self.season_effect, bool):
            raise InputError(f"season_effect is true or false, not {self.season_effect!r}.")
        super().__post_init__()
        for amounts in (self.book.exposure, self.book.strike, *(contract.on for contract in self.contracts)):
            by_station(amounts, stations, 0.0)  # a wrong name is refused now, not after the fit

    def _checked_seasons(self, seasons: Any, risk_price: Any, draws: int = 1) -> int:
        most = MAX_STATION_SEASONS // (len(self.stations) * draws)
        seasons = whole_setting("seasons", seasons, 20, most)
        if not is_finite_number(risk_price):
            raise InputError(f"The market price of risk is a number such as -0.005, not {risk_price!r}.")
        return seasons

    @cached_property
    def copula_form(self) -> CopulaForm:
        """The copula's family and structure. A single station needs none."""
        return CopulaForm.of(self.copula if len(self.stations) > 1 else "independence", self.stations)

    @cached_property
    def _series(self) -> Array:
        return np.transpose([bridged(series) for series in self.temperature.T])

    @cached_property
    def winds(self) -> Winds:
        """Which station feeds which, and the normal years that anomalies are measured from."""
        normals = None if self.yardsticks is None else self.yardsticks[:, 2:]
        return Winds.of(self.upwind, self.stations, self._series, self.dates, normals)

    def measured_yardsticks(self) -> Array:
        """What is taken from the record and not estimated: each station's cold thresholds and normal year."""
        return np.hstack([[station.cold_thresholds for station in self.station_models], self.winds.normals])

    @cached_property
    def station_models(self) -> tuple[TemperatureModel, ...]:
        """Each station's own model."""
        anomalies = self.winds.anomalies(self._series, self.dates)
        return tuple(
            TemperatureModel(
                self.temperature[:, column],
                self.dates,
                form=self.form,
                innovations=self.innovations[station],
                longest_gap=self.longest_gap,
                upwind=anomalies[:, self.winds.sources[column]] if station in self.upwind else None,
                cold_below=None if self.yardsticks is None else self.yardsticks[column, :2],
                priors={
                    name: self.all_priors[name] for name in self._station_axes if column in self.stations_with(name)
                },
            )
            for column, station in enumerate(self.stations)
        )

    @cached_property
    def _station_axes(self) -> dict[str, Axis | None]:
        """The parameters that stations have, with their own dimension and labels."""
        return self.form.labels() | {name: None for name in _OPTIONAL if self.stations_with(name)}

    def stations_with(self, parameter: str) -> list[int]:
        """The columns of the stations that have a parameter: not all have a steepness, a skew or a spillover."""
        return self._holders.get(parameter, list(range(len(self.stations))))

    @cached_property
    def _holders(self) -> dict[str, list[int]]:
        held = [optional_parameters(self.innovations[name], name in self.upwind) for name in self.stations]
        return {name: [column for column, names in enumerate(held) if name in names] for name in _OPTIONAL}

    def station_values(self, values: Values, column: int) -> dict[str, Array]:
        """One station's parameters, with any leading axes kept."""
        return {
            name: np.take(values[name], self.stations_with(name).index(column), axis=-2 if axis else -1)
            for name, axis in self._station_axes.items()
            if column in self.stations_with(name)
        }

    def joined(self, parts: Sequence[Values], axis: int = 0) -> dict[str, Array]:
        """The values of the stations, then of the later stages, as this model's. Stations go along `axis`."""
        stacked = {
            name: np.stack([parts[i][name] for i in self.stations_with(name)], axis) for name in self._station_axes
        }
        return stacked | {name: value for part in parts[len(self.stations) :] for name, value in part.items()}

    def uniforms(self, values: Values | None = None) -> Array:
        """What the copula is fitted to: each day's probabilities by station, on days when all were observed.

        Parameters
        ----------
        values : mapping, optional
            One value of each parameter. By default they are the stations' twins'.

        Returns
        -------
        ndarray
            Probabilities by day and station.
        """
        levels = [
            station.uniforms(station.estimate().values if values is None else self.station_values(values, column))
            for column, station in enumerate(self.station_models)
        ]
        return np.transpose(levels)[self._complete]

    @cached_property
    def _complete(self) -> Array:
        return ~np.isnan(self.temperature).any(axis=1)

    @cached_property
    def _copula_model(self) -> CopulaModel:
        priors = {name: self.all_priors[name] for name in self.copula_form.priors()}
        return CopulaModel(self.uniforms(), self.copula, labels=self.stations, priors=priors)

    def parts(self) -> dict[str, Model]:
        """The models that are fitted in turn: the stations', then the copula's."""
        parts: dict[str, Model] = dict(zip(self.stations, self.station_models, strict=True))
        if self.copula_form.priors():
            parts["the copula"] = self._copula_model
        return parts

    def copula_at(self, values: Values, chain: int = 0, draw: int = 0) -> Copula:
        """The copula of one draw.

        Parameters
        ----------
        values : mapping
            The parameters, such as `fit.values`.
        chain, draw : int
            Which draw. The default suits a twin.

        Returns
        -------
        Copula
            The copula with that draw's parameters.
        """
        return self.copula_form.at({name: value[chain, draw] for name, value in values.items()})

    def tree(self, values: Values) -> Tree:
        """The stations' tree: the nested copula's, or else the one that clustering finds under the first draw.

        Parameters
        ----------
        values : mapping
            The parameters, such as `fit.values`.

        Returns
        -------
        tuple
            Nested tuples of the stations' positions.
        """
        template = self.copula_form.template
        if isinstance(template, NestedCopula):
            return template.tree
        first = {name: value[0, 0] for name, value in values.items()}
        return find_tree(self.uniforms(first)) if len(self.stations) > 1 else (0,)

    def parameters(self) -> dict[str, Parameter]:
        priors = temperature_priors(self.temperature)
        of_stations = {}
        for name, axis in self._station_axes.items():
            holders = [self.stations[column] for column in self.stations_with(name)]
            dims = {"group" if len(holders) == len(self.stations) else f"station_with_{name}": holders}
            if axis:
                dims[axis.name] = axis.labels
            of_stations[name] = Parameter(priors[name], dims=dims, shown=name in _SHOWN)
        of_copula = self.copula_form.parameters()
        # Those that tables show come first, and the copula's before the stations'.
        shown = {name: parameter for name, parameter in of_copula.items() if parameter.shown}
        shown |= {name: of_stations[name] for name in _SHOWN if name in of_stations}
        return shown | self._effect_parameters | of_stations | of_copula

    @cached_property
    def _effect_parameters(self) -> dict[str, Parameter]:
        """Those of the seasons' effects, if the model has them and the record is long enough to measure them."""
        if not self.season_effect or len(self.years()) < FEWEST_SEASONS:
            return {}
        return effect_parameters(self.stations, daily_step(self.temperature))

    def derived(self, values: Values) -> dict[str, Array]:
        return self.copula_form.derived(values)

    # Seasons, past and next.

    @cached_property
    def _seasons(self) -> dict[int, Array]:
        first, last = checks.years_of(self.dates[[0, -1]])
        return {year: season_days(self.book.season, year) for year in range(first, last + 2)}

    @property
    def priced_year(self) -> int:
        """The year in which the season priced starts. By default that is the first season after the record."""
        return first_season_after(self.book.season, self.dates[-1]) if self.next_year is None else self.next_year

    @cached_property
    def next_season(self) -> Array:
        """The days of the season priced."""
        return season_days(self.book.season, self.priced_year)

    def years(self) -> Array:
        first, last = self.dates[[0, -1]]
        return np.array([year for year, days in self._seasons.items() if first <= days[0] and days[-1] <= last])

    def past_indices(self) -> xr.Dataset:
        """HDD, CDD and CAT of each whole season in the record, by `year` and `station`."""
        rows = ((self._seasons[year] - self.dates[0]).astype(int) for year in self.years())
        totals = np.array([np.sum(daily_indices(self._series[days], self.book.base), axis=1) for days in rows])
        indices = {name: (("year", "station"), totals[:, i]) for i, name in enumerate(INDICES)}
        return xr.Dataset(indices, {"year": self.years(), "station": list(self.stations)})

    @cached_property
    def exposures(self) -> Array:
        """Each station's money for each index point."""
        return by_station(self.book.exposure, self.stations, 0.0)

    @cached_property
    def strikes(self) -> Array:
        """Each station's strike, in index points."""
        return by_station(self.book.strike, self.stations, self.past_indices()[self.book.index].values.mean(axis=0))

    def losses(self, indices: xr.Dataset) -> Array:
        """The book's loss at each station.

        Parameters
        ----------
        indices : Dataset
            Past or simulated indices, in degree days.

        Returns
        -------
        ndarray
            Money, with the stations along the last axis.
        """
        return self.exposures * payout(indices[self.book.index].values, self.strikes, self.book.option)


def daily_indices(temperature: Array, base: float) -> tuple[Array, Array, Array]:
    """Each day's term of the three `INDICES`."""
    return daily_hdd(temperature, base), daily_cdd(temperature, base), daily_cat(temperature)
