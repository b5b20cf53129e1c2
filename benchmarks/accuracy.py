"""The FFT against exact series, and the sampler across shapes and sample sizes. All simulated."""

from itertools import product

import numpy as np
from common import show
from scipy import optimize, stats

import bayesrisk as br
from bayesrisk.laws import Compound, Gamma, Poisson

SEEDS = 5


def exact(rate, shape, level):
    """With gamma claims, the total of n claims is gamma too."""
    n = np.arange(max(int(rate - 12 * np.sqrt(rate)), 1), int(rate + 12 * np.sqrt(rate)) + 30)
    mass = stats.poisson.pmf(n, rate)
    var = optimize.brentq(lambda x: mass @ stats.gamma.sf(x, n * shape) - (1 - level), 0, 1e7)
    return var, mass @ (n * shape * stats.gamma.sf(var, n * shape + 1)) / (1 - level)


rows = []
for rate in (0.05, 1, 10, 200, 10_000, 1_000_000):
    errors = []
    for shape, level in product((0.3, 1, 5), (0.99, 0.995, 0.999)):
        quote = br.price(Compound(Poisson(rate), Gamma(shape, 1)), levels=[level])
        errors.append(np.abs(np.array([quote.get(m).reference for m in ("var", "es")]) / exact(rate, shape, level) - 1))
    var_error, es_error = np.max(errors, axis=0)
    rows.append({"claims a year": f"{rate:g}", "VaR error": var_error, "ES error": es_error})
show("Worst relative error of the annual distribution (target: 0.001)", rows)

rows = []
for size in (15, 100, 1000, 10_000):
    checks = [
        br.SeverityModel(stats.genpareto.rvs(shape, size=size, random_state=seed), threshold=0)
        .sample(seed=seed)
        .diagnostics
        for shape, seed in product((-0.45, -0.2, 0, 0.5, 1.2), range(SEEDS if size < 10_000 else 2))
    ]
    rows.append(
        {
            "exceedances": size,
            "fits": len(checks),
            "retried": sum(check.retried for check in checks),
            "divergences": sum(check.divergences for check in checks),
            "worst R-hat": max(check.rhat_max for check in checks),
            "least ESS": min(check.ess_min for check in checks),
        }
    )
show("GPD posteriors on defaults, shapes -0.45 to 1.2 (targets: 0, 1.01, 400)", rows)
