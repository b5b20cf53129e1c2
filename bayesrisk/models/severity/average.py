"""An average of models that differ in their threshold or their family."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesrisk.errors import InputError, amount, listing
from bayesrisk.inference.approximate import weighted_draws
from bayesrisk.inference.compare import named_fits
from bayesrisk.inference.contract import Graph, GraphInputs, Named, Parameter, Values
from bayesrisk.inference.fit import Fit, MleFit, PosteriorFit
from bayesrisk.inference.mcmc.diagnostics import Diagnostics
from bayesrisk.inference.mcmc.sampler import Draws, Run, draw_each
from bayesrisk.inference.mle.importance import lattice
from bayesrisk.inference.model import Model
from bayesrisk.laws.batch import Array, frozen_class
from bayesrisk.laws.counts import AnnualLoss, Compound
from bayesrisk.laws.forecast import ListStart, PastLosses
from bayesrisk.laws.mixtures import chosen, filled_in, mixed
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.models.severity.weights import cross_validated, validation_threshold
from bayesrisk.remarks import Check, Remark

NEGLIGIBLE = 0.002  # a smaller weight is set to zero


def severity_of(model: Any) -> SeverityModel:
    """The part that describes the sizes of an event or annual model."""
    part = getattr(model, "severity_model", model)
    if not isinstance(part, SeverityModel) or type(model).forecast is Model.forecast:
        raise InputError(f"average takes event or annual models fitted to losses, not: {model.describe()}.")
    return part


@frozen_class
class AveragedModel(Model):
    """Several models of the same losses. Each posterior draw comes from one of them, with the chance `weights`.

    The parameters of the first have the prefix "model1_", and so on. Below a model's threshold, its losses are those of
    the model that counts the most, so that all of them cover the same losses.
    """

    members: Sequence[Any]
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

    @property
    def severity_model(self) -> SeverityModel:
        """The severity of the losses that are counted."""
        return severity_of(self.members[self.widest])

    @property
    def maximum_loss(self) -> float | None:
        """The cap on next year's losses."""
        return self.members[self.leading].maximum_loss

    def _used(self) -> list[int]:
        return [place for place, weight in enumerate(self.weights) if weight]

    def describe(self) -> str:
        return f"An average of {len(self.members)} models, led by: {self.members[self.leading].describe()}"

    def parameters(self) -> dict[str, Parameter]:
        found = {"weight": Parameter(dims={"model": list(self.names)}), "member": Parameter(shown=False)}
        for place, one in enumerate(self._named):
            own = one.outward(self.members[place].all_parameters)
            found |= {name: replace(entry, shown=entry.shown and place == self.leading) for name, entry in own.items()}
        return found

    def observed(self) -> Mapping[str, Array]:
        return self.members[self.widest].observed()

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

    def _average(self, values: Values, law_of: Callable[[Any, Values], Any]) -> Any:
        """The average of `law_of(member, its values)`."""

        def law(place: int) -> Any:
            return law_of(self.members[place], self._named[place].inward(values))

        used, every = self._used(), law(self.widest)
        losses, highest = list(map(law, used)), self._floors[used].max()
        if isinstance(every, Compound) and highest > self._floors.min():
            losses = [
                filled_in(*pair, highest) for pair in zip(losses, [every] * len(used), self._floors[used], strict=True)
            ]
        if "member" in values:
            return chosen(losses, np.searchsorted(used, np.asarray(values["member"])))
        return mixed(losses, self.weights[used])

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        widest = self.members[self.widest]
        if isinstance(widest, SeverityModel):  # one figure a year
            yield None, self._average(values, lambda member, own: next(member.forecast(own))[1])
            return
        # The members' thresholds divide the losses from the ground up, so the terms come afterwards.
        large = self._average(values, lambda member, own: member.fitted_losses(own))
        yield None, widest.as_written(widest.with_small_losses(large))

    def list_starts(self) -> Mapping[str | None, ListStart]:
        return self.members[self.widest].list_starts()

    def small_loss_advice(self, attachment: float) -> str:
        """How to price a cover that attaches below the losses that are counted."""
        return self.members[self.widest].small_loss_advice(attachment)

    @property
    def _typical(self) -> int:
        """The member that is checked: the one with most weight among those at the weighted median threshold."""
        middle = np.quantile(self._floors, 0.5, weights=self.weights, method="inverted_cdf")
        return int(np.argmax(self.weights * (self._floors == middle)))

    def past_losses(self, twin: Values) -> PastLosses:
        every, own = (self.members[at].past_losses(self._named[at].inward(twin)) for at in (self.widest, self._typical))
        if not isinstance(own.law, Compound) or (floor := self._floors[self._typical]) == self._floors.min():
            return own
        return every._replace(law=filled_in(own.law, every.law, floor, floor))

    def check_assumptions(self, twin: Values) -> Iterator[Check]:
        for check in self.members[self._typical].check_assumptions(self._named[self._typical].inward(twin)):
            advice = " In an average, list only such thresholds." * ("threshold" in (check.remedy or ()))
            yield replace(check, message=check.message + advice, remedy=None)

    def tail_indices(self, twin: Values) -> tuple[Array, Array] | None:
        each = [self.members[place].tail_indices(self._named[place].inward(twin)) for place in self._used()]
        indices, weights = zip(*(one or (np.array([np.inf]), np.ones(1)) for one in each), strict=True)
        shares = (share * own for share, own in zip(self.weights[self._used()], weights, strict=True))
        return np.concatenate(indices), np.concatenate(list(shares))

    def alone(self, place: int) -> Self:
        """The average with all its weight on one member."""
        return replace(self, weights=np.eye(len(self.members))[place])

    def member_fit(self, fit: Fit, place: int) -> Fit:
        """The fit of one member, for its plots."""
        member, inward = self.members[place], self._named[place].inward

        def own(whole: Any, **changes: Any) -> Any:
            values = {name: value for name, value in inward(whole.values).items() if name in member.all_parameters}
            return replace(whole, model=member, parameters=member.labelled(values), **changes)

        twin = own(fit.twin, standard_errors=inward(fit.twin.standard_errors))
        return twin if fit.twin is fit else own(fit, twin=twin)

    def _joined(self, each: Sequence[Values]) -> dict[str, Any]:
        return {
            name: value for one, own in zip(self._named, each, strict=True) for name, value in one.outward(own).items()
        }

    def twin_of(self, twins: Sequence[MleFit]) -> MleFit[Self]:
        """The average of the members' twins."""
        values = self._joined([twin.values for twin in twins]) | {"weight": self.weights[None, None]}
        errors = self._joined([twin.standard_errors for twin in twins])
        shared = twins[self.widest].warnings
        shared = tuple(one for one in shared if one.code != "irregular_estimate" or self.weights[self.widest])
        own = (
            warning.prefixed(f"For {self.names[place]}: ")
            for place in np.flatnonzero(self.weights > 0.1).tolist()
            for warning in twins[place].warnings
            if warning.code not in {one.code for one in shared}
        )
        free = sum(twins[place].n_free for place in self._used())
        return MleFit(
            self, self.labelled(values), (*shared, *own), standard_errors=errors, log_likelihood=np.nan, n_free=free
        )

    def draws_of(self, each: Sequence[Draws]) -> Draws:
        """The members' draws side by side, with the member that each draw of the average takes."""
        shape = [min(one.parameters.sizes[dim] for one in each) for dim in ("chain", "draw")]
        cut = {"chain": slice(shape[0]), "draw": slice(shape[1])}
        values = self._joined([{str(k): v.values for k, v in one.parameters.isel(cut).items()} for one in each])
        # An even sequence gives every stretch of draws the right shares.
        member = np.searchsorted(
            self.weights.cumsum(), lattice(shape[0] * shape[1], 1) * self.weights.sum() * (1 - 1e-12)
        )
        used = [each[place] for place in {*self._used(), self.widest}]
        diverging = np.any([one.statistics["diverging"].isel(cut).values for one in used], axis=0)
        return Draws(
            self.labelled(values | {"member": member.reshape(shape)}),
            self.labelled({"diverging": diverging}),
            Diagnostics.worst([one.checks for one in used]),
        )

    def mle(self) -> MleFit[Self]:
        return self.twin_of([member.mle() for member in self.members])

    def _drawn(self, run: Run) -> tuple[MleFit[Self], Draws]:
        twins = [member.mle() for member in self.members]
        each = draw_each(dict(zip(self.names, twins, strict=True)), run)
        completed = (
            one._replace(parameters=twin.model.completed(one.parameters)) for twin, one in zip(twins, each, strict=True)
        )
        return self.twin_of(twins), self.draws_of(list(completed))


