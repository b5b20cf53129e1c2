import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesrisk as br
from bayesrisk.crop.restatement import restate_yields


def farms(seed, keep=1.0):
    rng = np.random.default_rng(seed)
    levels = {"region": ["N", "S"], "farm": [1, 2, 3], "year": range(2010, 2020), "crop": ["oats", "rye", "wheat"]}
    rows = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    rows = rows.assign(area=rng.lognormal(3, 1, len(rows)), **{"yield": rng.uniform(1, 5, len(rows))})
    return rows[rng.random(len(rows)) < keep]


@given(st.integers(0, 1000), st.floats(0.2, 1), st.sampled_from(["smoothed", "current"]), st.floats(0.3, 1))
def test_a_constant_yield_restates_to_itself(seed, keep, shares, main_share):
    records = farms(seed, keep).assign(**{"yield": 2.0})
    assert_allclose(
        restate_yields(records, combine="same_unit", shares=shares, main_share=main_share).yields["yield"], 2
    )


def test_farm_level_restatement_matches_a_direct_calculation():
    records = farms(0, 0.85)
    outputs, areas = 0, 0
    for _, farm in records[records.region == "S"].groupby("farm"):
        area, yields = (farm.pivot(index="year", columns="crop", values=name) for name in ("area", "yield"))
        total, time = area.sum(axis=1), area.index - 2015
        smooth = area.fillna(0).div(total, axis=0).apply(lambda share, t=time: np.polyval(np.polyfit(t, share, 3), t))
        smooth = smooth.clip(lower=0).where(area.notna())
        outputs = (total * (smooth * yields).sum(axis=1) / smooth.sum(axis=1)).add(outputs, fill_value=0)
        areas = total.add(areas, fill_value=0)
    shuffled = records.sample(frac=1, random_state=0)
    restated = restate_yields(shuffled, combine="same_unit", main_share=1).yields.query("region == 'S'")
    assert_allclose(restated["yield"], outputs / areas)


def test_main_crops_others_and_abandoned_crops():
    crops = {"wheat": (70, 2), "oats": (20, 4), "rye": (6, 1), "flax": (4, 6)}
    rows = [("A", year, crop, *figures) for year in range(2015, 2021) for crop, figures in crops.items()]
    rows += [("A", 2015, "hemp", 500, 99), ("A", 2014, "rye", 10, 1)]
    result = restate_yields(
        pd.DataFrame(rows, columns=["region", "year", "crop", "area", "yield"]), combine="same_unit"
    )
    assert result.mix.set_index("crop").main.to_dict() == {"wheat": True, "oats": True, "rye": False, "flax": False}
    assert_allclose(result.yields["yield"], [2.5] * 6)
    assert ["rows 24" in result.notes[0], "rows 25" in result.notes[1]] == [True, True]


def test_crops_in_different_units():
    records = farms(1).query("farm == 1").drop(columns="farm")
    pounds = records.assign(**{"yield": records["yield"] * np.where(records.crop == "rye", 56, 1)})
    prices = {"oats": 3, "rye": 5.6, "wheat": 7}
    for before, after in (("relative", "relative"), (prices, prices | {"rye": 0.1})):
        expected = restate_yields(records, combine=before).yields["yield"]
        assert_allclose(restate_yields(pounds, combine=after).yields["yield"], expected)


@pytest.mark.parametrize(("change", "combine", "message"), [
    (lambda r: r, None, "Say how the crops add up"),
    (lambda r: r, {"oats": 1, "wheat": 2}, "no positive price for rye"),
    (lambda r: r.drop(columns="farm"), "relative", "name their farms"),
    (lambda r: r.assign(area=-r.area), "relative", "negative"),
    (lambda r: r.assign(**{"yield": r["yield"].mask(r.index == 4)}), "relative", "missing in row 4"),
    (lambda r: r.drop(columns="area"), "relative", "need a column 'area'"),
])  # fmt: skip
def test_bad_records_are_refused(change, combine, message):
    with pytest.raises(br.InputError, match=message):
        restate_yields(change(farms(0)), combine=combine)
