"""MBBEFD exposure curves, and the compound law of a risk profile."""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from bayesrisk.laws.batch import Array, Param
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.rates import RateTable, blocks_of_nodes

STEEPEST = 10.0  # Swiss Re's own curves have c from 1.5 to 5
_FEWEST_NODES = 400


class Curve(NamedTuple):
    """The MBBEFD law of a loss as a share of the risk's size. A total loss has chance 1 / g.

    See Bernegger (1997), "The Swiss Re exposure curves and the MBBEFD distribution class", ASTIN Bulletin 27(1).
    """

    log_b: Param
    log_g: Param

    @classmethod
    def swiss_re(cls, c: Param) -> Self:
        """The one-parameter family that holds Swiss Re's four curves and the Lloyd's curve."""
        return cls(3.1 - 0.15 * c * (1 + c), c * (0.78 + 0.12 * c))

    @property
    def mean(self) -> Array:
        """The mean damage ratio, log(g b) (1 - b) / (log(b) (1 - g b))."""
        return special.exprel(self.log_b) / special.exprel(self.log_b + self.log_g)

    def retained(self, ratio: Param) -> Array:
        """The exposure curve G: the share of the expected loss below this damage ratio.

        G = log(1 + (g b - 1) (b^x - 1) / (b - 1)) / log(g b), in a form that also holds at b = 1 and at g b = 1.
        """
        log_gb = np.where(np.abs(self.log_b + self.log_g) < 1e-100, 1e-100, self.log_b + self.log_g)
        rise = ratio * special.exprel(ratio * self.log_b) / special.exprel(self.log_b)
        return np.log1p(np.expm1(log_gb) * rise) / log_gb


def profile_law(sizes: Array, expected: Array, c: Array) -> Compound:
    """Poisson losses from risks of these sizes and expected losses, by (band, size), and with each band's curve.

    Each size's losses are put on a fine grid of damage ratios, in a way that keeps its curve exact at every point.
    """
    per_band = sizes.shape[1]
    sizes, expected, c = sizes.ravel(), expected.ravel(), np.repeat(c, per_band)
    table = RateTable(sizes.max())
    for rows, nodes in blocks_of_nodes(len(sizes), fewest=_FEWEST_NODES):
        ratios = np.r_[0, np.geomspace(1e-7, 1, max(nodes // per_band, _FEWEST_NODES))]  # a band's sizes share them
        # The curve's slope is the survival function over the mean, and each point takes the fall in it.
        slopes = np.diff(Curve.swiss_re(c[rows, None]).retained(ratios)) / np.diff(ratios)
        rates = (expected / sizes)[rows, None] * np.maximum(-np.diff(slopes, append=0), 0)
        table.add_rounded(sizes[rows, None] * ratios[1:-1], rates[:, :-1])
        table.add(sizes[rows], rates[:, -1])
    return table.law()
