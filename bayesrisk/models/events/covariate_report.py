"""What covariates do to a price: each one's effect with its band, and the price under other values of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrisk.charts import style
from bayesrisk.errors import InputError, require_choice
from bayesrisk.inference.fit import Fit, PosteriorFit
from bayesrisk.inference.regression import Regression
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.events.subjects import single, sizes_of
from bayesrisk.models.kind import BANDED, Exhibit, Figure
from bayesrisk.models.severity.average import AveragedModel
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.pricing.covers import Cover, as_covers
from bayesrisk.pricing.price import price

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS, _MOST_PLOTS = 7, 4


def _regressions(fit: Fit) -> list[Regression]:
    model = single(fit.model)
    if not isinstance(model, EventModel):
        return model.regressions if isinstance(model, SeverityModel) else []
    effects = model.parts.counts.effects
    return ([effects.regression] if effects else []) + (
        model.parts.severity.regressions if model.parts.has_sizes else []
    )


def _with_covariates(fit: Fit) -> Any:
    """The fit's model; or, of an average, its leading member."""
    model: Any = single(fit.model) if isinstance(fit, Fit) else None
    if not getattr(model, "covariates_on", None):
        raise InputError("This needs the fit of an event or annual model with covariates.")
    return model


def in_scenario(fit: Fit, next_covariates: Mapping[str, Any] | None) -> Fit:
    """The same fit, pricing another scenario. Nothing is sampled again.

    Parameters
    ----------
    fit : Fit
        Of an event or annual model with covariates.
    next_covariates : mapping or None
        Their values in the year priced. One that is not named takes any past year's, each as likely.

    Returns
    -------
    Fit
        It prices, reports and saves as any fit does.

    Examples
    --------
    >>> import bayesrisk as br
    >>> wet = br.AnnualModel([2, 8, 1, 4], covariates={"wet": [0, 1, 0, 1]}).mle()
    >>> round(in_scenario(wet, {"wet": 1}).forecast().quantile(0.5).item() ** 2, 3)
    32.0
    """
    _with_covariates(fit)
    model: Any = fit.model
    if isinstance(model, AveragedModel):
        members = [replace(member, next_covariates=next_covariates) for member in model.members]  # type: ignore[call-arg]
        changed = replace(model, members=members)
    else:
        changed = replace(model, next_covariates=next_covariates)
    changed._restore_priors(model.all_priors)
    twin = replace(changed.mle(), warnings=fit.twin.warnings)  # under drift it follows the scenario's posterior mean
    if not isinstance(fit, PosteriorFit):
        return twin
    return replace(fit, model=changed, parameters=changed.completed(fit.parameters), twin=twin)


def _past_values(fit: Fit, name: str) -> Array:
    """The distinct ones, in order."""
    require_choice("covariate", name, _with_covariates(fit).covariates)
    return np.unique(_regressions(fit)[0].covariates.past[name])


def price_by_covariate(
    fit: Fit, covariate: str, cover: Cover | str | None = None, values: Sequence[float | str] | None = None
) -> pd.DataFrame:
    """A cover's expected loss, as one covariate of the year priced varies. The others are as the fit has them.

    Parameters
    ----------
    fit : Fit
        Of an event or annual model with covariates.
    covariate : str
        The one that varies.
    cover : Cover or str, optional
        By default it is the gross loss.
    values : sequence, optional
        Its numbers or classes. By default they span the past ones and any scenario.

    Returns
    -------
    DataFrame
        For each `value`: the `reference`, `lower`, `median`, `upper` and `predictive` expected loss, in money.
    """
    scenario = _with_covariates(fit).next_covariates or {}
    past = _past_values(fit, covariate)
    if values is None:
        seen = np.union1d(past, [scenario.get(covariate, past[0])])
        is_each_priced = len(seen) <= _POINTS or seen.dtype.kind == "U"
        values = (seen if is_each_priced else np.linspace(seen[0], seen[-1], _POINTS)).tolist()
    covers = as_covers(() if cover is None else cover)
    rows = []
    for value in values:
        forecast = in_scenario(fit, {**scenario, covariate: value})._unchecked_forecast()
        quote = price(forecast, covers, levels=[], premiums=[], return_periods=[])
        answer = quote.get("mean", cover=covers[0].name if covers else "gross")
        rows.append({"value": value, **{name: answer[name] for name in BANDED}})
    return pd.DataFrame(rows)


