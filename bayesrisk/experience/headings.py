"""Finding a column by its heading, when the user has not named it."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

# The surest first. "Development year" and the like count something else.
PERIODS = (
    *("time", "date", "year", "yr|jahr|année|annee|año"),
    *("accidentyear|ay|lossyear", "policyyear", "underwritingyear|uwyear|uy", "treatyyear"),
    *("cropyear|harvestyear", "calendaryear", "fiscalyear|financialyear"),
    *("period", "quarter", "season"),
)


def _plain(heading: str) -> str:
    """A heading without case, spacing, punctuation or what it adds in brackets."""
    stem = re.sub(r"\s*[(\[].*", "", heading).replace("#", "no")
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", stem).casefold()))


def ranked(patterns: Sequence[str], headings: Iterable[object]) -> list[list[str]]:
    """For each pattern that matches any, the headings that it matches whole."""
    plain = {heading: _plain(heading) for heading in headings if isinstance(heading, str)}
    ranks = ([heading for heading in plain if re.fullmatch(pattern, plain[heading])] for pattern in patterns)
    return [rank for rank in ranks if rank]


def surest(patterns: Sequence[str], headings: Iterable[object], taken: Iterable[object] = ()) -> str | None:
    """The first heading of the first rank, if there is one. Those `taken` have another role.

    >>> surest(PERIODS, ["Region", "Development year", "Accident Year", "Loss"])
    'Accident Year'
    """
    others = {_plain(name) for name in taken if isinstance(name, str)}
    ranks = ranked(patterns, (name for name in headings if isinstance(name, str) and _plain(name) not in others))
    return ranks[0][0] if ranks else None
