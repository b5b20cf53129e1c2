"""The PyMC forms of the copulas."""

import numpy as np
import pytest
from pymc_tools import log_densities
from scipy import stats

import bayesrisk as br
from bayesrisk.charts.trees import plot_tree
from bayesrisk.copulas import GaussianCopula, NestedCopula, StudentCopula
from bayesrisk.copulas.model import CopulaModel
from bayesrisk.inference.mcmc.sampler import starting_point

NESTED = NestedCopula.on_tree(((0, 2), 1), ["clayton", "inverse_gaussian"], [0.8, 1.5])
CORRELATION = [[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]]


@pytest.mark.parametrize(
    "truth", [NESTED, GaussianCopula(CORRELATION), StudentCopula(CORRELATION, 3)], ids=lambda c: c.name
)
def test_the_pymc_form_is_the_twins_likelihood(truth):

    sample = np.vstack([truth.sample(np.random.default_rng(0), 400), [0.5, 1e-10, 1e-3]])
    model = CopulaModel(sample, truth)
    twin = model.mle()
    found = log_densities(model.build(), model.estimate().values)["uniforms"]
    assert found == pytest.approx(model.copula_at(twin.values).logpdf(model.uniforms), abs=1e-6)
    assert found == pytest.approx(twin.pointwise_log_likelihood().row_mean.values[0, 0], abs=1e-6)


@pytest.mark.slow
def test_the_nested_posterior_matches_quadrature(tmp_path):
    model = CopulaModel(NESTED.sample(np.random.default_rng(1), 60), NESTED, labels="abc")
    fit = model.sample()
    assert not fit.warnings
    outer, inner = np.meshgrid(np.linspace(-2.5, 1.5, 60), np.linspace(-9, 4, 80))
    grid = np.stack([outer, inner], axis=-1)
    logs = model.log_likelihood({"strength": np.exp(grid)})["row_mean"].sum(-1) + stats.norm(-1, 2).logpdf(grid).sum(-1)
    weights = np.exp(logs - logs.max())[..., None] / np.exp(logs - logs.max()).sum()
    mean = (weights * grid).sum(axis=(0, 1))
    spread = np.sqrt((weights * (grid - mean) ** 2).sum(axis=(0, 1)))
    draws = np.log(fit.values["theta"]).reshape(-1, 2)
    assert (np.abs(draws.mean(axis=0) - mean) < 4 * spread / np.sqrt(fit.diagnostics.ess_min)).all()
    assert draws.std(axis=0) == pytest.approx(spread, rel=0.15)
    br.save(fit, tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").summary().equals(fit.summary())
    assert fit.summary().name.tolist() == ["theta[all]", "theta[a + c]"]


def test_standard_errors_match_the_spread_of_refits():
    rng = np.random.default_rng(2)
    twins = [CopulaModel(NESTED.sample(rng, 300), NESTED).mle() for _ in range(60)]
    errors = np.mean([twin.standard_errors["theta"] for twin in twins], axis=0)
    assert np.std([twin["theta"] for twin in twins], axis=0) == pytest.approx(errors, rel=0.3)


@pytest.mark.parametrize(
    "prior",
    [
        br.Prior("Normal", mu=0, sigma=1),
        br.Prior("Gamma", alpha=2, beta=1),
        br.Prior("Beta", alpha=2, beta=2),
        br.Prior("Uniform", lower=-1, upper=2),
        br.Prior("TruncatedNormal", mu=0, sigma=1, lower=0.1),
        br.Prior("TruncatedNormal", mu=0, sigma=1, upper=2),
    ],
    ids=repr,
)
def test_chains_start_at_the_twin_under_any_prior(prior):
    import pymc as pm
    import pytensor

    with pm.Model() as model:
        variable = getattr(pm, prior.dist)("x", **prior.arguments)
    (value,) = model.replace_rvs_by_values([variable])
    back = pytensor.function(model.value_vars, value, mode=pytensor.compile.Mode("py", None))
    assert back(**starting_point("x", prior, 0.3)) == pytest.approx(0.3)


def test_the_tree_is_drawn_at_its_taus():
    ax = plot_tree(NESTED, labels=["a", "b", "$c$"])
    assert sorted(line.get_xdata()[0] for line in ax.lines) == pytest.approx(NESTED.node_taus())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", r"\$c\$", "b"]
    with pytest.raises(br.InputError, match="no tree of its own"):
        plot_tree(GaussianCopula(0.5))
