"""Return levels of a yearly figure, in quotes, files and the plot: against SciPy's quantiles."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from rich.console import Console
from scipy import optimize, stats

import bayesrisk as br
from bayesrisk.laws import GEV, GPD, Compound, Poisson
from bayesrisk.laws.discrete import SimulatedYears
from bayesrisk.plots import plot_return_levels
from bayesrisk.report import folder, sheets
from bayesrisk.report.terminal import print_result

US = br.load_dataset("us_hurricanes")
YEARS = np.arange(1971, 2021)
MAXIMA = stats.genextreme(-0.1, 100, 10).rvs(50, random_state=0)
PERIODS = np.array([2, 10, 100, 1000])


def assert_levels(subject, expected, answer="reference"):
    quote = br.price(subject, return_periods=PERIODS.tolist())
    assert quote.exceedance[["curve", "return_period"]].values.tolist() == [["return_level", T] for T in PERIODS]
    assert_allclose(quote.exceedance[answer], expected, rtol=1e-6)
    claims = br.claim_risk(subject, return_periods=PERIODS.tolist())
    assert_allclose([claims.get("return_level", T, cover="claim")[answer] for T in PERIODS], expected, rtol=1e-6)


def mixture_levels(survival):
    return [optimize.brentq(lambda x, T=T: survival(x) - 1 / T, 1e-3, 1e7) for T in PERIODS]


def test_a_gev_fit():
    twin = br.AnnualModel(MAXIMA, YEARS, family="gev", drift=False).mle()
    assert_levels(twin, stats.genextreme.isf(1 / PERIODS, -twin["shape"], twin["location"], twin["scale"]))


def test_loss_free_years_and_a_cap():
    losses = US.loss.where(US.index % 4 > 0, 0)
    logs = np.log(losses[losses > 0])
    uncapped = stats.lognorm.isf(1 / PERIODS / 0.75, logs.std(ddof=0), scale=np.exp(logs.mean()))
    twin = br.AnnualModel(losses, US.year, drift=False, maximum_loss=10_000).mle()
    assert uncapped[-1] > 10_000
    assert_levels(twin, np.minimum(uncapped, 10_000))


def test_a_frechet_trend_gives_those_of_the_year_priced():
    twin = br.FrechetTrendModel(US.loss, US.year).mle()
    scale = twin["scale"] * (1 + twin["growth"]) ** (1993 - US.year.mean())
    assert_levels(twin, stats.invweibull.isf(1 / PERIODS, twin["alpha"], scale=scale))


def test_an_average_gives_those_of_the_mixture():
    twins = [br.AnnualModel(MAXIMA, YEARS, family=name, drift=False).mle() for name in ("lognormal", "gev")]
    average = br.average(twins)
    first, second = twins
    peers = (
        stats.lognorm(first["sigma"], scale=np.exp(first["mu"])),
        stats.genextreme(-second["shape"], second["location"], second["scale"]),
    )
    assert average["weight"].min() > 0.01
    assert_levels(average, mixture_levels(lambda x: average["weight"] @ [peer.sf(x) for peer in peers]))
    assert len(drawn(average)["Past years"]) == 50


def test_a_law_over_draws_has_a_band_and_a_predictive_level():
    shapes = np.linspace(-0.1, 0.4, 101)
    law = GEV(shapes, 10, 100)
    by_draw = stats.genextreme.isf(1 / PERIODS, -shapes[:, None], 100, 10)
    for answer, probability in (("lower", 0.05), ("median", 0.5), ("upper", 0.95)):
        assert_levels(law, np.quantile(by_draw, probability, axis=0), answer)
    assert_levels(law, mixture_levels(lambda x: stats.genextreme.sf(x, -shapes, 100, 10).mean()), "predictive")


def test_a_simulation_invents_no_level():
    law = SimulatedYears(np.random.default_rng(0).exponential(size=(10, 1000)))
    quote = br.price(law, return_periods=[100, 1000, 100_000])
    assert quote.exceedance.upper.notna().tolist() == [True, False, False]
    assert quote.exceedance.predictive.notna().tolist() == [True, True, False]
    assert [note.code for note in quote.notes] == ["left_out"] and "100,000 years" in quote.notes[0]
    assert not quote.warnings and not br.price(law, return_periods=[1000]).notes
    claims = br.claim_risk(law, levels=[], return_periods=[100, 100_000])
    assert_allclose(claims.table.predictive, quote.exceedance.predictive[[0, 2]])


def test_claim_risk_says_how_it_reads_a_law():
    quote = br.claim_risk(GEV(0, 10, 100), return_periods=[1, 50])
    assert quote.table.query("measure == 'return_level'").level.tolist() == [50]
    assert "1-year level is left out" in quote.warnings[0] and quote.notes[0].code == "yearly_figure"
    with pytest.raises(br.InputError, match="yearly rate"):
        br.claim_risk(GPD(0.5, 2, 10), tail_share=0.05, return_periods=[50])
    with pytest.raises(br.InputError, match="yearly rate"):
        br.claim_risk(br.SeverityModel(MAXIMA, family="lognormal").mle(), return_periods=[50])


def test_a_predictive_level_of_events_keeps_the_heaviest_draws():
    shapes = np.r_[np.full(99, 0.2), 1.5]
    forecast = br.Forecast(None, Compound(Poisson(2), GPD(shapes, 1)))
    forecast = br.Forecast(None, forecast.posterior, review=forecast.review._replace(lowest_tail_index=lambda _: 2.5))
    level = br.claim_risk(forecast, levels=[], return_periods=[1000]).table.predictive.item()
    assert 2 * stats.genpareto.sf(level, shapes).mean() == pytest.approx(1 / 1000)


def test_the_levels_reach_the_files_and_the_report_but_not_the_first_screen(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "slow_parts", lambda _: {})
    result = br.run("us-hurricanes", reference_only=True)
    br.write_report(result, tmp_path)
    twin = result.fit
    scale = twin["scale"] * (1 + twin["growth"]) ** (1993 - US.year.mean())
    expected = stats.invweibull.isf(1 / np.array([10, 50, 100, 200]), twin["alpha"], scale=scale)
    for table in (
        pd.DataFrame(json.loads((tmp_path / "results.json").read_text())["exceedance"]),
        pd.read_csv(tmp_path / "exceedance.csv"),
        pd.read_excel(tmp_path / "results.xlsx", "exceedance", engine="openpyxl"),
    ):
        assert set(table.curve) == {"return_level"}
        assert_allclose(table.reference, expected)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Return levels" in page and "1 in 200" in page and "OEP" not in page
    assert "would have paid in" in next(sheets.result_sheets(result)).remark  # years, and not claims
    for everything in (False, True):
        screen = io.StringIO()
        print_result(result, Console(file=screen, width=100), everything)
        assert ("Return levels" in screen.getvalue()) == everything


def drawn(fit):
    """The plot's lines and markers as (period, level) rows, by the first words of their labels."""
    ax = plot_return_levels(fit, Figure().subplots())
    return {line.get_label().split(",")[0].split(":")[0].split("\n")[0]: line.get_xydata() for line in ax.lines}


