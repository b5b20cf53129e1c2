"""Simulation-based calibration: draw parameters from the priors, simulate a history, refit, and look for the truth.

The method is that of Talts, Betancourt, Simpson, Vehtari and Gelman (2018).
"""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrisk.errors import ConvergenceWarning, InputError, whole_setting
from bayesrisk.inference.contract import Values
from bayesrisk.inference.model import Model
from bayesrisk.inference.parallel import map_tasks, seed_for
from bayesrisk.laws.bands import DEFAULT_BAND, band_of, check_band
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.totals import as_events
from bayesrisk.pricing.covers import Cover, as_covers
from bayesrisk.pricing.layers import Layer
from bayesrisk.pricing.measures import MEAN, Measure, check_levels, var_measure
from bayesrisk.pricing.payment import Payment
from bayesrisk.pricing.percent import in_unit_of_losses
from bayesrisk.pricing.price import DEFAULT_PREMIUMS
from bayesrisk.pricing.terms import payment_of, premium_measure
from bayesrisk.progress import Progress, counted
from bayesrisk.remarks import ShownAsTable
from bayesrisk.validation.ranks import fractional_rank, uniformity_p_value

MAX_SIMULATIONS = 100_000
FALSE_ALARM = 0.01
_PRICED_DRAWS = 500
_RANK_THINNING = 5
_ATTEMPTS = 200


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(ShownAsTable):
    """What `calibrate` found.

    Parameters
    ----------
    ranks : DataFrame
        The truth's rank among the draws, and whether the band held it, for each simulation and quantity.
    breaches : DataFrame
        The true chance of exceeding the predictive and the plug-in VaR, for each simulation and group.
    band, level : float
        The band's probability, and the VaR's level.
    unconverged : int
        How many fits failed their convergence checks.
    """

    ranks: pd.DataFrame
    breaches: pd.DataFrame
    band: float
    level: float
    unconverged: int

    def summary(self) -> pd.DataFrame:
        """For each quantity: how often the band held the truth, and the p-value for uniform ranks.

        `coverage` counts a truth on the band's edge as inside, so atoms and infinities raise it.
        `coverage_ties_split` shares such ties out at random, and should equal the band's probability.
        """
        return self.ranks.groupby("quantity", sort=False).agg(
            simulations=("rank", "size"),
            coverage=("covered", "mean"),
            coverage_ties_split=("rank", lambda ranks: np.mean(np.abs(ranks - 0.5) < self.band / 2)),
            p_value=("rank", lambda ranks: uniformity_p_value(ranks.to_numpy())),
        )

    @property
    def passed(self) -> bool:
        """Whether every quantity's ranks look uniform. A right model fails at most one time in a hundred."""
        p_values = self.summary().p_value
        return bool(p_values.min() > FALSE_ALARM / len(p_values))

    def _shown(self) -> tuple[str, pd.DataFrame, Iterable[str]]:
        lines = []
        if len(self.breaches):
            rates = self.breaches[["predictive", "plug_in"]].mean()
            lines.append(
                f"VaR {100 * self.level:g}% is breached {rates.predictive:.2%} of the time if predictive, and "
                f"{rates.plug_in:.2%} if plugged in."
            )
        verdict = "Calibrated" if self.passed else "NOT calibrated"
        lines.append(f"{verdict}. {self.unconverged} fits failed their convergence checks.")
        return "", self.summary().round(3).reset_index(), lines


def _forecasts(model: Model, values: Values) -> dict[str | None, AnnualLoss]:
    """The laws that are checked: the first group's and the whole's."""
    laws: dict[str | None, AnnualLoss] = {}
    if type(model).forecast is not Model.forecast:
        for group, law in model.forecast(values):
            if group is None or not any(laws):
                laws[group] = law
    return laws


def _typical_cover(model: Model) -> Cover | None:
    """A layer from the 75% to the 99% point of one loss under the twin. Simulated histories have no small losses."""
    twin = model.mle()
    for loss in _forecasts(twin.model, twin.values).values():
        law = as_events(loss).above(np.inf).severity
        low, high = (max(float(law.quantile(level).item()), 0.0) for level in (0.75, 0.99))
        return Cover(Layer(high - low or high or 1.0, low if high > low else 0.0))
    return None


def _history(model: Model, truth: Model, rng: np.random.Generator) -> tuple[dict[str, Array], Model, Model]:
    """The true parameters, and both models on a history simulated from them.

    Histories that a model refuses are redrawn. That selects on the data alone, which calibration allows.
    """
    for _ in range(_ATTEMPTS):
        values = truth.draw_prior(rng, ())
        try:
            history = truth.simulate_history(values, rng)
            # An Erlang mixture's reach belongs to its prior, so another model keeps its own.
            shared = {name: value for name, value in history.items() if name != "reach" or truth is model}
            refit = replace(model, **shared, priors=model.all_priors)
            return values, refit, refit if truth is model else replace(truth, **history, priors=truth.all_priors)
        except InputError as error:
            refusal = error
    raise InputError(f"No history drawn from the priors could be fitted. The last said: {refusal}")


def _same_form(model: Model, other: Model) -> bool:
    """Whether a parameter means the same in both models."""
    return (
        type(model) is type(other)
        and model.graph_inputs().key == other.graph_inputs().key
        and model.shown_parameters() == other.shown_parameters()
    )


