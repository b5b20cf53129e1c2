"""Yearly loss counts: Poisson or negative binomial with exposure and trend, or binomial."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, replace
from typing import Any, Literal

import numpy as np

from bayesrisk.errors import InputError, amount, object_to, require_choice, whole_setting
from bayesrisk.experience import checks
from bayesrisk.experience.labels import aligned
from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.model import Model
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.inference.specification import Filled, OptionalNumbers
from bayesrisk.laws.batch import Array, Numbers, default, frozen_class
from bayesrisk.laws.counts import Binomial, CountLaw, NegativeBinomial, Poisson
from bayesrisk.models.events.thinning import Thinning
from bayesrisk.remarks import Remark

type CountFamily = Literal["poisson", "negative_binomial", "binomial"]

FREQUENCIES = {"poisson": "Poisson", "negative_binomial": "negative binomial", "binomial": "binomial"}


@frozen_class
class FrequencyModel(Model):
    """Yearly counts with mean rate * exposure * exp(trend * (year - middle year)).

    `rate` is in losses a year, per unit of exposure if there is one.

    Parameters
    ----------
    counts : array_like
        The number of losses in each year.
    family : str
        "poisson"; "negative_binomial", which adds `dispersion`; or "binomial", with a `probability` for each trial.
    times : array_like, optional
        The years.
    exposure : array_like, optional
        Each year's exposure, in any unit.
    trend : bool
        Whether the rate changes by a fixed share each year.
    trials : int, optional
        The most losses possible in a year, for the binomial.
    next_year : int, optional
        The year to price. By default it is the year after the last.
    next_exposure : float, optional
        That year's exposure. By default it is the last year's.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> round(FrequencyModel([1, 9, 0], exposure=[10, 90, 0]).mle()["rate"], 9)
    0.1
    """

    counts: Numbers
    _: KW_ONLY
    family: CountFamily = "poisson"
    times: Filled = default(None)
    exposure: OptionalNumbers = default(None)
    trend: bool = False
    trials: int | None = None
    next_year: int | None = None
    next_exposure: float | None = None

    _usual_columns, _other_columns = ("counts", "time"), ("exposure",)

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
            raise InputError("A trend needs at least two years with exposure. Remove trend and drift.")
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
                f"{self.next_year}.{undated} Only a steady model (drift = false) prices any year alike."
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
    def _thinning(self) -> Thinning:
        return Thinning(np.ones(len(self.counts)))

    @property
    def volume(self) -> Array:
        """Each year's exposure, times the share of its losses that could be seen under the twin."""
        return self._exposure * self._thinning.typical

    @property
    def _exposed(self) -> Array:
        return self._exposure > 0

    @property
    def _middle(self) -> float:
        return float(self.times[self._exposed].mean())

    @property
    def _typical_rate(self) -> float:
        return float(max(self.counts.sum(), 0.5) / self.volume.sum())

    @property
    def _next(self) -> tuple[float, int]:
        year = int(self.times[-1]) + 1 if self.next_year is None else self.next_year
        return self.next_exposure or float(self._exposure[self._exposed][-1]), year

    @property
    def priced_year(self) -> int:
        """The year that `law` describes."""
        return self._next[1]

    def describe(self) -> str:
        return f"{FREQUENCIES[self.family]} counts" + (" with a log-linear trend" if self.trend else "")

    def remarks(self) -> Iterator[Remark]:
        if self.exposure is not None and self.next_exposure is None:
            yield Remark(
                "default_exposure",
                f"Next year's exposure is taken to be the latest, {amount(self._next[0])}. Set next_exposure to "
                "change it.",
            )

    def parameters(self) -> dict[str, Parameter]:
        if self.family == "binomial":
            return {"rate": Parameter(), "probability": Parameter(Prior("Beta", alpha=1, beta=1), start=0.5)}
        rate, step = self._typical_rate, 1 / max(float(self.times.std()), 1)
        found = {"rate": Parameter(Prior("Gamma", alpha=0.5, beta=0.5 / rate), start=rate, scale=rate)}  # half a claim
        if self.trend:
            found["trend"] = Parameter(Prior("Normal", mu=0, sigma=0.25), start=0.0, step=step, scale=0.25 * step)
        if self.family == "negative_binomial":
            found["dispersion"] = Parameter(Prior("Gamma", alpha=0.75, beta=1.5), start=0.1)
        return found | {"next_count": Parameter()}

    def _law(self, values: Values, exposure: Any, year: Any, expand: bool = False) -> CountLaw:
        given = {name: np.asarray(values[name])[..., None] if expand else values[name] for name in self.all_priors}
        if self.family == "binomial":
            return Binomial(np.full(np.shape(year), self.trials), given["probability"] * exposure)
        mean = given["rate"] * exposure * np.exp(given.get("trend", 0.0) * (year - self._middle))
        return Poisson(mean) if self.family == "poisson" else NegativeBinomial(mean, given["dispersion"])

    def law(self, values: Values) -> CountLaw:
        """Next year's count law.

        Parameters
        ----------
        values : mapping
            The parameters, such as `fit.values`.

        Returns
        -------
        CountLaw
            One law for each draw.
        """
        return self._law(values, *self._next)

    def past_law(self, values: Values) -> CountLaw:
        """The count law of each year with exposure, along a last axis."""
        return self._each_year(values, self._exposed)

    def _each_year(self, values: Values, which: Array | slice) -> CountLaw:
        return self._law(values, self._seen(values)[..., which], self.times[which], expand=True)

    def _seen(self, values: Values) -> Array:
        return self._exposure * self._thinning.shares(values)

    def observed(self) -> dict[str, Array]:
        return {"counts": self.counts[self._exposed]}

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        return {"counts": self.past_law(values).logpmf(self.counts[self._exposed])}

    def derived(self, values: Values) -> dict[str, Array]:
        if self.family == "binomial":
            return {"rate": self.law(values).mean()}
        return {"next_count": self.law(values).mean()} if self.trend or self.exposure is not None else {}

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        return {"counts": self._each_year(values, slice(None)).sample(rng)}

    def replicate(self, values: Values, rng: np.random.Generator) -> Mapping[str, Array]:
        return {"counts": self.past_law(values).sample(rng)}

    def estimate(self) -> Estimate:
        objective = self.objective()
        total, size = float(self.counts.sum()), len(objective.free)
        if not total:
            warning = Remark.warning(
                "no_losses", "No loss was observed, so the reference rate is zero. The posterior still gives a price."
            )
            return Estimate(dict.fromkeys(objective.free, 0.0), 0.0, size, warnings=(warning,), objectives=(objective,))
        if self.family == "poisson" and not self.trend:
            values = {"rate": total / self.volume.sum()}
            return Estimate(
                values,
                float(objective.log_likelihood(values)),
                1,
                {"rate": values["rate"] / np.sqrt(total)},
                (),
                (objective,),
            )
        if self.family == "negative_binomial":
            poisson = objective.fixing("dispersion", 0.0).maximise()
            values = {**poisson.values, "dispersion": 0.0}
            counts = self.counts[self._exposed]
            if np.sum((counts - self.past_law(values).mean()) ** 2 - counts) <= 0:  # the score at the boundary
                warning = Remark.warning(
                    "irregular_estimate",
                    "The counts vary no more than Poisson counts, so the reference dispersion is zero.",
                )
                return Estimate(
                    values,
                    poisson.log_likelihood,
                    size,
                    poisson.standard_errors,
                    (*poisson.warnings, warning),
                    (objective,),
                )
        return objective.maximise()

    def graph_inputs(self) -> GraphInputs:
        exposed = self._exposed
        arrays = {
            "counts": self.counts[exposed],
            "typical_count": round_mantissa(self._typical_rate * self.volume[exposed]),
            **self._thinning.arrays(),
        }
        if self.trend:
            arrays["time"] = round_mantissa((self.times[exposed] - self._middle) * self.all_parameters["trend"].scale)
        if self.family == "binomial" and (self.volume < 1).any():
            arrays["share"] = round_mantissa(self.volume)
        if "typical_share" in arrays and not exposed.all():
            arrays["exposed"] = np.flatnonzero(exposed)
        return GraphInputs({**arrays, "trials": self.trials or 0}, key=(self.family, self.trend))

    def _thinned(self, typical: Tensor, graph: Graph) -> Tensor:
        """A mean under the twin's shares, moved to those of the graph's parameters."""
        if (relative := self._thinning.relative(graph)) is None:
            return typical
        return typical * (relative[graph["exposed"]] if "exposed" in graph else relative)

    def graph(self, graph: Graph) -> None:
        import pymc as pm

        if self.family == "binomial":
            chance = graph.parameter("probability")
            chance = self._thinned(chance * graph["share"], graph) if "share" in graph else chance
            pm.Binomial("counts", n=graph["trials"], p=chance, **graph.observed("counts"))
            return
        mean = self._thinned(graph.parameter("rate") * graph["typical_count"], graph)
        if self.trend:
            mean = mean * pm.math.exp(graph.parameter("trend") * graph["time"])
        if self.family == "poisson":
            pm.Poisson("counts", mean, **graph.observed("counts"))
        else:
            pm.NegativeBinomial("counts", mu=mean, alpha=1 / graph.parameter("dispersion"), **graph.observed("counts"))


