"""Tables as offices, cedants and other programs write them. The files in data/published are made up."""

import bz2
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesrisk as br
from bayesrisk import InputError
from bayesrisk.io.tables.table import Column, read_columns

FILES = Path(__file__).parents[1] / "data" / "published"


def model_file(name, **data):
    content = tomllib.loads((FILES / name).read_text())
    content["data"] |= data
    for table in (content["data"], content["data"].get("index", {})):
        if "file" in table:
            table["file"] = str(FILES / table["file"])
    return content


def burning_cost(content):
    past = br.run(content, reference_only=True).experience
    return past[past.year.isna() & (past.cover == "xl")].loss.item()


def years_of(labels, heading="year"):
    losses = np.random.default_rng(0).pareto(2, len(labels))
    return read_columns(pd.DataFrame({heading: labels, "loss": losses}), {"time": Column("time")})["time"].tolist()


@pytest.mark.parametrize(
    ("name", "index"),
    [
        ("cpi_mixed.toml", None),
        ("cpi_mixed.toml", {"file": "cpi_mixed.csv"}),
        ("cpi_countries.toml", None),
        ("cpi_countries.toml", {"file": "cpi_countries.csv", "where": {"Country Name": "Southland"}}),
        ("cpi_countries.toml", {"file": "cpi_countries.csv", "value": "Southland", "where": {"Country Code": "SOU"}}),
    ],
)
def test_an_index_as_it_is_published(name, index):
    content = model_file(name, **({"index": index} if index else {}))
    claims = pd.read_csv(FILES / "claims.csv", parse_dates=["date"])
    restated = claims.loss * 1.03 ** (2026 - claims.date.dt.year)
    assert burning_cost(content) == pytest.approx((restated - 200).clip(0, 200).sum() / 10, rel=2e-3)


@pytest.mark.parametrize(("name", "latest"), [("cpi_mixed.toml", 132.3), ("cpi_countries.toml", 130.48)])
def test_the_same_indices_in_the_money_of_their_last_year(name, latest):
    assert burning_cost(model_file(name, next_index=latest)) == pytest.approx(194.9, abs=0.1)


def test_plain_text_gets_no_note_on_its_encoding():
    assert "encoding" not in str(br.read_table(FILES / "claims.csv"))
    assert "encoding" not in str(br.run(FILES / "cpi_mixed.toml", reference_only=True).tables[1])


def test_an_index_of_several_countries_asks_for_one():
    with pytest.raises(InputError, match=r"'Southland', 'Westland'.*where = \{ \"Country Name\" = \"Northland\" \}"):
        burning_cost(model_file("cpi_countries.toml", index={"file": "cpi_countries.csv"}))


@pytest.mark.parametrize("form", ["{year}-Q{part}", "Q{part} {year}", "{year}M0{part}"])
def test_an_index_by_quarter_or_month(tmp_path, form):
    rows = [(form.format(year=y, part=p), 1.03 ** (y - 2016)) for y in range(2016, 2026) for p in (1, 2, 3, 4)]
    pd.DataFrame(rows, columns=["TIME_PERIOD", "OBS_VALUE"]).to_csv(tmp_path / "cpi.csv", index=False)
    cost = burning_cost(model_file("cpi_mixed.toml", index={"file": tmp_path / "cpi.csv"}))
    assert cost == pytest.approx(burning_cost(model_file("cpi_countries.toml")), rel=1e-3)


def test_one_year_among_an_indexs_dates_is_not_the_series():
    rows = pd.DataFrame({"date": ["2019-07-01", "2020", "2020-07-01", "2021-07-01"], "index": [1, 2, 3, 4]})
    with pytest.raises(InputError, match="row 2 has '2020'"):
        read_columns(rows, {"time": Column("time"), "index": Column("amount")}, series="index")


def test_forecasts_among_yields():
    with pytest.raises(InputError, match="with where"):
        br.run(model_file("yield_forecasts.toml"), reference_only=True)
    quote = br.run(model_file("yield_forecasts.toml", where={"Period": "YEAR"}), reference_only=True)
    final = pd.read_csv(FILES / "yield_forecasts.csv").query("Period == 'YEAR'")
    assert quote.tables[0]["yield"].tolist() == final.Value.tolist()


def test_columns_that_are_not_read_may_be_longer():
    quote = br.run(FILES / "ragged_impact.toml", reference_only=True)
    means = quote.results.query("measure == 'mean'").reference.tolist()
    assert means == pytest.approx([145_527, 27_999], rel=1e-4)
    with pytest.raises(InputError, match="missing in row 2"):
        br.read_table(pd.DataFrame({"claim": list("abc"), "year": [2020, None, 2021], "loss": [1, None, 2]}))


def test_financial_years():
    assert br.read_table(FILES / "fy_years.csv").period == ("2012", "2024")
    assert years_of(["FY99", "fy 00", "FY'01", "FY2002", "UY03/04", "2004 FY"]) == list(range(1999, 2005))
    assert years_of(["AY9", "AY10", "AY11"]) == [9, 10, 11]


