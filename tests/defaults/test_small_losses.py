"""Every listed loss is counted. The lists are simulated from a known law, so quadrature gives each true figure."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lists import NO_LEAN, SIZES, claims, even, expected, in_layer, true_cost
from scipy import stats

import bayesrisk as br

THRESHOLDS = [None, 1, 1.5, 3, 5, 10]


@pytest.mark.parametrize("threshold", THRESHOLDS)
@pytest.mark.parametrize("drift", [None, False])
def test_a_low_layer_and_the_gross_mean_do_not_depend_on_the_threshold(threshold, drift):
    twin = br.EventModel.from_frame(
        claims(100), threshold=threshold, drift=drift, priors={} if drift is False else NO_LEAN
    ).mle()
    assert expected(twin, "2 xs 2") == pytest.approx(true_cost(100, 2, 2), rel=0.03)
    assert br.price(twin, levels=[]).get("mean").reference == pytest.approx(100 * SIZES.mean(), rel=0.03)


def test_the_price_by_threshold_is_flat():
    model = br.EventModel.from_frame(claims(100), drift=False)
    table = br.explore.price_by_threshold(model, "2 xs 2", THRESHOLDS[1:], reference_only=True)
    costs = table.query("cover != 'gross' and measure == 'mean'").reference
    assert len(costs) == 5 and np.ptp(costs) < 0.01 * costs.mean()


def test_the_danish_working_layer_costs_what_it_has_cost(danish):
    paid = pd.Series(in_layer(danish.loss, 3, 2)).groupby(danish.date.dt.year).sum().clip(upper=200)
    quote = br.price(br.EventModel(danish.loss, danish.date).mle(), br.Cover("3 xs 2", aggregate="200 xs 0", name="c"))
    assert paid.mean() == pytest.approx(129.8, abs=0.05)
    assert paid.mean() * 0.95 < quote.get("mean", cover="c").reference < paid.max()
    assert not quote.warnings


def test_without_small_losses_only_the_exceedances_count(danish):
    twin = br.EventModel(danish.loss, danish.date, threshold=10, drift=False, small_losses=False).mle()
    tail_mean = 10 + twin["scale"] / (1 - twin["shape"])
    assert br.price(twin, levels=[]).get("mean").reference == pytest.approx(109 / 11 * tail_mean)


def test_a_layer_above_the_threshold_is_not_touched(danish):
    one, other = (
        br.price(br.EventModel(danish.loss, danish.date, threshold=10, small_losses=counted).mle(), "50 xs 50").table
        for counted in (True, False)
    )
    pd.testing.assert_frame_equal(one[one.cover != "gross"], other[other.cover != "gross"])


@pytest.mark.parametrize("frequency", ["poisson", "negative_binomial"])
def test_a_stop_loss_and_the_var_are_those_of_simulated_years(frequency):
    rng = np.random.default_rng(0)
    counts = stats.poisson(40) if frequency == "poisson" else stats.nbinom(8, 8 / 48)
    years = np.repeat(np.arange(1025, 2025), counts.ppf(even(rng, 1000)).astype(int))
    losses = SIZES.ppf(even(rng, len(years)))
    year = np.repeat(np.arange(200_000), counts.rvs(200_000, random_state=rng))
    totals = np.bincount(year, SIZES.rvs(len(year), random_state=rng), 200_000)

    twin = br.EventModel(losses, years, frequency=frequency, threshold=3).mle()
    quote = br.price(twin, br.Cover(aggregate="50 xs 120", name="c"), levels=[0.95])
    assert quote.get("mean", cover="c").reference == pytest.approx(in_layer(totals, 50, 120).mean(), rel=0.06)
    assert quote.get("var", 0.95).reference == pytest.approx(np.quantile(totals, 0.95), rel=0.02)


@pytest.mark.parametrize("rate", [4, 60, 3000])
@pytest.mark.parametrize("cap", [40, 2000])
def test_the_var_is_that_of_a_plain_fine_fft(rate, cap):
    twin = br.EventModel.from_frame(claims(rate), drift=False, maximum_loss=cap).mle()
    sizes, step = twin.forecast().flatten().severity, 0.01
    masses = -np.diff(sizes.sf(step * (np.arange(2**21 + 1) - 0.5)).ravel())
    total = np.fft.irfft(np.exp(twin.forecast().frequency.mean().item() * (np.fft.rfft(masses) - 1))).cumsum()
    quote = br.price(twin, levels=[0.5, 0.99, 0.9999])
    for level in (0.5, 0.99, 0.9999):
        assert quote.get("var", level).reference == pytest.approx(step * np.searchsorted(total, level), rel=1.5e-3)


def test_totals_curves_and_exported_years_count_them():
    fits = {name: br.EventModel.from_frame(claims(100, seed=seed), drift=False).mle() for seed, name in enumerate("ab")}
    assert expected(br.Forecast.total(fits), "2 xs 2") == pytest.approx(true_cost(200, 2, 2), rel=0.01)
    years = br.simulated_years(fits["a"], 5000)
    assert len(years) / 5000 == pytest.approx(100, rel=0.01)
    assert in_layer(years.Loss, 2, 2).sum() / 5000 == pytest.approx(true_cost(100, 2, 2), rel=0.01)

    sparse = br.EventModel.from_frame(claims(1, start="1825-01-01"), threshold=5, drift=False).mle()
    curves = br.price(sparse, return_periods=[2]).exceedance
    largest = curves[curves.curve == "oep"].reference.item()
    assert largest == pytest.approx(SIZES.isf(np.log(2)), rel=0.01)


def test_a_thresholds_average_groups_and_undated_losses_count_them():
    rows = claims(100)
    models = [
        br.EventModel.from_frame(rows, threshold="average"),
        br.EventModel.from_frame(rows, severity="pareto", threshold=6),
        br.EventModel(rows.loss, years_observed=10),
        br.EventModel(rows.loss, rows.date, group=np.arange(len(rows)) % 3),
    ]
    for model in models:
        assert expected(model.mle(), "2 xs 2") == pytest.approx(true_cost(100, 2, 2), rel=0.03)


def test_small_losses_follow_the_exposure_the_index_and_a_fixed_reporting_threshold():
    """The early years, whose threshold is highest in today's money, list none of the smallest losses."""
    rows = pd.concat([claims(200 + 40 * n, f"{2015 + n}-01-01", f"{2016 + n}-01-01", seed=n) for n in range(10)])
    index = {year: 1.06 ** (year - 2025) for year in range(2015, 2026)}
    rows = rows.assign(loss=rows.loss * rows.date.dt.year.map(index)).query("loss > 1.2")
    exposure = {2015 + n: 200 + 40 * n for n in range(11)}
    twin = br.EventModel(rows.loss.to_numpy(), rows.date.to_numpy(), index=index, exposure=exposure, truncation=1.2)
    assert expected(twin.mle(), "1 xs 1.5") == pytest.approx(true_cost(600, 1, 1.5), rel=0.03)


