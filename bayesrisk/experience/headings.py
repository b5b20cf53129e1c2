"""The column of periods in a table, when the user has not named it."""

from collections.abc import Iterable

# Without case or spacing, and the surest first. "Development year" and the like count something else.
_PLAIN_HEADINGS = (
    *("time", "date", "year", "yr", "jahr", "année", "annee", "año"),
    *("accidentyear", "ay", "lossyear", "policyyear", "underwritingyear", "uwyear", "uy", "treatyyear"),
    *("cropyear", "harvestyear", "calendaryear", "fiscalyear", "financialyear"),
    *("period", "quarter", "season"),
)


def _plain(heading: str) -> str:
    return "".join(filter(str.isalnum, heading.casefold()))


def period_heading(headings: Iterable[object], taken: Iterable[object] = ()) -> str | None:
    """The heading that plainly names the periods, if one does. Those `taken` have another role.

    >>> period_heading(["Region", "Development year", "Accident Year", "Loss"])
    'Accident Year'
    """
    others = {_plain(name) for name in taken if isinstance(name, str)}
    free = {_plain(name): name for name in headings if isinstance(name, str) and _plain(name) not in others}
    return next((free[plain] for plain in _PLAIN_HEADINGS if plain in free), None)
