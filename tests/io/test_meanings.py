"""A column that changes the price is used, or the run stops and names the keys that settle it."""

import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesrisk as br
from bayesrisk import InputError
from bayesrisk.models.events.keys import EventData, EventSettings
from bayesrisk.models.events.kind import Events

SIZES = stats.genpareto(0.4, 1)


def claims(rate=30, first=2015):
    """So many losses a year until 2024. Their chances are evenly spread, so there is almost no sampling error."""
    rng, count = np.random.default_rng(0), rate * (2025 - first)
    days = (pd.Timestamp("2025") - pd.Timestamp(str(first))).days
    when = pd.Timestamp(str(first)) + pd.to_timedelta(((np.arange(count) + 0.5) / count * days).astype(int), "D")
    return pd.DataFrame({"date": when, "loss": SIZES.ppf((rng.permutation(count) + 0.5) / count)})


def true_cost(limit, attachment, rate=30):
    return rate * integrate.quad(SIZES.sf, attachment, attachment + limit)[0]


def cost(result):
    return result.quote.get("mean", cover="xl").reference


ROWS = claims()
NUMBERED = ROWS.assign(**{"Claim No": [f"C{row}" for row in range(len(ROWS))]})
CAPPED = ROWS.assign(loss=np.minimum(ROWS.loss, 6), **{"Policy Limit (EUR)": 6.0})
IN_PAIRS = ROWS.loc[ROWS.index.repeat(2)].assign(loss=lambda rows: rows.loss / 2, **{"Cat Code": lambda r: r.index + 1})


def valued(heading="Valuation Date"):
    """Each claim at three year-ends. Only the last has its true amount."""
    parts = [
        NUMBERED[NUMBERED.date.dt.year <= year].assign(loss=NUMBERED.loss * share, **{heading: f"{year}-12-31"})
        for year, share in ((2024, 1), (2022, 0.5), (2023, 0.8))
    ]
    return pd.concat(parts, ignore_index=True)


def reported_late():
    rows = claims(200, 2019)
    delays = np.random.default_rng(1).exponential(1.2 * 365, len(rows)).astype(int)
    rows["Date Reported"] = rows.date + pd.to_timedelta(delays, "D")
    return rows[rows["Date Reported"] < "2025"]


@pytest.fixture
def saved(tmp_path):
    def save(rows):
        rows.to_csv(tmp_path / "losses.csv", index=False)
        return tmp_path / "losses.csv"

    return save


@pytest.fixture
def run(saved):
    def priced(rows, layer="5 xs 5", threshold=1, **data):
        file = {"data": {"file": str(saved(rows)), **data}, "model": {"threshold": threshold, "drift": False}}
        return br.run(file | {"cover": [{"name": "xl", "layer": layer}]}, reference_only=True)

    return priced


@pytest.mark.parametrize("heading", ["Valuation Date", "as_at", "Evaluation date", "Stichtag"])
def test_each_claims_latest_valuation_is_kept(run, heading):
    result = run(valued(heading))
    assert cost(result) == pytest.approx(cost(run(ROWS))) == pytest.approx(true_cost(5, 5), rel=0.05)
    assert f"{heading!r} is taken as valuation dates" in str(result.tables[0])
    assert "repeated_rows" not in {warning.code for warning in result.warnings}


@pytest.mark.parametrize("named", [{"claim": "Claim No"}, {"valuation": "Valuation Date"}])
def test_naming_one_of_claim_and_valuation_finds_the_other(run, named):
    assert cost(run(valued(), **named)) == pytest.approx(cost(run(ROWS)))


def test_claim_numbers_that_start_again_each_year_are_not_taken_for_valuations(run):
    in_year = ROWS.groupby(ROWS.date.dt.year).cumcount()
    rows = ROWS.assign(**{"Claim No": in_year, "As at": ROWS.date.dt.strftime("%Y-12-31")})
    assert cost(run(rows)) == pytest.approx(cost(run(ROWS)))


def test_cedants_that_share_claim_numbers_stop_until_each_has_its_own(run):
    rows = pd.concat([valued().assign(cedant=name) for name in "AB"])
    with pytest.raises(InputError, match="no other year or group uses"):
        run(rows, group="cedant")
    apart = rows.assign(**{"Claim No": rows.cedant + rows["Claim No"]})
    assert cost(run(apart, group="cedant")) == pytest.approx(true_cost(5, 5, rate=60), rel=0.05)


def test_losses_capped_at_their_policy_limit_are_fitted_as_capped(run):
    result = run(CAPPED, "3 xs 3")
    assert cost(result) == pytest.approx(true_cost(3, 3), rel=0.03)
    assert f"the {(ROWS.loss > 6).sum()} losses that reached theirs" in str(result.tables[0])
    assert cost(run(CAPPED, "5 xs 6")) == 0
    as_full = {"accept": ["pile_up"]}
    assert cost(run(CAPPED, "3 xs 3", limit=False, **as_full)) == cost(
        run(CAPPED[["date", "loss"]], "3 xs 3", **as_full)
    )


