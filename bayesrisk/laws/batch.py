"""Parameters that broadcast over posterior draws."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from math import prod
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesrisk.errors import InputError, amount
from bayesrisk.laws.bands import band_of

type Array = NDArray[Any]
# A number or an array inside a formula. Public methods say ArrayLike, which has no arithmetic.
type Param = Any


class Converted[Given, Kept]:
    """The type of a field that accepts one thing and, once `__post_init__` has checked it, holds another."""

    def __get__(self, instance: object, owner: object = None) -> Kept:
        raise NotImplementedError

    def __set__(self, instance: object, value: Given) -> None: ...


type Numbers = Converted[ArrayLike, Array]


def default(value: object) -> Any:
    """The default of a `Converted` field."""
    return value


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def frozen_class[T](cls: type[T]) -> type[T]:
    """Make a frozen dataclass, whose `Converted` fields type checkers understand."""
    return dataclass(frozen=True, eq=False, repr=False)(cls)


_DRAW_DIMS = ("chain", "draw", "sample", "__sample__")  # the last two are ArviZ's names for both, stacked
_MOST_PRINTED = 6  # entries of a vector or matrix parameter


def floats(given: Any) -> Array:
    """A float array, in which a masked entry is missing (NaN) and not whatever lies under the mask."""
    return np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given, dtype=float)


def as_array(value: Param, trailing_axes: int = 0) -> Array:
    """Return a float array. A labelled one gets its draws first, and its `trailing_axes` are not draws.

    Any further dimension, such as a region, is put third, where it cannot be taken for chains or draws.
    """
    if not hasattr(value, "dims"):  # spares a law the import of xarray
        return floats(value)
    drawn = [dim for dim in _DRAW_DIMS if dim in value.dims]
    value = value.transpose(*drawn, ...)
    others = value.dims[len(drawn) : max(value.ndim - trailing_axes, 0)]
    if others and (drawn or any(value[dim].dtype.kind in "OUT" for dim in others)):
        return floats(value)[(None,) * max(2 - len(drawn), 0)]
    return floats(value)


def _number(value: float, digits: int) -> str:
    return amount(value, digits).replace(",", "")  # commas separate the parameters


def _brief(values: Array, trailing_axes: int) -> str:
    """A parameter in a few characters: its value, or its median and 90% band if it varies over the draws."""
    entry_shape = values.shape[values.ndim - trailing_axes :]
    if not values.size:
        return "[]"
    if prod(entry_shape) > _MOST_PRINTED:
        return f"<{' x '.join(f'{length:,}' for length in entry_shape)} values>"
    if entry_shape:
        return f"[{', '.join(_brief(entry, trailing_axes - 1) for entry in np.moveaxis(values, -trailing_axes, 0))}]"
    if (values == values.flat[0]).all():
        return _number(values.flat[0], 6)
    lower, median, upper = (_number(value, 3) for value in band_of(values.ravel()))
    return f"{median} ({lower} to {upper})"


@dataclass(frozen=True, eq=False, repr=False)
class Batched:
    """A dataclass whose fields are broadcasting arrays, or other such dataclasses, alone or in a tuple.

    The broadcast shape of the fields is the *batch shape*: `()` for plain numbers and
    `(chain, draw)` for a posterior. The repr gives a varying field's median and 90% band.
    """

    _positive: ClassVar[tuple[str, ...]] = ()  # fields that must exceed zero
    _shares: ClassVar[tuple[str, ...]] = ()  # fields that must lie in [0, 1]
    _unbounded: ClassVar[tuple[str, ...]] = ()  # fields that may be infinite
    _trailing: ClassVar[dict[str, int]] = {}  # fields with axes of their own after the batch axes
    _static: ClassVar[tuple[str, ...]] = ()  # fields that all draws share, left as given

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # @dataclass writes a repr of whole arrays for any class that has none of its own.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        try:
            batch = self.batch_shape
        except InputError:
            return f"{self._signature()} with shapes that do not match"
        if prod(batch) == 1:
            return self._signature()
        if len(batch) > 2:  # more than chain and draw, so the bands mix groups too
            return f"{self._signature()} over a batch of {' x '.join(f'{length:,}' for length in batch)}"
        return f"{self._signature()} over {prod(batch):,} draws"

    def _signature(self) -> str:
        def shown(name: str, value: Any) -> str:
            if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
                return _brief(value, value.ndim if name in self._static else self._trailing.get(name, 0))
            return value._signature() if isinstance(value, Batched) and name not in self._static else repr(value)

        parts = (f"{f.name}={shown(f.name, getattr(self, f.name))}" for f in fields(self) if f.repr)
        return f"{type(self).__name__}({', '.join(parts)})"

    def __post_init__(self) -> None:
        for name, value in self._parts():
            if _holds_batches(value):
                continue
            value = as_array(value, self._trailing.get(name, 0))
            object.__setattr__(self, name, value)
            self._check_parameter(name, value)

    def _check_parameter(self, name: str, value: Array) -> None:
        valid = ~np.isnan(value) if name in self._unbounded else np.isfinite(value)
        rule = "a number"
        if name in self._positive:
            valid = valid & (value > 0)
            rule = "positive"
        elif name in self._shares:
            valid = (value >= 0) & (value <= 1)
            rule = "between 0 and 1"
        if not valid.all():
            raise InputError(f"{type(self).__name__}: {name} must be {rule}, not {value[~valid][0]:g}.")

    def _parts(self) -> Iterator[tuple[str, Any]]:
        return ((f.name, getattr(self, f.name)) for f in fields(self) if f.name not in self._static)

    def _batch_of(self, name: str, value: Any) -> tuple[int, ...]:
        if isinstance(value, Batched):
            return value.batch_shape
        if isinstance(value, tuple):
            return np.broadcast_shapes(*{item.batch_shape for item in value})
        return value.shape[: value.ndim - self._trailing.get(name, 0)]

    @cached_property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape that the parameters broadcast to."""
        shapes = {name: self._batch_of(name, value) for name, value in self._parts()}
        try:
            return np.broadcast_shapes(*shapes.values())
        except ValueError:
            described = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
            raise InputError(
                f"{type(self).__name__}: the shapes of its parameters do not match: {described}. Select one group, "
                "leaving chain and draw, and take every parameter from the same draws."
            ) from None

    def _rearranged(self, move: Callable[[Array, tuple[int, ...]], Array], batch: tuple[int, ...]) -> Self:
        """Apply `move(array, its own trailing shape)` to every field that varies over the batch."""
        copy = object.__new__(type(self))  # the values were checked once already
        for name in (parameter.name for parameter in fields(self)):
            value = getattr(self, name)
            varies_over = () if name in self._static else self._batch_of(name, value)
            if varies_over:
                if isinstance(value, Batched):
                    value = value._rearranged(move, batch)
                elif isinstance(value, tuple):
                    value = tuple(item._rearranged(move, batch) if item.batch_shape else item for item in value)
                else:
                    trailing = value.shape[len(varies_over) :]
                    whole = value if varies_over == batch else np.broadcast_to(value, batch + trailing)
                    value = move(whole, trailing)
            object.__setattr__(copy, name, value)
        return copy

    def flatten(self) -> Self:
        """Merge the batch axes into one."""
        return self._rearranged(lambda a, trailing: a.reshape(-1, *trailing), self.batch_shape)

    def take(self, index: Any) -> Self:
        """Select draws along the batch axes."""
        along = index if isinstance(index, tuple) else (index,)
        return self._rearranged(lambda a, own: np.asarray(a[along + (slice(None),) * len(own)]), self.batch_shape)

    def expand(self) -> Self:
        """Append a batch axis of length one, so that every draw meets a vector of points."""
        batch = self.batch_shape
        return self._rearranged(lambda a, _: np.expand_dims(a, len(batch)), batch)


