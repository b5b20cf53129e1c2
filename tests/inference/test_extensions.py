"""Extended traces are scored by the likelihood that drew them, or not at all; and observations carry their names."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from examples import EXAMPLES, credibility
from matplotlib import pyplot
from scipy import stats

import bayesrisk as br

YEARS = np.arange(2000, 2020)
CLIMATE = np.random.default_rng(0).normal(size=20)
COUNTS = np.random.default_rng(1).poisson(5 * np.exp(0.6 * CLIMATE))
SIZES = 10 + np.random.default_rng(2).exponential(4, COUNTS.sum())
SIZES[7] = 900
TABLE = pd.DataFrame({"loss": SIZES, "year": np.repeat(YEARS, COUNTS)})
STEADY = {"threshold": 10, "drift": False, "small_losses": False, "frequency": "poisson", "severity": "pareto"}

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Estimated shape", "ignore:.*object mode")


@pytest.fixture
def uncompiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture(scope="module")
def model():
    return br.EventModel(TABLE.loss, TABLE.year, period=(2000, 2019), **STEADY)


@pytest.fixture(scope="module")
def draws(model):
    """Near the posterior of the model with the covariate."""
    rng, size = np.random.default_rng(0), (2, 300)
    alpha = rng.gamma(len(SIZES), 1 / np.log(SIZES / 10).sum(), size)
    return model.labelled({"rate": rng.normal(5, 0.4, size), "alpha": alpha, "effect": rng.normal(0.6, 0.08, size)})


@pytest.fixture(scope="module")
def base(model, draws):
    return model.from_trace(draws.drop_vars("effect"))


def with_covariate(model, summed=False, dims="counts_index", effect=None):
    with model.build() as built:
        effect = pm.Normal("effect", 0, 1) if effect is None else effect
        moved = pm.logp(pm.Poisson.dist(built["rate"] * pm.math.exp(effect * CLIMATE)), COUNTS)
        change = moved - pm.logp(pm.Poisson.dist(built["rate"]), COUNTS)
        pm.Potential("climate", change.sum() if summed else change, dims=None if summed else dims)
    return built


def true_terms(draws):
    return stats.poisson.logpmf(COUNTS, draws.rate.values[..., None] * np.exp(draws.effect.values[..., None] * CLIMATE))


def codes(subject):
    return {warning.code for warning in subject.warnings}


def test_a_potential_is_scored_if_its_model_is_given(model, draws, base, uncompiled, tmp_path):
    fit = model.from_trace(draws, with_covariate(model))
    br.save(fit, tmp_path / "fit.nc")
    for each in (fit, br.load(tmp_path / "fit.nc")):
        np.testing.assert_allclose(each.pointwise_log_likelihood()["counts"], true_terms(draws))
        assert each["effect"].equals(draws["effect"]) and "effect" in each.summary().name.tolist()
        assert "effect" not in each.values
        tree = each.to_arviz(complete=True)
        assert "effect" in tree["posterior"] and "posterior_predictive" not in tree.children
        (warning,) = (remark for remark in br.price(each).warnings if remark.code == "left_out_variables")
        assert "leaves out effect" in warning
    table = br.compare({"base": base, "climate": fit})
    assert table.index[0] == "climate" and np.isnan(table.aic["climate"])
    assert table.elpd_loo["climate"] == pytest.approx(az.loo(tree).elpd, abs=0.05)
    assert br.cross_validate(fit).log_score.sum() > br.cross_validate(base).log_score.sum()
    with pytest.raises(br.InputError, match="no twin to rank"):
        br.compare({"base": base.twin, "climate": fit})


def test_the_traces_own_log_likelihood_is_used(model, draws, base):
    own = base.pointwise_log_likelihood()
    own["counts"] = own["counts"].copy(data=true_terms(draws))
    fit = model.from_trace(xr.DataTree.from_dict({"posterior": draws, "log_likelihood": own}))
    assert fit.pointwise_log_likelihood().equals(own)
    assert model.from_trace(fit.to_arviz(complete=True)).pointwise_log_likelihood().equals(own)


def test_a_likelihood_that_may_lack_a_potential_is_never_compared(model, draws, base, uncompiled, tmp_path):
    incomplete = xr.DataTree.from_dict({"posterior": draws, "log_likelihood": base.pointwise_log_likelihood()})
    for trace, built, message in (
        (draws, None, r"adds effect.*from_trace\(trace, built\)"),
        (incomplete, None, r"adds effect.*from_trace\(trace, built\)"),
        (draws, with_covariate(model, summed=True), 'dims="counts_index"'),
    ):
        br.save(model.from_trace(trace, built), tmp_path / "fit.nc")
        fit = br.load(tmp_path / "fit.nc")
        with pytest.raises(br.InputError, match=message):
            br.compare({"base": base, "climate": fit})
        with pytest.raises(br.InputError, match=message):
            fit.to_arviz(log_likelihood=True)
        assert br.price(fit).table.equals(br.price(base).table)
    with pytest.raises(br.InputError, match="lacks effect"):
        model.from_trace(base.parameters, with_covariate(model))


@pytest.mark.filterwarnings("ignore::bayesrisk.ConvergenceWarning")
def test_added_variables_keep_their_labels_and_are_checked(tmp_path):
    model = credibility("poisson")
    draws = model.labelled(model.draw_prior(np.random.default_rng(0), (2, 30)))
    dates = pd.date_range("2020", periods=2)
    stuck = np.arange(2)[:, None, None] + np.random.default_rng(0).normal(0, 0.1, (2, 30, 2))
    trace = draws.assign(slope=(("chain", "draw", "date"), stuck), copy=draws["level"]).assign_coords(date=dates)
    br.save(model.from_trace(trace.isel(group=slice(None, None, -1))), tmp_path / "fit.nc")
    fit = br.load(tmp_path / "fit.nc")
    assert fit.diagnostics.rhat_max > 1.5 and np.array_equal(fit["slope"], stuck)
    assert np.array_equal(fit["copy"].sel(added_group="2"), fit["level"].sel(group="2"))


@pytest.mark.filterwarnings("ignore::bayesrisk.ConvergenceWarning")
@pytest.mark.parametrize("name", ["joint-normal", pytest.param("yields", marks=pytest.mark.slow), "copula-student"])
def test_a_built_model_that_scores_in_other_pieces_is_seen_to_be_unchanged(name, uncompiled):
    model = EXAMPLES[name]()
    draws = model.labelled(model.draw_prior(np.random.default_rng(0), (1, 10)))
    extension = model.from_trace(draws, model.build()).extension
    assert not extension.unscored and not extension.log_likelihood


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_the_samplers_own_density_reveals_a_potential(model, sampler):
    def drawn(built):
        return pm.sample(model=built, chains=2, cores=1, nuts_sampler=sampler, progressbar=False, random_seed=0)

    with model.build() as plain:
        pm.Deterministic("decade", 10 * plain["rate"])
    base = model.from_trace(drawn(plain))
    assert "decade" in base and "left_out_variables" not in codes(base)
    built = with_covariate(model, effect=0.6)  # it adds no variable
    trace = drawn(built)
    with pytest.raises(br.InputError, match="another density"):
        br.compare({"base": base, "climate": model.from_trace(trace)})
    assert br.compare({"base": base, "climate": model.from_trace(trace, built)}).index[0] == "climate"


@pytest.mark.slow
def test_a_covariate_added_by_a_potential_has_the_loo_of_the_model_written_out(model):
    built = with_covariate(model)
    trace = pm.compute_log_likelihood(pm.sample(model=built, chains=4, random_seed=0), model=built)
    base = model.sample()
    with pytest.raises(br.InputError, match="adds effect"):
        br.compare({"base": base, "climate": model.from_trace(trace)})
    table = br.compare({"base": base, "climate": model.from_trace(trace, built)})
    posterior = trace["posterior"].to_dataset()
    terms = [true_terms(posterior), stats.pareto.logpdf(SIZES, posterior.alpha.values[..., None], scale=10)]
    truth = az.loo(az.from_dict({"posterior": {"rate": posterior.rate}, "log_likelihood": {"y": np.dstack(terms)}}))
    assert table.elpd_loo["climate"] == pytest.approx(truth.elpd, abs=0.1) and table.elpd_diff["base"] < -10


def test_arviz_names_the_outlier(model, base):
    tree = base.to_arviz(complete=True)
    loo = az.loo(tree)
    worst = loo.elpd_i[int(np.argmin(loo.elpd_i.values))]
    assert (worst.all_vector, worst.all_row, worst.all_year) == ("losses", 7, TABLE.year[7])
    assert "all_row" in loo.pareto_k.coords
    losses = tree["observed_data"]["losses"]
    assert np.array_equal(losses, TABLE.loss[losses.losses_row.values])
    assert np.array_equal(tree["posterior_predictive"]["counts"].counts_year, YEARS)
    assert az.psense_summary(tree).index.tolist() == ["rate", "alpha"]
    az.plot_ppc_dist(tree, var_names="losses")
    pyplot.close("all")


def test_a_saved_fit_keeps_the_names_of_its_rows(base, tmp_path):
    br.save(base, tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").to_arviz().identical(base.to_arviz())


def test_a_panel_and_a_series_name_their_observations():
    table = pd.DataFrame({"group": list("bbbaaa"), "time": [3, 1, 2, 2, 3, 1], "ratio": [1.0, 2, 3, 4, 6, 9]})
    panel = br.CredibilityModel(table.group, table.time, ratio=table.ratio, exposure=[1, 1, 0, 1, 1, 1], drift=False)
    labels = panel.observation_labels()["ratios"]
    named = table.set_index(["group", "time"]).ratio[list(zip(labels["group"], labels["year"], strict=True))]
    assert np.array_equal(named, panel.observed()["ratios"])
    lynx, series = br.load_dataset("lynx").set_index("year"), EXAMPLES["dynamics-arma"]()
    assert np.array_equal(lynx.trappings[series.observation_labels()["losses"]["year"]], series.observed()["losses"])


@pytest.mark.slow
def test_loo_pit_works_on_many_observations():
    rng = np.random.default_rng(0)
    model = br.SeverityModel(10 * (1 + rng.pareto(2, 1300)), family="pareto", threshold=10)
    alpha = rng.gamma(1300, 1 / np.log(model.losses / 10).sum(), (4, 1000))
    tree = model.from_trace(model.labelled({"alpha": alpha})).to_arviz(complete=True)
    expected = stats.pareto.cdf(model.losses, alpha.mean(), scale=10)
    np.testing.assert_allclose(az.loo_pit(tree)["losses"], expected, atol=0.04)


def test_a_law_on_chains_that_disagree_carries_the_usual_warning(draws):
    apart = draws["rate"] + xr.DataArray([0, 1.2], dims="chain")
    sizes = br.laws.GPD(0.2, 4.0)
    assert not br.price(br.laws.Compound(br.laws.Poisson(draws["rate"]), sizes)).warnings
    for rate in (apart, apart.values):
        law = br.laws.Compound(br.laws.Poisson(rate), sizes)
        for subject in (law, br.Forecast(None, law)):
            (warning,) = br.price(subject).warnings
            assert warning.code == "not_converged" and f"R-hat {float(az.rhat(apart)):.3f}" in warning


def test_a_law_is_refused_where_data_are_needed(tmp_path):
    law = br.laws.Compound(br.laws.Poisson(3), br.laws.GPD(0.2, 4))
    for use in (br.backtest, br.cross_validate, br.plots.plot_qq, br.plots.plot_predictive_check):
        with pytest.raises(br.InputError, match="a model or its fit"):
            use(law)
    with pytest.raises(br.InputError, match="needs a fit"):
        br.write_report(law, tmp_path)


def test_a_probability_is_not_compared_with_a_density():
    costs = credibility("loss_cost", drift=False, shock=False)
    steady = {"loss": costs.loss * (costs.time > 2000), "exposure": costs.exposure, "drift": False, "shock": False}
    normal = br.CredibilityModel(costs.group, costs.time, likelihood="normal", **steady)
    costs = br.CredibilityModel(costs.group, costs.time, likelihood="loss_cost", **steady)
    with pytest.raises(br.InputError, match=r"a probability.*a density.*crps") as refusal:
        br.compare({"normal": normal.mle(), "loss_cost": costs.mle()})
    assert "spliced" not in str(refusal.value)
