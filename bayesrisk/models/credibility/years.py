"""Year effects: a drift and a shock that all groups share, and each region's own."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrisk.inference.contract import Graph, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_decimals
from bayesrisk.inference.time_effects import Waves
from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.latent import Estimated
from bayesrisk.models.credibility.panel import Panel, expanded

MAX_PERIODS = 200
MAX_PARENTS = 500
MAX_CELLS = 1_000_000  # regions times periods
_OWN_WAVES = 8  # of a group's own drift; faster ones cannot be told from its noise
_MANY_GROUPS = 500  # beyond which half as many are kept, to bound the memory
_NEARLY_NONE = 1e-4  # of an SD's scale; below it the sampler would only wander, and lose its digits
_SIZES = {"shock_sd": 0.6, "drift_sd": 0.8, "local_shock_sd": 0.6, "local_drift_sd": 0.25}  # prior means, in widths
# Few periods inform what the groups share, and a short calm history should not rule it out.
_SHAPES = {"shock_sd": 1.0, "drift_sd": 0.6}


def perhaps_none(mean: float, scale: float = 1.0, shape: float = 0.5) -> Parameter:
    """An SD that is often nearly zero and sometimes large, so that its effects count only if the data insist."""
    return Parameter(Prior("Gamma", alpha=shape, beta=shape / mean), scale=scale, floor=_NEARLY_NONE)


def is_within_limits(periods: int, groups: int, parents: int) -> bool:
    """Whether a panel is small enough for year effects."""
    return periods <= MAX_PERIODS and parents <= MAX_PARENTS and periods * (parents or groups) <= MAX_CELLS


class Spreads(NamedTuple):
    """The standard deviations of the year effects, as arrays or tensors. Those that a model lacks are zero."""

    shock_sd: Any = 0.0
    drift_sd: Any = 0.0
    local_shock_sd: Any = 0.0
    local_drift_sd: Any = 0.0

    def common_variances(self, sizes: Any) -> Any:
        """Of the amplitudes that all share, in waves of these sizes."""
        return self.drift_sd**2 * sizes + self.shock_sd**2

    def local_variances(self, sizes: Any) -> Any:
        """Of a region's own."""
        return self.local_drift_sd**2 * sizes + self.local_shock_sd**2


class Ahead(NamedTuple):
    """Next period's year effect of each group: `known` + `common` * Z + `local` * Z(its region)."""

    known: Array
    common: Array
    local: Array  # one column, for all groups


