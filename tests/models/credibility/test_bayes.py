"""Bayesian credibility: the graphs against NumPy, the posteriors against exact answers, and the forecasts."""

from dataclasses import replace

import numpy as np
import pytest
from panels import EFFECT, panel
from pymc_tools import log_joint
from scipy import special, stats

import bayesrisk as br
from bayesrisk.inference.fit import Fit
from bayesrisk.models.credibility.checks import panel_check
from bayesrisk.models.credibility.results import credibility_table
from bayesrisk.models.kinds import kind_named

CLAIMS, CROPS = br.load_dataset("hachemeister"), br.load_dataset("crop_regions")

pytestmark = pytest.mark.slow


def hachemeister(**settings):
    for name in ("shock", "drift"):
        settings.setdefault(name, settings.get("likelihood") == "loss_cost")
    return br.CredibilityModel(
        CLAIMS.state, CLAIMS.quarter, ratio=CLAIMS.average_claim, exposure=CLAIMS.claim_count, **settings
    )


def crops(**settings):
    return br.CredibilityModel(
        CROPS.region, CROPS.year, loss=CROPS.indemnity, exposure=CROPS.liability, likelihood="loss_cost", **settings
    )


def fabricated(model, draws=20):
    return Fit(model, model.completed(model.labelled(model.draw_prior(np.random.default_rng(0), (1, draws)))))


def clean(fit):
    return fit.diagnostics.divergences == 0 and fit.diagnostics.rhat_max <= 1.01


@pytest.fixture(scope="module")
def claims_fit():
    return hachemeister().sample()


@pytest.fixture(scope="module")
def crop_fit():
    return crops().sample()


def test_default_fits_are_clean(claims_fit, crop_fit):
    assert clean(claims_fit) and clean(crop_fit)


def test_fixed_variances_reproduce_buhlmann_straub():
    twin = hachemeister().mle()
    priors = {name: br.Prior("LogNormal", mu=np.log(twin[name]), sigma=1e-3) for name in ("between_sd", "within_sd")}
    fit = hachemeister(priors=priors | {"collective": br.Prior("Normal", mu=0, sigma=1e6)}).sample()
    premiums = fit.values["premium"].reshape(-1, 5)
    error = premiums.std(axis=0) / np.sqrt(min(fit.diagnostics.ess_min, len(premiums)))
    assert (np.abs(premiums.mean(axis=0) - twin["premium"]) < 4 * error).all()
    assert fit.values["credibility"].mean(axis=(0, 1)) == pytest.approx(twin["credibility"], abs=1e-4)


def test_posterior_matches_quadrature(claims_fit):
    model = claims_fit.model
    between, within = np.meshgrid(np.linspace(1, 2500, 400), np.linspace(7000, 20000, 80))
    data, priors = model.panel, model.all_priors
    variances = between[..., None] ** 2 + within[..., None] ** 2 / data.weights
    covariance = variances[..., None] * np.eye(5) + priors["collective"]["sigma"] ** 2
    gaps = data.means - priors["collective"]["mu"]
    height = -0.5 * (np.linalg.slogdet(covariance)[1] + np.linalg.solve(covariance, gaps) @ gaps)
    height += -55 * np.log(within) - data.within_squares / (2 * within**2)
    posterior = special.softmax(height + priors["between_sd"].logpdf(between) + priors["within_sd"].logpdf(within))
    for name, grid in (("between_sd", between), ("within_sd", within)):
        draws = claims_fit.values[name]
        assert draws.mean() == pytest.approx((posterior * grid).sum(), abs=4 * draws.std() / np.sqrt(1000))


@pytest.mark.parametrize(
    "ratios",
    [np.tile([9, 10, 11], 3), np.repeat([1, 50, 100], 3) + np.random.default_rng(0).normal(0, 0.01, 9)],
    ids=["no difference", "no noise"],
)
def test_funnels(ratios):
    fit = br.CredibilityModel(np.repeat([1, 2, 3], 3), ratio=ratios).sample()
    assert clean(fit)
    assert fit.values["premium"].mean(axis=(0, 1)) == pytest.approx(ratios.reshape(3, 3).mean(axis=1), abs=0.05)


