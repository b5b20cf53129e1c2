"""The twins against R 4.2 (evd 2.3-6.1, fitdistrplus 1.1-8), SciPy and closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lists import despite_doubts, steady_events
from scipy import optimize, stats

import bayesrisk as br
from bayesrisk import EventModel, FrequencyModel, InputError, SeverityModel

EXCESSES = np.array([0.2, 0.5, 0.9, 1.4, 2.2, 3.5, 6, 11, 27])
PEERS = {
    "lognormal": lambda p: stats.lognorm(p["sigma"], 0, np.exp(p["mu"])),
    "gamma": lambda p: stats.gamma(p["shape"], 0, p["scale"]),
    "weibull": lambda p: stats.weibull_min(p["shape"], 0, p["scale"]),
    "loglogistic": lambda p: stats.fisk(p["shape"], 0, p["scale"]),
    "gpd": lambda p: stats.genpareto(p["shape"], 1.5, p["scale"]),
}


def test_danish_tail(danish):
    fit = SeverityModel(danish.loss, threshold=10).mle()
    assert fit.n_observations == 109
    assert [fit["scale"], fit["shape"], fit.log_likelihood] == pytest.approx([6.97545, 0.496988, -374.89299], rel=1e-5)
    assert [fit.standard_errors[name] for name in ("scale", "shape")] == pytest.approx([1.1135, 0.13628], rel=1e-4)


@pytest.mark.parametrize(
    ("name", "column", "settings", "count", "expected"),
    [
        ("secura_re", "loss", {"threshold": 2.5e6}, 101, {"scale": 759_569, "shape": 0.221289}),
        (
            "secura_re",
            "loss",
            {"family": "lognormal", "truncation": 1.2e6},
            371,
            {"mu": 14.32577, "sigma": 0.501463, "height": -5503.268},
        ),
        ("us_billion_dollar_disasters", "cost_2024", {"threshold": 5000}, 99, {"scale": 5450.12, "shape": 0.895825}),
        (
            "iso_liability_loss_alae",
            "loss",
            {"family": "lognormal"},
            1500,
            {"mu": 9.392286, "sigma": 1.667005, "height": -16535.196},
        ),
    ],
)
def test_real_data(external, name, column, settings, count, expected):
    data = external(name)
    fit = SeverityModel(data[column], censored=data.get("censored", False), **settings).mle()
    assert fit.n_observations == count
    assert {key: fit.log_likelihood if key == "height" else fit[key] for key in expected} == pytest.approx(
        expected, rel=1e-4
    )


@pytest.mark.parametrize("family", PEERS)
def test_truncation_and_censoring_maximise_an_independent_likelihood(family):
    rng = np.random.default_rng(1)
    full, floor = rng.lognormal(1, 0.8, 400), rng.choice([0, 1, 2], 400)
    full, floor = full[full > floor], floor[full > floor]
    losses, capped = np.minimum(full, 9), full > 9
    fit = SeverityModel(
        losses, family=family, threshold=1.5 if family == "gpd" else None, truncation=floor, censored=capped
    ).mle()
    used = losses > (1.5 if family == "gpd" else 0)

    def cost(point):
        law = PEERS[family](dict(zip(fit.values, point, strict=True)))
        return -np.sum((np.where(capped, law.logsf(losses), law.logpdf(losses)) - law.logsf(floor))[used])

    found = np.array([fit[name] for name in fit.values])
    best = optimize.minimize(cost, found * 1.1, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10})
    assert [*found, fit.log_likelihood] == pytest.approx([*best.x, -best.fun], rel=1e-5, abs=1e-6)


def test_log_gamma_is_a_gamma_of_the_logs():
    logs = np.random.default_rng(0).gamma(18, 0.56, 123)
    fit = SeverityModel(np.exp(logs), family="loggamma").mle()
    assert (fit["shape"], 0, fit["scale"]) == pytest.approx(stats.gamma.fit(logs, floc=0), rel=1e-6)


def test_truncated_and_censored_exponential():
    model = SeverityModel([12, 15, 20, 20], family="gamma", truncation=10, censored=[0, 0, 1, 1])
    assert model.objective().fixing("shape", 1.0).maximise().values["scale"] == pytest.approx(13.5)


def test_a_splice_weights_each_part_by_its_own_probability(danish):
    fit = EventModel(danish.loss, danish.date, severity="spliced", threshold=10, truncation=1, drift=False).mle()
    assert [fit["rate"], fit["tail_share"], fit["shape"]] == pytest.approx([197, 109 / 2167, 0.496988], rel=1e-5)
    small = danish.loss[danish.loss <= 10].sum() / 11
    assert br.price(fit).get("mean").reference == pytest.approx(236.504 + small, rel=2e-3)


def test_a_splice_allows_for_small_capped_losses_and_uneven_truncation():
    rng = np.random.default_rng(2)
    truth = br.laws.Spliced(br.laws.Truncated(br.laws.LogNormal(0, 1), upper=3), br.laws.GPD(0.3, 2, 3), 0.2)
    full, floor, cap = truth.sample(rng, (8000,)), rng.choice([0, 1], 8000), rng.choice([2, np.inf], 8000)
    seen = full > floor
    fit = SeverityModel(
        np.minimum(full, cap)[seen], family="spliced", threshold=3, truncation=floor[seen], censored=(full > cap)[seen]
    ).mle()
    for name, value in {"mu": 0, "sigma": 1, "tail_share": 0.2, "shape": 0.3, "scale": 2}.items():
        assert abs(fit[name] - value) < 3.5 * fit.standard_errors[name] < 0.5


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_units_do_not_matter(unit):
    assert SeverityModel(EXCESSES * unit, threshold=0).mle()["shape"] == pytest.approx(0.630, abs=5e-4)


@given(st.sampled_from([*PEERS, "spliced"]), st.floats(1e-6, 1e9), st.integers(0, 1000))
def test_prices_follow_the_unit_and_ignore_the_row_order(family, unit, seed):
    losses = np.random.default_rng(seed).lognormal(0, 1, 60)
    quantiles = []
    for sample in (losses, losses[::-1] * unit):
        fit = SeverityModel(sample, family=family).mle()
        quantiles.append(fit.model.law(fit.values).quantile(0.99).item())
    assert quantiles[1] == pytest.approx(unit * quantiles[0], rel=1e-4)


def test_no_regular_estimate_is_said_so():
    fit = SeverityModel([1, 2, 3, 4, 5], threshold=0).mle()
    assert (fit["shape"], fit["scale"], fit.standard_errors) == (-1, pytest.approx(5), {})
    assert any("no regular maximum-likelihood estimate" in warning for warning in fit.warnings)
    with pytest.raises(InputError, match="not regular"):
        fit.interval("shape")


def test_profile_interval(danish):
    fit, excesses = SeverityModel(danish.loss, threshold=10).mle(), danish.loss[danish.loss > 10] - 10
    lower, upper = fit.interval("shape", 0.95)
    assert lower < fit["shape"] < upper
    for end in (lower, upper):
        best = optimize.minimize_scalar(lambda s, end=end: -stats.genpareto.logpdf(excesses, end, 0, s).sum(), (3, 10))
        assert 2 * (fit.log_likelihood + best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


@pytest.mark.parametrize("threshold", [5, 9])
def test_an_empty_tail(threshold):
    with pytest.raises(InputError, match=r"0 losses are above .* largest loss is 5"):
        SeverityModel([1, 2, 5, 5, 5], threshold=threshold)


def test_the_default_threshold_is_stated(danish):
    model = SeverityModel(danish.loss)
    assert len(model.recorded) == 217
    assert "No threshold was given" in model.notes()[0]


def test_loss_free_years_count_and_unobserved_ones_do_not():
    given = {"losses": [12, 30, 15], "times": [2015, 2015, 2019], "threshold": 10, "drift": False}
    assert EventModel(**given, period=(2013, 2022)).mle()["rate"] == pytest.approx(0.3)
    assert EventModel(**given, period=(2013, 2022), unobserved=[2016, 2017]).mle()["rate"] == pytest.approx(3 / 8)
    assert any("2015 to 2019" in note for note in EventModel(**given).notes())


def test_treaty_year():
    given = {
        "losses": [12, 30, 15],
        "times": pd.to_datetime(["2020-12-31", "2021-01-01", "2021-01-01"]),
        "threshold": 10,
    }
    assert EventModel(**given).frequency_model.counts.tolist() == [1, 2]
    assert EventModel(**given, year_start=7).frequency_model.counts.tolist() == [3]


def test_complete_only_counts_the_fully_reported_losses_alone():
    recording = {"truncation": [0.5] * 4 + [5] * 2, "complete_only": True}
    model = EventModel([1, 2, 3, 6, 9, 7], [1, 1, 1, 1, 2, 2], severity="lognormal", drift=False, **recording)
    assert model.mle()["rate"] == pytest.approx(1.5)
    assert model.mle().forecast().severity.cdf(5) == 0


def test_exposure():
    assert FrequencyModel([1, 9, 0], exposure=[10, 90, 0]).mle()["rate"] == pytest.approx(0.1)
    fit = EventModel(
        [12, 30, 15], [1, 2, 2], threshold=10, exposure={1: 10, 2: 20}, next_exposure=50, drift=False
    ).mle()
    assert fit.forecast().frequency.mean().item() == pytest.approx(5)
    fit = FrequencyModel([10], exposure=[10]).mle()
    assert (fit["rate"], fit.standard_errors["rate"]) == pytest.approx((1, 0.316), abs=1e-3)


@pytest.mark.parametrize("first", [0, 2020])
def test_time_coding(first):
    assert FrequencyModel([8, 2, 4, 1], times=first + np.array([3, 1, 2, 0]), trend=True).mle()[
        "next_count"
    ] == pytest.approx(16)


def test_negative_binomial_matches_statsmodels():
    import statsmodels.api as sm

    rng, years = np.random.default_rng(3), np.arange(40) - 19.5
    exposure = rng.uniform(1, 3, 40)
    counts = rng.poisson(rng.gamma(3, exposure * np.exp(0.03 * years)))
    peer = sm.NegativeBinomial(counts, sm.add_constant(years), exposure=exposure).fit(method="newton", disp=0)
    fit = FrequencyModel(counts, family="negative_binomial", exposure=exposure, trend=True).mle()
    assert [np.log(fit["rate"]), fit["trend"], fit["dispersion"]] == pytest.approx(peer.params, rel=1e-5)
    assert [fit.standard_errors[name] for name in ("trend", "dispersion")] == pytest.approx(peer.bse[1:], rel=1e-3)


def test_underdispersed_counts_fall_back_to_poisson():
    fit = FrequencyModel([3, 3, 4, 3], family="negative_binomial").mle()
    assert (fit["rate"], fit["dispersion"]) == pytest.approx((3.25, 0))
    assert "no more than Poisson" in fit.warnings[0]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: FrequencyModel([1.7, 2]), "not a whole number in row 1"),
        (lambda: FrequencyModel([1, np.nan]), "missing or infinite in row 2"),
        (lambda: FrequencyModel([1, 9, 2], exposure=[10, 90, 0]), "zero exposure in row 3"),
        (lambda: FrequencyModel([1, 9], family="binomial", trials=8), "exceeds 8 trials in row 2"),
        (lambda: FrequencyModel([1, 2], times=[2020, 2020]), "same year"),
        (lambda: FrequencyModel([1, 2], family="poison"), "Did you mean 'poisson'"),
        (lambda: SeverityModel([3, -1, 2]), "negative in row 2"),
        (lambda: SeverityModel([3, 1, 2], family="gamma", truncation=1.5), "below its truncation point in row 2"),
        (lambda: SeverityModel([3, 1, 2], family="loggamma"), "origin"),
        (lambda: SeverityModel([3, 3, 3], family="weibull"), "different sizes"),
        (lambda: SeverityModel(EXCESSES, priors={"shap": br.Prior("Normal", mu=0, sigma=1)}), "Did you mean 'shape'"),
        (lambda: SeverityModel(EXCESSES, priors={"scale": {"dist": "Laplace", "mu": 0, "b": 1}}), "impossible values"),
        (lambda: SeverityModel(EXCESSES, priors={"shape": {"dist": "Normal", "mu": 0, "sd": 1}}), "takes mu, sigma"),
        (
            lambda: EventModel([12, 30, 15], [2001, 2002, 2009], unobserved=[2009]),
            "listed as unobserved in row 3",
        ),
    ],
)
def test_unusable_input_is_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_whole_floats_are_counts():
    assert FrequencyModel([1.0, 2.0]).mle()["rate"] == 1.5


def test_years_and_exposures_as_pandas_holds_them(danish):
    years, exposure = danish.date.dt.year, pd.Series(np.arange(11.0, 0, -1), index=range(1990, 1979, -1))
    for times in (years.astype(object), years.astype(str), danish.date.dt.date, danish.date.astype(str)):
        assert steady_events(danish.loss, times, threshold=10, period=np.array([1980, 1990])).mle()["rate"] == 109 / 11
    assert steady_events(danish.loss, years, threshold=10, exposure=exposure).mle()["next_count"] == pytest.approx(
        109 / 6
    )
    assert EventModel(danish.loss, years, threshold=10, exposure=2.0).hold_out(1985)[0].exposure.tolist() == [2] * 5


def test_signs_of_a_wrong_period(danish):
    years = danish.date.dt.year
    for times, message in (
        (years.where(danish.index != 7, 198), "198 and 1980.* row 7"),
        ((years + 15) % 100, "5 and 95"),
    ):
        with pytest.raises(InputError, match=message):
            EventModel(danish.loss, times, threshold=10)
    assert not EventModel(danish.loss, danish.date, threshold=10).mle().warnings
    assert (
        "1979 looks only 46% observed"
        in despite_doubts(danish.loss, danish.date, threshold=10, year_start=7).mle().warnings[0]
    )
    assert (
        "no loss in 1985"
        in despite_doubts(danish.loss[years != 1985], years[years != 1985], threshold=10).mle().warnings[0]
    )


def test_a_cover_below_the_threshold_is_flagged(danish_model):
    warnings = br.price(danish_model.mle(), ["3 xs 3", "5 xs 10"]).warnings
    assert len(warnings) == 1 and "'3 xs 3' is understated" in warnings[0]
