"""Like scalars with normal priors are sampled as one padded vector, so that their names and number compile nothing."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from bayesrisk.inference.contract import Parameter
from bayesrisk.laws.batch import Array

_SIZE_CLASS = 10


class Vectors(NamedTuple):
    """The scalars in each vector, in order."""

    members: dict[str, list[str]]

    @classmethod
    def of(cls, parameters: Mapping[str, Parameter]) -> Self:
        """Those of a model. If one has a prior of another family, they are all declared singly."""
        members: dict[str, list[str]] = {}
        for name, parameter in parameters.items():
            if parameter.among:
                members.setdefault(parameter.among, []).append(name)
        normal = {
            name for name, parameter in parameters.items() if parameter.prior and parameter.prior.dist == "Normal"
        }
        return cls({vector: names for vector, names in members.items() if normal.issuperset(names)})

    @property
    def scalars(self) -> set[str]:
        """The members of them all."""
        return {name for names in self.members.values() for name in names}

    def length(self, vector: str) -> int:
        """With its padding."""
        return -(-len(self.members[vector]) // _SIZE_CLASS) * _SIZE_CLASS

    def packed(self, entries: Mapping[str, Array], suffix: str = "", padding: float = 0.0) -> dict[str, Array]:
        """The entries, with those that are named after a member and the `suffix` joined into their vectors."""
        packed = dict(entries)
        for vector, names in self.members.items():
            own = np.array([packed.pop(name + suffix, padding) for name in names])
            packed[vector + suffix] = np.pad(own, (0, self.length(vector) - len(names)), constant_values=padding)
        return packed

    def unpacked(self, draws: Mapping[str, Array]) -> dict[str, Array]:
        """The draws, with each vector's under its members' names."""
        unpacked = dict(draws)
        for vector, names in self.members.items():
            unpacked |= zip(names, np.moveaxis(unpacked.pop(vector), -1, 0), strict=False)
        return unpacked
