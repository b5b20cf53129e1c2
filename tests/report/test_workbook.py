"""results.xlsx, read by other programs than the one that wrote it."""

import hashlib
import json
import shutil
import subprocess
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import bayesrisk as br
from bayesrisk.datasets import dataset_path
from bayesrisk.report import folder, workbook

AWKWARD = ["=1+1", "@SUM(A1)", "http://example.invalid", "<r><t>x</t></r>", "007", "a\x1bb", "_x0041_", "{=A1}"]


@pytest.fixture(autouse=True)
def quick_report(monkeypatch):
    monkeypatch.setattr(folder, "render_report", lambda result, _: result.title)
    monkeypatch.setattr(folder, "slow_parts", lambda _: {})


def sheets(path):
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_path(path)
    rows = {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}
    return {name: [dict(zip(own[0], row, strict=True)) for row in own[1:]] for name, own in rows.items()}


def assert_same(row, expected):
    assert row == {key: pytest.approx(one, 1e-14, 0) if type(one) is float else one for key, one in expected.items()}


def assert_holds_the_json(path, out):
    document, found = json.loads((out / "results.json").read_text()), sheets(path)
    tables = {
        name: document[name] for name in ("results", "treaty", "parameters", "checks", "experience", "exceedance")
    }
    tables = {name: rows for name, rows in (tables | document["tables"]).items() if rows}
    assert set(found) == {*tables, "summary", "remarks", "settings"}
    for name, rows in tables.items():
        for row, own in zip(rows, found[name], strict=True):
            assert_same(own, {key: "" if cell is None else cell for key, cell in row.items()})
    assert [row["text"] for row in found["remarks"]] == document["warnings"] + document["notes"]


@pytest.fixture
def awkward_book(danish, tmp_path):
    danish.assign(line=np.resize(AWKWARD, len(danish))).to_csv(tmp_path / "book.csv", index=False)
    data = {"file": str(tmp_path / "book.csv"), "by": "line"}
    recipe = {
        "title": AWKWARD[0],
        "data": data,
        "model": {"threshold": 5},
        "cover": [{"name": "+1", "layer": "9 xs 9"}],
    }
    br.run(recipe, reference_only=True, out=tmp_path / "out")
    return tmp_path / "out"


def test_a_posteriors_cells_equal_the_json(danish_fit, tmp_path):
    br.write_report(danish_fit, tmp_path, "50 xs 50")
    assert_holds_the_json(tmp_path / "results.xlsx", tmp_path)
    assert "inf" in {row["upper"] for row in sheets(tmp_path / "results.xlsx")["results"]}


@pytest.mark.parametrize("name", ["renewal", "crop-credibility", "cat-model", "us-hurricanes"])
def test_every_table_has_a_sheet(name, tmp_path):
    br.run(name, reference_only=True, out=tmp_path)
    assert_holds_the_json(tmp_path / "results.xlsx", tmp_path)


def test_ratios_have_a_percentage_format_and_money_has_separators(tmp_path):
    br.run("crop-credibility", reference_only=True, out=tmp_path)
    sheet = openpyxl.load_workbook(tmp_path / "results.xlsx")["results"]
    column = [cell.value for cell in sheet[1]].index("reference")
    formats = {(row[0].value, row[column].number_format[-1]) for row in sheet.iter_rows(min_row=2) if row[column].value}
    assert formats == {("gross", "%"), ("rate", "%"), ("treaty", "0")}


def test_an_exhibits_amounts_take_the_format_of_each_rows_cover(tmp_path):
    covers = [{"name": "rate", "layer": "20% xs 5%"}, {"name": "treaty", "layer": "20% xs 5%", "liability": 1e9}]
    data = {"dataset": "prairie_yields", "group": "region"}
    recipe = {"data": data, "model": {"kind": "yield", "coverage": 1.0}, "cover": covers}
    br.run(recipe, reference_only=True, out=tmp_path)
    rows = openpyxl.load_workbook(tmp_path / "results.xlsx")["as_if"].iter_rows(min_row=2)
    assert {row[0].value: row[1].number_format[-1] for row in rows} == {"gross": "%", "rate": "%", "treaty": "0"}


def test_users_text_is_never_a_formula_a_link_or_a_number(awkward_book):
    assert {row["segment"] for row in sheets(awkward_book / "results.xlsx")["results"]} == set(AWKWARD)
    with zipfile.ZipFile(awkward_book / "results.xlsx") as parts:
        raw = b"".join(parts.read(name) for name in parts.namelist() if "worksheets/" in name)
    assert b"<v>" in raw and b"<f" not in raw and b"hyperlink" not in raw


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_libreoffice_opens_it_and_finds_the_same_cells(awkward_book, tmp_path):
    """Without a window it cannot ask to repair a file, and so converts none that needs it."""
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", tmp_path / "again"]
    subprocess.run([*command, awkward_book / "results.xlsx"], check=True, capture_output=True, timeout=300)
    ours, theirs = (sheets(place / "results.xlsx") for place in (awkward_book, tmp_path / "again"))
    assert list(ours) == list(theirs)
    for name in ("summary", "results", "parameters", "settings"):
        for row, expected in zip(theirs[name], ours[name], strict=True):
            assert_same(row, expected)


def test_the_settings_repeat_the_run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    content = dataset_path("danish_fire").read_bytes()
    (tmp_path / 'my "losses".csv').write_bytes(content)
    flags = "--threshold", 10, "--layer", "50 xs 50", "--draws", 500, "--seed", 7, "--levels", 0.9, "--out", "out"
    first = json.loads(cli("price", 'my "losses".csv', *flags, "--json")[1])
    rows = sheets("out/results.xlsx")["settings"]
    settings = {row["setting"]: row["value"] for row in rows}
    assert settings['SHA-256 of my "losses".csv'] == hashlib.sha256(content).hexdigest() == first["data"][0]["sha256"]
    (tmp_path / "model.toml").write_text("\n".join(row["value"] for row in rows if row["setting"] == "model.toml"))
    assert json.loads(cli(*settings["Command"].split()[1:], "--json")[1])["results"] == first["results"]


def test_equal_runs_give_equal_files(monkeypatch):
    first = workbook.to_workbook(result := br.run("taiwan-rice", reference_only=True))
    monkeypatch.setattr("time.time", lambda: 2e9)
    assert workbook.to_workbook(result) == first


def test_a_workbook_that_the_user_has_worked_in_is_kept(tmp_path):
    (tmp_path / "results.xlsx").write_bytes(b"mine")
    for _ in range(2):
        result = br.run("taiwan-rice", reference_only=True, out=tmp_path)
        assert result.warnings[-1].code == "workbook_kept" and "results-2.xlsx" in result.warnings[-1]
    assert (tmp_path / "results.xlsx").read_bytes() == b"mine"
    assert sorted(path.name for path in tmp_path.glob("*.xlsx")) == ["results-2.xlsx", "results.xlsx"]


def test_what_is_past_excels_limits_goes_on_or_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr(workbook, "MOST_ROWS", 15)
    result = replace(br.run("taiwan-rice", reference_only=True), title="x" * 40_000)
    (tmp_path / "long.xlsx").write_bytes(workbook.to_workbook(result))
    found = sheets(tmp_path / "long.xlsx")
    assert (len(found["results"]), len(found["results 2"])) == (15, 7)
    assert found["settings"][0]["value"].endswith("x [the rest is in the JSON]")
