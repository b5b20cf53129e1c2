"""A submission as it arrives: thresholds, part-years, late claims, rows and policy terms."""

import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from lists import steady_events
from matplotlib.figure import Figure
from scipy import integrate, optimize, stats

import bayesrisk as br

AS_OF = pd.Timestamp("2023-12-31")


def cost(fit, layer):
    return br.price(fit, layer, levels=[], premiums=[]).get("mean", cover=layer).reference


def failures(fit):
    return [check.code for check in fit.checks if not check.passed]


def noted(fit, code):
    return " ".join(remark for remark in fit.remarks if remark.code == code)


@pytest.fixture(scope="module")
def norway(external):
    data = external("norwegian_fire")
    return data.assign(factor=(data.loss_2012 / data.loss).groupby(data.year).transform("median"))


@pytest.fixture(scope="module")
def claims():
    """Simulated: 200 losses a year for eight years, each with a Weibull delay, of which some are not reported yet."""
    rng = np.random.default_rng(0)
    date = pd.Timestamp("2016") + pd.to_timedelta(2922 * rng.random(1600), "D")
    reported = date + pd.to_timedelta(365.25 * 1.5 * rng.weibull(1.3, 1600), "D")
    return pd.DataFrame(
        {"date": date.floor("D"), "reported": reported.floor("D"), "loss": 10 + 20 * rng.pareto(2.5, 1600)}
    )


@pytest.mark.parametrize(
    ("threshold", "expected"),
    [
        (1000, [0.67699, 1173.03, 564.60, 114_254]),
        (2000, [0.79672, 1571.23, 282.05, 154_970]),
        (3300, [0.76238, 2788.12, 142.90, 143_208]),
    ],
)
def test_norways_moving_threshold_of_reference_a2(norway, threshold, expected):
    restated = steady_events(norway.loss_2012, norway.year, threshold=threshold, truncation=499.99999 * norway.factor)
    index = 1 / norway.factor.groupby(norway.year).first()
    nominal = steady_events(norway.loss, norway.year, threshold=threshold, truncation=500, index=index, next_index=1)
    for twin in (restated.mle(), nominal.mle()):
        found = [twin["shape"], twin["scale"], twin["rate"], cost(twin, "50000 xs 50000")]
        assert found == pytest.approx(expected, rel=1e-4)
        assert threshold > 1000 or cost(twin, "2000 xs 1000") == pytest.approx(628_679, rel=1e-4)
        assert "moving_threshold" not in failures(twin)


def test_an_index_without_the_threshold_fails_a_check_whose_advice_mends_it(norway):
    model = steady_events(norway.loss, norway.year, threshold=1000, index=1 / norway.factor, next_index=1)
    (check,) = (check for check in model.mle().checks if check.code == "moving_threshold")
    assert (
        cost(model.mle(), "50000 xs 50000") == pytest.approx(80_164, rel=1e-4) and "truncation = 500 " in check.message
    )
    assert cost(replace(model, truncation=500).mle(), "50000 xs 50000") == pytest.approx(114_254, rel=1e-4)


def test_a_pareto_under_yearly_thresholds_has_a_closed_form():
    rng, floors = np.random.default_rng(1), {2020: 4.0, 2021: 3.0, 2022: 90.0, 2023: 1.0}
    years, losses = rng.choice([2020, 2021, 2023], 600), 1 + rng.pareto(1.5, 600)
    points = np.array([floors[year] for year in years])
    years, losses, points = years[seen := losses > points], losses[seen], points[seen]
    model = steady_events(
        losses, years, severity="pareto", threshold=1, truncation=floors, exposure=[1, 2, 1, 3], period=(2020, 2023)
    )
    alpha = len(losses) / np.log(losses / points).sum()
    shares = np.minimum(list(floors.values()), losses.max()) ** -alpha
    assert [model.mle()[name] for name in ("alpha", "rate")] == pytest.approx(
        [alpha, len(losses) / (shares @ [1, 2, 1, 3])]
    )
    old = replace(model, complete_only=True).mle()
    assert old["rate"] == pytest.approx(np.sum(losses >= 4) / 7) and old.model.severity_model.floor == 4


