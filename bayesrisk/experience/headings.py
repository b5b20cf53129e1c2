"""Matching headings however they are written: whole, by `key` and `ranked`, or word by word, by `says`."""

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


def key(heading: object) -> str:
    """A heading without case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(heading)).casefold().replace("#", "no"))


def stem(heading: str) -> str:
    """A heading without what it adds in brackets."""
    return re.sub(r"\s*[(\[].*", "", heading)


def says(words: re.Pattern[str], heading: str) -> bool:
    """Whether a heading has one of these words, however it joins them: "LossDate", "loss_date", "Loss #"."""
    spelt_out = re.sub("[#№]|[nN][°º]", " no ", heading).replace("/", "")
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", spelt_out)
    return words.search(unicodedata.normalize("NFKC", spaced).casefold()) is not None


def ranked(patterns: Sequence[str], headings: Iterable[object]) -> list[list[str]]:
    """For each pattern that matches any, the headings whose stem's key it matches whole."""
    plain = {heading: key(stem(heading)) for heading in headings if isinstance(heading, str)}
    ranks = ([heading for heading in plain if re.fullmatch(pattern, plain[heading])] for pattern in patterns)
    return [rank for rank in ranks if rank]


def surest(patterns: Sequence[str], headings: Iterable[object], taken: Iterable[object] = ()) -> str | None:
    """The first heading of the first rank, if there is one. Those `taken` have another role.

    >>> surest(PERIODS, ["Region", "Development year", "Accident Year", "Loss"])
    'Accident Year'
    """
    others = {key(stem(name)) for name in taken if isinstance(name, str)}
    free = [name for name in headings if isinstance(name, str) and key(stem(name)) not in others]
    ranks = ranked(patterns, free)
    return ranks[0][0] if ranks else None
