"""How far drift and its two leaning priors move a price, found by fitting the twin with one more each time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit
from bayesrisk.inference.priors import Prior
from bayesrisk.models.events.counts.terms import TREND
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.severity.average import AveragedModel
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.price import price

_NO_CHANGE = {
    "trend": Prior("Normal", mu=0, sigma=1e-7),
    "wander": Prior("HalfNormal", sigma=1e-7),
    "dispersion": Prior("HalfNormal", sigma=1e-7),
}
_OF_TAIL = ("shape", "scale")  # how the names of its priors end

type Change = Callable[[EventModel], EventModel]


def has_prior_effects(fit: Fit) -> bool:
    """Whether the fit's twin follows priors, as that of an event model with drift does."""
    members = fit.model.members if isinstance(fit.model, AveragedModel) else [fit.model]
    return all(isinstance(member, EventModel) and member.drift and _has_todays_defaults(member) for member in members)


def _has_todays_defaults(model: EventModel) -> bool:
    """A fit that an earlier release saved has other priors, and a twin that did not follow them."""
    declared = model.parameters()
    defaults = [name for name in _NO_CHANGE if name not in model.priors]
    return all(model.all_priors[name] == declared[name].prior for name in defaults)


def _steady(model: EventModel) -> EventModel:
    return replace(model, drift=False, frequency="poisson", trend=False, priors={})


def _with_its_tail(model: EventModel) -> EventModel:
    of_tail = {name: prior for name, prior in model.priors.items() if name.endswith(_OF_TAIL)}
    return replace(model, size_drift=False, priors=of_tail | _NO_CHANGE)


def _with_even_trend(model: EventModel) -> EventModel:
    return replace(model, priors={**model.priors, "trend": Prior("Laplace", mu=0, b=TREND.scale)})


def _twin(fit: Fit, change: Change) -> Fit:
    model: Any = fit.model
    if isinstance(model, AveragedModel):
        return replace(model, members=[change(member) for member in model.members]).mle()  # type: ignore[arg-type]
    return change(model).mle()


def _expected_losses(fit: Fit, covers: Cover | str | Sequence[Cover | str]) -> pd.DataFrame:
    table = price(fit._unchecked_forecast(), covers, levels=[], premiums=[], return_periods=[]).table
    return table[(table.measure == "mean") & table.group.isna()].set_index("cover")


def prior_effects(fit: Fit, covers: Cover | str | Sequence[Cover | str] = ()) -> pd.DataFrame:
    """The steps from the steady model's maximum-likelihood expected loss to the default's.

    Parameters
    ----------
    fit : Fit
        Of an `EventModel` with drift. With groups, the figures are for their total.
    covers : Cover, str or sequence of them, optional
        As for `price`. The gross loss is always included.

    Returns
    -------
    DataFrame
        A row for each `cover`, in money. `steady` is the expected loss with no drift and no priors. Then come the
        changes from the `tail_prior`, from allowing `drift` with a trend as likely to fall as to rise, from the
        `trend_prior` in force and, for a posterior, from averaging over the parameters' `uncertainty`. They add up to
        `expected_loss`. A step is empty if it starts or ends at infinity.

    Examples
    --------
    >>> import bayesrisk as br
    >>> twin = br.EventModel.from_frame(br.load_dataset("danish_fire"), threshold=10).mle()
    >>> prior_effects(twin, "50 xs 50").set_index("cover").loc["50 xs 50"].round(1).to_dict()
    {'steady': 17.0, 'tail_prior': 1.7, 'drift': 3.9, 'trend_prior': 0.4, 'expected_loss': 23.0}
    """
    if not isinstance(fit, Fit) or not has_prior_effects(fit):
        raise InputError(
            "This needs an EventModel with drift, fitted by this release. Otherwise use prior_sensitivity."
        )
    changes = {"steady": _steady, "tail_prior": _with_its_tail, "drift": _with_even_trend}
    costs = pd.DataFrame({step: _expected_losses(_twin(fit, each), covers).reference for step, each in changes.items()})
    own = _expected_losses(fit, covers)
    costs["trend_prior"] = own.reference
    if fit.twin is not fit:
        costs["uncertainty"] = own.predictive
    moves = costs.where(np.isfinite(costs)).diff(axis="columns")
    return moves.assign(steady=costs.steady, expected_loss=costs.iloc[:, -1]).reset_index()
