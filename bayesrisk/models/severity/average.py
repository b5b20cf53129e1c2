"""An average of models that differ in their threshold or their family."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesrisk.errors import InputError, amount, listing
from bayesrisk.inference.approximate import weighted_draws
from bayesrisk.inference.compare import named_fits
from bayesrisk.inference.contract import Graph, GraphInputs, Named, Parameter, Values
from bayesrisk.inference.fit import Fit, MleFit, PosteriorFit
from bayesrisk.inference.mcmc.sampler import Draws, Run, draw_each
from bayesrisk.inference.mle.importance import lattice
from bayesrisk.inference.model import Model
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.specification import Scope, TailIndices
from bayesrisk.laws.batch import Array, frozen_class
from bayesrisk.laws.convergence import Diagnostics
from bayesrisk.laws.counts import AnnualLoss, Compound
from bayesrisk.laws.forecast import PastLosses
from bayesrisk.laws.mixtures import chosen, filled_in, mixed
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.models.severity.weights import cross_validated, validation_threshold
from bayesrisk.remarks import Check, Remark

NEGLIGIBLE = 0.002  # a smaller weight is set to zero


class Averageable(Model):
    """A model that can be averaged with others of the same losses. Its forecast is in two steps.

    An average mixes its members' `_fitted_losses`, and then one of them takes the second step. So thresholds divide the
    losses from the ground up, and terms come afterwards.
    """

    @property
    @abstractmethod
    def severity_model(self) -> SeverityModel | None:
        """The part that describes the sizes; None if they are not fitted."""

    @abstractmethod
    def _fitted_losses(self, values: Values) -> Sequence[AnnualLoss]:
        """Next year's losses that the fitted law describes, for each group that is priced."""

    @abstractmethod
    def _priced_losses(self, fitted: Sequence[Any]) -> Iterator[tuple[str | None, AnnualLoss]]:
        """The forecast, from `_fitted_losses` or an average of them."""

    @abstractmethod
    def _what_is_priced(self) -> list[object]:
        """The settings that the members of an average must share, such as the year, the exposure and the terms."""

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        return self._priced_losses(self._fitted_losses(values))


def severity_of(model: Model) -> SeverityModel:
    """The part that describes the sizes of an event or annual model."""
    severity = model.severity_model if isinstance(model, Averageable) else None
    if severity is None:
        raise InputError(f"average takes event or annual models fitted to losses, not: {model.describe()}.")
    return severity


