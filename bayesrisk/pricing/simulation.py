"""Simulation, for the few results that depend on several yearly totals at once and so have no FFT."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import compress, product
from math import ceil
from typing import NamedTuple

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Param
from bayesrisk.laws.counts import Binomial, Compound, CountLaw, NegativeBinomial, rare_claim
from bayesrisk.laws.derived import Payout, Spliced, Truncated
from bayesrisk.laws.discrete import Discrete
from bayesrisk.laws.mixtures import Mixed
from bayesrisk.laws.small_and_large import SmallAndLarge
from bayesrisk.laws.totals import Total
from bayesrisk.laws.years import YearTable
from bayesrisk.pricing.measures import Figures, Measure, evaluate
from bayesrisk.pricing.monte_carlo import batches, standard_error
from bayesrisk.pricing.payment import Payment
from bayesrisk.threads import in_threads

_RAREST = 1e-9  # rarer years are dominated by one claim, and follow its own law
_YEARS_PER_DRAW = 4000
_YEARS_ALONE = 400_000
_MOST_DRAWS, _FEWEST_DRAWS, _BLOCK_DRAWS = 1000, 100, 100
_CLAIM_BUDGET, _MOST_CLAIMS = 40_000_000, 1_000_000_000
_BLOCK_CLAIMS = 80_000  # few enough to stay in the processor's cache


def _strata(years: int) -> Array:
    """Edges for the chance that a year's largest claim is exceeded: even in the bulk, and geometric in the tail."""
    fine = np.geomspace(_RAREST, 1, 2000)
    density = fine + 0.6 * fine**0.3 + 0.008 * np.log(fine / _RAREST)
    return np.interp(np.linspace(density[0], density[-1], years + 1), density, fine)


def _others(counts: CountLaw, larger: Array, rng: np.random.Generator) -> Array:
    """How many other claims a year has, given that a claim exceeds its largest with chance `larger`."""
    rate = counts.mean()
    contagion = counts.contagion
    mean = rate * (1 - larger) * (1 + contagion) / (1 + contagion * rate * larger)
    if isinstance(counts, Binomial):
        trials = np.rint(counts.trials - 1).astype(np.int64)
        return rng.binomial(trials, np.clip(np.nan_to_num(mean / trials), 0, 1))
    return NegativeBinomial(mean, contagion / (1 + contagion)).sample(rng) if contagion.any() else rng.poisson(mean)


def shuffled(year: Array, claims: Array, years: int) -> tuple[Array, Array, int]:
    """The claims in a random order, which matters once an inuring cover can be used up."""
    # One seed for all blocks would put each block's largest claims in the same places. This one is free of the unit.
    seed = len(claims), int(year.sum()), int(claims.argmin()) if len(claims) else 0
    order = np.random.default_rng(seed).permutation(len(claims))
    return year[order], claims[order], years


class _Run(NamedTuple):
    """One payment's simulated years."""

    draws: Compound  # all of them, flat
    chosen: Array  # the places of those that were simulated
    weights: Array  # how many draws each of those stands for
    chances: Array  # of each stratum
    values: Array  # the payment, by chosen draw and stratum


