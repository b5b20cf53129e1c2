"""Which of an event model's options need one another, and which cannot be combined. All others combine.

An option is a field that is set, or one of the `_CONDITIONS`.
"""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.experience.labels import year_labels
from bayesrisk.laws.base import Law
from bayesrisk.models.events.record import EventRecord
from bayesrisk.models.severity.catalogue import family_named, has_threshold


class Apart(NamedTuple):
    """`option` cannot be combined with any of `others`. In the reason, {} stands for those that were given."""

    option: str
    others: tuple[str, ...]
    reason: str


class Needs(NamedTuple):
    """`option` needs at least one of `others`."""

    option: str
    others: tuple[str, ...]
    reason: str


def truncation_is_by_year(record: EventRecord) -> bool:
    """Whether `truncation` is a mapping, or a series with years of its own for labels."""
    given: object = record.truncation
    if not isinstance(given, pd.Series) or year_labels(given) is None:
        return isinstance(given, Mapping)
    return not (isinstance(record.losses, pd.Series) and given.index.equals(record.losses.index))


_CONDITIONS: dict[str, Callable[[EventRecord], bool]] = {
    "any model": lambda record: True,
    "known law": lambda record: isinstance(record.severity, Law),
    "law with draws": lambda record: isinstance(record.severity, Law) and bool(record.severity.batch_shape),
    "family without a tail alone": lambda record: (
        not isinstance(record.severity, Law) and record.severity not in ("gpd", "pareto")
    ),
    "family without a threshold": lambda record: (
        not isinstance(record.severity, Law) and not has_threshold(family_named(record.severity))
    ),
    "average": lambda record: record.averages,
    "average of one group": lambda record: (
        isinstance(record.threshold, Mapping)
        and any(np.ndim(entry) or entry == "average" for entry in record.threshold.values())
    ),
    "binomial": lambda record: record.frequency == "binomial",
    "overdispersion": lambda record: record.frequency not in (None, "poisson"),
    "truncation by year": truncation_is_by_year,
    "exposure by year": lambda record: isinstance(record.exposure, Mapping),
    "setting by group": lambda record: any(
        isinstance(setting, Mapping) for setting in (record.threshold, record.period, record.next_exposure)
    ),
    "spread above zero": lambda record: bool(record.development_spread),
    "limit of each claim": lambda record: record.limit is not None and record.next_limit is None,
}

_OF_DATED_LOSSES = ("index", "inflation", "report_time", "open", "valuation")
_OF_YEARS = ("as_of", "reported", "exposure", "trend", "drift", "unobserved", "period", "trials")
_KNOWN_LAW = "A known severity law needs single numbers as parameters, yearly counts and no losses."
_DATES = "Give each loss's date or year, yearly counts, or years_observed."
_DEVELOPMENT = "open and development go together: which claims are open, and their factors by age."
_VIEW = "view and view_years go together: the outside view, and how many years of experience it is worth."

