"""Temperatures at several stations, joined by a copula, and the book of weather options written on them."""

import hashlib
import re
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import astuple, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesrisk.copulas.search import CANDIDATES
from bayesrisk.copulas.trees import Metric
from bayesrisk.errors import InputError, listing
from bayesrisk.experience.frames import column_of, taken_for
from bayesrisk.inference.contract import Graph, GraphInputs, Observed, Values
from bayesrisk.inference.fit import MleFit
from bayesrisk.inference.mcmc.sampler import Draws, Run, draw_in_stages
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.model import Model
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.discrete import SimulatedYears
from bayesrisk.models.weather.contracts import WeatherBook, WeatherOption
from bayesrisk.models.weather.network import StationNetwork
from bayesrisk.models.weather.past import season_effects, spread_check
from bayesrisk.models.weather.season_effects import FEWEST_SEASONS, SeasonEffects, drawn_effects
from bayesrisk.models.weather.seasons import priced_draws, season_of_day, season_warnings, simulate_draws
from bayesrisk.models.weather.selection import select
from bayesrisk.models.weather.station.data import as_days, day_labels, season_after_period
from bayesrisk.models.weather.station.paths import history
from bayesrisk.models.weather.station.terms import DAY, TemperatureForm
from bayesrisk.remarks import Check, Remark

_SHARE_PER_DRAW = 20  # each priced draw gets a twentieth of the twin's seasons
_SIMULATIONS_KEPT = 3