def _holds_batches(value: Any) -> bool:
    return isinstance(value[0] if isinstance(value, tuple) and value else value, Batched)


def evenly_spaced(count: int, most: int) -> Array:
    """At most so many positions among `count`, from the first to the last."""
    return np.unique(np.linspace(0, count - 1, most).astype(int))


def row_starts(rows: Array) -> Array:
    """Where each row starts in the flattened array."""
    return np.arange(0, rows.size, rows.shape[-1]).reshape(rows.shape[:-1])


def pick(rows: Array, index: Array) -> Array:
    """Return `rows[..., index]` row by row, broadcasting the leading axes of `rows` with `index`."""
    if rows.ndim == 1:
        return rows[index]
    return rows.ravel()[row_starts(rows) + index]


def count_leading(rows: Array, holds: Callable[[Array], Array]) -> Array:
    """Count, by binary search, the leading entries of each row for which a monotone test holds."""
    flat = rows.ravel()
    before = row_starts(rows) - 1
    length = rows.shape[-1]
    count = np.zeros(np.shape(holds(rows[..., 0])), dtype=np.intp)
    for power in reversed(range(length.bit_length())):
        trial = np.minimum(count + (1 << power), length)
        count = np.where(holds(flat.take(before + trial)), trial, count)
    return count
