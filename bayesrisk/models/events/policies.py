"""The limits and deductibles of the policies that next year's losses will fall on."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayesrisk.errors import MAX_AMOUNT, InputError, amount, listing
from bayesrisk.experience import checks
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.derived import Payout
from bayesrisk.laws.policies import Mix, UnderPolicies
from bayesrisk.remarks import Remark

MOST_AMOUNTS = 40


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


def _as_in_the_past(limits: Array) -> dict[float, int]:
    """How many losses had each limit. Past the most amounts allowed, neighbours share their mean."""
    known = pd.Series(limits)
    if known.nunique() > MOST_AMOUNTS:
        logs = np.log(known.clip(upper=known[np.isfinite(known)].max()))
        steps = np.floor((logs - logs.min()) / np.ptp(logs) * (MOST_AMOUNTS - 2))
        known = known.groupby([steps, np.isinf(known)]).transform("mean")
    return known.value_counts().to_dict()


class Policies(NamedTuple):
    """Each loss becomes min(max(loss - deductible, 0), limit). The two are drawn apart, and apart from its size."""

    deductibles: Mix
    limits: Mix
    source: str

    @classmethod
    def of(cls, deductible: Any, limit: Any, past_limits: Array | None) -> Self | None:
        """From the settings, or else the mix of the recent losses' own limits. None if there are no terms."""
        source = ""
        if past_limits is not None:
            limit, unlimited = _as_in_the_past(past_limits), np.count_nonzero(np.isinf(past_limits))
            source = f" The limits are those of {len(past_limits):,} recent losses, in today's money"
            source += f", of which {unlimited:,} give none" * bool(unlimited) + "; next_limit changes them."
        if limit is None and deductible is None:
            return None
        deductibles = _mix(0.0 if deductible is None else deductible, "next_deductible")
        return cls(deductibles, _mix(np.inf if limit is None else limit, "next_limit"), source)

    @property
    def are_limited(self) -> bool:
        """Whether every policy has a limit."""
        return self.limits[-1][0] < np.inf

    def applied(self, loss: Compound) -> Compound:
        """What the cedant pays of a year's losses."""
        if len(self.deductibles) > 1 or len(self.limits) > 1:
            return Compound(loss.frequency, UnderPolicies(loss.severity, self.deductibles, self.limits))
        deductible, limit = self.deductibles[0][0], self.limits[0][0]
        return Compound(loss.frequency, Payout(((deductible, deductible + limit, 1.0),)).of(loss.severity))

    def remarks(self) -> Iterator[Remark]:
        """State the terms."""

        def span(mix: Mix) -> str:
            ends = dict.fromkeys(amount(size) if size < np.inf else "none" for size in (mix[0][0], mix[-1][0]))
            return " to ".join(ends)

        terms = f"deductible {span(self.deductibles)}, limit {span(self.limits)}"
        yield Remark("policies", f"Next year's losses are taken net of policy terms: {terms}.{self.source}")
