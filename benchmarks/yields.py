"""Yield forecasts on real data, one year ahead with the season's weather known. About 70 CPU minutes."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd
from common import external, peak_gb, show
from scipy import stats
from sklearn.linear_model import RidgeCV

import bayesrisk as br
from bayesrisk.crop import selection
from bayesrisk.crop.indices import weather_indices
from bayesrisk.crop.restatement import restate_yields
from bayesrisk.inference.fit import Fit
from bayesrisk.inference.mcmc.nuts import run_nuts
from bayesrisk.inference.mcmc.sampler import compiled, sampler_inputs

HELD_OUT = range(1988, 2008)
MONTHLY = [f"{name}_{month}" for name in ("Tavg", "Pavg") for month in ("Apr", "May", "Jun", "Jul", "Aug")]
# Stored moisture, growing-season rain, heat and dry days. Chosen among ten sets on forecasts of 1964-1987 only.
WINDOWED = [*MONTHLY, "Pavg_Sep-Mar", "Pavg_Apr-Jul", "CDD_May-Aug", "PRELavg_May-Jul"]
PER_REGION = {
    "Classical regression": selection.ClassicalRegression,
    "SR": selection.ScreeningRegression,
    "PCASR": selection.PCAScreeningRegression,
    "SPCAR": selection.ScreeningPCARegression,
}
STEADY = {"shocks": "normal", "trend": "linear"}
TWINS = {"Regression credibility": "classical", "Eq. 3.9": "auxiliary", "Hierarchical, REML twin": "reml"}


def canadian_indices():
    daily = pd.concat([external(f"canada_daily_weather_{span}") for span in ("1940_1979", "1980_2019")])
    windows = [(9, 3), (4, 7), (5, 8), (5, 7)]
    # Saskatoon's worst month lacks ten days.
    return weather_indices(daily, season=(9, 8), windows=windows, min_reported=0.65).sel(year=slice(1960, 2007))


def saskatchewan(indices):
    rows = external("saskatchewan_rm_yields").query("crop == 'spring wheat' and 1960 <= year <= 2007")
    rows = rows[rows.groupby("rm").year.transform("size") == 48]
    return br.YieldModel(rows["yield"], rows.year, rows.rm, indices.sel(station="saskatoon", index=WINDOWED), **STEADY)


def provinces(indices):
    stations = {"Alberta": "calgary", "Saskatchewan": "saskatoon", "Manitoba": "winnipeg"}
    rows = external("canada_crop_yields_province").query("1960 <= year <= 2007 and yield_kg_ha > 0 and seeded_ha > 0")
    rows = rows[rows.province.isin(stations) & rows.crop.isin(["barley", "oats", "canola", "flaxseed", "wheat"])]
    records = rows.rename(columns={"province": "region", "seeded_ha": "area", "yield_kg_ha": "yield"})
    weather = indices.sel(station=list(stations.values()), index=WINDOWED)
    complete = weather.year[weather.notnull().all(["station", "index"])].values
    # The mix is that of the years before any that is held out.
    early = restate_yields(records[records.year < HELD_OUT[0]], combine="same_unit").mix.set_index(["region", "crop"])
    records = records.assign(area=early.share.reindex(pd.MultiIndex.from_frame(records[["region", "crop"]])).values)
    restated = restate_yields(records.dropna(subset="area"), combine="same_unit", shares="current", main_share=1).yields
    restated = restated[restated.year.isin(complete)]  # 1993 has long gaps in Calgary and Winnipeg
    return br.YieldModel(restated["yield"] / 100, restated.year, restated.region, weather, stations=stations, **STEADY)


def from_fit(fit):
    """Each region's expected yield and 90% interval, with the season known."""
    laws = [fit.model.yield_law(fit.values, i, known=True).pooled() for i in range(len(fit.model.history.regions))]
    return np.array([[law.mean(), law.quantile(0.05), law.quantile(0.95)] for law in laws]).T


def short_posterior(model):
    """Two short chains, run directly: they give the predictive law, but are too short for `sample`'s checks."""
    inputs = sampler_inputs(model)
    settings = {"draws": 250, "tune": 250, "chains": 2, "seed": 0, "target_accept": inputs.target_accept}
    values, statistics = run_nuts(compiled(model, inputs), inputs.arrays, {}, inputs.jitter, None, **settings)
    values = {name: model.all_parameters[name].restored(draws) for name, draws in values.items()}
    short_posterior.divergences += int(statistics["diverging"].sum())
    return Fit(model, model.labelled(values))


def past(model):
    """Yields as (year, region), and each region's indices and year, ending with the year to forecast."""
    history = model.history
    years = [*history.years, history.next_year]
    tables = {name: model.weather.sel(station=name, year=years).values for name in model.weather.station.values}
    designs = [np.column_stack([years, tables[model.stations[region]]]) for region in history.regions]
    return history.table(model.yields).T, np.array(designs)


