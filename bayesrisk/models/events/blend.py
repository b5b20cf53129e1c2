"""An outside view as the prior of an event model: its form, its note, and whether the experience contradicts it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from bayesrisk.errors import InputError, amount, roughly
from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.counts import Compound, Poisson
from bayesrisk.laws.discrete import Discrete
from bayesrisk.laws.forecast import forecast_of
from bayesrisk.laws.gpd import GPD
from bayesrisk.laws.totals import has_events
from bayesrisk.remarks import UNLIKELY, Check, Remark

type Events = Any  # an EventModel, which imports this module
_MATERIAL = 1.2  # a smaller ratio between the experience and the view is no contradiction, however sure
_MOST_YEARS = 1e8


def checked_view(model: Events) -> Compound:
    """The view as a rate and a law of sizes that a fit can save."""
    faults = {
        "view and view_years go together: the outside view, and how many years of experience it is worth.": (
            model.view is None or model.view_years is None
        ),
        "view is a forecast, such as bayesrisk.read_view gives.": isinstance(model.view, str),
        'A view is blended with a tail. Use severity "gpd" or "pareto", at one threshold.': model.averages
        or (isinstance(model.severity, str) and model.severity not in ("gpd", "pareto")),
        "A view describes next year, so the past must be like it. Remove drift and trend, and restate the past with "
        "exposure and inflation.": model.drift or model.trend,
        "A view sets a rate, and the binomial frequency has none. Use poisson.": model.frequency == "binomial",
    }
    if found := [message for message, holds in faults.items() if holds]:
        raise InputError(found[0])
    if not 0 <= model.view_years < np.inf:
        raise InputError(f"view_years must be zero or more, such as 10; got {model.view_years}.")
    loss: Any = forecast_of(model.view).risk().reference
    if loss is None or not has_events(loss):
        raise InputError("A view needs separate losses, and one value for each parameter. Use a Compound, or a twin.")
    loss = loss.flatten().take(0)
    if not isinstance(sizes := loss.severity, Discrete | GPD):
        edges = np.geomspace(1e-12, 1, 30_000)
        sizes = Discrete(sizes.isf(np.sqrt(edges[1:] * edges[:-1])), np.diff(edges))
    return Compound(Poisson(loss.frequency.mean()), sizes)


def _floor(model: Events) -> float:
    return float(model.severity_model.floor if model.severity_model else model.severity.isf(1.0))


def view_count(model: Events) -> float:
    """How many of the losses that the model counts the view expects next year."""
    count = float(model.view.frequency.mean() * model.view.severity.sf(_floor(model)))
    if not count:
        raise InputError(f"The view has no loss above {amount(_floor(model))}. Give it in the unit of the losses.")
    return count


def count_prior(model: Events) -> tuple[float, float] | None:
    """The view as years of next year's exposure, and the losses in them; None if it has no weight."""
    return (years := min(model.view_years, _MOST_YEARS), years * view_count(model)) if model.view_years else None


def remarks(model: Events) -> Iterator[Remark]:
    """Say what the view is worth."""
    yield Remark(
        "view",
        f"An outside view of {roughly(view_count(model))} such losses a year counts as {amount(model.view_years)} "
        f"years of experience, for the rate{' and the sizes' * bool(model.severity_model)}, in the reference too.",
    )


def _two_sided(below: float, above: float) -> float:
    return float(min(2 * below, 2 * above, 1))


@ignore_float_errors
def _conflicts(model: Events, dispersion: float) -> Iterator[tuple[float, float, str]]:
    """For the count and for the sizes: a p-value under the view alone, the ratio to it, and what was seen."""
    frequency = model.frequency_model
    means, seen = view_count(model) * frequency.volume / frequency.next_volume, int(frequency.counts.sum())
    spread = 1 + dispersion * (means @ means) / means.sum()  # the total's variance over its mean
    count, mean = seen / spread, means.sum() / spread
    text = f"there were {seen:,} losses where it expects {roughly(means.sum())}"
    yield (
        _two_sided(special.gammaincc(count + 1, mean), special.gammainc(count, mean) if seen else 1),
        count / mean,
        text,
    )
    if model.severity_model is None:
        return
    own, sizes = model.severity_model.recorded, model.view.severity
    chances = (sizes.sf(own.losses * (1 - 1e-12)) + sizes.sf(own.losses)) / 2
    if beyond := np.count_nonzero(chances == 0):
        yield 0.0, np.inf, f"it allows no loss above {roughly(float(sizes.isf(0.0)))}, and there were {beyond:,}"
        return
    # Under the view each loss's hazard is a standard exponential, so their sum is a gamma variable.
    hazard, paid = float(np.log(sizes.sf(own.truncation * (1 - 1e-12)) / chances).sum()), int(np.sum(~own.censored))
    text = f"the losses are {'larger' if hazard > paid else 'smaller'} than it expects"
    yield _two_sided(special.gammainc(paid, hazard), special.gammaincc(paid, hazard)), hazard / paid, text


def view_check(model: Events, dispersion: float) -> Check:
    """Fails if the view alone would hardly produce this many losses, or losses of these sizes."""
    tests = list(_conflicts(model, dispersion))
    p_value = min(len(tests) * min(test[0] for test in tests), 1)
    seen = [text for p, ratio, text in tests if len(tests) * p < UNLIKELY and not 1 / _MATERIAL < ratio < _MATERIAL]
    if not seen:
        return Check("view_conflict", "The experience is one that the view would produce.", p_value)
    advice = "Check that both describe the same book in the same money. If they do, one is wrong, and so is a blend."
    return Check.failure("view_conflict", f"The experience contradicts the view: {'; '.join(seen)}. {advice}", p_value)
