"""Posteriors against conjugate cases and quadrature, and PyTensor densities against the NumPy laws."""

import os
import subprocess
import sys

import arviz as az
import numpy as np
import pytest
from pymc_tools import log_densities
from scipy import stats

import bayesrisk as br
from bayesrisk import EventModel, FrequencyModel, Prior, laws
from bayesrisk.inference.mcmc import compile, diagnostics
from bayesrisk.inference.mcmc.graph import sampler_model
from bayesrisk.inference.mcmc.sampler import sampler_inputs

STEADY = {"drift": False, "small_losses": False}


def events(excesses, **settings):
    """An event model that shares the Danish fit's compiled graph."""
    return EventModel(excesses, np.full(len(excesses), 2000), threshold=0, **STEADY, **settings)


def assert_close(draws, mean, spread):
    assert abs(draws.mean() - mean) < 4 * az.mcse(draws, method="mean")
    assert abs(draws.std() - spread) < 4 * az.mcse(draws, method="sd")


@pytest.mark.parametrize(("shape", "size"), [(0.5, 40), (-0.4, 25), (None, 5)])
def test_gpd_posterior_matches_quadrature(shape, size):
    excesses = np.arange(1.0, 6) if shape is None else stats.genpareto.rvs(shape, 0, 3, size, random_state=0)
    fit = events(excesses).sample(draws=2500)
    shapes, logs = np.linspace(-1, 3, 600)[:, None], np.linspace(-2, 5, 500)
    height = stats.norm.logpdf(shapes, 0, 0.7) + stats.norm.logpdf(logs, np.log(np.median(excesses)), 1.5)
    height = height + sum(stats.genpareto.logpdf(x, shapes, 0, np.exp(logs)) for x in excesses)
    mass = np.exp(height - height.max()) / np.exp(height - height.max()).sum()
    for draws, grid in ((fit.values["shape"], shapes), (np.log(fit.values["scale"]), logs)):
        mean = np.sum(mass * grid)
        assert_close(draws, mean, np.sqrt(np.sum(mass * (grid - mean) ** 2)))


@pytest.mark.parametrize("shape", [-0.45, 0, 0.5, 1.2])
@pytest.mark.parametrize("size", [15, 300])
def test_defaults_sample_cleanly(shape, size):
    checks = events(stats.genpareto.rvs(shape, size=size, random_state=size)).sample().diagnostics
    assert (checks.divergences, checks.rhat_max <= 1.01, checks.ess_min >= 400) == (0, True, True)


def test_conjugate_rate():
    model = events(np.arange(1.0, 11) ** 2, period=(2000, 2009), priors={"rate": Prior("Gamma", alpha=1, beta=1)})
    assert_close(model.sample().values["rate"], 1, np.sqrt(11) / 11)


def test_a_seed_repeats_whatever_the_unit_order_or_cores(danish, danish_fit):
    other = EventModel(danish.loss[::-1] * 1e6, danish.date[::-1], threshold=1e7, period=(1980, 1990), **STEADY)
    values = other.sample(cores=1).values
    np.testing.assert_array_equal(values["shape"], danish_fit.values["shape"])
    np.testing.assert_allclose(values["scale"], 1e6 * danish_fit.values["scale"], rtol=1e-12)
    assert not np.array_equal(other.sample(seed=1).values["shape"], values["shape"])


def test_a_failed_fit_is_retried_and_its_warning_travels(danish_model, monkeypatch):
    monkeypatch.setattr("bayesrisk.laws.convergence.ESS_FLOOR", 1e6)
    with pytest.warns(br.ConvergenceWarning):
        fit = danish_model.sample(draws=100)
    assert fit.diagnostics.retried
    assert "did not converge" in br.price(fit).warnings[0]


def test_diagnostics_notice_chains_that_disagree(danish_fit):
    shifted = danish_fit.parameters.assign(shape=danish_fit.parameters["shape"] + 0.1 * danish_fit.parameters.chain)
    assert not diagnostics.diagnose(danish_fit.parameters, 0).problems
    assert ["divergences" in p or "R-hat" in p for p in diagnostics.diagnose(shifted, 3).problems[:2]] == [True, True]


@pytest.mark.slow
def test_a_repeat_run_uses_the_disk_cache_and_gives_the_same_draws():
    first = br.run("danish-fire").fit
    code = "import sys, bayesrisk as br; print(br.run('danish-fire').fit.values['shape'].sum(), 'pymc' in sys.modules)"
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert output.split() == [str(first.values["shape"].sum()), "False"]


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setitem(os.environ, "BAYESRISK_CACHE", str(tmp_path))
    model, compiles = FrequencyModel([3, 5], family="binomial", trials=8), []
    arrays = sampler_inputs(model).arrays

    def height():
        compiled = compile.compile_model(lambda: sampler_model(model, arrays), "key", lambda: compiles.append(1))
        return compiled.evaluate(np.zeros(1), arrays)[0]

    expected = stats.binom.logpmf([3, 5], 8, 0.5).sum() + np.log(0.25)
    assert [height(), height(), len(compiles)] == pytest.approx([expected, expected, 1])
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(b"damaged")
    assert [height(), len(compiles)] == pytest.approx([expected, 2])


def evaluate(outputs, inputs=()):
    import pytensor

    return pytensor.function(inputs, outputs, mode="FAST_COMPILE")