@frozen_class
class AveragedModel(Model):
    """Several models of the same losses. Each posterior draw comes from one of them, with the chance `weights`.

    The parameters of the first have the prefix "model1_", and so on. Below a model's threshold, its losses are those of
    the model that counts the most, so that all of them cover the same losses.
    """

    members: Sequence[Averageable]
    names: Sequence[str]
    weights: Array

    def __post_init__(self) -> None:
        weights = np.where(self.weights < NEGLIGIBLE, 0.0, self.weights)
        total = round(weights.sum(), 14)  # so that weights which add up already, as a saved fit's do, stay as they are
        self._set(members=tuple(self.members), names=tuple(self.names), weights=weights / total)
        super().__post_init__()

    @cached_property
    def _named(self) -> list[Named]:
        return [Named(member, f"model{place}_") for place, member in enumerate(self.members, 1)]

    @cached_property
    def _floors(self) -> Array:
        return np.array([severity_of(member).floor for member in self.members])

    @property
    def widest(self) -> int:
        """The position of the member that counts the most losses; of several, the one with most weight."""
        return int(np.lexsort((-self.weights, self._floors))[0])

    @property
    def leading(self) -> int:
        """The position of the member with most weight."""
        return int(self.weights.argmax())

    def _used(self) -> list[int]:
        return [place for place, weight in enumerate(self.weights) if weight]

    def describe(self) -> str:
        return f"An average of {len(self.members)} models, led by: {self.members[self.leading].describe()}"

    def parameters(self) -> dict[str, Parameter]:
        declared = {"weight": Parameter(dims={"model": list(self.names)}), "member": Parameter(shown=False)}
        for place, named in enumerate(self._named):
            for name, parameter in named.outward(self.members[place].all_parameters).items():
                declared[name] = replace(parameter, shown=parameter.shown and place == self.leading)
        return declared

    def _restore_priors(self, saved: dict[str, Prior]) -> None:
        super()._restore_priors(saved)
        for member, named in zip(self.members, self._named, strict=True):
            member._restore_priors(named.inward(saved))

    def observed(self) -> Mapping[str, Array]:
        return self.members[self.widest].observed()

    def observation_labels(self) -> Mapping[str, Mapping[str, Array]]:
        return self.members[self.widest].observation_labels()

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        raise InputError("An average has no likelihood of its own. Use the fits that it averages.")

    def graph(self, graph: Graph) -> None:
        raise InputError("An average is not one PyMC model. Build one of fit.model.members, or set one threshold.")

    def graph_inputs(self) -> GraphInputs:
        return GraphInputs({}, key=())

    def remarks(self) -> Iterator[Remark]:
        top = validation_threshold([severity_of(member) for member in self.members])
        shares = listing((f"{name} {weight:.0%}" for name, weight in zip(self.names, self.weights, strict=True)), 20)
        yield Remark(
            "averaged", f"Models are weighted by how well they predict the losses above {amount(top)}: {shares}."
        )
        yield from self.members[self.widest].notes()

    @property
    def priced_year(self) -> int | None:
        return self.members[self.leading].priced_year

    def _average(self, laws: Mapping[int, AnnualLoss], values: Values) -> AnnualLoss:
        """The average of one group's `laws`, which are by member."""
        used, every = self._used(), laws[self.widest]
        losses: list[Any] = [laws[place] for place in used]
        highest = self._floors[used].max()
        if isinstance(every, Compound) and highest > self._floors.min():
            losses = [
                filled_in(loss, every, floor, highest) for loss, floor in zip(losses, self._floors[used], strict=True)
            ]
        if "member" in values:
            return chosen(losses, np.searchsorted(used, np.asarray(values["member"])))
        return mixed(losses, self.weights[used])

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        places = sorted({*self._used(), self.widest})
        by_member = (self.members[place]._fitted_losses(self._named[place].inward(values)) for place in places)
        by_group = zip(*by_member, strict=True)
        averages = [self._average(dict(zip(places, laws, strict=True)), values) for laws in by_group]
        return self.members[self.widest]._priced_losses(averages)

    def forecast_book(self, values: Values, liability: Mapping[str, float]) -> AnnualLoss | None:
        return self.members[self.widest].forecast_book(self._named[self.widest].inward(values), liability)

    def scope(self) -> Scope:
        return self.members[self.widest].scope()

    @property
    def _typical(self) -> int:
        """The member that is checked: the one with most weight among those at the weighted median threshold."""
        middle = np.quantile(self._floors, 0.5, weights=self.weights, method="inverted_cdf")
        return int(np.argmax(self.weights * (self._floors == middle)))

    def past_losses(self, twin: Values) -> PastLosses | None:
        every, typical = (
            self.members[place].past_losses(self._named[place].inward(twin)) for place in (self.widest, self._typical)
        )
        floor = self._floors[self._typical]
        if every is None or typical is None or floor == self._floors.min():
            return typical
        if not isinstance(typical.law, Compound) or not isinstance(every.law, Compound):
            return typical
        return every._replace(law=filled_in(typical.law, every.law, floor, floor))

    def check_assumptions(self, twin: Values) -> Iterator[Check]:
        for check in self.members[self._typical].check_assumptions(self._named[self._typical].inward(twin)):
            advice = " In an average, list only such thresholds." if "threshold" in (check.remedy or ()) else ""
            yield replace(check, message=check.message + advice, remedy=None)

    def tail_indices(self, twin: Values) -> TailIndices:
        used = self._used()
        each = [self.members[place].tail_indices(self._named[place].inward(twin)) for place in used]
        by_group = [lowest for lowest in each if isinstance(lowest, Mapping)]
        if by_group:  # these have no weights to mix, so each group takes the heaviest tail that any member allows
            return {group: min(lowest[group] for lowest in by_group) for group in by_group[0]}
        indices, weights = zip(*(points or (np.array([np.inf]), np.ones(1)) for points in each), strict=True)
        shares = [share * of_points for share, of_points in zip(self.weights[used], weights, strict=True)]
        return np.concatenate(indices), np.concatenate(shares)

    def alone(self, place: int) -> Self:
        """The average with all its weight on one member."""
        return replace(self, weights=np.eye(len(self.members))[place])

    def member_fit(self, fit: Fit, place: int) -> Fit:
        """The fit of one member, for its plots."""
        member, inward = self.members[place], self._named[place].inward

        def of_member(whole: Any, **changes: Any) -> Any:
            values = {name: value for name, value in inward(whole.values).items() if name in member.all_parameters}
            return replace(whole, model=member, parameters=member.labelled(values), **changes)

        twin = of_member(fit.twin, standard_errors=inward(fit.twin.standard_errors))
        return twin if fit.twin is fit else of_member(fit, twin=twin)

    def _joined(self, by_member: Sequence[Values]) -> dict[str, Any]:
        joined: dict[str, Any] = {}
        for named, values in zip(self._named, by_member, strict=True):
            joined |= named.outward(values)
        return joined

    def twin_of(self, twins: Sequence[MleFit]) -> MleFit[Self]:
        """The average of the members' twins."""
        values = self._joined([twin.values for twin in twins]) | {"weight": self.weights[None, None]}
        errors = self._joined([twin.standard_errors for twin in twins])
        warnings = list(twins[self.widest].warnings)
        if not self.weights[self.widest]:  # it only supplies the smaller losses
            warnings = [warning for warning in warnings if warning.code != "irregular_estimate"]
        shared = {warning.code for warning in warnings}
        for place in np.flatnonzero(self.weights > 0.1).tolist():
            prefix = f"For {self.names[place]}: "
            warnings += [warning.prefixed(prefix) for warning in twins[place].warnings if warning.code not in shared]
        free = sum(twins[place].n_free for place in self._used())
        return MleFit(
            self, self.labelled(values), tuple(warnings), standard_errors=errors, log_likelihood=np.nan, n_free=free
        )

    def draws_of(self, by_member: Sequence[Draws]) -> Draws:
        """The members' draws side by side, with the member that each draw of the average takes."""
        chains, draws = (min(drawn.parameters.sizes[dim] for drawn in by_member) for dim in ("chain", "draw"))
        cut = {"chain": slice(chains), "draw": slice(draws)}
        kept = (drawn.parameters.isel(cut) for drawn in by_member)
        values = self._joined([{str(name): array.values for name, array in dataset.items()} for dataset in kept])
        # An even sequence gives every stretch of draws the right shares.
        even = lattice(chains * draws, 1) * self.weights.sum() * (1 - 1e-12)
        member = np.searchsorted(self.weights.cumsum(), even).reshape(chains, draws)
        used = [by_member[place] for place in {*self._used(), self.widest}]
        diverging = np.any([drawn.statistics["diverging"].isel(cut).values for drawn in used], axis=0)
        return Draws(
            self.labelled(values | {"member": member}),
            self.labelled({"diverging": diverging}),
            Diagnostics.worst([drawn.checks for drawn in used]),
        )

    def mle(self) -> MleFit[Self]:
        return self.twin_of([member.mle() for member in self.members])

    def _drawn(self, run: Run) -> tuple[MleFit[Self], Draws]:
        twins = [member.mle() for member in self.members]
        by_member = draw_each(dict(zip(self.names, twins, strict=True)), run)
        completed = [
            drawn._replace(parameters=twin.model.completed(drawn.parameters))
            for twin, drawn in zip(twins, by_member, strict=True)
        ]
        return self.twin_of(twins), self.draws_of(completed)


