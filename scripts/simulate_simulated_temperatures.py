"""Write bayesrisk/datasets/simulated_temperatures.csv: five years at six invented stations.

The recursion is written out here, apart from the package's own, so that recovering these parameters tests it.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from bayesrisk.copulas import NestedCopula

# Level and amplitude of the year, and the volatility of a day, in degrees Celsius.
STATIONS = {
    "coast_north": (8.0, 8.0, 1.7),
    "coast_south": (10.0, 7.5, 1.6),
    "lakes_east": (6.0, 14.0, 3.0),
    "lakes_west": (7.0, 13.0, 2.9),
    "plains_north": (2.0, 17.0, 3.5),
    "plains_south": (4.0, 15.0, 3.4),
}
COPULA = NestedCopula.on_tree(((0, 1), ((2, 3), (4, 5))), ["clayton", "stable", "gamma"], [0.25, 2.0, 0.15, 1.7, 1.5])
TREND, COLD, AR, WINTER_VOLATILITY, ALPHA, BETA = 0.03, -1.0, (0.85, -0.15), 0.3, 0.08, 0.8
STEEPNESS, SKEW = 3.0, -0.15


def simulate(seed=2025):
    dates = pd.date_range("2020-04-01", "2025-03-31")
    level, amplitude, volatility = np.transpose(list(STATIONS.values()))
    a = STEEPNESS / np.sqrt(1 - SKEW**2)
    law = stats.norminvgauss(a, SKEW * a)
    grid = law.mean() + law.std() * np.linspace(-12, 12, 24_001)
    uniforms = COPULA.sample(np.random.default_rng(seed), len(dates))
    innovations = (np.interp(uniforms, np.cumsum(law.pdf(grid)) * np.diff(grid)[0], grid) - law.mean()) / law.std()
    anomalies, variance, rows = np.zeros((2, len(level))), np.ones(len(level)), [level]
    for day, (date, z) in enumerate(zip(dates, innovations, strict=True)):
        winter = np.cos(2 * np.pi * (date.day_of_year - 18) / 365.25)
        shock = np.sqrt(variance) * z
        anomalies = np.array([AR @ anomalies + volatility * np.exp(WINTER_VOLATILITY * winter) * shock, anomalies[0]])
        spell = (date.month in (11, 12, 1, 2, 3)) & (rows[-1] < level - amplitude - volatility)
        rows.append(level + TREND * (day - len(dates) / 2) / 365.25 - amplitude * winter + COLD * spell + anomalies[0])
        variance = 1 - ALPHA - BETA + ALPHA * shock**2 + BETA * variance
    table = pd.DataFrame(rows[1:], dates.rename("date"), pd.Index(STATIONS, name="station"))
    return (table.round(1) + 0.0).unstack().rename("temperature").reset_index()


if __name__ == "__main__":
    simulate().to_csv(Path(__file__).parents[1] / "bayesrisk" / "datasets" / "simulated_temperatures.csv", index=False)
