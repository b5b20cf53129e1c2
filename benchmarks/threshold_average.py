"""The average over thresholds beside the default threshold, on simulated tails that are not generalised Pareto."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import STEADY, show
from scipy import integrate, stats

import bayesrisk as br
from bayesrisk.inference.parallel import map_tasks

HISTORIES, YEARS, RATE = 400, 15, 20


class TurningPareto:
    """A lognormal whose largest tenth is Pareto with alpha 1.5."""

    body = stats.lognorm(1.0)
    join = body.isf(0.1)

    def sf(self, x):
        return np.where(x < self.join, self.body.sf(x), 0.1 * (self.join / x) ** 1.5)

    def isf(self, chance):
        return np.where(chance > 0.1, self.body.isf(chance), self.join * (0.1 / chance) ** (1 / 1.5))


LAWS = {
    "Burr, c = 2, k = 1": stats.burr12(2, 1),
    "Burr, c = 0.6, k = 4": stats.burr12(0.6, 4),
    "lognormal turning Pareto": TurningPareto(),
}


def one_history(law, seed):
    """The layer runs from the 20-year loss to the 200-year loss."""
    warnings.simplefilter("ignore")
    rng, (attachment, top) = np.random.default_rng(seed), law.isf(1 / (RATE * np.array([20, 200])))
    truth = RATE * integrate.quad(law.sf, attachment, top)[0]
    years = np.repeat(np.arange(2000, 2000 + YEARS), rng.poisson(RATE, YEARS))
    losses, row = law.isf(rng.random(len(years))), {}

    def paid(severity, rate):  # in each of 40,000 simulated years; `rate` and `severity` may vary by year
        year = np.repeat(np.arange(40_000), rng.poisson(rate, 40_000))
        return np.bincount(year, np.clip(severity(year) - attachment, 0, top - attachment), 40_000)

    outcomes = paid(lambda year: law.isf(rng.random(len(year)) * law.sf(attachment)), RATE * law.sf(attachment))
    for name, threshold in (("default", None), ("average", "average")):
        loss = (
            br.EventModel(losses, years, threshold=threshold, **STEADY)
            .sample(chains=2, cores=1, seed=seed)
            .forecast()
            .flatten()
        )
        costs = loss.frequency.mean() * loss.severity.survival_integral(attachment, top)
        lower, upper = np.quantile(costs, [0.05, 0.95])
        each = loss.take(np.arange(40_000) % len(costs))
        reach = each.severity.sf(attachment)
        forecast = paid(
            lambda year, each=each, reach=reach: each.severity.take(year).isf(rng.random(len(year)) * reach[year]),
            each.frequency.mean() * reach,
        )
        # The expected CRPS of next year's loss, less that of knowing the truth, is a squared distance between CDFs.
        row |= {
            f"{name}: covers": lower <= truth <= upper,
            f"{name}: CRPS of the cost": br.explore.crps(costs, truth) / truth,
        }
        row[f"{name}: excess CRPS of next year"] = stats.energy_distance(forecast, outcomes) ** 2 / 2 / truth
    return row


if __name__ == "__main__":
    rows = [
        {"law": name, **pd.DataFrame(map_tasks(partial(one_history, law), range(HISTORIES))).astype(float).mean()}
        for name, law in LAWS.items()
    ]
    show("A high layer on 300 losses; CRPS is a share of the true cost (target: nearer 90%, and no worse CRPS)", rows)