@pytest.mark.slow
def test_the_posterior_of_a_moving_threshold_is_that_of_quadrature():
    rng, floors = np.random.default_rng(2), np.array([4.0, 3, 2, 1])
    years, losses = rng.integers(4, size=90), 1 + rng.pareto(1.5, 90)
    years, losses = years[seen := losses > floors[years]], losses[seen]
    priors = {"rate": br.Prior("Gamma", alpha=2, beta=0.1)}
    fit = steady_events(
        losses, years, severity="pareto", threshold=1, truncation=dict(enumerate(floors)), priors=priors
    ).sample()
    alpha, count = np.linspace(0.3, 5, 2000), len(losses)
    seen = 0.1 + (floors[:, None] ** -alpha).sum(axis=0)  # the rate integrates out
    logs = (count + 1) * np.log(alpha) - alpha * (1 + np.log(losses).sum()) - (count + 2) * np.log(seen)
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    mean = weights @ ((count + 2) / seen)
    spread = np.sqrt(weights @ ((count + 2) * (count + 3) / seen**2) - mean**2)
    assert [fit["alpha"].mean(), fit["rate"].mean()] == pytest.approx([weights @ alpha, mean], rel=0.015)
    assert fit["rate"].std() == pytest.approx(spread, rel=0.05)


def test_deductibles_that_differ_by_policy_recover_the_ground_up_rate():
    rng = np.random.default_rng(3)
    losses, deductibles, years = (
        20 * rng.pareto(2, 40_000),
        rng.choice([0, 10, 40], 40_000),
        rng.integers(10, size=40_000),
    )
    seen = losses > deductibles
    twin = steady_events(losses[seen], years[seen], threshold=0, truncation=deductibles[seen], next_deductible=0).mle()
    assert cost(twin, "100 xs 50") == pytest.approx((losses.clip(50, 150) - 50).sum() / 10, rel=0.03)
    assert twin["rate"] == pytest.approx(4000, rel=0.03) and failures(twin) == []


def test_the_error_in_the_mix_of_deductibles_is_that_of_repeated_histories():
    rng, rates = np.random.default_rng(6), []
    for _ in range(2000):  # the rate under the true law, which is each loss seen over its chance of being seen
        deductibles = rng.choice([1, 1, 4], rng.poisson(1500))
        losses = 1 + rng.pareto(2, len(deductibles))
        rates.append(np.sum((deductibles**2)[seen := losses > deductibles]))
    model = br.EventModel(
        losses[seen], np.zeros(seen.sum()), severity="pareto", threshold=1, truncation=deductibles[seen]
    )
    twin, error = model.mle(), model.parts.deductible_mix.error.item()
    assert np.hypot(error, seen.sum() ** -0.5) == pytest.approx(np.std(rates) / 1500, rel=0.15)
    higher = next(model.forecast({**twin.values, "deductible_mix": 1.0}))[1]
    assert higher.frequency.mean().item() == pytest.approx(twin["rate"] * np.exp(error))


def test_one_row_with_a_high_deductible_hardly_moves_the_price(danish, danish_model):
    twin = replace(danish_model, truncation=np.where(danish.loss == danish.loss.max(), 200, 0)).mle()
    assert twin["rate"] == pytest.approx(109 / 11) and "far above" in noted(twin, "lone_deductible")
    without = steady_events(*danish.drop(danish.loss.idxmax())[["loss", "date"]].T.to_numpy(), threshold=10).mle()
    assert cost(twin, "20 xs 10") == pytest.approx(cost(without, "20 xs 10"), rel=0.02)


def test_a_high_deductible_alone_in_its_year_is_not_taken_for_the_years_threshold():
    losses, years = (
        [120, 150, 300, 110, 5000, 180, 130, 210, 160],
        [2010, 2010, 2011, 2011, 2015, 2019, 2019, 2020, 2020],
    )
    model = steady_events(losses, years, threshold=100, truncation=4000 * (np.array(losses) == 5000))
    assert model.mle()["rate"] == pytest.approx(9 / 11)


def test_a_fit_saved_with_uneven_truncation_in_format_1_keeps_its_own_figures():
    fit = br.load(Path(__file__).parents[2] / "data" / "format-1-truncation.nc")
    assert fit.model.complete_only and fit.model.mle()["rate"] == pytest.approx(fit.twin["rate"])
    assert replace(fit.model, complete_only=False).mle()["rate"] > 1.2 * fit.twin["rate"]


