"""Whether several segments or groups have losses from the same events, which makes them dependent."""

from typing import Any

import pandas as pd

from bayesrisk.errors import listing
from bayesrisk.experience import calendar
from bayesrisk.remarks import Remark

_SAME_TIME = 31  # days, within which the parts of one event begin


def shared_events(events: pd.Series, books: pd.Series, times: Any) -> list[str]:
    """The events that several books share. There are none if the books only happen to use the same numbers.

    Numbers that each book gives to its own events seldom fall at the same time in two books, and shared ones do.
    """
    when = calendar.checked_times(times, len(events))
    is_dated = when.dtype.kind == "M"
    rows = pd.DataFrame({"event": events.to_numpy(), "book": books.to_numpy(), "when": when.astype("int64")})
    starts = rows[rows.event.notna() & (rows.event != "")].groupby(["event", "book"]).when.min().sort_values()
    gaps = starts.groupby(level="event").diff().dropna()  # from one book's first loss of an event to the next book's
    together = gaps <= (_SAME_TIME if is_dated else 0)
    if not len(gaps) or together.mean() < 0.5:
        return []
    return gaps[together].index.get_level_values("event").astype(str).unique().tolist()


def what_is_shared(events: list[str], key: str) -> tuple[str, str]:
    """The doubt as a clause, and its remedy. `key` is the one that splits the book: "by" or "group"."""
    books = "segments" if key == "by" else "groups"
    doubt = (
        f"several {books} have losses from the same events, such as {listing(events, 3)}, and their total would take "
        "each part as an independent event"
    )
    apart = " To price the segments alone, remove total." if key == "by" else ""
    return doubt, f"To price the whole book, remove {key}, and let event add each event's parts up.{apart}"


def shared_event_doubts(events: pd.Series, books: pd.Series, times: Any, key: str) -> list[Remark]:
    """The doubt `shared_events`, if there is one."""
    shared = shared_events(events, books, times)
    if not shared:
        return []
    doubt, remedy = what_is_shared(shared, key)
    return [Remark.warning("shared_events", f"{doubt[0].upper()}{doubt[1:]}. {remedy}")]
