"""Infinities that every seed agrees on, Monte Carlo errors, printed digits, and the burning cost."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lists import steady_events
from scipy import stats

import bayesrisk as br
from bayesrisk.datasets import dataset_path
from bayesrisk.laws import GPD, Compound, LogNormal, Poisson
from bayesrisk.pricing.burning_cost import experience_rows
from bayesrisk.report.wording import figure

pytestmark = pytest.mark.filterwarnings("ignore::bayesrisk.ConvergenceWarning")


def with_shapes(fit, shapes):
    """The fit's first draws, with the first few shapes replaced."""
    parameters = fit.parameters.isel(draw=slice(50)).copy(deep=True)
    parameters["shape"].values[:] = parameters["shape"].values.clip(max=0.7)
    parameters["shape"].values[0, : len(shapes)] = shapes
    return replace(fit, parameters=parameters)


def test_the_lowest_credible_tail_index_is_the_conjugate_posteriors():
    losses = 10 * (1 + np.random.default_rng(0).pareto(2, 25))
    twin = br.EventModel(losses, [2000] * 25, severity="pareto", threshold=10).mle()
    exact = stats.gamma.ppf(0.001, 2 + 25, scale=1 / (1 + np.log(losses / 10).sum()))
    assert twin._lowest_tail_index() == pytest.approx(exact, rel=0.01)


def test_the_danish_limit_is_that_of_quadrature(danish, danish_fit):
    excess, shapes = danish.loss[danish.loss > 10].to_numpy() - 10, np.linspace(0, 2, 401)[:, None]
    scales = np.geomspace(2, 20, 120)
    logs = stats.genpareto.logpdf(excess[:, None, None], shapes, 0, scales).sum(axis=0) + stats.norm.logpdf(
        shapes, 0, 0.7
    )
    mass = np.exp(logs - logs.max() + stats.norm.logpdf(np.log(scales), np.log(np.median(excess)), 1.5)).sum(axis=1)
    limit = np.interp(0.999, mass.cumsum() / mass.sum(), shapes[:, 0] + 0.0025)
    assert 1 / danish_fit._lowest_tail_index() == pytest.approx(limit, abs=0.02)


def test_a_mean_that_the_data_leave_open_is_infinite_though_no_draw_is(danish_fit):
    quote = br.price(with_shapes(danish_fit, []), ["50 xs 50", "unlimited xs 100"])
    assert quote.get("mean").share_infinite == 0
    infinite = quote.table[np.isinf(quote.table.predictive)]
    assert set(infinite.cover) == {"gross", "unlimited xs 100"} and set(infinite.measure) == {
        "mean",
        "sd",
        "es",
        "premium",
    }
    (warning,) = (one for one in quote.warnings if one.code == "infinite")
    assert "maximum_loss" in warning and warning in br.price(danish_fit, ["50 xs 50", "unlimited xs 100"]).warnings
    assert np.isinf(quote.variance_split().set_index("cover").parameter["gross"])


@pytest.mark.parametrize("stray", [0.999, 1.3])
def test_a_mean_that_the_data_settle_is_finite_though_a_stray_draw_is_not(danish_fit, stray):
    sure = replace(danish_fit.model, priors={"shape": br.Prior("Normal", mu=0.5, sigma=0.1)})
    fit = replace(danish_fit, model=sure, twin=sure.mle())
    calm, wild = (br.price(with_shapes(fit, shapes), "50 xs 50", net=True) for shapes in ([], [stray]))
    for cover, measure in (("gross", "mean"), ("gross", "es"), ("retained", "mean")):
        level = 0.99 if measure == "es" else None
        expected = calm.get(measure, level, cover=cover).predictive
        assert wild.get(measure, level, cover=cover).predictive == pytest.approx(expected, rel=0.01)
    every_draw = br.price(with_shapes(fit, [stray]).forecast())
    assert wild.get("var", 0.995).predictive == every_draw.get("var", 0.995).predictive
    assert every_draw.get("mean").predictive > 2 * wild.get("mean").predictive
    assert np.isinf(wild.get("sd").predictive)


def test_a_maximum_makes_every_figure_finite(danish_fit):
    model = replace(danish_fit.model, maximum_loss=1000)
    fit = replace(with_shapes(danish_fit, [1.4]), model=model, twin=model.mle())
    covers = [br.Cover("50 xs 50", reinstatements=[1]), "unlimited xs 100"]
    quote = br.price(fit, covers, premiums=[br.Wang(0.3), br.Variance(0.01), br.ProportionalHazard(2)], net=True)
    assert np.isfinite(quote.table[["reference", "upper", "predictive"]]).all(axis=None)
    law = stats.genpareto(fit.twin["shape"], 10, fit.twin["scale"])
    assert quote.get("mean").reference == pytest.approx(
        109 / 11 * (law.expect(lambda x: x, ub=1000) + 1000 * law.sf(1000))
    )
    assert np.isfinite(br.claim_risk(fit, return_periods=[1e6]).table.predictive).all()
    assert "infinite" not in [remark.code for remark in (*quote.warnings, *quote.notes)]


