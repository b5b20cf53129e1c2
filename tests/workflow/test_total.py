"""The total of a book's segments, from the command line and a model file."""

import json

import numpy as np
import pandas as pd
import pytest

import bayesrisk as br

DANISH = br.load_dataset("danish_fire")
BOOK = DANISH.assign(line=np.array(["fire", "marine", "motor"])[np.arange(len(DANISH)) % 3])
TERMS = {"threshold": 8, "maximum_loss": 300}


def run(folder, rows=BOOK, model=TERMS, covers=({"layer": "30 xs 20"},), net=False, **options):
    rows.to_csv(folder / "book.csv", index=False)
    file = {"data": {"file": str(folder / "book.csv"), "by": "line"}, "model": model, "cover": list(covers)}
    return br.run(file | {"price": {"total": True, "net": net}, "sampler": {"draws": 200}}, **options)


def test_the_total_is_the_segment_null_and_its_shares_add_up(cli, tmp_path):
    BOOK.to_csv(tmp_path / "book.csv", index=False)
    arguments = "price", tmp_path / "book.csv", "--by", "line", "--total", "--threshold", 8, "--layer", "30 xs 20"
    found = json.loads(cli(*arguments, "--maximum-loss", 300, "--reference-only", "--json")[1])
    rows = pd.DataFrame(found["results"]).fillna({"segment": "total", "level": 0})
    table = rows.query("cover == 'xl'").pivot(index=["measure", "level"], columns="segment", values="reference")
    parts = table.drop(columns="total")
    assert table.total["mean", 0] == pytest.approx(parts.loc["mean", 0].sum(), rel=2e-4)
    assert table.total["sd", 0] == pytest.approx(np.hypot.reduce(parts.loc["sd", 0]), rel=2e-4)
    shares = pd.DataFrame(found["tables"]["allocation"]).query("cover == 'xl'")
    assert shares.segment.tolist() == list(parts) and shares.allocated.sum() == pytest.approx(table.total["es", 0.995])
    burning = {row["segment"]: row["loss"] for row in found["experience"] if row["year"] is None}
    assert burning[None] == pytest.approx((DANISH.loss - 20).clip(0, 30).sum() / 11)
    assert {row["segment"] for row in found["exceedance"]} == {None, *parts}
    assert any("independent" in note for note in found["notes"])
    assert "Each segment's share of the ES" in cli(*arguments, "--reference-only", "--all")[1]


@pytest.mark.slow
def test_a_resumed_book_has_the_same_banded_total(tmp_path):
    first, again = (run(tmp_path, out=tmp_path / "out") for _ in range(2))
    assert any(note.code == "resumed" for note in again.notes) and again.results.equals(first.results)
    means = first.results.query("measure == 'mean' and cover == 'gross'")
    total, parts = means.iloc[0], means.iloc[1:]
    assert total.predictive == pytest.approx(parts.predictive.sum(), rel=2e-4)
    assert total.upper - total.lower == pytest.approx(np.hypot.reduce(parts.upper - parts.lower), rel=0.2)


def test_a_total_that_would_lack_a_segment_is_left_out(tmp_path):
    result = run(tmp_path, pd.concat([BOOK, BOOK.head(1).assign(line="tiny")]), reference_only=True)
    assert result.results.segment.notna().all() and "would lack tiny" in result.warnings[0]


def test_a_total_of_overdispersed_segments_has_its_net_figures(tmp_path):
    covers, rows = [{"layer": "30 xs 20", "reinstatements": [1.0]}], BOOK[BOOK.date.dt.year % 2 + BOOK.index % 5 > 2]
    result = run(
        tmp_path, rows, {"threshold": 4, "frequency": "negative_binomial"}, covers, net=True, reference_only=True
    )
    whole = result.results[result.results.segment.isna()]
    gross, cover, ceded, retained = whole[whole.measure == "mean"].reference
    assert (ceded, retained) == pytest.approx((cover, gross - cover), rel=1e-3)


@pytest.mark.parametrize(
    ("data", "kind", "message"),
    [
        ({}, "events", "Name the column of segments"),
        ({"by": "line"}, "credibility", "ratios"),
        ({"by": "x"}, "catalogue", "share their events"),
    ],
)
def test_a_total_that_means_nothing_is_refused(data, kind, message):
    with pytest.raises(br.InputError, match=message):
        br.run({"data": {"dataset": "danish_fire", **data}, "model": {"kind": kind}, "price": {"total": True}})
