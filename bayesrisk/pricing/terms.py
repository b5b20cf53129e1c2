"""What a cover pays, as a law, and the measures reported for it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from bayesrisk.errors import MAX_AMOUNT, InputError, amount
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss, Compound
from bayesrisk.laws.derived import Payout
from bayesrisk.laws.policies import Franchise
from bayesrisk.laws.totals import as_events, has_events
from bayesrisk.pricing.covers import Cover, paid_by_year
from bayesrisk.pricing.layers import Layer
from bayesrisk.pricing.measures import MEAN, SD, Measure, Quotient, es_measure, var_measure
from bayesrisk.pricing.payment import Payment
from bayesrisk.pricing.principles.moments import Principle
from bayesrisk.pricing.principles.quadrature import cached_on
from bayesrisk.pricing.simulation import Simulated, shuffled


def payment_of(cover: Cover, loss: AnnualLoss, liability: float = 1.0) -> Payment | Simulated:
    """The cover's payment in a year whose loss follows `loss`."""
    if cover.subject == "retained":
        raise InputError(f"Cover {cover.name!r} protects what other covers leave. Pass them all to price together.")
    share = cover.share * liability
    if not has_events(loss):
        refuse_franchises(cover.after)
        if cover.franchise and isinstance(loss, Law):
            net = loss.through(_left(_payouts(cover.after, False))) if cover.after else loss
            return Payment(net.through(Franchise(cover.franchise)), single_payout(cover, share))
        refuse_franchises([cover])  # on a total of yearly figures
        return Payment(loss, payout_of(cover, False, liability))
    loss = as_events(loss)
    if is_simulated(cover):
        together(_payouts(cover.after, True))  # refuses an overlap
        reach = min(map(attachment_of, (cover, *cover.after)))

        def outcome(year: Array, claims: Array, totals: Array) -> Array:
            return liability * paid_by_year(cover, *shuffled(year, claims, len(totals)))

        return Simulated(loss.above(reach), outcome, liability * final_share(cover), reach)
    loss = loss.through(_left(_payouts(cover.after, True))) if cover.after else loss
    loss = loss.through(Franchise(cover.franchise)) if cover.franchise else loss
    if cover.annual is None:
        return Payment(loss.through((cover.layer or Layer(np.inf)).payout(share)))
    return Payment(loss.through(cover.layer.payout()) if cover.layer else loss, cover.annual.payout(share))


def is_simulated(cover: Cover) -> bool:
    """Whether what it sees of one loss depends on the year's others, or falls as that loss grows."""
    return any(first.annual or first.franchise for first in cover.after)


def refuse_franchises(covers: Sequence[Cover]) -> None:
    """What a franchise leaves falls as the loss passes it, and only a simulation of events allows for that."""
    for cover in covers:
        if cover.franchise:
            raise InputError(
                f"Cover {cover.name!r} has a franchise, and what that leaves can be priced only for an event model. "
                "Price it alone, without net."
            )


def _payouts(covers: Sequence[Cover], events: bool) -> list[Payout]:
    """`payout_of` each of these covers, which include all that any of them comes after, in order."""
    payouts: dict[int, Payout] = {}
    for cover in covers:
        payout = (cover.layer or Layer(np.inf)).payout(cover.share) if events else single_payout(cover, cover.share)
        if cover.after:
            payout = _left([payouts[id(first)] for first in cover.after]).then(payout)
        payouts[id(cover)] = payout
    return list(payouts.values())


def payout_of(cover: Cover, events: bool, liability: float = 1.0) -> Payout:
    """What the cover pays of one gross loss, but for any franchise; with `events`, but for annual terms too."""
    if not cover.after and not events:
        return single_payout(cover, cover.share * liability)
    payout = _payouts([*cover.after, cover], events)[-1]
    return payout if liability == 1 else payout.then(Payout.proportional(liability))


def together(payouts: Sequence[Payout]) -> Payout:
    """The sum of payments on the same loss, which must not exceed it."""
    total = Payout.total(payouts)
    for start, end, share in total.bands:
        if share > 1 + 1e-9:
            raise InputError(
                f"The covers overlap: together they pay {share:.0%} of the loss from {amount(start)} to {amount(end)}. "
                'Separate the layers, lower the shares, or give the one that pays last subject = "retained".'
            )
    return total


