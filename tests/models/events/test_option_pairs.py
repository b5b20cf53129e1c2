"""Every pair of the event model's options, on a book that is simulated to need both.

The draws are evenly spread and not random, so a twin that allows for both options comes close to the truth.
"""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from lists import expected
from pymc_tools import log_densities
from scipy import integrate, stats

import bayesrisk as br
from bayesrisk.laws import GPD, Compound, Poisson
from bayesrisk.models.events.rules import RULES, Apart
from bayesrisk.models.events.subjects import single

YEARS, PRICED, RATE = np.arange(2015, 2025), 2025, 1000
LIMIT, ATTACHMENT = 5, 3
EXPOSURE = dict(zip(range(2015, 2026), [1, 1.3, 0.8, 1, 1.6, 1.2, 0.7, 1, 1.4, 1.1, 2], strict=True))
GROUPS = {"A": (0.5, 1.8), "B": (0.3, 2.0), "C": (0.2, 2.3)}  # each one's share of the losses, and its Pareto alpha
SHOCKS = 1 + 0.08 * np.array([1, -1, -1, 1, 0, 0, 1, -1, -1, 1])
OFFSETS = (np.array([4, 9, 0, 5, 2, 7, 6, 1, 8, 3]) + 0.5) / 10  # so that no two years have the same largest losses
LIMITS, MAXIMUM, DEVELOPMENT = (6.0, 100.0), 6.5, 1.3

STRUCTURAL = ("drift", "trend", "group", "view", "average", "pareto", "deductibles", "limit")
OPTIONS = (
    *STRUCTURAL,
    *("negative_binomial", "binomial", "lognormal", "exposure", "rising_floor", "complete_only", "inflation", "as_of"),
    *("reported", "report_time", "development", "event", "maximum_loss", "years_observed", "counts", "unobserved"),
)
ONE_SETTING = [{"negative_binomial", "binomial"}, {"pareto", "lognormal"}, {"deductibles", "rising_floor"}]
NEED_DATES = ("rising_floor", "inflation", "report_time", "development", "unobserved")
REFUSED = {
    "binomial": ("drift", "trend", "exposure", "group", "view", "years_observed"),
    "lognormal": ("group", "view", "average"),
    "group": ("view",),
    "reported": ("report_time",),
    "limit": ("event",),
    "counts": (*NEED_DATES, "group", "average", "limit", "event", "years_observed"),
    "years_observed": (*NEED_DATES, "drift", "trend", "negative_binomial", "exposure", "as_of", "reported"),
}


