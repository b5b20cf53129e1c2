"""`price`, which turns any fit, forecast or law into a quote."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import count, groupby

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, amount, listed
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.laws.forecast import Forecast, Risk, Subject, forecast_of
from bayesrisk.laws.totals import has_events
from bayesrisk.pricing.builder import QuoteBuilder, computed
from bayesrisk.pricing.burning_cost import experience_rows
from bayesrisk.pricing.covers import Cover, as_covers
from bayesrisk.pricing.diversification import diversification
from bayesrisk.pricing.exceedance import (
    DEFAULT_RETURN_PERIODS,
    beyond_reach,
    check_periods,
    curve_measures,
    curves,
    return_levels,
)
from bayesrisk.pricing.invariants import REPORT_IT, hold_to_gross
from bayesrisk.pricing.measures import Figures, Measure, check_levels
from bayesrisk.pricing.payment import Payment
from bayesrisk.pricing.percent import in_unit_of_losses
from bayesrisk.pricing.principles.moments import ExpectedValue, Principle
from bayesrisk.pricing.programme import Programme
from bayesrisk.pricing.quote import Quote
from bayesrisk.pricing.review import checks_of
from bayesrisk.pricing.terms import payment_of, quotients_of, standard_measures, treaty_measures
from bayesrisk.pricing.unlisted import uncounted
from bayesrisk.progress import Progress

DEFAULT_LEVELS = (0.99, 0.995)
DEFAULT_PREMIUMS = (ExpectedValue(0.35),)
_BOOK_SLACK = 0.03  # a book may be simulated where its groups are exact


def check_principles(premiums: Principle | Sequence[Principle]) -> list[Principle]:
    """Return the distinct principles."""
    premiums = listed(premiums)
    if not all(isinstance(principle, Principle) for principle in premiums):
        raise InputError("premiums lists principles, such as [ExpectedValue(0.35), StandardDeviation(0.2)].")
    named = {str(principle): principle for principle in premiums}
    if any(named[str(principle)] != principle for principle in premiums):
        raise InputError("Two different principles have the same name. Give each Distortion its own label.")
    return list(named.values())


def _books(forecast: Forecast, risk: Risk, covers: Sequence[Cover]) -> Iterator[tuple[Cover, Risk]]:
    """Each cover with the risk that it sees. That may be simulated, so neighbours with one liability share it."""
    for liability, alike in groupby(covers, lambda cover: cover.liability):
        book = forecast.under(risk, liability)
        yield from ((cover, book) for cover in alike)


def _enter_gross(
    builder: QuoteBuilder, risk: Risk, measures: list[Measure], periods: Sequence[float]
) -> tuple[dict[str, Figures], pd.DataFrame | None]:
    """Price the gross loss, and return its figures. The whole also has its loss at each return period."""
    has_curve = risk.group is None and len(periods) > 0
    on_curve = curve_measures(periods) if has_curve and has_events(risk.central) else []
    together = computed(risk, measures + on_curve, Payment)  # on one grid
    gross = {answer: figures.part(slice(len(measures))) for answer, figures in together.items()}
    builder.record(risk, "gross", measures, gross)
    if not has_curve:
        return gross, None
    if not has_events(risk.central):
        # Apart from the gross figures, so that a simulation's doubts about these levels do not attach to those.
        levels = return_levels(risk, periods, builder.band)
        builder.remarks += beyond_reach(levels)
        return gross, levels
    totals = {answer: figures.part(slice(len(measures), None)) for answer, figures in together.items()}
    return gross, curves(risk, periods, totals, builder.band)


def _enter_net(
    builder: QuoteBuilder,
    risk: Risk,
    book: Risk,
    programme: Programme,
    levels: Sequence[float],
    priced: Mapping[str, dict[str, Figures]],
    begin: Callable[[], None],
) -> None:
    """Price what is ceded and retained, and hold both to the gross loss and the covers already `priced`."""
    measures = standard_measures(levels, [])
    liability = programme.covers[0].liability_of(risk.group)
    gross = priced["gross"] if book == risk else computed(book, measures, Payment)
    programme = Programme(programme.covers)  # a copy, so that the simulated years that it keeps are freed on return
    parts = {}
    for part in ("ceded", "retained"):
        begin()
        parts[part] = computed(book, measures, partial(programme.payment, part, liability=liability))
    for answer, whole in gross.items():
        loss = book.posterior if answer == "posterior" else book.reference
        gains = loss is not None and loss.can_gain
        recovered = np.sum([priced[cover.name][answer].row(0) for cover in programme.covers], axis=0)
        hold_to_gross({part: parts[part][answer] for part in parts}, measures, whole, recovered, liability, gains)
    for part, figures in parts.items():
        builder.record(book, part, measures, figures)


def _book_adds_up(builder: QuoteBuilder, cover: Cover) -> None:
    """Under a quota share with a liability for each group, the book's mean is the sum of the groups'."""
    means = builder.rows(cover.name, "mean")
    books = [row for row in means if row["group"] is None]
    groups = [row for row in means if row["group"] is not None]
    if not books or not groups:
        return
    for answer in ("reference", "predictive"):
        parts = np.array([row[answer] for row in groups])
        if np.isfinite(parts).all() and abs(books[0][answer] - parts.sum()) > _BOOK_SLACK * np.abs(parts).sum():
            builder.warn(
                "book_does_not_add_up",
                f"{cover.name!r}: the book's mean, {amount(books[0][answer])}, is not the sum of its groups', "
                f"{amount(parts.sum())}, so do not rely on the book's figures. {REPORT_IT}",
            )


def price(
    subject: Subject,
    covers: Cover | str | Sequence[Cover | str] = (),
    *,
    levels: float | Sequence[float] = DEFAULT_LEVELS,
    premiums: Principle | Sequence[Principle] = DEFAULT_PREMIUMS,
    band: float = DEFAULT_BAND,
    net: bool = False,
    reference: Subject | None = None,
    return_periods: float | Sequence[float] = DEFAULT_RETURN_PERIODS,
    progress: Progress | None = None,
) -> Quote:
    """Price next year's loss, gross and through each cover: mean, SD, VaR, ES and premiums.

    Parameters
    ----------
    subject : Fit, Forecast, Law or Compound
        Next year's loss. A law may be built from numbers or from any posterior's variables.
    covers : Cover, str or sequence of them
        The treaties to price. Text such as "50 xs 50" is a layer.
    levels : float or sequence of float
        The probabilities for VaR and ES, such as 0.995.
    premiums : Principle or sequence of them
        The premium principles.
    band : float
        Probability inside the equal-tailed band, such as 0.9.
    net : bool
        Add what the covers take in all ("ceded") and what they leave ("retained"), before premiums.
    reference : Fit, Forecast, Law or Compound, optional
        The point estimate to print beside the posterior, in place of the subject's own.
    return_periods : float or sequence of float
        The years at which `exceedance` is read: an event model's OEP and AEP, or a yearly figure's return level.
    progress : callable, optional
        Called with each stage's name, and the share of it that is done.

    Returns
    -------
    Quote
        The figures, in the unit of the losses.

    Examples
    --------
    >>> from bayesrisk.laws import GPD, Compound, Poisson
    >>> danish = Compound(Poisson(109 / 11), GPD(shape=0.496988, scale=6.97545, threshold=10))
    >>> round(float(price(danish, "50 xs 50").get("mean", cover="50 xs 50").reference), 2)
    17.02
    """
    covers = as_covers(covers)
    levels = check_levels(levels)
    premiums = check_principles(premiums)
    forecast = forecast_of(subject, reference)
    covers = in_unit_of_losses(covers, forecast)
    programme = Programme(covers) if net or any(cover.subject == "retained" for cover in covers) else None

    quoted = [cover.name for cover in covers] or ["gross"]
    builder = QuoteBuilder(band, forecast.review.can_cap, quoted)
    periods = check_periods(return_periods)
    further: dict[str, pd.DataFrame] = {}
    parts: list[Risk] = []  # a total's segments, and then their sum
    steps = forecast._count * (len(covers) + (3 if net else 1))  # with gross, and perhaps ceded and retained
    done = count()

    def begin() -> None:
        if progress:
            share = next(done) / steps
            progress("Pricing", share if share < 1 else None)

    for risk in forecast.risks():
        begin()
        builder.remarks += uncounted(forecast, risk, covers, net)
        gross, exceedance = _enter_gross(builder, risk, standard_measures(levels, premiums), periods)
        if exceedance is not None:
            further["exceedance"] = exceedance
        if forecast.review.is_total:
            parts.append(risk)
        priced = {"gross": gross}
        events = has_events(risk.central)
        for cover, book in _books(forecast, risk, covers):
            begin()
            if forecast.review.is_total and risk.group is not None and not events and cover.reinstatements is not None:
                continue  # a yearly figure has no reinstatements alone, but is one loss among the total's
            liability = cover.liability_of(risk.group)
            measures = standard_measures(levels, premiums, cover, liability) + treaty_measures(cover, events, liability)
            source = programme.payment if programme and cover.subject == "retained" else payment_of
            figures = computed(book, measures, partial(source, cover, liability=liability))
            builder.record(risk, cover.name, measures, figures, quotients_of(cover, events, liability))
            if net:
                priced[cover.name] = figures
        if programme and net:
            _enter_net(builder, risk, book, programme, levels, priced, begin)  # a programme's covers all see one book
    for cover in covers:
        if cover.proportional and cover.subject == "gross" and isinstance(cover.liability, Mapping):
            _book_adds_up(builder, cover)
    past = forecast.review.past
    quote = builder.quote(forecast.remarks, checks_of(forecast, covers), experience_rows(past, covers) if past else ())
    if len(parts) > 1:
        further["diversification"], further["allocation"] = diversification(quote.table, parts[:-1], parts[-1], covers)
    return replace(quote, **further)
