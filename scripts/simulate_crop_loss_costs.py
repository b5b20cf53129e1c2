"""Write bayesrisk/datasets/crop_loss_costs.csv: 36 simulated yearly loss costs, of ordinary years and droughts."""

from pathlib import Path

import numpy as np
import pandas as pd

rng, years = np.random.default_rng(1989), np.arange(1989, 2025)
drought = rng.random(len(years)) < 0.18
loss_cost = np.where(drought, rng.lognormal(np.log(0.24), 0.2, len(years)), rng.gamma(4.5, 0.012, len(years)))
frame = pd.DataFrame({"year": years, "loss_cost": loss_cost.round(4)})
frame.to_csv(Path(__file__).parents[1] / "bayesrisk" / "datasets" / "crop_loss_costs.csv", index=False)