class Book:
    """Ten years of losses above 1, from a world that has these options, and the settings that describe it."""

    def __init__(self, options):
        self.options = options
        self.groups = GROUPS if "group" in options else {"A": (1.0, 2.0)}
        self.settings = {"truncation": 1.0, "drift": "drift" in options}
        rows = pd.concat([self.losses_of(group, year) for group in self.groups for year in YEARS], ignore_index=True)
        self.rows = self.as_known(self.as_recorded(rows))
        self.name_the_model()

    def rate(self, year):
        rate = RATE * (EXPOSURE[year] if "exposure" in self.options else 1)
        return rate * 1.06 ** (year - 2020) if {"drift", "trend"} & self.options else rate

    def sizes(self, group, year):
        """A Pareto law in the year that the model's family describes, which drift stretches."""
        described = PRICED if "view" in self.options else YEARS.mean()
        stretch = 1.04 ** (year - described) if "drift" in self.options and "counts" not in self.options else 1
        if "lognormal" in self.options:
            return stats.lognorm(0.7, scale=2 * stretch)
        alpha = self.groups[group][1]
        return stats.genpareto(1 / alpha, 1, stretch / alpha)

    def losses_of(self, group, year):
        shock = SHOCKS[year - YEARS[0]] if "negative_binomial" in self.options else 1
        count = round(self.rate(year) * shock * self.groups[group][0])
        offset = OFFSETS[year - YEARS[0]]
        rows = pd.DataFrame({"loss": self.sizes(group, year).ppf((np.arange(count) + offset) / count)})
        # Each of these is spread evenly over the sizes, so that what it hides is a fair part of them.
        for column, step in (("policy", 0.5), ("late", 0.618034), ("status", 0.414214)):
            rows[column] = (offset + step * np.arange(count)) % 1
        days = (365 * ((0.1 + 0.732051 * np.arange(count)) % 1)).astype("timedelta64[D]")
        return rows.assign(group=group, year=year, date=np.datetime64(f"{year}-01-01") + days)

    def as_recorded(self, rows):
        """In the money of the day, part paid, capped, and listed only above a threshold."""
        options, settings = self.options, self.settings
        if "inflation" in options:
            settings["inflation"] = 0.04
            rows["loss"] /= 1.04 ** ((pd.Timestamp(f"{PRICED}-07-01") - rows.date).dt.days / 365.25)
        if "development" in options:
            rows["open"] = (rows.year == YEARS[-1]) & (rows.status < 0.5)
            rows["loss"] /= np.where(rows.open, DEVELOPMENT, 1)
            pattern = {6: DEVELOPMENT, 12: DEVELOPMENT, 24: 1.0}
            settings |= {"open": "open", "development": pattern, "development_spread": 0, "growing_claims": True}
        if "limit" in options:
            rows["limit"] = np.where(rows.late < 0.5, *LIMITS)
            rows["loss"] = np.minimum(rows.loss, rows.limit)
            settings["limit"] = "limit"
        rows["floor"] = 1.0
        if "rising_floor" in options:
            settings["truncation"] = {year: 1.0 if year < 2020 else 1.8 for year in YEARS.tolist()}
            rows["floor"] = rows.year.map(settings["truncation"])
        if "deductibles" in options:
            rows["floor"] = np.where(rows.policy < 0.5, 1.0, 1.8)
            settings |= {"truncation": "floor", "next_deductible": 0}
        return rows[rows.loss >= rows.floor]

    def as_known(self, rows):
        """Without the years, the days and the late claims that were not seen."""
        options, settings = self.options, self.settings
        if "unobserved" in options:
            settings["unobserved"] = [2018]
            rows = rows[rows.year != 2018]
        if {"as_of", "report_time"} & options:
            settings["as_of"] = "2024-06-30" if "as_of" in options else "2024-12-31"
            rows = rows[rows.date <= settings["as_of"]]
        lateness = (2 * rows.late) % 1  # which is apart from the limit
        if "reported" in options:
            settings["reported"] = {2024: 0.6}
            rows = rows[(rows.year < 2024) | (lateness < 0.6)]
        if "report_time" in options:
            settings["report_time"] = "report"
            rows = rows.assign(report=rows.date + pd.to_timedelta((-250 * np.log1p(-lateness)).round(), "D"))
            rows = rows[rows.report <= settings["as_of"]]
        if "event" in options:
            settings["event"] = "event"
            halves = rows.assign(event=rows.index, loss=rows.loss / 2)
            rows = pd.concat([halves, halves], ignore_index=True)
        return rows

    def name_the_model(self):
        options, settings = self.options, self.settings
        settings["threshold"] = [1.2, 1.5, 2.0] if "average" in options else None if "lognormal" in options else 1.2
        named = {
            "negative_binomial": {"frequency": "negative_binomial"},
            "binomial": {"frequency": "binomial", "trials": 4000},
            "pareto": {"severity": "pareto"},
            "lognormal": {"severity": "lognormal"},
            "trend": {"trend": True},
            "group": {"group": "group"},
            "exposure": {"exposure": EXPOSURE, "exposure_in_money": False},
            "complete_only": {"complete_only": True},
            "maximum_loss": {"maximum_loss": MAXIMUM},
            "years_observed": {"years_observed": len(YEARS)},
        }
        for option in options & named.keys():
            settings |= named[option]
        if "view" in options:
            sizes = self.sizes("A", PRICED)
            law = GPD(0.5, (sizes.median() - 1) / stats.genpareto(0.5).median(), 1)
            settings |= {"view": Compound(Poisson(self.rate(PRICED)), law), "view_years": 10}

    def model(self):
        rows, settings = self.rows, dict(self.settings)
        for key in ("truncation", "limit", "open", "event", "group", "report_time"):
            if isinstance(settings.get(key), str):
                settings[key] = rows[settings[key]].to_numpy()
        times = None if "years_observed" in self.options else rows.date.to_numpy()
        if "counts" in self.options:
            counted = rows[rows.loss > max(rows.floor.max(), np.min(settings["threshold"] or 0))].groupby("year").size()
            times, settings["counts"] = counted.index.to_numpy(), counted.to_numpy()
        return br.EventModel(rows.loss.to_numpy(), times, **settings)

    def true_cost(self):
        top = min(ATTACHMENT + LIMIT, MAXIMUM if "maximum_loss" in self.options else np.inf)
        tops = np.minimum(top, LIMITS if "limit" in self.options else [np.inf])
        each = (
            share * integrate.quad(self.sizes(group, PRICED).sf, ATTACHMENT, end)[0] / len(tops)
            for group, (share, _) in self.groups.items()
            for end in tops
        )
        return self.rate(PRICED) * sum(each)


