"""Results and laws print briefly, and a user's text stays text in HTML."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

import bayesrisk as br
from bayesrisk import copulas, crop, laws
from bayesrisk.hedging import Hedges
from bayesrisk.laws.convergence import Diagnostics
from bayesrisk.timeseries.unit_roots import TrendTests

MARKUP = "<b>x"
DRAWS = np.linspace(0, 1, 4000).reshape(4, 1000)  # its median and 90% band are 0.5 (0.05 to 0.95)


@pytest.mark.parametrize(
    ("law", "text"),
    [
        (laws.GPD(0.5, 2, 10), "GPD(shape=0.5, scale=2, threshold=10)"),
        (laws.GPD([[0.4969876]], 2, 12_345_678), "GPD(shape=0.496988, scale=2, threshold=12345678)"),
        (
            laws.GPD(DRAWS, 1000 + 20_000 * DRAWS, np.full(DRAWS.shape, 12.345)),
            "GPD(shape=0.5 (0.05 to 0.95), scale=11000 (2000 to 20000), threshold=12.345) over 4,000 draws",
        ),
        (
            laws.Compound(laws.Poisson(DRAWS), laws.Truncated(laws.Normal(DRAWS, 1))),
            "Compound(frequency=Poisson(rate=0.5 (0.05 to 0.95)), severity=Truncated(law=Normal("
            "mu=0.5 (0.05 to 0.95), sigma=1), lower=0, upper=inf)) over 4,000 draws",
        ),
        (laws.Poisson(DRAWS.reshape(2, 1000, 2)), "Poisson(rate=0.5 (0.05 to 0.95)) over a batch of 2 x 1,000 x 2"),
        (laws.Normal(DRAWS, 1).pooled(), "Pooled(draws=Normal(mu=0.5 (0.05 to 0.95), sigma=1) over 4,000 draws)"),
        (laws.Discrete([0, 10], [3, 1]), "Discrete(values=[0, 10], weights=[0.75, 0.25])"),
        (laws.Discrete(DRAWS), "Discrete(values=<1,000 values>, weights=<1,000 values>) over 4 draws"),
        (
            laws.JointNormal(np.stack([DRAWS, 0 * DRAWS], -1), np.eye(2), ("gdp",)),
            "JointNormal(mu=[0.5 (0.05 to 0.95), 0], covariance=[[1, 0], [0, 1]], names=('gdp',), log=False) "
            "over 4,000 draws",
        ),
        (laws.Normal([], 1), "Normal(mu=[], sigma=1) over 0 draws"),
        (laws.Normal([0, 0], [1, 1, 1]), "Normal(mu=0, sigma=1) with shapes that do not match"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_law_prints_its_parameters_briefly(law, text):
    assert repr(law) == text


def test_arrays_that_all_draws_share_are_not_printed():
    joint = laws.JointCopula.of(laws.Gamma(2, 1), {"gdp": laws.Normal(5, 1)}, copulas.GaussianCopula(0.5), size=500)
    assert repr(joint) == (
        "JointCopula(loss=Gamma(shape=2, scale=1), tail_probabilities=<500 values>, auxiliary=<500 x 1 values>, "
        "laws={'gdp': Normal(mu=5, sigma=1)})"
    )


def test_a_users_own_law_prints_briefly_unless_it_says_how():
    @dataclass(frozen=True, eq=False)
    class Shifted(laws.Normal):
        shift: float = 0.0
        hidden: float = field(default=0.0, repr=False)

    @dataclass(frozen=True, eq=False)
    class Named(laws.Normal):
        def __repr__(self):
            return "mine"

    assert repr(Shifted(0, 1, DRAWS)) == "Shifted(mu=0, sigma=1, shift=0.5 (0.05 to 0.95)) over 4,000 draws"
    assert repr(Named(0, 1)) == "mine"


def test_a_copula_prints_the_range_of_its_correlations():
    matrix = 0.5 ** np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
    assert repr(copulas.GaussianCopula(0.5)) == "GaussianCopula(correlation=0.5)"
    assert repr(copulas.GaussianCopula([[1]])) == "GaussianCopula(dimension=1)"
    assert repr(copulas.StudentCopula(matrix, 4)) == "StudentCopula(dimension=4, correlation=0.125 to 0.5, degrees=4)"


def backtest_result():
    row = {"year": 2020, "group": None, "method": "bayesian", "covered": True, "breached": False, "pit": 0.4, "crps": 2}
    row |= {"log_score": -1.5, "weight": 1.0}
    warning = br.Remark.warning("not_converged", "2020: Doubt it.")
    return br.Backtest(pd.DataFrame([row]), 0.9, 0.95, {2019: MARKUP}, (warning,))


def hedges():
    table = pd.DataFrame({"strategy": [MARKUP], "measure": "var", "reference": np.nan, "lower": np.nan})
    return Hedges(table, pd.DataFrame(), 1.0)


def filled_weather():
    days = pd.date_range("2020-07-01", periods=31)
    daily = pd.DataFrame([(name, day, day.day) for name in (MARKUP, "B", "C") for day in days][1:])
    places = pd.DataFrame({"station": [MARKUP, "B", "C"], "latitude": [50, 50.2, 50.5], "longitude": 0})
    return crop.fill_gaps(daily.set_axis(["station", "date", "tmean"], axis=1), places)


def restatement():
    records = pd.DataFrame({"region": MARKUP, "year": range(1990, 2021), "crop": "oats", "area": range(31), "yield": 2})
    return crop.restate_yields(records)


def market_fit():
    return br.fit_principle(laws.GPD(0, 10), br.ExpectedValue(0.1), [(br.Cover("unlimited xs 0", name=MARKUP), 12.5)])


def profit():
    return br.Profit(pd.DataFrame({"premium": [5.0], "mean": 10.0}, [MARKUP]), {MARKUP: np.zeros(500)})


def trend_tests():
    return TrendTests(pd.DataFrame({"test": ["ADF"], "p_value": 0.25}), MARKUP)


@pytest.mark.parametrize(
    ("make", "shown"),
    [
        (backtest_result, ["whole bayesian", "2019 was skipped", "Warning: 2020: Doubt it."]),
        (hedges, ["strategy", "too few simulated seasons"]),
        (filled_weather, ["1 filled and 0 still missing", "rmse_normal"]),
        (restatement, ["1991 to 2020", "oats", "with no area"]),
        (market_fit, ["expected_value(0.25)", "12.5"]),
        (profit, ["answer", "premium"]),
        (trend_tests, ["ADF", "0.25"]),
    ],
)
def test_a_result_is_a_short_table_in_which_markup_stays_text(make, shown):
    result = make()
    text, html = repr(result), result._repr_html_()
    assert all(part in text for part in [MARKUP, *shown]) and len(text.splitlines()) <= 6
    assert "<table" in html and "&lt;b&gt;x" in html and MARKUP not in html


def test_a_backtest_warns_with_a_code(monkeypatch):
    class Unconverged:
        diagnostics = Diagnostics(rhat_max=1.5, ess_min=10, divergences=0)

        def __init__(self, model):
            self.twin = model.mle()

        def __getattr__(self, name):
            return getattr(self.twin, name)

    monkeypatch.setattr(br.AnnualModel, "sample", lambda model, **_: Unconverged(model))
    model = br.AnnualModel([1, 3, 2, 5, 4, 8, 6], range(2014, 2021), family="lognormal")
    (warning,) = br.backtest(model, years=[2020], workers=1).warnings
    assert warning.code == "not_converged" and warning.is_warning and warning.startswith("2020: The sampler did not")
