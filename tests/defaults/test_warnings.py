"""A warning is about a figure on the first screen. What pricing finds in the other figures is a note."""

import numpy as np
import pytest
from scipy import integrate, stats

import bayesrisk as br
from bayesrisk.laws import GPD, Compound, Poisson
from bayesrisk.pricing import payment

NO_MEAN = Compound(Poisson(2), GPD(1.2, 1))


def codes(remarks):
    return [remark.code for remark in remarks]


@pytest.mark.parametrize("net", [False, True])
def test_an_infinite_gross_is_a_note_beside_a_layers_finite_price(net):
    quote = br.price(NO_MEAN, "10 xs 5", net=net)
    exact = 2 * integrate.quad(stats.genpareto(1.2).sf, 5, 15)[0]
    assert quote.get("mean", cover="10 xs 5").reference == pytest.approx(exact)
    assert quote.get("mean").reference == np.inf
    assert not quote.warnings and "infinite" in codes(quote.notes)


@pytest.mark.parametrize(("covers", "name"), [((), "'gross'"), (["10 xs 5", "unlimited xs 15"], "'unlimited xs 15'")])
def test_an_infinite_price_is_a_warning_that_names_only_what_is_shown(covers, name):
    (warning,) = br.price(NO_MEAN, covers).warnings
    assert warning.code == "infinite"
    assert f": mean, expected value premium of {name}." in warning


@pytest.mark.parametrize("variance_is_quoted", [False, True])
def test_an_infinite_variance_is_a_warning_only_if_the_quoted_premium_needs_it(variance_is_quoted):
    premiums = [br.Variance(0.1), br.ExpectedValue(0.2)]
    quote = br.price(GPD(0.6, 1), premiums=premiums if variance_is_quoted else premiums[::-1])
    assert quote.get("mean").reference == pytest.approx(1 / (1 - 0.6))
    assert codes(quote.warnings) == (["infinite"] if variance_is_quoted else [])
    assert "infinite" in codes(quote.notes)


def test_a_gross_mean_that_rests_on_one_draw_is_a_note_beside_a_layer():
    draws = GPD(np.r_[np.full(399, 0.1), 0.9999], 1)  # the last has a mean of 10,000, and the others of 1.1
    assert "extreme_draws" in codes(br.price(draws).warnings)
    quote = br.price(draws, "2 xs 1")
    assert not quote.warnings and "extreme_draws" in codes(quote.notes)


@pytest.mark.parametrize(("levels", "is_shown"), [([0.9], True), ([0.9, 0.99], False)])
def test_a_var_that_is_left_out_is_a_warning_only_if_it_is_the_highest(monkeypatch, levels, is_shown):
    figures = payment.Payment.figures

    def with_impossible_var(self, measures, predictive):
        found = figures(self, measures, predictive)
        found.draws[[(one.name, one.level) == ("var", 0.9) for one in measures]] = -100
        return found

    monkeypatch.setattr(payment.Payment, "figures", with_impossible_var)
    quote = br.price(br.laws.Gamma(4, 1), levels=levels)
    assert np.isnan(quote.get("var", 0.9).reference)
    assert codes(quote.warnings) == (["left_out"] if is_shown else [])
    assert codes(quote.notes) == ([] if is_shown else ["left_out"])


def test_counts_that_have_grown_wilder_fail_the_check_of_their_spread_until_the_calm_years_go():
    rng = np.random.default_rng(0)
    counts = np.r_[rng.poisson(40, 30), [10, 90, 15, 80, 12, 95, 20, 85, 8, 100]]
    years = np.repeat(np.arange(1980, 2020), counts)
    losses = 1 + rng.pareto(2, len(years))

    def check(period):
        checks = br.EventModel(losses, years, threshold=1, period=period).mle().checks
        return next(check for check in checks if check.code == "overdispersion")

    assert not check((1980, 2019)).passed
    assert "period" in check((1980, 2019)).message
    assert check((1980, 2009)).passed
    assert check((2010, 2019)).passed
