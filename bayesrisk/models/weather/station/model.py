"""One station's daily temperature: calendar terms, cold spells and ARMA-GARCH weather."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from bayesrisk.errors import InputError, require_choice
from bayesrisk.experience import checks
from bayesrisk.inference.mle.scoring import Optimum, ascend, by_differences, standard_errors, starting_point
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.model import Model, Values
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array
from bayesrisk.models.weather.station.data import bridged, check_record, daily_table
from bayesrisk.models.weather.station.innovations import PARAMETERS, Innovation, log_density
from bayesrisk.models.weather.station.terms import COLD_LEVELS, TemperatureForm, in_winter
from bayesrisk.timeseries import garch

if TYPE_CHECKING:
    from bayesrisk.inference.mcmc.graph import Graph

MEAN_TERMS = ("level", "trend", "season", "winter", "cold")
_STEEPEST = 200.0  # the twin's limit, where every family is all but normal
_EDGE = 1e-12
# Each parameter's map from the real line, on the standardised scale, and where its search starts.
_DOMAINS: dict[str, tuple[Any, float]] = {
    "ar_partial": (np.tanh, 0.0),
    "ma_partial": (np.tanh, 0.0),
    "volatility": (np.exp, 0.0),
    "persistence": (special.expit, 1.0),
    "reaction": (special.expit, -2.0),
    "steepness": (lambda x: _STEEPEST * special.expit(x), -3.7),
    "skew": (np.tanh, 0.0),
}


class Recursion(NamedTuple):
    """The ARMA and GARCH coefficients, each with a last axis of lags. The GARCH variance has mean 1."""

    ar: Array
    ma: Array
    omega: Array
    alpha: Array
    beta: Array

    @classmethod
    def of(cls, values: Values) -> "Recursion":
        """The coefficients of parameters with any leading axes."""
        shape = np.shape(values["level"])
        ar, ma = (
            garch.stationary_coefficients(values.get(name, np.zeros((*shape, 0))))
            for name in ("ar_partial", "ma_partial")
        )
        persistence, reaction = (
            np.asarray(values.get(name, np.zeros(shape)))[..., None] for name in ("persistence", "reaction")
        )
        return cls(ar, -ma, 1 - persistence, persistence * reaction, persistence * (1 - reaction))


class Filtered(NamedTuple):
    """A record taken apart, with days along the last axis."""

    anomaly: Array  # the temperature less its calendar terms and cold spells
    residual: Array  # what ARMA did not foresee
    scale: Array  # the season's volatility
    variance: Array  # GARCH's multiple of its square

    @property
    def innovation(self) -> Array:
        """The residual over its conditional standard deviation."""
        return self.residual / (self.scale * np.sqrt(self.variance))


def weighted_columns(values: Values, columns: Mapping[str, Array], names: Sequence[str]) -> Any:
    """The sum of the named parameters times their columns, of shape (draws..., day)."""
    return sum(
        np.multiply.outer(values[name], columns[name]) if columns[name].ndim == 1 else values[name] @ columns[name]
        for name in names
        if name in columns
    )


def seasonal_scale(values: Values, columns: Mapping[str, Array]) -> Array:
    """The volatility of each day of the calendar, of shape (draws..., day)."""
    logs = weighted_columns(values, columns, ["volatility_season"]) + np.zeros(len(columns["level"]))
    return np.asarray(values["volatility"])[..., None] * np.exp(logs)


def optional_parameters(innovations: str, upwind: bool) -> tuple[str, ...]:
    """The scalars that one station may have and the next may lack."""
    return PARAMETERS[innovations] + ("spillover",) * upwind


def temperature_priors(temperature: Array) -> dict[str, Prior]:
    """Priors for every possible parameter, scaled by the records' spread and their daily change."""
    spread, step = float(np.nanstd(temperature)), float(np.nanstd(np.diff(temperature, axis=0)))
    flat = Prior("Uniform", lower=-1, upper=1)
    return {
        "level": Prior("Normal", mu=float(np.nanmean(temperature)), sigma=spread),
        "trend": Prior("Normal", mu=0, sigma=0.02 * step),
        "season": Prior("Normal", mu=0, sigma=spread),
        "winter": Prior("Normal", mu=0, sigma=step),
        "cold": Prior("Normal", mu=0, sigma=step / 2),
        "spillover": Prior("Normal", mu=0, sigma=0.4),
        "ar_partial": flat,
        "ma_partial": flat,
        "volatility": Prior("LogNormal", mu=float(np.log(step)), sigma=0.7),
        "volatility_season": Prior("Normal", mu=0, sigma=0.3),
        "persistence": Prior("Beta", alpha=3, beta=2),
        "reaction": Prior("Beta", alpha=2, beta=8),
        "steepness": Prior("LogNormal", mu=1.5, sigma=0.8),
        "skew": flat,
    }