@dataclass(frozen=True, eq=False)
class YearEffects:
    """A region is a parent if groups are nested, and otherwise a group.

    Its year effect is the common shock and drift, plus a drift of its own. If regions are `distinct`, each feels the
    common part in proportion to its `loading`, and a parent has shocks of its own. Without `shock` nothing is shared.
    """

    panel: Panel
    prefix: str
    unit: float
    drift: bool
    shock: bool
    distinct: bool
    width: float = 1.0  # a sizeable shock, in units

    @cached_property
    def waves(self) -> Waves:
        """The basis of the year effects."""
        return Waves.of(self.panel.periods, self.panel.next_time)

    @cached_property
    def names(self) -> dict[str, str]:
        """The parameter of each of the `Spreads` that the model has."""
        has = {
            "shock_sd": self.shock,
            "drift_sd": self.shock and self.drift,
            "local_shock_sd": self.shock and self.distinct and self.panel.n_parents,
            "local_drift_sd": self.drift,
        }
        return {name: self.prefix + name for name in Spreads._fields if has[name]}

    @property
    def n_local(self) -> int:
        """How many of the slowest waves a region has of its own."""
        if "local_shock_sd" in self.names:
            return len(self.waves.sizes)
        most = _OWN_WAVES if self.panel.n_regions <= _MANY_GROUPS else _OWN_WAVES // 2
        return min(most, len(self.panel.periods) - 1) if self.drift else 0

    @property
    def has_loadings(self) -> bool:
        """Whether regions differ in their response to the common part."""
        return self.shock and self.distinct

    @cached_property
    def _cell(self) -> Array:
        """Each row's place in the flattened table of regions by periods."""
        return self.panel.region[self.panel.group] * len(self.panel.periods) + self.panel.period

    def by_cell(self, terms: Array) -> Array:
        """The sums of one term for each row, by (region, period)."""
        return self.panel.tabled(self.panel.region[self.panel.group], self.panel.n_regions, terms)

    def spreads(self, values: Values) -> Spreads:
        """Ready to meet a last axis of waves or groups."""
        return Spreads(**{role: expanded(values[name]) for role, name in self.names.items()})

    def parameters(self) -> dict[str, Parameter]:
        """The named quantities, of which there may be none."""
        unit = self.unit
        region = self.panel.region_dims
        declared = {}
        for role, name in self.names.items():
            size = self.width * _SIZES[role] * unit
            declared[name] = perhaps_none(size, size, _SHAPES.get(role, 0.5))
        if self.has_loadings:
            declared["loading_sd"] = perhaps_none(0.3)
            declared["loading"] = Parameter(dims=region, shown=False)
        if self.shock:
            waves = {"wave": np.arange(len(self.waves.sizes))}
            declared["amplitude"] = Parameter(scale=unit, dims=waves, shown=False)
            declared["step"] = Parameter(shown=False)
        if self.n_local:
            waves = {**region, "local_wave": np.arange(self.n_local)}
            declared["local_amplitude"] = Parameter(scale=unit, dims=waves, shown=False)
            declared["local_step"] = Parameter(dims=region, shown=False)
        return declared

    def inputs(self, twin: Values, rows: Estimated, fitted: Estimated) -> dict[str, Any]:
        """The design, and the evidence on each region's waves, from the twin and its rows' likelihoods."""
        if not self.names:
            return {}
        basis = self.waves.basis
        precision = self.unit**2 / rows.variance
        residuals = (rows.mean - fitted.mean) / self.unit
        information = self.by_cell(precision) @ basis**2
        score = information * self._amplitudes(twin) / self.unit + self.by_cell(precision * residuals) @ basis
        evidence = {"wave_score": round_decimals(score), "wave_information": round_decimals(information)}
        return evidence | {"cell_index": self._cell, "wave_basis": basis, "wave_sizes": self.waves.sizes}

    def declare(self, graph: Graph, evidence_factor: Tensor) -> Tensor:
        """Declare the effects; return each row's."""
        import pymc as pm
        import pytensor.tensor as pt

        from bayesrisk.inference.mcmc.pooling import Evidence, pooled

        if not self.names:
            return 0.0
        spreads = Spreads(
            **{role: self.width * _SIZES[role] * graph.parameter(name) for role, name in self.names.items()}
        )
        slow = self.n_local
        sizes = graph["wave_sizes"]
        local_sd = pt.sqrt(spreads.local_variances(sizes[:slow]))
        regional = Evidence(*(evidence_factor * part for part in Evidence.read(graph, "wave")))
        amplitudes = pt.zeros_like(regional.score)
        if self.shock:
            shared = regional.through(pt.zeros_like(sizes)[:slow].set(local_sd))
            common = pooled(graph, "amplitude", 0.0, pt.sqrt(spreads.common_variances(sizes)), shared.summed(0))
            loading = pt.ones(self.panel.n_regions)
            if self.has_loadings:
                response = Evidence(shared.score @ common, shared.information @ common**2)
                loading = pooled(graph, "loading", 1.0, graph.parameter("loading_sd"), response)
            amplitudes = loading[:, None] * common
            pm.Normal("step")
        if slow:
            slowest = Evidence(regional.score[:, :slow], regional.information[:, :slow])
            local = pooled(graph, "local_amplitude", amplitudes[:, :slow], local_sd, slowest)
            amplitudes = amplitudes[:, :slow].set(local)
            pm.Normal("local_step", dims=tuple(graph.parameters["local_step"].dims))
        return (amplitudes @ graph["wave_basis"].T).ravel()[graph["cell_index"]]

    def draw(self, values: Values, rng: np.random.Generator, size: tuple[int, ...]) -> dict[str, Array]:
        """The effects, from their prior."""
        spreads = self.spreads(values)
        regions = (*size, self.panel.n_regions)
        drawn = dict[str, Array]()
        if self.has_loadings:
            drawn["loading"] = rng.normal(1, expanded(values["loading_sd"]), regions)
        if self.shock:
            drawn["amplitude"] = rng.normal(0, np.sqrt(spreads.common_variances(self.waves.sizes)))
            drawn["step"] = rng.standard_normal(size)
        if self.n_local:
            sd = np.sqrt(spreads.local_variances(self.waves.sizes[: self.n_local]))
            own = sd[..., None, :] * rng.standard_normal((*regions, self.n_local))
            drawn["local_amplitude"] = self.expected(drawn, self.n_local) + own
            drawn["local_step"] = rng.standard_normal(regions)
        return drawn

    def loadings(self, values: Values) -> Array:
        """Each region's response to the common part."""
        return values["loading"] if self.has_loadings else np.ones(self.panel.n_regions)

    def expected(self, values: Values, count: int) -> Array:
        """Each region's part of the slowest common waves, by (region, wave)."""
        if not self.shock:
            return np.zeros((self.panel.n_regions, count))
        return expanded(self.loadings(values)) * values["amplitude"][..., None, :count]

    def _departures(self, values: Values) -> Array:
        """What is each region's own in its slowest waves."""
        local = values["local_amplitude"]
        return local - self.expected(values, local.shape[-1])

    def _amplitudes(self, values: Values) -> Array:
        """Each region's, common part included, by (region, wave)."""
        amplitudes = self.expected(values, len(self.waves.sizes))
        if not self.n_local:
            return amplitudes
        local = values["local_amplitude"]
        faster = amplitudes[..., local.shape[-1] :]
        return np.concatenate([local, np.broadcast_to(faster, local.shape[:-1] + faster.shape[-1:])], axis=-1)

    def past(self, values: Values) -> Array:
        """Each row's year effect."""
        if not self.names:
            return np.zeros(1)
        table = self._amplitudes(values) @ self.waves.basis.T
        return table.reshape(*table.shape[:-2], -1)[..., self._cell]

    def past_common(self, values: Values) -> Array:
        """The part of it that the regions share."""
        if not self.shock:
            return np.zeros(1)
        series = values["amplitude"] @ self.waves.basis.T
        return self.loadings(values)[..., self.panel.region[self.panel.group]] * series[..., self.panel.period]

    def ahead(self, values: Values) -> Ahead:
        """A posterior draws next period's drift, as its steps. The twin has no draws, and leaves it to chance."""
        spreads = self.spreads(values)
        region = self.panel.region
        known = common = local = np.zeros(1)
        if self.shock:
            step = expanded(values["step"]) if "step" in values else None
            effect, sd = self._next(values["amplitude"][..., None, :], spreads.drift_sd, spreads.shock_sd, step)
            loading = self.loadings(values)[..., region]
            known = loading * effect
            common = loading * sd
        if self.n_local:
            step = values.get("local_step")
            effect, local = self._next(self._departures(values), spreads.local_drift_sd, spreads.local_shock_sd, step)
            known = known + effect[..., region]
        return Ahead(known, common, local)

    def _next(self, amplitudes: Array, drift_sd: Array, shock_sd: Array, step: Array | None) -> tuple[Array, Array]:
        """What is known of next period's effect, and the SD of the rest."""
        mean, sd = self.waves.next_effect(amplitudes, drift_sd, shock_sd)
        if step is None:
            return mean, np.hypot(sd, shock_sd)
        return mean + sd * step, shock_sd + np.zeros_like(sd)
