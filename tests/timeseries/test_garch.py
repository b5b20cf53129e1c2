"""The ARMA-GARCH recursions, against peer libraries and against each other."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bayesrisk.timeseries import garch

AR, MA, ALPHA, BETA = [0.5, -0.2], [0.3], [0.1, 0.05], [0.4, 0.3]


def test_variances_agree_with_arch():
    from arch.univariate import GARCH

    residuals = np.random.default_rng(0).standard_t(5, 300)
    theirs, bounds = np.empty(300), np.tile([0.0, np.inf], (300, 1))
    GARCH(2, 0, 2).compute_variance(np.array([0.2, *ALPHA, *BETA]), residuals, theirs, 1.7, bounds)
    assert_allclose(garch.garch_variances(residuals, 0.2, ALPHA, BETA, 1.7), theirs, rtol=1e-12)


@pytest.mark.parametrize(("draws", "length"), [(3, 50), (50, 8), (4, 2)])
def test_draws_broadcast_whichever_axis_is_longer(draws, length):
    rng = np.random.default_rng(1)
    series, ar, ma = rng.normal(size=length), rng.uniform(-0.3, 0.3, (draws, 3)), rng.uniform(-0.4, 0.4, (draws, 2))
    one_by_one = [garch.arma_residuals(series, a, m) for a, m in zip(ar, ma, strict=True)]
    assert_allclose(garch.arma_residuals(series, ar, ma), one_by_one, atol=1e-12)


def test_filtering_a_simulated_path_returns_its_innovations():
    innovations, omega = np.random.default_rng(2).laplace(size=(40, 5)), np.linspace(0.1, 0.3, 40)
    state, path = garch.GarchState.after(np.zeros(2), np.zeros(2), np.zeros(2), lags=2), []
    for today, level in zip(innovations, omega, strict=True):
        state = state.step(today, AR, MA, level, ALPHA, BETA)
        path.append(state.deviations[0])
    residuals = garch.arma_residuals(np.transpose(path), AR, MA)
    assert_allclose(residuals / np.sqrt(garch.garch_variances(residuals, omega, ALPHA, BETA, 0.0)), innovations.T)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.floats(-0.9, 0.9), min_size=1, max_size=5))
def test_partial_autocorrelations_give_a_stationary_process(partial):
    assert np.abs(np.roots([1, *-garch.stationary_coefficients(partial)])).max(initial=0) < 1


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_tensor_forms_match_numpy_in_value_and_gradient(mode):
    import pytensor
    import pytensor.tensor as pt

    from bayesrisk.timeseries import garch_tensor

    series = np.random.default_rng(3).normal(size=60)

    def cost(forms, point, ar, log):
        residuals = forms.arma_residuals(series - point[2], ar, point[3:4])
        variances = forms.garch_variances(residuals, point[4], point[5:6], point[6:8], point[8])
        return (residuals**2 / variances + log(variances)).sum()

    def in_numpy(point):
        return cost(garch, point, garch.stationary_coefficients(point[:2]), np.log)

    point, at = pt.dvector(), np.array([0.5, -0.3, 0.1, 0.3, 0.2, 0.1, 0.4, 0.3, 1.2])
    total = cost(garch_tensor, point, garch_tensor.stationary_coefficients(point, 2), pt.log)
    value, gradient = pytensor.function([point], [total, pt.grad(total, point)], mode=mode)(at)
    assert value == pytest.approx(in_numpy(at), rel=1e-12)
    assert_allclose(gradient, [(in_numpy(at + h) - in_numpy(at - h)) / 2e-6 for h in 1e-6 * np.eye(9)], rtol=1e-5)
