"""Drought covers on Canadian rainfall: price against burning cost, basis risk, calibration. About 8 CPU minutes."""

from dataclasses import replace

import numpy as np
import pandas as pd
from calibration import SIMULATIONS, report
from common import external, show
from scipy import stats
from short_runs import short_runs

import bayesrisk as br
from bayesrisk.explore import basis_risk
from bayesrisk.validation.scores import crps

HISTORY, SHORT = 20, {"draws": 500, "chains": 1}


def drought_cover(daily, station, **keys):
    """On May to July rain, paying from the 25% point of the seasons before 1970 down to half of that."""
    terms = {"index": "Psum", "season": (5, 7), "on": station, "pays": "low", "limit": 1.0, "precip_unit": "mm"}
    seasons = br.IndexModel.from_frame(daily, strike=2, exit=1, **terms).seasons
    strike = round(seasons.query("year < 1970")["index"].quantile(0.25))
    return br.IndexModel.from_frame(daily, strike=strike, exit=strike / 2, **terms, **keys)


def forecasts(model):
    rng = np.random.default_rng(0)
    for year in model.years()[model.years() >= 1970]:
        earlier, observed = model.hold_out(year)
        earlier = replace(earlier, series=earlier.series[-HISTORY:], times=earlier.times[-HISTORY:])
        fit, paid = earlier.sample(**SHORT), observed[None].item()
        laws = {"twin": fit.twin.forecast().pooled(), "posterior": fit.forecast().pooled()}
        outcomes = {name: law.sample(rng, (20_000,)) for name, law in laws.items()}
        for name, each in ({"burning cost": earlier.seasons.payment.dropna().to_numpy()} | outcomes).items():
            yield name, year, float(crps(each, paid)), each.mean(), paid, paid > np.quantile(each, 0.95)


def prices(daily, **keys):
    rows = [row for station in daily.station.unique() for row in forecasts(drought_cover(daily, station, **keys))]
    table = pd.DataFrame(rows, columns=["method", "year", "CRPS", "expected", "paid", "above the 95% VaR"])
    by_year = table.pivot_table("CRPS", "year", "method")
    means = table.drop(columns="year").groupby("method").mean()
    means["s.e. of the gap in CRPS"] = by_year.sub(by_year["burning cost"], axis="index").apply(stats.sem)
    show(
        f"{len(table) // 3} station-years, each from the {HISTORY} before, with {keys}; shares of the limit",
        means.reset_index(),
    )


def against_wheat(daily):
    yields = external("saskatchewan_rm_yields").query("crop == 'spring wheat' and year >= 1960")
    model = drought_cover(daily, "saskatoon", yields=yields.rename(columns={"rm": "group"}))
    table = basis_risk(model)
    show(f"{model.describe()}; Saskatchewan's spring wheat", table[table.group.isna()])
    regions = table.query("group.notna() and measure == 'variance_removed'").estimate
    print(f"\nVariance removed by municipality:\n{regions.describe(percentiles=[0.05, 0.5, 0.95]).round(2)}")


def basis_bands(years=40, histories=400):
    """Simulated yields that follow the rain more or less closely. Two million seasons give the true figures."""
    rng, rows, terms = np.random.default_rng(0), [], {"pays": "low", "strike": 120, "exit": 50, "limit": 1}

    def seasons(count, link):
        rain = rng.gamma(6, 25, count)
        return rain, 100 + 15 * (link * (rain - 150) / 61.2 + np.sqrt(1 - link**2) * rng.normal(size=count))

    for link in (0.3, 0.6, 0.9):
        rain, yields = seasons(2_000_000, link)
        paid, loss = np.clip((120 - rain) / 70, 0, 1), np.maximum(1 - yields / 100, 0)
        truth, covered = [np.corrcoef(paid, loss)[0, 1] ** 2, np.mean(paid[loss > 0.1] == 0)], []
        for _ in range(histories):
            rain, yields = (pd.Series(own, range(1980, 1980 + years)) for own in seasons(years, link))
            table = basis_risk(br.IndexModel(rain, yields=yields, **terms))
            covered.append((table.lower <= truth) & (truth <= table.upper))
        rows.append({"correlation": link, **dict(zip(table.measure, np.mean(covered, axis=0), strict=True))})
    show(f"How often the 90% bands of basis risk hold the truth, in {histories} histories of {years} years", rows)


def calibration():
    rng, years = np.random.default_rng(0), range(2000, 2025)
    rain, days = rng.gamma(6, 25, 25), rng.negative_binomial(2, 0.3, 25)
    drought, heat = {"pays": "low", "strike": 120, "exit": 50}, {"pays": "high", "strike": 8, "exit": 15}
    for index, terms, families in (
        (rain, drought, ("gamma", "normal")),
        (days, heat, ("negative_binomial", "squared_normal", "floored_normal")),
    ):
        for family in families:
            cover = br.IndexModel(index, years, **terms, limit=1, family=family)
            report(cover.describe(), br.calibrate(cover, simulations=SIMULATIONS, workers=1, **SHORT))


if __name__ == "__main__":
    weather = pd.concat([external(f"canada_daily_weather_{span}") for span in ("1940_1979", "1980_2019")])
    against_wheat(weather)
    basis_bands()
    with short_runs():
        prices(weather)
        prices(weather, drift=False)
        calibration()