def test_a_maximum_is_checked_and_serves_annual_models(danish_model, cli):
    for bad in (10, -1, np.inf, "1000"):
        with pytest.raises(br.InputError, match="maximum_loss must be an amount above 10"):
            replace(danish_model, maximum_loss=bad)
    assert "above_maximum" in [warning.code for warning in replace(danish_model, maximum_loss=200).mle().warnings]
    for severity in ("frechet", "loglogistic"):
        arguments = ("--kind", "annual", "--severity", severity, "--maximum-loss", "50k", "--reference-only", "--json")
        found = json.loads(cli("price", dataset_path("us_hurricanes"), *arguments)[1])
        assert all(0 < row["reference"] <= 1.35 * 50_000 for row in found["results"])


@pytest.mark.slow
@pytest.mark.parametrize("events", [False, True])
def test_the_monte_carlo_error_is_the_scatter_over_seeds(events):
    def quote(seed):
        rng = np.random.default_rng(seed)
        # Each draw is repeated, as a slowly mixing chain's would be.
        sizes = LogNormal(rng.normal(0, 0.3, 64).repeat(2), 0.6)
        return br.price(
            Compound(Poisson(2), sizes) if events else sizes, "2 xs 2", levels=0.95, premiums=br.Wang(0.2)
        ).table

    tables = [quote(seed) for seed in range(30)]
    figures, errors = (np.array([table[name] for table in tables]) for name in ("predictive", "mc_error"))
    varies = figures.std(axis=0) > 1e-9
    assert varies.sum() >= 12
    # Thirty seeds give the scatter itself to about 13%.
    np.testing.assert_allclose(np.sqrt((errors**2).mean(axis=0))[varies], figures.std(axis=0, ddof=1)[varies], rtol=0.4)


def test_every_finite_predictive_figure_has_an_error_and_no_other_does(danish_fit):
    table = br.price(
        with_shapes(danish_fit, []), [br.Cover("50 xs 50", aggregate="100 xs 0"), "9 xs 20"], net=True
    ).table
    assert (table.mc_error.notna() == np.isfinite(table.predictive)).all()
    assert br.price(danish_fit.twin).table.mc_error.isna().all()


@pytest.mark.parametrize(
    ("value", "place", "text"),
    [(18.714, -1, "18.7"), (1263.4, 1, "1,260"), (99.97, -1, "100.0"), (1263.4, 4, "1,300"), (0.012345, -9, "0.01235")],
)
def test_no_digit_is_printed_below_the_errors_first(value, place, text):
    assert figure(value, place=place) == text


@given(
    st.lists(
        st.tuples(st.integers(2000, 2004), st.floats(10.5, 200)), min_size=8, max_size=30, unique_by=lambda row: row[1]
    )
)
def test_each_past_year_goes_through_the_covers_terms(rows):
    years, losses = np.array(rows).T
    layer = br.Cover("30 xs 20", reinstatements=[1.0], aggregate="unlimited xs 5", share=0.9, liability=2)
    stop = br.Cover(aggregate="50 xs 100", subject="retained", liability=2, name="stop")
    past = steady_events(losses, years, threshold=10, period=(1999, 2004)).past_losses(
        {"rate": 1, "shape": 0.1, "scale": 9}
    )
    found = list(experience_rows(past, [layer, stop]))
    paid = [layer.recovery(losses[years == year]) for year in range(1999, 2005)]
    net = [losses[years == year].sum() - own / 2 for year, own in zip(range(1999, 2005), paid, strict=True)]
    stopped = 2 * np.clip(np.array(net) - 100, 0, 50)
    assert [row["loss"] for row in found] == pytest.approx([*paid, np.mean(paid), *stopped, stopped.mean()])
    assert found[6]["year"] is None and found[6]["count"] == pytest.approx(np.sum(losses > 20) / 6)


def test_the_burning_cost_is_in_the_terminal_the_json_and_a_plot(cli, danish_model):
    found = json.loads(cli("run", "danish-fire", "--reference-only", "--json")[1])
    average = {"cover": "xl", "year": None, "loss": 16.31, "count": 7 / 11, "segment": None, "group": None}
    assert found["experience"][-1] == pytest.approx(average, abs=0.001) and found["experience"][0]["year"] == 1980
    (claims,) = (row["reference"] for row in found["treaty"] if row["measure"] == "expected_claims")
    twin = br.run("danish-fire", reference_only=True).fit
    assert claims == pytest.approx(twin["next_count"] * GPD(twin["shape"], twin["scale"], 10).sf(50), rel=1e-4)
    assert "Burning cost: 16.31" in cli("run", "danish-fire", "--reference-only", "--all")[1]
    ax = br.plots.plot_burning_cost(br.price(danish_model.mle(), "50 xs 50"))
    assert [bar.get_height() for bar in ax.patches] == pytest.approx([row["loss"] for row in found["experience"][:-1]])
    with pytest.raises(br.InputError, match="no past years"):
        br.plots.plot_burning_cost(br.price(GPD(0, 1), "1 xs 1"))


def test_many_claims_in_a_layer_are_tested_without_simulating_them_often():
    rng = np.random.default_rng(0)
    losses, years = GPD(0.6, 5, 10).sample(rng, (6000,)), rng.integers(2000, 2012, 6000)
    for last, passes in ((1.0, True), (1.5, False)):
        model = steady_events(10 + (losses - 10) * np.where(years > 2006, last, 1), years, threshold=10)
        checks = br.price(model.mle(), "unlimited xs 12", levels=0.9).checks
        assert [check.passed for check in checks if check.code == "burning_cost"] == [passes]
