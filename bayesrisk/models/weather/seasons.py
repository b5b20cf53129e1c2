"""From joint daily paths to next season's indices."""

from collections.abc import Mapping, Sequence
from math import ceil

import numpy as np
import xarray as xr

from bayesrisk.errors import listing
from bayesrisk.inference.contract import Values
from bayesrisk.laws.batch import Array
from bayesrisk.models.weather.contracts import INDICES
from bayesrisk.models.weather.network import StationNetwork, daily_indices
from bayesrisk.models.weather.season_effects import drawn_effects, forecast_weights
from bayesrisk.models.weather.station.data import season_days
from bayesrisk.models.weather.station.paths import Shocks, Walk
from bayesrisk.models.weather.station.recursion import MEAN_TERMS, weighted_columns
from bayesrisk.models.weather.station.terms import DAY
from bayesrisk.remarks import Remark

PRICED_DRAWS = 100
_RUN_IN = 90 * DAY  # before a season that is simulated alone
_BIAS_NOTICED = 0.3  # standard deviations of a season; it moves an at-the-money price by about a third
_BLOCK_VALUES = 16_000  # paths times stations: small enough for the processor's cache


def priced_draws(model: StationNetwork, values: Values) -> list[dict[str, Array]]:
    """At most `PRICED_DRAWS` parameter sets that stand for a fit's draws.

    Each station contributes draws at evenly spaced quantiles of its mean temperature next season. The stations
    were sampled apart, but the weather that misleads one misleads its neighbours, so their ranks are paired by
    a sample from the copula. Each station keeps its own posterior.
    """
    flat = {name: np.reshape(values[name], (-1, *np.shape(values[name])[2:])) for name in model.all_priors}
    total = len(flat["level"])
    count = min(total, PRICED_DRAWS)
    spaced = ((np.arange(count) + 0.5) * total / count).astype(int)
    chosen = {name: draws[spaced] for name, draws in flat.items()}
    copula = model.copula_form.at({name: draws[0] for name, draws in chosen.items()})
    ranks = copula.sample(np.random.default_rng(0), count).argsort(axis=0).argsort(axis=0)
    for column, station in enumerate(model.station_models):
        columns = station.calendar(model.next_season)
        typical = {name: rows.mean(axis=-1, keepdims=True) for name, rows in columns.items()}
        warmth = weighted_columns(model.station_values(flat, column), typical, MEAN_TERMS)[:, 0]
        picks = np.argsort(warmth, kind="stable")[spaced[ranks[:, column]]]
        for name in station.all_priors:
            place = model.stations_with(name).index(column)
            chosen[name][:, place] = flat[name][picks, place]
    drawn = [{name: draws[draw] for name, draws in chosen.items()} for draw in range(count)]
    return _with_normal_errors(model, drawn) if count > 1 and "season_sd" in chosen else drawn


def _with_normal_errors(model: StationNetwork, draws: list[dict[str, Array]]) -> list[dict[str, Array]]:
    """Give each draw an error in the season's normal temperature, which the stations' own posteriors leave out.

    Their levels and trends took in the past seasons' effects, as a least-squares line would.
    """
    years = model.years()
    weights = forecast_weights(len(years), model.form.trend, model.priced_year - years[-1])
    rng = np.random.default_rng(1)
    errors = np.linalg.norm(weights) * np.array([drawn_effects(draw, 1, rng) for draw in draws])
    return [draw | {"normal_error": error} for draw, error in zip(draws, errors - errors.mean(axis=0), strict=True)]


def _walks(
    model: StationNetwork, values: Values, dates: Array, onward: bool, risk_price: float
) -> tuple[list[Walk], Shocks]:
    """A walk for each measure, and the innovations that drive them."""
    stations = model.station_models
    by_station = [model.station_values(values, column) for column in range(len(stations))]
    laws = {name: stations[column].law(by_station[column]) for column, name in enumerate(model.stations)}
    measures = 2 if risk_price else 1
    walks = [Walk(stations, by_station, dates, onward, model.winds.on(dates)) for _ in range(measures)]
    return walks, Shocks(model.copula_form.at(values), laws, risk_price)


