"""Event and year tables, against Oasis's own results, published values and SciPy."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesrisk as br
from bayesrisk.datasets import dataset_path
from bayesrisk.laws import GPD, Compound, NegativeBinomial, Poisson
from bayesrisk.models.catalogue.events import beta_parameters, event_law

EVENTS = pd.DataFrame({"rate": [0.2, 0.1, 0.01], "loss": [10.0, 45, 300], "sd": [8, 20, 100], "value": [90, 400, 900]})
YEARS = pd.DataFrame({"year": [1, 1, 4, 7], "loss": [30.0, 50, 20, 90]})
# Two portfolios, one sampled event each time that it occurs, and the rows that are not samples.
SPLT = pd.DataFrame(
    [
        (period, 0.1, 7, summary, sample, loss)
        for period in (2, 5)
        for summary in (1, 2)
        for sample, loss in ((-4, 0.9), (-1, 20), (1, 10), (2, 30))
    ],
    columns=["Period", "PeriodWeight", "EventId", "SummaryId", "SampleId", "Loss"],
)


def run(tmp_path, table, *covers, periods=(10,), **data):
    table.to_csv(path := tmp_path / "table.csv", index=False)
    file = {
        "data": {"file": str(path), **data},
        "model": {"kind": "catalogue"},
        "price": {"return_periods": list(periods)},
    }
    return br.run(file | {"cover": [{"name": f"xl{place or ''}", **one} for place, one in enumerate(covers)]})


def mean(result, cover="xl"):
    return result.quote.get("mean", cover=cover).reference


@pytest.mark.parametrize(("sample_type", "expected", "layer"), [(1, 235_819.24, 38_968.16), (2, 232_122.91, 42_716.24)])
def test_piwinds_years_give_oasiss_own_curves(external, tmp_path, sample_type, expected, layer):
    theirs = (
        external("piwind_ept")
        .query("EPCalc == @sample_type")
        .pivot(index="ReturnPeriod", columns="EPType", values="Loss")
    )
    result = run(
        tmp_path, external("piwind_splt"), {"layer": "1m xs 1m"}, periods=theirs.index, sample_type=sample_type
    )
    ours = result.exhibits[-1].table.pivot(index="return_period", columns="curve")
    found = ours[[(column, curve) for curve in ("oep", "aep") for column in ("loss", "tail_mean")]]
    np.testing.assert_allclose(found, theirs, rtol=1e-5)
    assert [mean(result, "gross"), mean(result)] == pytest.approx([expected, layer], abs=0.01)
    years, their_sd = 1000 * (1, 10)[sample_type - 1], external("piwind_palt").SDLoss[sample_type - 1]
    assert result.quote.get("sd").reference * np.sqrt(years / (years - 1)) == pytest.approx(their_sd, rel=1e-6)
    if sample_type == 2:  # VaR is one rank lower than their 2,663,842
        assert result.exceedance.set_index(["curve", "return_period"]).reference["aep", 50] == pytest.approx(
            2_662_302, abs=1
        )


@pytest.mark.parametrize("name", ["selt", "melt", "mplt"])
def test_piwinds_other_tables_count_each_loss_once(external, tmp_path, name):
    external("piwind_occurrence").to_csv(tmp_path / "occurrence.csv", index=False)
    table, rates = external(f"piwind_{name}"), {"occurrence": str(tmp_path / "occurrence.csv"), "years": 1000}
    result = run(tmp_path, table, **{} if name == "mplt" else rates)
    assert mean(result, "gross") == pytest.approx(232_122.91, rel=1e-6)
    codes = {warning.code for warning in result.warnings}
    assert codes == {"selt": set(), "melt": {"widest_law"}, "mplt": {"widest_law"}}[name]
    if name != "mplt":
        with pytest.raises(br.InputError, match=r"rate is missing in rows \d.*occurrence"):
            run(tmp_path, table)


def test_the_hurricane_event_table(external, tmp_path):
    covers = {"layer": "5m xs 5m"}, {"layer": "5m xs 5m", "reinstatements": [1.0]}
    result = run(tmp_path, external("us_hurricane_elt"), *covers, periods=(10, 100, 200))
    moments = [result.quote.get(measure).reference for measure in ("mean", "sd")]
    assert [*moments, mean(result)] == pytest.approx([6_309_377.06, 5_116_657.73, 564_595.34], abs=0.01)
    curves = result.exceedance.reference.tolist()
    assert curves[:3] == [7_335_000, 16_144_279, 16_200_000]
    assert curves[3:] == pytest.approx([13.165e6, 23.762e6, 26.618e6], rel=1e-3)
    pure = result.quote.get("premium", cover="xl1").reference / 1.35
    assert [mean(result, "xl1"), pure] == pytest.approx([563_688.6, 509_078.9], rel=1e-3)


def test_secondary_uncertainty_in_the_eltr_example(external, tmp_path):
    table, keys = external("eltr_example_elt"), {"sd": ["sd_independent", "sd_correlated"], "exposure": "exposure"}
    found = np.array(beta_parameters(table["mean"], table.sd_independent + table.sd_correlated, table.exposure)).T
    np.testing.assert_allclose(
        found[[0, 4, 3]], [(0.502653, 100.027959), (1.833333, 5.5), (-0.009766, -0.380859)], atol=1e-6
    )
    with pytest.raises(br.InputError, match=r"No beta law .* in row 5\."):
        run(tmp_path, table, **keys)
    assert mean(run(tmp_path, table.drop(3), {"layer": "1000 xs 500"}, **keys)) == pytest.approx(156.5694, abs=2e-4)
    assert mean(run(tmp_path, table.drop(3), {"layer": "1000 xs 500"}, sd=False)) == pytest.approx(75)


@given(st.floats(-2.5, 6), st.floats(-2.5, 9), st.floats(0.02, 0.9))
def test_a_beta_events_layer_agrees_with_scipy(log_alpha, log_beta, tail):
    law = stats.beta(alpha := np.exp(log_alpha), beta := np.exp(log_beta), scale=500)
    found, start = event_law(*np.array([[0.3], [law.mean()], [law.std()], [500]])), law.isf(tail)
    exact = law.mean() * stats.beta.sf(start / 500, alpha + 1, beta) - start * law.sf(start)
    assert found.frequency.mean() * found.severity.stop_loss(start) == pytest.approx(
        0.3 * exact, rel=1e-4, abs=3e-6 * law.mean()
    )


def test_loss_free_years_count_and_terms_apply_year_by_year(tmp_path):
    covers = {"layer": "40 xs 10", "aggregate": "100 xs 25"}, {"layer": "50 xs 0", "after": "xl"}, {"layer": "40 xs 10"}
    result = run(tmp_path, YEARS, *covers, time="year", years=10)
    assert [mean(result, name) for name in ("gross", "xl", "xl2")] == pytest.approx([19, (35 + 15) / 10, 11])
    assert mean(result, "xl1") == pytest.approx((80 - 35 + 20 + 50) / 10)
    assert result.quote.get("exhaustion_probability", cover="xl2").reference == pytest.approx(0.2)
    assert mean(run(tmp_path, YEARS, time="year", period=[1, 5]), "gross") == pytest.approx(20)


def test_an_ord_tables_portfolios_are_added_by_event(tmp_path):
    layer = {"layer": "100 xs 35"}
    assert mean(run(tmp_path, SPLT, layer)) == pytest.approx(0.2 * 25 / 2)
    assert mean(run(tmp_path, SPLT, layer, sample_type=1)) == pytest.approx(0.2 * 5)
    twice = pd.concat([SPLT, SPLT[SPLT.Period == 5]])  # the event comes again, which is a second loss
    assert mean(run(tmp_path, twice, layer, accept=["repeated_rows"])) == pytest.approx(0.3 * 25 / 2)
    weighted = SPLT.assign(PeriodWeight=SPLT.Period / 20)
    assert mean(run(tmp_path, weighted, layer)) == pytest.approx(0.35 * 25 / 2)
    apart = run(tmp_path, SPLT, by="SummaryId").results.query("measure == 'mean'")
    assert apart.reference.tolist() == pytest.approx([4, 4])


def test_a_year_table_that_would_be_miscounted_says_so():
    with pytest.raises(br.InputError, match="years is 20, but the PeriodWeight is"):
        br.read_view(SPLT, "catalogue", years=20)
    with pytest.raises(br.InputError, match="also needs SummaryId"):
        br.read_view(SPLT.drop(columns="SummaryId"), "catalogue", years=10)
    with pytest.raises(br.InputError, match=r"weight is missing.* row"):
        br.read_view(SPLT.assign(PeriodWeight=SPLT.PeriodWeight.mask(SPLT.Period == 5)), "catalogue")
    table = pd.DataFrame({"year": np.arange(1, 980, 2), "loss": 1.0})
    for years, codes in ((980, []), (1100, ["years_unreached"])):
        assert [one.code for one in br.read_view(table, "catalogue", years=years).warnings] == codes


def test_python_takes_a_period_as_a_tuple_and_an_event_table_beside_its_years():
    assert br.read_view(YEARS, "catalogue", time="year", period=(1, 5)).law.mean() == pytest.approx(100 / 5)
    assert br.read_view(EVENTS, "catalogue", years=10, sd=False).law.mean() == pytest.approx(EVENTS.rate @ EVENTS.loss)


def test_exported_yearly_figures_are_one_loss_as_in_the_quote():
    years = br.simulated_years(br.Forecast.total({"p": GPD(0, 20), "q": GPD(0, 20)}), 20_000)
    paid = br.price(br.read_view(years, "catalogue"), br.Cover("40 xs 20", name="xl"))
    exact = stats.gamma(2, scale=20).expect(lambda total: np.clip(total - 20, 0, 40))
    error = paid.get("sd", cover="xl").reference / np.sqrt(20_000)
    assert paid.get("mean", cover="xl").reference == pytest.approx(exact, abs=4 * error)


def test_the_rows_of_one_event_are_added_up(tmp_path):
    regions = pd.DataFrame({"Event ID": ["a", "b", "a"], "rate": [0.1, 0.2, 0.1], "loss": [30, 10, 45]})
    assert mean(run(tmp_path, regions, {"layer": "100 xs 50"})) == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (EVENTS.assign(rate=[0.2, None, 0.1]), {}, "'rate' is missing in row 3"),
        (EVENTS.assign(rate=[0.2, -1, 0.1]), {}, "'rate' is negative in row 3"),
        (EVENTS.assign(sd=[8, 200, 100]), {"sd": "sd", "exposure": "value"}, "No beta law .* in row 3"),
        (EVENTS.assign(value=[9, 400, 900]), {"sd": "sd", "exposure": "value"}, "exceeds the exposure in row 2"),
        (EVENTS, {"sd": "sd"}, "sd and exposure go together"),
        (EVENTS.assign(rate=0), {"sd": False}, "nothing to price"),
        (YEARS, {}, "give time and years"),
        (YEARS, {"time": "year"}, "leaves out its loss-free years"),
        (YEARS, {"time": "year", "years": 5}, "spans 7 years"),
        (SPLT.assign(PeriodWeight=0.000033), {}, "rounded too far"),
        (SPLT.assign(PeriodWeight=SPLT.Period - 3), {}, "'PeriodWeight' is negative in rows 2, 3"),
        (SPLT.assign(PeriodWeight=SPLT.Period), {}, "weights add up to 7"),
        (SPLT.drop(columns="EventId"), {}, "finished results"),
    ],
)
def test_an_impossible_table_is_refused(tmp_path, table, keys, message):
    with pytest.raises(br.InputError, match=message):
        run(tmp_path, table, **keys)


def test_exported_years_reprice_to_the_quote_within_their_own_error():
    drawn = np.random.default_rng(0).lognormal(0, 0.5, (2, 2, 50))
    parts = Compound(NegativeBinomial(drawn[0], 0.3), GPD(0.1, 8 * drawn[1])), Compound(Poisson(0.5), GPD(0.2, 5, 3))
    book, cover = (
        br.Forecast.total(dict(zip("ab", parts, strict=True))),
        br.Cover("20 xs 10", reinstatements=[1], name="xl"),
    )
    years = br.simulated_years(book, 200_000)
    quote, again = (br.price(subject, cover, levels=0.99) for subject in (book, br.read_view(years, "catalogue")))
    for name in ("gross", "xl"):
        error = quote.get("sd", cover=name).predictive / np.sqrt(200_000)
        assert again.get("mean", cover=name).reference == pytest.approx(
            quote.get("mean", cover=name).predictive, abs=3 * error
        )
    beyond = (years.groupby("Period").Loss.sum() > quote.get("var", 0.99).predictive).sum()
    assert beyond == pytest.approx(2000, abs=3 * np.sqrt(2000))  # one draw for all the years would give far fewer
    assert years.groupby("SummaryId").size().tolist() == pytest.approx([2e5 * drawn[0].mean(), 1e5], rel=0.01)


@pytest.mark.parametrize("name", ["years.csv", "years.parquet"])
def test_the_command_line_exports_years_and_overwrites_nothing(cli, tmp_path, name):
    arguments = (
        *("price", dataset_path("danish_fire"), "--threshold", 10, "--layer", "50 xs 50"),
        "--no-drift",
        "--reference-only",
        "--export",
        tmp_path / name,
        "--export-years",
        3000,
    )
    assert cli(*arguments)[0] == 0
    saved, (status, _, errors) = (tmp_path / name).read_bytes(), cli(*arguments)
    assert status == 2 and "exists already" in errors and (tmp_path / name).read_bytes() == saved
    found = json.loads(cli("price", tmp_path / name, "--kind", "catalogue", "--layer", "50 xs 50", "--json")[1])
    rows = {(row["cover"], row["measure"]): row["reference"] for row in found["results"]}
    assert rows["xl", "mean"] == pytest.approx(17.02, abs=3 * rows["xl", "sd"] / np.sqrt(3000))
    assert "3,000 years" in found["model"] and {row["curve"] for row in found["exceedance"]} == {"oep", "aep"}
