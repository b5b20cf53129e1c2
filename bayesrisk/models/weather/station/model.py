"""One station's daily temperature: calendar terms, cold spells and ARMA-GARCH weather."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, astuple, field
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, require_choice
from bayesrisk.experience import checks
from bayesrisk.experience.frames import taken_for
from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Values
from bayesrisk.inference.mle.scoring import Optimum, ascend, by_differences, standard_errors
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.model import Model
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.specification import Filled, OptionalNumbers
from bayesrisk.laws.batch import Array, Numbers, default, frozen_class
from bayesrisk.models.weather.station.coordinates import Coordinates
from bayesrisk.models.weather.station.data import bridged, check_record, daily_table, day_labels, row_labels
from bayesrisk.models.weather.station.innovations import PARAMETERS, Innovation, log_density
from bayesrisk.models.weather.station.paths import history
from bayesrisk.models.weather.station.recursion import MEAN_TERMS, Filtered, Recursion, seasonal_scale, weighted_columns
from bayesrisk.models.weather.station.terms import COLD_LEVELS, Axis, TemperatureForm, check_form, in_winter
from bayesrisk.remarks import Remark
from bayesrisk.timeseries import garch

_EDGE = 1e-12


def optional_parameters(innovations: str, upwind: bool) -> tuple[str, ...]:
    """The scalars that one station may have and the next may lack."""
    shape = PARAMETERS[innovations]
    return (*shape, "spillover") if upwind else shape


def daily_step(temperature: Array) -> float:
    """The standard deviation of the change from one day to the next."""
    return float(np.nanstd(np.diff(temperature, axis=0)))


def temperature_priors(temperature: Array) -> dict[str, Prior]:
    """Priors for every possible parameter, scaled by the records' spread and their daily change."""
    spread = float(np.nanstd(temperature))
    step = daily_step(temperature)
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