@frozen_class
class ThinnedFrequency(FrequencyModel):
    """The counts of an event model, in which each year shows only a share of its losses."""

    counts: Numbers
    _: KW_ONLY
    times: Filled = default(None)
    exposure: OptionalNumbers = default(None)
    thinning: Thinning | None = None
    view: tuple[float, float] | None = None  # years of next year's exposure, and the losses in them

    @property
    def _thinning(self) -> Thinning:
        return self.thinning or super()._thinning

    @property
    def next_volume(self) -> float:
        """Next year's exposure."""
        return self._next[0]

    def parameters(self) -> dict[str, Parameter]:
        found = super().parameters()
        if self.view is None:
            return found
        years, count = self.view
        lacking = max(0.5 - count, 0)  # the default prior, which is worth half a loss, makes up a weaker view
        prior = Prior("Gamma", alpha=count + lacking, beta=years * self.next_volume + lacking / self._typical_rate)
        return found | {"rate": replace(found["rate"], prior=prior)}

    def estimate(self) -> Estimate:
        own = super().estimate()
        if self.view is None:
            return own
        (years, count), rate = self.view, own.values["rate"]
        volume = np.sum(self.volume / (1 + own.values.get("dispersion", 0.0) * rate * self.volume))  # as if Poisson
        count, volume = count + rate * volume, years * self.next_volume + volume
        values, errors = (
            {**own.values, "rate": count / volume},
            {**own.standard_errors, "rate": np.sqrt(count) / volume},
        )
        warnings = tuple(warning for warning in own.warnings if warning.code != "no_losses")
        return Estimate(values, self.log_likelihood(values)["counts"].sum(), own.n_free, errors, warnings)
