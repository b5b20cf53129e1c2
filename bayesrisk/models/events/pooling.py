"""Each group's own, pooled and collective price."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.inference.contract import Values
from bayesrisk.inference.fit import Fit, with_labels
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import Compound, Poisson
from bayesrisk.laws.derived import Truncated
from bayesrisk.models.events.next_year import of_groups, with_varying_sizes
from bayesrisk.models.events.parts import Parts
from bayesrisk.models.events.scenarios import sizes_vary
from bayesrisk.models.events.subjects import has_groups, single
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.pricing.covers import Cover, as_covers
from bayesrisk.pricing.percent import in_unit_of_losses
from bayesrisk.pricing.terms import is_simulated, payment_of

NEW_GROUP = "(a new group)"


def is_per_loss(cover: Cover) -> bool:
    """Whether what the cover takes of a loss, before its annual terms, follows from that loss alone."""
    return cover.subject == "gross" and not is_simulated(cover)


def _cost(cover: Cover | None, loss: Compound) -> Array:
    if cover is None:
        return loss.mean()
    paid: Any = payment_of(cover, loss, cover.liability_of(None))
    return paid.loss.mean() * (cover.share * cover.liability_of(None) if cover.annual else 1)


def _costs(parts: Parts, cover: Cover | None, values: Values, groups: Array) -> Array:
    """Each of these groups' costs under its own policy terms, along a last axis."""
    if sizes_vary(parts):
        by_group = zip(groups, with_varying_sizes(parts, values, groups.tolist()), strict=True)
        return np.stack([_cost(cover, parts.terms.applied(loss, group)) for group, loss in by_group], axis=-1)
    losses = of_groups(parts, values)
    policies_of = [parts.terms.policies[group] for group in groups]
    costs = np.empty((*losses.batch_shape[:-1], len(groups)))
    for policies in set(policies_of):
        is_alike = np.array([policies == other for other in policies_of])
        alike = groups[is_alike]
        costs[..., is_alike] = _cost(cover, parts.terms.applied(losses.take((..., alike)), alike[0]))
    return costs


def separate_fit(parts: Parts, twin: Values, group: int) -> Compound:
    """One group's losses next year, by maximum likelihood on its own history. Any drift is the shared one.

    It takes no covariates, and so stands for the past years' mix of them.
    """
    history, severity, counts = parts.history, parts.severity, parts.counts
    assert parts.groups is not None
    recorded = severity.in_year_priced(twin)
    recorded = recorded.where(np.asarray(recorded.group) == group)
    floor = severity.floors[group]
    recording: dict[str, Any] = {"truncation": recorded.truncation, "censored": recorded.censored}
    start = recorded.truncation.min(initial=floor)  # a falling trend takes some past losses below the floor
    sizes = SeverityModel(recorded.losses, family=severity.family, threshold=start, **recording)
    law = sizes.ground_up_law(sizes.estimate().values)
    # The size that hides as many losses as each year's threshold or deductibles did.
    passed = np.broadcast_to(parts.groups.passed(twin), history.exposure.shape)[group]
    points = severity.ground_up_law(twin).take(group).isf(passed)
    volume = history.exposure[group] @ (law.sf(points) * parts.groups.level)
    level = counts.law(counts.estimate().values).mean() / counts.next_exposure
    rate = parts.groups.counts[group].sum() / volume * level * history.next_exposure[group] * law.sf(floor)
    return Compound(Poisson(rate), Truncated(law, floor))


def pooling(fit: Fit, cover: Cover | str | None = None, band: float = DEFAULT_BAND) -> pd.DataFrame:
    """Set each group's pooled expected loss beside its own and the collective one, before any annual terms.

    Parameters
    ----------
    fit : Fit
        Of an `EventModel` with `group`. For an average over thresholds, the table is of the one with most weight.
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
    if not isinstance(fit, Fit) or not has_groups(fit):
        raise InputError("This needs the fit of an EventModel with group. Pass its sample() or its mle().")
    terms = None if cover is None else in_unit_of_losses(as_covers(cover), fit)[0]
    if terms and not is_per_loss(terms):
        raise InputError(f"What {terms.name!r} takes of a loss depends on the year's others. Choose a plain layer.")
    fit = single(fit)
    model, twin = fit.model, fit._point
    parts, history = model.parts, model.history
    written = history.written
    typical = written[np.argsort(history.next_exposure[written])[len(written) // 2]]
    centre = {"relativity": np.ones(1), **parts.severity.pooled.collective(twin)}
    centre = {name: np.broadcast_to(value, len(history.names)) for name, value in centre.items()}
    collective = _costs(parts, terms, twin | centre, np.append(written, typical))

    def costs(values: dict[str, Array]) -> Array:
        if len(values["relativity"]) == 1:
            return np.append(_costs(parts, terms, values, written)[0], collective[-1])[None]
        rng = np.random.default_rng(0)
        unseen = values | parts.groups.draw_effects(values, rng) | parts.severity.draw_effects(values, rng)
        of_unseen = _costs(parts, terms, unseen, np.array([typical]))
        return np.column_stack([_costs(parts, terms, values, written), of_unseen])

    alone = np.full(len(history.names), np.nan)
    for group in written.tolist():
        with suppress(InputError):  # too few losses to fit
            alone[group] = _cost(terms, parts.terms.applied(separate_fit(parts, twin, group), group))
    table = with_labels(
        fit.band_table(costs, band),
        group=[*history.names[written], NEW_GROUP],
        losses=np.append(parts.groups.counts.sum(axis=1)[written], 0),
        own=np.append(alone[written], np.nan),
        collective=collective,
    )
    return table.assign(**{name: np.append(twin[name][written], 0) for name in ("credibility", "tail_credibility")})
