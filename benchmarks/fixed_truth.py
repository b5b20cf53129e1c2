"""Bands at fixed, realistic parameters: ours beside the delta method and the parametric bootstrap. All simulated."""

import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from common import STEADY, show

import bayesrisk as br
from bayesrisk.inference.parallel import map_tasks
from bayesrisk.laws import GPD, Compound, LogNormal, Poisson, Truncated
from bayesrisk.pricing.measures import var_measure
from bayesrisk.pricing.payment import Payment

YEARS, LEVEL, RESAMPLES = 20, 0.995, 400
# Grimshaw's reduction: the GPD likelihood is a function of shape / scale alone, here in units of 1 / largest excess.
RATIOS = np.r_[-1 + np.geomspace(1e-4, 1, 80)[:-1], np.geomspace(1e-2, 1e4, 160)]


def many_twins(samples):
    """The maximum-likelihood (shape, scale) of each row, for the bootstrap, with shape at least -1."""
    ratios = RATIOS / samples.max(axis=1, keepdims=True)
    shapes = np.log1p(ratios[..., None] * samples[:, None]).mean(axis=-1)
    best = (
        np.argmax(np.where(shapes >= -1, -np.log(shapes / ratios) - shapes, -np.inf), axis=1),
        np.arange(len(samples)),
    )
    return shapes.T[best], (shapes / ratios).T[best]


def annual_var(rate, shape, scale, predictive=False):
    return Payment(Compound(Poisson(rate), GPD(shape, scale, 1))).figures([var_measure(LEVEL)], predictive)


def one_history(truth, size, annual, index):
    rng = np.random.default_rng([size, index])
    count = max(int(rng.poisson(size)), 5)
    model = br.EventModel(
        truth.sample(rng, (count,)), rng.integers(YEARS, size=count), threshold=1, period=(0, YEARS - 1), **STEADY
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = model.sample(chains=2, draws=500, seed=index, cores=1)
    names = ("rate", "shape", "scale")
    point, drawn = np.array([fit.twin[name] for name in names]), [fit.values[name].ravel() for name in names]

    resampled = many_twins(GPD(*point[1:]).sample(rng, (RESAMPLES, count)))
    bootstrap = [np.maximum(rng.poisson(count, RESAMPLES), 1) / YEARS, *resampled]
    rate, shape, scale = point
    covariance = np.diag([rate / YEARS, 0, 0])
    covariance[1:, 1:] = (1 + shape) / count * np.array([[1 + shape, -scale], [-scale, 2 * scale**2]])
    steps = np.diag([0.02 * rate, 0.02, 0.02 * scale])

    measures = {
        "claim": (
            lambda _rate, shape, scale: GPD(shape, scale, 1).quantile(LEVEL),
            truth,
            GPD(*drawn[1:], 1).pooled().quantile(LEVEL),
        ),
        "annual": (lambda *values: annual_var(*values).draws[0], annual, annual_var(*drawn, True).predictive[0]),
    }
    row = {}
    for name, (measure, law, predictive) in measures.items():
        true, estimate = law.quantile(LEVEL).item(), measure(*point).item()
        gradient = (measure(*(point + steps).T) - measure(*(point - steps).T)) / (2 * np.diag(steps))
        margin = 1.6449 * np.sqrt(max(gradient @ covariance @ gradient, 0)) if shape > -0.5 else 0.0
        bands = {
            "bayesrisk band": np.quantile(measure(*drawn), [0.05, 0.95]),
            "delta method": (estimate - margin, estimate + margin),
            "bootstrap": np.quantile(measure(*bootstrap), [0.05, 0.95]),
        }
        row |= {(name, f"{method} covers"): lower <= true <= upper for method, (lower, upper) in bands.items()}
        row |= {
            (name, "predictive breached"): law.sf(predictive).item(),
            (name, "plug-in breached"): law.sf(estimate).item(),
        }
    return row


def true_annual(truth, size):
    """The true law of the year's total, accurate around its VaR and well beyond."""
    measures = [var_measure(level) for level in (0.9, LEVEL, 0.9999)]
    return Payment(Compound(Poisson(size / YEARS), truth)).predictive_law(measures)


if __name__ == "__main__":
    cases = [(f"GPD, shape {shape}", GPD(shape, 1, 1), size) for size, shape in product((20, 56), (0.1, 0.45))]
    cases += [("lognormal, sigma 1.5 (wrong law)", Truncated(LogNormal(0, 1.5), 1), size) for size in (20, 56)]
    tables = {"claim": [], "annual": []}
    for name, truth, size in cases:
        histories = 1000 if size == 20 and isinstance(truth, GPD) else 400  # short histories vary the most
        results = pd.DataFrame(map_tasks(partial(one_history, truth, size, true_annual(truth, size)), range(histories)))
        for part, rows in tables.items():
            row = {"true law": name, "exceedances": size, "histories": histories}
            row |= {key[1]: f"{100 * value:.3g}%" for key, value in results.mean().items() if key[0] == part}
            rows.append(row | {"s.e. of predictive": f"{100 * results[part, 'predictive breached'].sem():.2f}%"})
    show("99.5% claim quantile and its 90% bands (target: predictive breached 0.3% to 0.8%)", tables["claim"])
    show("99.5% annual VaR", tables["annual"])
