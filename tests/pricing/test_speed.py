"""What makes pricing quick must change no figure."""

import _thread
import threading
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import bayesrisk as br
from bayesrisk import threads
from bayesrisk.laws import GPD, Compound, Gamma, LogNormal, NegativeBinomial, Poisson, Spliced, Truncated
from bayesrisk.laws.forecast import Review
from bayesrisk.pricing.aggregate import fft, pooled, refine
from bayesrisk.pricing.measures import MEAN, var_measure
from bayesrisk.pricing.payment import Payment
from bayesrisk.pricing.programme import Programme
from bayesrisk.pricing.simulation import Simulated, shuffled


def posterior(draws, shape=0.3):
    rng = np.random.default_rng(0)
    sizes = GPD(rng.normal(shape, 0.08, draws), rng.lognormal(1.9, 0.15, draws), 10)
    return Compound(Poisson(rng.gamma(30, 1 / 10, draws)), sizes)


def test_figures_do_not_depend_on_the_number_of_threads(monkeypatch):
    for module in (refine, pooled):
        monkeypatch.setattr(module, "BLOCK_CELLS", 1 << 13)
    tower, quotes = [br.Cover("20 xs 20", aggregate="30 xs 5"), br.Cover("50 xs 40")], []
    for count in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        quotes.append(br.price(posterior(140), tower, net=True, levels=0.99))
    pd.testing.assert_frame_equal(quotes[0].table, quotes[1].table, check_exact=True)
    xr.testing.assert_identical(quotes[0].draws, quotes[1].draws)


