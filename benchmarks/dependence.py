"""How often the tests of independence reject series that are independent."""

import numpy as np
import pandas as pd
from common import show

from bayesrisk.timeseries.dependence import dependence_tests

SERIES, LENGTH = 2000, 36

if __name__ == "__main__":
    rng, rates = np.random.default_rng(0), {}
    laws = {
        "Poisson(3.3)": lambda: rng.poisson(3.3, LENGTH),
        "normal": lambda: rng.normal(size=LENGTH),
        "lognormal(0, 1.5)": lambda: rng.lognormal(0, 1.5, LENGTH),
    }
    for name, draw in laws.items():
        tables = pd.concat(dependence_tests(draw(), permutations=199, seed=seed) for seed in range(SERIES))
        label = tables.test + " " + tables.dimension.astype("string").fillna("")
        textbook = (tables.textbook_p_value <= 0.05).groupby(label.to_numpy()).mean().filter(like="BDS")
        rates[name] = pd.concat(
            [(tables.p_value <= 0.05).groupby(label.to_numpy()).mean(), textbook.add_prefix("textbook ")]
        )
        rates[name]["Hurst exponent above 0.5"] = (tables.query("test == 'Hurst'").statistic > 0.5).mean()
    title = f"Share of {SERIES:,} independent series of {LENGTH} points rejected at 5% (target 3% to 7%)"
    show(title, pd.DataFrame(rates).rename_axis("test").reset_index())
