"""Predictor selection on noise, the speed of the weather indices, and kriging in Trentino."""

import time

import numpy as np
import pandas as pd
from common import external, show

from bayesrisk.crop import selection
from bayesrisk.crop.indices import weather_indices
from bayesrisk.crop.kriging import fill_gaps

REPEATS = 200


def fresh_error(intercept, slopes):
    """The exact squared error on new standard normal predictors and responses."""
    return 1 + intercept**2 + (slopes**2).sum()


def leaky_screening(x, y):
    """SR as printed: screen once on all years, then report the least leave-one-out error."""
    order, results = np.argsort(-np.abs(np.corrcoef(y, x.T)[0, 1:])), []
    for kept in range(1, 11):
        design = np.column_stack([np.ones(len(y)), x[:, order[:kept]]])
        inverse = np.linalg.pinv(design)
        fit, leverage = inverse @ y, np.diag(design @ inverse)
        results.append((np.mean(((y - design @ fit) / (1 - leverage)) ** 2), fresh_error(fit[0], fit[1:])))
    return min(results)


def nested(estimator):
    def errors(x, y):
        fitted = estimator.fit(x, y)
        return selection.cross_validated_error(estimator, x, y), fresh_error(fitted.intercept_, fitted.coef_)

    return errors


def noise():
    rng, rows = np.random.default_rng(0), []
    samples = [(rng.normal(size=(16, 140)), rng.normal(size=16)) for _ in range(REPEATS)]
    methods = {
        "SR as printed": leaky_screening,
        "Classical": nested(selection.ClassicalRegression()),
        "SR": nested(selection.ScreeningRegression()),
        "PCASR": nested(selection.PCAScreeningRegression()),
        "SPCAR": nested(selection.ScreeningPCARegression()),
    }
    for name, method in methods.items():
        reported, fresh = np.array([method(x, y) for x, y in samples]).T
        gap, error = reported.mean() / fresh.mean() - 1, (reported - fresh).std() / np.sqrt(REPEATS) / fresh.mean()
        figures = {
            "reported": reported.mean(),
            "fresh data": fresh.mean(),
            "gap": f"{gap:+.1%}",
            "s.e.": f"{error:.1%}",
        }
        rows.append({"method": name, **figures})
    show(f"Pure noise, 16 years by 140 predictors, {REPEATS} repeats (target: a gap within 15%)", rows)


def speed(name, daily):
    daily, rows = daily.assign(date=pd.to_datetime(daily.date)), []
    for copies in (1, 4, 16):
        many = pd.concat([daily.assign(station=daily.station + str(copy)) for copy in range(copies)])
        start = time.process_time()
        indices = weather_indices(many, season=(1, 12))
        seconds = time.process_time() - start
        timing = {"CPU seconds": seconds, "µs a station-day": 1e6 * seconds / len(many)}
        rows.append({**indices.sizes, "station-days": len(many), **timing})
    show(f"Weather indices, {name}, and copies of it (target: linear time)", rows)


def kriging(daily):
    start = time.process_time()
    errors = fill_gaps(daily, external("trentino_weather_stations")).errors.groupby("variable")
    table = errors[["filled", "still_missing"]].sum().join(errors[["rmse", "rmse_normal", "bias"]].mean())
    show(
        f"Kriging in Trentino, means over stations ({time.process_time() - start:.1f} CPU seconds)", table.reset_index()
    )


if __name__ == "__main__":
    noise()
    speed("Canada", pd.concat([external(f"canada_daily_weather_{span}") for span in ("1940_1979", "1980_2019")]))
    speed("Trentino", trentino := external("trentino_daily_weather"))
    kriging(trentino)
