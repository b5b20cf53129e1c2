"""The tables and plots of a `FrechetTrendModel`."""

import numpy as np
import pandas as pd

from bayesrisk.inference.fit import Fit, PosteriorFit, model_as
from bayesrisk.io.model_file import PriceSection
from bayesrisk.models.annual import plots, results
from bayesrisk.models.annual.frechet import FrechetTrendModel
from bayesrisk.models.kind import Exhibit, Figure, unit_root_check

_YEARS_AHEAD = np.array([0, 4, 9])
_EVENTS = {
    "rising": "Losses are rising",
    "rising_by_records": "Losses are rising, judged by the records alone",
    "infinite_mean": "The unlimited mean does not exist",
}


def _probabilities(fit: PosteriorFit, rising_only: bool) -> Exhibit:
    chances = results.trend_probabilities(fit)
    if rising_only:  # a rise is then assumed, and is no finding
        chances = {"infinite_mean": chances["infinite_mean"]}
    table = pd.DataFrame({"statement": [_EVENTS[event] for event in chances], "probability": list(chances.values())})
    return Exhibit("trend_probabilities", "Posterior probabilities", table)


def exhibits(fit: Fit, price: PriceSection) -> list[Exhibit]:
    """The evidence for a trend, and what it means for the years ahead."""
    model = model_as(fit, FrechetTrendModel)
    years = np.unique(np.minimum(model.priced_year + _YEARS_AHEAD, model.times[-1] + results.LONGEST_WAIT))
    shown = []
    if isinstance(fit, PosteriorFit):
        shown.append(_probabilities(fit, model.rising_only))
    test = pd.DataFrame([model.records.no_trend_test()._asdict()])
    remark = "Small p-values speak for a trend. The first two are exact and use the count; the third uses the dates."
    shown.append(Exhibit("record_test", "Records so far, against a history without a trend", test, remark=remark))
    if model.trend:
        quantiles = results.loss_quantiles(fit, years, sorted({0.5, *price.levels[-1:]}), price.band)
        shown.append(Exhibit("loss_quantiles", "Quantiles of the loss in future years", quantiles))
    record = float(model.restated.max())
    waits = results.waiting_time(fit, model.waiting_for or [record], band=price.band)
    return [
        *shown,
        Exhibit("record_chances", "Chance that the record is broken", results.record_chances(fit, years, price.band)),
        Exhibit("waiting_time", "Years within which a larger loss comes, at each level of probability", waits),
    ]


def checks(fit: Fit) -> list[Exhibit]:
    """Three estimates of gamma, the restated history, and whether a fixed trend is plausible."""
    model = model_as(fit, FrechetTrendModel)
    positive = model.losses > 0
    unit_roots = unit_root_check(np.log(model.restated[positive]), model.times[positive], "the log losses")
    if not model.trend:
        return [unit_roots]
    estimates = {
        "Joint maximum likelihood": fit.twin.values["gamma"].item(),
        "Least squares": model.least_squares()["gamma"],
        "Record times": fit.twin.values["record_gamma"].item(),
    }
    table = pd.DataFrame(estimates.items(), columns=["method", "gamma"])
    return [
        Exhibit("gamma_estimates", "Three estimates of gamma, which agree if the model fits", table),
        Exhibit("as_if", f"Each past loss as if it happened in {model.priced_year}", results.as_if(fit)),
        unit_roots,
    ]


def figures(fit: Fit) -> list[Figure]:
    """The fan, the record count and the Q-Q plot."""
    return [
        Figure(
            "Losses, records and forecast",
            lambda ax: plots.plot_trend(fit, ax=ax),
            "The fan shows where the loss of a year with a loss should fall. The dotted line ends the history.",
        ),
        Figure(
            "Number of records",
            lambda ax: plots.plot_record_count(fit, ax),
            "A count outside the fitted band speaks against the model, whatever the law of the losses.",
        ),
        Figure(
            "Detrended Q-Q plot",
            lambda ax: plots.plot_detrended_qq(fit, ax),
            "Points below the line at the right mean that the fitted tail is heavier than the data's.",
        ),
    ]
