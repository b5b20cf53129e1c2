"""Risk measures of a position, draw by draw and for the predictive mixture."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss, Compound
from bayesrisk.laws.derived import Payout
from bayesrisk.pricing import refine
from bayesrisk.pricing.fft import Draws
from bayesrisk.pricing.principles import Principle

HIGHEST_LEVEL = 1 - 1e-7
_BLOCK_DRAWS = 4096
_BLOCK_CLAIMS = 2_000_000


@dataclass(frozen=True)
class Measure:
    """A figure computed from the law of a year's payment."""

    name: str
    of: Callable[[Law], Array]
    level: float | None = None
    principle: Principle | None = None
    in_money: bool = True
    from_moments: bool = False


def check_levels(levels: Sequence[float]) -> list[float]:
    """Return the distinct levels in order."""
    for level in levels:
        if not 0 < level <= HIGHEST_LEVEL:
            raise InputError(
                f"A level is a probability above 0 and at most {HIGHEST_LEVEL}, such as 0.995; got {level}."
            )
    return sorted({float(level) for level in levels})


def var_measure(level: float) -> Measure:
    """The smallest x with F(x) >= level."""
    return Measure("var", lambda law: law.quantile(level), level)


def es_measure(level: float) -> Measure:
    """The average of VaR above the level."""
    return Measure("es", lambda law: law.expected_shortfall(level), level)


MEAN = Measure("mean", lambda law: law.mean(), from_moments=True)
SD = Measure("sd", lambda law: np.sqrt(law.variance()), from_moments=True)


@dataclass(frozen=True)
class Figures:
    """Measures in rows: for each draw, and for the mixture of the draws if that was asked for."""

    draws: Array
    predictive: Array
    warnings: list[str] = field(default_factory=list)
    simulated: list[str] = field(default_factory=list)  # the size and error of a simulation, in words


@dataclass(frozen=True)
class Position:
    """A year's payment: `annual` applied to `loss`."""

    loss: AnnualLoss
    annual: Payout | None = None

    def _evaluate(self, measures: Sequence[Measure], law: Law, count: int) -> Array:
        paid = self.annual.of(law) if self.annual else law
        return np.stack([np.broadcast_to(measure.of(paid), count) for measure in measures])

    def sample(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        """Draw payments of shape `size + batch_shape`, a few million claims at a time."""
        claims = (
            np.sum(np.broadcast_to(self.loss.frequency.mean(), self.loss.batch_shape))
            if isinstance(self.loss, Compound)
            else 1
        )
        step = max(int(_BLOCK_CLAIMS / max(claims * np.prod(size[1:]), 1)), 1)
        blocks = [self.loss.sample(rng, (min(step, size[0] - first), *size[1:])) for first in range(0, size[0], step)]
        return self.annual(np.concatenate(blocks)) if self.annual else np.concatenate(blocks)

    def figures(self, measures: Sequence[Measure], predictive: bool) -> Figures:
        """Compute the measures. A compound distribution is computed once for all of them."""
        count = int(np.prod(self.loss.batch_shape))
        result = Figures(np.empty((len(measures), count)), np.full(len(measures), np.nan))
        if isinstance(self.loss, Compound):
            self._compound_figures(self._draws(self.loss), measures, predictive, result)
            return result
        flat = self.loss.flatten()
        for first in range(0, count, _BLOCK_DRAWS):
            block = slice(first, min(first + _BLOCK_DRAWS, count))
            result.draws[:, block] = self._evaluate(measures, flat.take(block), block.stop - first)
        if predictive:
            result.predictive[:] = self._evaluate(measures, self.loss.pooled(), 1)[:, 0]
        return result

    def predictive_law(self, measures: Sequence[Measure]) -> Law:
        """The payment's law, mixed over the draws, on a grid that is accurate for these measures."""
        if isinstance(self.loss, Compound):
            law = refine.predictive_law(self._draws(self.loss), self._query(measures, _grid_groups(measures)[0][0]))
        else:
            law = self.loss.pooled()
        return self.annual.of(law) if self.annual else law

    def _draws(self, loss: Compound) -> Draws:
        """No claim matters beyond the top of the annual terms. Capping it there is exact, and shortens the grid."""
        top = max((end for _, end, _ in self.annual.bands), default=np.inf) if self.annual else np.inf
        if top < np.inf and (loss.severity.sf(top) > 0).any():
            loss = Compound(loss.frequency, Payout(((0.0, top, 1.0),)).of(loss.severity))
        return Draws.of(loss)

    def _query(self, measures: Sequence[Measure], level: float) -> refine.Query:
        return refine.Query(
            lambda law: self._evaluate(measures, law, law.batch_shape[0]),
            level,
            in_money=np.array([m.in_money for m in measures]),
            uses_tail=np.array(
                [not m.level and not m.from_moments if self.annual is None else m.name != "var" for m in measures]
            ),
            scale=max((share for _, _, share in self.annual.bands), default=1.0) if self.annual else 1.0,
        )

    def _compound_figures(self, draws: Draws, measures: Sequence[Measure], predictive: bool, result: Figures) -> None:
        error = 0.0
        for level, rows in _grid_groups(measures):
            query = self._query([measures[row] for row in rows], level)
            result.draws[rows], left = refine.per_draw(draws, query)
            error = max(error, left)
            if predictive:
                result.predictive[rows], left = refine.predictive(draws, query)
                error = max(error, left)
        if error > 3 * refine.TOLERANCE:
            size = f"by {error:.1%} or more" if error < 1 else "badly"
            result.warnings.append(
                f"the loss grid reached its limits, so some figures may be off {size} in the worst draw. Fewer draws "
                "allow a finer grid, and a milder loading depends less on outcomes too rare to resolve."
            )


def _grid_groups(measures: Sequence[Measure]) -> list[tuple[float, list[int]]]:
    """Share a grid among levels within a factor of 20 in tail probability; beyond that, two are cheaper."""
    groups: list[tuple[float, list[int]]] = []
    for row in sorted(range(len(measures)), key=lambda row: -(measures[row].level or 0)):
        level = measures[row].level
        if not groups or (level and 1 - level > 20.5 * (1 - groups[-1][0])):
            groups.append((level or 0.99, []))
        groups[-1 if level else 0][1].append(row)
    return groups
