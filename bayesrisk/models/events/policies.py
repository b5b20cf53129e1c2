"""The cap, limits and deductibles that next year's losses will fall under. Each group has its own policies."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrisk.errors import MAX_AMOUNT, InputError, amount, listing, object_to
from bayesrisk.experience import checks
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array, Param
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.derived import Payout
from bayesrisk.laws.policies import NO_DEDUCTIBLE, NO_LIMIT, Mix, PastTerms, TermsByGroup, UnderPolicies
from bayesrisk.models.events.history.groups import by_group
from bayesrisk.models.events.history.history import History
from bayesrisk.models.events.record import Amounts, EventRecord
from bayesrisk.models.events.stated_terms import (
    MOST_AMOUNTS,
    are_deductibles,
    latest_deductibles,
    latest_limits,
    policy_weights,
    says_deductible,
)
from bayesrisk.remarks import Remark


def _mix(given: Any, key: str) -> Mix:
    table = dict(given) if isinstance(given, Mapping | pd.Series) else {given: 1.0}
    weights = checks.amounts(list(table.values()), f"A weight in {key}")
    amounts = pd.to_numeric(pd.Series(list(table), dtype=object), errors="coerce").to_numpy(dtype=float)
    if key == "next_limit":
        allowed = (amounts > 0) & (np.isinf(amounts) | (amounts <= MAX_AMOUNT))
    else:
        allowed = (amounts >= 0) & (amounts <= MAX_AMOUNT)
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


NO_POLICIES = Policies(NO_DEDUCTIBLE, NO_LIMIT)


def _ranks(amounts: Array, weights: Array) -> Array:
    """For each loss, the shares of the policies whose amount is lower than its own, and no higher."""
    _, place = np.unique(amounts, return_inverse=True)
    edges = np.r_[0.0, np.bincount(place, weights).cumsum()] / weights.sum()
    return np.stack([edges[place], edges[place + 1]])


def _span(mixes: list[Mix]) -> str:
    ends = min(mix[0][0] for mix in mixes), max(mix[-1][0] for mix in mixes)
    return " to ".join(dict.fromkeys(amount(size) if size < np.inf else "none" for size in ends))


@dataclass(frozen=True)
class Terms:
    """`maximum_loss`, and then each group's `policies`. `source` says where those came from, if not from a setting."""

    maximum: float | None
    policies: tuple[Policies, ...]
    source: str = ""

    @property
    def has_policies(self) -> bool:
        """Whether any group has a limit or a deductible."""
        return any(policies != NO_POLICIES for policies in self.policies)

    @property
    def are_limited(self) -> Array:
        """For each group, whether its losses have a largest size."""
        return np.array([self.maximum is not None or policies.are_limited for policies in self.policies])

    def applied(self, loss: Compound, group: int) -> Compound:
        """A group's losses as they are written."""
        if self.maximum is not None:
            loss = loss.through(Payout(((0.0, self.maximum, 1.0),)))
        policies = self.policies[group]
        return loss if policies == NO_POLICIES else loss.through(policies)

    def for_past(self, history: History, group: int, rows: Array) -> PastTerms | None:
        """The terms as they would apply to these of a group's past losses, which are all of them in some order."""
        policies = self.policies[group]
        if policies == NO_POLICIES or not len(rows):
            return None if self.maximum is None else PastTerms(self.maximum)
        losses = history.rows.iloc[rows]
        alike = np.ones(len(rows))
        deductibles = losses.stated.to_numpy() if history.points is None else alike
        limits = losses.limit.to_numpy() if "limit" in losses else alike
        ranks = _ranks(deductibles, policy_weights(losses)), _ranks(limits, alike)
        return PastTerms(self.maximum or np.inf, policies.deductibles, policies.limits, *ranks)

    def for_whole_past(self, history: History, places: list[Array]) -> PastTerms | TermsByGroup | None:
        """The same for all the losses in the order of their dates, among which each group has these `places`."""
        if not self.has_policies or not history.grouped:
            return self.for_past(history, 0, history.order)
        each = (self.for_past(history, group, history.order[place]) for group, place in enumerate(places))
        return TermsByGroup(tuple(zip(places, (terms or PastTerms(np.inf) for terms in each), strict=True)))

    def fields(self, history: History) -> dict[str, Any]:
        """The model's fields that spell these policies out."""
        if not self.has_policies:
            return {"next_deductible": 0.0}
        return {
            "next_limit": history.by_name(dict(policies.limits) for policies in self.policies),
            "next_deductible": history.by_name(dict(policies.deductibles) for policies in self.policies),
        }

    def remarks(self) -> Iterator[Remark]:
        """State the policy terms."""
        if not self.has_policies:
            return
        deductibles = _span([policies.deductibles for policies in self.policies])
        limits = _span([policies.limits for policies in self.policies])
        whose = "policy terms" if len(set(self.policies)) == 1 else "each group's own policy terms"
        text = f"Next year's losses are taken net of {whose}: deductible {deductibles}, limit {limits}."
        yield Remark("policies", text + self.source)


