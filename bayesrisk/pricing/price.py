"""The one pricing path, for every model's twin and posterior alike."""

from collections.abc import Sequence
from functools import partial

from bayesrisk.errors import InputError
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.laws.base import Law
from bayesrisk.laws.counts import Compound
from bayesrisk.pricing.covers import Cover, as_covers
from bayesrisk.pricing.ledger import Ledger
from bayesrisk.pricing.measures import Position, check_levels
from bayesrisk.pricing.positions import line_of, position_of, standard_measures, treaty_measures
from bayesrisk.pricing.principles import ExpectedValue, Principle
from bayesrisk.pricing.programme import Programme
from bayesrisk.pricing.quote import Quote
from bayesrisk.pricing.subject import Risk, Subject, risks_of

DEFAULT_LEVELS = (0.99, 0.995)
DEFAULT_PREMIUMS = (ExpectedValue(0.35),)


def _uncounted(risk: Risk, covers: Sequence[Cover], net: bool) -> list[str]:
    """Warn of covers that losses too small to have been modelled would reach."""
    loss = risk.reference or risk.posterior
    if not isinstance(loss, Compound):
        return []
    smallest = float(loss.severity.isf(1.0).min())
    reached = [cover.name for cover in covers if (cover.layer.attachment if cover.layer else 0) < smallest * (1 - 1e-9)]
    return [
        f"{name!r} is understated: losses below {smallest:,.6g} would reach it, and the model does not count them. "
        'If they are in the data, lower the threshold or use severity "spliced".'
        for name in reached + ["retained"] * (net and smallest > 0)
    ]


def price(
    subject: Subject,
    covers: Cover | str | Sequence[Cover | str] = (),
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    premiums: Sequence[Principle] = DEFAULT_PREMIUMS,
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
    covers, levels, ledger = as_covers(covers), check_levels(levels), Ledger(band)
    if not all(isinstance(principle, Principle) for principle in premiums):
        raise InputError("premiums lists principles, such as [ExpectedValue(0.35), StandardDeviation(0.2)].")
    named = {str(principle): principle for principle in premiums}
    if any(named[str(principle)] != principle for principle in premiums):
        raise InputError("Two different principles have the same name. Give each Distortion its own label.")
    premiums = list(named.values())

    together = Programme(covers) if net or any(cover.subject == "retained" for cover in covers) else None

    for risk in risks_of(subject, reference):
        ledger.enter(risk, "gross", standard_measures(levels, premiums), Position)
        events = isinstance(risk.posterior or risk.reference, Compound)
        for cover in covers:
            liability = cover.liability_of(risk.group)
            measures = standard_measures(levels, premiums, cover, liability) + treaty_measures(cover, events, liability)
            source = together.position if together and cover.subject == "retained" else position_of
            ledger.enter(
                risk,
                cover.name,
                measures,
                partial(source, cover, liability=liability),
                line_of(cover, events, liability),
            )
        if not isinstance(subject, Law | Compound):
            ledger.warnings += _uncounted(risk, covers, net)
        for part in ("ceded", "retained") if together and net else ():
            position = partial(together.position, part, liability=covers[0].liability_of(risk.group))  # type: ignore[union-attr]
            ledger.enter(risk, part, standard_measures(levels, []), position)
    return ledger.quote(subject)
