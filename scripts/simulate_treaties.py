"""Write the simulated data sets of pooled-cedants, risk-profile, exposure-blend and cat-model."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesrisk.models.profile.curves import profile_law

FOLDER, rng = Path(__file__).parents[1] / "bayesrisk" / "datasets", np.random.default_rng(0)


def dates(first: int, count: int) -> pd.DatetimeIndex:
    days = pd.date_range(str(first), "2025-12-31")
    return days[np.sort(rng.integers(len(days), size=count))]


# Twelve cedants, whose rates, shapes and scales differ. Two join late, and two report only larger losses.
cedants = []
for place, name in enumerate("ABCDEFGHIJKL"):
    premium, first = round(float(rng.lognormal(np.log(40), 0.7))), {4: 2019, 9: 2021}.get(place, 2014)
    count = rng.poisson(0.03 * rng.gamma(6, 1 / 6) * premium * (2026 - first))
    shape, scale = rng.normal(0.45, 0.12), 500_000 * rng.lognormal(0, 0.3)
    losses = 1e6 + scale / shape * (rng.random(count) ** -shape - 1)
    rows = {"cedant": name, "date": dates(first, count), "loss": losses.round(-2).astype(int), "premium_m": premium}
    cedants.append(pd.DataFrame(rows).assign(reported_above=1_500_000 if place in (2, 7) else 1_000_000))
pd.concat(cedants).query("loss > reported_above").to_csv(FOLDER / "simulated_cedants.csv", index=False)

# A fire book's profile, and ten years of its large losses, which come a quarter more often than the profile says.
profile = pd.DataFrame(
    {
        "sum_insured": [250_000, 750_000, 1_500_000, 3_500_000, 7_500_000, 15_000_000, 30_000_000],
        "premium": [9_000_000, 7_000_000, 5_500_000, 4_500_000, 3_000_000, 2_000_000, 1_000_000],
        "c": [2, 2.5, 3, 3, 3.5, 4, 4],
    }
)
profile.to_csv(FOLDER / "simulated_profile.csv", index=False)
law = profile_law(*(column.to_numpy(float) for column in (profile.sum_insured, 0.6 * profile.premium, profile.c)))
losses = law.severity.sample(rng, (rng.poisson(12.5 * law.frequency.mean()),))
losses = losses[losses > 1e6]
# A band's risks differ in size, so its total losses are not all one amount.
losses = (1e6 + (losses - 1e6) * rng.spawn(1)[0].uniform(0.7, 1.3, len(losses))).round(-2).astype(int)
pd.DataFrame({"date": dates(2016, len(losses)), "loss": losses}).to_csv(FOLDER / "simulated_fires.csv", index=False)

# A windstorm model's events: the rarer the storm, the more it reaches and the more it destroys.
rarity = rng.uniform(0, 1, 500)
exposure = 2e8 * 30**rarity * rng.lognormal(0, 0.4, 500)
mean = exposure * 0.003 * 20**rarity * rng.lognormal(0, 0.4, 500)
events = {"event_id": np.arange(1, 501), "rate": (0.012 * 1000**-rarity * rng.lognormal(0, 0.3, 500)).round(8)}
events |= {"mean": mean, "sd": mean * (1.1 - 0.6 * rarity), "exposure": exposure}
table = pd.DataFrame(events).round({"mean": -3, "sd": -3, "exposure": -5})
table.astype({"mean": int, "sd": int, "exposure": int}).to_csv(FOLDER / "simulated_storms.csv", index=False)
