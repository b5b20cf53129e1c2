"""What the words of a column's heading say about it."""

import re
import unicodedata

from bayesrisk.io.numerals import CURRENCY_CODES


def _any_of(words: str, stems: str = "") -> re.Pattern[str]:
    """Matches any of `words` whole, or any of `stems` even inside a compound word."""
    return re.compile("|".join([*(rf"\b{word}\b" for word in words.split()), *stems.split()]))


LOSS = _any_of(
    "loss(es)? amounts? amt costs? damages? indemnity incurred ultimate paid payments? gross net fgu schade",
    "betrag schaden aufwand montant sinistre importe importo siniestro bedrag bel[oø]p",
)
FULL_LOSS = _any_of("incurred ultimate gross")
UNPAID = _any_of("reserves? reserved outstanding os unpaid ibnr offen", "rückstellung réserve")
PART_OF_LOSS = _any_of(
    "paid payments? expenses? alae ulae fees? recovery recoveries recovered salvage ceded retained payé pagado",
    "zahlt zahlung betaald",
)
NOT_MONEY = _any_of(
    "ratio rate pct percent counts? dates? year month type cause status code description currency "
    "premium limit deductible insured exposure liability"
)
IDENTIFIER = _any_of("id no nr number num ref reference index key", "nummer numéro numero")
CLAIM = _any_of("claims? events? loss occurrence accident incident file case", "schaden sinistre siniestro ereignis")
TIME = _any_of("", "date year time datum jahr ann[eé]e fecha")
TIME_OF_LOSS = _any_of(
    "loss accident occurrence occurred occ event incident dol doa damage",
    "schaden unfall survenance sinistre siniestro",
)
OTHER_TIME = _any_of(
    "report(ed|ing)? notified notification advised valuation valued paid payment closed? closing settled settlement "
    "as inception expiry policy underwriting uw birth entry entered booked updated received opened end development",
    "melde déclaration",
)
VALUATION = _any_of(r"e?valuation valued development as\s(at|of)")
CURRENCY = _any_of("currency ccy curr cur devise moneda valuta", "w[aä]e?hrung")
CONVERTED = _any_of("converted base reporting treaty home")
ORIGINAL = _any_of("original orig local")
_UNIT = re.compile(rf"(?i)\b(?:[tkm]?(?:{CURRENCY_CODES})|dollars?|euros?|pounds?)\b|[$€£¥₹₩]")


def key(name: object) -> str:
    """A column name without case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold().replace("#", "no"))


def says(words: re.Pattern[str], name: str) -> bool:
    """Whether a heading has one of these words, however it joins them: "LossDate", "loss_date", "Loss #"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", re.sub("[#№]|[nN][°º]", " no ", name).replace("/", ""))
    return words.search(unicodedata.normalize("NFKC", spaced).casefold()) is not None


def names_a_currency(name: str) -> bool:
    """Whether a heading says which currency its amounts are in, as "Loss (EUR)" does."""
    return _UNIT.search(name.replace("_", " ")) is not None
