"""What a user added to a built model: further variables, and perhaps another likelihood."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import xarray as xr

from bayesrisk.laws.batch import Array


@dataclass(frozen=True, eq=False)
class Extension:
    """The part of a trace that the packaged model does not describe. A fit from `sample` has an empty one."""

    variables: xr.Dataset = field(default_factory=xr.Dataset)
    # By observed vector, over chain, draw and entry. It is empty unless it differs from the packaged model's.
    log_likelihood: Mapping[str, Array] = field(default_factory=dict)
    unscored: str = ""  # why the observations have no log-likelihood, with the remedy

    @property
    def names(self) -> Iterator[str]:
        """Those of the added variables."""
        return map(str, self.variables.data_vars)
