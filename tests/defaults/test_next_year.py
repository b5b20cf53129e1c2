"""An event model prices the right year on the right terms. The lists are simulated from a known law."""

import numpy as np
import pandas as pd
import pytest
from lists import NO_LEAN, SIZES, burning_cost, calm, claims, even, expected, in_layer, true_cost
from scipy import stats

import bayesrisk as br

INDEX = {year: 1.08 ** (year - 2025) for year in range(2015, 2026)}


def twin_of(rows, **keys):
    return br.EventModel.from_frame(rows, **{"threshold": 1, **keys}).mle()


def nominal(rows):
    return rows.assign(loss=rows.loss * rows.date.dt.year.map(INDEX))


def run(tmp_path, rows, layer, **data):
    rows.to_csv(tmp_path / "losses.csv", index=False)
    file = {"data": {"file": str(tmp_path / "losses.csv"), **data}, "model": {"kind": "events", "threshold": 1}}
    return expected(br.run(file | {"cover": [{"name": "c", "layer": layer}]}, reference_only=True).fit, layer)


class TestDrift:
    def test_growing_counts_are_carried_on(self):
        years = np.repeat(np.arange(2005, 2025), np.rint(10 * 1.07 ** np.arange(20)).astype(int))
        rows = pd.DataFrame({"year": years, "loss": SIZES.ppf(even(np.random.default_rng(0), len(years)))})
        assert expected(twin_of(rows), "5 xs 5") == pytest.approx(true_cost(10 * 1.07**20, 5, 5), rel=0.03)

    def test_clustered_years_reach_a_stop_loss(self):
        rng, counts, sizes = np.random.default_rng(0), stats.nbinom(2, 2 / 12), stats.genpareto(0.2, 1)
        years = np.repeat(np.arange(1985, 2025), counts.ppf(calm(rng, 40)).astype(int))
        rows = pd.DataFrame({"year": years, "loss": sizes.ppf(even(rng, len(years)))})
        simulated = np.repeat(np.arange(200_000), counts.rvs(200_000, random_state=rng))
        totals = np.bincount(simulated, sizes.rvs(len(simulated), random_state=rng), 200_000)
        found = expected(twin_of(rows), br.Cover(aggregate="30 xs 45"))
        assert found == pytest.approx(in_layer(totals, 30, 45).mean(), rel=0.15)

    @pytest.mark.parametrize("named", [{"drift": False}, {"frequency": "poisson"}, {"trend": False}])
    def test_naming_the_steady_model_gives_its_maximum_likelihood(self, danish, named):
        twin = twin_of(danish, threshold=10, **named)
        shape, _, scale = stats.genpareto.fit(danish.loss[danish.loss > 10], floc=10)
        assert [twin["rate"], twin["shape"], twin["scale"]] == pytest.approx([109 / 11, shape, scale], rel=1e-3)
        assert "size_trend" not in twin.parameters

    def test_a_history_without_the_years_for_it_stays_steady(self):
        rows = claims(100, "2024-01-01")
        for model in (br.EventModel.from_frame(rows), br.EventModel(rows.loss, years_observed=1)):
            assert not model.drift
            assert expected(model.mle(), "2 xs 2") == pytest.approx(true_cost(100, 2, 2), rel=0.03)

    def test_yearly_counts_under_a_heading_of_years_drift(self, tmp_path):
        counts = np.rint(10 * 1.07 ** np.arange(20))
        pd.DataFrame({"Year": range(2005, 2025), "n": counts}).to_csv(tmp_path / "counts.csv", index=False)
        model = {"kind": "events", "threshold": 1, "parameters": {"shape": 0.4, "scale": 1}}
        data = {"file": str(tmp_path / "counts.csv"), "counts": "n"}
        fit = br.run({"data": data, "model": model}, reference_only=True).fit
        assert fit.model.priced_year == 2025
        assert expected(fit, "5 xs 5") == pytest.approx(true_cost(10 * 1.07**20, 5, 5), rel=0.03)


