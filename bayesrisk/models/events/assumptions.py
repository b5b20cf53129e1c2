"""The checks of an event model's assumptions, each with the setting that would mend it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, amount, listing, roughly
from bayesrisk.experience import count_tests, size_tests
from bayesrisk.experience.count_tests import Counts
from bayesrisk.experience.doubts import passed_if_accepted
from bayesrisk.inference.contract import Values
from bayesrisk.laws.batch import Array
from bayesrisk.models.events import blend, period
from bayesrisk.models.events.frequency import FrequencyModel
from bayesrisk.models.severity.assumptions import Sizes, advised, heap_check, rounded_down
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.remarks import UNLIKELY, Check

type Events = Any  # an EventModel, which imports this module

_USE_DRIFT = "Set drift = true (--drift)."


def _history(model: FrequencyModel, counts: Array | None = None, volume: Array | None = None) -> Counts:
    volume = model.volume if volume is None else volume
    return Counts(model.times, model.counts if counts is None else counts, volume).where(volume > 0)


def _drift(model: Events) -> tuple[str, dict[str, Any] | None]:
    if model.view is not None:  # which takes no drift
        return 'Restate the past with exposure and inflation, or set frequency = "negative_binomial".', None
    if model.frequency == "binomial":
        return 'Set frequency = "poisson" and drift = true.', {"drift": True, "frequency": "poisson", "trials": None}
    return _USE_DRIFT, {"drift": True}


def all_checks(model: Events, twin: Values, of_period: Sequence[Check]) -> list[Check]:
    """Every check, with those of how the losses were recorded first, since their faults cause the others'."""
    severity = model.severity_model
    recording, sizes = _size_checks(model, twin) if severity else ([], [])
    of_period, recording = passed_if_accepted(of_period, model.accept), passed_if_accepted(recording, model.accept)
    others = [*count_checks(model, twin), *sizes]
    others += [blend.view_check(model, twin.get("dispersion", 0.0))] if model.view is not None else []
    if causes := [check.code for check in (*of_period, *recording[:1]) if not check.passed and model.counts is None]:
        first = f" But first mend {listing(causes)}, which may be the cause."
        others = [
            replace(check, message=check.message + first, remedy=None) if "drift" in (check.remedy or ()) else check
            for check in others
        ]
    quick = severity is None or severity.refits_quickly
    return [check if quick else replace(check, remedy=None) for check in (*of_period, *recording, *others)]


def count_checks(model: Events, twin: Values) -> Iterator[Check]:
    """count_trend and overdispersion, of the counts that are modelled."""
    frequency: FrequencyModel = model.frequency_model
    history, (advice, remedy) = _history(frequency), _drift(model)
    testable = len(history.years) > 2 and history.counts.any()
    means, fitted = np.broadcast_to(frequency.past_law(twin).mean(), history.years.shape), 1 + frequency.trend
    if frequency.trend or not testable:
        yield Check("count_trend", "The model lets the count move." if frequency.trend else "Too few years to tell.")
    else:
        p_value, slope, line = count_tests.trend_test(history)
        if p_value > UNLIKELY or abs(slope) * np.ptp(history.years) < 0.06:
            yield Check("count_trend", "The yearly counts show no trend.", p_value)
        else:
            seen = (
                f"The yearly count {'rises' if slope > 0 else 'falls'} by {abs(np.expm1(slope)):.1%} a year, and the "
                f"model's does not: it expects {roughly(means[-1])} in the last year, where the trend gives "
                f"{roughly(line[-1])}."
            )
            if not frequency.times[0] and (np.diff(history.counts) * slope >= 0).all():
                seen += " But the counts have no years, and are in order of size: if they were sorted, ignore this."
            yield Check.failure("count_trend", f"{seen} {advice}", p_value, remedy)
            means, fitted = line, 2  # the trend is not to be reported twice
    if frequency.family == "negative_binomial" or not testable:
        yield Check("overdispersion", "The model lets the count vary widely." if testable else "Too few years to tell.")
        return
    room = 1 - means.mean() / frequency.trials if frequency.trials else 1.0  # a binomial count varies less
    ratio = history.pearson(means) / (len(means) - fitted) / max(room, 1e-9)
    p_value = count_tests.dispersion_test(history, means, fitted, room)
    if p_value > UNLIKELY or (ratio - 1) / means.mean() < 0.03**2:
        yield Check("overdispersion", "The yearly counts vary no more than the model allows.", p_value)
    else:
        seen = (
            f"The yearly counts have {roughly(ratio, 2)} times the variance that the model allows, so its bands "
            "and VaR are too narrow."
        )
        events = " If one event brings several rows, add them up first." * (model.counts is None)
        yield Check.failure("overdispersion", f"{seen} {advice}{events}", p_value, remedy)


