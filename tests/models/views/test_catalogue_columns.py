"""A catalogue's columns are used or asked about, and each remedy gives the right figure."""

import io
import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrisk as br

EVENTS = pd.DataFrame({"EventID": [1, 2, 3], "Rate": [0.2, 0.1, 0.01], "Loss": [10.0, 45, 300]})
YEARS = pd.DataFrame({"Year": [1, 1, 4, 7], "EventID": [1, 2, 3, 4], "Loss": [30.0, 50, 20, 90]})
STACKED = pd.concat([YEARS.assign(loss_type="ground_up"), YEARS.assign(loss_type="insured", Loss=YEARS.Loss / 2)])
WEIGHTED = pd.DataFrame({"Year": [1, 2, 7], "Weight": [0.1, 0.2, 0.35], "Loss": [10.0, 20, 40]})
CURVE = pd.DataFrame({"Return period": [2, 10, 100], "Frequency": [0.5, 0.1, 0.01], "Loss": [17.0, 63, 398]})
MELT = "EventId,SummaryId,SampleType,EventRate,MeanLoss"


def csv(*lines):
    return pd.read_csv(io.StringIO("\n".join(lines)))


def cost(table, layer="1e9 xs 0", **keys):
    view = br.read_view(table.reset_index(drop=True), "catalogue", **keys)
    return br.price(view, br.Cover(layer, name="xl"), levels=0.5).get("mean", cover="xl").reference


def stops(table, message, **keys):
    with pytest.raises(br.InputError, match=message):
        br.read_view(table.reset_index(drop=True), "catalogue", **keys)


def beta_layer(mean, sd, exposure, limit, attachment):
    share = mean / exposure
    total = share * (1 - share) / (sd / exposure) ** 2 - 1
    alpha, beta = share * total, (1 - share) * total

    def excess(point):
        share = point / exposure
        return mean * stats.beta.sf(share, alpha + 1, beta) - point * stats.beta.sf(share, alpha, beta)

    return excess(attachment) - excess(attachment + limit)


@pytest.mark.parametrize("label", ["loss_type", "Anything"])
def test_stacked_views_stop_until_where_chooses_one(label):
    table = STACKED.rename(columns={"loss_type": label})
    stops(table, f"under another '{label}'.*where = {{ {label} = \"ground_up\" }}", years=10)
    assert cost(table, years=10, where={label: "ground_up"}) == pytest.approx(19)
    assert cost(table, years=10, where={label: "insured"}) == pytest.approx(9.5)


def test_views_that_share_no_event_stop_too():
    stops(STACKED.drop(columns="EventID"), "alternative views.*where", years=10)
    table = YEARS.assign(CatalogTypeCode=["STC", "STC", "STC", "HIST"])
    stops(table, "'CatalogTypeCode'.*perspective = false", years=10, event="EventID")
    assert cost(table, years=10, where={"CatalogTypeCode": "STC"}) == pytest.approx(10)
    assert cost(table, years=10, perspective=False) == pytest.approx(19)


def test_an_event_split_by_line_stops_until_event_adds_it_up():
    table = pd.concat([YEARS.assign(LOB=name, Loss=YEARS.Loss * share) for name, share in (("a", 0.6), ("b", 0.4))])
    stops(table, 'set event = "EventID"', years=10)
    stops(table.drop(columns="LOB"), "in the same year", years=10)
    assert cost(table, "50 xs 50", years=10, event="EventID") == pytest.approx(4)
    assert cost(table, "50 xs 50", years=10, event=False) == pytest.approx(0.4)


def test_numbers_that_start_again_for_each_peril_are_different_events():
    table = pd.concat([EVENTS.assign(Peril="EQ"), EVENTS.assign(Peril="WS", Loss=EVENTS.Loss + 1)])
    stops(table, r'event = \["Peril", "EventID"\]')
    assert cost(table, "50 xs 50", event=["Peril", "EventID"]) == pytest.approx(1)


