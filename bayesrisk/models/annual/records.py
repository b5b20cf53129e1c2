"""Nevzorov's record model: a trend estimated from when records fell, whatever the law of the losses."""

from collections.abc import Iterator
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from bayesrisk.errors import InputError, listing
from bayesrisk.experience import checks
from bayesrisk.experience.labels import aligned
from bayesrisk.experience.years import future_years, year_order
from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.mle.simplex import Estimate, Free, Objective
from bayesrisk.inference.model import Model
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.specification import Filled
from bayesrisk.laws.batch import Array, Numbers, Param, default, frozen_class
from bayesrisk.remarks import Remark

FEWEST_YEARS = 3
_STEEPEST = 700.0  # a log gamma that stands in for infinity


class RecordTest(NamedTuple):
    """Tests of no trend.

    `p_rising` and `p_falling` are exact: P(S >= records) and P(S <= records) for the record count S. `p_timing`
    also uses when the records fell: it is the likelihood-ratio test of gamma = 1, and only approximate.
    """

    records: int
    expected: float
    p_rising: float
    p_falling: float
    p_timing: float


def _log_odds(log_gamma: Param, years: Array) -> Array:
    """The log odds of a record in each year after the first, along a last axis."""
    log_weights = np.clip(log_gamma, -_STEEPEST, _STEEPEST)[..., None] * (years - years[0])
    return log_weights[..., 1:] - np.logaddexp.accumulate(log_weights, axis=-1)[..., :-1]


def running_count_laws(chances: Array) -> Iterator[Array]:
    """After each year, P(S = 0), P(S = 1), ... for the number S of independent events with these chances."""
    masses = np.ones(1)
    for chance in chances:
        masses = np.convolve(masses, [1 - chance, chance])
        yield masses


