"""The annual model with drift: its calibration, and what it costs on a steady series. About 10 CPU minutes."""

import numpy as np
from calibration import SIMULATIONS, report
from common import show
from scipy import stats

import bayesrisk as br

SHORT = {"draws": 500, "chains": 2}


def on_steady_years(sigma, years, histories=100):
    """Each forecast over the truth, for the layer from the 90% to the 99% point of a plain lognormal year."""
    rng, truth = np.random.default_rng(0), br.laws.LogNormal(0, sigma)
    start, end = stats.lognorm(sigma).ppf([0.9, 0.99])

    def figures(law):
        return np.array([law.mean(), law.survival_integral(start, end), law.quantile(0.995)]).ravel()

    found = {}
    for losses in truth.sample(rng, (histories, years)):
        for drift in (False, True):
            fit = br.AnnualModel(losses, range(years), drift=drift).sample(**SHORT, cores=1)
            for method, one in (("twin", fit.twin), ("predictive", fit)):
                found.setdefault((method, drift), []).append(figures(one.forecast().pooled()) / figures(truth))
    for (method, drift), ratios in sorted(found.items()):
        averages = dict(zip(("mean", "layer", "VaR 99.5%"), np.mean(ratios, axis=0), strict=True))
        yield {"sigma": sigma, "years": years, "method": method, "drift": drift, **averages}


if __name__ == "__main__":
    rows = [row for design in ((0.35, 15), (0.35, 30), (1.0, 15)) for row in on_steady_years(*design)]
    show("The average forecast over the truth, in 100 steady histories", rows)
    ratios = np.random.default_rng(0).lognormal(-2, 0.4, 15)
    # The beta law's own priors draw ratios that round to one, which no sampler can fit.
    narrower = {"alpha": br.Prior("LogNormal", mu=1.5, sigma=0.7), "beta": br.Prior("LogNormal", mu=3.5, sigma=0.7)}
    for family, priors in (("lognormal", {}), ("beta", narrower)):
        model = br.AnnualModel(ratios, range(2010, 2025), family=family, priors=priors)
        report(model.describe(), br.calibrate(model, simulations=SIMULATIONS, workers=1, **SHORT))
