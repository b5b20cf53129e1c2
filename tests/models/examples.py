"""A small example of every model, in units far from one so that a hidden unit would show. Most data are simulated."""

import numpy as np
import pandas as pd

import bayesrisk as br
from bayesrisk.copulas import NestedCopula, StudentCopula


def recorded_losses(size=60):
    """Losses in thousands, with two reporting thresholds and two limits."""
    rng = np.random.default_rng(0)
    full, cap = 2000 + 1000 * rng.lognormal(0, 1, size), rng.choice([4000, 9000], size)
    recording = {"truncation": rng.choice([0, 1000, 2000], size), "censored": full > cap}
    return {"losses": np.minimum(full, cap), **recording}


def events(**settings):
    years = np.random.default_rng(1).integers(2000, 2006, 60)
    return br.EventModel(**recorded_losses(), times=years, **settings)


def submission(**settings):
    data = br.load_dataset("simulated_submission")
    keys = {"loss": "incurred", "time": "date of loss", "claim": "claim", "valuation": "as at", "truncation": 250_000}
    keys |= {"inflation": 0.05, "as_of": "2025-09-30", "report_time": "date reported", "threshold": 300_000}
    keys |= {"open": "status", "development": {1: 1.4, 2: 1.2}, "development_spread": 0.3}
    return br.EventModel.from_frame(data, **keys | settings)


def pooled(**settings):
    keys = {"group": "cedant", "exposure": "premium_m", "threshold": 1e6, "next_exposure": {"M": 45}}
    return br.EventModel.from_frame(br.load_dataset("simulated_cedants").query("cedant < 'F'"), **keys | settings)


def blended(severity, **settings):
    view = br.laws.Compound(br.laws.Poisson(40), br.laws.LogNormal(1.5, 1.2))
    return danish(severity=severity, view=view, view_years=5, **settings)


def danish(**settings):
    data = br.load_dataset("danish_fire")
    return br.EventModel(data.loss, data.date, threshold=10, **settings)


def explained(make, yearly=range(1980, 2030), rows=0, **settings):
    """With a yearly covariate; and, given the number of rows, a rating factor and a class."""
    rng = np.random.default_rng(3)
    covariates = {"heat": dict(zip(yearly, rng.normal(300, 20, len(yearly)), strict=True))}
    if rows:
        covariates |= {"area": rng.normal(5000, 900, rows), "roof": rng.choice(["tile", "straw"], rows)}
    return make(covariates=covariates, **settings)


def yearly_losses(**settings):
    return br.AnnualModel(3000 * np.random.default_rng(4).lognormal(0, 0.4, 25), np.arange(1995, 2020), **settings)


def danish_maxima():
    data = br.load_dataset("danish_fire")
    return data.loss.groupby(data.date.dt.year).max()


