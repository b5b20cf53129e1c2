"""Hedges of least variance that cost no more than the book earns. Arrays are (season, station)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayesrisk.laws.batch import Array
from bayesrisk.models.weather.contracts import payout


class Baskets(NamedTuple):
    """Options on baskets: a column of `weights` (money for each index point) and a strike (money) for each."""

    weights: Array
    strikes: Array
    option: str

    def payout(self, indices: Array) -> Array:
        """What they pay together in each season."""
        return payout(indices @ self.weights, self.strikes, self.option).sum(axis=-1)


def book_of(exposures: Array, strikes: Array, option: str) -> Baskets:
    """The book: an option on each station."""
    return Baskets(np.diag(exposures), exposures * strikes, option)


def local_hedge(book: Baskets, station: int, strike: float, physical: Array, pricing: Array) -> Baskets:
    """The best number of options on one station: Cov(option, book) / Var(option), held within the budget."""
    unit = Baskets(np.eye(len(book.weights))[:, [station]], np.array([strike]), book.option)
    variance, covariance = np.cov(unit.payout(physical), book.payout(physical))[0]
    price = unit.payout(pricing).mean()
    count = max(covariance / variance, 0.0) if variance else 0.0
    budget = book.payout(pricing).mean()
    if count * price > budget:
        count = budget / price
    return Baskets(count * unit.weights, count * unit.strikes, book.option)


def basket_hedge(book: Baskets, groups: Sequence[Sequence[int]], physical: Array, pricing: Array) -> Baskets:
    """One basket option for each group, struck where the group's part of the book is.

    The weights are free, but not negative, and add up to the book's exposure. The book's own weights start
    the search: they are within the budget, since an option on a sum costs no more than the options on its parts.
    """
    exposures = np.diag(book.weights)
    loss = book.payout(physical)
    members = np.transpose([np.isin(np.arange(len(exposures)), group) for group in groups]).astype(float)
    sign = 1 if book.option == "call" else -1
    budget = book.payout(pricing).mean()
    spread = loss.std()
    # A unit step moves the hedge by about the book's standard deviation, in any unit of money or temperature.
    step = spread / np.sqrt(np.mean(physical**2, axis=0) + 1e-300)

    def hedge(point: Array) -> Baskets:
        weights = np.maximum(exposures + step * point, 0)
        return Baskets(weights[:, None] * members, book.strikes @ members, book.option)

    def paid(point: Array, indices: Array) -> tuple[Array, Array]:
        """The payout and its gradient, over the book's standard deviation."""
        baskets = hedge(point)
        by_basket = payout(indices @ baskets.weights, baskets.strikes, book.option)
        return by_basket.sum(axis=1) / spread, ((by_basket > 0) @ members.T) * indices * (sign * step / spread)

    def variance(point: Array) -> tuple[float, Array]:
        values, slopes = paid(point, physical)
        errors = values - loss / spread
        errors -= errors.mean()
        return float(errors @ errors) / len(loss), 2 * errors @ slopes / len(loss)

    def slack(point: Array) -> float:
        return float(budget - hedge(point).payout(pricing).mean()) / spread

    start = np.zeros(len(exposures))
    if len(groups) == len(exposures) or not spread:
        return hedge(start)
    constraints = [
        {"type": "eq", "fun": lambda point: step @ point / step.sum(), "jac": lambda _: step / step.sum()},
        {"type": "ineq", "fun": slack, "jac": lambda point: -paid(point, pricing)[1].mean(axis=0)},
    ]
    bounds = optimize.Bounds(-exposures / step, np.inf)
    point = optimize.minimize(
        variance,
        start,
        jac=True,
        method="SLSQP",
        bounds=bounds,
        constraints=constraints,
        options={"ftol": 1e-10, "maxiter": 300},
    ).x
    if slack(point) < 0:  # by the solver's tolerance; the price is convex, so this step back is enough
        point = point * max(slack(start), 0) / (max(slack(start), 0) - slack(point))
    return hedge(point if variance(point)[0] < variance(start)[0] else start)