def test_one_mistyped_season_is_named_alone():
    with pytest.raises(InputError, match=r"in row 13 \('2008-08'\)"):
        br.read_table(FILES / "hyphen_years.csv")
    table = br.read_table(FILES / "hyphen_years.csv", drop_invalid=True)
    assert len(table.frame) == 48 and table.period == ("2006", "2019")
    assert [time.month for time in years_of(["2006-07", "2006-08", "2007-08", "2007-11"])] == [7, 8, 8, 11]


@pytest.mark.parametrize("years", [[1, 9_999, 10_000, 43_000, 250_000], [10_001, 10_002, 20_000]])
@pytest.mark.parametrize("heading", ["year", "SimYear"])
def test_simulated_years_from_ten_thousand_on(years, heading):
    assert years_of(years, heading) == years


def test_a_serial_date_is_not_a_simulated_year():
    assert [time.year for time in years_of([43_831, 44_197])] == [2020, 2021]
    with pytest.raises(InputError, match="mixes years and dates"):
        years_of([2019, 2020, 44_197])


def test_bzip2_at_any_level(tmp_path):
    (tmp_path / "a").write_bytes(bz2.compress(b"year,loss\n2020,5\n2021,7\n", 1))
    assert br.read_table(tmp_path / "a").total == 12


def test_a_row_of_errors_in_an_old_workbook():
    with pytest.raises(InputError, match=r"in row 4 \('#"):
        br.read_table(FILES / "error_row.xls")


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1252", "Genève"), ("utf-8", "¿½¾ §§ ×÷"), ("utf-8", "東京"), ("utf-16-le", "Plzeň")]
)
def test_signs_and_names_survive_their_encoding(tmp_path, encoding, name):
    (tmp_path / "a.csv").write_bytes(f"year,place,loss\n2020,{name},£1200\n2021,{name},£30\n".encode(encoding))
    table = br.read_table(tmp_path / "a.csv", labels={"group": "place"})
    assert (table.total, set(table["group"])) == (1230, {name})
    assert ("Windows-1252" in str(table)) == (encoding == "cp1252")


def test_another_code_page_asks_for_its_name(tmp_path):
    (tmp_path / "a.csv").write_bytes("year,place,loss\n2020,東京,5\n2021,大阪,6\n".encode("cp932"))
    assert "set encoding" in str(br.read_table(tmp_path / "a.csv"))
    assert br.read_table(tmp_path / "a.csv", labels={"group": "place"}, encoding="cp932")["group"].iloc[0] == "東京"


def shared_claims(companies):
    whole = np.round(1e6 * (1 + np.random.default_rng(0).pareto(2, 40)), -2)
    claims = pd.DataFrame({"date": pd.date_range("2015-01-10", periods=40, freq="91D"), "event": range(40)})
    claims["event"] = "E" + claims.event.astype(str)
    shares = zip(companies, (0.5, 0.3, 0.2), strict=True)
    return pd.concat([claims.assign(company=name, loss=whole * share) for name, share in shares]), whole


@pytest.mark.parametrize("companies", [("Alpha", "Beta", "Gamma"), ("Lead", "Syn 1", "Syn 2"), (None, "Beta", "Gamma")])
@pytest.mark.parametrize("by_claim", [True, False])
def test_a_lead_insurers_half_is_no_total(companies, by_claim):
    rows, whole = shared_claims(companies)
    rows = rows.sort_index(kind="stable") if by_claim else rows
    columns = {"loss": Column("amount"), "time": Column("time")}
    for event in ({}, {"event": Column("label", "event")}):
        table = read_columns(rows, columns | event)
        assert table.total == pytest.approx(whole.sum())
        assert ("unmarked_totals" in [warning.code for warning in table.warnings]) == (not event)


def test_the_shares_of_an_event_are_priced_whole(tmp_path):
    rows, whole = shared_claims(("Alpha", "Beta", "Gamma"))
    rows.sort_index(kind="stable").to_csv(tmp_path / "a.csv", index=False)
    content = {"data": {"file": str(tmp_path / "a.csv"), "event": "event"}, "model": {"threshold": 1e6, "drift": False}}
    cost = burning_cost(content | {"cover": [{"name": "xl", "layer": "3m xs 2m"}]})
    assert cost == pytest.approx(np.clip(whole - 2e6, 0, 3e6).sum() / 10)


@pytest.mark.parametrize(("label", "left_out"), [("All companies", True), ("Insgesamt", True), ("Jumla", False)])
def test_a_sum_goes_only_if_its_label_says_so(label, left_out):
    rows, whole = shared_claims((label, "Beta", "Gamma"))
    table = read_columns(rows.sort_index(kind="stable"), {"loss": Column("amount"), "time": Column("time")})
    assert table.total == pytest.approx(whole.sum() / 2 if left_out else whole.sum())
