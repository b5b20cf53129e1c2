"""Restating losses by an index and by inflation, in every model that can, against doing it by hand."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lists import steady_events
from scipy import stats

import bayesrisk as br
from bayesrisk.experience.development import spread_out
from bayesrisk.experience.money import names_money

YEARS = np.arange(2010, 2022)
INDEX = dict(zip(range(2010, 2023), 100 * 1.04 ** np.arange(13) + np.arange(13) % 3, strict=True))
FACTORS = np.array([INDEX[2022] / INDEX[year] * 1.02 ** (2022 - year) for year in YEARS])
LOSSES = np.random.default_rng(0).lognormal(3, 0.7, 12)


def cost(fit, layer):
    return br.price(fit, layer, levels=[], premiums=[]).get("mean", cover=layer).reference


def codes(fit):
    return {remark.code for remark in fit.remarks}


def annual(losses, **keys):
    return br.AnnualModel(losses, YEARS, **keys)


def frechet(losses, **keys):
    return br.FrechetTrendModel(losses, YEARS, **keys)


def events(losses, **keys):
    return steady_events(losses, YEARS, severity="lognormal", **keys)


def credibility(losses, **keys):
    return br.CredibilityModel(YEARS % 3, YEARS, loss=losses, exposure=YEARS - 2000, **keys)


@pytest.mark.parametrize("make", [annual, frechet, events, credibility])
@pytest.mark.parametrize("form", [dict, pd.Series, lambda index: [index[year] for year in YEARS]])
def test_every_form_of_index_equals_restating_by_hand(make, form, tmp_path):
    by_row = isinstance(index := form(INDEX), list)
    model = make(LOSSES, index=index, inflation=0.02, next_index=INDEX[2022] if by_row else None)
    twin, by_hand = model.mle(), make(LOSSES * FACTORS).mle()
    assert twin.summary().reference.to_numpy() == pytest.approx(by_hand.summary().reference.to_numpy(), rel=1e-5)
    assert "restated" in codes(twin) and "default_index" not in codes(twin)
    br.save(twin, tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert cost(replace(loaded.model).mle(), "50 xs 1") == pytest.approx(cost(by_hand, "50 xs 1"), rel=1e-5)


@pytest.mark.parametrize("make", [annual, events, credibility])
def test_a_backtest_stays_in_the_money_of_the_year_priced(make):
    (earlier, seen), (expected, by_hand) = (
        model.hold_out(2019) for model in (make(LOSSES, index=INDEX, inflation=0.02), make(LOSSES * FACTORS))
    )
    assert seen[None] == pytest.approx(by_hand[None])
    assert cost(earlier.mle(), "50 xs 1") == pytest.approx(cost(expected.mle(), "50 xs 1"), rel=1e-5)


def test_an_index_that_ends_early_is_carried_on_and_says_so():
    level = INDEX[2021] * (INDEX[2021] / INDEX[2018]) ** (1 / 3)
    twin = annual(LOSSES, index={year: INDEX[year] for year in YEARS}, truncation=2).mle()
    assert br.explore.as_if(twin).as_if.to_numpy() == pytest.approx(
        [LOSSES[at] * level / INDEX[year] for at, year in enumerate(YEARS)]
    )
    assert "default_index" in codes(twin)
    assert twin.model.recorded.truncation.max() == pytest.approx(2 * level / INDEX[2010])


def test_exposure_that_grows_as_inflation_does_stops_until_it_is_declared():
    keys = {"inflation": 0.05, "exposure": 1.05 ** (YEARS - 2010)}
    with pytest.raises(br.InputError, match="exposure_in_money"):
        events(LOSSES, **keys)
    assert events(LOSSES, **keys, exposure_in_money=True).mle().forecast().frequency.mean() == pytest.approx(1)


def test_inflation_has_the_leverage_of_reference_a3():
    """Bahnemann's Lomax(2, 3,000) under 10% inflation, above 5,000."""
    losses = stats.lomax(2, scale=3000).ppf((np.arange(20_000) + 0.5) / 20_000)
    before, after = (
        br.price(
            br.EventModel(losses, [2020] * 20_000, threshold=0, inflation=rate).mle(),
            ["unlimited xs 5000", "4000 xs 5000"],
            levels=[],
        )
        for rate in (0, 0.1)
    )
    for measure, ratio in (("expected_claims", 1.1241), ("mean", 1.1663)):
        new, old = (quote.get(measure, cover="unlimited xs 5000").reference for quote in (after, before))
        assert new / old == pytest.approx(ratio, abs=2e-4)
    means = [
        q.get("mean", cover="4000 xs 5000").reference / q.get("expected_claims", cover="4000 xs 5000").reference
        for q in (before, after)
    ]
    assert means == pytest.approx([2666.67, 2699.19], rel=3e-4)


def test_clarks_burning_cost_of_reference_a5(external):
    losses, years = external("clark_experience_losses"), external("clark_experience_years", index_col="year")
    keys = {"exposure": years.on_level_premium, "next_exposure": 1, "reported": 1 / years.layer_ldf}
    keys["exposure_in_money"] = False  # it is on level already
    twin = br.EventModel(
        losses.loss, losses.date, inflation=0.04, next_year=1997, period=(1988, 1995), threshold=0, **keys
    ).mle()
    assert br.explore.as_if(twin).inflation.to_numpy() == pytest.approx(losses.printed_trend_factor, abs=5.1e-4)
    past = br.price(twin, "400000 xs 100000").experience.loss.to_numpy()
    assert past[:-1] @ years.layer_ldf == pytest.approx(1_991_567, abs=1)
    assert past[:-1] @ years.layer_ldf / years.on_level_premium.sum() == pytest.approx(0.1236, abs=5e-5)
    steps = br.explore.bridge(twin, "400000 xs 100000").set_index("step").cost
    assert past[-1] == pytest.approx(steps["late claims"]) == pytest.approx(0.1222, abs=5e-5)
    assert steps["as recorded"] * 8 / years.on_level_premium.sum() == pytest.approx(0.0895, abs=5e-5)