class WeatherModel(StationNetwork):
    """A `TemperatureModel` at each station, a copula on each day's innovations, and next season's loss to a book.

    It follows Zhu (2015), chapter 4.

    Parameters
    ----------
    temperature : DataFrame or array_like
        Degrees, with dates down and stations across; or one column.
    dates, stations : array_like, optional
        Each row's day and station, if there is one column. Stations are put in alphabetical order.
    book : WeatherBook
        The options that have been written.
    form : TemperatureForm
        The terms of every station's model.
    innovations : str or mapping
        One innovation law, or one for each station.
    copula : str or NestedCopula
        "independence", "gaussian", "student_t", or a nested copula whose numbers follow the stations' order.
    upwind : mapping
        For any station, the one whose weather reaches it a day later.
    season_effect : bool
        Whether a whole season may be warm or cold, beyond what its days explain. It needs four past seasons. False
        gives the paper's model.
    risk_price : float
        The market price of risk, for each degree, that derivatives and hedges use. Losses are always physical.
    contracts : sequence of WeatherOption
        Derivatives for the report to price.
    seasons : int
        How many seasons the twin simulates. Each of 100 posterior draws simulates a twentieth as many.
    longest_gap : int
        Runs of up to this many missing days are bridged and not scored.
    yardsticks : ndarray, optional
        Another record's `measured_yardsticks()`, to carry over to a simulated one.
    evidence : mapping
        The tables behind `selected`.
    next_year : int, optional
        The year in which the season priced starts; by default, that of the first season after the record.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> from bayesrisk import load_dataset
    >>> days = load_dataset("simulated_temperatures")
    >>> model = WeatherModel(days.temperature, days.date, days.station, book=WeatherBook("hdd", exposure=1000))
    >>> len(model.stations), str(model.next_season[0])
    (6, '2025-05-01')
    """

    _usual_columns = ("temperature", "time", "station")

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **keys: Any) -> Self:
        names = {key: keys.pop(key, None) for key in cls._usual_columns}
        rows = pd.DataFrame({key: column_of(frame, key, name) for key, name in names.items()})
        book = WeatherBook(**taken_for(WeatherBook, keys))
        terms = taken_for(TemperatureForm, keys)
        period = keys.pop("period", None)
        if period and keys.get("next_year") is None:
            keys["next_year"] = season_after_period(keys.get("book", book).season, rows.time, period)
        rows = _chosen_rows(rows, keys.pop("stations", None), period)
        contracts = tuple(WeatherOption(**{"index": book.index, **table}) for table in keys.pop("contract", ()))
        # As in a model file, whatever is not given is chosen by BIC.
        fixed = list(terms)
        if "upwind" in keys:
            fixed.append("upwind")
        if "form" in keys:
            fixed += vars(keys["form"])
        choices = {key: keys.pop(key) for key in ("innovations", "metric", "priors") if key in keys}
        copulas = keys.pop("copula", CANDIDATES)
        settings = {"book": book, "form": TemperatureForm(**terms), "contracts": contracts, **keys}
        return super().from_frame(rows, **settings).selected(fixed=fixed, copulas=copulas, **choices)

    def selected(
        self,
        *,
        fixed: Collection[str] = (),
        innovations: Sequence[str] | None = None,
        copulas: Sequence[str] = CANDIDATES,
        metric: Metric = "tau_euclidean",
        priors: Mapping[str, Any] | None = None,
    ) -> Self:
        """Choose the upwind links, terms, innovation laws and copula by BIC, in that order.

        Parameters
        ----------
        fixed : collection of str
            What to keep as it is: "upwind", or terms of `form`.
        innovations, copulas : sequence of str, optional
            The candidates. By default, Student t innovations are left out if a market price of risk rules them out.
        metric : str
            The distance that `find_tree` clusters the stations by.
        priors : mapping, optional
            Priors for the chosen model. By default it keeps those of this one's that still apply.

        Returns
        -------
        WeatherModel
            The chosen model, with the tables behind the choice in `evidence`.
        """
        model = select(self, fixed, innovations, copulas, metric)
        kept = {name: prior for name, prior in self.priors.items() if name in model.all_priors}
        return replace(model, priors=kept if priors is None else priors)

    def describe(self) -> str:
        laws = " and ".join(sorted(set(self.innovations.values())))
        stations = "1 station" if len(self.stations) == 1 else f"{len(self.stations)} stations"
        effects = "; an effect for each season" if self._effect_parameters else ""
        return (
            f"A book of {self.book.describe()} at {stations}; {self.form.describe()}, {laws} innovations; "
            f"copula {self.copula_form.template.describe(self.stations)}{effects}"
        )

    def remarks(self) -> Iterator[Remark]:
        yield Remark(
            "scope",
            f"The record runs from {self.dates[0]} to {self.dates[-1]}. The loss is for {self.next_season[0]} to "
            f"{self.next_season[-1]}, simulated day by day: "
            f"{self.seasons:,} seasons for the twin, and {self._seasons_per_draw:,} for each of up to 100 draws.",
        )
        if isinstance(self.book.strike, Mapping) and len(self.book.strike) < len(self.stations):
            yield Remark(
                "default_strike",
                f"Where no strike is given, it is the station's mean over {len(self.years())} past seasons.",
            )
        if self.season_effect and not self._effect_parameters:
            yield Remark.warning(
                "few_seasons",
                f"With under {FEWEST_SEASONS} past seasons, the model cannot tell how much whole seasons differ, and "
                "may understate their spread. Use a longer record.",
            )
        if self.upwind:
            links = [f"{source} to {station}" for station, source in self.upwind.items()]
            yield Remark("upwind", f"Weather travels in a day: {listing(links)}.")
        missing = int(np.isnan(self.temperature).sum())
        if missing:
            yield Remark(
                "bridged", f"{missing:,} missing station-days were bridged by straight lines and are not scored."
            )

    def check_assumptions(self, twin: Values) -> list[Check]:
        return [spread_check(self, twin)]

    @cached_property
    def _season_model(self) -> SeasonEffects:
        return season_effects(self, self.joined([part.estimate().values for part in super().parts().values()]))

    def parts(self) -> dict[str, Model]:
        """The models that are fitted in turn: the stations', the copula's, and then that of the seasons' effects."""
        return super().parts() | ({"the seasons": self._season_model} if self._effect_parameters else {})

    def graph_inputs(self) -> GraphInputs:
        # Each stage has its own inputs, and is compiled apart.
        return GraphInputs(
            {}, key=(astuple(self.form), tuple(self.innovations.values()), type(self.copula_form.template).__name__)
        )

    def graph(self, graph: Graph) -> None:
        from bayesrisk.inference.mcmc.ordinary import OrdinaryGraph

        # Only `build` comes here. The stages share no parameter, so one model of them all has the posterior that
        # `sample` draws in turn.
        assert isinstance(graph, OrdinaryGraph)
        given = {name: graph.parameter(name) for name in self.all_priors}
        for column, (name, station) in enumerate(zip(self.stations, self.station_models, strict=True)):
            at_station = {key: given[key][self.stations_with(key).index(column)] for key in station.all_priors}
            prefix = re.sub("[:/]", " ", name) + "_"
            station.graph(graph.stage(station, prefix, at_station))
        if self.copula_form.priors():
            self._copula_model.graph(graph.stage(self._copula_model, "", given))
        if self._effect_parameters:
            self._season_model.graph(graph.stage(self._season_model, "", given))

    def _drawn(self, run: Run) -> tuple[MleFit[Self], Draws]:
        twin = self.mle()
        stages, statistics, checks = draw_in_stages({name: part.mle() for name, part in self.parts().items()}, run)
        values = [{str(name): variable.values for name, variable in stage.data_vars.items()} for stage in stages]
        return twin, Draws(self.labelled(self.joined(values, axis=2)), statistics, checks)

    def estimate(self) -> Estimate:
        """Maximum likelihood in stages: each station alone, the copula of their uniforms, and the seasons' effects."""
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
            tuple(warning.prefixed(f"{name}: ") for name, part in parts.items() for warning in part.warnings)
            + season_warnings(self),
        )

    def observed(self) -> Mapping[str, Array]:
        # One observation is a day at all the stations, and their mean stands for it.
        return Observed(
            {"mean_temperature": self._series.mean(axis=1)},
            {"temperature": np.nan_to_num(self.temperature, nan=np.inf)},
        )

    def observation_labels(self) -> Mapping[str, Mapping[str, Array]]:
        return {"mean_temperature": day_labels(self.dates)}

    def _check_separable(self) -> None:
        self.station_models[0]._check_separable()

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        batch = np.shape(values["level"])[:-1]
        logs = np.zeros((*batch, len(self.dates)))
        for column, station in enumerate(self.station_models):
            logs[..., station.scored] += station.log_likelihood(self.station_values(values, column))["temperature"]
        for draw in np.ndindex(batch):
            drawn = {name: np.asarray(values[name])[draw] for name in self.all_priors}
            logs[draw][self._complete] += self.copula_form.at(drawn).logpdf(self.uniforms(drawn))
        if self._effect_parameters:
            added = self._season_model.log_likelihood(values)["season_gaps"]
            last_days = [self._seasons[year][-1] for year in self.years()[-added.shape[-1] :]]
            logs[..., np.isin(self.dates, last_days)] += added
        return {"mean_temperature": logs}

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        uniforms = self.copula_form.at(values).sample(rng, len(self.dates))
        by_station = [self.station_values(values, column) for column in range(len(self.stations))]
        table = history(self.station_models, by_station, uniforms, self.winds.on(self.dates))
        which = season_of_day(self, self.dates)
        table[which >= 0] += drawn_effects(values, len(self.years()), rng).T[which[which >= 0]]
        return {
            "temperature": np.where(np.isnan(self.temperature), np.nan, table),
            "yardsticks": self.measured_yardsticks(),
            "book": replace(self.book, strike=dict(zip(self.stations, self.strikes, strict=True))),
            "evidence": {},
        }

    @property
    def _seasons_per_draw(self) -> int:
        return max(self.seasons // _SHARE_PER_DRAW, 20)

    @cached_property
    def _simulations(self) -> dict[Hashable, xr.Dataset]:
        return {}

    def simulate(
        self, values: Values, seasons: int | None = None, *, risk_price: float | None = None, seed: int = 0
    ) -> xr.Dataset:
        """Simulate next season's indices. A posterior is represented by 100 draws, and the latest results are kept.

        Parameters
        ----------
        values : mapping
            The parameters, such as `fit.values`.
        seasons : int, optional
            How many seasons for each draw.
        risk_price : float, optional
            The market price of risk, for each degree. By default it is the model's.
        seed : int
            The source of randomness.

        Returns
        -------
        Dataset
            `hdd`, `cdd` and `cat` in degree days, by `measure`, `draw`, `season` and `station`. The "physical" and
            "pricing" measures share their random numbers.
        """
        draws = priced_draws(self, values)
        if seasons is None:
            seasons = self.seasons if len(draws) == 1 else self._seasons_per_draw
        risk_price = self.risk_price if risk_price is None else risk_price
        seasons = self._checked_seasons(seasons, risk_price, len(draws))
        digest = hashlib.sha256(b"".join(value.tobytes() for draw in draws for value in draw.values())).digest()
        key = (digest, seasons, risk_price, seed)
        indices = self._simulations.get(key)
        if indices is None:
            indices = simulate_draws(self, draws, seasons, risk_price, seed)
            for oldest in list(self._simulations)[: 1 - _SIMULATIONS_KEPT]:
                self._simulations.pop(oldest, None)
            self._simulations[key] = indices
        return indices.copy()

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        losses = self.losses(self.simulate(values).sel(measure="physical"))[None]
        yield None, SimulatedYears(losses.sum(axis=-1))
        for column in np.flatnonzero(self.exposures):
            yield self.stations[column], SimulatedYears(losses[..., column])

    def forecast_book(self, values: Values, liability: Mapping[str, float]) -> AnnualLoss:
        raise InputError("A weather book is in money already. Put each station's amount in exposure, not in liability.")

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        # The forecast is made as long before its season as next season's is.
        lead = min(self.next_season[0] - self.dates[-1], 365 * DAY)
        known = self.dates <= self._seasons[year][0] - lead
        earlier = replace(
            self, temperature=self.temperature[known], dates=self.dates[known], evidence={}, next_year=year
        )
        losses = earlier.losses(self.past_indices().sel(year=year))
        observed: dict[str | None, Array] = {name: losses[[column]] for column, name in enumerate(self.stations)}
        return earlier, observed | {None: losses.sum(keepdims=True)}


def _chosen_rows(rows: pd.DataFrame, stations: Sequence[str] | None, period: Sequence[int] | None) -> pd.DataFrame:
    """The rows of the stations and years that are asked for."""
    if stations:
        unknown = set(stations) - set(rows.station)
        if unknown:
            raise InputError(
                f"There is no station {listing(sorted(unknown))}. The file has: {listing(rows.station.unique(), 20)}."
            )
        rows = rows[rows.station.isin(stations)]
    if period:
        years = as_days(rows.time).astype("datetime64[Y]").astype(int) + 1970
        rows = rows[(years >= period[0]) & (years <= period[1])]
        if rows.empty:
            raise InputError(f"No day lies in the period {period}. The file runs from {years.min()} to {years.max()}.")
    return rows
