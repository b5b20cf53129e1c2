"""Each group's own, pooled and collective price."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit, with_labels
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Compound, Poisson
from bayesrisk.laws.derived import Truncated
from bayesrisk.models.pooled.model import PooledModel
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.pricing.covers import Cover, as_covers
from bayesrisk.pricing.percent import in_unit_of_losses
from bayesrisk.pricing.terms import is_simulated, payment_of

NEW_GROUP = "(a new group)"


def is_per_loss(cover: Cover) -> bool:
    """Whether what the cover takes of a loss, before its annual terms, follows from that loss alone."""
    return cover.subject == "gross" and not is_simulated(cover)


def _cost(model: PooledModel, cover: Cover | None, loss: Compound) -> Array:
    if cover is None:
        return model.as_written(loss).mean()
    paid: Any = payment_of(cover, model.as_written(loss), cover.liability_of(None))
    return paid.loss.mean() * (cover.share * cover.liability_of(None) if cover.annual else 1)


def separate_fit(model: PooledModel, place: int) -> Compound:
    """One group's losses next year, by maximum likelihood on its own history."""
    own, frequency = model.history, model.frequency_model
    losses, start = own.recorded.where(own.group == place), own.thresholds[place]
    recording: dict[str, Any] = {"truncation": losses.truncation, "censored": losses.censored}
    sizes = SeverityModel(losses.losses, family=str(model.severity), threshold=start, **recording)
    law = sizes.ground_up_law(sizes.estimate().values)
    # Any drift is the shared one, and next year's level is its last.
    volume = own.exposure[place] @ (law.sf(own.points[place]) * model.rates.level)
    level = frequency.law(frequency.estimate().values).mean() / own.next_exposure.sum()
    return Compound(Poisson(len(losses) / volume * level * own.next_exposure[place]), Truncated(law, start))


def pooling(fit: Fit, cover: Cover | str | None = None, band: float = DEFAULT_BAND) -> pd.DataFrame:
    """Set each group's pooled expected loss beside its own and the collective one, before any annual terms.

    Parameters
    ----------
    fit : Fit
        Of an `EventModel` with `group`.
    cover : Cover or str, optional
        By default, the gross loss.
    band : float
        Probability inside the equal-tailed band, such as 0.9.

    Returns
    -------
    DataFrame
        For each `group`: its counted `losses`; its cost in money if fitted alone (`own`) and if it were like all the
        others (`collective`); the pooled cost's three answers; and the twin's `credibility` of its rate and
        `tail_credibility` of its shape. The last row is a group that has not been seen, with the median exposure.

    Examples
    --------
    >>> from bayesrisk import run
    >>> pooling(run("pooled-cedants", reference_only=True).fit, "4m xs 2m").group.iloc[-1]
    '(a new group)'
    """
    if not isinstance(fit, Fit) or not isinstance(model := fit.model, PooledModel):
        raise InputError("This needs the fit of an EventModel with group. Pass its sample() or its mle().")
    terms = None if cover is None else in_unit_of_losses(as_covers(cover), fit)[0]
    if terms and not is_per_loss(terms):
        raise InputError(f"What {terms.name!r} takes of a loss depends on the year's others. Choose a plain layer.")
    own, twin = model.history, fit._point
    written = np.flatnonzero(own.next_exposure)
    typical = written[np.argsort(own.next_exposure[written])[len(written) // 2]]
    centre = {"relativity": np.ones(1), **model.tail.collective(twin)}
    collective = _cost(model, terms, model.of_groups(twin, centre))

    def costs(values: dict[str, Array]) -> Array:
        if len(values["relativity"]) == 1:
            return np.append(_cost(model, terms, model.of_groups(values))[0, written], collective[typical])[None]
        unseen = model.of_groups(values, model.draw_effects(values, np.random.default_rng(0))).take((..., typical))
        return np.column_stack([_cost(model, terms, model.of_groups(values))[:, written], _cost(model, terms, unseen)])

    alone = np.full(len(own.names), np.nan)
    for place in written.tolist():
        with suppress(InputError):  # too few losses to fit
            alone[place] = _cost(model, terms, separate_fit(model, place))
    table = with_labels(
        fit.band_table(costs, band),
        group=[*own.names[written], NEW_GROUP],
        losses=np.append(own.counts.sum(axis=1)[written], 0),
        own=np.append(alone[written], np.nan),
        collective=collective[np.append(written, typical)],
    )
    return table.assign(**{name: np.append(twin[name][written], 0) for name in ("credibility", "tail_credibility")})
