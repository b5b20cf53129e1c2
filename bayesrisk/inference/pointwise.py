"""Arrays with an entry for each observation: the log-likelihood, and the labels that say which entry is which."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesrisk.errors import InputError
from bayesrisk.inference.specification import Specification
from bayesrisk.laws.batch import Array

MAX_POINTWISE_VALUES = 100_000_000
_BLOCK_VALUES = 2_000_000

type Labels = Mapping[str, Mapping[str, Array]]


def restore_labels(model: Specification, observed: xr.Dataset) -> None:
    """Give a loaded model the labels that it was saved with, since its fields do not hold its table's row names."""
    saved: dict[str, dict[str, Array]] = {}
    for name, vector in observed.data_vars.items():
        for coordinate in sorted(set(map(str, vector.coords)) - {f"{name}_index"}):
            saved.setdefault(str(name), {})[coordinate.removeprefix(f"{name}_")] = vector[coordinate].values
    if saved:
        model._set(observation_labels=saved.copy)


def vector_sizes(model: Specification) -> dict[str, int]:
    """The length of each observed vector."""
    return {name: len(vector) for name, vector in model.observed().items()}


def check_size(observations: int, draws: int) -> None:
    """Refuse a pointwise array that would not fit in memory."""
    if draws * observations > MAX_POINTWISE_VALUES:
        raise InputError(
            f"{observations:,} observations by {draws:,} draws exceed the limit of "
            f"{MAX_POINTWISE_VALUES:,} pointwise values. Use fewer draws, or compare twins by AIC and BIC."
        )


def log_likelihoods(model: Specification, values: Mapping[str, Array]) -> dict[str, Array]:
    """Each observed vector's, by chain, draw and entry, at values that lie over chain and draw."""
    chains, draws = next(iter(values.values())).shape[:2]
    count = sum(vector_sizes(model).values())
    check_size(count, chains * draws)
    flat = {name: value.reshape(chains * draws, *value.shape[2:]) for name, value in values.items()}
    size = max(_BLOCK_VALUES // max(count, 1), 1)  # blocks of draws bound the memory
    blocks = [
        model.log_likelihood({name: value[start : start + size] for name, value in flat.items()})
        for start in range(0, chains * draws, size)
    ]
    return {name: np.concatenate([block[name] for block in blocks]).reshape(chains, draws, -1) for name in blocks[0]}


def by_observation(model: Specification, arrays: Mapping[str, Array], joined: bool = False) -> xr.Dataset:
    """Label arrays whose last axis runs along an observed vector. Any two axes before it are chain and draw.

    The coordinates carry their vector's name, as in "counts_year", since a dataset's variables all share them.
    """
    labels = model.observation_labels()
    if joined and len(arrays) > 1:
        labels = {"all": _joined_labels(labels, {name: array.shape[-1] for name, array in arrays.items()})}
        arrays = {"all": np.concatenate(list(arrays.values()), axis=-1)}
    variables = {}
    coords: dict[str, tuple[str, Array]] = {}
    for name, array in arrays.items():
        entry = f"{name}_index"
        dims = ("chain", "draw", entry)[-array.ndim :]
        variables[name] = (dims, array)
        coords |= {dim: (dim, np.arange(size)) for dim, size in zip(dims, array.shape, strict=True)}
        for key, along in labels.get(name, {}).items():
            coords[f"{name}_{key}"] = (entry, checked_label(name, key, along, array.shape[-1]))
    return xr.Dataset(variables, coords)


def checked_label(name: str, key: str, along: Array, size: int) -> Array:
    """One label for each entry of a vector, as numbers or as text."""
    along = np.asarray(along)
    if along.shape != (size,):
        raise InputError(f"observation_labels() gives {along.size} of {key!r} for {size} {name}. Give one for each.")
    return along if along.dtype.kind in "iuf" else along.astype(str)


def _joined_labels(labels: Labels, sizes: Mapping[str, int]) -> dict[str, Array]:
    """Those of the vectors end to end. Where a vector lacks a label, a number is NaN and a name is empty."""
    joined = {"vector": np.repeat(list(sizes), list(sizes.values()))}
    for key in dict.fromkeys(key for name in sizes for key in labels.get(name, {})):
        known = {
            name: checked_label(name, key, labels[name][key], size)
            for name, size in sizes.items()
            if key in labels.get(name, {})
        }
        blank = "" if any(along.dtype.kind == "U" for along in known.values()) else np.nan
        joined[key] = np.concatenate([known.get(name, np.full(size, blank)) for name, size in sizes.items()])
    return joined
