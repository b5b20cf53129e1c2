"""The checks of an event model's assumptions, each with the setting that would mend it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk.errors import InputError, amount, listing, roughly
from bayesrisk.experience import count_tests, size_tests, year_tests
from bayesrisk.experience.count_tests import Counts
from bayesrisk.experience.doubts import passed_if_accepted
from bayesrisk.inference.contract import Values
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import CountLaw
from bayesrisk.models.events import blend, doubts
from bayesrisk.models.events.parts import Parts
from bayesrisk.models.events.record import EventRecord
from bayesrisk.models.severity.assumptions import Sizes, advised, rounded_down
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.remarks import UNLIKELY, Check

type Remedy = dict[str, Any] | None


def _use_drift(record: EventRecord) -> tuple[str, Remedy]:
    if record.frequency == "binomial":
        return 'Set frequency = "poisson" and drift = true.', {"drift": True, "frequency": "poisson", "trials": None}
    if record.drift:
        return "Set size_drift = true (--size-drift).", {"size_drift": True}
    return "Set drift = true (--drift).", {"drift": True}


def all_checks(parts: Parts, twin: Values, of_period: Sequence[Check]) -> list[Check]:
    """Every check, with those of how the losses were recorded first, since their faults cause the others'."""
    record = parts.record
    severity = parts.severity if parts.has_sizes else None
    recording, sizes = _size_checks(parts, twin) if severity else ([], [])
    if parts.history.grouped:
        part_year, empty_years = of_period
        by_group = doubts.groups_span_their_years(parts)
        of_period = [part_year, empty_years if by_group.passed and not empty_years.passed else by_group]
    of_period = passed_if_accepted(of_period, record.accept)
    recording = passed_if_accepted(recording, record.accept)
    others = [*_count_checks(parts, parts.named_counts.inward(twin)), *sizes]
    if record.view is not None:
        others.append(blend.view_check(record.view, parts.floor, parts.counts, severity, twin))
    causes = [check.code for check in (*of_period, *recording[:1]) if not check.passed]
    if causes and record.counts is None:
        first = f" But first mend {listing(causes)}, which may be the cause."
        others = [
            replace(check, message=check.message + first, remedy=None) if "drift" in (check.remedy or ()) else check
            for check in others
        ]
    quick = severity is None or parts.plain_severity.refits_quickly
    return [check if quick else replace(check, remedy=None) for check in (*of_period, *recording, *others)]


def _count_checks(parts: Parts, twin: Values) -> Iterator[Check]:
    """count_trend and overdispersion, of the counts that are modelled."""
    model = parts.counts
    seen = Counts(model.years, model.counts, model.volume).where(model.volume > 0)
    advice, remedy = _use_drift(parts.record)
    effects = len(model.effects.parameters()) if model.effects else 0
    fitted = 1 + model.form.moves + effects  # parameters of the mean
    testable = len(seen.years) > 2 + effects and seen.counts.any()
    means = np.broadcast_to(model.past_law(twin).mean(), seen.years.shape)
    moves = model.form.moves
    if moves or not testable:
        yield Check("count_trend", "The model lets the count move." if moves else "Too few years to tell.")
    else:
        if model.effects:  # the trend is then what the covariates leave
            seen = seen._replace(exposure=means)
        p_value, slope, line = count_tests.trend_test(seen)
        if p_value > UNLIKELY or abs(slope) * np.ptp(seen.years) < 0.06:
            yield Check("count_trend", "The yearly counts show no trend.", p_value)
        else:
            text = (
                f"The yearly count {'rises' if slope > 0 else 'falls'} by {abs(np.expm1(slope)):.1%} a year, and the "
                f"model's does not: it expects {roughly(means[-1])} in the last year, where the trend gives "
                f"{roughly(line[-1])}."
            )
            if not model.years[0] and (np.diff(seen.counts) * slope >= 0).all():
                text += " But the counts have no years, and are in order of size: if they were sorted, ignore this."
            yield Check.failure("count_trend", f"{text} {advice}", p_value, remedy)
            means, fitted = line, fitted + 1  # the trend is not to be reported twice
    if not testable:
        yield Check("overdispersion", "Too few years to tell.")
        return
    if model.dispersion:
        yield _count_spread(model.past_law(twin), seen.counts)
        return
    trials = model.form.trials
    room = 1 - means.mean() / trials if trials else 1.0  # a binomial count varies less
    ratio = seen.pearson(means) / (len(means) - fitted) / max(room, 1e-9)
    p_value = count_tests.dispersion_test(seen, means, fitted, room)
    if p_value > UNLIKELY or (ratio - 1) / means.mean() < 0.03**2:
        yield Check("overdispersion", "The yearly counts vary no more than the model allows.", p_value)
        return
    text = (
        f"The yearly counts have {roughly(ratio, 2)} times the variance that the model allows, so its bands "
        f"and VaR are too narrow. {advice}"
    )
    if parts.record.counts is None:
        text += " If one event brings several rows, add them up first."
    yield Check.failure("overdispersion", text, p_value, remedy)


def _count_spread(law: CountLaw, counts: Array) -> Check:
    """overdispersion, for a model that fits it. One dispersion serves all the years, and the latest may be wilder."""
    middle = (law.sf(counts) + law.sf(counts - 1)) / 2  # of each count's range of chances
    scores = -special.ndtri(np.clip(middle, 1e-12, 1 - 1e-12))[-year_tests.MOST_YEARS :]
    advice = "If that will last, fit only the later years, with period."
    return year_tests.recent_spread(scores, advice, code="overdispersion", owner="The count's")