@pytest.mark.parametrize(
    ("as_of", "year_start", "years"), [("1990-03-31", 1, 10 + 90 / 365), (1988, 1, 9), ("1990-03", 7, 9 + 274 / 365)]
)
def test_a_part_year_counts_for_its_days(danish, as_of, year_start, years):
    data = danish[danish.date >= f"1980-{year_start}"]
    twin = steady_events(data.loss, data.date, threshold=10, as_of=as_of, year_start=year_start).mle()
    known = data[data.date <= ("1988-12-31" if as_of == 1988 else "1990-03-31")]
    assert twin["rate"] == pytest.approx((known.loss > 10).sum() / years) and "part_year" not in failures(twin)
    assert f"{len(data) - len(known)} rows dated after" in noted(twin, "rows_left_out")


def test_norways_late_claims_of_reference_b2(external):
    triangle = external("norway_injury_triangles").pivot(
        index="accident_year", columns="development_year", values="reported_count"
    )
    steps = [triangle[age + 1].sum() / triangle[age][triangle[age + 1].notna()].sum() for age in range(1, 13)]
    shares = dict(zip(range(2000, 1988, -1), 1 / np.cumprod(steps[::-1])[::-1], strict=True))
    counts = triangle.ffill(axis="columns")[13].astype(int)
    assert shares[2000] == pytest.approx(0.13467, abs=1e-5) and counts.sum() == 468
    known = steady_events(counts=counts, times=counts.index, severity=br.laws.GPD(0, 1), reported=shares)
    dated = steady_events(np.arange(1.0, 469), counts.index.repeat(counts), severity="gamma", reported=shares)
    for model in (known, dated):
        assert [model.mle()["rate"], replace(model, reported=None).mle()["rate"]] == pytest.approx(
            [47.370, 36], abs=1e-3
        )


def test_the_delay_is_that_of_a_right_truncated_weibull_in_scipy(claims):
    twin = steady_events(claims.loss, claims.date, threshold=12, as_of=AS_OF, report_time=claims.reported).mle()
    seen = claims[(claims.reported <= AS_OF) & (claims.loss > 12)]
    delays, room = ((end - seen.date).dt.days.to_numpy() for end in (seen.reported, AS_OF))

    def law(point):
        return stats.weibull_min(point[0], scale=365.25 * point[1])

    best = optimize.minimize(
        lambda point: (
            -np.log((law(point).cdf(delays + 0.5) - law(point).cdf(delays - 0.5)) / law(point).cdf(room + 0.5)).sum()
        ),
        [1, 1],
        method="Nelder-Mead",
    ).x
    assert [twin["delay_shape"], twin["delay_scale"]] == pytest.approx(best, rel=1e-3)
    assert twin["rate"] == pytest.approx(len(seen) * 365.25 / integrate.quad(law(best).cdf, 0, 2922)[0], rel=1e-3)
    assert twin["rate"] == pytest.approx((claims.loss > 12).sum() / 8, rel=0.03) and failures(twin) == []


@pytest.mark.parametrize("coarse", [lambda dates: dates.dt.year, lambda dates: dates.dt.to_period("M").dt.start_time])
def test_dates_to_the_month_or_the_year_give_nearly_the_same_rate(claims, coarse):
    exact, rough = (
        br.EventModel(
            claims.loss, form(claims.date), threshold=10, as_of=AS_OF, report_time=form(claims.reported)
        ).mle()
        for form in (pd.Series, coarse)
    )
    assert rough["rate"] == pytest.approx(exact["rate"], rel=0.01)
    assert rough["delay_scale"] == pytest.approx(exact["delay_scale"], rel=0.04)


@pytest.mark.slow
def test_the_delays_uncertainty_widens_the_band(claims):
    recent = claims[claims.date >= "2021"]
    model = steady_events(recent.loss, recent.date, threshold=10, as_of=AS_OF, report_time=recent.reported)
    seen = recent[recent.reported <= AS_OF]
    fixed = steady_events(
        seen.loss,
        seen.date,
        threshold=10,
        reported=dict(zip(model.years(), model.frequency_model.thinning.typical, strict=True)),
    )
    assert fixed.mle()["rate"] == pytest.approx(model.mle()["rate"])
    fit = model.sample()
    assert fit["rate"].std() > 1.5 * fixed.sample()["rate"].std() and not fit.diagnostics.problems


def test_reports_that_have_not_tailed_off_raise_a_warning(claims):
    recent = claims[claims.date >= "2023"]
    twin = br.EventModel(recent.loss, recent.date, threshold=10, as_of=AS_OF, report_time=recent.reported).mle()
    assert "extrapolation" in noted(twin, "long_delay") and np.isfinite(twin["rate"])


