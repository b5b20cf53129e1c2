"""What a reader of an event model's prices must know of how its losses were taken."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesrisk.errors import amount, listing, roughly
from bayesrisk.models.events import blend, exposures, listings
from bayesrisk.models.severity.maximum import maximum_remarks
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.remarks import Remark

type Events = Any  # an EventModel, which imports this module


def of(model: Events) -> Iterator[Remark]:
    """The model's notes and warnings, apart from its checks."""
    if model.dated and model.as_of == str(model.submission["time"].max()) and model.submission.seen[-1] < 1:
        text = f"The list is taken to end with its last loss, on {model.as_of}, so that year counts only in part."
        yield Remark("part_year", f"{text} Set as_of if it was observed for longer.")
    if model.counts is None:
        yield from of_submission(model)
    if severity := model.severity_model:
        yield from _of_severity(model, severity)
        yield from _capped(model, severity)
    yield from model.frequency_model.remarks()
    yield from exposures.remarks(model)
    if severity is None:
        yield Remark(
            "known_severity",
            "The severity is taken as known, so the bands show the uncertainty of the frequency alone.",
        )
    if model.dated and model.period is None:
        first, last = model.years()[[0, -1]]
        end = "as_of" if model.as_of else "the last, in whole years"
        yield Remark(
            "default_period",
            f"The observed period is taken to be {first} to {last}, from the first loss to {end}. Set period if there "
            f"were loss-free years before{'' if model.as_of else ' or after'}.",
        )
    yield from _unseen(model)
    if model.drift and not model.dated:
        yield Remark("steady_sizes", "The losses have no dates, so only their count may drift, and not their size.")
    if model.sizes_drift and model.submission.money.applies:
        yield Remark(
            "restated", "The trend in size is only what the restatement leaves, so no growth is counted twice."
        )
    yield from maximum_remarks(model.maximum_loss, severity.losses if severity else None)
    if model.view is not None:
        yield from blend.remarks(model)
    if model.policies:
        yield from model.policies.remarks()


def scope(small: int, fitted: int, threshold: str, start: float) -> Remark:
    """Say how the losses on each side of the threshold are counted."""
    text = f"The tail is fitted to the {fitted:,} losses above {threshold}. The {small:,} smaller ones count as listed."
    return Remark("scope", f"{text} Losses below {roughly(start)}, where the list starts, are in no figure.")


def _of_severity(model: Events, severity: SeverityModel) -> Iterator[Remark]:
    small = severity.losses[listings.are_small(severity, severity.losses)]
    if not model.small_losses or not len(small):
        yield from severity.remarks()
        return
    yield from (remark for remark in severity.remarks() if remark.code != "scope")
    yield scope(len(small), len(severity.recorded), amount(severity.floor), small.min())


def _unseen(model: Events) -> Iterator[Remark]:
    thinning, years = model.thinning, model.frequency_model.times
    causes = {
        "the part-year": model.as_of is not None and model.counts is None and model.submission.seen[-1] < 1,
        "late claims": model.reported or thinning.delay,
        "the reporting thresholds": thinning.thresholds and not thinning.thresholds.pooled,
        "the deductibles": thinning.thresholds and thinning.thresholds.pooled,
    }
    if (shares := thinning.typical).min() < 0.995:
        allowed = " and ".join(cause for cause, found in causes.items() if found) or "the part-year"
        lowest = sorted(np.argsort(shares)[: min(np.count_nonzero(shares < 0.995), 4)])
        least = ", ".join(f"{shares[at]:.0%}" + f" in {years[at]}" * (model.times is not None) for at in lowest)
        yield Remark(
            "observed_share",
            f"The rate allows for {allowed}. The share of losses that could be seen is as low as {least}.",
        )


def of_submission(model: Events) -> Iterator[Remark]:
    own = model.submission
    yield from own.remarks()
    if len(lone := own.lone_deductibles) and not model.complete_only:
        yield Remark(
            "lone_deductible",
            f"The truncation point of row {listing(lone)} is far above the others'. Such a loss counts as an ordinary "
            "one, and does not stand for unseen ones below it.",
        )
    raised = own["raised"] > 1
    if raised.any():
        complete_from = own["truncation"][raised].max()
        yield Remark(
            "growing_claims",
            "Open claims that are still under the reporting threshold are not listed, and the model allows for those "
            f"that will grow past it. Developed claims are all listed only above {roughly(complete_from)}.",
        )


def _capped(model: Events, severity: SeverityModel) -> Iterator[Remark]:
    counted = severity.counted(severity.losses)
    if not (hidden := np.count_nonzero(severity.censored & ~counted)):
        return
    added = 0 if model.counts is not None else model.frequency_model.counts.sum() - counted.sum()
    allowance = (
        f"The counts include an estimated {added:,} of them, and the band leaves out the error in that."
        if added
        else "The counts include none of them, so the rate may be too low."
    )
    lowest = float(severity.losses[severity.censored].min())
    remedy = f" A threshold under {amount(lowest)} counts them all." * bool(severity.reported_from < lowest)
    yield Remark.warning(
        "capped_below_floor",
        f"{hidden:,} losses were capped at or below {amount(severity.floor)}, where counting starts, and their full "
        f"size may exceed it. {allowance}{remedy}",
    )
