"""A yield of zero is a total loss in some tables, and a gap in others. Only the user knows which."""

from typing import Any

import numpy as np

from bayesrisk.errors import listing, object_to, require_choice
from bayesrisk.laws.batch import Array


def missing_yields(is_zero: Array, groups: Any, years: Any, zero_yields: str | None) -> Array:
    """Which rows to leave out. Zeros are refused until `zero_yields` says what they mean."""
    if zero_yields is not None:
        require_choice("zero_yields", zero_yields, ("missing", "total_loss"))
    elif is_zero.any():
        places = zip(np.asarray(groups)[is_zero], np.asarray(years)[is_zero], strict=True)
        object_to(
            f"The yield is zero in {listing((f'{group} {year}' for group, year in places), 4)}. If that means not "
            'grown or not reported, set zero_yields = "missing". If the crop failed, set zero_yields = "total_loss". '
            "If the table has both, remove the rows of the first sort."
        )
    return is_zero & (zero_yields == "missing")
