"""A reinsurer's profit over several years, with investment returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, whole_setting
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.discrete import Discrete, enough_beyond
from bayesrisk.laws.forecast import Subject, forecast_of
from bayesrisk.pricing.covers import Cover, as_covers
from bayesrisk.pricing.measures import MEAN, SD, check_levels
from bayesrisk.pricing.percent import in_unit_of_losses
from bayesrisk.pricing.principles.moments import Principle
from bayesrisk.pricing.terms import payment_of, premium_measure, reinstatement_income
from bayesrisk.remarks import ShownAsTable

MAX_PATH_YEARS = 50_000_000
MAX_CLAIMS = 5_000_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Profit(ShownAsTable):
    """A cover's simulated profit over several years, from `simulate_profit`.

    Attributes
    ----------
    table : DataFrame
        A "reference" row, a "predictive" row, or both. It has the yearly `premium` and the profit's `mean`, `sd`, `var`
        and `es`, all in money, and the `ruin_probability`.
    paths : dict of str to ndarray
        For each row, every path's discounted profit, in money.
    """

    table: pd.DataFrame
    paths: dict[str, Array]

    def _shown(self) -> tuple[str, pd.DataFrame, Iterable[str]]:
        return "", self.table.reset_index(names="answer"), ()


def _yearly_payments(
    cover: Cover, loss: AnnualLoss, liability: float, paths: int, years: int, rng: np.random.Generator
) -> Array:
    """Payments of shape (year, path). The paths are shared out over the draws, and each keeps its own."""
    draws = int(np.prod(loss.batch_shape))
    if loss.expected_claims.mean() * paths * years > MAX_CLAIMS:
        raise InputError(f"That would simulate over {MAX_CLAIMS:,} claims. Use fewer paths or years.")
    per_draw = ceil(paths / draws)
    payments = payment_of(cover, loss, liability).sample(rng, (years * per_draw,)).reshape(years, -1)
    return payments[:, np.sort(rng.permutation(payments.shape[1])[:paths])]


def _part_between(paid: Array, lower: float, upper: float) -> Array:
    return np.clip(paid, lower, upper) - lower


def simulate_profit(
    subject: Subject,
    cover: Cover | str,
    premium: Principle | float,
    *,
    years: int = 10,
    paths: int = 100_000,
    capital: float = 0.0,
    log_return: float = 0.05,
    volatility: float = 0.2,
    risk_free: float = 0.009,
    level: float = 0.95,
    group: str | None = None,
    seed: int = 0,
) -> Profit:
    """Simulate the profit of writing the same cover for several years, and investing what is left over.

    Each year the surplus first earns a lognormal return (a deficit costs `risk_free` instead), then gains the
    premium and any reinstatement premiums, and pays the losses. Profit is the final surplus, discounted at
    `risk_free`, less `capital`; ruin is a negative surplus at any year's end. `var` and `es` are the profit
    in the worst 1 - `level` of paths, so they are negative where that is a loss.

    The "predictive" row draws one parameter set for each path, so a misjudged risk hurts every year. The
    "reference" row takes the twin as known. A principle prices each row on its own law.

    Parameters
    ----------
    subject : Fit, Forecast, Law or Compound
        A year's loss.
    cover : Cover or str
        The treaty written.
    premium : Principle or float
        A principle, or the up-front premium for a year, in money.
    years, paths : int
        The years in each path, and the number of paths.
    capital : float
        The surplus at the start, in money.
    log_return, volatility : float
        The mean and the standard deviation of a year's log return.
    risk_free : float
        The interest rate a year, such as 0.009.
    level : float
        The probability for `var` and `es`.
    group : str, optional
        The group covered; by default, the whole.
    seed : int
        Seed of the random numbers.

    Returns
    -------
    Profit
        The summary `table` and every path's profit.

    Examples
    --------
    >>> from bayesrisk.laws import Discrete
    >>> sure = simulate_profit(Discrete([4]), "10 xs 0", 5, log_return=0, volatility=0, risk_free=0, paths=100)
    >>> float(sure.table["mean"].iloc[0])
    10.0
    """
    years = whole_setting("years", years, 1, MAX_PATH_YEARS // 100)
    paths = whole_setting("paths", paths, 100, MAX_PATH_YEARS // years)
    if not (volatility >= 0 and risk_free > -1 and np.isfinite([capital, log_return, volatility, risk_free]).all()):
        raise InputError("capital and log_return must be numbers, volatility zero or more, and risk_free above -1.")
    check_levels([level])
    if not enough_beyond((1 - level) * paths):
        raise InputError(f"{paths:,} paths are too few for the level {level}. Use more paths, or a lower level.")
    forecast = forecast_of(subject)
    (cover,) = in_unit_of_losses(as_covers(cover), forecast)
    risk = forecast.under(forecast.risk(group), cover.liability)
    liability = cover.liability_of(risk.group)
    rows, outcomes = {}, {}
    for name, loss in (("reference", risk.reference), ("predictive", risk.posterior)):
        if loss is None:
            continue
        payment = payment_of(cover, loss, liability)
        if isinstance(premium, Principle):
            priced = premium_measure(premium, cover, liability)
            law = payment.predictive_law([MEAN, priced])
            income = float(priced.of(law).item())
        else:
            law = payment.predictive_law([MEAN])
            income = float(premium)
        if not 0 <= income < np.inf:
            raise InputError(
                f"The {name} premium is {income}, so there is no profit to simulate. Give the cover a limit."
            )
        rng = np.random.default_rng(seed)
        surplus = np.full(paths, float(capital))
        ruined = np.zeros(paths, dtype=bool)
        for paid in _yearly_payments(cover, loss, liability, paths, years, rng):
            surplus *= np.where(surplus > 0, rng.lognormal(log_return, volatility, paths), 1 + risk_free)
            surplus += income * (1 + reinstatement_income(cover, liability, partial(_part_between, paid))) - paid
            ruined |= surplus < 0
        profit = surplus / (1 + risk_free) ** years - capital
        outcomes[name] = profit
        shortfall = Discrete(-profit)
        # A finite simulation must not invent moments that the losses lack.
        no_mean, no_variance = (bool(np.isinf(measure.of(law)).any()) for measure in (MEAN, SD))
        rows[name] = {
            "premium": income,
            "mean": -np.inf if no_mean else profit.mean(),
            "sd": np.inf if no_variance else profit.std(ddof=1),
            "var": -float(shortfall.quantile(level)),
            "es": -np.inf if no_mean else -float(shortfall.expected_shortfall(level)),
            "ruin_probability": ruined.mean(),
        }
    return Profit(pd.DataFrame.from_dict(rows, orient="index"), outcomes)
