"""The work behind a price: each loss and year before and after its adjustments, and the bridge between the two."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit
from bayesrisk.laws.forecast import PastLosses
from bayesrisk.models.events.history.submission import STAGES
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.events.subjects import widest
from bayesrisk.pricing.burning_cost import on_next_terms
from bayesrisk.pricing.covers import Cover, as_covers, paid_by_year
from bayesrisk.pricing.percent import in_unit_of_losses
from bayesrisk.pricing.review import expected_loss


def adjusted_model(fit: Fit) -> EventModel | None:
    """The fit's model, if it takes individual losses and does more with them than to count each year alike."""
    model = widest(fit)
    if not isinstance(model, EventModel) or model.counts is not None:
        return None
    settings = (model.exposure, model.development, model.event, model.years_observed)
    is_thinned = model.frequency_model.thinning.typical.min() < 1
    is_adjusted = model.history.is_restated or is_thinned or model.parts.terms.has_policies
    return model if is_adjusted or any(setting is not None for setting in settings) else None


def each_loss(model: EventModel, most: int | None = None) -> pd.DataFrame:
    """Each loss as recorded, the factor of each adjustment, and the result; or only the `most` largest."""
    rows = model.history.rows
    if most is not None and len(rows) > most:
        rows = rows.iloc[np.sort(np.argpartition(rows.developed.to_numpy(), -most)[-most:])]
    when = {"time": rows.time.astype(str), "year": rows.year} if model.dated else {}
    steps = zip(("index", "inflation", "development"), pairwise(STAGES), strict=True)
    factors = {step: (rows[after] / rows[before]).fillna(1.0) for step, (before, after) in steps}
    columns = {**when, "loss": rows.recorded, **factors, "as_if": rows.developed, "truncation": rows.truncation}
    return pd.DataFrame({"row": rows.index} | {name: column.to_numpy() for name, column in columns.items()})


def each_year(model: EventModel) -> pd.DataFrame:
    """Each year's claims and their total before and after, with the shares that its count is divided by."""
    history = model.history
    points = np.zeros(1) if history.points is None else history.points[0]
    return pd.DataFrame(
        {
            "year": history.years,
            "claims": np.bincount(history["place"], minlength=len(history.years)),
            "loss": history.tally(history["recorded"])[0],
            "as_if": history.tally(history["developed"])[0],
            "truncation": points if points.any() else np.nan,
            "exposure": history.exposure[0] if history.has_exposure else np.nan,
            "known": model.parts.known,
            "seen": model.frequency_model.thinning.typical,
        }
    )


def has_bridge(model: EventModel, cover: Cover) -> bool:
    """Whether the cover's past follows from the losses alone. Annual terms need their years."""
    return cover.subject == "gross" and (model.dated or not any(part.annual for part in (cover, *cover.after)))


def _steps(fit: Fit, model: EventModel, cover: Cover) -> Iterator[tuple[str, float]]:
    history, known = model.history, model.parts.known
    exposure = history.exposure[0] / history.next_exposure[0]
    place = history["place"][history.order]

    def paid(stage: str) -> float:
        by_year = paid_by_year(cover, place, history[stage][history.order], len(history.years))
        return cover.liability_of(None) * float(by_year.sum())

    years = model.years_observed or np.count_nonzero(exposure)
    restated = paid("inflated")
    yield "as recorded", paid("recorded") / years
    if model.index is not None:
        yield "index", paid("indexed") / years
    if model.inflation:
        yield "inflation", restated / years
    if model.exposure is not None:
        yield "exposure", restated / exposure.sum()
    if history.seen.min() < 1:
        yield "part-year", restated / (exposure @ history.seen)
    if model.reported or model.report_time is not None:
        yield "late claims", restated / (exposure @ known)
    if model.development is not None:
        yield "development", paid("developed") / (exposure @ known)
    terms = model.parts.terms.for_past(history, 0, history.order)
    if terms:
        every = np.ones(len(place), dtype=bool)
        losses = history["developed"][history.order]
        past = PastLosses(history.years, place, losses, every, ~every, fit.twin.forecast(), terms=terms)
        yield "policy terms", float(on_next_terms(past, cover, ())[0].sum() / (exposure @ known))
    yield "model", expected_loss(cover, fit.twin.forecast())
    if fit.twin is not fit:
        yield "uncertainty", expected_loss(cover, fit.forecast(), fit.to_forecast().review.lowest_tail_index(None))


def bridge(fit: Fit, cover: Cover | str) -> pd.DataFrame:
    """The steps from a cover's raw burning cost to the model's expected loss.

    Each step keeps those before it. Exposure, a part-year and late claims divide the cover's past total by the summed
    exposure times share seen. "policy terms" are next year's, with any cap. "model" is the twin, which also allows
    for reporting thresholds, censoring and any trend, and "uncertainty" leads on to the predictive figure.

    Parameters
    ----------
    fit : Fit
        Of an `EventModel` of individual losses.
    cover : Cover or str
        The cover, or a layer such as "50 xs 50".

    Returns
    -------
    DataFrame
        Each `step` that applies, the `change` that it makes, and the `cost` after it, in money a year.

    Examples
    --------
    >>> model = EventModel([12, 30, 15], [2020, 2020, 2021], threshold=10, index={2020: 100, 2021: 120, 2022: 150})
    >>> bridge(model.mle(), "50 xs 20").cost.tolist()[:2]
    [5.0, 12.5]
    """
    (cover,) = in_unit_of_losses(as_covers(cover), fit)
    model = widest(fit)
    if (
        not isinstance(model, EventModel)
        or model.counts is not None
        or model.group is not None
        or not has_bridge(model, cover)
    ):
        raise InputError(
            "A bridge needs an event model of individual losses without groups, and a cover on each loss. Annual "
            "terms need dates."
        )
    table = pd.DataFrame(_steps(fit, model, cover), columns=["step", "cost"])
    with np.errstate(invalid="ignore"):
        return table.assign(change=table.cost.diff())[["step", "change", "cost"]]