def weights_of_twins(parts: Sequence[SeverityModel], priors: Sequence[Mapping[str, Any]]) -> Array:
    """Cross-validated weights that need no sampling, and so are the same for every seed."""
    if any(part.coords() for part in parts):
        raise InputError("An Erlang mixture can be weighted only from its draws. Pass posteriors to br.average.")
    posteriors = [
        weighted_draws(part, part.estimate().values, given) for part, given in zip(parts, priors, strict=True)
    ]
    return cross_validated(parts, posteriors)


def _refuse_unlike(named: Mapping[str, Fit]) -> None:
    """Every fit must be of the first one's losses, and price the same thing."""
    first_name, first = next((name, fit.model) for name, fit in named.items())
    of_first = severity_of(first).all_recorded
    for name, fit in named.items():
        model, recorded = fit.model, severity_of(fit.model).all_recorded
        is_alike = (
            type(model) is type(first)
            and np.array_equal(model.years(), first.years())
            and np.array_equal(recorded.losses, of_first.losses)
            and np.array_equal(recorded.truncation, of_first.truncation)
            and np.array_equal(recorded.censored, of_first.censored)
        )
        if not is_alike:
            raise InputError(
                f"{name!r} and {first_name!r} differ in their losses, truncation, censoring, years or kind of "
                "model. Fit the same dated losses in each, and vary the severity or the threshold."
            )
        if model._what_is_priced() != first._what_is_priced():
            raise InputError(
                f"{name!r} and {first_name!r} price different things. Give them the same maximum_loss, "
                "next_year, small_losses, exposure, next_exposure, next_covariates and policy terms."
            )