def _size_checks(parts: Parts, twin: Values) -> tuple[list[Check], list[Check]]:
    """The checks of how the losses were recorded, and those of their law."""
    record, history, severity = parts.record, parts.history, parts.severity
    sizes = _sizes(severity, twin)
    years = severity.year[severity.scored]
    recording = []
    if history.grouped:
        recording.append(_groups_reach_their_floors(parts, sizes))
    else:
        if record.dated:
            recording.append(_moving_threshold(parts, sizes, years))
        if len(severity.recorded) < len(severity.losses):
            recording.append(Check("undeclared_truncation", "Losses below the threshold are in the data."))
        else:
            recording.append(sizes.floor(record.dated, history["recorded"][severity.row] if record.dated else None))
    recording.append(doubts.heaps(parts))

    fit = sizes.fit()
    can_mend = not fit.passed and all(check.passed for check in recording)
    fit = advised(fit, recording, *(_better_tail(parts) if can_mend else ("", None)))
    if record.sizes_drift:
        return recording, [Check("size_trend", "The model lets sizes move."), fit]
    if not record.dated:
        return recording, [fit]
    advice, remedy = _use_drift(record)
    if history.is_restated:
        advice += " If the losses were in today's money already, remove index and inflation instead."
    else:
        advice += " If they are in the money of their day, give index or inflation first."
    return recording, [sizes.trend(years, advice, remedy), fit]


def _sizes(severity: SeverityModel, twin: Values) -> Sizes:
    return Sizes.under(severity.past_law(twin), severity.recorded)


def _groups_reach_their_floors(parts: Parts, sizes: Sizes) -> Check:
    """undeclared_truncation for each group. All n of its losses lie above one of score s with the chance s^n."""
    history, severity = parts.history, parts.severity
    group = severity.group[severity.scored]
    of_smallest = np.zeros(len(history.names))
    np.maximum.at(of_smallest, group, sizes.scores)
    counts = np.bincount(group, minlength=len(history.names))
    p_value, names = doubts.failing_groups(history, np.where(of_smallest < 0.9, of_smallest**counts, 1))
    if not len(names):
        return Check("undeclared_truncation", "Every group's losses reach down to its threshold.", p_value)
    first = sizes.recorded.losses[history.names[group] == names[0]].min()
    seen = f"The losses of {listing(names)} stop well above the threshold: those of {names[0]} at {roughly(first)}."
    advice = "If smaller ones were not reported, give each group's own truncation or threshold."
    return Check.failure("undeclared_truncation", f"{seen} {advice}", p_value)


def _moving_threshold(parts: Parts, sizes: Sizes, years: Array) -> Check:
    record, history, severity = parts.record, parts.history, parts.severity
    listed_below = np.unique(history["year"][history["developed"] < severity.floor])
    p_value, high = size_tests.moving_floor_test(sizes.scores, years, complete=listed_below)
    if p_value > UNLIKELY:
        return Check("moving_threshold", "Every year's losses reach down to the same size.", p_value)
    losses = sizes.recorded.losses
    highest = max(rounded_down(float(losses[years == year].min()) or 1e-300) for year in high)
    seen = (
        f"The losses of {listing(high)} start as high as {amount(highest)}, while other years' go down to "
        f"{roughly(losses.min())}, as when losses above a fixed reporting threshold are indexed."
    )
    advice = "Put each year's reporting threshold in a column, and name it with truncation (--truncation)."
    remedy: Remedy = None
    if history.is_restated and not history["truncation"].any():
        remedy = {"truncation": rounded_down(float(history["recorded"].min()) or 1e-300)}
        advice = f"Give it in the money of the day: truncation = {remedy['truncation']:.12g} (--truncation)."
    elif severity.tail_only:
        remedy = {"threshold": highest}
        advice = f"Set threshold = {highest:.12g} or more, or give each year's own with truncation."
    elif np.array_equal(history["developed"], record.losses) and not isinstance(record.truncation, dict):
        # A year with many losses shows its own floor, and any other is given the lowest.
        by_year = pd.Series(record.losses).groupby(history["year"])
        shown = (by_year.transform("size") >= 20) | np.isin(history["year"], high)
        by_loss = by_year.transform("min").where(shown, record.losses.min()).to_numpy()
        remedy = {"truncation": np.maximum(record.truncation, by_loss)}
    return Check.failure("moving_threshold", f"{seen} {advice}", p_value, remedy)


def _better_tail(parts: Parts) -> tuple[str, Remedy]:
    """Advice that is known to work: the lowest of a few thresholds above which a GPD passes."""
    severity = parts.severity
    if parts.history.grouped:
        other = "" if severity.family == "gpd" else ', or "gpd"'
        return f"Try a higher threshold{other}.", None
    count = min(int(np.sum(severity.losses > severity.threshold_used)) // 2, 10_000)
    while count >= 10:
        threshold = max(rounded_down(float(severity.losses[-count - 1]) or 1e-300), float(severity.truncation.min()))
        with suppress(InputError):
            tail = SeverityModel(
                severity.losses, threshold=threshold, truncation=severity.truncation, censored=severity.censored
            )
            if _sizes(tail, tail.estimate().values).fit().passed:
                advice = f'Set severity = "gpd" and threshold = {threshold:.12g}, where the tail fits.'
                return advice, {"severity": "gpd", "threshold": threshold, "reach": None}
        count //= 2
    return 'Try another severity or threshold = "average", and read the Q-Q plot.', None
