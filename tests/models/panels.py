"""Simulated credibility panels whose truth is known."""

import numpy as np
import pandas as pd

import bayesrisk as br

EFFECT = 0.3  # of irrigation, on the log of the mean


def rows(likelihood, seed=0, groups=20, years=12, between=0.3, shock=0.0, effect=0.0, dispersion=0.25):
    rng, size = np.random.default_rng(seed), groups * years
    group, time = np.repeat(np.arange(groups), years), np.tile(np.arange(years), groups)
    exposure, irrigated = rng.integers(50, 400, size).astype(float), rng.integers(2, size=size)
    luck = rng.normal(0, between, groups)[group] + rng.normal(0, shock, years)[time] + effect * irrigated
    draw = {
        "normal": lambda: exposure * rng.normal(2 + luck, 3 / np.sqrt(exposure)),
        "poisson": lambda: rng.poisson(exposure * 0.1 * np.exp(luck)),
        "negative_binomial": lambda: rng.poisson(
            exposure * 0.1 * np.exp(luck) * rng.gamma(1 / dispersion, dispersion, size)
        ),
        "gamma": lambda: rng.gamma(exposure / 4, 4 * 900 * np.exp(luck)),
        "loss_cost": lambda: exposure * np.maximum(rng.normal(0.4 + 0.4 * luck / 3, 0.08), 0) ** 3,
    }[likelihood]
    return pd.DataFrame(
        {"group": group, "year": 2000 + time, "exposure": exposure, "irrigated": irrigated, "loss": draw()}
    )


def model_of(data, likelihood, **settings):
    """These levels are steady, and only the loss costs are fitted as if they might not be."""
    settings.setdefault("drift", likelihood == "loss_cost")
    return br.CredibilityModel(
        data.group, data.year, loss=data.loss, exposure=data.exposure, likelihood=likelihood, **settings
    )


def panel(likelihood, seed=0, **truth):
    """The model of the law that made the data."""
    data, rated = rows(likelihood, seed, **truth), truth.get("effect")
    shock = bool(truth.get("shock")) or likelihood == "loss_cost"
    settings = {"shock": shock, "covariates": data[["irrigated"]] if rated else None}
    return model_of(data, likelihood, **settings)
