"""A researcher's use of PyMC and ArviZ on a real fit. tests/models/test_contract.py holds every model to the rest."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from examples import EXAMPLES
from matplotlib import pyplot
from scipy import stats

import bayesrisk as br

QUIET = {"progressbar": False, "random_seed": 0}


@pytest.fixture
def uncompiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def test_the_posterior_predictive_is_in_the_users_units(danish_model, danish_fit, uncompiled):
    tree = danish_fit.to_arviz().isel(draw=slice(100))
    drawn = pm.sample_posterior_predictive(tree, danish_model.build(), **QUIET)["posterior_predictive"]
    assert np.quantile(drawn["counts"], [0.05, 0.5, 0.95]) == pytest.approx([5, 10, 16], abs=1)
    posterior, levels = tree["posterior"], np.array([0.05, 0.5, 0.95])
    for level, loss in zip(levels, np.quantile(drawn["losses"], levels), strict=True):  # about 10.4, 16 and 60
        chance = stats.genpareto.cdf(loss, posterior["shape"], 10, posterior["scale"]).mean()
        assert abs(chance - level) < 4 * np.sqrt(level * (1 - level) / drawn["losses"].size)


def test_do_on_the_rate_sets_the_counts(danish_model, danish_fit, uncompiled):
    busier = pm.do(danish_model.build(), {"rate": 50.0})
    drawn = pm.sample_posterior_predictive(danish_fit.to_arviz().isel(draw=slice(50)), busier, **QUIET)
    assert drawn["posterior_predictive"]["counts"].mean() == pytest.approx(50, abs=4 * np.sqrt(50 / 2200))


def test_other_observed_values_are_scored_as_given(uncompiled):
    built = br.AnnualModel([3, 8, 4, 1, 12], family="gamma").build()
    other = np.array([20.0, 30, 1, 2, 7])
    found = pm.logp(pm.do(built, {"shape": 2.0, "scale": 5.0})["losses"], other).eval()
    assert found == pytest.approx(stats.gamma.logpdf(other, 2, scale=5))


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Estimated shape")
def test_the_complete_tree_serves_arviz(danish, danish_fit):
    thin = br.EventModel(danish.loss, danish.date, threshold=10, priors={"shape": br.Prior("Normal", mu=0, sigma=0.02)})
    fits = {"free": danish_fit, "thin": thin.sample()}
    trees = {name: fit.to_arviz(complete=True) for name, fit in fits.items()}
    assert az.loo(trees["free"]).elpd == pytest.approx(br.compare(fits).elpd_loo["free"], abs=0.05)
    assert az.compare(trees).index.tolist() == ["free", "thin"]
    sensitivity = [az.psense_summary(tree).prior["shape"] for tree in trees.values()]
    assert sensitivity[0] < 0.05 < sensitivity[1]
    assert set(az.plot_ppc_dist(trees["free"], var_names="losses").viz.children) >= {"predictive_dist"}
    pyplot.close("all")
    apart = danish_fit.to_arviz(complete=True, log_likelihood=True)
    assert az.loo_pit(apart, var_names="losses")["losses"].mean() == pytest.approx(0.5, abs=0.05)
    fixed = danish_fit.model.from_trace(danish_fit.parameters.assign(rate=20 + 0 * danish_fit["rate"]))
    with pytest.raises(br.InputError, match="LOO cannot score"):
        br.compare({"fixed": fixed, "free": danish_fit})


def test_a_trace_comes_back_as_the_same_fit(danish_model, danish_fit):
    trace = danish_fit.to_arviz()
    trace["posterior"] = danish_fit.parameters.assign(extra=2 * danish_fit["rate"]).transpose("draw", "chain")
    back = danish_model.from_trace(trace)
    assert br.price(back, "50 xs 50").table.equals(br.price(danish_fit, "50 xs 50").table)
    assert "extra" in back and [warning.code for warning in back.warnings] == ["left_out_variables"]
    assert "from_trace" in {note.code for note in back.notes} - {note.code for note in danish_fit.notes}


def test_a_trace_brings_its_divergences_and_its_fixed_values(danish_model, danish_fit):
    statistics = danish_fit.sample_stats.assign(diverging=danish_fit["rate"] > 12)
    groups = {"posterior": danish_fit.parameters.drop_vars("rate"), "constant_data": xr.Dataset({"rate": 20.0})}
    with pytest.warns(br.ConvergenceWarning, match="divergences"):
        back = danish_model.from_trace(xr.DataTree.from_dict({**groups, "sample_stats": statistics}))
    assert (back["rate"] == 20).all() and br.price(back).warnings[0].code == "not_converged"


@pytest.mark.filterwarnings("ignore::bayesrisk.ConvergenceWarning")
def test_groups_are_matched_by_label():
    model = EXAMPLES["credibility-poisson"]()
    draws = model.labelled(model.draw_prior(np.random.default_rng(0), (2, 10)))
    assert model.from_trace(draws.isel(group=slice(None, None, -1)))["level"].equals(draws["level"])
    with pytest.raises(br.InputError, match="other labels along group"):
        model.from_trace(draws.isel(group=slice(5)))


def test_a_trace_that_does_not_fit_the_model_is_refused_or_flagged(danish, danish_model, danish_fit):
    draws = danish_fit.parameters
    for trace, message in (
        (draws.drop_vars("scale"), "lacks scale"),
        (draws.assign(scale=draws["scale"].expand_dims(year=3)), r"shape \(3,\)"),
        (draws.where(draws.draw > 0), "missing or infinite"),
        (draws.assign(scale=draws["scale"] - 7), "negative in some draws"),
        (draws.mean("chain"), "no posterior over chain and draw"),
        (danish_fit, "not a PosteriorFit"),
    ):
        with pytest.raises(br.InputError, match=message):
            danish_model.from_trace(trace)
    higher = br.EventModel(danish.loss, danish.date, threshold=20, drift=False).from_trace(danish_fit.to_arviz())
    assert "other_data" in {warning.code for warning in higher.warnings}


@pytest.mark.slow
def test_an_extended_model_is_sampled_by_pymc_priced_and_reported(danish_model, danish_fit, tmp_path):
    with danish_model.build() as built:
        pm.Poisson("market", 40 * built["rate"], observed=600)  # forty more years, at 15 losses a year
        trace = pm.sample(chains=4, nuts_sampler="nutpie", **QUIET)
    fit, prior = danish_model.from_trace(trace), danish_model.all_priors["rate"]
    rate, shapes = fit["rate"].values, (fit["shape"].values, danish_fit["shape"].values)
    assert abs(rate.mean() - (prior["alpha"] + 709) / (prior["beta"] + 51)) < 4 * az.mcse(rate)
    assert abs(shapes[0].mean() - shapes[1].mean()) < 4 * np.hypot(*map(az.mcse, shapes))
    result = br.write_report(fit, tmp_path, "50 xs 50")
    assert "made outside bayesrisk" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert br.price(br.load(tmp_path / "fit.nc"), "50 xs 50").table.equals(result.quote.table)


@pytest.mark.parametrize(("loss", "is_possible"), [(5.0, False), (11.0, False), (13.0, True)])
def test_an_observed_loss_below_its_threshold_or_truncation_point_is_impossible(loss, is_possible):
    model = br.SeverityModel([14, 17, 22, 40], threshold=10, truncation=12)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        changed = pm.observe(model.build(), {"losses": np.array([loss, 17, 22, 40])})
        terms = changed.compile_logp([changed["losses"]], sum=False)(changed.initial_point())[0]
    assert np.isfinite(terms).tolist() == [is_possible, True, True, True]
