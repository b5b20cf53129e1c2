"""The checks that travel with a quote: the fit's own, those of its covers, and those that price their advice."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesrisk.errors import roughly
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.forecast import Forecast, Risk
from bayesrisk.pricing.builder import computed
from bayesrisk.pricing.burning_cost import burning_cost_check, has_own_past, remote_layer
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.measures import MEAN
from bayesrisk.pricing.terms import attachment_of, payment_of
from bayesrisk.remarks import Check

_MOST_COVERS_TESTED = 20


def expected_loss(cover: Cover, loss: AnnualLoss, lowest_tail_index: float | None = None) -> float:
    """The cover's mean payment. Over a posterior, that is the predictive mean."""
    payment = partial(payment_of, cover, liability=cover.liability_of(None))
    if np.prod(loss.batch_shape) == 1:
        return float(payment(loss).figures([MEAN], False).draws.item())
    return float(computed(Risk(None, None, loss, lowest_tail_index), [MEAN], payment)["posterior"].predictive.item())


def _with_prices(forecast: Forecast, cover: Cover | None) -> Iterator[Check]:
    """Add to each piece of advice what the cover's reference price would then be."""
    told = set()
    for check in forecast.review.checks:
        if cover and check.remedy and forecast.reference is not None and repr(check.remedy) not in told:
            told.add(repr(check.remedy))
            check = replace(check, message=check.message + _then(forecast, check.remedy, cover))
        yield check


def _then(forecast: Forecast, remedy: Mapping[str, Any], cover: Cover) -> str:
    now = Forecast(forecast.reference).law
    mended = forecast.review.mended(remedy)
    if mended is None or mended.counted_from > 1.001 * max(attachment_of(cover), now.counted_from):
        return ""  # it would no longer count all the losses that reach the cover
    new, old = expected_loss(cover, mended), expected_loss(cover, now)
    if np.isclose(new, old, rtol=0.02, atol=0):
        return ""
    old = 0.0 if old < 1e-9 * new < np.inf else old
    return f" The reference expected loss of {cover.name!r} would then be {roughly(new)}, not {roughly(old)}."


def checks_of(forecast: Forecast, covers: Sequence[Cover]) -> list[Check]:
    """Every check of this forecast under these covers."""
    first_gross = next((cover for cover in covers if cover.subject == "gross"), None)
    checks = list(_with_prices(forecast, first_gross))
    past = forecast.review.past
    if past is not None and covers:
        if not all(check.passed for check in checks):
            past = past._replace(advice="The failures above may explain it.")
        checks += [
            burning_cost_check(past, cover, covers) for cover in covers[:_MOST_COVERS_TESTED] if has_own_past(cover)
        ]
        checks.append(remote_layer(past, covers))
    return checks