@dataclass(frozen=True)
class Simulated:
    """A year's payment, `outcome(year of each claim, claims, yearly totals)`, that ends by rising at `slope`.

    Claims up to the size `reach` matter only through the year's total, so the outcome may not be given them.
    Years are stratified by their largest claim, so the tail gets far more than its share of them. An outcome may have
    a row for each of several payments, which are then simulated together and wait in `spare` until they are wanted.
    """

    loss: Compound
    outcome: Callable[[Array, Array, Array], Array]
    slope: float
    reach: float
    row: int = 0
    spare: dict[int, Array] = field(default_factory=dict)

    def _outcomes(self, year: Array, claims: Array, years: int, others: Param = 0.0) -> Array:
        return np.atleast_2d(self.outcome(year, claims, np.bincount(year, claims, years) + others))

    @property
    def is_unlimited(self) -> bool:
        """Whether the payment rises without end with the size of one loss."""
        return self.slope > 0 and Payment(self.loss).is_unlimited

    def sample(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        """Draw payments of shape `size + batch_shape`."""
        shape = size + self.loss.batch_shape
        if self.loss.frequency.mean().mean() * np.prod(shape) > _CLAIM_BUDGET:
            raise InputError("There are too many claims to simulate this cover. Model only the larger ones.")
        return self._outcomes(*self.loss.claims(rng, size), int(np.prod(shape)))[self.row].reshape(shape)

    def predictive_law(self, measures: Sequence[Measure]) -> Law:
        """The payment's law, mixed over the draws, as plain simulated years."""
        per_draw = ceil(_YEARS_ALONE / np.prod(self.loss.batch_shape))
        return Discrete(self.sample(np.random.default_rng(0), (per_draw,)).ravel())

    @ignore_float_errors
    def _years(self, whole: Compound, count: int, edges: Array, rng: np.random.Generator) -> Array:
        """Each payment's outcome for each draw and stratum."""
        draws = whole.above(self.reach)
        chance = edges[:-1] + np.diff(edges) * rng.random((count, len(edges) - 1))
        larger = rare_claim(draws.frequency.expand(), chance)
        has_claim = larger < 1
        others = _others(draws.frequency.expand(), np.fmin(larger, 1), rng)[has_claim]
        largest = np.flatnonzero(has_claim)
        year = np.r_[largest, np.repeat(largest, others)]
        # The other claims' survival probabilities are uniform between that of their year's largest and one.
        of_largest = larger[has_claim]
        of_others = 1 - np.repeat(1 - of_largest, others) * rng.random(len(year) - len(largest))
        survival = np.r_[of_largest, of_others]
        severity = draws.severity.take(year // chance.shape[1] if count > 1 else 0)
        counts = np.zeros(chance.shape)
        counts[has_claim] = 1 + others
        small = np.ravel(whole.total_below(self.reach, counts, rng))
        return self._outcomes(year, severity.isf(survival), chance.size, small).reshape(-1, *chance.shape)

    def _table(self, draws: Compound, count: int, edges: Array, claims: float) -> Array:
        """`_years` in blocks, each with random numbers of its own."""
        if self.row in self.spare:
            return self.spare.pop(self.row)
        strata = len(edges) - 1
        size = max(int(_BLOCK_CLAIMS / claims), 1)  # years in a block
        rows = max(size // strata, 1)
        values: dict[int, Array] = defaultdict(lambda: np.empty((count, strata)))

        def block(corner: tuple[int, int]) -> Array:
            row, first = corner
            rng = np.random.default_rng(corner)
            some = draws.take(slice(row, row + rows))
            return self._years(some, min(rows, count - row), edges[first : first + size + 1], rng)

        corners = list(product(range(0, count, rows), range(0, strata, size)))
        for (row, first), outcomes in zip(corners, in_threads(block, corners), strict=True):
            for payment, paid in enumerate(outcomes):
                values[payment][row : row + rows, first : first + size] = paid
        self.spare.update(values)
        return self.spare.pop(self.row)

    def _tail(self, draws: Compound) -> Law:
        """The payment in the rarest years, which one claim dominates."""
        draws = draws.above(self.reach)
        start = draws.severity.isf(np.fmin(rare_claim(draws.frequency, np.asarray(_RAREST)), 1))
        return Payout(((0.0, np.inf, self.slope),)).of(Truncated(draws.severity, start))

    def _law(self, body: Law, draws: Compound, pooled: bool = False) -> Law:
        if not self.is_unlimited or isinstance(draws.severity, Discrete):  # a table of sizes has no tail beyond it
            return body
        return Spliced(body, self._tail(draws).pooled() if pooled else self._tail(draws), _RAREST)

    def _in_each_draw(self, measures: Sequence[Measure], run: _Run, wanted: int) -> tuple[Array, float]:
        """The measures in the first `wanted` of the chosen draws, and the largest relative error of simulation.

        Alternate strata are two independent simulations, so half of their gap, in some of the draws, shows the error.
        """

        def figures_of(job: tuple[Array, slice]) -> Array:
            rows, strata = job
            body = Discrete(run.values[rows, strata], run.chances[strata])
            return evaluate(measures, self._law(body, run.draws.take(run.chosen[rows])), len(rows))

        count = ceil(wanted / _BLOCK_DRAWS)
        tested = np.arange(0, wanted, count)
        halves = [(tested, slice(first, None, 2)) for first in (0, 1)]
        blocks = [(rows, slice(None)) for rows in np.array_split(np.arange(wanted), count)]
        even, odd, *by_block = in_threads(figures_of, halves + blocks)
        figures = np.concatenate(by_block, axis=-1)
        with np.errstate(all="ignore"):
            gaps = (even - odd) / (2 * figures[:, tested])
        return figures, np.sqrt(np.mean(np.nan_to_num(gaps, posinf=0, neginf=0) ** 2, axis=1)).max()

    def _in_mixture(self, measures: Sequence[Measure], run: _Run, total: int) -> tuple[Array, Array | float]:
        """The measures of the mixture of all `total` draws, and their Monte Carlo errors."""

        def within(part: slice) -> Array:
            return (run.chosen >= part.start) & (run.chosen < part.stop)

        def mixture(part: slice) -> Array:
            rows = within(part)
            body = Discrete(run.values[rows].ravel(), np.outer(run.weights[rows], run.chances).ravel())
            return evaluate(measures, self._law(body, run.draws.take(part), pooled=True), 1)[:, 0]

        reached = [part for part in batches(total) if within(part).any()]
        whole, *by_part = in_threads(mixture, [slice(0, total), *reached])
        return whole, standard_error(by_part)

    def figures(self, measures: Sequence[Measure], predictive: bool) -> Figures:
        """Compute the measures on as many draws as the budget allows. The other draws are left as NaN."""
        if isinstance(self.loss, YearTable):  # its years are simulated already
            table = self.loss
            paid = table.years_of(self._outcomes(table.place, table.losses, len(table.chance))[self.row])
            return Payment(paid).figures(measures, predictive)
        total = int(np.prod(self.loss.batch_shape))
        flat = _invertible(self.loss, self.reach).flatten()
        claims = float(flat.above(self.reach).frequency.mean().mean()) + 1
        years, wanted = _budget(claims, total)
        chosen, weights = _choose_draws(flat.above(self.reach), total, wanted)
        edges = _strata(years)
        run = _Run(flat, chosen, weights, np.diff(edges), self._table(flat.take(chosen), len(chosen), edges, claims))

        per_draw, error = self._in_each_draw(measures, run, wanted)
        endless = np.isinf(evaluate(measures, self._law(Discrete([0.0]), flat), total)).mean(axis=1)
        result = Figures(
            np.full((len(measures), total), np.nan), np.full(len(measures), np.nan), share_infinite=endless
        )
        result.draws[:, chosen[:wanted]] = per_draw
        finite = [not measure.endless for measure in measures]
        if predictive and any(finite):
            result.predictive[finite], result.errors[finite] = self._in_mixture(
                list(compress(measures, finite)), run, total
            )
        scope = f"each of {wanted:,} draws" if total > 1 else "the reference"
        result.simulated.append(f"{years:,} years for {scope}, error up to about {100 * error:.2g}%")
        if isinstance(self.loss, Total):
            result.simulated.append("the segments' counts are taken as one, of the same mean and variance")
        return result


def _budget(claims: float, total: int) -> tuple[int, int]:
    """How many years to simulate in each draw, and how many of the `total` draws, with so many claims a year."""
    years = _YEARS_PER_DRAW if total > 1 else int(np.clip(_CLAIM_BUDGET / claims, _YEARS_PER_DRAW, _YEARS_ALONE))
    draws = min(int(np.clip(_CLAIM_BUDGET / (claims * years), _FEWEST_DRAWS, _MOST_DRAWS)), total)
    if claims * years * draws > _MOST_CLAIMS:
        raise InputError(
            f"What annual terms or a franchise leave is simulated, and {claims:,.0f} claims a year are too many. "
            "Model only the larger claims (small_losses = false), or price the covers without net and after."
        )
    return years, draws


def _invertible(loss: Compound, reach: float) -> Compound:
    """The loss as one count and one law of sizes, whose quantiles can be found millions of times."""
    if isinstance(loss, Total):
        if any(isinstance(part.severity, Discrete) or part.frequency.contagion.min() < 0 for part in loss.parts):
            raise InputError(
                "What annual terms or a franchise leave of a total is simulated, which needs a fitted event model, "
                "and no binomial count, in every segment. Price the total without net and after."
            )
        assert isinstance(loss.severity, Mixed)
        return Compound(loss.frequency, loss.severity.as_table())
    if isinstance(loss, SmallAndLarge) and reach < loss.top and loss.overlaps:
        return Compound(loss.frequency, Mixed((loss.severity,), [1.0]).as_table())
    return loss


@ignore_float_errors
def _choose_draws(flat: Compound, total: int, wanted: int) -> tuple[Array, Array]:
    """The draws to simulate, and how many of all the draws each stands for in the mixture.

    The first `wanted` lie evenly through the draws in order of danger, and give the band. A few of the most
    dangerous can carry the predictive tail, so each of those is simulated too, and stands for itself alone.
    """
    counts, claims = flat.frequency, flat.severity
    large, largest = (claims.isf(np.fmin(rare_claim(counts, np.asarray(p)), 1)) for p in (0.01, _RAREST))
    danger = large + counts.mean() * (claims.limited_moment(large) + claims.survival_integral(large, largest) / 0.01)
    order = np.argsort(np.broadcast_to(danger, total), kind="stable")
    even = ((np.arange(wanted) + 0.5) * total / wanted).astype(int)
    first_alone = total - wanted // 8
    ranks = np.r_[even, np.setdiff1d(np.arange(first_alone, total), even)]
    return order[ranks], np.where(ranks < first_alone, first_alone / np.count_nonzero(even < first_alone), 1.0)