def test_a_column_of_perils_or_copies_is_not_added_up():
    perils = pd.DataFrame({"Event": ["Storm", "Storm", "Flood"], "Rate": 0.1, "Loss": [40.0, 45, 60]})
    stops(perils, "event = false")
    stops(pd.concat([EVENTS, EVENTS]), "or a copy")
    assert cost(perils, "50 xs 50", event=False) == pytest.approx(1)
    assert cost(perils.assign(EventID=[1, 2, 3]), "50 xs 50") == pytest.approx(1)


def test_an_event_may_be_drawn_twice_in_a_year():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"Year": rng.integers(1, 201, 1000), "EventID": rng.integers(1, 50, 1000), "Loss": 10.0})
    assert cost(table, "10 xs 0", years=200) == pytest.approx(50)
    assert cost(YEARS.assign(EventID=1, Day=[5, 80, 9, 9]), "50 xs 50", years=10) == pytest.approx(4)


def test_a_ktools_table_counts_one_type():
    table = csv(
        "type,summary_id,period_no,event_id,mean,standard_deviation,exposure_value,occ_year",
        *("1,1,2,1,60,0,1000,2", "2,1,2,1,58,20,1000,2", "1,1,5,2,30,0,1000,5", "2,1,5,2,33,10,1000,5"),
    )
    assert cost(table, time="period_no", years=10) == pytest.approx(9.1)
    assert cost(table, years=10, sample_type=1) == pytest.approx(9)
    events = table.drop(columns="period_no").assign(rate=0.1)
    right = 0.1 * beta_layer(np.array([58, 33]), np.array([20, 10]), 1000, 50, 50).sum()
    assert cost(events, "50 xs 50") == pytest.approx(right, rel=1e-3)


def test_sd_and_exposure_are_used_by_their_headings():
    table = EVENTS.assign(SD=EVENTS.Loss, Exposure=10 * EVENTS.Loss)
    right = table.Rate @ beta_layer(table.Loss, table.SD, table.Exposure, 100, 60)
    assert cost(table, "100 xs 60") == pytest.approx(right, rel=1e-3)
    assert cost(table, "100 xs 60", sd=False) == pytest.approx(1)
    assert any("'SD' is taken as standard deviations" in str(one) for one in br.read_view(table, "catalogue").remarks)
    for heading, keys in (({"Exposure": "Top"}, {"exposure": "Top"}), ({"SD": "GrossSD"}, {"sd": "GrossSD"})):
        stops(table.rename(columns=heading), "seems to hold standard deviations")
        assert cost(table.rename(columns=heading), "100 xs 60", **keys) == pytest.approx(right, rel=1e-3)
    assert cost(EVENTS.assign(ExposureUSD=5000.0)) == pytest.approx(9.5)


def test_a_moment_table_by_period_draws_its_losses():
    rng = np.random.default_rng(0)
    mean = stats.genpareto(0.2, 1, 8).rvs(300, random_state=rng)
    table = pd.DataFrame({"Period": rng.integers(1, 101, 300), "PeriodWeight": 0.01, "EventId": range(300)})
    table = table.assign(SummaryId=1, SampleType=2, MeanLoss=mean, SDLoss=mean, MaxLoss=10 * mean)
    right = 0.01 * beta_layer(mean, mean, 10 * mean, 100, 60).sum()
    assert cost(table, "100 xs 60") == pytest.approx(right, rel=0.01)
    law = br.read_view(table[::-1], "catalogue").law
    yearly = table.groupby("Period").MeanLoss.sum()
    variance = 0.01 * (yearly @ yearly + mean @ mean) - (0.01 * mean.sum()) ** 2
    assert law.mean() == pytest.approx(0.01 * mean.sum())
    assert law.variance() == pytest.approx(variance, rel=0.01)


def test_a_year_tables_sds_may_be_spent_already():
    table = YEARS.assign(SD=10.0, Exposure=500.0)
    stops(table, "drawn with them already", years=10)
    right = 0.1 * beta_layer(table.Loss, 10, 500, 50, 50).sum()
    assert cost(table, "50 xs 50", years=10, sd="SD") == pytest.approx(right, rel=1e-3)
    assert cost(table, "50 xs 50", years=10, sd=False) == pytest.approx(4)


