"""Where a list of losses starts. Nothing on it says what a layer below that would cost."""

import numpy as np

from bayesrisk.laws.batch import Array
from bayesrisk.laws.forecast import ListStart

_USUAL_GAPS = 3  # an unstated reporting threshold is seldom further than this below the smallest loss
_THINNING = 1.5  # a list that was not cut spreads its smallest losses this much more widely than the next


def list_start(stated: Array, restated: Array, points: Array, threshold: float, deductible: float) -> ListStart | None:
    """From the positive losses as they were stated and as they are fitted, and their restated truncation points.

    The losses are taken to be listed from a `threshold` that the user has set. None if there are too few to tell.
    """
    few = max(len(stated) // 5, 2)
    declared = bool(len(points) and points.min() > 0)
    if len(stated) <= (few if declared else 2 * few):
        return None
    heights = np.sort(np.log(restated / points if declared else stated / stated.min()))
    width = max(float(heights[few]), 0.05)
    if declared:
        size = float(points.min())
        is_cut = True
    else:
        size = float(restated.min() * np.exp(-_USUAL_GAPS * heights[few] / few))
        is_cut = bool(heights[few] <= _THINNING * (heights[2 * few] - heights[few]))
    size = min(size, max(threshold, float(points.min())))
    return ListStart(size, few / len(stated) / width, deductible, is_cut, declared)
