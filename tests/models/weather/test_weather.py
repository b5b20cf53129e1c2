"""The weather model, its derivatives and its hedges."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesrisk as br
from bayesrisk import InputError
from bayesrisk.copulas import NestedCopula
from bayesrisk.hedging import WeatherOption, compare_hedges, price_options
from bayesrisk.inference.fit import Fit
from bayesrisk.models.weather import plots
from bayesrisk.models.weather.contracts import WeatherBook
from bayesrisk.models.weather.hedges.strategies import Baskets, basket_hedge, book_of, local_hedge
from bayesrisk.models.weather.model import WeatherModel
from bayesrisk.models.weather.results import season_check
from bayesrisk.models.weather.seasons import priced_draws
from bayesrisk.models.weather.station.innovations import Innovation
from bayesrisk.models.weather.station.paths import Walk
from bayesrisk.models.weather.station.terms import TemperatureForm

STATIONS = ["coast_north", "coast_south", "lakes_east", "lakes_west"]
FORM = TemperatureForm(harmonics=1, cold_spells=False, ar=2, variance_harmonics=1)
PLAIN = TemperatureForm(trend=False, harmonics=0, cold_spells=False, ar=1, variance_harmonics=0, garch=False)
APRIL = WeatherBook(season=("04-06", "04-25"), exposure=dict(zip(STATIONS, (1, 3, 2, 2), strict=True)))
PAIRS = NestedCopula.on_tree(((0, 1), (2, 3)), ["clayton"])


@pytest.fixture(scope="module")
def records():
    return br.load_dataset("simulated_temperatures").pivot(index="date", columns="station", values="temperature")


@pytest.fixture(scope="module")
def model(records):
    return WeatherModel(records[STATIONS], book=APRIL, form=FORM, copula=PAIRS, seasons=4000, risk_price=-0.01)


@pytest.fixture(scope="module")
def twin(model):
    return model.mle()


@pytest.fixture(scope="module")
def posterior(model):
    return model.sample(draws=500, tune=200, chains=2)


def made_up(model, **values):
    model = replace(model, season_effect=False)
    return Fit(
        model,
        model.completed(model.labelled({name: np.array(v, dtype=float)[None, None] for name, v in values.items()})),
    )


def test_normal_ar1_seasons_have_their_closed_form_under_both_measures(records):
    book, theta, phi, sigma, rho = (
        WeatherBook("cat", ("04-03", "04-22")),
        0.05,
        np.array([0.7, 0.4]),
        np.array([2, 3]),
        0.6,
    )
    model = WeatherModel(
        records[STATIONS[:2]], book=book, form=PLAIN, innovations="normal", copula="gaussian", seasons=50_000
    )
    fit = made_up(model, level=[10, 12], ar_partial=phi[:, None], volatility=sigma, partial_correlation=[rho])
    days = np.arange(1, 23)
    response = np.array([[(p ** (days[(days >= 3) & (days >= day)] - day)).sum() for day in days] for p in phi])
    mean = 20 * np.array([10, 12]) + (model.temperature[-1] - [10, 12]) * (phi[:, None] ** days[2:]).sum(axis=1)
    covariance = np.outer(sigma, sigma) * [[1, rho], [rho, 1]] * (response @ response.T)
    shift = theta * sigma**2 * response.sum(axis=1)  # each day's residual moves by theta h

    physical, pricing = fit.model.simulate(fit.values, risk_price=theta).cat.values[:, 0]
    assert (np.abs(physical.mean(axis=0) - mean) < 4 * np.sqrt(np.diag(covariance) / 50_000)).all()
    assert np.cov(physical.T) == pytest.approx(covariance, rel=0.035)
    assert pricing - physical == pytest.approx(np.broadcast_to(shift, physical.shape), abs=1e-6)

    weights, strike = np.array([0.25, 0.75]), 240
    options = [
        WeatherOption(dict(zip(STATIONS, weights, strict=False)), strike, option=o, index="cat", tick=2)
        for o in ("call", "put")
    ]
    call, put = price_options(fit, options, risk_price=theta, discount=0.9).query("measure == 'price'").itertuples()
    gap, spread = weights @ (mean + shift) - strike, np.sqrt(weights @ covariance @ weights)
    bachelier = gap * stats.norm.cdf(gap / spread) + spread * stats.norm.pdf(gap / spread)
    assert call.reference == pytest.approx(0.9 * 2 * bachelier, abs=4 * call.mc_error)
    assert call.reference - put.reference == pytest.approx(0.9 * 2 * ((pricing @ weights).mean() - strike))
    assert call.mc_error == pytest.approx(1.8 * np.maximum(pricing @ weights - strike, 0).std() / 50_000**0.5, rel=0.3)


def test_tilted_garch_paths_match_reweighting_by_the_esscher_density(records):
    form, theta = replace(PLAIN, garch=True), -0.06
    model = WeatherModel(records[["lakes_east"]], book=WeatherBook("cat", ("04-01", "04-05")), form=form)
    own = {
        "level": 5,
        "ar_partial": [0.5],
        "volatility": 2.5,
        "persistence": 0.9,
        "reaction": 0.1,
        "steepness": 6,
        "skew": -0.3,
    }
    fit = made_up(model, **{name: [value] for name, value in own.items()})
    priced = fit.model.simulate(fit.values, 200_000, risk_price=theta).cat.values[1].ravel()

    a = 6 / np.sqrt(1 - 0.3**2)
    law, rng = stats.norminvgauss(a, -0.3 * a), np.random.default_rng(1)
    walk = Walk(
        model.station_models,
        [{name: np.array(v, dtype=float) for name, v in own.items()}],
        model.next_season,
        True,
        None,
    )
    total, log_weight = 0, 0
    for _ in range(5):
        x, tilt = law.rvs(400_000, random_state=rng), theta * walk.spread[0] / law.std()
        log_weight += tilt * x - (6 - np.sqrt(a**2 - (tilt - 0.3 * a) ** 2))  # eq. 4.37, with NIG's cumulants
        total += walk.step(((x - law.mean()) / law.std())[None])[0]
    for payout in (lambda index: index, lambda index: np.maximum(10 - index, 0)):
        terms = np.exp(log_weight) * payout(total)
        assert payout(priced).mean() == pytest.approx(
            terms.mean(), abs=4 * np.hypot(stats.sem(terms), stats.sem(payout(priced)))
        )
    assert total.mean() - priced.mean() > 1.5


def test_a_risk_price_of_zero_gives_the_physical_expectation(model, twin):
    table = price_options(twin, risk_price=0).pivot(index="contract", columns="measure", values="reference")
    assert (table["price"] == table["mean"]).all()
    book = table[~table.index.str.contains("basket")]["price"].sum()
    assert book == pytest.approx(br.price(twin).get("mean").reference)
    nearly = price_options(twin, risk_price=1e-9).pivot(index="contract", columns="measure", values="reference")
    assert nearly["price"].values == pytest.approx(table["mean"].values, rel=1e-6)
    loaded = price_options(twin).pivot(index="contract", columns="measure", values="reference")
    assert (loaded["price"] > loaded["mean"]).all()  # cold is dear


def test_the_transform_must_exist(model, twin):
    with pytest.raises(InputError, match=r"\|beta \+ theta sqrt\(h\)\| < alpha"):
        price_options(twin, risk_price=-0.5)
    with pytest.raises(InputError, match="Student t innovations"):
        price_options(replace(model, innovations="student_t").mle())


def test_hedging_an_exposure_with_itself_removes_all_variance(twin):
    alone = compare_hedges(twin, {"lakes_east": 7}).table.set_index(["strategy", "measure"]).reference
    each = compare_hedges(twin, parts=[4]).table.set_index(["strategy", "measure"]).reference
    for figures in (alone["local: lakes_east"], alone["one-part"], each["4-part"]):
        assert figures.values == pytest.approx([1, 0, 0], abs=1e-8)


def test_hedges_follow_the_tree_keep_the_budget_and_are_judged_on_fresh_seasons(model, twin):
    hedges = compare_hedges(twin)
    positions = hedges.positions.set_index("strategy")
    assert positions.loc["two-part"].groupby("basket").station.agg(list).tolist() == [STATIONS[:2], STATIONS[2:]]
    assert positions.loc["three-part"].basket.tolist() == [1, 1, 2, 3]  # the lakes are the looser pair
    costs = hedges.positions.drop_duplicates(["strategy", "basket"]).groupby("strategy").price.sum()
    assert (costs <= hedges.budget * (1 + 1e-9)).all()
    held = positions.loc["one-part"]
    assert held.weight.sum() == pytest.approx(8)

    def reduction(seed):
        indices = model.simulate(twin.values, seed=seed).hdd.values[0, 0]
        loss = np.maximum(indices - model.strikes, 0) @ model.exposures
        return 1 - np.var(loss - np.maximum(indices @ held.weight.values - held.strike.iloc[0], 0)) / loss.var()

    reported = hedges.table.query("measure == 'variance_reduction'").set_index("strategy").reference
    assert reported["one-part"] == pytest.approx(reduction(0)) and abs(reduction(1) - reduction(0)) > 1e-5
    assert (
        reported["unhedged"] == 0 < reported.filter(like="local").max() < reported["one-part"] < reported["three-part"]
    )


def test_basket_strikes_are_the_corrected_ones():
    # With strikes that add up to one for each group, as the paper prints them, no variance is removed.
    indices = np.random.default_rng(0).multivariate_normal(np.full(8, 500), 1e4 * (0.6 + 0.4 * np.eye(8)), 40_000)
    book = book_of(np.full(8, 1 / 8), np.full(8, 500), "call")
    hedge = basket_hedge(book, [[0, 1, 2], [3, 4], [5, 6, 7]], indices, indices)
    loss = book.payout(indices)
    assert 1 - np.var(loss - hedge.payout(indices)) / loss.var() == pytest.approx(0.98177, abs=1e-3)


@given(st.integers(0, 999), st.sampled_from(["call", "put"]), st.floats(-30, 30), st.sampled_from([1e-6, 1, 1e9]))
def test_no_affordable_hedge_does_better(seed, option, loading, unit):
    rng = np.random.default_rng(seed)
    physical = 500 + rng.normal(size=(1000, 2)) @ [[60, 40], [0, rng.uniform(20, 120)]]
    pricing, exposures, strikes = (
        physical + np.array([loading, 0]),
        unit * rng.uniform(0.2, 2, 2),
        rng.uniform(450, 550, 2),
    )
    book = book_of(exposures, strikes, option)
    budget, loss = book.payout(pricing).mean(), book.payout(physical)
    local = local_hedge(book, 0, strikes[0], physical, pricing)
    rivals = [Baskets(np.array([[n], [0]]), np.array([n * strikes[0]]), option) for n in unit * np.linspace(0, 8, 200)]
    basket = basket_hedge(book, [[0, 1]], physical, pricing)
    others = [basket._replace(weights=exposures.sum() * np.array([[w], [1 - w]])) for w in np.linspace(0, 1, 200)]
    for hedge, grid in ((local, rivals), (basket, others)):
        best = min(np.var(loss - h.payout(physical)) for h in grid if h.payout(pricing).mean() <= budget)
        assert hedge.payout(pricing).mean() <= budget * (1 + 1e-9)
        assert np.var(loss - hedge.payout(physical)) <= best + 1e-4 * loss.var()


@pytest.mark.slow
def test_the_posterior_prices_saves_and_hedges(model, posterior, tmp_path):
    assert posterior.diagnostics.divergences == 0 and posterior.diagnostics.rhat_max < 1.02
    summary = posterior.summary().set_index(["name", "group"])
    level = summary.loc["level"]
    assert (np.abs(level["median"] - [8, 10, 6, 7]) < 3 * level.standard_error).all()
    assert ((level.upper - level.lower) / 3.29).values == pytest.approx(level.standard_error.values, rel=0.15)
    quote = br.price(posterior, "100 xs 200")
    mean = quote.get("mean")
    assert mean.lower < mean.predictive < mean.upper
    assert quote.table.query("cover == 'gross' and measure == 'mean'").predictive.iloc[1:].sum() == pytest.approx(
        mean.predictive
    )
    br.save(posterior, tmp_path / "fit.nc")
    assert br.price(br.load(tmp_path / "fit.nc"), "100 xs 200").table.equals(quote.table)
    assert "too few simulated seasons" in repr(compare_hedges(posterior))  # two of 200 lie beyond 99%
    hedges = compare_hedges(posterior, levels=0.95)
    table = hedges.table.query("strategy != 'unhedged'")
    assert (table.lower < table.upper).all() and (table.band_noise > table.mc_error).all()
    assert table.reference.equals(compare_hedges(posterior.twin, levels=0.95).table.reference[table.index])
    assert len(plots.plot_hedges(hedges, measure="es").patches) == 8
    assert posterior.to_arviz().sample_stats.diverging.shape == (2, 500)


@pytest.mark.slow
def test_the_posterior_has_a_report(posterior, tmp_path):
    br.write_report(posterior, tmp_path, "100 xs 200")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "90% band" in page and page.count("<img") > 4 and "Not drawn" not in page


@pytest.mark.slow
def test_priced_draws_keep_each_posterior_and_move_together(model, posterior):
    draws = priced_draws(model, posterior.values)
    season = model.station_models[0].calendar(model.next_season)

    def warmth(values):
        return (
            values["level"]
            + values["trend"] * season["trend"].mean()
            + values["season"] @ season["season"].mean(axis=1)
        )

    chosen, every = np.array([warmth(draw) for draw in draws]), warmth(posterior.values).reshape(-1, 4)
    assert (np.abs(chosen.mean(axis=0) - every.mean(axis=0)) < 0.02 * every.std(axis=0)).all()
    assert chosen.std(axis=0) == pytest.approx(every.std(axis=0), rel=0.04)
    assert abs(np.corrcoef(every.T)[0, 1]) < 0.15 and np.corrcoef(chosen.T)[0, 1] > 0.55


def test_the_whole_likelihood_is_the_sum_of_its_parts(model, twin):
    assert twin.pointwise_log_likelihood().mean_temperature.sum() == pytest.approx(twin.log_likelihood)
    assert {"skew", "strength", "lakes_east_temperature", "uniforms"} <= set(model.build().named_vars)


def test_bic_finds_travelling_weather_and_simulation_carries_it(records):
    design = WeatherModel(
        records[STATIONS[:3]],
        form=PLAIN,
        innovations="normal",
        copula="independence",
        upwind={"coast_north": "lakes_east"},
    )
    truth = {"level": [8, 10, 6], "ar_partial": [[0.4], [0.6], [0.7]], "volatility": [2, 2, 3], "spillover": [0.45]}
    design = replace(design, yardsticks=np.array([[0, 0, level, 0, 0, 0, 0] for level in truth["level"]], dtype=float))
    history = design.with_history(
        {name: np.array(v, dtype=float) for name, v in truth.items()}, np.random.default_rng(0)
    )
    found = replace(history, upwind={}, priors={}).selected(
        fixed=vars(PLAIN), innovations="normal", copulas=["independence", "gaussian"]
    )
    assert found.upwind == design.upwind and found.copula.name == "independence"
    twin = found.mle()
    assert twin["spillover"] == pytest.approx(0.45, abs=3 * twin.standard_errors["spillover"][0])
    # Over a long season, each index is the sum of the residuals times the long-run responses.
    inherited = 0.45 / 0.6 * 3 / 0.3
    true = made_up(found, **truth)
    totals = true.model.simulate(true.values, 4000).cat.values[0, 0]
    assert np.corrcoef(totals.T)[0, 2] == pytest.approx(inherited / np.hypot(inherited, 2 / 0.6), abs=0.02)
    assert totals.mean(axis=0) / 184 == pytest.approx(truth["level"], abs=0.05)


def test_stations_may_differ_in_law(model):
    laws = dict(zip(STATIONS, ("normal", "hyperbolic", "student_t", "variance_gamma"), strict=True))
    mixed = replace(model, innovations=laws, risk_price=0, copula="student_t", seasons=500)
    twin = mixed.mle()
    assert twin.parameters["skew"].station_with_skew.values.tolist() == ["coast_south", "lakes_west"]
    assert twin["steepness"][2] == mixed.station_models[3].mle()["steepness"]
    law = mixed.station_models[3].law(mixed.station_values({k: v[0, 0] for k, v in twin.values.items()}, 3))
    assert law.cdf(-1) == Innovation("variance_gamma", twin["steepness"][2], twin["skew"][1]).cdf(-1)
    assert compare_hedges(twin).positions.query("strategy == 'two-part'").basket.tolist() == [1, 1, 2, 2]


def test_money_unit_and_row_order_do_not_matter(model, twin):
    rows = br.load_dataset("simulated_temperatures").query("station in @STATIONS").sample(frac=1, random_state=0)
    book = replace(APRIL, exposure={name: 1e6 * amount for name, amount in APRIL.exposure.items()})
    other = replace(model, temperature=rows.temperature, dates=rows.date, stations=rows.station, book=book).mle()
    assert br.price(other).table.reference.values == pytest.approx(1e6 * br.price(twin).table.reference.values)
    ours, theirs = (
        compare_hedges(fit).table.query("measure == 'variance_reduction'").reference for fit in (twin, other)
    )
    assert ours.values == pytest.approx(theirs.values, abs=1e-6)


def test_past_seasons_hold_out_and_the_check_against_history(model, twin, records):
    by_hand = (18 - records.loc["2023-04-06":"2023-04-25", STATIONS]).clip(lower=0).sum()
    assert model.past_indices().hdd.sel(year=2023).values == pytest.approx(by_hand.values)
    earlier, observed = model.hold_out(2023)
    assert str(earlier.dates[-1]) == "2023-03-31" and str(earlier.next_season[0]) == "2023-04-06"
    assert earlier.years().tolist() == [2020, 2021, 2022]
    assert observed[None] == pytest.approx(np.maximum(by_hand.values - earlier.strikes, 0) @ [1, 3, 2, 2])
    check = season_check(twin, records=200, band=0.98).set_index(["statistic", "station"])
    pairs = np.corrcoef(model.past_indices().hdd.values.T)[np.triu_indices(4, 1)]
    assert check.observed["correlation", "(all)"] == pytest.approx(pairs.mean())
    assert check.observed.between(check.lower, check.upper).mean() > 0.85


def test_a_biased_season_is_flagged(external):
    days = external("canada_daily_weather_1980_2019").query("station == 'calgary' and '1983' < date < '1993'")
    winter = WeatherModel(
        days.tmean_c, days.date, days.station, book=WeatherBook(season=("11-01", "03-31")), longest_gap=31
    )
    assert "calgary (+" in winter.mle().warnings[0]
    assert not replace(winter, form=TemperatureForm(garch=False)).mle().warnings


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, t: replace(m, book=WeatherBook(exposure={"lakes": 1})), "no station lakes"),
        (lambda m, t: replace(m, upwind={"lakes_east": "lakes_west", "lakes_west": "lakes_east"}), "circle"),
        (lambda m, t: replace(m, innovations={"lakes_east": "nig"}), "one for each"),
        (lambda m, t: replace(m, copula=NestedCopula.on_tree((0, 1))), "joins 2 variables"),
        (lambda m, t: replace(m, seasons=10**9), "from 20 to"),
        (lambda m, t: replace(m, stations=None), "a column for each station"),
        (lambda m, t: m.selected(copulas=["vine"]), "Unknown copula"),
        (lambda m, t: WeatherBook(exposure=-1), "zero or more"),
        (lambda m, t: WeatherBook(exposure={"lakes_east": 0}), "zero at every station"),
        (lambda m, t: WeatherBook("gdd"), "Unknown index"),
        (lambda m, t: WeatherOption("lakes_east", 100, limit=-1), "positive"),
        (lambda m, t: price_options(t, WeatherOption("nowhere", 100)), "no station nowhere"),
        (lambda m, t: price_options(m), "fit of a WeatherModel"),
        (lambda m, t: compare_hedges(t, parts=[0]), "numbers of baskets"),
    ],
)
def test_bad_input_is_named(model, twin, call, message):
    with pytest.raises(InputError, match=message):
        call(model, twin)


def test_a_model_file_runs_and_reports_without_pymc_or_extras(records, tmp_path):
    rows = records[STATIONS].unstack().rename("tmean").reset_index()
    rows.drop(index=700).to_csv(tmp_path / "days.csv", index=False)
    (tmp_path / "book.toml").write_text(
        '[data]\nfile = "days.csv"\ntemperature = "tmean"\nlongest_gap = 1\nperiod = [2021, 2024]\n'
        'stations = ["coast_north", "coast_south", "lakes_east"]\n'
        '[model]\nkind = "weather"\nseason = ["01-05", "01-31"]\nseasons = 500\ninnovations = ["nig", "normal"]\n'
        'ar = 2\nma = 0\nharmonics = 1\n[[model.contract]]\non = "lakes_east"\nstrike = 700\nname = "mine"\n'
    )
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['pymc', 'pytensor', 'pywt', 'arch', 'statsmodels', "
        "'sklearn']))\n"
        "from bayesrisk.cli import main; main()"
    )
    command = ["run", tmp_path / "book.toml", "--reference-only", "--json", "--out", tmp_path / "out"]
    done = subprocess.run([sys.executable, "-c", script, *command], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert "clayton(" in result["model"] and "1 missing station-day" in " ".join(result["notes"])
    assert [row["contract"] for row in result["tables"]["derivatives"]] == ["mine"]
    assert {row["group"] for row in result["results"]} == {None, *STATIONS[:3]}
    report = (tmp_path / "out" / "report.html").read_text()
    assert "How the stations group" in report and "Not drawn" not in report


def test_the_wavelet_plot_has_a_row_for_each_part(records):
    assert len(plots.plot_wavelets(records.lakes_east, levels=5).lines) == 6


def test_one_station_and_a_book_that_never_pays(records):
    book = WeatherBook("cdd", ("04-01", "04-05"), strike=1e4)
    model = WeatherModel(records[["lakes_east"]], book=book, form=PLAIN, seasons=100)
    twin = model.selected(fixed=vars(PLAIN), innovations="normal").mle()
    hedges = compare_hedges(twin, levels=0.95)
    assert hedges.table.strategy.unique().tolist() == ["unhedged", "local: lakes_east", "one-part"]
    assert hedges.budget == 0 and (hedges.table.reference == 0).all()


@pytest.mark.parametrize("convert", [lambda c: 1.8 * c + 32, lambda c: c + 273.15], ids=["fahrenheit", "kelvin"])
def test_the_base_must_be_on_the_records_scale(records, convert):
    def indices(table, base):
        return WeatherModel(table, book=WeatherBook("hdd", ("11-01", "03-31"), base)).past_indices().hdd.values

    celsius = records[["lakes_east"]]
    for table, base in ((convert(celsius), 18), (celsius, convert(18))):
        with pytest.raises(InputError, match="not on the scale of the base"):
            indices(table, base)
    degree = convert(1) - convert(0)
    assert indices(convert(celsius), convert(18)) == pytest.approx(degree * indices(celsius, 18))


@pytest.mark.slow
def test_a_level_beyond_the_simulated_seasons_has_no_band(posterior):
    few = replace(posterior, model=replace(posterior.model, seasons=2000))  # 100 seasons a draw
    quote = br.price(few, levels=[0.9, 0.995])
    low, high = (quote.get("var", level) for level in (0.9, 0.995))
    assert low.lower < low.upper and np.isnan([high.lower, high.upper, quote.get("es", 0.995).median]).all()
    assert low.predictive < high.predictive < quote.get("es", 0.995).predictive
    assert any("band is left out for VaR 99.5%, ES 99.5%, because 100 simulated" in text for text in quote.warnings)


def test_a_perfect_hedge_leaves_exactly_nothing(records):
    twin = WeatherModel(records[["lakes_east"]], book=replace(APRIL, exposure=3), form=PLAIN, seasons=1000).mle()
    rows = compare_hedges(twin).table.query("strategy == 'local: lakes_east' and measure != 'variance_reduction'")
    assert rows.reference.tolist() == [0, 0]


def test_a_books_cover_is_shown_for_the_whole_alone_and_kept_for_each_station(twin):
    result = br.run({"model": {"kind": "weather"}, "cover": [{"name": "xl", "layer": "100 xs 100"}]}, fit=twin)
    assert set(result.results.dropna(subset="group").cover) == {"gross", "xl"}
    assert set(result._worth_showing.dropna(subset="group").cover) == {"gross"}
    assert result._worth_showing.query("group.isna()").equals(result.results.query("group.isna()"))


def test_rainfall_is_sent_to_the_index_kind(records):
    rain = records[STATIONS] * 0 + np.random.default_rng(0).gamma(0.2, 30, (len(records), 1)).round(1)
    attempts = (
        lambda: br.WeatherBook("rainfall"),
        lambda: WeatherModel(rain),
        lambda: br.run({"data": {"dataset": "prairie_weather", "precip": "precip"}, "model": {"kind": "weather"}}),
    )
    for attempt in attempts:
        with pytest.raises(br.InputError, match='kind = "index"'):
            attempt()
