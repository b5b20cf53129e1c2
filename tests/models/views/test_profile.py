"""Exposure rating, against published curves and the Swiss Re example."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import bayesrisk as br
from bayesrisk.models.profile.curves import Curve

BANDS = pd.DataFrame({"size": [100, 400, 2000], "premium": [50, 30, 20], "curve": [1.5, 3, 5]})


def survival(curve, x):
    b, g = np.exp(curve)
    return (1 - b) / ((g - 1) * b ** (1 - x) + 1 - g * b)


@pytest.mark.parametrize(
    ("c", "expected"),
    [
        (1.5, [12.648011, 4.220696, 0.348548, 0.209297, 0.403820, 0.634937]),
        (2, [9.025013, 7.690609, 0.226091, 0.266660, 0.467233, 0.682792]),
        (3, [3.669297, 30.569415, 0.087180, 0.405560, 0.600179, 0.776881]),
        (4, [1.105171, 154.470015, 0.031852, 0.553689, 0.726483, 0.861416]),
        (5, [0.246597, 992.274716, 0.012146, 0.684937, 0.830864, 0.927062]),
    ],
)
def test_the_swiss_re_curves(c, expected):
    curve = Curve.swiss_re(c)
    assert [*np.exp(curve), curve.mean, *curve.retained(np.array([0.1, 0.25, 0.5]))] == pytest.approx(
        expected, abs=6e-7
    )


def test_the_curves_limits_and_a_value_from_the_mbbefd_package():
    b, g = 0.04, (0.2 + 0.04) / (1.2 * 0.04)
    assert Curve(np.log(b), np.log(g)).retained(0.5) == pytest.approx(0.6826, abs=5e-5)
    assert Curve(1.3, 0.0).retained(0.3) == pytest.approx(0.3)
    assert Curve(0.0, np.log(50)).retained(0.3) == pytest.approx(np.log1p(49 * 0.3) / np.log(50))
    assert Curve(-2.0, 2.0).retained(0.3) == pytest.approx(np.expm1(-0.6) / np.expm1(-2))


@given(st.floats(0.1, 10), st.floats(0.001, 0.9), st.floats(0.01, 2))
def test_one_bands_layer_agrees_with_quadrature(c, attachment, limit):
    curve = Curve.swiss_re(c)
    law = br.read_view(pd.DataFrame({"size": [1.0], "premium": [2.0]}), "profile", curve=c, loss_ratio=0.5).law
    exact = integrate.quad(lambda x: survival(curve, x), attachment, min(attachment + limit, 1))[0] / curve.mean
    assert law.frequency.mean() * law.severity.survival_integral(attachment, attachment + limit) == pytest.approx(
        exact, rel=1e-4
    )
    assert law.mean() == pytest.approx(1, rel=1e-6)


def test_the_swiss_re_profile(external):
    bands, cover = external("swiss_re_risk_profile"), br.Cover(br.Layer(4154.545 - 1246.364, 1246.364), name="xl")

    def quote(rows):  # the published example puts each band's risks at their mean size
        keys = {"size": "mean_mpl", "curve": "curve_c", "band_from": False, "band_to": False}
        return br.price(br.read_view(rows, "profile", loss_ratio=0.55, **keys), cover)

    whole = quote(bands)
    assert whole.get("mean", cover="xl").reference == pytest.approx(3039.256, rel=1e-6)
    assert whole.get("expected_claims", cover="xl").reference == pytest.approx(2.21765, rel=5e-4)
    assert quote(bands[bands.mean_mpl == 3500]).get("mean", cover="xl").reference / 0.55 == pytest.approx(
        244.84, abs=0.01
    )
    # A surplus treaty first cuts the large risks down.
    cut = bands.assign(
        mean_mpl=bands.mean_mpl.clip(upper=4154.545), premium=bands.premium * (4154.545 / bands.band_to).clip(upper=1)
    )
    assert quote(cut).get("mean", cover="xl").reference / 75_163.46 == pytest.approx(0.014736, abs=1e-6)


def test_annual_terms_agree_with_a_simulation_of_the_curves():
    rng, years, paid = np.random.default_rng(0), 1_000_000, 0
    for size, premium, c in BANDS.to_numpy():
        b, g = np.exp(curve := Curve.swiss_re(c))
        reach = survival(curve, 60 / size)
        year = np.repeat(np.arange(years), rng.poisson(5 * premium / size / curve.mean * reach, years))
        tail = np.maximum(reach * rng.random(len(year)), 1 / g)
        ratio = 1 - np.log(((1 - b) / tail - 1 + g * b) / (g - 1)) / np.log(b)
        paid = paid + np.bincount(year, np.clip(size * ratio - 60, 0, 100), years)
    cover = br.Cover("100 xs 60", aggregate="200 xs 50", name="xl")
    quote, paid = br.price(br.read_view(BANDS, "profile", loss_ratio=5), cover), np.clip(paid - 50, 0, 200)
    found = [quote.get(measure, cover="xl").reference for measure in ("mean", "sd")]
    assert found == pytest.approx([paid.mean(), paid.std()], rel=0.005)


def test_profiles_by_class_add_up_to_the_whole(tmp_path):
    BANDS.assign(line=list("aab")).to_csv(tmp_path / "bands.csv", index=False)
    file = {"data": {"file": str(tmp_path / "bands.csv")}, "model": {"kind": "profile", "loss_ratio": 0.6}}
    whole = br.run(file).results
    added = br.run(
        file | {"data": file["data"] | {"by": "line"}, "price": {"total": True}}, out=tmp_path / "out"
    ).results
    assert added[added.segment.isna()].reference.tolist() == pytest.approx(whole.reference.tolist(), rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({"premium": [50, -1, 20]}, {}, "negative in row 2"),
        ({"curve": [1.5, 3, 40]}, {}, "curve is out of range in row 3"),
        ({"size": [0, 400, 2000]}, {}, "size of zero in row 1"),
        ({"premium": 0}, {}, "Every premium is zero"),
        ({}, {"loss_ratio": 60}, "loss_ratio = 60"),
    ],
)
def test_an_impossible_profile_is_refused(changes, keys, message):
    with pytest.raises(br.InputError, match=message):
        br.read_view(BANDS.assign(**changes), "profile", **{"loss_ratio": 0.6} | keys)
