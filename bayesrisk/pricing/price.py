"""The one pricing path, for every model's twin and posterior alike."""

from collections.abc import Callable, Sequence

from bayesrisk.errors import InputError
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.pricing.covers import Cover, as_covers
from bayesrisk.pricing.ledger import Ledger
from bayesrisk.pricing.measures import Measure, Position, check_levels
from bayesrisk.pricing.positions import position_of, standard_measures
from bayesrisk.pricing.principles import ExpectedValue, Principle
from bayesrisk.pricing.quote import Quote
from bayesrisk.pricing.subject import Risk, Subject, risks_of

DEFAULT_LEVELS = (0.99, 0.995)
DEFAULT_PREMIUMS = (ExpectedValue(0.35),)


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
    gives the point estimate to print beside it. Figures are in the unit of the losses.

    >>> from bayesrisk.laws import GPD, Compound, Poisson
    >>> danish = Compound(Poisson(109 / 11), GPD(shape=0.496988, scale=6.97545, threshold=10))
    >>> round(float(price(danish, "50 xs 50").get("mean", cover="50 xs 50").reference), 2)
    17.02
    """
    covers, levels, ledger = as_covers(covers), check_levels(levels), Ledger(band)
    if not all(isinstance(principle, Principle) for principle in premiums):
        raise InputError("premiums lists principles, such as [ExpectedValue(0.35), StandardDeviation(0.2)].")
    premiums = list({str(principle): principle for principle in premiums}.values())

    def enter(risk: Risk, name: str, measures: list[Measure], position: Callable[[AnnualLoss], Position]) -> None:
        ledger.enter(risk, name, measures, lambda loss, predictive: position(loss).figures(measures, predictive))

    for risk in risks_of(subject, reference):
        enter(risk, "gross", standard_measures(levels, premiums), Position)
        for cover in covers:
            liability = cover.liability_of(risk.group)
            measures = standard_measures(levels, premiums, cover, liability)
            enter(risk, cover.name, measures, lambda loss, c=cover, m=liability: position_of(c, loss, m))  # type: ignore[misc]
    return ledger.quote(subject)