def test_threads_work_at_once_in_order_and_under_the_callers_float_rules(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    both = threading.Barrier(2, timeout=30)

    def work(item):
        both.wait()
        return item, np.geterr()["divide"]

    with np.errstate(divide="raise"):
        assert list(threads.in_threads(work, range(4))) == [(item, "raise") for item in range(4)]


def test_an_error_in_any_thread_reaches_the_caller_and_ends_the_work(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    for bad in range(4):
        begun, before = [], threading.active_count()

        def work(item, bad=bad, begun=begun):
            begun.append(item)
            time.sleep(0.002)
            return 1 / (item - bad)

        with pytest.raises(ZeroDivisionError):
            list(threads.in_threads(work, range(500)))
        assert len(begun) == len(set(begun)) < 400 and threading.active_count() == before


def test_ctrl_c_ends_the_work_at_once(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    begun, before = [], threading.active_count()

    def work(item):
        begun.append(item)
        if item == 5:
            _thread.interrupt_main()
        time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt):
        list(threads.in_threads(work, range(500)))
    assert len(begun) < 400 and threading.active_count() == before


def test_the_first_items_error_is_the_one_raised(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    both = threading.Barrier(2, timeout=30)

    def work(item):
        both.wait()
        time.sleep(0.2 * (item == 0))
        raise ValueError(item)

    with pytest.raises(ValueError, match="0"):
        list(threads.in_threads(work, range(2)))


@pytest.mark.parametrize(("asked", "count"), [("1", 1), ("0", 1), ("3", 3), ("64", 4), ("4,2", 4), ("", 4)])
def test_a_worker_process_takes_the_threads_that_it_is_given(monkeypatch, asked, count):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1, 2, 3}, raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert threads.thread_count() == count


def plain_quantile(rate, survival, level, span, points=1 << 17):
    """By an FFT of claims rounded to a very fine lattice, with none of the package's corrections."""
    masses = -np.diff(np.r_[1, survival((np.arange(points) + 0.5) * span / points)])
    tilt = np.exp(-15 * np.arange(points) / points)
    total = np.fft.irfft(np.exp(rate * (np.fft.rfft(masses * tilt) - 1))) / tilt
    return np.searchsorted(total.cumsum(), level) * span / points


@given(
    st.floats(0, 2), st.floats(-0.4, 1.2, allow_subnormal=False), st.floats(0, 5), st.sampled_from([0.9, 0.99, 0.9999])
)
def test_sharpened_grids_give_the_quantiles_of_a_plain_fine_one(log_rate, shape, threshold, level):
    rate = 10**log_rate
    found = Payment(Compound(Poisson(rate), GPD(shape, 1, threshold))).figures([var_measure(level)], False).draws.item()
    exact = plain_quantile(rate, stats.genpareto(shape, threshold).sf, level, 1.5 * found)
    assert found == pytest.approx(exact, rel=1e-3)


def test_sharpening_takes_most_of_the_error_from_a_coarse_grid():
    exact = plain_quantile(10, stats.genpareto(0.5, 10, 7).sf, 0.9, 1000)
    errors = []
    for lowest_level in (0.9, 0.5):
        draws = fft.CompoundBatch.of(Compound(Poisson(10), GPD(0.5, 7, 10)), lowest_level)
        (grid,) = fft.own_grids(draws, np.zeros(1), np.array([2500.0]), 256, 1)
        errors.append(abs(grid.quantile(0.9).item() - exact))
    assert errors[0] < errors[1] / 4


@pytest.mark.parametrize(("rate", "shape", "threshold"), [(7.33, 0.91, 1.55), (13.92, 0.89, 0.33), (8.71, 0.88, 0.83)])
def test_a_quantile_far_below_the_grids_end_is_not_taken_from_its_first_cells(rate, shape, threshold):
    law = Compound(Poisson(rate), GPD(shape, 1, threshold))
    found = br.price(law, levels=[0.9, 0.995], return_periods=()).get("var", 0.9).reference
    assert found == pytest.approx(plain_quantile(rate, stats.genpareto(shape, threshold).sf, 0.9, 2 * found), rel=1e-3)


def test_narrow_claims_keep_the_years_with_many():
    """Sharpening such claims would push the cells below zero, and lose all that lies beyond."""
    exact = sum(stats.poisson.pmf(n, 1.5) * (n - 9.5) * 1e6 for n in range(10, 40))
    quote = br.price(Compound(Poisson(1.5), Gamma(1e6, 1)), br.Cover(name="stop", aggregate="unlimited xs 9.5m"))
    assert quote.get("mean", cover="stop").reference == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("sizes", ["gpd", "lognormal", "spliced"])
def test_every_draw_is_within_a_thousandth_of_a_much_finer_grid(monkeypatch, sizes):
    law, z = posterior(200), np.random.default_rng(1).normal(size=200)
    body = LogNormal(1 + 0.1 * z, 1.2)
    sizes = {"gpd": law.severity, "lognormal": body, "spliced": Spliced(Truncated(body, 0, 10), law.severity, 0.15)}[
        sizes
    ]
    law = Compound(NegativeBinomial(5 * law.frequency.rate, 0.1), sizes)
    usual = br.price(law, "50 xs 20")
    monkeypatch.setattr(refine, "FIRST_POINTS", 4096)
    fine = br.price(law, "50 xs 20")
    xr.testing.assert_allclose(usual.draws, fine.draws, rtol=1e-3)
    for table in ("table", "exceedance"):
        np.testing.assert_allclose(getattr(usual, table).predictive, getattr(fine, table).predictive, rtol=1e-3)


def test_a_mean_alone_needs_no_real_grid(monkeypatch):
    law, sizes, transforms = posterior(200), set(), fft.transforms
    for module in (fft, pooled):
        monkeypatch.setattr(module, "transforms", lambda *given: sizes.add(given[3]) or transforms(*given))
    found = Payment(law).figures([MEAN], True)
    exact = law.frequency.rate * (10 + law.severity.scale / (1 - law.severity.shape))
    np.testing.assert_allclose(found.row(0), np.r_[exact, exact.mean()], rtol=1e-12)
    assert max(sizes) < 16 and 0 < found.errors.item() < 0.05 * exact.mean()


def test_a_predictive_figure_known_to_be_infinite_is_not_computed(monkeypatch):
    forecast = br.Forecast(None, posterior(140), review=Review(lowest_tail_index=lambda _: 0.9))
    asked, predictive = [], refine.predictive
    monkeypatch.setattr(refine, "predictive", lambda *given: asked.append(given[1]) or predictive(*given))
    table = br.price(forecast, levels=0.99, premiums=br.Wang(0.3), return_periods=()).table.set_index("measure")
    assert np.isinf(table.predictive.drop("var")).all() and np.isfinite(table["median"]).all()
    assert [len(query.in_money) for query in asked] == [1]


def test_a_smooth_mixtures_quantile_takes_few_steps(monkeypatch):
    sizes, calls, logsf = posterior(500).severity, [], GPD.logsf
    survival = stats.genpareto(sizes.shape, 10, sizes.scale).sf
    exact = optimize.brentq(lambda x: survival(x).mean() - 0.001, 10, 1e5, xtol=1e-12)
    monkeypatch.setattr(GPD, "logsf", lambda *given: calls.append(1) or logsf(*given))
    assert sizes.pooled().quantile(0.999) == pytest.approx(exact, rel=1e-11) and len(calls) < 16


def test_memory_grows_by_little_more_than_the_results(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    peaks = []
    for draws in (2500, 10_000):
        law = posterior(draws)
        tracemalloc.start()
        br.price(law, "50 xs 50")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert np.diff(peaks) / 7500 < 1000  # bytes a draw; one draw's grid alone is 2,048


def test_pricing_reports_rising_shares_of_its_work():
    seen, law = [], Compound(Poisson(3), GPD(0.2, 5))
    book = br.Forecast.total({"a": law, "b": law})
    br.price(book, ["10 xs 10", "20 xs 20"], net=True, progress=lambda *report: seen.append(report))
    assert seen == [("Pricing", done / 15) for done in range(15)]


def test_a_plain_laws_errors_are_those_of_pricing_each_batch_alone():
    law, terms = (
        posterior(320, shape=0.1).severity,
        {"levels": [], "premiums": [br.StandardDeviation(0.5), br.Wang(0.2)]},
    )
    each = [br.price(law.take(slice(n, n + 20)), "5 xs 15", **terms).table.predictive for n in range(0, 320, 20)]
    np.testing.assert_allclose(br.price(law, "5 xs 15", **terms).table.mc_error, stats.sem(each), rtol=1e-6)


def test_ceded_and_retained_share_their_simulated_years_and_are_what_each_would_be_alone(monkeypatch):
    law, covers = posterior(70), [br.Cover("20 xs 20", aggregate="30 xs 5"), br.Cover("50 xs 40")]
    calls, years = [], Simulated._years
    monkeypatch.setattr(Simulated, "_years", lambda *given: calls.append(1) or years(*given))
    alone = Programme(covers).payment("retained", law).figures([MEAN, var_measure(0.99)], True)
    once = len(calls)
    both = br.price(law, covers, net=True, levels=0.99)
    assert len(calls) == 2 * once
    assert both.get("var", 0.99, cover="retained").predictive == alone.predictive[1]


def test_every_draw_of_a_lumpy_total_has_its_own_quantiles():
    law, levels = posterior(300, shape=0.2), np.array([0.9, 0.99, 0.995])
    rates, shapes, scales = 5 * law.frequency.rate, law.severity.shape, law.severity.scale / 14
    found = Payment(Compound(Poisson(rates), GPD(shapes, scales, 10))).figures([*map(var_measure, levels)], False).draws
    exact = [
        plain_quantile(rate, stats.genpareto(shape, 10, scale).sf, levels, 500, 1 << 14)
        for rate, shape, scale in zip(rates, shapes, scales, strict=True)
    ]
    np.testing.assert_allclose(found.T, exact, rtol=1e-3)


def test_blocks_of_like_size_put_their_first_claims_in_unlike_places():
    """The first are the years' largest, and their places decide what an inuring cover has left for them."""
    rng, places = np.random.default_rng(0), []
    for count in rng.poisson(7000, 100):
        year, claims = np.sort(rng.integers(0, 9, count)), np.r_[2.0, rng.random(count - 1)]
        places.append(shuffled(year, claims, 9)[1].argmax() / count)
    assert stats.kstest(places, "uniform").pvalue > 0.001
