"""A pooled model's notes, and the checks of its assumptions: of the whole book, and of how each group reported."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrisk.errors import amount, listing, roughly
from bayesrisk.experience.count_tests import Counts
from bayesrisk.experience.doubts import passed_if_accepted
from bayesrisk.experience.period import stray_year_warnings
from bayesrisk.inference.contract import Values
from bayesrisk.models.events import notes, period, record
from bayesrisk.models.events.assumptions import count_checks
from bayesrisk.models.severity.assumptions import Sizes, advised, heap_check
from bayesrisk.models.severity.maximum import maximum_remarks
from bayesrisk.remarks import UNLIKELY, Check, Remark, failures_among

type Pooled = Any  # a PooledModel, which imports this module
_FEW_GROUPS = 5


def remarks(model: Pooled) -> Iterator[Remark]:
    """The scope of the figures, and what was assumed."""
    own = model.history
    yield from (remark for remark in notes.of_submission(model.whole) if remark.code != "lone_deductible")
    yield from (remark for remark in model.severity_model.remarks() if remark.code != "scope")
    start = "their group's threshold" if np.ptp(own.thresholds) else amount(own.floor)
    small = own.rows.developed[~own.counted & (own.rows.developed > 0)]
    if model.small_losses and len(small):
        yield notes.scope(len(small), len(own.recorded), start, small.min())
    else:
        yield Remark("scope", f"Only losses above {start} are counted ({len(own.recorded):,} of {len(own.rows):,}).")
    yield from own.remarks()
    if model.period is None and not any(isinstance(one, dict) for one in (model.exposure or {}).values()):
        text = f"Every group is taken to have been observed from {own.years[0]} to {own.years[-1]}."
        yield Remark("default_period", f"{text} If some joined late or left early, give each its own period.")
    if model.drift:
        yield Remark("drift", "The groups share a level that may drift. Their sizes do not, so restate the losses.")
    yield Remark("independent", "Given the year's level, the groups' losses are taken as independent in the total.")
    if len(own.names) < _FEW_GROUPS:
        yield Remark(
            "few_groups", f"With only {len(own.names)} groups, how far they differ rests largely on its prior."
        )
    if hidden := np.count_nonzero(own.rows.censored & ~own.counted):
        text = f"{hidden:,} losses were capped below their threshold, and are not counted, so the rates may be too low."
        yield Remark.warning("capped_below_floor", f"{text} A threshold under the limits counts them all.")
    yield from maximum_remarks(model.maximum_loss, own.recorded.losses)
    yield from model.policies.remarks() if model.policies else ()
    yield from record.accepted(model)


def _failing(model: Pooled, chances: Any) -> tuple[float, Any]:
    """The p-value of the worst of the groups' tests, and the groups that fail."""
    chances = np.minimum(chances * len(chances), 1)
    return float(chances.min()), model.history.names[chances < UNLIKELY]


def _empty_years(model: Pooled, tested: Any = True) -> Check:
    """Given a group's count, its losses should spread over its years as its exposure does."""
    counts, expected = model.history.counts, model.rates.expected
    idle = (counts.cumsum(axis=1) == 0) | (counts[:, ::-1].cumsum(axis=1)[:, ::-1] == 0)
    busy = (expected * ~idle).sum(axis=1) / np.maximum(expected.sum(axis=1), 1e-300)
    total = counts.sum(axis=1)  # the chance that so many points span so little of a line, wherever
    p_value, names = _failing(
        model, np.where(tested & (total > 1), busy ** (total - 1.0 + (total < 2)) * (total - (total - 1) * busy), 1)
    )
    if not len(names):
        return Check("empty_years", "Every group's losses span its period.", p_value)
    seen = f"The losses of {listing(names)} start late or stop early, and their other years count as loss-free."
    advice = f"If those were not observed, give its years in a model file: period = {{ {names[0]} = [first, last] }}."
    return Check.failure("empty_years", f"{seen} {advice}", p_value)


def _floors(model: Pooled, sizes: Sizes) -> Check:
    own = model.history
    np.maximum.at(smallest := np.zeros(len(own.names)), own.group, sizes.scores)  # the chance of a larger loss
    chances = np.where(smallest < 0.9, smallest ** own.counts.sum(axis=1), 1)
    p_value, names = _failing(model, chances)
    if not len(names):
        return Check("undeclared_truncation", "Every group's losses reach down to its threshold.", p_value)
    first = own.recorded.losses[own.names[own.group] == names[0]].min()
    seen = f"The losses of {listing(names)} stop well above the threshold: those of {names[0]} at {roughly(first)}."
    advice = "If smaller ones were not reported, give each group's own truncation or threshold."
    return Check.failure("undeclared_truncation", f"{seen} {advice}", p_value)


def year_doubts(model: Pooled) -> Iterator[Remark]:
    """A group's own period, or its table of exposures, declares its years and no other group's."""
    tables = [name for name, own in (model.exposure or {}).items() if isinstance(own, Mapping)]
    declared = [*tables, *(model.period if isinstance(model.period, Mapping) else ())]
    if not declared:
        yield from stray_year_warnings(model.loss_years)
    yield from failures_among([_empty_years(model, ~np.isin(model.history.names, declared))])
    if not declared:
        yield from failures_among([_part_year(model, record.last_is_whole(model))])


def _part_year(model: Pooled, last_is_whole: bool = False) -> Check:
    frequency = model.frequency_model
    totals = Counts(model.history.years, frequency.counts, frequency.volume).where(frequency.volume > 0)
    part_year, _ = period.part_year(totals, list(period.short_years(totals, totals.years, None, 1, last_is_whole)))
    return part_year


def heaps(model: Pooled) -> Check:
    """pile_up, among all the groups' losses in the money of their day."""
    own = model.history
    found = heap_check(own.as_stated[~own.recorded.censored], model.losses, np.zeros(len(model.losses), dtype=bool))
    return replace(found, remedy=None)


def all_checks(model: Pooled, twin: Values, of_counts: Values) -> list[Check]:
    """Those of the recording come first, since its faults cause the others'."""
    own = model.history
    sizes = Sizes.under(model.tail.past_law(twin), own.recorded)
    recording = [_part_year(model), _empty_years(model), _floors(model, sizes), heaps(model)]
    recording = passed_if_accepted(recording, model.accept)
    trend = sizes.trend(own.years[own.place], "Restate them with index or inflation.")
    fit = advised(
        sizes.fit(), recording, "Try a higher threshold" + ', or "gpd"' * (model.severity != "gpd") + ".", None
    )
    return [*recording, *count_checks(model, of_counts), trend, fit]