def test_ords_independent_and_correlated_sds_are_used():
    table = csv(f"{MELT},SDLossInd,SDLossCor,MaxLoss", "1,1,2,0.1,40,20,20,1000", "2,1,2,0.1,30,15,15,1000")
    assert cost(table, "100 xs 50") == pytest.approx(1.634, abs=1e-3)
    both = pd.concat([table, table.assign(SummaryId=2)])
    right = 0.1 * beta_layer(np.array([80, 60]), (2 + 2**0.5) * np.array([20, 15]), 2000, 100, 50).sum()
    assert cost(both, "100 xs 50") == pytest.approx(right, rel=1e-3)


@pytest.mark.parametrize("sd", [None, ["STDDEVI", "STDDEVC"], ["STDDEVC", "STDDEVI"], "STDDEVI,STDDEVC"])
def test_independent_sds_add_in_squares_over_an_events_rows(sd):
    table = pd.DataFrame({"EVENTID": 1, "REGION": range(10), "RATE": 0.1, "PERSPVALUE": 10.0})
    table = table.assign(STDDEVI=8.0, STDDEVC=2.0, EXPVALUE=1000.0)
    stops(table, "under another 'REGION'", sd=sd)
    assert cost(table, "200 xs 200", sd=sd, event="EVENTID") == pytest.approx(0.091, abs=5e-4)


def test_cells_that_are_not_priced_may_be_empty():
    table = csv(f"{MELT},SDLoss,MaxLoss", "1,1,2,0.1,40,40,1000", "2,1,2,0.1,30,40,1000", "1,1,1,0.1,40,0,")
    assert cost(table) == pytest.approx(7)
    assert cost(table, sample_type=1) == pytest.approx(4)
    stops(table.assign(MaxLoss=[1000, None, None]), "exposure is missing in row")


def test_weights_are_used_by_their_heading():
    assert cost(WEIGHTED) == pytest.approx(19)
    assert cost(WEIGHTED, years=10) == pytest.approx(19)
    assert cost(WEIGHTED, years=10, weight=False) == pytest.approx(7)
    assert cost(WEIGHTED.assign(Weight=1), years=10) == pytest.approx(7)
    stops(EVENTS.assign(Weight=0.5), "multiply each rate")
    assert cost(EVENTS.assign(Weight=0.5), weight="Weight") == pytest.approx(4.75)


def test_relative_weights_need_their_total_unless_every_year_is_listed():
    relative = WEIGHTED.assign(Weight=20 * WEIGHTED.Weight)
    stops(relative, "add up to 13.*total_weight", years=10)
    assert cost(relative, total_weight=20) == pytest.approx(19)
    assert cost(relative.assign(Year=[1, 2, 3]), years=3) == pytest.approx(19 / 0.65)


def test_a_period_rescales_the_weights():
    assert cost(WEIGHTED, period=(1, 2)) == pytest.approx(5 / 0.3)
    stops(WEIGHTED, "with years", period=(1, 5))
    assert cost(WEIGHTED, period=(1, 5), years=10) == pytest.approx(5 / (0.3 + 3 * 0.05))


def test_rates_that_are_rounded_to_zero_stop(tmp_path):
    table = csv(MELT, "1,1,2,0.010000,5", "2,1,2,0.000000,9000")
    stops(table, "rate is zero in row.*occurrence.*zero_rates")
    assert cost(table, zero_rates=True) == pytest.approx(0.05)
    pd.DataFrame({"event_id": [1, 2], "period_no": [1, 2]}).to_csv(tmp_path / "occurrence.csv", index=False)
    assert cost(table, occurrence=str(tmp_path / "occurrence.csv"), years=10**7) == pytest.approx(9005e-7)
    sets = pd.DataFrame({"event_id": [1, 2, 2], "period_no": [1, 2, 3], "set": ["a", "a", "b"]})
    sets.to_csv(tmp_path / "sets.csv", index=False)
    first_set = {"file": str(tmp_path / "sets.csv"), "where": {"set": "a"}}
    assert cost(table, occurrence=first_set, years=10**7) == pytest.approx(9005e-7)
    assert cost(EVENTS.assign(Rate=[0.123456789, 0.1, 0])) == pytest.approx(5.73456789)


