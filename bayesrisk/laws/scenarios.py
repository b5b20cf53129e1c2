"""A year that is any one of several scenarios: the fewest that stand for them all, and its losses over them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize

from bayesrisk.laws.base import Law, PerLoss, ignore_float_errors
from bayesrisk.laws.batch import Array, Batched, Param, evenly_spaced
from bayesrisk.laws.counts import Compound, NegativeBinomial
from bayesrisk.laws.mixtures import Mixed

_FEW, _BLOCK = 6, 1000  # cases that are kept as they are, and that are reduced at once
_TOLERANCE = 1e-3  # of the smallest pattern among the figures that is kept; their averages come far closer
_PILOT_DRAWS = 12
_SURVIVALS = np.array([0.99, 0.8, 0.5, 0.2, 0.03, 1e-3, 1e-5])
_MOST_PRICED = 16  # laws of size, over all the scenarios
_RAREST = 1e-4  # the share of the losses that is capped in comparing scenarios, since a tail may have no mean


class Cases(NamedTuple):
    """Rows of covariates, each with its chance."""

    rows: Array
    chances: Array

    @classmethod
    def of(cls, rows: Array, weights: Array | None = None) -> Self:
        """The distinct rows, in an order that does not depend on the one given."""
        distinct, which = np.unique(rows, axis=0, return_inverse=True)
        totals = np.bincount(which, weights)
        return cls(distinct, totals / totals.sum())

    def plus(self, other: "Cases") -> "Cases":
        """The sum of a row of each, drawn independently."""
        rows = (self.rows[:, None] + other.rows).reshape(-1, self.rows.shape[1])
        return Cases(rows, np.outer(self.chances, other.chances).ravel())

    def fewest(self, figures: Callable[[Array], Array]) -> "Cases":
        """A few of the rows, with chances under which each of the `figures` of a row has the same average.

        The figures span few patterns, and non-negative least squares matches those with as many rows
        (Carathéodory's theorem). The covariates' own means and variances are kept too.
        """
        if len(self.rows) <= _FEW:
            return self
        if len(self.rows) > _BLOCK:
            blocks = np.array_split(np.arange(len(self.rows)), -(-len(self.rows) // _BLOCK))
            reduced = [Cases(self.rows[block], self.chances[block]).fewest(figures) for block in blocks]
            joined = Cases(*map(np.concatenate, zip(*reduced, strict=True)))
            return joined.fewest(figures) if len(joined.rows) < len(self.rows) else joined
        total = self.chances.sum()
        roots = np.sqrt(self.chances / total)
        table = figures(self.rows)
        table = table / (table @ roots**2 + 1e-6 * table.max())[:, None]  # so that errors are relative
        table = np.vstack([np.ones(len(roots)), self.rows.T, self.rows.T**2, table]) * roots
        _, sizes, patterns = np.linalg.svd(table, full_matrices=False)
        patterns = patterns[sizes > _TOLERANCE]
        weights = roots * optimize.nnls(patterns, patterns @ roots, maxiter=30 * len(roots))[0]
        return Cases(self.rows[weights > 0], total * weights[weights > 0] / weights.sum())


def some_draws(values: Mapping[str, Array], batch: tuple[int, ...]) -> dict[str, Array]:
    """A few of the draws, which have this shape, along one axis. They are enough to choose the cases by."""
    count = prod(batch)
    kept = evenly_spaced(count, _PILOT_DRAWS)
    return {name: np.reshape(value, (count, *np.shape(value)[len(batch) :]))[kept] for name, value in values.items()}


def survival_figures(law: Law, factor: Array | float = 1.0) -> Array:
    """For `Cases.fewest`: factor * P(X > x) at amounts all across a law whose batch axes are draws and cases."""
    quantiles = law.isf(_SURVIVALS[:, None, None])
    amounts = np.quantile(quantiles, [0, 0.5, 1], axis=-1, method="nearest")
    figures = factor * law.sf(amounts[..., None])
    return figures.reshape(-1, figures.shape[-1])


@dataclass(frozen=True, eq=False, repr=False)
class OverScenarios(Compound):
    """The losses of a year that is one of `years`, with these `chances`. `severity` is that of any one loss.

    The scenario moves the year's losses together. The count's contagion gives their total the variance that this
    brings, and is set afresh for each cover, since a high layer feels a change in size most. That count stands for the
    scenarios where they are too many to price one by one.
    """

    years: tuple[Compound, ...]
    chances: tuple[float, ...]

    _static = ("chances",)

    @classmethod
    @ignore_float_errors
    def of(cls, rate: Array, severity: Law, years: Sequence[Compound], chances: Sequence[float]) -> "OverScenarios":
        """With m the mean total of a scenario and d its own contagion, 1 + contagion = E[(1 + d) m^2] / E[m]^2."""
        cap = severity.isf(np.maximum(_RAREST * severity.sf(0.0), 1e-300))
        means = [year.frequency.mean() * year.severity.limited_moment(cap) for year in years]
        mean = sum(chance * each for chance, each in zip(chances, means, strict=True))
        spread = sum(chance * (each / mean) ** 2 for chance, each in zip(chances, means, strict=True))
        contagion = (1 + years[0].frequency.contagion) * np.fmax(np.where(mean > 0, spread, 1), 1) - 1
        return cls(NegativeBinomial(rate, contagion), severity, tuple(years), tuple(chances))

    def through(self, terms: PerLoss) -> Compound:
        years = [year.through(terms) for year in self.years]
        return self.of(self.frequency.mean(), terms.of(self.severity), years, self.chances)

    def scenarios(self) -> list[tuple[float, Compound]]:
        laws = sum(_laws_in(year.severity) for year in self.years)
        return list(zip(self.chances, self.years, strict=True)) if laws <= _MOST_PRICED else super().scenarios()

    @ignore_float_errors
    def log_none_above(self, size: Param) -> Array:
        scenarios = self.scenarios()
        if scenarios[0][1] is self:
            return super().log_none_above(size)
        return np.log1p(np.maximum(sum(chance * np.expm1(year.log_none_above(size)) for chance, year in scenarios), -1))

    def claims_given(self, shock: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The shock chooses among the scenarios in the order of their counts, and then within the chosen one."""
        order = np.argsort([year.frequency.mean().mean() for year in self.years], kind="stable")
        edges = np.r_[0, np.cumsum(np.array(self.chances)[order])]
        rank = np.minimum(np.searchsorted(edges, shock, side="right"), len(order)) - 1
        within = np.clip((shock - edges[rank]) / np.diff(edges)[rank], 1e-12, 1 - 1e-12)
        years, amounts = [], []
        for place, scenario in enumerate(order):
            chosen = np.flatnonzero(rank == place)
            year, amount = self.years[scenario].take(chosen).claims_given(within[chosen], rng)
            years.append(chosen[year])
            amounts.append(amount)
        return np.concatenate(years), np.concatenate(amounts)

    def claims(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> tuple[Array, Array]:
        draws = prod(self.batch_shape)
        draw_of_year = np.arange(prod(size) * draws) % draws
        return self.flatten().take(draw_of_year).claims_given(rng.random(len(draw_of_year)), rng)


def _laws_in(law: Batched) -> int:
    """How many laws it takes to evaluate this one."""
    if isinstance(law, Mixed):
        return sum(map(_laws_in, law.laws))
    return max((_laws_in(part) for _, part in law._parts() if isinstance(part, Law)), default=1)
