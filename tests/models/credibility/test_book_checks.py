"""Each check of a credibility book fails where it should, and its advice mends the figure."""

from dataclasses import replace

import numpy as np
import pytest
from panels import model_of, panel, rows

import bayesrisk as br


def failed(checked):
    return {check.code: check for check in checked.checks if not check.passed}


def advised(twin, code):
    check = failed(twin)[code]
    assert all(f"Set {key} = " in check.message for key, value in check.remedy.items() if value is not None)
    return replace(twin.model, **check.remedy).mle()


def book_sd(fit):
    return fit.forecast().pooled().variance().item() ** 0.5


@pytest.mark.parametrize("likelihood", ["normal", "poisson", "negative_binomial", "gamma"])
def test_a_shared_shock_fails_book_spread_until_it_is_modelled(likelihood):
    data = rows(likelihood, groups=40, years=30, shock=0.3)
    by_year = data.groupby("year").sum()
    seen, twin = by_year.loss / by_year.exposure, model_of(data, likelihood, shock=False).mle()
    mended = advised(twin, "book_spread")
    assert not failed(mended)
    assert book_sd(twin) < seen.std() / 2
    # A lognormal shock's spread is measured on the log scale, where 30 years fix it far better.
    spread = book_sd(mended) if likelihood == "normal" else book_sd(mended) / mended.forecast().mean().item()
    assert spread == pytest.approx((seen if likelihood == "normal" else np.log(seen)).std(), rel=0.15)


def test_identical_groups_lose_their_credibility_once_overdispersion_is_allowed():
    twin = model_of(rows("negative_binomial", between=0), "poisson").mle()
    mended = advised(twin, "overdispersion")
    assert not failed(mended)
    assert mended["credibility"].max() < twin["credibility"].min() / 2
    assert np.abs(mended["premium"] - 0.1).max() < np.abs(twin["premium"] - 0.1).max() / 2


def test_a_rising_book_fails_recent_residuals_until_it_has_a_trend():
    data = rows("normal", years=24)
    twin = model_of(data.assign(loss=data.loss + 0.05 * (data.year - 2024) * data.exposure), "normal").mle()
    mended, truth = advised(twin, "recent_residuals"), model_of(data, "normal").mle().forecast().mean()
    assert not failed(mended)
    assert twin.forecast().mean() < 0.8 * truth
    assert mended.forecast().mean() == pytest.approx(truth, rel=0.03)


@pytest.mark.parametrize("likelihood", ["poisson", "gamma", "loss_cost"])
def test_a_last_period_that_is_not_all_in_fails_part_year(likelihood):
    data = rows(likelihood, shock=0.1)
    late = data.assign(loss=data.loss.mask(data.year == 2011, np.ceil(data.loss / 10)))
    twin, mended = (model_of(own, likelihood, shock=True).mle() for own in (late, late.query("year < 2011")))
    assert "2011" in failed(twin)["part_year"].message and not failed(mended)
    assert book_sd(mended) < book_sd(twin) / 1.5


def test_advice_names_only_what_can_be_followed_and_what_comes_first():
    short, shocked = rows("normal", years=2, groups=50, shock=0.5), rows("poisson", shock=0.3)
    assert "Add earlier periods" in failed(model_of(short, "normal").mle())["book_spread"].message
    assert "first mend book_spread" in failed(model_of(shocked, "poisson", shock=False).mle())["overdispersion"].message


def test_droughts_fail_skewed_residuals_until_the_likelihood_is_skewed():
    data = rows("loss_cost", years=60, shock=0.9)
    twin = model_of(data, "normal", shock=True).mle()
    mended = advised(twin, "skewed_residuals")
    assert not failed(mended)
    assert mended.forecast().quantile(0.995) > 1.2 * twin.forecast().quantile(0.995)


@pytest.mark.slow
@pytest.mark.parametrize("shock", [0, 0.2])
@pytest.mark.parametrize("likelihood", ["normal", "poisson", "negative_binomial", "gamma"])
def test_false_alarms_are_rare(likelihood, shock):
    alarms = [bool(failed(panel(likelihood, seed, groups=8, shock=shock).mle())) for seed in range(40)]
    assert sum(alarms) <= 4  # five checks at 1% each pass this 95 times in 100


@pytest.fixture(scope="module")
def states(external):
    data = external("us_crop_reinsurance_state_year").query("year < 2024 and gross_premium > 0")
    by_year = data.groupby("year")[["gross_indemnity", "gross_premium"]].sum()
    model = br.CredibilityModel(
        data.state, data.year, loss=data.gross_indemnity, exposure=data.gross_premium, shock=False
    )
    return model, by_year.gross_indemnity / by_year.gross_premium


def test_us_loss_ratios_need_a_shock(states):
    model, seen = states
    burning_cost, before = (seen - 1.1).clip(0, 0.5).mean(), br.price(model.mle(), "50% xs 110%")
    after = br.price(mended := advised(model.mle(), "book_spread"), "50% xs 110%")
    assert set(failed(before)) == {"book_spread", "burning_cost"} and not failed(after)
    assert book_sd(mended) == pytest.approx(seen.std(), rel=1 / 3)
    assert after.get("mean", cover="50% xs 110%").reference == pytest.approx(burning_cost, rel=0.3)
    assert after.experience.query("year.isna() and group.isna()").loss.item() == pytest.approx(burning_cost)


@pytest.mark.slow
def test_the_posterior_of_us_loss_ratios_varies_as_they_did(states):
    model, seen = states
    fit = replace(model, shock=True).sample()
    assert not fit.diagnostics.problems
    assert book_sd(fit) == pytest.approx(seen.std(), rel=1 / 3)


def test_many_groups_fit_the_terminal_with_the_largest_first(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    data = rows("normal", groups=49, shock=0.2)
    data = data.assign(exposure=data.exposure * 1e5 * 2.0**data.group, loss=data.loss * 1e5 * 2.0**data.group)
    data.assign(group="The province numbered " + data.group.astype(str)).to_csv(tmp_path / "rows.csv", index=False)
    recipe = '[data]\nfile = "rows.csv"\ntime = "year"\n[model]\nkind = "credibility"\n[[cover]]\nlayer = "1 xs 2"\n'
    (tmp_path / "book.toml").write_text(recipe)
    status, out, _ = cli("run", tmp_path / "book.toml", "--reference-only", "--all")
    assert status == 0 and max(map(len, lines := out.splitlines())) <= 100 and len(lines) < 160
    assert out.index("1 xs 2") < out.index("numbered 48") < out.index("numbered 42")
    assert "numbered 3 " not in out and "The largest 12 of 49 groups" in out
