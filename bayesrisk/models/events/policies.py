"""The limits and deductibles of the policies that next year's losses will fall on."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk.errors import MAX_AMOUNT, InputError, amount, listing
from bayesrisk.experience import checks
from bayesrisk.experience.submission import Submission
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array, Param
from bayesrisk.laws.derived import Payout
from bayesrisk.laws.policies import NO_DEDUCTIBLE, NO_LIMIT, Mix, PastTerms, UnderPolicies
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.remarks import UNLIKELY, Remark

type Events = Any  # an EventModel, which imports this module

MOST_AMOUNTS = 40
_RECENT_YEARS = 5  # whose terms may stand for next year's
_APART = 1.25  # a year's truncation points that are closer than this are one threshold, restated to several dates
_DEDUCTIBLE = re.compile(r"deduct|deducible|selbstbehalt|franchi|retention|\b(ded|sir)\b")
_THRESHOLD = re.compile(r"threshold|report|notif|floor|cut.?off")


def _mix(given: Any, key: str) -> Mix:
    table = dict(given) if isinstance(given, Mapping | pd.Series) else {given: 1.0}
    weights = checks.amounts(list(table.values()), f"A weight in {key}")
    amounts = pd.to_numeric(pd.Series(list(table), dtype=object), errors="coerce").to_numpy(dtype=float)
    allowed = (
        (amounts > 0) & (np.isinf(amounts) | (amounts <= MAX_AMOUNT))
        if key == "next_limit"
        else (amounts >= 0) & (amounts <= MAX_AMOUNT)
    )
    if not allowed.all() or not weights.any() or len(table) > MOST_AMOUNTS:
        raise InputError(
            f"{key} is an amount, or a table from at most {MOST_AMOUNTS} amounts to their shares of the policies, as "
            f"in {{500000: 0.6, 1000000: 0.4}}; got {listing(table)}."
        )
    shares = pd.Series(weights / weights.sum()).groupby(amounts).sum()
    return tuple((float(size), float(share)) for size, share in shares[shares > 0].items())


class Policies(NamedTuple):
    """Each loss becomes min(max(loss - deductible, 0), limit). The two are drawn apart, and apart from its size."""

    deductibles: Mix
    limits: Mix
    source: str

    @property
    def are_limited(self) -> bool:
        """Whether every policy has a limit."""
        return self.limits[-1][0] < np.inf

    def __call__(self, loss: Param) -> Array:
        """The most that any of the policies pays of a loss."""
        return np.clip(np.subtract(loss, self.deductibles[0][0]), 0, self.limits[-1][0])

    def of(self, law: Law) -> Law:
        """The law of what the cedant pays of a loss."""
        if len(self.deductibles) > 1 or len(self.limits) > 1:
            return UnderPolicies(law, self.deductibles, self.limits)
        deductible, limit = self.deductibles[0][0], self.limits[0][0]
        return Payout(((deductible, deductible + limit, 1.0),)).of(law)

    def remarks(self) -> Iterator[Remark]:
        """State the terms."""

        def span(mix: Mix) -> str:
            ends = dict.fromkeys(amount(size) if size < np.inf else "none" for size in (mix[0][0], mix[-1][0]))
            return " to ".join(ends)

        terms = f"deductible {span(self.deductibles)}, limit {span(self.limits)}"
        yield Remark("policies", f"Next year's losses are taken net of policy terms: {terms}.{self.source}")


def _since_last_change(amounts: Array, years: Array) -> Array:
    """Which losses fell on the latest terms: those of the last few years, since any plain change in the amounts.

    A change is plain if each year has one amount, or by the rank-sum test of Wilcoxon.
    """
    kept = years > years.max() - _RECENT_YEARS
    by_year = pd.Series(amounts).groupby(years)
    if (by_year.nunique() == 1).all() and by_year.size().max() > 1 and by_year.first().is_monotonic_increasing:
        return kept & (amounts == by_year.first().iloc[-1])
    while len(splits := np.unique(years[kept])[1:]) and len(np.unique(amounts[kept])) > 1:
        ranks = pd.Series(amounts[kept]).rank()
        evidence = [np.corrcoef(ranks, years[kept] >= split)[0, 1] ** 2 * (len(ranks) - 1) for split in splits]
        if max(evidence) < special.chdtri(1, UNLIKELY):
            break
        kept = years >= splits[np.argmax(evidence)]
    return kept


def shares_of(amounts: Array, weights: Array) -> dict[float, float]:
    """The weight of each amount. Past the most amounts allowed, neighbours share their mean."""
    known = pd.Series(amounts)
    if known.nunique() > MOST_AMOUNTS:
        ordinary = known[np.isfinite(known) & (known > 0)]
        logs = np.log(known.clip(ordinary.min(), ordinary.max()))
        steps = np.floor((logs - logs.min()) / np.ptp(logs) * (MOST_AMOUNTS - 2 - (known.min() == 0)))
        known = known.groupby([steps, np.isinf(known), known == 0]).transform("mean")
    return pd.Series(weights).groupby(known).sum().to_dict()


def _policy_weights(own: Submission) -> Array:
    """A high deductible hides more of its losses, so each of those stands for more policies."""
    return RecordedLosses(
        own["developed"], np.minimum(own.deductibles, own["developed"]), own["censored"]
    ).policy_weights()


def latest_limits(own: Submission, before: float = np.inf) -> dict[float, float]:
    """The latest limits as they were stated, each with its number of losses."""
    limits, years = (own[name][own["year"] < before] for name in ("limit", "year"))
    latest = limits[_since_last_change(limits, years)]
    return shares_of(latest, np.ones(len(latest)))


def _latest_deductibles(own: Submission) -> dict[float, float]:
    latest = _since_last_change(own.stated, own["year"])
    return shares_of(own.stated[latest], _policy_weights(own)[latest])


def _vary_by_policy(own: Submission) -> bool:
    """Whether the truncation points differ widely within most years, as deductibles do and thresholds do not."""
    if own.year_truncation is not None:
        return False
    by_year = pd.Series(own.stated).groupby(own["year"]).agg(["min", "max", "size"]).query("size > 1")
    return bool(np.mean(by_year["max"] > _APART * by_year["min"]) >= 0.5)


def _heading(column: object) -> str:
    name = column.name if isinstance(column, pd.Series) else None
    return name.casefold().replace("_", " ") if isinstance(name, str) else ""


def _are_deductibles(model: Events) -> bool:
    """Whether the truncation points are. Those that differ by policy are, unless a heading leaves that in doubt."""
    named = says_deductible(model.truncation)
    if named is not None:
        return named
    if not _vary_by_policy(model.submission):
        return False
    if _heading(model.truncation) in ("", "truncation"):
        return True
    raise InputError(
        f"{model.truncation.name!r} differs within a year, so it may hold deductibles, which come off each loss, or "
        "reporting thresholds, which do not. For thresholds, set next_deductible = 0. For deductibles, head the column "
        '"deductible", or give next year\'s with next_deductible.'
    )


def says_deductible(truncation: object) -> bool | None:
    """Whether a column's heading calls it a deductible or a reporting threshold; None if it says neither."""
    heading = _heading(truncation)
    if _DEDUCTIBLE.search(heading):
        return True
    return False if _THRESHOLD.search(heading) else None


