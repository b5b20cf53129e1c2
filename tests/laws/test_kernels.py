"""Each compiled loop against the NumPy code that it stands in for."""

import os
import subprocess
import sys

import mpmath
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesrisk as br
from bayesrisk.laws import GPD, Compound, Discrete, LogNormal, NegativeBinomial, Poisson, Spliced, Truncated, elementary

MANY = elementary.FEWEST_DRAWS
EDGES = [0, 5e-324, 1e-310, 1e-300, 1e-17, 0.5, 1, 2, 39.9, 40.1, 709.7, 709.9, 711, 1e308, np.inf, np.nan]


def both(function, *arguments):
    with np.errstate(all="ignore"):
        plain = function(*arguments)
        with elementary.suited_to(MANY):
            return function(*arguments), plain


@pytest.mark.parametrize("name", ["log", "log1p", "expm1"])
def test_real_functions_are_numpys_to_the_last_places(name):
    sizes = np.r_[EDGES, 10 ** np.random.default_rng(0).uniform(-20, 3, 20_000), 1 + np.geomspace(1e-16, 1, 500)]
    compiled, plain = both(getattr(elementary, name), np.r_[sizes, -sizes, sizes - 1].reshape(3, -1).T)
    np.testing.assert_allclose(compiled, plain, rtol=1e-15, atol=1e-323)
    assert not np.array_equal(compiled, plain, equal_nan=True)  # so it was not NumPy twice


def test_the_complex_exponential_keeps_the_digits_of_a_small_result():
    rng = np.random.default_rng(0)
    real, imaginary = rng.choice([-1, 1], (2, 600)) * 10 ** rng.uniform(-12, [[2], [5]], (2, 600))
    exact = [complex(mpmath.expm1(one)) for one in real + 1j * imaginary]
    for found in both(elementary.complex_expm1, real + 1j * imaginary):
        np.testing.assert_allclose(found, exact, rtol=2e-15)


def test_running_sums_are_numpys_exactly():
    np.testing.assert_array_equal(*both(elementary.cumsum, np.random.default_rng(0).normal(size=(7, 90))[:, ::-1]))


@given(st.sampled_from([-1.0, 0.0, 1.0, 1e-12]) | st.floats(-1, 3), st.floats(0, 100))
def test_the_gpds_limited_means_agree(shape, threshold):
    law = GPD(np.c_[[shape, 0.3]], np.c_[[2.0, 1e6]], threshold)
    limits = np.tile(np.r_[0, threshold, np.geomspace(1e-6, 1e12, 200), np.inf], (2, 1))
    np.testing.assert_allclose(*both(law.limited_moment, limits), rtol=1e-13)


def drawn_laws():
    z = np.random.default_rng(0).normal(size=(3, MANY))
    tail, rate = GPD(0.2 + 0.15 * z[0], 7 * np.exp(0.2 * z[1]), 10), np.exp(0.2 * z[2])
    spliced = Spliced(Truncated(LogNormal(1, 1), 0, 10), tail, 0.2)
    return {
        "rare": Compound(Poisson(0.02 * rate), tail),
        "spliced": Compound(NegativeBinomial(30 * rate, 0.1), spliced),
        "smooth": Compound(Poisson(3000 * rate), tail),
    }


@pytest.mark.parametrize("name", drawn_laws())
def test_a_whole_quote_is_the_same_either_way(monkeypatch, name):
    def quote():
        return br.price(drawn_laws()[name], "50 xs 50", levels=0.99, return_periods=200)

    used, kernels = set(), elementary.compiled_loops("laws/kernels.py")
    spies = {name: lambda *given, name=name: used.add(name) or kernels[name](*given) for name in kernels}
    monkeypatch.setattr(elementary, "compiled_loops", lambda _: spies)
    compiled = quote()
    assert used >= {"differences", "survival", "complex_expm1", "log1p", "expm1"}
    used.clear()
    monkeypatch.setattr(elementary, "FEWEST_DRAWS", MANY + 1)
    plain = quote()
    assert not used
    xr.testing.assert_allclose(compiled.draws, plain.draws, rtol=1e-7)
    pd.testing.assert_frame_equal(compiled.table, plain.table, rtol=1e-6)


@given(st.lists(st.floats(-1e300, 1e300) | st.integers(0, 40).map(lambda n: 1 + n * 2.0**-52), min_size=2))
def test_weighted_values_are_sorted_to_the_last_bit_and_keep_their_weights(values):
    rows, weights = np.array([values, values[::-1]]), np.arange(1.0, len(values) + 1)
    law = Discrete(rows, weights)
    for row, found, kept in zip(rows, law.values, np.rint(law.weights * weights.sum()), strict=True):
        assert found.tolist() == sorted(row) and set(zip(found, kept, strict=True)) == set(
            zip(row, weights, strict=True)
        )


PRICE = """if True:
    import sys, numpy as np, bayesrisk as br
    law = br.laws.Compound(br.laws.Poisson(np.linspace(2, 9, int(sys.argv[1]))), br.laws.GPD(0.3, 7, 10))
    print(br.price(law, "50 xs 50").draws["es"].sum().item(), "numba" in sys.modules)
"""


@pytest.mark.slow
def test_fresh_kept_damaged_and_homeless_kernels_give_one_figure_and_few_draws_need_none(tmp_path):
    def price(draws=MANY, cache=tmp_path):
        settings = os.environ | {"BAYESRISK_CACHE": str(cache)}
        return subprocess.check_output([sys.executable, "-c", PRICE, str(draws)], env=settings, text=True).split()

    assert price(MANY - 1)[1] == "False" and not list(tmp_path.iterdir())
    fresh, code = price(), list(tmp_path.rglob("*.nbc"))
    written = [path.stat().st_mtime_ns for path in code]
    assert code and price() == fresh and written == [path.stat().st_mtime_ns for path in code]
    for path in code:
        whole = path.read_bytes()
        path.write_bytes(whole[: len(whole) // 4] + bytes(2048) + whole[len(whole) // 4 + 2048 :])
    assert price() == fresh == price(cache="/dev/null/cache")
