"""A doubt about the record stops the run, and the setting that it names gives the true cost of a simulated list."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lists import NO_LEAN, SIZES, claims, despite_doubts, expected, true_cost

import bayesrisk as br

RIGHT = pytest.approx(true_cost(30, 5, 5), rel=0.05)


@pytest.fixture
def run(tmp_path):
    def priced(rows, model=None, **data):
        rows.to_csv(tmp_path / "losses.csv", index=False)
        priors = {} if model else NO_LEAN
        file = {
            "data": {"file": str(tmp_path / "losses.csv"), **data},
            "model": model or {"threshold": 1},
            "priors": priors,
        }
        return br.run(file | {"cover": [{"layer": "5 xs 5"}]}, reference_only=True, workers=1 if "by" in data else None)

    return priced


def stops(code, *settings):
    return pytest.raises(br.InputError, match=".*".join([f"{code}: ", *settings, f'accept = \\["{code}"\\]']))


def mistyped():
    rows = claims(30)
    rows.loc[5, "date"] = pd.Timestamp("2051-03-01")
    return rows


def thin():
    """Years alone, of which the last has only a quarter."""
    rows = claims(30, "2016-01-01", "2024-04-01")
    return pd.DataFrame({"year": rows.date.dt.year, "loss": rows.loss})


def capped():
    rows = claims(30)
    return rows.assign(loss=np.minimum(rows.loss, 6))


def joined_late():
    starts = (2015, 2015, 2015, 2015, 2021)
    each = (claims(8, f"{start}-01-01", seed=seed).assign(cedant=f"c{seed}") for seed, start in enumerate(starts))
    return pd.concat(each, ignore_index=True)


def test_a_mistyped_year_stops_until_the_period_is_given(run):
    with stops("stray_year", "2051", "period"):
        run(mistyped())
    result = run(mistyped(), period=[2015, 2024])
    assert result.year == 2025 and expected(result.fit, "5 xs 5") == RIGHT


def test_dates_that_plainly_end_early_set_the_span(run, tmp_path):
    rows = claims(30, "2016-01-01", "2024-04-01")
    result = run(rows)
    assert expected(result.fit, "5 xs 5") == RIGHT and not result.warnings
    assert any(f"its last loss, on {rows.date.max():%Y-%m-%d}" in note for note in result.notes)
    br.save(despite_doubts(rows.loss, rows.date, threshold=1).mle(), tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").model.as_of is None


def test_a_thin_last_year_stops_until_its_last_day_is_given(run):
    with stops("part_year", "2024", "as_of"):
        run(thin())
    assert expected(run(thin(), as_of="2024-03-31").fit, "5 xs 5") == RIGHT


def test_so_does_one_whose_dates_run_to_its_end(run):
    rows = pd.concat([claims(30, "2016-01-01", "2024-01-01"), claims(7, "2024-01-01")])
    with stops("part_year", "2024", "reported"):
        run(rows)
    assert expected(run(rows, reported={"2024": 7 / 30}).fit, "5 xs 5") == RIGHT


def test_the_last_day_says_nothing_of_a_first_part_year(run):
    rows = claims(30, "2019-07-01", "2024-07-01")
    for data in ({}, {"as_of": "2024-06-30"}):
        with stops("part_year", "2019", "year_start"):
            run(rows, **data)
    assert expected(run(rows, {"threshold": 1, "drift": False}, year_start=7).fit, "5 xs 5") == RIGHT


def test_a_gap_stops_until_it_is_declared(run):
    rows = pd.concat([claims(30, "2010-01-01", "2015-01-01"), claims(30, "2017-01-01", seed=1)])
    with stops("empty_years", "2015, 2016", "unobserved"):
        run(rows)
    assert expected(run(rows, unobserved=[2015, 2016]).fit, "5 xs 5") == RIGHT


def test_a_cedant_that_joins_late_stops_until_it_has_a_period(run):
    with stops("empty_years", "c4", "period"):
        run(joined_late(), group="cedant")
    quote = run(joined_late(), group="cedant", period={"c4": [2021, 2024]}).quote
    assert quote.get("mean", cover="5 xs 5", group="c4").reference == pytest.approx(true_cost(8, 5, 5), rel=0.1)


def test_one_groups_period_does_not_vouch_for_anothers(run):
    with stops("empty_years", "c4"):
        run(joined_late(), group="cedant", period={"c0": [2015, 2024]})


def test_a_book_of_segments_carries_on_past_a_late_one(run):
    errors = run(joined_late(), by="cedant").results.groupby("segment").error.first().dropna()
    assert errors.index.tolist() == ["c4"] and errors["c4"].startswith("empty_years")


def test_a_heap_stops_until_its_limit_is_given(run):
    with stops("pile_up", "limit = 6 "):
        run(capped())
    twin = run(capped(), limit=6).fit
    assert expected(twin, "3 xs 3") == pytest.approx(true_cost(30, 3, 3), rel=0.05) and not expected(twin, "5 xs 6")


def test_a_heap_of_yearly_figures_stops_too(run):
    rows = pd.DataFrame(
        {"year": range(1985, 2025), "loss": np.minimum(np.random.default_rng(0).lognormal(2, 1, 40), 14)}
    )
    with stops("pile_up", "censored"):
        run(rows, {"kind": "annual"})
    assert not run(rows.assign(cap=rows.loss == 14), {"kind": "annual"}, censored="cap").warnings


def test_rows_that_were_pasted_twice_stop(run):
    with stops("repeated_rows"):
        run(pd.concat([claims(30)] * 2))
    with stops("repeated_rows"):
        br.read_table(pd.concat([claims(30)] * 2, ignore_index=True))


@pytest.mark.parametrize(
    ("code", "rows"),
    [
        ("repeated_rows", pd.concat([claims(30)] * 2)),
        ("part_year", thin()),
        ("pile_up", capped()),
    ],
)
def test_an_accepted_doubt_is_a_note(cli, tmp_path, code, rows):
    rows.to_csv(path := tmp_path / "losses.csv", index=False)
    flags = "price", path, "--layer", "2 xs 2", "--reference-only", "--json"
    status, _, message = cli(*flags)
    assert status == 2 and f"--accept {code}" in " ".join(message.split())
    found = json.loads(cli(*flags, "--accept", code)[1])
    (note,) = (note for note in found["notes"] if note.startswith("Accepted as right: "))
    assert note.removeprefix("Accepted as right: ") not in found["warnings"]
    assert [row["passed"] for row in found["checks"] if row["code"] == code] == [True]


def test_accept_takes_only_doubts_and_is_saved(tmp_path):
    with pytest.raises(br.InputError, match="Did you mean 'pile_up'"):
        br.EventModel.from_frame(capped(), accept=["pileup"])
    br.save(br.EventModel.from_frame(capped(), accept="pile_up").mle(), tmp_path / "fit.nc")
    fit = br.load(tmp_path / "fit.nc")
    assert fit.model.accept == ("pile_up",) and "pile_up" in {note.code for note in fit.notes}


def test_a_saved_fit_of_a_doubtful_record_opens_and_says_so_once(tmp_path):
    rows = capped()
    br.save(despite_doubts(rows.loss, rows.date, threshold=1).mle(), tmp_path / "fit.nc")
    warnings = br.price(br.load(tmp_path / "fit.nc"), "2 xs 2").warnings
    assert [warning.code for warning in warnings if "exactly 6" in warning] == ["pile_up"]


@pytest.mark.slow
def test_clean_lists_are_seldom_stopped():
    def is_stopped(seed):
        rng = np.random.default_rng(seed)
        years, rate = rng.integers(5, 25), rng.choice([2, 10, 50])
        days = rng.integers(int(365.25 * years), size=max(rng.poisson(rate * years), 5))
        try:
            br.EventModel(SIZES.rvs(len(days), rng).round(2), np.datetime64("2000-01-01") + days.astype("m8[D]"))
        except br.InputError:
            return True
        return False

    assert np.mean([is_stopped(seed) for seed in range(1000)]) <= 0.03


def test_a_year_that_lists_smaller_losses_has_no_higher_threshold():
    rows = br.read_table(Path(__file__).parents[1] / "data" / "faults" / "complete_list.csv")
    checks = br.EventModel(rows["loss"], rows["time"], threshold=30).mle().checks
    assert [check.passed for check in checks if check.code == "moving_threshold"] == [True]
