"""Simulation, for the few results that depend on several yearly totals at once and so have no FFT."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, quietly
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Binomial, Compound, CountLaw, NegativeBinomial
from bayesrisk.laws.derived import Payout, Spliced, Truncated
from bayesrisk.laws.discrete import Discrete
from bayesrisk.pricing.measures import Figures, Measure

_RAREST = 1e-9  # rarer years are dominated by one claim, and follow its own law
_YEARS_PER_DRAW = 4000
_YEARS_ALONE = 400_000
_MOST_DRAWS, _FEWEST_DRAWS = 1000, 100
_CLAIM_BUDGET, _MOST_CLAIMS = 40_000_000, 1_000_000_000
_BLOCK_CLAIMS = 1_000_000


def _strata(years: int) -> Array:
    """Edges for the chance that a year's largest claim is exceeded: even in the bulk, and geometric in the tail."""
    fine = np.geomspace(_RAREST, 1, 2000)
    density = fine + 0.6 * fine**0.3 + 0.008 * np.log(fine / _RAREST)
    return np.interp(np.linspace(density[0], density[-1], years + 1), density, fine)


def _others(counts: CountLaw, larger: Array, rng: np.random.Generator) -> Array:
    """How many other claims a year has, given that a claim exceeds its largest with chance `larger`."""
    rate, contagion = counts.mean(), counts.contagion
    mean = rate * (1 - larger) * (1 + contagion) / (1 + contagion * rate * larger)
    if isinstance(counts, Binomial):
        trials = np.rint(counts.trials - 1).astype(np.int64)
        return rng.binomial(trials, np.clip(np.nan_to_num(mean / trials), 0, 1))
    return NegativeBinomial(mean, contagion / (1 + contagion)).sample(rng)


@quietly
def _rare_claim(counts: CountLaw, chance: Array) -> Array:
    """The survival probability of the size that a year's largest claim exceeds with this chance."""
    contagion = np.where(counts.contagion == 0, 1e-100, counts.contagion)
    return np.expm1(-contagion * np.log1p(-chance)) / (contagion * counts.mean())


@dataclass(frozen=True)
class Simulated:
    """A year's payment, `outcome(year of each claim, claims, years)`, that ends by rising at `slope` with one claim.

    Years are stratified by their largest claim, so the tail gets far more than its share of them.
    """

    loss: Compound
    outcome: Callable[[Array, Array, int], Array]
    slope: float

    @quietly
    def _years(self, draws: Compound, count: int, edges: Array, rng: np.random.Generator) -> Array:
        """One outcome for each draw and stratum."""
        chance = edges[:-1] + np.diff(edges) * rng.random((count, len(edges) - 1))
        larger = _rare_claim(draws.frequency.expand(), chance)
        has_claim = larger < 1
        others = _others(draws.frequency.expand(), np.fmin(larger, 1), rng)[has_claim]
        largest = np.flatnonzero(has_claim)
        year = np.repeat(largest, others)
        lowest = larger.ravel()[year]
        year, survival = np.r_[largest, year], np.r_[larger[has_claim], lowest + (1 - lowest) * rng.random(len(year))]
        severity = draws.severity.take(year // chance.shape[1]) if draws.severity.batch_shape else draws.severity
        return self.outcome(year, severity.isf(survival), chance.size).reshape(chance.shape)

    def _law(self, draws: Compound, values: Array, weights: Array, pooled: bool) -> Law:
        body: Law = Discrete(values, weights)
        if not self.slope:
            return body.pooled() if pooled else body
        start = draws.severity.isf(np.fmin(_rare_claim(draws.frequency, np.asarray(_RAREST)), 1))
        tail = Payout(((0.0, np.inf, self.slope),)).of(Truncated(draws.severity, start))
        return Spliced(body.pooled(), tail.pooled(), _RAREST) if pooled else Spliced(body, tail, _RAREST)

    def figures(self, measures: Sequence[Measure], predictive: bool) -> Figures:
        """Compute the measures on as many draws as the budget allows. The other draws are left as NaN."""
        total, flat = int(np.prod(self.loss.batch_shape)), self.loss.flatten()
        claims = float(flat.frequency.mean().mean()) + 1
        years = _YEARS_PER_DRAW if total > 1 else int(np.clip(_CLAIM_BUDGET / claims, _YEARS_PER_DRAW, _YEARS_ALONE))
        wanted = min(int(np.clip(_CLAIM_BUDGET / (claims * years), _FEWEST_DRAWS, _MOST_DRAWS)), total)
        if claims * years * wanted > _MOST_CLAIMS:
            raise InputError(
                f"Ceded and retained results under annual terms are simulated, and {claims:,.0f} claims a year are too "
                "many. Model only the larger claims, or price the covers without net."
            )
        # Evenly through the draws in order of tail index, so that the heaviest tail is always among them.
        by_tail = np.argsort(np.broadcast_to(flat.severity.tail_index, total), kind="stable")
        chosen = by_tail[np.linspace(0, total - 1, wanted).astype(int)]
        draws, edges, rng = flat.take(chosen), _strata(years), np.random.default_rng(0)
        values, size = np.empty((wanted, years)), max(int(_BLOCK_CLAIMS / claims), 1)
        for row in range(0, wanted, rows := max(size // years, 1)):
            block = draws.take(slice(row, row + rows))
            for first in range(0, years, size):
                part = values[row : row + rows, first : first + size]
                part[:] = self._years(block, len(part), edges[first : first + size + 1], rng)

        def evaluate(columns: slice, pooled: bool = False) -> Array:
            law = self._law(draws, values[:, columns], np.diff(edges)[columns], pooled)
            return np.stack([np.broadcast_to(measure.of(law), 1 if pooled else wanted) for measure in measures])

        result = Figures(np.full((len(measures), total), np.nan), np.full(len(measures), np.nan))
        result.draws[:, chosen] = evaluate(slice(None))
        if predictive:
            result.predictive[:] = evaluate(slice(None), pooled=True)[:, 0]
        with np.errstate(all="ignore"):  # alternate strata are two independent simulations
            gaps = np.nan_to_num(
                (evaluate(slice(0, None, 2)) - evaluate(slice(1, None, 2))) / (2 * result.draws[:, chosen]),
                posinf=0,
                neginf=0,
            )
        error = np.sqrt(np.mean(gaps**2, axis=1)).max()
        scope = f"each of {wanted:,} draws" if total > 1 else "the reference"
        result.simulated.append(f"{years:,} years for {scope}, error up to about {100 * error:.2g}%")
        return result
