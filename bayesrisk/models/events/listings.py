"""An event model's list of losses, as the small losses and the check of a layer's attachment read it."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.forecast import ListStart
from bayesrisk.models.events.parts import Parts
from bayesrisk.models.events.small import Listing, SmallLosses, in_proportion
from bayesrisk.models.events.start import list_start
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.models.severity.wrapped import WrappedSeverity

_SHOWS_START, _HIGHER = 20, 1.25  # a list of so many losses is believed to start so many times higher than the others


def are_small(severity: WrappedSeverity, losses: Array, group: Array) -> Array:
    """Which of these losses are below the tail, and not below the size from which losses are counted."""
    is_listed = (losses > 0) & (losses >= severity.reported_from * (1 - 1e-9))
    tail_starts = severity.floors[group] if severity.groups else severity.threshold_used
    return is_listed & ~severity.counted_in(losses, group) & (losses <= tail_starts) & severity.tail_only


def _small_rows(parts: Parts) -> Array:
    history, severity = parts.history, parts.severity
    losses, group = history["developed"], history["group"]
    if not parts.record.dated or parts.record.complete_only:
        return are_small(severity, losses, group)
    # Inflation within its year may take a loss just below the year's point.
    return (losses > 0) & ~parts.counted.rows & (severity.reported_from < severity.floors[group])


def _recorded(parts: Parts) -> RecordedLosses:
    """Every row, with its truncation point in the middle of its year."""
    history = parts.history
    points = np.maximum(history["deductible"] * history["raised"], parts.severity.reported_from)
    return RecordedLosses(history["developed"], points, history["censored"])


def small_losses_of(parts: Parts, priors: Mapping[str, Prior]) -> SmallLosses | None:
    """Those of each group that is priced, if the losses have years, any are small, and they count."""
    history = parts.history
    if not parts.record.small_losses or history.counts is not None:
        return None
    small = _small_rows(parts)
    if not small.any():
        return None
    recorded = _recorded(parts)
    kept = np.flatnonzero(small | parts.counted.rows)
    places = history.places_by_group(kept)
    points = np.maximum(history.complete_from, parts.severity.reported_from)
    listings = []
    for group in history.written:
        rows = kept[places[group]]
        volume = history.exposure[group] * parts.known / history.next_exposure[group]
        of_caps = parts.counted.own_weight[group], parts.counted.book_chance[rows]
        listing = Listing(recorded.where(rows), small[rows], history["place"][rows], volume, points[group], *of_caps)
        listings.append(listing.with_floors_shown())
    return SmallLosses(listings, parts.counts, priors, parts.record.sizes_drift)


def with_small_losses(parts: Parts, small: SmallLosses | None, large: Sequence[Compound]) -> list[Compound]:
    """Next year's large losses of each group that is priced, with its small ones if they count."""
    history = parts.history
    if history.counts is not None and parts.record.small_losses and parts.has_sizes:
        # Yearly counts are of the large losses, and only the list says how many small ones come with each.
        severity = parts.severity
        listed = severity.all_recorded.above(severity.reported_from * (1 - 1e-9))
        return [in_proportion(listed, are_small(severity, listed.losses, np.zeros(len(listed), dtype=int)), large[0])]
    if small is None:
        return list(large)
    next_count = np.broadcast_to(sum(loss.frequency.mean() for loss in large), large[0].batch_shape)
    losses = list(small.beside(large, next_count))
    for place, group in enumerate(history.written):
        if not history.exposure[group].any():  # a group with no history is like the whole book
            book = _recorded(parts).where(history["developed"] > 0)
            losses[place] = in_proportion(book, book.losses <= parts.severity.floors[group], losses[place])
    return losses


def starts_of(parts: Parts) -> dict[str | None, ListStart]:
    """Where the whole list starts, if every loss on it is counted; and each group's that plainly starts higher."""
    record, history = parts.record, parts.history
    if not record.small_losses or not parts.has_sizes:
        return {}
    severity = parts.severity
    stated = severity.losses if history.counts is not None else history["recorded"][severity.row]
    points = np.maximum(severity.truncation, severity.reported_from)
    is_listed = (stated > 0) & (severity.losses > 0) & (severity.losses >= severity.reported_from)
    deductibles = np.array([policies.deductibles[0][0] for policies in parts.terms.policies])

    def start(rows: Array, threshold: float) -> ListStart | None:
        return list_start(stated[rows], severity.losses[rows], points[rows], threshold, deductibles.min())

    whole = start(is_listed, severity.threshold_used if severity.tail_only and record.threshold is not None else np.inf)
    if whole is None:
        return {}
    starts: dict[str | None, ListStart] = {None: whole}
    for group, name in enumerate(history.names.tolist() if history.grouped else ()):
        rows = np.flatnonzero(is_listed & (severity.group == group))
        is_stated = bool(len(rows)) and points[rows].min() > whole.size
        higher = None
        if is_stated or len(rows) >= _SHOWS_START:
            # The other groups inform a tail below a stated reporting threshold, and not below an unstated one.
            higher = start(rows, severity.floors[group] if is_stated else np.inf)
        if not higher or not (is_stated or (higher.is_cut and higher.size > _HIGHER * whole.size)):
            higher = whole
        starts[name] = higher._replace(deductible=float(deductibles[group]))
    return starts
