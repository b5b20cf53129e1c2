"""A million-event table from the command line, and what its coarser points for each beta law cost in accuracy."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import measured, show
from scipy import special

from bayesrisk.models.catalogue.events import beta_parameters, event_law

EVENTS, rng = 1_000_000, np.random.default_rng(0)
mean = rng.lognormal(13, 2, EVENTS)
table = pd.DataFrame({"event_id": range(EVENTS), "rate": rng.gamma(1, 5 / EVENTS, EVENTS), "mean": mean})
table = table.assign(sd=mean * rng.uniform(0.2, 1.5, EVENTS), exposure=mean * rng.uniform(5, 500, EVENTS))

with tempfile.TemporaryDirectory() as folder:
    table.to_csv(Path(folder, "events.csv"), index=False)
    Path(folder, "cat.toml").write_text(
        '[data]\nfile = "events.csv"\nsd = "sd"\nexposure = "exposure"\n[model]\nkind = "catalogue"\n'
        '[[cover]]\nlayer = "100m xs 50m"\nreinstatements = [1.0]\n'
    )
    seconds, _, peak = measured(["-m", "bayesrisk", "run", Path(folder, "cat.toml"), "--json"])

columns = [table[name].to_numpy() for name in ("rate", "mean", "sd", "exposure")]
law, (alpha, beta), errors = event_law(*columns), beta_parameters(*columns[1:]), []
for start in (1e6, 5e7, 1e9, 5e9):
    share = np.minimum(start / table.exposure, 1)
    exact = table.rate @ (
        mean * special.betaincc(alpha + 1, beta, share) - start * special.betaincc(alpha, beta, share)
    )
    errors.append(abs(law.frequency.mean() * law.severity.stop_loss(start) / exact - 1))
row = {"seconds": seconds, "peak, GB": peak, "worst relative error of a layer": max(errors)}
show("A million simulated events with beta losses (target: 30 s and 2 GB)", [row])
