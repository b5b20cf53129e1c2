"""A treaty: its terms, and what it pays of given losses."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from bayesrisk.errors import MAX_AMOUNT, MIN_AMOUNT, InputError, listed
from bayesrisk.laws.batch import Array
from bayesrisk.pricing.layers import Layer

RESERVED_NAMES = ("gross", "ceded", "retained", "claim")
MAX_COVERS = 1000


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
        "retained" makes it protect what the covers on the gross loss leave: of each loss if it has a layer, and
        otherwise of the year's total.
    after : Cover or sequence of Cover
        Covers that inure to its benefit: it sees each loss less what they, and any before them, pay of it.
    franchise : float, optional
        A loss of this size or less pays nothing, and a larger one is not reduced by it.
    brokerage, expenses : float
        Shares of the quoted premium, which is the technical premium / (1 - brokerage - expenses).
    subject_premium : float, optional
        The cedant's premium for the year priced, in money. The cover's rates on it are then given, for 100%. On
        losses in money, terms such as "40% xs 80%" are shares of it.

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
    after: tuple["Cover", ...] = field(repr=False, hash=False)
    franchise: float | None
    brokerage: float
    expenses: float
    subject_premium: float | None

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
        after: "Cover | Sequence[Cover]" = (),
        franchise: float | None = None,
        brokerage: float = 0.0,
        expenses: float = 0.0,
        subject_premium: float | None = None,
    ) -> None:
        if not all(isinstance(first, Cover) and first.subject == "gross" for first in listed(after)):
            raise InputError('after lists the Cover objects that pay first. None of them may have subject "retained".')
        layer = Layer(np.inf) if layer is None and franchise is not None else layer
        if reinstatements is not None and np.ndim(reinstatements) != 1:
            raise InputError("List each reinstatement's premium rate, such as [1.0, 0.5]; a free one is 0.")
        inuring = [cover for first in listed(after) for cover in (*first.after, first)]
        vars(self).update(
            layer=None if layer is None else Layer.parse(layer),
            aggregate=None if aggregate is None else Layer.parse(aggregate),
            reinstatements=None if reinstatements is None else tuple(float(rate) for rate in reinstatements),
            share=share,
            liability={str(k): v for k, v in liability.items()}
            if isinstance(liability, Mapping | pd.Series)
            else liability,
            subject=subject,
            after=tuple({id(cover): cover for cover in inuring}.values()),  # each once, and in order
            franchise=franchise,
            brokerage=brokerage,
            expenses=expenses,
            subject_premium=subject_premium,
        )
        vars(self)["name"] = str(self) if name is None else name
        rule = self._broken_rule()
        if rule:
            raise InputError(f"Cover {self.name!r}: {rule}.")

    def _broken_rule(self) -> str | None:
        """The first rule that the terms break, if any."""
        amounts = self.liability.values() if isinstance(self.liability, Mapping) else [self.liability]
        rates = self.reinstatements or ()
        if not 1e-12 <= self.share <= 1:
            return "share must be above 0 and at most 1, such as 0.9"
        if not amounts or not all(MIN_AMOUNT <= amount <= MAX_AMOUNT for amount in amounts):
            return f"liability must be positive: at least {MIN_AMOUNT:g} and at most {MAX_AMOUNT:g}"
        if self.reinstatements is not None and not (self.layer and self.layer.limit < np.inf):
            return "reinstatements need a layer with a limit"
        if not all(0 <= rate < 1e6 for rate in rates):
            return "reinstatement rates must be zero or more, such as 1.0 for 100%"
        if len(rates) > 100:
            return "at most 100 reinstatements are allowed"
        if self.subject not in ("gross", "retained"):
            return 'subject must be "gross" or "retained"'
        if self.subject == "retained" and self.after:
            return 'after and subject = "retained" both say what pays first, so keep one'
        if any(first.liability != self.liability for first in self.after):
            return "the covers that it comes after must have the same liability"
        if self.franchise is not None and not (self.layer and self.layer.attachment < self.franchise <= MAX_AMOUNT):
            return "a franchise is the size that a loss must exceed, so it must be above the attachment"
        if not (self.brokerage >= 0 and self.expenses >= 0 and self.brokerage + self.expenses < 1):
            return (
                "brokerage and expenses are shares of the quoted premium, such as 0.1, and must add up to less than 1"
            )
        if self.subject_premium is not None and not MIN_AMOUNT <= self.subject_premium <= MAX_AMOUNT:
            return "subject_premium must be a positive amount"
        return None

    def __str__(self) -> str:
        return self._terms(str)

    @property
    def _as_typed(self) -> str:
        return self._terms(lambda layer: layer._as_typed)

    @cached_property
    def _as_stated(self) -> "Cover":
        """The cover before its percentages became amounts."""
        return self

    def _terms(self, written: Callable[[Layer], str]) -> str:
        terms = [written(self.layer)] if self.layer else []
        if self.franchise:
            terms.append(f"franchise {self.franchise:,.12g}")
        if self.aggregate:
            terms.append(f"{written(self.aggregate)} in the year")
        if terms and self.subject == "retained":
            terms.append("net")
        if self.reinstatements is not None:
            rates = ", ".join(f"{rate:.0%}" for rate in self.reinstatements)
            terms.append(f"reinstatements at {rates}" if rates else "no reinstatement")
        text = ", ".join(terms) or "all losses"
        if self.after:
            text += ", after " + (self.after[0].name if len(self.after) == 1 else f"{len(self.after)} covers")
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
        amounts = np.ravel(losses).astype(float)
        return float(self.liability_of(group) * paid_by_year(self, np.zeros(len(amounts), dtype=int), amounts, 1)[0])


def _in_layer(cover: Cover, losses: Array) -> Array:
    passed = np.where(losses > cover.franchise, losses, 0.0) if cover.franchise else losses
    return cover.layer.payout()(passed) if cover.layer else passed


def _used_up(annual: Layer, place: Array, amounts: Array) -> Array:
    """What annual terms pay of each amount, taking a year's in the order given."""
    so_far = pd.Series(amounts).groupby(place).cumsum().to_numpy()
    return annual.payout()(so_far) - annual.payout()(so_far - amounts)


