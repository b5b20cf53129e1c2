"""The one pricing path, for every model's twin and posterior alike."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from bayesrisk.errors import InputError, amount, listed
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.laws.counts import Compound
from bayesrisk.pricing.covers import Cover, as_covers
from bayesrisk.pricing.invariants import REPORT_IT, hold_to_gross
from bayesrisk.pricing.ledger import Ledger, computed
from bayesrisk.pricing.measures import Figures, check_levels
from bayesrisk.pricing.payment import Position
from bayesrisk.pricing.positions import line_of, position_of, standard_measures, treaty_measures
from bayesrisk.pricing.principles import ExpectedValue, Principle
from bayesrisk.pricing.programme import Programme
from bayesrisk.pricing.quote import Quote
from bayesrisk.pricing.subject import Risk, Subject, risks_of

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


def _uncounted(subject: Subject, risk: Risk, covers: Sequence[Cover], net: bool) -> list[str]:
    """Warn of covers that losses too small to have been modelled would reach."""
    loss = risk.reference or risk.posterior
    if not isinstance(loss, Compound) or not hasattr(subject, "small_loss_advice"):
        return []
    smallest = float(loss.severity.isf(1.0).min())
    starts = {cover.name: cover.layer.attachment if cover.layer else 0.0 for cover in covers}
    return [
        f"{name!r} is understated: losses below {amount(smallest)} would reach it, and the model does not count them. "
        + subject.small_loss_advice(start)
        for name, start in (starts | ({"retained": 0.0} if net else {})).items()
        if start < smallest * (1 - 1e-9)
    ]


def _books(risk: Risk, covers: Sequence[Cover]) -> Iterator[tuple[Cover, Risk]]:
    """Each cover with the risk that it sees. That may be simulated, so neighbours with one liability share it."""
    for liability, alike in groupby(covers, lambda cover: cover.liability):
        book = risk.under(liability)
        yield from ((cover, book) for cover in alike)


def _enter_net(
    ledger: Ledger,
    risk: Risk,
    book: Risk,
    programme: Programme,
    levels: Sequence[float],
    found: Mapping[str, dict[str, Figures]],
) -> None:
    """Price what is ceded and retained, and hold both to the gross loss and the covers already `found`."""
    measures, liability = standard_measures(levels, []), programme.covers[0].liability_of(risk.group)
    gross = found["gross"] if book[:3] == risk[:3] else computed(book, measures, Position)
    parts = {
        part: computed(book, measures, partial(programme.position, part, liability=liability))
        for part in ("ceded", "retained")
    }
    for answer, whole in gross.items():
        loss = getattr(book, answer)
        gains = not isinstance(loss, Compound) and bool(np.any(loss.quantile(1e-9) < 0))
        recovered = np.sum([found[cover.name][answer].row(0) for cover in programme.covers], axis=0)
        hold_to_gross({part: parts[part][answer] for part in parts}, measures, whole, recovered, liability, gains)
    for part, figures in parts.items():
        ledger.record(book, part, measures, figures)


def _book_adds_up(ledger: Ledger, cover: Cover) -> None:
    """Under a quota share with a liability for each group, the book's mean is the sum of the groups'."""
    means = ledger.rows(cover.name, "mean")
    books, groups = ([row for row in means if (row["group"] is None) == whole] for whole in (True, False))
    for answer in ("reference", "predictive") if books and groups else ():
        parts = np.array([row[answer] for row in groups])
        if np.isfinite(parts).all() and abs(books[0][answer] - parts.sum()) > _BOOK_SLACK * np.abs(parts).sum():
            ledger.warnings.append(
                f"{cover.name!r}: the book's mean, {amount(books[0][answer])}, is not the sum of its groups', "
                f"{amount(parts.sum())}, so do not rely on the book's figures. {REPORT_IT}"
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
) -> Quote:
    """Price next year's loss, gross and through each cover: mean, SD, VaR, ES and premiums.

    `subject` is a fit, or a law built from numbers or from any posterior's variables; `reference` then
    gives the point estimate to print beside it. Figures are in the unit of the losses. `net` adds what
    the covers take in all ("ceded") and what they leave ("retained"), before premiums.

    >>> from bayesrisk.laws import GPD, Compound, Poisson
    >>> danish = Compound(Poisson(109 / 11), GPD(shape=0.496988, scale=6.97545, threshold=10))
    >>> round(float(price(danish, "50 xs 50").get("mean", cover="50 xs 50").reference), 2)
    17.02
    """
    covers, levels, premiums, ledger = as_covers(covers), check_levels(levels), check_principles(premiums), Ledger(band)
    programme = Programme(covers) if net or any(cover.subject == "retained" for cover in covers) else None

    for risk in risks_of(subject, reference):
        measures, events = standard_measures(levels, premiums), isinstance(risk.posterior or risk.reference, Compound)
        found = {"gross": computed(risk, measures, Position)}
        ledger.record(risk, "gross", measures, found["gross"])
        for cover, book in _books(risk, covers):
            liability = cover.liability_of(risk.group)
            measures = standard_measures(levels, premiums, cover, liability) + treaty_measures(cover, events, liability)
            source = programme.position if programme and cover.subject == "retained" else position_of
            figures = computed(book, measures, partial(source, cover, liability=liability))
            ledger.record(risk, cover.name, measures, figures, line_of(cover, events, liability))
            if net:
                found[cover.name] = figures
        ledger.warnings += _uncounted(subject, risk, covers, net)
        if programme and net:
            _enter_net(ledger, risk, book, programme, levels, found)  # a programme's covers all see one book
    for cover in covers:
        if cover.proportional and cover.subject == "gross" and isinstance(cover.liability, Mapping):
            _book_adds_up(ledger, cover)
    return ledger.quote(subject)
