"""What a cover pays, as a law, and the measures reported for it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss, Compound
from bayesrisk.laws.derived import Paid, Payout
from bayesrisk.pricing.aggregate.grid import GridLaw
from bayesrisk.pricing.covers import Cover, Layer
from bayesrisk.pricing.measures import MEAN, SD, Measure, es_measure, var_measure
from bayesrisk.pricing.payment import Payment
from bayesrisk.pricing.principles.moments import Principle
from bayesrisk.pricing.principles.quadrature import cached_on


def payment_of(cover: Cover, loss: AnnualLoss, liability: float = 1.0) -> Payment:
    """The cover's payment in a year whose loss follows `loss`."""
    if cover.subject == "retained":
        raise InputError(f"Cover {cover.name!r} protects what other covers leave. Pass them all to price together.")
    share = cover.share * liability
    if isinstance(loss, Compound):
        if cover.annual is None:
            return Payment(Compound(loss.frequency, (cover.layer or Layer(np.inf)).payout(share).of(loss.severity)))
        severity = cover.layer.payout().of(loss.severity) if cover.layer else loss.severity
        return Payment(Compound(loss.frequency, severity), cover.annual.payout(share))
    return Payment(loss, single_payout(cover, share))


def attachment_of(cover: Cover) -> float:
    """The size above which a single loss reaches the cover."""
    return cover.layer.attachment if cover.layer else 0.0


def smallest_loss(loss: AnnualLoss) -> float:
    """The size below which the law counts no loss."""
    return float(loss.severity.isf(1.0).min()) if isinstance(loss, Compound) else 0.0


def single_payout(cover: Cover, share: float) -> Payout:
    """What the cover pays of one figure a year. A quota share takes its share of a gain too."""
    return Payout.proportional(share) if cover.proportional else single_layer(cover).payout(share)


def single_layer(cover: Cover) -> Layer:
    """The cover's terms as one layer, for a model with one figure a year."""
    if cover.reinstatements is not None:
        raise InputError(
            f"Cover {cover.name!r}: reinstatements need separate losses, and this model has one figure a year. "
            "Remove them, or use an event model."
        )
    layer, annual = cover.layer or Layer(np.inf), cover.aggregate or Layer(np.inf)
    if annual.attachment >= layer.limit:
        raise InputError(f"Cover {cover.name!r} can never pay: its aggregate deductible uses up the whole layer.")
    return Layer(min(annual.limit, layer.limit - annual.attachment), layer.attachment + annual.attachment)


def reinstatement_income(cover: Cover | None, liability: float, paid_between: Callable[[float, float], Array]) -> Array:
    """Reinstatement premiums as a multiple of the up-front premium, given what is paid between two amounts."""
    income = np.zeros(())
    if cover and cover.layer and cover.annual:
        limit = cover.share * liability * cover.layer.limit
        # The last line under the annual limit is never reinstated, since nothing more could be paid from it.
        reinstated = max(cover.share * liability * cover.annual.limit - limit, 0)
        for used, rate in enumerate(cover.reinstatements or ()):
            income = income + rate * paid_between(*(min(n * limit, reinstated) for n in (used, used + 1))) / limit
    return income


def premium_measure(principle: Principle, cover: Cover | None = None, liability: float = 1.0) -> Measure:
    """The up-front premium: the principle's price, less what the paid reinstatements bring in."""

    def premium(law: Law) -> Array:
        income = cached_on(law, "income", lambda: reinstatement_income(cover, liability, law.survival_integral))
        return principle.premium(law) / (1 + income)

    return Measure("premium", premium, principle=principle, from_moments=principle.from_moments)


def standard_measures(
    levels: Sequence[float], principles: Sequence[Principle], cover: Cover | None = None, liability: float = 1.0
) -> list[Measure]:
    """Mean, SD, VaR, ES and premiums."""
    premiums = (premium_measure(principle, cover, liability) for principle in principles)
    return [MEAN, SD, *map(var_measure, levels), *map(es_measure, levels), *premiums]


def line_of(cover: Cover, events: bool, liability: float) -> float:
    """The limit that rate on line refers to, for the reinsurer's share; infinite if there is none."""
    terms = (cover.layer or cover.aggregate or Layer(np.inf)) if events else single_layer(cover)
    return cover.share * liability * terms.limit


def treaty_measures(cover: Cover, events: bool, liability: float) -> list[Measure]:
    """The chances that the cover pays at all and that it is exhausted, and how many claims should reach its layer.

    A cover with an annual limit is exhausted when that is used up; one without, when a single loss fills it.
    """
    if cover.proportional:
        return []
    measures = [Measure("attachment_probability", lambda law: law.sf(0.0), in_money=False, from_moments=True)]
    yearly = events and cover.annual is not None and cover.annual.limit < np.inf
    full = (
        cover.share * liability * cover.annual.limit if yearly and cover.annual else line_of(cover, events, liability)
    )

    def exhaustion(law: Law) -> Array:
        grid = law.law if isinstance(law, Paid) else law
        if yearly or not isinstance(grid, GridLaw):
            return law.sf(full * (1 - 1e-10))
        # The grid's claims are the layer's payments: for 100% if annual terms follow, else for the share.
        filled = grid.source.severity.sf(full * (1 - 1e-10) / (cover.share * liability if cover.annual else 1))
        chance = -np.expm1(grid.source.frequency.log_pgf(-filled))
        return chance.mean(keepdims=True) if grid.batch_shape == (1,) else chance

    if full < np.inf:
        measures.append(Measure("exhaustion_probability", exhaustion, in_money=False, from_moments=True))
    if events and cover.layer:
        measures.append(Measure("expected_claims", _expected_claims, in_money=False, from_moments=True))
    return measures


def _expected_claims(law: Law) -> Array:
    grid: Any = law.law if isinstance(law, Paid) else law
    claims = grid.source.frequency.mean() * grid.source.severity.sf(0.0)  # the grid's claims are the layer's payments
    return claims.mean(keepdims=True) if grid.batch_shape == (1,) else claims
