"""What a single book allows for, each of several groups does too. All the losses are simulated."""

import numpy as np
import pandas as pd
import pytest
from lists import claims, in_layer, true_cost

import bayesrisk as br


def cedants(rate, names="ABCD", **columns):
    books = (claims(rate, seed=seed).assign(cedant=name) for seed, name in enumerate(names))
    rows = pd.concat(books, ignore_index=True)
    return rows.assign(**{column: rows.cedant.map(by_group) for column, by_group in columns.items()})


def pooled(rows, **keys):
    return br.EventModel.from_frame(rows, **{"group": "cedant", "threshold": 1} | keys)


def by_group(table, column):
    return table.set_index(table.group.fillna("total"))[column]


def means(fit, cover="10 xs 5", column="reference"):
    table = br.price(fit, cover, levels=[], premiums=[]).table
    return by_group(table.query("measure == 'mean' and cover != 'gross'"), column)


def capped(rows):
    return rows.assign(loss=np.minimum(rows.loss, rows.limit))


OWN_LIMITS = capped(cedants(30, limit={"A": 4, "B": 4, "C": 100, "D": 100}))


@pytest.mark.parametrize("threshold", [1, 2.5])
def test_each_group_is_priced_on_its_own_limits(threshold):
    twin = pooled(OWN_LIMITS, limit="limit", threshold=threshold).mle()
    high, low = means(twin), means(twin, "4 xs 1.5")
    assert high["A"] == 0 and high["C"] == pytest.approx(true_cost(30, 10, 5), rel=0.05)
    assert low["A"] == pytest.approx(true_cost(30, 2.5, 1.5), rel=0.03)
    for layer in (high, low):
        assert layer["total"] == pytest.approx(layer.drop("total").sum(), rel=1e-3)
    table = br.explore.pooling(twin, "10 xs 5").set_index("group")
    assert table.reference[list("ABCD")].tolist() == pytest.approx(high[list("ABCD")].tolist(), rel=1e-3)


@pytest.mark.parametrize("threshold", [1, 2.5])
def test_a_total_under_several_groups_terms_is_that_of_their_simulated_sum(threshold):
    keys = {"limit": "limit", "next_deductible": {"B": 0.5, "D": {0: 1, 2: 1}}, "threshold": threshold}
    twin, rng, years = pooled(OWN_LIMITS, drift=False, **keys).mle(), np.random.default_rng(0), 40_000
    laws = [law.flatten().take(0) for group, law in twin.forecasts() if group]
    each = (law.claims(rng, (years,)) for law in laws)
    totals = sum(np.bincount(year, in_layer(losses, 10, 1.5), years) for year, losses in each)
    quote = br.price(twin, "10 xs 1.5", levels=0.95)
    assert quote.get("mean", cover="10 xs 1.5").reference == pytest.approx(totals.mean(), rel=0.005)
    assert quote.get("var", 0.95, cover="10 xs 1.5").reference == pytest.approx(np.quantile(totals, 0.95), rel=0.01)


def test_each_groups_burning_cost_is_on_its_own_terms_and_they_add_up():
    twin = pooled(OWN_LIMITS, limit="limit", next_limit={"C": 7}, drift=False).mle()
    past = br.price(twin, "10 xs 3").experience
    cost = by_group(past[past.year.isna()], "loss")
    limits = OWN_LIMITS.cedant.map({"A": 4, "B": 4, "C": 7, "D": 100})
    by_hand = in_layer(np.minimum(OWN_LIMITS.loss, limits), 10, 3).groupby(OWN_LIMITS.cedant).sum() / 10
    assert cost[list("ABCD")].tolist() == pytest.approx(by_hand.tolist())
    assert cost["total"] == pytest.approx(by_hand.sum())


def test_limits_by_group_come_from_a_model_file_and_survive_saving(tmp_path):
    OWN_LIMITS.to_csv(tmp_path / "losses.csv", index=False)
    data = {"file": str(tmp_path / "losses.csv"), "group": "cedant", "next_limit": {"A": {"8": 1, "unlimited": 1}}}
    result = br.run({"data": data, "model": {"threshold": 1}, "cover": [{"layer": "10 xs 5"}]}, reference_only=True)
    cost = means(result.fit)
    assert cost["B"] == 0 and cost["A"] == pytest.approx((true_cost(30, 3, 5) + true_cost(30, 10, 5)) / 2, rel=0.05)
    br.save(result.fit, tmp_path / "fit.nc")
    assert means(br.load(tmp_path / "fit.nc")).equals(cost)


def test_losses_capped_below_the_threshold_are_counted_as_without_groups():
    rows = cedants(100)
    rows = capped(rows.assign(limit=np.random.default_rng(0).choice([2.0, 100], len(rows))))
    keys = {"limit": "limit", "threshold": None}
    grouped, as_one = pooled(rows, **keys), pooled(rows, group=None, **keys)
    assert (
        grouped.observed()["counts"].sum()
        == as_one.observed()["counts"].sum()
        > 1.5 * len(grouped.observed()["losses"])
    )
    total = means(grouped.mle())["total"]
    assert total == pytest.approx(true_cost(200, 10, 5), rel=0.1)
    assert means(pooled(rows, count_capped=False, **keys).mle())["total"] < 0.6 * total


def test_each_group_may_have_a_deductible_for_each_loss():
    rows = cedants(300, names="AB")
    highest = rows.cedant.map({"A": 1.5, "B": 3.0})
    rows = rows.assign(deductible=np.where(rows.index % 2, 1.0, highest)).query("loss > deductible")
    cost = means(pooled(rows, truncation="deductible").mle())
    for group, deductible in (("A", 1.5), ("B", 3.0)):
        assert cost[group] == pytest.approx((true_cost(150, 10, 6) + true_cost(150, 10, 5 + deductible)), rel=0.06)