def plot_price_by_covariate(fit: Fit, covariate: str, cover: Cover | str | None = None, ax: Axes | None = None) -> Axes:
    """Plot a cover's expected loss against one covariate, with its past values marked along the axis.

    Parameters
    ----------
    fit, covariate, cover
        As for `explore.price_by_covariate`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    table = price_by_covariate(fit, covariate, cover).replace(np.inf, np.nan)
    ax = style.axes(ax)
    past = _past_values(fit, covariate)
    has_classes = past.dtype.kind == "U"
    x = np.arange(len(table)) if has_classes else table.value
    if table["median"].notna().any():
        band: dict[str, Any] = {"color": style.BAND, "alpha": style.FADED, "lw": 0, "label": "90% band"}
        if has_classes:
            ax.bar(x, table.upper - table.lower, 0.4, table.lower, **band)
        else:
            ax.fill_between(x, table.lower, table.upper, **band)
    if table.predictive.notna().any():
        ax.plot(x, table.predictive, "o" if has_classes else "-", color=style.PREDICTIVE, label="Expected loss")
    ax.plot(x, table.reference, "x" if has_classes else "--", color=style.REFERENCE, label="Classical")
    if has_classes:
        ax.set_xticks(x, table.value, parse_math=False)
        ax.set(xlim=(-0.5, len(x) - 0.5), ylim=(0, None))
    else:
        past = past[style.thinned_positions(len(past), 300)]
        along_axis = ax.get_xaxis_transform()
        ax.plot(past, np.full(len(past), 0.02), "|", color=style.DATA, transform=along_axis, label="Past values")
    ax.set_xlabel(covariate, parse_math=False)
    ax.set_ylabel("Expected loss")
    ax.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax


def effect_exhibits(fit: Fit, band: float = DEFAULT_BAND) -> list[Exhibit]:
    """Each effect with its band, if there are any."""
    regressions = _regressions(fit)
    if not regressions:
        return []
    rows = [
        (name, each.covariates.names[column], each.target, sd)
        for each in regressions
        for name, column, sd in zip(each.names, each.columns, each.sds, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["name", "covariate", "acts_on", "its_sd"]).merge(single(fit).summary(band))
    columns = ["covariate", "acts_on", "its_sd", "reference", "standard_error", "lower", "median", "upper"]
    remark = (
        "An effect is for one unit more of the covariate. It adds to the location of a GEV or normal law, and "
        "otherwise to a log, so that 0.1 is about 10% more. A band that holds zero shows no clear effect."
    )
    return [Exhibit("effects", "The covariates' effects", table[columns], remark=remark, drives=True)]


def effect_figures(fit: Fit, covers: Sequence[Cover]) -> list[Figure]:
    """The first cover's price against each of the covariates that move it most."""
    twin, strength = single(fit).twin, dict[str, float]()
    named = getattr(twin.model, "covariates", None) or {}  # a linear trend is not among them
    sizes = sizes_of(twin.model)
    has_small = sizes is not None and sizes.has_small_losses  # a rating factor then has no scenario
    for each in _regressions(fit):
        for name, column, sd in zip(each.names, each.columns, each.sds, strict=True):
            covariate = str(each.covariates.sources[column])
            if covariate in named and (each.covariates.is_yearly[column] or not has_small):
                strength[covariate] = strength.get(covariate, 0.0) + abs(twin[name]) * sd / each.width
    cover = next((cover for cover in covers if cover.subject == "gross"), None)
    name = cover.name if cover else "gross"
    caption = "Any other covariate is as in the price."
    return [
        Figure(
            f"{name}: expected loss by {each}", partial(plot_price_by_covariate, fit, each, cover), caption, "y", name
        )
        for each in sorted(strength, key=lambda each: -strength[each])[:_MOST_PLOTS]
    ]
