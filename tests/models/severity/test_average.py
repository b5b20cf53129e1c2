"""Averages over thresholds and families, against conjugate weights, their members' prices and simulation."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayesrisk as br
from bayesrisk.datasets import dataset_path
from bayesrisk.laws import GPD, LogNormal
from bayesrisk.laws.mixtures import mixture_of
from bayesrisk.models.events.averaging import candidate_thresholds
from bayesrisk.workflow.flag_values import _thresholds


@pytest.fixture(scope="module")
def fit(danish):
    return br.EventModel(danish.loss, danish.date, threshold=[5, 10, 20], drift=False, small_losses=False).sample()


def layer_cost(law, lower, upper):
    return law.frequency.mean() * law.severity.survival_integral(lower, upper)


def test_the_weights_are_those_of_exact_cross_validation_of_a_conjugate_pareto():
    losses = np.sort(np.random.default_rng(0).lognormal(0, 1, 120))
    thresholds, scores = [0.8, 1.5, 2.2], []
    top, tested = max(losses[-21], 2.2), losses[losses > 0.8]
    for threshold in thresholds:
        score = 0
        for place, loss in enumerate(tested):
            others = np.delete(tested, place)
            logs = np.log(others[others > threshold] / threshold)
            share = 1 if threshold == 0.8 else (len(logs) + 0.5) / len(tested)
            ahead = stats.lomax(2 + len(logs), scale=1 + logs.sum())  # of the log excess, with alpha integrated out
            large = share * ahead.pdf(np.log(loss / threshold)) / loss
            score += np.log(large if loss > top else 1 - share * ahead.sf(np.log(top / threshold)))
        scores.append(score)
    twin = br.EventModel(losses, [2000] * 120, severity="pareto", threshold=thresholds).mle()
    assert twin["weight"] == pytest.approx(special.softmax(scores), abs=0.003) and twin["weight"].max() < 0.9


def test_the_average_costs_its_members_weighted_cost(fit, danish):
    weights, members = fit.twin["weight"], [member.sample() for member in fit.model.members]
    for own, theirs, tolerance in ((fit.twin, [one.twin for one in members], 1e-9), (fit, members, 0.03)):
        expected = weights @ [layer_cost(one.forecast(), 50, 100).mean() for one in theirs]
        assert layer_cost(own.forecast(), 50, 100).mean() == pytest.approx(expected, rel=tolerance)
    assert np.bincount(fit["member"].values.ravel()) / 4000 == pytest.approx(weights, abs=0.002)
    assert br.average(members).twin["weight"] == pytest.approx(weights, abs=0.05)


def test_a_layer_below_the_higher_thresholds_still_sees_all_its_losses(fit, danish):
    quote = br.price(fit.twin, "5 xs 5")
    assert quote.get("mean", cover="5 xs 5").reference == pytest.approx(quote.experience.loss.iloc[-1], rel=0.05)
    assert "uncounted_losses" not in [warning.code for warning in quote.warnings]
    assert "uncounted_losses" in [warning.code for warning in br.price(fit.twin, "5 xs 4").warnings]


def test_the_predictive_var_is_that_of_simulating_the_members(fit):
    some = replace(fit, parameters=fit.parameters.isel(draw=slice(50)))
    rng, years = np.random.default_rng(0), []
    for place, member in enumerate(fit.model.members):
        own = fit.model.member_fit(some, place).forecast().flatten().take(some["member"].values.ravel() == place)
        year, losses = own.claims(rng, (1500,))
        years.append(np.bincount(year, np.clip(losses - 50, 0, 50), 1500 * own.batch_shape[0]))
        assert member.threshold == (5, 10, 20)[place]
    found = br.price(some, "50 xs 50", levels=0.95).get("es", cover="50 xs 50").predictive
    assert found == pytest.approx(np.sort(np.concatenate(years))[-15_000:].mean(), rel=0.01)


def test_families_are_weighted_by_their_tails():
    rng = np.random.default_rng(0)
    losses, years = stats.fisk(2).rvs(600, rng), rng.integers(2000, 2010, 600)
    twins = {name: br.EventModel(losses, years, severity=name).mle() for name in ("gamma", "loglogistic", "gpd")}
    average = br.average(twins)
    assert average["weight"][0] == 0 and average["weight"][1] > 0.5
    costs = [layer_cost(twin.forecast(), 10, 30).item() for twin in twins.values()]
    assert br.price(average, "20 xs 10").get("mean", cover="20 xs 10").reference == pytest.approx(
        average["weight"] @ costs
    )
    assert all(check.passed for check in br.price(average, "20 xs 10").checks)


def test_each_draw_of_an_annual_average_is_one_familys(tmp_path):
    costs, rng = br.load_dataset("crop_loss_costs").loss_cost, np.random.default_rng(0)
    fits = []
    for family in ("lognormal", "weibull"):
        twin = br.AnnualModel(costs, family=family, maximum_loss=1).mle()
        noise = {name: rng.lognormal(0, 0.02, (2, 300)) * value for name, value in twin.values.items()}
        fits.append(twin.model.from_trace(twin.model.labelled(noise)))
    average = br.average(fits)
    each = [br.price(one).draws["var"].values for one in (average, *fits)]
    np.testing.assert_allclose(each[0], np.where(average["member"].values[..., None, None], each[2], each[1]))
    assert 0 < average["member"].mean() < 1


@given(st.floats(0.01, 0.99), st.floats(1e-6, 1))
def test_a_mixtures_quantile_inverts_its_survival(share, chance):
    law = mixture_of([LogNormal(0, 1), GPD(0.5, 2)], [1 - share, share])
    found = law.isf(chance)
    assert (1 - share) * stats.lognorm(1).sf(found) + share * stats.genpareto(0.5, 0, 2).sf(found) == pytest.approx(
        chance
    )


def test_many_quantiles_of_a_mixture_are_interpolated_closely():
    law, chances = mixture_of([LogNormal(0, 1), GPD(0.5, 2)], [0.7, 0.3]), np.geomspace(1e-9, 0.9, 50_000)
    np.testing.assert_allclose(law.isf(chances)[::1000], law.isf(chances[::1000]), rtol=1e-3)


@given(st.lists(st.integers(1, 400), min_size=3, max_size=900), st.sampled_from([1e-6, 1.0, 1e9]))
def test_the_candidates_follow_the_unit_and_leave_losses_above_them(losses, unit):
    losses = np.array(losses, dtype=float)
    found = candidate_thresholds(unit * losses, 0.0, False)
    assert found == pytest.approx(unit * np.array(candidate_thresholds(losses, 0.0, False)))
    assert np.sum(unit * losses > found[-1]) >= min(15, len(losses)) and np.sum(unit * losses > found[0]) >= min(
        500, len(losses)
    )


def test_a_threshold_in_the_body_supplies_the_small_losses_and_has_no_weight():
    rng = np.random.default_rng(0)
    losses, years = rng.pareto(2, 300), rng.integers(2000, 2010, 300)
    twin = br.EventModel(losses, years, threshold="average").mle()
    above = [np.sum(losses > member.threshold) for member in twin.model.members]
    assert above == [300, 75, 50, 34, 22, 15] and twin["weight"][0] == 0 and twin["weight"][1:].all()
    assert layer_cost(twin.forecast(), 0.1, 0.5).item() == pytest.approx(
        np.sum(losses.clip(0.1, 0.5) - 0.1) / 10, rel=0.1
    )
    assert br.EventModel(losses[:100], years[:100], threshold="average").mle()["weight"][0] > 0


def test_secura_lies_between_its_thresholds(external):
    data = external("secura_re")
    twin = br.EventModel(data.loss, data.year, threshold="average", truncation=1.2e6, accept=["part_year"]).mle()
    each = [layer_cost(member.mle().forecast(), 1e7, np.inf).item() for member in twin.model.members]
    assert layer_cost(twin.forecast(), 1e7, np.inf).item() == pytest.approx(twin["weight"] @ each)
    assert max(each) > 10 * min(each) and twin["weight"].max() < 0.6


def test_an_average_saves_reports_and_shows_its_weights(fit, tmp_path, cli):
    small = replace(
        fit, parameters=fit.parameters.isel(draw=slice(40)), sample_stats=fit.sample_stats.isel(draw=slice(40))
    )
    br.save(small, tmp_path / "fit.nc")
    assert br.price(br.load(tmp_path / "fit.nc"), "50 xs 50").table.equals(br.price(small, "50 xs 50").table)
    arguments = (
        "--threshold",
        "5 10 20",
        "--layer",
        "50 xs 50",
        "--no-drift",
        "--reference-only",
        "--out",
        tmp_path / "out",
        "--json",
    )
    found = json.loads(cli("price", dataset_path("danish_fire"), *arguments)[1])
    assert [row["weight"] for row in found["tables"]["weights"]] == pytest.approx(fit.twin["weight"])
    assert found["tables"]["weights"][1]["reference"] == pytest.approx(17.02, abs=0.005)
    assert "The models averaged" in (page := (tmp_path / "out" / "report.html").read_text()) and "Not drawn" not in page


def test_an_average_works_with_drift_exposure_and_a_maximum(danish):
    settings = {"drift": True, "exposure": np.linspace(1, 2, 11), "next_exposure": 3, "maximum_loss": 300}
    twin = br.EventModel(danish.loss, danish.date, threshold=[8, 15], **settings).mle()
    each = [br.EventModel(danish.loss, danish.date, threshold=at, **settings).mle().forecast() for at in (8, 15)]
    quote = br.price(twin, "unlimited xs 50", net=True)
    expected = twin["weight"] @ [layer_cost(law, 50, np.inf).item() for law in each]
    assert quote.get("mean", cover="unlimited xs 50").reference == pytest.approx(expected)
    assert np.isfinite(quote.table.reference).all()


def test_an_averages_simulated_prices_agree_with_its_exact_ones(fit):
    exact, simulated = (
        br.price(fit.twin, [br.Cover("30 xs 20", aggregate=terms), "50 xs 50"], levels=0.99, net=True)
        for terms in (None, "5000 xs 0")
    )
    assert "simulated" in [note.code for note in simulated.notes]
    assert simulated.get("var", cover="retained").reference == pytest.approx(
        exact.get("var", cover="retained").reference, rel=0.01
    )


def test_what_cannot_be_averaged_is_named(danish, danish_model, fit):
    twin, fewer = danish_model.mle(), br.EventModel(danish.loss[1:], danish.date[1:], threshold=12).mle()
    for attempt, message in (
        (lambda: br.average([twin, fewer]), "differ in their losses"),
        (lambda: br.average({"a": twin, "b": replace(danish_model, maximum_loss=900).mle()}), "price different things"),
        (lambda: br.average({"a": twin, "b": replace(danish_model, next_year=1999).mle()}), "price different things"),
        (lambda: br.average([twin, fit]), "average already"),
        (lambda: br.average([danish_model]), "needs fits"),
        (lambda: br.average([twin, br.FrequencyModel([1, 2]).mle()]), "event or annual"),
        (lambda: br.compare([twin, fit]), "average has no likelihood"),
        (lambda: replace(danish_model, threshold="average").build(), "not one PyMC model"),
        (lambda: replace(danish_model, threshold="mean"), "list of amounts"),
        (lambda: replace(danish_model, threshold=[]), "List 1 to 20"),
        (lambda: replace(danish_model, threshold=[10, 900]).mle(), "0 losses are above the threshold 900"),
        (lambda: replace(danish_model, threshold="average", severity="gamma"), "threshold applies to"),
        (lambda: br.AnnualModel(danish.loss, family="spliced", threshold="average"), "Only an event model"),
    ):
        with pytest.raises(br.InputError, match=message):
            attempt()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("5,10,20", [5, 10, 20]),
        ("1,000, 2.5k", [1000, 2500]),
        ("1 000", "1 000"),
        ("2,5", "2,5"),
        ("9 500 250", "9 500 250"),
    ],
)
def test_a_flag_lists_thresholds_only_where_it_cannot_be_one_number(text, expected):
    assert _thresholds(text) == expected