def weights_of_twins(parts: Sequence[SeverityModel], priors: Sequence[Mapping[str, Any]]) -> Array:
    """Cross-validated weights that need no sampling, and so are the same for every seed."""
    if any(part.coords() for part in parts):
        raise InputError("An Erlang mixture can be weighted only from its draws. Pass posteriors to br.average.")
    each = [weighted_draws(part, part.estimate().values, own) for part, own in zip(parts, priors, strict=True)]
    return cross_validated(parts, each)


def _priced(model: Any) -> list[Any]:
    """What a model's forecast is of."""
    if (counts := getattr(model, "frequency_model", None)) is None:
        return [model.maximum_loss]
    exposure = np.asarray(counts.exposure).tolist()
    return [model.maximum_loss, model.policies, model.small_losses, counts.priced_year, counts.next_exposure, exposure]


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
    for name, model, part in zip(named, models, parts, strict=True):
        same = all(
            np.array_equal(getattr(part.all_recorded, own), getattr(parts[0].all_recorded, own))
            for own in ("losses", "truncation", "censored")
        )
        same &= (model is part) == (models[0] is parts[0]) and np.array_equal(model.years(), models[0].years())
        if not same or getattr(model, "counts", None) is not None:
            raise InputError(
                f"{name!r} and {next(iter(named))!r} differ in their losses, truncation, censoring, years or kind of "
                "model. Fit the same dated losses in each, and vary the severity or the threshold."
            )
        if _priced(model) != _priced(models[0]):
            raise InputError(
                f"{name!r} and {next(iter(named))!r} price different things. Give them the same maximum_loss, "
                "next_year, small_losses, exposure, next_exposure and policy terms."
            )
    drawn = [fit for fit in named.values() if isinstance(fit, PosteriorFit)]
    if len(drawn) < len(named):
        weights = weights_of_twins(parts, [model.all_priors for model in models])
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
