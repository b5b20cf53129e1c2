"""In a loss cost, an average of more events varies less, as far as the data show."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesrisk as br


def compound(years, rate=3, sigma=1.0, shared=0.0, seed=0):
    """Poisson counts and the totals of their lognormal losses, which share a factor in each year."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rate, years)
    totals = np.bincount(np.repeat(np.arange(years), counts), rng.lognormal(0, sigma, counts.sum()), years)
    return counts, totals * rng.lognormal(0, shared, years)


def cost(fit, lower, upper):
    return fit.forecast().survival_integral(lower, upper).item()


def failed(fit):
    return {check.code: check for check in fit.checks if not check.passed}


@pytest.mark.parametrize("truth", [{}, {"rate": 1}, {"rate": 6, "sigma": 0.7}, {"shared": 0.5}])
def test_the_default_prices_a_layer_on_compound_poisson_years(truth):
    _, totals = compound(200_000, seed=1, **truth)
    lower, upper = np.quantile(totals, [0.96, 0.999])
    twin = br.LossCostModel(*compound(4000, **truth)).mle()
    assert cost(twin, lower, upper) == pytest.approx(np.clip(totals - lower, 0, upper - lower).mean(), rel=0.2)
    assert not twin.warnings and not failed(twin)


def test_the_papers_average_fails_a_check_whose_advice_mends_the_price():
    true = np.clip(compound(200_000, seed=1)[1] - 15, 0, 20).mean()
    papers = br.LossCostModel(*compound(2000), averaged=False).mle()
    check = failed(papers)["averaged_losses"]
    assert "Set averaged = true" in check.message
    mended = replace(papers.model, **check.remedy).mle()
    assert cost(papers, 15, 35) > 1.5 * true and cost(mended, 15, 35) == pytest.approx(true, rel=0.2)


def test_an_average_that_belongs_to_the_year_is_fitted_as_the_paper_has_it():
    model = br.LossCostModel(*compound(1000, sigma=0.0, shared=0.8))
    twin, papers = model.mle(), replace(model, averaged=False).mle()
    assert twin["severity_event_share"] < 0.1 and not failed(papers)
    assert cost(twin, 10, 30) == pytest.approx(cost(papers, 10, 30), rel=0.1)


def test_counts_that_never_exceed_one_leave_the_events_independent():
    counts, totals = compound(60, rate=0.7)
    twin = br.LossCostModel(np.minimum(counts, 1), totals).mle()
    assert twin["severity_event_share"] == pytest.approx(1)
    assert not [warning for warning in twin.warnings if warning.startswith("In the severity")]


@pytest.mark.parametrize("process", ["ar", "garch"])
def test_the_law_the_paths_and_simulated_histories_agree(process):
    twin = br.LossCostModel(*compound(1500), severity=process).mle()
    law, levels = twin.forecast(), np.array([0.2, 0.5, 0.9, 0.99])
    quantiles = [law.quantile(level).item() for level in levels]
    for years in (twin.model.paths(twin.values, 1, size=100_000), law.sample(np.random.default_rng(0), (100_000,))):
        assert_allclose([np.mean(years <= quantile) for quantile in quantiles], levels, atol=0.005)
        assert years.mean() == pytest.approx(twin["loss_cost"], rel=0.015)
    again = twin.model.with_history(twin._point | {"severity_event_share": 0.5}, np.random.default_rng(0)).mle()
    assert again["severity_event_share"] == pytest.approx(0.5, abs=3 * again.standard_errors["severity_event_share"])


@pytest.mark.parametrize("outcome", ["losses", "counts"])
def test_wilder_later_years_fail_the_check_and_either_advice_mends_the_spread(outcome):
    normal = 6 + np.random.default_rng(0).normal(size=150) * np.repeat([0.3, 1.2], [100, 50])
    series = np.exp(normal) if outcome == "losses" else np.floor(normal**2)
    twin = br.DynamicsModel(series, outcome=outcome).mle()
    assert '"garch", or fit only the later years' in failed(twin)["spread"].message

    def spread(fit):
        low, high = (fit.model._outcome.to_normal(fit.forecast().quantile(level).item()) for level in (0.16, 0.84))
        return (high - low) / 2

    assert spread(twin) < 0.7 * 1.2
    for mended in (replace(twin.model, process="garch"), br.DynamicsModel(series[100:], outcome=outcome)):
        assert spread(mended.mle()) == pytest.approx(1.2, rel=0.25) and not failed(mended.mle())


def test_a_loss_cost_checks_each_of_its_series():
    counts, totals = compound(150, sigma=0.3)
    wilder = totals * np.random.default_rng(1).lognormal(0, np.repeat([0, 1.0], [100, 50]))
    assert set(failed(br.LossCostModel(counts, wilder).mle())) == {"severity_spread"}


def test_averaged_needs_counts_and_losses():
    file = {"data": {"dataset": "lynx", "loss": "trappings"}, "model": {"kind": "dynamics", "averaged": False}}
    with pytest.raises(br.InputError, match="needs both counts and loss"):
        br.run(file, reference_only=True)
    with pytest.raises(br.InputError, match="has no events in row 1"):
        br.DynamicsModel(np.arange(1, 21), events=np.arange(20))
