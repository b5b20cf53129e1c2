"""Every model against the contract, on made-up draws. benchmarks/ordinary.py runs pm.sample on the same examples."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor
import pytest
from examples import EXAMPLES
from pymc.model_graph import ModelGraph
from pymc_tools import log_densities, log_joint
from scipy import stats

import bayesrisk as br
from bayesrisk.inference.mcmc.graph import fingerprint, sampler_model
from bayesrisk.inference.mcmc.sampler import sampler_inputs
from bayesrisk.inference.mcmc.vectors import Vectors

QUIET = {"progressbar": False}
STAGED = br.WeatherModel
# Every test of simulated against simulated values allows this chance of a false alarm.
RARE = 1e-5


class Case:
    """A model, its built form, and two plausible values of each variable."""

    def __init__(self, model):
        self.model, self.built, twin = model, model.build(), model.mle()
        self.names = [variable.name for variable in self.built.free_RVs]
        drawn = model.draw_prior(np.random.default_rng(0), (1, 2))
        if set(self.names) <= set(twin.values):
            drawn = {name: np.concatenate([twin.values[name], 0.99 * twin.values[name]], axis=1) for name in self.names}
        self.draws = model.labelled({name: drawn[name] for name in self.names})

    @cached_property
    def fit(self):
        return self.model.from_trace(self.draws.isel(draw=[0, 1] * 6).assign_coords(draw=range(12)))


def by_speed(name):
    slow = name.startswith(("covariates-", "drift-", "rated-", "yields-")) or name in (
        "submission-drift",
        "events-spliced",
        "pooled",
        "blended",
        "joint-cube-root",
        "joint-zeros",
        "weather-seasons",
    )
    return pytest.param(name, marks=[pytest.mark.slow] * slow)


@pytest.fixture(scope="module", params=list(map(by_speed, EXAMPLES)))
def case(request):
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield Case(EXAMPLES[request.param]())


pytestmark = pytest.mark.filterwarnings("ignore::bayesrisk.ConvergenceWarning", "ignore:::arviz_stats")


def total(log_likelihood):
    return sum(terms.values.sum(axis=-1) for terms in log_likelihood.data_vars.values())


def test_pymc_and_numpy_likelihoods_agree_in_the_users_units(case):
    tree = pm.compute_log_likelihood(case.fit.to_arviz(), model=case.built, **QUIET)
    found, own = tree["log_likelihood"], case.fit.pointwise_log_likelihood()
    if isinstance(case.model, STAGED):  # its copula is scored on the twins' uniforms, which the first draw has
        assert total(found)[0, 0] == pytest.approx(total(own)[0, 0], rel=1e-9)
        return
    assert np.isfinite(total(own)).all()
    np.testing.assert_allclose(total(found), total(own), rtol=1e-6)
    if set(found.data_vars) == set(own.data_vars):
        for name, terms in own.items():
            np.testing.assert_allclose(found[name], terms, rtol=1e-6, atol=1e-6)
            np.testing.assert_array_equal(case.built.rvs_to_values[case.built[name]].data, case.model.observed()[name])


def test_the_sampler_compiles_the_same_posterior(case):
    model = case.model.station_models[0] if isinstance(case.model, STAGED) else case.model
    standard, built = sampler_model(model, sampler_inputs(model).arrays), model.build()
    vectors = Vectors.of(model.all_parameters)
    kept = [variable for variable in standard.unobserved_RVs if variable.name in model.all_parameters | vectors.members]
    # The yield model's sampler moves other variables than it stores, so only its likelihood can be compared.
    whole = not isinstance(model, br.YieldModel)
    density = standard.logp(jacobian=False) if whole else standard.datalogp
    function = pm.compile(standard.value_vars, [density, *standard.replace_rvs_by_values(kept)])
    shapes, rng, gaps = standard.eval_rv_shapes(), np.random.default_rng(0), []
    for _ in range(3):  # standardising shifts the density by a constant
        found, *values = function(*(rng.uniform(-0.2, 0.2, shapes[variable.name]) for variable in standard.value_vars))
        values = {one.name: value for one, value in zip(kept, values, strict=True)}
        for vector, names in vectors.members.items():  # its padding is standard normal, and touches nothing else
            found = found - stats.norm.logpdf(values[vector][len(names) :]).sum()
        values = {name: model.all_parameters[name].restored(value) for name, value in vectors.unpacked(values).items()}
        gaps.append(found - (log_joint(built, values) if whole else model.log_likelihood(values)["yield"].sum()))
    assert np.isfinite(gaps).all()
    np.testing.assert_allclose(gaps[1:], gaps[0], rtol=1e-7, atol=1e-5)


def summaries(histories):
    return np.quantile(histories, [0.1, 0.5, 0.9], axis=-1).round(9)


def test_pymcs_posterior_predictive_is_the_packages_own(case):
    one_draw = case.draws.isel(draw=[0] * 60).assign_coords(draw=range(60))
    fit = case.model.from_trace(one_draw)
    if isinstance(case.model, STAGED):
        with pytest.raises(br.InputError, match="two stages"):
            pm.sample_posterior_predictive(fit.to_arviz(), case.built, **QUIET)
        return
    found = pm.sample_posterior_predictive(fit.to_arviz(), case.built, random_seed=0, **QUIET)["posterior_predictive"]
    own = fit.to_arviz(complete=True)["posterior_predictive"]
    for name, expected in own.data_vars.items():
        assert found[name].shape == expected.shape
        for first, second in zip(summaries(found[name].values[0]), summaries(expected.values[0]), strict=True):
            assert stats.ks_2samp(first, second, method="asymp").pvalue > RARE


def test_pymcs_priors_are_the_packages_own(case):
    found = pm.sample_prior_predictive(300, case.built, var_names=case.names, random_seed=0)["prior"]
    own = case.model.draw_prior(np.random.default_rng(0), (300,))
    for name in set(case.names) - {"record_trend"}:  # a simulated history's records share its losses' trend
        first, second = (np.reshape(draws, (300, -1))[:, -1] for draws in (found[name].values, own[name]))
        assert stats.ks_2samp(first, second).pvalue > RARE, name
        parameter = case.model.all_parameters[name]
        assert first.min() >= parameter.restored(parameter.floor), name
    if not isinstance(case.model, STAGED):
        histories = pm.sample_prior_predictive(5, case.built, random_seed=0)["prior_predictive"]
        for variable in case.built.observed_RVs:
            assert histories[variable.name].shape[2:] == case.built.rvs_to_values[variable].data.shape
            assert histories[variable.name].std("draw").max() > 0


def test_do_sets_a_variable(case):
    parents = ModelGraph(case.built).make_compute_graph()
    first, second = ({name: draws.values[0, draw] for name, draws in case.draws.items()} for draw in (0, 1))
    moved = (name for name in case.names if np.any(first[name] != second[name]))
    name = next(name for name in moved if name in parents[case.built.observed_RVs[0].name])

    def log_likelihood(built, point):
        return log_densities(built, point)[case.built.observed_RVs[0].name].sum()

    found = log_likelihood(pm.do(case.built, {name: second[name]}), first)
    assert found == pytest.approx(log_likelihood(case.built, first | {name: second[name]}), rel=1e-12)
    assert found != log_likelihood(case.built, first)


def test_the_model_graph_has_only_the_models_own_variables_and_arrows(case):
    parents = ModelGraph(case.built).make_compute_graph()
    assert set(case.model.all_priors) <= set(case.names) <= set(case.model.all_parameters)
    assert not case.built.data_vars and not case.built.potentials
    assert not any(parents[name] for name in case.model.all_priors)
    childless = set(case.names) - set().union(*parents.values())
    assert childless <= {"record_trend", "step", "local_step", "deductible_mix"}  # a check, and next year's own errors


def test_a_simulated_history_keeps_its_priors_and_its_compiled_graph(case):
    model, rng, again = case.model, np.random.default_rng(0), None
    for _ in range(20):
        with suppress(br.InputError):  # such as a negative loss from a normal law
            again = again or model.with_history({name: value[0, 0] for name, value in case.fit.values.items()}, rng)
    assert again.all_priors == model.all_priors
    assert not any(np.array_equal(again.observed()[name], vector) for name, vector in model.observed().items())
    first, second = sampler_inputs(model), sampler_inputs(again)
    if first.key == second.key and not isinstance(model, STAGED):
        assert fingerprint(sampler_model(model, first.arrays)) == fingerprint(sampler_model(again, second.arrays))


def test_a_saved_fit_reprices(case, tmp_path):
    br.save(case.fit, tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert loaded.summary().equals(case.fit.summary())
    assert [(remark, remark.code) for remark in loaded.remarks] == [
        (remark, remark.code) for remark in case.fit.remarks
    ]
    if type(case.model).forecast is not br.Model.forecast:
        assert br.price(loaded, levels=0.9).table.equals(br.price(case.fit, levels=0.9).table)


def test_every_remark_has_a_code_and_every_model_prints_briefly(case):
    assert "other" not in {remark.code for remark in case.fit.remarks}
    assert all(name in repr(case.model) for name in case.model.all_priors)
    assert len(repr(case.model).splitlines()) <= len(case.model.all_priors) + 3
    assert replace(case.model).all_priors == case.model.all_priors
