"""`where` chooses rows, in every table that is read."""

import datetime as dt
import tomllib

import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesrisk as br
from bayesrisk.cli import app

VIEWS = "year,loss type,sample,loss\n2020,Insured,1.0,10\n2020,ground-up,1,n/a\n2021, insured ,2,20\n2021,net,1,4\n"


def saved(folder, text, name="losses.csv"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize(
    ("where", "losses"),
    [
        ({"loss_type": "insured"}, [10, 20]),
        ({"Loss Type": ["INSURED", "net"]}, [10, 20, 4]),
        ({"loss type": ["insured", "net"], "sample": 1}, [10, 4]),
        ({"sample": 2.0}, [20]),
        ({"year": "2021"}, [20, 4]),
    ],
)
def test_rows_are_chosen_before_they_are_read(tmp_path, where, losses):
    table = br.read_table(saved(tmp_path, VIEWS), where=where)
    assert table["loss"].tolist() == losses
    assert f"where kept {len(losses)} of 4 rows" in str(table)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"basis": "insured"}, "no column 'basis' for where. The columns are: 'year', 'loss type'"),
        ({"loss type": ["net", "insurd"]}, "No row has 'insurd' .* choose from: 'Insured', 'ground-up'"),
        ({"year": 2020, "sample": 2}, "No row among those in which 'year' is '2020' has '2'"),
        ({"year": []}, "needs a value"),
        ({"year": {"above": 2020}}, "needs a value"),
        ("year=2020", "a value for each column"),
    ],
)
def test_a_choice_of_nothing_stops(tmp_path, where, message):
    with pytest.raises(br.InputError, match=message):
        br.read_table(saved(tmp_path, VIEWS), where=where)


def test_a_slip_in_a_cell_loses_no_row_unseen():
    bases = ["ground up", "Ground-up", "ground up.", "grönd up", "gróund\u200b up"]
    rows = pd.DataFrame({"year": range(2020, 2025), "loss": [1, 2, 5, 11, 23], "basis": bases})
    table = br.read_table(rows, where={"basis": "ground_up"})
    assert table.total == 31 and "It left out 'grönd up' in 'basis'" in str(table)


def test_dates_flags_codes_and_empty_cells_match():
    rows = pd.DataFrame({"year": [2020, 2021, 2022], "loss": [1, 2, 4], "state": ["01", None, "10"]})
    rows = rows.assign(open=[True, False, True], valued=pd.to_datetime(["2023-12-31", "2023-12-31", "2022-12-31"]))
    for where, total in (({"open": True}, 5), ({"valued": dt.date(2023, 12, 31)}, 3), ({"state": [1, ""]}, 3)):
        assert br.read_table(rows, time="year", where=where, accept=["repeated_rows"]).total == total
    assert "empty in 1 rows" in str(br.read_table(rows, time="year", where={"state": 10}))


def test_a_label_that_stands_once_above_its_rows_chooses_them_all(tmp_path):
    path = saved(tmp_path, "line,year,loss\nFire,2020,1\n,2021,2\n,2022,5\nMotor,2020,9\n,2021,17\n")
    assert br.read_table(path, where={"line": "fire"})["loss"].tolist() == [1, 2, 5]


def test_the_index_and_the_exposure_have_their_own(tmp_path):
    years = range(2010, 2022)
    saved(tmp_path, "year,loss\n" + "".join(f"{year},{100 + year % 7}\n{year},{130 + year % 11}\n" for year in years))
    rows = "".join(f"{year},A,100\n{year},B,{year - 1900}\n" for year in range(2010, 2023))
    side = {"file": str(saved(tmp_path, f"year,part,value\n{rows}", "side.csv")), "value": "value"}
    data = {"file": str(tmp_path / "losses.csv"), "exposure_in_money": False}
    data |= {"index": side | {"where": {"part": "b"}}, "exposure": side | {"where": {"part": ["a"]}}}
    quote = br.run({"data": data, "model": {"severity": "pareto", "threshold": 99}}, reference_only=True)
    read = {role: table[role].tolist() for table in quote.tables[1:] for role in table.frame}
    assert (read["index"], read["exposure"]) == (list(range(110, 123)), [100] * 13)


def test_a_bundled_data_set_has_it_too():
    data = {"dataset": "danish_fire", "where": {"date": "never"}}
    with pytest.raises(br.InputError, match="No row has 'never'"):
        br.run({"data": data}, reference_only=True)


def test_the_flag(tmp_path):
    rows = "".join(f"{year},{part},{year % 7 + 3}\n" for year in range(2010, 2022) for part in "ABC")
    path = str(saved(tmp_path, f"year,the part,loss\n{rows}"))
    result = CliRunner().invoke(app, ["price", path, "--where", "the part=a", "--reference-only"])
    assert "where kept 12 of 36 rows" in " ".join(result.output.split())
    CliRunner().invoke(app, ["init", path, "--where", "the part=a", "--where", "the part = 'b'"])
    assert tomllib.loads((tmp_path / "losses.toml").read_text())["data"]["where"] == {"the part": ["a", "b"]}
