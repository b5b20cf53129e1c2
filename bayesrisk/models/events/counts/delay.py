"""The delay from a loss to its report, estimated from the claims that have been reported so far."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.experience import calendar, checks
from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Part, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark

_NAMES = ("delay_shape", "delay_scale")
_NODES = {"D": 1, "M": 4, "Y": 8}  # the points within a day, a month or a year at which a loss is supposed to fall
_YEAR_NODES = 24
_FEWEST = 5


def _midpoints(count: int) -> Array:
    return (np.arange(count) + 0.5) / count


def _log(years: Array) -> Array:
    return np.log(np.maximum(years, 1e-30))


def _hazard(log_years: Any, shape: Any, scale: Any) -> Any:
    """The Weibull's cumulative hazard, of arrays or of tensors."""
    return np.exp((shape * (log_years - np.log(scale))).clip(-200, 6))


def _reported_by(log_years: Any, shape: Any, scale: Any) -> Any:
    return -np.expm1(-_hazard(log_years, shape, scale)).mean(axis=-1)


def _log_likelihood(times: Any, shape: Any, scale: Any) -> Any:
    earliest, latest = (_hazard(times[name], shape, scale) for name in ("earliest", "latest"))
    between = -(np.exp(-earliest) * np.expm1(earliest - latest)).mean(axis=-1)
    return np.log(between + 1e-300) - np.log(_reported_by(times["allowed"], shape, scale))


@dataclass(frozen=True, eq=False)
class ReportDelay(Part):
    """P(delay > t) = exp(-(t / delay_scale)^delay_shape), with t in years.

    Each claim is scored given that it was reported by the last day observed. Dates that are known only to the month
    or the year count as such: `delays` and `room`, the time from a loss's period to that day, are in those periods.
    """

    delays: Array
    room: Array
    period: str
    ages: Array  # a row for each year: the years from points across its observed part to the last day
    order: Array  # of the claims, among those given

    @classmethod
    def of(cls, losses: Array, reports: Array, years: Array, as_of: str, year_start: int) -> Self:
        """From the dates or years of the claims modelled."""
        if len(losses) < _FEWEST:
            raise InputError(
                f"A reporting delay needs at least {_FEWEST} modelled claims; got {len(losses)}. Lower the threshold, "
                "or give the shares with reported."
            )
        end = np.datetime64(as_of) + calendar.DAY
        if losses.dtype.kind != "M" or reports.dtype.kind != "M":
            first, last = (
                checks.years_of(times, year_start if times.dtype.kind == "M" else 1) for times in (losses, reports)
            )
            year = calendar.year_of(as_of, year_start)
            period = "Y"
            delays = last - first
            room = year - first + calendar.share_seen(np.array([year]), as_of, year_start)
        else:
            monthly = any((days == days.astype("datetime64[M]")).all() for days in (losses, reports))
            period = "M" if monthly else "D"
            first, last, now = (np.asarray(days).astype(f"datetime64[{period}]") for days in (losses, reports, end))
            delays = (last - first).astype(np.int64)
            room = (now - first).astype(float) + (end - now) / np.timedelta64(31, "D")
        since = (end - calendar.first_day(years, year_start)) / calendar.DAY / calendar.DAYS
        order = np.lexsort((room, delays))
        ages = since[:, None] - np.minimum(since, 1)[:, None] * _midpoints(_YEAR_NODES)
        return cls(delays[order], room[order], period, ages, order)

    @property
    def _length(self) -> float:
        """Of a period, in years."""
        return {"D": 1 / calendar.DAYS, "M": 1 / 12, "Y": 1.0}[self.period]

    def _prepared(self, delays: Array) -> dict[str, Array]:
        room, delays = self.room[:, None], delays[:, None]
        start = np.minimum(room, 1) * _midpoints(_NODES[self.period])
        ends = {"earliest": delays, "latest": np.minimum(delays + 1, room), "allowed": room}
        return {name: _log((end - start) * self._length) for name, end in ends.items()}

    @cached_property
    def _times(self) -> dict[str, Array]:
        return self._prepared(self.delays)

    def describe(self) -> str:
        return "a Weibull reporting delay"

    def parameters(self) -> dict[str, Parameter]:
        return {
            "delay_shape": Parameter(Prior("LogNormal", mu=0, sigma=0.6)),
            "delay_scale": Parameter(
                Prior("LogNormal", mu=-0.5, sigma=1.5), start=float(self.delays.mean() + 0.5) * self._length
            ),
        }

    def observed(self) -> Mapping[str, Array]:
        return {"delays": self.delays}

    def _each(self, values: Values) -> Iterator[Array]:
        return (np.asarray(values[name])[..., None, None] for name in _NAMES)

    @ignore_float_errors
    def log_likelihood(self, values: Values) -> dict[str, Array]:
        return {"delays": _log_likelihood(self._times, *self._each(values))}

    def twin_values(self) -> Values:
        """The twin takes the delay from the claims' dates alone."""
        return self.estimate().values

    def arrays(self) -> dict[str, Any]:
        """`tensor_shares` reads only the part's own inputs."""
        return {}

    def shares(self, values: Values) -> Array:
        """The share of each year's claims that has been reported, along a last axis."""
        return _reported_by(_log(self.ages), *self._each(values))

    def tensor_shares(self, graph: Graph) -> Tensor:
        """`shares` in PyMC."""
        return _reported_by(graph["ages"], *map(graph.parameter, _NAMES))

    def drawn(self, allowed: Array, values: Values, rng: np.random.Generator) -> Array:
        """A delay in years for each claim that was reported within the years `allowed`."""
        shape, scale = (values[name] for name in _NAMES)
        chance = _reported_by(_log(allowed)[:, None], shape, scale) * rng.random(len(allowed))
        return np.minimum(scale * (-np.log1p(-chance)) ** (1 / shape), allowed)

    def replicate(self, values: Values, rng: np.random.Generator) -> Mapping[str, Array]:
        start = np.minimum(self.room, 1) * rng.random(len(self.room))
        delays = start + self.drawn((self.room - start) * self._length, values, rng) / self._length
        return {"delays": np.minimum(delays, np.ceil(self.room) - 1).astype(np.int64)}

    @cached_property
    def _twin(self) -> Estimate:
        """Maximum likelihood under right truncation: each claim adds log P(its delay) - log P(a report in time)."""
        objective = self.objective()
        longest = 2 * float(self.ages.max())

        def bounded(values: Values) -> float:
            """Reports that have not yet begun to tail off would send the scale, and so the rate, to infinity."""
            return float(objective.log_likelihood(dict(values))) if values["delay_scale"] < longest else -np.inf

        best = replace(objective, log_likelihood=bounded).maximise()
        oldest = float(self.shares(best.values)[0])
        if oldest > 0.8:
            return best
        warning = Remark.warning(
            "long_delay",
            f"On the fitted delay, even the oldest year is only {oldest:.0%} reported, so the rate rests on "
            "extrapolation. Give older years, a prior for delay_scale, or the shares themselves with reported.",
        )
        return replace(best, warnings=(*best.warnings, warning))

    def estimate(self) -> Estimate:
        return self._twin

    def graph_inputs(self) -> GraphInputs:
        return GraphInputs(self._times | {"ages": _log(self.ages)}, key=(), start_at_twin=True)

    def graph(self, graph: Graph) -> None:
        shape, scale = map(graph.parameter, _NAMES)
        graph.observe("delays", lambda graph: _log_likelihood(graph, shape, scale), self._prepared, law="Weibull")