@frozen_class
class RecordModel(Model):
    """A trend estimated from when records fell, whatever the law of the losses.

    Year t has the distribution function F^(gamma^t) for some continuous F, so records fall independently:

        P(year t sets a record) = gamma^t / (the sum of gamma^s over the observed years s <= t).

    A record is strictly larger than every earlier loss: a tie is not one. `record_gamma` is gamma, and the prior is
    on its logarithm, `record_trend`.

    Parameters
    ----------
    losses : array_like
        One loss for each year, in any unit. A year without a loss counts as missing.
    times : array_like, optional
        The years. Missing years keep their place in time.
    rising_only : bool
        Whether to impose gamma >= 1.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> RecordModel([3, 5, 5, 4, 7], [1, 2, 3, 4, 5]).record_times.tolist()
    [1, 2, 5]
    """

    losses: Numbers
    times: Filled = default(None)
    _: KW_ONLY
    rising_only: bool = False

    _usual_columns = ("loss", "time")

    def __post_init__(self) -> None:
        self._set(**aligned(self, "losses"))
        losses = checks.amounts(self.losses, "The loss")
        times, order = year_order(self.times, len(losses))
        count = np.count_nonzero(losses)
        if count < FEWEST_YEARS:
            raise InputError(f"Records need at least {FEWEST_YEARS} years with a loss; got {count}. Add more years.")
        self._set(losses=losses[order], times=times)
        super().__post_init__()

    @cached_property
    def loss_years(self) -> Array:
        """The years with a loss: those that can set a record."""
        return self.times[self.losses > 0]

    @cached_property
    def indicators(self) -> Array:
        """Whether each of `loss_years` set a record. The first always does."""
        return np.diff(np.maximum.accumulate(self.losses), prepend=0)[self.losses > 0] > 0

    @property
    def record_times(self) -> Array:
        """The years that set a record."""
        return self.loss_years[self.indicators]

    def chances(self, gamma: Param, until: int | None = None) -> Array:
        """The chance of a record in each of `loss_years`, and then in every later year up to `until`.

        Parameters
        ----------
        gamma : array_like
            The trend: 1 if all years are alike.
        until : int, optional
            The last future year.

        Returns
        -------
        ndarray
            Probabilities, with the years along a last axis.

        Examples
        --------
        >>> RecordModel([2, 1, 3]).chances(1.0, until=3).round(3).tolist()
        [1.0, 0.5, 0.333, 0.25]
        """
        if not np.all(np.greater_equal(gamma, 0)):
            raise InputError("gamma must not be negative. No trend is gamma = 1.")
        last = int(self.times[-1])
        end = last if until is None else future_years(until, last)[0]
        later = np.arange(last + 1, end + 1)
        with np.errstate(divide="ignore"):
            chances = special.expit(_log_odds(np.log(gamma), np.append(self.loss_years, later)))
        return np.insert(chances, 0, 1.0, axis=-1)

    def count_distribution(self, gamma: float = 1.0) -> Array:
        """The exact law of the number of records S.

        Parameters
        ----------
        gamma : float
            The trend: 1 if all years are alike.

        Returns
        -------
        ndarray
            Entry k is P(S = k).

        Examples
        --------
        >>> (RecordModel([2, 1, 3]).count_distribution() * 6).round(9).tolist()
        [0.0, 2.0, 3.0, 1.0]
        """
        for masses in running_count_laws(self.chances(float(gamma))):  # noqa: B007 (only the last is wanted)
            pass
        return masses

    def no_trend_test(self) -> RecordTest:
        """Compare the number of records with its exact law when all years are alike."""
        masses = self.count_distribution()
        count = int(self.indicators.sum())
        ratio = max(2 * (self.estimate().log_likelihood - self._log_likelihood_at(0.0)), 0.0)
        p_timing = float(special.chdtrc(1, ratio))
        if self.rising_only and ratio:
            p_timing /= 2  # without a trend, half of all histories have their estimate on the boundary
        return RecordTest(
            records=count,
            expected=float(self.chances(1.0).sum()),
            p_rising=min(float(masses[count:].sum()), 1.0),
            p_falling=min(float(masses[: count + 1].sum()), 1.0),
            p_timing=p_timing,
        )

    def describe(self) -> str:
        return f"Record values: {self.indicators.sum()} in {len(self.loss_years)} years"

    def remarks(self) -> Iterator[Remark]:
        if len(self.loss_years) < len(self.times):
            yield Remark(
                "scope", f"Years without a loss ({listing(self.times[self.losses == 0])}) take no part in the records."
            )
        highest_so_far = self.losses == np.maximum.accumulate(self.losses)
        tied = self.loss_years[highest_so_far[self.losses > 0] & ~self.indicators]
        if len(tied):
            yield Remark.warning(
                "tied_record",
                f"The loss of {listing(tied)} equals the record before it. A tie is not counted as a record, which "
                "lowers record_gamma. Unrounded losses would settle it.",
            )

    def parameters(self) -> dict[str, Parameter]:
        prior = Prior("HalfNormal", sigma=0.5) if self.rising_only else Prior("Normal", mu=0, sigma=0.5)
        return {"record_gamma": Parameter(), "record_trend": Parameter(prior, shown=False)}

    def derived(self, values: Values) -> dict[str, Array]:
        return {"record_gamma": np.exp(values["record_trend"])}

    def observed(self) -> dict[str, Array]:
        return {"records": self.indicators[1:].astype(np.int64)}

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        odds = _log_odds(values["record_trend"], self.loss_years)
        return {"records": special.log_expit(np.where(self.indicators[1:], odds, -odds))}

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        # Only the order of the losses matters here, so a simulated history holds ranks.
        scores = values["record_trend"] * (self.times - self.times[0]) + rng.gumbel(size=len(self.times))
        return {"losses": np.where(self.losses > 0, 1.0 + np.argsort(np.argsort(scores)), 0.0)}

    def _log_likelihood_at(self, log_gamma: float) -> float:
        return float(self.log_likelihood({"record_trend": log_gamma})["records"].sum())

    def objective(self) -> Objective:
        def log_likelihood(values: Values) -> float:
            gamma = values["record_gamma"]
            return -np.inf if self.rising_only and gamma < 1 else self._log_likelihood_at(np.log(gamma))

        return Objective(log_likelihood, {"record_gamma": Free(1.0, "positive")})

    def estimate(self) -> Estimate:
        """Maximise the sum of I log(p) + (1 - I) log(1 - p) over the years after the first (Pfeifer, section 2).

        I says whether a year set a record, and p is its chance. The standard error comes from the curvature.
        """
        step = 1e-3 / float(np.ptp(self.loss_years))

        def slope(log_gamma: float) -> float:
            return (self._log_likelihood_at(log_gamma + step) - self._log_likelihood_at(log_gamma - step)) / (2 * step)

        def at_edge(log_gamma: float, reason: str) -> Estimate:
            warning = f"{reason}, so the reference record_gamma is {np.exp(log_gamma):g}, without a standard error."
            return Estimate(
                {"record_trend": log_gamma},
                self._log_likelihood_at(log_gamma),
                1,
                {},
                (Remark.warning("irregular_estimate", warning),),
                (self.objective(),),
            )

        # The log-likelihood is concave in log gamma, so the sign of its slope settles every case.
        if self.indicators.all():
            return at_edge(np.inf, "Every year set a record")
        if self.rising_only and slope(0.0) <= 0:
            return at_edge(0.0, "The records show no rising trend")
        if self.indicators.sum() == 1:
            return at_edge(-np.inf, "The first year's loss was never exceeded")
        best = optimize.brentq(slope, -30.0, 30.0, xtol=1e-12)
        error = np.sqrt(100 * step / (slope(best - 50 * step) - slope(best + 50 * step)))
        errors = {"record_trend": error, "record_gamma": np.exp(best) * error}
        return Estimate({"record_trend": best}, self._log_likelihood_at(best), 1, errors, (), (self.objective(),))

    def graph_inputs(self) -> GraphInputs:
        elapsed = self.loss_years - self.loss_years[0]
        return GraphInputs(
            {**self.observed(), "record_time": elapsed, "has_loss": np.bincount(elapsed).astype(float)}, key=()
        )

    def graph(self, graph: Graph) -> None:
        import pymc as pm

        pm.Bernoulli(
            "records", logit_p=tensor_log_odds(graph.parameter("record_trend"), graph), **graph.observed("records")
        )


