"""The model of a book's yearly counts.

    log mean = log(rate * exposure * share seen) + trend + covariates + walk

A year's own shock is a gamma factor, which is integrated out to give a negative binomial count. The groups' term is
part of the share seen, since a yearly total takes only its average over the groups.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk.errors import InputError, object_to, require_choice
from bayesrisk.experience import checks
from bayesrisk.experience.design import Covariates
from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Part, Values, priors_in_force
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Binomial, CountLaw, NegativeBinomial, Poisson
from bayesrisk.models.events.counts import laplace, twin
from bayesrisk.models.events.counts.terms import DISPERSION, TREND, Columns, Effects, Guide, Term, Trend, Walk
from bayesrisk.models.events.counts.thinning import Thinning
from bayesrisk.models.events.counts.view import CountView, Experience
from bayesrisk.models.severity.moving import TARGET_ACCEPT
from bayesrisk.remarks import Remark

FREQUENCIES = {"poisson": "Poisson", "negative_binomial": "negative binomial", "binomial": "binomial"}
_STEADY_DISPERSION = Parameter(Prior("Gamma", alpha=0.75, beta=1.5), start=0.1)
_UNIT_STEPS = {"wander": 1.0}
_LARGE_COUNT = 200


def without_rate(priors: Mapping[str, Any]) -> dict[str, Any]:
    """The priors that still apply to counts at another level."""
    return {name: prior for name, prior in priors.items() if name != "rate"}


@dataclass(frozen=True)
class CountForm:
    """The count's family, and what moves its rate. Drift includes a trend and the negative binomial."""

    family: str
    trend: bool = False
    drift: bool = False
    trials: int | None = None

    def __post_init__(self) -> None:
        require_choice("frequency", self.family, FREQUENCIES)
        if (self.family == "binomial") != (self.trials is not None):
            raise InputError("The binomial frequency, and no other, takes trials: the most losses possible in a year.")
        if self.trials is not None:
            Binomial(self.trials, 0.5)  # which checks them

    @property
    def moves(self) -> bool:
        """Whether the rate changes with time."""
        return self.trend or self.drift


