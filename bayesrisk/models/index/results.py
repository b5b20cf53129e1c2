"""Basis risk: how well an index cover's payments follow the yield losses that it is meant to cover."""

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit, model_of
from bayesrisk.laws.bands import DEFAULT_BAND, band_of
from bayesrisk.models.index.basis import share_of
from bayesrisk.models.index.model import IndexModel


def index_model(subject: IndexModel | Fit) -> IndexModel:
    """The model itself, or the one that was fitted."""
    model = model_of(subject)
    if not isinstance(model, IndexModel):
        raise InputError("This needs an IndexModel, or the fit of one.")
    return model


def basis_risk(subject: IndexModel | Fit, band: float = DEFAULT_BAND) -> pd.DataFrame:
    """Measure an index cover against the model's yields, on held-out years.

    A year's loss is L = max(1 - yield / trend, 0). With the cover it is L - h (payment - premium). The linear trend,
    the hedge h that minimises the variance, and the premium all come from the 30 nearest other years.

    Parameters
    ----------
    subject : IndexModel or Fit
        A model that was given `yields`, or its fit. Only the past payments are used, so every fit agrees.
    band : float
        The probability between `lower` and `upper`.

    Returns
    -------
    DataFrame
        For the whole (`group` None) and for each region, two rows of `measure`: "variance_removed", which is
        1 - Var(L with the cover) / Var(L), and "bad_year_unpaid", the share of bad years with no payment. `estimate`,
        `lower` and `upper` are shares, and `years` counts the years behind them.

    Examples
    --------
    >>> from bayesrisk import load_dataset
    >>> daily, yields = load_dataset("prairie_weather"), load_dataset("prairie_yields")  # both simulated
    >>> terms = {"pays": "low", "strike": 80, "exit": 50, "limit": 1e6}
    >>> model = IndexModel.from_frame(daily, index="Psum", season=(6, 7), on="east", yields=yields, **terms)
    >>> basis_risk(model).measure[:2].tolist()
    ['variance_removed', 'bad_year_unpaid']
    """
    model = index_model(subject)
    band_of(np.zeros(1), band)  # refuses a band that is no probability
    rows = []
    for group, past in model.against_yields.items():
        bad = past.shortfall > model.bad_year
        rows.append(("variance_removed", group, *past.variance_removed(band), np.isfinite(past.shortfall).sum()))
        rows.append(("bad_year_unpaid", group, *share_of(past.payment[bad] == 0, band), bad.sum()))
    table = pd.DataFrame(rows, columns=["measure", "group", "estimate", "lower", "upper", "years"])
    groups = pd.Series([row[1] for row in rows], dtype=object)  # so that the whole stays None
    return table.assign(group=groups)


def held_out_years(model: IndexModel) -> pd.DataFrame:
    """The whole's figures in each year that is scored. All but the payment are shares of the trend yield."""
    past = model.against_yields[None]
    hedge, net = past.hedged(np.ones(len(past.years)))
    table = pd.DataFrame({"year": past.years, "payment": past.payment * model.terms.limit})
    return table.assign(shortfall=past.shortfall, hedge=hedge, loss=past.loss, net=net).dropna().reset_index(drop=True)
