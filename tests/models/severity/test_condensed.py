"""A few weighted losses stand for a great many."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesrisk as br
from bayesrisk.inference.fit import CREDIBLE
from bayesrisk.inference.mcmc.graph import sampler_model
from bayesrisk.inference.mcmc.sampler import sampler_inputs
from bayesrisk.laws import GPD, Gamma, LogNormal, Spliced, Truncated
from bayesrisk.models.severity import family
from bayesrisk.models.severity.condensed import condensed
from bayesrisk.models.severity.recorded import RecordedLosses

COUNT = 100_000
LAWS = {
    "heavy": lambda scale: GPD(0.9, scale),
    "bounded": lambda scale: GPD(-0.4, scale),
    "narrow": lambda scale: Gamma(900, scale),
    "wide": lambda scale: LogNormal(np.log(scale), 3),
    "spliced": lambda scale: Spliced(Truncated(LogNormal(np.log(scale), 1), 0, 2), GPD(0.5, 9 * scale, 2), 0.1),
}


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("messy", [False, True])
def test_the_log_likelihood_is_that_of_all_the_losses(name, messy):
    rng = np.random.default_rng(0)
    losses = LAWS[name](1.0).sample(rng, (COUNT,))
    floors, caps = (rng.choice(np.quantile(losses, levels), COUNT) for levels in ([0, 0.1, 0.3], [0.95, 0.999]))
    whole = RecordedLosses(losses, np.zeros(COUNT), np.zeros(COUNT, dtype=bool))
    if messy:
        whole = RecordedLosses(np.minimum(losses, caps), floors, losses > caps).where(losses > floors)
    few, weights = condensed(whole, join=2.0)
    assert len(few) < COUNT / 15
    for law in map(LAWS[name], (1.0, 1.03)):
        assert few.log_likelihood(law) @ weights == pytest.approx(whole.log_likelihood(law).sum(), abs=0.01)


@pytest.mark.parametrize("name", ["gpd", "lognormal", "spliced"])
def test_drifting_sizes_are_condensed_year_by_year(name):
    rng = np.random.default_rng(0)
    years = rng.integers(2005, 2025, COUNT)
    losses = LAWS["spliced"](1.0).sample(rng, (COUNT,)) * 1.02 ** (years - 2005)
    threshold = {"gpd": 0, "lognormal": None, "spliced": 2}[name]
    sizes = br.EventModel(losses, years, severity=name, threshold=threshold).severity_model
    assert len(sampler_inputs(sizes).arrays["losses"]) < COUNT / 10
    best = sizes.estimate().values
    for trend in (best["size_trend"], best["size_trend"] + 0.002):
        values = {**best, "size_trend": trend}
        every_loss = sizes.log_likelihood(values)["losses"].sum()
        assert sizes._family._summed_log_likelihood(values) == pytest.approx(every_loss, abs=0.05)


@given(st.lists(st.sampled_from([0.0, 0.1, 0.3, 0.301, 0.302, 7.0, 1e9]), min_size=1, max_size=400))
def test_ties_and_zeros_keep_their_count_moments_and_ends(losses):
    losses = np.array([*losses, 1.0])
    few, weights = condensed(RecordedLosses(losses, 0 * losses, losses < 0))
    np.testing.assert_allclose(
        *([own @ x**k for k in range(4)] for own, x in ((weights, few.losses), (losses**0, losses)))
    )
    assert (few.losses.min(), few.losses.max()) == (losses.min(), losses.max()) and weights.min() > 0


def test_a_seed_repeats_in_any_unit():
    losses = GPD(0.3, 1).sample(np.random.default_rng(0), (30_000,))
    one, other = (sampler_inputs(br.SeverityModel(unit * losses, threshold=0)).arrays for unit in (1, 7000))
    for name in ("losses", "loss_weights"):
        np.testing.assert_allclose(one[name], other[name], rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gpd", "spliced", "erlang_mixture"])
def test_the_sampler_sees_the_same_posterior_and_a_built_model_every_loss(monkeypatch, name):
    losses = LAWS["spliced"](1.0).sample(np.random.default_rng(0), (25_000,))
    options = {} if name == "erlang_mixture" else {"threshold": 2 * (name == "spliced")}
    model, found = br.SeverityModel(losses, family=name, **options), []
    for most in (20_000, np.inf):
        monkeypatch.setattr(family, "MOST_UNCONDENSED", most)
        arrays = sampler_inputs(model).arrays
        standard = sampler_model(model, arrays)
        point = {name: 0 * value + 0.1 for name, value in standard.initial_point().items()}
        found.append((len(arrays["losses"]), standard.compile_logp()(point)))
        if most < np.inf and name == "gpd":
            values = {"shape": 0.4, "scale": 1.1}
            built = pm.do(model.build(), values).compile_logp()({})
            assert built == pytest.approx(model.log_likelihood(values)["losses"].sum(), rel=1e-9)
    assert found[0][0] < 3000 < found[1][0] and found[0][1] == pytest.approx(found[1][1], abs=0.01)


def test_the_heaviest_credible_tail_is_found_without_reading_every_loss_again(monkeypatch):
    fit = br.SeverityModel(GPD(0.45, 1).sample(np.random.default_rng(0), (25_000,)), threshold=0).mle()
    sizes, logpdf = set(), GPD.logpdf
    monkeypatch.setattr(GPD, "logpdf", lambda law, x: sizes.add(len(x)) or logpdf(law, x))
    heaviest = 1 / fit._lowest_tail_index()
    normal = stats.norm(fit["shape"], fit.standard_errors["shape"])
    assert heaviest == pytest.approx(normal.isf(CREDIBLE), abs=0.3 * normal.std()) and max(sizes) < 3000