@dataclass(frozen=True, eq=False, kw_only=True)
class YearlyCounts(Part):
    """`rate` is in losses a year, per unit of exposure. It is that of the middle year; or, with a view, of next year.

    A view says nothing of the past, so every term is then measured from the year priced.
    """

    form: CountForm
    counts: Array
    years: Array
    exposure: Array
    next_exposure: float
    has_exposure: bool
    priced_year: int
    thinning: Thinning
    view: CountView | None = None
    covariates: Covariates | None = None  # of which the yearly ones act on the rate
    priors: Mapping[str, Any] = field(default_factory=dict)  # the user's, which `posterior` follows

    def __post_init__(self) -> None:
        if self.form.drift and len(self.years) < 2:
            raise InputError("drift needs at least two years. Remove it, or set period if more were observed.")
        if self.effects:
            years, regression = self.years[self.exposed], self.effects.regression
            design = regression.covariates.in_years(years)
            time = years if self.form.moves else None
            regression.covariates.refuse_without_effect(design, regression.columns, "the years observed", time)
        if not self.form.moves:
            return
        if np.count_nonzero(self.exposed) < 2:
            raise InputError("A trend needs at least two years with exposure. Remove trend and drift.")
        last = int(self.years[-1])
        latest = last + checks.MAX_HORIZON
        if not last < self.priced_year <= latest:
            undated = "" if self.years[0] else " Without times, the counts are taken as years 0, 1, 2..."
            object_to(
                f"next_year must be from {last + 1} to {latest}, since the history ends in {last}; got "
                f"{self.priced_year}.{undated} Only a steady model (drift = false) prices any year alike."
            )

    @property
    def exposed(self) -> Array:
        """Which years have exposure. Only those are scored."""
        return self.exposure > 0

    @cached_property
    def volume(self) -> Array:
        """Each year's exposure, times the share of its losses that could be seen under the twin."""
        return self.exposure * self.thinning.typical

    @property
    def typical_rate(self) -> float:
        """The losses seen, per unit of `volume`."""
        return float(max(self.counts.sum(), 0.5) / self.volume.sum())

    @cached_property
    def effects(self) -> Effects | None:
        """The covariates' term."""
        return Effects(self.covariates, self.years) if self.covariates and self.covariates.is_yearly.any() else None

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """What moves the log of the rate."""
        middle = float(self.years[self.exposed].mean())
        timing = self.years - middle, self.priced_year - middle
        effects = (self.effects,) if self.effects else ()
        if self.form.drift:
            return Trend(TREND, *timing), *effects, Walk(self.years, self.priced_year, self.effects)
        if not self.form.trend:
            return effects
        step = 1 / max(float(self.years.std()), 1)
        trend = Parameter(Prior("Normal", mu=0, sigma=0.25), start=0.0, step=step, scale=0.25 * step)
        return Trend(trend, *timing), *effects

    @property
    def dispersion(self) -> Parameter | None:
        """The variance of a year's own shock, if it has one."""
        if self.form.drift:
            return DISPERSION
        return _STEADY_DISPERSION if self.form.family == "negative_binomial" else None

    def describe(self) -> str:
        if self.form.drift:
            return "counts that may drift"
        return f"{FREQUENCIES[self.form.family]} counts" + (" with a log-linear trend" if self.form.trend else "")

    def remarks(self) -> Iterator[Remark]:
        if self.form.drift:
            year = self.priced_year if self.years[0] else "next year"
            yield Remark("drift", f"The figures are for {year}, allowing for drift.")

    def _rate_prior(self) -> Prior:
        if self.view is None:
            return Prior("Gamma", alpha=0.5, beta=0.5 / self.typical_rate)  # worth half a loss
        usual_rate = self.experience.rate if self.terms else 0.0
        return self.view.prior(self.next_exposure, usual_rate or self.typical_rate)

    def parameters(self) -> dict[str, Parameter]:
        declared = {"rate": Parameter(self._rate_prior(), start=self.typical_rate, scale=self.typical_rate)}
        for term in self.terms:
            declared |= term.parameters()
        if self.dispersion:
            declared["dispersion"] = self.dispersion
        return declared | {"next_count": Parameter()}

    # The NumPy form.

    def _ahead(self, values: Values) -> Any:
        return sum(term.ahead(values) for term in self.terms)

    def level(self, values: Values) -> Array:
        """The expected count per unit of exposure in each year, along a last axis."""
        logs = sum((term.past(values) for term in self.terms), np.zeros(len(self.years)))
        if self.view:
            logs = logs - np.asarray(self._ahead(values))[..., None]
        return np.asarray(values["rate"])[..., None] * np.exp(logs)

    def next_level(self, values: Values) -> Array:
        """The same in the year priced, at the mean of its covariates."""
        rate = np.asarray(values["rate"])
        return rate if self.view else rate * np.exp(self._ahead(values))

    def over_scenarios(self, values: Values, usual: CountLaw) -> CountLaw:
        """Next year's count, from that at the mean of its covariates. It has the mixture's mean and variance."""
        if self.effects is None:
            return usual
        factors = self.effects.factors(values, self.effects.covariates.next_years)
        if not np.ptp(factors, axis=-1).any():
            return usual
        mean = factors.mean(axis=-1)
        return NegativeBinomial(
            usual.mean() * mean, usual.contagion + (1 + usual.contagion) * factors.var(-1) / mean**2
        )

    def law(self, values: Values) -> CountLaw:
        """Next year's count."""
        return self.over_scenarios(values, self.usual_law(values))

    def usual_law(self, values: Values) -> CountLaw:
        """The same at the mean of its covariates."""
        mean = self.next_exposure * self.next_level(values)
        dispersion = np.asarray(values["dispersion"] if self.dispersion else 0.0)
        if self.view:
            dispersion = self.view.next_dispersion(dispersion, self.volume.sum() / self.next_exposure)
        return NegativeBinomial(mean, dispersion) if self.dispersion or dispersion.any() else Poisson(mean)

    def _seen(self, values: Values) -> Array:
        return self.exposure * self.thinning.shares(values)

    def _each_year(self, values: Values, which: Array | slice) -> CountLaw:
        means = (self._seen(values) * self.level(values))[..., which]
        if self.dispersion is None:
            return Poisson(means)
        return NegativeBinomial(means, np.asarray(values["dispersion"])[..., None])

    def past_law(self, values: Values) -> CountLaw:
        """The count of each year with exposure, along a last axis."""
        return self._each_year(values, self.exposed)

    def observed(self) -> dict[str, Array]:
        return {"counts": self.counts[self.exposed]}

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        return {"counts": self.past_law(values).logpmf(self.counts[self.exposed])}

    def derived(self, values: Values) -> dict[str, Array]:
        return {"next_count": self.law(values).mean()} if self.terms or self.has_exposure else {}

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return {name: effect for term in self.terms for name, effect in term.draw_effects(values, rng).items()}

    def simulated(self, values: Values, rng: np.random.Generator) -> Array:
        """A count for every year, with or without exposure."""
        return self._each_year(values, slice(None)).sample(rng)

    def replicate(self, values: Values, rng: np.random.Generator) -> Mapping[str, Array]:
        return {"counts": self.past_law(values).sample(rng)}

    # The twin.

    def _columns(self, values: Values) -> dict[str, Columns]:
        """The terms' designs, in the years with exposure."""
        each = (item for term in self.terms for item in term.columns(values).items())
        return {name: columns._replace(past=columns.past[self.exposed]) for name, columns in each}

    def _maximum_likelihood(self) -> Estimate:
        objective, counts = self.objective(), self.counts[self.exposed]
        if self.dispersion:
            return twin.negative_binomial(objective, counts, lambda values: self.past_law(values).mean())
        if self.form.family == "poisson" and not self.terms:
            return twin.poisson_rate(objective, float(counts.sum()), float(self.volume.sum()))
        return objective.maximise()

    @cached_property
    def _priors(self) -> dict[str, Prior]:
        return priors_in_force(self.parameters(), self.priors)

    @cached_property
    def posterior(self) -> laplace.Cells:
        """That of the experience alone, found without sampling."""
        priors = without_rate(self._priors)
        if "rate" in self.priors:  # the default is as wide as the one that the method starts from
            priors["rate"] = self._priors["rate"].standardised(0, self.typical_rate)
        typical_counts = self.typical_rate * self.volume[self.exposed]
        return laplace.posterior(self.counts[self.exposed], typical_counts, self._columns(_UNIT_STEPS), priors)

    @cached_property
    def _twin(self) -> twin.Twin:
        """That of the experience alone."""
        if self.view:
            return self.without_view._twin
        if not self.counts.any():
            declared = self.parameters()
            fitted = [name for name in declared if declared[name].prior or not declared[name].shown]
            zeros = {name: np.zeros(declared[name].shape) for name in fitted}
            objectives = () if self.form.drift else (self.objective(),)
            free = len(objectives[0].free) if objectives else 1
            return twin.Twin(Estimate(zeros, 0.0, free, warnings=(twin.NO_LOSSES,), objectives=objectives), {})
        if not self.form.drift:
            return twin.Twin(self._maximum_likelihood(), {"trend": np.inf})
        return twin.drifting(self.posterior, self.typical_rate, self._columns(_UNIT_STEPS), self._priors["trend"])

    @cached_property
    def without_view(self) -> "YearlyCounts":
        """The model of the experience alone."""
        return replace(self, view=None, priors=without_rate(self.priors))  # with a view, that is next year's rate

    @cached_property
    def experience(self) -> Experience:
        """What the past years alone say of next year's rate."""
        if not self.counts.any():
            return Experience(0.0, float(self.volume.sum()), {})
        alone, values = self.without_view, self._twin.estimate.values
        law = alone.past_law(values)
        information = law.mean() ** 2 / np.maximum(law.variance(), 1e-300)
        found = Experience.of(float(alone.next_level(values)), information, self._columns(values), self._twin.effect_sd)
        # A rate that is carried down towards zero would otherwise pass for one that was watched for centuries.
        return found._replace(volume=min(found.volume, float(self.volume.sum())))

    def estimate(self) -> Estimate:
        found = self._twin.estimate
        if self.view:
            found = self.view.blended(found, self.experience, self.next_exposure)
        return replace(found, log_likelihood=float(self.log_likelihood(found.values)["counts"].sum()))

    # The PyMC form.

    def graph_inputs(self) -> GraphInputs:
        counts = self.counts[self.exposed]
        typical_counts = round_mantissa(self.typical_rate * self.volume[self.exposed])
        arrays = {"counts": counts, "typical_count": typical_counts, **self.thinning.arrays(self.exposed)}
        for term in self.terms:
            arrays |= term.inputs(Guide(self.exposed, counts, typical_counts, arrays))
        is_anchored = bool(self.view and self.terms)
        inputs = GraphInputs(arrays, key=(self.form.family, self.form.trend, self.form.drift, is_anchored))
        if self.form.drift:
            # Large, calm counts put a steep wall above the wander, at which long steps diverge.
            target_accept = 0.93 if counts.mean() > _LARGE_COUNT else TARGET_ACCEPT
            inputs = inputs._replace(key=("drift", is_anchored), target_accept=target_accept)
        if self.effects:
            inputs = inputs._replace(jitter=0.3)  # since many effects that each start one SD out add up
        if is_anchored:  # the past then fixes only a sum of the rate and the terms, which takes smaller steps
            inputs = inputs._replace(target_accept=0.95)
        return inputs

    def graph(self, graph: Graph) -> None:
        import pymc as pm

        mean = self.thinning.applied(graph.parameter("rate") * graph["typical_count"], graph)
        if self.terms:
            past, ahead = (sum(tensors) for tensors in zip(*(term.tensors(graph) for term in self.terms), strict=True))
            mean = mean * pm.math.exp(past - ahead if self.view else past)
        if self.dispersion is None:
            pm.Poisson("counts", mean, **graph.observed("counts"))
            return
        dispersion = self.dispersion.restored(graph.parameter("dispersion"))
        if self.form.drift:  # its prior has much mass near zero, where PyMC loses digits
            dispersion = dispersion + 1e-8
        pm.NegativeBinomial("counts", mu=mean, alpha=1 / dispersion, **graph.observed("counts"))


