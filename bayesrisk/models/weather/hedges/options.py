"""Calls and puts on a station's index or on a basket, priced under the conditional Esscher transform."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit, model_as
from bayesrisk.laws.bands import DEFAULT_BAND, band_of
from bayesrisk.models.weather.contracts import WeatherOption, by_station
from bayesrisk.models.weather.hedges.figures import Seasons
from bayesrisk.models.weather.model import WeatherModel


def price_options(
    fit: Fit,
    options: WeatherOption | Sequence[WeatherOption] | None = None,
    *,
    risk_price: float | None = None,
    discount: float = 1.0,
    band: float = DEFAULT_BAND,
    seed: int = 0,
) -> pd.DataFrame:
    """Price weather options as discount x E^Q[payout].

    Q reweights each day's temperature T at each station by exp(risk_price x T), and keeps the copula. This is
    the conditional Esscher transform of Zhu (2015), section 4.4.4.

    Parameters
    ----------
    fit : Fit
        Of a `WeatherModel`.
    options : WeatherOption or sequence of them, optional
        By default the model's `contracts`, or else the book's options and one on their basket.
    risk_price : float, optional
        Per degree; by default, the model's. A negative one makes cold dearer, and 0 gives the mean.
    discount : float
        The discount factor, such as 0.98.
    band : float
        Probability inside the equal-tailed band, such as 0.9.
    seed : int
        Seed of the random numbers.

    Returns
    -------
    DataFrame
        Two rows for each `contract`, in money, whose `measure` is the "mean" payout or the "price". `reference`,
        `lower`, `median`, `upper` and `predictive` are as in `Quote`. `mc_error` is the Monte Carlo error of
        `reference`, and `band_noise` that of one draw.

    Examples
    --------
    ::

        price_options(fit, WeatherOption("coast_north", strike=950, tick=1000), risk_price=-0.005)
    """
    model = model_as(fit, WeatherModel)
    band_of(np.zeros(1), band)  # refuses a band that is no probability
    if not 0 < discount < np.inf:
        raise InputError(f"The discount factor is a positive number such as 0.98, not {discount}.")
    contracts = (
        [options] if isinstance(options, WeatherOption) else list(options or model.contracts or book_options(model))
    )
    for contract in contracts:
        if not isinstance(contract, WeatherOption):
            raise InputError(f"options lists WeatherOption objects; got {contract!r}.")
        by_station(contract.on, model.stations, 0.0)
    seasons = Seasons.of(fit, risk_price, seed)
    factors = np.array([[1.0], [discount]])
    tables = [
        pd.DataFrame(
            {"contract": contract.name, "measure": ["mean", "price"]}
            | seasons.answers(contract.payout, lambda paid: factors * paid.mean(axis=-1), band)
        )
        for contract in contracts
    ]
    return pd.concat(tables, ignore_index=True)


def book_options(model: WeatherModel) -> list[WeatherOption]:
    """The options that make up a model's book, and one on their basket."""
    terms: dict[str, Any] = {"option": model.book.option, "index": model.book.index}
    held = [(model.stations[i], model.exposures[i], model.strikes[i]) for i in np.flatnonzero(model.exposures)]
    options = [WeatherOption(station, strike, tick=exposure, **terms) for station, exposure, strike in held]
    if len(held) > 1:
        total = model.exposures.sum()
        shares = {station: exposure / total for station, exposure, _ in held}
        strike = model.exposures @ model.strikes / total
        name = f"{model.book.index.upper()} {model.book.option} at {strike:.6g} on the book's basket"
        options.append(WeatherOption(shares, strike, tick=total, name=name, **terms))
    return options
