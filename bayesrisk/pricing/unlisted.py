"""Covers that would be reached by losses which the forecast does not count."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesrisk.errors import InputError, amount, roughly
from bayesrisk.laws.base import Law
from bayesrisk.laws.forecast import Forecast, ListStart, Risk
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.terms import attachment_of
from bayesrisk.remarks import Remark

_MATERIAL = 0.03  # of a cover's expected loss


def _lacks_much(start: ListStart, sizes: Law, attachment: float, limit: float) -> bool:
    """Whether the layer would cost much more if the losses went on below the list, as densely as at its start."""
    lowest = attachment + start.deductible
    highest = min(lowest + limit, start.size)
    if lowest >= highest:
        return False
    midpoints = lowest + (highest - lowest) * (np.arange(100) + 0.5) / 100
    missing = start.density * np.log(start.size / midpoints).mean() * (highest - lowest)
    return bool(missing > _MATERIAL * np.median(sizes.survival_integral(attachment, attachment + limit)))


def _remedy(start: ListStart, attachment: float, limit: float) -> str:
    lowest_priced = roughly(max(start.size - start.deductible, 0) * 1.005)
    remedy = f"Raise the attachment to {lowest_priced}, or give the smaller losses too"
    if start.is_stated:
        return f"{remedy} and lower truncation."
    tiny = min(start.size / 100, (attachment or limit / 100) / 2)
    plain = np.format_float_positional(tiny, precision=1, fractional=False, trim="-")
    return f"{remedy}. If the list holds every loss, however small, say so with truncation = {plain} (--truncation)."


def _below_list(start: ListStart, risk: Risk, covers: Sequence[Cover]) -> Iterator[Remark]:
    whose = "the list" if risk.group is None else f"the list of {risk.group}"
    for cover in covers:
        attachment = attachment_of(cover)
        limit = cover.layer.limit if cover.layer else np.inf
        # A cover from the ground up is in order, unless the list was plainly cut.
        if not (attachment or start.is_cut) or not _lacks_much(start, risk.central.single_loss, attachment, limit):
            continue
        if cover.layer:
            raise InputError(
                f"{cover.name!r} attaches at {amount(attachment)}, but {whose} starts at about {roughly(start.size)}. "
                "Smaller losses would reach the layer, and nothing shows how many there are. "
                + _remedy(start, attachment, limit)
            )
        yield Remark.warning(
            "uncounted_losses",
            f"{cover.name!r} takes only the listed losses, and {whose} starts at about {roughly(start.size)}. If it "
            "would pay smaller ones too, it is understated: give them.",
        )


def uncounted(forecast: Forecast, risk: Risk, covers: Sequence[Cover], net: bool) -> Iterator[Remark]:
    """Refuse a layer below the list of losses, and warn of other covers that uncounted losses would reach."""
    yield from _reached(forecast, risk, covers)
    if net:  # the first screen does not show the retained loss, so these are notes
        for warning in _reached(forecast, risk, [Cover(name="retained")]):
            yield Remark(warning.code, warning.text)


def _reached(forecast: Forecast, risk: Risk, covers: Sequence[Cover]) -> Iterator[Remark]:
    start = forecast.review.list_starts.get(risk.group)
    if start:
        yield from _below_list(start, risk, covers)
        return
    if forecast.advice is None:
        return
    smallest = risk.central.counted_from
    for cover in covers:
        if attachment_of(cover) < smallest * (1 - 1e-9):
            yield Remark.warning(
                "uncounted_losses",
                f"{cover.name!r} is understated: losses below {amount(smallest)} would reach it, and the model does "
                f"not count them. {forecast.advice(attachment_of(cover))}",
            )
