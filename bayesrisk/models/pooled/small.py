"""Each group's losses below its threshold. They are its own, since lists differ in where they start."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Compound, NegativeBinomial
from bayesrisk.laws.forecast import ListStart
from bayesrisk.laws.listed import merged_lists
from bayesrisk.laws.small_and_large import SmallAndLarge
from bayesrisk.models.events.listings import start_of
from bayesrisk.models.events.small import Listing, SmallLosses, in_proportion
from bayesrisk.models.severity.recorded import RecordedLosses

type Pooled = Any  # a PooledModel, which imports this module

_SHOWS_START, _HIGHER = 20, 1.25  # a list of so many losses is believed to start so many times higher than the others


def _rows(model: Pooled) -> pd.DataFrame:
    """The positive losses, each with its `point` of truncation in the middle of its year."""
    own = model.history
    points = own.rows.stated_truncation * own.rows.raised * model.submission.year_factors[own.rows.place]
    return own.rows.assign(small=~own.counted, point=points)[own.rows.developed > 0]


def _recorded(rows: pd.DataFrame) -> RecordedLosses:
    return RecordedLosses(rows.developed.to_numpy(), rows.point.to_numpy(), rows.censored.to_numpy())


def small_losses_of(model: Pooled) -> SmallLosses | None:
    """Those of each group that is written next year, if there are any and they count."""
    own, rows = model.history, _rows(model)
    if not model.small_losses or not rows.small.any():
        return None
    places, listings = rows.groupby("group").indices, []
    for group in np.flatnonzero(own.next_exposure):
        mine = rows.iloc[places.get(group, [])]
        volume = own.exposure[group] * model.thinning.of_claims / own.next_exposure[group]
        raised = mine.groupby("place").raised.max().reindex(range(len(volume)), fill_value=1.0).to_numpy()
        points = own.reported_from[group] * raised
        listing = Listing(_recorded(mine), mine.small.to_numpy(), mine.place.to_numpy(), volume, points)
        listings.append(listing.with_floors_shown())
    return SmallLosses(listings, model.frequency_model, model.all_priors, sizes_drift=model.drift)


def with_small_losses(
    model: Pooled, small: SmallLosses | None, large: Sequence[Compound], next_count: Array
) -> list[Compound]:
    """Each written group's large losses with its small ones. A group with no history is like the whole book."""
    if small is None:
        return list(large)
    own, each = model.history, list(small.beside(large, next_count))
    for place, group in enumerate(np.flatnonzero(own.next_exposure)):
        if not own.exposure[group].any():
            rows = _rows(model)
            each[place] = in_proportion(
                _recorded(rows), rows.developed.to_numpy() <= own.thresholds[group], each[place]
            )
    return each


def of_book(groups: Sequence[Compound], large: Compound) -> Compound:
    """The whole book's large losses, with the small ones of all its groups."""
    parts = [group.small for group in groups if isinstance(group, SmallAndLarge)]
    if not parts:
        return large
    merged = merged_lists(parts)
    rate = merged.frequency.mean()
    spread = sum(part.frequency.mean() * np.sqrt(part.frequency.contagion) for part in parts) / rate
    return SmallAndLarge.of(Compound(NegativeBinomial(rate, spread**2), merged.severity), large)


def starts_of(model: Pooled) -> dict[str | None, ListStart]:
    """Where the whole list starts, and each group's that is stated or plainly seen to start higher."""
    if not model.small_losses:
        return {}
    own, rows = model.history, _rows(model)

    def start(some: pd.DataFrame, threshold: float | None) -> ListStart | None:
        return start_of(model, some.recorded.to_numpy(), some.developed.to_numpy(), some.point.to_numpy(), threshold)

    whole = start(rows, None if model.threshold is None else own.floor)
    if whole is None:
        return {}
    found: dict[str | None, ListStart] = dict.fromkeys([*own.names.tolist(), None], whole)
    for group, mine in rows.groupby("group"):
        is_stated = mine.point.min() > whole.size
        if not is_stated and len(mine) < _SHOWS_START:
            continue
        # The other groups inform a tail below a stated reporting threshold, and not below an unstated one.
        its_own = start(mine, own.thresholds[group] if is_stated else None)
        if its_own and (is_stated or (its_own.is_cut and its_own.size > _HIGHER * whole.size)):
            found[own.names[group]] = its_own
    return found
