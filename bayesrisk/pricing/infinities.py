"""Which predictive figures are infinite, decided by the data and not by the draws that a seed happens to give."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.gpd import GPD
from bayesrisk.pricing.measures import Figures, Measure


def _open_ended(measure: Measure) -> bool:
    return measure.in_money and measure.name != "var"


@ignore_float_errors
def marked(measures: Sequence[Measure], lowest_index: float) -> list[Measure]:
    """The measures of a payment without a limit. One that is infinite under the heaviest credible tail is `endless`."""
    tail = GPD(1 / lowest_index, 1.0)
    return [
        replace(measure, endless=lowest_index < np.inf and _open_ended(measure) and bool(np.isinf(measure.of(tail))))
        for measure in measures
    ]


@ignore_float_errors
def settle(
    figures: Figures,
    measures: Sequence[Measure],
    loss: AnnualLoss,
    lowest_index: float,
    again: Callable[[AnnualLoss], Figures],
) -> None:
    """Mend the predictive figures of `marked` measures.

    One that is not endless leaves out the draws with a still heavier tail, where they would carry it; `again` prices
    the rest.
    """
    open_ended = np.array([_open_ended(measure) for measure in measures])
    endless = np.array([measure.endless for measure in measures])
    index = loss.single_loss.tail_index
    heavier = np.broadcast_to(index, loss.batch_shape).ravel() < lowest_index
    squares = np.nan_to_num(figures.draws**2, posinf=1e300)
    carried = np.isinf(figures.predictive) | (squares[:, heavier].sum(axis=1) > 0.1 * squares.sum(axis=1))
    carried &= open_ended & ~endless
    if carried.any() and 0 < heavier.mean() < 0.05:  # with more, these are not the draws that the limit was found for
        rest = again(loss.flatten().take(~heavier))
        figures.predictive[carried] = rest.predictive[carried]
        figures.errors[carried] = rest.errors[carried]
    figures.predictive[endless] = np.inf
