"""Saved fits, the report and the output folder."""

import csv
import json
from html.parser import HTMLParser
from pathlib import Path

import arviz as az
import h5netcdf
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayesrisk as br
from bayesrisk.charts.prices import plot_bands
from bayesrisk.saved import storage

AWKWARD = ["<script>alert(1)</script>", "=1+1", "[bold]", "$x$", r"$\bad{$", "\x1b[31m"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_saved_fit_reprices_identically_and_opens_in_arviz(danish_fit, tmp_path):
    br.save(danish_fit, tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert br.price(loaded, "100 xs 100").table.equals(br.price(danish_fit, "100 xs 100").table)
    assert loaded.summary().equals(danish_fit.summary())
    assert (loaded.diagnostics, loaded.model.all_priors) == (danish_fit.diagnostics, danish_fit.model.all_priors)
    tree = az.from_netcdf(tmp_path / "fit.nc")
    assert set(az.summary(tree).index) == {"rate", "scale", "shape"}
    assert tree["constant_data"]["losses"].size == 2167


@pytest.mark.parametrize("name", ["danish-fire-spliced", "taiwan-rice"])
def test_twins_and_known_laws_are_saved_too(name, tmp_path):
    result = br.run(name, reference_only=True)
    br.save(result.fit, tmp_path / "fit.nc")
    assert br.run(name, fit=br.load(tmp_path / "fit.nc")).results.equals(result.results)


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[1] / "data").glob("format-*.nc")), ids=lambda path: path.stem
)
def test_fits_saved_by_earlier_releases_still_open(path):
    """Never regenerate these files. Beside each is what it priced to when it was saved."""
    expected, fit = json.loads(path.with_suffix(".json").read_text()), br.load(path)
    if "parameters" in expected:  # a model with nothing to price, or one whose price is simulated
        kept = pd.DataFrame(expected["parameters"], columns=["name", "reference", "median"])
        pd.testing.assert_frame_equal(fit.summary()[kept.columns], kept)
        return
    found = br.price(fit, expected["layer"], levels=[], premiums=[]).get("mean", cover=expected["layer"])
    assert [found.reference, found.median] == pytest.approx(
        [expected["reference"], expected["median"] or np.nan], rel=2e-3, nan_ok=True
    )
    if "var" in expected:  # where a later default would move the spread, or the counts that were fitted
        found = br.price(fit, expected["layer"], levels=0.99).get("var", cover=expected["layer"])
        assert found.reference == pytest.approx(expected["var"], rel=2e-3)
        assert fit.model.observed()["counts"].sum() == expected["counts"]


def test_the_current_format_has_a_kept_file():
    assert list((Path(__file__).parents[1] / "data").glob(f"format-{storage.FORMAT_VERSION}-*.nc"))


def test_damaged_newer_and_foreign_files_are_clear_errors(danish_fit, tmp_path):
    br.save(danish_fit, path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    at = whole.index(danish_fit.values["shape"][0, :4].tobytes())
    for content in (whole[: len(whole) // 2], b"", whole[:at] + b"12345678" + whole[at + 8 :]):
        path.write_bytes(content)
        with pytest.raises(br.InputError, match=r"fit\.nc: The file is damaged"):
            br.load(path)
    path.write_bytes(whole)
    with h5netcdf.File(path, "a") as file:
        file.attrs["bayesrisk_format"] = storage.FORMAT_VERSION + 1
    with pytest.raises(br.InputError, match="Upgrade bayesrisk"):
        br.load(path)
    danish_fit.to_arviz().to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(br.InputError, match="not saved by bayesrisk"):
        br.load(tmp_path / "other.nc")


def test_a_spreadsheet_becomes_a_report_and_a_fit_that_prices_new_covers(cli, danish, tmp_path):
    danish.rename(columns={"loss": "Loss (m DKK)", "date": "Date"}).to_excel(tmp_path / "losses.xlsx", index=False)
    out = tmp_path / "out"
    assert cli("price", tmp_path / "losses.xlsx", "--threshold", 10, "--layer", "50 xs 50", "--out", out)[0] == 0
    page = Page(out / "report.html")
    assert page.tags.count("img") >= 10 and "Not drawn" not in page.text
    assert (
        all(link.startswith(("data:", "#")) for link in page.links)
        and "url(" not in page.text
        and "script" not in page.tags
    )
    sections = [
        "31.05",
        "Checks: all",
        "The tower and past losses",
        "How far the priors moved each price",
        "Price by threshold",
        "Sensitivity to the priors",
        "Gross loss by return period",
        "Q-Q plot",
        "R-hat",
        "Normal(mu=0.6194, sigma=0.7",
        "SHA-256 of losses.xlsx",
        "pymc",
    ]
    assert (places := [page.text.index(words) for words in sections]) == sorted(places)
    assert {file.name for file in out.iterdir()} == set(json.loads((out / "results.json").read_text())["files"])

    status, printed, err = cli("price", out / "fit.nc", "--layer", "50 xs 50", "--json")
    assert status == 0 and "Sampling" not in err
    assert json.loads(printed)["results"] == json.loads((out / "results.json").read_text())["results"]
    assert "threshold cannot be set" in cli("price", out / "fit.nc", "--threshold", 20)[2]


def test_users_text_stays_text(cli, danish, tmp_path):
    danish.assign(line=np.resize(AWKWARD, len(danish))).to_csv(tmp_path / "book.csv", index=False)
    options = ["--by", "line", "--threshold", 5, "--reference-only", "--title", AWKWARD[0], "--out", tmp_path / "out"]
    status, printed, _ = cli("price", tmp_path / "book.csv", *options)
    page = Page(tmp_path / "out" / "report.html")
    assert status == 0 and "script" not in page.tags and "\x1b" not in printed
    assert all(name in printed and name in page.text for name in AWKWARD[:-1])
    with (tmp_path / "out" / "results.csv").open() as file:
        assert {row["segment"] for row in csv.DictReader(file)} == {*AWKWARD, "'=1+1"} - {"=1+1"}

    quote = br.price(br.laws.Gamma(2, [1, 2]), [br.Cover("1 xs 1", name=name) for name in AWKWARD[:-1]])
    ax = plot_bands(quote, Figure().subplots())
    ax.figure.savefig(tmp_path / "plot.png")  # unescaped, the bad formula would fail here
    assert any(label.get_text().startswith(r"\$x\$") for label in ax.get_yticklabels())
    assert "<script>" not in quote._repr_html_()


def test_fits_display_in_a_notebook(danish_fit):
    assert "<table" in danish_fit._repr_html_() and "0.497" in danish_fit._repr_html_()
    assert "Only losses above" in repr(danish_fit.twin)