def test_the_plot_has_the_classical_curve_and_weibulls_positions():
    twin = br.AnnualModel(MAXIMA, YEARS, family="gev", drift=False).mle()
    lines = drawn(twin)
    periods, levels = lines["Classical"].T
    assert set(lines) == {"Classical", "Past years"} and periods[-1] == pytest.approx(1000)
    assert_allclose(levels, stats.genextreme.isf(1 / periods, -twin["shape"], twin["location"], twin["scale"]))
    assert_allclose(lines["Past years"], np.c_[51 / np.arange(50, 0, -1), np.sort(MAXIMA)])


def test_the_plot_moves_the_past_to_the_year_priced():
    losses = US.loss.where(US.index % 4 > 0, 0)
    frechet = br.FrechetTrendModel(losses, US.year).mle()
    lognormal = br.AnnualModel(losses, US.year).mle()
    for twin, trend in ((frechet, frechet["trend"]), (lognormal, lognormal["size_trend"])):
        moved = np.sort(losses * np.exp(trend * (1993 - US.year)))
        assert trend > 0.05
        # The 11 loss-free years keep their ranks, though a log scale cannot show them.
        assert_allclose(drawn(twin)["Past years"], np.c_[45 / np.arange(33, 0, -1), moved[11:]])


def test_a_censored_year_lengthens_the_periods_above_it():
    twin = br.AnnualModel([1, 2, 3, 4, 5], censored=[False, False, True, False, False], drift=False).mle()
    lines = drawn(twin)
    chances = np.cumprod([5 / 6, 4 / 5, 2 / 3, 1 / 2])
    assert_allclose(lines["Past years"], np.c_[1 / chances, [1, 2, 4, 5]])
    assert_allclose(lines["Censored"], [[2, 3]])


def test_truncation_counts_the_years_that_it_hid():
    seen = MAXIMA > 100
    twin = br.AnnualModel(MAXIMA[seen], YEARS[seen], truncation=100, drift=False).mle()
    chance_seen = stats.lognorm.sf(100, twin["sigma"], scale=np.exp(twin["mu"]))
    ranks = np.arange(seen.sum(), 0, -1)
    assert_allclose(drawn(twin)["Past years"][:, 0], (seen.sum() + 1) / ranks / chance_seen)


def test_the_plot_refuses_what_is_no_annual_fit():
    for subject in (br.SeverityModel(MAXIMA, family="lognormal").mle(), br.AnnualModel(MAXIMA), GEV(0, 1, 10)):
        with pytest.raises(br.InputError, match="plot_exceedance"):
            plot_return_levels(subject)


@pytest.mark.slow
def test_a_posterior_in_the_quote_and_the_plot():
    fit = br.AnnualModel(MAXIMA, YEARS, family="gev", drift=False).sample()
    shape, location, scale = (fit.flat_values[name][:, None] for name in ("shape", "location", "scale"))
    peer = stats.genextreme(-shape, location, scale)
    assert_levels(fit, np.quantile(peer.isf(1 / PERIODS), 0.95, axis=0), "upper")
    periods, levels = drawn(fit)["Predictive"].T
    assert_allclose(peer.sf(levels).mean(axis=0), 1 / periods, rtol=1e-6)
    band = plot_return_levels(fit, Figure().subplots(), band=0.5).collections[0].get_paths()[0].vertices
    assert band[:, 1].max() == pytest.approx(np.quantile(peer.isf(1 / 1000), 0.75))
