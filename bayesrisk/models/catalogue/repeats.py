"""Why an event has several rows: they may be its parts, alternative views of it, or events of their own."""

import json
import re

import numpy as np
import pandas as pd

from bayesrisk.errors import listing
from bayesrisk.experience.headings import says, surest
from bayesrisk.io.tables import headings
from bayesrisk.io.tables.columns import GUESS_ROWS
from bayesrisk.io.tables.layout import cell_text
from bayesrisk.io.tables.meanings import Ask, Candidate, Use, Verdict
from bayesrisk.io.tables.numerals import NumberColumn
from bayesrisk.laws.batch import Array

NUMBER = "(id|no|nr|num|number|index|code|key)"
_DAY = (
    "(event|occ|occurrence|loss|start)?(date|day|month|hour|dayofyear|doy|time)(id)?|(occurrence|seq|sequence)(id|no)?"
)


def _split(groups: Array, *columns: pd.Series) -> Array:
    """A number for each combination of a group with these columns' values."""
    for column in columns:
        if groups.max() > 2**31:  # the product below must fit in 64 bits
            groups = pd.factorize(groups)[0]
        codes, values = pd.factorize(column, use_na_sentinel=False)
        groups = groups * len(values) + codes
    return groups


def _sizes(groups: Array) -> Array:
    return np.unique(groups, return_counts=True)[1]


def _events(candidate: Candidate, numbers: list[pd.Series]) -> Array:
    """Which event each row is of. A number is one event only within its year and its segment."""
    within = [candidate.rows[role] for role in ("year", "by") if role in candidate.rows]
    return _split(np.zeros(len(candidate.rows), dtype=np.int64), *numbers, *within)


def _differs_within(events: Array, column: pd.Series) -> bool:
    return len(_sizes(_split(events, column))) > len(_sizes(events))


def _repeats(events: Array) -> Array:
    """Whether each row's event has other rows."""
    ordered = np.sort(events)
    return pd.Index(events).isin(ordered[1:][np.diff(ordered) == 0])


def _is_text(name: str, column: pd.Series) -> bool:
    return not NumberColumn(name, column.dropna().head(GUESS_ROWS)).readable.all()


def _is_numbering(column: pd.Series) -> bool:
    """Whether the values run 1, 2, 3 in some order, from any start."""
    numbers = np.sort(pd.to_numeric(column.dropna().unique(), errors="coerce"))
    return bool((np.diff(numbers) == 1).all())


def _labels(candidate: Candidate, events: Array) -> list[str]:
    """The unused columns that tell an event's rows apart, the plainest first. Other amounts are no labels."""
    cells = candidate.survey.cells
    shared = _repeats(events)
    labels = {}
    for name in cells.columns[~cells.columns.duplicated(keep=False)]:
        if name in candidate.survey.names.values() or not _differs_within(events[shared], cells[name][shared]):
            continue
        count = cells[name].nunique()
        is_text = _is_text(name, cells[name])
        is_code = says(headings.IDENTIFIER, name) or says(headings.TIME, name)
        if is_text or is_code or count <= (len(cells) + 1) // 2 or _is_numbering(cells[name]):
            labels[name] = (not is_text, count)
    return sorted(labels, key=labels.__getitem__)


def _values(column: pd.Series) -> str:
    return listing((repr(cell_text(cell)) for cell in column.dropna().unique()[:1000]), 4)


def _choice(name: str, column: pd.Series) -> str:
    """How to keep the rows of a label's first value."""
    value = cell_text(column.dropna().iloc[0])
    bare = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
    return f'where = {{ {bare} = {json.dumps(value, ensure_ascii=False)} }} (--where "{name}={value}")'


def _by_chance(candidate: Candidate, events: Array) -> bool:
    """Whether years that draw their events from one set would draw the same one twice this often.

    Two draws of one event share a year with the chance 1 / years. The pairs that do are taken as Poisson, and may
    exceed their mean by four standard deviations.
    """
    in_all = _sizes(candidate.values.dropna().to_numpy())
    in_a_year = _sizes(events)
    years = candidate.keys.get("years") or candidate.rows["year"].nunique()
    pairs = (in_a_year * (in_a_year - 1)).sum() / 2
    expected = (in_all * (in_all - 1)).sum() / 2 / years
    return bool(pairs <= expected + 4 * np.sqrt(expected) and in_all.max() > in_a_year.max())


def judge_events(candidate: Candidate) -> Verdict:
    """An event's rows are added up unasked only in an event table, where nothing else tells them apart."""
    cells = candidate.survey.cells
    if candidate.heading != surest(candidate.meaning.patterns, cells.columns):
        return None
    codes = candidate.values.dropna()
    if codes.max() + 1 == len(codes):  # they count from zero, so none repeats
        return None
    events = _events(candidate, [candidate.values])
    unnumbered = candidate.values.isna().to_numpy()
    events[unnumbered] = events.max() + 1 + np.arange(unnumbered.sum())  # each is an event of its own
    lists_years = "year" in candidate.rows
    if lists_years:  # the same event may come again on another day
        days = [name for name in cells.columns.unique() if surest((_DAY,), [name]) and cells[name].ndim == 1]
        events = _split(events, *(cells[name] for name in days))
    if _sizes(events).max() == 1:
        return None
    again = f"an event number repeats, in row {listing(cells.index[_repeats(events)], 4)}"
    parts = f"If the rows are parts of one event, which a layer sees added up, set {candidate.setting}."
    labels = _labels(candidate, events)
    if labels:
        under = " and ".join(f"{name!r} ({_values(cells[name])})" for name in labels[:3])
        both = json.dumps([labels[0], candidate.heading], ensure_ascii=False)
        return Ask(
            f"{again}, under another {under}",
            "If those are alternatives, such as ground-up and insured losses, choose one, as in "
            f"{_choice(labels[0], cells[labels[0]])}. {parts} If the numbers start again for each {labels[0]!r}, set "
            f'event = {both} (--event "{labels[0]},{candidate.heading}").',
        )
    if lists_years:
        return None if _by_chance(candidate, events) else Ask(f"{again}, in the same year", parts)
    events = _split(events, candidate.rows["rate"])
    if _sizes(events).max() == 1:
        return None
    # Under a bare heading, words such as "Flood" name a peril.
    is_numbered = candidate.cells.dropna().head(GUESS_ROWS).astype(str).str.contains(r"\d").all()
    are_copies = not _differs_within(events, candidate.rows["loss"])
    if (is_numbered or says(headings.IDENTIFIER, candidate.heading)) and not are_copies:
        return Use("the rows of one event and rate are added up")
    return Ask(f"{again}, and each row may be an event of its own, or a copy", parts)


def judge_perspectives(candidate: Candidate) -> Verdict:
    """A heading that names views or runs of the model: their sum would count the same risk several times."""
    if candidate.cells.nunique() < 2:
        return None
    if "event" in candidate.keys:
        numbers = [candidate.rows[role] for role in candidate.rows if role.startswith("event")]
    else:
        numbers = [other.cells for other in candidate.beside("event")[:1]]
    if numbers and _differs_within(_events(candidate, numbers), candidate.cells):
        return None  # `event` says that they are parts, or is about to ask
    return Ask(
        f"it has several ({_values(candidate.cells)}), whose losses would all be counted",
        f"Choose one, as in {_choice(candidate.heading, candidate.cells)}.",
    )
