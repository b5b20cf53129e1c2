"""One-year forecasts of a series under several processes, scored beside a model without dynamics."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrisk.errors import ConvergenceWarning, InputError, whole_setting
from bayesrisk.laws.base import Law, Pooled
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import CountLaw, NegativeBinomial, Poisson
from bayesrisk.laws.discrete import Discrete
from bayesrisk.models.dynamics.model import DynamicsModel
from bayesrisk.models.dynamics.processes import PROCESSES
from bayesrisk.validation.scores import crps

MOST_FITS = 5000
_LEVELS = (np.arange(4000) + 0.5) / 4000


def point_scores(observed: ArrayLike, forecast: ArrayLike) -> dict[str, float]:
    """Score point forecasts against what happened.

    Parameters
    ----------
    observed, forecast : array_like
        Each year's outcome and forecast, in one unit.

    Returns
    -------
    dict of str to float
        "mae" and "rmse" in that unit; "rtic", the RMSE over that of forecasting zero; and "mape", a share, which
        divides by what was observed and so covers only the years in which that is not zero.

    Examples
    --------
    >>> point_scores([3, 4], [3, 9])["rtic"]
    1.0
    """
    observed = np.asarray(observed, dtype=float)
    errors = np.abs(observed - forecast)
    nonzero = observed != 0
    return {
        "mae": float(errors.mean()),
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "rtic": float(np.linalg.norm(errors) / np.linalg.norm(observed)) if nonzero.any() else np.nan,
        "mape": float(np.mean(errors[nonzero] / np.abs(observed[nonzero]))) if nonzero.any() else np.nan,
    }


def _plain_poisson(counts: Array, posterior: bool) -> Law:
    """Poisson at the average count, or its predictive law under Jeffreys' prior."""
    total = counts.sum() + 0.5
    law: CountLaw = NegativeBinomial(total / len(counts), 1 / total) if posterior else Poisson(counts.mean())
    reach = 12 * np.sqrt(law.variance()) + 10
    support = np.arange(max(int(law.mean() - reach), 0), int(law.mean() + reach))
    return Discrete(support, np.exp(law.logpmf(support)))


def _spread_of(law: Law, rng: np.random.Generator) -> Array:
    """Equally likely outcomes: quantiles where they are cheap, and otherwise a large sample."""
    return law.sample(rng, (50_000,)) if isinstance(law, Pooled) else law.quantile(_LEVELS)


class _Score(NamedTuple):
    """One year's forecast: its mean, its CRPS, and whether the fit behind it is in doubt."""

    mean: float
    crps: float
    doubtful: bool


def _score(law: Law, outcome: float, rng: np.random.Generator, doubtful: bool = False) -> _Score:
    return _Score(float(law.mean()), float(crps(_spread_of(law, rng), outcome)), doubtful)


def _refit_and_score(earlier: DynamicsModel, outcome: float, posterior: bool, rng: np.random.Generator) -> _Score:
    if not posterior:
        twin = earlier.mle()
        law = earlier.law({name: value.item() for name, value in twin.values.items()})
        return _score(law, outcome, rng, doubtful=bool(twin.warnings))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # counted instead
        fit = earlier.sample(chains=2, seed=int(rng.integers(2**31)))
    return _score(earlier.law(fit.values).pooled(), outcome, rng, doubtful=bool(fit.diagnostics.problems))


def _summary(label: str, scores: list[_Score], baseline: list[_Score], observed: Array) -> dict[str, Any]:
    yearly = np.array([score.crps for score in scores])
    gains = np.array([score.crps for score in baseline]) - yearly
    return {
        "model": label,
        **point_scores(observed, [score.mean for score in scores]),
        "crps": yearly.mean(),
        "crps_gain": gains.mean(),
        "gain_error": gains.std(ddof=1) / np.sqrt(len(gains)),
        "doubtful": sum(score.doubtful for score in scores),
    }


def compare_forecasts(
    model: DynamicsModel,
    processes: Sequence[str] | Mapping[str, Mapping[str, Any]] = ("ar", "arma", "lstar", "estar", "garch"),
    *,
    years: int | None = None,
    posterior: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Score one-year forecasts of the latest years under several processes, refitting before each.

    The point forecast is the mean. Priors are the defaults, from the earlier years only.

    Parameters
    ----------
    model : DynamicsModel
        The series, with the orders and covariates that the processes take.
    processes : sequence of str, or mapping
        The processes, or a mapping from labels to settings such as `{"process": "estar", "delay": 4}`.
    years : int, optional
        How many of the last years to forecast; by default, a third.
    posterior : bool
        Forecast with posteriors in place of twins.
    seed : int
        Seed of the random numbers.

    Returns
    -------
    DataFrame
        A row for each `model`. The first is the baseline: plain Poisson for counts, and otherwise the process "none".
        It has the `point_scores` and, in the series' unit, `crps`, `crps_gain` (the baseline's less the row's) and its
        standard error `gain_error`: trust a gain only beyond two of those. `doubtful` counts the twins with a warning,
        or the posteriors that failed their convergence checks.

    Examples
    --------
    >>> table = compare_forecasts(DynamicsModel(2 + np.sin(np.arange(30)), lags=2), ["ar"], years=5)
    >>> table.model.tolist(), bool(table.crps_gain[1] > 0)
    (['none', 'ar'], True)
    """
    if not isinstance(model, DynamicsModel):
        raise InputError('This compares forecasts of one series. For a loss cost, pass model.parts["frequency"].')
    named = processes if isinstance(processes, Mapping) else {name: {"process": name} for name in processes}
    unknown = {key for settings in named.values() for key in settings} - {"process", "lags", "ma_lags", "delay"}
    if unknown:
        raise InputError(f"A candidate sets process ({', '.join(PROCESSES)}), lags, ma_lags or delay; not {unknown}.")
    candidates = {"none": {"process": "none"}, **named}
    length = len(model.series)
    most_years = min(length - 1, MOST_FITS // len(candidates))
    count = whole_setting("years", length // 3 if years is None else years, 2, most_years)
    held = model.times[-count:]
    observed = model.series[-count:]

    histories = {}
    for label, settings in candidates.items():  # refuse a history that is too short before any work
        try:
            candidate = replace(model, **settings, priors={}, presample=None, anchor=None)
            histories[label] = [candidate.hold_out(int(year))[0] for year in held]
        except InputError as error:
            raise InputError(f"{label} cannot forecast from {held[0]} on: {error} Or compare on fewer years.") from None

    rng = np.random.default_rng(seed)
    scored = []
    if model.outcome == "counts":
        laws = [_plain_poisson(earlier.series, posterior) for earlier in histories["none"]]
        scored.append(("poisson", [_score(law, outcome, rng) for law, outcome in zip(laws, observed, strict=True)]))
    for label, models in histories.items():
        pairs = zip(models, observed, strict=True)
        scored.append((label, [_refit_and_score(earlier, outcome, posterior, rng) for earlier, outcome in pairs]))
    _, baseline = scored[0]
    return pd.DataFrame([_summary(label, scores, baseline, observed) for label, scores in scored])
