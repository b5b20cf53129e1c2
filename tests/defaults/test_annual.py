"""An annual model's loss-free years, missing years and year priced, against closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesrisk as br
from bayesrisk.explore import as_if

YEARS = np.arange(2005, 2025)
STRUCK = np.array([0, 2, 4, 6, 8, 11, 13, 15, 17, 19])
SIZES = np.exp(3 + 0.5 * stats.norm.ppf((np.random.default_rng(0).permutation(10) + 0.5) / 10))
LOSSES = np.zeros(20)
LOSSES[STRUCK] = SIZES
BOTH = pytest.mark.parametrize("make", [br.AnnualModel, br.FrechetTrendModel])


def lognormal_of(sizes):
    return stats.lognorm(np.log(sizes).std(), scale=np.exp(np.log(sizes).mean()))


def cost(fit, layer="20 xs 20"):
    return float(br.price(fit, layer).get("mean", cover=layer).reference)


def burning_cost(fit, layer):
    past = br.price(fit, layer).experience
    return past[past.year.isna()].loss.item()


def run(rows, folder, data=None, **model):
    rows.to_csv(path := folder / "years.csv", index=False)
    file = {"data": {"file": str(path), **(data or {})}, "model": {"kind": "annual", **model}}
    return br.run(file, reference_only=True)


def test_zeros_are_data():
    twin, law = br.AnnualModel(LOSSES, YEARS).mle(), lognormal_of(SIZES)
    assert cost(twin) == pytest.approx(0.5 * integrate.quad(law.sf, 20, 40)[0], rel=1e-4)
    assert br.price(twin, levels=0.9).get("var", level=0.9).reference == pytest.approx(law.ppf(0.8), rel=1e-4)
    assert twin.log_likelihood == pytest.approx(law.logpdf(SIZES).sum() + 20 * np.log(0.5))
    assert burning_cost(twin, "20 xs 20") == pytest.approx(np.clip(LOSSES - 20, 0, 20).mean())
    assert as_if(twin).loss.tolist() == LOSSES.tolist()


@pytest.mark.parametrize("family", ["gamma", "weibull", "loglogistic", "erlang_mixture"])
def test_every_positive_family_scales_its_price_by_the_share_of_years_with_a_loss(family):
    alone = br.AnnualModel(SIZES, family=family).mle()
    assert cost(br.AnnualModel(LOSSES, YEARS, family=family).mle()) == pytest.approx(cost(alone) / 2)


def test_the_chance_of_no_loss_has_its_conjugate_posterior_and_survives_saving(tmp_path):
    fit = br.AnnualModel(LOSSES[:-4], YEARS[:-4]).sample()
    found = np.quantile(fit["zero_share"], [0.1, 0.5, 0.9])
    np.testing.assert_allclose(found, stats.beta(1 + 8, 1 + 8).ppf([0.1, 0.5, 0.9]), atol=0.02)
    br.save(fit, tmp_path / "fit.nc")
    assert br.price(br.load(tmp_path / "fit.nc"), "20 xs 20").table.equals(br.price(fit, "20 xs 20").table)


def test_simulated_and_held_out_histories_have_loss_free_years():
    model, rng = br.AnnualModel(LOSSES, YEARS, drift=False), np.random.default_rng(0)
    truth = {"mu": 3.0, "sigma": 0.5, "zero_share": 0.2}
    shares = [model.with_history(truth, rng).mle()["zero_share"] for _ in range(100)]
    assert np.mean(shares) == pytest.approx(0.2, abs=4 * np.sqrt(0.16 / 2000))
    earlier, seen = model.hold_out(2015)
    assert (earlier.years().tolist(), earlier.priced_year, seen[None].tolist()) == ([*range(2005, 2015)], 2015, [0])


def test_a_family_that_has_zeros_of_its_own_keeps_them():
    declared = br.AnnualModel(SIZES, YEARS[STRUCK], family="normal", missing_years="loss_free").mle()
    assert "zero_share" not in declared.values
    assert cost(declared) == pytest.approx(cost(br.AnnualModel(LOSSES, YEARS, family="normal").mle()))


@BOTH
def test_missing_years_stop_until_they_are_declared(make):
    with pytest.raises(br.InputError, match=r"no row for 2006, .*missing_years"):
        make(SIZES, YEARS[STRUCK])
    assert cost(make(SIZES, YEARS[STRUCK], missing_years="loss_free").mle()) == cost(make(LOSSES, YEARS).mle())
    assert "zero_share" not in make(SIZES, YEARS[STRUCK], missing_years="unobserved").mle().values
    mixed = make(SIZES, YEARS[STRUCK], missing_years="loss_free", unobserved=[2006, 2008])
    assert mixed.mle()["zero_share"] == pytest.approx(8 / 18)
    assert replace(mixed).mle()["zero_share"] == pytest.approx(8 / 18)
    with pytest.raises(br.InputError, match="no row for 2008"):
        make(SIZES, YEARS[STRUCK], unobserved=[2006])


@pytest.mark.parametrize("severity", ["lognormal", "frechet"])
def test_the_years_at_the_ends_of_a_period_are_missing_too(severity, tmp_path):
    rows = pd.DataFrame({"year": range(2010, 2020), "loss": SIZES})
    with pytest.raises(br.InputError, match="no row for 2005"):
        run(rows, tmp_path, {"period": [2005, 2024]}, severity=severity)
    result = run(rows, tmp_path, {"period": [2005, 2024], "missing_years": "loss_free"}, severity=severity)
    assert (result.fit["zero_share"], result.year) == (0.5, 2025)


@BOTH
def test_an_index_by_row_needs_no_value_for_a_loss_free_year(make):
    index = 1.05 ** (YEARS[STRUCK] - 2025)
    nominal = make(SIZES * index, YEARS[STRUCK], index=index, missing_years="loss_free")
    assert cost(nominal.mle()) == pytest.approx(cost(make(LOSSES, YEARS).mle()), rel=1e-5)


@pytest.mark.parametrize("restated_by", ["inflation", "index"])
def test_leaving_out_the_latest_years_does_not_move_the_price_back(restated_by, tmp_path):
    # The index turns up in the years that are left out, so carrying it on from the period's end falls short.
    steps = np.where((YEARS > 2021) & (restated_by == "index"), 1.2, 1.08)
    level = steps.cumprod() / steps.prod() / steps[-1]
    real = np.tile(SIZES, 2)
    rows = pd.DataFrame({"year": YEARS, "loss": real * level, "cpi": level})
    keys = {"period": [2005, 2021]} | ({"inflation": 0.08} if restated_by == "inflation" else {"index": "cpi"})
    result = run(rows, tmp_path, keys)
    with pytest.warns(UserWarning, match="Left out"):
        twin = br.AnnualModel.from_frame(rows, **keys).mle()
    right = lognormal_of(real[:17]).mean()
    assert result.year == twin.model.priced_year == 2025
    assert [result.fit.forecast().mean().item(), twin.forecast().mean().item()] == pytest.approx([right] * 2, rel=1e-4)


def test_next_year_takes_the_money_to_that_year():
    twin = br.AnnualModel(SIZES / 1.1 ** (2030 - YEARS[:10]), YEARS[:10], inflation=0.1, next_year=2030).mle()
    assert twin.forecast().mean().item() == pytest.approx(lognormal_of(SIZES).mean(), rel=1e-4)
    with pytest.raises(br.InputError, match="from 2015"):
        br.AnnualModel(SIZES, YEARS[:10], next_year=2014)


@BOTH
def test_the_burning_cost_is_under_the_maximum_loss(make):
    twin = make(SIZES, YEARS[:10], maximum_loss=25).mle()
    assert burning_cost(twin, "20 xs 20") == pytest.approx(np.clip(SIZES - 20, 0, 5).mean())


def test_what_would_be_priced_too_high_is_refused():
    with pytest.raises(br.InputError, match="Use one family alone"):
        br.AnnualModel(1 + np.random.default_rng(0).lognormal(size=80), family="spliced", truncation=1)
    with pytest.raises(br.InputError, match="cannot be told"):
        br.AnnualModel(SIZES, YEARS[STRUCK], truncation=5, missing_years="loss_free")


@pytest.mark.slow
def test_a_report_shows_a_history_with_zeros(tmp_path):
    br.write_report(br.AnnualModel(LOSSES, YEARS).sample(), tmp_path, "20 xs 20")
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The price for 2025" in report and "could not be drawn" not in report
