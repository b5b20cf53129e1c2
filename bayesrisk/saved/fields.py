"""A model's fields as JSON and arrays, and back. Only the package's own classes and registered ones are rebuilt."""

import dataclasses
from collections.abc import Iterator, Mapping
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bayesrisk
from bayesrisk import laws
from bayesrisk.errors import InputError
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.registry import REGISTERED
from bayesrisk.saved.migrations import RENAMED, rebuilt

_SAVED = ("bayesrisk.models.", "bayesrisk.laws.", "bayesrisk.copulas.")


def _homes() -> Iterator[ModuleType]:
    """Where a saved class may live, with the likeliest first. A file names only the class, so modules may move."""
    yield from (bayesrisk, laws)

    from bayesrisk.laws import base, derived, discrete, mixtures, ratios
    from bayesrisk.models.severity import average

    yield from (average, base, derived, discrete, mixtures, ratios)

    from bayesrisk import copulas
    from bayesrisk.models.weather import contracts

    yield from (contracts, copulas)


def _class_named(name: str) -> type | None:
    """A registered class, or one of the package's own models, laws and settings."""
    if name in REGISTERED:
        return REGISTERED[name]
    for home in _homes():
        cls = getattr(home, name, None)
        if isinstance(cls, type) and dataclasses.is_dataclass(cls) and cls.__module__.startswith(_SAVED):
            return cls
    return None


def encode(value: Any, name: str, arrays: dict[str, np.ndarray]) -> Any:
    """Describe a value in JSON, moving its arrays into `arrays`."""
    if isinstance(value, np.generic) and value.dtype.kind != "M":
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        array = np.asarray(value)
        array = array.astype(str) if array.dtype.kind in "OT" else array
        arrays[name] = array.view(np.int64) if array.dtype.kind == "M" else array
        return {"array": name, "dtype": "str" if array.dtype.kind == "U" else str(array.dtype)}
    if isinstance(value, Prior):
        return {"prior": dict(value)}
    if isinstance(value, xr.DataArray | xr.Dataset):
        return {type(value).__name__: encode(value.to_dict(data="array"), name, arrays)}
    if isinstance(value, Mapping):
        keys = [
            item if isinstance(item, str) and item.isidentifier() and item.isascii() else i
            for i, item in enumerate(value)
        ]
        pairs = zip(keys, value.items(), strict=True)
        return {"mapping": [[encode(k, name, arrays), encode(v, f"{name}.{label}", arrays)] for label, (k, v) in pairs]}
    if isinstance(value, list | tuple):
        kind = "list" if isinstance(value, list) else "tuple"
        return {kind: [encode(item, f"{name}.{i}", arrays) for i, item in enumerate(value)]}
    if dataclasses.is_dataclass(value) and _class_named(type(value).__name__):
        given = {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}
        prefix = f"{name}." if name else ""
        return {
            "class": type(value).__name__,
            "fields": {k: encode(v, prefix + k, arrays) for k, v in given.items()},
        }
    raise InputError(
        f"A {type(value).__name__} is not part of bayesrisk, so it cannot be saved. Pass the class to "
        "bayesrisk.register first, or use fit.to_arviz().to_netcdf()."
    )


def decode(recipe: Any, arrays: Mapping[str, np.ndarray], saved_format: int) -> Any:
    """Rebuild what `encode` described, in a file of this format."""
    part = partial(decode, arrays=arrays, saved_format=saved_format)
    match recipe:
        case {"float": text}:
            return float(text)
        case {"array": name, "dtype": dtype}:
            return np.asarray(arrays[name]).astype(dtype)
        case {"prior": table}:
            return Prior(**table)
        case {"DataArray": table}:
            return xr.DataArray.from_dict(part(table))
        case {"Dataset": table}:
            return xr.Dataset.from_dict(part(table))
        case {"mapping": pairs}:
            return {part(k): part(v) for k, v in pairs}
        case {"list": items}:
            return [part(item) for item in items]
        case {"tuple": items}:
            return tuple(part(item) for item in items)
        case {"class": name, "fields": given}:
            cls = _class_named(RENAMED.get(name, name))
            if cls is None:
                raise InputError(
                    f"It holds a {name}, which this version of bayesrisk does not have. If the class is your own, "
                    "define it and pass it to bayesrisk.register before loading; otherwise upgrade bayesrisk."
                )
            return rebuilt(cls, name, {k: part(v) for k, v in given.items()}, saved_format)
    return recipe
