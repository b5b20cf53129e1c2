"""A predictive check of a credibility model."""

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit, PosteriorFit
from bayesrisk.laws.bands import band_of
from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.model import CredibilityModel
from bayesrisk.models.credibility.panel import Panel, quotient


def _statistics(panel: Panel, ratios: Array) -> dict[str, float]:
    averages = quotient(panel.by_group(panel.exposure * ratios), panel.by_group(panel.exposure))
    statistics = {
        "Weighted average": np.average(ratios, weights=panel.exposure),
        "SD of the groups' averages": averages[panel.counts > 0].std(),
        "SD about the groups' averages": (ratios - averages[panel.group]).std(),
        "Largest ratio": ratios.max(),
        "Share of ratios at or below zero": np.mean(ratios <= 0),
    }
    if np.ptp(panel.time):
        statistics["SD of the whole book over time"] = (ratios @ panel.past_shares).std()
    return {name: float(value) for name, value in statistics.items()}


def panel_check(fit: Fit, histories: int = 200, seed: int = 0) -> pd.DataFrame:
    """Set statistics of a panel beside their 90% range in histories simulated from the posterior.

    With several periods, the last row shows whether the groups move together more than the model allows.

    Parameters
    ----------
    fit : PosteriorFit
        Of a `CredibilityModel`.
    histories, seed : int
        The number of simulated histories, and their seed.

    Returns
    -------
    DataFrame
        For each `statistic` of the ratios: `observed`, `lower`, `median`, `upper` and `p_value`, the chance that the
        simulated statistic exceeds the observed one, with ties halved.
    """
    if not isinstance(fit, PosteriorFit) or not isinstance(fit.model, CredibilityModel):
        raise InputError("This check needs the posterior of a CredibilityModel: its sample().")
    model = fit.model
    rng = np.random.default_rng(seed)
    values = fit.values
    observed = _statistics(model.panel, model.observed()["ratios"])
    simulated = []
    for chain, draw in rng.integers(values["level"].shape[:2], size=(histories, 2)):
        ratios = model.replicate({name: value[chain, draw] for name, value in values.items()}, rng)["ratios"]
        simulated.append(list(_statistics(model.panel, ratios).values()))
    table = pd.DataFrame({"statistic": list(observed), "observed": list(observed.values())})
    lower, median, upper = band_of(np.array(simulated))
    table = table.assign(lower=lower, median=median, upper=upper)
    return table.assign(p_value=(1 + np.sign(np.array(simulated) - table.observed.to_numpy()).mean(axis=0)) / 2)
