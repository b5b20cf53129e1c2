"""The size of a loss, for every family, with left truncation and right censoring."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY
from functools import cached_property
from itertools import accumulate
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, amount
from bayesrisk.experience import checks
from bayesrisk.experience.labels import aligned
from bayesrisk.inference import approximate
from bayesrisk.inference.composite import Composite
from bayesrisk.inference.contract import Graph, Named, Values
from bayesrisk.inference.mcmc.tensor import TensorLaw
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.model import Model
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.regression import Regression
from bayesrisk.inference.specification import Scope, TailIndices
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array, Numbers, default, frozen_class
from bayesrisk.laws.derived import Truncated
from bayesrisk.models.severity.catalogue import bound_to, family_named, has_threshold, is_tail
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.moving import MovingFamily
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.models.severity.tails import GpdFamily, SplicedFamily, default_threshold
from bayesrisk.remarks import Remark

FEW_EXCEEDANCES = 15


@frozen_class
class SeverityModel(Composite, Model):
    """Loss sizes. Each loss adds log f(x) - log S(truncation), or log S(x) - log S(truncation) if censored.

    Parameters
    ----------
    losses : array_like
        Each loss, in money.
    family : str
        "gpd" or "pareto" (losses above `threshold` only), "spliced" (a `body`, then a GPD tail), or a family alone:
        "lognormal", "gamma", "loggamma", "weibull", "loglogistic", "erlang_mixture", "beta", "normal", "gev" or a
        registered one.
    threshold : float, optional
        Where the tail starts, in money. By default it leaves a tenth of the losses above it, and at least 20.
    body : str
        The family below the threshold of a splice.
    truncation : array_like
        The reporting threshold in money: one number, or one for each loss.
    censored : array_like
        True where a loss was paid at the policy limit.
    origin : float
        Where the log-gamma law starts, in money.
    reach : float, optional
        The size in money up to which an Erlang mixture's posterior extends. By default it is well above the
        largest loss.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> excesses = [0.2, 0.5, 0.9, 1.4, 2.2, 3.5, 6, 11, 27]
    >>> round(SeverityModel(excesses, threshold=0).mle()["shape"], 3)
    0.63
    """

    losses: Numbers
    _: KW_ONLY
    family: str = "gpd"
    threshold: float | None = None
    body: str = "lognormal"
    truncation: Numbers = default(0.0)
    censored: Numbers = default(False)
    origin: float = 1.0
    reach: float | None = None

    _usual_columns: ClassVar[tuple[str, ...]] = ("loss",)
    _other_columns: ClassVar[tuple[str, ...]] = ("truncation", "censored")

    def __post_init__(self) -> None:
        self._set(**aligned(self, "losses", "truncation", "censored", times=None))
        family = self._class
        family_named(self.body, "body")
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
        if not (family.allows_zero or self.tail_only):
            remedy = 'This family allows only positive losses: remove those rows, or use severity "gpd".'
            checks.refuse(losses == 0, self.losses, "The loss is zero", remedy)
        if self.threshold is not None:
            if isinstance(self.threshold, str) or np.ndim(self.threshold):
                raise InputError(
                    f"This model's threshold is one amount; got {self.threshold!r}. Only an event model averages over "
                    "thresholds. For others, fit each and pass them to br.average."
                )
            if not self.has_threshold:
                raise InputError(
                    f'A threshold applies to "gpd", "pareto" and "spliced", not {self.family!r}. Did you mean '
                    "truncation?"
                )
            if not 0 <= self.threshold < np.inf:
                raise InputError(f"The threshold must be zero or more; got {self.threshold}.")
        rows = self.losses.index.to_numpy() if isinstance(self.losses, pd.Series) else np.arange(1, len(losses) + 1)
        self._set(losses=losses, truncation=truncation, censored=censored)
        order = self._order()
        self._set(_rows=rows[order])
        self._set(**{name: getattr(self, name)[order] for name in self._per_loss()})
        super().__post_init__()

    def _per_loss(self) -> list[str]:
        """The fields that have an entry for each loss."""
        return ["losses", "truncation", "censored"]

    def _order(self) -> Array:
        """Losses are kept sorted, so that the order of the rows cannot matter."""
        losses = self.all_recorded.losses
        order = np.argsort(losses)
        same = np.diff(losses[order]) == 0
        is_tied = np.r_[same, False] | np.r_[False, same]  # only these need the slower sort by several keys
        tied = order[is_tied]
        order[is_tied] = tied[np.lexsort((tied, *(key[tied] for key in self._sort_keys())))]
        return order

    def _sort_keys(self) -> list[Array]:
        """What orders the losses, with the most important last."""
        recorded = self.all_recorded
        return [recorded.truncation, recorded.censored, recorded.losses]

    @cached_property
    def _class(self) -> type[Family]:
        return family_named(self.family)

    @property
    def tail_only(self) -> bool:
        """Whether only the losses above the threshold are described."""
        return is_tail(self._class)

    @property
    def has_threshold(self) -> bool:
        """Whether the family has a threshold, as a tail or a splice does."""
        return has_threshold(self._class)

    @cached_property
    def threshold_used(self) -> float:
        """The threshold in use; zero for a family without one."""
        if not self.has_threshold:
            return 0.0
        if self.threshold is not None:
            return float(self.threshold)
        return self._chosen_threshold[0]

    @cached_property
    def _chosen_threshold(self) -> tuple[float, str]:
        return self._default_threshold()  # which sorts every loss

    def _default_threshold(self) -> tuple[float, str]:
        """The threshold if none is given, and the reason for it."""
        recorded = self.all_recorded
        usual = default_threshold(recorded.losses, float(recorded.truncation.min()), self.family == "spliced")
        return usual, "it leaves a tenth of the losses above it, and at least 20 where there are enough"

    @property
    def reported_from(self) -> float:
        """The reporting threshold from which losses are counted: the highest, unless the counts allow for the rest."""
        return float(self.all_recorded.truncation.max())

    @property
    def floor(self) -> float:
        """Losses are modelled and counted from here up."""
        return max(self.reported_from, self.threshold_used if self.tail_only else 0.0)

    @property
    def refits_quickly(self) -> bool:
        """Whether the twin takes so little time that a check may fit it again, to price its own advice."""
        return self._class is not SplicedFamily and not self.coords() and len(self.recorded) <= 5000

    def counted(self, losses: Array) -> Array:
        """Which of these losses the priced law describes."""
        return (losses >= self.floor) & ((losses > self.threshold_used) | (not self.tail_only))

    @property
    def all_recorded(self) -> RecordedLosses:
        """Every loss, scored or not."""
        return RecordedLosses(self.losses, self.truncation, self.censored)

    def _wrappers(self) -> list[Callable[[Family], Family]]:
        """What is done to the family, in order."""
        return []

    def _stages(self, family: Family) -> list[Family]:
        """The family, and what it is after each wrapper."""
        return list(accumulate(self._wrappers(), lambda inner, wrap: wrap(inner), initial=family))

    @cached_property
    def _families(self) -> list[Family]:
        return self._stages(self._steady)

    @property
    def _family(self) -> Family:
        return self._families[-1]

    @property
    def has_small_losses(self) -> bool:
        """Whether some of the losses lie below those that are scored."""
        return len(self.recorded) < len(self.losses)

    @property
    def regressions(self) -> list[Regression]:
        """Those by which covariates move the sizes."""
        return list(self._family.regressions.values()) if isinstance(self._family, MovingFamily) else []

    @cached_property
    def _steady(self) -> Family:
        recorded, threshold = self.all_recorded, self.threshold_used
        if not self.has_threshold:
            return self._bound(self._class, recorded, "in all", "Give more losses.")
        above = recorded.above(threshold)
        tail_class = self._class if self.tail_only else GpdFamily
        if len(above) < tail_class.fewest:
            raise InputError(
                f"{len(above)} losses are above the threshold {amount(threshold)}, and the largest loss is "
                f"{amount(recorded.losses[-1])}. A tail needs at least {tail_class.fewest}: lower the threshold."
            )
        tail = self._bound(tail_class, above, "above the threshold", threshold=threshold)
        if self.tail_only:
            return tail
        below = recorded.where(recorded.losses <= threshold)
        remedy = 'Raise the threshold, or use severity "gpd".'
        body = self._bound(family_named(self.body), below, "up to the threshold", remedy, ceiling=threshold)
        return bound_to(SplicedFamily, recorded, body=body, tail=tail)

    def _bound(
        self, family: type[Family], recorded: RecordedLosses, where: str, remedy: str = "", **options: float
    ) -> Family:
        if len(recorded) < family.fewest:
            raise InputError(f"There are {len(recorded)} losses {where}; {family.name} needs {family.fewest}. {remedy}")
        if recorded.censored.all():
            raise InputError(f"Every loss {where} is censored. A fit needs some that were paid in full.")
        if family.fewest > 1 and np.ptp(recorded.losses) == 0:
            raise InputError(
                f"Every loss {where} is {amount(recorded.losses[0])}. A fit needs losses of different sizes."
            )
        return bound_to(family, recorded, origin=self.origin, reach=self.reach, **options)

    def components(self) -> Sequence[Named]:
        return [Named(self._family)]

    @property
    def recorded(self) -> RecordedLosses:
        """The losses that the likelihood scores."""
        return self._family.recorded

    def observation_labels(self) -> Mapping[str, Mapping[str, Array]]:
        return {"losses": {"row": vars(self)["_rows"][-len(self.recorded) :]}}

    @cached_property
    def _twin(self) -> Estimate:
        return super().estimate()

    def estimate(self) -> Estimate:
        return self._twin

    def inputs_for(self, recorded: RecordedLosses) -> dict[str, Any]:
        """What `density` reads from the graph, to score other losses."""
        return self._family.inputs_for(recorded)

    def density(self, graph: Graph) -> TensorLaw:
        """The law before truncation, in PyMC."""
        return self._family.density(graph)

    def describe(self) -> str:
        family = self._steady
        if isinstance(family, SplicedFamily):
            return f"{family.body.describe()} losses with a generalised Pareto tail above {amount(self.threshold_used)}"
        return f"{family.describe()} losses" + (f" above {amount(self.floor)}" if self.floor else "")

    def remarks(self) -> Iterator[Remark]:
        yield from super().remarks()
        threshold = amount(self.threshold_used)
        above = np.count_nonzero(self.all_recorded.losses > self.threshold_used)
        if self.has_threshold and self.threshold is None:
            _, reason = self._chosen_threshold
            text = f"No threshold was given, so {threshold} is used: {reason} (here {above:,})."
            yield Remark("default_threshold", text)
        yield from self._scope()
        if self.has_threshold and above < FEW_EXCEEDANCES:
            yield Remark.warning(
                "few_losses", f"Only {above} losses are above the threshold, so the tail rests largely on the prior."
            )

    def _scope(self) -> Iterator[Remark]:
        recorded = self.all_recorded
        if self.tail_only and self.floor == self.threshold_used:
            above = np.count_nonzero(recorded.losses > self.floor)
            yield Remark(
                "scope",
                f"Only losses above the threshold {amount(self.floor)} are counted ({above:,} of {len(recorded):,}); "
                "smaller ones are in no figure.",
            )
        elif self.floor:
            which = "reporting threshold"
            if np.ptp(recorded.truncation):
                which = f"{'highest' if self.floor == recorded.truncation.max() else 'lowest'} {which}"
            yield Remark("scope", f"Only losses of {amount(self.floor)} or more, the {which}, are counted.")

    def scope(self) -> Scope:
        return super().scope()._replace(advice=self.small_loss_advice)

    def small_loss_advice(self, attachment: float) -> str:
        """How to price a cover that attaches below the losses that are counted."""
        reported = self.reported_from
        if attachment >= reported:
            lower = f"to {amount(attachment)} or less" if attachment > reported else f"to {amount(reported)}"
            return f"If they are in the data, set small_losses = true, or lower the threshold {lower}."
        remedy = f"Raise the attachment to {amount(self.floor)}"
        if self.all_recorded.truncation.min() <= attachment:
            remedy += f", or fit only the years whose truncation is {amount(attachment)} or less"
        return f"Losses below {amount(reported)} were not all reported, so no threshold or severity mends it. {remedy}."

    def ground_up_law(self, values: Values) -> Law:
        """The fitted law before any truncation by the reporting threshold."""
        return self._family.law(values)

    def law(self, values: Values) -> Law:
        """The law of a counted loss: one of `floor` or more.

        Parameters
        ----------
        values : mapping
            The parameters, such as `fit.values`.

        Returns
        -------
        Law
            One law for each draw, in money.
        """
        return self.as_counted(self._family.law(values))

    def past_law(self, values: Values, recorded: RecordedLosses | None = None) -> Law:
        """The law, before truncation, of each scored loss or of each of these others, along a last axis."""
        return self._family.past_law(values, recorded)

    def tail_indices(self, twin: Values) -> TailIndices:
        return self.tail_indices_under(self.all_priors, twin)

    def tail_indices_under(self, priors: Mapping[str, Prior], twin: Values) -> tuple[Array, Array] | None:
        """`tail_indices`, under the priors of a larger model."""
        tail = self._stages(self._steady.tail)[-1] if isinstance(self._steady, SplicedFamily) else self._family
        return approximate.tail_indices(tail, tail.law, twin, priors)

    @property
    def _law_starts(self) -> float:
        if self.tail_only:
            return self.threshold_used
        return float(self.all_recorded.truncation.min()) if self.has_threshold else 0.0

    def as_counted(self, law: Law) -> Law:
        """A law of this family, given that the loss is counted."""
        return Truncated(law, self.floor) if self.floor > self._law_starts else law

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        drawn = self.recorded.simulated(self.past_law(values), rng)
        return {"losses": drawn.losses, "truncation": drawn.truncation, "censored": drawn.censored, **self.settled}

    @property
    def settled(self) -> dict[str, Any]:
        """Defaults that were taken from these losses, and that a simulated history must keep."""
        return {"threshold": self.threshold_used if self.has_threshold else None, **self._family.settled}
