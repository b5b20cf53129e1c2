"""The book's own years beside the yield model: its checks, and each year as if it came again."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.experience import year_tests
from bayesrisk.inference.contract import Values
from bayesrisk.laws.batch import Array
from bayesrisk.laws.forecast import PastLosses
from bayesrisk.remarks import Check

type Yields = Any  # a YieldModel, which imports this module


def _advice(model: Yields, key: str, wanted: str, otherwise: str) -> str:
    if getattr(model, key) == wanted:
        return otherwise
    return f'Set {key} = "{wanted}"' + (', with estimator "reml".' if model.estimator != "reml" else ".")


def all_checks(model: Yields, twin: Values) -> list[Check]:
    """Of each year's mean residual, which is mostly its shared shock."""
    history, rng = model.history, np.random.default_rng(0)
    precision = history.layout.seen / model.past_noise(twin) ** 2
    weight, shock = precision.sum(axis=0), model.past_shock(twin)
    means = (precision * (history.table(model.yields) - history.all_fitted(twin))).sum(axis=0) / weight
    shape = (year_tests.HISTORIES, len(weight))
    sd = np.sqrt(shock.variance + (0 if shock.drop is None else shock.drop**2) + 1 / weight)
    found = -means / sd, -(shock.sample(rng, shape) + rng.standard_normal(shape) / np.sqrt(weight)) / sd
    recent = "Fit only the later years, with period."
    return [
        year_tests.recent_residuals(*found, _advice(model, "trend", "flexible", recent)),
        year_tests.skewed_residuals(*found, _advice(model, "shocks", "skewed", "Rely on the as-if years.")),
        year_tests.book_spread(*found, recent if model.grows else _advice(model, "spread", "growing", recent)),
    ]


def _book_costs(model: Yields, twin: Values, factors: Array) -> tuple[Array, Array]:
    """The years with most of the book, and its loss cost if each one's gap from trend came again, times `factors`."""
    history, shares = model.history, model.liability_shares(twin)
    gaps = history.table(model.yields) - history.all_fitted(twin, weather=False)
    expected = np.array([history.next_means(twin, region).mean() for region in range(len(shares))])
    costs = np.clip(1 - (expected[:, None] + factors * gaps) / model.guarantees(twin)[:, None], 0, 1)
    kept = (seen := shares @ history.layout.seen) >= 0.5
    return history.years[kept], (shares @ (costs * history.layout.seen))[kept] / seen[kept]


def as_if_years(model: Yields, twin: Values) -> pd.DataFrame:
    """The book's loss cost in each past year, had its shortfall been the same amount, or the same share, of today's."""
    levels = model.history.levels
    (years, amounts), (_, shares) = (_book_costs(model, twin, one) for one in (np.ones(()), levels[-1] / levels[:-1]))
    return pd.DataFrame({"year": years, "same_amount": amounts, "same_share": shares})


def past_losses(model: Yields, twin: Values) -> PastLosses | None:
    """The as-if years, with each shortfall scaled as the model scales the shock."""
    growth = model.history.growth(twin, "shock")
    years, costs = _book_costs(model, twin, growth[-1] / growth[:-1])
    if not len(years):
        return None
    every, advice = np.ones(len(years), dtype=bool), _advice(model, "shocks", "skewed", "Rely on the as-if years.")
    return PastLosses(years, np.arange(len(years)), costs, every, ~every, model.portfolio(twin), advice)