def period_checks(model: Events, last_is_whole: bool = False) -> Iterator[Check]:
    """part_year and empty_years, on every row: small losses show as well as large ones that a year was observed."""
    frequency = model.frequency_model
    if not model.dated:
        history = _history(frequency)
        yield period.part_year(history, list(period.short_years(history, history.years, None, 1, last_is_whole)))[0]
        yield replace(period.empty_years(history, "remove their rows"), remedy=None)
        return
    own = model.submission
    # A higher reporting threshold thins some years, and deductibles thin all alike.
    highest = 0.0 if own.year_truncation is None else min(own.complete_from.max(), own["truncation"].max())
    complete = own["developed"] >= highest
    years, times = own["year"][complete], own["time"][complete]
    exposure = np.ones(len(frequency.times)) if frequency.exposure is None else frequency.exposure.copy()
    counts = np.bincount(np.searchsorted(frequency.times, years), minlength=len(frequency.times))
    history = _history(frequency, counts, exposure * model.thinning.of_claims)
    # One date a year says nothing of days.
    dates = times if times.dtype.kind == "M" and len(np.unique(times)) > len(history.years) else None
    ends = list(period.short_years(history, years, dates, model.year_start, last_is_whole))
    check, short = period.part_year(history, ends)
    if short:
        whole = frequency.next_exposure or float(exposure[exposure > 0][-1])
        for one in short:
            seen = history.counts[history.years == one.year][0]
            exposure[frequency.times == one.year] *= max(one.share or seen / one.expected, 0.01)
        check = replace(check, remedy={"exposure": exposure, "next_exposure": whole, "exposure_in_money": False})
    yield check
    check = period.empty_years(history, "list them in unobserved (--unobserved)")
    if check.remedy:
        gaps = check.remedy["unobserved"]
        exposure = None if frequency.exposure is None else frequency.exposure[~np.isin(frequency.times, gaps)]
        restated = {"exposure": exposure, "next_exposure": frequency.next_exposure, "exposure_in_money": False}
        check = replace(check, remedy={"unobserved": [*model.unobserved, *gaps], **restated})
    yield check


def heaps(model: Events) -> Check:
    """pile_up, among the losses that the severity scores, in the money of their day."""
    recorded = model.severity_model.recorded
    paid = model.submission["recorded"][model.scored] if model.dated else recorded.losses
    censored = np.broadcast_to(model.censored, model.losses.shape).astype(bool)
    takes_limit = model.counts is None and model.event is None and model.limit is None
    return heap_check(paid[~recorded.censored], model.losses, censored, takes_limit)


def _size_checks(model: Events, twin: Values) -> tuple[list[Check], list[Check]]:
    """The checks of how the losses were recorded, and those of their law."""
    severity: SeverityModel = model.severity_model
    sizes, dated = _sizes(severity, twin), model.dated
    years, as_stated = (
        (model.submission[name][model.scored] for name in ("year", "recorded")) if dated else (np.zeros(0), None)
    )
    recording = [_moving_threshold(model, sizes, years)] if dated else []
    reported = Check("undeclared_truncation", "Losses below the threshold are in the data.")
    recording.append(reported if len(severity.recorded) < len(severity.losses) else sizes.floor(dated, as_stated))
    recording.append(heaps(model))
    mend = not (fit := sizes.fit()).passed and all(check.passed for check in recording)
    fit = advised(fit, recording, *(_better_tail(severity) if mend else ("", None)))
    if model.drift and dated:
        return recording, [Check("size_trend", "The model lets sizes move."), fit]
    if not dated:
        return recording, [fit]
    advice, remedy = _drift(model)
    if model.submission.money.applies:
        advice += " If the losses were in today's money already, remove index and inflation instead."
    else:
        advice += " If they are in the money of their day, give index or inflation first."
    return recording, [sizes.trend(years, advice, remedy), fit]


def _sizes(severity: SeverityModel, twin: Values) -> Sizes:
    return Sizes.under(severity.past_law(twin), severity.recorded)


def _moving_threshold(model: Events, sizes: Sizes, years: Array) -> Check:
    listed_below = np.unique(model.loss_years[model.submission["developed"] < model.severity_model.floor])
    p_value, high = size_tests.moving_floor_test(sizes.scores, years, complete=listed_below)
    if p_value > UNLIKELY:
        return Check("moving_threshold", "Every year's losses reach down to the same size.", p_value)
    losses = sizes.recorded.losses
    floors = {year: rounded_down(float(losses[years == year].min()) or 1e-300) for year in high}
    seen = (
        f"The losses of {listing(high)} start as high as {amount(max(floors.values()))}, while other years' go down to "
        f"{roughly(losses.min())}, as when losses above a fixed reporting threshold are indexed."
    )
    own, advice = (
        model.submission,
        "Put each year's reporting threshold in a column, and name it with truncation (--truncation).",
    )
    remedy: dict[str, Any] | None = None
    if own.money.applies and not own["truncation"].any():
        remedy = {"truncation": rounded_down(float(own["recorded"].min()) or 1e-300)}
        advice = f"Give it in the money of the day: truncation = {remedy['truncation']:.12g} (--truncation)."
    elif model.severity_model.tail_only:
        remedy = {"threshold": max(floors.values())}
        advice = f"Set threshold = {remedy['threshold']:.12g} or more, or give each year's own with truncation."
    elif own.is_as_given:
        # A year with many losses shows its own floor, and any other is given the lowest.
        by_year = pd.Series(model.losses).groupby(model.loss_years)
        shown = (by_year.transform("size") >= 20) | np.isin(model.loss_years, high)
        by_loss = by_year.transform("min").where(shown, model.losses.min()).to_numpy()
        remedy = {"truncation": np.maximum(model.truncation, by_loss)}
    return Check.failure("moving_threshold", f"{seen} {advice}", p_value, remedy)


def _better_tail(severity: SeverityModel) -> tuple[str, dict[str, Any] | None]:
    """Advice that is known to work: the lowest of a few thresholds above which a GPD passes."""
    count = int(np.sum(severity.losses > severity.threshold_used))
    while (count := min(count // 2, 10_000)) >= 10:
        threshold = max(rounded_down(float(severity.losses[-count - 1]) or 1e-300), float(severity.truncation.min()))
        with suppress(InputError):
            tail = SeverityModel(
                severity.losses, threshold=threshold, truncation=severity.truncation, censored=severity.censored
            )
            if _sizes(tail, tail.estimate().values).fit().passed:
                advice = f'Set severity = "gpd" and threshold = {threshold:.12g}, where the tail fits.'
                return advice, {"severity": "gpd", "threshold": threshold, "reach": None}
    return 'Try another severity or threshold = "average", and read the Q-Q plot.', None
