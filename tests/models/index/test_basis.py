"""Basis risk against a plain loop over the years, and against contracts whose worth is known. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrisk as br
from bayesrisk.explore import basis_risk
from bayesrisk.models.index.results import held_out_years


def history(count, effect=0.004, noise=0.08, seed=0):
    rng, years = np.random.default_rng(seed), np.arange(1900, 1900 + count)
    rain = rng.gamma(8, 20, count)
    yields = (2 + 0.02 * np.arange(count)) * (1 - effect * np.clip(140 - rain, 0, 100) + rng.normal(0, noise, count))
    return pd.Series(rain, years), pd.Series(yields, years)


def covered(rain, yields, **settings):
    return br.IndexModel(rain, pays="low", strike=140, exit=40, limit=50, yields=yields, **settings)


def test_the_figures_match_a_plain_loop_with_a_gap_in_each_record():
    rain, yields = history(45)
    rain[1910], yields = np.nan, yields.drop(1920)
    paid, rows = ((140 - rain) / 100).clip(0, 1), []
    for year in yields.index.drop(1910):
        others = sorted(yields.index.drop(year), key=lambda other: abs(other - year))[:30]
        short = 1 - yields / np.polyval(np.polyfit(others, yields[others], 1), yields.index)
        loss, both = short.clip(lower=0), [other for other in others if other != 1910]
        hedge = np.polyfit(paid[both], loss[both], 1)[0]
        rows.append((short[year], loss[year], loss[year] - hedge * (paid[year] - paid[both].mean()), paid[year]))
    short, loss, net, paid = np.transpose(rows)
    table, unpaid = basis_risk(covered(rain, yields, bad_year=0.05), band=0.8), paid[short > 0.05] == 0
    assert table.estimate.tolist() == pytest.approx([1 - net.var() / loss.var(), unpaid.mean()])
    assert table.years.tolist() == [43, len(unpaid)]
    jeffreys = stats.beta(unpaid.sum() + 0.5, (~unpaid).sum() + 0.5)
    assert (table.lower[1], table.upper[1]) == pytest.approx(jeffreys.interval(0.8))


def test_nothing_that_is_estimated_sees_the_year_scored():
    rain, yields = history(25)
    other_rain, other_yields = rain.copy(), yields.copy()
    other_rain[1912], other_yields[1912] = 45.0, 0.3

    def estimates(rain, yields):
        row = held_out_years(covered(rain, yields)).set_index("year").loc[1912]
        return yields[1912] / (1 - row.shortfall), row.hedge, (row.net - row.loss) / row.hedge + row.payment / 50

    assert estimates(other_rain, other_yields) == pytest.approx(estimates(rain, yields))


def test_a_perfect_index_removes_nearly_all_and_an_unrelated_one_nothing():
    perfect, unrelated = (basis_risk(covered(*history(120, *own))) for own in ((0.004, 0), (0, 0.1)))
    assert perfect.estimate[0] > 0.85 and perfect.estimate[1] == 0
    assert unrelated.estimate[0] < 0.02 and unrelated.lower[0] <= 0 <= unrelated.upper[0]
    assert unrelated.estimate[1] == pytest.approx(stats.gamma.sf(140, 8, scale=20), abs=0.2)


def test_one_tiny_payment_does_not_buy_a_vast_hedge():
    rain, yields = history(20, effect=0)
    rain = rain.clip(lower=141)
    rain[1903], yields[1903], rain[1915] = 139.9, 1.0, 40.0
    assert held_out_years(covered(rain, yields)).hedge.max() == 1


def test_regions_are_scored_alone_and_the_whole_follows_their_areas():
    (rain, large), (_, small) = history(30), history(30, seed=1)
    parts = {"large": (large, 9), "small": (small, 1)}

    def table(parts):
        frames = (pd.DataFrame({"yield": own, "group": name, "area": area}) for name, (own, area) in parts.items())
        return basis_risk(covered(rain, pd.concat(frames).rename_axis("year").reset_index()))

    found = table(parts)
    assert found[found.group == "small"].estimate.tolist() == pytest.approx(basis_risk(covered(rain, small)).estimate)
    assert found.estimate[:2].tolist() == pytest.approx(basis_risk(covered(rain, 9 * large + small)).estimate)
    newcomer = table(parts | {"new": (5 * small.tail(3), 50)})  # too short for a trend, so it cannot move the whole
    assert newcomer.estimate[:2].tolist() == pytest.approx(found.estimate[:2])
    assert newcomer[newcomer.group == "new"].years.tolist() == [0, 0]


def test_yields_on_their_trend_have_nothing_to_score():
    assert basis_risk(covered(*history(20, effect=0, noise=0))).estimate.isna().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda own: own.tail(9), "needs 10 years"),
        (lambda own: own.set_axis(own.index + 100), "yields run from 2000 to 2019"),
        (lambda own: pd.concat([own, own]), "second yield"),
        (lambda own: own.to_frame("crop"), "Unknown column of yields 'yield'"),
        (lambda own: None, "needs a yield history"),
    ],
)
def test_yields_that_cannot_be_scored_are_refused(change, message):
    rain, yields = history(20)
    with pytest.raises(br.InputError, match=message):
        basis_risk(covered(rain, change(yields)))


def test_the_terminal_and_the_report_show_it(cli, tmp_path):
    status, printed, _ = cli("run", "drought-index", "--reference-only", "--all", "--out", tmp_path / "out")
    unpaid = pd.read_csv(tmp_path / "out" / "basis_risk.csv").estimate[1]
    line = next(line for line in printed.splitlines() if line.startswith("Bad years with no payment"))
    assert not status and f" {unpaid:.0%} " in line
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Payment against yield shortfall" in report and "Not drawn" not in report
