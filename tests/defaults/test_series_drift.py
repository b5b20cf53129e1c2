"""The default annual and index models on series that grow, that have wild years, and that do neither."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import bayesrisk as br

YEARS = np.arange(2000, 2025)
WARM = {"pays": "high", "strike": 220, "exit": 280, "limit": 60}


def even(count, seed=0):
    """Evenly spread chances in random order, so that a sample has almost no sampling error."""
    return (np.random.default_rng(seed).permutation(count) + 0.5) / count


def area(survival, start, end):
    return integrate.quad(survival, start, end)[0]


def cost(model, layer=None):
    twin = model.mle()
    return br.price(twin, layer).get("mean", cover=layer).reference if layer else twin.forecast().mean().item()


def failed(model):
    return {check.code: check for check in model.mle().checks if not check.passed}


def without_trend(logs):
    """Scatter that has no slope of its own, so that the truth is known."""
    years = np.arange(len(logs))
    return logs - np.polyfit(years, logs, 1)[0] * (years - years.mean())


SCATTER = without_trend(stats.norm.ppf(even(25)))
STEADY = np.exp(3 + 0.5 * SCATTER)
GROWING = STEADY * 1.06 ** np.arange(25)


@pytest.mark.parametrize("rate", [1.1, 0.9])
def test_a_series_that_grows_or_shrinks_is_priced_at_next_years_level(rate):
    level = np.exp(3) * rate**25
    model = br.AnnualModel(STEADY * rate ** np.arange(25), YEARS)
    found = model.mle().forecast().survival_integral(level, 2 * level).item()
    assert found == pytest.approx(area(stats.lognorm(0.5, scale=level).sf, level, 2 * level), rel=0.2)
    assert not failed(model)


def test_a_model_file_drifts_unless_a_form_is_named():
    rows = pd.DataFrame({"year": YEARS, "loss": GROWING})
    steady = stats.lognorm(np.log(GROWING).std(), scale=stats.gmean(GROWING)).mean()
    assert cost(br.AnnualModel.from_frame(rows)) > 1.5 * steady
    for named in ({"drift": False}, {"trend": False}):
        assert cost(br.AnnualModel.from_frame(rows, **named)) == pytest.approx(steady, rel=1e-5)
    assert set(br.AnnualModel.from_frame(rows, trend=True).all_priors) == {"mu", "sigma", "size_trend"}


def test_growth_of_six_per_cent_and_a_warming_index_get_their_true_costs(tmp_path):
    rows = pd.DataFrame({"year": YEARS, "loss": GROWING})
    rows.to_csv(path := tmp_path / "years.csv", index=False)
    result = br.run({"data": {"file": str(path)}, "cover": [{"name": "c", "layer": "100 xs 100"}]}, reference_only=True)
    right = area(stats.lognorm(0.5, scale=np.exp(3) * 1.06**25).sf, 100, 200)
    assert result.quote.get("mean", cover="c").reference == pytest.approx(right, rel=0.3)
    index = 100 + 3 * np.arange(40) + 25 * without_trend(stats.norm.ppf(even(40)))
    right = area(stats.norm(220, 25).sf, 220, 280)
    assert cost(br.IndexModel(index, range(1985, 2025), **WARM)) == pytest.approx(right, rel=0.15)


def test_an_index_that_grows_by_a_share_keeps_its_skewed_law():
    index = stats.gamma(4, scale=10).ppf(even(40)) * 1.04 ** np.arange(40)
    assert br.IndexModel(index, range(1985, 2025), **WARM).family == "gamma"


@pytest.mark.parametrize("family", ["gamma", "weibull", "loglogistic", "erlang_mixture", "normal", "gev", "beta"])
def test_every_family_follows_the_growth(family):
    ratios = 0.01 * np.exp(0.3 * SCATTER) * 1.08 ** np.arange(25)
    right = 0.01 * np.exp(0.045) * 1.08**25
    assert cost(br.AnnualModel(ratios, YEARS, family=family)) == pytest.approx(right, rel=0.12)


def test_a_splice_whose_tail_ends_can_still_drift():
    losses = np.exp(0.3 * np.random.default_rng(0).normal(size=30)) * 1.06 ** np.arange(30)
    model = br.AnnualModel(losses, range(30), family="spliced", threshold=3)
    assert cost(model) > 1.3 * losses.mean()


def test_a_growing_beta_ratio_stays_below_one():
    ratios = 1 / (1 + np.exp(2 - 0.2 * np.arange(25) + 0.2 * SCATTER))
    law = br.AnnualModel(ratios, YEARS, family="beta").mle().forecast()
    assert ratios[-5:].min() < law.mean().item() < law.quantile(0.999).item() < 1


def test_the_twin_of_a_steady_series_is_the_plain_lognormal():
    losses = STEADY * 1.01 ** np.arange(25)  # which could be chance
    law = stats.lognorm(np.log(losses).std(), scale=stats.gmean(losses))
    assert cost(br.AnnualModel(losses, YEARS), "30 xs 30") == pytest.approx(area(law.sf, 30, 60), rel=1e-4)


def test_figures_without_years_or_with_very_few_do_not_drift():
    assert not br.AnnualModel(np.sort(STEADY)).drift
    assert not br.AnnualModel([1, 2, 5, 9], YEARS[:4]).drift
    assert not br.IndexModel(pd.Series(np.sort(STEADY)), **WARM).drift
    assert br.AnnualModel(pd.Series(STEADY, YEARS)).drift and br.IndexModel(pd.Series(STEADY, YEARS), **WARM).drift
    with pytest.raises(br.InputError, match="needs the year"):
        br.AnnualModel(STEADY, drift=True)


def test_units_the_origin_of_time_and_the_order_of_rows_do_not_matter():
    other = br.AnnualModel(1e6 * GROWING[::-1], YEARS[::-1] - 1500)
    assert cost(other) == pytest.approx(1e6 * cost(br.AnnualModel(GROWING, YEARS)), rel=1e-5)


def test_growth_is_seen_through_zeros_caps_and_truncation():
    losses = np.exp(3 + 0.25 * SCATTER) * 1.08 ** np.arange(25)
    right = np.exp(3 + 0.25**2 / 2) * 1.08**25
    with_zeros = br.AnnualModel(np.where(YEARS % 5 == 2, 0, losses), YEARS)
    assert cost(with_zeros) == pytest.approx(0.8 * right, rel=0.15)
    assert br.price(with_zeros.mle(), "50 xs 100").checks[-2].passed  # each past year against its own law
    capped = br.AnnualModel(np.minimum(losses, 90), YEARS, censored=losses > 90)
    assert cost(capped) == pytest.approx(right, rel=0.15)
    assert cost(br.AnnualModel(losses[losses > 30], YEARS[losses > 30], truncation=30)) == pytest.approx(
        right, rel=0.15
    )


def test_a_held_out_year_and_a_later_one_are_priced_at_their_own_level():
    model = br.AnnualModel(np.exp(0.05 * SCATTER) * 1.1 ** np.arange(25), YEARS)
    assert cost(model.hold_out(2015)[0]) == pytest.approx(1.1**15, rel=0.05)
    assert cost(replace(model, next_year=2030)) == pytest.approx(1.1**30, rel=0.05)
    with pytest.raises(br.InputError, match="price different things"):
        br.average([model.mle(), replace(model, next_year=2030, family="gamma").mle()])


def mixture(mu, sigma, share):
    """The density and the survival of the log, as the manual gives them."""
    laws = stats.norm(mu, sigma), stats.norm(mu, np.hypot(sigma, np.tanh(4 * sigma)))
    return (
        lambda x: (1 - share) * laws[0].pdf(x) + share * laws[1].pdf(x),
        lambda x: (1 - share) * laws[0].sf(x) + share * laws[1].sf(x),
    )


def test_wild_years_are_fitted_as_scipy_fits_their_mixture():
    logs = 0.1 * SCATTER
    logs[[6, 18]] = 0.9
    best = optimize.minimize(
        lambda x: -np.log(mixture(*x)[0](logs)).sum(), [0, 0.1, 0.1], method="Nelder-Mead", tol=1e-9
    ).x
    right = area(lambda x: mixture(*best)[1](np.log(x)), 2, 3)
    assert cost(br.AnnualModel(np.exp(logs), YEARS), "1 xs 2") == pytest.approx(right, rel=1e-3)
    assert 0.05 < best[2] < 0.3


@pytest.mark.slow
def test_the_posterior_price_matches_a_weighted_sample_of_its_priors():
    logs, time, rng, size = 0.5 * SCATTER[:8], np.arange(8) - 3.5, np.random.default_rng(0), (1_000_000, 1)
    mu, sigma = rng.normal(np.log(np.median(np.exp(logs))), 2, size), rng.lognormal(0, 0.75, size)
    trend, share = rng.laplace(0.035, 0.05, size), rng.beta(1, 4, size)
    weights = mixture(mu + trend * time, sigma, share)[0](logs).prod(axis=1)
    paid = mixture(mu + trend * 4.5, sigma, share)[1](np.log(np.arange(2.05, 4, 0.1))).mean(axis=1) * 2
    quote = br.price(br.AnnualModel(np.exp(logs), YEARS[:8]).sample(cores=1), "2 xs 2")
    assert quote.get("mean", cover="2 xs 2").predictive == pytest.approx(np.average(paid, weights=weights), rel=0.06)
    assert np.isfinite(quote.get("mean").predictive)


def annual(figures, years, **keys):
    return br.AnnualModel.from_frame(pd.DataFrame({"year": years, "loss": figures}), **keys)


def frechet(figures, years, **keys):
    return br.FrechetTrendModel.from_frame(pd.DataFrame({"year": years, "loss": figures}), **keys)


def index(figures, years, **keys):
    days = pd.DataFrame({"date": pd.date_range(f"{years[0]}-01-01", f"{years[-1]}-12-31")})
    days["precip"] = figures[days.date.dt.year - years[0]] / 30
    return br.IndexModel.from_frame(
        days, index="Psum", severity="gamma", season=(6, 6), pays="high", strike=150, exit=250, limit=100, **keys
    )


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize("spreads", [(0.08, 0.4), (0.5, 0.1)])
@pytest.mark.parametrize("make", [annual, frechet, index])
def test_a_spread_that_has_changed_fails_a_check_whose_advice_mends_it(make, spreads):
    years, late = np.arange(1980, 2025), without_trend(stats.norm.ppf(even(15)))
    figures = 100 * np.exp(np.r_[spreads[0] * stats.norm.ppf(even(30)), spreads[1] * late])
    model = make(figures, years)
    check = failed(model)["year_spread"]
    assert "period = [2010, 2024]" in check.message
    assert ("too low" in check.message) == (spreads[1] > spreads[0])
    mended = make(figures, years, period=[2010, 2024])
    assert "year_spread" not in failed(mended)
    assert cost(replace(model, **check.remedy)) == pytest.approx(cost(mended), rel=1e-4)

    def miss(one):  # of the chance of a figure over one standard deviation up, which is 16%
        law = one._part.law(one.estimate().values) if make is index else one.mle().forecast()
        return abs(law.sf(100 * np.exp(spreads[1])).item() - stats.norm.sf(1))

    assert miss(mended) < miss(model) / 2


def test_a_steady_spread_seldom_fails():
    rng = np.random.default_rng(0)
    models = (br.AnnualModel(rng.lognormal(0, 0.5, 24), drift=False) for _ in range(100))
    assert sum("year_spread" in failed(model) for model in models) <= 3