@dataclass(frozen=True, eq=False, repr=False)
class TemperatureModel(Model):
    """Daily mean temperature T at one station, in degrees of any scale.

        T[t] = level + trend years[t] + season(t) + winter(t) + cold(t, T[t-1]) + x[t]
        x[t] = ARMA + spillover upwind[t-1], with residual
        e[t] = volatility exp(volatility_season(t)) sqrt(h[t]) z[t]
        h[t] = 1 - persistence + persistence (reaction h[t-1] z[t-1]^2 + (1 - reaction) h[t-1])

    `form` chooses the terms. z has mean 0, variance 1 and the law `innovations`: "nig", "variance_gamma",
    "hyperbolic", "student_t" or "normal". Runs of up to `longest_gap` missing days are bridged and not scored.
    `cold_below` gives the two thresholds of a cold spell, by default the record's 5% and 1% points. `upwind`
    is optional: each day's anomaly at a station whose weather arrives here the next day.

    >>> from bayesrisk import load_dataset
    >>> days = load_dataset("simulated_temperatures").query("station == 'coast_north'")
    >>> twin = TemperatureModel(days.temperature, days.date, innovations="normal").mle()
    >>> round(twin["level"])
    8
    """

    temperature: Any
    dates: Any = None
    form: TemperatureForm = field(default_factory=TemperatureForm, kw_only=True)
    innovations: str = field(default="nig", kw_only=True)
    upwind: Any = field(default=None, kw_only=True)
    longest_gap: int = field(default=0, kw_only=True)
    cold_below: Sequence[float] | None = field(default=None, kw_only=True)

    target_accept = 0.8
    adaptation = retry_adaptation = "low_rank"
    jitter = 0.05

    def __post_init__(self) -> None:
        require_choice("innovation law", self.innovations, PARAMETERS)
        if not isinstance(self.form, TemperatureForm):
            raise InputError(f"form is a TemperatureForm, such as TemperatureForm(ar=1, ma=1); got {self.form!r}.")
        if np.ndim(self.temperature) != 1:
            raise InputError("A TemperatureModel takes one station's temperatures. For several, use WeatherModel.")
        table, dates, _ = daily_table(self.temperature, self.dates, np.full(len(self.temperature), ""))
        check_record(table[:, 0], dates, self.longest_gap, "The record")
        if self.cold_below is not None and (np.shape(self.cold_below) != (2,) or np.isnan(self.cold_below).any()):
            raise InputError(f"cold_below is two temperatures, the milder first; got {self.cold_below!r}.")
        if self.upwind is not None:
            given = np.column_stack([checks.numbers(self.upwind, "The upwind anomaly", len(self.temperature))])
            days = getattr(self.temperature, "index", None) if self.dates is None else self.dates
            self._set(upwind=np.nan_to_num(daily_table(given, days, [""])[0][:, 0]))
        self._set(temperature=table[:, 0], dates=dates)
        super().__post_init__()

    @cached_property
    def cold_thresholds(self) -> Array:
        """A winter day is in a cold spell if the day before was below these."""
        return np.nanquantile(self.temperature, COLD_LEVELS) if self.cold_below is None else np.array(self.cold_below)

    @cached_property
    def series(self) -> Array:
        """The temperatures, with any gaps bridged."""
        return bridged(self.temperature)

    @cached_property
    def scored(self) -> Array:
        """Which days were observed."""
        return ~np.isnan(self.temperature)

    def calendar(self, dates: Array) -> dict[str, Array]:
        """The calendar's columns on any days. The trend is measured from the middle of the record."""
        return self.form.calendar(dates, self.dates[len(self.dates) // 2])

    @cached_property
    def _columns(self) -> dict[str, Array]:
        spells = np.greater.outer(self.cold_thresholds, np.append(np.inf, self.series[:-1])) & in_winter(self.dates)
        return self.calendar(self.dates) | ({"cold": spells.astype(float)} if self.form.cold_spells else {})

    @cached_property
    def _yesterday_upwind(self) -> Array:
        return np.append(0.0, self.upwind[:-1])

    @cached_property
    def _axes(self) -> dict[str, tuple[str, list[Any]] | None]:
        return self.form.labels() | dict.fromkeys(optional_parameters(self.innovations, self.upwind is not None))

    def describe(self) -> str:
        return f"Daily temperature: {self.form.describe()}, {self.innovations} innovations"

    def default_priors(self) -> dict[str, Prior]:
        priors = temperature_priors(self.temperature)
        return {name: priors[name] for name in self._axes}

    def coords(self) -> dict[str, Any]:
        return dict(axis for axis in self._axes.values() if axis)

    def dims(self) -> dict[str, tuple[str, ...]]:
        return {name: (axis[0],) for name, axis in self._axes.items() if axis}

    @cached_property
    def _units(self) -> dict[str, tuple[float, float]]:
        step = float(np.std(np.diff(self.series)))
        units = {name: (0.0, step) for name in (*MEAN_TERMS, "volatility") if name in self._axes}
        return units | {"level": (float(self.series.mean()), step)}

    def units(self) -> dict[str, tuple[float, float]]:
        return self._units

    def notes(self) -> tuple[str, ...]:
        missing = int((~self.scored).sum())
        return (f"{missing:,} missing days were bridged by straight lines and are not scored.",) if missing else ()

    def observed(self) -> dict[str, Array]:
        return {"temperature": self.temperature[self.scored]}

    def filtered(self, values: Values) -> Filtered:
        """Run the recursions over the record, for parameters with any leading axes."""
        recursion = Recursion.of(values)
        anomaly = self.series - weighted_columns(values, self._columns, MEAN_TERMS)
        residual = garch.arma_residuals(anomaly, recursion.ar, recursion.ma)
        if self.upwind is not None:
            inflow = np.multiply.outer(values["spillover"], self._yesterday_upwind)
            residual = residual - garch.lag_filter(inflow, [1.0], -recursion.ma)
        scale = seasonal_scale(values, self._columns)
        if not self.form.garch:
            return Filtered(anomaly, residual, scale, np.ones(residual.shape))
        return Filtered(anomaly, residual, scale, garch.garch_variances(residual / scale, *recursion[2:], 1.0))

    def law(self, values: Values) -> Innovation:
        """The innovations' law under one set of parameters."""
        return Innovation(self.innovations, *(float(values[name]) for name in PARAMETERS[self.innovations]))

    def uniforms(self, values: Values) -> Array:
        """Each day's probability under the forecast of the day before, for one set of parameters; NaN in a gap."""
        levels = np.clip(self.law(values).cdf(self.filtered(values).innovation), _EDGE, 1 - _EDGE)
        return np.where(self.scored, levels, np.nan)

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        parts = self.filtered(values)
        shape: dict[str, Any] = {name: np.asarray(values[name])[..., None] for name in PARAMETERS[self.innovations]}
        spread = parts.scale * np.sqrt(parts.variance)
        logs = log_density(self.innovations, parts.residual / spread, **shape) - np.log(spread)
        return {"temperature": logs[..., self.scored]}

    # The twin.

    @cached_property
    def _slots(self) -> dict[str, Any]:
        """Where each parameter lies in the optimiser's vector."""
        slots, end = {}, 0
        for name, axis in self._axes.items():
            start, end = end, end + (len(axis[1]) if axis else 1)
            slots[name] = np.arange(start, end) if axis else start
        return slots

    def _named(self, point: Array) -> dict[str, Array]:
        values = {
            name: _DOMAINS[name][0](point[at]) if name in _DOMAINS else point[at] for name, at in self._slots.items()
        }
        return values | {name: shift + factor * values[name] for name, (shift, factor) in self._units.items()}

    def _pointwise(self, point: Array) -> Array:
        return self.log_likelihood(self._named(point))["temperature"]

    def _first_guess(self) -> Array:
        """Least squares for the calendar, and the first autocorrelation of what is left."""
        point = np.hstack([np.full(np.shape(at), _DOMAINS.get(name, (0, 0.0))[1]) for name, at in self._slots.items()])
        terms = [name for name in ("level", "trend", "season") if name in self._slots]
        design, (centre, step) = np.vstack([self._columns[name] for name in terms]).T, self._units["level"]
        point[: design.shape[1]] = np.linalg.lstsq(design, (self.series - centre) / step)[0]
        rest = (self.series - centre) / step - design @ point[: design.shape[1]]
        if self.form.ar:
            point[self._slots["ar_partial"][0]] = np.arctanh(rest[1:] @ rest[:-1] / (rest @ rest))
        return point

    def optimum(self, near: "tuple[TemperatureModel, Optimum] | None" = None, tolerance: float = 1e-6) -> Optimum:
        """Maximise the likelihood, starting from the maximum of a similar model of this record if there is one."""
        point = self._first_guess()
        if near is not None:
            other, (found, *_) = near
            same_orders = (self.form.ar, self.form.ma) == (other.form.ar, other.form.ma)
            for name in self._slots.keys() & other._slots.keys():
                if same_orders or not name.endswith("_partial"):
                    for own, theirs in zip(np.ravel(self._slots[name]), np.ravel(other._slots[name]), strict=False):
                        point[own] = np.clip(found[theirs], -4, 4) if name in _DOMAINS else found[theirs]
        return ascend(by_differences(self._pointwise), point, self._pointwise, tolerance)

    @cached_property
    def _estimate(self) -> Estimate:
        point, log_likelihood, converged = self.optimum()
        if not np.isfinite(log_likelihood):
            raise InputError("The temperatures are impossible under this model. Check them, or use fewer terms.")
        errors = standard_errors(by_differences(self._pointwise)(point)[1], point, self._named) if converged else {}
        warning = "The search for the temperature model's maximum likelihood did not settle. Use fewer terms."
        return Estimate(self._named(point), log_likelihood, len(point), errors, () if converged else (warning,))

    def estimate(self) -> Estimate:
        return self._estimate

    # The PyMC form.

    def structure(self) -> Hashable:
        return astuple(self.form), self.innovations, self.upwind is None

    def inputs(self) -> dict[str, Any]:
        centre, step = self._units["level"]
        inputs = {
            "series": (self.series - centre) / step,
            "design": np.vstack([self._columns[name] for name in MEAN_TERMS if name in self._columns]),
            "scored": self.scored.astype(float),
        }
        if self.upwind is not None:
            inputs["upwind"] = self._yesterday_upwind / step
        return inputs | ({"waves": self._columns["volatility_season"]} if self.form.variance_harmonics else {})

    def graph(self, graph: "Graph") -> None:
        from bayesrisk.models.weather.station.graph import declare

        declare(self, graph)

    def start(self) -> dict[str, Array]:
        starts: dict[str, Array] = {}
        priors = self._standard_priors()
        for name, value in self._estimate.values.items():
            shift, factor = self._units.get(name, (0.0, 1.0))
            starts |= starting_point(name + "_standard" * (name in self._units), priors[name], (value - shift) / factor)
        return starts

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        from bayesrisk.models.weather.station.paths import history

        upwind = None if self.upwind is None else lambda day, _: self._yesterday_upwind[day]
        series = history([self], [values], rng.random((len(self.dates), 1)), upwind)[:, 0]
        return {"temperature": np.where(self.scored, series, np.nan), "cold_below": tuple(self.cold_thresholds)}
