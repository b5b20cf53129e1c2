"""Write bayesrisk/datasets/simulated_typhoon_losses.csv: a stand-in for Lai's unpublished rice losses.

Counts are independent Poisson with the paper's mean of 3.3. The log of the average loss follows an AR(1)-GARCH(1, 1)
and rises with a price index. The other numbers are made up.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesrisk.timeseries.garch import GarchState

rng = np.random.default_rng(0)
years = np.arange(1971, 2013)
typhoons = rng.poisson(3.3, len(years))
price = np.exp(np.cumsum(rng.normal(0, 0.08, len(years))))

state, deviations = GarchState.after([0.0], [0.0], [0.6], lags=1), []
for innovation in rng.normal(size=len(years)):
    state = state.step(innovation, ar=[0.3], ma=[], omega=0.15, alpha=[0.25], beta=[0.5])
    deviations.append(state.deviations[0])
average = 3e6 * price * np.exp(deviations)

table = pd.DataFrame(
    {"year": years, "typhoons": typhoons, "loss": (typhoons * average).round(-3).astype(int), "price": price.round(3)}
)
table.to_csv(Path(__file__).parents[1] / "bayesrisk" / "datasets" / "simulated_typhoon_losses.csv", index=False)
