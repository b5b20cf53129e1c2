"""An outside view as a prior, against conjugate forms and its two limits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lists import SIZES, claims, even, expected, in_layer
from scipy import optimize, stats

import bayesrisk as br
from bayesrisk.laws import GPD, Compound, LogNormal, NegativeBinomial, Poisson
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
    fit = br.EventModel(
        LOSSES, YEARS, severity="pareto", threshold=1.5, view=PARETO, view_years=3, drift=False
    ).sample()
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
@pytest.mark.parametrize(
    "form", [{"drift": False}, {"drift": True}, {"trend": True}, {"threshold": [1e6, 1.3e6]}], ids=str
)
def test_no_years_give_the_experience_and_very_many_give_the_view(profile, severity, form):
    alone = costs(fires(severity=severity, **form).mle())
    assert costs(fires(severity=severity, view=profile, view_years=0, **form).mle()).equals(alone)
    ends = {1e-6: alone, 1e12: costs(profile)}
    if severity == "gpd" and fires(**form).drift:  # that twin follows the scale's prior, which a view states otherwise
        del ends[1e-6]
    for years, wanted in ends.items():
        found = costs(fires(severity=severity, view=profile, view_years=years, **form).mle())
        assert found.reference.tolist() == pytest.approx(wanted.reference.tolist(), rel=2e-3)


def test_a_faint_view_leaves_the_defaults_shape_as_it_is_if_neither_has_a_prior_on_the_scale(profile):
    flat = br.Prior("LogNormal", mu=13, sigma=100)
    alone = fires(priors={"scale": flat}).mle()
    viewed = fires(view=profile, view_years=1e-6, priors={"typical_scale": flat}).mle()
    for name in ("shape", "next_count"):  # the two forms of the scale have different medians
        assert viewed[name] == pytest.approx(alone[name], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("drift", [False, True])
def test_a_posterior_under_a_very_firm_view_is_the_view(profile, drift):
    fit = fires(view=profile, view_years=1e9, drift=drift).sample()
    found, wanted = costs(fit), costs(profile).reference.tolist()
    assert not fit.diagnostics.problems
    for answer in ("lower", "upper", "predictive"):
        assert found[answer].tolist() == pytest.approx(wanted, rel=3e-3)


@pytest.mark.parametrize("size", [1.05e6, 1.002e6])
def test_total_losses_just_above_the_threshold_leave_the_blend_between_its_inputs(size):
    bands = br.load_dataset("simulated_profile")
    bands.loc[2, "sum_insured"] = size
    view = br.read_view(bands, "profile", size="sum_insured", curve="c", loss_ratio=0.6)
    fit = fires(view=view, view_years=30, maximum_loss=3e7, drift=False).mle()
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
    twin = br.EventModel(LOSSES, YEARS, threshold=1.5, view=view, view_years=5, drift=False).mle()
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
        ({"severity": "lognormal", "threshold": None}, "blended with a tail"),
        ({"view": LogNormal(0, 1)}, "separate losses"),
        ({"view": Compound(Poisson(1), GPD(-0.5, 1))}, "no loss above the threshold.*unit"),
    ],
)
def test_an_impossible_blend_is_refused(settings, message):
    with pytest.raises(br.InputError, match=message):
        fires(**{"view": PARETO, "view_years": 5} | settings)


@pytest.fixture(scope="module")
def clustered():
    """A simulated year table whose counts have a dispersion of a half, and the layer's cost in each of its years."""
    rng, years = np.random.default_rng(0), 20_000
    year = np.repeat(np.arange(years), rng.poisson(rng.gamma(2, 3, years)))
    rows = pd.DataFrame({"year": year + 1, "loss": SIZES.ppf(even(rng, len(year)))})
    in_year = np.bincount(year, in_layer(rows.loss, 3, 2), years)
    return br.read_view(rows, "catalogue", time="year", years=years), in_year


@pytest.mark.parametrize("form", [{}, {"drift": False}, {"frequency": "negative_binomial"}], ids=str)
def test_a_firm_view_keeps_its_clustering(clustered, form):
    view, in_year = clustered
    twin = br.EventModel.from_frame(claims(6), threshold=1, view=view, view_years=1e6, **form).mle()
    cost = expected(twin, br.Cover("3 xs 2", aggregate="10 xs 12"))
    assert cost == pytest.approx(in_layer(in_year, 10, 12).mean(), rel=0.1)


