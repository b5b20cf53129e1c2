"""A profile's bands: the columns that hold their ends, and the sizes of the risks between those."""

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk.errors import listing
from bayesrisk.experience import checks
from bayesrisk.experience.headings import ranked
from bayesrisk.io.tables.columns import Column, time_columns
from bayesrisk.io.tables.meanings import Ask, Candidate, Meaning, Use, Verdict
from bayesrisk.laws.batch import Array

END = Column("amount", may_be_missing=True)
OPEN_REACH = 10  # an open band ends this many times as far above its start as its mean size is
_SIZES_IN_ALL = 20_000
_MOST_SIZES = 200  # in one band
_ROUNDING = 0.005  # the share by which a mean size may miss its band, as printed figures do
_STEEPEST = 2000.0  # power of the size

_OF = "(band|size|range|class|layer|si|tsi|tiv|suminsured|sumsinsured|insuredvalue|value|pml|mpl|eml)*"
_EDGE = "(end|bound|boundary|limit|edge)?"
_PATTERNS = {
    "band_from": (f"{_OF}(from|lower|low|min|minimum|start|over|above|von|ab){_EDGE}{_OF}",),
    "band_to": (f"{_OF}(to|upto|upper|high|max|maximum|end|top|bis){_EDGE}{_OF}",),
}


def _outside(size: Array, end: Array, key: str) -> Array:
    """Which mean sizes lie on the wrong side of this end. A band without risks has a size of zero."""
    return (size > 0) & (size < end * (1 - _ROUNDING) if key == "band_from" else size > end * (1 + _ROUNDING))


def _judge(candidate: Candidate) -> Verdict:
    if ranked(sum(_PATTERNS.values(), ()), [candidate.survey.names["size"]]):
        return None  # the user has chosen to put every risk at one end
    if time_columns(candidate.cells.to_frame(), by_name=True):
        return None  # the dates of a policy
    is_unread = candidate.values.isna() & candidate.cells.notna()
    if is_unread.sum() == 1 and candidate.meaning.key == "band_to":  # such as "and over"
        doubt = f"row {listing(is_unread.index[is_unread])} is not a number"
        return Ask(doubt, "For an open band, enter the size of its largest risk, or leave the cell empty.")
    outside = _outside(candidate.rows["size"], candidate.values.reindex(candidate.rows.index), candidate.meaning.key)
    if outside.any():
        rows = listing(candidate.rows.index[outside])
        return Ask(f"the size lies outside its band in row {rows}", "Give the ends in the same terms as the sizes.")
    return Use("each band's risks are spread between its ends")


MEANINGS = (
    Meaning("band_from", "the bands' lower ends", _PATTERNS["band_from"], END, _judge),
    Meaning("band_to", "the bands' upper ends", _PATTERNS["band_to"], END, _judge),
)


def band_ends(rows: pd.DataFrame) -> tuple[Array, Array]:
    """Each band's ends. An open top is infinite, and without either column both ends are the size.

    An end that is not given is the nearest end of another band, or else zero or infinity.
    """
    size = rows["size"].to_numpy(dtype=float)
    if not _PATTERNS.keys() & set(rows):
        return size, size
    lower, upper = (np.broadcast_to(np.asarray(rows.get(key, np.nan), dtype=float), size.shape) for key in _PATTERNS)
    for key, end in zip(_PATTERNS, (lower, upper), strict=True):
        remedy = f"Give the ends in the same terms as the sizes, or set {key} = false."
        checks.refuse(_outside(size, end, key), rows, "The size lies outside its band", remedy)
    known = np.unique(np.r_[0, lower[lower >= 0], upper[upper >= 0], np.inf])
    below = known[np.maximum(np.searchsorted(known, size) - 1, 0)]
    above = known[np.searchsorted(known, size)]
    lower = np.where(np.isnan(lower), below, lower)
    upper = np.where(np.isnan(upper), above, upper)
    return np.minimum(lower, size), np.maximum(upper, size)


def closed(size: Array, lower: Array, upper: Array) -> Array:
    """The upper ends, with one for each open band."""
    return np.where(np.isinf(upper), lower + OPEN_REACH * (size - lower), upper)


def spread_sizes(size: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Sizes across each band, along a last axis, and the share of the band's premium at each.

    The number of risks follows the power of the size that gives the band its mean, so it is even if the mean is the
    middle. Premium is in proportion to size.
    """
    steps = min(_SIZES_IN_ALL // len(size), _MOST_SIZES) // 2
    if steps < 2 or (lower == upper).all():
        return size[:, None], np.ones((len(size), 1))
    # Equal steps suit the top of a wide band, and equal ratios its foot.
    foot = np.maximum(lower, 1e-4 * size)
    edges = np.sort(np.r_[np.linspace(lower, upper, steps + 1), np.geomspace(foot, upper, steps + 2)[1:-1]].T)
    sizes = (edges[:, 1:] + edges[:, :-1]) / 2
    log_widths = np.log(np.maximum(np.diff(edges) / size[:, None], 1e-300))
    log_sizes = np.log(sizes / size[:, None])

    low, high = np.full((2, len(size), 1), [[[-_STEEPEST]], [[_STEEPEST]]])
    for _ in range(50):  # the mean rises with the power
        power = (low + high) / 2
        shares = special.softmax(log_widths + power * log_sizes, axis=-1) * sizes / size[:, None]
        is_too_large = shares.sum(axis=-1, keepdims=True) > 1
        low, high = np.where(is_too_large, low, power), np.where(is_too_large, power, high)
    # A mean at the very end of its band leaves no room for a spread.
    is_reached = np.isclose(shares.sum(axis=-1, keepdims=True), 1, rtol=1e-9, atol=0)
    return np.where(is_reached, sizes, size[:, None]), shares / shares.sum(axis=-1, keepdims=True)