def test_a_column_that_marks_capped_losses_is_used(run):
    rows = CAPPED[["date", "loss"]].assign(Capped=np.where(ROWS.loss > 6, "yes", "no"))
    assert cost(run(rows)) == pytest.approx(true_cost(5, 5), rel=0.05)


def test_report_dates_are_used_once_the_last_day_observed_is_known(run):
    with pytest.raises(InputError, match=r"'Date Reported'.*as_of.*report_time = false"):
        run(reported_late())
    true = true_cost(5, 5, rate=200)
    assert cost(run(reported_late(), as_of="2024-12-31")) == pytest.approx(true, rel=0.1)
    assert cost(run(reported_late(), as_of="2024-12-31", report_time=False)) < 0.87 * true


def test_an_event_with_several_rows_stops_until_a_key_says_how_they_count(run):
    with pytest.raises(InputError, match=r'rows, set event = "Cat Code".*event = false'):
        run(IN_PAIRS)
    assert cost(run(IN_PAIRS, event="Cat Code", accept=["repeated_rows"])) == pytest.approx(true_cost(5, 5), rel=0.05)
    rows = IN_PAIRS.assign(loss=IN_PAIRS.loss * 2 + np.tile([0, 1e-3], len(ROWS)))
    assert cost(run(rows, event=False)) == pytest.approx(true_cost(5, 5, rate=60), rel=0.05)


def test_names_that_serve_several_events_must_be_changed_before_they_are_added_up(run):
    with pytest.raises(InputError, match="a name of its own"):
        run(IN_PAIRS.drop(columns="Cat Code").assign(Event="Flood"))


def test_a_deductible_stops_until_a_key_says_whether_the_losses_are_net_of_it(run):
    rows = ROWS.assign(Deductible=1.0)
    with pytest.raises(InputError, match=r'truncation = "Deductible".*truncation = false'):
        run(rows)
    assert cost(run(rows, truncation="Deductible")) == pytest.approx(true_cost(5, 6), rel=0.06)
    assert cost(run(rows, truncation=False)) == pytest.approx(true_cost(5, 5), rel=0.05)


def test_a_reporting_threshold_that_fell_is_used(run):
    rows = claims(200).assign(**{"Reporting threshold": lambda rows: np.where(rows.date.dt.year < 2020, 2.0, 1.0)})
    listed = rows[rows.loss > rows["Reporting threshold"]]
    assert cost(run(listed, "1 xs 1")) == pytest.approx(true_cost(1, 1, rate=200), rel=0.05)


@pytest.mark.parametrize(
    ("columns", "words", "dismissed"),
    [
        ({"Limit": 6.0}, "the loss exceeds it in row", "limit"),
        ({"Limit": ["none given", *[1e4] * 299]}, "it is not a number in row 2", "limit"),
        ({"Limit": 1e4, "Policy limit": 2e4}, "so may 'Policy limit'", "limit"),
        ({"Sum insured": np.maximum(ROWS.loss, 6)}, "may be total losses", "limit"),
        ({"Deductible": 2.0}, "may be net of it", "truncation"),
        ({"Reported above": 2.0}, "the loss is below it", "truncation"),
        ({"Notified": ["2014-01-01", *["2024-12-31"] * 299]}, "before the loss in row 2", "report_time"),
    ],
)
def test_a_column_with_no_sure_reading_stops_until_it_is_dismissed(run, columns, words, dismissed):
    with pytest.raises(InputError, match=f"{words}.*set {dismissed} = false"):
        run(ROWS.assign(**columns))
    assert cost(run(ROWS.assign(**columns), **{dismissed: False})) == cost(run(ROWS))


@pytest.mark.parametrize(
    "columns",
    [
        {"Claim No": NUMBERED["Claim No"], "Valuation date": "2024-12-31"},
        {"Claim No": NUMBERED["Claim No"], "Valuation date": ROWS.date.dt.strftime("%Y-12-31")},
        {"Event ID": NUMBERED["Claim No"], "Cat code": ["N/A", "none", "-"] * 100},
        {"Event": ["Flood", "Fire", "Hail"] * 100},
        {"Deductible": 0, "Limit": None, "Capped": "no", "Sum insured": 1e4},
        {"Date reported": ROWS.date + pd.Timedelta(days=2), "Status": "open"},
        {"Reported": ROWS.loss * 12345, "Valuation": ROWS.loss * 54321},
    ],
    ids=lambda columns: ", ".join(columns),
)
def test_a_column_that_changes_nothing_is_passed_over(run, columns):
    rows = ROWS.assign(**columns)
    result = run(rows, loss="loss", time="date")
    assert cost(result) == cost(run(ROWS)) and list(result.tables[0].columns) == ["loss", "time"]
    assert "repeated_rows" not in {warning.code for warning in result.warnings}


