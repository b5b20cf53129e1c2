"""The doubts about an event model's record. They need no fit, so a doubtful model is refused as it is made."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from bayesrisk.errors import InputError, is_reopening
from bayesrisk.experience.doubts import refuse_doubts, waved_through
from bayesrisk.remarks import Remark, failures_among

type Events = Any  # an EventModel, which imports this module


def last_is_whole(model: Events) -> bool:
    """Whether the user has said how much of the last year was observed."""
    return model.as_of is not None or bool(model.reported)


def ending_with_its_dates(model: Events) -> Events | None:
    """The model with its last loss's date as `as_of`, if its dates plainly end early and that leaves no doubt.

    It is not done with open claims or valuations, whose ages `as_of` would set too.
    """
    declared = model.period is not None or last_is_whole(model) or "part_year" in model.accept
    has_ages = model.development is not None or model.valuation is not None
    if is_reopening() or declared or has_ages or not model.dated or model.submission["time"].dtype.kind != "M":
        return None
    if [doubt.code for doubt in model._year_doubts()] != ["part_year"]:
        return None
    try:
        ended = replace(model, as_of=str(model.submission["time"].max()))
    except InputError:
        return None
    return ended if all(check.passed for check in ended._period_checks) else None


def doubts(model: Events, years_are_whole: bool) -> Iterator[Remark]:
    """Those about the years come first, since a stray year makes the others look empty."""
    if not years_are_whole and model.times is not None:
        yield from model._year_doubts()
    if model.severity_model is not None:
        yield from failures_among([model._heap_check()])


def accepted(model: Events) -> Iterator[Remark]:
    """A note for each doubt that the user has accepted."""
    if model.accept:
        found = doubts(model, years_are_whole=False)
        yield from waved_through((doubt for doubt in found if doubt.code in model.accept), model.accept)


def refuse(model: Events, years_are_whole: bool) -> None:
    """Stop at a doubt that is not accepted."""
    refuse_doubts(doubts(model, years_are_whole), model.accept)