ROWS = pd.DataFrame(
    [
        ("a", "storm", "2020-12-31", "2021-06-30", "open", 10),
        ("a", "storm", "2020-12-31", "2022-06-30", "Closed", 14),
        ("b", "storm", "2021-01-02", "2022-06-30", "Open", 20),
        ("c", None, "2021-05-01", "2022-06-30", "closed", 7),
        ("c", None, "2021-05-01", "2023-06-30", "closed", 70),
        ("d", None, "2022-02-01", "2022-06-30", "reopened", 9),
        ("e", "fire", "2019-02-01", "2022-06-30", "closed", 50),
    ],
    columns=["claim", "event", "date", "as at", "status", "loss"],
)
KEYS = {"claim": "claim", "valuation": "as at", "event": "event", "open": "status", "as_of": "2022-12-31"}
KEYS |= {"development": {"1": 2.0, "2": 1.5, "3": 1.25}, "period": [2020, 2022], "inflation": 0.1}
KEYS |= {"development_spread": 0}


def test_rows_become_each_events_latest_developed_total(tmp_path):
    ROWS.to_csv(tmp_path / "rows.csv", index=False)
    file = {"data": KEYS | {"file": str(tmp_path / "rows.csv"), "time": "date"}, "model": {"severity": "lognormal"}}
    shuffled = br.EventModel.from_frame(ROWS[::-1], **KEYS, severity="lognormal").mle()
    for twin in (br.run(file, reference_only=True).fit, shuffled):
        table = br.explore.as_if(twin).sort_values("time")
        assert table.year.tolist() == [2020, 2021, 2022] and table.loss.tolist() == [34, 7, 9]
        years = (pd.Timestamp("2023-07-01") - pd.to_datetime(table.time)).dt.days / 365.25
        assert table.as_if.tolist() == pytest.approx(
            [14 + 20 * np.sqrt(1.5 * 1.25), 7, 9 * 2 * np.sqrt(2 / 1.5)] * 1.1**years
        )
        assert all(words in noted(twin, "rows_left_out") for words in ("2 others", "1 of 5 rows"))
        assert not noted(twin, "repeated_rows")


@pytest.mark.parametrize(
    ("keys", "losses", "code"),
    [
        ({"open": False}, [34, 7, 9, 50], "none_open"),
        ({"as_of": "2022-06-29"}, [30, 7, 9, 50], "valued_later"),
        ({"truncation": 8, "period": None}, [34, 9, 50], "rows_left_out"),
        ({"event": ROWS.event.where(ROWS.claim != "d", "fire")}, [34, 7, 59], "long_event"),
        (
            {"claim": ROWS.claim.replace("e", "c").where(ROWS.index != 3, "f"), "as_of": None},
            [34, 7, 70, 9],
            "claim_moves",
        ),
    ],
)
def test_doubtful_rows_are_kept_or_left_out_with_a_word(keys, losses, code):
    twin = br.EventModel.from_frame(ROWS, **KEYS | {"period": None} | keys, severity="lognormal").mle()
    assert br.explore.as_if(twin).loss.tolist() == losses and noted(twin, code)


def test_a_claims_age_is_that_at_its_valuation_and_it_develops_up_to_its_limit():
    keys = KEYS | {"event": None, "as_of": "2023-01-01", "inflation": 0, "limit": 25}
    own = br.EventModel.from_frame(ROWS, **keys, severity="lognormal").history
    assert own["developed"].tolist() == pytest.approx([14, 25, 7, 9 * 2 * np.sqrt(2 / 1.5)])  # the last is 6 months old
    assert own["censored"].tolist() == [False, True, False, False]


def test_a_claim_that_changes_segment_counts_in_its_latest_alone(tmp_path):
    data = br.load_dataset("simulated_submission")
    data.assign(line=np.where(data["as at"] < "2025", "old", "new")).to_csv(tmp_path / "rows.csv", index=False)
    keys = {
        "loss": "incurred",
        "time": "date of loss",
        "claim": "claim",
        "valuation": "as at",
        "by": "line",
        "period": [2014, 2025],
    }
    keys["report_time"] = False
    result = br.run({"data": keys | {"file": str(tmp_path / "rows.csv")}}, reference_only=True, workers=1)
    assert result.results.segment.unique().tolist() == ["new"] and "57 earlier valuations" in str(result.tables[0])


