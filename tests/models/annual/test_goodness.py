"""Pfeifer's tests of the detrended losses. His text gives no statistic, so the peer is SciPy on his own formula."""

import numpy as np
import pytest
from scipy import stats

import bayesrisk as br
from bayesrisk.explore import chi_square, kolmogorov_smirnov

US, JAPAN = br.load_dataset("us_hurricanes"), br.load_dataset("japan_typhoons")


@pytest.mark.parametrize(
    ("data", "gamma", "alpha", "a", "cells"),
    [(US, 1.10035618, 1.06194099, 0.11828452, 8), (JAPAN, 1.29805219, 0.909452174, 0.00159259527, 3)],
)
def test_the_papers_series(data, gamma, alpha, a, cells):
    uniform = np.exp(-(gamma ** np.arange(len(data))) * (a * data.loss) ** -alpha)
    twin = br.FrechetTrendModel(data.loss, data.year).mle()
    counts = np.bincount((uniform * cells).astype(int), minlength=cells)
    pearson = chi_square(twin, replicates=19)
    assert pearson.details["cells"].observed.tolist() == counts.tolist()
    for result, peer in (
        (kolmogorov_smirnov(twin, replicates=19), stats.kstest(uniform, "uniform")),
        (pearson, stats.chisquare(counts)),
    ):
        assert result.statistic == pytest.approx(peer.statistic, abs=1e-6)
        assert result.details["known_parameters_p_value"] == pytest.approx(peer.pvalue, abs=1e-5)
        assert result.p_value > 0.05


def test_the_p_value_allows_for_the_fitting():
    # Without a trend the logs are Gumbel, for which SciPy has a bootstrap of its own.
    peer = stats.goodness_of_fit(stats.gumbel_r, np.log(JAPAN.loss), statistic="ks", n_mc_samples=499, rng=0)
    result = kolmogorov_smirnov(br.FrechetTrendModel(JAPAN.loss, JAPAN.year, trend=False), replicates=199)
    error = np.sqrt(peer.pvalue * (1 - peer.pvalue) * (1 / 499 + 1 / 199))
    assert result.statistic == pytest.approx(peer.statistic, rel=1e-5)
    assert result.p_value == pytest.approx(peer.pvalue, abs=3 * error)
    assert result.details["known_parameters_p_value"] > peer.pvalue + 3 * error


def test_both_reject_another_law():
    rng = np.random.default_rng(0)
    model = br.FrechetTrendModel(rng.exponential(size=200) * 1.02 ** np.arange(200))
    assert kolmogorov_smirnov(model, replicates=19).p_value == chi_square(model, 25, replicates=19).p_value == 0.05


def test_loss_free_years_are_left_out_and_an_index_is_applied():
    kept = US[US.index % 4 > 0]
    gaps = br.FrechetTrendModel(kept.loss, kept.year, missing_years="unobserved")
    index = np.linspace(1, 5, 44)
    zeros = br.FrechetTrendModel(US.loss.where(US.index % 4 > 0, 0) * index, US.year, index=index, next_index=5)
    for test in (kolmogorov_smirnov, chi_square):
        first, second = test(gaps, replicates=19), test(zeros, replicates=19)
        assert second.statistic == pytest.approx(first.statistic)
        assert second.details["known_parameters_p_value"] == pytest.approx(first.details["known_parameters_p_value"])


def test_too_few_cells_are_refused():
    model = br.FrechetTrendModel(US.loss[:9], US.year[:9])
    with pytest.raises(br.InputError, match="too few"):
        chi_square(model)
    with pytest.raises(br.InputError, match="smallest"):
        chi_square(model, smallest=0)
