"""Classical credibility against actuar 3.3-2, the paper, and dense linear algebra."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import bayesrisk as br
from bayesrisk.models.credibility.classical import Experience
from bayesrisk.models.credibility.nesting import k_means
from bayesrisk.models.credibility.results import credibility_table

CLAIMS = br.load_dataset("hachemeister")
COHORT = CLAIMS.state.map({1: 1, 2: 2, 3: 1, 4: 2, 5: 2})


def hachemeister(data=CLAIMS, **settings):
    if settings.pop("nested", False):
        settings["parent"] = COHORT[data.index]
    for name in ("shock", "drift"):
        settings.setdefault(name, settings.get("likelihood") == "loss_cost")
    return br.CredibilityModel(
        data.state, data.quarter, ratio=data.average_claim, exposure=data.claim_count, **settings
    )


@pytest.mark.parametrize(
    ("settings", "premiums"),
    [
        ({"weights": "equal"}, [2044.041, 1518.588, 1814.234, 1375.987, 1602.233]),
        ({}, [2055.165, 1523.706, 1793.444, 1442.967, 1603.285]),
        ({"trend": True}, [2436.752, 1650.533, 2073.296, 1507.070, 1759.403]),
        ({"trend": True, "barycentre": True}, [2456.519, 1651.005, 2071.252, 1596.987, 1697.871]),
        ({"nested": True, "estimator": "iterative"}, [2048.324, 1523.800, 1874.625, 1496.563, 1585.169]),
    ],
)
def test_premiums_match_actuar(settings, premiums):
    assert hachemeister(**settings).mle()["premium"] == pytest.approx(premiums, abs=5.1e-4)


def test_structure_parameters_match_actuar():
    twin = hachemeister().mle()
    assert twin["collective"] == pytest.approx(1683.713, abs=5e-4)
    assert twin["between_sd"] ** 2 == pytest.approx(89_638.73, abs=5e-3)
    assert twin["within_sd"] ** 2 == pytest.approx(139_120_026, abs=0.5)
    cohorts = hachemeister(nested=True, estimator="iterative").mle()["parent_premium"]
    assert cohorts == pytest.approx([1948.997, 1543.495], abs=5e-4)


@pytest.mark.parametrize("likelihood", ["normal", "loss_cost"])
def test_us_states_match_actuar(external, likelihood):
    data = external("us_crop_insurance_state_year")
    keys = {"likelihood": likelihood, "shock": likelihood == "loss_cost", "estimator": "classical"}
    keys["maximum_ratio"] = np.inf if likelihood == "loss_cost" else None
    twin = br.CredibilityModel(data.state, data.year, loss=data.indemnity, exposure=data.liability, **keys).mle()
    means = [twin.forecast(state).mean().item() for state in ("IA", "ND", "TX", "RI")]
    assert means == pytest.approx([0.0488310, 0.1200018, 0.2265202, 0.0926359], abs=5e-8)
    assert twin["collective"] == pytest.approx(0.0930403, abs=5e-8)
    assert any("negative ones likely" in warning for warning in twin.warnings) == (likelihood == "normal")


@pytest.mark.parametrize("estimator", ["classical", "iterative", "mle", "reml"])
def test_negative_between_variance(estimator):
    twin = br.CredibilityModel([1, 1, 2, 2], ratio=[1, 9, 10, 2], estimator=estimator).mle()
    assert twin["credibility"].tolist() == [0, 0]
    assert twin["premium"] == pytest.approx([5.5, 5.5])
    assert any("variance between groups" in warning for warning in twin.warnings)


@pytest.mark.parametrize(
    ("estimator", "settings"),
    list(product(["mle", "reml"], [{}, {"nested": True}, {"trend": True}, {"trend": True, "barycentre": True}])),
)
def test_likelihood_estimators_match_a_dense_mixed_model(estimator, settings):
    data = CLAIMS.drop(index=[0, 1, 2, 30, *range(37, 48)])  # state 4 keeps one quarter
    twin = hachemeister(data, estimator=estimator, **settings).mle()
    y, weights = data.average_claim.to_numpy(), data.claim_count.to_numpy()
    centre = np.average(data.quarter, weights=weights)
    time, trend = data.quarter.to_numpy() - centre, "trend" in settings
    design = np.c_[np.ones(len(y)), time][:, : 1 + trend]
    names = [
        name for name in ("within_sd", "between_sd", "parent_sd", "slope_sd", "correlation") if name in twin.values
    ]

    def shared(p, states, cohorts, times):
        cross = p.get("correlation", 0) * p["between_sd"] * p.get("slope_sd", 0)
        lines = (
            p["between_sd"] ** 2 + cross * np.add.outer(times, time) + p.get("slope_sd", 0) ** 2 * np.outer(times, time)
        )
        same_cohort = np.equal.outer(cohorts, COHORT[data.index].to_numpy())
        return np.equal.outer(states, data.state.to_numpy()) * lines + same_cohort * p.get("parent_sd", 0) ** 2

    def solved(point):
        p = dict(zip(names, point, strict=True))
        covariance = shared(p, data.state.to_numpy(), COHORT[data.index].to_numpy(), time) + np.diag(
            p["within_sd"] ** 2 / weights
        )
        information = design.T @ np.linalg.solve(covariance, design)
        line = np.linalg.solve(information, design.T @ np.linalg.solve(covariance, y))
        height = stats.multivariate_normal(design @ line, covariance).logpdf(y)
        ahead = shared(p, np.arange(1, 6), np.array([1, 2, 1, 2, 2]), np.full(5, 13 - centre))
        premiums = line @ [1, 13 - centre][: 1 + trend] + ahead @ np.linalg.solve(covariance, y - design @ line)
        return height - (estimator == "reml") * np.linalg.slogdet(information)[1] / 2, height, premiums

    found = np.array([twin[name] for name in names])
    objective, height, premiums = solved(found)
    assert twin.log_likelihood == pytest.approx(height)
    assert twin["premium"] == pytest.approx(premiums)
    sizes = np.array([0.5 if name == "correlation" else max(twin[name], 10) for name in names])
    bounds = [(-2, 2) if name == "correlation" else (1e-3, 5) for name in names]
    rival = optimize.minimize(lambda x: -solved(x * sizes)[0], np.full(len(names), 1.3), bounds=bounds)
    assert objective >= -rival.fun - 1e-6


def test_profile_interval_of_the_between_sd():
    twin = hachemeister(estimator="reml").mle()
    lower, upper = twin.interval("between_sd")
    assert 0 < lower < twin["between_sd"] < upper


def test_a_priori_factors_follow_the_paper():
    # Equation 2.19 at a = 1.5, b = 0.7, liabilities 1 to 4, within 2 and between 0.3.
    data = {"ratio": [1, 2, 3, 5, 9, 7], "exposure": [1, 2, 3, 4, 1, 1]}
    factors = {"mean_factor": [1.5] * 4 + [1, 1], "precision_factor": [0.7] * 4 + [1, 1]}
    model = br.CredibilityModel(list("aaaabb"), **data, **factors)
    assert Experience(0, model.panel.weights[0] / 2).credibility(0.3) == pytest.approx(0.611650485)
    for weights, size, average in (("exposure", 10, 3.4), ("equal", 4, 2.75)):
        twin = br.CredibilityModel(list("aaaabb"), **data, **factors, weights=weights).mle()
        z = 1.05 * size / (1.05 * size + (twin["within_sd"] / twin["between_sd"]) ** 2)
        assert twin["premium"][0] == pytest.approx(z * average + (1 - z) * 1.5 * twin["collective"])


def test_weighted_average_may_lie_below_the_simple_one():
    twin = br.CredibilityModel(list("aabb"), loss=[2, 0, 1, 2], exposure=[4, 10, 5, 5]).mle()
    row = credibility_table(twin).iloc[0]
    assert (row.simple_average, row.weighted_average) == pytest.approx((0.25, 1 / 7))


def test_clusters_are_fitted_apart():
    twin = hachemeister(clusters=2).mle()
    assert credibility_table(twin).parent.tolist() == ["2", "1", "2", "1", "1"]
    alone = hachemeister(CLAIMS[CLAIMS.state.isin([2, 4, 5])]).mle()
    assert twin["premium"][[1, 3, 4]] == pytest.approx(alone["premium"])
    assert twin.forecast("4").variance().item() == pytest.approx(alone.forecast("4").variance().item())
    assert any("alone in its cluster" in warning for warning in hachemeister(clusters=3).mle().warnings)


@given(st.lists(st.integers(0, 30), min_size=4, max_size=7).filter(lambda x: len(set(x)) > 2))
def test_k_means_is_the_best_partition(numbers):
    values = np.array(numbers, dtype=float)
    every = np.array(list(product(range(3), repeat=len(values))))

    def squares(assignments):
        members = assignments[..., None] == np.arange(3)
        return values @ values - ((values @ members) ** 2 / np.maximum(members.sum(axis=-2), 1)).sum(axis=-1)

    assert squares(k_means(values, 3)) == pytest.approx(squares(every).min(), abs=1e-9)


@given(
    st.sampled_from([{}, {"nested": True}, {"trend": True}, {"clusters": 2}, {"likelihood": "loss_cost"}]),
    st.sampled_from([1e-9, 1e-3, 1e6]),
    st.integers(0, 3000),
)
def test_units_time_coding_and_row_order_do_not_matter(settings, unit, origin):
    other = CLAIMS.sample(frac=1, random_state=origin)
    other = other.assign(
        average_claim=other.average_claim * unit, claim_count=other.claim_count / unit, quarter=other.quarter + origin
    )
    first, second = hachemeister(**settings), hachemeister(other, **settings)
    assert second.mle()["premium"] == pytest.approx(unit * first.mle()["premium"], rel=1e-8, abs=0)
    inputs, moved = (model.graph_inputs().arrays for model in (first, second))
    for name in inputs.keys() - {"log_jacobian"}:  # which the sampler does not read
        np.testing.assert_allclose(moved[name], inputs[name], rtol=1e-7, atol=1e-7, err_msg=name)


def test_zero_exposure_and_unseen_groups():
    extra = pd.DataFrame({"state": [1, 6], "quarter": [13, 3], "average_claim": [np.nan, 0], "claim_count": [0, 0]})
    twin = hachemeister(pd.concat([CLAIMS, extra], ignore_index=True), next_exposure={10: 5000}).mle()
    assert twin.model.panel.names.tolist() == ["1", "2", "3", "4", "5", "6", "10"]
    assert twin["premium"] == pytest.approx([*hachemeister().mle()["premium"], twin["collective"], twin["collective"]])
    assert twin["credibility"][-2:].tolist() == [0, 0]
    weights = [*CLAIMS[CLAIMS.quarter == 12].claim_count, 0, 5000]
    assert twin.forecast().mean().item() == pytest.approx(np.average(twin["premium"], weights=weights))
    assert "zero exposure carry no weight (2 of 62)" in " ".join(twin.notes)


def test_poisson_twin_needs_one_row_for_each_group():
    counts, exposure = np.array([0, 12, 40, 9]), np.array([10, 90, 200, 150])
    twin = br.CredibilityModel(list("abcd"), loss=counts, exposure=exposure, likelihood="poisson").mle()
    mean, total = counts.sum() / exposure.sum(), exposure.sum()
    between = (exposure @ (counts / exposure - mean) ** 2 - 3 * mean) / (total - exposure @ exposure / total)
    assert twin["credibility"] == pytest.approx(exposure / (exposure + mean / between))


def test_hold_out_hides_the_year_and_all_after_it():
    data = br.load_dataset("crop_regions")

    def held(losses):
        return br.CredibilityModel(
            data.region, data.year, loss=losses, exposure=data.liability, parent=data.zone
        ).hold_out(2008)

    (earlier, seen), (tampered, _) = held(data.indemnity), held(data.indemnity.where(data.year < 2008, 7))
    assert np.array_equal(earlier.loss, tampered.loss) and earlier.years().max() == 2007
    year = data[data.year == 2008]
    assert seen[None] == pytest.approx(year.indemnity.sum() / year.liability.sum())
    assert credibility_table(earlier.mle()).set_index("group").classical_z["North Shore"] == 0  # new that year
    assert earlier.panel.book_exposure.sum() == year.liability.sum()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"exposure": [1, 0, 1, 1]}, "loss on zero exposure in row 2"),
        ({"loss": [1, np.nan, 3, 4]}, "missing or infinite in row 2"),
        ({"loss": [1, 1.7, 3, 4], "likelihood": "poisson"}, "not a whole number in row 2"),
        ({"loss": [1, -1, 3, 4], "likelihood": "gamma"}, "negative in row 2"),
        ({"group": ["a", None, "b", "b"]}, "group is missing in row 2"),
        ({"group": list("aaaa"), "time": [1, 2, 3, 4]}, "at least two groups"),
        ({"time": [1, 1, 1, 2]}, "period is repeated in row 2"),
        ({"parent": list("xyzz")}, "second parent in row 2"),
        ({"parent": list("xxyy")}, "one with two groups"),
        ({"loss": [1, 1, 2, 2]}, "chance cannot be measured"),
        ({"ratio": [1, 2, 3, 4]}, "either loss or ratio"),
        ({"trend": True}, "three periods"),
        ({"drift": True}, "3 to 200 periods"),
        ({"estimator": "remel"}, "Did you mean 'reml'"),
        ({"next_exposure": {"a": 0, "b": 0}}, "no exposure next period"),
        ({"next_time": 2}, "after the last period"),
        ({"priors": {"shock_sd": br.Prior("HalfNormal", sigma=1)}}, "Unknown prior name"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(br.InputError, match=message):
        br.CredibilityModel(**{"group": list("aabb"), "time": [1, 2, 1, 2], "loss": [1, 2, 3, 5]} | change)


def test_model_files_give_the_classical_premium_as_reference():
    results = br.run("hachemeister", reference_only=True).results.query("measure == 'mean'")
    assert results.reference.tolist()[:5] == pytest.approx([2055.165, 1523.706, 1793.444, 1442.967, 1603.285], abs=5e-4)
    assert results.group.isna().tolist() == [False] * 5 + [True]
    crop = br.run("crop-credibility", reference_only=True)
    rate, money = (crop.quote.get("mean", cover=name, group="Delta").reference for name in ("rate", "treaty"))
    assert money == pytest.approx(rate * crop.covers[1].liability["Delta"])
