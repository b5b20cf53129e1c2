"""Write bayesrisk/datasets/crop_regions.csv: thirty simulated years of crop insurance in twelve regions.

The mechanism is deliberately not the fitted model's: compound Poisson-gamma losses, lognormal droughts
that strike the regions unequally, and a programme change in 2010.
"""

from pathlib import Path

import numpy as np
import pandas as pd

# Zone, region, usual loss cost, first-year liability, response to drought, first year.
REGIONS = [
    ("Plains", "Dry Plains", 0.13, 420e6, 1.3, 1995),
    ("Plains", "High Plains", 0.11, 310e6, 1.2, 1995),
    ("Plains", "North Plains", 0.09, 520e6, 1.1, 1995),
    ("Plains", "Sand Hills", 0.14, 9e6, 1.2, 1995),
    ("Valleys", "East Valley", 0.06, 260e6, 0.9, 1995),
    ("Valleys", "Lakeside", 0.05, 90e6, 0.8, 1995),
    ("Valleys", "River Flats", 0.07, 140e6, 0.9, 1995),
    ("Valleys", "Upper Valley", 0.08, 6e6, 1.0, 2019),
    ("Coast", "Delta", 0.08, 45e6, 0.5, 1995),
    ("Coast", "Islands", 0.07, 0.4e6, 0.4, 1995),
    ("Coast", "North Shore", 0.10, 3e6, 0.6, 2008),
    ("Coast", "South Shore", 0.05, 20e6, 0.5, 1995),
]

rng, years = np.random.default_rng(1995), np.arange(1995, 2025)
drought, frames = rng.normal(0, 0.45, len(years)), []
for zone, region, usual, first, response, start in REGIONS:
    liability = np.round(first * np.exp(np.cumsum(rng.normal(0.04, 0.05, len(years)))), -3)
    mean = usual * np.exp(response * drought - (0.45 * response) ** 2 / 2) * np.where(years >= 2010, 0.85, 1.1)
    events = 2.5 * (liability / 1e6) ** 0.3
    loss_cost = np.minimum(rng.gamma(rng.poisson(events), mean / events), 1)
    columns = {"liability": liability.astype(int), "indemnity": np.rint(loss_cost * liability).astype(int)}
    frames.append(pd.DataFrame({"zone": zone, "region": region, "year": years, **columns})[years >= start])
pd.concat(frames).to_csv(Path(__file__).parents[1] / "bayesrisk" / "datasets" / "crop_regions.csv", index=False)
