"""Inputs that once gave a wrong figure or a raw exception. Each gives the right one, or a clear refusal."""

from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from lists import steady_events
from scipy import integrate, optimize, stats

import bayesrisk as br
from bayesrisk import Cover, InputError
from bayesrisk.copulas import pseudo_observations, rank_copulas
from bayesrisk.errors import hearing_objections
from bayesrisk.inference.fit import Fit
from bayesrisk.laws import GPD, Compound, Discrete, Gamma, Poisson
from bayesrisk.models.credibility import likelihood
from bayesrisk.report.summary import quote_sheet
from bayesrisk.report.wording import figure
from bayesrisk.workflow.settings import PricingSettings, priced

DANISH, CROPS = br.load_dataset("danish_fire"), br.load_dataset("crop_regions")
LARGE, YEARS = DANISH[DANISH.loss > 10], np.arange(1980, 1991)
COUNTS = np.bincount(LARGE.date.dt.year - 1980)
LAW = Compound(Poisson(9.9), GPD(0.497, 6.975, 10))
PER_CLAIM = 17.0202 / (109 / 11)  # to 50 xs 50, from R's fit


def cost(model, layer="50 xs 50"):
    return br.price(model.mle(), layer).get("mean", cover=layer).reference


def crops(**settings):
    return br.CredibilityModel(CROPS.region, CROPS.year, loss=CROPS.indemnity, exposure=CROPS.liability, **settings)


def from_the_priors(model, draws=20):
    return Fit(model, model.completed(model.labelled(model.draw_prior(np.random.default_rng(0), (1, draws)))))


@pytest.mark.parametrize("threshold", [None, 20])
def test_counts_must_be_of_the_losses_modelled(threshold):
    with pytest.raises(InputError, match=r"counts add up to 109, but only the \d+ losses.*Set threshold"):
        steady_events(LARGE.loss.to_numpy(), YEARS, counts=COUNTS, threshold=threshold)
    for losses in (LARGE.loss, DANISH.loss):
        assert cost(steady_events(losses.to_numpy(), YEARS, counts=COUNTS, threshold=10)) == pytest.approx(
            17.0202, 1e-4
        )


def test_counts_from_another_source_need_a_stated_threshold():
    with pytest.raises(InputError, match="Set threshold"):
        br.EventModel(LARGE.loss.to_numpy(), counts=2 * COUNTS)
    assert cost(br.EventModel(LARGE.loss.to_numpy(), counts=2 * COUNTS, threshold=10)) == pytest.approx(34.0404, 1e-4)


@pytest.mark.parametrize("early", [10, 400])
def test_past_truncation_does_not_reach_next_year(early):
    figures, floor = np.random.default_rng(2).lognormal(0, 1, 400), np.where(np.arange(400) < early, 1.5, 0)
    seen, floor = figures[figures > floor], floor[figures > floor]

    def cost_of(law):
        return -np.sum(law.logpdf(seen) - law.logsf(floor))

    best = optimize.minimize(lambda p: cost_of(stats.lognorm(p[1], 0, np.exp(p[0]))), [0, 1], method="Nelder-Mead").x
    right = integrate.quad(stats.lognorm(best[1], 0, np.exp(best[0])).sf, 3, 6)[0]
    assert cost(br.AnnualModel(seen, truncation=floor), "3 xs 3") == pytest.approx(right, rel=1e-3)


def test_a_truncated_annual_splice_says_what_it_cannot_price():
    figures = np.random.default_rng(2).lognormal(0, 1, 200)
    with pytest.raises(br.InputError, match="overstated"):
        br.AnnualModel(figures[figures > 1], family="spliced", truncation=1)
    assert "overstated" not in " ".join(br.AnnualModel(figures, family="spliced").mle().warnings)


