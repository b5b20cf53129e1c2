"""What a reader of an event model's prices must know of how its losses were taken."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayesrisk.errors import amount, listing, roughly
from bayesrisk.models.events import blend, listings
from bayesrisk.models.events.parts import Parts
from bayesrisk.models.severity.maximum import maximum_remarks
from bayesrisk.remarks import Remark

_FEW_GROUPS = 5
_ALL_SEEN = 0.995


def of(parts: Parts) -> Iterator[Remark]:
    """The model's notes and warnings, apart from its checks."""
    record, history = parts.record, parts.history
    severity = parts.severity if parts.has_sizes else None
    if record.dated and record.as_of == str(history["time"].max()) and history.seen[-1] < 1:
        text = f"The list is taken to end with its last loss, on {record.as_of}, so that year counts only in part."
        yield Remark("part_year", f"{text} Set as_of if it was observed for longer.")
    yield from history.remarks
    if history.counts is None:
        yield from _of_truncation(parts)
    if severity:
        yield from _of_severity(parts)
        yield from _capped(parts)
    else:
        text = "The severity is taken as known, so the bands show the uncertainty of the frequency alone."
        yield Remark("known_severity", text)
    yield from parts.counts.remarks()
    if parts.covariates:
        yield from parts.covariates.remarks()
    if record.dated and record.period is None:
        yield from _default_period(parts)
    yield from _unseen(parts)
    if record.drift and not record.dated:
        yield Remark("steady_sizes", "The losses have no dates, so only their count may drift, and not their size.")
    if record.sizes_drift and history.is_restated:
        text = "The trend in size is only what the restatement leaves, so no growth is counted twice."
        yield Remark("restated", text)
    if history.grouped:
        yield from _of_groups(parts)
    yield from maximum_remarks(record.maximum_loss, severity.losses if severity else None)
    if record.view is not None and record.view_years is not None:
        yield blend.note(blend.losses_a_year(record.view, parts.floor), record.view_years, parts.counts, severity)
    yield from parts.terms.remarks()


def threshold_in_words(parts: Parts) -> str:
    """Where the fitted losses start."""
    return "their group's threshold" if np.ptp(parts.severity.floors) else amount(parts.severity.floor)


def _of_severity(parts: Parts) -> Iterator[Remark]:
    severity, threshold = parts.severity, threshold_in_words(parts)
    small = severity.losses[listings.are_small(severity, severity.losses, severity.group)]
    counts_small = parts.record.small_losses and len(small) > 0
    has_own_scope = counts_small or parts.history.grouped
    yield from (remark for remark in severity.remarks() if not (has_own_scope and remark.code == "scope"))
    fitted = len(severity.recorded)
    if counts_small:
        yield Remark(
            "scope",
            f"The tail is fitted to the {fitted:,} losses above {threshold}. The {len(small):,} smaller ones count as "
            f"listed. Losses below {roughly(small.min())}, where the list starts, are in no figure.",
        )
    elif has_own_scope:
        yield Remark("scope", f"Only losses above {threshold} are counted ({fitted:,} of {len(severity.losses):,}).")


def _default_period(parts: Parts) -> Iterator[Remark]:
    record, history = parts.record, parts.history
    first, last = history.years[[0, -1]]
    if not history.grouped:
        end = "as_of" if record.as_of else "the last, in whole years"
        yield Remark(
            "default_period",
            f"The observed period is taken to be {first} to {last}, from the first loss to {end}. Set period if there "
            f"were loss-free years before{'' if record.as_of else ' or after'}.",
        )
    elif not isinstance(record.exposure, Mapping) or not any(isinstance(x, Mapping) for x in record.exposure.values()):
        text = f"Every group is taken to have been observed from {first} to {last}."
        yield Remark("default_period", f"{text} If some joined late or left early, give each its own period.")


def _of_groups(parts: Parts) -> Iterator[Remark]:
    if parts.record.drift:
        shared = "one drift in their count, and one trend in their sizes"
        if not parts.record.sizes_drift:
            shared = "one drift in their count. Their sizes do not drift, so restate the losses"
        yield Remark("drift", f"The groups share {shared}.")
    yield Remark("independent", "Given the year's level, the groups' losses are taken as independent in the total.")
    count = len(parts.history.names)
    if count < _FEW_GROUPS:
        yield Remark("few_groups", f"With only {count} groups, how far they differ rests largely on its prior.")


def _unseen(parts: Parts) -> Iterator[Remark]:
    record, history, thresholds = parts.record, parts.history, parts.thresholds
    shares = parts.known
    if thresholds:
        weights = history.exposure / np.maximum(history.exposure.sum(axis=0), 1e-300) if history.grouped else 1.0
        passed = (weights * thresholds.by_group_and_year(thresholds.twin_values())).sum(axis=0)
        shares = shares * np.where(passed > 0, passed, 1.0)
    if shares.min() >= _ALL_SEEN:
        return
    causes = []
    if record.as_of is not None and history.counts is None and history.seen[-1] < 1:
        causes.append("the part-year")
    if record.reported or parts.delay:
        causes.append("late claims")
    if thresholds:
        causes.append("the deductibles" if thresholds.by_policy else "the reporting thresholds")
    lowest = sorted(np.argsort(shares)[: min(np.count_nonzero(shares < _ALL_SEEN), 4)])
    when = ["" if record.times is None else f" in {year}" for year in history.years]
    least = ", ".join(f"{shares[place]:.0%}{when[place]}" for place in lowest)
    allowed = " and ".join(causes) or "the part-year"
    text = f"The rate allows for {allowed}. The share of losses that could be seen is as low as {least}."
    yield Remark("observed_share", text)


def _of_truncation(parts: Parts) -> Iterator[Remark]:
    history = parts.history
    lone = history.rows.index[history["stated"] < history["stated_truncation"]]
    if len(lone) and not parts.record.complete_only:
        yield Remark(
            "lone_deductible",
            f"The truncation point of row {listing(lone)} is far above the others'. Such a loss counts as an ordinary "
            "one, and does not stand for unseen ones below it.",
        )
    raised = history["raised"] > 1
    if raised.any():
        complete_from = history["truncation"][raised].max()
        yield Remark(
            "growing_claims",
            "Open claims that are still under the reporting threshold are not listed, and the model allows for those "
            f"that will grow past it. Developed claims are all listed only above {roughly(complete_from)}.",
        )


def _capped(parts: Parts) -> Iterator[Remark]:
    severity = parts.severity
    hidden = np.count_nonzero(severity.censored & ~severity.counted_in(severity.losses, severity.group))
    if not hidden:
        return
    added = parts.counted.capped.sum() if parts.history.counts is None else 0
    text = (
        f"{hidden:,} losses were capped at or below {threshold_in_words(parts)}, where counting starts, and their full "
        "size may exceed it."
    )
    if added:
        text += f" The counts include an estimated {added:,} of them, and the band leaves out the error in that."
    else:
        text += " The counts include none of them, so the rate may be too low."
    lowest = float(severity.losses[severity.censored].min())
    if severity.reported_from < lowest:
        text += f" A threshold under {amount(lowest)} counts them all."
    yield Remark.warning("capped_below_floor", text)
