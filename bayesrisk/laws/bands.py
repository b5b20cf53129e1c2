"""Equal-tailed bands over draws, some of which may be infinite."""

import numpy as np
from numpy.typing import NDArray

from bayesrisk.errors import InputError

DEFAULT_BAND = 0.9


def check_band(probability: float) -> None:
    """Refuse a band that is no probability."""
    if not 0 < probability < 1:
        raise InputError(f"The band is a probability such as 0.9, not {probability}.")


def band_of(draws: NDArray, probability: float = DEFAULT_BAND) -> NDArray:
    """The lower end, median and upper end along the first axis, stacked on a new first axis."""
    check_band(probability)
    ordered = np.sort(draws, axis=0).astype(float)
    position = (len(ordered) - 1) * np.array([1 - probability, 1, 1 + probability]) / 2
    below = ordered[np.floor(position).astype(int)]
    above = ordered[np.ceil(position).astype(int)]
    fraction = (position % 1).reshape(-1, *[1] * (ordered.ndim - 1))
    with np.errstate(invalid="ignore"):  # np.quantile would give NaN next to an infinite draw
        return np.where(np.isinf(above), above, below + fraction * (above - below))
