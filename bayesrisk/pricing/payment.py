"""A year's payment, and how its measures are computed: directly, or on the FFT's grids."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from bayesrisk.errors import listing
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss, Compound
from bayesrisk.laws.derived import Payout
from bayesrisk.laws.discrete import SimulatedYears
from bayesrisk.laws.years import YearTable
from bayesrisk.pricing.aggregate import refine
from bayesrisk.pricing.aggregate.fft import CompoundBatch, first_window
from bayesrisk.pricing.aggregate.grid import GridLaw
from bayesrisk.pricing.measures import Figures, Measure, evaluate
from bayesrisk.pricing.monte_carlo import batches, errors_of_law, standard_error

_FEWEST_YEARS_PAYING = 20
_UNUSABLE = 0.05  # a figure that may be off by more is left out
_BLOCK_DRAWS = 4096
_BLOCK_CLAIMS = 2_000_000


@dataclass(frozen=True)
class Payment:
    """A year's payment: `annual` applied to `loss`."""

    loss: AnnualLoss
    annual: Payout | None = None
    each_draw: bool = True  # false if only the predictive figures are wanted

    def _evaluate(self, measures: Sequence[Measure], law: Law, count: int) -> Array:
        if isinstance(law, GridLaw):
            law.find_quantiles(measure.level for measure in measures if measure.level)
        return evaluate(measures, self._paid(law), count)

    def _paid(self, law: Law) -> Law:
        return self.annual.of(law) if self.annual else law

    @property
    def is_unlimited(self) -> bool:
        """Whether the payment rises without end with the size of one loss."""
        annual_limit = self.annual.most if self.annual else np.inf
        return annual_limit == np.inf and self.loss.single_loss._most_paid == np.inf

    def sample(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        """Draw payments of shape `size + batch_shape`, a few million claims at a time."""
        claims = np.sum(np.broadcast_to(self.loss.expected_claims, self.loss.batch_shape))
        step = max(int(_BLOCK_CLAIMS / (max(claims, 1) * np.prod(size[1:]))), 1)
        blocks = [self.loss.sample(rng, (min(step, size[0] - first), *size[1:])) for first in range(0, size[0], step)]
        return self.annual(np.concatenate(blocks)) if self.annual else np.concatenate(blocks)

    def figures(self, measures: Sequence[Measure], predictive: bool) -> Figures:
        """Compute the measures. A compound distribution is computed once for all that can share a grid."""
        if any(measure.from_losses for measure in measures):
            return self._with_separate_losses(measures, predictive)
        if isinstance(self.loss, YearTable):
            return Payment(self.loss.totals, self.annual).figures(measures, predictive)
        if isinstance(self.loss, Compound):
            return self._compound_figures(self.loss, measures, predictive)
        return self._plain_figures(self.loss, measures, predictive)

    @property
    def _count(self) -> int:
        """The number of draws."""
        return int(np.prod(self.loss.batch_shape))

    def _blank(self, measures: Sequence[Measure]) -> Figures:
        return Figures(np.empty((len(measures), self._count)), np.full(len(measures), np.nan))

    def _with_separate_losses(self, measures: Sequence[Measure], predictive: bool) -> Figures:
        """The figures where some measures read the year's separate losses, and so need no grid."""
        direct = np.array([measure.from_losses for measure in measures])
        rest = self.figures(list(compress(measures, ~direct)), predictive)
        result = self._blank(measures)
        result.draws[~direct] = rest.draws
        result.predictive[~direct] = rest.predictive
        result.errors[~direct] = rest.errors
        result.doubts.extend(rest.doubts)
        per_draw = evaluate(list(compress(measures, direct)), self.loss.flatten(), self._count)
        result.draws[direct] = per_draw
        if predictive:
            result.predictive[direct] = per_draw.mean(axis=1)
            result.errors[direct] = standard_error(per_draw[:, part].mean(axis=1) for part in batches(self._count))
        return result

    def _plain_figures(self, law: Law, measures: Sequence[Measure], predictive: bool) -> Figures:
        """The figures of one amount a year, from the law's own formulas."""
        result = self._blank(measures)
        flat = law.flatten()
        mixture = law.pooled() if predictive else law
        for first in range(0, self._count, _BLOCK_DRAWS):
            block = slice(first, min(first + _BLOCK_DRAWS, self._count))
            result.draws[:, block] = self._evaluate(measures, flat.take(block), block.stop - first)
        if predictive:
            result.predictive[:] = self._evaluate(measures, mixture, 1)[:, 0]
        if predictive and batches(self._count):
            result.errors[:] = errors_of_law(
                measures, self._paid(flat), lambda part: self._paid(flat.take(part).pooled()), result
            )
        if isinstance(law, SimulatedYears) and isinstance(mixture, SimulatedYears):
            self._review_simulation(law, mixture, measures, result)
        return result

    def predictive_law(self, measures: Sequence[Measure]) -> Law:
        """The payment's law, mixed over the draws, on a grid that is accurate for these measures."""
        if isinstance(self.loss, Compound):
            level = max(measure.level or 0.99 for measure in measures)
            query = replace(self._query(measures, level), exact=False)
            _, _, grids = refine.predictive(self._draws(self.loss, measures), query)
            return self._paid(grids.whole()[0])
        return self._paid(self.loss.pooled())

    def _review_simulation(
        self, draws: SimulatedYears, mixture: SimulatedYears, measures: Sequence[Measure], result: Figures
    ) -> None:
        """A finite simulation must not invent a number."""
        most = self.annual.most if self.annual else np.inf

        def unreached(law: SimulatedYears, values: Array) -> Array:  # a VaR at the cover's limit is no guess
            few = [not law.reaches(measure.level) if measure.level else False for measure in measures]
            return few & (values < most * (1 - 1e-9))

        years = "years a draw" if result.draws.shape[1] > 1 else "years"
        reason = f"{draws.count:,} simulated {years} are too few for so high a level."
        in_draws = unreached(draws, np.median(result.draws, axis=1))
        in_mixture = unreached(mixture, result.predictive)
        result.leave_out(measures, in_draws, in_mixture, f"{reason} Ask for a lower level.")
        if self.annual and np.count_nonzero(self.annual(mixture.values)) < _FEWEST_YEARS_PAYING:
            result.doubt(  # in the same words for every group and for the twin, so that it is said once
                "rarely_pays",
                f"it pays in fewer than {_FEWEST_YEARS_PAYING} of the simulated years, so its figures say only that it "
                "is remote, not that it is free.",
            )

    @property
    def _knots(self) -> list[float]:
        """The amounts of the total at which the annual terms change, in rising order."""
        return sorted({knot for band in self.annual.bands for knot in band[:2]} - {np.inf}) if self.annual else []

    def _draws(self, loss: Compound, measures: Sequence[Measure]) -> CompoundBatch:
        """No claim matters beyond the top of the annual terms. Capping it there is exact, and shortens the grid."""
        top = max((end for _, end, _ in self.annual.bands), default=np.inf) if self.annual else np.inf
        if (top < np.inf and (loss.severity.sf(top) > 0).any()) or _gains(loss).any():
            loss = loss.through(Payout(((0.0, top, 1.0),)))
        return CompoundBatch.of(loss, _lowest_level(measures))

    def _is_exact(self, measure: Measure) -> bool:
        """Whether the figure follows from the exact moments, whatever the grid."""
        return measure.from_moments and self.annual is None

    def _query(self, measures: Sequence[Measure], level: float) -> refine.Query:
        if self.annual is None:
            uses_tail = [not measure.level and not measure.from_moments for measure in measures]
        else:
            uses_tail = [measure.name != "var" for measure in measures]
        knots = self._knots if any(uses_tail) else []
        return refine.Query(
            lambda law: self._evaluate(measures, law, law.batch_shape[0]),
            level,
            in_money=np.array([measure.in_money for measure in measures]),
            uses_tail=np.array(uses_tail),
            scale=max((share for _, _, share in self.annual.bands), default=1.0) if self.annual else 1.0,
            knots=knots[-1:] if [measure.name for measure in measures] == ["exhaustion_probability"] else knots,
            lowest_level=_lowest_level(measures),
            exact=all(map(self._is_exact, measures)),
        )

    def _sharing_grids(self, draws: CompoundBatch, measures: Sequence[Measure]) -> Iterator[tuple[float, list[int]]]:
        """Yield a level, and the measures that share a grid reaching it."""
        parts = [list(range(len(measures)))]
        if self._knots and self._knots[-1] > 2 * np.median(sum(first_window(draws, 0.99, True))):
            # A grid long enough for remote terms would be too coarse for a VaR.
            apart = [measure.name if measure.name in ("var", "exhaustion_probability") else "" for measure in measures]
            parts = [[row for row in parts[0] if apart[row] == name] for name in dict.fromkeys(apart)]
        for rows in parts:
            groups: list[tuple[float, list[int]]] = []
            for row in sorted(rows, key=lambda row: -(measures[row].level or 0)):
                level = measures[row].level  # beyond a factor of 20 in tail probability, two grids are cheaper
                if not groups or (level and 1 - level > 20.5 * (1 - groups[-1][0])):
                    groups.append((level or 0.99, []))
                groups[-1 if level else 0][1].append(row)
            yield from groups

    def _compound_figures(self, loss: Compound, measures: Sequence[Measure], predictive: bool) -> Figures:
        """The figures of a total, from the FFT's grids."""
        result = self._blank(measures)
        draws = self._draws(loss, measures)
        errors = np.zeros(result.draws.shape)  # the relative change left in each figure when refinement stopped
        in_mixture = np.zeros(len(measures))
        for level, rows in self._sharing_grids(draws, measures):
            if self.each_draw:
                query = self._query([measures[row] for row in rows], level)
                result.draws[rows], errors[rows] = refine.per_draw(draws, query)
            else:
                result.draws[rows] = np.nan
            finite = [row for row in rows if not measures[row].endless]
            if predictive and finite:
                query = self._query([measures[row] for row in finite], level)
                result.predictive[finite], in_mixture[finite], grids = refine.predictive(
                    draws, query, batches(len(draws))
                )
                if len(grids.parts) > 1:
                    result.errors[finite] = standard_error(query.evaluate(grids.each_part()).T)
        exact = list(map(self._is_exact, measures))
        errors[exact] = 0
        in_mixture[exact] = 0
        if _gains(loss).any():
            result.doubt(
                "negative_claims", "claims below zero are counted as zero, since the total is built from losses alone."
            )
        if self.annual and self.annual.bands and draws.positive.any() and not result.draws.any():
            result.doubt(
                "rarely_pays", "it pays less often than once in a million million years, so its figures show as 0."
            )
        _review_grids(result, measures, errors, in_mixture)
        return result


def _review_grids(result: Figures, measures: Sequence[Measure], errors: Array, in_mixture: Array) -> None:
    """Leave out the figures whose grids were far from settling, and doubt those that were not quite there."""
    several = result.draws.shape[1] > 1
    reason = (
        "the loss grid reached its limits. Outcomes rarer than about 1e-11 cannot be resolved, so try a milder "
        "loading or less remote terms" + ("; fewer draws also allow a finer grid." if several else ".")
    )
    in_draws = (errors > _UNUSABLE).mean(axis=1) > 0.01  # fewer could hardly move the band
    worst = np.where(in_draws | (in_mixture > _UNUSABLE), 0, np.maximum(errors.max(axis=1), in_mixture))
    result.leave_out(measures, in_draws, in_mixture > _UNUSABLE, reason)
    rough = list(compress(measures, worst > 3 * refine.TOLERANCE))
    if rough:
        size = f"by {worst.max():.1%} or more" if worst.max() < 1 else "badly"
        where = " in the worst draw" if several else ""
        result.doubt("grid_error", f"{listing(rough)} may be off {size}{where}: {reason}", rough)


def _lowest_level(measures: Sequence[Measure]) -> float:
    return min((measure.level or 1.0 for measure in measures), default=1.0)


def _gains(loss: Compound) -> Array:
    """Whether each draw's claims are ever noticeably below zero."""
    return loss.severity.sf(np.nextafter(0, -1)) < 1 - 1e-6
