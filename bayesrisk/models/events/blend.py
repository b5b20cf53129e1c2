"""An outside view as the prior of an event model: its form, its note, and whether the experience contradicts it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrisk.errors import InputError, amount, roughly
from bayesrisk.inference.contract import Values
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.counts import Compound, NegativeBinomial, Poisson
from bayesrisk.laws.discrete import Discrete
from bayesrisk.laws.forecast import Subject, forecast_of
from bayesrisk.laws.gpd import GPD
from bayesrisk.laws.totals import has_events
from bayesrisk.laws.years import YearTable
from bayesrisk.models.events.counts.view import CountView
from bayesrisk.models.events.counts.yearly import YearlyCounts
from bayesrisk.models.events.record import EventRecord
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.models.severity.wrapped import WrappedSeverity
from bayesrisk.remarks import UNLIKELY, Check, Remark

_MATERIAL = 1.2  # a smaller ratio between the experience and the view is no contradiction, however sure
_MOST_YEARS = 1e8


def _dispersion(loss: Compound, floor: float) -> float:
    """(variance - mean) / mean^2 of the yearly number of losses above the floor, and at least zero."""
    if not isinstance(loss, YearTable):
        return max(float(loss.above(floor).frequency.contagion), 0.0)
    counts = loss.years_of(np.bincount(loss.place, loss.losses > floor, len(loss.chance)))
    mean = float(counts.mean())
    return max((float(counts.variance()) - mean) / mean**2, 0.0) if mean else 0.0


def checked_view(view: Subject, floor: float) -> Compound:
    """The view as a count law and a law of sizes that a fit can save."""
    if isinstance(view, str):
        raise InputError("view is a forecast, such as bayesrisk.read_view gives.")
    loss = forecast_of(view).risk().reference
    if not isinstance(loss, Compound) or not has_events(loss):
        raise InputError("A view needs separate losses, and one value for each parameter. Use a Compound, or a twin.")
    loss = loss.flatten().take(0)
    sizes = loss.severity
    if not isinstance(sizes, Discrete | GPD):
        edges = np.geomspace(1e-12, 1, 30_000)
        sizes = Discrete(sizes.isf(np.sqrt(edges[1:] * edges[:-1])), np.diff(edges))
    rate, dispersion = loss.frequency.mean(), _dispersion(loss, floor)
    return Compound(NegativeBinomial(rate, dispersion) if dispersion else Poisson(rate), sizes)


def losses_a_year(view: Compound, floor: float) -> float:
    """How many losses above the floor the view expects next year."""
    count = float(view.frequency.mean() * view.severity.sf(floor))
    if not count:
        raise InputError(f"The view has no loss above {amount(floor)}. Give it in the unit of the losses.")
    return count


def count_view(record: EventRecord, floor: float) -> CountView | None:
    """What the view says of the count; None if there is none, or it has no weight."""
    if record.view is None or not record.view_years:
        return None
    dispersion = float(record.view.frequency.contagion) if record.view_dispersion else None
    return CountView(losses_a_year(record.view, floor), min(record.view_years, _MOST_YEARS), dispersion)


def rate_weight(counts: YearlyCounts) -> float:
    """The view's share of the twin's rate."""
    return counts.view.weight(counts.experience, counts.next_exposure) if counts.view else 0.0


def note(per_year: float, years: float, counts: YearlyCounts, severity: WrappedSeverity | None) -> Remark:
    """Say what the view is worth, and the weight that this gives it."""
    text = (
        f"An outside view of {roughly(per_year)} such losses a year counts as {amount(years)} years of experience. In "
        f"the reference it has {rate_weight(counts):.0%} of the weight in the rate"
    )
    if severity:
        text += f", and {severity.viewed.weight if severity.viewed else 0:.0%} in the sizes"
    if counts.view and (counts.terms or counts.dispersion):
        text += ". A past year counts for less than a whole one if the rate varies or moves"
    return Remark("view", f"{text}.")


class _Conflict(NamedTuple):
    """A p-value under the view alone, the ratio of the experience to it, and what was seen."""

    p_value: float
    ratio: float
    seen: str


def _two_sided(below: float, above: float) -> float:
    return float(min(2 * below, 2 * above, 1))


def _in_count(per_year: float, counts: YearlyCounts, twin: Values) -> _Conflict:
    """The total is taken as a Poisson count of fewer losses, so that its variance allows for the years' shocks."""
    alone, seen = counts.without_view, int(counts.counts.sum())
    means = per_year * counts.volume / counts.next_exposure
    spread = 1 + twin.get("dispersion", 0.0) * (means @ means) / means.sum()  # the total's variance over its mean
    if counts.terms and seen:  # the past is then compared at its own level, and is worth less
        values, experience = alone.estimate().values, alone.experience
        means = means * alone.level(values) / experience.rate
        spread = max(spread, seen / (experience.rate * experience.volume))
    count, mean = seen / spread, means.sum() / spread
    p_value = _two_sided(special.gammaincc(count + 1, mean), special.gammainc(count, mean) if seen else 1)
    return _Conflict(p_value, count / mean, f"there were {seen:,} losses where it expects {roughly(means.sum())}")


def _in_sizes(view: Law, recorded: RecordedLosses) -> _Conflict:
    """Under the view each loss's hazard is a standard exponential, so their sum is a gamma variable."""
    chances = (view.sf(recorded.losses * (1 - 1e-12)) + view.sf(recorded.losses)) / 2
    beyond = np.count_nonzero(chances == 0)
    if beyond:
        largest = roughly(float(view.isf(0.0)))
        return _Conflict(0.0, np.inf, f"it allows no loss above {largest}, and there were {beyond:,}")
    hazard = float(np.log(view.sf(recorded.truncation * (1 - 1e-12)) / chances).sum())
    paid = int(np.sum(~recorded.censored))
    p_value = _two_sided(special.gammainc(paid, hazard), special.gammaincc(paid, hazard))
    return _Conflict(
        p_value, hazard / paid, f"the losses are {'larger' if hazard > paid else 'smaller'} than it expects"
    )


@ignore_float_errors
def view_check(
    view: Compound, floor: float, counts: YearlyCounts, severity: WrappedSeverity | None, twin: Values
) -> Check:
    """Fails if the view alone would hardly produce this many losses, or losses of these sizes."""
    tests = [_in_count(losses_a_year(view, floor), counts, twin)]
    if severity:
        tests.append(_in_sizes(view.severity, severity.in_year_priced(twin)))
    p_value = min(len(tests) * min(test.p_value for test in tests), 1)
    material = (test for test in tests if not 1 / _MATERIAL < test.ratio < _MATERIAL)
    seen = [test.seen for test in material if len(tests) * test.p_value < UNLIKELY]
    if not seen:
        return Check("view_conflict", "The experience is one that the view would produce.", p_value)
    advice = "Check that both describe the same book in the same money. If they do, one is wrong, and so is a blend."
    return Check.failure("view_conflict", f"The experience contradicts the view: {'; '.join(seen)}. {advice}", p_value)