@frozen_class
class TemperatureModel(Model):
    """Daily mean temperature T at one station.

        T[t] = level + trend years[t] + season(t) + winter(t) + cold(t, T[t-1]) + x[t]
        x[t] = ARMA + spillover upwind[t-1], with residual
        e[t] = volatility exp(volatility_season(t)) sqrt(h[t]) z[t]
        h[t] = 1 - persistence + persistence (reaction h[t-1] z[t-1]^2 + (1 - reaction) h[t-1])

    It adapts the model of Zhu (2015), section 4.4.2.

    Parameters
    ----------
    temperature : array_like
        Each day's mean, in degrees of any scale.
    dates : array_like, optional
        The days, unless `temperature` is a Series indexed by them.
    form : TemperatureForm
        Which terms the model has.
    innovations : str
        The law of z, which has mean 0 and variance 1: "nig", "variance_gamma", "hyperbolic", "student_t" or "normal".
    upwind : array_like, optional
        Each day's anomaly, in degrees, at a station whose weather arrives here the next day.
    longest_gap : int
        Runs of up to this many missing days are bridged and not scored.
    cold_below : pair of float, optional
        The two thresholds of a cold spell, in degrees. By default they are the record's 5% and 1% points.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> from bayesrisk import load_dataset
    >>> days = load_dataset("simulated_temperatures").query("station == 'coast_north'")
    >>> twin = TemperatureModel(days.temperature, days.date, innovations="normal").mle()
    >>> round(twin["level"])
    8
    """

    temperature: Numbers
    dates: Filled = default(None)
    _: KW_ONLY
    form: TemperatureForm = field(default_factory=TemperatureForm)
    innovations: str = "nig"
    upwind: OptionalNumbers = default(None)
    longest_gap: int = 0
    cold_below: Sequence[float] | Array | None = None

    _usual_columns = ("temperature", "time")
    _other_columns = ("upwind",)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **keys: Any) -> Self:
        terms = taken_for(TemperatureForm, keys)
        return super().from_frame(frame, **{"form": TemperatureForm(**terms), **keys})

    def __post_init__(self) -> None:
        require_choice("innovation law", self.innovations, PARAMETERS)
        check_form(self.form)
        if np.ndim(self.temperature) != 1:
            raise InputError("A TemperatureModel takes one station's temperatures. For several, use WeatherModel.")
        table, dates, _ = daily_table(self.temperature, self.dates, np.full(len(self.temperature), ""))
        check_record(table[:, 0], dates, self.longest_gap, "The record")
        if self.cold_below is not None and (np.shape(self.cold_below) != (2,) or np.isnan(self.cold_below).any()):
            raise InputError(f"cold_below is two temperatures, the milder first; got {self.cold_below!r}.")
        if self.upwind is not None:
            given = np.column_stack([checks.numbers(self.upwind, "The upwind anomaly", len(self.temperature))])
            days = row_labels(self.temperature) if self.dates is None else self.dates
            by_day, _, _ = daily_table(given, days, [""])
            self._set(upwind=np.nan_to_num(by_day[:, 0]))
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

    def _columns_of(self, series: Array) -> dict[str, Array]:
        columns = self.calendar(self.dates)
        if self.form.cold_spells:
            yesterday = np.append(np.inf, series[:-1])
            columns["cold"] = (np.greater.outer(self.cold_thresholds, yesterday) & in_winter(self.dates)).astype(float)
        return columns

    @cached_property
    def _columns(self) -> dict[str, Array]:
        return self._columns_of(self.series)

    @cached_property
    def _yesterday_upwind(self) -> Array:
        return np.append(0.0, np.asarray(self.upwind)[:-1])

    @cached_property
    def _axes(self) -> dict[str, Axis | None]:
        return self.form.labels() | dict.fromkeys(optional_parameters(self.innovations, self.upwind is not None))

    def describe(self) -> str:
        return f"Daily temperature: {self.form.describe()}, {self.innovations} innovations"

    def parameters(self) -> dict[str, Parameter]:
        priors = temperature_priors(self.temperature)
        step = float(np.std(np.diff(self.series)))
        return {
            name: Parameter(
                priors[name],
                shift=float(self.series.mean()) if name == "level" else 0.0,
                scale=step if name in (*MEAN_TERMS, "volatility") else 1.0,
                dims={axis.name: axis.labels} if axis else {},
            )
            for name, axis in self._axes.items()
        }

    def remarks(self) -> Iterator[Remark]:
        missing = int((~self.scored).sum())
        if missing:
            yield Remark("bridged", f"{missing:,} missing days were bridged by straight lines and are not scored.")

    def observed(self) -> dict[str, Array]:
        return {"temperature": self.temperature[self.scored]}

    def observation_labels(self) -> dict[str, dict[str, Array]]:
        return {"temperature": day_labels(self.dates[self.scored])}

    def _check_separable(self) -> None:
        raise InputError("Each day is scored given those before it, so no year can be left out. Use compare.")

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
        variance = garch.garch_variances(residual / scale, recursion.omega, recursion.alpha, recursion.beta, 1.0)
        return Filtered(anomaly, residual, scale, variance)

    def law(self, values: Values) -> Innovation:
        """The law of the innovations z.

        Parameters
        ----------
        values : mapping
            One value of each parameter.

        Returns
        -------
        Innovation
            A law with mean 0 and variance 1.
        """
        return Innovation(self.innovations, *(float(values[name]) for name in PARAMETERS[self.innovations]))

    def uniforms(self, values: Values) -> Array:
        """Each day's probability under the forecast of the day before.

        Parameters
        ----------
        values : mapping
            One value of each parameter.

        Returns
        -------
        ndarray
            A probability for each day, and NaN in a gap.
        """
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
    def _coordinates(self) -> Coordinates:
        return Coordinates(self._declared)

    def _pointwise(self, point: Array) -> Array:
        return self.log_likelihood(self._coordinates.values(point))["temperature"]

    def _first_guess(self) -> Array:
        """Least squares for the calendar, and the first autocorrelation of what is left."""
        design = np.vstack([self._columns[name] for name in ("level", "trend", "season") if name in self._columns]).T
        series = self._declared["level"].standardised(self.series)
        coefficients = np.linalg.lstsq(design, series)[0]
        point = self._coordinates.start()
        point[: len(coefficients)] = coefficients
        if self.form.ar:
            rest = series - design @ coefficients
            point[self._coordinates.places["ar_partial"][0]] = np.arctanh(rest[1:] @ rest[:-1] / (rest @ rest))
        return point

    def optimum(self, near: "tuple[TemperatureModel, Optimum] | None" = None, tolerance: float = 1e-6) -> Optimum:
        """Maximise the likelihood, starting from the maximum of a similar model of this record if there is one."""
        point = self._first_guess()
        if near is not None:
            other, its_optimum = near
            shared = self._axes.keys() & other._axes.keys()
            if (self.form.ar, self.form.ma) != (other.form.ar, other.form.ma):
                shared -= {"ar_partial", "ma_partial"}
            point = self._coordinates.borrowing(point, other._coordinates, its_optimum.point, shared)
        return ascend(by_differences(self._pointwise), point, self._pointwise, tolerance)

    @cached_property
    def _estimate(self) -> Estimate:
        point, log_likelihood, converged = self.optimum()
        if not np.isfinite(log_likelihood):
            raise InputError("The temperatures are impossible under this model. Check them, or use fewer terms.")
        values = self._coordinates.values(point)
        if not converged:
            text = "The search for the temperature model's maximum likelihood did not settle. Use fewer terms."
            return Estimate(values, log_likelihood, len(point), {}, (Remark.warning("irregular_estimate", text),))
        _, scores = by_differences(self._pointwise)(point)
        return Estimate(values, log_likelihood, len(point), standard_errors(scores, point, self._coordinates.values))

    def estimate(self) -> Estimate:
        """Maximum likelihood over the scored days, each of which adds log f(z[t]) - log(the SD of e[t])."""
        return self._estimate

    # The PyMC form.

    def _prepared(self, scored: Array) -> dict[str, Array]:
        temperature = self.temperature.copy()
        level = self._declared["level"]
        temperature[self.scored] = scored
        series = bridged(temperature)
        columns = self._columns_of(series)
        design = np.vstack([columns[name] for name in MEAN_TERMS if name in columns])
        return {"series": level.standardised(series), "design": design, "log_jacobian": -np.log(level.scale)}

    def graph_inputs(self) -> GraphInputs:
        arrays = self._prepared(self.temperature[self.scored]) | {"scored": np.flatnonzero(self.scored)}
        if self.upwind is not None:
            arrays["upwind"] = self._yesterday_upwind / self._declared["level"].scale
        if self.form.variance_harmonics:
            arrays["waves"] = self._columns["volatility_season"]
        key = (astuple(self.form), self.innovations)
        return GraphInputs(arrays, key, target_accept=0.8, adaptation="low_rank", jitter=0.05, start_at_twin=True)

    def graph(self, graph: Graph) -> None:
        from bayesrisk.models.weather.station.graph import daily_log_density

        given = {name: graph.parameter(name) for name in self.all_priors}
        logp = partial(daily_log_density, self.form, self.innovations, given)
        graph.observe("temperature", logp, self._prepared, law="DailyTemperature")

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        upwind = None if self.upwind is None else lambda day, _: self._yesterday_upwind[day]
        series = history([self], [values], rng.random((len(self.dates), 1)), upwind)[:, 0]
        return {"temperature": np.where(self.scored, series, np.nan), "cold_below": tuple(self.cold_thresholds)}

    def replicate(self, values: Values, rng: np.random.Generator) -> Mapping[str, Array]:
        return {"temperature": self.simulate_history(values, rng)["temperature"][self.scored]}
