"""The tables that a yield model adds to a run's output."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesrisk.inference.fit import Fit, model_as
from bayesrisk.models.kind import Exhibit
from bayesrisk.models.yields.model import YieldModel
from bayesrisk.models.yields.past import as_if_years, normal_scores
from bayesrisk.models.yields.results import BEFORE, KNOWN, forecast_yields
from bayesrisk.pricing.burning_cost import has_own_past, recovered
from bayesrisk.pricing.covers import Cover


def forecast_exhibits(fit: Fit, band: float) -> list[Exhibit]:
    """Next year's yields, before the season and, if its weather is known, after it."""
    year = model_as(fit, YieldModel).history.next_year
    titles = {
        BEFORE: ("yield_before_season", f"Yield in {year} before the season: the basis of the prices"),
        KNOWN: ("yield_season_known", f"Yield in {year} with its weather known: not for pricing in advance"),
    }
    return [
        Exhibit(*titles[str(basis)], rows.drop(columns="basis").reset_index(drop=True), drives=basis == BEFORE)
        for basis, rows in forecast_yields(fit, band).groupby("basis")
    ]


def as_if_exhibits(fit: Fit, covers: Sequence[Cover]) -> list[Exhibit]:
    """Each cover's mean cost over the as-if years, and those years themselves."""
    model = model_as(fit, YieldModel)
    twin = fit._point
    years = as_if_years(model.history, twin, model.guarantees(twin), model.liability_shares(twin))
    if years.empty:
        return []
    place = np.arange(len(years))
    named = {"gross": Cover()} | {cover.name: cover for cover in covers if has_own_past(cover)}
    means = []
    for name, cover in named.items():
        costs = {way: recovered(cover, covers, place, years[way].to_numpy(), len(years)).mean() for way in years}
        means.append({"cover": name, **costs})
    remark = (
        f"The book's mean cost over {len(years)} past years, had each fallen short of today's trend by the same amount "
        "as it did of its own, or by the same share."
    )
    return [
        Exhibit(
            "as_if", "The past years, as if now", pd.DataFrame(means), remark=remark, drives=True, amounts=list(years)
        ),
        Exhibit(
            "as_if_years",
            "The book's as-if loss cost by year",
            years.reset_index(names="year"),
            shown=False,
            amounts=list(years),
        ),
    ]


def residual_exhibit(fit: Fit) -> Exhibit:
    """The yields' tails, skewness and memory, against what the model assumes."""
    means = {name: value.mean(axis=(0, 1)) for name, value in fit.values.items()}
    scores = normal_scores(model_as(fit, YieldModel).history, means)
    residuals = scores.stack().dropna()
    yearly = scores.mean()
    skewness = "Skewness of the residuals"
    if "skew_share" in means:
        skewness += ", beyond the model's own"
    rows = [
        ("Share of yields below their 5% point", (residuals < -1.645).mean(), 0.05),
        ("Share of yields above their 95% point", (residuals > 1.645).mean(), 0.05),
        (skewness, residuals.skew(), 0.0),
        ("Correlation of one year's shock with the next", yearly.corr(yearly.rename(lambda year: year + 1)), 0.0),
    ]
    table = pd.DataFrame(rows, columns=["check", "observed", "assumed"])
    remark = "These years were fitted, so their residuals run small. A backtest is the sterner test."
    return Exhibit("yield_residuals", "Residuals against the model's assumptions", table, remark=remark)