class TestTheYear:
    def test_leaving_out_green_years_does_not_move_it_back(self):
        rows = pd.concat([claims(100, end="2023-01-01"), claims(40, "2023-01-01")], ignore_index=True)
        twin = twin_of(nominal(rows), index=INDEX, period=(2015, 2022), priors=NO_LEAN)
        assert twin.model.priced_year == 2025
        assert expected(twin, "5 xs 5") == pytest.approx(true_cost(100, 5, 5), rel=0.03)

    @pytest.mark.parametrize(
        ("keys", "year"),
        [
            ({}, 2025),
            ({"period": (2015, 2026)}, 2027),
            ({"next_year": 2028}, 2028),
            ({"as_of": "2024-06-30"}, 2025),
            ({"as_of": "2025-01-01"}, 2025),
            ({"as_of": "2020-12-31"}, 2021),
            ({"period": (2015, 2021), "group": np.arange(100) % 2}, 2025),
        ],
    )
    def test_it_follows_the_last_row_and_the_period(self, keys, year):
        assert br.EventModel.from_frame(claims(10), **keys).priced_year == year

    @pytest.mark.parametrize(("last", "year"), [(2024, 2025), (2024, 2027), (2025, 2026)])
    def test_an_index_that_stops_short_goes_on_rising(self, last, year):
        index = {known: level for known, level in INDEX.items() if known <= last}
        twin = twin_of(nominal(claims(100)), index=index, next_year=year, threshold=2, priors=NO_LEAN)
        sizes = stats.genpareto(0.4, *[1.08 ** (year - 2025)] * 2)
        assert expected(twin, "5 xs 5") == pytest.approx(true_cost(100, 5, 5, sizes), rel=0.03)
        assert any("8.0% a year" in note for note in twin.remarks)

    def test_january_does_not_stand_for_the_whole_year(self):
        months = pd.date_range("2015-01-01", "2025-01-01", freq="MS")
        monthly = pd.Series(1.01 ** np.arange(len(months)), months)
        rows = claims(30)
        restated = rows.loss * 1.01 ** (12 * (2025 - rows.date.dt.year))
        found = burning_cost(twin_of(rows, index=monthly, threshold=4), "5 xs 5")
        assert found == pytest.approx(in_layer(restated, 5, 5).sum() / 10)


class TestExposure:
    @pytest.mark.parametrize("grouped", [False, True])
    def test_the_priced_year_has_its_own(self, grouped):
        exposure = dict.fromkeys(range(2015, 2025), 100) | {2025: 130, 2026: 500}
        twin = twin_of(claims(30), exposure=exposure, group=np.arange(300) % 2 if grouped else None, drift=False)
        assert expected(twin, "5 xs 5") == pytest.approx(true_cost(39, 5, 5), rel=0.03)

    @pytest.mark.parametrize("heading", ["premium", "GNPI", "Sum insured (EUR)"])
    def test_money_stops_until_it_is_declared(self, tmp_path, heading):
        rows = nominal(claims(100))
        year = rows.date.dt.year
        rows[heading] = 1000 * year.map(INDEX) * 1.02 ** (year % 3)
        data = {"index": {str(one): level for one, level in INDEX.items()}, "exposure": heading, "next_exposure": 1020}
        with pytest.raises(br.InputError, match="exposure_in_money"):
            run(tmp_path, rows, "5 xs 5", **data)
        found = run(tmp_path, rows, "5 xs 5", **data, exposure_in_money=True)
        assert found == pytest.approx(true_cost(100, 5, 5), rel=0.03)


class TestPolicyTerms:
    @pytest.mark.parametrize(
        ("keys", "paid"),
        [
            ({"next_limit": 6}, lambda loss: [np.minimum(loss, 6)]),
            ({"maximum_loss": 8}, lambda loss: [np.minimum(loss, 8)]),
            ({"next_deductible": 3}, lambda loss: [loss - 3]),
            ({"next_limit": {6: 0.5, 9: 0.5}}, lambda loss: [np.minimum(loss, 6), np.minimum(loss, 9)]),
        ],
    )
    def test_the_burning_cost_is_on_next_years(self, keys, paid):
        rows = claims(30)
        by_hand = np.mean([in_layer(one, 10, 5).sum() for one in paid(rows.loss)]) / 10
        assert burning_cost(twin_of(rows, **keys), "10 xs 5") == pytest.approx(by_hand)

    def test_limits_that_never_rose_are_not_inflated(self):
        rows = claims(100)
        rows = rows.assign(loss=np.minimum(rows.loss / 1.06 ** (2025 - rows.date.dt.year), 5), limit=5)
        twin = twin_of(rows, limit="limit", inflation=0.06)
        assert expected(twin, "5 xs 5") == burning_cost(twin, "5 xs 5") == 0

    def test_a_limit_that_rose_stays_up(self):
        rows = claims(100)
        rows["limit"] = np.where(rows.date.dt.year < 2023, 6, 12)
        twin = twin_of(rows.assign(loss=np.minimum(rows.loss, rows.limit)), limit="limit", drift=False)
        assert expected(twin, "20 xs 5") == pytest.approx(true_cost(100, 7, 5), rel=0.05)

    def test_deductibles_go_on(self, tmp_path):
        rows = claims(1000).assign(deductible=np.arange(10_001) % 2 + 1)
        found = run(tmp_path, rows[rows.loss > rows.deductible], "5 xs 2", truncation="deductible")
        assert found == pytest.approx((true_cost(1000, 5, 3) + true_cost(1000, 5, 4)) / 2, rel=0.03)

    def test_a_heading_that_leaves_it_in_doubt_stops(self):
        rows = claims(1000).assign(source=np.where(np.arange(10_001) % 2, 1, 5)).query("loss > source")
        with pytest.raises(br.InputError, match="next_deductible = 0"):
            twin_of(rows, truncation="source")
        twin = twin_of(rows, truncation="source", next_deductible=0)
        assert expected(twin, "2 xs 6") == pytest.approx(true_cost(1000, 2, 6), rel=0.04)

    def test_a_reporting_threshold_is_not_taken_off(self):
        rows = claims(100).assign(reported_above=2.0).query("loss > 2")
        twin = twin_of(rows, truncation="reported_above", threshold=2)
        assert expected(twin, "5 xs 3") == pytest.approx(true_cost(100, 5, 3), rel=0.03)


