"""An excess layer, and amounts as a slip writes them."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrisk.errors import MAX_AMOUNT, MIN_AMOUNT, InputError
from bayesrisk.laws.derived import Payout

_SUFFIXES = {"": 1.0, "%": 0.01, "k": 1e3, "m": 1e6, "bn": 1e9}
_AMOUNT = re.compile(r"(\d{1,3}(?:,\d{3})+(?:\.\d+)?|[\d_]*\.?\d+(?:e[+-]?\d+)?)\s*(%|k|m|bn|)")


def parse_amount(text: str) -> float:
    """Read "2.5m", "1,000", "15%" or "unlimited". Anything else is a ValueError."""
    text = text.strip().lower()
    if text in ("unlimited", "inf"):
        return np.inf
    match = _AMOUNT.fullmatch(text)
    if not match or text.startswith("0,"):
        raise ValueError(text)
    return float(f"{float(match[1].replace(',', '')) * _SUFFIXES[match[2]]:.15g}")


@dataclass(frozen=True)
class Layer:
    """An excess layer, `limit` xs `attachment`: it pays min(max(loss - attachment, 0), limit).

    Parameters
    ----------
    limit, attachment : float
        In the unit of the losses. The limit is positive and may be infinite; the attachment is zero or more.

    Examples
    --------
    >>> Layer.parse("12.5% xs 15%")
    Layer(limit=0.125, attachment=0.15)
    """

    limit: float
    attachment: float = 0.0

    def __post_init__(self) -> None:
        if not (self.limit > 0 and 0 <= self.attachment < np.inf):
            raise InputError(f"The layer {self} needs a positive limit and an attachment of zero or more.")
        if self.attachment > MAX_AMOUNT or MAX_AMOUNT < self.limit < np.inf:
            raise InputError(f"The layer {self} is past the largest amount, {MAX_AMOUNT:g}. Use a larger money unit.")
        if self.limit < max(1e-9 * self.attachment, MIN_AMOUNT):
            raise InputError(f"The layer {self} is too thin to tell from its attachment. Check the units of both.")

    @classmethod
    def parse(cls, given: "str | Layer") -> "Layer":
        """Read "50 xs 50", "5m xs 2.5m", "12.5% xs 15%" or "unlimited xs 100"."""
        if isinstance(given, Layer):
            return given
        given_parts = re.split("(?i)xs", str(given))
        try:
            limit, attachment = map(parse_amount, given_parts)
        except ValueError:
            raise InputError(
                f'Cannot read the layer {given!r}. Write limit xs attachment, with a decimal point: "50 xs 50", '
                '"5m xs 2.5m", "12.5% xs 15%" or "unlimited xs 100".'
            ) from None
        layer = cls(limit, attachment)
        vars(layer)["_as_typed"] = " xs ".join(map(str.strip, given_parts))
        vars(layer)["_in_per_cent"] = tuple("%" in part for part in given_parts)
        return layer

    @cached_property
    def _in_per_cent(self) -> tuple[bool, ...]:
        """Whether the limit, and the attachment, were written as percentages."""
        return False, False

    @cached_property
    def _as_typed(self) -> str:
        """For a reader. `str` is the cover's default name, and so is the same however the layer was written."""
        return str(self)

    @property
    def top(self) -> float:
        """The loss that exhausts the layer."""
        return self.attachment + self.limit

    def payout(self, share: float = 1.0) -> Payout:
        """The payment as a function of the loss."""
        return Payout(((self.attachment, self.top, share),))

    def __str__(self) -> str:
        limit = "unlimited" if self.limit == np.inf else f"{self.limit:,.12g}"
        return f"{limit} xs {self.attachment:,.12g}"