def credibility(likelihood, nested=False, rated=False, **settings):
    rng = np.random.default_rng(2)
    group, time = np.repeat(np.arange(8), 10), np.tile(np.arange(2000, 2010), 8)
    exposure, level = rng.uniform(500, 4000, 80), rng.normal(0, 1, 8)[group]
    loss = {
        "normal": exposure * (900 + 100 * level) + 4000 * np.sqrt(exposure) * rng.normal(size=80),
        "poisson": rng.poisson(exposure * 0.004 * np.exp(0.4 * level)),
        "negative_binomial": rng.poisson(exposure * 0.004 * np.exp(0.4 * level) * rng.gamma(4, 0.25, 80)),
        "gamma": rng.gamma(exposure / 100, 9e4 * np.exp(0.2 * level)),
        "loss_cost": exposure
        * np.maximum(rng.normal(0.3 + 0.05 * level + rng.normal(0, 0.07, 10)[time % 10], 0.13), 0) ** 3,
    }[likelihood]
    settings = dict.fromkeys(("shock", "drift"), likelihood == "loss_cost") | settings
    settings |= {"parent": group // 3} if nested else {}
    if rated:
        settings |= {
            "shock": True,
            "premium": exposure * rng.uniform(40, 60, 80),
            "covariates": {"age": rng.normal(50, 9, 80)},
        }
    return br.CredibilityModel(
        group, time, loss=loss, exposure=exposure, likelihood=likelihood, mean_factor=1 + group % 2 / 4, **settings
    )


def hurricanes(**settings):
    data = br.load_dataset("us_hurricanes")
    return br.FrechetTrendModel(data.loss.where(data.year % 9 > 0, 0), data.year, **settings)


def lynx(**settings):
    data = br.load_dataset("lynx").head(50)
    return br.DynamicsModel(data.trappings, data.year, **settings)


def typhoon_costs():
    data = br.load_dataset("simulated_typhoon_losses")
    return br.LossCostModel(data.typhoons, data.loss, data.year, covariates={"price": data.price})


def joint(family, deductible=0):
    data = br.load_dataset("crop_auxiliary")
    return br.JointModel(
        (data.loss - deductible).clip(lower=0), data[["liability", "gdp"]], family=family, times=data.year
    )


def yields():
    rng = np.random.default_rng(3)
    weather = pd.DataFrame({"rain": rng.gamma(9, 30, 16), "heat": rng.normal(20, 2, 16)}, index=range(2000, 2016))
    table = rng.normal(3000, 300, (5, 1)) + 40 * np.arange(16) + 2 * weather.rain.to_numpy() + rng.normal(0, 150, 16)
    kept = np.arange(80) % 13 > 0
    rows = (table + rng.normal(0, 120, (5, 16))).ravel(), np.tile(weather.index, 5), np.repeat(list("ABCDE"), 16)
    return br.YieldModel(*(column[kept] for column in rows), weather, shocks="normal", trend="linear")


def temperatures(length=800):
    days = br.load_dataset("simulated_temperatures").pivot(index="date", columns="station", values="temperature")
    return days.iloc[:length, :2]


FORM = br.TemperatureForm(ar=1, harmonics=1, variance_harmonics=1)


def station():
    series = temperatures().iloc[:, 0].copy()
    series.iloc[100:102] = np.nan
    return br.TemperatureModel(series, form=FORM, innovations="student_t", longest_gap=2)


def copula(template):
    return br.CopulaModel(
        template.sample(np.random.default_rng(4), 150), template if template.dimension > 2 else "student_t"
    )


def index_cover(index, pays, strike, exit, **settings):
    terms = {"index": index, "pays": pays, "strike": strike, "exit": exit, "limit": 5e5, "season": (5, 6), "on": "east"}
    return br.IndexModel.from_frame(br.load_dataset("prairie_weather"), **terms, **settings)


EXAMPLES = {
    "covariates-events": lambda: explained(events, rows=60, threshold=1500, drift=False),
    "covariates-pooled": lambda: explained(pooled),
    "covariates-gev": lambda: explained(yearly_losses, family="gev", trend=True),
    "covariates-lognormal": lambda: explained(yearly_losses, covariates_on=["location", "scale"]),
    "frequency": lambda: br.FrequencyModel(
        [3, 19, 0, 8, 2, 31], family="negative_binomial", exposure=[1e4, 2e4, 0, 3e4, 2e4, 4e4], trend=True
    ),
    "severity": lambda: br.SeverityModel(**recorded_losses(), family="gamma"),
    "events": danish,
    "events-binomial": lambda: events(severity="gpd", threshold=1500, frequency="binomial", trials=30),
    "events-spliced": lambda: events(severity="spliced", threshold=3500, body="weibull", trend=True),
    "events-lognormal": lambda: events(severity="lognormal"),
    "events-loggamma": lambda: events(severity="loggamma", origin=300),
    "events-loglogistic": lambda: events(severity="loglogistic"),
    "events-pareto": lambda: events(severity="pareto", threshold=1500),
    "drift": lambda: danish(drift=True, maximum_loss=1000),
    "drift-spliced": lambda: events(severity="spliced", threshold=3500, drift=True, exposure=[1, 2, 1, 3, 2, 2]),
    "drift-loggamma": lambda: events(severity="loggamma", origin=300, drift=True),
    "drift-gev": lambda: events(severity="gev", drift=True),
    "drift-erlang": lambda: events(severity="erlang_mixture", drift=True),
    "submission": lambda: submission(next_limit={2e6: 1, 5e6: 2}),
    "submission-drift": lambda: submission(drift=True, report_time=None, reported={2024: 0.7, 2025: 0.3}),
    "pooled": lambda: pooled(truncation="reported_above"),
    "drift-blended": lambda: blended("gpd"),
    "drift-pooled": lambda: pooled(severity="pareto", drift=True),
    "blended": lambda: blended("gpd", drift=False),
    "events-known": lambda: br.EventModel(counts=[2, 0, 5, 3], severity=br.laws.LogNormal(9, 1)),
    "annual-normal": lambda: br.AnnualModel([0, 310, 0, 1200, 650, 90, 880, 420], family="normal"),
    "annual-zeros": lambda: br.AnnualModel([0, 310, 0, 1200, 650, 90, 880, 420, 0, 150, 730, 260, 0, 510, 95, 340]),
    "annual-beta": lambda: br.AnnualModel(br.load_dataset("crop_loss_costs").loss_cost, family="beta"),
    "annual-erlang": lambda: br.AnnualModel(br.load_dataset("crop_loss_costs").loss_cost, family="erlang_mixture"),
    "drift-annual-exposure": lambda: br.AnnualModel(
        [310, 0, 420, 650, 90, 880, 760, 9400, 1500, 1300], range(2010, 2020), exposure=np.arange(900, 1900, 100)
    ),
    "drift-annual-beta": lambda: br.AnnualModel(
        np.linspace(0.1, 0.8, 9) + np.arange(9) % 2 / 9, range(9), family="beta"
    ),
    "annual-gev": lambda: br.AnnualModel(danish_maxima(), family="gev"),
    "frechet": lambda: hurricanes(index=np.linspace(60, 100, 44)),
    "records": lambda: br.RecordModel(*br.load_dataset("us_hurricanes")[["loss", "year"]].T.values),
    "credibility-normal": lambda: credibility("normal", nested=True),
    "credibility-poisson": lambda: credibility("poisson", trend=True),
    "credibility-loss-cost": lambda: credibility("loss_cost"),
    "credibility-drifting-counts": lambda: credibility("negative_binomial", drift=True, shock=True),
    "rated-normal": lambda: credibility("normal", rated=True, trend=True),
    "rated-negative-binomial": lambda: credibility("negative_binomial", rated=True),
    "rated-gamma": lambda: credibility("gamma", rated=True, nested=True),
    "rated-loss-cost": lambda: credibility("loss_cost", rated=True),
    "dynamics-arma": lambda: lynx(process="arma"),
    "dynamics-garch": lambda: lynx(process="garch", outcome="real"),
    "count-times-size": typhoon_costs,
    "joint-normal": lambda: joint("normal"),
    "joint-lognormal": lambda: joint("lognormal"),
    "joint-cube-root": lambda: joint({"loss": "cube_root", "gdp": "lognormal"}),
    "joint-zeros": lambda: joint(None, deductible=50),
    "yields": yields,
    "yields-skewed-flexible": lambda: br.YieldModel(
        (m := yields()).yields, m.times, m.groups, m.weather[:, 3:], shocks="skewed", trend="flexible"
    ),
    "station": station,
    "copula-student": lambda: copula(StudentCopula(np.array([[1, 0.6], [0.6, 1]]), 5)),
    "copula-nested": lambda: copula(NestedCopula("clayton", 2, [0, 1, 2])),
    "weather": lambda: br.WeatherModel(temperatures(), form=FORM, innovations="normal", copula="gaussian", seasons=400),
    "weather-seasons": lambda: br.WeatherModel(temperatures(1500), form=FORM, innovations="normal", seasons=400),
    "index-rain": lambda: index_cover("Psum", "low", 80, 50),
    "index-frost": lambda: index_cover("NGDL1avg", "low", -0.1, -0.3, trend=True),
    "drift-index-days": lambda: index_cover("DGDH1cot", "high", 5, 15),
    "drift-index-heat": lambda: index_cover("DGDH1avg", "high", 0.2, 0.6, severity="squared_normal"),
    "drift-index-floored": lambda: index_cover("DGDH1avg", "high", 0.2, 0.6, severity="floored_normal"),
    "index-cold": lambda: index_cover("Tmin", "low", -4, -8, trend=True),
}
