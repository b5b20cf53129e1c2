"""Temperatures at several stations, joined by a copula, and the book of weather options written on them."""

import hashlib
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from bayesrisk.copulas import Copula, NestedCopula, find_tree
from bayesrisk.copulas.model import CopulaForm, CopulaModel
from bayesrisk.copulas.search import CANDIDATES
from bayesrisk.copulas.trees import Tree
from bayesrisk.errors import InputError, listing, require_choice, whole_setting
from bayesrisk.experience import checks
from bayesrisk.inference.fit import PosteriorFit
from bayesrisk.inference.mcmc.sampler import Progress, checked_settings
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.model import Model, Values
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.discrete import SimulatedYears
from bayesrisk.models.weather.contracts import INDICES, WeatherBook, WeatherOption, by_station, payout
from bayesrisk.models.weather.sampling import build_whole, sample_in_stages
from bayesrisk.models.weather.seasons import daily_indices, priced_draws, season_warnings, simulate_seasons
from bayesrisk.models.weather.selection import select
from bayesrisk.models.weather.station.data import bridged, check_base, check_record, daily_table, season_days
from bayesrisk.models.weather.station.innovations import PARAMETERS
from bayesrisk.models.weather.station.model import TemperatureModel, optional_parameters, temperature_priors
from bayesrisk.models.weather.station.paths import history
from bayesrisk.models.weather.station.spillover import Winds, check_upwind
from bayesrisk.models.weather.station.terms import DAY, TemperatureForm

if TYPE_CHECKING:
    from bayesrisk.inference.mcmc.graph import Graph

MAX_STATION_SEASONS = 20_000_000
_SHARE_PER_DRAW = 20  # each priced draw gets a twentieth of the twin's seasons
_SIMULATIONS_KEPT = 3
_OPTIONAL = ("steepness", "skew", "spillover")


