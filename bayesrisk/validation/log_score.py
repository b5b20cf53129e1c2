"""The log score of a year's payment: its predictive log-probability at an atom, and its log-density elsewhere."""

from dataclasses import replace

import numpy as np
from scipy import special

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.derived import Payout
from bayesrisk.laws.discrete import Discrete, SimulatedYears
from bayesrisk.pricing.measures import Measure
from bayesrisk.pricing.payment import Payment

_ROUNDING = 1e-9  # relative: amounts as close as this are one atom
_FORMULA_WINDOW = 1e-5  # half-widths, as shares of the forecast's spread
_GRID_WINDOW = 0.01
_SIMULATED_WINDOW = 0.15  # as a share of the chance of a more extreme year
_MOST_FULL_LOSSES = 1000
_FEWEST_YEARS = 10  # simulated, on either side of an outcome or in an atom


@ignore_float_errors
def log_score(payment: Payment, outcome: float, samples: Array) -> float:
    """Score an outcome, given simulated years of the same payment. It is NaN where too remote to be computed."""
    if isinstance(payment.loss, Compound):
        return _of_total(payment, payment.loss, outcome, samples)
    law = payment.loss.pooled()
    paid = payment.annual.of(law) if payment.annual else law
    slack = _ROUNDING * max(abs(outcome), _spread(samples, outcome))
    if isinstance(law, SimulatedYears):
        assert isinstance(paid, Discrete)
        return _of_simulation(paid, outcome, slack)
    if payment.annual is None and not isinstance(law, Discrete):  # whose atoms an outcome may miss by rounding
        try:
            return _of_formula(payment.loss.flatten(), outcome)
        except InputError:  # it is known only by its survival function
            pass
    return _of_survival(paid, outcome, slack, _FORMULA_WINDOW * _spread(samples, outcome))


def _of_formula(draws: Law, outcome: float) -> float:
    """A book of counts takes every claim to be of the average worth, so its outcome is rounded to whole claims."""
    denominator = draws._denominator
    nearest = np.where(np.isnan(denominator), outcome, np.rint(outcome * denominator) / denominator)
    logs = draws.logpdf(nearest)
    return float(special.logsumexp(logs) - np.log(np.size(logs)))


def _spread(samples: Array, outcome: float) -> float:
    """The distance over which the forecast's density may change much, near the outcome."""
    lower, median, upper = np.quantile(np.unique(samples), [0.25, 0.5, 0.75])  # atoms count once
    return float(max(upper - lower, abs(outcome - median))) or 1.0


def _log_chance(law: Law, low: float, high: float) -> float:
    """log P(low < X <= high)."""
    above = float(law.logsf(low))
    if above == -np.inf:
        return above
    return float(above + np.log(-np.expm1(min(float(law.logsf(high)) - above, 0.0))))


def _of_survival(law: Law, outcome: float, slack: float, half_width: float) -> float:
    """From the chance of a narrow window. Only an atom keeps its chance as the window closes."""
    wide = _log_chance(law, outcome - half_width, outcome + half_width)
    narrow = _log_chance(law, outcome - slack, outcome + slack)
    if narrow > wide - np.log(2):
        return narrow
    return wide - float(np.log(2 * half_width))


def _of_simulation(years: Discrete, outcome: float, slack: float) -> float:
    """From the weight of the simulated years that tie with the outcome, or else of those around it."""
    values = years.values
    first, last = np.searchsorted(values, [outcome - slack, outcome + slack])
    if last - first >= _FEWEST_YEARS:
        return _log_chance(years, outcome - slack, outcome + slack)
    # The window keeps within the run of years between the atoms on either side.
    reach = _FEWEST_YEARS - 1
    atoms = values[reach:][values[reach:] == values[:-reach]]
    start = np.searchsorted(values, atoms[atoms < outcome].max(initial=-np.inf), side="right")
    end = np.searchsorted(values, atoms[atoms > outcome].min(initial=np.inf)) - 1
    beyond = min(first, len(values) - first)
    if beyond < _FEWEST_YEARS or end - start < _FEWEST_YEARS:
        return np.nan
    half = max(min(int(_SIMULATED_WINDOW * beyond), int(2 * beyond**0.6)), _FEWEST_YEARS - 1)
    low, high = values[max(first - half, start)], values[min(first + half, end)]
    return _log_chance(years, low, high) - float(np.log(high - low))


def _of_total(payment: Payment, loss: Compound, outcome: float, samples: Array) -> float:
    """From the chance of a window on pricing's grid, which never spans an atom unless the outcome is one."""
    atoms = _atoms_of_total(payment, loss, samples)
    slack = _ROUNDING * outcome
    if np.any(np.abs(atoms - outcome) <= slack):
        low, high = (outcome - slack, outcome + slack) if outcome else (-1.0, 0.0)
        width = 1.0
    else:
        half_width = _GRID_WINDOW * min(_spread(samples, outcome), 2 * outcome)
        low = max(outcome - half_width, atoms[atoms < outcome].max(initial=0.0) + slack)
        high = min(outcome + half_width, atoms[atoms > outcome].min(initial=np.inf) - slack)
        width = high - low
    chance = Measure("chance", lambda law: law.sf(low) - law.sf(high), in_money=False, from_moments=not outcome)
    cap = Payout(((0.0, 2 * outcome or np.inf, 1.0),))  # makes the grid reach the outcome, and no further
    capped = replace(payment, annual=payment.annual.then(cap) if payment.annual else cap, each_draw=False)
    found = capped.figures([chance], predictive=True).predictive[0]
    return float(np.log(found / width)) if found > 0 else np.nan


def _atoms_of_total(payment: Payment, loss: Compound, samples: Array) -> Array:
    """Nothing, the annual limit, whole numbers of full losses, and any other amount that simulated years repeat."""
    full = np.outer(loss.severity._atoms, np.arange(1, _MOST_FULL_LOSSES)).ravel()
    if payment.annual:
        full = np.append(payment.annual(full), payment.annual.most)
    amounts, times = np.unique(samples, return_counts=True)
    return np.concatenate([[0.0], full, amounts[times > 1]])
