"""The book's own years beside the yield model: its checks, and each year as if it came again."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk.experience import year_tests
from bayesrisk.experience.years import past_figures
from bayesrisk.inference.contract import Values
from bayesrisk.laws.batch import Array
from bayesrisk.laws.forecast import PastLosses
from bayesrisk.models.yields.history import YieldHistory
from bayesrisk.models.yields.likelihood import law_about, past_noise, past_shock
from bayesrisk.models.yields.portfolio import book_loss_cost
from bayesrisk.remarks import Check

_LATER_YEARS = "Fit only the later years, with period."
_AS_IF = "Give weight to the as-if years."


def _advice(history: YieldHistory, estimator: str, key: str) -> tuple[str, dict[str, Any] | None]:
    """The option to set, in words and as fields; or what is left to do if it is set already."""
    if key == "trend":
        wanted = "flexible"
        taken = history.layout.bends > 0
    elif key == "shocks":
        wanted = "skewed"
        taken = history.layout.shocks == "skewed"
    else:
        wanted = "growing"
        taken = history.layout.log_levels is not None
    if taken:
        return (_AS_IF if key == "shocks" else _LATER_YEARS), None
    if estimator == "reml":
        return f'Set {key} = "{wanted}".', {key: wanted}
    return f'Set {key} = "{wanted}", with estimator "reml".', {key: wanted, "estimator": "reml", "auxiliary": None}


def year_checks(history: YieldHistory, twin: Values, estimator: str) -> list[Check]:
    """Tests of each year's mean residual, which is mostly its shared shock."""
    precision = history.layout.seen / past_noise(history, twin) ** 2
    rng = np.random.default_rng(0)
    weight = precision.sum(axis=0)
    shock = past_shock(history, twin)
    means = (precision * (history.yields - history.all_fitted(twin))).sum(axis=0) / weight
    law = shock._replace(variance=shock.variance + 1 / weight)
    scores = -means / law.sd
    simulated = -law.sample(rng, (year_tests.HISTORIES, len(weight))) / law.sd
    tests = {
        "trend": year_tests.recent_residuals,
        "shocks": year_tests.skewed_residuals,
        "spread": year_tests.book_spread,
    }
    checks = []
    for key, test in tests.items():
        words, remedy = _advice(history, estimator, key)
        check = test(scores, simulated, words)
        checks.append(check if check.passed else replace(check, remedy=remedy))
    return checks


def normal_scores(history: YieldHistory, values: Values) -> pd.DataFrame:
    """Each yield's place in its own law, by region and year, as a standard normal variable would have it."""
    gaps = history.yields - history.all_fitted(values)
    noise = past_noise(history, values)
    shock = past_shock(history, values)
    if shock.drop is None:
        scores = gaps / np.sqrt(noise**2 + shock.variance)
    else:
        law = law_about(np.zeros(1), noise[..., None], shock.each(lambda part: part[:, None]))
        scores = special.ndtri(np.clip(law.cdf(gaps), 1e-15, 1 - 1e-15))
    return pd.DataFrame(scores, columns=history.years).where(history.layout.seen > 0)


def _book_costs(history: YieldHistory, twin: Values, guarantees: Array, shares: Array, sizes: Array) -> pd.Series:
    """The book's loss cost if each year's gap from trend came again, rescaled by `sizes`, whose last is next year's.

    Years in which less than half of the book reported are left out.
    """
    gaps = (history.yields - history.all_fitted(twin, weather=False)) * sizes[-1] / sizes[:-1]
    expected = np.array([history.next_means(twin, region).mean() for region in range(len(shares))])
    costs = np.clip(1 - (expected[:, None] + gaps) / guarantees[:, None], 0, 1)
    seen = shares @ history.layout.seen
    return pd.Series(shares @ (costs * history.layout.seen) / seen, history.years)[seen >= 0.5]


def as_if_years(history: YieldHistory, twin: Values, guarantees: Array, shares: Array) -> pd.DataFrame:
    """The book's loss cost by past year, had its shortfall been the same amount, or the same share, of today's."""
    ways = {"same_amount": np.ones_like(history.levels), "same_share": history.levels}
    return pd.DataFrame({way: _book_costs(history, twin, guarantees, shares, sizes) for way, sizes in ways.items()})


def past_losses(
    history: YieldHistory, twin: Values, guarantees: Array, shares: Array, estimator: str
) -> PastLosses | None:
    """The as-if years, with each shortfall scaled as the model scales the shock."""
    costs = _book_costs(history, twin, guarantees, shares, history.growth(twin, "shock"))
    if costs.empty:
        return None
    law = book_loss_cost(history, twin, guarantees, shares)
    advice = _advice(history, estimator, "shocks")[0]
    return past_figures(costs.index.to_numpy(), costs.to_numpy(), law, advice)