def test_the_dispersion_is_weighted_by_the_years_unless_that_is_switched_off():
    view = Compound(NegativeBinomial(6, 0.5), GPD(0.4, 1, 1))
    model = br.EventModel.from_frame(claims(6), threshold=1, view=view, view_years=30, drift=False)
    assert model.mle().forecast().frequency.contagion.item() == pytest.approx(0.5 * 30 / 40)
    assert replace(model, view_dispersion=False).mle().forecast().frequency.contagion.item() == 0


@pytest.mark.parametrize(
    "form", [{"frequency": "poisson"}, {"frequency": "negative_binomial"}, {"trend": True}, {}], ids=str
)
def test_the_note_states_the_weight_that_the_view_gets(form):
    counts = {"counts": [3, 21, 6, 30, 9, 4, 25, 12], "times": range(2017, 2025), "severity": GPD(0.5, 1, 1)} | form
    alone = br.EventModel(**counts).mle().forecast().frequency.mean().item()
    twin = br.EventModel(**counts, view=Compound(Poisson(40), GPD(0.5, 1, 1)), view_years=5).mle()
    weight = (twin.forecast().frequency.mean().item() - alone) / (40 - alone)
    assert f"it has {weight:.0%} of the weight in the rate" in next(note for note in twin.notes if note.code == "view")
    assert weight == pytest.approx(5 / 13) if form == {"frequency": "poisson"} else weight > 0.6


def test_a_blend_with_a_trend_is_the_poisson_regression_with_the_view_as_a_further_year():
    counts, years = np.array([52, 61, 58, 75, 80, 77, 95, 101]), np.arange(2017, 2025)
    view = Compound(Poisson(100), GPD(0.5, 1, 1))
    twin = br.EventModel(counts=counts, times=years, severity=view.severity, trend=True, view=view, view_years=3).mle()

    def cost(at):
        means = np.exp(at[0] + at[1] * (years - 2025))
        return -stats.poisson.logpmf(counts, means).sum() - stats.poisson.logpmf(300, 3 * np.exp(at[0]))

    best = optimize.minimize(cost, [4.5, 0.1], method="Nelder-Mead", tol=1e-10).x
    assert [twin["rate"], twin["trend"]] == pytest.approx([np.exp(best[0]), best[1]], rel=5e-3)


def test_a_right_view_of_a_growing_book_is_not_contradicted():
    years = np.repeat(np.arange(2015, 2025), np.rint(40 * 1.15 ** np.arange(10)).astype(int))
    losses = 1 + (SIZES.ppf(even(np.random.default_rng(0), len(years))) - 1) * 1.1 ** (years - 2025)
    keys = {"threshold": 1, "view": Compound(Poisson(40 * 1.15**10), GPD(0.4, 1, 1)), "view_years": 5}
    for drift in (True, False):
        checks = br.EventModel(losses, years, drift=drift, **keys).mle().checks
        assert next(check.passed for check in checks if check.code == "view_conflict") == drift


@pytest.mark.parametrize("counts", [[2, 1, 1] + [0] * 7, [3] + [0] * 9])
def test_a_trend_that_falls_towards_zero_does_not_outweigh_the_view(counts):
    view = Compound(Poisson(1.0), GPD(0.4, 1, 1))
    keys = {"counts": counts, "times": range(2015, 2025), "severity": view.severity, "trend": True, "view": view}
    assert 0.5 <= br.EventModel(**keys, view_years=10).mle()["rate"] < 1
    assert br.EventModel(**keys, view_years=1e6).mle()["rate"] == pytest.approx(1, rel=1e-4)


@pytest.mark.slow
def test_a_firm_view_that_the_losses_contradict_converges_with_drift():
    danish, view = br.load_dataset("danish_fire"), Compound(Poisson(14), GPD(0.5, 7, 10))
    fit = br.EventModel(danish.loss, danish.date, threshold=10, view=view, view_years=1e6).sample()
    assert not fit.diagnostics.problems
    found, wanted = (br.price(one, "50 xs 50").get("mean", cover="50 xs 50") for one in (fit, view))
    assert found.predictive == pytest.approx(wanted.reference, rel=3e-3)


@pytest.mark.slow
def test_a_view_with_drift_calibrates():
    view = Compound(Poisson(6), GPD(0.4, 1, 1))
    model = br.EventModel.from_frame(claims(6), threshold=1, view=view, view_years=5)
    found = br.calibrate(model, simulations=40, draws=400, workers=1)
    assert found.passed and {"rate", "trend", "wander", "size_trend", "layer premium"} <= set(found.summary().index)
