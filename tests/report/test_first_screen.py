"""What an underwriter sees first, in the report and in the terminal."""

import json
import re
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import bayesrisk as br
from bayesrisk.charts import style
from bayesrisk.datasets import dataset_path
from bayesrisk.report import pictures, sheets, terminal, wording
from bayesrisk.report.summary import quote_sheet

DANISH = {"data": {"dataset": "danish_fire"}, "model": {"threshold": 10}}
TOWER = [
    {"name": "low", "layer": "30 xs 20", "brokerage": 0.1},
    {"name": "high", "layer": "0.2k xs 100", "share": 0.5},
    {"name": "stop", "aggregate": "unlimited xs 400"},
]


def table(result):
    sheet = quote_sheet(result)
    return {row[0]: dict(zip(sheet.header[1:], row[1:], strict=True)) for row in sheet.rows}


def twin(recipe, **further):
    return br.run(recipe | further, reference_only=True)


def drawn(figure):
    figure.draw(ax := Figure(figsize=(5.2, 3.5), layout="constrained").subplots())
    ax.figure.draw_without_rendering()
    return ax


def test_each_cover_has_a_line_with_its_quote_band_and_past(danish, danish_fit):
    result = br.run({"cover": TOWER[:2]}, fit=danish_fit)
    low, high = (lines := table(result))["low: 30 xs 20"], lines["high: 50% of 0.2k xs 100"]
    technical = result.quote.get("premium", cover="low")
    assert len(lines) == 2
    assert float(low["Premium"]) == pytest.approx(technical.predictive / 0.9, rel=0.01)
    assert float(low["Classical"]) == pytest.approx(technical.reference / 0.9, rel=1e-3)
    band = np.array(low["90% band"].split(" to "), dtype=float)
    assert band == pytest.approx(np.array([technical.lower, technical.upper]) / 0.9, rel=0.02)
    assert float(high["Burning cost"]) == pytest.approx(0.5 * (danish.loss - 100).clip(0, 200).sum() / 11, rel=1e-3)
    assert float(high["Rate on line"].removesuffix("%")) == pytest.approx(float(high["Premium"]), rel=0.03)  # of 100


def test_a_layer_is_shown_as_typed_and_named_as_before():
    result = twin(DANISH, cover=[{"layer": "1K XS 0.05k"}])
    assert list(table(result)) == ["1K xs 0.05k"] and result.covers[0].name == "1,000 xs 50"
    assert br.Layer.parse("1k xs 50") == br.Layer(1000, 50)


def test_ratios_read_as_percentages_and_a_liability_makes_them_money():
    result = br.run("crop-credibility", reference_only=True)
    rate, treaty = table(result).values()
    mean = result.quote.get("mean", cover="rate").reference
    assert float(rate["Expected loss"].removesuffix("%")) == pytest.approx(100 * mean, rel=5e-3)
    assert "%" not in treaty["Expected loss"]
    cells = [cell for sheet in sheets.result_sheets(result) for row in sheet.rows for cell in row]
    assert not [cell for cell in cells if re.search(r"\de-\d", cell)]


@pytest.mark.parametrize(("scale", "unit", "percent"), [(1, "", False), (1e-4, "", True), (1e-4, "USD 10k", False)])
def test_an_average_claim_is_no_percentage(tmp_path, scale, unit, percent):
    claims = br.load_dataset("hachemeister")
    claims.assign(average_claim=scale * claims.average_claim).to_csv(tmp_path / "claims.csv", index=False)
    data = {"file": str(tmp_path / "claims.csv"), "group": "state", "ratio": "average_claim", "exposure": "claim_count"}
    result = twin({"data": data, "model": {"kind": "credibility"}}, unit=unit)
    assert len(lines := table(result)) >= 5
    assert {line["Expected loss"].endswith("%") for line in lines.values()} == {percent}


def test_the_unit_labels_the_figures_and_changes_none(cli):
    plain, named = (
        cli("price", dataset_path("danish_fire"), "--layer", "50 xs 50", "--reference-only", *more)[1]
        for more in ([], ["--unit", "DKK m"])
    )
    assert named.replace("1991, in DKK m", "1991") == plain != named


