"""Where a root is centred, so that its noise leaves the mean ratio alone.

Noise raises the mean of max(root, 0)^power, without limit. So the root is centred h SDs below its level, with

    h = sqrt(a * log(1 + b / x^k)),  x = level / SD.

The constants make the mean ratio level^power to within 20% for any x from 0.1 up, and 4% from 1 up. A group
that is very small, and so very noisy, then has a ratio that is usually zero and sometimes large.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.latent import Estimated

_CONSTANTS = {1: (0.301, 0.035, 3), 2: (1.119, 0.269, 2), 3: (1.581, 0.63, 2)}  # a, b and k, by power
_NEARLY_ZERO = 1e-6  # of x^k, which keeps h finite where the level is zero or less


def centre_of(level: Any, sd: Any, power: int, maths: Any = np) -> Any:
    """Of arrays; or of tensors, if `maths` is their module."""
    a, b, k = _CONSTANTS[power]
    x = maths.maximum(level, 0) / sd
    return level - sd * maths.sqrt(a * maths.log1p(b / (x**k + _NEARLY_ZERO)))


def slope_of(level: Array, sd: Array, power: int) -> Array:
    """How far the centre moves with the level."""
    nudge = 1e-4 * (np.abs(level) + 1e-3 * sd)
    return (centre_of(level + nudge, sd, power) - centre_of(level - nudge, sd, power)) / (2 * nudge)


class Tangents(NamedTuple):
    """Each row's centre, as a straight line in its level."""

    level: Array
    centre: Array
    slope: Array

    def to_roots(self, levels: Estimated) -> Estimated:
        """What is known of the centres, from what is known of the levels."""
        return Estimated(self.centre + self.slope * (levels.mean - self.level), self.slope**2 * levels.variance)

    def to_levels(self, centres: Estimated) -> Estimated:
        """The reverse."""
        return Estimated(self.level + (centres.mean - self.centre) / self.slope, centres.variance / self.slope**2)
