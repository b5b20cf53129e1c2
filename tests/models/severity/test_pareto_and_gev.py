"""The Pareto family against its conjugate posterior, and the GEV against SciPy and quadrature."""

from itertools import pairwise

import arviz as az
import numpy as np
import pytest
from examples import danish_maxima
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import bayesrisk as br

# Rytgaard (1990), "Estimation in the Pareto distribution": claims over 1.5 million in five years.
CLAIMS = [2.495, 2.12, 2.095, 1.7, 1.65, 1.985, 1.81, 1.625, 3.215, 2.105, 1.765, 1.715, 19.18, 1.915, 1.79, 1.755]
MARKET = br.Prior("Gamma", alpha=1 / 0.3**2, beta=1 / 0.3**2 / 2)  # mean 2, coefficient of variation 0.3


def rytgaard(**settings):
    return br.EventModel(CLAIMS, 2000 + np.arange(16) % 5, severity="pareto", threshold=1.5, **settings)


def test_the_pareto_twin_has_the_published_figures():
    twin = rytgaard(drift=False).mle()
    assert twin["alpha"] == pytest.approx(2.468507, abs=1e-6)
    assert twin.standard_errors["alpha"] == pytest.approx(2.468507 / 4, rel=1e-4)
    assert br.price(twin, "5 xs 5").get("mean", cover="5 xs 5").reference == pytest.approx(0.356265, abs=1e-6)


def test_the_pareto_posterior_is_the_conjugate_one():
    fit = rytgaard(priors={"alpha": MARKET}).sample(draws=5000)
    alpha = fit["alpha"].values
    assert abs(alpha.mean() - 2.252276) < 4 * az.mcse(alpha)
    for level, exact in ((0.05, 1.591032), (0.95, 3.007788)):
        assert abs(np.quantile(alpha, level) - exact) < 4 * az.mcse(alpha, method="quantile", prob=level)
    costs = 3.2 * fit.forecast().severity.survival_integral(5, 10)
    assert abs(costs.mean() - 0.600762) < 4 * az.mcse(costs)


def test_the_pareto_twin_allows_for_limits_and_higher_deductibles():
    losses = np.array(CLAIMS)
    capped, start = np.minimum(losses, 3), np.where(losses > 2, 1.9, 1.5)
    twin = br.SeverityModel(capped, family="pareto", threshold=1.5, censored=losses > 3, truncation=start).mle()
    assert twin["alpha"] == pytest.approx(14 / np.log(capped / start).sum())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: br.SeverityModel(CLAIMS, family="pareto", threshold=0), "must be positive"),
        (lambda: br.SeverityModel(CLAIMS, family="spliced", body="pareto"), "Unknown body"),
        (lambda: br.AnnualModel(CLAIMS, family="pareto", threshold=1.5), "only the years above"),
        (lambda: br.AnnualModel(CLAIMS[:4], family="gev"), "gev needs 5"),
    ],
)
def test_what_they_cannot_describe_is_refused(make, message):
    with pytest.raises(br.InputError, match=message):
        make()


def test_published_pareto_parameters_can_be_priced():
    counts = br.load_dataset("taiwan_rice_typhoons").assign(typhoons=3)
    model = br.EventModel.from_frame(
        counts, counts="typhoons", severity="pareto", threshold=1.5, parameters={"alpha": 2}
    )
    assert br.price(model.mle(), "5 xs 5").get("mean", cover="5 xs 5").reference == pytest.approx(3 * 1.5**2 / 10)


shapes = st.sampled_from([-0.9, -0.3, -1e-9, 0, 1e-9, 0.25, 0.5, 1, 1.7])


@given(shapes, st.floats(0.5, 30), st.floats(-5, 60))
def test_the_gev_law_is_scipys_above_zero(shape, scale, location):
    ours, theirs = br.laws.GEV(shape, scale, location), stats.genextreme(-shape, location, scale)
    levels = np.array([1e-6, 0.1, 0.5, 0.99, 1 - 1e-9])
    x = theirs.ppf(levels)
    assert_allclose(ours.quantile(levels), np.maximum(x, 0), rtol=1e-6, atol=1e-9)
    x = x[:-1][x[:-1] > 0]
    assert_allclose([ours.logpdf(x), ours.logsf(x)], [theirs.logpdf(x), theirs.logsf(x)], rtol=1e-6, atol=1e-9)
    assert np.exp(ours.logpdf(0.0)) == pytest.approx(theirs.cdf(0))


@given(shapes, st.floats(-5, 60), st.floats(0, 80), st.floats(0.1, 300), st.sampled_from([1, 2]))
def test_gev_layers_match_quadrature(shape, location, lower, width, order):
    theirs, edges = stats.genextreme(-shape, location, 9), np.linspace(lower, lower + width, 9)
    edges = np.union1d(edges, np.clip(theirs.support(), lower, lower + width))
    pieces = (integrate.quad(lambda x: order * x ** (order - 1) * theirs.sf(x), a, b)[0] for a, b in pairwise(edges))
    found = br.laws.GEV(shape, 9, location).survival_integral(lower, lower + width, order)
    assert found == pytest.approx(sum(pieces), rel=1e-6, abs=1e-9)


def test_gev_moments_exist_only_where_they_should():
    law = br.laws.GEV(np.array([0.3, 0.6, 1.0]), 10, 100)
    assert_allclose(law.mean(), [*stats.genextreme.mean([-0.3, -0.6], 100, 10), np.inf])
    assert_allclose(law.variance(), [stats.genextreme.var(-0.3, 100, 10), np.inf, np.inf])


@pytest.mark.parametrize("unit", [1, 1e6])
def test_the_gev_twin_is_scipys_on_the_danish_maxima(unit):
    maxima = danish_maxima()
    twin, (c, location, scale) = (
        br.AnnualModel(unit * maxima, family="gev").mle(),
        stats.genextreme.fit(maxima, -0.5, loc=40, scale=30),
    )
    assert [twin["shape"], twin["location"] / unit, twin["scale"] / unit] == pytest.approx(
        [-c, location, scale], rel=1e-4
    )
    assert twin.log_likelihood + 11 * np.log(unit) == pytest.approx(
        stats.genextreme.logpdf(maxima, c, location, scale).sum()
    )


@pytest.mark.slow
def test_the_gev_posterior_matches_quadrature():
    model = br.AnnualModel(danish_maxima(), family="gev", drift=False)
    fit = model.sample(draws=2500)
    assert not fit.diagnostics.problems
    grid = dict(
        zip(
            ("shape", "scale", "location"),
            np.ix_(np.linspace(-1, 3, 60), np.geomspace(5, 400, 60), np.linspace(-30, 160, 120)),
            strict=True,
        )
    )
    logs = sum(model.all_priors[name].logpdf(axis) for name, axis in grid.items()) + np.log(grid["scale"])
    logs = logs + sum(stats.genextreme.logpdf(x, -grid["shape"], grid["location"], grid["scale"]) for x in model.losses)
    for name, axis in grid.items():
        draws = fit[name].values
        assert abs(draws.mean() - np.sum(special.softmax(logs) * axis)) < 4 * az.mcse(draws), name
