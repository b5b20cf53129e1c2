"""Write the simulated data sets prairie_yields and prairie_weather."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from bayesrisk.crop.indices import weather_indices

FOLDER = Path(__file__).parents[1] / "bayesrisk" / "datasets"
YEARS = np.arange(1995, 2026)  # the last has weather but no yields yet
STATIONS = {"east": 0.0, "west": 1.0}  # each one's extra warmth, in degrees
EFFECTS = {"Pavg_Jun": 0.22, "Pavg_Jul": 0.12, "DGDH5avg_Jul": -0.25}  # t/ha per SD; no other index matters
TREND, SHOCK_SD, NOISE_SD = 0.03, 0.18, 0.22


def season(rng: np.random.Generator, year: int) -> pd.DataFrame:
    """May to August at each station: spells of heat and wet months that the stations mostly share."""
    dates = pd.date_range(f"{year}-05-01", f"{year}-08-31")
    normal = 3 + 16 * np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 201) / 365)
    spells = signal.lfilter([1], [1, -0.75], rng.normal(0, 2.2, len(dates)))
    wetness = rng.lognormal(0, 0.35, 4)[dates.month - 5]
    showers = (rng.random(len(dates)) < 0.33 * wetness) * rng.gamma(0.9, 6, len(dates))
    frames = []
    for station, warmth in STATIONS.items():
        mean, half_range = normal + warmth + spells + rng.normal(0, 1, len(dates)), rng.gamma(20, 0.33, len(dates))
        rain = showers * rng.gamma(4, 0.25, len(dates))
        columns = {"tmin": mean - half_range, "tmax": mean + half_range, "precip": rain}
        frames.append(pd.DataFrame({"station": station, "date": dates, **columns}).round(dict.fromkeys(columns, 1)))
    return pd.concat(frames)


def main() -> None:
    rng = np.random.default_rng(2026)
    weather = pd.concat([season(rng, year) for year in YEARS]).sort_values(["station", "date"])
    indices = weather_indices(weather, season=(5, 8)).sel(index=list(EFFECTS), year=YEARS[:-1])
    anomalies = indices - indices.mean("year")
    anomalies /= anomalies.std(["station", "year"])
    time, shocks, regions = YEARS[:-1] - YEARS[:-1].mean(), rng.normal(0, SHOCK_SD, len(YEARS) - 1), []
    for number in range(6):
        station = list(STATIONS)[number // 3]
        effects = rng.normal(list(EFFECTS.values()), 0.04)
        expected = (
            rng.normal(2.8, 0.3) + rng.normal(TREND, 0.005) * time + anomalies.sel(station=station).values @ effects
        )
        yields = rng.normal(expected + shocks, NOISE_SD * rng.lognormal(0, 0.2)).round(2)
        columns = {"year": YEARS[:-1], "yield": yields, "hectares": 1000 * rng.integers(20, 90), "station": station}
        regions.append(pd.DataFrame({"region": f"{station.title()} {number % 3 + 1}", **columns}))
    pd.concat(regions).to_csv(FOLDER / "prairie_yields.csv", index=False)
    weather.to_csv(FOLDER / "prairie_weather.csv", index=False)


if __name__ == "__main__":
    main()
