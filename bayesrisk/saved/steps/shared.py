"""What the steps of every kind share."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from bayesrisk.laws.batch import Array

type Fields = dict[str, Any]
# The last format that a step applies to, the class, and the fields that it sets.
type Step = tuple[int, str, Callable[[Fields], Fields]]


def index_held_level(fields: Fields, years: Array, priced_year: int | None) -> Fields:
    """An index without the year priced stayed at its latest value before that year."""
    index = fields["index"]
    levels = pd.Series(index).sort_index() if isinstance(index, Mapping) else pd.Series(index).groupby(years).median()
    priced_year = priced_year or int(years.max()) + 1
    if fields["next_index"] is not None or priced_year in levels.index:
        return {}
    place = max(int(levels.index.searchsorted(priced_year)) - 1, 0)
    return {"next_index": float(levels.iloc[place])}