def in_layer(cover: Cover, place: Array, losses: Array) -> Array:
    """The part of each loss that falls to the cover, before its annual terms and share. `place` is each one's year."""
    paid: dict[int, Array] = {}
    for inuring in cover.after:  # each comes after those that inure to it
        amounts = _in_layer(inuring, losses - sum(paid[id(first)] for first in inuring.after))
        paid[id(inuring)] = inuring.share * (_used_up(inuring.annual, place, amounts) if inuring.annual else amounts)
    return _in_layer(cover, losses - sum(paid.values()))


def paid_by_year(cover: Cover, place: Array, losses: Array, years: int) -> Array:
    """What the cover pays in each year, for a liability of one."""
    totals = np.bincount(place, in_layer(cover, place, losses), years)
    return cover.share * (cover.annual.payout()(totals) if cover.annual else totals)


def as_covers(covers: "Cover | str | Sequence[Cover | str]") -> list[Cover]:
    """Accept one cover or several, as objects or as layers in words, and check their names."""
    given = listed(covers)
    if len(given) > MAX_COVERS:
        raise InputError(f"There are {len(given):,} covers; the limit is {MAX_COVERS:,}. Price them in batches.")
    parsed = [cover if isinstance(cover, Cover) else Cover(cover) for cover in given]
    for name, count in Counter(cover.name for cover in parsed).items():
        if name in RESERVED_NAMES or count > 1:
            raise InputError(f"The cover name {name!r} is already taken. Give each cover a name of its own.")
    gross = [cover for cover in parsed if cover.subject == "gross"]
    # A layer on the retained loss applies to each loss, as one that comes after all those on the gross loss.
    return [
        replace(cover, subject="gross", after=tuple(gross))
        if gross and cover.subject == "retained" and cover.layer
        else cover
        for cover in parsed
    ]