@pytest.mark.parametrize("threshold", [5, 10])
def test_an_undeclared_floor_that_fell_is_not_taken_for_growth(threshold):
    rows = pd.concat([claims(400, f"{2015 + n}-01-01", f"{2016 + n}-01-01", seed=n) for n in range(10)])
    rows = rows[rows.loss > 1.07 ** (2024 - rows.date.dt.year)]
    twin = br.EventModel(rows.loss.to_numpy(), rows.date.to_numpy(), threshold=threshold).mle()
    for attachment in (1.1, 2):
        assert expected(twin, f"1 xs {attachment}") == pytest.approx(true_cost(400, 1, attachment), rel=0.03)


@pytest.mark.parametrize(("before", "after"), [([1, 3], [1, 1.5]), ([1, 1.5], [1, 3])])
def test_a_change_in_the_deductibles_is_not_taken_for_drift(before, after):
    rows, rng = claims(1000), np.random.default_rng(0)
    policy = rng.integers(2, size=len(rows))
    rows["deductible"] = np.where(rows.date.dt.year < 2020, np.take(before, policy), np.take(after, policy))
    model = br.EventModel.from_frame(rows.query("loss > deductible"), truncation="deductible", next_deductible=0)
    assert expected(model.mle(), "2 xs 2") == pytest.approx(true_cost(1000, 2, 2), rel=0.03)


