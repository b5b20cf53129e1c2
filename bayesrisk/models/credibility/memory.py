"""How much each past period counts towards next period's level."""

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.inference.contract import Values
from bayesrisk.inference.fit import Fit, model_as
from bayesrisk.inference.time_effects import Waves
from bayesrisk.laws.bands import DEFAULT_BAND, band_of
from bayesrisk.laws.batch import Array, evenly_spaced
from bayesrisk.models.credibility.likelihood import Likelihood, is_classical
from bayesrisk.models.credibility.model import CredibilityModel
from bayesrisk.models.credibility.panel import Panel

_MOST_GROUPS = 50
_MOST_DRAWS = 200
_FLAT = 1e12  # the book's own level has no collective to be drawn to


def year_weights(fit: Fit, band: float = DEFAULT_BAND) -> pd.DataFrame:
    """The weight of each past period in next period's level. Each series of weights adds up to one.

    Parameters
    ----------
    fit : Fit
        Of a `CredibilityModel` that drifts.
    band : float
        Probability inside the equal-tailed band, such as 0.9.

    Returns
    -------
    DataFrame
        For each `period`, its weight in the history `of` a "group", averaged over the largest groups, and of the
        "book", if the groups share a drift. `classical` is Bühlmann-Straub's, which follows the exposure. `reference`
        is the twin's. A posterior adds `lower`, `median` and `upper`.
    """
    form = model_as(fit, CredibilityModel).form
    if not form.drift or is_classical(fit.values):
        raise InputError(
            "Only a drifting model weighs the periods otherwise than by exposure. Remove what names another."
        )
    panel = form.panel
    largest = np.argsort(-panel.weights, kind="stable")[: min(np.count_nonzero(panel.counts), _MOST_GROUPS)]
    every = panel.tabled(panel.group, panel.n_groups, panel.weight)
    classical = {"group": _average(panel, every[largest], largest), "book": every.sum(axis=0) / every.sum()}

    def weights(fitted: Fit) -> list[dict[str, Array]]:
        flat = fitted.flat_values
        draws = evenly_spaced(len(flat["level"]), _MOST_DRAWS)
        return [_weights(form, {name: value[draw] for name, value in flat.items()}, largest) for draw in draws]

    drawn = weights(fit)
    twin = None if is_classical(fit.twin.values) else weights(fit.twin)[0]
    tables = []
    for name in drawn[0]:
        table = pd.DataFrame({"of": name, "period": panel.periods, "classical": classical[name]})
        table["reference"] = twin[name] if twin else classical[name]
        if len(drawn) > 1:
            table[["lower", "median", "upper"]] = band_of(np.array([each[name] for each in drawn]), band).T
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _average(panel: Panel, weights: Array, groups: Array) -> Array:
    return np.average(weights / weights.sum(axis=1, keepdims=True), axis=0, weights=panel.weights[groups])


def _weights(form: Likelihood, values: Values, groups: Array) -> dict[str, Array]:
    panel = form.panel
    waves = form.years.waves
    spreads = form.years.spreads(values)
    between, precision = form.precisions(values)
    table = panel.tabled(panel.group, panel.n_groups, precision)
    own = 0 if panel.n_parents else values["local_amplitude"].shape[-1]  # a nested group drifts with its parent
    found = {"group": _average(panel, _gains(waves, own, between, spreads.local_drift_sd, 0.0, table[groups]), groups)}
    if form.shock:
        book = table.sum(axis=0, keepdims=True)
        found["book"] = _gains(waves, len(waves.sizes), _FLAT / book.sum(), spreads.drift_sd, spreads.shock_sd, book)[0]
    return found


def _gains(
    waves: Waves, count: int, between: Array, drift_sd: Array, shock_sd: Array | float, precision: Array
) -> Array:
    """What a rise of one in each period adds to the forecast of each series, which is a level plus so many waves."""
    design = np.column_stack([np.ones(len(waves.basis)), waves.basis[:, :count]])
    variances = np.r_[between, drift_sd**2 * waves.sizes[:count] + shock_sd**2]
    ahead = np.r_[1, waves.next_effect(np.eye(count), drift_sd, np.asarray(shock_sd))[0]]
    weighted = precision[..., None] * design
    information = design.T @ weighted + np.diag(1 / variances)
    return (weighted @ np.linalg.solve(information, ahead[:, None]))[..., 0]