def pairs():
    for pair in combinations(OPTIONS, 2):
        if set(pair) not in ONE_SETTING:
            marks = [] if set(pair) <= set(STRUCTURAL) or is_refused(*pair) else [pytest.mark.slow]
            yield pytest.param(*pair, marks=marks, id="+".join(pair))


def is_refused(first, second):
    return second in REFUSED.get(first, ()) or first in REFUSED.get(second, ())


def near(twin):
    """Values close to the twin's at which no parameter is zero, so that every term counts."""
    rng = np.random.default_rng(1)
    values = {name: value[0, 0] for name, value in twin.values.items()}
    return {
        name: np.where(value == 0, 0.02, value * rng.uniform(1, 1.02, value.shape)) for name, value in values.items()
    }


@pytest.mark.parametrize(("first", "second"), list(pairs()))
def test_a_pair_recovers_its_truth_in_both_forms_or_is_in_the_table(first, second):
    book = Book({first, second})
    if is_refused(first, second):
        with pytest.raises(br.InputError) as refusal:
            book.model()
        reasons = [rule.reason.partition("{}")[0] for rule in RULES if isinstance(rule, Apart)]
        assert str(refusal.value).startswith(tuple(reasons))
        return
    twin = book.model().mle()
    assert expected(twin, f"{LIMIT} xs {ATTACHMENT}") == pytest.approx(book.true_cost(), rel=0.06)

    twin = single(twin)  # an average's members are its PyMC models
    values = near(twin)
    in_pymc = log_densities(twin.model.build(), values)
    in_numpy = twin.model.log_likelihood(values)
    assert in_pymc.keys() == in_numpy.keys()
    for name, terms in in_numpy.items():
        assert np.isfinite(terms).all()
        np.testing.assert_allclose(in_pymc[name], terms, rtol=1e-6, atol=1e-5)


def test_truncation_by_year_without_years_names_the_cause():
    with pytest.raises(br.InputError, match="with years_observed the losses have no years"):
        br.EventModel([2, 3, 5, 9], years_observed=2, truncation={2023: 1, 2024: 1.5})


@pytest.mark.slow
def test_the_sampler_takes_many_options_at_once():
    """Their graph has over 30 arrays for inputs, which Python passes in another way than fewer."""
    book = Book({"group", "drift", "rising_floor", "report_time", "exposure"})
    fit = book.model().sample(draws=300, tune=300, chains=2)
    cover = f"{LIMIT} xs {ATTACHMENT}"
    found = br.price(fit, cover, levels=[], premiums=[]).get("mean", cover=cover)
    assert found.lower < book.true_cost() < found.upper
