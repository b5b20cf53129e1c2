"""What the other columns of a list of losses mean. Each judge says whether its column has one reading."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrisk.errors import listing
from bayesrisk.experience import calendar
from bayesrisk.experience.checks import years_of
from bayesrisk.experience.headings import key
from bayesrisk.io.tables.columns import USUAL_NAMES, Column
from bayesrisk.io.tables.layout import MISSING
from bayesrisk.io.tables.meanings import PERIOD, Ask, Candidate, Meaning, Use, Verdict
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.shared_events import shared_events, what_is_shared

_NUMBER = "(id|no|nr|num|number|nummer|ref|reference|key|code)"
_REPORTED = "(report|reported|reporting|notified|notification|advised|advice)"
_WHEN = "(date|dt|day|month|year|time|on)"
_SHORT_DELAY = 7  # days. A mean delay under this hides less than 2% of one year's claims.
_NO_EVENT = (*MISSING, "0", "no", "noncat")


def _years(candidate: Candidate, times: pd.Series) -> Array:
    return years_of(times, candidate.keys.get("year_start", 1) if times.dtype.kind == "M" else 1)


def _days_after_loss(candidate: Candidate) -> pd.Series:
    """From each loss to this column's time, in the rows that have one. Whole years, unless both are dates."""
    times = candidate.values.dropna()
    losses = candidate.rows["time"][candidate.values.notna()]
    if times.dtype.kind == losses.dtype.kind == "M":
        return (times - losses).dt.days
    return pd.Series(calendar.DAYS * (_years(candidate, times) - _years(candidate, losses)), times.index)


def _rows(candidate: Candidate, chosen: pd.Series | Array) -> str:
    return listing(candidate.cells.index[np.asarray(chosen)].unique())


def _are_valuations(candidate: Candidate) -> bool:
    """Whether the column holds times that follow the losses, and not ages or amounts."""
    if "time" not in candidate.rows or candidate.values.isna().all():
        return False
    days = _days_after_loss(candidate)
    return bool(days.between(0, 100 * calendar.DAYS).all())


def _judge_claims(candidate: Candidate) -> Verdict:
    """Claim numbers matter only with valuations. The reader has its own doubt about those that repeat without."""
    if "valuation" in candidate.rows:
        dated = [candidate.rows["valuation"]]
    else:
        ages_matter = "development" in candidate.keys
        beside = [other for other in candidate.beside("valuation") if ages_matter or other.cells.nunique() > 1]
        if not beside or (candidate.cells.is_unique and not ages_matter):
            return None
        dated = [other.values for other in beside if _are_valuations(other)]
    if not dated or "time" not in candidate.rows:
        return None
    numbered = candidate.cells.notna().to_numpy()
    rows = candidate.rows.filter(["group"]).assign(
        claim=candidate.cells, year=_years(candidate, candidate.rows["time"])
    )[numbered]
    is_reused = rows.drop_duplicates().claim.duplicated().any()  # numbers may start again each year, or in each group
    for valuations in dated:
        if not is_reused and not rows.assign(when=valuations.to_numpy()[numbered]).duplicated().any():
            return Use("the rows of one claim are its valuations")
    again = rows.duplicated()
    if "group" not in rows or not again.any():  # without groups, the reader raises the doubt
        return None
    return Ask(
        f"a claim comes again in row {listing(rows.index[again])}, and the valuations do not tell its rows apart",
        "Give each claim a number that no other year or group uses, and one row for each valuation.",
    )


def _judge_valuations(candidate: Candidate) -> Verdict:
    develops = "development" in candidate.keys
    if "claim" in candidate.rows:
        matters = develops or candidate.rows["claim"].dropna().duplicated().any()
        return Use("each claim's latest is kept") if matters and _are_valuations(candidate) else None
    if not develops or "as_of" in candidate.keys or not _are_valuations(candidate):
        return None
    return Ask(
        "there are no claim numbers to go with them, and the open claims' ages depend on the day",
        "Give the day of the valuation with as_of (--as-of), or name the claims with claim (--claim).",
    )


def _judge_shared_events(candidate: Candidate, is_listed: Array) -> Verdict:
    """An event with a row in each of several groups or segments matters only to their total."""
    rows = candidate.rows[is_listed]
    split = "by" if "by" in rows and candidate.keys.get("total") else "group"
    if split not in rows or rows.empty or "shared_events" in candidate.keys.get("accept", ()):
        return None
    shared = shared_events(candidate.cells[is_listed], rows[split], rows["time"])
    return Ask(*what_is_shared(shared, split)) if shared else None


