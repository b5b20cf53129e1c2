"""Several covers taken together: what is ceded in all, and what is retained."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss, Compound
from bayesrisk.laws.derived import Payout
from bayesrisk.laws.totals import as_events, has_events
from bayesrisk.pricing.covers import Cover, paid_by_year
from bayesrisk.pricing.payment import Payment
from bayesrisk.pricing.simulation import Simulated, shuffled
from bayesrisk.pricing.terms import (
    attachment_of,
    final_share,
    is_simulated,
    payment_of,
    payout_of,
    refuse_franchises,
    together,
)


@dataclass(frozen=True)
class Programme:
    """Covers on each loss, side by side or in order, and stop-loss or quota share covers on what those leave."""

    covers: Sequence[Cover]
    _spare: dict[tuple[Compound, float], dict[int, Array]] = field(init=False, default_factory=dict)  # see `Simulated`

    def __post_init__(self) -> None:
        if not self._gross:
            raise InputError('Ceded and retained results, and subject = "retained", need a cover on the gross loss.')
        if any(cover.liability != self.covers[0].liability for cover in self.covers):
            raise InputError("Covers that are taken together must all have the same liability.")
        for cover in self.covers:
            absent = [first.name for first in cover.after if first not in self.covers]
            if absent:
                raise InputError(f"Cover {cover.name!r} comes after {absent[0]!r}. Price that with the others too.")

    @property
    def _gross(self) -> list[Cover]:
        return [cover for cover in self.covers if cover.subject == "gross"]

    def _on_totals(self, covers: Sequence[Cover]) -> Payout:
        refuse_franchises(covers)
        return together([payout_of(cover, False) for cover in covers])

    def payment(self, part: str | Cover, loss: AnnualLoss, liability: float = 1.0) -> Payment | Simulated:
        """The year's "ceded" or "retained" amount, or the payment of one stop-loss on the retained loss."""
        scale = Payout.proportional(liability)
        on_retained = [cover for cover in self.covers if cover.subject == "retained"]
        stop = self._on_totals([part] if isinstance(part, Cover) else on_retained)
        stopped = stop.then(scale)
        kept = stop.complement().then(scale)
        from_net = kept if part == "retained" else stopped
        gross = self._gross
        if not has_events(loss) or all(cover.layer is None and cover.aggregate for cover in gross):
            # Every term applies to the year's total.
            paid = self._on_totals(gross)
            net = paid.complement().then(from_net)
            return Payment(loss, Payout.total([paid.then(scale), net]) if part == "ceded" else net)
        loss = as_events(loss)
        paid = together([payout_of(cover, True) for cover in gross])
        exact = not any(cover.annual or cover.franchise for cover in gross)
        if exact and part != "ceded":
            if stop.bands:
                return Payment(loss.through(paid.complement()), from_net)
            return Payment(loss.through(paid.complement().then(scale)))
        if exact and not stop.bands:
            return Payment(loss.through(paid.then(scale)))
        if part == "ceded" and len(self.covers) == 1:
            return payment_of(gross[0], loss, liability)

        lowest = min(map(attachment_of, gross))

        def outcome(year: Array, claims: Array, total: Array) -> Array:
            years = len(total)
            if lowest > 0:  # most claims reach no cover
                reaching = np.flatnonzero(claims > lowest)
                year, claims = year[reaching], claims[reaching]
            if any(map(is_simulated, gross)):
                year, claims, years = shuffled(year, claims, years)
            recovered = sum(paid_by_year(cover, year, claims, years) for cover in gross)
            net = total - recovered
            if isinstance(part, Cover):
                return from_net(net)
            return np.stack([stopped(net) + liability * recovered, kept(net)])

        # The share of each further unit of an enormous claim that this part bears.
        unlimited = sum(map(final_share, gross))
        slope = from_net.final_share * (1 - unlimited)
        if part == "ceded":
            slope += liability * unlimited
        if slope <= 1e-9 * liability:  # rounding
            slope = 0.0
        spare = {} if isinstance(part, Cover) else self._spare.setdefault((loss, liability), {})
        row = 1 if part == "retained" else 0  # of the outcome
        return Simulated(loss, outcome, slope, lowest, row, spare)
