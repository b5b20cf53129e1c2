"""Each check fails where it should, its advice mends the figure, and the as-if years are the book's own."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from yield_books import book, expected_yield, layer_cost

import bayesrisk as br
from bayesrisk.models.yields.exhibits import as_if_exhibits

LAYER = "20% xs 5%"


def failed(checked):
    return {check.code: check for check in checked.checks if not check.passed}


def advised(twin, code):
    """The twin with the option that the failed check's words name."""
    check = failed(twin)[code]
    key, value = re.search(r'Set (\w+) = "(\w+)"', check.message).groups()
    assert check.remedy[key] == value
    return replace(twin.model, **check.remedy).mle()


def book_quote(twin):
    return br.price(br.Forecast(twin.forecast(), review=twin.to_forecast().review), LAYER)


def true_layer_cost(skew, growth):
    """Of a simulated book of six regions, in its next year."""
    rng, size = np.random.default_rng(0), (200_000, 1)
    shock = np.sqrt(1 - skew) * rng.normal(size=size) - np.sqrt(skew) * (rng.exponential(size=size) - 1)
    yields = 180 + 1.5**growth * (10 * shock + rng.normal(0, 5, (size[0], 6)))
    return np.clip(np.maximum(1 - yields / 162, 0).mean(axis=1) - 0.05, 0, 0.2).mean()


@pytest.mark.parametrize(("code", "truth"), [
    ("skewed_residuals", {"skew": 0.9, "growth": 0.0}),
    ("book_spread", {"skew": 0.0, "growth": 1.0, "curve": 30, "trend": "flexible", "spread": "constant"}),
])  # fmt: skip
def test_advice_mends_a_layer_that_was_too_cheap(code, truth):
    twins = [book(seed, years=150, **truth).mle() for seed in range(5)]
    flagged = [twin for twin in twins if code in failed(twin)]
    mended = [advised(twin, code) for twin in flagged]
    assert len(flagged) >= 3 and not any(code in failed(twin) for twin in mended)
    true = true_layer_cost(truth["skew"], truth["growth"])
    before, after = (stats.gmean([layer_cost(twin) for twin in own]) / true for own in (flagged, mended))
    assert before < 0.5 < after < 2


def test_advice_mends_a_forecast_that_a_line_puts_too_low():
    twin = book(years=80, curve=40).mle()
    assert "better than the model" in failed(twin)["recent_residuals"].message
    mended = advised(twin, "recent_residuals")
    assert not failed(mended)
    assert expected_yield(twin) < 0.9 * 183 and expected_yield(mended) == pytest.approx(183, rel=0.07)


def test_a_flexible_trend_that_bends_to_a_last_drought_says_so():
    model = book(years=15, shocks="skewed", trend="flexible")
    bent = replace(model, yields=model.yields - 70 * (model.times == 2024)).mle()
    straight = replace(bent.model, trend="linear").mle()
    warned = ["leans_on_last_year" in [one.code for one in twin.warnings] for twin in (model.mle(), bent, straight)]
    assert warned == [False, True, False]
    assert expected_yield(bent) < expected_yield(straight)


def test_advice_also_changes_an_estimator_that_cannot_follow_it():
    twin = book(years=80, curve=40, estimator="classical").mle()
    assert 'with estimator "reml"' in failed(twin)["recent_residuals"].message
    assert not failed(advised(twin, "recent_residuals"))


def test_burning_cost_fails_on_two_droughts_until_shocks_are_skewed():
    model = book(years=60)
    twin = replace(model, yields=model.yields - 70 * np.isin(model.times, [1988, 2012])).mle()
    found = failed(book_quote(twin))
    assert set(found) == {"skewed_residuals", "burning_cost"}
    assert "would then be" in found["skewed_residuals"].message
    assert not failed(book_quote(advised(twin, "skewed_residuals")))


