"""An annual model with an exposure, against the same model of ratios that were divided by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesrisk as br

YEARS = np.arange(2005, 2025)
RATIOS = 0.7 * np.exp(0.3 * stats.norm.ppf((np.random.default_rng(0).permutation(20) + 0.5) / 20))
PREMIUM = 1e6 * 1.1 ** np.arange(20)
ROWS = pd.DataFrame({"year": YEARS, "premium": PREMIUM, "loss": RATIOS * PREMIUM})
BOTH = pytest.mark.parametrize("make", [br.AnnualModel, br.FrechetTrendModel])


def median(model):
    return model.mle().forecast().quantile(0.5).item()


def run(folder, rows=ROWS, cover=None, price=None, **data):
    rows.to_csv(path := folder / "years.csv", index=False)
    file = {"data": {"file": str(path), "exposure": "premium", **data}, "model": {"kind": "annual"}}
    return br.run(
        file | {"cover": [{"name": "c", **cover}] if cover else [], "price": price or {}}, reference_only=True
    )


def stop_loss():
    law = stats.lognorm(np.log(RATIOS).std(), scale=stats.gmean(RATIOS))
    return integrate.quad(law.sf, 0.8, 1.2)[0]


@BOTH
def test_premium_and_loss_give_a_loss_ratio_and_next_exposure_gives_money(make):
    right = median(make(RATIOS, YEARS))
    assert median(make.from_frame(ROWS.iloc[::-1], exposure="premium")) == pytest.approx(right, rel=1e-6)
    by_year = dict(zip(YEARS.tolist(), PREMIUM, strict=True))
    assert median(make(ROWS.loss, YEARS, exposure=by_year, next_exposure=8e6)) == pytest.approx(8e6 * right, rel=1e-6)


def test_the_flags_need_no_kind(cli, tmp_path):
    ROWS.to_csv(path := tmp_path / "years.csv", index=False)
    flags = ["--exposure", "premium", "--aggregate", "40% xs 80%", "--no-drift", "--reference-only", "--json"]
    results = json.loads(cli("price", path, *flags)[1])["results"]
    assert [row["reference"] for row in results if row["measure"] == "mean"][-1] == pytest.approx(stop_loss(), rel=1e-3)


def test_a_cover_in_money_stops_until_there_is_a_next_exposure(tmp_path):
    cover = {"aggregate": "3.2m xs 6.4m"}
    with pytest.raises(br.InputError, match="next_exposure"):
        run(tmp_path, cover=cover)
    found = run(tmp_path, cover=cover, next_exposure=8e6).quote.get("mean", cover="c").reference
    assert found == pytest.approx(8e6 * stop_loss(), rel=1e-3)


def test_per_cent_of_a_subject_premium_is_the_same_cover_in_money(tmp_path):
    result = run(tmp_path, cover={"aggregate": "40% xs 80%", "subject_premium": 8e6}, next_exposure=8e6)
    assert result.quote.get("mean", cover="c").reference == pytest.approx(8e6 * stop_loss(), rel=1e-3)


@BOTH
def test_inflation_cancels_in_a_ratio_of_money_and_not_over_a_count(make):
    right = median(make(RATIOS, YEARS))
    money = make.from_frame(ROWS, exposure="premium", inflation=0.05, exposure_in_money=True)
    assert median(money) == pytest.approx(right, rel=1e-6)
    rows = ROWS.rename(columns={"premium": "vehicles"}).assign(loss=ROWS.loss / 1.05 ** (2025 - YEARS))
    assert median(make.from_frame(rows, exposure="vehicles", inflation=0.05)) == pytest.approx(right, rel=1e-6)


def test_restated_losses_stop_until_the_exposure_is_declared(tmp_path):
    with pytest.raises(br.InputError, match=r"'premium', seems to be money.*exposure_in_money"):
        run(tmp_path, inflation=0.05)
    with pytest.raises(br.InputError, match="may be money"):
        br.AnnualModel(ROWS.loss, YEARS, exposure=PREMIUM, inflation=0.05)


@BOTH
def test_a_year_without_exposure_is_unobserved_and_one_without_a_loss_is_not(make):
    idle, lucky = YEARS == 2010, YEARS == 2015
    ratios = np.where(lucky, 0, RATIOS)
    premium = np.where(idle, 0, PREMIUM)
    twin = make(ratios * premium, YEARS, exposure=premium).mle()
    assert twin["zero_share"] == pytest.approx(1 / 19)
    assert median(twin.model) == pytest.approx(median(make(ratios[~idle], YEARS[~idle], unobserved=[2010])), rel=1e-6)


@BOTH
def test_a_backtest_scores_the_ratio_and_a_saved_fit_keeps_its_exposure(make, tmp_path):
    model = make.from_frame(ROWS, exposure="premium")
    earlier, seen = model.hold_out(2020)
    assert seen[None] == pytest.approx([RATIOS[15]])
    assert median(earlier) == pytest.approx(median(make(RATIOS[:15], YEARS[:15])), rel=1e-6)
    br.save(model.mle(), tmp_path / "fit.nc")
    assert median(br.load(tmp_path / "fit.nc").model) == median(model)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"exposure": np.r_[0, PREMIUM[1:]]}, "loss without any exposure in row 1"),
        ({"exposure": np.r_[np.nan, PREMIUM[1:]]}, "exposure is missing"),
        ({"exposure": -PREMIUM}, "exposure is negative"),
        ({"exposure": {2005: 1.0}}, "no exposure for 2006"),
        ({"exposure": PREMIUM, "next_exposure": 0}, "one positive number"),
        ({"next_exposure": 5}, "need the exposure"),
    ],
)
def test_a_wrong_exposure_is_refused_with_its_cause(keys, message):
    with pytest.raises(br.InputError, match=message):
        br.AnnualModel(RATIOS * PREMIUM, YEARS, **keys)


def test_the_ratios_of_segments_are_not_added_up(tmp_path):
    rows = pd.concat([ROWS.assign(line="a"), ROWS.assign(line="b")])
    with pytest.raises(br.InputError, match="do not add up"):
        run(tmp_path, rows, by="line", price={"total": True})
