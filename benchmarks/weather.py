"""The weather model on eight Canadian stations, 1983-1992: speed, memory, held-out copulas, seasons and hedges."""

import time
from dataclasses import replace

import pandas as pd
from common import external, peak_gb, show

from bayesrisk.copulas import rank_copulas
from bayesrisk.hedging import compare_hedges
from bayesrisk.models.weather.contracts import WeatherBook
from bayesrisk.models.weather.model import WeatherModel
from bayesrisk.models.weather.results import season_check

# One city in each of the paper's eight provinces.
STATIONS = ["calgary", "halifax", "moncton", "montreal", "saskatoon", "toronto", "vancouver", "winnipeg"]
LAST_FITTED = "1989"


def cpu_timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def later_uniforms(fitted, table):
    """The days after a model's record, filtered with that model's parameters and thresholds."""
    whole = replace(fitted, temperature=table, dates=None, stations=None, yardsticks=fitted.measured_yardsticks())
    values = dict(fitted.estimate().values)
    # The level belongs to the middle of its own record.
    values["level"] = values["level"] + values["trend"] * (len(whole.dates) // 2 - len(fitted.dates) // 2) / 365.25
    complete = table.notna().all(axis=1).to_numpy()
    later = table.index[complete] > fitted.dates[-1]
    return whole.uniforms(values)[later], table.index[complete][later]


def held_out_copulas(table, fixed, title):
    fitted = WeatherModel(table[:LAST_FITTED], longest_gap=31).selected(fixed=fixed, copulas="gaussian")
    later, days = later_uniforms(fitted, table)
    ranking = rank_copulas(fitted.uniforms(), every_node=True, held_out=later, labels=STATIONS)
    best = ranking.copula[ranking.held_out.idxmax()].logpdf(later)
    nested = ranking[ranking.index.str.endswith(")")]
    all_gumbel = next(name for name, copula in nested.copula.items() if set(copula.families) == {"gumbel", "stable"})
    names = {"student_t": "Student t", "gaussian": "Gaussian", nested.index[0]: "best nested by BIC"}
    rows = []
    for name, label in (names | {all_gumbel: "all-Gumbel", "independence": "independence"}).items():
        gaps = pd.Series(ranking.copula[name].logpdf(later) - best).groupby(days.to_period("M")).mean()
        row = ranking.loc[name, ["parameters", "bic", "held_out"]].to_dict()
        rows.append({"copula": label, **row, "gap to best": gaps.mean(), "s.e. by month": gaps.sem()})
    show(f"{title}: copulas fitted to 1983-{LAST_FITTED}; mean log-density of {len(later):,} later days", rows)
    print(
        f"\nBest nested: {nested.index[0]}\nBest held-out score of {len(nested)} nested models: "
        f"{nested.held_out.max():.4f}"
    )


def seasons(model, unlinked):
    books = {"HDD May-Oct": WeatherBook(), "HDD Nov-Mar": WeatherBook(season=("11-01", "03-31"))}
    books |= {"CDD May-Oct": WeatherBook("cdd"), "CAT May-Oct": WeatherBook("cat")}
    daily_twin, unlinked_twin = (replace(one, season_effect=False).mle() for one in (model, unlinked))
    rows = []
    for name, book in books.items():
        check = season_check(replace(model, book=book).mle())
        for column, twin in (("without effects", daily_twin), ("without links too", unlinked_twin)):
            check[column] = season_check(replace(twin, model=replace(twin.model, book=book)))["median"]
        if name == "HDD May-Oct":
            show(f"{name} by station, beside 400 simulated records", check)
        for statistic, part in check.groupby("statistic", sort=False):
            stations, whole = part.iloc[:-1], part.iloc[-1]
            inside = ((stations.lower <= stations.observed) & (stations.observed <= stations.upper)).sum()
            row = whole[["observed", "lower", "median", "upper", "without effects", "without links too"]].to_dict()
            rows.append({"index": name, "statistic": statistic, **row, "stations inside their band": int(inside)})
    steady = replace(model, book=books["HDD Nov-Mar"], form=replace(model.form, garch=False)).mle()
    whole = season_check(steady).query("station == '(all)'").drop(columns="station")
    rows += whole.assign(index="HDD Nov-Mar, no GARCH").to_dict("records")
    print("\nWarnings on the winter book:", *replace(model, book=books["HDD Nov-Mar"]).mle().warnings, sep="\n")
    show("The average of the eight stations, beside 400 simulated records (90% band)", rows)


def hedges(model):
    columns = {}
    for copula in (model.copula, "independence"):
        table = compare_hedges(replace(model, copula=copula).mle()).table
        rows = table[table.measure == "variance_reduction"].set_index("strategy")
        name = getattr(copula, "name", copula)
        columns |= {name: rows.reference, f"MC error ({name})": rows.mc_error}
    show("Share of variance removed on 20,000 fresh seasons; equal exposures", pd.DataFrame(columns).reset_index())


def main():
    days = external("canada_daily_weather_1980_2019", parse_dates=["date"])
    table = days.pivot(index="date", columns="station", values="tmean_c")[STATIONS].asfreq("D")["1983":"1992"]
    model, choosing = cpu_timed(WeatherModel(table, longest_gap=31).selected)
    print(model.describe(), model.innovations, *model.notes(), sep="\n")
    uniforms, twin = model.uniforms(), model.mle()
    ranking, searching = cpu_timed(lambda: rank_copulas(uniforms, ["nested"]))
    _, simulating = cpu_timed(lambda: model.simulate(twin.values, 100_000))
    rows = [
        {"job": "terms, laws and copula by BIC", "CPU seconds": choosing, "target": ""},
        {"job": f"{len(ranking)} nested models, {len(uniforms):,} days", "CPU seconds": searching, "target": "120 s"},
        {"job": f"100,000 seasons, peak {peak_gb():.2f} GB", "CPU seconds": simulating, "target": "2 GB"},
    ]
    show("Speed and memory", rows)
    held_out_copulas(table, (), "With upwind links")
    held_out_copulas(table, ["upwind"], "Without them, as in the paper")
    seasons(model, replace(model, upwind={}).selected(fixed=["upwind"], innovations="nig", copulas="student_t"))
    hedges(model)


if __name__ == "__main__":
    main()
