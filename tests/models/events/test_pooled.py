"""Pooled event models, against reference values, quadrature and the models that they lie between."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import bayesrisk as br
from bayesrisk.laws import GPD


def book(groups=12, each=15, seed=0, shape_spread=0.15):
    """Simulated losses above 2, over ten years."""
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(groups), rng.poisson(each * rng.gamma(4, 0.25, groups)))
    law = GPD(rng.normal(0.35, shape_spread, groups)[group], rng.lognormal(0, 0.4, groups)[group], 2)
    rows = {"cedant": [f"c{place:02}" for place in group], "year": rng.integers(2010, 2020, len(group))}
    return pd.DataFrame(rows | {"loss": law.sample(rng)})


BOOK = book()
NAMES = sorted(set(BOOK.cedant))


def pooled(rows=BOOK, **keys):
    return br.EventModel.from_frame(rows, **{"group": "cedant", "threshold": 2} | keys)


def failures(model):
    return {check.code: check.message for check in model.mle().checks if not check.passed}


def means(subject, cover="5 xs 4"):
    rows = br.price(subject, cover).table.query("measure == 'mean' and cover != 'gross'")
    return rows.set_index(rows.group.fillna("total")).reference


@pytest.mark.parametrize(
    ("name", "group", "threshold", "size", "rate", "example"),
    [
        ("us_pipeline_accidents", "cause", 1e5, 46.00, 77.38, ("Other outside force damage", 0.4964)),
        ("us_pipeline_accidents", "operator_id", 1e5, 197, 308, ("31618", 0.6673)),
        ("wisconsin_property_claims", "entity_type", 25_000, np.inf, np.inf, ("City", 0.9578)),
    ],
)
def test_the_pareto_twin_is_the_reference_empirical_bayes_fit(external, name, group, threshold, size, rate, example):
    keys = {
        "group": group,
        "threshold": threshold,
        "accept": ["empty_years", "part_year"],
    }  # only the sizes matter here
    twin = br.EventModel.from_frame(external(name), severity="pareto", size_drift=False, **keys).mle()
    assert twin["alpha_spread"] == pytest.approx(size**-0.5, rel=3e-3)
    assert twin["collective_alpha"] == pytest.approx(size / rate if size < np.inf else 0.957829, rel=3e-3)
    assert twin.parameters["alpha"].sel(group=example[0]).item() == pytest.approx(example[1], abs=6e-5)


def test_the_rates_are_the_poisson_gamma_credibility_estimates():
    exposure = dict(zip(NAMES, np.linspace(1, 3, 12), strict=True))
    twin, counts = pooled(exposure=exposure, drift=False).mle(), BOOK.groupby("cedant").size().to_numpy()
    volume = 10 * np.linspace(1, 3, 12)

    def cost(logs):
        return -stats.nbinom.logpmf(counts, np.exp(logs[0]), special.expit(logs[1] - np.log(volume))).sum()

    size, rate = np.exp(optimize.minimize(cost, [1, 1], method="Nelder-Mead", tol=1e-10).x)
    assert twin["rate"] == pytest.approx((size + counts) / (rate + volume), rel=1e-5)
    assert twin["credibility"] == pytest.approx(volume / (volume + rate), rel=1e-5)


def test_the_gpd_twin_is_near_the_exact_marginal_likelihoods_maximum():
    rows = book(groups=40, each=40, shape_spread=0.25)
    twin, (shape, log_scale) = pooled(rows).mle(), np.meshgrid(np.linspace(-0.9, 1.8, 70), np.linspace(-1.8, 1.8, 70))
    law = GPD(shape.ravel(), np.exp(log_scale).ravel(), 2).expand()
    logs = np.array([law.logpdf(own.loss.to_numpy()).sum(axis=1) for _, own in rows.groupby("cedant")])

    def joint(at):
        return logs + (stats.norm.logpdf(shape, at[0], at[1]) + stats.norm.logpdf(log_scale, at[2], at[3])).ravel()

    best = optimize.minimize(
        lambda at: -special.logsumexp(joint(at), 1).sum(), [0.3, 0.2, 0, 0.3], method="Nelder-Mead"
    ).x
    found = twin["collective_shape"], twin["shape_spread"], np.log(twin["collective_scale"]), twin["scale_spread"]
    assert found == pytest.approx(best, abs=0.02)
    assert np.abs(twin["shape"] - special.softmax(joint(best), 1) @ shape.ravel()).mean() < 0.02


def test_groups_that_are_alike_are_priced_as_one_list():
    one = BOOK[BOOK.cedant == "c01"]
    copies = pd.concat([one.assign(cedant=name) for name in "abc"])
    together = br.EventModel.from_frame(copies, threshold=2, period=(2010, 2019), drift=False).mle()
    found = means(pooled(copies, period=(2010, 2019), drift=False).mle())
    assert found.tolist() == pytest.approx(means(together)["total"] * np.array([1, 1, 1, 3]) / 3, rel=1e-3)


def test_groups_without_losses_or_history_are_priced_and_the_total_adds_up():
    twin = pooled(period={"quiet": (2010, 2019)}, next_exposure={"new": 2, "c00": 0}, drift=False).mle()
    found, table = means(twin), br.explore.pooling(twin, "5 xs 4").set_index("group")
    assert "c00" not in found and found["total"] == pytest.approx(found.drop("total").sum(), rel=2e-4)
    assert found["new"] == pytest.approx(table.collective["new"]) == 2 * table.reference["(a new group)"]
    assert found["quiet"] == pytest.approx(table.collective["quiet"] * (1 - table.credibility["quiet"]))
    alone = br.EventModel.from_frame(BOOK[BOOK.cedant == "c01"], threshold=2, period=(2010, 2019), drift=False).mle()
    assert table.own["c01"] == pytest.approx(means(alone)["total"], rel=1e-6) and np.isnan(table.own["quiet"])


def test_each_groups_own_period_threshold_and_money_recover_its_price():
    rows = book(groups=4, each=6000, shape_spread=0.05)
    complete, nominal = means(pooled(rows).mle()), rows.assign(loss=rows.loss / 1.05 ** (2020 - rows.year))
    nominal["floor"] = np.where(rows.cedant == "c02", 2.2, 1.0)
    seen = nominal[(nominal.loss > nominal.floor) & ((rows.cedant != "c01") | (rows.year >= 2014))]
    keys = {"truncation": "floor", "inflation": 0.05, "threshold": {"c00": 2, "c03": 3}}
    assert means(pooled(seen, period={"c01": (2014, 2019)}, **keys).mle()).tolist() == pytest.approx(
        complete.tolist(), rel=0.05
    )
    assert {"empty_years", "undeclared_truncation"} <= set(
        found := failures(pooled(seen, inflation=0.05, period=(2010, 2019)))
    )
    assert "c01" in found["empty_years"] and "c02" in found["undeclared_truncation"]
    assert not {"empty_years", "undeclared_truncation"} & set(
        failures(pooled(seen, period={"c01": (2014, 2019)}, **keys))
    )


def test_drift_is_a_level_that_the_groups_share():
    rows = book(each=150)
    rows = rows[np.random.default_rng(1).random(len(rows)) < 0.85 ** (2019 - rows.year)]
    # The first six groups are seen only in the early years, so without drift they would look quiet.
    periods = dict.fromkeys(NAMES[:6], (2010, 2013))
    steady, drifting = (pooled(rows, period=periods, drift=drift).mle() for drift in (False, True))
    truth = book(each=150).groupby("cedant").size().to_numpy() / 10 / 0.85
    counts = [
        np.array([loss.frequency.mean().item() for _, loss in fit.forecasts()][:6]).sum() for fit in (steady, drifting)
    ]
    assert counts[0] < 0.4 * truth[:6].sum() and counts[1] == pytest.approx(truth[:6].sum(), rel=0.25)
    assert "count_trend" in failures(steady.model) and not failures(drifting.model)


@settings(max_examples=6)
@given(st.floats(-6, 9), st.integers(0, 1000), st.sampled_from(["gpd", "pareto"]))
def test_units_and_the_order_of_the_rows_do_not_matter(power, seed, severity):
    unit, first = 10**power, pooled(severity=severity).mle()
    rows = BOOK.sample(frac=1, random_state=seed).assign(loss=BOOK.loss * unit, year=BOOK.year - 30)
    second = pooled(rows, threshold=2 * unit, severity=severity, exposure=dict.fromkeys(NAMES, 7.0)).mle()
    for (_, one), (_, other) in zip(first.forecasts(), second.forecasts(), strict=True):
        expected = one.frequency.mean() * one.severity.limited_moment(9)
        assert other.frequency.mean() * other.severity.limited_moment(9 * unit) / unit == pytest.approx(
            expected, rel=1e-4
        )


def test_one_groups_longer_period_gives_the_others_no_further_years():
    longer = pooled(period={NAMES[0]: (2000, 2019)})
    assert longer.history.exposure.sum(axis=1).tolist() == [20] + [10] * (len(NAMES) - 1)


@pytest.mark.parametrize("label", [5, 5.0, "5"])
def test_group_numbers_read_as_floats_name_the_same_groups(label):
    own = pooled(BOOK.assign(cedant=BOOK.cedant.str[1:].astype(float)), next_exposure={label: 0}).history
    assert len(own.names) == len(NAMES)
    assert own.names[own.next_exposure == 0].tolist() == ["5"]


def test_two_cedants_may_use_the_same_claim_number():
    rows = BOOK.assign(claim=BOOK.groupby("cedant").cumcount())
    assert pooled(rows, claim="claim").mle().summary().equals(pooled().mle().summary())


def test_a_backtest_year_is_priced_on_its_own_exposures():
    exposure = {name: {year: 1 + place + year % 3 for year in range(2010, 2020)} for place, name in enumerate(NAMES)}
    earlier, seen = pooled(exposure=exposure, period={"c03": (2010, 2015)}).hold_out(2018)
    assert earlier.years()[-1] == 2017 and earlier.next_exposure["c01"] == 4 and "c03" not in seen
    assert sorted(seen[None]) == sorted(BOOK.query("year == 2018 and cedant != 'c03'").loss)


def test_a_model_file_takes_exposures_from_a_table_and_reports_each_group(cli, tmp_path):
    BOOK.to_csv(tmp_path / "losses.csv", index=False)
    table = pd.DataFrame([(name, year, 5 + year % 2) for name in NAMES for year in range(2010, 2021)])
    table.set_axis(["Cedant", "Year", "Premium"], axis="columns").to_csv(tmp_path / "premium.csv", index=False)
    (tmp_path / "pool.toml").write_text(
        '[data]\nfile = "losses.csv"\ngroup = "cedant"\nexposure = { file = "premium.csv", value = "premium" }\n'
        '[model]\nthreshold = 2\n[[cover]]\nlayer = "5 xs 4"\n'
    )
    status, output, _ = cli("run", tmp_path / "pool.toml", "--reference-only", "--json", "--out", tmp_path / "out")
    found, exposure = json.loads(output), table.set_index([0, 1])[2]
    rows = [row for row in found["results"] if (row["cover"], row["measure"]) == ("5 xs 4", "mean")]
    assert status == 0 and [row["group"] for row in rows] == [*NAMES, None]
    assert [row["reference"] for row in rows] == pytest.approx(means(pooled(exposure=exposure).mle()).tolist())
    burning = {row["group"]: row["loss"] for row in found["experience"] if row["year"] is None}
    assert burning["c01"] == pytest.approx((BOOK.loss[BOOK.cedant == "c01"] - 4).clip(0, 5).sum() * 5 / 55)
    assert "Not drawn" not in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.slow
def test_the_pareto_posterior_agrees_with_quadrature():
    fit = pooled(severity="pareto", size_drift=False).sample()
    count, excess = np.log(BOOK.loss / 2).groupby(BOOK.cedant).agg(["size", "sum"]).to_numpy().T
    mean, cv = (grid.reshape(-1, 1) for grid in np.meshgrid(np.linspace(1, 4, 200), np.linspace(0.003, 1.5, 250)))
    size, rate = cv**-2, cv**-2 / mean
    logs = stats.nbinom.logpmf(count, size, rate / (rate + excess)).sum(axis=1, keepdims=True)
    weights = special.softmax(logs + stats.gamma.logpdf(mean, 2) + stats.halfnorm.logpdf(cv, scale=0.4))
    assert not fit.diagnostics.problems and not fit.diagnostics.retried
    assert fit["alpha_spread"].mean() == pytest.approx((weights * cv).sum(), rel=0.03)
    assert fit["alpha"].mean(["chain", "draw"]).values == pytest.approx(
        (weights * (size + count) / (rate + excess)).sum(axis=0), rel=0.02
    )
    heavier = (weights * stats.gamma.cdf(fit._lowest_tail_index("c00") * (rate + excess), size + count)).sum(axis=0)
    assert heavier[0] == pytest.approx(0.001, rel=0.2)


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        (BOOK.assign(cedant="a"), {}, "at least two groups"),
        (BOOK.assign(cedant=BOOK.cedant.where(BOOK.index != 3)), {}, "group is missing in row 3"),
        (BOOK, {"severity": "lognormal"}, "Groups share a tail"),
        (BOOK, {"threshold": {"c00": 2, "cOO": 3}}, "threshold names cOO"),
        (BOOK, {"exposure": {"c00": 1}}, "no exposure for c01"),
        (BOOK, {"exposure": dict.fromkeys(NAMES, -1)}, "exposure of c00 is negative"),
        (BOOK, {"exposure": {name: {2010: 1} for name in NAMES}}, "its group has no exposure in rows"),
        (BOOK.assign(premium=BOOK.year), {"exposure": "premium"}, "No row shows the exposure of"),
        (BOOK, {"next_limit": {"c00": 5, "cOO": 9}}, "next_limit names cOO"),
        (BOOK, {"group": None, "threshold": {"c00": 2}}, "needs group"),
        (
            pd.DataFrame({"cedant": range(5001), "year": 2020, "loss": np.linspace(3, 9, 5001)}),
            {},
            "limit is 5,000 groups",
        ),
    ],
)
def test_an_impossible_pool_is_refused(rows, keys, message):
    with pytest.raises(br.InputError, match=message):
        pooled(rows, **keys)


def test_what_needs_one_law_of_sizes_says_so():
    twin = pooled().mle()
    for ask in (br.plots.plot_qq, br.explore.kolmogorov_smirnov):
        with pytest.raises(br.InputError, match="each group has its own"):
            ask(twin)
    with pytest.raises(br.InputError, match="in money already"):
        br.price(twin, br.Cover("5 xs 4", liability=dict.fromkeys(NAMES, 2)))
