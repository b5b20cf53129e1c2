"""Pfeifer's estimates, the US posterior, and how well the trend tests do on short series."""

from common import show

import bayesrisk as br
from bayesrisk.models.annual.results import trend_probabilities
from bayesrisk.timeseries.unit_roots import size_and_power

if __name__ == "__main__":
    us, japan, rows = br.load_dataset("us_hurricanes"), br.load_dataset("japan_typhoons"), []
    for name, data in (("US", us), ("Japan", japan), ("US 1949-70", us[:22])):
        model = br.FrechetTrendModel(data.loss, data.year, rising_only=True)
        twin = model.mle()
        figures = {key: twin[key] for key in ("record_gamma", "gamma", "alpha", "growth")}
        figures["least-squares gamma"] = model.least_squares()["gamma"]
        figures["A"] = 1 / model.positive_law(twin.values, data.year[0]).scale.item()
        figures["log-likelihood"] = twin.log_likelihood
        rows.append({"data": name} | {key: f"{value:.6g}" for key, value in figures.items()})
    show("Twins, with gamma at least 1 as in the paper", rows)

    fit = br.FrechetTrendModel(us.loss, us.year).sample()
    show("US posterior", fit.summary().drop(columns="group"))
    show("US probabilities", [trend_probabilities(fit)])

    for length in (25, 44, 100):
        show(f"Size (should be 0.05) and power, {length} years, phi 0.8", size_and_power(length, simulations=1000))
