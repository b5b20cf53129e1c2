"""The wavelet components of a temperature record, and a check of a weather fit against past seasons."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError, import_extra, require_choice
from bayesrisk.experience import checks
from bayesrisk.inference.fit import Fit
from bayesrisk.laws.bands import DEFAULT_BAND, band_of
from bayesrisk.laws.batch import Array
from bayesrisk.models.weather.contracts import INDICES, IndexName
from bayesrisk.models.weather.model import WeatherModel
from bayesrisk.models.weather.seasons import replicate_seasons


def wavelet_components(series: ArrayLike, wavelet: str = "db10", levels: int = 8) -> pd.DataFrame:
    """Split a daily series into parts that add up to it, by a Daubechies wavelet transform.

    The longer the period, the further the record's ends distort it. Needs PyWavelets.

    Parameters
    ----------
    series : array_like
        One value a day, with none missing.
    wavelet : str
        A Daubechies wavelet, such as "db10".
    levels : int
        The number of details.

    Returns
    -------
    DataFrame
        A row for each day, in the series' unit. Detail `dj` holds the swings with periods of 2^j to 2^(j+1) days, so
        the year lies in `d8`. The last column, such as `a8`, is the smooth rest.

    Examples
    --------
    >>> parts = wavelet_components(np.sin(np.arange(1024) * 2 * np.pi / 12), levels=4)
    >>> parts.columns.tolist(), parts.var().idxmax()
    (['d1', 'd2', 'd3', 'd4', 'a4'], 'd3')
    """
    pywt = import_extra("pywt", "weather")
    require_choice("Daubechies wavelet", wavelet, pywt.wavelist("db"))
    values = np.array(checks.numbers(series, "The series"))
    most = len(values).bit_length() - 1
    if not isinstance(levels, int | np.integer) or not 1 <= levels <= most:
        raise InputError(f"A series of {len(values):,} days allows 1 to {most} levels; got {levels!r}.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Level value", UserWarning)  # about the ends, as said above
        smooth, *details = pywt.mra(values, wavelet, levels, transform="dwt", mode="symmetric")
    parts = {f"d{level}": detail for level, detail in enumerate(reversed(details), 1)} | {f"a{levels}": smooth}
    return pd.DataFrame(parts, index=series.index if isinstance(series, pd.Series) else None)


def _season_statistics(indices: Array) -> dict[str, Array]:
    """Statistics by station of indices (..., year, station), with the whole last."""
    both = np.concatenate([indices, indices.mean(axis=-1, keepdims=True)], axis=-1)
    statistics = {"mean": both.mean(axis=-2), "sd": both.std(axis=-2, ddof=1)}
    count = indices.shape[-1]
    if count > 1:
        spread = indices.std(axis=-2, keepdims=True)
        standard = (indices - indices.mean(axis=-2, keepdims=True)) / np.where(spread > 0, spread, np.inf)
        others = (standard * (standard.sum(axis=-1, keepdims=True) - standard)).mean(axis=-2) / (count - 1)
        statistics["correlation"] = np.concatenate([others, others.mean(axis=-1, keepdims=True)], axis=-1)
    return statistics


def season_check(
    fit: Fit, index: IndexName | None = None, records: int = 400, band: float = DEFAULT_BAND, seed: int = 0
) -> pd.DataFrame:
    """The mean, SD and correlation of past seasons' index, beside their band in records simulated by the twin.

    A station's `correlation` is its mean correlation with the others. The station "(all)" has the mean and SD of the
    stations' average, and the mean of all correlations.

    Parameters
    ----------
    fit : Fit
        Of a `WeatherModel`.
    index : {"hdd", "cdd", "cat"}, optional
        By default, the book's.
    records : int
        The number of simulated records.
    band : float
        Probability inside the equal-tailed band, such as 0.9.
    seed : int
        Seed of the random numbers.

    Returns
    -------
    DataFrame
        For each `statistic` and `station`: `observed`, `lower`, `median` and `upper`. Means and SDs are in index
        points.

    Examples
    --------
    ::

        season_check(fit).query("station == '(all)'")
    """
    if not isinstance(fit, Fit) or not isinstance(fit.model, WeatherModel):
        raise InputError("This needs the fit of a WeatherModel. Pass model.mle() or model.sample().")
    model = fit.model
    index = index or model.book.index
    require_choice("index", index, INDICES)
    if not 20 <= records <= 10_000 or len(model.years()) < 3:
        raise InputError("The check needs at least 3 past seasons, and 20 to 10,000 simulated records.")
    values = {name: value[0, 0] for name, value in fit.twin.values.items()}
    replicas = replicate_seasons(model, values, records, seed)[INDICES.index(index)]
    simulated = _season_statistics(replicas)
    tables = []
    for name, observed in _season_statistics(model.past_indices()[index].values).items():
        bands = dict(zip(("lower", "median", "upper"), band_of(simulated[name], band), strict=True))
        tables.append(
            pd.DataFrame({"statistic": name, "station": [*model.stations, "(all)"], "observed": observed} | bands)
        )
    return pd.concat(tables, ignore_index=True)
