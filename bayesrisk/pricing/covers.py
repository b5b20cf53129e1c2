"""Treaty terms: layers, shares, annual aggregate terms and reinstatements."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from bayesrisk.errors import MAX_AMOUNT, MIN_AMOUNT, InputError, listed
from bayesrisk.laws.batch import Array
from bayesrisk.laws.derived import Payout

RESERVED_NAMES = ("gross", "ceded", "retained", "claim")
_SUFFIXES = {"": 1.0, "%": 0.01, "k": 1e3, "m": 1e6, "bn": 1e9}
MAX_COVERS = 1000
_AMOUNT = re.compile(r"(\d{1,3}(?:,\d{3})+(?:\.\d+)?|[\d_]*\.?\d+(?:e[+-]?\d+)?)\s*(%|k|m|bn|)")


def parse_amount(text: str) -> float:
    """Read "2.5m", "1,000", "15%" or "unlimited". Anything else is a ValueError."""
    if (text := text.strip().lower()) in ("unlimited", "inf"):
        return np.inf
    if not (match := _AMOUNT.fullmatch(text)) or text.startswith("0,"):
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
        try:
            limit, attachment = map(parse_amount, str(given).lower().split("xs"))
        except ValueError:
            raise InputError(
                f'Cannot read the layer {given!r}. Write limit xs attachment, with a decimal point: "50 xs 50", '
                '"5m xs 2.5m", "12.5% xs 15%" or "unlimited xs 100".'
            ) from None
        return cls(limit, attachment)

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


@dataclass(frozen=True, init=False)
class Cover:
    """One treaty. It pays share * liability * aggregate(sum of layer(loss)).

    Parameters
    ----------
    layer : str or Layer, optional
        Applies to each loss of an event model, and otherwise to the year's loss or ratio, in the same unit.
    name : str, optional
        Its label in tables; by default, its terms in words.
    aggregate : str or Layer, optional
        The annual limit xs the annual deductible, both for 100%. Alone, it is a stop-loss.
    reinstatements : sequence of float, optional
        Each one's premium rate (1.0 is 100%), pro rata to amount; k of them limit the year to k + 1 times the layer.
        None means unlimited free reinstatements.
    share : float
        The share written: above 0 and at most 1.
    liability : float or mapping of str to float
        The money behind a ratio of one: one number, or one for each group.
    subject : {"gross", "retained"}
        "retained" makes a stop-loss or a quota share protect what the other covers leave.

    Examples
    --------
    >>> str(Cover("10 xs 10", reinstatements=[1.0], share=0.9))
    '90% of 10 xs 10, reinstatements at 100%'
    """

    layer: Layer | None
    _: KW_ONLY
    name: str
    aggregate: Layer | None
    reinstatements: tuple[float, ...] | None
    share: float
    liability: float | Mapping[str, float]
    subject: Literal["gross", "retained"]

    def __init__(
        self,
        layer: str | Layer | None = None,
        *,
        name: str | None = None,
        aggregate: str | Layer | None = None,
        reinstatements: Sequence[float] | None = None,
        share: float = 1.0,
        liability: float | Mapping[str, float] = 1.0,
        subject: Literal["gross", "retained"] = "gross",
    ) -> None:
        if reinstatements is not None and np.ndim(reinstatements) != 1:
            raise InputError("List each reinstatement's premium rate, such as [1.0, 0.5]; a free one is 0.")
        vars(self).update(
            layer=None if layer is None else Layer.parse(layer),
            aggregate=None if aggregate is None else Layer.parse(aggregate),
            reinstatements=None if reinstatements is None else tuple(float(rate) for rate in reinstatements),
            share=share,
            liability={str(k): v for k, v in liability.items()} if hasattr(liability, "items") else liability,
            subject=subject,
        )
        vars(self)["name"] = str(self) if name is None else name
        self._check()

    def _check(self) -> None:
        amounts = self.liability.values() if isinstance(self.liability, Mapping) else [self.liability]
        rates = self.reinstatements
        rules = {
            "share must be above 0 and at most 1, such as 0.9": 1e-12 <= self.share <= 1,
            f"liability must be positive: at least {MIN_AMOUNT:g} and at most {MAX_AMOUNT:g}": len(amounts) > 0
            and all(MIN_AMOUNT <= amount <= MAX_AMOUNT for amount in amounts),
            "reinstatements need a layer with a limit": rates is None or bool(self.layer and self.layer.limit < np.inf),
            "reinstatement rates must be zero or more, such as 1.0 for 100%": all(0 <= r < 1e6 for r in rates or ()),
            "at most 100 reinstatements are allowed": len(rates or ()) <= 100,
            'subject must be "gross" or "retained"': self.subject in ("gross", "retained"),
            'subject = "retained" is for a stop-loss or a quota share, so it takes no layer': (
                self.subject == "gross" or self.layer is None
            ),
        }
        for rule, holds in rules.items():
            if not holds:
                raise InputError(f"Cover {self.name!r}: {rule}.")

    def __str__(self) -> str:
        terms = [str(self.layer)] if self.layer else []
        if self.aggregate:
            terms.append(f"{self.aggregate} in the year" + (", net" if self.subject == "retained" else ""))
        if self.reinstatements is not None:
            rates = ", ".join(f"{rate:.0%}" for rate in self.reinstatements)
            terms.append(f"reinstatements at {rates}" if rates else "no reinstatement")
        text = ", ".join(terms) or "all losses"
        return text if self.share == 1 else f"{100 * self.share:.6g}% of {text}"

    @property
    def annual(self) -> Layer | None:
        """The terms on the year's total: the aggregate, capped by what the reinstatements allow."""
        if self.reinstatements is None or self.layer is None:
            return self.aggregate
        stated = self.aggregate or Layer(np.inf)
        return Layer(min(stated.limit, (1 + len(self.reinstatements)) * self.layer.limit), stated.attachment)

    @property
    def proportional(self) -> bool:
        """Whether it is a quota share: a share of every loss, with no other terms."""
        return self.layer is None and self.aggregate is None

    def liability_of(self, group: str | None) -> float:
        """The money behind a ratio of one. The whole book's is the sum over its groups."""
        if not isinstance(self.liability, Mapping):
            return self.liability
        if group is None:
            return sum(self.liability.values())
        if group not in self.liability:
            raise InputError(f"Cover {self.name!r} gives no liability for group {group!r}. Add it, or give one number.")
        return self.liability[group]

    def recovery(self, losses: Sequence[float] | Array, group: str | None = None) -> float:
        """What the cover pays for one year's losses.

        >>> Cover("10 xs 10", aggregate="15 xs 2").recovery([25, 14, 3])
        12.0
        """
        total = np.sum(self.layer.payout()(losses) if self.layer else losses)
        return float(self.share * self.liability_of(group) * (self.annual.payout()(total) if self.annual else total))


def as_covers(covers: "Cover | str | Sequence[Cover | str]") -> list[Cover]:
    """Accept one cover or several, as objects or as layers in words, and check their names."""
    if len(given := listed(covers)) > MAX_COVERS:
        raise InputError(f"There are {len(given):,} covers; the limit is {MAX_COVERS:,}. Price them in batches.")
    parsed = [cover if isinstance(cover, Cover) else Cover(cover) for cover in given]
    for name, count in Counter(cover.name for cover in parsed).items():
        if name in RESERVED_NAMES or count > 1:
            raise InputError(f"The cover name {name!r} is already taken. Give each cover a name of its own.")
    return parsed
