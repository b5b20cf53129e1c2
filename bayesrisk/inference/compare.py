"""Compare models of the same data by LOO, AIC and BIC in one table."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit, MleFit, PosteriorFit


def _require_same_data(fits: Mapping[str, Fit]) -> None:
    (first, fit), *others = fits.items()
    expected = fit.model.likelihood_data()
    for name, other in others:
        found = other.model.likelihood_data()
        if found.keys() != expected.keys() or not all(np.array_equal(found[part], expected[part]) for part in found):
            raise InputError(
                f"{first!r} and {name!r} describe different observations, as fits above different thresholds do, so "
                'their likelihoods cannot be compared. Use the same data, or severity "spliced", which scores '
                "every loss."
            )


def _loo(fit: PosteriorFit) -> Any:
    import arviz as az

    pointwise = np.concatenate([part.values for part in fit.pointwise_log_likelihood().data_vars.values()], axis=-1)
    likelihood = fit.model.labelled({"all": pointwise}, {"all": ("observation",)})
    efficiency = min(fit.diagnostics.ess_min / (pointwise.shape[0] * pointwise.shape[1]), 1.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the table counts the unreliable points instead
        tree = xr.DataTree.from_dict({"posterior": fit.parameters, "log_likelihood": likelihood})
        return az.loo(tree, reff=efficiency)


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """Rank fits of the same data, best first: by LOO if all are posteriors, and otherwise by BIC.

    `elpd_loo` is the leave-one-out log predictive density (higher is better). `elpd_diff` is its distance
    from the best, with standard error `diff_se`; a gap under two standard errors decides nothing.
    `unreliable_points` counts observations whose Pareto k is too high for LOO to be trusted. `aic` and
    `bic` come from the twins (lower is better).

    >>> from bayesrisk import FrequencyModel
    >>> twins = {f: FrequencyModel([0, 9, 1, 14, 2], family=f).mle() for f in ("poisson", "negative_binomial")}
    >>> compare(twins).index[0]
    'negative_binomial'
    """
    named = dict(fits) if isinstance(fits, Mapping) else {fit.model.describe(): fit for fit in fits}
    if len(named) != len(fits) or not named:
        raise InputError("Give at least one fit, and name any that are alike: compare({'a': fit, 'b': other}).")
    _require_same_data(named)
    rows = {}
    for name, fit in named.items():
        twin = fit.twin if isinstance(fit, PosteriorFit) else fit
        assert isinstance(twin, MleFit)
        rows[name] = {
            "parameters": twin.n_free,
            "log_likelihood": twin.log_likelihood,
            "aic": twin.aic,
            "bic": twin.bic,
        }
    loos = {name: _loo(fit) for name, fit in named.items() if isinstance(fit, PosteriorFit)}
    for name, loo in loos.items():
        gaps = (loo.elpd_i - max(loos.values(), key=lambda other: other.elpd).elpd_i).values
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
