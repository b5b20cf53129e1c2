"""A backtest's log score against closed forms, and the weights of a panel's groups."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesrisk as br
from bayesrisk.laws import GPD, Compound, LogNormal, Poisson
from bayesrisk.laws.count_ratios import PoissonRatio
from bayesrisk.laws.discrete import SimulatedYears
from bayesrisk.pricing.covers import as_covers
from bayesrisk.pricing.payment import Payment
from bayesrisk.pricing.terms import payment_of
from bayesrisk.validation.log_score import log_score

RATES = np.array([[1.0, 2.0], [3.0, 6.0]])
TOTAL = Compound(Poisson(RATES), GPD(0, 5.0))


def scored(loss, outcome, cover=None):
    payment = payment_of(as_covers(cover)[0], loss) if cover else Payment(loss)
    samples = payment.sample(np.random.default_rng(0), (40_000 // np.prod(loss.batch_shape, dtype=int),)).ravel()
    return log_score(payment, outcome, samples)


def total_density(amount, rates=RATES):
    """Of a Poisson number of exponential losses with mean 5, mixed over the rates."""
    root = 2 * np.sqrt(rates * amount / 5)
    return np.mean(np.exp(-rates - amount / 5 + root) * np.sqrt(rates / (5 * amount)) * special.i1e(root))


def test_a_yearly_law_is_scored_by_its_mixture_over_the_draws():
    mu = np.array([[0.0, 1.0], [2.0, 0.5]])
    law, exact = LogNormal(mu, 0.8), stats.lognorm(0.8, scale=np.exp(mu))
    assert scored(law, 3.0) == pytest.approx(np.log(exact.pdf(3).mean()), abs=1e-12)
    for outcome, expected in ((0.0, exact.cdf(2)), (1.5, exact.pdf(3.5)), (4.0, exact.sf(6))):
        assert scored(law, outcome, "4 xs 2") == pytest.approx(np.log(expected.mean()), abs=1e-6)


def test_a_book_of_counts_is_scored_at_the_nearest_whole_claim():
    for outcome in (0.15, 0.152):
        assert scored(PoissonRatio(0.1, 20), outcome) == pytest.approx(stats.poisson.logpmf(3, 2))


@pytest.mark.parametrize("outcome", [0.05, 2.0, 15.0, 60.0, 150.0])
def test_a_compound_total_has_the_bessel_density(outcome):
    assert scored(TOTAL, outcome) == pytest.approx(np.log(total_density(outcome)), abs=0.01)


def test_a_total_beyond_every_simulated_year_is_still_scored():
    assert scored(Compound(Poisson(2.0), GPD(0, 5.0)), 160.0) == pytest.approx(np.log(total_density(160, 2)), abs=0.02)


def test_a_layers_atoms_are_scored_by_their_probability():
    reaching, filling = RATES * np.exp(-2), RATES * np.exp(-3)
    assert scored(TOTAL, 0.0) == pytest.approx(np.log(np.exp(-RATES).mean()), abs=1e-9)
    assert scored(TOTAL, 0.0, "5 xs 10") == pytest.approx(np.log(np.exp(-reaching).mean()), abs=1e-9)
    for full in (1, 2, 6):  # six are too rare for the simulation to show
        exact = np.mean(np.exp(-reaching) * filling**full / special.factorial(full))
        assert scored(TOTAL, 5.0 * full, "5 xs 10") == pytest.approx(np.log(exact), abs=0.01)
    for outcome in (2.0, 4.99):  # below one full loss, the excesses are exponential still
        exact = total_density(outcome, reaching)
        assert scored(TOTAL, outcome, "5 xs 10") == pytest.approx(np.log(exact), abs=0.01)


def test_annual_terms_move_the_density_and_heap_the_rest():
    cover = br.Cover(aggregate="20 xs 10", share=0.5)
    claims = np.arange(1, 80)[:, None, None]
    beyond = [np.mean(np.sum(stats.poisson.pmf(claims, RATES) * stats.gamma.sf(x, claims, 0, 5), 0)) for x in (10, 30)]
    for outcome, exact in ((0.0, 1 - beyond[0]), (4.0, 2 * total_density(18)), (10.0, beyond[1])):
        assert scored(TOTAL, outcome, cover) == pytest.approx(np.log(exact), abs=0.01)


def test_a_simulated_book_is_scored_within_its_years_and_not_beyond():
    years = SimulatedYears(np.maximum(np.random.default_rng(1).normal(1, 1, (4, 100, 500)), 0))
    assert scored(years, 0.0) == pytest.approx(stats.norm.logcdf(-1), abs=0.02)
    for outcome in (0.001, 1.0, 3.5):  # each window holds 200 years or more, so its error is under 0.07
        assert scored(years, outcome) == pytest.approx(stats.norm.logpdf(outcome, 1), abs=0.2)
    assert scored(years, 0.5, "1 xs 1") == pytest.approx(stats.norm.logpdf(0.5), abs=0.1)
    assert np.isnan(scored(years, 9.0))


def test_the_summary_weights_the_groups_and_skips_no_miss():
    rows = pd.DataFrame({"group": ["a", "b", None], "weight": [0.9, 0.1, 1], "crps": [1, 11, 5]})
    rows = rows.assign(log_score=[-1, -11, np.nan], year=2020, method="bayesian", covered=True, breached=False, pit=0.5)
    summary = br.Backtest(rows, 0.9, 0.95, {}, ()).summary().droplevel("method")
    assert summary.loc["groups", ["crps", "log_score"]].tolist() == pytest.approx([2, -2])
    assert summary.crps["whole"] == 5 and np.isnan(summary.log_score["whole"])


@pytest.mark.slow
def test_a_panels_backtest_scores_each_count_and_weights_it_by_exposure():
    exposure = np.repeat([1000.0, 300, 100, 10], 7)
    group, time = np.repeat(list("abcd"), 7), np.tile(np.arange(2000, 2007), 4)
    counts = np.random.default_rng(0).poisson(exposure * np.repeat([0.02, 0.03, 0.05, 0.1], 7))
    steady = {"likelihood": "poisson", "drift": False, "shock": False}
    model = br.CredibilityModel(group, time, loss=counts, exposure=exposure, **steady)
    result = br.backtest(model, years=[2006], workers=1)
    rows = result.forecasts.query("method == 'plug-in'").dropna(subset="group")
    premiums = model.hold_out(2006)[0].mle()["premium"]
    exact = stats.poisson.logpmf(counts[time == 2006], premiums * exposure[::7])
    assert rows.log_score.tolist() == pytest.approx(exact)
    assert result.summary().log_score["groups", "plug-in"] == pytest.approx(np.average(exact, weights=exposure[::7]))
    assert np.isfinite(result.forecasts.log_score).all()
