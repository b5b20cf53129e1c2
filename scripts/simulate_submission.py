"""Write the data set simulated_submission: large claims as a cedant would list them.

In the money of 2026, losses come from a generalised Pareto law. Prices follow the index, and claims rise 2% a year
faster. A claim is listed at each year end once it is reported and stands above 250,000 in the money of its day.
"""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER, AS_OF = Path(__file__).parents[1] / "bayesrisk" / "datasets", pd.Timestamp("2025-09-30")
YEARS, THRESHOLD = np.arange(2014, 2026), 250_000
INDEX = pd.Series([100, 101, 103, 105, 108, 110, 111, 116, 125, 131, 135, 138, 142], range(2014, 2027), name="index")
POLICIES = 40_000 * 1.04 ** (YEARS - 2014)
DEVELOPMENT, SPREAD = {1: 1.4, 2: 1.2, 3: 1.08}, 0.3

rng = np.random.default_rng(0)
year = np.repeat(YEARS, rng.poisson(POLICIES * 6e-4))
date = pd.to_datetime(year.astype(str)) + pd.to_timedelta(rng.integers(365, size=len(year)), "D")
factor = INDEX[2026] / INDEX[year].to_numpy() * 1.02 ** ((pd.Timestamp("2026-07-01") - date).days / 365.25)
final = (250_000 + 750_000 * rng.pareto(2.5, len(year))) / factor
reported = date + pd.to_timedelta(np.rint(365 * rng.weibull(1.2, len(year))), "D")
age = 2026 - year
is_open = rng.random(len(year)) < np.select([age == 1, age == 2, age == 3], [0.9, 0.6, 0.3], 0)
growth = np.array([DEVELOPMENT.get(one, 1) for one in age]) * rng.lognormal(-(SPREAD**2) / 2, SPREAD, len(year))
claims = pd.DataFrame(
    {
        "date of loss": date,
        "date reported": reported,
        "as at": AS_OF,
        "status": np.where(is_open, "open", "closed"),
        "incurred": np.where(is_open, final / growth, final).round(-2).astype(int),
    }
)
claims = claims[(reported <= AS_OF) & (claims.incurred >= THRESHOLD)].sort_values("date of loss", ignore_index=True)
claims.insert(0, "claim", [f"C{1001 + place}" for place in claims.index])
# The list also keeps last year's valuation of the recent claims.
earlier = claims[(claims["date reported"] <= "2024-12-31") & (claims["date of loss"] >= "2022")].assign(status="open")
earlier["as at"] = pd.Timestamp("2024-12-31")
earlier["incurred"] = (earlier.incurred / rng.lognormal(0.1, 0.2, len(earlier))).round(-2).astype(int)
rows = pd.concat([claims, earlier[earlier.incurred >= THRESHOLD]]).sort_values(["claim", "as at"])
rows.to_csv(FOLDER / "simulated_submission.csv", index=False)
