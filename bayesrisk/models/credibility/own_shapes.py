"""Skewed laws about classical credibility premiums, each with the spread of the group's or the book's own past."""

from collections.abc import Iterator

import numpy as np

from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.ratios import RootNormal
from bayesrisk.models.credibility.likelihood import Likelihood
from bayesrisk.models.credibility.panel import quotient


def _at_level(form: Likelihood, spread: float, premium: Array) -> Law:
    """The cube of a normal root that has this coefficient of variation."""
    root = np.cbrt(form.possible(premium) / RootNormal(1.0, spread).mean())
    return RootNormal(root, root * spread)


def group_laws(form: Likelihood, premiums: Array) -> Iterator[Law]:
    """Each group's in turn."""
    panel = form.panel
    roots = np.cbrt(form.adjusted.ratio)
    means = quotient(panel.by_group(roots), panel.counts)
    squares = panel.by_group((roots - means[panel.group]) ** 2)
    freedom = np.where(means > 0, np.maximum(panel.counts - 1, 0), 0)
    relative = quotient(squares, means**2)
    # One degree of freedom from the other groups gives a shape to those with no history of their own.
    usual = relative.sum() / freedom.sum()
    for group, spread in enumerate(np.sqrt((relative + usual) / (freedom + 1))):
        yield _at_level(form, spread, premiums[..., group])


def book_law(form: Likelihood, shares: Array, premium: Array) -> Law:
    """Of a book with these shares of the groups. Its past is taken as if at next period's factors."""
    panel = form.adjusted
    weights = panel.exposure if np.array_equal(shares, panel.shares) else shares[panel.group]
    losses = panel.by_period(weights * panel.ratio * panel.factor[panel.group])
    sizes = panel.by_period(weights)
    book = np.cbrt(losses[sizes > 0] / sizes[sizes > 0])
    return _at_level(form, max(book.std(ddof=1) / book.mean(), 1e-9), premium)
