"""Each setting of a history reaches the figures: exposures, recording, held-out years and a priori factors."""

import numpy as np
import pandas as pd
import pytest
from lists import steady_events
from scipy import optimize, stats

import bayesrisk as br
from bayesrisk.inference.fit import Fit

LOSSES = np.array([12.0, 4, 15, 30, 10, 19, 26, 7, 41, 110, 13, 22])
YEARS = np.repeat([2018, 2019, 2020, 2021], 3)


def test_exposures_follow_their_years_and_next_years_can_be_set():
    settings = {"times": [2021, 2019, 2020], "exposure": [30, 10, 20]}
    twin = br.FrequencyModel([9, 2, 7], **settings).mle()
    assert [twin["next_count"], twin.standard_errors["rate"]] == pytest.approx([9, 18**0.5 / 60])
    assert br.FrequencyModel([9, 2, 7], **settings, next_exposure=50).mle()["next_count"] == pytest.approx(15)


def test_a_loss_at_the_threshold_is_not_above_it():
    assert br.EventModel(LOSSES, YEARS, threshold=10, drift=False).mle()["rate"] == 9 / 4


def test_a_held_out_year_shows_its_exposure_and_only_its_counted_losses():
    earlier, observed = steady_events(LOSSES, YEARS, threshold=10, exposure=[1, 2, 4, 8]).hold_out(2020)
    assert observed[None].tolist() == [26, 41] and earlier.mle()["next_count"] == pytest.approx(4 / 3 * 4)


def test_a_simulated_history_keeps_its_exposure():
    model = steady_events(LOSSES, YEARS, threshold=10, exposure=[1, 2, 4, 8])
    again = model.with_history({"rate": 200.0, "shape": 0.1, "scale": 5.0}, np.random.default_rng(0))
    assert again.mle()["rate"] == pytest.approx(200, rel=0.06)


def test_an_annual_history_keeps_each_figure_with_its_year():
    earlier, observed = br.AnnualModel([9, 2, 7, 4, 5], [2016, 2017, 2018, 2019, 2020]).hold_out(2019)
    assert observed[None].tolist() == [4] and earlier.mle()["mu"] == pytest.approx(np.log([9, 2, 7]).mean())


def test_a_tail_keeps_each_losss_own_truncation_and_cap():
    rng = np.random.default_rng(0)
    sizes, floor = stats.genpareto.rvs(0.3, 10, 5, 400, random_state=rng), rng.choice([10.0, 15], 400)
    sizes, floor = sizes[sizes > floor], floor[sizes > floor]
    capped = (sizes > 30) & (np.arange(len(sizes)) % 2 == 0)
    sizes[capped] = 30

    def cost(point):
        law = stats.genpareto(point[0], 10, point[1])
        return -np.sum(np.where(capped, law.logsf(sizes), law.logpdf(sizes)) - law.logsf(floor))

    twin = br.SeverityModel(sizes, threshold=10, truncation=floor, censored=capped).mle()
    best = optimize.minimize(cost, [0.3, 5], method="Nelder-Mead").x
    assert [twin["shape"], twin["scale"]] == pytest.approx(best, rel=1e-3)


def test_a_model_files_unobserved_years_and_caps_reach_the_model(tmp_path):
    pd.DataFrame({"year": [2010, 2010, 2013, 2013], "loss": [12, 15, 20, 20], "cap": [0, 0, 1, 1]}).to_csv(
        tmp_path / "a.csv", index=False
    )
    data = {"file": str(tmp_path / "a.csv"), "unobserved": [2011], "censored": "cap"}
    twin = br.run({"data": data, "model": {"severity": "lognormal", "drift": False}}, reference_only=True).fit
    shape, _, scale = stats.lognorm.fit(stats.CensoredData([12, 15], right=[20, 20]), floc=0)
    assert [twin["rate"], twin["mu"], twin["sigma"]] == pytest.approx([4 / 3, np.log(scale), shape], rel=1e-3)


GROUPS, TIMES, EXPOSURE = np.repeat(["a", "b"], 3), np.tile([1, 2, 3], 2), np.array([10.0, 10, 40, 30, 30, 10])
RATIOS, FACTORS = np.array([1.0, 3, 2, 7, 9, 11]), np.repeat([2.0, 0.5], 3)
TEXTBOOK = {"drift": False, "shock": False}


@pytest.mark.parametrize(("stated", "weights"), [(None, [40, 10]), ({"b": 120}, [40, 120])])
def test_the_book_weights_groups_by_next_periods_exposure(stated, weights):
    twin = br.CredibilityModel(GROUPS, TIMES, ratio=RATIOS, exposure=EXPOSURE, next_exposure=stated, **TEXTBOOK).mle()
    book = br.price(twin)
    assert book.get("mean").reference == pytest.approx(np.average(twin["premium"], weights=weights))
    assert book.get("sd").reference == pytest.approx(twin["within_sd"] / np.sqrt(sum(weights)))


