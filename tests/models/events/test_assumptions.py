"""Each check fails on the fault that it names, its advice mends the fault, and sound histories pass."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lists import despite_doubts, steady_events
from scipy import stats

import bayesrisk as br
from bayesrisk.experience import count_tests, size_tests
from bayesrisk.laws import GPD
from bayesrisk.pricing.covers import as_covers
from bayesrisk.pricing.review import checks_of

FILES = Path(__file__).parents[2] / "data" / "faults"
YEARS = np.arange(2000, 2020)


def failed(model, covers=()):
    return {check.code: check for check in checks_of(model.mle().to_forecast(), as_covers(covers)) if not check.passed}


def sound(seed=0, means=15.0, law=GPD(0.4, 5, 10)):  # noqa: B008
    """Simulated losses and their years."""
    rng = np.random.default_rng(seed)
    years = np.repeat(YEARS, rng.poisson(means, len(YEARS)))
    return law.sample(rng, years.shape), years


def cost(model):
    law = model.mle().forecast()
    return (law.frequency.mean() * law.severity.survival_integral(30, 50)).item()


TRUE_COST = 15 * float(GPD(0.4, 5, 10).survival_integral(30, 50))


def growing_counts(seed):
    return steady_events(*sound(seed, means=15 * 1.08 ** (YEARS - 2020.0)), threshold=10)


def growing_sizes(seed):
    losses, years = sound(seed)
    return steady_events(10 + (losses - 10) * 1.06 ** (years - 2020.0), years, threshold=10)


def capped(seed):
    losses, years = sound(seed)
    return despite_doubts(np.minimum(losses, 30), years, threshold=10)


def indexed(seed):
    losses, years = sound(seed)
    kept = losses > np.where(years < 2010, 15, 10)
    return br.EventModel(losses[kept], years[kept], threshold=10)


def gap(seed):
    losses, years = sound(seed)
    kept = (years < 2005) | (years > 2012)
    return despite_doubts(losses[kept], years[kept], threshold=10)


FAULTS = {
    "count_trend": growing_counts,
    "size_trend": growing_sizes,
    "pile_up": capped,
    "moving_threshold": indexed,
    "empty_years": gap,
    "undeclared_truncation": lambda seed: br.EventModel(*sound(seed), severity="loglogistic"),
    "severity_fit": lambda seed: br.EventModel(*sound(seed, law=GPD(0.7, 5, 10)), severity="gamma", truncation=10),
}


@pytest.mark.parametrize("code", FAULTS)
def test_following_the_advice_passes_the_check_and_mends_the_price(code):
    truth, errors = 15 * float(GPD(0.7, 5, 10).survival_integral(30, 50)) if code == "severity_fit" else TRUE_COST, []
    for model in map(FAULTS[code], range(8)):  # one history's own luck may be as large as the fault
        if check := failed(model, "20 xs 30").get(code):
            mended = replace(model, **check.remedy)
            assert code not in failed(mended, "20 xs 30")
            errors.append(np.log(np.maximum([cost(model), cost(mended)], 1e-9) / truth))
            assert np.ptp(errors[-1]) < 0.03 or f"would then be {float(f'{cost(mended):.3g}'):g}, not" in check.message
    before, after = np.abs(np.mean(errors, axis=0))
    assert len(errors) >= 6 and after < before


def test_clustered_losses_are_overdispersed_until_the_model_allows_it():
    data = pd.read_csv(FILES / "clustered.csv", parse_dates=["date"])
    model = steady_events(data.loss, data.date, threshold=10)
    assert list(failed(model)) == ["overdispersion"]
    assert not failed(replace(model, drift=True)) and not failed(replace(model, frequency="negative_binomial"))
    assert replace(model, drift=True).mle().forecast().variance() > 1.5 * model.mle().forecast().variance()


@pytest.mark.parametrize("settings", [{}, {"trend": True}, {"drift": True}, {"exposure": np.linspace(1, 1.5, 11)}])
def test_a_part_year_is_seen_whatever_the_frequency(danish, settings):
    cut = danish[danish.date < "1990-04-01"]
    check = failed(model := steady_events(cut.loss, cut.date, threshold=10, period=(1980, 1990), **settings))[
        "part_year"
    ]
    assert "1990 looks only 24% observed" in check.message and "part_year" in [one.code for one in model.mle().warnings]
    mended = replace(model, **check.remedy)
    assert not failed(mended) and mended.mle()["next_count"] > 1.05 * model.mle().forecast().frequency.mean()


def test_a_seasonal_peril_has_no_part_year():
    losses, years = sound(means=60)
    dates = pd.to_datetime(years.astype(str)) + pd.to_timedelta(
        np.random.default_rng(1).integers(200, 280, len(years)), "D"
    )
    assert not failed(br.EventModel(losses, dates, threshold=10))


def test_the_real_cases_fail_the_right_checks(danish, external):
    storms = external("us_billion_dollar_disasters", parse_dates=["begin_date"]).query("type == 'Severe Storm'")
    model = steady_events(storms.cost_2024, storms.begin_date, threshold=1500)
    assert set(failed(model, "3000 xs 2000")) == {"count_trend", "burning_cost"}
    assert not failed(replace(model, drift=True), "3000 xs 2000")
    secura = external("secura_re")
    assert "2001 has 7 losses" in failed(despite_doubts(secura.loss, secura.year, threshold=2.5e6))["part_year"].message
    assert not failed(steady_events(*secura.query("year < 2001")[["loss", "year"]].T.values, threshold=2.5e6))


def test_the_danish_losses_pass_as_shipped_and_fail_as_an_untruncated_lognormal(danish, danish_model):
    assert not failed(danish_model, "50 xs 50")
    wrong = failed(steady_events(danish.loss, danish.date, severity="lognormal"), "50 xs 50")
    assert {"undeclared_truncation", "moving_threshold", "severity_fit", "burning_cost"} <= set(wrong)
    assert "truncation = 1 " in wrong["undeclared_truncation"].message
    assert "first mend moving_threshold" in wrong["size_trend"].message
    mended = steady_events(danish.loss, danish.date, severity="lognormal", **wrong["moving_threshold"].remedy)
    assert not {"undeclared_truncation", "moving_threshold", "burning_cost"} & set(failed(mended, "50 xs 50"))
    assert list(failed(danish_model, "50bn xs 50bn")) == ["remote_layer"]
    assert list(failed(danish_model, br.Cover(aggregate="1m xs 1m"))) == ["remote_layer"]


def test_a_heap_at_the_top_still_leaves_a_default_threshold():
    data = pd.read_csv(FILES / "capped_at_500.csv")
    assert "36 losses are exactly 500" in failed(despite_doubts(data.loss, data.year))["pile_up"].message


def test_rounded_losses_do_not_pile_up_or_move_their_threshold():
    losses, years = sound(means=40)
    assert not {"pile_up", "moving_threshold"} & set(failed(br.EventModel(np.ceil(losses), years, threshold=10)))


def test_yearly_counts_are_checked_for_gaps():
    assert "empty_years" in failed(br.EventModel(counts=[20, 22, 0, 0, 19, 21, 25], severity=GPD(0, 1)))


def test_annual_models_are_checked_too():
    data = br.load_dataset("us_hurricanes")
    assert "size_trend" in failed(br.AnnualModel(data.loss, data.year, drift=False))
    steady = br.FrechetTrendModel(data.loss, data.year, trend=False)
    assert not failed(replace(steady, **failed(steady)["size_trend"].remedy), "1000 xs 1000")
    limited = br.AnnualModel(np.minimum(np.random.default_rng(0).lognormal(0, 1, 40), 2))
    assert not failed(replace(limited, **failed(limited)["pile_up"].remedy))


def test_sound_histories_seldom_fail():
    models = (br.EventModel(*sound(seed, 5), threshold=10, period=(2000, 2019)) for seed in range(150))
    assert np.mean([bool(failed(model, "20 xs 20")) for model in models]) <= 0.1


def test_the_p_values_agree_with_other_libraries():
    import statsmodels.api as sm

    history = count_tests.Counts(
        YEARS, np.bincount(sound(means=15 * 1.02 ** (YEARS - 2010.0))[1] - 2000), 1 + YEARS % 3 / 20
    )
    glm = sm.GLM(history.counts, sm.add_constant(YEARS - 2000), sm.families.Poisson(), exposure=history.exposure).fit()
    p_value, slope, _ = count_tests.trend_test(history)
    assert [slope, p_value] == pytest.approx(
        [glm.params[1], stats.chi2.sf(glm.null_deviance - glm.deviance, 1)], rel=0.01
    )
    means = history.steady_means()
    assert count_tests.dispersion_test(history, means, 1) == pytest.approx(
        stats.chisquare(history.counts, means).pvalue
    )
    scores = np.random.default_rng(0).random((300, 60))
    years = np.arange(60) // 6
    assert stats.kstest([size_tests.trend_test(one, years)[0] for one in scores], "uniform").pvalue > 0.001


def test_a_run_prints_its_verdict_under_the_price_and_lists_it_in_the_json(cli):
    arguments = ("price", FILES / "clustered.csv", "--threshold", 10, "--layer", "20 xs 20", "--reference-only")
    default, arguments = arguments, (*arguments, "--no-drift")
    text, found = cli(*arguments)[1], json.loads(cli(*arguments, "--json")[1])
    assert text.index("xl: 20") < text.index("Checks: 1 of 12 fail") < text.index("- overdispersion")
    assert all(list(row) == ["code", "passed", "p_value", "message", "segment", "group"] for row in found["checks"])
    (failure,) = (row for row in found["checks"] if not row["passed"])
    assert failure["message"] in found["warnings"] and failure["p_value"] < 1e-6
    assert "Checks: all 12 pass." in cli(*default)[1]


@pytest.mark.parametrize("by", [(), ("--by", "line")])
def test_accepted_repeats_have_one_check(cli, tmp_path, by):
    losses, years = sound()
    frame = pd.DataFrame({"year": years, "loss": losses, "line": np.where(np.arange(len(years)) % 2, "a", "b")})
    pd.concat([frame, frame]).to_csv(tmp_path / "twice.csv", index=False)
    found = json.loads(
        cli("price", tmp_path / "twice.csv", "--reference-only", "--json", *by, "--accept", "repeated_rows")[1]
    )
    assert [row["passed"] for row in found["checks"] if row["code"] == "repeated_rows"] == [True]


def test_each_segment_has_its_own_checks_and_burning_cost(cli, tmp_path):
    lines = {f"line {n}": sound(n, 15 * (1.0, 1.1)[n > 0] ** (YEARS - 2010.0)) for n in range(13)}
    book = pd.concat(pd.DataFrame({"line": name, "loss": one[0], "year": one[1]}) for name, one in lines.items())
    book.to_csv(tmp_path / "book.csv", index=False)
    arguments = (
        "price",
        tmp_path / "book.csv",
        "--by",
        "line",
        "--threshold",
        10,
        "--layer",
        "9 xs 20",
        "--reference-only",
        "--no-drift",
    )
    found = json.loads(cli(*arguments, "--json")[1])
    failures = [row for row in found["checks"] if not row["passed"]]
    assert {row["segment"] for row in failures if row["code"] == "count_trend"} == set(lines) - {"line 0"}
    assert all(any(row["message"] in warning for warning in found["warnings"]) for row in failures)
    costs = {row["segment"]: row["loss"] for row in found["experience"] if row["year"] is None}
    assert costs == pytest.approx({name: np.clip(one[0] - 20, 0, 9).sum() / 20 for name, one in lines.items()})
    assert "count_trend fails for line 1, line 10" in (text := cli(*arguments)[1]) and "Burning cost" in text