def test_a_sparse_sample_table_needs_the_number_of_samples():
    head = "Period,PeriodWeight,EventId,SummaryId,SampleId,Loss"
    table = csv(head, "3,0.1,1,1,2,100", "7,0.1,2,1,1,100", "7,0.1,2,1,6,100")
    stops(table, "with samples")
    stops(table, "run to 6", samples=5)
    assert cost(table, samples=10) == pytest.approx(3)


def test_two_oasis_runs_in_one_table_stop():
    table = csv(f"{MELT},Run", "1,1,2,0.1,40,gul", "1,1,2,0.1,30,il")
    stops(table, "comes again.*where")
    assert cost(table, where={"Run": "il"}) == pytest.approx(3)


def test_the_points_of_a_curve_are_not_events():
    stops(CURVE, "points of a curve")
    stops(CURVE.drop(columns="Frequency"), "points of a curve")
    stops(CURVE.rename(columns={"Frequency": "Exceedance probability"}), "curve", rate="Exceedance probability")
    assert cost(CURVE, return_period=False) == pytest.approx(18.78)
    assert cost(CURVE.assign(Frequency=[0.4, 0.09, 0.01])) == pytest.approx(16.45)  # events, beside their curve


def test_rival_columns_of_rates_or_years_stop():
    stops(EVENTS.assign(**{"Rate (near term)": 0.3}), "could be in any of")
    stops(YEARS.assign(Trial=[1, 2, 3, 4]), "Name the column with time", years=10)
    stops(YEARS.assign(Rate=0.5), "simulated years too", years=10)
    assert cost(YEARS.assign(Rate=0.5), years=10, time="Year") == pytest.approx(19)


def test_loss_free_years_support_a_var():
    table = pd.DataFrame({"year": [276, 857, 5382, 9990], "loss": [95.0, 138, 210, 137]})
    view = br.read_view(table, "catalogue", years=10_000)
    quote = br.price(view, br.Cover("100 xs 150", name="xl"), levels=[0.995, 0.9999])
    assert [quote.get(name, 0.995, cover="xl").reference for name in ("var", "es")] == pytest.approx([0, 1.2])
    assert any("10,000 simulated years are too few" in str(warning) for warning in quote.warnings)


@pytest.mark.parametrize("flag", ['--where "', '--event "', "--event false"])
def test_the_flags_of_a_message_work_as_printed(cli, tmp_path, flag):
    STACKED.to_csv(tmp_path / "years.csv", index=False)
    arguments = "price", tmp_path / "years.csv", "--kind", "catalogue", "--years", 10, "--layer", "50 xs 50", "--json"
    status, _, errors = cli(*arguments)
    assert status == 2
    flags = shlex.split(re.search(rf"\(({flag}[^)]*)\)", errors)[1])
    if flag == "--event false":
        flags += ["--perspective", "false"]
    results = json.loads(cli(*arguments, *flags)[1])["results"]
    means = {row["cover"]: row["reference"] for row in results if row["measure"] == "mean"}
    assert means["xl"] == pytest.approx(4)


def test_an_impact_table_ends_where_its_events_do():
    table = csv(
        "haz_type,event_id,event_name,event_frequency,at_event,eai_exp",
        *("TC,1,ev0,0.018,2515300,4651.21", ",2,ev1,0.011,468000,14388.53", ",3,ev2,0.025,555400,5227.48"),
        *(",,,,,12480.94", ",,,,,19854.41"),
    )
    assert cost(table) == pytest.approx(0.018 * 2_515_300 + 0.011 * 468_000 + 0.025 * 555_400)
    assert cost(table, "500k xs 500k") == pytest.approx(0.018 * 500_000 + 0.025 * 55_400)