def simulate_seasons(
    model: StationNetwork, values: Mapping[str, Array], seasons: int, risk_price: float, rng: np.random.Generator
) -> Array:
    """Indices of shape (measure, index, season, station) under one set of parameters.

    The first measure is the physical one. Unless `risk_price` is 0 the Esscher measure follows, on the same
    random numbers. Paths start where the record ends, and memory does not grow with the number of days.
    """
    dates = np.arange(model.dates[-1], model.next_season[-1]) + DAY
    walks, shocks = _walks(model, values, dates, onward=True, risk_price=risk_price)
    totals = np.zeros((len(walks), len(INDICES), len(model.stations), seasons))
    blocks = ceil(seasons * len(model.stations) / _BLOCK_VALUES)
    for block in np.array_split(totals, blocks, axis=-1):
        for walk in walks:
            walk.restart()
        effects = drawn_effects(values, block.shape[-1], rng) + values.get("normal_error", 0.0)
        for counted, places in zip(dates >= model.next_season[0], shocks.days(rng, block.shape[-1]), strict=False):
            for measure, walk in enumerate(walks):
                temperature = walk.step(shocks.tilted(*places, walk.spread) if measure else shocks.physical(*places))
                if counted:
                    indices = daily_indices(temperature + effects, model.book.base)
                    for total, terms in zip(block[measure], indices, strict=True):
                        total += terms
    return np.swapaxes(totals, -1, -2)


def simulate_draws(
    model: StationNetwork, draws: Sequence[Mapping[str, Array]], seasons: int, risk_price: float, seed: int
) -> xr.Dataset:
    """Each index by measure, draw, season and station. Every draw has a random stream of its own."""
    streams = np.random.default_rng(seed).spawn(len(draws))
    by_draw = [
        simulate_seasons(model, draw, seasons, risk_price, rng) for draw, rng in zip(draws, streams, strict=True)
    ]
    totals = np.stack(by_draw, axis=2)
    totals = np.broadcast_to(totals, (2, *totals.shape[1:]))  # read-only, and one copy if the measures agree
    return xr.Dataset(
        {name: (("measure", "draw", "season", "station"), totals[:, i]) for i, name in enumerate(INDICES)},
        {"measure": ["physical", "pricing"], "station": list(model.stations)},
    )


def season_of_day(model: StationNetwork, dates: Array) -> Array:
    """For each date, its season's place among the record's whole seasons, or -1."""
    which = np.full(len(dates), -1)
    for position, year in enumerate(model.years()):
        which[np.isin(dates, season_days(model.book.season, year))] = position
    return which


def _replicated(model: StationNetwork, values: Values, dates: Array, which: Array, records: int, seed: int) -> Array:
    """The indices of the seasons that `which` numbers from 0, of shape (index, record, season, station)."""
    rng = np.random.default_rng(seed)
    (walk,), shocks = _walks(model, values, dates, onward=False, risk_price=0.0)
    effects = [drawn_effects(values, records, rng) for _ in range(which.max() + 1)]
    totals = np.zeros((len(effects), len(INDICES), len(model.stations), records))
    for position, places in zip(which, shocks.days(rng, records), strict=False):
        temperature = walk.step(shocks.physical(*places))
        if position >= 0:
            totals[position] += daily_indices(temperature + effects[position], model.book.base)
    return totals.transpose(1, 3, 0, 2)


def replicate_seasons(model: StationNetwork, values: Values, records: int, seed: int) -> Array:
    """The indices of records simulated over the real one's dates, of shape (index, record, year, station)."""
    return _replicated(model, values, model.dates, season_of_day(model, model.dates), records, seed)


def typical_seasons(model: StationNetwork, values: Values, index: str, count: int) -> Array:
    """An index by (simulation, station) in the record's middle season, with nothing known of the weather before it."""
    days = season_days(model.book.season, model.years()[len(model.years()) // 2])
    dates = np.arange(days[0] - _RUN_IN, days[-1] + DAY)
    return _replicated(model, values, dates, np.where(dates < days[0], -1, 0), count, 0)[INDICES.index(index), :, 0]


def season_warnings(model: StationNetwork) -> tuple[Remark, ...]:
    """A warning if a twin's mean for the book's season is far from the least-squares one.

    GARCH gives volatile days less weight. Where those are the cold ones, it fits too mild a winter.
    """
    if len(model.years()) < 3:
        return ()
    counted = season_of_day(model, model.dates) >= 0
    spreads = model.past_indices()["cat"].values.std(axis=0, ddof=1)
    biased = []
    for name, station, spread in zip(model.stations, model.station_models, spreads, strict=True):
        design = np.vstack([rows for term, rows in station.calendar(model.dates).items() if term in MEAN_TERMS]).T
        anomaly = station.filtered(station.estimate().values).anomaly
        missed = design[counted] @ np.linalg.lstsq(design, anomaly)[0]
        if abs(missed.sum()) / len(model.years()) > _BIAS_NOTICED * spread:
            biased.append(f"{name} ({-missed.mean():+.2f})")
    if not biased:
        return ()
    warning = Remark.warning(
        "season_bias",
        f"The fitted mean of the book's season differs from the record's, in degrees, at {listing(biased)}. "
        "That shifts the prices. Compare with garch = false, which weights all days alike.",
    )
    return (warning,)