@given(st.floats(1e-8, 8), st.sampled_from([-1, 1]))
def test_a_percentage_has_three_digits_and_no_exponent(share, sign):
    text = wording.figure(sign * share, share=True)
    assert "e" not in text and float(text.removesuffix("%")) == pytest.approx(100 * sign * share, rel=5.1e-3)


def test_claims_are_counted_without_return_periods_too():
    file = {"data": {"dataset": "danish_fire"}, "cover": [{"layer": "50 xs 50"}], "price": {"return_periods": []}}
    result = br.run(file, reference_only=True)
    assert result.exceedance.empty and "Claims in the layer: 7 in 11" in next(sheets.result_sheets(result)).remark
    assert [figure.title[-5:] for figure in pictures.curves(result)] == ["(AEP)", "(OEP)"]


def test_long_amounts_on_an_axis_do_not_run_together():
    ax = Figure((5.2, 3.6), layout="constrained").subplots()
    ax.plot([300_000, 990_000], [0, 1])
    style.money_axis(ax.xaxis)
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 2 and all(left.x1 + 10 < right.x0 for left, right in pairwise(boxes))


@pytest.mark.parametrize(
    ("text", "short"), [("999,900", "999,900"), ("1,250,000", "1.25m"), ("-12,000,000,000", "-12bn"), ("7%", "7%")]
)
def test_large_amounts_are_as_on_a_slip(text, short):
    assert wording.short(text) == short


def test_the_tower_stands_at_its_layers_among_the_losses(danish):
    ax = drawn(figure := pictures.opening(twin(DANISH, cover=TOWER)))
    assert [(one.get_y(), one.get_y() + one.get_height()) for one in ax.patches] == [(20, 50), (100, 300)]
    shown = np.concatenate([line.get_ydata() for line in ax.lines])
    assert set(danish.loss[danish.loss > 10]) <= set(shown) and "stop" in figure.caption
    assert [text.get_text() for text in ax.texts] == ["low\n30 xs 20", "high\n0.2k xs 100"]


def test_a_stop_loss_stands_among_the_years_totals(danish):
    ax = drawn(pictures.opening(twin(DANISH, cover=TOWER[2:])))
    shown = np.concatenate([line.get_ydata() for line in ax.lines])
    assert len(shown) == 11 and ax.patches[0].get_y() == 400


def test_the_labels_of_thin_layers_neither_overlap_nor_leave_the_picture():
    covers = [{"name": f"layer {n}", "layer": f"1 xs {n}"} for n in range(10, 22)]
    ax = drawn(figure := pictures.opening(twin(DANISH, cover=covers)))
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) > 5 and all(box.count_overlaps(boxes) == 1 for box in boxes) and "layer 21" in figure.caption
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


@pytest.mark.parametrize("name", ["treaty-tower", "renewal", "crop-credibility", "hachemeister", "cat-model"])
def test_the_terminal_fits_one_screen_and_all_adds_the_rest(cli, name):
    brief, full = (cli("run", name, "--reference-only", *more)[1] for more in ([], ["--all"]))
    assert len(brief.splitlines()) <= terminal.SCREEN < len(full.splitlines())
    assert full.startswith(brief[: brief.rindex("\n\n--all")])
    document = json.loads(cli("run", name, "--reference-only", "--json")[1])
    assert all(note in " ".join(full.split()) for note in document["notes"])


def test_no_warning_or_dropped_row_waits_for_all(cli, danish, tmp_path):
    losses = pd.concat([danish, danish.head(1).assign(loss=-1.0)])
    losses.to_csv(tmp_path / "losses.csv", index=False)
    options = (
        "price",
        tmp_path / "losses.csv",
        "--drop-invalid",
        "--threshold",
        50,
        "--layer",
        "1 xs 1",
        "--reference-only",
    )
    brief, document = " ".join(cli(*options)[1].split()), json.loads(cli(*options, "--json")[1])
    assert document["warnings"] and document["data"][0]["notes"]
    assert all(text in brief for text in (*document["warnings"], *document["data"][0]["notes"]))


def test_help_lists_every_flag_once_under_a_topic(cli):
    printed = cli("price", "--help")[1]
    flags = re.findall(r"^  (--\S+)", printed, re.M)
    assert len(flags) == len(set(flags)) > 40
    assert printed.index("To start with:") < printed.index("--layer") < printed.index("The treaty:")