class TestAGroupThatLeft:
    ROWS = cedants(20, names="ABC")
    EARLY = pd.concat([cedants(20, names="AB"), claims(20, end="2019-01-01").assign(cedant="C")])
    PERIOD = {"C": (2015, 2018)}  # noqa: RUF012

    def test_is_left_out_with_a_note(self):
        twin = pooled(self.EARLY, period=self.PERIOD).mle()
        assert "C" not in means(twin) and means(twin)["total"] == pytest.approx(true_cost(40, 10, 5), rel=0.06)
        assert any(note.code == "lapsed_groups" and "C" in note for note in twin.notes)

    def test_is_left_out_if_its_exposures_end(self):
        exposure = {"A": 1, "B": 1, "C": dict.fromkeys(range(2015, 2019), 1)}
        assert "C" not in means(pooled(self.EARLY, exposure=exposure).mle())
        assert "C" in means(pooled(self.EARLY, exposure=exposure | {"C": exposure["C"] | {2025: 1}}).mle())

    def test_comes_back_as_the_note_says(self):
        cost = means(pooled(self.EARLY, period=self.PERIOD, next_exposure={"C": 1}).mle())
        assert cost["total"] == pytest.approx(true_cost(60, 10, 5), rel=0.06)

    def test_has_not_left_if_only_its_young_years_are_set_aside(self):
        assert "C" in means(pooled(self.ROWS, period={"C": (2015, 2022)}).mle())


def test_a_large_group_that_joined_late_is_no_trend_in_size_and_a_real_trend_is_found():
    rows = cedants(150, names="AB", size={"A": 1, "B": 4}).query("cedant == 'A' or date >= '2020'")
    rows = rows.assign(loss=1 + (rows.loss - 1) * rows["size"])
    assert pooled(rows, period={"B": (2020, 2024)}).mle()["size_trend"] == 0
    growing = rows.assign(loss=1 + (rows.loss - 1) * np.exp(0.08 * (rows.date.dt.year - 2020)))
    assert pooled(growing, period={"B": (2020, 2024)}).mle()["size_trend"] == pytest.approx(0.08, abs=0.025)


def test_a_book_whose_dates_end_early_counts_that_year_in_part():
    rows = cedants(60).query("date < '2024-04-01'")
    assert means(pooled(rows).mle())["total"] == pytest.approx(true_cost(240, 10, 5), rel=0.05)


def test_an_average_over_thresholds_is_each_groups_weighted_average_and_has_a_report(tmp_path):
    rows = cedants(30, size={"A": 1, "B": 1.5, "C": 2, "D": 1}).eval("loss = 1 + (loss - 1) * size")
    twin = pooled(rows, threshold=[1, 2, 3]).mle()
    each = [means(member.mle()) for member in twin.model.members]
    assert means(twin).tolist() == pytest.approx((twin["weight"] @ np.array(each)).tolist(), rel=1e-3)
    rows.to_csv(tmp_path / "losses.csv", index=False)
    file = {"data": {"file": str(tmp_path / "losses.csv"), "group": "cedant"}, "model": {"threshold": "average"}}
    result = br.run(file | {"cover": [{"layer": "10 xs 5"}]}, reference_only=True)
    assert {"pooling", "weights"} <= {exhibit.name for exhibit in result.exhibits}


class TestEventsThatSeveralBooksShare:
    WHOLE = claims(10, "2005-01-01").assign(event=lambda rows: [f"E{number}" for number in range(len(rows))])
    PARTS = pd.concat([WHOLE.assign(line="homes", part=0.6), WHOLE.assign(line="shops", part=0.4)]).eval(
        "loss = loss * part"
    )

    def run(self, tmp_path, rows, total=True, **data):
        rows.to_csv(tmp_path / "losses.csv", index=False)
        file = {"data": {"file": str(tmp_path / "losses.csv"), **data}, "model": {"threshold": 0.5}}
        return br.run(file | {"cover": [{"layer": "10 xs 5"}], "price": {"total": total}}, reference_only=True)

    @pytest.mark.parametrize(
        "data",
        [{"by": "line", "event": "event"}, {"by": "line"}, {"group": "line", "event": "event"}, {"group": "line"}],
        ids=str,
    )
    def test_stop_a_total(self, tmp_path, data):
        with pytest.raises(br.InputError, match=r"same events, such as E0.*remove (by|group)"):
            self.run(tmp_path, self.PARTS, **data)

    def test_are_added_up_as_the_message_says(self, tmp_path):
        result = self.run(tmp_path, self.PARTS, total=False, event="event", truncation=1)
        assert means(result.fit)["total"] == pytest.approx(true_cost(10, 10, 5), rel=0.05)

    def test_leave_segments_alone_without_a_total_or_once_accepted(self, tmp_path):
        for keys in ({"total": False}, {"accept": ["shared_events"]}):
            result = self.run(tmp_path, self.PARTS, by="line", event="event", **keys)
            assert set(result.results.segment.dropna()) == {"homes", "shops"}

    def test_are_not_taken_for_numbers_that_only_coincide(self, tmp_path):
        rows = cedants(10, names="AB")
        rows["event"] = np.r_[np.arange(100), np.random.default_rng(0).permutation(100)]
        for key in ("by", "group"):
            assert len(self.run(tmp_path, rows, event="event", **{key: "cedant"}).results)
