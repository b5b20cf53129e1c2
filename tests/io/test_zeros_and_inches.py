"""A zero that may be a gap, and rain that may be in inches, stop the run until a key settles them."""

import numpy as np
import pandas as pd
import pytest

import bayesrisk as br
from bayesrisk import InputError

YIELDS = br.load_dataset("prairie_yields")[["region", "year", "yield"]]
GAPS = np.arange(len(YIELDS)) % 23 == 5
WITH_ZEROS = YIELDS.assign(**{"yield": YIELDS["yield"].mask(GAPS, 0)})
DAYS = pd.date_range("1995", "2024-12-31")
RAIN = pd.DataFrame({"date": DAYS, "rain": np.random.default_rng(0).gamma(0.3, 7, len(DAYS)).round(1)})
DROUGHT = {"kind": "index", "index": "Psum", "season": [5, 8], "pays": "low", "strike": 230, "exit": 150, "limit": 100}


@pytest.fixture
def run(tmp_path):
    def priced(rows, model, **data):
        rows.to_csv(tmp_path / "rows.csv", index=False)
        return br.run({"data": {"file": str(tmp_path / "rows.csv"), **data}, "model": model}, reference_only=True)

    return priced


def cost(result):
    return result.quote.get("mean", cover="gross").reference


@pytest.mark.parametrize("crops", [{}, {"crop": "crop", "area": "area"}])
def test_zero_yields_stop_until_they_are_called_missing_or_total_losses(run, crops):
    def priced(rows, **data):
        return cost(run(rows.assign(crop="wheat", area=1), {"kind": "yield", "shocks": "normal"}, **crops, **data))

    with pytest.raises(InputError, match=r'zero_yields = "missing".*zero_yields = "total_loss"'):
        priced(WITH_ZEROS)
    without = priced(YIELDS[~GAPS])
    assert priced(WITH_ZEROS, zero_yields="missing") == pytest.approx(without)
    assert priced(WITH_ZEROS, zero_yields="total_loss") > 2 * without


def test_a_last_year_of_missing_yields_does_not_move_the_year_priced_back():
    last = YIELDS.year.max()
    rows = YIELDS.assign(**{"yield": YIELDS["yield"].mask(YIELDS.year == last, 0)})
    model = br.YieldModel.from_frame(rows, zero_yields="missing")
    assert (model.years()[-1], model.priced_year) == (last - 1, last + 1)


def test_a_record_in_inches_stops_until_its_unit_is_given(run):
    inches = RAIN.assign(rain=RAIN.rain / 25.4)
    with pytest.raises(InputError, match='precip_unit = "inches"'):
        run(inches, DROUGHT, precip="rain")
    result = run(inches, DROUGHT, precip="rain", precip_unit="inches")
    summers = RAIN[RAIN.date.dt.month.between(5, 8)]
    assert result.fit.model.series[:30] == pytest.approx(summers.groupby(summers.date.dt.year).rain.sum().to_numpy())
    assert cost(result) == pytest.approx(cost(run(RAIN, DROUGHT, precip="rain")), rel=1e-4)


def test_a_heading_in_inches_stops_until_its_unit_is_given(run):
    rows = RAIN.rename(columns={"rain": "Rain (in)"})
    with pytest.raises(InputError, match='precip_unit = "mm"'):
        run(rows, DROUGHT, precip="Rain (in)")
    assert cost(run(rows, DROUGHT, precip="Rain (in)", precip_unit="mm")) == cost(run(RAIN, DROUGHT, precip="rain"))


@pytest.mark.parametrize("unit", [None, "inches"])
def test_a_strike_in_inches_stops(unit):
    rows = RAIN.assign(rain=RAIN.rain / 25.4) if unit else RAIN
    terms = {key: value for key, value in DROUGHT.items() if key != "kind"} | {"strike": 9, "exit": 6}
    with pytest.raises(InputError, match="Give the strike, exit and tick in mm"):
        br.IndexModel.from_frame(rows, precip="rain", precip_unit=unit, **terms)
