"""Skewed loss costs with exact zeros, year shocks that regions share, and levels that drift."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.inference.contract import Graph, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_decimals
from bayesrisk.inference.time_effects import Waves
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.discrete import SimulatedYears
from bayesrisk.laws.ratios import RootNormal
from bayesrisk.models.credibility.likelihood import Likelihood, in_blocks, is_twin
from bayesrisk.models.credibility.panel import expanded, quotient, totals
from bayesrisk.models.credibility.portfolio import NextYearRoots, simulate_book

MAX_PERIODS = 200
MAX_PARENTS = 500
MAX_CELLS = 1_000_000  # regions times periods
LOCAL_WAVES = 4  # of a group's own drift; faster ones cannot be told from its noise
_UNIT = 0.2  # of the typical cube root
_DRIFT = 0.25  # a sizeable drift in one period, in units


def _noise_allowance(level: Any, noise: Any) -> Any:
    """About how far noise raises the cube root of the mean, which is (level^3 + 3 level noise^2)^(1/3)."""
    return noise**2 / (level**2 + noise**2) ** 0.5


@dataclass(frozen=True, eq=False)
class CubeRootNormal(Likelihood):
    """ratio = max(root, 0)^3, with root ~ Normal(level + the region's year effect, noise).

    A region is a parent if groups are nested, and otherwise a group. Its year effect is `loading` times
    the common shock and drift, plus a drift of its own and, if it is a parent, a shock of its own.
    noise = within_sd * exp(the region's `dispersion`) * (weight / typical weight)^-diversification.

    Noise raises the mean of a cube. A premium rate states that mean, so `rated` levels are lowered to allow for it.
    """

    label = "loss costs with shared year shocks and drift"
    prefix = "root_"
    collective_width = 1.25
    between_width = 1.5

    def __post_init__(self) -> None:
        count = len(self.panel.periods)
        if not 3 <= count <= MAX_PERIODS:
            raise InputError(
                f'The loss-cost model needs 3 to {MAX_PERIODS} periods; got {count:,}. Use likelihood "normal".'
            )
        if self.panel.n_parents > MAX_PARENTS or count * self.n_regions > MAX_CELLS:
            raise InputError(
                f"The loss-cost model takes at most {MAX_PARENTS} parents and {MAX_CELLS:,} region-years. "
                "Nest the groups in fewer, larger regions."
            )

    @cached_property
    def waves(self) -> Waves:
        """The basis of the year effects."""
        return Waves.of(self.panel.periods, self.panel.next_time)

    @property
    def n_regions(self) -> int:
        """How many regions there are."""
        return self.panel.n_parents or self.panel.n_groups

    @cached_property
    def region(self) -> Array:
        """Each group's region."""
        return np.arange(self.panel.n_groups) if self.panel.parent is None else self.panel.parent

    @cached_property
    def _cell(self) -> Array:
        """Each row's place in the flattened table of regions by periods."""
        return self.region[self.panel.group] * len(self.panel.periods) + self.panel.period

    @property
    def _n_local(self) -> int:
        return len(self.waves.sizes) if self.panel.n_parents else LOCAL_WAVES

    @cached_property
    def shift(self) -> float:
        return float(np.cbrt(self.panel.ratio).mean())

    @cached_property
    def unit(self) -> float:
        return _UNIT * float(np.cbrt(self.panel.ratio.mean()))

    @cached_property
    def _typical_weight(self) -> float:
        return float(np.exp(np.log(self.panel.weight).mean()))

    def variances(self, means: Array, weights: Array) -> tuple[Array, Array]:
        return np.zeros(()), means / weights

    def _spreads(self) -> dict[str, float]:
        """The scale of each year effect's standard deviation, in units."""
        local = {"local_shock_sd": 1.0} if self.panel.n_parents else {}
        return {"shock_sd": 1.0, "drift_sd": _DRIFT, **local, "local_drift_sd": _DRIFT}

    def parameters(self) -> dict[str, Parameter]:
        panel = self.panel
        unit = self.unit
        region = {"group": panel.names} if panel.parent_names is None else {"parent": panel.parent_names}
        declared = super().parameters()
        declared["root_within_sd"] = Parameter(Prior("LogNormal", mu=np.log(unit), sigma=0.75), scale=unit)
        for name, size in self._spreads().items():
            declared[name] = Parameter(Prior("Gamma", alpha=2.5, beta=3 / (size * unit)), scale=size * unit)
        local_waves = {**region, "local_wave": np.arange(self._n_local)}
        return declared | {
            "loading_sd": Parameter(Prior("HalfNormal", sigma=0.5)),
            "dispersion_sd": Parameter(Prior("HalfNormal", sigma=0.3)),
            "diversification": Parameter(Prior("Beta", alpha=1.5, beta=7)),
            "amplitude": Parameter(scale=unit, dims={"wave": np.arange(len(self.waves.sizes))}, shown=False),
            "local_amplitude": Parameter(scale=unit, dims=local_waves, shown=False),
            "loading": Parameter(dims=region, shown=False),
            "dispersion": Parameter(dims=region, shown=False),
            "local_step": Parameter(dims=region, shown=False),
            "step": Parameter(shown=False),
        }

    @property
    def atoms(self) -> Array:
        return self.ratios == 0

    def _prepared(self, ratios: Array) -> dict[str, Array]:
        factor = self.panel.row_factor
        roots = np.cbrt(ratios / factor)
        return {
            "roots": round_decimals((roots - self.shift) / self.unit),
            "zero_index": np.flatnonzero(ratios == 0),
            "log_jacobian": -np.log(np.where(ratios > 0, 3 * self.unit * factor * roots**2, 1.0)),
        }

    def inputs(self) -> dict[str, Any]:
        panel = self.panel
        prepared = self._prepared(self.ratios)
        sizes = round_decimals(np.log(panel.weight / self._typical_weight))
        design = {
            "log_weight": sizes,
            "cell_index": self._cell,
            "region_index": self.region[panel.group],
            "wave_basis": self.waves.basis,
            "wave_sizes": self.waves.sizes,
        }
        if self.rated:
            design["origin"] = round_decimals(np.array([self.shift / self.unit]))
        return prepared | design | self._evidence(prepared["roots"], sizes)

    def _evidence(self, roots: Array, sizes: Array) -> dict[str, Any]:
        """A rough fit by alternating weighted means, which only guides the sampler."""
        panel = self.panel
        shape = (self.n_regions, len(self.panel.periods))
        region = self.region[panel.group]
        cells = shape[0] * shape[1]
        basis = self.waves.basis
        rows = totals(region, np.ones(len(roots)), shape[0])
        precision = np.ones(len(roots))
        effects = np.zeros(shape)
        for _ in range(4):
            levels = quotient(
                panel.by_group(precision * (roots - effects.ravel()[self._cell])), panel.by_group(precision)
            )
            gaps = roots - levels[panel.group]
            information = totals(self._cell, precision, cells).reshape(shape)
            score = totals(self._cell, precision * gaps, cells).reshape(shape)
            common = score.sum(axis=0) / information.sum(axis=0)
            table = np.where(information > 0, quotient(score, information), common)
            effects = table if panel.n_parents else np.broadcast_to(common, shape)
            effects = effects - effects.mean(axis=1, keepdims=True)
            # Residuals about fitted means understate the noise, most of all in a small panel.
            fitted = panel.n_groups + (np.count_nonzero(information) if panel.n_parents else shape[1])
            squares = (gaps - effects.ravel()[self._cell]) ** 2 / max(1 - fitted / len(roots), 0.2) + 1e-4
            slope = np.clip(quotient(sizes @ np.log(squares), sizes @ sizes), -1, 0)
            relative = squares * np.exp(-slope * sizes)
            regional = (totals(region, relative, shape[0]) + 8 * relative.mean()) / (rows + 8)
            precision = 1 / (regional[region] * np.exp(slope * sizes))
        wave_information = information @ basis**2
        log_sds = 0.5 * np.log((totals(region, relative, shape[0]) + relative.mean()) / (rows + 1))
        evidence = {
            "wave_score": wave_information * (table @ basis),
            "wave_information": wave_information,
            "noise_score": 1.5 * rows * log_sds,
            "noise_information": 1.5 * rows,
        }
        levels_alone = self.level_inputs(precision * (roots - effects.ravel()[self._cell]), precision)
        return levels_alone | {name: round_decimals(value) for name, value in evidence.items()}

    def graph(self, graph: Graph) -> None:
        import pymc as pm
        import pytensor.tensor as pt
        from pymc.distributions.dist_math import normal_lccdf

        from bayesrisk.inference.mcmc.pooling import Evidence, pooled

        levels = self.declare_levels(graph)
        centre = levels + self._declare_year_effects(graph).ravel()[graph["cell_index"]]
        within = pt.log(graph.parameter("root_within_sd"))
        noise = Evidence.read(graph, "noise")
        noise = Evidence(noise.score - within * noise.information, noise.information)
        dispersion = pooled(graph, "dispersion", 0.0, graph.parameter("dispersion_sd"), noise)
        log_sd = (within + dispersion)[graph["region_index"]] - graph.parameter("diversification") * graph["log_weight"]
        if self.rated:
            centre = centre - _noise_allowance(levels + graph["origin"][0], pt.exp(log_sd))
        pm.Normal("step")
        pm.Normal("local_step", dims=tuple(graph.parameters["local_step"].dims))

        def logp(graph: Graph) -> Tensor:
            scores = (graph["roots"] - centre) * pt.exp(-log_sd)
            zeros = graph["zero_index"]
            density = -0.5 * scores**2 - log_sd - 0.5 * np.log(2 * np.pi)
            return density[zeros].set(normal_lccdf(0.0, 1.0, -scores[zeros]))

        graph.observe("ratios", logp, self._prepared, law="CubeRootNormal")

    def _declare_year_effects(self, graph: Graph) -> Tensor:
        """Declare the waves; return the table of regions by periods."""
        import pytensor.tensor as pt

        from bayesrisk.inference.mcmc.pooling import Evidence, pooled

        sds = {name: size * graph.parameter(name) for name, size in self._spreads().items()}
        slow = self._n_local
        sizes = graph["wave_sizes"]
        common_sd = pt.sqrt(sds["drift_sd"] ** 2 * sizes + sds["shock_sd"] ** 2)
        local_sd = pt.sqrt(sds["local_drift_sd"] ** 2 * sizes[:slow] + sds.get("local_shock_sd", 0.0) ** 2)
        regional = Evidence.read(graph, "wave")
        shared = regional.through(pt.zeros_like(sizes)[:slow].set(local_sd))
        common = pooled(graph, "amplitude", 0.0, common_sd, shared.summed(0))
        response = Evidence(shared.score * common, shared.information * common**2).summed(1)
        expected = pooled(graph, "loading", 1.0, graph.parameter("loading_sd"), response)[:, None] * common
        slowest = Evidence(regional.score[:, :slow], regional.information[:, :slow])
        local = pooled(graph, "local_amplitude", expected[:, :slow], local_sd, slowest)
        return expected[:, :slow].set(local) @ graph["wave_basis"].T

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        size = np.shape(values["shock_sd"])
        sizes = self.waves.sizes
        regions = (*size, self.n_regions)
        slow = self._n_local
        common_sd = np.sqrt(expanded(values["drift_sd"]) ** 2 * sizes + expanded(values["shock_sd"]) ** 2)
        local_sd = np.sqrt(
            expanded(values["local_drift_sd"]) ** 2 * sizes[:slow] + expanded(values.get("local_shock_sd", 0.0)) ** 2
        )
        common = rng.normal(0, common_sd)
        loading = rng.normal(1, expanded(values["loading_sd"]), regions)
        return super().draw_effects(values, rng) | {
            "amplitude": common,
            "loading": loading,
            "local_amplitude": rng.normal(expanded(loading) * common[..., None, :slow], local_sd[..., None, :]),
            "dispersion": rng.normal(0, expanded(values["dispersion_sd"]), regions),
            "step": rng.standard_normal(size),
            "local_step": rng.standard_normal(regions),
        }

    def _noise(self, values: Values, groups: Array, weights: Array) -> Array:
        size = expanded(values["diversification"]) * np.log(weights / self._typical_weight)
        return expanded(values["root_within_sd"]) * np.exp(values["dispersion"][..., self.region[groups]] - size)

    def past_law(self, values: Values) -> Law:
        panel = self.panel
        amplitudes = expanded(values["loading"]) * values["amplitude"][..., None, :]
        amplitudes[..., : self._n_local] = values["local_amplitude"]
        effects = (amplitudes @ self.waves.basis.T).reshape(*amplitudes.shape[:-2], -1)[..., self._cell]
        factor = np.cbrt(panel.row_factor)
        noise = self._noise(values, panel.group, panel.weight)
        return RootNormal(factor * (self._centres(self.past_levels(values), noise) + effects), factor * noise)

    def _centres(self, levels: Array, noise: Array) -> Array:
        return levels - _noise_allowance(levels, noise) if self.rated else levels

    def next_roots(self, values: Values) -> NextYearRoots:
        """Next period's cube roots, before the a priori factors."""
        loading = values["loading"]
        local_shock = expanded(values.get("local_shock_sd", 0 * values["shock_sd"]))
        common = self.waves.next_effect(values["amplitude"], values["drift_sd"], values["shock_sd"], values["step"])
        departures = values["local_amplitude"] - expanded(loading) * values["amplitude"][..., None, : self._n_local]
        local = self.waves.next_effect(
            departures, expanded(values["local_drift_sd"]), local_shock, values["local_step"]
        )
        noise = self._noise(values, np.arange(self.panel.n_groups), self.panel.next_weight)
        return NextYearRoots(
            self._centres(self.next_levels(values), noise) + (loading * expanded(common) + local)[..., self.region],
            (loading * expanded(values["shock_sd"]))[..., self.region],
            local_shock,
            noise,
        )

    def derived(self, values: Values) -> dict[str, Array]:
        return in_blocks(self._derived, values, len(self.ratios))

    def _derived(self, values: Values) -> dict[str, Array]:
        panel = self.panel
        next_roots = self.next_roots(values)
        precision = self._noise(values, panel.group, panel.weight) ** -2
        return {
            "premium": panel.factor * RootNormal(next_roots.centre, next_roots.sd).mean(),
            "credibility": self.credibility(values, expanded(values["root_between_sd"]) ** 2, precision),
        }

    def next_laws(self, values: Values) -> Iterator[Law]:
        if is_twin(values):
            yield from self._classical_laws(np.asarray(values["premium"]))
            return
        panel = self.panel
        next_roots = self.next_roots(values)
        sds = next_roots.sd
        for group, factor in enumerate(np.cbrt(panel.factor)):
            yield RootNormal(factor * next_roots.centre[..., group], factor * sds[..., group])

    def book_law(self, values: Values, shares: Array) -> Law:
        if is_twin(values):
            return self._at_level(self._book_spread(shares), np.asarray(values["premium"]) @ shares)
        # In units, since the simulation's single precision is narrow.
        in_units = NextYearRoots(*(part / self.unit for part in self.next_roots(values)))
        years, chances = simulate_book(in_units, shares * self.panel.factor, self.panel.parent)
        return SimulatedYears(self.unit**3 * years, chances)

    def past_books(self, twin: Values, means: Array) -> Law:
        panel = self.panel
        return self._at_level(self._book_spread(panel.shares), panel.row_factor * means @ panel.past_shares)

    def _book_spread(self, shares: Array) -> float:
        """The coefficient of variation of the past books' cube roots, as if at next period's factors."""
        panel = self.adjusted
        weights = panel.exposure if np.array_equal(shares, panel.shares) else shares[panel.group]
        losses = panel.by_period(weights * panel.ratio * panel.factor[panel.group])
        sizes = panel.by_period(weights)
        book = np.cbrt(losses[sizes > 0] / sizes[sizes > 0])
        return max(book.std(ddof=1) / book.mean(), 1e-9)

    def _classical_laws(self, premiums: Array) -> Iterator[Law]:
        """Each group's own shape, scaled to its classical premium."""
        panel = self.panel
        roots = np.cbrt(self.adjusted.ratio)
        means = quotient(panel.by_group(roots), panel.counts)
        squares = panel.by_group((roots - means[panel.group]) ** 2)
        freedom = np.where(means > 0, np.maximum(panel.counts - 1, 0), 0)
        relative = quotient(squares, means**2)
        # One degree of freedom from the other groups gives a shape to those with no history of their own.
        usual = relative.sum() / freedom.sum()
        for group, spread in enumerate(np.sqrt((relative + usual) / (freedom + 1))):
            yield self._at_level(spread, premiums[..., group])

    def _at_level(self, spread: float, premium: Array) -> Law:
        root = np.cbrt(self.possible(premium) / RootNormal(1.0, spread).mean())
        return RootNormal(root, root * spread)