def latest_by_group(
    latest: Callable[[pd.DataFrame], dict[float, float]], rows: pd.DataFrame, groups: int
) -> list[dict[float, float]]:
    """What `latest` finds in each group's rows. A group without a row takes the whole book's."""
    stated = {group: latest(of_group) for group, of_group in rows.groupby("group")}
    of_book = latest(rows) if len(stated) < groups else {}
    return [stated.get(group, of_book) for group in range(groups)]


def _is_by_group(setting: Any, key: str, history: History) -> bool:
    """Whether a table's labels are groups, and not amounts."""
    if not history.grouped or not isinstance(setting, Mapping | pd.Series):
        return False
    texts = pd.Series([label for label in setting.keys() if isinstance(label, str)], dtype=object)  # noqa: SIM118
    if texts.isin(history.names).any() or pd.to_numeric(texts, errors="coerce").isna().any():
        return True
    if by_group(setting).keys() <= set(history.names):
        object_to(
            f"The labels of {key}, {listing(by_group(setting))}, could be groups or amounts. Write the groups' names "
            f'as text, as in {{"{history.names[0]}": ...}}, and give each its amount or its table of amounts.'
        )
    return False


def _given(setting: Any, key: str, history: History) -> list[Amounts | None]:
    """Each group's entry of a setting, which is one for them all unless its labels are the groups' names."""
    if not _is_by_group(setting, key, history):
        return [setting] * len(history.names)
    named = by_group(setting)
    strays = sorted(named.keys() - set(history.names))
    if strays:
        raise InputError(f"{key} names {listing(strays)}, and the groups are {listing(history.names)}.")
    return [named.get(name) for name in history.names]


def _limits(record: EventRecord, history: History) -> tuple[list[Mix], str]:
    given, source = _given(record.next_limit, "next_limit", history), ""
    if "limit" in history.rows and any(entry is None for entry in given):
        stated = latest_by_group(latest_limits, history.rows, len(given))
        given = [latest if entry is None else entry for entry, latest in zip(given, stated, strict=True)]
        source = " The limits are each group's latest stated"
        if not history.grouped:
            source = f" The limits are the latest stated, those of {sum(stated[0].values()):,.0f} losses"
            if np.inf in stated[0]:
                source += f", of which {stated[0][np.inf]:,.0f} give none"
        source += "; next_limit changes them."
    return [NO_LIMIT if entry is None else _mix(entry, "next_limit") for entry in given], source


def _deductibles(record: EventRecord, history: History) -> tuple[list[Mix], str]:
    given, source = _given(record.next_deductible, "next_deductible", history), ""
    is_open = history.counts is None and any(entry is None for entry in given)
    if is_open and are_deductibles(record.truncation, history):
        if record.event is not None:
            raise InputError(
                "A deductible applies to one claim, and event adds several up. Set next_deductible to that of an "
                "event, or to 0."
            )
        stated = latest_by_group(latest_deductibles, history.rows, len(given))
        given = [latest if entry is None else entry for entry, latest in zip(given, stated, strict=True)]
        source = " The deductibles are the latest truncation points; next_deductible = 0 takes none off."
    return [NO_DEDUCTIBLE if entry is None else _mix(entry, "next_deductible") for entry in given], source


def terms_of(record: EventRecord, history: History) -> Terms:
    """From the settings, or else from the latest terms that each group's losses state."""
    limits, of_limits = _limits(record, history)
    deductibles, of_deductibles = _deductibles(record, history)
    return Terms(record.maximum_loss, tuple(map(Policies, deductibles, limits)), of_limits + of_deductibles)


def settled_deductible(record: EventRecord, history: History, terms: Terms) -> Any:
    """`next_deductible`, with what a heading decided. A model keeps no headings."""
    is_given = all(entry is not None for entry in _given(record.next_deductible, "next_deductible", history))
    if is_given or says_deductible(record.truncation) is None:
        return record.next_deductible
    return terms.fields(history)["next_deductible"]
