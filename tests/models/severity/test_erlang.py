"""Erlang mixtures, their rivals, and the laws of ratios."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymc_tools import log_densities
from scipy import integrate, optimize, special, stats

import bayesrisk as br
from bayesrisk.inference.fit import Fit
from bayesrisk.laws.count_ratios import PoissonRatio
from bayesrisk.laws.erlang import ErlangMixture
from bayesrisk.laws.ratios import Beta, NormalRatio, Rescaled, RootNormal
from bayesrisk.models.credibility.results import at_credibility_level
from bayesrisk.models.severity.catalogue import known_severity
from bayesrisk.models.severity.erlang import LADDER

# 36 gamma draws with the mean and standard deviation of Alberta's loss costs.
ALBERTA = np.array([
    0.125581386, 0.0785747009, 0.335133153, 0.0845234388, 0.13411126, 0.211354213, 0.084287169, 0.151226981,
    0.160674096, 0.120031446, 0.194394309, 0.138834775, 0.0452640281, 0.381922199, 0.0196606425, 0.194393573,
    0.22452825, 0.12753971, 0.0958158845, 0.0400254303, 0.13052351, 0.0575230126, 0.0690391265, 0.0909677026,
    0.0161318133, 0.218779567, 0.122397171, 0.116645638, 0.445640035, 0.0876941339, 0.171891999, 0.0951381829,
    0.172093546, 0.0253890149, 0.24096194, 0.287178183,
])  # fmt: skip
MIXTURE = ErlangMixture([0.6, 0.3, 0.1], [2, 9, 40], 0.5)
COSTS = br.load_dataset("crop_loss_costs")


def erlang(losses, **settings):
    return br.AnnualModel(losses, family="erlang_mixture", **settings)


@pytest.fixture(scope="module")
def costs_fit():
    return erlang(COSTS.loss_cost).sample()


@pytest.mark.parametrize(
    "law", [MIXTURE, Rescaled(MIXTURE, 0.3), Beta(2, 5, 30), RootNormal(1.2, 0.7), RootNormal(2, 3, 1)]
)
def test_closed_forms_match_quadrature(law):
    def area(function, lower, upper):
        return integrate.quad(
            lambda x: float(function(x)),
            lower,
            min(upper, 2000),
            points=[25, 30, 60][: 3 * (upper > 60)] or None,
            limit=200,
        )[0]

    assert law.cdf(4) - law.cdf(1) == pytest.approx(area(lambda x: np.exp(law.logpdf(x)), 1, 4))
    for lower, upper in ((0, 3), (2, 15), (8, np.inf)):
        assert law.survival_integral(lower, upper) == pytest.approx(area(law.sf, lower, upper))
        assert law.survival_integral(lower, upper, 2) == pytest.approx(area(lambda x: 2 * x * law.sf(x), lower, upper))
    assert law.expected_shortfall(0.95) == pytest.approx(
        integrate.quad(lambda q: float(law.quantile(q)), 0.95, 1)[0] / 0.05, rel=1e-5
    )
    assert law.sample(np.random.default_rng(0), (40_000,)).mean() == pytest.approx(law.mean(), rel=0.03)


@given(
    st.lists(st.tuples(st.integers(1, 3000), st.floats(1e-6, 1)), min_size=1, max_size=5),
    st.floats(1e-6, 1e9),
    st.floats(1e-12, 0.999),
)
def test_quantile_inverts_the_mixture_of_scipy_gammas(components, scale, tail):
    shapes, weights = np.array(components).T
    law = ErlangMixture(weights / weights.sum(), shapes, scale)
    assert law.weights @ stats.gamma.sf(law.isf(tail), shapes, scale=scale) == pytest.approx(tail, rel=1e-7, abs=0)


def test_far_tail():
    assert ErlangMixture([1], [2], 1).logsf(800) == pytest.approx(-793.314, abs=5e-4)
    assert ErlangMixture([1, 0], [2, 900], 1).logsf(800) == pytest.approx(-793.314, abs=5e-4)


def test_tables_for_many_draws_match_the_closed_forms():
    rng = np.random.default_rng(0)
    law = ErlangMixture(rng.dirichlet(np.full(64, 0.2), 100), LADDER, 2.0)
    points = rng.uniform(0, 50, (100, 400)) ** 2
    for method in ("sf", "limited_moment"):
        exact = [getattr(law.take(draw), method)(points[draw]) for draw in range(10)]
        np.testing.assert_allclose(getattr(law.expand(), method)(points)[:10], exact, rtol=1e-5, atol=1e-6)
    assert law.pooled().sf(300) == pytest.approx(law.sf(300).mean())


@given(st.floats(1e-3, 1e5), st.floats(1e-9, 0.99))
def test_count_ratio_matches_scipy(mean, tail):
    law, counts = PoissonRatio(mean / 7, 7), stats.poisson(mean)
    assert 7 * law.isf(tail) == pytest.approx(counts.isf(tail))
    assert (7 * law.mean(), 49 * law.variance()) == pytest.approx((mean, mean), rel=1e-6)
    every = np.arange(mean + 20 * np.sqrt(mean) + 50).round()
    assert 7 * law.stop_loss(mean / 7) == pytest.approx(counts.pmf(every) @ np.maximum(every - mean, 0), rel=1e-6)


@pytest.mark.parametrize("law_type", [NormalRatio, RootNormal])
def test_predictive_quantiles_of_normal_mixtures(law_type):
    law = law_type(np.array([-0.1, 0.4, 2.0]), np.array([0.3, 0.01, 1.0]))
    assert law.sf(law.pooled().quantile(0.9)).mean() == pytest.approx(0.1)
    assert law_type is NormalRatio or law.pooled().quantile(0.1) == 0


def test_the_twin_does_not_collapse_as_the_papers_did():
    fits = {
        family: br.AnnualModel(ALBERTA, family=family).mle() for family in ("erlang_mixture", "gamma", "beta", "normal")
    }
    assert 38 < fits["erlang_mixture"].log_likelihood < 41  # the paper prints 135.57 for such data
    assert fits["gamma"].log_likelihood == pytest.approx(38.276987, abs=1e-5)
    assert fits["beta"].log_likelihood == pytest.approx(38.2178787, abs=1e-5)
    assert (fits["normal"]["mu"], fits["normal"]["sigma"]) == pytest.approx(stats.norm.fit(ALBERTA))
    assert br.compare(fits).index[-1] == "normal"


def test_ties_meet_the_floor():
    twin = erlang(np.repeat([1.0, 2, 3, 10], 25) + np.tile([0, 1e-6], 50)).mle()
    assert len(twin["component_shape"]) <= 2 and twin["scale"] >= 10 / 2000
    assert "at its floor" in " ".join(erlang(1 + np.arange(20) * 1e-5).mle().warnings)


def test_search_finds_the_best_pair_of_shapes():
    twin, x = erlang(COSTS.loss_cost).mle(), COSTS.loss_cost.to_numpy()
    shapes = np.array([(a, b) for a in range(1, 16) for b in range(a + 1, 60)])
    weights = np.full(shapes.shape, 0.5)
    for _ in range(60):
        scale = x.mean() / (weights * shapes).sum(axis=1)
        terms = weights[:, None] * stats.gamma.pdf(x[:, None], shapes[:, None], scale=scale[:, None, None])
        weights = (terms / terms.sum(axis=-1, keepdims=True)).mean(axis=1)
    heights = np.log(terms.sum(axis=-1)).sum(axis=-1)
    assert twin["component_shape"].tolist() == shapes[heights.argmax()].tolist()
    assert twin.log_likelihood == pytest.approx(heights.max(), abs=1e-5)


def test_truncated_and_censored_twin_is_a_maximum_near_the_truth():
    rng, truth = np.random.default_rng(0), ErlangMixture([0.7, 0.3], [3, 20], 1.0)
    losses, truncation = truth.sample(rng, (3000,)), rng.choice([0.0, 1.0, 3.0], 3000)
    losses, truncation = losses[losses > truncation], truncation[losses > truncation]
    model = br.SeverityModel(
        np.minimum(losses, 23), family="erlang_mixture", truncation=truncation, censored=losses > 23
    )
    twin = model.mle()

    def height(point):
        law = ErlangMixture(special.softmax([point[0], 0]), twin["component_shape"], np.exp(point[1]))
        return model.recorded.log_likelihood(law).sum()

    assert twin.log_likelihood == pytest.approx(-optimize.minimize(lambda p: -height(p), [0, 0]).fun, abs=1e-5)
    assert twin.log_likelihood >= model.recorded.log_likelihood(truth).sum()
    assert model.ground_up_law(twin.values).mean().item() == pytest.approx(8.1, rel=0.05)


@given(st.sampled_from([1e-6, 1e3, 1e9]), st.integers(0, 2))
def test_units_and_row_order_do_not_matter(unit, seed):
    first, second = erlang(COSTS.loss_cost), erlang(unit * COSTS.loss_cost.sample(frac=1, random_state=seed))
    assert second.mle().forecast().quantile(0.99) == pytest.approx(unit * first.mle().forecast().quantile(0.99), abs=0)
    assert all(
        np.array_equal(value, second.graph_inputs().arrays[name])
        for name, value in first.graph_inputs().arrays.items()
        if name != "log_jacobian"
    )


@pytest.mark.parametrize("family", ["erlang_mixture", "beta", "normal"])
@pytest.mark.parametrize("spliced", [False, True])
def test_graph_matches_numpy_under_truncation_and_censoring(family, spliced):

    losses = np.r_[ALBERTA, 0.0] if family == "normal" and not spliced else ALBERTA
    truncation = np.select([losses > 0.3, losses > 0.1], [0.13, 0.05], 0)
    choice = {"family": "spliced", "body": family, "threshold": 0.2} if spliced else {"family": family}
    model = br.SeverityModel(losses, truncation=truncation, censored=np.arange(len(losses)) % 7 == 2, **choice)
    values = model.draw_prior(np.random.default_rng(1), ()) | ({"shape": np.array(0.2)} if spliced else {})
    terms, expected = log_densities(model.build(), values)["losses"], model.log_likelihood(values)["losses"]
    np.testing.assert_allclose(terms, expected, rtol=1e-6, atol=1e-6)
    twin = model.mle()
    assert twin.log_likelihood == pytest.approx(model.log_likelihood(twin.values)["losses"].sum())


@pytest.mark.slow
def test_posterior_carries_uncertainty_about_the_shapes(costs_fit):
    assert costs_fit.diagnostics.divergences == 0 and costs_fit.diagnostics.rhat_max <= 1.01
    assert len(np.unique(costs_fit.values["ladder_weight"].argmax(axis=-1))) > 3
    mean = br.price(costs_fit).get("mean")
    assert mean.reference == pytest.approx(COSTS.loss_cost.mean()) and mean.lower < mean.reference < mean.upper


@pytest.mark.slow
def test_separated_mixture():
    rng = np.random.default_rng(0)
    losses = np.r_[rng.gamma(2, 1, 100), rng.gamma(400, 1, 100)]
    fit = erlang(losses).sample()
    assert fit.twin["component_weight"] == pytest.approx([0.5, 0.5])
    assert fit.forecast().pooled().sf(100) == pytest.approx(0.5, abs=0.02)
    by_chain = fit.forecast().survival_integral(300, 500).mean(axis=1)
    assert by_chain == pytest.approx(np.full(4, np.clip(losses - 300, 0, 200).mean()), rel=0.03)
    assert fit.diagnostics.divergences == 0 and fit.diagnostics.rhat_max <= 1.01


@pytest.mark.parametrize(
    "choice",
    [
        {"severity": "erlang_mixture"},
        {"severity": "spliced", "body": "erlang_mixture"},
        {"severity": "normal"},
        {"severity": "beta"},
    ],
)
def test_event_prices_match_simulation(choice):
    model = br.EventModel(ALBERTA, 2000 + np.arange(36) // 3, drift=False, **choice)
    twin, rng = model.mle(), np.random.default_rng(0)
    counts, many = rng.poisson(3, 40_000), 1_000_000
    if choice["severity"] == "normal":
        sizes = np.maximum(rng.normal(twin["mu"], twin["sigma"], many), 0)
    elif choice["severity"] == "beta":
        sizes = rng.beta(twin["alpha"], twin["beta"], many)
    else:
        shapes = rng.choice(twin["component_shape"], many, p=twin["component_weight"] / twin["component_weight"].sum())
        sizes = rng.gamma(shapes, twin["body_scale" if "body" in choice else "scale"])
    if "body" in choice:
        threshold = model.severity_model.threshold_used
        tail = stats.genpareto.rvs(twin["shape"], threshold, twin["scale"], counts.sum(), random_state=rng)
        sizes = np.where(rng.random(len(tail)) < twin["tail_share"], tail, sizes[sizes <= threshold][: len(tail)])
    totals = np.bincount(np.repeat(np.arange(len(counts)), counts), sizes[: counts.sum()], len(counts))
    assert br.price(twin, levels=[0.95]).get("var").reference == pytest.approx(np.quantile(totals, 0.95), rel=0.015)


@pytest.mark.slow
def test_many_draws_price_as_each_does_alone(costs_fit):
    law = br.laws.Compound(
        br.laws.Poisson(3.0), Fit(costs_fit.model, costs_fit.parameters.isel(draw=slice(50))).forecast()
    )
    together = br.price(law, levels=[0.99]).draws["var"].values.ravel()
    assert together[0] == pytest.approx(br.price(law.take((0, 0)), levels=[0.99]).get("var").reference, rel=2e-3)


def test_shape_at_the_credibility_level():
    data = br.load_dataset("crop_regions")
    levels = br.CredibilityModel(data.region, data.year, loss=data.indemnity, exposure=data.liability).mle()
    own = data[data.region == "Delta"]
    shape = erlang(own.indemnity / own.liability).mle()
    quote, alone = br.price(at_credibility_level(shape, levels, "Delta")), br.price(shape)
    premium = levels.forecast("Delta").mean().item()
    assert quote.get("mean").reference == pytest.approx(premium)
    assert quote.get("es", 0.99).reference / premium == pytest.approx(
        alone.get("es", 0.99).reference / alone.get("mean").reference
    )
    with pytest.raises(br.InputError, match="Did you mean 'Delta'"):
        at_credibility_level(shape, levels, "Delat")


def test_known_parameters_are_named_as_a_fit_reports_them():
    for family in ("erlang_mixture", "beta", "normal"):
        twin = br.AnnualModel(COSTS.loss_cost, family=family).mle()
        known = known_severity(family, dict(twin.summary()[["name", "reference"]].values), None, "lognormal", 1.0)
        assert known.sf(0.15) == pytest.approx(twin.forecast().sf(0.15).item())


@pytest.mark.slow
def test_save_and_load(costs_fit, tmp_path):
    br.save(costs_fit, tmp_path / "fit.nc")
    assert br.price(br.load(tmp_path / "fit.nc")).table.equals(br.price(costs_fit).table)


def test_model_file_prices_the_layer():
    result = br.run("erlang-loss-cost", reference_only=True)
    rate = integrate.quad(lambda x: result.fit.forecast().sf(x).item(), 0.15, 0.275)[0]
    assert result.quote.get("mean", cover="treaty").reference == pytest.approx(0.9 * 1.856e9 * rate)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: erlang([0.1, 0, 0.2, 0.3], zeros=False), "Set zeros to true"),
        (lambda: erlang([1, 2, 3], reach=1), "reach must lie above"),
        (lambda: br.AnnualModel([1, 2, 3], reach=9), "applies to"),
        (lambda: br.AnnualModel([5, 12, 30], family="beta"), "ratios below 1"),
        (lambda: ErlangMixture([0.5, 0.5], [1, 2.5], 1), "whole shape"),
        (lambda: ErlangMixture([0.5, 0.2], [1, 2], 1), "sum to 1"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(br.InputError, match=message):
        build()
