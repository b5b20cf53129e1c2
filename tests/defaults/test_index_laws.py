"""The default law of an index that is counted, or is often zero, against sums over the true law."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import bayesrisk as br

YEARS, DAYS = np.arange(1965, 2025), np.arange(300)
CHANCES = (np.random.default_rng(0).permutation(60) + 0.5) / 60
HOT = stats.nbinom(1, 0.25)
TERMS = {"pays": "high", "strike": 10, "exit": 20, "limit": 1}


def cost(model):
    return model.mle().forecast().mean().item()


@pytest.mark.parametrize("unit", ["days", ""])
def test_counted_days_get_their_true_cost(unit):
    model = br.IndexModel(HOT.ppf(CHANCES), YEARS, **TERMS, unit=unit)
    assert cost(model) == pytest.approx(HOT.pmf(DAYS) @ np.clip(DAYS / 10 - 1, 0, 1), rel=0.1)
    assert all(check.passed for check in model.mle().checks)


@pytest.mark.parametrize(("pays", "strike", "exit"), [("high", 4, 9), ("low", 5, 1), ("low", 3, 0)])
def test_a_cover_on_a_count_pays_on_whole_days(pays, strike, exit):
    twin = br.IndexModel(HOT.ppf(CHANCES), pays=pays, strike=strike, exit=exit, limit=60, unit="days").mle()
    size = 1 / twin["dispersion"]
    chances = stats.nbinom(size, size / (size + twin["rate"])).pmf(DAYS)
    paid = 60 * np.clip((DAYS - strike) / (exit - strike), 0, 1)
    order = np.argsort(paid)
    right = {
        "mean": chances @ paid,
        "attachment_probability": chances @ (paid > 0),
        "exhaustion_probability": chances @ (paid == 60),
        "var": paid[order][np.searchsorted(chances[order].cumsum(), 0.72)],
    }
    quote = br.price(twin, "60 xs 0", levels=0.72)
    assert {name: quote.get(name, cover="60 xs 0").reference for name in right} == pytest.approx(right, rel=1e-9)


def test_days_that_vary_less_than_poisson_have_a_regular_twin():
    days = stats.binom(4, 0.4).ppf(CHANCES)
    twin = br.IndexModel(days, YEARS, pays="high", strike=2, exit=4, limit=1, unit="days").mle()
    assert (twin["rate"], twin["dispersion"], twin.warnings) == (pytest.approx(days.mean()), 0, ())


def test_a_season_that_was_scaled_up_for_missing_days_is_still_a_count():
    days = HOT.ppf(CHANCES)
    scaled = br.IndexModel(days * np.where(YEARS % 10, 1, 1.02), YEARS, **TERMS, unit="days")
    assert cost(scaled) == pytest.approx(cost(br.IndexModel(days, YEARS, **TERMS, unit="days")))
    with pytest.raises(br.InputError, match="for whole numbers"):
        br.IndexModel(days + 0.5, YEARS, **TERMS, family="negative_binomial")


def test_a_rising_count_is_priced_at_next_seasons_rate():
    rates = 0.5 * 1.05 ** np.arange(61)
    model = br.IndexModel(stats.poisson(rates[:60]).ppf(CHANCES), YEARS, **TERMS, unit="days")
    assert model.index_quantiles(model.mle().values, np.array([0.5])) == pytest.approx(rates[60], abs=1.5)


def test_a_skewed_amount_with_zeros_is_fitted_as_scipy_fits_its_censored_root():
    index = np.maximum(stats.norm(1.5, 2).ppf(CHANCES), 0) ** 2
    known = stats.norm(*stats.norm.fit(stats.CensoredData(np.sqrt(index[index > 0]), left=index[index == 0])))
    right = integrate.quad(lambda x: known.sf(np.sqrt(x)), 25, 45)[0]
    assert cost(br.IndexModel(index, pays="high", strike=25, exit=45, limit=20)) == pytest.approx(right, rel=1e-3)


@pytest.mark.parametrize(("family", "power"), [("squared_normal", 2), ("floored_normal", 1)])
def test_seasons_at_zero_grow_rarer_as_the_index_rises(family, power):
    roots = np.linspace(-1, 2, 60) + stats.norm.ppf(CHANCES)
    index = np.maximum(roots, 0) ** power
    time = YEARS - 2025

    def misfit(x):
        law = stats.norm(x[0] + x[1] * time, x[2])
        return -np.where(roots > 0, law.logpdf(roots), law.logcdf(0)).sum()

    level, _, spread = optimize.minimize(misfit, [2, 0.05, 1], method="Nelder-Mead").x
    law = br.IndexModel(index, YEARS, pays="low", strike=1, exit=0, limit=1, family=family).mle().forecast()
    assert law.sf(1 - 1e-9).item() == pytest.approx(stats.norm(level, spread).cdf(0), abs=0.02)
    assert np.mean(index == 0) > 0.25
