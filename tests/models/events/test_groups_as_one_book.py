"""What a single book allows for, each of several groups does too. All the losses are simulated."""

import numpy as np
import pandas as pd
import pytest
from lists import NO_LEAN, SIZES, calm, claims, even, in_layer, true_cost
from scipy import stats

import bayesrisk as br


def cedants(rate, names="ABCD", order=calm, **columns):
    books = (claims(rate, seed=seed, order=order).assign(cedant=name) for seed, name in enumerate(names))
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
    rows = cedants(100, order=even)
    rows = capped(rows.assign(limit=np.random.default_rng(0).choice([2.0, 100], len(rows))))
    keys = {"limit": "limit", "threshold": None, "priors": NO_LEAN}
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
        file = {"data": {"file": str(tmp_path / "losses.csv"), **data}, "model": {"threshold": 0.5, "drift": False}}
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


def stretched(rows):
    return rows.assign(loss=1 + (rows.loss - 1) * rows.stretch)


def test_a_rising_floor_over_groups_of_different_scale_is_no_trend_in_size():
    rows = stretched(cedants(300, "AB", stretch={"A": 0.5, "B": 2}))
    floors = {year: 1.0 if year < 2020 else 2.0 for year in range(2015, 2025)}
    twin = pooled(rows[rows.loss > rows.date.dt.year.map(floors)], truncation=floors).mle()
    truth = sum(true_cost(300, 10, 5, stats.genpareto(0.4, 1, scale)) for scale in (0.5, 2))
    assert means(twin)["total"] == pytest.approx(truth, rel=0.03)


@pytest.mark.parametrize("threshold", [2.5, None, "average"])
def test_a_group_whose_limits_are_below_the_threshold_keeps_its_capped_losses(threshold):
    rows = cedants(100, limit={"A": 2, "B": 100, "C": 100, "D": 100})
    twin = pooled(capped(rows), limit="limit", threshold=threshold).mle()
    assert means(twin, "1 xs 1")["A"] == pytest.approx(true_cost(100, 1, 1), rel=0.02)


def test_one_uncapped_loss_does_not_make_all_its_groups_capped_losses_large():
    rows = cedants(100, limit={"A": 2, "B": 100, "C": 100, "D": 100})
    rows.loc[rows.query("cedant == 'A' and loss > 8").index[0], "limit"] = 100
    counts = pooled(capped(rows), limit="limit", threshold=4).parts.groups.counts.sum(axis=1)
    in_truth, capped_at_two = (len(rows.query(f"cedant == 'A' and loss > {size}")) for size in (4, 2))
    assert in_truth < counts[0] < in_truth + (capped_at_two - in_truth) / 5


def test_a_capped_loss_is_judged_mostly_by_its_own_groups_losses():
    rows = stretched(cedants(100, "ABC", stretch={"A": 0.3, "B": 1, "C": 3}))
    limited = capped(rows.assign(limit=np.where(rows.index % 2, 2, 100)))
    counts = pooled(limited, limit="limit", threshold=3, drift=False).parts.groups.counts.sum(axis=1)
    assert counts == pytest.approx(rows[rows.loss > 3].groupby("cedant").size().to_numpy(), rel=0.1, abs=8)


def test_labels_that_could_be_groups_or_amounts_are_asked_about():
    rows = cedants(30, "AB")
    numbered = rows.assign(cedant=rows.cedant.map({"A": 1, "B": 2}))
    with pytest.raises(br.InputError, match="could be groups or amounts"):
        pooled(numbered, next_limit={1: 8, 2: 100})
    assert means(pooled(numbered, next_limit={"1": 8, "2": 100}).mle())["1"] == pytest.approx(
        true_cost(30, 3, 5), rel=0.05
    )
    with pytest.raises(br.InputError, match="names Z, and the groups are"):
        pooled(rows, next_limit={"Z": 8})


def test_one_groups_threshold_is_not_taken_for_a_deductible_because_anothers_are():
    rows = cedants(60, "AB")
    rows["point"] = np.where(rows.cedant == "A", 1.2, np.where(rows.index % 2, 1, 1.5))
    rows = rows[rows.loss > rows.point]
    with pytest.raises(br.InputError, match="not those of A"):
        pooled(rows, truncation=rows.point.to_numpy())
    twin = pooled(rows, truncation=rows.point.to_numpy(), next_deductible={"A": 0, "B": 1}).mle()
    assert means(twin)[["A", "B"]].tolist() == pytest.approx([true_cost(60, 10, 5), true_cost(60, 10, 6)], rel=0.1)


def test_the_total_does_not_rest_on_the_first_group_having_large_losses():
    rows = cedants(30, "AB")
    rows["loss"] = 1 + 4 * stats.genpareto(-0.3).ppf(SIZES.cdf(rows.loss))
    each = means(pooled(rows, threshold={"A": 20, "B": 1}).mle(), "5 xs 5")
    assert each["total"] == pytest.approx(each["A"] + each["B"], rel=1e-3)


def test_a_trend_is_found_through_groups_that_hardly_overlap():
    books = {"A": (20, 2010, 2024), "B": (400, 2010, 2016), "C": (400, 2018, 2024)}
    rows = pd.DataFrame(
        (name, year)
        for name, (rate, first, last) in books.items()
        for year in range(first, last + 1)
        for _ in range(round(rate * np.exp(0.08 * (year - 2025))))
    ).set_axis(["cedant", "year"], axis=1)
    rows["loss"] = SIZES.ppf(even(np.random.default_rng(0), len(rows)))
    twin = pooled(rows, period={name: book[1:] for name, book in books.items()}).mle()
    assert means(twin)["A"] == pytest.approx(true_cost(20, 10, 5), rel=0.03)


def test_one_groups_period_leaves_the_doubts_about_the_others():
    others = (claims(60, end="2024-04-01", seed=seed).assign(cedant=name) for seed, name in enumerate("BC"))
    rows = pd.concat([claims(60).assign(cedant="A"), *others], ignore_index=True)
    with pytest.raises(br.InputError, match="part_year"):
        pooled(rows, period={"A": (2015, 2024)})


def test_an_average_is_over_the_whole_books_thresholds():
    with pytest.raises(br.InputError, match="one list of thresholds for all the groups"):
        pooled(cedants(10), threshold={"A": [1, 2]})