class TestOpenClaims:
    def developing(self, rate, factors):
        rows = claims(rate, "2020-01-01")
        factor = (2025 - rows.date.dt.year).map(factors)
        return rows.assign(status=np.where(factor.notna(), "open", "closed"), loss=rows.loss / factor.fillna(1))

    @pytest.mark.parametrize("day", ["2024-12-31", "2025-01-01"])
    @pytest.mark.parametrize("months", [1, 12])
    def test_a_day_more_is_not_a_year_more(self, day, months):
        factors = {1: 2.0, 2: 1.4, 3: 1.1}
        pattern = {months * age: factor for age, factor in factors.items()}
        keys = {"open": "status", "development": pattern, "development_spread": 0, "as_of": day}
        twin = twin_of(self.developing(200, factors), **keys)
        assert expected(twin, "5 xs 5") == pytest.approx(true_cost(200, 5, 5), rel=0.03)

    def test_a_factor_half_way_between_ages_is_their_geometric_mean(self):
        rows = claims(50, "2020-01-01", "2024-07-01").assign(status="open")
        keys = {"open": "status", "development": {1: 2.0, 2: 1.4}, "development_spread": 0, "as_of": "2024-06-30"}
        losses = br.EventModel.from_frame(rows, **keys).history.rows
        growth = (losses.developed / losses.recorded).groupby(losses.year).mean()
        assert growth[[2021, 2022, 2023]].tolist() == pytest.approx([1, np.sqrt(1.4), np.sqrt(2.8)])

    def test_they_stop_without_a_spread_and_are_right_with_it(self):
        rng, count = np.random.default_rng(0), 30_000
        year, estimate = rng.integers(2020, 2025, count), np.exp(0.8 * stats.norm.ppf(even(rng, count)))
        loss = np.where(year >= 2022, estimate / 1.3, estimate * rng.lognormal(-0.125, 0.5, count))
        rows = pd.DataFrame({"year": year, "loss": loss, "status": np.where(year >= 2022, "open", "closed")})
        keys = {"open": "status", "development": {1: 1.3, 2: 1.3, 3: 1.3}, "threshold": 3}
        with pytest.raises(br.InputError, match="development_spread"):
            twin_of(rows, **keys)
        final = stats.lognorm(np.hypot(0.8, 0.5), scale=np.exp(-0.125))
        found = expected(twin_of(rows, **keys, development_spread=0.5), "10 xs 6")
        assert found == pytest.approx(true_cost(count / 5, 10, 6, final), rel=0.08)

    @pytest.mark.parametrize("threshold", [2, 6])
    def test_those_that_will_grow_past_the_reporting_threshold_are_allowed_for(self, threshold):
        factors = {1: 2, 2: 1.5, 3: 1.2}
        rows = self.developing(1000, factors).query("loss > 2")
        keys = {"open": "status", "development": factors, "development_spread": 0, "truncation": 2}
        twin = twin_of(rows, **keys, threshold=threshold)
        assert expected(twin, "1 xs 2") == pytest.approx(true_cost(1000, 1, 2), rel=0.04)

    def test_so_are_those_that_their_own_scatter_takes_past_it(self):
        rng, count = np.random.default_rng(0), 40_000
        year, estimate = rng.integers(2020, 2025, count), 0.1 * even(rng, count) ** -0.6
        loss = np.where(year >= 2022, estimate / 1.3, estimate * rng.lognormal(-0.125, 0.5, count))
        rows = pd.DataFrame({"year": year, "loss": loss, "status": np.where(year >= 2022, "open", "closed")})
        keys = {"open": "status", "development": {1: 1.3, 2: 1.3, 3: 1.3}, "development_spread": 0.5, "truncation": 0.5}
        # A Pareto loss times a lognormal factor has the same tail, heavier by the factor's moment of that order.
        heavier = np.exp(-0.125 / 0.6 + (0.5 / 0.6) ** 2 / 2)
        right = heavier * true_cost(count / 5, 1, 0.8, stats.pareto(1 / 0.6, scale=0.1))
        assert expected(twin_of(rows.query("loss > 0.5"), **keys), "1 xs 0.8") == pytest.approx(right, rel=0.05)
