"""The size of a loss, for every family, with left truncation and right censoring."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrisk.errors import InputError, amount, require_choice
from bayesrisk.experience import checks
from bayesrisk.experience.labels import aligned
from bayesrisk.inference.mle.simplex import Estimate, Objective
from bayesrisk.inference.model import Model, Values
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.derived import Truncated
from bayesrisk.models.severity.erlang import ErlangFamily
from bayesrisk.models.severity.families import FAMILIES
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.gpd import GpdFamily, SplicedFamily, default_threshold
from bayesrisk.models.severity.recorded import RecordedLosses, recorded_design, reported_above, tensor_log_likelihood

if TYPE_CHECKING:
    from bayesrisk.inference.mcmc.graph import Graph
    from bayesrisk.inference.mcmc.tensor import Tensor

THRESHOLD_FAMILIES = ("gpd", "spliced")
FEW_EXCEEDANCES = 15


@dataclass(frozen=True, eq=False, repr=False)
class SeverityModel(Model):
    """Loss sizes. Each loss adds log f(x) - log S(truncation), or log S(x) - log S(truncation) if censored.

    - `family`: "gpd" (losses above `threshold` only), "spliced" (a `body` family, then a GPD tail), or a
      family alone: "lognormal", "gamma", "loggamma", "weibull", "loglogistic", "erlang_mixture", "beta",
      "normal".
    - `threshold`: by default, the one that leaves a tenth of the losses above it, and at least 20.
    - `truncation`: the reporting threshold, one number or one per loss.
    - `censored`: true where a loss was paid at the policy limit.
    - `reach`: the size up to which an Erlang mixture's posterior extends; by default, well above the largest loss.

    >>> excesses = [0.2, 0.5, 0.9, 1.4, 2.2, 3.5, 6, 11, 27]
    >>> round(SeverityModel(excesses, threshold=0).mle()["shape"], 3)
    0.63
    """

    losses: Any
    _: KW_ONLY
    family: str = "gpd"
    threshold: float | None = None
    body: str = "lognormal"
    truncation: Any = 0.0
    censored: Any = False
    origin: float = 1.0
    reach: float | None = None

    def __post_init__(self) -> None:
        self._set(**aligned(self, "losses", "truncation", "censored", times=None))
        require_choice("severity", self.family, (*THRESHOLD_FAMILIES, *FAMILIES))
        require_choice("body", self.body, FAMILIES)
        losses = checks.amounts(self.losses, "The loss")
        if not len(losses):
            raise InputError("There are no losses. Give at least three.")
        truncation = checks.amounts(self.truncation, "The truncation point", len(losses))
        censored = checks.flags(self.censored, "The censoring flag", len(losses))
        checks.refuse(
            losses < truncation,
            self.losses,
            "The loss is below its truncation point",
            "Lower the truncation.",
        )
        if self.reach is not None and "erlang_mixture" not in (self.family, self.body):
            raise InputError('reach applies to "erlang_mixture" only. Remove it.')
        if self.family not in ("gpd", "normal"):
            remedy = 'This family allows only positive losses: remove those rows, or use severity "gpd".'
            checks.refuse(losses == 0, self.losses, "The loss is zero", remedy)
        if self.threshold is not None:
            if self.family not in THRESHOLD_FAMILIES:
                raise InputError(
                    f'A threshold applies to "gpd" and "spliced", not {self.family!r}. Did you mean truncation?'
                )
            if not 0 <= self.threshold < np.inf:
                raise InputError(f"The threshold must be zero or more; got {self.threshold}.")
        order = self._order(losses)
        self._set(losses=losses[order], truncation=truncation[order], censored=censored[order])
        super().__post_init__()

    def _order(self, losses: Array) -> Array:
        """Losses are kept sorted, so that the order of the rows cannot matter."""
        ties = (
            checks.numbers(given, "Truncation and censoring", len(losses)) for given in (self.truncation, self.censored)
        )
        return np.lexsort((*ties, losses))

    @cached_property
    def threshold_used(self) -> float:
        """The threshold in use; zero for a family without one."""
        if self.family not in THRESHOLD_FAMILIES:
            return 0.0
        if self.threshold is not None:
            return float(self.threshold)
        return default_threshold(self.losses, float(self.truncation.min()), leave_body=self.family == "spliced")

    @property
    def floor(self) -> float:
        """Losses are modelled and counted from here up: every such loss would have been reported."""
        return max(float(self.truncation.max()), self.threshold_used if self.family == "gpd" else 0.0)

    def counted(self, losses: Array) -> Array:
        """Which of these losses the priced law describes."""
        return (losses >= self.floor) & ((losses > self.threshold_used) | (self.family != "gpd"))

    @cached_property
    def _family(self) -> Family:
        sample = RecordedLosses(self.losses, self.truncation, self.censored)
        if self.family not in THRESHOLD_FAMILIES:
            return self._part(self.family, sample, "in all", "Give more losses.")
        above = sample.above(self.threshold_used)
        if len(above) < GpdFamily.fewest:
            raise InputError(
                f"{len(above)} losses are above the threshold {amount(self.threshold_used)}, and the largest loss is "
                f"{amount(self.losses[-1])}. A tail needs at least {GpdFamily.fewest}: lower the threshold."
            )
        _require_variety(above, "above the threshold")
        tail = GpdFamily(above, threshold=self.threshold_used)
        if self.family == "gpd":
            return tail
        below = sample.where(self.losses <= self.threshold_used)
        remedy = 'Raise the threshold, or use severity "gpd".'
        place = {"ceiling": self.threshold_used, "prefix": "body_", "other_points": np.unique(self.truncation)}
        body = self._part(self.body, below, "up to the threshold", remedy, **place)
        return SplicedFamily(sample, body=body, tail=tail)

    def _part(self, name: str, sample: RecordedLosses, where: str, remedy: str, **place: Any) -> Family:
        if len(sample) < FAMILIES[name].fewest:
            raise InputError(f"There are {len(sample)} losses {where}; {name} needs {FAMILIES[name].fewest}. {remedy}")
        _require_variety(sample, where)
        return FAMILIES[name](sample, origin=self.origin, reach=self.reach, **place)

    @property
    def recorded(self) -> RecordedLosses:
        """The losses that the likelihood scores."""
        return self._family.sample

    def describe(self) -> str:
        if self.family == "spliced":
            return (
                f"{FAMILIES[self.body].label} losses with a generalised Pareto tail above {amount(self.threshold_used)}"
            )
        return f"{self._family.label} losses" + (f" above {amount(self.floor)}" if self.floor else "")

    def notes(self) -> tuple[str, ...]:
        notes = list(self._family.notes())
        above = np.count_nonzero(self.losses > self.threshold_used)
        if self.family in THRESHOLD_FAMILIES and self.threshold is None:
            notes.append(
                f"No threshold was given, so {amount(self.threshold_used)} is used: it leaves a tenth of the losses above it, "
                "and at "
                f"least 20 where there are enough (here {above:,})."
            )
        if self.family == "gpd" and self.floor == self.threshold_used:
            notes.append(
                f"Only losses above the threshold {amount(self.threshold_used)} are counted ({above:,} of {len(self.losses):,}); "
                'smaller ones are in no figure. Use severity "spliced" to cover them.'
            )
        elif self.floor:
            which = "highest reporting threshold" if np.ptp(self.truncation) else "reporting threshold"
            notes.append(f"Only losses of {amount(self.floor)} or more, the {which}, are counted.")
        return tuple(notes)

    def cautions(self) -> tuple[str, ...]:
        cautions = list(self._family.cautions())
        above = self.losses > self.threshold_used
        if self.family in THRESHOLD_FAMILIES and above.sum() < FEW_EXCEEDANCES:
            cautions.append(
                f"Only {above.sum()} losses are above the threshold, so the tail rests largely on the prior."
            )
        return tuple(cautions)

    def chance_counted(self, losses: Array, censored: Array) -> Array:
        """For each recorded loss, the chance that its full size is one that is counted.

        That is 0 or 1, but for a loss capped below the floor. The twin then gives S(floor) / S(cap); a tail-only
        model knows nothing down there, and takes S from the Kaplan-Meier estimate.
        """
        chance = self.counted(losses).astype(float)
        if not (hidden := censored & (chance == 0)).any():
            return chance
        points = np.append(losses[hidden], self.floor)
        if self.family == "gpd":
            everything = RecordedLosses(self.losses, self.truncation, self.censored)
            sizes, survival = everything.product_limit(~self.censored)
            above = np.r_[1.0, survival][np.searchsorted(sizes, points, side="right")]
            # Without a loss that was watched all the way from the cap to the floor, the estimate has a hole.
            watched_from = self.truncation[self.losses > self.floor].min()
            above[:-1][losses[hidden] < watched_from] = np.inf
        else:
            above = self.ground_up_law(self.estimate().values).sf(points)
        chance[hidden] = np.minimum(above[-1] / np.maximum(above[:-1], 1e-300), 1)
        return chance

    def small_loss_advice(self, attachment: float) -> str:
        reported = float(self.truncation.max())
        if attachment >= reported:
            lower = f"to {amount(attachment)} or less" if attachment > reported else f"to {amount(reported)}"
            return f'If they are in the data, lower the threshold {lower}, or use severity "spliced".'
        remedy = f"Raise the attachment to {amount(self.floor)}"
        if self.truncation.min() <= attachment:
            remedy += f", or fit only the years whose truncation is {amount(attachment)} or less"
        return f"Losses below {amount(reported)} were not all reported, so no threshold or severity mends it. {remedy}."

    def ground_up_law(self, values: Values) -> Law:
        """The fitted law before any truncation by the reporting threshold."""
        return self._family.law(values)

    def law(self, values: Values) -> Law:
        """The law of a counted loss: one of `floor` or more."""
        law = self._family.law(values)
        starts_at = {"gpd": self.threshold_used, "spliced": self.truncation.min()}.get(self.family, 0.0)
        return Truncated(law, self.floor) if self.floor > starts_at else law

    def observed(self) -> dict[str, Array]:
        return {"losses": self.recorded.losses}

    def likelihood_data(self) -> dict[str, Array]:
        return {name: getattr(self.recorded, name) for name in ("losses", "truncation", "censored")}

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        return {"losses": self.recorded.log_likelihood(self._family.law(values))}

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        """Each loss is redrawn above its own truncation point, and capped as the data were.

        The limits of losses that stayed below them are unknown, so every loss draws its cap from the
        Kaplan-Meier estimate of the caps.
        """
        recorded = self.recorded
        losses = reported_above(self._family.law(values), recorded.truncation).sample(rng)
        caps = recorded.draw_caps(rng)
        changed: dict[str, Any] = {"losses": np.minimum(losses, caps), "censored": losses > caps}
        return changed | {"truncation": recorded.truncation} | self.settled

    @property
    def settled(self) -> dict[str, Any]:
        """Defaults that were taken from these losses, and that a simulated history must keep."""
        settled: dict[str, Any] = {"threshold": self.threshold_used if self.family in THRESHOLD_FAMILIES else None}
        if isinstance(main := getattr(self._family, "body", self._family), ErlangFamily):
            settled["reach"] = main.top  # it is part of the prior
        return settled

    def draw_prior(self, rng: np.random.Generator, size: tuple[int, ...]) -> dict[str, Array]:
        return self._family.completed_prior(super().draw_prior(rng, size), rng, self.all_priors)

    def derived(self, values: Values) -> dict[str, Array]:
        return self._family.derived(values)

    @property
    def target_accept(self) -> float:  # type: ignore[override]
        """A mixture's weights need smaller steps."""
        return 0.97 if isinstance(getattr(self._family, "body", self._family), ErlangFamily) else Model.target_accept

    def default_priors(self) -> dict[str, Prior]:
        return self._family.default_priors()

    def reported(self) -> list[str]:
        return self._family.reported()

    def objectives(self) -> list[Objective]:
        return [self._family.objective()]

    def estimate(self) -> Estimate:
        return self._family.estimate()

    def units(self) -> dict[str, tuple[float, float]]:
        return self._family.units()

    def coords(self) -> dict[str, Sequence[Any] | Array]:
        return self._family.coords()

    def dims(self) -> dict[str, tuple[str, ...]]:
        return self._family.dims()

    def start(self) -> dict[str, Array]:
        return self._family.start()

    def structure(self) -> Hashable:
        return self._family.structure()

    def inputs(self) -> dict[str, Any]:
        return self.recorded.inputs(self._family.unit, self._family.shift) | self._family.inputs()

    def graph(self, graph: "Graph") -> None:
        family, design = self._family, recorded_design(graph)

        def logp(losses: "Tensor", given: dict[str, "Tensor"]) -> "Tensor":
            return tensor_log_likelihood(family.tensor_law(given), losses, {name: given[name] for name in design})

        def random(given: dict[str, Array], rng: np.random.Generator, size: tuple[int, ...]) -> Array:
            points = given.get("truncation", np.zeros(1))[given.get("truncation_index", 0)]
            return reported_above(family.standard_law(given), np.broadcast_to(points, size)).sample(rng)

        graph.observe("losses", graph["loss_data"], family.tensors(graph) | design, logp, random)


def _require_variety(sample: RecordedLosses, where: str) -> None:
    if sample.censored.all():
        raise InputError(f"Every loss {where} is censored. A fit needs some that were paid in full.")
    if np.ptp(sample.losses) == 0:
        raise InputError(f"Every loss {where} is {amount(sample.losses[0])}. A fit needs losses of different sizes.")
