"""The weather that a yield model is given: indices by station and year, matched to regions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrisk.crop.daily import ONLY_STATION
from bayesrisk.errors import InputError, listing
from bayesrisk.experience import checks
from bayesrisk.laws.batch import Array

DIMS = ("station", "year", "index")
MAX_INDICES = 200
MAX_SEASONS = 1000


def checked_weather(given: Any) -> xr.DataArray:
    """Indices as floats over sorted (station, year, index), from such an array or from a frame of years."""
    if isinstance(given, pd.DataFrame):
        keys = [key for key in DIMS[:2] if key in given]
        frame = given.set_index(keys) if keys else given
        if frame.index.nlevels > 2 or frame.index.has_duplicates or frame.columns.has_duplicates:
            raise InputError("The weather table needs one row for each station and year, and distinct column names.")
        frame = frame.rename_axis(DIMS[2 - frame.index.nlevels : 2]).rename(columns=str)
        given = frame.to_xarray().to_dataarray("index")
    if not isinstance(given, xr.DataArray):
        raise InputError("weather must come from weather_indices, or be a DataFrame with a row for each year.")
    for dim, default in (("station", ONLY_STATION), ("index", str(given.name or "weather"))):
        if dim not in given.dims:
            given = given.expand_dims(dim if dim in given.coords else {dim: [default]})
    if set(given.dims) != set(DIMS) or not all(dim in given.coords for dim in DIMS) or not given.size:
        raise InputError(
            f"weather needs values over the labelled dimensions {', '.join(DIMS)}; got {dict(given.sizes)}."
        )
    if given.sizes["index"] > MAX_INDICES or given.sizes["year"] > MAX_SEASONS:
        raise InputError(
            f"weather has {given.sizes['index']:,} indices over {given.sizes['year']:,} years; the limits are "
            f"{MAX_INDICES} and {MAX_SEASONS:,}. Choose some with weather.sel(index=[...])."
        )
    if given.dtype.kind not in "iufb" or np.isinf(given.values).any():
        raise InputError("Every weather index must be a finite number, or missing. Remove the other columns.")
    labels = {dim: given[dim].values.astype(str) for dim in DIMS} | {"year": checks.years_of(given["year"].values)}
    for dim, names in labels.items():
        repeated = pd.Index(names).duplicated()
        if repeated.any():
            raise InputError(f"The weather has the {dim} {names[repeated][0]} twice. Give each once.")
    return xr.DataArray(given.transpose(*DIMS).values.astype(float), labels, DIMS).sortby(["station", "year"])


def stations_of(regions: Array, given: Mapping[Any, Any] | None, stations: Array) -> dict[str, str]:
    """Each region's station: the one given, or else the only one, or else the one named like the region."""
    if given is None:
        given = {region: stations[0] if len(stations) == 1 else region for region in regions}
    named = {str(region): str(station) for region, station in dict(given).items()}
    known = set(stations)
    lost = [region for region in regions if named.get(region) not in known]
    if lost:
        raise InputError(
            f"There is no weather station for {listing(lost)}. Give each region one of: {listing(stations)}."
        )
    return {str(region): named[region] for region in regions}


def by_region(given: Any, regions: Array, what: str) -> dict[str, float] | None:
    """A positive number for every region."""
    if given is None:
        return None
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{what} must map each region to a number, such as {{'North': 120}}.")
    named = {str(region): value for region, value in given.items()}
    lost = [region for region in regions if region not in named]
    if lost:
        raise InputError(f"{what} has no value for {listing(lost)}. Give one for every region.")
    values = checks.numbers(pd.Series({str(region): named[region] for region in regions}), what)
    if (values <= 0).any():
        raise InputError(f"{what} must be positive, and is not for {listing(regions[values <= 0])}. Correct it.")
    return dict(zip(regions.tolist(), values.tolist(), strict=True))