def test_limits_are_restated_with_the_losses_and_apply_above_a_deductible():
    rng = np.random.default_rng(5)
    years, losses = rng.integers(2015, 2025, 900), np.minimum(100 + 150 * rng.pareto(2, 900), 600)
    back = 1.05 ** (years - 2025.0)
    nominal = steady_events(
        losses * back,
        years,
        truncation=100 * back,
        limit=500 * back,
        inflation=0.05,
        threshold=101,
        next_deductible=100,
        next_limit=500,
    )
    by_hand = steady_events(losses, years, censored=losses == 600, threshold=101, next_limit=500, next_deductible=100)
    assert cost(nominal.mle(), "200 xs 400") == pytest.approx(cost(by_hand.mle(), "200 xs 400"), rel=1e-5)
    assert not by_hand.hold_out(2024)[0].parts.terms.has_policies


@pytest.mark.parametrize(("months", "pattern"), [((12, 24), {1: 2.0, 2: 1.5}), ((3, 15), {3: 2.0, 15: 1.5})])
def test_a_pattern_from_chainladder_is_its_factors_to_ultimate(months, pattern):
    values = np.array([[[[2.0, 1.5]]]])
    fitted = {"is_pattern": True, "is_cumulative": True, "development_grain": "Y", "shape": values.shape}
    fitted["development"] = pd.Series([f"{age}-Ult" for age in months])
    factors = SimpleNamespace(**fitted, set_backend=lambda _: SimpleNamespace(values=values))
    model = br.EventModel.from_frame(ROWS, **KEYS | {"development": SimpleNamespace(cdf_=factors)}, severity="gamma")
    assert model.development == pattern


def test_chainladder_itself_gives_reference_b1():
    chainladder = pytest.importorskip("chainladder")
    fitted = chainladder.Development().fit(chainladder.load_sample("raa"))
    pattern = br.EventModel.from_frame(ROWS, **KEYS | {"development": fitted}, severity="gamma").development
    assert [pattern[age] / pattern[age + 1] for age in (1, 2, 3)] == pytest.approx([2.999359, 1.623523, 1.270888])


def test_undated_losses_need_only_their_number_of_years(danish, danish_model, tmp_path, cli):
    danish[["loss"]].to_csv(tmp_path / "losses.csv", index=False)
    data = 'file = "losses.csv"\nyears_observed = 11'
    (tmp_path / "model.toml").write_text(f'[data]\n{data}\n[model]\nthreshold = 10\n[[cover]]\nlayer = "50 xs 50"')
    found = json.loads(cli("run", tmp_path / "model.toml", "--reference-only", "--json", "--out", tmp_path / "out")[1])
    burning, model = (row["cost"] for row in found["tables"]["bridge"])
    assert model == pytest.approx(cost(danish_model.mle(), "50 xs 50"))
    assert burning == pytest.approx((danish.loss.clip(50, 100) - 50).sum() / 11)


@pytest.mark.parametrize("threshold", [10, [10, 20]])
def test_next_years_limits_and_deductibles_apply_to_each_ground_up_loss(danish_model, threshold):
    model = replace(danish_model, threshold=threshold)
    ground_up, terms = model.mle(), {"next_deductible": {0: 1, 5: 3}, "next_limit": {30: 1, 80: 1}}
    expected = [[cost(ground_up, f"{min(limit, 60) - 20} xs {20 + less}") for limit in (30, 80)] for less in (0, 5)]
    twin = replace(model, **terms).mle()
    assert cost(twin, "40 xs 20") == pytest.approx(np.mean(expected, axis=1) @ [0.25, 0.75])
    assert cost(replace(model, next_deductible=5, next_limit=30).mle(), "40 xs 20") == pytest.approx(expected[1][0])
    assert br.explore.bridge(twin, "40 xs 20").cost.tolist()[1:] == pytest.approx(
        [br.price(twin, "40 xs 20").experience.loss.iloc[-1], cost(twin, "40 xs 20")]
    )
    assert [one.code for one in br.price(twin, "5 xs 8").warnings] == ["uncounted_losses"]


def test_the_iso_layer_is_reached_only_by_the_policies_with_high_limits(external):
    data = external("iso_liability_loss_alae")
    model = br.EventModel(data.loss, censored=data.censored, years_observed=1, threshold=100_000)
    ground_up, limits = model.mle(), data.limit.fillna(np.inf).clip(upper=5e6)
    expected = sum(
        n * cost(ground_up, f"{limit - 1e6} xs 1m") for limit, n in limits[limits > 1e6].value_counts().items()
    )
    twin = replace(model, limit=data.limit, censored=False).mle()
    assert cost(twin, "4m xs 1m") == pytest.approx(expected / 1500) and "148 give none" in noted(twin, "policies")