@pytest.mark.slow
@pytest.mark.parametrize(
    "truth", [{}, {"skew": 0.6, "growth": 0.5, "curve": 15, "shocks": "skewed", "trend": "flexible"}]
)
def test_false_alarms_are_rare(truth):
    """Three checks at 1% each would raise more than 4 alarms in 40 books less than one time in a hundred."""
    assert sum(len(failed(book(seed, years=30, regions=3, **truth).mle())) for seed in range(40)) <= 4


def test_the_as_if_years_are_each_years_gap_from_trend():
    years, gaps = np.arange(2000, 2021), np.zeros(21)
    gaps[[5, 15]], gaps[10] = -30, 60  # these leave the least-squares line as it is
    level = 100 + 5 * (years - 2000)
    rows = pd.DataFrame({"year": years, "A": level + gaps + 1e-3 * (-1) ** years, "B": level + gaps}).melt("year")
    levels = {year: 100 + 5 * (year - 2000) for year in range(2000, 2022)}
    twin = br.YieldModel(rows.value, rows.year, rows.variable, coverage=0.9, levels=levels, shocks="normal").mle()
    covers = [br.Cover("5% xs 2%", name="xl"), br.Cover(LAYER, name="own", liability={"A": 1, "B": 3})]
    means, by_year = (exhibit.table for exhibit in as_if_exhibits(twin, covers))
    amount, shares = 1 - 175 / 184.5, 1 - (1 - 30 / np.array([125, 175])) / 0.9
    assert_allclose(by_year.query("same_share > 0"), np.c_[[2005, 2015], [amount] * 2, shares], atol=1e-4)
    assert means.cover.tolist() == ["gross", "xl"]  # the other weights the regions in its own way
    assert_allclose(means.iloc[1, 1:].tolist(), [2 * (amount - 0.02) / 21, 2 * 0.05 / 21], atol=1e-5)
    past = br.price(twin, covers).experience.dropna(subset="year")
    assert_allclose(past.query("cover == 'xl'").loss, np.clip(by_year.same_amount - 0.02, 0, 0.05))


def test_a_year_with_under_half_of_the_book_is_no_as_if_year():
    model = book()
    kept = (model.times != 2000) | (model.groups < "R02")
    twin = br.YieldModel(model.yields[kept], model.times[kept], model.groups[kept]).mle()
    assert set(model.times) - set(as_if_exhibits(twin, [])[1].table.year) == {2000}


def test_iowas_droughts_need_skewed_shocks(external):
    rows = external("iowa_corn_yields_county").query("1975 <= year <= 2023")
    twin = br.YieldModel(rows.yield_bu_acre, rows.year, rows.county, coverage=0.9, shocks="normal").mle()
    assert set(failed(twin)) == {"skewed_residuals"}
    mended = advised(twin, "skewed_residuals")
    assert not failed(book_quote(mended))
    assert layer_cost(mended) > 3 * layer_cost(twin)
    past = as_if_exhibits(twin, [])[1].table.same_amount
    before, after = ((past > one.forecast().quantile(0.995).item()).sum() for one in (twin, mended))
    assert before >= 2 and after <= 1


def test_six_states_since_1866_need_a_flexible_trend(external):
    rows = external("us_crop_yields_state").query("crop == 'corn'")
    rows = rows[rows.state.isin(["Illinois", "Indiana", "Iowa", "Minnesota", "Nebraska", "Ohio"])]
    recent = rows.query("year > 1981")
    line = np.polynomial.Polynomial.fit(recent.year, recent["yield"], 1)(2012)
    twin = br.YieldModel(rows["yield"], rows.year, rows.state, shocks="normal").mle()
    assert expected_yield(twin) < 0.8 * line
    flexible = advised(twin, "recent_residuals")
    both = advised(flexible, "skewed_residuals")
    assert "recent_residuals" not in failed(flexible) and not failed(both)
    assert_allclose([expected_yield(flexible), expected_yield(both)], line, rtol=0.05)
