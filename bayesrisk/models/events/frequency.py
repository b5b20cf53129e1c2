"""Yearly loss counts: Poisson or negative binomial with exposure and trend, or binomial."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrisk.errors import InputError, amount, object_to, require_choice, whole_setting
from bayesrisk.experience import checks
from bayesrisk.experience.labels import aligned
from bayesrisk.inference.mle.simplex import Estimate, Free, Objective
from bayesrisk.inference.model import Model, Values, round_mantissa
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Binomial, CountLaw, NegativeBinomial, Poisson

if TYPE_CHECKING:
    from bayesrisk.inference.mcmc.graph import Graph

FREQUENCIES = {"poisson": "Poisson", "negative_binomial": "negative binomial", "binomial": "binomial"}


@dataclass(frozen=True, eq=False, repr=False)
class FrequencyModel(Model):
    """Counts with mean rate * exposure * exp(trend * (year - middle year)).

    `rate` is in losses a year, per unit of exposure if there is one. The negative binomial adds
    `dispersion`; the binomial has `trials` chances a year, each taken with `probability`. Next year is
    the year after the last, at the last year's exposure, unless `next_year` or `next_exposure` is given.

    >>> round(FrequencyModel([1, 9, 0], exposure=[10, 90, 0]).mle()["rate"], 9)
    0.1
    """

    counts: Any
    _: KW_ONLY
    family: str = "poisson"
    times: Any = None
    exposure: Any = None
    trend: bool = False
    trials: int | None = None
    next_year: int | None = None
    next_exposure: float | None = None

    def __post_init__(self) -> None:
        self._set(**aligned(self, "counts", "exposure"))
        require_choice("frequency", self.family, FREQUENCIES)
        counts = checks.whole_numbers(self.counts, "The count")
        if not 0 < len(counts) <= checks.MAX_YEARS:
            raise InputError(f"Give a count for each of 1 to {checks.MAX_YEARS:,} years; got {len(counts):,}.")
        times = np.arange(len(counts)) if self.times is None else checks.distinct_years(self.times, len(counts))
        order = np.argsort(times)
        if self.exposure is not None:
            exposure = checks.amounts(self.exposure, "The exposure", len(counts))
            impossible = (exposure == 0) & (counts > 0)
            checks.refuse(
                impossible,
                self.counts,
                "There is a claim on zero exposure",
                "Correct the count or the exposure.",
            )
            if not exposure.any():
                raise InputError("Every exposure is zero. Give at least one year with exposure.")
            self._set(exposure=exposure[order])
        self._check_settings(counts)
        self._set(counts=counts[order], times=times[order])
        if self.trend and np.count_nonzero(self._exposure) < 2:
            raise InputError("A trend needs at least two years with exposure. Remove the trend.")
        if self.next_year is not None:
            self._check_next_year()
        super().__post_init__()

    def _check_next_year(self) -> None:
        self._set(next_year=whole_setting("next_year", self.next_year, 0, 10**9))
        last = int(self.times[-1])
        latest = last + checks.MAX_HORIZON
        if self.trend and not last < self._next[1] <= latest:
            undated = " Without times, the counts are taken as years 0, 1, 2..." * (not self.times[0])
            object_to(
                f"next_year must be from {last + 1} to {latest}, since the history ends in {last}; got "
                f"{self.next_year}.{undated}"
            )

    def _check_settings(self, counts: Array) -> None:
        if self.next_exposure is not None and (self.exposure is None or not 0 < self.next_exposure < np.inf):
            raise InputError("next_exposure must be positive, and needs the past exposures too.")
        if (self.family == "binomial") != (self.trials is not None):
            raise InputError("The binomial frequency, and no other, takes trials: the most losses possible in a year.")
        if self.trials is not None:
            if self.trend or self.exposure is not None:
                raise InputError("The binomial frequency takes no trend or exposure. Use poisson or negative_binomial.")
            Binomial(self.trials, 0.5)
            checks.refuse(counts > self.trials, self.counts, f"The count exceeds {self.trials} trials", "Raise trials.")

    @property
    def _exposure(self) -> Array:
        return np.ones(len(self.counts)) if self.exposure is None else self.exposure

    @property
    def _exposed(self) -> Array:
        return self._exposure > 0

    @property
    def _middle(self) -> float:
        return float(self.times[self._exposed].mean())

    @property
    def _typical_rate(self) -> float:
        return float(max(self.counts.sum(), 0.5) / self._exposure.sum())

    @property
    def _next(self) -> tuple[float, int]:
        year = int(self.times[-1]) + 1 if self.next_year is None else self.next_year
        return self.next_exposure or float(self._exposure[self._exposed][-1]), year

    def describe(self) -> str:
        return f"{FREQUENCIES[self.family]} counts" + (" with a log-linear trend" if self.trend else "")

    def notes(self) -> tuple[str, ...]:
        if self.exposure is not None and self.next_exposure is None:
            return (
                f"Next year's exposure is taken to be the latest, {amount(self._next[0])}. Set next_exposure to "
                "change it.",
            )
        return ()

    def default_priors(self) -> dict[str, Prior]:
        if self.family == "binomial":
            return {"probability": Prior("Beta", alpha=1, beta=1)}
        priors = {"rate": Prior("Gamma", alpha=0.5, beta=0.5 / self._typical_rate)}  # worth half a claim
        if self.trend:
            priors["trend"] = Prior("Normal", mu=0, sigma=0.25)
        if self.family == "negative_binomial":
            priors["dispersion"] = Prior("Gamma", alpha=0.75, beta=1.5)
        return priors

    def _law(self, values: Values, exposure: Any, year: Any, expand: bool = False) -> CountLaw:
        given = {name: np.asarray(values[name])[..., None] if expand else values[name] for name in self.all_priors}
        if self.family == "binomial":
            return Binomial(np.full(np.shape(year), self.trials), given["probability"])
        mean = given["rate"] * exposure * np.exp(given.get("trend", 0.0) * (year - self._middle))
        return Poisson(mean) if self.family == "poisson" else NegativeBinomial(mean, given["dispersion"])

    def law(self, values: Values) -> CountLaw:
        """Next year's count law."""
        return self._law(values, *self._next)

    def past_law(self, values: Values) -> CountLaw:
        """The count law of each year with exposure, along a last axis."""
        return self._law(values, self._exposure[self._exposed], self.times[self._exposed], expand=True)

    def observed(self) -> dict[str, Array]:
        return {"counts": self.counts[self._exposed]}

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        return {"counts": self.past_law(values).logpmf(self.counts[self._exposed])}

    def derived(self, values: Values) -> dict[str, Array]:
        if self.family == "binomial":
            return {"rate": self.law(values).mean()}
        return {"next_count": self.law(values).mean()} if self.trend or self.exposure is not None else {}

    def reported(self) -> list[str]:
        return list(dict.fromkeys(["rate", *self.all_priors, "next_count"]))

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        return {"counts": self._law(values, self._exposure, self.times).sample(rng)}

    def objectives(self) -> list[Objective]:
        starts = {
            "rate": Free(self._typical_rate, "positive"),
            "trend": Free(0.0, step=1 / max(float(self.times.std()), 1)),
            "dispersion": Free(0.1, "positive"),
            "probability": Free(0.5, "share"),
        }
        free = {name: starts[name] for name in self.all_priors}
        return [Objective(lambda values: self.log_likelihood(values)["counts"].sum(), free)]

    def estimate(self) -> Estimate:
        (objective,) = self.objectives()
        total, size = float(self.counts.sum()), len(objective.free)
        if not total:
            warning = "No loss was observed, so the reference rate is zero. The posterior still gives a price."
            return Estimate(dict.fromkeys(objective.free, 0.0), 0.0, size, warnings=(warning,))
        if self.family == "poisson" and not self.trend:
            values = {"rate": total / self._exposure.sum()}
            return Estimate(
                values, float(objective.log_likelihood(values)), 1, {"rate": values["rate"] / np.sqrt(total)}
            )
        if self.family == "negative_binomial":
            poisson = objective.fixing("dispersion", 0.0).maximise()
            values = {**poisson.values, "dispersion": 0.0}
            counts = self.counts[self._exposed]
            if np.sum((counts - self.past_law(values).mean()) ** 2 - counts) <= 0:  # the score at the boundary
                warning = "The counts vary no more than Poisson counts, so the reference dispersion is zero."
                return Estimate(
                    values,
                    poisson.log_likelihood,
                    size,
                    poisson.standard_errors,
                    (*poisson.warnings, warning),
                )
        return objective.maximise()

    def units(self) -> dict[str, tuple[float, float]]:
        if self.family == "binomial":
            return {}
        trend = {"trend": (0.0, 0.25 / max(float(self.times.std()), 1))} if self.trend else {}
        return {"rate": (0.0, self._typical_rate), **trend}

    def inputs(self) -> dict[str, Any]:
        exposed = self._exposed
        if self.family == "binomial":
            return {"count_data": self.counts, "trials": self.trials}
        inputs = {
            "count_data": self.counts[exposed],
            "typical_count": round_mantissa(self._typical_rate * self._exposure[exposed]),
        }
        if self.trend:
            inputs["time"] = round_mantissa((self.times[exposed] - self._middle) * self.units()["trend"][1])
        return inputs

    def structure(self) -> Hashable:
        return self.family, self.trend

    def graph(self, graph: "Graph") -> None:
        import pymc as pm

        counts = graph["count_data"]
        if self.family == "binomial":
            pm.Binomial("counts", n=graph["trials"], p=graph.parameter("probability"), observed=counts)
            return
        mean = graph.parameter("rate") * graph["typical_count"]
        if self.trend:
            mean = mean * pm.math.exp(graph.parameter("trend") * graph["time"])
        if self.family == "poisson":
            pm.Poisson("counts", mean, observed=counts)
        else:
            pm.NegativeBinomial("counts", mu=mean, alpha=1 / graph.parameter("dispersion"), observed=counts)
