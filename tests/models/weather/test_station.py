"""The station model and its innovation laws, against SciPy, quadrature and a day-by-day loop."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymc_tools import log_densities
from scipy import integrate, special, stats

import bayesrisk as br
from bayesrisk import InputError
from bayesrisk.models.weather.results import wavelet_components
from bayesrisk.models.weather.selection import best_form, innovation_bics
from bayesrisk.models.weather.station.data import season_days
from bayesrisk.models.weather.station.innovations import PARAMETERS, Innovation, log_bessel, log_density
from bayesrisk.models.weather.station.model import TemperatureModel
from bayesrisk.models.weather.station.paths import history
from bayesrisk.models.weather.station.terms import TemperatureForm

EVERYTHING = TemperatureForm(harmonics=1, winter_months=True, ar=2, ma=1, variance_harmonics=1)
VALUES = {
    "level": 3.0,
    "trend": 0.05,
    "season": np.array([-15.0, -4.0]),
    "winter": np.array([-2.0, -1.0, 0.5, 1.0, -0.5]),
    "cold": np.array([-1.0, -2.0]),
    "ar_partial": np.array([0.6, -0.2]),
    "ma_partial": np.array([-0.3]),
    "volatility": 3.0,
    "volatility_season": np.array([0.3, 0.1]),
    "persistence": 0.85,
    "reaction": 0.15,
    "steepness": 2.5,
    "skew": -0.2,
    "spillover": 0.3,
}


@pytest.fixture(scope="module")
def records():
    return br.load_dataset("simulated_temperatures").pivot(index="date", columns="station", values="temperature")


@pytest.fixture(scope="module")
def full(records):
    upwind = np.random.default_rng(0).normal(0, 4, len(records))
    return TemperatureModel(records.plains_north, form=EVERYTHING, upwind=upwind)


@pytest.mark.parametrize(("family", "index"), [("nig", -0.5), ("hyperbolic", 1)])
def test_density_and_cdf_match_scipy(family, index):
    a = 1.5 / np.sqrt(1 - 0.3**2)
    peer, law, z = stats.genhyperbolic(index, a, -0.3 * a), Innovation(family, 1.5, -0.3), np.array([-7, -1, 0.2, 4.0])
    x = peer.mean() + peer.std() * z
    assert law.logpdf(z) == pytest.approx(peer.logpdf(x) + np.log(peer.std()), abs=1e-10)
    assert law.cdf(z) == pytest.approx(peer.cdf(x), abs=2e-6)
    assert law.cdf(-7) == pytest.approx(peer.cdf(x[0]), rel=1e-3)


def test_variance_gamma_is_the_limit_of_the_general_law():
    a, z = 1e-5 / np.sqrt(1 - 0.4**2), np.linspace(-4, 4, 9)
    peer = stats.genhyperbolic(2.5, a, 0.4 * a)
    expected = peer.logpdf(peer.mean() + peer.std() * z) + np.log(peer.std())
    assert Innovation("variance_gamma", 2.0, 0.4).logpdf(z) == pytest.approx(expected, abs=1e-6)


@given(st.sampled_from(list(PARAMETERS)), st.floats(1.5, 200), st.floats(-0.7, 0.7))
def test_every_law_is_standardised(family, steepness, skew):
    law, stretched = Innovation(family, steepness, skew), np.linspace(-12, 12, 20_001)
    z = np.sinh(stretched)
    moments = [np.trapezoid(z**k * np.exp(law.logpdf(z)) * np.cosh(stretched), stretched) for k in range(3)]
    assert moments == pytest.approx([1, 0, 1], abs=1e-5)
    levels = np.array([1e-9, 0.01, 0.5, 0.999])
    assert law.cdf(law.quantile(levels)) == pytest.approx(levels, rel=1e-6)


def test_the_esscher_shift_is_theta_root_h():
    # Zhu's GH(alpha 1.5, beta -0.3, delta 0.8, location 0.2), with theta 0.3 and h 4. Shifting by theta gives 0.2.
    peer = stats.norminvgauss(1.5 * 0.8, -0.3 * 0.8, 0.2, 0.8)
    law = Innovation("nig", 0.8 * np.sqrt(1.5**2 - 0.3**2), -0.2)
    assert np.array(law.tilt_range) / peer.std() == pytest.approx([-1.2, 1.8])  # |beta + s| < alpha
    scores = np.linspace(-7, 7, 2001)
    tilted = law.quantile(special.ndtr(scores), 0.3 * 2 * peer.std())
    mean = peer.mean() + peer.std() * integrate.trapezoid(tilted * stats.norm.pdf(scores), scores)
    assert mean == pytest.approx(0.363299316, abs=1e-5)
    for hopeless, tilt in ((law, 1.81 * peer.std()), (Innovation("student_t", 5), 0.01)):
        with pytest.raises(InputError, match="no Esscher transform"):
            hopeless.quantile(0.5, tilt)


@pytest.mark.parametrize("order", [-1, 0.5, 0.2, 4.3, 150])
def test_the_graphs_bessel_function_and_its_slopes(order):
    from bayesrisk.models.weather.station.bessel import _log_bessel_kernel

    for x in (np.geomspace(1e-5 if order < 100 else 2, 300, 25), np.array([2.0]), np.linspace(2, 9, 5)):
        value, in_order, in_x = _log_bessel_kernel(np.array(float(order)), x)
        assert value == pytest.approx(log_bessel(order, x), abs=1e-8)
        assert in_order == pytest.approx((log_bessel(order + 1e-5, x) - log_bessel(order - 1e-5, x)) / 2e-5, abs=1e-6)
        assert in_x == pytest.approx(-order / x - special.kve(order - 1, x) / special.kve(order, x), rel=1e-7)


@pytest.mark.parametrize("family", PARAMETERS)
def test_the_graphs_densities_and_gradients_match_numpy(family):
    import pytensor
    import pytensor.tensor as pt

    from bayesrisk.models.weather.station.bessel import TENSOR

    z, point, free = np.linspace(-5, 4, 7), np.array([2.5, -0.3, 1.1]), pt.dvector()
    total = log_density(family, free[2] * z, free[0], free[1], TENSOR).sum()
    value, slopes = pytensor.function([free], [total, pt.grad(total, free)], mode=pytensor.compile.Mode("py", None))(
        point
    )

    def plain(p):
        return log_density(family, p[2] * z, p[0], p[1]).sum()

    assert value == pytest.approx(plain(point), abs=1e-8)
    assert slopes == pytest.approx([(plain(point + h) - plain(point - h)) / 2e-6 for h in 1e-6 * np.eye(3)], abs=1e-5)


def test_the_likelihood_matches_a_loop_over_days(full, records):
    temperature, v = records.plains_north, VALUES
    ar, ma, thresholds = (0.6 * 1.2, -0.2), 0.3, temperature.quantile([0.05, 0.01]).values
    x, e, h, shock, yesterday, spreads, residuals = [0, 0], 0, 1, 1, np.inf, [], []
    for t, (date, degrees) in enumerate(temperature.items()):
        angle = 2 * np.pi * (date.day_of_year - 1) / (365 + date.is_leap_year)
        waves = np.array([np.cos(angle), np.sin(angle)])
        mean = v["level"] + v["trend"] * (t - 913) / 365.25 + v["season"] @ waves
        if date.month in (1, 2, 3, 11, 12):
            mean += v["winter"][(1, 2, 3, 11, 12).index(date.month)] + v["cold"] @ (yesterday < thresholds)
        e = degrees - mean - ar[0] * x[0] - ar[1] * x[1] - ma * e - (0.3 * full.upwind[t - 1] if t else 0)
        h, scale = 0.15 + 0.85 * (0.15 * shock**2 + 0.85 * h), 3 * np.exp(v["volatility_season"] @ waves)
        x, shock, yesterday = [degrees - mean, x[0]], e / scale, degrees
        spreads.append(scale * np.sqrt(h)), residuals.append(e)
    expected = Innovation("nig", 2.5, -0.2).logpdf(np.divide(residuals, spreads)) - np.log(spreads)
    assert full.log_likelihood(v)["temperature"] == pytest.approx(expected, abs=1e-9)
    stacked = {name: np.stack([value] * 2)[None] for name, value in v.items()}
    assert full.log_likelihood(stacked)["temperature"][0, 1] == pytest.approx(expected, abs=1e-9)


def test_filtering_undoes_simulation_and_the_twin_finds_the_truth(full):
    uniforms = np.random.default_rng(1).random((len(full.dates), 1))
    series = history([full], [VALUES], uniforms, lambda day, _: full.upwind[day - 1])[:, 0]
    model = replace(full, temperature=series, cold_below=tuple(full.cold_thresholds))
    assert model.uniforms(VALUES) == pytest.approx(uniforms[:, 0], abs=1e-9)
    twin = model.mle()
    assert not twin.warnings and twin.n_free == 22
    for name, truth in VALUES.items():
        assert (np.abs(twin[name] - truth) < 3.5 * twin.standard_errors[name]).all(), name
    assert twin.log_likelihood > model.log_likelihood(VALUES)["temperature"].sum()


def test_the_pymc_form_is_the_twins_likelihood(full):

    found = log_densities(full.build(), full.estimate().values)["temperature"]
    assert found == pytest.approx(full.log_likelihood(full.estimate().values)["temperature"], abs=1e-7)


def test_lagged_cold_spells_find_nothing_in_white_noise():
    # With the same day's temperature in the indicator, as the paper prints it, t is about -19.
    noise = pd.Series(np.random.default_rng(0).normal(size=3650), pd.date_range("2001-01-01", periods=3650))
    twin = TemperatureModel(noise, form=TemperatureForm(ar=0, garch=False), innovations="normal").mle()
    assert (np.abs(twin["cold"] / twin.standard_errors["cold"]) < 3).all()


def test_bic_finds_the_simulated_structure(records):
    stations = [TemperatureModel(records[name]) for name in ("coast_north", "plains_south")]
    form = best_form(stations)
    assert (form.ar + form.ma, form.variance_harmonics, form.garch, form.winter_months) == (2, 1, True, False)
    bics = innovation_bics(replace(stations[0], form=form))
    assert bics["nig"] < min(bics["student_t"], bics["normal"] - 20)
    assert bics["nig"] == pytest.approx(replace(stations[0], form=form).mle().bic, abs=0.2)


def test_scale_years_and_row_order_do_not_matter(records):
    series, form = records.lakes_east, TemperatureForm(harmonics=1, ar=1, variance_harmonics=0)
    celsius = TemperatureModel(series, form=form).mle()
    shuffled = (32 + 1.8 * series).sample(frac=1, random_state=0)
    fahrenheit = TemperatureModel(shuffled.values, shuffled.index - pd.DateOffset(years=40), form=form).mle()
    assert fahrenheit["level"] == pytest.approx(32 + 1.8 * celsius["level"], abs=1e-3)
    assert fahrenheit["volatility"] == pytest.approx(1.8 * celsius["volatility"], rel=1e-4)
    for name in ("ar_partial", "persistence", "skew"):
        assert fahrenheit[name] == pytest.approx(celsius[name], abs=1e-4)


def test_gaps_are_refused_unless_allowed_and_never_scored(records):
    holed = records.lakes_east.drop(records.index[100:103])
    with pytest.raises(InputError, match=r"lacks 3 days from 2020-07-10\. Set longest_gap = 3"):
        TemperatureModel(holed)
    model = TemperatureModel(holed, longest_gap=3, form=EVERYTHING)
    assert len(model.log_likelihood(VALUES)["temperature"]) == len(holed) and "3 missing days" in model.notes()[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: {"temperature": s[:400]}, "730 to"),
        (lambda s: {"temperature": s.values}, "the day of each temperature"),
        (lambda s: {"temperature": s.values, "dates": s.index.strftime("%d/%m/%Y")}, "ISO text"),
        (lambda s: {"temperature": pd.concat([s, s[:1]])}, "same day twice"),
        (lambda s: {"temperature": s * 0}, "hardly varies"),
        (lambda s: {"temperature": s.mask(s.index == "2022-01-05", -99.9)}, "-99.9 on 2022-01-05"),
        (lambda s: {"temperature": s.mask(s.index == "2022-01-05", np.inf)}, "infinite"),
        (lambda s: {"temperature": s, "innovations": "NIG"}, "Unknown innovation law"),
        (lambda s: {"temperature": s, "form": TemperatureForm(ar=-1)}, "whole number"),
        (lambda s: {"temperature": s, "priors": {"shape": {}}}, "Unknown prior name"),
    ],
)
def test_bad_input_is_named(records, change, message):
    with pytest.raises(InputError, match=message):
        TemperatureModel(**change(records.lakes_east))


def test_seasons_cross_the_year_and_know_leap_days():
    assert [len(season_days(("11-01", "03-31"), year)) for year in (2022, 2023)] == [151, 152]
    assert len(season_days(("05-01", "10-31"), 2000)) == 184
    with pytest.raises(InputError, match="month-day"):
        season_days(("05-01", "02-30"), 2000)


def test_wavelet_parts_add_up_and_the_year_is_in_the_eighth(records):
    parts = wavelet_components(records.plains_north)
    assert parts.sum(axis=1).values == pytest.approx(records.plains_north.values, abs=1e-8)
    assert parts.var().idxmax() == "d8"
    with pytest.raises(InputError, match="1 to 10 levels"):
        wavelet_components(records.plains_north, levels=11)
