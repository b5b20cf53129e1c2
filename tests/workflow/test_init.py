"""`bayesrisk init` writes a model file that runs."""

import json
import re
import tomllib

import pandas as pd
import pytest

import bayesrisk as br
from bayesrisk.datasets import dataset_path
from bayesrisk.io.tables import sources


def drafted(cli, path, *options):
    status, printed, err = cli("init", path, *options)
    assert status == 0, err
    return printed, tomllib.loads(path.with_suffix(".toml").read_text(encoding="utf-8"))


def copied(name, folder):
    (path := folder / f"{name}.csv").write_bytes(dataset_path(name).read_bytes())
    return path


def test_a_messy_workbook_gets_a_file_that_prices_as_the_flags_do(cli, danish, tmp_path):
    rows = danish.rename(columns={"loss": 'Incurred "gross"', "date": "Date of loss"}).assign(Paid=danish.loss / 2)
    with pd.ExcelWriter(path := tmp_path / "Schäden #1.xlsx") as book:
        rows.to_excel(book, sheet_name="Large", startrow=2, index=False)
        book.sheets["Large"]["A1"] = "Large losses"
        rows.head(9).to_excel(book, sheet_name="Other", index=False)
    assert "sheet" in cli("init", path)[2] and not path.with_suffix(".toml").exists()
    printed, draft = drafted(cli, path, "--sheet", "Large")
    assert "Read 2,167 rows" in printed
    assert draft["data"] == {"file": path.name, "sheet": "Large", "loss": 'Incurred "gross"', "time": "Date of loss"}
    terms = "--threshold", draft["model"]["threshold"], "--layer", draft["cover"][0]["layer"], "--reference-only"
    flags = json.loads(cli("price", dataset_path("danish_fire"), *terms, "--json")[1])
    result = br.run(path.with_suffix(".toml"), reference_only=True)
    assert result.results.reference.tolist()[:6] == pytest.approx([float(r["reference"]) for r in flags["results"][:6]])
    assert "uncounted_losses" not in {warning.code for warning in result.warnings}


@pytest.mark.parametrize(
    ("name", "kind"), [("crop_regions", "credibility"), ("us_hurricanes", "annual"), ("simulated_cedants", "events")]
)
def test_the_kind_follows_the_rows(cli, tmp_path, name, kind):
    assert drafted(cli, path := copied(name, tmp_path))[1]["model"]["kind"] == kind
    assert br.run(path.with_suffix(".toml"), reference_only=True).quote.get("mean", cover="example").reference > 0


def test_the_choices_in_the_comments_are_real_keys_that_settle_its_doubts(cli, tmp_path):
    printed, _ = drafted(cli, path := copied("simulated_submission", tmp_path))
    assert "each claim's latest is kept" in printed and "To settle: Column 'date reported'" in printed
    text = path.with_suffix(".toml").read_text()
    chosen = tomllib.loads(re.sub(r"^# (?=(?!index|exposure)\w+ = )", "", text, flags=re.M))
    assert chosen["data"].items() >= {"claim": "claim", "valuation": "as at", "open": "status"}.items()
    chosen["data"] |= {"file": str(path), "as_of": "2025-09-30", "development": {"12": 1.4}, "development_spread": 0.3}
    assert "repeated_rows" not in {warning.code for warning in br.run(chosen, reference_only=True).warnings}


def test_a_column_in_doubt_is_left_as_a_choice(cli, danish, tmp_path):
    rows = pd.DataFrame({"Date": danish.date, "Gross loss": danish.loss, "Net loss": danish.loss / 2})
    rows.to_csv(path := tmp_path / "two.csv", index=False)
    printed, draft = drafted(cli, path)
    assert "'Gross loss', 'Net loss'" in printed and draft["data"] == {"file": "two.csv", "time": "Date"}
    assert '# loss = ""  # TO SETTLE' in path.with_suffix(".toml").read_text()


def test_headings_cannot_add_keys(cli, tmp_path):
    rows = pd.DataFrame({"year": [2001, 2001, 2002], "loss": [1, 2, 3], "a\n[sampler]\nseed = 1\x7f": list("abc")})
    rows.to_csv(path := tmp_path / "odd.csv", index=False)
    assert set(drafted(cli, path)[1]) == {"title", "data", "model", "cover", "price"}


def test_it_never_overwrites_and_finds_the_table_from_elsewhere(cli, tmp_path):
    path = copied("danish_fire", tmp_path)
    path.with_suffix(".toml").write_text("mine")
    status, _, err = cli("init", path)
    assert status == 2 and "--out" in err and path.with_suffix(".toml").read_text() == "mine"
    assert cli("init", path, "--out", path)[0] == 2
    assert cli("init", path, "--out", other := tmp_path / "models" / "new.toml")[0] == 0
    assert len(br.run(other, reference_only=True).tables[0].frame) == 2167


@pytest.mark.parametrize("name", ["crop_regions", "us_hurricanes"])
def test_a_table_whose_rows_tell_its_kind_is_read_once(cli, tmp_path, monkeypatch, name):
    path, read = copied(name, tmp_path), []
    monkeypatch.setattr(sources, "_read_bytes", lambda source: read.append(source) or path.read_bytes())
    assert "default_kind" in {note.code for note in br.run({"data": {"file": str(path)}}, reference_only=True).notes}
    assert len(read) == 1
    drafted(cli, path)
    assert len(read) == 2
