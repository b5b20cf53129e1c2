"""A scalar's posterior by the midpoint rule, against closed forms and SciPy's quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bayesrisk import Prior
from bayesrisk.inference.quadrature import cells, updated


@given(st.floats(-3, 3), st.floats(-4, 4))
def test_a_normal_prior_gives_the_conjugate_posterior_whichever_is_the_narrower(surprise, log_error):
    error = 10**log_error
    spread = np.hypot(1, error)
    found = updated(Prior("Normal", mu=2, sigma=1), 2 + surprise * spread, error)
    variance = (error / spread) ** 2
    assert found.mean == pytest.approx(2 + surprise / spread, abs=0.01 * np.sqrt(variance))
    assert found.variance == pytest.approx(variance, rel=0.02)
    assert found.log_evidence == pytest.approx(np.log(error / spread) - surprise**2 / 2, abs=0.01)


def test_a_long_tailed_prior_is_overruled_by_a_far_estimate():
    estimates = np.array([0.0, 0.05, 0.8])
    found = updated(Prior("Laplace", mu=0.01, b=0.03), estimates, 0.02)
    for estimate, mean in zip(estimates, found.mean, strict=True):
        points = np.linspace(estimate - 0.2, estimate + 0.2, 20_001)
        density = stats.laplace.pdf(points, 0.01, 0.03) * stats.norm.pdf(points, estimate, 0.02)
        assert mean == pytest.approx(integrate.trapezoid(points * density) / integrate.trapezoid(density), abs=1e-4)


def test_cells_leave_out_what_the_prior_rules_out():
    medians, chances = cells(Prior("Uniform", lower=1.5, upper=4), np.arange(6))
    assert medians == pytest.approx([1.75, 2.5, 3.5]) and chances == pytest.approx([0.2, 0.4, 0.4])
