"""An event model's arguments: which go together, and the plain form in which it keeps them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrisk.errors import InputError, amount, listed, listing, object_to
from bayesrisk.experience import calendar, checks, money, yearly
from bayesrisk.experience.development import checked_pattern
from bayesrisk.experience.labels import aligned, year_labels
from bayesrisk.laws.base import Law
from bayesrisk.models.events.drift import MAX_SPAN
from bayesrisk.models.severity.model import SeverityModel

type Events = Any  # an EventModel, which imports this module

PER_ROW = ("truncation", "censored", "limit", "open", "claim", "event", "valuation", "report_time")
_OF_DATED_LOSSES = ("index", "inflation", "report_time", "open", "valuation")
_OF_YEARS = ("as_of", "reported", "exposure", "trend", "drift", "unobserved", "period", "trials")


def _set_among(model: Events, *names: str) -> str:
    def is_set(value: Any) -> bool:
        return bool(value) if isinstance(value, int | float | tuple | list) else value is not None

    return listing(name for name in names if is_set(getattr(model, name)))


def refuse_conflicts(model: Events) -> None:
    """Refuse settings that lack one another, or that make the same allowance twice."""
    counted, dated, known = model.counts is not None, model.times is not None, isinstance(model.severity, Law)
    of_rows = _set_among(model, *_OF_DATED_LOSSES, "claim", "event", "limit", "years_observed")
    of_dates = _set_among(model, *_OF_DATED_LOSSES, *_OF_YEARS)
    faults = {
        "A known severity law needs single numbers as parameters, yearly counts and no losses.": known
        and (not counted or model.losses is not None or model.severity.batch_shape),
        "Give the losses, or yearly counts with a known severity law.": not known and model.losses is None,
        "Give each loss's date or year, yearly counts, or years_observed.": not counted
        and dated == (model.years_observed is not None),
        "Yearly counts list the observed years themselves. Remove period and unobserved.": counted
        and _set_among(model, "period", "unobserved"),
        f"With yearly counts the losses have no dates or rows of their own. Remove {of_rows}.": counted and of_rows,
        "With yearly counts, truncation is one number or one for each loss.": counted
        and isinstance(model.truncation, Mapping),
        "as_of and reported need the years of the counts. Give them.": counted
        and not dated
        and _set_among(model, "as_of", "reported"),
        "A setting that differs by group needs group, the column of cedants or lines.": model.group is not None
        or any(isinstance(one, Mapping) for one in (model.threshold, model.period, model.next_exposure)),
        f"years_observed is for losses without dates. Remove {of_dates}, or give the dates instead.": not counted
        and not dated
        and of_dates,
        "Without dates there is one count, which cannot show overdispersion. Use poisson.": not counted
        and not dated
        and model.frequency not in (None, "poisson"),
        "report_time needs as_of, the last day on which a report could have been seen.": model.report_time is not None
        and model.as_of is None,
        "reported and report_time would each allow for the same late claims. Keep one.": model.report_time is not None
        and model.reported is not None,
        "open and development go together: which claims are open, and their factors by age.": (model.open is None)
        != (model.development is None),
        "development_spread needs development.": model.development_spread and model.development is None,
        "development needs development_spread, the standard deviation of the log of a claim's own factor, such as 0.4. "
        "With one factor for every claim of an age, high layers come out far too cheap. Set it to 0 for that.": (
            model.development is not None and model.development_spread is None
        ),
        "exposure_in_money needs exposure.": model.exposure_in_money and model.exposure is None,
        "valuation needs claim, which says whose valuations the rows are.": model.valuation is not None
        and model.claim is None,
        "A policy's terms apply to one claim, and event adds several up. Remove limit, or event.": model.limit
        is not None
        and model.event is not None
        and model.next_limit is None,
    }
    for message, found in faults.items():
        if found:
            raise InputError(message)
    if model.years_observed is not None and not 0 < model.years_observed <= checks.MAX_YEARS:
        raise InputError(
            f"years_observed must be above 0 and at most {checks.MAX_YEARS:,}; got {model.years_observed}."
        )
    if not 0 <= (model.development_spread or 0) <= 2:
        raise InputError("development_spread is the standard deviation of a factor's log, from 0 to 2, such as 0.4.")


def aligned_and_checked(model: Events) -> dict[str, Any]:
    """The columns in the order of the losses, and each setting in one form."""
    if model.counts is None:
        found = aligned(model, "losses", "times", *PER_ROW, times=None)
    else:
        found = aligned(model, "counts", *["exposure"] * (not isinstance(model.exposure, Mapping)))
    own_years = year_labels(model.truncation) is not None and not model.truncation.index.equals(
        getattr(model.losses, "index", None)
    )
    if model.dated and (isinstance(model.truncation, Mapping) or own_years):
        found["truncation"] = yearly.by_year(model.truncation, "truncation")
    optional = {
        "period": calendar.checked_period,
        "as_of": lambda given: calendar.last_day(given, model.year_start),
        "index": lambda given: money.checked_index(given, model.losses),
        "reported": lambda given: yearly.by_year(given, "reported"),
        "development": checked_pattern,
    }
    found |= {name: check(given) for name, check in optional.items() if (given := getattr(model, name)) is not None}
    found["growing_claims"] = model.reported is None if model.growing_claims is None else model.growing_claims
    return found | {"unobserved": tuple(checks.whole_numbers(listed(model.unobserved), "The unobserved year").tolist())}


def _has_years_for_drift(model: Events, exposure: Any) -> bool:
    if model.times is None:
        return False
    years = model.submission.years if model.counts is None else checks.years_of(model.times)
    exposed = len(years) if exposure is None else np.count_nonzero(checks.amounts(exposure, "The exposure", len(years)))
    return bool(exposed >= 2 and np.ptp(years) < MAX_SPAN)


def form_of_counts(model: Events, exposure: Any) -> dict[str, Any]:
    """`frequency`, `trend` and `drift`. Drift is the default, unless a steady model is named or a view needs one."""
    drift = model.drift
    if drift is None:
        named = (model.frequency, model.trend, model.trials, model.view)
        drift = all(one is None for one in named) and _has_years_for_drift(model, exposure)
    return {"frequency": model.frequency or "poisson", "trend": bool(model.trend), "drift": bool(drift)}


def check_counts(model: Events, severity: SeverityModel) -> None:
    """Yearly counts must be of the very losses that the severity describes."""
    total, given = int(model.frequency_model.counts.sum()), len(severity.losses)
    modelled = int(severity.counted(severity.losses).sum())
    guessed = model.threshold is None and severity.tail_only
    if modelled < given and total != modelled and (total == given or guessed):
        object_to(
            f"The counts add up to {total:,}, but only the {modelled:,} losses above {amount(severity.floor)} are "
            "modelled. Set threshold to the size above which the losses were counted, count only the losses "
            "modelled, or give each loss's date instead of counts."
        )


def plain(model: Events, exposure: Any) -> dict[str, Any]:
    """The checked fields as NumPy arrays, numbers and dicts, which can be saved."""
    given = {name: getattr(model, name) for name in ("losses", "counts", "times", *PER_ROW)} | {"exposure": exposure}
    found = {"exposure": exposure}
    for name, value in given.items():
        if value is None or isinstance(value, Mapping):
            continue
        if name in ("claim", "event"):
            found[name] = checks.identifiers(value, name, len(value))
        else:
            found[name] = checks.statuses(value, len(model.losses)) if name == "open" else _plain(value)
    mixes = {name: getattr(model, name) for name in ("next_limit", "next_deductible")}
    return found | {name: dict(mix) for name, mix in mixes.items() if hasattr(mix, "items")}


def _plain(value: Any) -> Any:
    """A number as it is; anything else as a NumPy array of numbers or days."""
    if getattr(getattr(value, "dt", None), "tz", None) is not None:
        value = value.dt.tz_localize(None)
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        try:
            array = array.astype(str).astype(float) if array.dtype.kind != "M" else array.astype("datetime64[D]")
        except (TypeError, ValueError):
            array = array.astype("datetime64[D]")
    return array if array.ndim else array.item()