@pytest.mark.parametrize(
    "settings", [{"severity": "lognormal"}, {"threshold": 8}, {"severity": "lognormal", "trend": True}]
)
def test_losses_capped_below_the_floor_stay_in_the_rate(settings):
    rng = np.random.default_rng(1)
    times = np.repeat(np.arange(1900, 2000), rng.poisson(200, 100))
    sizes, floor = rng.lognormal(1, 1.2, len(times)), np.where(times < 1950, 8.0, 3.0)
    cap, seen = np.where((times >= 1950) & (rng.random(len(times)) < 0.5), 6.0, np.inf), sizes > floor
    recorded = {"truncation": floor[seen], "censored": (sizes > cap)[seen]}
    every, twin = (
        steady_events(np.minimum(sizes, cap)[seen], times[seen], **recorded, **settings, complete_only=only).mle()
        for only in (False, True)
    )
    assert every["rate"] * every.forecast().severity.sf(8).item() == pytest.approx(np.sum(sizes > 8) / 100, rel=0.02)
    assert twin["rate"] == pytest.approx(np.sum(sizes > 8) / 100, rel=0.02)  # a quarter of these were capped
    assert abs(twin.values.get("trend", 0)) < 2e-3  # left out, they would show as a fall of 1% a year
    assert "losses were capped at or below 8" in " ".join(twin.warnings)


def test_the_warning_of_capped_losses_goes_when_its_advice_is_followed():
    losses = np.minimum(DANISH.loss, caps := np.where(DANISH.index % 3, np.inf, 8))
    model = br.EventModel(losses, DANISH.date, censored=DANISH.loss > caps, threshold=10)
    (warning,) = model.mle().warnings
    assert "A threshold under 8 counts them all" in warning and model.mle()["rate"] == pytest.approx(109 / 11, rel=0.1)
    assert not replace(model, threshold=7.9).mle().warnings


def test_caps_that_no_loss_was_watched_from_are_not_guessed_at():
    small = np.arange(len(LARGE) + 5) >= len(LARGE)
    losses, times = np.r_[LARGE.loss, [6] * 5], np.r_[LARGE.date.dt.year, [1990] * 5]
    twin = steady_events(losses, times, truncation=np.where(small, 3, 10), censored=small, threshold=10).mle()
    assert twin["rate"] == pytest.approx(109 / 11) and "rate may be too low" in twin.warnings[0]


def books():
    counts = np.random.default_rng(0).poisson(CROPS.liability / 1e7)
    poisson = br.CredibilityModel(CROPS.region, CROPS.year, loss=counts, exposure=CROPS.liability, likelihood="poisson")
    yield pytest.param(lambda: crops().mle(), id="normal")
    yield pytest.param(poisson.mle, id="poisson")
    yield pytest.param(lambda: crops(likelihood="loss_cost").mle(), id="loss cost twin")
    yield pytest.param(lambda: from_the_priors(crops(likelihood="loss_cost")), id="loss cost draws")
    yield pytest.param(lambda: br.run("yield-forecast", reference_only=True).fit, id="yields")


@pytest.mark.parametrize("make", list(books()))
def test_a_quota_share_on_the_book_is_the_sum_over_its_groups(make):
    fit = make()
    means = {group: float(law.mean().mean()) for group, law in fit.forecasts() if group}
    liability = {group: 1e6 * (1 + place) ** 2 for place, group in enumerate(means)}
    quote = br.price(fit, Cover(share=0.4, name="c", liability=liability), levels=[], net=True)
    answer, total = "reference" if hasattr(fit, "aic") else "predictive", sum(liability[g] * means[g] for g in means)
    found = [quote.get("mean", cover=name)[answer] for name in ("c", "ceded", "retained")]
    assert found == pytest.approx([0.4 * total, 0.4 * total, 0.6 * total], rel=2e-3)
    assert sum(quote.get("mean", cover="c", group=group)[answer] for group in means) == pytest.approx(0.4 * total)
    assert not any("fault" in warning for warning in quote.warnings)
    with pytest.raises(InputError, match="'Total', not a group"):
        br.price(fit, Cover(share=0.5, liability=liability | {"Total": 1}), levels=[])


@pytest.mark.parametrize("likelihood", ["normal", "poisson"])
def test_a_reweighted_book_has_the_variance_of_its_independent_groups(likelihood):
    fit = br.CredibilityModel(list("aabb"), loss=[10, 14, 50, 44], exposure=[5, 5, 10, 10], likelihood=likelihood).mle()
    quote = br.price(fit, Cover(share=0.5, name="c", liability={"a": 300, "b": 40}))
    book, *groups = (quote.get("sd", cover="c", group=group).reference for group in (None, "a", "b"))
    # The counts are simulated, over 400,000 years, which give an SD a standard error of 0.11%.
    assert book == pytest.approx(np.hypot(*groups), rel=3e-3 if likelihood == "poisson" else 1e-6)


