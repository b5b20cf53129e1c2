"""The twin of yearly counts: maximum likelihood for a steady model, and the posterior's means for drift."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from bayesrisk.inference.contract import Values
from bayesrisk.inference.mle.simplex import Estimate, Objective
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.counts.laplace import Cells
from bayesrisk.models.events.counts.terms import Columns, step_sd
from bayesrisk.remarks import Remark

NO_LOSSES = Remark.warning(
    "no_losses", "No loss was observed, so the reference rate is zero. The posterior still gives a price."
)


class Twin(NamedTuple):
    """An estimate, and the standard deviation of each effect's prior in it. That is infinite if there is none."""

    estimate: Estimate
    effect_sd: dict[str, float]


def poisson_rate(objective: Objective, total: float, volume: float) -> Estimate:
    """rate = losses / volume, with the standard error rate / sqrt(losses)."""
    values = {"rate": total / volume}
    errors = {"rate": values["rate"] / np.sqrt(total)}
    return Estimate(values, float(objective.log_likelihood(values)), 1, errors, objectives=(objective,))


def negative_binomial(objective: Objective, counts: Array, means: Callable[[Values], Array]) -> Estimate:
    """Maximum likelihood, which lies at the Poisson fit if the dispersion's score there is not positive.

    That score is half the sum of (count - mean)^2 - count.
    """
    poisson = objective.fixing("dispersion", 0.0).maximise()
    values = {**poisson.values, "dispersion": 0.0}
    if np.sum((counts - means(values)) ** 2 - counts) > 0:
        return objective.maximise()
    warning = Remark.warning(
        "irregular_estimate", "The counts vary no more than Poisson counts, so the reference dispersion is zero."
    )
    warnings = (*poisson.warnings, warning)
    return Estimate(values, poisson.log_likelihood, len(values), poisson.standard_errors, warnings, (objective,))


def drifting(cells: Cells, typical_rate: float, columns: Mapping[str, Columns], trend: Prior) -> Twin:
    """The posterior's means, but for `step`, which is set so that next year's expected count is the posterior's too.

    That count is above the one at the means, since a level that may double or halve is expected to rise.
    """
    effects = {name: cells.average(effect) for name, effect in cells.effects.items()}
    wander = cells.average(cells.wander)
    to_come = wander * columns["step"].ahead[0]
    at_means = effects["level"][0] + sum(columns[name].ahead @ effects[name] for name in columns if name != "step")
    of_covariates = [name for name in columns if name not in ("trend", "wave", "step")]
    values = {
        "rate": typical_rate * np.exp(effects["level"][0]),
        "trend": effects["trend"][0],
        "wander": wander,
        "wave": effects["wave"],
        "step": (np.log(cells.average(cells.next_factor)) - at_means) / to_come,
        "dispersion": cells.average(cells.dispersion),
        **{name: effects[name][0] for name in of_covariates},
    }
    errors = {
        name: np.sqrt(cells.average((cells.effects[name] - effects[name]) ** 2 + cells.variances[name]))[0]
        for name in of_covariates
    }
    usual_trend = np.clip(trend.median(), -1, 1)
    squared_trend = cells.average((cells.effects["trend"] - usual_trend) ** 2 + cells.variances["trend"])
    effect_sd = {"trend": np.sqrt(squared_trend[0]), "wave": wander, "step": step_sd(to_come)}
    return Twin(Estimate(values, n_free=4 + len(errors), standard_errors=errors), effect_sd)
