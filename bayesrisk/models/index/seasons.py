"""From daily weather to one index a season, at a station or over a basket of them."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.crop.daily import ONLY_STATION, VARIABLES
from bayesrisk.crop.indices import MONTHS, Thresholds, season_index
from bayesrisk.errors import InputError, listing, require_choice
from bayesrisk.experience.frames import column_of
from bayesrisk.models.index.rain import in_millimetres

SEASON_KEYS = ("time", "station", *VARIABLES, "index", "season", "on", "thresholds", "min_reported", "precip_unit")
_TEMPERATURES = ("Tmax", "Tmin", "Tavg", "CAT")  # whose zero is a convention


def _weights(on: Any, stations: list[str]) -> dict[str, float]:
    if on is None and len(stations) > 1:
        raise InputError(
            f'The weather has {len(stations)} stations: {listing(stations)}. Choose one with on = "{stations[0]}", '
            "give on a table of weights for a basket, or price each alone with by."
        )
    weights = dict(on.items()) if isinstance(on, Mapping | pd.Series) else {stations[0] if on is None else on: 1.0}
    unknown = [name for name in weights if str(name) not in stations]
    if unknown:
        known = "Name their column with station" if stations == [ONLY_STATION] else f"They are: {listing(stations, 20)}"
        raise InputError(f"on names {unknown[0]!r}, which is not among the stations. {known}.")
    shares = np.array(list(weights.values()))
    if shares.dtype.kind not in "iuf" or not (shares > 0).all() or abs(shares.sum() - 1) > 0.005:
        raise InputError(f"The weights in on must be positive and add up to 1; got {listing(shares)}.")
    return dict(zip(map(str, weights), shares.tolist(), strict=True))


def _daily(frame: pd.DataFrame, columns: Mapping[str, Any], of_rain: bool) -> pd.DataFrame:
    daily = {"date": column_of(frame, "time", columns.get("time"))}
    for name in ("station", *VARIABLES):
        with_unit = f"{name}_{VARIABLES[name][0]}" if name in VARIABLES else None
        heading = columns.get(name) or (with_unit if with_unit in frame else None)
        column = column_of(frame, name, heading, required=False)
        if column is not None:
            daily[name] = column
    if of_rain and "precip" in daily:
        daily["precip"] = in_millimetres(daily["precip"], columns.get("precip_unit"))
    if "station" not in daily and daily["date"].duplicated().any():
        raise InputError("The same day appears twice. If there are several stations, name their column with station.")
    return pd.DataFrame(daily)


def seasonal_fields(
    frame: pd.DataFrame,
    index: str | None = None,
    season: Any = None,
    on: Any = None,
    thresholds: Any = None,
    min_reported: float = 0.9,
    **columns: Any,
) -> dict[str, Any]:
    """The arguments of an `IndexModel` that follow from the daily weather."""
    if index is None or season is None:
        raise InputError('Give the index and its first and last month, such as index = "Psum" and season = [5, 8].')
    if not isinstance(thresholds, Thresholds):
        for name in thresholds or ():
            require_choice("threshold", name, [field.name for field in fields(Thresholds)])
        thresholds = Thresholds(**thresholds or {})
    daily = _daily(frame, columns, of_rain=str(index).startswith("P"))
    names = daily["station"].dropna().astype(str) if "station" in daily else pd.Series([ONLY_STATION])
    weights = _weights(on, sorted(names.unique()))
    if "station" in daily:  # the others' records must not add years to this one
        daily = daily[daily["station"].isna() | daily["station"].astype(str).isin(weights)]
    by_station = season_index(daily, index, season, thresholds, min_reported)
    without_gaps = season_index(daily, index, season, thresholds, 1)
    series = np.array(list(weights.values())) @ by_station.sel(station=list(weights)).values
    years = by_station.year.values

    months = " to ".join(dict.fromkeys(MONTHS[int(month) - 1] for month in season))
    label = f"{index}, {months}"
    if "station" in daily:
        place = " + ".join(f"{share:g} {name}" if len(weights) > 1 else name for name, share in weights.items())
        label += f", at {place}"
    unit = by_station.unit.item()
    if index.startswith("P") and index.endswith("avg"):
        unit += " a day"
    return {
        "series": series,
        "times": years,
        "label": label,
        "unit": unit,
        "with_gaps": years[np.isnan(without_gaps.values).any(axis=0) & ~np.isnan(series)],
        "family": "normal" if index in _TEMPERATURES else None,
    }
