"""Next year's losses: each group's above its threshold, then as they are written, and their total."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesrisk.inference.contract import Values
from bayesrisk.inference.specification import TailIndices
from bayesrisk.laws.counts import Compound, CountLaw, NegativeBinomial, Poisson, scaled
from bayesrisk.laws.gpd import GPD
from bayesrisk.laws.listed import merged_lists
from bayesrisk.laws.mixtures import Mixed
from bayesrisk.laws.scenarios import OverScenarios
from bayesrisk.laws.small_and_large import SmallAndLarge
from bayesrisk.models.events.parts import Parts
from bayesrisk.models.events.policies import Policies
from bayesrisk.models.events.scenarios import over_scenarios, sizes_vary

_MOST_ATOMS_IN_TABLE = 80  # each costs a table two more knots


def _counts_of_groups(parts: Parts, values: Values, whole: CountLaw) -> CountLaw:
    """Each group's part of the whole book's count above the floor, along a last axis."""
    history = parts.history
    share = history.next_exposure / history.next_exposure.sum()
    if history.grouped:
        share = share * values["relativity"]
    if parts.deductible_mix:
        share = share * parts.deductible_mix.factors(values)
    return scaled(whole.expand(), share)


def of_groups(parts: Parts, values: Values) -> Compound:
    """The losses above each group's threshold, before caps and policy terms, along a last axis of groups.

    Their sizes are those at the mean of next year's covariates.
    """
    severity = parts.severity
    tails = severity.ground_up_law(values)
    assert isinstance(tails, GPD)
    counts = _counts_of_groups(parts, values, parts.counts.law(parts.named_counts.inward(values)))
    # Above a higher threshold, a generalised Pareto law keeps its shape and grows in scale.
    scale = np.maximum(tails.scale + tails.shape * (severity.floors - severity.floor), 1e-9 * tails.scale)
    return Compound(scaled(counts, tails.sf(severity.floors)), GPD(tails.shape, scale, severity.floors))


def with_varying_sizes(parts: Parts, values: Values, groups: Sequence[int]) -> list[Compound]:
    """These groups' losses above their thresholds, over all the values that next year's covariates may take."""
    usual = _counts_of_groups(parts, values, parts.counts.usual_law(parts.named_counts.inward(values)))
    return over_scenarios(parts, values, groups, usual)


def fitted_losses(parts: Parts, values: Values) -> list[Compound]:
    """For each group that is priced, the losses that the fitted law describes."""
    written = parts.history.written
    if sizes_vary(parts):
        return with_varying_sizes(parts, values, written.tolist())
    if parts.history.grouped:
        together = of_groups(parts, values)
        return [together.take((..., group)) for group in written]
    counts = parts.counts.law(values)
    if parts.deductible_mix:
        counts = scaled(counts, parts.deductible_mix.factors(values)[..., 0])
    return [Compound(counts, parts.severity_law(values))]


def _shared_count(losses: Sequence[Compound]) -> CountLaw:
    """The count of losses that all move with one shock. Its coefficient of variation is their average."""
    rates = [loss.frequency.mean() for loss in losses]
    total = sum(rates)
    spreads = (rate * np.sqrt(loss.frequency.contagion) for rate, loss in zip(rates, losses, strict=True))
    spread = sum(spreads) / np.maximum(total, 1e-300)
    return NegativeBinomial(total, spread**2) if np.any(spread) else Poisson(total)


def _any_size(losses: Sequence[Compound]) -> Mixed:
    """The size of any one of these losses."""
    return Mixed.by_rate([loss.severity for loss in losses], [loss.frequency.mean() for loss in losses])


def _sum_of_large(losses: Sequence[Compound]) -> Compound:
    """The sum of these losses without their small ones."""
    large = [loss.above(np.inf) for loss in losses]
    sizes = _any_size(large)
    total = Compound(_shared_count(large), sizes.as_table() if len(sizes._atoms) <= _MOST_ATOMS_IN_TABLE else sizes)
    varying = [loss for loss in large if isinstance(loss, OverScenarios)]
    if len(varying) < len(large):
        return total
    by_year = zip(*(loss.years for loss in varying), strict=True)  # the groups share their scenarios
    years = [Compound(_shared_count(year), _any_size(year)) for year in by_year]
    return OverScenarios.of(total.frequency.mean(), total.severity, years, varying[0].chances)


def _sum_of_listed(losses: Sequence[Compound]) -> Compound:
    """The sum of some groups' losses before any terms, with their small ones in one list."""
    if len(losses) == 1:
        return losses[0]
    total = _sum_of_large(losses)
    small = [loss.small for loss in losses if isinstance(loss, SmallAndLarge)]
    if not small:
        return total
    return SmallAndLarge.of(Compound(_shared_count(small), merged_lists(small).severity), total)


def _sum_of_written(losses: Sequence[Compound]) -> Compound:
    """The sum of losses that are under different terms."""
    if len(losses) == 1:
        return losses[0]
    total = _sum_of_large(losses)
    with_small = [loss for loss in losses if isinstance(loss, SmallAndLarge)]
    if not with_small:
        return total
    small = [loss.small for loss in with_small]
    top = max(loss.top for loss in with_small)
    return SmallAndLarge.below(top, Compound(_shared_count(small), _any_size(small)), total)


def as_written(parts: Parts, losses: Sequence[Compound]) -> Iterator[tuple[str | None, Compound]]:
    """Each priced group's losses under its own terms, and then the whole book's."""
    history, terms = parts.history, parts.terms
    alike: dict[Policies, list[tuple[int, Compound]]] = {}
    for group, loss in zip(history.written.tolist(), losses, strict=True):
        alike.setdefault(terms.policies[group], []).append((group, loss))
        if history.grouped:
            yield str(history.names[group]), terms.applied(loss, group)
    books = [terms.applied(_sum_of_listed([loss for _, loss in members]), members[0][0]) for members in alike.values()]
    yield None, _sum_of_written(books)


def tail_indices(parts: Parts, priors: Values, twin: Values) -> TailIndices:
    """What the posterior allows next year's tail index to be. A loss under a cap or a limit has no tail."""
    history, unlimited = parts.history, ~parts.terms.are_limited
    in_total = history.written[unlimited[history.written]]
    if not parts.has_sizes or not len(in_total):
        return None
    pooled = parts.severity.pooled
    if pooled is None:
        return parts.severity.tail_indices_under(priors, twin)
    return pooled.lowest_tail_indices(priors, in_total) | dict.fromkeys(history.names[~unlimited].tolist(), np.inf)
