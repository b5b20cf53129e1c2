"""Shocks, rating factors, premium rates and the further likelihoods, through their twins and made-up posteriors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from panels import EFFECT, model_of, panel, rows
from scipy import stats

import bayesrisk as br
from bayesrisk.laws.count_ratios import NegativeBinomialRatio
from bayesrisk.models.credibility.history import LIKELIHOODS


@pytest.mark.filterwarnings("ignore:::statsmodels")
def test_normal_shared_effects_are_statsmodels_reml():
    data = rows("normal", groups=10, years=8, shock=0.4, effect=EFFECT).assign(all=1).iloc[3:]
    data["ratio"] = data.loss / data.exposure
    twin = br.CredibilityModel(
        data.group, data.year, ratio=data.ratio, drift=False, shock=True, covariates=data[["irrigated"]]
    ).mle()
    crossed = {"group": "0 + C(group)", "year": "0 + C(year)"}
    peer = sm.MixedLM.from_formula("ratio ~ irrigated", data, groups="all", vc_formula=crossed).fit(
        method="powell", ftol=1e-12
    )
    assert twin["effect"] == pytest.approx([peer.params["irrigated"]], rel=1e-4)
    assert twin["shock_sd"] == pytest.approx(peer.vcomp[1] ** 0.5, rel=1e-3)


def test_like_groups_have_the_effect_of_a_poisson_glm():
    data = rows("poisson", between=0, effect=EFFECT)
    data = pd.concat([data.query("group == 0").assign(group=copy) for copy in range(4)], ignore_index=True)
    twin = model_of(data, "poisson", covariates=data[["irrigated"]], shock=False).mle()
    glm = sm.GLM(data.loss, sm.add_constant(data.irrigated), sm.families.Poisson(), exposure=data.exposure).fit()
    assert twin["log_effect"] == pytest.approx([glm.params["irrigated"]], rel=1e-5)
    assert twin["premium"] == pytest.approx(np.full(4, glm.fittedvalues.iloc[-1] / data.exposure.iloc[-1]), rel=1e-5)


@pytest.mark.parametrize(
    ("likelihood", "own"), [("poisson", {}), ("negative_binomial", {"dispersion": 0.25}), ("gamma", {"within_cv": 2})]
)
def test_twins_recover_a_large_panel(likelihood, own):
    twin = panel(likelihood, groups=150, years=200, shock=0.25, effect=EFFECT).mle()
    assert twin["log_effect"] == pytest.approx([EFFECT], abs=0.02)
    assert twin["log_shock_sd"] == pytest.approx(0.25, rel=0.15)  # three standard errors of 200 shocks
    assert {name: twin[name] for name in own} == pytest.approx(own, rel=0.05)


@given(st.floats(0.01, 3), st.floats(1, 200), st.floats(1e-3, 4), st.floats(0.01, 0.999))
def test_the_negative_binomial_ratio_is_scipys(rate, exposure, dispersion, level):
    law, peer = (
        NegativeBinomialRatio(rate, exposure, dispersion),
        stats.nbinom(1 / dispersion, 1 / (1 + dispersion * rate * exposure)),
    )
    count = peer.ppf(level)
    assert_allclose([law.quantile(level) * exposure, law.variance() * exposure**2], [count, peer.var()], rtol=1e-8)
    assert_allclose(law.logpdf(count / exposure), peer.logpmf(count), rtol=1e-8)
    assert_allclose(
        law.survival_integral(0, count / exposure) * exposure, peer.sf(np.arange(count)).sum(), atol=1e-8, rtol=1e-8
    )


@given(st.lists(st.floats(0.01, 3), min_size=2, max_size=5), st.floats(1, 200), st.floats(0.01, 0.999))
def test_pooled_counts_have_the_quantiles_of_their_mixture(rates, exposure, level):
    pooled = NegativeBinomialRatio(np.array(rates), exposure, 0.5).pooled()
    chances = stats.nbinom.cdf(np.arange(5000)[:, None], 2, 1 / (1 + np.array(rates) * exposure / 2)).mean(axis=1)
    assert pooled.quantile(level) == np.searchsorted(chances, level - 1e-13) / exposure


@pytest.mark.parametrize("likelihood", ["normal", "poisson", "negative_binomial", "gamma"])
def test_the_books_law_matches_a_plain_simulation(likelihood):
    model, rng = panel(likelihood, groups=6, shock=0.2), np.random.default_rng(1)
    levels, weight = rng.normal(model.form.shift, 0.3, 6), model.panel.next_weight
    values = model.draw_prior(rng, ()) | {"level": levels, "step": np.array(0.0), "within_sd": 3.0, "within_cv": 2.0}
    values |= {f"{model.form.prefix}shock_sd": np.array(0.2), "dispersion": 0.25 * (likelihood == "negative_binomial")}
    shocked = levels + rng.normal(0, 0.2, (400_000, 1))
    means = np.exp(shocked)
    ratios = {
        "normal": lambda: rng.normal(shocked, 3 / np.sqrt(weight)),
        "poisson": lambda: rng.poisson(weight * means) / weight,
        "negative_binomial": lambda: rng.poisson(weight * means * rng.gamma(4, 0.25, means.shape)) / weight,
        "gamma": lambda: rng.gamma(weight / 4, 4 * means / weight),
    }[likelihood]()
    laws = dict(model.forecast(values))
    for law, plain in ((laws[None], ratios @ model.panel.shares), (laws["0"], ratios[:, 0])):
        assert [law.mean(), law.variance() ** 0.5] == pytest.approx([plain.mean(), plain.std()], rel=0.005)
    assert laws[None].quantile(0.995) == pytest.approx(np.quantile(ratios @ model.panel.shares, 0.995), rel=0.01)
    assert laws["0"].quantile(0.995) == pytest.approx(np.quantile(ratios[:, 0], 0.995), rel=0.015)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize("structure", [{}, {"trend": True}, {"parent": np.repeat(range(4), 60)}, {"clusters": 2}])
def test_options_combine_and_units_do_not_matter(likelihood, structure):
    data = rows(likelihood, shock=0.2, effect=EFFECT)
    if likelihood == "loss_cost" and "trend" in structure:
        structure = {"weights": "equal"}
    rain, rates = data.irrigated * 40 + data.year % 7, 1 + data.group % 3 + data.year % 2 / 5

    def table(data, unit):
        covariates = {"rain": unit * rain + unit, "soil": np.where(data.group % 2, "clay", "sand")}
        rated = {"premium": unit * rates * data.exposure, "covariates": covariates, "shock": True}
        rated["maximum_ratio"] = np.inf if likelihood == "loss_cost" else None  # only shares of a liability end at 1
        return br.price(model_of(data, likelihood, **rated, **structure).mle(), levels=0.99).table.reference

    plain = table(data, 1)
    assert np.isfinite(plain).all()
    assert_allclose(
        table(data.assign(exposure=data.exposure / 64 ** (likelihood != "gamma"), year=data.year - 1990), 1e3)
        / 64 ** (likelihood != "gamma"),
        plain,
        rtol=1e-5,
    )


def test_credibility_sits_on_top_of_a_manual_rate_that_moves():
    data, manual = rows("poisson"), np.random.default_rng(0).lognormal(0, 0.5, 240)
    rated = model_of(data, "poisson", mean_factor=manual).mle()
    against_expected = model_of(data.assign(exposure=data.exposure * manual), "poisson").mle()
    assert_allclose(rated["credibility"], against_expected["credibility"])
    assert_allclose(rated["premium"], against_expected["premium"] * manual[11::12])
    assert "mean_factor at each group's latest value" in " ".join(rated.notes)


def test_a_row_without_exposure_gives_next_periods_factors():
    data = rows("gamma", effect=EFFECT)
    ahead = data.query("year == 2011").assign(year=2012, exposure=0, loss=0, irrigated=lambda own: 1 - own.irrigated)
    held, turned = (
        model_of(own, "gamma", covariates=own[["irrigated"]]).mle()
        for own in (data, pd.concat([data, ahead], ignore_index=True))
    )
    assert_allclose(turned["premium"] / held["premium"], np.exp(held["log_effect"] * (2 * ahead.irrigated.values - 1)))


def test_premium_is_the_rate_over_its_years_average():
    data, rates = rows("normal"), pd.Series(np.random.default_rng(0).uniform(1, 3, 240))
    by_hand = model_of(data, "normal", mean_factor=rates / rates.groupby(data.year).transform("mean")).mle()
    model = model_of(data, "normal", premium=rates * data.exposure * 1.1 ** (data.year - 2000))
    assert_allclose(model.mle()["premium"], by_hand["premium"])
    flat = replace(model, next_premium=dict(zip(range(20), 7 * data.exposure[11::12], strict=True))).mle()
    assert_allclose(flat["premium"], by_hand["premium"] / by_hand.model.panel.factor)


def test_a_new_group_with_a_high_rate_moves_no_other_price():
    data = rows("normal")
    model = model_of(data, "normal", premium=data.exposure * (1 + data.group % 3))
    joined = replace(model, next_exposure={"new": 10}, next_premium={"new": 900})
    assert_allclose(joined.mle()["premium"][np.isin(joined.panel.names, model.panel.names)], model.mle()["premium"])


def test_a_past_entrant_that_moves_the_average_rate_is_a_warning_until_rates_are_given_as_they_are():
    data = rows("normal").query("group > 0 or year == 2011")
    rates = np.where(data.group, 1.0, 30.0)
    data = data.assign(loss=data.loss * rates)
    relative, absolute = (
        model_of(data, "normal", **own).mle() for own in ({"premium": rates * data.exposure}, {"mean_factor": rates})
    )
    assert [one.code for one in relative.warnings].count("changing_mix") == 1
    assert "changing_mix" not in [one.code for one in absolute.warnings]
    assert np.median(relative["premium"]) < 1.5 and np.median(absolute["premium"]) == pytest.approx(2, rel=0.15)


def test_the_twin_finds_overdispersion_in_sparse_counts():
    data = rows("negative_binomial", groups=2000, years=5, dispersion=2)
    thinned = data.assign(loss=np.random.default_rng(0).binomial(data.loss, 0.02))  # about 0.5 claims a row
    assert model_of(thinned, "negative_binomial").mle()["dispersion"] == pytest.approx(2, rel=0.25)


def test_a_held_out_year_gives_its_rates_and_factors_but_no_loss():
    data = rows("gamma", shock=0.2, effect=EFFECT).assign(premium=lambda own: own.exposure * (2 + own.irrigated))

    def premiums(data):
        model = model_of(data, "gamma", shock=True, premium=data.premium, covariates=data[["irrigated"]])
        return model.hold_out(2008)[0].mle()["premium"]

    now = data.year == 2008
    assert_allclose(premiums(data.assign(loss=data.loss.mask(data.year >= 2008, 1.0))), premiums(data))
    for change in ({"premium": data.premium.mask(now, data.exposure)}, {"irrigated": data.irrigated.mask(now, 0)}):
        assert not np.allclose(premiums(data.assign(**change)), premiums(data))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"covariates": {"x": np.ones(240)}}, "same in every row"),
        ({"covariates": {"x": np.arange(240), "y": 2 * np.arange(240) + 1}}, "y follows from the covariates before"),
        ({"covariates": {"x": np.arange(240).astype(str)}}, "limits are 200 effects"),
        ({"covariates": {"x": np.r_[np.nan, np.arange(239)]}}, "The covariate x"),
        ({"covariates": ["irrigated"]}, "covariates maps names"),
        ({"premium": np.arange(240)}, "exposure without premium"),
        ({"next_premium": {0: 1}}, "Give premium"),
        ({"premium": np.ones(240), "next_premium": {"x": 1}}, "not a group"),
        ({"drift": True, "trend": True}, "Remove trend or drift"),
        ({"time": None, "shock": True}, "Give each row's time"),
        ({"likelihood": "gamma", "loss": np.arange(240)}, "average claim is zero"),
    ],
)
def test_bad_settings_name_their_cause(settings, message):
    data = rows("normal")
    with pytest.raises(br.InputError, match=message):
        br.CredibilityModel(
            **{"group": data.group, "time": data.year, "loss": data.loss, "exposure": data.exposure} | settings
        )


def test_a_model_file_reads_classes_and_numbers_and_its_fit_reopens(tmp_path):
    data = rows("negative_binomial", shock=0.2, effect=EFFECT)
    data = data.assign(
        soil=np.where(data.year % 3 == data.group % 3, "clay", "sand"), written=data.exposure * (1 + data.group % 2)
    )
    data.to_csv(tmp_path / "rows.csv", index=False)
    own = {"file": str(tmp_path / "rows.csv"), "premium": "written", "covariates": ["irrigated", "soil"]}
    settings = {"kind": "credibility", "likelihood": "negative_binomial", "shock": True, "drift": False}
    fit = br.run({"data": own, "model": settings}, reference_only=True).fit
    direct = model_of(
        data, "negative_binomial", shock=True, premium=data.written, covariates=data[["irrigated", "soil"]]
    )
    assert_allclose(fit["premium"], direct.mle()["premium"])
    assert {"log_effect[irrigated]", "log_effect[soil: sand]"} <= set(fit.summary().name)
    br.save(fit, tmp_path / "fit.nc")
    assert br.price(br.load(tmp_path / "fit.nc"), "0.1 xs 0.1").table.equals(br.price(fit, "0.1 xs 0.1").table)