# fmt: off
RULES: tuple[Apart | Needs, ...] = (
    # What the data are.
    Needs("known law", ("counts",), _KNOWN_LAW),
    Apart("known law", ("losses", "law with draws"), _KNOWN_LAW),
    Needs("any model", ("losses", "known law"), "Give the losses, or yearly counts with a known severity law."),
    Needs("any model", ("times", "counts", "years_observed"), _DATES),
    Needs("setting by group", ("group",),
          "A setting that differs by group needs group, the column of cedants or lines."),

    # Yearly counts do not say which loss fell in which year.
    Apart("counts", ("period", "unobserved"),
          "Yearly counts list the observed years themselves. Remove period and unobserved."),
    Apart("counts", (*_OF_DATED_LOSSES, "claim", "event", "limit", "years_observed", "group"),
          "With yearly counts the losses have no dates or rows of their own. Remove {}."),
    Apart("counts", ("truncation by year",), "With yearly counts, truncation is one number or one for each loss."),
    Apart("counts", ("average",),
          "An average over thresholds counts the losses above each, so it needs their dates."),

    # Losses without dates give one count.
    Apart("years_observed", ("times",), _DATES),
    Apart("years_observed", (*_OF_DATED_LOSSES, *_OF_YEARS, "next_exposure"),
          "years_observed is for losses without dates. Remove {}, or give the dates instead."),
    Apart("years_observed", ("truncation by year",),
          "truncation is given by year, and with years_observed the losses have no years. Give their dates instead, "
          "or one truncation point for each loss."),
    Apart("years_observed", ("overdispersion",),
          "Without dates there is one count, which cannot show overdispersion. Use poisson."),
    Needs("as_of", ("times",), "as_of and reported need the years of the counts. Give them."),
    Needs("reported", ("times",), "as_of and reported need the years of the counts. Give them."),
    Needs("exposure by year", ("times",), "exposure is given by year, so give the years of the counts too."),

    # A binomial count has a fixed number of chances, and no rate for anything to multiply.
    Apart("binomial", ("drift",),
          "drift lets the rate move, and the binomial frequency has none. Use poisson, or no drift."),
    Apart("binomial", ("trend", "exposure"),
          "The binomial frequency takes no trend or exposure. Use poisson or negative_binomial."),
    Apart("binomial", ("group",), "Groups have rates, and the binomial frequency has none. Use poisson."),
    Apart("binomial", ("view",), "A view sets a rate, and the binomial frequency has none. Use poisson."),
    Apart("binomial", ("covariates",), "Covariates move the count, and a binomial one cannot follow. Use poisson."),

    # Groups, views and averages act on a tail.
    Apart("average", ("family without a threshold",),
          'A threshold applies to "gpd", "pareto" and "spliced", so another family has none to average over. Remove '
          "threshold."),
    Apart("group", ("average of one group",),
          "The groups share their tail's parameters, so an average weighs fits of the whole book. Give one list of "
          "thresholds for all the groups, or one threshold for each."),
    Apart("group", ("family without a tail alone",),
          "Groups share a tail, and each keeps its own small losses. A family that describes those too would pool "
          'them. Use severity "gpd" or "pareto".'),
    Apart("view", ("family without a tail alone",),
          "A view is blended with a tail, and the small losses are the list's own. A family that describes those too "
          'would need a view of them. Use severity "gpd" or "pareto".'),
    Apart("group", ("view",),
          "A view describes one book, and does not say how its losses divide among groups. Remove view, or group."),
    Apart("view", ("covariates",),
          "A view describes next year as a whole, and does not say under which covariates. Remove view, or those."),
    Needs("view", ("view_years",), _VIEW),
    Needs("view_years", ("view",), _VIEW),

    # Each adjustment needs its inputs, and none may be made twice.
    Needs("report_time", ("as_of",), "report_time needs as_of, the last day on which a report could have been seen."),
    Apart("report_time", ("reported",),
          "reported and report_time would each allow for the same late claims. Keep one."),
    Needs("open", ("development",), _DEVELOPMENT),
    Needs("development", ("open",), _DEVELOPMENT),
    Needs("spread above zero", ("development",), "development_spread needs development."),
    Needs("development", ("development_spread",),
          "development needs development_spread, the standard deviation of the log of a claim's own factor, such as "
          "0.4. With one factor for every claim of an age, high layers come out far too cheap. Set it to 0 for that."),
    Needs("exposure_in_money", ("exposure",), "exposure_in_money needs exposure."),
    Needs("next_exposure", ("exposure", "group"), "next_exposure must be positive, and needs the past exposures too."),
    Needs("valuation", ("claim",), "valuation needs claim, which says whose valuations the rows are."),
    Apart("event", ("limit of each claim",),
          "A policy's terms apply to one claim, and event adds several up. Remove limit, or event."),
)
# fmt: on

_SWITCHES = ("drift", "trend", "exposure_in_money")
_DEFAULTS: dict[str, Any] = {field.name: field.default for field in fields(EventRecord)}


def is_in_force(record: EventRecord, option: str) -> bool:
    """Whether the condition holds, or the field is set to something other than its default. A switch must be on."""
    if option in _CONDITIONS:
        return _CONDITIONS[option](record)
    value, default = record._settings()[option], _DEFAULTS[option]
    if option in _SWITCHES or value is None:
        return bool(value)
    return default is None or not np.array_equal(value, default)


def refuse_conflicts(record: EventRecord) -> None:
    """Stop at the first rule that the settings break."""
    for rule in RULES:
        if not is_in_force(record, rule.option):
            continue
        given = [other for other in rule.others if is_in_force(record, other)]
        is_broken = bool(given) if isinstance(rule, Apart) else not given
        if is_broken:
            raise InputError(rule.reason.format(listing(given)))
