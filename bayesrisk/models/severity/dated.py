"""The sizes of an event model's losses, whose counts allow for what was not seen, and whose dates may give a trend."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk.inference.contract import Values
from bayesrisk.laws.batch import Array, Numbers, default, frozen_class
from bayesrisk.laws.counts import Compound
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.growth import GrowingFamily
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.models.severity.tails import just_below
from bayesrisk.models.severity.viewed import Viewed, viewed


@frozen_class
class DatedSeverity(SeverityModel):
    """Losses are counted from the `lowest` reporting threshold, if that is given.

    For a trend, `elapsed` is each loss's years from the middle year, and `ahead` next year's.
    With `from_list`, a tail that takes every loss starts by default where the list does, and not at zero.
    """

    losses: Numbers
    _: KW_ONLY
    truncation: Numbers = default(0.0)
    censored: Numbers = default(False)
    lowest: float | None = None
    elapsed: Array | None = None
    ahead: float = 0.0
    view: Compound | None = None
    view_years: float | None = None
    from_list: bool = False

    def _per_loss(self) -> list[str]:
        return super()._per_loss() + ["elapsed"] * (self.elapsed is not None)

    @cached_property
    def threshold_used(self) -> float:
        usual = super().threshold_used
        if self.from_list and self.tail_only and self.threshold is None and not usual:
            return just_below(self.losses, gaps=1)
        return usual

    @property
    def reported_from(self) -> float:
        return super().reported_from if self.lowest is None else self.lowest

    @property
    def all_recorded(self) -> RecordedLosses:
        return RecordedLosses(self.losses, self.truncation, self.censored, self.elapsed)

    @property
    def viewed(self) -> Viewed | None:
        """The tail, if an outside view is its prior."""
        return self._family if isinstance(self._family, Viewed) else None

    def _wrapped(self, family: Family) -> Family:
        if self.view is not None and self.view_years:
            return viewed(family, self.view, self.view_years)
        return family if self.elapsed is None else GrowingFamily(family.recorded, family=family, ahead=self.ahead)

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        return super().simulate_history(values, rng) | {"elapsed": self.recorded.elapsed}