def trend(model):
    yields, designs = past(model)
    base = np.vander(designs[0, :, 0] - designs[0, -1, 0], 2)
    (_, expected), squares = np.linalg.lstsq(base[:-1], yields)[:2]
    freedom, leverage = len(yields) - 2, np.linalg.inv(base[:-1].T @ base[:-1])[1, 1]
    half = stats.t.ppf(0.95, freedom) * np.sqrt(squares / freedom * (1 + leverage))
    return np.array([expected, expected - half, expected + half])


def pooled_ridge(model):
    """Each region's own trend, plus one ridge regression of the regions' mean residual on their mean weather."""
    yields, designs = past(model)
    base, weather = np.vander(designs[0, :, 0] - designs[0, -1, 0], 2), designs[..., 1:].mean(axis=0)
    weather = (weather - weather[:-1].mean(axis=0)) / weather[:-1].std(axis=0)
    trends = base @ np.linalg.lstsq(base[:-1], yields)[0]
    ridge = RidgeCV(np.logspace(-1, 3, 30)).fit(weather[:-1], (yields - trends[:-1]).mean(axis=1))
    return [trends[-1] + ridge.predict(weather[-1:])]


def per_region(estimator, model):
    yields, designs = past(model)
    return [[estimator(trend=0).fit(x[:-1], y).predict(x[-1:])[0] for x, y in zip(designs, yields.T, strict=True)]]


def score(title, model):
    monthly = replace(model, weather=model.weather.sel(index=MONTHLY))
    methods = {("Linear trend", 0): (model, trend)}
    for data in (monthly, model):
        count = data.weather.sizes["index"]
        methods["Pooled ridge", count] = data, pooled_ridge
        for name, twin in TWINS.items():
            # Least squares cannot take an index that is a sum of others.
            weather = data.weather if twin == "reml" else data.weather.drop_sel(index="Pavg_Apr-Jul", errors="ignore")
            own = replace(data, weather=weather, estimator=twin)
            methods[name, weather.sizes["index"]] = own, lambda earlier: from_fit(earlier.mle())
    for name, estimator in PER_REGION.items():
        methods[f"{name}, region by region", len(WINDOWED)] = model, lambda m, e=estimator: per_region(e, m)
    exponential = replace(model, shocks="exponential")
    methods["Exponential, REML twin", len(WINDOWED)] = exponential, lambda earlier: from_fit(earlier.mle())
    for name, data in (("Hierarchical", model), ("Exponential", exponential)):
        methods[f"{name}, posterior", len(WINDOWED)] = data, lambda earlier: from_fit(short_posterior(earlier))

    years, rows, short_posterior.divergences = [year for year in HELD_OUT if year in model.times], [], 0
    by_year = []
    actual = np.array([model.yields[model.times == year] for year in years])
    for (name, count), (data, method) in methods.items():
        start = time.process_time()
        expected, *ends = np.stack([method(data.hold_out(year)[0]) for year in years], axis=1)
        errors = ((expected - actual) ** 2).mean(axis=1)
        by_year.append(errors)
        baseline = by_year[0]
        ratio = errors.mean() / baseline.mean()
        rows.append(
            {
                "method": name,
                "indices": count,
                "squared error": errors.mean(),
                "below trend": f"{1 - ratio:.1%}",
                "its s.e. over years": f"{stats.sem(errors - ratio * baseline) / baseline.mean():.0%}",
                "inside 90%": f"{((actual >= ends[0]) & (actual <= ends[1])).mean():.1%}" if ends else "",
                "below it": f"{(actual < ends[0]).mean():.1%}" if ends else "",
                "CPU seconds": time.process_time() - start,
            }
        )
    show(title, rows)
    print(f"\n{short_posterior.divergences} divergences in the {2 * len(years)} posteriors.")


def sampling(model):
    compiled(model, sampler_inputs(model))
    start = time.process_time()
    fit = model.sample()
    seconds = time.process_time() - start
    row = {**vars(fit.diagnostics), "CPU seconds": seconds, "peak GB": peak_gb()}
    show("Saskatchewan, 289 regions by 48 years, default sampler (target: no divergences, under 4 GB)", [row])


def main():
    indices = canadian_indices()
    model = saskatchewan(indices)
    sampling(model)
    score(
        "Saskatchewan spring wheat, (bu/acre)² (target: 25% below trend, 85% to 95% inside; 7% below if exponential)",
        model,
    )
    score("Three prairie provinces, restated crops, (100 kg/ha)²", provinces(indices))


if __name__ == "__main__":
    main()
