"""An event model's covariates: its fields, checked, and their design over its history."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.experience import checks
from bayesrisk.experience.covariates import checked_covariates, checked_targets
from bayesrisk.experience.design import Covariates
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.history.build import checked_counts
from bayesrisk.models.events.history.history import History
from bayesrisk.models.events.record import EventRecord
from bayesrisk.models.severity.wrapped import WrappedSeverity

MOST_LOSSES = 100_000  # that are fitted with covariates on their size


def checked(record: EventRecord) -> dict[str, Any]:
    """The three fields in the form that the model keeps."""
    has_rows = record.counts is None
    rows = record.losses if has_rows else record.counts
    fields = checked_covariates(record.covariates, record.covariates_on, record.next_covariates, rows)
    if fields["covariates"] is None:
        return fields
    targets = checked_targets(record.covariates_on, ("rate", "size"), ("rate", "size") if has_rows else ("rate",))
    if "size" in targets and not has_rows:
        raise InputError('With yearly counts no loss has a year, so covariates act on the "rate" alone. Remove "size".')
    return fields | {"covariates_on": targets}


def _refuse_differences_within_events(record: EventRecord, by_row: dict[str, Array]) -> None:
    names = checks.identifiers(record.event, "event", np.size(record.losses))
    keys = [names] if record.group is None else [names, record.group]
    for name, column in by_row.items():
        differs = pd.Series(column).groupby(keys).transform("nunique").to_numpy() > 1
        remedy = "Give each event one value, or give a yearly covariate by year, with covariates_file."
        checks.refuse(differs & (names != ""), record.losses, f"The covariate {name} differs within an event", remedy)


def design_of(record: EventRecord, history: History, counted: Callable[[Array], Array]) -> Covariates | None:
    """`counted` says which of some losses are fitted."""
    if record.covariates is None:
        return None
    by_row = {name: column for name, column in record.covariates.items() if not isinstance(column, dict)}
    if history.counts is not None:
        _, row_years = checked_counts(record.counts, record.times)
        fitted = np.ones(len(row_years), dtype=bool)
    else:
        if record.event is not None:
            _refuse_differences_within_events(record, by_row)
        by_row = {name: column[history["position"]] for name, column in by_row.items()}
        row_years, fitted = history["year"], counted(history["developed"])
    observed = history.years[history.exposure.any(axis=0)]
    targets = record.covariates_on or ()
    needed = observed if "rate" in targets else np.unique(row_years)
    design = Covariates.of(record.covariates | by_row, record.next_covariates, observed, needed, row_years, fitted)
    if design.has_ratings and "size" not in targets:
        names = listing(dict.fromkeys(design.sources[~design.is_yearly]))
        raise InputError(
            f"{names} differs within a year, so it cannot act on the yearly rate. Give one value a year, or add "
            '"size" to covariates_on.'
        )
    if not (record.drift or record.trend):
        return design
    if history.counts is None:  # a threshold that moves would give the mix of rating factors a false trend
        fitted = fitted & (history["developed"] >= history.lowest_points.max())
    return design.carried_to(history.priced_year, design.ratings[fitted], row_years[fitted])


def check_sizes(severity: WrappedSeverity) -> None:
    """Stop unless the fitted losses can show each covariate's effect on their size."""
    design, recorded = severity.covariates, severity.recorded
    if design is None or recorded.design is None:
        return
    if len(recorded) > MOST_LOSSES:
        raise InputError(
            f"Covariates of the size take at most {MOST_LOSSES:,} fitted losses; got {len(recorded):,}. Raise the "
            'threshold, or set covariates_on = ["rate"].'
        )
    stated = dict.fromkeys(design.sources[~design.is_yearly & ~np.isnan(design.scenario)])
    if severity.has_small_losses and stated:
        raise InputError(
            f"next_covariates fixes the rating factor {listing(stated)}, which would change how many of the listed "
            "losses exceed the threshold. Lower the threshold to where the list starts, or use a severity for all the "
            'losses, such as "spliced".'
        )
    design.refuse_without_effect(recorded.design, np.arange(len(design.names)), "the fitted losses", recorded.elapsed)