def policies_of(model: Events) -> Policies | None:
    """From the settings, or else from the latest terms that the losses state. None if there are no terms."""
    deductible, limit, source = model.next_deductible, model.next_limit, ""
    if limit is None and model.limit is not None:
        limit = latest_limits(model.submission)
        source = f" The limits are the latest stated, those of {sum(limit.values()):,.0f} losses"
        if np.inf in limit:
            source += f", of which {limit[np.inf]:,.0f} give none"
        source += "; next_limit changes them."
    if deductible is None and model.counts is None and _are_deductibles(model):
        if model.event is not None:
            raise InputError(
                "A deductible applies to one claim, and event adds several up. Set next_deductible to that of an "
                "event, or to 0."
            )
        deductible = _latest_deductibles(model.submission)
        source += " The deductibles are the latest truncation points; next_deductible = 0 takes none off."
    deductibles = NO_DEDUCTIBLE if deductible is None else _mix(deductible, "next_deductible")
    if limit is None and deductibles == NO_DEDUCTIBLE:
        return None
    return Policies(deductibles, NO_LIMIT if limit is None else _mix(limit, "next_limit"), source)


def settled_deductible(model: Events) -> Any:
    """`next_deductible`, with what a heading decided. A model keeps no headings."""
    if model.next_deductible is not None or says_deductible(model.truncation) is None:
        return model.next_deductible
    return dict(model.policies.deductibles) if model.policies else 0.0


def _ranks(amounts: Array, weights: Array) -> Array:
    """For each loss, the shares of the policies whose amount is lower than its own, and no higher."""
    _, place = np.unique(amounts, return_inverse=True)
    edges = np.r_[0.0, np.bincount(place, weights).cumsum()] / weights.sum()
    return np.stack([edges[place], edges[place + 1]])


def past_terms(model: Events, rows: Array) -> PastTerms | None:
    """Next year's terms, for these of the submission's losses."""
    own, policies = model.submission, model.policies
    if policies is None:
        return None if model.maximum_loss is None else PastTerms(model.maximum_loss)
    each = np.ones(len(own.rows))
    deductibles = own.stated if own.year_truncation is None else each
    limits = own["limit"] if "limit" in own.rows else each
    ranks = _ranks(deductibles, _policy_weights(own))[:, rows], _ranks(limits, each)[:, rows]
    return PastTerms(model.maximum_loss or np.inf, policies.deductibles, policies.limits, *ranks)
