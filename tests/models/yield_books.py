"""Simulated books of yields, made without the package's own simulator."""

import numpy as np
import pandas as pd

import bayesrisk as br


def book(seed=0, *, years=40, regions=6, skew=0.0, growth=0.0, curve=0.0, rain=0.0, **options):
    """Yields that rise from 60 to 180, with a shock of SD 10 and noise of SD 5 where they are 120.

    `skew` is the exponential's share of the shock's variance, and both SDs go as the level to the power `growth`.
    `curve` is how far the middle of the trend sags, and `rain` the effect of one SD of the only index. The
    model has normal shocks and a linear trend, unless the `options` name others.
    """
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, years)
    level = 60 + 120 * time - 4 * curve * time * (1 - time)
    shock = np.sqrt(1 - skew) * rng.normal(size=years) - np.sqrt(skew) * (rng.exponential(size=years) - 1)
    scatter = (level / 120) ** growth * (10 * shock + rng.normal(0, 5, (regions, years)))
    weather = pd.DataFrame({"rain": rng.normal(size=years)}, index=range(2025 - years, 2025))
    table = level + rng.normal(0, 5, (regions, 1)) + rain * weather.rain.to_numpy() + scatter
    rows = table.ravel(), np.tile(weather.index, regions), np.repeat([f"R{i:02}" for i in range(regions)], years)
    options = {"shocks": "normal", "trend": "linear"} | options
    return br.YieldModel(*rows, weather if rain else None, coverage=0.9, allow_negative=True, **options)


def expected_yield(twin):
    """Next year's, averaged over the regions."""
    return twin["guarantee"].mean() / twin.model.coverage


def layer_cost(twin):
    """The book's expected loss in 20% xs 5%."""
    return float(twin.forecast().survival_integral(0.05, 0.25).item())
