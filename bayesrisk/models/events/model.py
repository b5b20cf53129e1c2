"""A year's loss as a random number of independent events: frequency and severity together.

The settings give a `History`, and the two give the `Parts`. This class answers the contract's hooks from those.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, amount, object_to
from bayesrisk.experience import checks, yearly
from bayesrisk.experience.covariates import with_covariates_file
from bayesrisk.experience.frames import column_of
from bayesrisk.inference.composite import Composite
from bayesrisk.inference.contract import Graph, GraphInputs, Named, Parameter, Values
from bayesrisk.inference.fit import MleFit
from bayesrisk.inference.mcmc.sampler import Draws, Run
from bayesrisk.inference.specification import Scope, TailIndices
from bayesrisk.laws.batch import Array, frozen_class
from bayesrisk.laws.counts import AnnualLoss, Compound
from bayesrisk.laws.forecast import PastLosses
from bayesrisk.models.events import assumptions, averaging, blend, doubts, inputs, listings, next_year, notes, past
from bayesrisk.models.events.counts.yearly import YearlyCounts
from bayesrisk.models.events.history.build import history_of
from bayesrisk.models.events.history.history import History
from bayesrisk.models.events.labels import labels_of
from bayesrisk.models.events.parts import Parts
from bayesrisk.models.events.policies import settled_deductible
from bayesrisk.models.events.record import PER_ROW, EventRecord
from bayesrisk.models.events.rules import refuse_conflicts
from bayesrisk.models.events.simulation import simulated
from bayesrisk.models.events.small import SmallLosses
from bayesrisk.models.severity.average import Averageable, AveragedModel
from bayesrisk.models.severity.catalogue import known_severity
from bayesrisk.models.severity.maximum import check_maximum
from bayesrisk.models.severity.wrapped import WrappedSeverity
from bayesrisk.remarks import Check, Remark, failures_among

_MANY_GROUPS = 50


@frozen_class
class EventModel(EventRecord, Composite, Averageable):
    __doc__ = EventRecord.__doc__

    _usual_columns, _other_columns = ("loss", "time"), ("counts", "exposure", "index", "covariates", *PER_ROW)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **keys: Any) -> Self:
        keys = with_covariates_file(frame, keys)
        parameters = keys.pop("parameters", None)
        if parameters is not None:
            options = keys.pop("threshold", None), keys.pop("body", "lognormal"), keys.pop("origin", 1.0)
            keys |= {"severity": known_severity(keys.get("severity", "gpd"), parameters, *options), "loss": None}
            keys.setdefault("counts", column_of(frame, "counts", required=False))
        elif keys.get("years_observed") is not None:
            keys.setdefault("time", None)
        elif keys.get("counts") is None:
            column_of(frame, "loss", keys.get("loss", keys.get("losses")))
            times = column_of(frame, "time", keys.get("time", keys.get("times")))
            # Each loss carries its year's exposure.
            if isinstance(keys.get("exposure"), str) and keys.get("group") is None:
                years = checks.years_of(times, keys.get("year_start", 1))
                column = column_of(frame, "exposure", keys["exposure"])
                keys["exposure"] = pd.Series(yearly.from_rows(column, years, "exposure"), name=column.name)
        return super().from_frame(frame, **keys)

    def __post_init__(self) -> None:
        refuse_conflicts(self)
        self._set(**inputs.checked(self))
        history, exposure = history_of(self)
        self._set(exposure=exposure)
        ended = doubts.ending_with_its_dates(self, history)
        if ended is not None:
            as_of, (history, _) = ended
            self._set(as_of=as_of)
        self._set(**inputs.form_of_counts(self, history), _parts=Parts(self, history, self.priors))
        if self.view is not None:
            self._set(view=blend.checked_view(self.view, self.parts.floor))
        check_maximum(self.maximum_loss, self.parts.floor if self.parts.has_sizes else 0.0)
        # The parts are built while errors can still name the caller's own rows, and headings can still be read.
        self.components()
        self._refuse_counts_of_other_losses()
        self._set(next_deductible=settled_deductible(self, history, self.parts.terms))
        self._set(**inputs.plain(self))
        super().__post_init__()
        doubts.refuse(self.parts, years_are_whole=isinstance(self.period, tuple))

    def _refuse_counts_of_other_losses(self) -> None:
        """Yearly counts must be of the very losses that the severity describes."""
        severity = self.severity_model
        if self.history.counts is None or severity is None:
            return
        total, given = int(self.history.counts.sum()), len(severity.losses)
        modelled = int(severity.counted(severity.losses).sum())
        guessed = self.threshold is None and severity.tail_only
        if modelled < given and total != modelled and (total == given or guessed):
            object_to(
                f"The counts add up to {total:,}, but only the {modelled:,} losses above {amount(severity.floor)} are "
                "modelled. Set threshold to the size above which the losses were counted, count only the losses "
                "modelled, or give each loss's date instead of counts."
            )

    @property
    def parts(self) -> Parts:
        """The counts, the sizes and the terms."""
        return vars(self)["_parts"]

    @property
    def history(self) -> History:
        """The losses and exposures, by group and year."""
        return self.parts.history

    @property
    def frequency_model(self) -> YearlyCounts:
        """The part that describes the yearly totals."""
        return self.parts.counts

    @property
    def severity_model(self) -> WrappedSeverity | None:
        """The part that describes one law of sizes: with groups, that of them all alike. None if the law is known."""
        if not self.parts.has_sizes:
            return None
        return self.parts.plain_severity if self.history.grouped else self.parts.severity

    def observation_labels(self) -> Mapping[str, Mapping[str, Array]]:
        return labels_of(self.parts)

    def years(self) -> Array:
        return self.history.years

    @property
    def priced_year(self) -> int | None:
        """The year that `forecast` describes; None if the losses have no years."""
        return self.next_year if self.times is None else self.history.priced_year

    def describe(self) -> str:
        counts = self.frequency_model.describe()
        if not self.parts.has_sizes:
            sizes = "losses from a known law"
        elif self.averages:
            sizes = f"{self.severity} losses averaged over thresholds"
        elif np.ptp(self.parts.severity.floors):
            sizes = f"{self.parts.severity.label} losses above their own thresholds"
        else:
            sizes = self.parts.severity.describe()
        text = f"{counts[0].upper()}{counts[1:]}, {sizes}"
        if self.sizes_drift:
            text += " whose size may drift"
        if self.covariates_on:
            text += f", with covariates on the {' and the '.join(self.covariates_on)}"
        if self.view_years:
            text += ", blended with an outside view"
        if self.history.grouped:
            text += f", partially pooled across {len(self.history.names):,} groups"
        return text

    # Fitting.

    def components(self) -> Sequence[Named]:
        return self.parts.components()

    def parameters(self) -> dict[str, Parameter]:
        if not self.history.grouped:
            return super().parameters()
        declared = {"rate": Parameter(dims={"group": self.history.names}), **super().parameters()}
        return declared | {"next_count": Parameter(shown=False)}  # it is that of average groups, and not of these

    def derived(self, values: Values) -> dict[str, Array]:
        derived = super().derived(values)
        if self.history.grouped:
            derived["rate"] = np.asarray(values["collective_rate"])[..., None] * values["relativity"]
        return derived

    def graph_inputs(self) -> GraphInputs:
        given = super().graph_inputs()
        if not self.history.grouped:
            return given
        # Every group is priced under every draw, so a large book keeps every second one. A chain that started
        # with short tails would have to work its way past each group's largest loss.
        thinning = 2 if len(self.history.names) > _MANY_GROUPS else 1
        return given._replace(draws=given.draws // thinning, thinning=thinning, start_at_twin=True, jitter=0.2)

    def graph(self, graph: Graph) -> None:
        if self.averages:
            self.averaged.graph(graph)  # which says why there is none
        order = self.components()
        if self.frequency_model.thinning.estimated:  # the counts then need the others' parameters, and so do the groups
            first = 2 if self.history.grouped else 1
            order = [*order[first:], *order[:first][::-1]]
        for named in order:
            named.part.graph(graph.within(named))

    @cached_property
    def averaged(self) -> AveragedModel:
        """The average of this model at each of its thresholds."""
        members = []
        for threshold in self.parts.thresholds_fitted:
            try:
                members.append(replace(self, threshold=threshold))
            except InputError:
                if self.threshold != "average":  # one of our own choosing may have only tied or capped losses above it
                    raise
        plain = [member.parts.plain_severity for member in members]
        priors = {name: self.all_priors[name] for name in self.priors}
        weights = averaging.weights_of(plain, priors, chosen_here=self.threshold == "average")
        return AveragedModel(members, averaging.names_of(plain), weights)

    def mle(self) -> MleFit[Any]:
        return self.averaged.mle() if self.averages else super().mle()

    def _drawn(self, run: Run) -> tuple[MleFit[Any], Draws]:
        return self.averaged._drawn(run) if self.averages else super()._drawn(run)

    # Next year.

    @cached_property
    def _small(self) -> SmallLosses | None:
        return listings.small_losses_of(self.parts, self.all_priors)

    def _fitted_losses(self, values: Values) -> Sequence[Compound]:
        return next_year.fitted_losses(self.parts, values)

    def _priced_losses(self, fitted: Sequence[Any]) -> Iterator[tuple[str | None, AnnualLoss]]:
        return next_year.as_written(self.parts, listings.with_small_losses(self.parts, self._small, fitted))

    def _what_is_priced(self) -> list[object]:
        history = self.history
        if history.counts is not None or isinstance(self.threshold, Mapping):
            raise InputError(
                "An average counts the losses above each member's threshold, so it needs their dates, and one "
                "threshold in each. Fit the same dated losses in each, and vary the severity or the threshold."
            )
        exposures = history.exposure.tolist(), history.next_exposure.tolist()
        terms = self.maximum_loss, self.parts.terms.policies, self.small_losses, self.next_covariates
        return [history.priced_year, history.names.tolist(), *exposures, *terms]

    def forecast_book(self, values: Values, liability: Mapping[str, float]) -> AnnualLoss | None:
        if self.history.grouped:
            raise InputError("These groups' losses are in money already. Give the cover one liability, or none.")
        return super().forecast_book(values, liability)

    def tail_indices(self, twin: Values) -> TailIndices:
        return next_year.tail_indices(self.parts, self.all_priors, twin)

    def scope(self) -> Scope:
        return Scope(listings.starts_of(self.parts), self._small_loss_advice, can_cap=True)

    def _small_loss_advice(self, attachment: float) -> str:
        if self.history.counts is None:
            return self.parts.severity.small_loss_advice(attachment)
        return "Raise the attachment, or give the counts and sizes of the smaller losses too."

    # The past.

    @cached_property
    def _period_checks(self) -> list[Check]:
        return doubts.period_checks(self, self.history, self.parts.known)

    def remarks(self) -> Iterator[Remark]:
        yield from notes.of(self.parts)
        if not self.history.grouped:  # with groups, the checks look at each one's years too
            yield from (doubt for doubt in failures_among(self._period_checks) if doubt.code not in self.accept)
        yield from doubts.accepted(self.parts)

    def check_assumptions(self, twin: Values) -> list[Check]:
        return assumptions.all_checks(self.parts, twin, self._period_checks)

    def past_losses(self, twin: Values) -> PastLosses | None:
        return past.past_losses(self.parts, twin) if self.dated else None

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        return simulated(self.parts, values, rng)

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        if self.history.counts is not None:
            raise InputError("This model was given yearly counts, so its losses have no dates.")
        earlier = replace(self, **past.ending_before(self.parts, year))
        return earlier, past.losses_in(self.parts, year, earlier.parts)