@dataclass(frozen=True, eq=False, repr=False)
class WeatherModel(Model):
    """A `TemperatureModel` at each station, a copula on each day's innovations, and next season's loss to `book`.

    `temperature` is a DataFrame with dates down and stations across; or one column, with `dates` and `stations`
    of the same length. Stations are put in alphabetical order, which a `NestedCopula`'s numbers follow.
    `innovations` is one law or a table by station. `copula` is "independence", "gaussian", "student_t" or a
    `NestedCopula`. `upwind` names, for any station, the one whose weather reaches it a day later. `selected`
    chooses all these by BIC.

    The twin simulates `seasons` seasons, and each of 100 posterior draws a twentieth as many. `risk_price` is the
    market price of risk, for each degree, that derivatives and hedges use; losses are always physical.

    >>> from bayesrisk import load_dataset
    >>> days = load_dataset("simulated_temperatures")
    >>> model = WeatherModel(days.temperature, days.date, days.station, book=WeatherBook("hdd", exposure=1000))
    >>> len(model.stations), str(model.next_season[0])
    (6, '2025-05-01')
    """

    temperature: Any
    dates: Any = None
    stations: Any = None
    book: WeatherBook = field(default_factory=WeatherBook, kw_only=True)
    form: TemperatureForm = field(default_factory=TemperatureForm, kw_only=True)
    innovations: Any = field(default="nig", kw_only=True)
    copula: Any = field(default="student_t", kw_only=True)
    upwind: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    risk_price: float = field(default=0.0, kw_only=True)
    contracts: Sequence[WeatherOption] = field(default=(), kw_only=True)  # for the report to price
    seasons: int = field(default=20_000, kw_only=True)
    longest_gap: int = field(default=0, kw_only=True)
    yardsticks: Any = field(default=None, kw_only=True)  # another record's `measured_yardsticks()`, to carry over
    evidence: Mapping[str, Any] = field(default_factory=dict, kw_only=True)  # the tables behind `selected`

    kind = "weather"

    def __post_init__(self) -> None:
        table, dates, stations = daily_table(self.temperature, self.dates, self.stations)
        for series, name in zip(table.T, stations, strict=True):
            check_record(series, dates, self.longest_gap, name)
        laws = self.innovations if isinstance(self.innovations, Mapping) else dict.fromkeys(stations, self.innovations)
        if set(laws) != set(stations):
            raise InputError(f"innovations is one law, or a table with one for each of: {', '.join(stations)}.")
        if not isinstance(self.book, WeatherBook):
            raise InputError(f'book is a WeatherBook, such as WeatherBook("hdd", exposure=1000); got {self.book!r}.')
        if {self.book.index, *(contract.index for contract in self.contracts)} != {"cat"}:
            for series, name in zip(table.T, stations, strict=True):
                check_base(series, self.book.base, name)
        if self.yardsticks is not None and np.shape(self.yardsticks) != (len(stations), 7):
            raise InputError("yardsticks must come from measured_yardsticks() of a model of the same stations.")
        self._set(upwind=check_upwind(self.upwind, stations))
        self._set(temperature=table, dates=dates, stations=stations, innovations=dict(laws))
        self._set(seasons=self._checked_seasons(self.seasons, self.risk_price))
        for law in laws.values():
            require_choice("innovation law", law, PARAMETERS)
        if not isinstance(self.form, TemperatureForm):
            raise InputError(f"form is a TemperatureForm, such as TemperatureForm(ar=1, ma=1); got {self.form!r}.")
        super().__post_init__()
        for amounts in (self.book.exposure, self.book.strike, *(contract.on for contract in self.contracts)):
            by_station(amounts, stations, 0.0)  # a wrong name is refused now, not after the fit

    def _checked_seasons(self, seasons: Any, risk_price: Any, draws: int = 1) -> int:
        most = MAX_STATION_SEASONS // (len(self.stations) * draws)
        seasons = whole_setting("seasons", seasons, 20, most)
        if not isinstance(risk_price, int | float | np.number) or not np.isfinite(risk_price):
            raise InputError(f"The market price of risk is a number such as -0.005, not {risk_price!r}.")
        return seasons

    # The parts.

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
                priors={name: self.all_priors[name] for name in self._own if column in self.stations_with(name)},
            )
            for column, station in enumerate(self.stations)
        )

    @cached_property
    def _own(self) -> dict[str, tuple[str, list[Any]] | None]:
        """The parameters that stations have, with their own dimension and labels."""
        return self.form.labels() | {name: None for name in _OPTIONAL if self.stations_with(name)}

    def stations_with(self, parameter: str) -> list[int]:
        """The columns of the stations that have a parameter: not all have a steepness, a skew or a spillover."""
        return self._holders.get(parameter, list(range(len(self.stations))))

    @cached_property
    def _holders(self) -> dict[str, list[int]]:
        held = [optional_parameters(self.innovations[name], name in self.upwind) for name in self.stations]
        return {name: [column for column, own in enumerate(held) if name in own] for name in _OPTIONAL}

    def station_values(self, values: Values, column: int) -> dict[str, Array]:
        """One station's parameters, with any leading axes kept."""
        return {
            name: np.take(values[name], self.stations_with(name).index(column), axis=-2 if axis else -1)
            for name, axis in self._own.items()
            if column in self.stations_with(name)
        }

    def joined(self, parts: Sequence[Values], axis: int = 0) -> dict[str, Array]:
        """The values of the stations, then of the copula, as this model's. Stations go along `axis`."""
        own = {name: np.stack([parts[i][name] for i in self.stations_with(name)], axis) for name in self._own}
        return own | {name: value for part in parts[len(self.stations) :] for name, value in part.items()}

    def uniforms(self, values: Values | None = None) -> Array:
        """What the copula is fitted to: each day's probabilities by station, on days when all were observed.

        They come from one set of parameters; by default from the stations' twins.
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
        return parts | ({"the copula": self._copula_model} if self.copula_form.priors() else {})

    def copula_at(self, values: Values, chain: int = 0, draw: int = 0) -> Copula:
        """The copula of one draw of a fit's `values`; by default the twin's."""
        return self.copula_form.at({name: value[chain, draw] for name, value in values.items()})

    def tree(self, values: Values) -> Tree:
        """The stations' tree: the nested copula's, or else the one that clustering finds under the first draw."""
        if isinstance(template := self.copula_form.template, NestedCopula):
            return template.tree
        first = {name: value[0, 0] for name, value in values.items()}
        return find_tree(self.uniforms(first)) if len(self.stations) > 1 else (0,)

    def selected(
        self,
        *,
        fixed: Collection[str] = (),
        innovations: Sequence[str] | None = None,
        copulas: Sequence[str] = CANDIDATES,
        metric: str = "tau_euclidean",
        priors: Mapping[str, Any] | None = None,
    ) -> Self:
        """This model with the upwind links, terms, innovation laws and copula that BIC prefers, in that order.

        `fixed` names what to keep: "upwind", or terms of `form`. `innovations` and `copulas` list the candidates;
        by default, Student t innovations are left out if a market price of risk rules them out. `metric` is
        `find_tree`'s. `priors` are for the chosen model; by default it keeps those of this one's that still apply.
        """
        model = select(self, fixed, innovations, copulas, metric)
        kept = {name: prior for name, prior in self.priors.items() if name in model.all_priors}
        return replace(model, priors=kept if priors is None else priors)

    # What every model supplies.

    def describe(self) -> str:
        laws = " and ".join(sorted(set(self.innovations.values())))
        count = len(self.stations)
        return (
            f"A book of {self.book.describe()} at {count} station{'s' * (count > 1)}; "
            f"{self.form.describe()}, {laws} innovations; copula {self.copula_form.template.describe(self.stations)}"
        )

    def default_priors(self) -> dict[str, Prior]:
        priors = temperature_priors(self.temperature)
        return {name: priors[name] for name in self._own} | self.copula_form.priors()

    def _station_dim(self, name: str) -> str:
        return "group" if len(self.stations_with(name)) == len(self.stations) else f"station_with_{name}"

    def coords(self) -> dict[str, Any]:
        stations = {self._station_dim(name): [self.stations[i] for i in self.stations_with(name)] for name in self._own}
        return stations | dict(axis for axis in self._own.values() if axis) | self.copula_form.coords()

    def dims(self) -> dict[str, tuple[str, ...]]:
        own = {name: (self._station_dim(name), *(axis[:1] if axis else ())) for name, axis in self._own.items()}
        return own | self.copula_form.dims()

    def reported(self) -> list[str]:
        return [
            *self.copula_form.reported(),
            *(name for name in ("level", "trend", "spillover", "volatility") if name in self._own),
        ]

    def derived(self, values: Values) -> dict[str, Array]:
        return self.copula_form.derived(values)

    def notes(self) -> tuple[str, ...]:
        notes = [
            f"The record runs from {self.dates[0]} to {self.dates[-1]}. The loss is for {self.next_season[0]} to "
            f"{self.next_season[-1]}, simulated day by day: "
            f"{self.seasons:,} seasons for the twin, and {self._seasons_per_draw:,} for each of up to 100 draws."
        ]
        if isinstance(self.book.strike, Mapping) and len(self.book.strike) < len(self.stations):
            notes.append(f"Where no strike is given, it is the station's mean over {len(self.years())} past seasons.")
        if self.upwind:
            notes.append(f"Weather travels in a day: {listing(f'{a} to {b}' for b, a in self.upwind.items())}.")
        if missing := int(np.isnan(self.temperature).sum()):
            notes.append(f"{missing:,} missing station-days were bridged by straight lines and are not scored.")
        return tuple(notes)

    def inputs(self) -> dict[str, Any]:
        return {f"{name}::{key}": value for name, part in self.parts().items() for key, value in part.inputs().items()}

    def structure(self) -> Hashable:
        return tuple(part.structure() for part in self.station_models), type(self.copula_form.template).__name__

    def graph(self, graph: "Graph") -> None:
        raise TypeError("A WeatherModel has a graph for each of its parts(). build() joins them.")

    def build(self) -> Any:
        """A `pm.Model` with a nested model for each station, and one for the copula on the twins' uniforms."""
        return build_whole(self)

    def sample(
        self,
        *,
        draws: int | None = None,
        tune: int = 500,
        chains: int = 4,
        seed: int = 0,
        cores: int | None = None,
        progress: Progress | None = None,
    ) -> PosteriorFit:
        """Draw each station's posterior, then the copula's given the twins' uniforms. See `Model.sample`."""
        return sample_in_stages(
            self, checked_settings(self.usual_draws if draws is None else draws, tune, chains, seed), cores, progress
        )

    def estimate(self) -> Estimate:
        parts = {name: part.estimate() for name, part in self.parts().items()}
        errors = [
            {name: np.full(np.shape(value), np.nan) for name, value in part.values.items()} | dict(part.standard_errors)
            for part in parts.values()
        ]
        return Estimate(
            self.joined([part.values for part in parts.values()]),
            sum(part.log_likelihood for part in parts.values()),
            sum(part.n_free for part in parts.values()),
            self.joined(errors),
            tuple(f"{name}: {warning}" for name, part in parts.items() for warning in part.warnings)
            + season_warnings(self),
        )

    def observed(self) -> dict[str, Array]:
        """One observation is a day at all the stations. Their mean stands for it."""
        return {"mean_temperature": self._series.mean(axis=1)}

    def likelihood_data(self) -> dict[str, Array]:
        return {"temperature": np.nan_to_num(self.temperature, nan=np.inf)}

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        batch = np.shape(values["level"])[:-1]
        logs = np.zeros((*batch, len(self.dates)))
        for column, station in enumerate(self.station_models):
            logs[..., station.scored] += station.log_likelihood(self.station_values(values, column))["temperature"]
        for draw in np.ndindex(batch):
            own = {name: np.asarray(values[name])[draw] for name in self.all_priors}
            logs[draw][self._complete] += self.copula_form.at(own).logpdf(self.uniforms(own))
        return {"mean_temperature": logs}

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        each = [self.station_values(values, column) for column in range(len(self.stations))]
        table = history(
            self.station_models,
            each,
            self.copula_form.at(values).sample(rng, len(self.dates)),
            self.winds.on(self.dates),
        )
        return {
            "temperature": np.where(np.isnan(self.temperature), np.nan, table),
            "yardsticks": self.measured_yardsticks(),
            "book": replace(self.book, strike=dict(zip(self.stations, self.strikes, strict=True))),
            "evidence": {},
        }

    # Seasons, past and next.

    @cached_property
    def _seasons(self) -> dict[int, Array]:
        first, last = checks.years_of(self.dates[[0, -1]])
        return {year: season_days(self.book.season, year) for year in range(first, last + 2)}

    @cached_property
    def next_season(self) -> Array:
        """The days of the first season that starts after the record ends."""
        return next(days for days in self._seasons.values() if days[0] > self.dates[-1])

    def years(self) -> Array:
        first, last = self.dates[[0, -1]]
        return np.array([year for year, days in self._seasons.items() if first <= days[0] and days[-1] <= last])

    def past_indices(self) -> xr.Dataset:
        """HDD, CDD and CAT of each whole season in the record, by `year` and `station`."""
        rows = ((self._seasons[year] - self.dates[0]).astype(int) for year in self.years())
        totals = np.array([np.sum(daily_indices(self._series[own], self.book.base), axis=1) for own in rows])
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
        """The book's loss at each station, along the last axis, from past or simulated indices."""
        return self.exposures * payout(indices[self.book.index].values, self.strikes, self.book.option)

    @property
    def _seasons_per_draw(self) -> int:
        return max(self.seasons // _SHARE_PER_DRAW, 20)

    @cached_property
    def _simulations(self) -> dict[Hashable, xr.Dataset]:
        return {}

    def simulate(
        self, values: Values, seasons: int | None = None, *, risk_price: float | None = None, seed: int = 0
    ) -> xr.Dataset:
        """Next season's `hdd`, `cdd` and `cat`, by `measure`, `draw`, `season` and `station`, from a fit's `values`.

        `measure` is "physical" or "pricing"; the two share their random numbers. `seasons` counts those of each
        draw. A posterior is represented by 100 of its draws. The latest results are kept, so asking again is free.
        """
        draws = priced_draws(self, values)
        if seasons is None:
            seasons = self.seasons if len(draws) == 1 else self._seasons_per_draw
        risk_price = self.risk_price if risk_price is None else risk_price
        seasons = self._checked_seasons(seasons, risk_price, len(draws))
        digest = hashlib.sha256(b"".join(value.tobytes() for draw in draws for value in draw.values())).digest()
        if (found := self._simulations.get(key := (digest, seasons, risk_price, seed))) is None:
            streams = np.random.default_rng(seed).spawn(len(draws))
            each = [
                simulate_seasons(self, own, seasons, risk_price, rng) for own, rng in zip(draws, streams, strict=True)
            ]
            totals = np.stack(each, axis=2)
            totals = np.broadcast_to(totals, (2, *totals.shape[1:]))  # read-only, and one copy if the measures agree
            found = xr.Dataset(
                {name: (("measure", "draw", "season", "station"), totals[:, i]) for i, name in enumerate(INDICES)},
                {"measure": ["physical", "pricing"], "station": list(self.stations)},
            )
            for oldest in list(self._simulations)[: 1 - _SIMULATIONS_KEPT]:
                self._simulations.pop(oldest, None)
            self._simulations[key] = found
        return found.copy()

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        losses = self.losses(self.simulate(values).sel(measure="physical"))[None]
        yield None, SimulatedYears(losses.sum(axis=-1))
        for column in np.flatnonzero(self.exposures):
            yield self.stations[column], SimulatedYears(losses[..., column])

    def forecast_book(self, values: Values, liability: Mapping[str, float]) -> AnnualLoss:
        raise InputError("A weather book is in money already. Put each station's amount in exposure, not in liability.")

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        # The forecast is made as long before its season as next season's is.
        known = self.dates <= self._seasons[year][0] - min(self.next_season[0] - self.dates[-1], 365 * DAY)
        earlier = replace(self, temperature=self.temperature[known], dates=self.dates[known], evidence={})
        losses = earlier.losses(self.past_indices().sel(year=year))
        observed: dict[str | None, Array] = {name: losses[[column]] for column, name in enumerate(self.stations)}
        return earlier, observed | {None: losses.sum(keepdims=True)}
