"""Daily paths of several stations at once, under the physical measure or a conditional Esscher transform."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayesrisk.copulas import Copula
from bayesrisk.errors import InputError
from bayesrisk.inference.contract import Values
from bayesrisk.laws.batch import Array
from bayesrisk.models.weather.station.innovations import Innovation
from bayesrisk.models.weather.station.recursion import MEAN_TERMS, Filtered, Recursion, seasonal_scale, weighted_columns
from bayesrisk.models.weather.station.terms import TemperatureForm, in_winter
from bayesrisk.timeseries.garch import GarchState

# From a day's number and the temperatures of the day before, to that day's anomaly upwind of each station.
type Upwind = Callable[[int, Array], Array]

_POINTS = 2048
_DRAWN_AT_ONCE = 4000  # days times paths; with fewer, the interpreter takes half of the time
_RAREST = 1e-10
_TILT_STEP = 0.02
_LARGEST_TILT = 8.0  # standard deviations a day; only normal innovations would allow more


class Station(Protocol):
    """What a path needs of a `TemperatureModel`."""

    @property
    def form(self) -> TemperatureForm: ...
    @property
    def dates(self) -> Array: ...
    @property
    def series(self) -> Array: ...
    @property
    def cold_thresholds(self) -> Array: ...
    def calendar(self, dates: Array) -> dict[str, Array]: ...
    def filtered(self, values: Values) -> Filtered: ...
    def law(self, values: Values) -> Innovation: ...


class _Start(NamedTuple):
    """The day before a walk. ARMA runs on residuals in degrees, and GARCH on those over the season's volatility."""

    arma: GarchState
    garch: GarchState
    temperature: Array


def _end_of_records(stations: Sequence[Station], values: Sequence[Values], lags: int) -> _Start:
    filtered = np.array([station.filtered(given) for station, given in zip(stations, values, strict=True)])
    anomaly, residual, scale, variance = np.swapaxes(filtered[:, :, None, -lags:], 0, 1)
    return _Start(
        arma=GarchState.after(anomaly, residual, variance, lags),
        garch=GarchState.after(anomaly, residual / scale, variance, 1),
        temperature=np.array([[station.series[-1]] for station in stations]),
    )


def _at_rest(stations: int, lags: int) -> _Start:
    """No anomaly, the variance at its mean, and no cold spell."""
    zeros = np.zeros((stations, 1, lags))
    ones = np.ones(zeros.shape)
    return _Start(
        arma=GarchState.after(zeros, zeros, ones, lags),
        garch=GarchState.after(zeros, ones, ones, 1),
        temperature=np.full((stations, 1), np.inf),
    )


class Walk:
    """Stations stepping through `dates`. Arrays are (station, path); one set of parameters for each station.

    With `onward` the walk continues the records, so `dates` must start the day after they end.
    """

    def __init__(
        self,
        stations: Sequence[Station],
        values: Sequence[Values],
        dates: Array,
        onward: bool,
        upwind: Upwind | None,
    ) -> None:
        form = stations[0].form
        columns = stations[0].calendar(dates)
        self.mean = np.transpose([weighted_columns(given, columns, MEAN_TERMS) for given in values])[..., None]
        self.scale = np.transpose([seasonal_scale(given, columns) for given in values])[..., None]
        recursions = [Recursion.of(given) for given in values]
        self.recursion = Recursion(*(np.array(by_station)[:, None] for by_station in zip(*recursions, strict=True)))
        self.spells = in_winter(dates) & form.cold_spells
        self.thresholds = np.transpose([station.cold_thresholds for station in stations])[..., None]
        self.cold = np.transpose([given.get("cold", (0, 0)) for given in values])[..., None]
        self.spillover = np.array([[given.get("spillover", 0.0)] for given in values])
        self.upwind = upwind
        self.onward = onward
        lags = max(form.ar, form.ma, 1)
        self._start = _end_of_records(stations, values, lags) if onward else _at_rest(len(stations), lags)
        self.restart()

    def restart(self) -> None:
        """Go back to the first day."""
        self.arma, self.garch, self.temperature = self._start
        self.day = 0
        self._look_ahead()

    def _look_ahead(self) -> None:
        recursion = self.recursion
        self.variance = self.garch.next_variance(recursion.omega[..., 0], recursion.alpha, recursion.beta)
        self._root = np.sqrt(self.variance)

    @property
    def spread(self) -> Array:
        """The next day's conditional standard deviation, in degrees."""
        return self.scale[self.day] * self._root

    def step(self, innovation: Array) -> Array:
        """The next day's temperatures, given its standardised innovations."""
        shock = self._root * innovation
        mean = self.mean[self.day]
        if self.spells[self.day]:
            mean = mean + (self.cold * (self.temperature < self.thresholds)).sum(axis=0)
        foreseen = self.arma.next_mean(self.recursion.ar, self.recursion.ma)
        if self.upwind and (self.day or self.onward):
            foreseen = foreseen + self.spillover * self.upwind(self.day, self.temperature)
        self.arma = self.arma.advanced(foreseen, self.scale[self.day] * shock, self.variance)
        self.garch = GarchState((), (shock,), (self.variance,))
        self.temperature = mean + self.arma.deviations[0]
        self.day += 1
        self._look_ahead()
        return self.temperature


