"""An outside view as a prior, against conjugate forms and its two limits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesrisk as br
from bayesrisk.laws import GPD, Compound, LogNormal, Poisson
from bayesrisk.models.events.results import blend_table

FIRES, TOWER = br.load_dataset("simulated_fires"), [br.Cover(one) for one in ("3m xs 2m", "5m xs 5m", "20m xs 10m")]
LOSSES, YEARS = 1.5 * np.random.default_rng(0).random(16) ** -0.4, np.arange(16) % 5
PARETO = Compound(Poisson(9), GPD(1 / 2, 1 / 2, 1))  # alpha 2, and four losses a year above 1.5


@pytest.fixture(scope="module")
def profile():
    return br.read_view(br.load_dataset("simulated_profile"), "profile", size="sum_insured", curve="c", loss_ratio=0.6)


def fires(**settings):
    return br.EventModel(FIRES.loss, FIRES.date, **{"threshold": 1e6, "period": (2016, 2025)} | settings)


def costs(subject):
    return br.price(subject, TOWER, return_periods=[]).table.query("measure in ('mean', 'sd') and cover != 'gross'")


def test_the_poisson_gamma_and_pareto_gamma_cases_match_their_closed_forms():
    fit = br.EventModel(LOSSES, YEARS, severity="pareto", threshold=1.5, view=PARETO, view_years=3).sample()
    exact = {"rate": (12 + 16, 3 + 5), "alpha": (12 + 16, 12 / 2 + np.log(LOSSES / 1.5).sum())}
    for name, (count, volume) in exact.items():
        assert fit.twin[name] == pytest.approx(count / volume, rel=1e-7)
        assert stats.kstest(fit[name].values.ravel()[::4], stats.gamma(count, scale=1 / volume).cdf).pvalue > 0.001
    count, volume = exact["alpha"]
    sizes = np.linspace(3, 6, 3001)
    predictive = 28 / 8 * np.trapezoid((volume / (volume + np.log(sizes / 1.5))) ** count, sizes)
    found = br.price(fit, "3 xs 3").get("mean", cover="3 xs 3")
    assert found.predictive == pytest.approx(predictive, abs=3 * found.mc_error)


def test_the_rate_is_blended_on_next_years_exposure_and_with_a_known_law():
    keys = {"counts": [1, 0, 5], "exposure": [10, 20, 30], "next_exposure": 40, "severity": GPD(0.5, 1, 3)}
    assert br.EventModel(**keys, view=PARETO, view_years=6).mle()["rate"] == pytest.approx((6 + 6) / (60 + 6 * 40))


@pytest.mark.parametrize("severity", ["gpd", "pareto"])
def test_no_years_give_the_experience_and_very_many_give_the_view(profile, severity):
    alone = costs(fires(severity=severity, drift=False).mle())
    assert costs(fires(severity=severity, view=profile, view_years=0).mle()).equals(alone)
    for years, expected in ((1e-6, alone), (1e12, costs(profile))):
        found = costs(fires(severity=severity, view=profile, view_years=years).mle())
        assert found.reference.tolist() == pytest.approx(expected.reference.tolist(), rel=2e-3)


@pytest.mark.slow
def test_a_posterior_under_a_very_firm_view_is_the_view(profile):
    fit = fires(view=profile, view_years=1e9).sample()
    found, expected = costs(fit), costs(profile).reference.tolist()
    assert not fit.diagnostics.problems
    for answer in ("lower", "upper", "predictive"):
        assert found[answer].tolist() == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize("size", [1.05e6, 1.002e6])
def test_total_losses_just_above_the_threshold_leave_the_blend_between_its_inputs(size):
    bands = br.load_dataset("simulated_profile")
    bands.loc[2, "sum_insured"] = size
    view = br.read_view(bands, "profile", size="sum_insured", curve="c", loss_ratio=0.6)
    fit = fires(view=view, view_years=30, maximum_loss=3e7).mle()
    row = blend_table(fit, [br.Cover("20m xs 10m")]).iloc[0]
    assert row.experience < row.blend < row["view"]


def test_a_view_is_worth_the_losses_of_its_years():
    # Quantiles of the view's law stand for its 40 years of losses, beside 60 that are heavier.
    view, own = GPD(0.3, 2, 5), GPD(0.45, 2.4, 5).isf((np.arange(60) + 0.5) / 60)
    blended = br.EventModel(own, years_observed=20, threshold=5, view=Compound(Poisson(5), view), view_years=40).mle()
    joined = br.EventModel(np.r_[own, view.isf((np.arange(200) + 0.5) / 200)], years_observed=60, threshold=5).mle()
    assert [blended[name] for name in joined] == pytest.approx([joined[name] for name in joined], rel=0.03)


@given(st.floats(0.5, 200))
def test_every_layer_of_a_tower_lies_between_its_experience_and_a_dearer_view(years):
    own = br.EventModel(LOSSES, YEARS, threshold=1.5, view=Compound(Poisson(6), GPD(0.6, 1.5, 1.5)), view_years=years)
    table = blend_table(own.mle(), [br.Cover(layer) for layer in ("1 xs 2", "3 xs 3", "14 xs 6")])
    assert (table.experience < table.blend).all() and (table.blend < table.view).all()
    assert (table.experience_weight * table.experience + table.view_weight * table.view).tolist() == pytest.approx(
        table.blend.tolist()
    )


@pytest.mark.parametrize(
    ("view", "seen"),
    [
        (PARETO, ""),
        (Compound(Poisson(2), PARETO.severity), "there were 16 losses where it expects 4.44"),
        (Compound(Poisson(3), GPD(0, 0.15, 1.5)), "larger than it expects"),
        (Compound(Poisson(3), GPD(-0.5, 2, 1.5)), "allows no loss above 5.5"),
    ],
)
def test_experience_that_contradicts_the_view_warns(view, seen):
    twin = br.EventModel(LOSSES, YEARS, threshold=1.5, view=view, view_years=5).mle()
    warned = [warning for warning in br.price(twin).warnings if warning.code == "view_conflict"]
    assert len(warned) == bool(seen) and all(seen in warning for warning in warned)


def test_a_right_view_is_seldom_contradicted():
    rng, failures = np.random.default_rng(0), 0
    for _ in range(150):
        year, losses = PARETO.claims(rng, (6,))
        model = br.EventModel(losses, year, period=(0, 5), severity="pareto", threshold=1.5, view=PARETO, view_years=5)
        failures += not next(check for check in model.mle().checks if check.code == "view_conflict").passed
    assert failures <= 5


def test_the_model_file_prints_the_blend_and_its_saved_fit_needs_no_view_file(tmp_path):
    result = br.run("exposure-blend", reference_only=True)
    table = next(exhibit.table for exhibit in result.exhibits if exhibit.name == "blend")
    assert table.blend.tolist() == pytest.approx(
        result.results.query("measure == 'mean'").reference[1:].tolist(), rel=1e-3
    )
    assert table.view[0] == pytest.approx(br.run("risk-profile").quote.get("mean", cover="xl").reference, rel=1e-3)
    br.save(result.fit, tmp_path / "fit.nc")
    assert br.price(br.load(tmp_path / "fit.nc"), result.covers, levels=0.995).table.equals(result.quote.table)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"view_years": None}, "go together"),
        ({"view_years": -1}, "zero or more"),
        ({"drift": True}, "Remove drift"),
        ({"severity": "lognormal", "threshold": None}, "blended with a tail"),
        ({"threshold": "average"}, "at one threshold"),
        ({"view": LogNormal(0, 1)}, "separate losses"),
        ({"view": Compound(Poisson(1), GPD(-0.5, 1))}, "no loss above the threshold.*unit"),
    ],
)
def test_an_impossible_blend_is_refused(settings, message):
    with pytest.raises(br.InputError, match=message):
        fires(**{"view": PARETO, "view_years": 5} | settings)
