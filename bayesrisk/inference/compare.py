"""Compare models of the same data by LOO, AIC and BIC in one table."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrisk.errors import InputError
from bayesrisk.inference.contract import likelihood_data
from bayesrisk.inference.fit import Fit, PosteriorFit
from bayesrisk.laws.batch import Array


def named_fits(fits: Mapping[str, Fit] | Sequence[Fit]) -> dict[str, Fit]:
    """The fits by name. In a sequence, each is named by its model's description."""
    if isinstance(fits, Fit):
        fits = [fits]
    given = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not all(isinstance(fit, Fit) for fit in given):
        raise InputError("This needs fits. Pass each model's sample() or its mle().")
    named = dict(fits) if isinstance(fits, Mapping) else {fit.model.describe(): fit for fit in given}
    if len(named) != len(given) or not named:
        raise InputError("Give at least one fit, and name any that are alike: {'a': fit, 'b': other}.")
    return named


def refuse_average(fit: Fit) -> None:
    """An average of models has no likelihood."""
    if "weight" in fit.twin and np.isnan(fit.twin.log_likelihood):
        raise InputError("An average has no likelihood to compare. Compare the fits that it averages, or backtest it.")


def _orders(fits: Mapping[str, Fit]) -> dict[str, Array | slice]:
    """How to line up each fit's observations with the others'. They must be the same observations."""
    data = {name: likelihood_data(fit.model.observed()) for name, fit in fits.items()}
    orders: dict[str, Array | slice] = dict.fromkeys(data, slice(None))
    # A model of independent losses keeps them sorted, and another may keep the same ones as they were given.
    lone = {name: vector for name, vectors in data.items() if len(vectors) == 1 for vector in vectors.values()}
    if len(lone) == len(data) and any(np.all(np.diff(vector) >= 0) for vector in lone.values()):
        orders = {name: np.argsort(vector, kind="stable") for name, vector in lone.items()}
    (first, expected), *others = data.items()
    for name, scored in others:
        differing = [
            part
            for part in {**expected, **scored}
            if part not in scored
            or part not in expected
            or not np.array_equal(scored[part][orders[name]], expected[part][orders[first]])
        ]
        if differing == ["atoms"]:
            raise InputError(
                f"One of {first!r} and {name!r} gives some ratios a probability, such as those of zero, where the "
                "other gives them a density, so their likelihoods cannot be compared. Backtest both, and compare their "
                "crps."
            )
        if differing:
            has_losses = "losses" in expected and "losses" in scored
            example = ", as fits above different thresholds do" if has_losses else ""
            spliced = ', or severity "spliced", which scores every loss' if has_losses else ""
            raise InputError(
                f"{first!r} and {name!r} describe different observations{example}, so their likelihoods cannot be "
                f"compared. Use the same data{spliced}."
            )
    return orders


def _loo(fit: PosteriorFit) -> Any:
    import arviz as az

    likelihood = fit.pointwise_log_likelihood(joined=True)
    efficiency = min(fit.diagnostics.ess_min / (likelihood.sizes["chain"] * likelihood.sizes["draw"]), 1.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the table counts the unreliable points instead
        tree = xr.DataTree.from_dict({"posterior": fit.parameters, "log_likelihood": likelihood})
        try:
            return az.loo(tree, reff=efficiency)
        except ValueError as error:  # as when pm.do has fixed every parameter of some observations
            raise InputError(f"LOO cannot score these draws ({error}). Compare the twins instead.") from None


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """Rank fits of the same data, best first: by LOO if all are posteriors, and otherwise by BIC.

    LOO is found by Pareto-smoothed importance sampling (Vehtari et al., 2017).

    Parameters
    ----------
    fits : mapping or sequence of Fit
        The fits, by name. In a sequence, each is named by its model's description.

    Returns
    -------
    DataFrame
        `elpd_loo` is the leave-one-out log predictive density (higher is better). `elpd_diff` is its distance from
        the best, with standard error `diff_se`; a gap under two standard errors decides nothing. `unreliable_points`
        counts observations whose Pareto k is too high for LOO to be trusted. `aic` and `bic` come from the twins
        (lower is better), and are empty for a trace with a likelihood of its own.

    Examples
    --------
    >>> from bayesrisk import FrequencyModel
    >>> twins = {f: FrequencyModel([0, 9, 1, 14, 2], family=f).mle() for f in ("poisson", "negative_binomial")}
    >>> compare(twins).index[0]
    'negative_binomial'
    """
    named = named_fits(fits)
    for fit in named.values():
        refuse_average(fit)
    orders = _orders(named)
    rows = {}
    for name, fit in named.items():
        twin = fit.twin
        rows[name] = {
            "parameters": twin.n_free,
            "log_likelihood": twin.log_likelihood,
            "aic": twin.aic,
            "bic": twin.bic,
        }
    posteriors = {name: fit for name, fit in named.items() if isinstance(fit, PosteriorFit)}
    for name, fit in posteriors.items():
        if fit.extension.unscored:
            raise InputError(f"{name!r} cannot be compared. {fit.extension.unscored}")
        if fit.extension.log_likelihood and len(posteriors) < len(named):
            raise InputError(
                f"{name!r} extends its model, so it has no twin to rank by BIC. Pass each model's sample()."
            )
        if fit.extension.log_likelihood:
            rows[name] = dict.fromkeys(rows[name], np.nan)  # the twin's figures are those of another likelihood
    loos = {name: _loo(fit) for name, fit in posteriors.items()}
    for name, loo in loos.items():
        best = max(loos, key=lambda other: loos[other].elpd)
        gaps = loo.elpd_i.values[orders[name]] - loos[best].elpd_i.values[orders[best]]
        rows[name] = {
            "elpd_loo": float(loo.elpd),
            "elpd_diff": gaps.sum(),
            "diff_se": np.sqrt(len(gaps) * gaps.var()),
            "p_loo": float(loo.p),
            "unreliable_points": int((loo.pareto_k > loo.good_k).sum()),
            **rows[name],
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    return table.sort_values("elpd_loo", ascending=False) if len(loos) == len(named) else table.sort_values("bic")
