"""A station's parameters as the one unbounded vector that its twin's optimiser moves."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrisk.inference.contract import Parameter
from bayesrisk.laws.batch import Array

_STEEPEST = 200.0  # the twin's limit, where every family is all but normal
_FURTHEST_START = 4.0  # beyond this, a map onto a bounded range is too flat to search from


class _Domain(NamedTuple):
    """A parameter's map from the real line to its standardised value, and where on that line a search starts."""

    outward: Callable[[Array], Array]
    start: float


_DOMAINS = {
    "ar_partial": _Domain(np.tanh, 0.0),
    "ma_partial": _Domain(np.tanh, 0.0),
    "volatility": _Domain(np.exp, 0.0),
    "persistence": _Domain(special.expit, 1.0),
    "reaction": _Domain(special.expit, -2.0),
    "steepness": _Domain(lambda x: _STEEPEST * special.expit(x), -3.7),
    "skew": _Domain(np.tanh, 0.0),
}


class Coordinates:
    """`places` says where each parameter lies in the vector, in an array of the parameter's own shape."""

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        self.parameters = parameters
        self.places: dict[str, Array] = {}
        self.size = 0
        for name, parameter in parameters.items():
            length = parameter.shape[0] if parameter.shape else 1
            self.places[name] = self.size + np.arange(length).reshape(parameter.shape)
            self.size += length

    def values(self, point: Array) -> dict[str, Array]:
        """The parameters at a point, in the user's units."""
        values = {}
        for name, places in self.places.items():
            standard = _DOMAINS[name].outward(point[places]) if name in _DOMAINS else point[places]
            values[name] = self.parameters[name].restored(standard)
        return values

    def start(self) -> Array:
        """The point from which a search starts if it knows nothing of the record."""
        point = np.zeros(self.size)
        for name in self.places.keys() & _DOMAINS.keys():
            point[self.places[name]] = _DOMAINS[name].start
        return point

    def borrowing(self, point: Array, other: "Coordinates", other_point: Array, names: set[str]) -> Array:
        """The point, with the named parameters as another model has them, as far as both vectors reach."""
        point = point.copy()
        for name in names:
            places = np.ravel(self.places[name])
            borrowed = np.ravel(other_point[other.places[name]])[: len(places)]
            if name in _DOMAINS:
                borrowed = np.clip(borrowed, -_FURTHEST_START, _FURTHEST_START)
            point[places[: len(borrowed)]] = borrowed
        return point