def _judge_events(candidate: Candidate) -> Verdict:
    """A treaty may apply to each claim or to each event, and no file says which."""
    if "time" not in candidate.rows or candidate.cells.dropna().is_unique:
        return None
    names = pd.Series(candidate.cells.dropna().unique())
    is_listed = candidate.cells.isin(names[~names.map(key).isin(_NO_EVENT)]).to_numpy()
    times = candidate.rows["time"]
    # Numbers may start again each year. Under a bare heading, a word such as "Flood" is one event only on one day.
    is_coded = names.head(200).astype(str).str.contains(r"\d").mean() > 0.8
    by_year = is_coded or key(candidate.heading) not in ("event", "catastrophe")
    if not by_year and times.dtype.kind != "M":
        return None
    rows = candidate.rows.filter(["by", "group"]).assign(
        event=candidate.cells, when=_years(candidate, times) if by_year else times
    )
    again = rows.duplicated().to_numpy() & is_listed
    if "claim" in candidate.rows:
        claims = candidate.rows["claim"]
        again &= ~(claims.duplicated() & claims.notna()).to_numpy()
    if not again.any():
        return _judge_shared_events(candidate, is_listed) if by_year else None
    years = pd.Series(_years(candidate, times)).groupby(candidate.cells.to_numpy())
    is_reused = (years.max() - years.min() > 1).any()  # `event` would add up all the rows of one name
    first = "give each event a name of its own, or none, and " if is_reused else ""
    return Ask(
        f"an event comes again in row {_rows(candidate, again)}, and a layer may apply to each row or to their sum",
        f"To add up each event's rows, {first}set {candidate.setting}.",
    )


def _limit_with_deductible(candidate: Candidate) -> pd.Series:
    """A limit may apply above the deductible."""
    stated = candidate.keys.get("truncation")
    return candidate.values + candidate.rows.get("truncation", stated if isinstance(stated, int | float) else 0.0)


def _at_limit(candidate: Candidate) -> Array:
    ends = (candidate.values, _limit_with_deductible(candidate))
    return np.any([np.isclose(candidate.rows["loss"], end, rtol=1e-9, atol=0) for end in ends], axis=0)


def _judge_limits(candidate: Candidate) -> Verdict:
    if not (candidate.values > 0).any():
        return None
    above = candidate.rows["loss"] > _limit_with_deductible(candidate) * (1 + 1e-9)
    if above.any():
        return Ask(
            f"the loss exceeds it in row {_rows(candidate, above)}",
            f"If the losses are from the ground up and next year's policies have such limits, set {candidate.setting}.",
        )
    if "event" in candidate.rows and "next_limit" not in candidate.keys:
        return Ask(
            "a limit applies to one claim, and event adds several up",
            "Give the most that one event can cost with next_limit (--next-limit).",
        )
    return Use(f"the {_at_limit(candidate).sum():,} losses that reached theirs may have been larger")


def _judge_sums_insured(candidate: Candidate) -> Verdict:
    """A sum insured rises with the size of the risk, as a limit need not. So it is never used unasked."""
    total_losses = _at_limit(candidate) & (candidate.values > 0).to_numpy()
    if total_losses.sum() < max(2, 0.01 * len(total_losses)):
        return None
    return Ask(
        f"the {total_losses.sum():,} losses that equal it may be capped, or may be total losses",
        f"If they are capped, set {candidate.setting}.",
    )


def _judge_caps(candidate: Candidate) -> Verdict:
    if not (candidate.values == 1).any():
        return None
    return Use(f"the {int(candidate.values.sum()):,} losses so marked may have been larger")


def _judge_thresholds(candidate: Candidate) -> Verdict:
    if not (candidate.values > 0).any():
        return None
    below = candidate.rows["loss"] < candidate.values
    if below.any():
        return Ask(f"the loss is below it in row {_rows(candidate, below)}", "Correct or remove those rows.")
    return Use("smaller losses were not listed")


def _judge_deductibles(candidate: Candidate) -> Verdict:
    """No file says whether its losses are before or after their deductibles."""
    if not (candidate.values > 0).any():
        return None
    below = candidate.rows["loss"] < candidate.values
    if below.any():
        return Ask(
            f"the loss is below it in row {_rows(candidate, below)}, so the losses may be net of it",
            "If they are from the ground up and all are listed, give next year's with next_deductible "
            "(--next-deductible). If they are net, the column is not needed.",
        )
    return Ask(
        "the losses may be from the ground up, or net of them",
        f"If they are from the ground up, set {candidate.setting}. If they are net, the column is not needed.",
    )


