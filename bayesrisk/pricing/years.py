"""Simulated years for a capital model, in the columns of an Oasis ORD sample period loss table."""

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, whole_setting
from bayesrisk.laws.forecast import Subject, forecast_of
from bayesrisk.laws.totals import as_events, has_events

DEFAULT_YEARS = 10_000
MAX_YEARS, MAX_ROWS = 10_000_000, 10_000_000


def simulated_years(subject: Subject, years: int = DEFAULT_YEARS, *, seed: int = 0) -> pd.DataFrame:
    """Simulate next year's gross losses again and again, each year under its own draw of the parameters.

    Parameters
    ----------
    subject : Fit, Forecast, Law or Compound
        Next year's loss. A model with one figure a year gives one row a year.
    years : int
        How many years, at most ten million.
    seed : int
        The random seed.

    Returns
    -------
    DataFrame
        A row for each loss, in money, with the columns of an ORD sample period loss table. Loss-free years have no
        row, and `PeriodWeight` is 1 / years. The segments of a total are SummaryId 1, 2, ... in their own order.

    Examples
    --------
    >>> from bayesrisk.laws import GPD, Compound, Poisson
    >>> table = simulated_years(Compound(Poisson(2), GPD(0, 5)), 100_000)
    >>> round(float(table.Loss @ table.PeriodWeight))
    10
    """
    years = whole_setting("years", years, 1, MAX_YEARS)
    rng = np.random.default_rng(whole_setting("seed", seed, 0, 2**128))
    forecast = forecast_of(subject)
    if forecast.review.is_total:
        parts = [as_events(loss.flatten()) for group, loss in forecast.forecasts() if group is not None]
    else:
        parts = [as_events(forecast.law.flatten())]
    rows = years * sum(part.frequency.mean().mean() for part in parts)
    if rows > MAX_ROWS:
        raise InputError(f"That is about {rows:,.0f} losses; the limit is {MAX_ROWS:,}. Ask for fewer years.")
    draws = max(int(np.prod(part.batch_shape)) for part in parts)
    draw_of_year = rng.permutation(max(years, draws))[:years] % draws  # each draw as often as any other
    claims = [part.take(draw_of_year).claims(rng, () if part.batch_shape else (years,)) for part in parts]
    year, loss = map(np.concatenate, zip(*claims, strict=True))
    summary = np.repeat(np.arange(1, len(parts) + 1, dtype=np.int32), [len(place) for place, _ in claims])
    order = rng.permutation(np.flatnonzero(loss))  # a cover that is used up takes a year's losses in this order
    order = order[np.argsort(year[order], kind="stable")]
    period = year[order].astype(np.int32) + 1
    # Where every segment has only a yearly figure, a layer sees their sum, so they share one event.
    event = np.arange(1, len(order) + 1, dtype=np.int32) if has_events(forecast.law) else period
    when = {"Year": period, "Month": np.int8(1), "Day": np.int8(1), "Hour": np.int8(0), "Minute": np.int8(0)}
    return pd.DataFrame(
        {"Period": period, "PeriodWeight": 1 / years, "EventId": event, **when}
        | {"SummaryId": summary[order], "SampleId": np.int8(1), "Loss": loss[order], "ImpactedExposure": 0.0}
    )