@pytest.mark.parametrize(
    ("name", "law", "parameters"),
    [
        ("gpd", laws.GPD, (0.02, 1.0)),
        ("gpd", laws.GPD, (-0.25, 2.0)),
        ("gev", laws.GEV, (0.3, 2.0, 8.0)),
        ("gev", laws.GEV, (-0.2, 20.0, 40.0)),
        ("lognormal", laws.LogNormal, (0.3, 0.2)),
        ("gamma", laws.Gamma, (2.0, 1.0)),
        ("gamma", laws.Gamma, (400.0, 1.0)),
        ("loggamma", laws.LogGamma, (3.0, 0.01, 0.1)),
        ("weibull", laws.Weibull, (1.0, 1.0)),
        ("loglogistic", laws.LogLogistic, (2.5, 3.0)),
    ],
)
def test_tensor_laws_match_numpy_far_into_the_tail(name, law, parameters):
    import pytensor.tensor as pt

    from bayesrisk.models.severity import densities

    x = np.array([0.5, 3, 50, 130, 800, 900, 1e12])
    graph = getattr(densities, name)(*(pt.constant(np.float64(value)) for value in parameters))
    with np.errstate(all="ignore"):
        found = evaluate([graph.logpdf(pt.constant(x)), graph.logsf(pt.constant(x))])()
    np.testing.assert_allclose(found, [law(*parameters).logpdf(x), law(*parameters).logsf(x)], rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("value", [0, 1e-9, -1e-9])
def test_gradient_at_shape_zero(value):
    import pytensor.tensor as pt

    from bayesrisk.models.severity import densities

    height = densities.gpd(shape := pt.dscalar(), 1.0).logpdf(3.0)
    assert evaluate([height, pt.grad(height, shape)], [shape])(value) == pytest.approx([-3, 1.5], abs=1e-7)


@pytest.mark.parametrize(
    ("severity", "frequency"),
    [
        ({"severity": "gpd", "threshold": 1.5}, {"frequency": "binomial", "trials": 60}),
        ({"severity": "spliced", "threshold": 4, "body": "weibull"}, {"trend": True}),
        ({"severity": "lognormal"}, {"frequency": "negative_binomial", "trend": True, "exposure": [1, 2, 3, 2]}),
        *(({"severity": name}, {}) for name in ("gamma", "weibull", "loglogistic")),
        ({"severity": "loggamma", "origin": 0.3}, {}),
    ],
)
def test_the_pymc_model_has_the_twins_likelihood_and_priors(severity, frequency):

    rng = np.random.default_rng(0)
    full, cap = 2 + rng.lognormal(0, 1, 50), rng.choice([3, 7], 50)
    recording = {"truncation": rng.choice([0, 1, 2], 50), "censored": full > cap}
    model = EventModel(
        np.minimum(full, cap), rng.integers(2000, 2004, 50), **recording, **severity, **frequency, drift=False
    )
    found = log_densities(model.build(), values := {**model.estimate().values, "dispersion": 0.3}, priors=True)
    for name, expected in model.log_likelihood(values).items():
        np.testing.assert_allclose(found[name], expected, atol=1e-6)
    for name, prior in model.all_priors.items():
        kept = stats.norm.logsf(-1, 0, 0.7) if name == "shape" and "threshold" in severity else 0  # it is over -1
        assert found[name] == pytest.approx(prior.logpdf(values[name]) - kept)


def test_the_built_model_is_ordinary_pymc(danish_model):
    import pymc as pm

    with danish_model.build():
        tree = pm.sample_prior_predictive(50, random_seed=0, compile_kwargs={"mode": "FAST_COMPILE"})
    assert tree["prior_predictive"]["losses"].shape == (1, 50, 109)
    assert stats.kstest(tree["prior"]["shape"].values[0], stats.truncnorm(-1 / 0.7, np.inf, 0, 0.7).cdf).pvalue > 0.001


@pytest.mark.slow
def test_a_bounded_prior_and_a_spliced_model(danish):
    priors = {"shape": Prior("Uniform", lower=0.1, upper=0.45)}
    data = danish[danish.date < "1982"]
    fit = EventModel(data.loss, data.date, severity="spliced", threshold=6, truncation=1, priors=priors).sample()
    assert not fit.diagnostics.problems
    assert 0.1 < fit.values["shape"].min() < fit.values["shape"].max() < 0.45
    share = stats.beta(1 + (data.loss > 6).sum(), 1 + (data.loss <= 6).sum())
    assert_close(fit.values["tail_share"], share.mean(), share.std())


def test_comparison(danish, danish_fit, tmp_path):
    stubborn = EventModel(
        danish.loss, danish.date, threshold=10, priors={"shape": Prior("Normal", mu=0, sigma=0.01)}, **STEADY
    ).sample()
    br.save(danish_fit, tmp_path / "fit.nc")
    table = br.compare({"exponential": stubborn, "free": br.load(tmp_path / "fit.nc")})
    assert table.index.tolist() == ["free", "exponential"]
    assert table.elpd_loo["free"] == pytest.approx(-table.aic["free"] / 2, abs=1)
    tree = danish_fit.to_arviz(log_likelihood=True)
    assert table.elpd_loo["free"] == pytest.approx(
        sum(az.loo(tree, var_name=name).elpd for name in ("counts", "losses")), abs=0.05
    )
    with pytest.raises(br.InputError, match="different thresholds"):
        br.compare([danish_fit, EventModel(danish.loss, danish.date, threshold=20).mle()])