def test_a_book_that_does_not_add_up_says_so(monkeypatch):
    monkeypatch.setattr(br.CredibilityModel, "forecast_book", lambda *_: None)
    quote = br.price(crops().mle(), Cover(share=0.5, liability=dict.fromkeys(CROPS.region, 1e8)))
    assert "is not the sum of its groups'" in quote.warnings[-1]


def test_every_tool_weights_the_book_by_the_covers_liability():
    fit, cover = crops().mle(), Cover(share=1, name="c", liability=dict.fromkeys(CROPS.region, 1e6))
    total = 1e6 * fit["premium"].sum()
    assert br.fit_principle(fit, br.ExpectedValue(0.1), [(cover, 1.3 * total)]).principle.theta == pytest.approx(0.3)
    assert br.simulate_profit(fit, cover, br.ExpectedValue(0), paths=100).table.premium.item() == pytest.approx(total)
    with pytest.raises(InputError, match="no groups"):
        br.price(br.AnnualModel([1, 2, 4]).mle(), cover)


def test_a_simulated_book_has_no_band_beyond_its_years():
    model = crops(likelihood="loss_cost", robust=False, maximum_ratio=np.inf)
    quote = br.price(from_the_priors(model, 4000), levels=[0.99, 0.999999])
    assert np.isnan([quote.get(measure, 0.999999).median for measure in ("var", "es")]).all()
    assert quote.get("var", 0.99).median < quote.get("es", 0.99).median
    assert quote.get("var", 0.999999).predictive < quote.get("es", 0.999999).predictive  # all draws' years reach it
    assert np.isfinite(quote.get("var", 0.999999, group="Delta").median)  # a group's law is exact
    assert any("500 simulated years a draw are too few" in warning for warning in quote.warnings)


def test_a_layer_that_no_simulated_year_reaches_is_not_called_free():
    quote = br.price(from_the_priors(crops(likelihood="loss_cost")), "1 xs 1000", levels=[])
    assert "not that it is free" in " ".join(quote.warnings)


EXPOSURE = np.linspace(1, 3, 11)
YEAR_LABELS = {
    "numbers": YEARS,
    "text": YEARS.astype(str),
    "named": [f"AY{year}" for year in YEARS],
    "dates": pd.to_datetime([f"{year}-12-31" for year in YEARS]),
    "periods": pd.period_range("1980", "1990", freq="Y"),
}


@pytest.mark.parametrize("labels", YEAR_LABELS)
def test_an_exposure_is_matched_by_its_year(labels):
    newest_first, right = pd.Series(EXPOSURE, YEAR_LABELS[labels])[::-1], 109 / 22 * 3
    by_dates = steady_events(DANISH.loss, DANISH.date, threshold=10, exposure=newest_first)
    by_counts = steady_events(LARGE.loss, YEARS, counts=COUNTS, threshold=10, exposure=newest_first)
    assert [cost(by_dates), cost(by_counts)] == pytest.approx([right * PER_CLAIM] * 2, rel=1e-4)
    assert br.FrequencyModel(COUNTS, times=YEARS, exposure=newest_first).mle()["next_count"] == pytest.approx(right)
    with pytest.raises(InputError, match="no exposure for 1990"):
        replace(by_dates, exposure=newest_first.iloc[1:])


def test_a_series_labelled_by_year_supplies_its_years():
    doubling = pd.Series([8, 4, 2, 1], [2023, 2022, 2021, 2020])
    assert br.FrequencyModel(doubling, trend=True).mle()["next_count"] == pytest.approx(16, rel=1e-5)
    with pytest.raises(InputError, match="more than one exposure for 2020"):
        br.FrequencyModel(doubling, exposure=pd.Series(1.0, [2020, 2020, 2021, 2022, 2023]))


def test_columns_of_one_table_stay_together_however_each_is_sorted():
    assert br.EventModel(DANISH.loss.sort_values(), DANISH.date, threshold=10).frequency_model.counts.tolist() == [
        *COUNTS
    ]
    shuffled = br.CredibilityModel(
        CROPS.region, CROPS.year, loss=CROPS.indemnity.sort_values(), exposure=CROPS.liability
    )
    assert shuffled.mle()["premium"] == pytest.approx(crops().mle()["premium"])


