"""Whether a saved fit is the fit of a model file. Last year's must not be priced under this year's title."""

import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesrisk.errors import InputError, listing
from bayesrisk.inference.fit import Fit
from bayesrisk.inference.model import Model
from bayesrisk.models.kind import View
from bayesrisk.models.severity.average import AveragedModel
from bayesrisk.pricing.price import price

WITHOUT = "To price the file's covers on the saved fit as it is, remove its [data], [model] and [priors]."
REMEDY = f"To fit the file afresh, run it without --fit. {WITHOUT}"
_ROUNDING = 1e-6  # some fields, such as a chosen copula, are themselves found by a search
_SEARCH = 1e-4  # two searches for one twin end this near each other
_MOST_WRITTEN = 8  # values of one setting in a message
_OF_ROWS = ("losses", "times", "counts", "series", "yields")
_LEVELS = (0.5, 0.9, 0.99, 0.999)


class _Difference(NamedTuple):
    name: str
    saved: Any
    given: Any

    @property
    def is_of_long_tables(self) -> bool:
        return _is_table(self.saved) and _is_table(self.given) and self.saved.size > _MOST_WRITTEN


def _same(first: Any, second: Any, tolerance: float = _ROUNDING) -> bool:
    if first is None or second is None:
        return first is second
    if is_dataclass(first) and not isinstance(first, Mapping):
        return type(first) is type(second) and not any(_differences(first, second))
    if isinstance(first, xr.DataArray | xr.Dataset):
        return type(first) is type(second) and _same(first.to_dict(data="array"), second.to_dict(data="array"))
    if isinstance(first, Mapping) or isinstance(second, Mapping):
        alike = isinstance(first, Mapping) and isinstance(second, Mapping) and first.keys() == second.keys()
        return alike and all(_same(first[key], second[key], tolerance) for key in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(_same(*pair, tolerance) for pair in zip(first, second, strict=True))
    first, second = np.asarray(first), np.asarray(second)
    if first.shape != second.shape and first.ndim and second.ndim:  # one number may stand for every row's
        return False
    if first.dtype.kind in "biuf" and second.dtype.kind in "biuf":
        return bool(np.allclose(first, second, rtol=tolerance, atol=0, equal_nan=True))
    if first.dtype.kind == second.dtype.kind == "M":
        return bool(np.all((first == second) | (np.isnat(first) & np.isnat(second))))
    return bool(np.all(first.astype(str) == second.astype(str)))


def _differences(saved: Any, given: Any) -> Iterator[_Difference]:
    for field in fields(saved):
        pair = getattr(saved, field.name), getattr(given, field.name)
        if field.init and not _same(*pair):
            yield _Difference(field.name, *pair)


def _is_table(value: Any) -> bool:
    return isinstance(value, np.ndarray | xr.DataArray | xr.Dataset) and value.size > 1


def _same_rows(saved: Any, given: Any, length: int) -> bool:
    """Whether the fields that have a value for each of so many rows hold the same rows, in any order."""
    names = [field.name for field in fields(saved) if _is_column(getattr(saved, field.name), length)]
    if not all(_is_column(getattr(given, name), length) for name in names):
        return False
    columns = [[getattr(model, name) for name in names] for model in (saved, given)]
    in_order = [[column[np.lexsort(table)] for column in table] for table in columns]
    return _same(in_order[0], in_order[1])


def _is_column(value: Any, length: int) -> bool:
    return isinstance(value, np.ndarray) and value.shape == (length,)


def _is_a_default(difference: _Difference) -> bool:
    """Whether it is a switch, or a setting that only one of them spells out."""
    return difference.saved is None or difference.given is None or isinstance(difference.saved, bool)


def _may_not_matter(saved: Any, given: Any) -> bool:
    """Whether they differ only by defaults, or by the order of their rows."""
    lengths = set()
    for difference in _differences(saved, given):
        if isinstance(difference.saved, np.ndarray) and _is_column(difference.given, difference.saved.size):
            lengths.add(difference.saved.size)
        elif not _is_a_default(difference):
            return False
    return all(_same_rows(saved, given, length) for length in lengths)


def _gives_the_same(saved: Fit, model: Model) -> bool:
    """Whether the model has the fit's year, priors and twin, and so its prices."""
    twin = model.mle()
    if twin.model.priced_year != saved.model.priced_year:
        return False
    if not _same(saved.model.all_priors, twin.model.all_priors) or not _same(saved.twin.values, twin.values, _SEARCH):
        return False
    tables = [price(fit._unchecked_forecast(), levels=_LEVELS).table for fit in (saved.twin, twin)]
    return _same(tables[0].reference.to_numpy(), tables[1].reference.to_numpy(), _SEARCH)


def _written(value: Any) -> str | None:
    """The value as a model file has it; None if it is too long for a sentence."""
    if isinstance(value, np.ndarray | np.generic) and value.size <= _MOST_WRITTEN:
        value = value.tolist()
    if isinstance(value, Mapping):
        if not 0 < len(value) <= _MOST_WRITTEN or not all(isinstance(item, int | float) for item in value.values()):
            return None
        return "{ " + ", ".join(f'"{key}" = {item}' for key, item in value.items()) + " }"
    if isinstance(value, float):
        return f"{value:.12g}"
    items = value if isinstance(value, list | tuple) else [value]
    return json.dumps(value) if all(isinstance(item, bool | int | float | str) for item in items) else None


def _explained(differences: list[_Difference], keys: Collection[str]) -> str:
    """What differs, and the settings that would make the file name the saved model."""
    tables = [difference for difference in differences if difference.is_of_long_tables]
    tables = tables or [difference for difference in differences if difference.name in _OF_ROWS]
    if tables and tables[0].saved is not None and tables[0].given is not None:
        fitted = len(np.atleast_1d(tables[0].saved))
        read = len(np.atleast_1d(tables[0].given))
        rows = f": the fit has {fitted:,} rows and the file {read:,}" if fitted != read else ""
        return f"The data differ in their {listing(table.name for table in tables)}{rows}."
    settings, others = [], []
    for name, saved, _ in differences:
        key = "severity" if name == "family" and name not in keys else name
        if key in keys and saved is None:
            settings.append(f"no {key}")
        elif key in keys and _written(saved):
            settings.append(f"{key} = {_written(saved)}")
        else:
            others.append(key)
    if others:
        also = f" The fit also has {listing(settings, 20)}." if settings else ""
        return f"The models differ in their {listing(others)}.{also}"
    return f"Unlike the file, the fit has {listing(settings, 20)}. Give the file the same to name that model."


def _that_matter(differences: list[_Difference], saved: Fit) -> list[_Difference]:
    """Leave out the settings that have nothing to act on. A fit from an older release spells out several."""
    model = saved.model
    kept = []
    for difference in differences:
        with suppress(InputError):
            other: Any = replace(model, **{difference.name: difference.given})
            if _is_a_default(difference) and _gives_the_same(saved, other):
                model = other
                continue
        kept.append(difference)
    return kept or differences


def check_fit_of(model: Model | View, saved: Fit, keys: Collection[str]) -> None:
    """Stop unless `saved` is a fit of this model. `keys` are those that its model file may have."""
    built = model
    if isinstance(saved.model, AveragedModel):
        from bayesrisk.models.events.model import EventModel

        built = model.averaged if isinstance(model, EventModel) and model.averages else model
    if isinstance(built, View) or type(built) is not type(saved.model):
        described = model.description if isinstance(model, View) else model.describe()
        problem = f"The fit is of: {saved.model.describe()}. The file describes: {described}."
    else:
        pairs = [(saved.model, built)]
        if isinstance(built, AveragedModel) and isinstance(saved.model, AveragedModel):
            alike = len(built.members) == len(saved.model.members)
            pairs = list(zip(saved.model.members, built.members, strict=True)) if alike else pairs
        differences = list(
            {difference.name: difference for pair in pairs for difference in _differences(*pair)}.values()
        )
        if not differences or (all(_may_not_matter(*pair) for pair in pairs) and _gives_the_same(saved, built)):
            return
        only_settings_differ = not any(_is_table(difference.given) for difference in differences)
        if len(pairs) == 1 and len(differences) > 1 and only_settings_differ:
            differences = _that_matter(differences, saved)
        problem = _explained(differences, keys)
    raise InputError(f"The saved fit is not this model file's. {problem} {REMEDY}")
