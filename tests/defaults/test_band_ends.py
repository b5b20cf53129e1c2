"""A profile's risks are spread between its bands' ends. The right figures come from quadrature of Bernegger's curve."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import bayesrisk as br

BANDS = pd.DataFrame({"from": [1, 10], "to": [10, 20], "size": [5.5, 15], "premium": [10.0, 10.0]})


def curve(x):
    b, g = np.exp(3.1 - 0.15 * 12), np.exp(3 * (0.78 + 0.36))
    return np.log(((g - 1) * b + (1 - g * b) * b ** min(x, 1)) / (1 - b)) / np.log(g * b)


def band_cost(lower, upper, power, attachment, limit):
    """Of a premium of 10, from risks whose number goes as the size to this power."""

    def paid(size):
        return size ** (power + 1) * (curve((attachment + limit) / size) - curve(attachment / size))

    premium = integrate.quad(lambda size: size ** (power + 1), lower, upper)[0]
    return 6 * integrate.quad(paid, max(lower, attachment), upper, points=[attachment + limit])[0] / premium


def view(rows, **keys):
    return br.read_view(rows, "profile", **{"size": "size", "premium": "premium", "curve": 3, "loss_ratio": 0.6} | keys)


def cost(rows, layer="5 xs 15", **keys):
    return br.price(view(rows, **keys), br.Cover(layer, name="xl")).get("mean", cover="xl").reference


@pytest.mark.parametrize(
    "rows",
    [
        BANDS,
        BANDS.iloc[::-1],
        BANDS.rename(columns={"from": "Sum insured from", "to": "Sum insured to (EUR)"}),
        BANDS.rename(columns={"from": "Lower bound", "to": "upper_bound"}),
        BANDS.drop(columns="from"),
    ],
)
def test_a_layer_above_the_top_bands_mean_has_its_cost(rows):
    assert cost(rows) == pytest.approx(band_cost(10, 20, 0, 15, 5), rel=1e-3)
    assert view(rows).law.mean() == pytest.approx(12)


def test_ends_may_be_named_or_dismissed():
    renamed = BANDS.rename(columns={"from": "a", "to": "b"})
    assert cost(renamed, band_from="a", band_to="b") == cost(BANDS)
    assert cost(renamed) == cost(BANDS, band_from=False, band_to=False) == 0
    assert "no loss exceeds 15" in next(note for note in view(renamed).remarks if note.code == "no_band_ends")


@pytest.mark.parametrize(("lower", "upper", "power"), [(10, 20, -4), (10, 20, 3), (1, 1000, -2.2), (0, 50, -0.5)])
def test_a_mean_off_the_middle_tilts_the_sizes(lower, upper, power):
    count, total = (integrate.quad(lambda size, k=k: size ** (power + k), lower, upper)[0] for k in (0, 1))
    rows = pd.DataFrame({"from": [lower], "to": [upper], "size": [total / count], "premium": [10]})
    assert cost(rows, "4 xs 15") == pytest.approx(band_cost(lower, upper, power, 15, 4), rel=0.005)


@pytest.mark.parametrize("rows", [BANDS.assign(to=[10, None]), BANDS.drop(columns="to")])
def test_an_open_top_band_reaches_past_its_mean_and_says_how_far(rows):
    assert cost(rows, "20 xs 20") == cost(BANDS.assign(to=[10, 60]), "20 xs 20") > 0
    assert "end at 60" in next(remark for remark in view(rows).remarks if remark.code == "open_band")
    assert "open_band" not in [remark.code for remark in view(BANDS).remarks]


def test_a_word_for_an_open_end_stops_the_run_and_a_blank_does_not():
    with pytest.raises(br.InputError, match="largest risk, or leave the cell empty"):
        view(BANDS.assign(to=[10, "and over"]))
    assert cost(BANDS.assign(to=["10", ""])) == cost(BANDS.assign(to=[10, 60]))


def test_a_size_at_the_end_of_its_band_is_every_risks_size():
    alone = BANDS[["to", "premium"]].rename(columns={"to": "size"})
    assert cost(BANDS.assign(size=BANDS.to)) == pytest.approx(cost(alone), rel=1e-3)
    assert cost(BANDS.drop(columns="size"), size="to") == cost(alone)


def test_ends_in_another_unit_stop_the_run():
    thousands = BANDS.assign(size=1000 * BANDS["size"])
    for keys in ({}, {"band_to": "to"}):
        with pytest.raises(br.InputError, match=r"size lies outside its band.*band_to = false"):
            view(thousands, **keys)


def test_a_policys_dates_are_not_a_bands_ends():
    dated = BANDS.assign(**{"from": ["2024-01-01", "2024-03-01"], "to": ["2024-12-31", "2025-02-28"]})
    assert cost(dated, "5 xs 5") == cost(BANDS[["size", "premium"]], "5 xs 5")