@pytest.mark.parametrize("next_year", [None, 2024, 2026])
def test_the_year_priced_follows_the_trend(next_year):
    settings = {"counts": [1, 2, 4, 8], "severity": Gamma(2, 5), "trend": True, "next_year": next_year}
    twin = br.EventModel(times=[2020, 2021, 2022, 2023], **settings).mle()
    assert br.price(twin).get("mean").reference == pytest.approx(10 * 2 ** ((next_year or 2024) - 2020), rel=1e-4)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: br.EventModel(LARGE.loss, LARGE.date, trend=True, next_year=91), "from 1991 to 2090"),
        (lambda: br.EventModel(LARGE.loss, LARGE.date, trend=True, next_year=1990), "from 1991 to 2090"),
        (lambda: br.EventModel(LARGE.loss, LARGE.date, trend=True, next_year=19911), "from 1991 to 2090"),
        (lambda: br.FrequencyModel([1, 2, 4], trend=True, next_year=2025), "taken as years 0, 1, 2"),
        (lambda: crops(trend=True, next_time=20250), "next_time may be at most"),
        (lambda: br.FrequencyModel([1, 2]).sample(cores=0), "cores must be"),
        (lambda: br.FrequencyModel([1, 2]).sample(cores=-1), "cores must be"),
        (lambda: br.FrequencyModel([1, 2]).sample(draws=100.5), "draws must be a whole number"),
        (lambda: br.FrequencyModel(np.ma.masked_equal([4, 999, 3], 999)), "missing or infinite in row 2"),
        (lambda: br.AnnualModel(np.ma.masked_equal([4.0, 999, 3, 5], 999)), "missing or infinite in row 2"),
        (lambda: br.CredibilityModel(list("aabb"), ratio=np.ma.masked_equal([1, 9.0, 3, 5], 9)), "missing"),
        (lambda: Gamma(np.ma.masked_equal([2, 999], 999), 1), "shape must be positive"),
        (lambda: pseudo_observations(np.ma.masked_equal([[1, 2], [9, 3]], 9)), "no missing value"),
        (lambda: br.simulate_profit(Gamma(2, 1), "5 xs 1", 1.0, paths=100, level=0.999), "too few"),
    ],
)
def test_what_would_give_a_wrong_figure_is_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_a_fit_saved_before_its_settings_were_refused_opens_with_a_warning(tmp_path):
    with hearing_objections():
        model = br.EventModel(LARGE.loss, LARGE.date, threshold=10, trend=True, next_year=1985)
    br.save(twin := model.mle(), tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert loaded.parameters.equals(twin.parameters) and "next_year must be" in br.price(loaded).warnings[0]


@pytest.mark.parametrize(
    "select", [az.extract, lambda tree: tree["posterior"], lambda tree: tree["posterior"].sel(chain=0)]
)
def test_a_group_dimension_is_not_taken_for_draws(select):
    rng = np.random.default_rng(3)
    rate, scale = rng.gamma(400, 1 / 400, (4, 50, 3)) * [1, 5, 20], rng.gamma(400, 5 / 400, (4, 50))
    variables = {"rate": (("chain", "draw", "region"), rate), "scale": (("chain", "draw"), scale)}
    coords = {"chain": range(4), "draw": range(50), "region": list("abc")}
    draws = select(xr.DataTree.from_dict({"posterior": xr.Dataset(variables, coords)}))
    for rates, scales in ((draws["rate"], 5), (draws["rate"], draws["scale"])):
        with pytest.raises(InputError, match="Select one group"):
            br.price(Compound(Poisson(rates), Gamma(2, scales)))
    one = br.price(Compound(Poisson(draws["rate"].sel(region="b")), Gamma(2, draws["scale"])))
    assert one.get("mean").predictive == pytest.approx(50, rel=0.03)


def test_labelled_years_stay_a_laws_own_axis():
    years = xr.DataArray(np.arange(6.0).reshape(3, 2), dims=("year", "sample"))
    assert Discrete(years).mean().tolist() == [2, 3]
    with pytest.raises(InputError, match="Select one group"):
        br.price(Gamma(2, xr.DataArray([1, 5], {"region": ["a", "b"]})))


def test_ties_do_not_pass_for_dependence():
    independent = np.maximum(np.random.default_rng(9).normal(size=(3000, 2)) - stats.norm.ppf(0.8), 0)
    with pytest.warns(UserWarning, match="many ties"):
        uniforms = pseudo_observations(independent)
    assert rank_copulas(uniforms, ["independence", "gaussian", "student_t"]).index[0] == "independence"
    with pytest.warns(UserWarning, match="Column 0, 1 is not uniform"):
        rank_copulas(stats.rankdata(independent, axis=0) / 3001, "gaussian")
    assert "Column 1 is not uniform" in br.CopulaModel(uniforms ** [1, 3], "gaussian").mle().warnings[0]


def test_one_value_stands_for_a_list():
    assert br.price(LAW, levels=0.99, premiums=br.Wang(0.2)).table.equals(
        br.price(LAW, levels=[0.99], premiums=[br.Wang(0.2)]).table
    )
    level = br.claim_risk(LAW, levels=0.99, return_periods=100).get("return_level", cover="claim").reference
    assert level == pytest.approx(stats.genpareto.isf(1 / 990, 0.497, 10, 6.975))
    model = br.EventModel(
        [12, 30, 15], [2015, 2015, 2019], period=(2013, 2022), threshold=10, unobserved=2017, drift=False
    )
    assert model.mle()["rate"] == pytest.approx(1 / 3)
    assert br.FrequencyModel([3, 5]).sample(draws=1e3).parameters.sizes["draw"] == 1000


def test_a_figure_is_found_by_its_principle_or_cover():
    cover, principle = Cover("50 xs 50"), br.ExpectedValue(0.35)
    quote = br.price(LAW, cover, premiums=[principle, br.ExpectedValue(0.1)])
    assert quote.get("premium", principle=principle, cover=cover).reference == pytest.approx(1.35 * 17.0, rel=1e-3)


def test_draws_asked_for_are_the_draws_made(monkeypatch):
    monkeypatch.setattr(likelihood, "MANY_EFFECTS", 1)
    model, asked = br.CredibilityModel(list("aabb"), ratio=[1, 3, 7, 9]), []

    def record(*_, draws, **__):
        asked.append(draws)
        raise InputError("Enough.")

    monkeypatch.setattr("bayesrisk.inference.mcmc.sampler.compiled", lambda *_: None)
    monkeypatch.setattr("bayesrisk.inference.mcmc.sampler.run_nuts", record)
    for given in ({}, {"draws": 1000}):
        with pytest.raises(InputError, match="Enough"):
            model.sample(**given)
    assert asked == [1500, 1000]


@pytest.mark.parametrize("choice", [{"severity": "erlang_mixture"}, {"severity": "spliced", "body": "erlang_mixture"}])
def test_a_simulated_erlang_history_keeps_its_prior(choice):
    rng = np.random.default_rng(0)
    model = br.EventModel(rng.gamma(3, 2, 100), 2000 + np.arange(100) // 10, **choice)
    values = model.draw_prior(rng, ()) | {"rate": 10.0, "tail_share": 0.2}
    again = model.with_history(values, rng)
    sizes = np.linspace(1, 30, 7)
    assert again.parts.severity_law(values).sf(sizes) == pytest.approx(model.parts.severity_law(values).sf(sizes))


def test_the_first_screen_quotes_the_predictive_premium(danish_fit):
    result = priced(danish_fit, PricingSettings.of("100 xs 200"), exhibits=False)
    premium = result.quote.get("premium", cover="100 xs 200")
    place = np.floor(np.log10(premium.mc_error))
    assert figure(premium.predictive, place=place) != figure(premium.median, place=place)
    assert quote_sheet(result).rows[0][1] == figure(premium.predictive, place=place)


def test_advice_on_uncounted_losses_works():
    def advice(model, layer):
        return [warning for warning in br.price(model.mle(), layer).warnings if "understated" in warning]

    by_threshold = steady_events(DANISH.loss, DANISH.date, threshold=10, truncation=1)
    assert "lower the threshold to 5 or less" in advice(by_threshold, "5 xs 5")[0]
    assert not advice(replace(by_threshold, threshold=5), "5 xs 5")
    assert not advice(replace(by_threshold, severity="spliced"), "5 xs 5")

    by_truncation = steady_events(LARGE.loss, LARGE.date, severity="lognormal", truncation=10)
    (warning,) = advice(by_truncation, "5 xs 5")
    assert "Raise the attachment to 10" in warning and "spliced" not in warning and "lower the" not in warning
    assert not advice(by_truncation, "5 xs 10")