def _prices(loss: AnnualLoss, cover: Cover, level: float, predictive: bool = False) -> tuple[dict[str, Array], float]:
    """Each draw's checked prices, and the predictive VaR."""
    gross = Payment(loss).figures([MEAN, var_measure(level)], predictive)
    layer = payment_of(cover, loss).figures([premium_measure(DEFAULT_PREMIUMS[0], cover)], False)
    return {"mean": gross.draws[0], "layer premium": layer.draws[0], "VaR": gross.draws[1]}, gross.predictive[1]


def _breach(loss: AnnualLoss, value_at_risk: float, level: float) -> float:
    chance = Measure("breach", lambda law: law.sf(value_at_risk), in_money=False)
    return float(Payment(loss).figures([chance, var_measure(level)], False).draws[0, 0])


def _parameters(model: Model, draws: Values, truth: Values) -> Iterator[tuple[str, Array, float]]:
    """Each shown parameter's name, draws and true value. Of a vector, those of its first element."""
    for name in model.shown_parameters():
        if name in draws and name in truth and np.size(truth[name]):
            first = draws[name].reshape(*draws[name].shape[:2], -1)[..., 0]
            label = name if np.ndim(truth[name]) == 0 else f"{name}[0]"
            yield label, first.ravel(), float(np.ravel(truth[name])[0])


class _Outcome(NamedTuple):
    """What one simulated history adds to a `Calibration`."""

    simulation: int
    ranks: list[dict[str, Any]]
    breaches: list[dict[str, Any]]
    unconverged: bool


def _simulate(
    model: Model, truth: Model, cover: Any, level: float, band: float, seed: int, sampler: dict[str, Any], index: int
) -> _Outcome:
    rng = np.random.default_rng(seed_for(seed, index))
    values, refit, truth = _history(model, truth, rng)  # a forecast may depend on the history itself
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # counted instead
        fit = refit.sample(**sampler, seed=seed_for(seed, f"fit {index}"), cores=1, progress=None)
    step = max(fit.parameters.sizes["chain"] * fit.parameters.sizes["draw"] // _PRICED_DRAWS, 1)
    thinned = {name: draws[:, ::step] for name, draws in fit.values.items()}
    one_draw = {name: np.asarray(value)[None, None] for name, value in values.items()}
    quantities = list(_parameters(model, thinned, values)) if _same_form(truth, refit) else []
    breaches = []
    true_laws = _forecasts(truth, one_draw | truth.derived(one_draw))
    twin_laws = _forecasts(fit.model, fit.twin.values)
    for group, loss in _forecasts(fit.model, thinned).items():
        prices, predictive = _prices(loss, cover, level, True)
        true_prices, _ = _prices(true_laws[group], cover, level)
        for name, draws in prices.items():
            quantities.append((name if group is None else f"{name} ({group})", draws, true_prices[name].item()))
        row = {"simulation": index, "group": group, "predictive": _breach(true_laws[group], predictive, level)}
        if group in twin_laws:
            plug_in = Payment(twin_laws[group]).figures([var_measure(level)], False).draws.item()
            row["plug_in"] = _breach(true_laws[group], plug_in, level)
        breaches.append(row)

    ranks = []
    for name, draws, true in quantities:
        lower, _, upper = band_of(draws, band)
        rank = fractional_rank(draws[::_RANK_THINNING], true, rng)
        ranks.append(
            {"simulation": index, "quantity": name, "truth": true, "rank": rank, "covered": lower <= true <= upper}
        )
    return _Outcome(index, ranks, breaches, bool(fit.diagnostics.problems))


def calibrate(
    model: Model,
    *,
    simulations: int = 400,
    cover: Cover | str | None = None,
    level: float = 0.995,
    band: float = DEFAULT_BAND,
    truth: Model | None = None,
    draws: int | None = None,
    chains: int = 2,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Check a model's bands on histories of its own design, simulated from its own priors.

    If the model and its sampler are right, the true value's rank among the posterior draws is uniform, for every
    parameter and for the mean, the premium of `cover` and the VaR at `level`.

    Parameters
    ----------
    model : Model
        The model to check.
    simulations : int
        How many histories to simulate and refit.
    cover : Cover or str, optional
        In money. By default it is a layer from the 75% to the 99% point of one loss.
    level, band : float
        The VaR's level, and the band's probability.
    truth : Model, optional
        Simulate from this model instead, which shows what a wrong family or prior would cost.
    draws, chains, seed : int
        As for `Model.sample`.
    workers : int, optional
        How many local processes to use. By default there is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler to use instead.
    progress : callable, optional
        Called with each stage's name, and the share of it that is done.

    Returns
    -------
    Calibration
        Read its `passed` and `summary()`.
    """
    simulations = whole_setting("simulations", simulations, 10, MAX_SIMULATIONS)
    check_levels([level])
    check_band(band)
    source = truth or model
    layer = _typical_cover(source) if cover is None else in_unit_of_losses(as_covers(cover), source.mle)[0]
    task = partial(_simulate, model, source, layer, level, band, seed, {"draws": draws, "chains": chains})
    finished = map_tasks(task, range(simulations), workers, scheduler)
    finished = counted(finished, simulations, "Refitting simulated histories", progress)
    outcomes = sorted(finished, key=lambda outcome: outcome.simulation)
    ranks = pd.DataFrame([row for outcome in outcomes for row in outcome.ranks])
    rows = [row for outcome in outcomes for row in outcome.breaches]
    breaches = pd.DataFrame(rows, columns=["simulation", "group", "predictive", "plug_in"])
    return Calibration(ranks, breaches, band, level, sum(outcome.unconverged for outcome in outcomes))
