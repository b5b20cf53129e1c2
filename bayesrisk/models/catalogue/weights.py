"""The chances of a year table's years, when they are not equally likely. Its loss-free years have no row."""

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.experience import checks
from bayesrisk.models.catalogue.keys import CatalogueData

_ROUNDING = 5e-7  # Oasis prints six decimals


def as_chances(rows: pd.DataFrame, data: CatalogueData) -> pd.Series:
    """Each row's weight as the chance of its year among those priced: all of them, or those of `period`."""
    checks.refuse(rows.weight.isna(), rows, "The weight is missing", "Fill it in.")
    by_year = rows.weight.groupby(rows.year)
    differs = rows.weight != by_year.transform("first")
    checks.refuse(differs, rows, "The weight differs within a year", "Give each year one weight.")
    weights = by_year.first()
    total = _total(weights, data)
    return rows.weight / (_within_period(weights, total, data) if data.period else total)


def _total(weights: pd.Series, data: CatalogueData) -> float:
    """The weight of all the years that were simulated."""
    listed = float(weights.sum())
    if data.total_weight is None and data.years == len(weights):
        return listed
    total = data.total_weight or 1.0
    if listed > total * (1 + _ROUNDING * len(weights)):
        raise InputError(
            f"The listed years' weights add up to {listed:.6g}, which is more than {total:g}. Give the weight of all "
            "the simulated years, with the loss-free ones that the table leaves out, as total_weight (--total-weight)."
        )
    return max(total, listed)


def _within_period(weights: pd.Series, total: float, data: CatalogueData) -> float:
    """The weight of the period's years. The loss-free years share equally what the listed ones leave."""
    assert data.period is not None
    first, last = data.period
    inside = weights[(first <= weights.index) & (weights.index <= last)]
    unlisted = last - first + 1 - len(inside)
    left = total - weights.sum()
    if unlisted == 0 or np.isclose(left / total, 0, atol=1e-9):
        return float(inside.sum())
    if data.years is None and len(inside) == len(weights):
        return total
    if data.years is None or data.years - len(weights) < unlisted:
        raise InputError(
            "The weight of the period's loss-free years is not in the table. Give the number of years simulated in "
            "all with years (--years), and keep period within them."
        )
    return float(inside.sum() + left * unlisted / (data.years - len(weights)))