def test_a_held_out_book_is_weighted_by_exposure():
    observed = br.CredibilityModel(GROUPS, TIMES, ratio=RATIOS, exposure=EXPOSURE).hold_out(3)[1]
    assert observed[None].item() == pytest.approx((2 * 40 + 11 * 10) / 50)


def test_a_trend_is_carried_to_the_period_asked_for():
    claims = br.load_dataset("hachemeister")

    def premium(next_time):
        settings = {
            "ratio": claims.average_claim,
            "exposure": claims.claim_count,
            "trend": True,
            "next_time": next_time,
        }
        return br.CredibilityModel(claims.state, claims.quarter, **settings).mle()

    assert premium(16)["premium"] - premium(None)["premium"] == pytest.approx(3 * premium(None)["group_slope"])


def test_a_mean_factor_scales_the_mean_and_the_variance():
    twin = br.CredibilityModel(GROUPS, TIMES, ratio=RATIOS, exposure=EXPOSURE, mean_factor=FACTORS, **TEXTBOOK).mle()
    assert br.price(twin).get("sd", group="a").reference == pytest.approx(twin["within_sd"] * np.sqrt(2 / 40))
    own = [np.average(RATIOS[rows], weights=EXPOSURE[rows]) for rows in (slice(3), slice(3, 6))]
    assert br.credibility_table(twin).classical_shrinkage.tolist() == pytest.approx(twin["premium"] - own)

    counts = br.CredibilityModel(
        GROUPS, TIMES, loss=10 * RATIOS, exposure=EXPOSURE, mean_factor=FACTORS, likelihood="poisson", **TEXTBOOK
    ).mle()
    assert br.price(counts).get("sd", group="a").reference == pytest.approx(np.sqrt(counts["premium"][0] / 40))


def test_poisson_credibility_is_buhlmann_straubs_for_lognormal_rates():
    model = br.CredibilityModel(GROUPS, TIMES, loss=RATIOS, exposure=EXPOSURE, likelihood="poisson", **TEXTBOOK)
    values = model.draw_prior(np.random.default_rng(0), (1, 1)) | {"log_between_sd": np.full((1, 1), 0.8)}
    rates = stats.lognorm(0.8, scale=np.exp(values["log_collective"].item()))
    weights = np.array([60, 70])
    assert model.derived(values)["credibility"].ravel() == pytest.approx(
        weights / (weights + rates.mean() / rates.var())
    )


def test_a_loss_cost_book_against_its_own_simulation():
    crops = br.load_dataset("crop_regions")
    factor = np.where(crops.region < "M", 1.6, 0.7)
    settings = {"loss": crops.indemnity, "exposure": crops.liability, "likelihood": "loss_cost", "mean_factor": factor}
    settings |= {"robust": False, "maximum_ratio": np.inf}
    model, rng = br.CredibilityModel(crops.region, crops.year, **settings), np.random.default_rng(0)
    values = model.draw_prior(rng, (1, 1))
    values["loading"] = np.linspace(0, 2, 12)[None, None]
    fit = Fit(model, model.completed(model.labelled({name: np.repeat(value, 50, 1) for name, value in values.items()})))
    laws = [law.take((0, 0)) for group, law in fit.forecasts() if group]
    centre, sd = (np.array([getattr(law, name).item() for law in laws]) for name in ("mu", "sigma"))
    shared = np.cbrt(model.panel.factor) * values["loading"].ravel() * values["shock_sd"].item()
    roots = (
        centre
        + shared * rng.standard_normal((200_000, 1))
        + np.sqrt(sd**2 - shared**2) * rng.standard_normal((200_000, 12))
    )
    book, quote = np.maximum(roots, 0) ** 3 @ model.panel.shares, br.price(fit, levels=0.95)
    assert [quote.get(measure).predictive for measure in ("mean", "sd", "var")] == pytest.approx(
        [book.mean(), book.std(), np.quantile(book, 0.95)], rel=0.02
    )


def test_a_treaty_year_starts_on_the_first_of_its_month():
    model = br.EventModel([12, 15, 30], ["2020-06-30", "2020-07-01", "2021-06-30"], year_start=7, threshold=10)
    assert model.history["year"].tolist() == [2019, 2020, 2020]


@pytest.mark.slow
def test_a_backtest_weights_the_book_by_the_covers_liability():
    claims, liability = br.load_dataset("hachemeister"), {"1": 1, "2": 1, "3": 1, "4": 1, "5": 20}
    model = br.CredibilityModel(claims.state, claims.quarter, ratio=claims.average_claim, exposure=claims.claim_count)
    rows = br.backtest(model, years=12, cover=br.Cover(share=0.5, liability=liability), workers=1).forecasts
    groups, book = (rows[(rows.method == "plug-in") & (rows.group.isna() == whole)] for whole in (False, True))
    assert book.observed.item() == pytest.approx(claims.query("quarter == 12").average_claim @ [0.5, 0.5, 0.5, 0.5, 10])
    assert book["median"].item() == pytest.approx(groups["median"].sum(), rel=0.01)
