"""Simulation-based calibration of the joint, loss-cost and weather models. About 15 CPU minutes.

Name some of the models as arguments to run only those.
"""

import sys

import numpy as np
import pandas as pd
from calibration import SIMULATIONS, report
from scipy import signal
from short_runs import short_runs

import bayesrisk as br


def joint(deductible=0, **settings):
    rng = np.random.default_rng(0)
    gdp = rng.normal(100, 5, 25)
    losses = np.exp(4 + 0.05 * (gdp - 100) + rng.normal(0, 0.4, 25))
    return br.JointModel(np.where(losses > deductible, losses, 0), {"gdp": gdp}, **settings)


def loss_cost():
    data = br.load_dataset("simulated_typhoon_losses")
    return br.LossCostModel(data.typhoons, data.loss, data.year, frequency="none", severity="none")


def weather():
    days = pd.date_range("2010-01-01", "2021-12-31")
    noise = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(0, 2.5, (len(days), 2)), axis=0)
    form = br.TemperatureForm(harmonics=1, cold_spells=False, ar=1, variance_harmonics=0, garch=False)
    # The default priors allow climates in which the book always or never pays.
    priors = {
        "ar_partial": br.Prior("Uniform", lower=0.5, upper=0.8),
        "volatility": br.Prior("LogNormal", mu=0.9, sigma=0.2),
    }
    book = br.WeatherBook("cat", ("01-15", "04-15"))
    table = pd.DataFrame(8 + noise, days, ["a", "b"])
    return br.WeatherModel(table, book=book, form=form, innovations="normal", copula="independence", priors=priors)


MODELS = {
    "joint": joint,
    "cube_root": lambda: joint(family="cube_root"),
    "zeros": lambda: joint(deductible=40),
    "loss_cost": loss_cost,
    "season_effects": lambda: weather().parts()["the seasons"],
    "weather": weather,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or MODELS:
        model = MODELS[name]()
        simulations = SIMULATIONS // 4 if name == "weather" else SIMULATIONS
        with short_runs():
            report(model.describe(), br.calibrate(model, simulations=simulations, chains=1, draws=500, workers=1))