def test_shocks_and_rating_factors_give_the_exact_normal_posterior():
    """With the variances held, next year's premiums are jointly normal with the data, past shocks and all."""
    sds = {"between_sd": 0.3, "within_sd": 3.0, "shock_sd": 0.4}
    priors = {name: br.Prior("LogNormal", mu=np.log(sd), sigma=1e-3) for name, sd in sds.items()}
    priors |= {name: br.Prior("Normal", mu=0, sigma=100) for name in ("collective", "effect")}
    model = replace(panel("normal", groups=6, years=5, shock=0.4, effect=EFFECT), priors=priors)
    data, rated = model.panel, model.covariates["irrigated"]
    lasting = 100**2 * (1 + np.outer(rated, rated)) + 0.3**2 * np.equal.outer(data.group, data.group)
    covariance = lasting + 0.4**2 * np.equal.outer(data.time, data.time) + np.diag(3.0**2 / data.weight)
    gains = np.linalg.solve(covariance, ahead := lasting[:, 4::5])
    exact_sd = np.sqrt(np.diag(ahead[4::5] - ahead.T @ gains))
    premiums = model.sample().values["premium"].reshape(-1, 6)
    assert (np.abs(premiums.mean(axis=0) - data.ratio @ gains) < 0.1 * exact_sd).all()
    assert premiums.std(axis=0) == pytest.approx(exact_sd, rel=0.05)


@pytest.mark.parametrize(
    ("likelihood", "own"), [("negative_binomial", {"dispersion": 0.25}), ("gamma", {"within_cv": 2})]
)
def test_log_linear_posteriors_are_clean_and_hold_the_truth(likelihood, own):
    fit = panel(likelihood, shock=0.2, effect=EFFECT).sample()
    assert clean(fit)
    for name, truth in (own | {"log_effect": EFFECT, "log_shock_sd": 0.2, "log_between_sd": 0.3}).items():
        assert fit.values[name].mean() == pytest.approx(truth, abs=3 * fit.values[name].std()), name
    assert fit.values["premium"].mean(axis=(0, 1)) == pytest.approx(fit.twin["premium"], rel=0.1)
    assert fit.values["credibility"].mean(axis=(0, 1)) == pytest.approx(fit.twin["credibility"], abs=0.1)


def joint_log_density(model, values):
    """The hierarchy written out with SciPy, in the user's units."""
    form, v = model.form, {name.removeprefix(model.form.prefix): value for name, value in values.items()}
    total = sum(prior.logpdf(values[name]) for name, prior in model.all_priors.items())
    total += model.log_likelihood(values)["ratios"].sum()
    for parameter in model.all_parameters.values():  # a prior is cut off at its parameter's floor
        total -= np.log1p(-parameter.prior.cdf(parameter.restored(parameter.floor))) if parameter.prior else 0
    centre, normal = v["collective"], stats.norm.logpdf
    if model.panel.n_parents:
        total += normal(v["parent_level"], centre, v["parent_sd"]).sum()
        centre = v["parent_level"][model.panel.parent]
    if model.trend:
        cross = v.get("correlation", 0) * v["between_sd"] * v["slope_sd"]
        lines = stats.multivariate_normal(
            [centre, v["slope"]], [[v["between_sd"] ** 2, cross], [cross, v["slope_sd"] ** 2]]
        )
        return total + lines.logpdf(np.c_[v["level"], v["group_slope"]]).sum()
    total += normal(v["level"], centre, v["between_sd"]).sum()
    if model.likelihood == "loss_cost":
        sizes, slow = form.years.waves.sizes, v["local_amplitude"].shape[1]
        total += normal(v["amplitude"], 0, np.sqrt(v["drift_sd"] ** 2 * sizes + v["shock_sd"] ** 2)).sum()
        local_sd = np.sqrt(v["local_drift_sd"] ** 2 * sizes[:slow] + v.get("local_shock_sd", 0) ** 2)
        total += normal(v["local_amplitude"], np.outer(v["loading"], v["amplitude"][:slow]), local_sd).sum()
        total += normal(v["loading"], 1, v["loading_sd"]).sum() + normal(v["dispersion"], 0, v["dispersion_sd"]).sum()
        total += normal(v["step"]) + normal(v["local_step"]).sum()
    return total


