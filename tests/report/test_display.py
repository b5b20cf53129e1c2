"""Names and numbers as a user sees them."""

import base64
import json
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayesrisk as br
from bayesrisk.models import kind
from bayesrisk.report.pictures import drawn


def credibility(*names):
    return br.CredibilityModel(np.repeat(names, 2), ratio=[1, 3, 7, 9]).mle()


def test_one_long_name_leaves_room_for_the_plot():
    ax = br.plots.plot_credibility(
        credibility("North", "South " * 40 + "end"), Figure((5.2, 3), layout="constrained").subplots()
    )
    ax.figure.draw_without_rendering()
    assert ax.get_position().width > 0.3 and all(label.get_window_extent().x0 >= 0 for label in ax.get_yticklabels())
    assert ax.get_yticklabels()[1].get_text().endswith("South end")


def test_letters_that_no_font_here_has_are_left_to_the_browser():
    name = "\U00013000北京"  # a hieroglyph, so that no usual font can draw it all
    source = drawn(kind.Figure("", lambda ax: br.plots.plot_credibility(credibility(name, "<b>"), ax))).source
    drawing = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,")).decode()
    assert f">{name}</text>" in drawing and "<b>" not in drawing


def test_the_legend_hides_no_loss(danish_model):
    ax = br.plots.plot_losses(danish_model, Figure(layout="constrained").subplots())
    ax.figure.draw_without_rendering()
    points = ax.transData.transform(ax.collections[0].get_offsets())
    assert ax.get_legend().get_window_extent().count_contains(points) == 0


def test_large_amounts_are_written_out(danish):
    twin = br.EventModel(danish.loss * 1e6, danish.date, threshold=3_221_610, small_losses=False).mle()
    words = " ".join([twin.model.describe(), *twin.notes, *br.price(twin, "1m xs 1m").warnings])
    assert words.count("3,221,610") == 3 and not re.search(r"\de\+\d", words)


def test_keys_are_listed_as_they_are_written():
    with pytest.raises(br.InputError, match=r"The keys are: .*\byield,"):
        br.run({"model": {"kind": "yield"}, "data": {"zzz": 1}})


def test_a_model_file_in_another_encoding_gets_a_note(cli, tmp_path):
    (tmp_path / "m.toml").write_bytes('title = "火灾"\n[data]\ndataset = "danish_fire"'.encode("gbk"))
    assert (
        "m.toml is not UTF-8"
        in json.loads(cli("run", tmp_path / "m.toml", "--reference-only", "--json")[1])["notes"][0]
    )