class BinomialCounts(YearlyCounts):
    """Each of `form.trials` chances a year brings a loss with one `probability`. It has no terms and no exposure."""

    def __post_init__(self) -> None:
        trials = self.form.trials
        checks.refuse(self.counts > trials, self.counts, f"The count exceeds {trials} trials", "Raise trials.")

    def parameters(self) -> dict[str, Parameter]:
        return {"rate": Parameter(), "probability": Parameter(Prior("Beta", alpha=1, beta=1), start=0.5)}

    def usual_law(self, values: Values) -> CountLaw:
        return Binomial(self.form.trials, values["probability"])  # type: ignore[arg-type]

    def _each_year(self, values: Values, which: Array | slice) -> CountLaw:
        chances = np.asarray(values["probability"])[..., None] * self._seen(values)[..., which]
        return Binomial(np.full(chances.shape[-1], self.form.trials), chances)

    def derived(self, values: Values) -> dict[str, Array]:
        return {"rate": self.law(values).mean()}

    def graph_inputs(self) -> GraphInputs:
        arrays = {"counts": self.counts, "trials": self.form.trials, "share": round_mantissa(self.volume)}
        return GraphInputs(arrays | self.thinning.arrays(self.exposed), key=())

    def graph(self, graph: Graph) -> None:
        import pymc as pm

        chance = self.thinning.applied(graph.parameter("probability") * graph["share"], graph)
        pm.Binomial("counts", n=graph["trials"], p=chance, **graph.observed("counts"))


def yearly_counts(form: CountForm, **data: Any) -> YearlyCounts:
    """The model of this form."""
    return (BinomialCounts if form.family == "binomial" else YearlyCounts)(form=form, **data)
