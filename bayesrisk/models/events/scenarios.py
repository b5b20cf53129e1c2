"""Next year's losses where covariates move their size: a mixture over the past years and the rating factors."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bayesrisk.inference.contract import Values
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Compound, CountLaw, scaled
from bayesrisk.laws.derived import Truncated
from bayesrisk.laws.mixtures import Mixed
from bayesrisk.laws.scenarios import Cases, OverScenarios, some_draws, survival_figures
from bayesrisk.models.events.parts import Parts


def sizes_vary(parts: Parts) -> bool:
    """Whether next year's losses may have several laws of size."""
    covariates = parts.severity.covariates if parts.has_sizes else None
    return covariates is not None and bool(np.isnan(covariates.scenario).any())


def _at(parts: Parts, values: Values, group: int, design: Array) -> tuple[Array, Law]:
    """Under each row, along a last axis: what multiplies the group's usual count above the floor, and a loss's law."""
    severity, effects = parts.severity, parts.counts.effects
    law = severity.next_law_at(values, group, design)
    factor = effects.factors(values, design) if effects else np.ones(len(design))
    floor = severity.floors[group]
    if floor == severity.floor:
        return np.broadcast_to(factor, law.batch_shape), law
    return factor * np.maximum(law.sf(floor), 1e-300), Truncated(law, floor)


def _figures(parts: Parts, pilot: Values, group: int, offset: Array, design: Array) -> Array:
    """The yearly numbers of losses above many amounts, under each row plus the `offset`."""
    factor, law = _at(parts, pilot, group, design + offset)
    return survival_figures(law, factor)


def _ratings(parts: Parts, group: int) -> Cases:
    """Those of a group's losses next year."""
    assert parts.covariates is not None
    return parts.rating_mix.ahead(group) if parts.rating_mix else Cases.of(np.zeros((1, len(parts.covariates.names))))


def over_scenarios(parts: Parts, values: Values, groups: Sequence[int], usual: CountLaw) -> list[Compound]:
    """These groups' losses, from each group's count above the floor at the mean of next year's covariates.

    The groups share their scenarios of the year, which the one with most exposure chooses.
    """
    covariates = parts.covariates
    assert covariates is not None
    pilot = some_draws(values, usual.batch_shape[:-1])
    largest = int(parts.history.next_exposure.argmax())
    figures = partial(_figures, parts, pilot, largest, covariates.usual * ~covariates.is_yearly)
    # The squares keep the variance between the years.
    years = Cases.of(covariates.next_years).fewest(lambda rows: _with_squares(figures(rows)))
    return [_of_group(parts, values, pilot, group, usual.take((..., group)), years) for group in groups]


def _of_group(parts: Parts, values: Values, pilot: Values, group: int, usual: CountLaw, years: Cases) -> Compound:
    figures = partial(_figures, parts, pilot, group)
    ratings = _ratings(parts, group).fewest(partial(figures, years.chances @ years.rows))
    cases = years.plus(ratings)
    if min(len(years.rows), len(ratings.rows)) > 1:
        cases = cases.fewest(partial(figures, np.zeros(1)))

    def losses(cases: Cases) -> Compound:
        factors, laws = _at(parts, values, group, cases.rows)
        rates = np.moveaxis(factors * cases.chances, -1, 0)
        each = [laws.take((..., case)) for case in range(len(rates))]
        return Compound(scaled(usual, rates.sum(axis=0)), Mixed.by_rate(each, list(rates)) if each[1:] else each[0])

    whole = losses(cases)
    sizes = whole.severity.as_table() if isinstance(whole.severity, Mixed) else whole.severity
    if len(years.rows) == 1:
        return Compound(whole.frequency, sizes)
    by_year = [losses(Cases(year + ratings.rows, ratings.chances)) for year in years.rows]
    return OverScenarios.of(whole.frequency.mean(), sizes, by_year, years.chances.tolist())


def _with_squares(figures: Array) -> Array:
    return np.vstack([figures, figures[::7] ** 2])