def _judge_reports(candidate: Candidate) -> Verdict:
    if "time" not in candidate.rows or candidate.values.isna().all():
        return None
    days = _days_after_loss(candidate)
    if days.mean() < _SHORT_DELAY:
        return None
    if (days < 0).any():
        return Ask(f"the report comes before the loss in row {listing(days.index[days < 0])}", "Correct those dates.")
    if "as_of" in candidate.keys:
        return Use("their delays show how many claims are still unreported")
    latest = str(candidate.values.max())[:10].removesuffix(".0")
    return Ask(
        "the claims still unreported can be allowed for only if the last day observed is known",
        f"Give that day with as_of (--as-of); the latest report is of {latest}.",
    )


def _judge_statuses(candidate: Candidate) -> Verdict:
    return Use("the open claims are developed") if "development" in candidate.keys else None


def _only_if_named(_: Candidate) -> Verdict:
    """The user chooses whether a model has this at all, so `init` only offers the key."""
    return None


_LABEL = Column("label", may_be_missing=True)
_LIMIT = Column("amount", may_be_missing=True)

# In the order of judging: a later entry sees the columns that earlier ones have put to use.
OF_LOSSES = (
    Meaning(
        "claim",
        "claim numbers",
        (
            f"(claim|file|case|loss|schaden|sinistre|siniestro){_NUMBER}|claim|(no|numéro|numero)(de)?sinistre",
            f"(accident|occurrence|incident|event)?{_NUMBER}",
        ),
        _LABEL,
        _judge_claims,
    ),
    Meaning(
        "valuation",
        "valuation dates",
        (
            f"(e?valuation|e?valuated|valued|eval|val|development)({_WHEN}|at|asat|asof)?|as(at|of){_WHEN}?"
            "|dateofe?valuation|lossrundate|(bewertungs)?stichtag|bewertungsdatum",
        ),
        Column("time"),
        _judge_valuations,
    ),
    Meaning(
        "event",
        "events",
        (f"(event|catastrophe|ereignis)({_NUMBER}|name)?|(cat|catevent|occurrence)({_NUMBER}|name)",),
        _LABEL,
        _judge_events,
    ),
    Meaning(
        "truncation",
        "deductibles",
        ("(policy)?deductible(amount)?|selbstbehalt|deducible",),
        Column("amount"),
        _judge_deductibles,
        settled_by=("next_deductible",),
    ),
    Meaning(
        "truncation",
        "reporting thresholds",
        ("(reporting|notification)threshold|reportedabove|truncation(point)?|meldegrenze",),
        Column("amount"),
        _judge_thresholds,
    ),
    Meaning(
        "limit",
        "policy limits",
        ("(policy|pol|occurrence|claim)?limits?(amount)?|limitof(liability|indemnity)|deckungssumme",),
        _LIMIT,
        _judge_limits,
        settled_by=("censored",),
    ),
    Meaning(
        "limit",
        "sums insured",
        ("(total)?(suminsured|insuredvalue)|tsi|tiv|versicherungssumme",),
        _LIMIT,
        _judge_sums_insured,
        settled_by=("censored",),
    ),
    Meaning(
        "censored",
        "marks of capped losses",
        ("(is)?(censored|capped)|atlimit|limitreached",),
        Column("flag"),
        _judge_caps,
    ),
    Meaning(
        "report_time",
        "report dates",
        (f"(claim|first)?{_REPORTED}{_WHEN}?|{_WHEN}(of|first)?{_REPORTED}|melde(datum|jahr)|datededéclaration",),
        Column("time"),
        _judge_reports,
        settled_by=("reported",),
    ),
    Meaning("open", "the claims' statuses", ("open|(claim)?status",), Column("flag"), _judge_statuses),
    Meaning(
        "exposure",
        "exposures",
        ("|".join([*USUAL_NAMES["exposure"], "(subject)?premium"]),),
        Column("amount"),
        _only_if_named,
    ),
    Meaning(
        "group", "groups", ("|".join([*USUAL_NAMES["group"], "ced[ae]nt|line|lob"]),), Column("label"), _only_if_named
    ),
)

MEANINGS = (
    replace(PERIOD, settled_by=("years_observed", "view")),  # yearly counts can drift only if their years are known
    *(replace(meaning, settled_by=(*meaning.settled_by, "counts")) for meaning in OF_LOSSES),
)
