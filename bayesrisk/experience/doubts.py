"""Doubts about a record of losses. Each would make the price wrong, so it stops a run until it is settled."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from bayesrisk.errors import listed, object_to, require_choice
from bayesrisk.remarks import Check, Remark

DOUBTS = (
    "repeated_rows",
    "unmarked_totals",
    "stray_year",
    "part_year",
    "empty_years",
    "pile_up",
    "shared_events",
    "skewed_covariate",
)


def checked_accept(given: Any) -> tuple[str, ...]:
    """The codes of the doubts that the user has looked into."""
    for code in listed(given):
        require_choice("code in accept", code, DOUBTS)
    return tuple(dict.fromkeys(listed(given)))


def refuse_doubts(remarks: Iterable[Remark], accept: Iterable[str]) -> None:
    """Stop at the first of these that is a doubt about the record, and is not accepted."""
    for remark in remarks:
        if remark.is_warning and remark.code in DOUBTS and remark.code not in accept:
            code = remark.code
            object_to(f'{code}: {remark} If the record is right as it is, set accept = ["{code}"] (--accept {code}).')
            return


def waved_through(remarks: Iterable[Remark], accept: Iterable[str]) -> Iterator[Remark]:
    """The same remarks, with each accepted doubt as a note."""
    for remark in remarks:
        accepted = remark.is_warning and remark.code in accept
        yield Remark(remark.code, f"Accepted as right: {remark}") if accepted else remark


def passed_if_accepted(checks: Iterable[Check], accept: Iterable[str]) -> list[Check]:
    """The same checks, none of which fails for an accepted doubt."""
    return [
        replace(check, passed=True, message=f"Accepted as right: {check.message}", remedy=None)
        if check.code in accept and not check.passed
        else check
        for check in checks
    ]
