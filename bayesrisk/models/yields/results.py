"""Yield forecasts from a fitted yield model, and its premium's sensitivity to the weather."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, require_choice
from bayesrisk.inference.contract import Values
from bayesrisk.inference.fit import Fit, model_as
from bayesrisk.laws.bands import DEFAULT_BAND, band_of
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.models.yields.laws import loss_cost
from bayesrisk.models.yields.model import YieldModel
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.price import DEFAULT_PREMIUMS
from bayesrisk.pricing.principles.moments import Principle
from bayesrisk.pricing.terms import payment_of, premium_measure

BEFORE = "before the season"
KNOWN = "season known"
SENSITIVITY_DRAWS = 400
_STEP = 0.02  # SDs of an index, either way


def forecast_yields(fit: Fit, band: float = DEFAULT_BAND) -> pd.DataFrame:
    """Next year's yield in each region, with the outcome's central interval.

    The `basis` "before the season" averages over past weather, and is the one that prices use. "season known" appears
    where the model's weather includes next year, and cannot price a contract in advance.

    Parameters
    ----------
    fit : Fit
        Of a `YieldModel`. A posterior's figures are predictive; a twin's take its estimates as exact.
    band : float
        Probability inside the interval, such as 0.9.

    Returns
    -------
    DataFrame
        For each `basis` and `group`: `expected`, `sd`, `lower`, `upper` and `guarantee`, in the yields' unit, and the
        expected `loss_cost`, as a share of the liability.

    Examples
    --------
    >>> from bayesrisk import run
    >>> forecast_yields(run("yield-forecast", reference_only=True).fit).basis.unique().tolist()
    ['before the season', 'season known']
    """
    band_of(np.zeros(1), band)  # refuse a bad band
    model = model_as(fit, YieldModel)
    values = fit.values
    rows = []
    guarantees = model.guarantees(values)
    for basis in (BEFORE, KNOWN):
        for region, name in enumerate(model.history.regions):
            if basis == BEFORE or model.history.knows_season(region):
                law = model.yield_law(values, region, known=basis == KNOWN).pooled()
                figures = {
                    "expected": law.mean(),
                    "sd": np.sqrt(law.variance()),
                    "lower": law.quantile((1 - band) / 2),
                    "upper": law.quantile((1 + band) / 2),
                    "guarantee": guarantees[region],
                    "loss_cost": loss_cost(law, guarantees[region]).mean(),
                }
                rows.append({"basis": basis, "group": str(name)} | {key: float(x) for key, x in figures.items()})
    return pd.DataFrame(rows)


def weather_sensitivity(
    fit: Fit,
    cover: Cover | str | None = None,
    *,
    principle: Principle = DEFAULT_PREMIUMS[0],
    group: str | None = None,
    band: float = DEFAULT_BAND,
) -> pd.DataFrame:
    """The premium's derivative in each weather index, per standard deviation of that index.

    The index rises alike in every past season and at every station; the other indices and the guarantees stay.

    Parameters
    ----------
    fit : Fit
        Of a `YieldModel`.
    cover : Cover or str, optional
        The cover whose premium is taken; by default, the gross loss.
    principle : Principle
        The premium principle.
    group : str, optional
        The region; by default, the portfolio.
    band : float
        Probability inside the band, which is over 400 evenly spaced draws.

    Returns
    -------
    DataFrame
        Each `index`, largest effect first, with its `index_sd` and, in the premium's unit, the derivative at the twin's
        estimates (`reference`) and its `lower`, `median` and `upper`.

    Examples
    --------
    >>> from bayesrisk import run
    >>> weather_sensitivity(run("yield-forecast", reference_only=True).fit, group="East 1")["index"][0]
    'DGDH5avg_Jul'
    """
    model = model_as(fit, YieldModel)
    if model.weather is None:
        raise InputError("This model has no weather to be sensitive to. Give it some indices.")
    cover = cover if isinstance(cover, Cover) else Cover(cover)
    regions = model.history.regions.tolist()
    liability = cover.liability_of(group)
    if group is not None:
        require_choice("group", group, regions)
    measure = premium_measure(principle, cover, liability)

    def law(values: Values) -> Law:
        if group is None:
            return model.portfolio(values, cover.liability if isinstance(cover.liability, Mapping) else None)
        region = regions.index(group)
        return loss_cost(model.yield_law(values, region), model.guarantees(values)[region])

    def slopes(values: Values) -> Iterator[Array]:
        for effect in np.moveaxis(values["region_effect"], -1, 0):
            moved = ({**values, "region_level": values["region_level"] + step * effect} for step in (_STEP, -_STEP))
            up, down = (payment_of(cover, law(at), liability).figures([measure], False).draws[0] for at in moved)
            yield (up - down) / (2 * _STEP)

    table = pd.DataFrame({"index": model.history.indices, "index_sd": model.history.index_sd})
    table[["reference", "lower", "median", "upper"]] = np.nan
    point = fit.twin
    if point.values["shock_sd"].size == 1:
        table["reference"] = np.concatenate(list(slopes(point.values)))
    count = fit.values["shock_sd"].size
    if count > 1:
        chosen = np.linspace(0, count - 1, min(count, SENSITIVITY_DRAWS)).astype(int)
        draws = {name: value.reshape(count, *value.shape[2:])[chosen] for name, value in fit.values.items()}
        table[["lower", "median", "upper"]] = band_of(np.stack(list(slopes(draws)), axis=1), band).T
    size = table["median"].fillna(table.reference).abs()
    return table.iloc[np.argsort(-size.to_numpy(), kind="stable")].reset_index(drop=True)
