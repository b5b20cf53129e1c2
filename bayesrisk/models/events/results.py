"""Further results of an event model: the risk of a single claim, and the level of a drifting rate."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listed
from bayesrisk.inference.contract import Values
from bayesrisk.inference.fit import Fit, with_labels
from bayesrisk.inference.model import Model
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss, Compound
from bayesrisk.laws.derived import Spliced
from bayesrisk.laws.discrete import Discrete
from bayesrisk.laws.forecast import Forecast, Risk, forecast_of
from bayesrisk.laws.totals import has_events
from bayesrisk.models.events import blend
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.events.subjects import count_values, frequency_part, severity_part, single, widest
from bayesrisk.models.severity.average import AveragedModel
from bayesrisk.pricing.builder import QuoteBuilder, computed
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.exceedance import RETURN_LEVEL, check_periods
from bayesrisk.pricing.measures import check_levels, es_measure, var_measure
from bayesrisk.pricing.payment import Payment
from bayesrisk.pricing.price import DEFAULT_LEVELS
from bayesrisk.pricing.quote import Quote
from bayesrisk.pricing.review import expected_loss
from bayesrisk.remarks import Remark

_OF_A_YEAR = Remark(
    "yearly_figure",
    "The law is taken as that of one figure a year, whose T-year level is its quantile at 1 - 1 / T. If it describes "
    "single claims, give it a yearly rate with a Compound or an EventModel.",
)


def _among_all(law: Law, share: Any) -> Law:
    """The law of any claim, where only `share` of the claims follow `law` and the rest are smaller."""
    return Spliced(Discrete([float(law.isf(1.0).min())]), law, share)


def _counted(fit: Fit) -> tuple[int, int]:
    """How many of the claims in the data the fitted law describes, and how many there are."""
    model = widest(fit)
    if isinstance(model, EventModel) and (model.small_losses or not model.parts.has_sizes):
        return 1, 1
    severity = severity_part(fit)
    recorded = severity.all_recorded
    start = max(severity.reported_from, float(np.median(recorded.truncation)))
    complete = recorded.losses[(recorded.losses >= start) & (recorded.truncation <= start)]
    return int(severity.counted(complete).sum()), len(complete)


def claim_risk(
    subject: Fit | Law | Compound,
    *,
    levels: float | Sequence[float] = DEFAULT_LEVELS,
    return_periods: float | Sequence[float] = (),
    tail_share: float | None = None,
    band: float = DEFAULT_BAND,
) -> Quote:
    """VaR and ES of one claim, and the loss exceeded on average once in each return period.

    If the law describes only the `tail_share` of claims above a threshold, VaR at q is its quantile at 1 - (1 - q) /
    tail_share. The return level for T years solves rate * P(X > x) = 1 / T. A level that falls below the threshold is
    left out, with a warning. A model of one figure a year has that figure as its one claim, and its return level is
    the quantile at 1 - 1 / T.

    Parameters
    ----------
    subject : Fit, Law or Compound
        The claims. For return levels, a law without a yearly rate or a `tail_share` is taken as a yearly figure's.
    levels : float or sequence of float
        The probabilities for VaR and ES, among all claims.
    return_periods : float or sequence of float
        In years.
    tail_share : float, optional
        The share of all claims that the law describes. A fit takes it, and its uncertainty, from its data.
    band : float
        Probability inside the equal-tailed band, such as 0.9.

    Returns
    -------
    Quote
        The measures "var", "es" and "return_level" of the cover "claim", in the unit of the losses.

    Examples
    --------
    >>> from bayesrisk.laws import GPD
    >>> quote = claim_risk(GPD(shape=0.5, scale=2, threshold=10), levels=[0.99], tail_share=0.05)
    >>> round(float(quote.get("var", cover="claim").reference), 3)
    14.944
    """
    if tail_share is not None and not 0 < tail_share <= 1:
        raise InputError(f"tail_share is the share of claims above the threshold, such as 0.05; got {tail_share}.")
    builder = QuoteBuilder(band, can_cap=isinstance(subject, Fit) and subject.model.scope().can_cap)
    remarks = subject.remarks if isinstance(subject, Fit | Forecast) else ()
    levels = check_levels(levels)
    periods = listed(return_periods)
    if isinstance(subject, Fit) and type(subject.model).forecast is Model.forecast:
        part, twin = severity_part(subject), subject.twin
        drawn = None if twin is subject else part.law(subject.values)
        risk = Risk(None, part.law(twin.values), drawn, subject.to_forecast().review.lowest_tail_index(None))
    else:
        risk = forecast_of(subject).risk()
        if tail_share is None and not has_events(risk.central):
            _enter_yearly_figure(builder, risk, levels, periods)
            if len(periods) or isinstance(subject, Fit):
                builder.remarks.append(_OF_A_YEAR)
            return builder.quote(remarks)

    counted, total = _counted(subject) if isinstance(subject, Fit) and tail_share is None else (1, 1)
    share = tail_share or counted / total
    inside = [level for level in levels if 1 - level <= share * (1 + 1e-12)]
    for level in sorted(set(levels) - set(inside)):
        builder.warn(
            "below_threshold",
            f"The {100 * level:g}% claim quantile is outside this tail-only model, which describes the largest "
            f"{share:.1%} of claims. Ask for a higher level, lower the threshold, or splice a body on.",
        )
    measures = [*map(var_measure, inside), *map(es_measure, inside)]

    def of_claims(loss: AnnualLoss) -> Payment:
        law = loss.severity if isinstance(loss, Compound) else loss
        shares: Any = share
        if loss is risk.posterior and counted < total:  # the share's own posterior, under Jeffreys' prior
            shares = np.random.default_rng(0).beta(counted + 0.5, total - counted + 0.5, loss.batch_shape)
        return Payment(_among_all(law, np.broadcast_to(shares, loss.batch_shape)))

    if measures:
        builder.enter(risk, "claim", measures, of_claims)
    _enter_return_levels(builder, risk, periods)
    return builder.quote(remarks)


def _enter_by_period(
    builder: QuoteBuilder, risk: Risk, levels: dict[float, float], payment_for: Callable[[AnnualLoss], Payment]
) -> None:
    """Compute the VaR at each period's level, and record it as that period's return level."""
    if not levels:
        return
    quantiles = [var_measure(level) for level in levels.values()]
    named = [replace(var_measure(level), name=RETURN_LEVEL, level=period) for period, level in levels.items()]
    builder.record(risk, "claim", named, computed(risk, quantiles, payment_for))


def _enter_yearly_figure(builder: QuoteBuilder, risk: Risk, levels: Sequence[float], periods: Sequence[float]) -> None:
    inside = check_periods(periods)
    for period in sorted(set(periods) - set(inside)):
        builder.warn(
            "left_out", f"The {period:g}-year level is left out: a period must be over 1 year and at most 10 million."
        )
    if levels:
        builder.enter(risk, "claim", [*map(var_measure, levels), *map(es_measure, levels)], Payment)
    _enter_by_period(builder, risk, {period: 1 - 1 / period for period in inside}, Payment)


def _enter_return_levels(builder: QuoteBuilder, risk: Risk, periods: Sequence[float]) -> None:
    if not len(periods):
        return
    central = risk.central
    if not isinstance(central, Compound) or not all(0 < period < np.inf for period in periods):
        raise InputError(
            "Return levels need positive periods in years, and a model of events with a yearly rate or of one figure "
            "a year."
        )
    inside = sorted({float(period) for period in periods if period * central.frequency.mean().mean() >= 1})
    for period in sorted(set(periods) - set(inside)):
        builder.warn(
            "below_threshold", f"The {period:g}-year loss is smaller than the losses modelled, so it is left out."
        )

    # Thinning to a common rate lets one law carry every draw's own rate, the predictive mixture's too.
    laws = [loss for loss in (risk.reference, risk.posterior) if isinstance(loss, Compound)]
    common = max(float(loss.frequency.mean().max()) for loss in laws)

    def thinned(loss: Any) -> Payment:
        return Payment(_among_all(loss.severity, np.broadcast_to(loss.frequency.mean(), loss.batch_shape) / common))

    _enter_by_period(builder, risk, {period: 1 - 1 / (period * common) for period in inside}, thinned)


def _without_view(model: Model) -> Model:
    """The model of the experience alone. An average keeps its weights, which leave the view out already."""
    if isinstance(model, AveragedModel):
        return replace(model, members=[_without_view(member) for member in model.members])  # type: ignore[misc]
    assert isinstance(model, EventModel)
    priors = {name: prior for name, prior in model.priors.items() if name != "typical_scale"}
    return replace(model, view=None, view_years=None, priors=priors)


def blend_table(fit: Fit, covers: Sequence[Cover]) -> pd.DataFrame:
    """Each cover's expected loss by the experience alone, by the view alone and blended, with the weights implied."""
    model = single(fit.model)
    view = model.parts.terms.applied(model.view, 0)
    losses = (_without_view(fit.model).mle().forecast(), view, fit.twin.forecast())
    rows = [(cover.name, *(expected_loss(cover, loss) for loss in losses)) for cover in covers]
    table = pd.DataFrame(rows, columns=["cover", "experience", "view", "blend"])
    gap = table.experience - table.view
    # Where the two agree, any weight gives the blend, so that of the rate is shown.
    telling = np.isfinite(gap) & (gap.abs() > 0.01 * table.view)
    weight = ((table.blend - table.view) / gap).clip(0, 1).where(telling, 1 - blend.rate_weight(model.frequency_model))
    return table.assign(experience_weight=weight, view_weight=1 - weight)


def drift_level(fit: Fit, band: float = DEFAULT_BAND) -> pd.DataFrame:
    """The expected count per unit of exposure in each past year and in the year priced, beside the observed one."""
    fit = single(fit)
    model = frequency_part(fit)
    if not model.form.drift:
        raise InputError("This model has no drift. Set drift to true.")
    with np.errstate(invalid="ignore"):
        observed = model.counts / model.volume

    def levels(values: Values) -> Array:
        of_counts = count_values(fit, values)
        return np.column_stack([model.level(of_counts), model.next_level(of_counts)])

    table = fit.band_table(levels, band)
    return with_labels(table, year=np.r_[model.years, model.priced_year], observed=np.r_[observed, np.nan])
