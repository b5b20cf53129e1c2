"""What a cover pays, as a law, and the measures reported for it."""

from collections.abc import Sequence

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss, Compound
from bayesrisk.pricing.covers import Cover, Layer
from bayesrisk.pricing.measures import MEAN, SD, Measure, Position, es_measure, var_measure
from bayesrisk.pricing.principles import Principle


def position_of(cover: Cover, loss: AnnualLoss, liability: float = 1.0) -> Position:
    """The cover's payment in a year whose loss follows `loss`."""
    share = cover.share * liability
    if isinstance(loss, Compound):
        if cover.annual is None:
            return Position(Compound(loss.frequency, (cover.layer or Layer(np.inf)).payout(share).of(loss.severity)))
        severity = cover.layer.payout().of(loss.severity) if cover.layer else loss.severity
        return Position(Compound(loss.frequency, severity), cover.annual.payout(share))
    return Position(loss, single_layer(cover).payout(share))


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


def premium_measure(principle: Principle, cover: Cover | None = None, liability: float = 1.0) -> Measure:
    """The up-front premium: the principle's price, less what the paid reinstatements bring in."""

    def premium(law: Law) -> Array:
        income = np.ones(())
        if cover and cover.layer:
            limit = cover.share * liability * cover.layer.limit
            for used, rate in enumerate(cover.reinstatements or ()):
                income = income + rate * law.survival_integral(used * limit, (used + 1) * limit) / limit
        return principle.premium(law) / income

    return Measure("premium", premium, principle=principle, from_moments=principle.from_moments)


def standard_measures(
    levels: Sequence[float],
    principles: Sequence[Principle],
    cover: Cover | None = None,
    liability: float = 1.0,
) -> list[Measure]:
    """Mean, SD, VaR, ES and premiums."""
    premiums = (premium_measure(principle, cover, liability) for principle in principles)
    return [MEAN, SD, *map(var_measure, levels), *map(es_measure, levels), *premiums]