@pytest.mark.parametrize("kind", ["events", "annual", "credibility"])
def test_a_model_file_reads_the_index_from_a_file_or_a_column_and_keeps_to_its_period(kind, tmp_path, cli):
    table = pd.DataFrame({"year": YEARS, "group": YEARS % 3, "loss": LOSSES, "exposure": YEARS - 2000})
    table.assign(cpi=table.year.map(INDEX)).to_csv(tmp_path / "losses.csv", index=False)
    months = pd.date_range("2010", "2022-12", freq="MS")
    rows = (
        f"{day:%d.%m.%Y};{INDEX[day.year] + day.month - 6.5}".replace("-", "") for day in months + pd.Timedelta(days=14)
    )
    (tmp_path / "cpi.csv").write_text("\n".join(["Prices", "Month;CPI", *rows]))
    found = []
    for index in ('{ file = "cpi.csv", time = "month", value = "cpi" }', f'"cpi"\nnext_index = {INDEX[2022]}'):
        data = f'file = "losses.csv"\nloss = "loss"\nperiod = [2012, 2021]\ninflation = 0.02\nindex = {index}'
        severity = 'severity = "lognormal"' * (kind != "credibility")
        (tmp_path / "model.toml").write_text(f'[data]\n{data}\n[model]\nkind = "{kind}"\n{severity}')
        status, output, errors = cli("run", tmp_path / "model.toml", "--reference-only", "--json")
        assert status == 0 and "Left out: 2 of 12 rows" in output, errors
        found.append([row["reference"] for row in json.loads(output)["parameters"]])
    table = table.assign(loss=LOSSES * FACTORS)
    by_hand = {"events": br.EventModel, "annual": br.AnnualModel, "credibility": br.CredibilityModel}[kind].from_frame(
        table[2:], **{} if kind == "credibility" else {"severity": "lognormal"}
    )
    for own in found:
        assert own == pytest.approx(by_hand.mle().summary().reference.tolist(), rel=1e-5)


def test_period_chooses_the_rows_of_any_kind():
    lynx = br.load_dataset("lynx")
    file = {
        "data": {"dataset": "lynx", "loss": "trappings", "period": [1850, 1900]},
        "model": {"kind": "dynamics", "next_year": 1901},
    }
    assert br.run(file, reference_only=True).fit.model.times.tolist() == list(range(1850, 1901))
    with pytest.warns(UserWarning, match="Left out: 63 of 114 rows"):
        assert len(br.AnnualModel.from_frame(lynx, loss="trappings", period=(1850, 1900)).losses) == 51


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: events(LOSSES, index={year: 1 for year in YEARS if year != 2015}), "no index for 2015"),
        (lambda: annual(LOSSES, index=dict.fromkeys(YEARS[1:], 1)), "no index for 2010"),
        (lambda: events(LOSSES, index=INDEX | {2013: 0}), "not positive in row 2013"),
        (lambda: events(LOSSES, index=pd.Series(1.0, [2010, *YEARS])), "repeats a time in row 2010"),
        (lambda: events(LOSSES, index={}), "no values"),
        (lambda: events(LOSSES, inflation=3), "such as 0.03"),
        (lambda: events(LOSSES, next_index=3), "needs the index"),
        (lambda: events(LOSSES, index=INDEX, exposure={year: 7 * INDEX[year] for year in YEARS}), "counted twice"),
        (lambda: credibility(LOSSES.round(), likelihood="poisson", inflation=0.03), "these losses are counts"),
    ],
)
def test_a_doubtful_restatement_is_refused(make, message):
    with pytest.raises(br.InputError, match=message):
        make()


@given(st.lists(st.floats(1, 1e6), min_size=1, max_size=40), st.floats(0.05, 1), st.floats(0, 3e6))
def test_a_spread_of_factors_keeps_the_total_and_never_cheapens_an_unlimited_layer(amounts, spread, attachment):
    final = spread_out(average := np.array(amounts), spread)
    assert final.sum() == pytest.approx(average.sum())
    assert (final - attachment).clip(0).sum() >= (average - attachment).clip(0).sum() - 1e-6


def test_developed_claims_cost_a_layer_what_lognormal_factors_would():
    amounts = np.random.default_rng(0).lognormal(0, 0.6, 300)

    def above(attachment):  # Black's formula
        upper = np.log(1.5 * amounts / attachment) / 0.4 + 0.2
        return np.sum(1.5 * amounts * stats.norm.cdf(upper) - attachment * stats.norm.cdf(upper - 0.4))

    final = spread_out(1.5 * amounts, 0.4)
    assert (final.clip(4, 8) - 4).sum() == pytest.approx(above(4) - above(8), rel=0.005)
    assert ((1.5 * amounts).clip(4, 8) - 4).sum() < 0.7 * (above(4) - above(8))


@pytest.mark.parametrize("heading", ["Earned premium", "sum_insured", "SumInsured", "NetGWP", "EUR/ha", "Size (€m)"])
def test_a_heading_names_money_however_it_joins_its_words(heading):
    assert names_money(heading)
    assert not any(map(names_money, ["Vehicles", "Europe", "PolicyCount", None]))
