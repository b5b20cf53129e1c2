"""Where a list of losses starts. Nothing on it says what a layer below that would cost."""

import numpy as np

from bayesrisk.errors import roughly
from bayesrisk.laws.batch import Array
from bayesrisk.laws.forecast import ListStart

_USUAL_GAPS = 3  # an unstated reporting threshold is seldom further than this below the smallest loss
_THINNING = 1.5  # a list that was not cut spreads its smallest losses this much more widely than the next


def list_start(stated: Array, restated: Array, points: Array, threshold: float, deductible: float) -> ListStart | None:
    """From the positive losses as they were stated and as they are fitted, and their restated truncation points.

    The losses are taken to be listed from a `threshold` that the user has set. None if there are too few to tell.
    """
    few = max(len(stated) // 5, 2)
    if len(stated) <= 2 * few:
        return None
    declared = bool(points.min() > 0)
    heights = np.sort(np.log(restated / points if declared else stated / stated.min()))
    width = max(float(heights[few]), 0.05)
    if declared:
        size, is_cut = float(points.min()), True
        advice = "or give the smaller losses too and lower truncation"
    else:
        size = float(restated.min() * np.exp(-_USUAL_GAPS * heights[few] / few))
        is_cut = bool(heights[few] <= _THINNING * (heights[2 * few] - heights[few]))
        tiny = f"{stated.min() / 100:.1g}"
        advice = (
            "or give the smaller losses too. If the list holds every loss, however small, say so with "
            f"truncation = {np.format_float_positional(float(tiny), trim='-')} (--truncation)"
        )
    size = min(size, max(threshold, float(points.min())))
    remedy = f"Raise the attachment to {roughly(max(size - deductible, 0) * 1.005)}, {advice}."
    return ListStart(size, few / len(stated) / width, deductible, is_cut, remedy)