def _left(payouts: Sequence[Payout]) -> Payout:
    return together(payouts).complement()


def final_share(cover: Cover) -> float:
    """The share of each further unit of an enormous loss that the cover pays."""
    shares: dict[int, float] = {}
    for payer in (*cover.after, cover):
        unlimited = all(terms is None or terms.limit == np.inf for terms in (payer.layer, payer.annual))
        left = 1 - sum(shares[id(first)] for first in payer.after)
        shares[id(payer)] = payer.share * left if unlimited else 0.0
    return shares[id(cover)]


def attachment_of(cover: Cover) -> float:
    """The size above which a single gross loss reaches the cover. Under inuring annual terms, it is at least that."""
    start = cover.franchise or (cover.layer.attachment if cover.layer else 0.0)
    if not cover.after or is_simulated(cover):
        return start
    return min(float(_left(_payouts(cover.after, True)).largest_loss_paying(start)), MAX_AMOUNT)


def single_payout(cover: Cover, share: float) -> Payout:
    """What the cover pays of the one figure a year that it sees. A quota share takes its share of a gain too."""
    return Payout.proportional(share) if cover.proportional else single_layer(cover).payout(share)


def single_layer(cover: Cover) -> Layer:
    """The cover's terms as one layer, for a model with one figure a year."""
    if cover.reinstatements is not None:
        raise InputError(
            f"Cover {cover.name!r}: reinstatements need separate losses, and this model has one figure a year. "
            "Remove them, or use an event model."
        )
    layer = cover.layer or Layer(np.inf)
    annual = cover.aggregate or Layer(np.inf)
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
            start, end = min(used * limit, reinstated), min((used + 1) * limit, reinstated)
            income = income + rate * paid_between(start, end) / limit
    return income


def premium_measure(principle: Principle, cover: Cover | None = None, liability: float = 1.0) -> Measure:
    """The up-front premium: the principle's price / (1 + the expected `reinstatement_income`)."""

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


def quotients_of(cover: Cover, events: bool, liability: float) -> Iterator[Quotient]:
    """The figures of a slip that follow from the expected loss and the technical premium."""
    kept = 1 - cover.brokerage - cover.expenses
    if kept < 1:
        yield Quotient("quoted_premium", "premium", kept)
    line = line_of(cover, events, liability)
    if line < np.inf:
        yield Quotient("rate_on_line", "premium", kept * line)
    if cover.subject_premium:
        subject = cover.share * cover.subject_premium * liability / cover.liability_of(None)
        yield Quotient("loss_rate", "mean", subject)
        yield Quotient("premium_rate", "premium", kept * subject)


def treaty_measures(cover: Cover, events: bool, liability: float) -> list[Measure]:
    """The chances that the cover pays at all and that it is exhausted, and how many claims should reach its layer.

    A cover with an annual limit is exhausted when that is used up; one without, when a single loss fills it.
    """
    if cover.proportional:
        return []
    measures = [Measure("attachment_probability", lambda law: law.sf(0.0), in_money=False, from_moments=True)]
    yearly = events and cover.annual is not None and cover.annual.limit < np.inf
    by_claim = not (events and is_simulated(cover))  # a simulation keeps only each year's total
    if yearly and cover.annual:
        full = cover.share * liability * cover.annual.limit
    else:
        full = line_of(cover, events, liability)

    def filled(loss: Compound) -> Array:
        # Its claims are the layer's payments: for 100% if annual terms follow, else for the share.
        return -np.expm1(loss.log_none_above(full * (1 - 1e-10) / (cover.share * liability if cover.annual else 1)))

    def measure(name: str, of: Callable[[Any], Array], from_losses: bool) -> Measure:
        return Measure(name, of, in_money=False, from_moments=True, from_losses=from_losses)

    if full < np.inf and (yearly or not events):
        measures.append(measure("exhaustion_probability", lambda law: law.sf(full * (1 - 1e-10)), False))
    elif full < np.inf and by_claim:
        measures.append(measure("exhaustion_probability", filled, True))
    if events and cover.layer and by_claim:
        measures.append(measure("expected_claims", lambda loss: loss.frequency.mean() * loss.severity.sf(0.0), True))
    return measures