def test_the_day_of_valuation_gives_open_claims_their_ages(run):
    rows = NUMBERED.assign(Status=np.where(ROWS.date.dt.year == 2024, "open", "closed"), **{"As at": "2025-12-31"})
    keys = {"development": {"12": 3.0, "24": 1.0}, "development_spread": 0.0}
    assert cost(run(rows, **keys)) == pytest.approx(cost(run(ROWS)))  # at 24 months, the factor is 1
    with pytest.raises(InputError, match="as_of"):
        run(rows.drop(columns="Claim No"), **keys)


def test_a_table_of_years_is_not_asked_about_the_columns_of_a_list(saved):
    rows = pd.DataFrame({"year": range(2005, 2025), "loss": ROWS.loss[:20], "deductible": 1.0})
    assert br.run({"data": {"file": str(saved(rows))}}, reference_only=True).recipe["model"]["kind"] == "annual"


def test_a_panels_periods_can_be_dismissed_but_not_those_of_losses(run):
    data = {"dataset": "hachemeister", "group": "state", "ratio": "average_claim", "exposure": "claim_count"}
    file = {"data": data | {"time": False}, "model": {"kind": "credibility"}}
    assert "time" not in br.run(file, reference_only=True).tables[0].columns
    with pytest.raises(InputError, match="time = false dismisses a column that this model needs"):
        run(ROWS, time=False)


def test_false_dismisses_a_column_in_python_too():
    model = br.EventModel.from_frame(CAPPED, limit=False, report_time=False, threshold=1, accept=["pile_up"])
    assert model.limit is None and model.report_time is None


def test_the_flags_that_a_message_names_settle_it(cli, run, saved):
    def price(*flags):
        terms = "--threshold", 1, "--no-drift", "--layer", "5 xs 5", "--reference-only", "--json"
        return cli("price", saved(rows), *terms, *flags)

    def layer_cost(*flags):
        results = json.loads(price(*flags)[1])["results"]
        return next(row["reference"] for row in results if (row["cover"], row["measure"]) == ("xl", "mean"))

    rows = ROWS.assign(Limit=6.0, Status="open")
    status, _, message = price()
    assert status == 2 and re.findall(r"\((--.*?)\)", message) == ["--limit", "--limit false"]
    assert layer_cost("--limit", "false") == pytest.approx(true_cost(5, 5), rel=0.05)
    assert layer_cost("--limit", "Limit") == pytest.approx(true_cost(1, 5), rel=0.05)
    flags = "--limit", "Limit", "--next-limit", "6=0.5,8=0.5", "--development", "12=1.4", "--development-spread", 0.3
    keys = {"next_limit": {"6": 0.5, "8": 0.5}, "development": {"12": 1.4}, "development_spread": 0.3}
    assert layer_cost(*flags) == pytest.approx(cost(run(rows, limit="Limit", open="Status", **keys)))


def test_price_has_a_flag_for_every_key_of_an_event_model(cli):
    flags = {flag.replace("-", "_") for flag in re.findall(r"^  --(\S+)", cli("price", "--help")[1], re.M)}
    keys = {*EventData.model_fields, *EventSettings.model_fields, *(meaning.key for meaning in Events.meanings)}
    assert keys - flags == {"file", "dataset"}


def test_init_writes_down_the_columns_that_a_run_would_use_and_ask_about(cli, saved):
    path = saved(valued().assign(Deductible=0.4))
    assert "To settle: Column 'Deductible'" in cli("init", path)[1]
    text = path.with_suffix(".toml").read_text(encoding="utf-8")
    assert tomllib.loads(text)["data"].items() >= {"claim": "Claim No", "valuation": "Valuation Date"}.items()
    assert '# truncation = "Deductible"' in text


def test_a_pattern_may_start_after_the_first_year_if_no_open_claim_is_younger():
    rows = ROWS.assign(open=ROWS.date.dt.year.isin([2022, 2023]))
    keys = {"open": "open", "development": {24: 1.5, 36: 1.2}, "development_spread": 0, "threshold": 1}
    factors = br.EventModel.from_frame(rows, **keys).history["developed"] / rows.loss
    assert factors.tolist() == pytest.approx(rows.date.dt.year.map({2022: 1.2, 2023: 1.5}).fillna(1).tolist())
    with pytest.raises(InputError, match="starts at 24 months, and 30 open claims are younger"):
        br.EventModel.from_frame(rows.assign(open=True), **keys)