RENEWAL_COST = 64_000 * 6e-4 * integrate.quad(stats.genpareto(0.4, 250_000, 300_000).sf, 1e6, 3e6)[0]


def test_the_renewals_band_holds_its_true_cost_and_its_twin_is_near_the_median():
    found = br.price(br.run("renewal").fit, "2m xs 1m").get("mean", cover="2m xs 1m")
    assert found.lower < RENEWAL_COST < found.upper and found.reference == pytest.approx(found.median, rel=0.15)


@pytest.mark.parametrize(
    "settings",
    [{}, {"threshold": "average"}, {"severity": "spliced", "threshold": 1e6}],
)
def test_the_renewal_is_priced_near_the_law_that_it_was_simulated_from(settings):
    result = br.run("renewal", reference_only=True)
    twin = replace(result.fit.model, drift=False, **settings).mle()
    truth = RENEWAL_COST
    steps = br.explore.bridge(twin, "2m xs 1m")
    assert steps.cost.iloc[-1] == pytest.approx(truth, rel=0.25) and steps.cost[0] < 0.4 * truth
    adjustments = ["index", "inflation", "exposure", "part-year", "late claims", "development", "policy terms"]
    assert steps.step.tolist()[1:-1] == adjustments
    quote = br.price(twin, "2m xs 1m")
    assert steps.cost.iloc[-2] == pytest.approx(quote.experience.loss.iloc[-1])
    assert [check.code for check in quote.checks if not check.passed] == []


def test_the_bridge_is_drawn_from_the_burning_cost_to_the_price():
    fit = br.run("renewal", reference_only=True).fit
    costs, bars = (
        br.explore.bridge(fit, "2m xs 1m").cost,
        br.plots.plot_bridge(fit, "2m xs 1m", Figure().subplots()).patches,
    )
    assert [bar.get_width() for bar in bars] == pytest.approx([costs.iloc[0], costs.iloc[-1], *costs.diff().abs()[1:]])


def test_a_backtest_skips_years_whose_claims_are_not_all_in():
    model = br.run("renewal", reference_only=True).fit.model
    earlier, seen = model.hold_out(2022)
    assert earlier.years()[-1] == 2021 and seen[None].min() < 400_000  # the small losses are scored too
    with pytest.raises(br.InputError, match="Only 73% of its claims are known"):
        model.hold_out(2024)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reported": {2022: 0}}, "2022 = 0"),
        ({"reported": {2022: 60}}, "at most 1"),
        ({"reported": {1: 0.5}}, "not their ages"),
        ({"report_time": "as at", "as_of": None}, "needs as_of"),
        ({"report_time": "as at", "reported": {2022: 0.5}}, "same late claims"),
        ({"report_time": ROWS.date.where(ROWS.index != 3, "2021-04-30")}, "report is dated before the loss in row 3"),
        ({"as_of": "31/12/2022"}, "2024-03-31"),
        ({"as_of": "2001-01-01"}, "Every row is later"),
        ({"period": [1990, 1999]}, "No row lies in the period"),
        ({"valuation": None}, "listed again in rows 1, 4"),
        ({"valuation": ["2022-06-30"] * 7}, "repeated in rows 1, 4"),
        ({"development": {1: 2, 3: 1.1}}, "every age from 1"),
        ({"development": {1: -2}}, "at age 1"),
        ({"development": None}, "go together"),
        ({"development_spread": None}, "needs development_spread"),
        ({"open": ROWS.status.replace("Open", "maybe")}, "neither open nor closed in row 2"),
        ({"truncation": {2020: 1, 2022: 1}}, "no truncation for 2021"),
        ({"truncation": 80}, "below its truncation point in rows 1, 3, 5"),
        ({"valuation": [202212] * 7}, "over a century after"),
        ({"next_limit": {0: 1}}, "next_limit is an amount"),
        ({"years_observed": 3}, "years_observed"),
    ],
)
def test_a_faulty_submission_is_refused_by_row_or_key(keys, message):
    keys = {
        name: pd.Series(value) if name == "valuation" and isinstance(value, list) else value
        for name, value in keys.items()
    }
    with pytest.raises(br.InputError, match=message):
        br.EventModel.from_frame(ROWS, **KEYS | keys, severity="lognormal")
