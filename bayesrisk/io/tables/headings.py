"""The words that tell what a column holds, for `experience.headings` to find in its heading."""

import re

from bayesrisk.io.tables.numerals import CURRENCY_CODES


def _any_of(words: str, stems: str = "") -> re.Pattern[str]:
    """Matches any of `words` whole, or any of `stems` even inside a compound word."""
    return re.compile("|".join([*(rf"\b{word}\b" for word in words.split()), *stems.split()]))


LOSS = _any_of(
    "loss(es)? amounts? amt costs? damages? indemnity incurred ultimate paid payments? gross net total fgu schade",
    "betrag schaden aufwand montant sinistre importe importo siniestro bedrag bel[oø]p",
)
FULL_LOSS = _any_of("incurred ultimate")
RESTATED_LOSS = _any_of(r"gross (total|indexed|trended|developed|adjusted|revised|updated|as\sif)\sloss(es)?")
UNPAID = _any_of("reserves? reserved outstanding os unpaid ibnr offen", "rückstellung réserve")
PART_OF_LOSS = _any_of(
    "paid payments? settled expenses? legal defence defense alae ulae fees? recovery recoveries recovered recoverable "
    "salvage ceded retained payé réglé pagado",
    "zahlt zahlung betaald",
)
NOT_A_LOSS = _any_of(
    "ratio rate pct percent counts? dates? year month type cause status code description currency centre center zip "
    r"postcode premium written policy limit deductible excess sum\sinsured insured\s(value|amount) exposure liability"
)
RATIO = _any_of(r"ratios? lr ulr rate pct percent loss\scost", "schadenquote sinistralit")
IDENTIFIER = _any_of("id no nr number num ref reference index key", "nummer numéro numero")
TIME = _any_of("ay", r"(?<!to\s)date year time datum jahr ann[eé]e fecha")
OTHER_TIME = _any_of(
    "report(ed|ing)? notified notification advised advice e?valuation eval valued paid payment closed? closing "
    "settled? settlement as run inception expiry policy underwriting uw birth entry entered booked updated received "
    "opened end development aviso",
    "melde déclaration stichtag",
)
VALUATION = _any_of(r"e?valuation valued development as\s(at|of)")
CURRENCY = _any_of("currency ccy ^curr?$ ^fx$ devise moneda valuta waluta", "w[aä]e?hrung")
CONVERTED = _any_of("converted base reporting treaty home")
ORIGINAL = _any_of("original orig local")

# These match a whole key, since one more word can change the meaning: "Loss run date", "Claim handler ID".
_EVENT = "(loss|accident|occurrence|event|incident|schaden|unfall|ereignis|survenance|sinistre|siniestro|ocurrencia)"
TIME_OF_LOSS = re.compile(
    rf"dol|doa|ay|{_EVENT}(date|dt|year|month|datum|tag|jahr)|(date|year|année|fecha)(of|de|du|del)?{_EVENT}"
)
_CLAIM, _NUMBER = f"(claim|file|case|{_EVENT})", "(id|no|nr|num|number|nummer|ref|reference|key)"
CLAIM_NUMBER = re.compile(rf"{_CLAIM}?{_NUMBER}|(claim|event)code|(no|numéro|numero)(de)?{_CLAIM}")
SIMULATED_YEAR = re.compile(rf"(sim|simulated|simulation|trial|model)?year{_NUMBER}?")
_UNIT = re.compile(rf"(?i)\b(?:[tkm]?(?:{CURRENCY_CODES})|dollars?|euros?|pounds?)\b|[$€£¥₹₩]")


def names_a_currency(name: str) -> bool:
    """Whether a heading says which currency its amounts are in, as "Loss (EUR)" does."""
    return _UNIT.search(name.replace("_", " ")) is not None