def test_a_short_list_gets_no_losses_below_its_start():
    losses, years = 4 + SIZES.ppf(even(np.random.default_rng(0), 18)), np.arange(18) // 2
    start_known = stats.genpareto(*stats.genpareto.fit(losses, floc=5))
    found = expected(br.EventModel(losses, years, drift=False).mle(), "2 xs 6")
    assert found == pytest.approx(true_cost(2, 2, 6, start_known), rel=0.15)


def test_small_losses_grow_with_the_count_and_with_unstated_inflation():
    rows = pd.concat([claims(300 * 1.05**n, f"{2010 + n}-01-01", f"{2011 + n}-01-01", seed=n) for n in range(15)])
    losses = (rows.loss - 1) * 1.04 ** (rows.date.dt.year - 2025)
    twin = br.EventModel(losses.to_numpy(), rows.date.to_numpy()).mle()
    assert expected(twin, "1 xs 1") == pytest.approx(true_cost(300 * 1.05**15, 1, 2), rel=0.06)


@given(st.floats(1e-3, 1e6), st.integers(0, 1000))
def test_the_unit_and_the_order_of_rows_do_not_matter(unit, seed):
    rows = claims(12)
    shuffled = rows.sample(frac=1, random_state=seed)
    one = br.EventModel(rows.loss, rows.date, drift=False).mle()
    other = br.EventModel(unit * shuffled.loss, shuffled.date, drift=False).mle()
    scaled = br.Cover(br.Layer(limit=unit, attachment=1.5 * unit))
    assert expected(other, scaled) == pytest.approx(unit * expected(one, "1 xs 1.5"), rel=1e-5)


def test_the_band_of_a_low_layer_is_the_sampling_error_of_its_burning_cost():
    rows = claims(30)
    model = br.EventModel.from_frame(rows, drift=False, threshold=6)
    figure = br.price(model.sample(), "1 xs 1.5", levels=[]).get("mean", cover="1 xs 1.5")
    error = np.sqrt(np.sum(in_layer(rows.loss, 1, 1.5) ** 2)) / 10  # of a compound Poisson total
    assert figure.predictive == pytest.approx(true_cost(30, 1, 1.5), rel=0.01)
    assert figure.upper - figure.lower == pytest.approx(2 * 1.645 * error, rel=0.2)


class TestBelowTheList:
    rows = claims(100).query("loss > 3")

    @pytest.mark.parametrize("truncation", [0, 3])
    def test_a_layer_stops_and_the_attachment_that_it_advises_is_right(self, truncation):
        twin = br.EventModel.from_frame(self.rows, truncation=truncation, priors=NO_LEAN).mle()
        with pytest.raises(br.InputError, match="Raise the attachment to") as stop:
            br.price(twin, "2 xs 1")
        advised = float(str(stop.value).split("Raise the attachment to ")[1].split(",")[0])
        assert expected(twin, f"2 xs {advised}") == pytest.approx(true_cost(100, 2, advised), rel=0.03)

    def test_so_does_a_layer_below_one_groups_list(self):
        rows = pd.concat([claims(100, seed=1).assign(cedant="a"), self.rows.assign(cedant="b")], ignore_index=True)
        with pytest.raises(br.InputError, match="the list of b starts"):
            br.price(br.EventModel.from_frame(rows, group="cedant").mle(), "2 xs 1.5")

    @pytest.mark.parametrize(("limit", "attachment"), [(2, 1), (0.002, 0.001), (2, 0)])
    def test_a_list_that_is_declared_whole_as_advised_is_priced_as_listed(self, limit, attachment):
        with pytest.raises(br.InputError) as stop:
            br.price(br.EventModel.from_frame(self.rows).mle(), layer := f"{limit} xs {attachment}")
        advised = float(str(stop.value).split("truncation = ")[1].split()[0])
        twin = br.EventModel.from_frame(self.rows, truncation=advised, drift=False).mle()
        assert expected(twin, layer) == pytest.approx(limit * len(self.rows) / 10, rel=0.01)