@pytest.mark.parametrize(
    "model",
    [
        hachemeister(trend=True, mean_factor=1 + CLAIMS.state / 10, precision_factor=CLAIMS.state),
        br.CredibilityModel(
            list("aabbcc"),
            loss=[0, 2, 9, 7, 3, 0],
            exposure=[5, 6, 20, 9, 8, 0],
            parent=list("xxxxyy"),
            likelihood="poisson",
        ),
        crops(parent=CROPS.zone, mean_factor=np.where(CROPS.zone == "Coast", 1.3, 1)),
    ],
    ids=["trend", "nested counts", "nested loss costs"],
)
def test_graph_is_the_stated_hierarchy(model):

    built, rng = model.build(), np.random.default_rng(0)
    draws = [model.draw_prior(rng, ()) for _ in range(3)]
    ratios = [log_joint(built, values) / joint_log_density(model, values) for values in draws]
    assert ratios == pytest.approx([1, 1, 1], rel=1e-6)


def test_droughts_do_not_diversify(crop_fit):
    thinned = Fit(crop_fit.model, crop_fit.parameters.isel(draw=slice(50)))
    *groups, whole = (law for _, law in thinned.forecasts())
    shares = crop_fit.model.panel.shares
    assert whole.mean() == pytest.approx(thinned.values["premium"] @ shares)
    independent = sum(share**2 * law.variance() for share, law in zip(shares, groups, strict=True))
    assert whole.variance().mean() > 2 * independent.mean()


def test_short_histories_count_for_less(crop_fit):
    table = credibility_table(crop_fit).set_index("group")
    assert table.bayesian_z["Upper Valley"] < table.bayesian_z["East Valley"]
    assert ((table.premium_lower < table.bayesian_premium) & (table.bayesian_premium < table.premium_upper)).all()
    assert panel_check(crop_fit).p_value.between(0.01, 0.99).all()


def test_unseen_group_is_a_draw_from_the_collective():
    rows = CLAIMS.state < 5
    model = replace(hachemeister(), exposure=CLAIMS.claim_count * rows)
    values = model.sample().values
    scores = (values["premium"][..., 4] - values["collective"]) / values["between_sd"]
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.08)
    assert not values["credibility"][..., 4].any()


def test_layer_is_an_expected_layer_loss():
    fit = fabricated(crops(parent=CROPS.zone))
    cover = br.Cover("12.5% xs 15%", name="xl", share=0.9, liability=1.856e9)
    ratios = fit.forecast("Dry Plains").sample(np.random.default_rng(0), (50_000,))
    paid = 0.9 * 1.856e9 * np.clip(ratios - 0.15, 0, 0.125)
    found = br.price(fit, cover).get("premium", cover="xl", group="Dry Plains").predictive
    assert found == pytest.approx(1.35 * paid.mean(), rel=0.01)


def test_count_forecasts_add_up():
    model = br.CredibilityModel(
        list("aaabbb"),
        [1, 2, 3] * 2,
        loss=[0, 2, 9, 7, 3, 1],
        exposure=[5, 6, 20, 9, 8, 4],
        likelihood="poisson",
        trend=True,
        shock=False,
    )
    fit = fabricated(model)
    assert 24 * fit.forecast().mean() == pytest.approx(fit.values["premium"] @ [20, 4])
    assert 24**2 * fit.forecast().variance() == pytest.approx(24 * fit.forecast().mean())
    assert ((fit.values["credibility"] > 0) & (fit.values["credibility"] < 1)).all()


def test_save_and_load(crop_fit, tmp_path):
    short = replace(
        crop_fit,
        parameters=crop_fit.parameters.isel(draw=slice(20)),
        sample_stats=crop_fit.sample_stats.isel(draw=slice(20)),
    )
    for fit in (short, hachemeister(clusters=2).mle(), hachemeister(next_exposure={"new": 9}, trend=True).mle()):
        br.save(fit, tmp_path / "fit.nc")
        assert br.price(br.load(tmp_path / "fit.nc"), "0.1 xs 0.1").table.equals(br.price(fit, "0.1 xs 0.1").table)


def test_figures_show_every_group(claims_fit):
    from matplotlib.figure import Figure

    for fit in (claims_fit, claims_fit.twin):
        kind = kind_named("credibility")
        drawn = {one.title: one.draw(Figure().subplots()) for one in kind.figures(fit) + kind.sensitivity(fit, [])}
        assert [label.get_text() for label in drawn["Premiums"].get_yticklabels()] == ["1", "5", "2", "3", "4"]
        assert len(drawn["Experience"].lines) == 6
