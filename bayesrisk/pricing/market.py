"""Fitting a principle's loading to market premiums, and the relative load of thin layers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

from bayesrisk.errors import InputError, amount, listed, require_choice
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.forecast import Subject, forecast_of
from bayesrisk.pricing.builder import QuoteBuilder
from bayesrisk.pricing.covers import Cover, as_covers
from bayesrisk.pricing.layers import Layer
from bayesrisk.pricing.measures import MEAN, Measure
from bayesrisk.pricing.percent import in_unit_of_losses
from bayesrisk.pricing.principles.moments import Principle
from bayesrisk.pricing.terms import payment_of, premium_measure
from bayesrisk.remarks import ShownAsTable


@dataclass(frozen=True, eq=False, repr=False)
class MarketFit(ShownAsTable):
    """The principle that fits the market best, each cover's `market` and `fitted` premium, and their RMS gap."""

    principle: Principle
    table: pd.DataFrame
    rmse: float

    def _shown(self) -> tuple[str, pd.DataFrame, Iterable[str]]:
        return f"{self.principle}, with an RMS gap of {amount(self.rmse, 4)}", self.table, ()


def fit_principle(
    subject: Subject,
    principle: Principle,
    market: Mapping[str, float] | Mapping[Cover, float] | Sequence[tuple[Cover | str, float]],
    *,
    free: Sequence[str] | None = None,
    group: str | None = None,
) -> MarketFit:
    """Choose a principle's parameters to minimise the sum of (premium - market premium)^2 over covers.

    Parameters
    ----------
    subject : Fit, Forecast, Law or Compound
        Next year's loss. A posterior is priced predictively.
    principle : Principle
        The principle to fit, with its starting values.
    market : mapping, or sequence of pairs
        Each layer or cover, and its up-front premium in money.
    free : sequence of str, optional
        The parameters that may move; by default, all but an intercept.
    group : str, optional
        The group to price; by default, the whole.

    Returns
    -------
    MarketFit
        The fitted `principle`; a `table` of `cover`, `market` and `fitted` premiums; and their `rmse`, in money.

    Examples
    --------
    >>> from bayesrisk import ExpectedValue
    >>> from bayesrisk.laws import GPD
    >>> fit = fit_principle(GPD(shape=0, scale=10), ExpectedValue(0.1), {"unlimited xs 0": 12.5})
    >>> round(fit.principle.theta, 6)
    0.25
    """
    pairs: list[tuple[Cover | str, float]] = list(market.items() if isinstance(market, Mapping) else market)
    covers = as_covers([cover for cover, _ in pairs])
    targets = np.array([premium for _, premium in pairs], dtype=float)
    names = [name for name in principle.parameters if name != "intercept"] if free is None else listed(free)
    for name in names:
        require_choice("parameter", name, principle.parameters)
    if not 0 < len(names) <= len(covers) or not (np.isfinite(targets) & (targets >= 0)).all() or not targets.any():
        raise InputError(f"Fitting {len(names)} parameters needs at least one, and as many positive market premiums.")
    forecast = forecast_of(subject)
    covers = in_unit_of_losses(covers, forecast)
    risk = forecast.risk(group)
    losses = [seen.posterior or seen.reference for seen in (forecast.under(risk, cover.liability) for cover in covers)]
    liabilities = [cover.liability_of(risk.group) for cover in covers]

    def measures(trial: Principle) -> list[Measure]:
        return [premium_measure(trial, cover, liability) for cover, liability in zip(covers, liabilities, strict=True)]

    def gaps(values: Array, laws: list[Law], start: Principle) -> Array:
        trial = start.with_parameters(dict(zip(names, values.tolist(), strict=True)))
        premiums = [measure.of(law).item() for measure, law in zip(measures(trial), laws, strict=True)]
        return (np.array(premiums) - targets) / targets.max()

    for _ in range(2):  # the second pass uses grids that are accurate for the loading found in the first
        payments = map(payment_of, covers, filter(None, losses), liabilities)
        laws = [
            payment.predictive_law([measure]) for payment, measure in zip(payments, measures(principle), strict=True)
        ]
        start = np.array([principle.parameters[name] for name in names])
        if not np.isfinite(gaps(start, laws, principle)).all():
            raise InputError(
                f"{principle} is infinite for one of these covers. Start from a milder loading, or add limits."
            )
        unit = np.where(start == 0, 1.0, np.abs(start))
        lower, upper = np.array([principle.bounds(name) for name in names]).T
        optimum = optimize.least_squares(
            lambda x, *given, unit=unit: gaps(x * unit, *given),
            start / unit,
            bounds=(lower / unit, upper / unit),
            args=(laws, principle),
            xtol=1e-12,
            gtol=1e-14,
        )
        principle = principle.with_parameters(dict(zip(names, (optimum.x * unit).tolist(), strict=True)))
    errors = optimum.fun * targets.max()
    table = pd.DataFrame({"cover": [cover.name for cover in covers], "market": targets, "fitted": targets + errors})
    return MarketFit(principle, table, float(np.sqrt(np.mean(errors**2))))


def relative_load(
    subject: Subject,
    attachments: Sequence[float],
    width: float,
    premiums: Sequence[Principle],
    *,
    band: float = DEFAULT_BAND,
    group: str | None = None,
) -> pd.DataFrame:
    """Premium / expected loss for thin layers up a tower, which shows where a principle puts its loading.

    Parameters
    ----------
    subject : Fit, Forecast, Law or Compound
        Next year's loss.
    attachments : sequence of float
        Where the layers attach, in the unit of the losses.
    width : float
        The limit of every layer, in the same unit.
    premiums : sequence of Principle
        The principles to compare.
    band : float
        Probability inside the equal-tailed band, such as 0.9.
    group : str, optional
        The group to price; by default, the whole.

    Returns
    -------
    DataFrame
        A row for each `attachment` and `principle` (with its `loading`). The ratio is under `reference`, `lower`,
        `median`, `upper` and `predictive`, beside `share_infinite`, as in `Quote`.

    Examples
    --------
    >>> from bayesrisk import ProportionalHazard
    >>> from bayesrisk.laws import GPD
    >>> relative_load(GPD(0, 1), [0, 2], 1e-4, [ProportionalHazard(2)]).reference.round(2).tolist()
    [1.0, 2.72]
    """
    risk = forecast_of(subject).risk(group)
    builder = QuoteBuilder(band)
    attachments = listed(attachments)

    def load(principle: Principle) -> Measure:
        def of(law: Law) -> Array:
            with np.errstate(all="ignore"):  # a layer that cannot be reached has no load
                return np.where(MEAN.of(law) > 0, principle.premium(law) / MEAN.of(law), 1.0)

        return Measure("relative_load", of, principle=principle, in_money=False, from_moments=principle.from_moments)

    measures = [load(principle) for principle in listed(premiums)]
    for attachment in attachments:
        cover = Cover(Layer(width, attachment))
        builder.enter(risk, cover.name, measures, partial(payment_of, cover))
    table = builder.quote().table
    table.insert(0, "attachment", np.repeat(np.asarray(attachments, dtype=float), len(measures)))
    return table.drop(columns=["cover", "measure", "level", "group"])
