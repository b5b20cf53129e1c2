"""Simulation-based calibration of the credibility models; name some to run those alone. Up to 20 CPU minutes each."""

import sys

import numpy as np
from calibration import SIMULATIONS, report
from short_runs import short_runs

import bayesrisk as br

GROUPS, YEARS = 5, 8
RNG = np.random.default_rng(0)
SIZES, RATES, IRRIGATED = RNG.integers(50, 400, GROUPS * YEARS), *RNG.uniform(0.5, 1.5, (2, GROUPS * YEARS))


def panel(likelihood, **settings):
    """Only its design and the scale of its priors matter: each history is drawn afresh."""
    rng, rows = np.random.default_rng(1), (np.repeat(range(GROUPS), YEARS), np.tile(range(YEARS), GROUPS))
    losses = np.ceil(SIZES * rng.gamma(3, 0.1 / 3, len(SIZES)))
    settings.setdefault("drift", likelihood == "loss_cost")
    return br.CredibilityModel(*rows, loss=losses, exposure=SIZES, likelihood=likelihood, **settings)


def hachemeister():
    claims = br.load_dataset("hachemeister")
    return br.CredibilityModel(
        claims.state, claims.quarter, ratio=claims.average_claim, exposure=claims.claim_count, drift=False, shock=False
    )


def crop_regions():
    crops = br.load_dataset("crop_regions")
    crops = crops[(crops.year > 2016) & crops.region.isin(crops.region.unique()[[0, 3, 5, 8, 10]])]
    return br.CredibilityModel(
        crops.region, crops.year, loss=crops.indemnity, exposure=crops.liability, likelihood="loss_cost"
    )


RATED = {"shock": True, "covariates": {"irrigated": IRRIGATED}}
MODELS = {
    "normal": hachemeister,
    "normal-rated": lambda: panel("normal", **RATED),
    "poisson-shock": lambda: panel("poisson", shock=True),
    "negative-binomial": lambda: panel("negative_binomial", shock=False),
    "negative-binomial-rated": lambda: panel("negative_binomial", **RATED),
    "gamma": lambda: panel("gamma", shock=False),
    "gamma-rated": lambda: panel("gamma", **RATED),
    "negative-binomial-drift": lambda: panel("negative_binomial", drift=True),
    "gamma-drift": lambda: panel("gamma", drift=True),
    "loss-cost": crop_regions,
    "loss-cost-premium": lambda: panel("loss_cost", premium=0.1 * SIZES * RATES),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or MODELS:
        model = MODELS[name]()
        with short_runs():
            report(model.describe(), br.calibrate(model, simulations=SIMULATIONS, draws=500, chains=1, workers=1))
