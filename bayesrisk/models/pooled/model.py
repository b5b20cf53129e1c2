"""The event model of several cedants or lines, each of which borrows from the others."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesrisk.errors import InputError, amount
from bayesrisk.experience import calendar, checks
from bayesrisk.experience.doubts import DOUBTS, checked_accept
from bayesrisk.experience.labels import aligned
from bayesrisk.experience.submission import Submission
from bayesrisk.inference.contract import Graph, GraphInputs, Named, Parameter, Values
from bayesrisk.inference.model import Model
from bayesrisk.inference.specification import TailIndices
from bayesrisk.laws.batch import Array, frozen_class
from bayesrisk.laws.counts import AnnualLoss, Compound, scaled
from bayesrisk.laws.forecast import CREDIBLE, ListStart, PastLosses
from bayesrisk.laws.gpd import GPD
from bayesrisk.laws.mixtures import Mixed
from bayesrisk.models.events import record
from bayesrisk.models.events.drift import DriftingFrequency
from bayesrisk.models.events.exposures import refuse_money_by_heading
from bayesrisk.models.events.frequency import FrequencyModel, ThinnedFrequency
from bayesrisk.models.events.inputs import form_of_counts
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.events.policies import Policies, says_deductible
from bayesrisk.models.events.small import SmallLosses
from bayesrisk.models.events.thinning import Thinning
from bayesrisk.models.pooled import assumptions, past, small
from bayesrisk.models.pooled.history import History, by_group, checked_exposure, whole_period
from bayesrisk.models.pooled.rates import GroupThinning, Relativities
from bayesrisk.models.pooled.tails import PooledGpd, PooledPareto, PooledTail
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.remarks import Check, Remark

_BY_GROUP = ("threshold", "period", "next_exposure")
_OF_COUNTS = ("exposure", "exposure_in_money", "drift", "trend", "frequency")
_OWN = (*_BY_GROUP, *_OF_COUNTS, "group", "claim", "event", "priors", "accept")
_MANY_GROUPS = 50
_LEVEL_ROUNDS = 4  # between the groups' rates and the years' level, where that moves


@frozen_class
class PooledModel(EventModel):
    """What `EventModel` gives with `group`. A group's count is rate * relativity * exposure, above a shared floor."""

    def __post_init__(self) -> None:
        self._refuse_conflicts()
        self._set(accept=checked_accept(self.accept))
        exposure = {} if isinstance(self.exposure, Mapping) else aligned(self, "losses", "exposure", times=None)
        self._set(**aligned(self, "losses", "times", "group", "claim", "event", times=None), **exposure)
        labels = {name: one for name in ("group", "claim", "event") if (one := getattr(self, name)) is not None}
        self._set(**{name: checks.identifiers(one, name, len(np.asarray(self.losses))) for name, one in labels.items()})
        checks.refuse(np.asarray(self.group) == "", self.losses, "The group is missing", "Give every row a group.")
        self._set(**{name: own for name in _BY_GROUP if (own := by_group(getattr(self, name))) is not None})
        if isinstance(self.period, Mapping):
            self._set(period={name: calendar.checked_period(own) for name, own in self.period.items()})
        refuse_money_by_heading(self)
        self._set(exposure=checked_exposure(self, self.row_years, self.years()))
        self._set(**form_of_counts(self, self.history.exposure.sum(axis=0)))
        _ = self.components()
        self._set(**{one.name: getattr(self.whole, one.name) for one in fields(self) if one.name not in _OWN})
        Model.__post_init__(self)
        record.refuse(self, years_are_whole=self.period is not None and not isinstance(self.period, Mapping))

    def _refuse_conflicts(self) -> None:
        faults = {
            "For a model without groups, make a new EventModel.": self.group is None,
            "Pooling needs each loss with its date or year. Remove counts and years_observed, and give times.": (
                self.losses is None or not self.dated or self.years_observed is not None
            ),
            'Groups share a tail. Use severity "gpd" or "pareto", with one threshold or one for each group.': (
                self.severity not in ("gpd", "pareto") or (by_group(self.threshold) is None and self.averages)
            ),
            "Groups have rates, and the binomial frequency has none. Use poisson.": self.frequency == "binomial",
            "A view describes one book. Remove view, or group.": self.view is not None or self.view_years is not None,
            "Each group's counts allow for its own reporting threshold. Remove complete_only.": self.complete_only,
        }
        if found := [message for message, holds in faults.items() if holds]:
            raise InputError(found[0])

    @property
    def averages(self) -> bool:
        return not isinstance(self.threshold, Mapping) and super().averages

    @cached_property
    def row_years(self) -> Array:
        """The treaty year of every row given."""
        return checks.years_of(calendar.checked_times(self.times, len(np.asarray(self.losses))), self.year_start)

    @cached_property
    def whole(self) -> EventModel:
        """All the groups' losses as one list. It restates, develops and chooses the rows."""
        shared = {one.name: getattr(self, one.name) for one in fields(self) if one.name not in _OWN}
        for name in ("claim", "event"):  # two cedants may use the same number, and each has its own share of an event
            if (own := getattr(self, name)) is not None:
                shared[name] = np.where(own == "", "", np.char.add(np.char.add(np.asarray(self.group), "\t"), own))
        lowest = self.threshold
        if isinstance(own := self.threshold, Mapping):
            lowest = checks.amounts(list(own.values()), "The threshold").min(initial=np.inf)
        if self.next_deductible is None and not says_deductible(self.truncation):
            shared["next_deductible"] = 0.0  # points that differ within a year are the groups' reporting thresholds
        shared["accept"] = DOUBTS  # they are judged by group
        return EventModel(**shared, drift=False, threshold=lowest, period=whole_period(self, self.row_years))

    @cached_property
    def history(self) -> History:
        """The losses and exposures by group and year."""
        return History(self, self.whole)

    @cached_property
    def submission(self) -> Submission:
        return self.whole.submission

    @cached_property
    def severity_model(self) -> SeverityModel | None:
        """The tail that all the groups would have if they were alike."""
        return self.whole.severity_model

    @cached_property
    def policies(self) -> Policies | None:
        return self.whole.policies

    @cached_property
    def tail(self) -> PooledTail:
        """The groups' sizes."""
        own, family = self.history, PooledGpd if self.severity == "gpd" else PooledPareto
        return family(own.recorded, threshold=own.floor, names=own.names, group=own.group)

    def _counts(self, level: Array) -> ThinnedFrequency:
        own, shared = self.history, self.whole.thinning
        rates = Relativities(own, self.tail, level * shared.of_claims)
        form: dict[str, Any] = {"family": self.frequency, "trend": self.trend}
        return (DriftingFrequency if self.drift else ThinnedFrequency)(
            own.counts.sum(axis=0),
            times=own.years,
            exposure=own.exposure.sum(axis=0),
            next_exposure=own.next_exposure.sum(),
            thinning=GroupThinning(shared.known, delay=shared.delay, groups=rates),
            next_year=self.submission.priced_year,
            **form,
        )

    @cached_property
    def frequency_model(self) -> FrequencyModel:
        """The yearly totals. The twin fits them and the groups' rates in turn, since each needs the other."""
        model = self._counts(np.ones(len(self.history.years)))
        for _ in range(_LEVEL_ROUNDS if self.drift or self.trend else 1):
            level = np.ones(len(model.times))
            level[model.volume > 0] = model.past_law(model.estimate().values).mean() / model.volume[model.volume > 0]
            model = self._counts(level)
        return model

    @cached_property
    def thinning(self) -> Thinning:
        return self.frequency_model._thinning

    @property
    def rates(self) -> Relativities:
        """The groups' shares of the losses."""
        assert isinstance(self.thinning, GroupThinning)
        return self.thinning.groups

    @property
    def _collective(self) -> Named:
        return Named(self.frequency_model, "collective_", only=("rate",))

    def components(self) -> Sequence[Named]:
        return [self._collective, *(Named(part) for part in (self.rates, self.tail, self.thinning.delay) if part)]

    def parameters(self) -> dict[str, Parameter]:
        found = {"rate": Parameter(dims={"group": self.history.names}), **super().parameters()}
        return found | {"next_count": Parameter(shown=False)}  # it is that of average groups, and not of these

    def derived(self, values: Values) -> dict[str, Array]:
        return super().derived(values) | {
            "rate": np.asarray(values["collective_rate"])[..., None] * values["relativity"]
        }

    def graph_inputs(self) -> GraphInputs:
        # Every group is priced under every draw, so a large book keeps every second one. A chain that started
        # with short tails would have to work its way past each group's largest loss.
        thinning = 2 if len(self.history.names) > _MANY_GROUPS else 1
        return (
            super().graph_inputs()._replace(draws=1000 // thinning, thinning=thinning, start_at_twin=True, jitter=0.2)
        )

    def graph(self, graph: Graph) -> None:
        counts, rates, *others = self.components()
        for one in (*others, rates, counts):  # each needs the parameters of those before it
            one.part.graph(graph.within(one))

    def of_groups(self, values: Values, effects: Values | None = None) -> Compound:
        """Next year's losses before caps and policy terms, along a last axis of groups, or under other `effects`."""
        own, effects = self.history, effects or values
        law: Any = self.tail.law(effects)
        volume = effects["relativity"] * own.next_exposure / own.next_exposure.sum() * law.sf(own.thresholds)
        scale = np.maximum(law.scale + law.shape * (own.thresholds - own.floor), 1e-9 * law.scale)
        counts = self.frequency_model.law(self._collective.inward(values))
        return Compound(scaled(counts.expand(), volume), GPD(law.shape, scale, own.thresholds))

    @cached_property
    def _small(self) -> SmallLosses | None:
        return small.small_losses_of(self)

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        together, written = self.of_groups(values), np.flatnonzero(self.history.next_exposure)
        counts = self.frequency_model.law(self._collective.inward(values))
        large = [together.take((..., place)) for place in written]
        each = small.with_small_losses(self, self._small, large, counts.mean())
        yield from zip(self.history.names[written].tolist(), map(self.as_written, each), strict=True)
        # The groups share any shock to the year's count, so their total has the same count law.
        rates = [one.frequency.mean() for one in large]
        sizes = Mixed.by_rate([one.severity for one in large], rates).as_table()
        yield None, self.as_written(small.of_book(each, Compound(scaled(counts, sum(rates) / counts.mean()), sizes)))

    def list_starts(self) -> Mapping[str | None, ListStart]:
        return small.starts_of(self)

    def forecast_book(self, values: Values, liability: Mapping[str, float]) -> AnnualLoss | None:
        raise InputError("These groups' losses are in money already. Give the cover one liability, or none.")

    def describe(self) -> str:
        counts, own = self.frequency_model.describe(), self.history
        start = "their own thresholds" if np.ptp(own.thresholds) else amount(own.floor)
        sizes = f"{self.tail.describe()} losses above {start}"
        return f"{counts[0].upper()}{counts[1:]}, {sizes}, partially pooled across {len(own.names):,} groups"

    def remarks(self) -> Iterator[Remark]:
        return assumptions.remarks(self)

    def _year_doubts(self) -> Iterator[Remark]:
        return assumptions.year_doubts(self)

    def _heap_check(self) -> Check:
        return assumptions.heaps(self)

    def check_assumptions(self, twin: Values) -> list[Check]:
        return assumptions.all_checks(self, twin, self._collective.inward(twin))

    def tail_indices(self, twin: Values) -> TailIndices:
        if self.maximum_loss or (self.policies and self.policies.are_limited):
            return None
        chance, own = self.tail.chance_heavier(self.all_priors), self.history
        # Bisect for each group's heaviest credible shape, and then for that of any group in the total.
        low, high = np.full(len(own.names) + 1, -12.0), np.full(len(own.names) + 1, 5.0)
        for _ in range(14):
            shape = np.exp(middle := (low + high) / 2)
            credible = np.r_[chance(shape[:-1]), chance(shape[-1:])[own.next_exposure > 0].sum()] > CREDIBLE
            low, high = np.where(credible, middle, low), np.where(credible, high, middle)
        return dict(zip([*own.names.tolist(), None], np.exp(-high).tolist(), strict=True))

    def past_losses(self, twin: Values) -> PastLosses | None:
        return past.past_losses(self, twin, self._collective.inward(twin))

    def small_loss_advice(self, attachment: float) -> str:
        return f"If they are in the data, set small_losses = true, or lower the threshold to {amount(attachment)}."

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        return past.simulated(self, values, self._collective.inward(values), rng)

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        changes, observed = past.before(self, year)
        return replace(self, **changes), observed
