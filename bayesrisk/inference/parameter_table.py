"""The table of a fit's parameters: the twin's estimates beside the posterior's bands."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrisk.laws.bands import band_of
from bayesrisk.laws.batch import Array

_COLUMNS = ["name", "group", "reference", "standard_error", "lower", "median", "upper"]


def parameter_table(
    names: Iterable[str],
    estimates: xr.Dataset,
    standard_errors: Mapping[str, float | Array],
    posterior: xr.Dataset,
    band: float,
) -> pd.DataFrame:
    """A row for each element of these variables, which may be among the estimates, the posterior's, or both."""
    rows: dict[tuple[str, str | None], dict[str, Any]] = {}
    for name in names:
        if name in estimates:
            point = estimates[name]
            errors = np.broadcast_to(standard_errors.get(name, np.nan), point.shape).ravel()
            for key, value, error in zip(_row_keys(point), point.values.ravel(), errors, strict=True):
                rows[key] = {"reference": float(value), "standard_error": error}
        if name in posterior:
            draws = posterior[name].astype(float)
            bands = band_of(draws.values.reshape(draws.shape[0] * draws.shape[1], -1), band).T
            for key, (lower, median, upper) in zip(_row_keys(draws), bands, strict=True):
                rows.setdefault(key, {}).update(lower=lower, median=median, upper=upper)
    return pd.DataFrame(
        [{"name": name, "group": group, **row} for (name, group), row in rows.items()], columns=_COLUMNS
    )


def _row_keys(variable: xr.DataArray) -> Iterator[tuple[str, str | None]]:
    """(name, group) for each element; dimensions other than `group` go into the name."""
    dims = variable.dims[2:]
    labels = [variable[dim].values for dim in dims]
    for index in np.ndindex(variable.shape[2:]):
        where = {dim: str(along[i]) for dim, along, i in zip(dims, labels, index, strict=True)}
        group = where.pop("group", None)
        yield f"{variable.name}[{', '.join(where.values())}]" if where else str(variable.name), group
