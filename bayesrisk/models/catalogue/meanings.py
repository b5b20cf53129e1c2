"""What the columns of a catastrophe model's table mean. Each judge says whether its column has one reading."""

import re

import numpy as np

from bayesrisk.experience.headings import key, says, surest
from bayesrisk.io.tables.columns import Column
from bayesrisk.io.tables.meanings import Ask, Candidate, Meaning, Use, Verdict
from bayesrisk.models.catalogue.repeats import NUMBER, judge_events, judge_perspectives

NOT_EVENTS = "each point counts all the larger losses again, so they cannot be priced as events"
USE_THE_EVENTS = "Use the event table or the year table that the curve was made from."

_SD = "(sd|std|stdev|stddev|standarddev|standarddeviation)"
_PLAIN_SD = f"(total|loss)?{_SD}(of)?(loss|total)?"
_SD_WORD = re.compile(r"\b(sd|std|stdev|stddev|standard\s?dev(iation)?)[ic]?\b|(stdev|stddev)")
INDEPENDENT = (f"{_SD}(loss)?(i|ind|indep|independent)|(ind|indep|independent){_SD}",)
CORRELATED = (f"{_SD}(loss)?(c|cor|corr|correlated)|(cor|corr|correlated){_SD}",)
_MEAN = re.compile("mean|expected|average|perspvalue")


def spread_column(name: str | None = None) -> Column:
    """An SD or an exposure, which a row that is not priced may lack."""
    return Column("amount", name, may_be_missing=True)


def _is_oasis(candidate: Candidate) -> bool:
    return "summary" in candidate.rows


def _has_sds(candidate: Candidate) -> bool:
    return "sd" in candidate.rows or "sd_independent" in candidate.rows


def _judge_years(candidate: Candidate) -> Verdict:
    """Years that are not the table's own, such as those of historical events, change nothing."""
    return None


def _judge_rates(candidate: Candidate) -> Verdict:
    if "year" not in candidate.rows or "time" in candidate.keys or _is_oasis(candidate):
        return None
    if np.allclose(candidate.values * candidate.keys.get("years", np.nan), 1, rtol=0.01):
        return None
    return Ask(
        "the table has simulated years too",
        f"To price the events by their rates, set {candidate.setting}. "
        "To price the years, name them with time (--time).",
    )


def _judge_weights(candidate: Candidate) -> Verdict:
    if _is_oasis(candidate) or (candidate.values == 1).all():
        return None
    if "year" in candidate.rows:
        is_constant = candidate.values.nunique() == 1
        if is_constant and (candidate.values.max() > 1 or "total_weight" in candidate.keys):
            return None
        if (candidate.values.groupby(candidate.rows["year"].to_numpy()).nunique() > 1).any():
            return Ask("it differs within a year", "Give each year one weight.")
        return Use("each year counts by its weight")
    if "weight" not in key(candidate.heading):  # a chance beside a rate restates it
        return None
    return Ask("the events have rates too", f"To multiply each rate by its weight, set {candidate.setting}.")


def _judge_sds(candidate: Candidate) -> Verdict:
    is_plain = surest((_PLAIN_SD,), [candidate.heading]) is not None
    is_variance = "variance" in key(candidate.heading)
    if (
        _is_oasis(candidate)
        or _has_sds(candidate)
        or not (is_plain or is_variance or says(_SD_WORD, candidate.heading))
    ):
        return None
    if not (candidate.values > 0).any():
        return None
    if is_variance:
        return Ask("as their squares", "Add a column of its square roots, and name that with sd (--sd).")
    both = f"set {candidate.setting}, and name the most that each event can cost with exposure (--exposure)"
    if not is_plain:
        pair = "An independent and a correlated SD are listed together, in that order."
        return Ask("they may be only a part, or those of another loss", f"To use it, {both}. {pair}")
    if "year" in candidate.rows and not _MEAN.search(key(candidate.survey.names["loss"])):
        return Ask("a year table's losses may have been drawn with them already", f"If the losses are means, {both}.")
    if "exposure" not in candidate.rows and not candidate.beside("exposure"):
        return Ask("a beta law also needs an upper end", f"To use it, {both}.")
    return Use("each loss follows a beta law")


def _judge_exposures(candidate: Candidate) -> Verdict:
    return Use("no event costs more") if _has_sds(candidate) and not _is_oasis(candidate) else None


def _judge_return_periods(candidate: Candidate) -> Verdict:
    """On a curve the rate is that of exceeding the loss, so this column only restates it."""
    if "rate" not in candidate.rows or _is_oasis(candidate):
        return None
    rates = candidate.rows["rate"]
    values = candidate.values
    readings = (1 / values, values, values / 100)  # a period, a chance, or a chance in per cent
    chances = -np.expm1(-rates)
    restates = any(
        np.isclose(reading, meant, rtol=0.05).mean() > 0.8 for reading in readings for meant in (rates, chances)
    )
    has_events = "event" in candidate.rows or bool(candidate.beside("event"))
    if not restates or (has_events and rates.rank().corr(candidate.rows["loss"].rank()) > -0.99):
        return None
    return Ask(f"then the rows are the points of a curve, and {NOT_EVENTS}", USE_THE_EVENTS)


YEAR = Meaning(
    "time",
    "simulated years",
    (f"(sim|simulated|simulation)?(year|period){NUMBER}?|(sim|simulation|trial|iteration){NUMBER}?",),
    Column("number"),
    _judge_years,
)
RATE = Meaning(
    "rate",
    "yearly rates",
    ("(event|annual|occurrence|annualoccurrence)?(rate|freq|frequency)",),
    Column("amount"),
    _judge_rates,
)
WEIGHT = Meaning(
    "weight",
    "weights",
    ("(year|period|sim|simulation|trial|event|importance)?(weights?|weighting|wt|wgt)", "(year|period)?prob(ability)?"),
    Column("amount"),
    _judge_weights,
)
RETURN_PERIOD = Meaning(
    "return_period",
    "return periods",
    (r"returnperiods?(years|yrs)?|rp|[oa]?ep|(annual)?exceed[ae]nce(prob|probability|frequency|rate)?|a?poe|afoe",),
    Column("number"),
    _judge_return_periods,
)

MEANINGS = (
    YEAR,
    RATE,
    RETURN_PERIOD,
    WEIGHT,
    Meaning("sd", "standard deviations", (_PLAIN_SD, f".*{_SD}.*", "(loss)?variance"), spread_column(), _judge_sds),
    Meaning(
        "exposure",
        "exposures",
        ("max(imum)?loss", "(total)?(exposure|exposed)(value)?|exp(value)?", "tiv|(total)?(insuredvalue|suminsured)"),
        spread_column(),
        _judge_exposures,
    ),
    Meaning(
        "perspective",
        "alternative views of the losses",
        (
            "(financial|loss)?persp(ective)?(code|name|type)?|loss(type|basis)|basis|view|catalog(ue)?type(code)?"
            f"|(rlz|reali[sz]ation|sample|rateset|eventset){NUMBER}?|sidx",
        ),
        Column("code"),
        judge_perspectives,
    ),
    Meaning(
        "event",
        "event numbers",
        (f"(event|evt|ev|storm|quake){NUMBER}|eid", "event(name)?", "id"),
        Column("code"),
        judge_events,
    ),
)
