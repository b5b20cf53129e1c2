"""An index contract's terms, and the law of what it pays."""

from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from bayesrisk.errors import MAX_AMOUNT, InputError, amount, require_choice
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Numbers, Param, frozen_class
from bayesrisk.laws.derived import Payout


def _require_number(name: str, value: Any, positive: bool = False) -> None:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not abs(value) < MAX_AMOUNT or (positive and value <= 0):
        wanted = "a positive number" if positive else "a number"
        raise InputError(f"The {name} must be {wanted}, not {value!r}.")


class Terms(NamedTuple):
    """Nothing is paid up to the strike, the limit from the exit on, and a straight line between them."""

    strike: float
    exit: float
    limit: float

    @classmethod
    def of(cls, pays: str, strike: float, exit: float | None, limit: float | None, tick: float | None) -> Self:
        """Check the terms as a sheet states them: any two of exit, limit and tick fix the third."""
        require_choice("value of pays", pays, ("low", "high"))
        _require_number("strike", strike)
        if exit is not None:
            _require_number("exit", exit)
        if limit is not None:
            _require_number("limit", limit, positive=True)
        if tick is not None:
            _require_number("tick", tick, positive=True)
        side = 1 if pays == "high" else -1
        if exit is None and limit and tick:
            exit = strike + side * float(f"{limit / tick:.14g}")
        if limit is None and tick is not None and exit is not None:
            limit = tick * abs(exit - strike)
        if exit is None or limit is None:
            raise InputError(
                "Give two of exit (the index at which the limit is paid), limit (the largest payment) and tick (the "
                "payment for each unit of the index)."
            )
        if side * (exit - strike) <= 0:
            raise InputError(
                f"A cover that pays when the index is {pays} has its exit {'above' if side > 0 else 'below'} its "
                f"strike; got strike {amount(strike)} and exit {amount(exit)}. Correct them, or change pays."
            )
        width = abs(exit - strike)
        if tick and not np.isclose(tick * width, limit, rtol=1e-3, atol=0):
            raise InputError(
                f"A tick of {amount(tick)} from strike to exit pays {amount(tick * width)}, and the limit is "
                f"{amount(limit)}. Correct one, or leave it out."
            )
        return cls(float(strike), float(exit), float(limit))

    @property
    def side(self) -> int:
        """1 if a high index pays, and -1 if a low one does."""
        return 1 if self.exit > self.strike else -1

    @property
    def tick(self) -> float:
        """The payment for each unit of the index."""
        return self.limit / abs(self.exit - self.strike)

    def paid(self, index: Array) -> Array:
        """The payment at each value of the index."""
        return self.limit * np.clip((index - self.strike) / (self.exit - self.strike), 0, 1) + 0.0  # never -0.0

    def law(self, index: Law, shape: tuple[int, ...] = ()) -> Law:
        """The payment's law, over at least a batch of this shape."""
        # The cap is set in money: tick times width may miss the limit by a rounding, and with it the last atom.
        capped = Payout(((0.0, self.limit, 1.0),))
        return capped.of(Beyond(index, np.full(shape, self.strike), self.side, self.tick))


@frozen_class
class Beyond(Law):
    """The law of tick max(side (X - strike), 0). It serves only under a payout that stops within the range of X."""

    law: Law
    strike: Numbers
    side: int
    tick: float
    _static = ("side", "tick")

    def logpdf(self, x: Param) -> Array:
        raise InputError("An index cover's payment has atoms as well as a density. Use its cdf or sf.")

    @ignore_float_errors
    def logsf(self, x: Param) -> Array:
        index = self.strike + self.side * np.divide(x, self.tick)
        # A low cover pays more only strictly below that index, where a count has an atom.
        above = self.law.logsf(index if self.side > 0 else index - 1e-12 * np.abs(index) - np.finfo(float).tiny)
        return np.where(np.less(x, 0), 0.0, above if self.side > 0 else np.log(-np.expm1(above)))

    @ignore_float_errors
    def isf(self, probability: Param) -> Array:
        index = self.law.isf(probability if self.side > 0 else 1 - np.asarray(probability))
        return self.tick * np.maximum(self.side * (index - self.strike), 0)

    def survival_integral(self, lower: Param, upper: Param, order: int = 1) -> Array:
        # The integral is taken in units of the index, over distances from the strike.
        near = np.divide(lower, self.tick)
        far = np.divide(upper, self.tick)
        ends = (self.strike + near, self.strike + far) if self.side > 0 else (self.strike - far, self.strike - near)
        total = self.law.survival_integral(*ends)
        if order == 2:
            total = self.side * (self.law.survival_integral(*ends, 2) - 2 * self.strike * total)
        if self.side < 0:  # the payment's survival function is then one less the index's
            total = far**order - near**order - total
        return self.tick**order * np.maximum(total, 0)