def history(stations: Sequence[Station], values: Sequence[Values], uniforms: Array, upwind: Upwind | None) -> Array:
    """Temperatures by day and station over the records' own dates, driven by uniforms of the same shape."""
    walk = Walk(stations, values, stations[0].dates, onward=False, upwind=upwind)
    laws = (station.law(given) for station, given in zip(stations, values, strict=True))
    innovations = np.transpose([law.quantile(levels) for law, levels in zip(laws, uniforms.T, strict=True)])
    return np.array([walk.step(day[:, None])[:, 0] for day in innovations])


class Shocks:
    """Joint innovations: a copula's latent draws, looked up in each station's table of quantiles.

    A day's Esscher transform by theta tilts the innovation by theta sqrt(h), which differs from path to path.
    So the tables have a row for each tilt, and grow as larger tilts are met.
    """

    def __init__(self, copula: Copula, laws: Mapping[str, Innovation], risk_price: float) -> None:
        self.copula = copula
        self.laws = laws
        self.risk_price = risk_price
        self._low, high = copula.from_uniform(np.array([_RAREST, 1 - _RAREST]))
        self._width = (high - self._low) / (_POINTS - 1)
        self._levels = copula.to_uniform(np.linspace(self._low, high, _POINTS))
        lowest, highest = np.transpose([law.tilt_range for law in laws.values()])
        self._limits = np.minimum(np.abs(highest if risk_price > 0 else lowest), _LARGEST_TILT)
        self._steps = np.minimum(self._limits / 100, _TILT_STEP)
        self._table = np.array([[law.quantile(self._levels) for law in laws.values()]])  # tilt, station, point
        self._offsets = _POINTS * np.arange(len(laws))[:, None]

    def days(self, rng: np.random.Generator, paths: int) -> Iterator[tuple[Array, Array]]:
        """Each day's places in the table, without end: whole positions, and the fractions beyond them."""
        while True:
            latent = self.copula.latent(rng, paths * max(_DRAWN_AT_ONCE // paths, 1))
            position = np.clip((latent - self._low) / self._width, 0, _POINTS - 1.000001)
            whole = position.astype(np.intp)
            by_day = (
                part.reshape(len(part), -1, paths).swapaxes(0, 1) for part in (whole + self._offsets, position - whole)
            )
            yield from zip(*by_day, strict=True)

    def physical(self, whole: Array, fraction: Array) -> Array:
        """The innovations at those places."""
        below = self._table.take(whole)
        return below + fraction * (self._table.take(whole + 1) - below)

    def tilted(self, whole: Array, fraction: Array, spread: Array) -> Array:
        """The innovations at those places under the Esscher transform, given each path's standard deviation."""
        self._reach(spread.max(axis=1))
        position = spread * (abs(self.risk_price) / self._steps[:, None])
        row = position.astype(np.intp)
        stride = self._table[0].size
        whole = whole + stride * row
        below = self.physical(whole, fraction)
        return below + (position - row) * (self.physical(whole + stride, fraction) - below)

    def _reach(self, largest: Array) -> None:
        """Check that the transform exists on every path, and extend the tables to cover it."""
        tilts = abs(self.risk_price) * largest
        # Closer to the limit, the tilted law's tail would run off the grid on which it is integrated.
        beyond = ~(tilts < 0.98 * self._limits)
        if beyond.any():
            station = int(np.argmax(beyond))
            name, law = list(self.laws.items())[station]
            if law.family == "student_t":
                raise InputError(
                    f"{name} has Student t innovations, which have no Esscher transform. Choose another law, such "
                    'as "nig", or a market price of risk of 0.'
                )
            raise InputError(
                f"The Esscher transform needs |beta + theta sqrt(h)| < alpha. At {name} a simulated day has "
                f"sqrt(h) = {largest[station]:.3g}, which allows |theta| up to "
                f"{0.98 * self._limits[station] / largest[station]:.3g} a degree; the market price of risk is "
                f"{self.risk_price:g}. Use a smaller one."
            )
        rows: list[Any] = []
        for row in range(len(self._table), int((tilts / self._steps).max()) + 2):
            sizes = np.copysign(np.minimum(row * self._steps, 0.99 * self._limits), self.risk_price)
            rows.append([law.quantile(self._levels, size) for law, size in zip(self.laws.values(), sizes, strict=True)])
        if rows:
            self._table = np.concatenate([self._table, rows])
