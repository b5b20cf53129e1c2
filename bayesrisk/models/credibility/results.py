"""The table of credibility premiums, and a group's own law scaled to its premium."""

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, require_choice
from bayesrisk.inference.contract import Values
from bayesrisk.inference.fit import Fit, PosteriorFit, model_as
from bayesrisk.laws.bands import DEFAULT_BAND, band_of
from bayesrisk.laws.base import Law
from bayesrisk.laws.forecast import Forecast
from bayesrisk.laws.ratios import Rescaled
from bayesrisk.models.credibility.labels import label
from bayesrisk.models.credibility.model import CredibilityModel
from bayesrisk.remarks import Remark


def credibility_table(fit: Fit, band: float = DEFAULT_BAND) -> pd.DataFrame:
    """Each group's classical and Bayesian credibility premium, per unit of exposure.

    A premium is next period's expected ratio, z the weight of the group's own history, and shrinkage the premium less
    the average that the model weights: the group's own, as if at next period's factors and with average shocks.

    Parameters
    ----------
    fit : Fit
        Of a `CredibilityModel`.
    band : float
        Probability inside the equal-tailed band, such as 0.9.

    Returns
    -------
    DataFrame
        For each `group`: any `parent`, `periods`, `exposure`, the `simple_average` and `weighted_average` of its own
        ratios, `classical_premium`, `classical_z` and `classical_shrinkage`.
        A twin that is not classical credibility adds `reference_premium`, `reference_z` and `reference_shrinkage`.
        The classical columns are then those of steady, independent groups. A posterior adds its means
        `bayesian_premium`, `bayesian_z` and `bayesian_shrinkage`, and the bands `premium_lower`, `premium_upper`,
        `z_lower` and `z_upper`.

    Examples
    --------
    >>> twin = CredibilityModel(["a", "a", "b", "b"], ratio=[1, 3, 7, 9]).mle()
    >>> credibility_table(twin).classical_z.round(3).tolist()
    [0.944, 0.944]
    """
    model = model_as(fit, CredibilityModel)
    form = model.form.classical
    panel = form.panel
    ratios = form.ratios
    exposure = panel.by_group(panel.exposure)
    seen = np.where(panel.counts > 0, 1.0, np.nan)
    table: dict[str, object] = {"group": panel.names}
    if panel.parent_names is not None:
        table["parent"] = panel.parent_names[panel.parent]
    table |= {
        "periods": panel.counts,
        "exposure": exposure,
        "simple_average": panel.by_group(ratios) / (seen * panel.counts),
        "weighted_average": panel.by_group(panel.exposure * ratios) / (seen * exposure),
    }
    average = seen * panel.factor * form.offset_by(form.adjusted.means, panel.design.ahead @ form.shared_fit.effects)
    fits: dict[str, Values] = {"classical": fit.twin.values}
    if not model.has_classical_twin:
        fits = {"classical": model.classical_estimate().values, "reference": fit.twin.values}
    if isinstance(fit, PosteriorFit):
        fits["bayesian"] = fit.values
    for name, values in fits.items():
        premium, z = (values[key].reshape(-1, panel.n_groups) for key in ("premium", "credibility"))
        for quantity, draws in (("premium", premium), ("z", z)):
            table[f"{name}_{quantity}"] = draws.mean(axis=0)
            if name == "bayesian":
                lower, _, upper = band_of(draws, band)
                table |= {f"{quantity}_lower": lower, f"{quantity}_upper": upper}
        table[f"{name}_shrinkage"] = premium.mean(axis=0) - average
    return pd.DataFrame(table)


def at_credibility_level(shape: Fit, credibility: Fit, group: str) -> Forecast:
    """A group's own fitted law, scaled so that its mean is its credibility premium: X * premium / E[X].

    Give two twins or two posteriors. Posteriors are paired draw by draw, so the band carries both uncertainties.

    Parameters
    ----------
    shape : Fit
        Of an `AnnualModel`, such as an Erlang mixture, fitted to the group's ratios.
    credibility : Fit
        Of a `CredibilityModel` that includes the group.
    group : str
        The group's name.

    Returns
    -------
    Forecast
        The group's next ratio, per unit of exposure, ready for `price`.

    Examples
    --------
    >>> from bayesrisk import AnnualModel
    >>> levels = CredibilityModel(list("aaabbb"), ratio=[1, 2, 4, 7, 8, 9]).mle()
    >>> shape = AnnualModel([1, 2, 4], family="gamma").mle()
    >>> round(float(at_credibility_level(shape, levels, "a").law.mean().item()), 3)
    2.431
    """
    names = model_as(credibility, CredibilityModel).panel.names.tolist()
    group = label(group)
    require_choice("group", group, names)
    law = shape.forecast()
    premium = credibility.values["premium"][..., names.index(group)]
    if not isinstance(law, Law):
        raise InputError("The shape must be the law of one figure a year. Fit an AnnualModel to the group's ratios.")
    if law.batch_shape != premium.shape:
        raise InputError("Give two twins, or two posteriors with the same numbers of chains and draws.")
    mean = law.mean()
    if not (np.isfinite(mean).all() and (premium > 0).all()):
        raise InputError(
            f"Scaling needs a finite mean and a positive premium for {group} in every draw. Use a lighter-tailed "
            'shape, or likelihood "loss_cost".'
        )
    note = Remark("credibility_level", f"The shape of {group}'s own history is scaled to its credibility premium.")
    scaled = Rescaled(law, premium / mean)
    remarks = (note, *shape.remarks, *credibility.warnings)
    if premium.size == 1:
        return Forecast(scaled, None, remarks)
    twins = isinstance(shape, PosteriorFit) and isinstance(credibility, PosteriorFit)
    return Forecast(at_credibility_level(shape.twin, credibility.twin, group).law if twins else None, scaled, remarks)
