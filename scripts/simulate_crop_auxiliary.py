"""Write the simulated data set crop_auxiliary: eleven years with the moments of Zhu's Table 5.7."""

from pathlib import Path

import numpy as np
import pandas as pd

MEANS = np.array([147.91, 1427.62, 1453.08])
SPREADS = np.array([100.99, 430.32, 209.66])
CORRELATION = np.array([[1, 0.3513, 0.3864], [0.3513, 1, 0.7873], [0.3864, 0.7873, 1]])

rng = np.random.default_rng(0)
table = -np.ones((11, 3))
while (table <= 0).any():  # losses cannot be negative
    noise = rng.standard_normal((11, 3))
    noise -= noise.mean(axis=0)
    white = np.linalg.solve(np.linalg.cholesky(np.cov(noise.T)), noise.T)
    table = MEANS + SPREADS * (np.linalg.cholesky(CORRELATION) @ white).T

frame = pd.DataFrame(table.round(2), pd.RangeIndex(2001, 2012, name="year"), ["loss", "liability", "gdp"])
frame.to_csv(Path(__file__).parents[1] / "bayesrisk" / "datasets" / "crop_auxiliary.csv")
