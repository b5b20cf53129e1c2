"""The largest possible loss, at which next year's are capped."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from bayesrisk.errors import MAX_AMOUNT, InputError, amount
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark


def check_maximum(maximum: Any, floor: float) -> None:
    """Refuse a maximum that is no amount, or that every counted loss exceeds."""
    if maximum is None:
        return
    if isinstance(maximum, bool) or not isinstance(maximum, Real) or not floor < float(maximum) <= MAX_AMOUNT:
        raise InputError(
            f"maximum_loss must be an amount above {amount(floor)}, where the modelled losses start; got {maximum!r}. "
            "Give it in the unit of the losses."
        )


def maximum_remarks(maximum: float | None, losses: Array | None) -> Iterator[Remark]:
    """State the cap, and warn if the history contradicts it."""
    if maximum is None:
        return
    yield Remark("maximum_loss", f"Each of next year's losses is capped at {amount(maximum)}.")
    if losses is not None and losses.max(initial=0) > maximum:
        larger = np.count_nonzero(losses > maximum)
        yield Remark.warning(
            "above_maximum",
            f"{larger:,} past losses exceed maximum_loss, the largest being {amount(losses.max())}. They are fitted in "
            "full. Unless limits have fallen since, raise it.",
        )