def average(fits: Mapping[str, Fit] | Sequence[Fit]) -> Fit:
    """Average fits of the same losses that differ in their severity or threshold.

    Each fit's weight is in proportion to exp(sum_i log p(x_i | the other losses)), where a loss that is not among the
    largest counts only as being small. So the weights follow the fit to the tail. The band of the average is wider
    where its members disagree.

    Parameters
    ----------
    fits : mapping or sequence of Fit
        Fits of `EventModel`s, or of `AnnualModel`s, by name. In a sequence, each is named by its description.

    Returns
    -------
    Fit
        A posterior if all the fits are posteriors, and otherwise a twin. It prices, reports and saves as any fit
        does, and `fit.twin["weight"]` holds the weights in the order given.

    Examples
    --------
    >>> import bayesrisk as br
    >>> data = br.load_dataset("danish_fire")
    >>> fits = [br.EventModel(data.loss, data.date, severity=name, threshold=10).mle() for name in ("gpd", "pareto")]
    >>> average(fits)["weight"].round(1).tolist()
    [0.3, 0.7]
    """
    named = named_fits(fits)
    models = [fit.model for fit in named.values()]
    if any(isinstance(model, AveragedModel) for model in models):
        raise InputError("One of these fits is an average already. Pass all the single fits together.")
    parts = [severity_of(model) for model in models]
    _refuse_unlike(named)
    drawn = [fit for fit in named.values() if isinstance(fit, PosteriorFit)]
    # Groups are weighed as one book, whose parameters their draws do not hold.
    if len(drawn) < len(named) or "group" in models[0].coords():
        weights = weights_of_twins(
            parts, [part.all_priors | model.all_priors for part, model in zip(parts, models, strict=True)]
        )
    else:
        sizes = [fit.parameters.sizes["chain"] * fit.parameters.sizes["draw"] for fit in drawn]
        weights = cross_validated(parts, [(fit.flat_values, np.ones(n)) for fit, n in zip(drawn, sizes, strict=True)])
    model = AveragedModel(models, [str(name) for name in named], weights)
    twin = model.twin_of([fit.twin for fit in named.values()])
    if len(drawn) < len(named):
        return twin
    draws = model.draws_of([Draws(fit.parameters, fit.sample_stats, fit.diagnostics) for fit in drawn])
    seeded = all("seed" in fit.settings for fit in drawn)
    return model._posterior(twin, draws, {name: drawn[0].settings[name] for name in ("tune", "seed") if seeded})
