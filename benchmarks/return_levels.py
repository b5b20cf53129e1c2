"""The 200-year level from 50 maxima, at fixed GEV parameters: how often it is exceeded, and its band. All simulated."""

import warnings

import numpy as np
import pandas as pd
from common import show
from scipy import stats
from short_runs import short_runs

import bayesrisk as br

SHAPES = (-0.15, 0.0, 0.2)
LOCATION, SCALE = 100, 10
MAXIMA, PERIOD, HISTORIES = 50, 200, 400


def one_history(shape, index):
    truth = stats.genextreme(-shape, LOCATION, SCALE)
    maxima = truth.rvs(MAXIMA, random_state=np.random.default_rng([SHAPES.index(shape), index]))
    with short_runs(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = br.AnnualModel(maxima, family="gev", drift=False).sample(chains=2, draws=500, seed=index, cores=1)
    laws = br.Forecast(fit.twin.forecast(), fit.forecast())  # without the checks, which take time and change no figure
    level = br.claim_risk(laws, levels=[], return_periods=[PERIOD]).get("return_level", cover="claim")
    return {
        "predictive exceeded": truth.sf(level.predictive),
        "plug-in exceeded": truth.sf(level.reference),
        "band holds the truth": level.lower <= truth.isf(1 / PERIOD) <= level.upper,
        "truth above the band": truth.isf(1 / PERIOD) > level.upper,
    }


def rows():
    for shape in SHAPES:
        results = pd.DataFrame(one_history(shape, index) for index in range(HISTORIES)).astype(float)
        row = {"shape": shape, "histories": len(results)}
        for name, values in results.items():
            digits = 2 if name.endswith("exceeded") else 1
            row[name] = f"{values.mean():.{digits}%} ± {100 * values.sem():.{digits}f}"
        yield row


if __name__ == "__main__":
    show("The 200-year level from 50 maxima, with standard errors (targets: exceeded 0.5%, band holds 90%)", rows())