def tensor_log_odds(log_gamma: Tensor, graph: Graph) -> Tensor:
    """`_log_odds` inside a graph that holds a record model's inputs."""
    import pytensor.tensor as pt

    from bayesrisk.timeseries.garch_tensor import lag_filter

    time = graph["record_time"]
    has_loss = graph["has_loss"]
    # The running sum of gamma^t, over its largest term so that neither sign of the trend overflows.
    rise = pt.maximum(log_gamma, 0)
    fall = log_gamma - rise
    sums = lag_filter(has_loss * pt.exp(fall * pt.arange(has_loss.shape[0])), np.ones(1), pt.exp(-rise))
    return log_gamma * time[1:] - rise * time[:-1] - pt.log(sums[time[:-1]])


def declare_as_check(model: RecordModel, prior: Prior, graph: Graph) -> None:
    """Declare the records' trend inside a model of the losses, with which it shares no parameter."""
    import pymc as pm

    if not graph.ordinary:
        model.graph(graph)
        return
    # As a second observed variable, the records would score the losses twice. So they sit in this one's density.
    lower, upper = (end if np.isfinite(end) else None for end in prior.support)

    def logp(value: Tensor) -> Tensor:
        records = pm.logp(pm.Bernoulli.dist(logit_p=tensor_log_odds(value, graph)), graph["records"])
        return pm.logp(getattr(pm, prior.dist).dist(**prior.arguments), value) + records.sum()

    unbounded = lower is None and upper is None
    pm.CustomDist(
        "record_trend",
        logp=logp,
        random=lambda rng, size: prior.sample(rng, size or ()),
        support_point=lambda *_: pm.math.constant(np.float64(prior.median())),
        default_transform=None if unbounded else pm.distributions.transforms.Interval(lower, upper),
        class_name="GivenRecordTimes",
    )
