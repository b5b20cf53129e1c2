"""The record's own seasons beside the daily model: the stage that fits their effects, and the check of their spread."""

from dataclasses import replace

import numpy as np

from bayesrisk.experience import year_tests
from bayesrisk.inference.contract import Values
from bayesrisk.models.weather.network import StationNetwork
from bayesrisk.models.weather.season_effects import FEWEST_SEASONS, SeasonEffects, surprises
from bayesrisk.models.weather.seasons import season_of_day, typical_seasons
from bayesrisk.remarks import Check

_SEASONS = 4000  # simulated, which gives a standard deviation to about 1%
_OTHERWISE = (
    'If only the later seasons are wilder, fit those alone, with period. Otherwise use kind = "index", which fits '
    "a law to one station's index itself."
)


def season_effects(model: StationNetwork, daily_twin: Values) -> SeasonEffects:
    """The last stage, given the twins of the stations and the copula."""
    which = season_of_day(model, model.dates)
    days = np.bincount(which[which >= 0])
    means = model.past_indices()["cat"].values / days[:, None]
    simulated = typical_seasons(model, daily_twin, "cat", _SEASONS) / days[len(days) // 2]
    declared = model._effect_parameters
    priors = {name: model.all_priors[name] for name in declared}
    return SeasonEffects(
        surprises(means, model.form.trend), np.atleast_2d(np.cov(simulated.T)), declared, priors=priors
    )


def spread_check(model: StationNetwork, twin: Values) -> Check:
    """Whether the book's index varies as the model's does: over the whole book, and at each station with exposure."""
    years = len(model.years())
    if years < FEWEST_SEASONS:
        return Check("index_spread", "Too few seasons to tell.")
    index = model.book.index
    weights = {"The book's": model.exposures}
    if np.count_nonzero(model.exposures) > 1:
        alone = np.eye(len(model.stations))
        weights |= {f"{model.stations[column]}'s": alone[column] for column in np.flatnonzero(model.exposures)}
    past = model.past_indices()[index].values
    typical = typical_seasons(model, twin, index, _SEASONS)
    picks = np.random.default_rng(0).integers(_SEASONS, size=(years, year_tests.HISTORIES * len(weights)))
    advice = _OTHERWISE if model.season_effect else "Set season_effect = true."
    checks = []
    for owner, weight in weights.items():
        totals = typical @ weight
        if totals.std() > 0:  # cooling degree days may never come
            scores = surprises(past @ weight, model.form.trend) / totals.std()
            simulated = surprises(totals[picks], model.form.trend).T / totals.std()
            checks.append(
                year_tests.spread(scores, simulated, advice, code="index_spread", owner=owner, tests=len(weights))
            )
    failures = [check for check in checks if not check.passed]
    if not failures:
        p_value = min((check.p_value for check in checks), default=np.nan)
        return Check("index_spread", f"Past seasons' {index.upper()} varies as the model's does.", p_value)
    return replace(failures[0], remedy=None if model.season_effect else {"season_effect": True})
