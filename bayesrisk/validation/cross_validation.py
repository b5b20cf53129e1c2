"""Cross-validation by whole years or groups: by importance sampling where that is sound, and otherwise by refitting."""

import warnings
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk.errors import InputError, require_choice
from bayesrisk.inference import pointwise
from bayesrisk.inference.compare import refuse_average
from bayesrisk.inference.contract import Parameter
from bayesrisk.inference.fit import Fit, PosteriorFit, model_of
from bayesrisk.inference.mcmc.compile import find_pytensor_a_home
from bayesrisk.inference.mcmc.sampler import Draws, Run
from bayesrisk.inference.model import Model
from bayesrisk.inference.parallel import seed_for
from bayesrisk.laws.batch import Array
from bayesrisk.progress import Progress, counted

MOST_ERROR = 0.5  # the Monte Carlo error of a score that can be trusted
_HIGHEST_K = 0.7
_FEWEST_DRAWS = 100
_TUNE = 500
_STRETCH = 1.5
_FEW_PROBES = 0.002  # as a share of them all

type Block = dict[str, Array]  # for each observed vector, which of its entries are left out


def cross_validate(
    model: Model | Fit,
    by: Literal["year", "group"] = "year",
    *,
    refit: bool | None = None,
    draws: int | None = None,
    chains: int = 4,
    seed: int = 0,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Leave out each year or group in turn, and score its observations by the posterior of the rest.

    A block's score is the sum over its observations of log E[p(observation | parameters)]. The expectation is first
    tried by Pareto-smoothed importance sampling (Vehtari et al., 2017), and the model is refitted where that fails.
    Defaults that were taken from the data, such as a threshold or a prior's centre, are those of the whole history.

    Parameters
    ----------
    model : Model or Fit
        The model, with its whole history; or its posterior, which saves sampling it again.
    by : {"year", "group"}
        What to leave out.
    refit : bool, optional
        True refits every block, and false none. A fit from `from_trace` cannot be refitted.
    draws, chains, seed : int
        As for `Model.sample`. Each block's seed is derived from `seed`.
    progress : callable, optional
        Called with each stage's name, and the share of it that is done.

    Returns
    -------
    DataFrame
        A row for each year or group. `log_score` is higher for a better model of the same observations, and `error` is
        its Monte Carlo error. `observations` counts those scored. `pareto_k` judges the importance sampling, `refitted`
        says whether that was replaced, and `reliable` whether the score can be trusted. Where several vectors are
        observed, such as counts and losses, each one's part of the score follows, as in `counts_score`.

    Examples
    --------
    ::

        gain = cross_validate(model).log_score - cross_validate(simpler).log_score
    """
    require_choice("by", by, ("year", "group"))
    subject = model
    model = model_of(subject)
    run = Run.checked(draws, _TUNE, chains, seed, None, progress)
    refuse_average(subject if isinstance(subject, Fit) else model.mle())
    blocks = _blocks(model, by)
    if isinstance(subject, PosteriorFit):
        fit = subject
    else:
        fit = model.sample(draws=draws, chains=chains, seed=seed, progress=progress)
    if fit.settings["chains"] * fit.settings["draws"] < _FEWEST_DRAWS:
        raise InputError(f"Cross-validation needs at least {_FEWEST_DRAWS} draws in all. Sample more.")
    can_refit = "seed" in fit.settings
    if refit and not can_refit:
        raise InputError("A fit from from_trace cannot be refitted, since its PyMC model is not kept. Remove refit.")

    terms = fit._log_likelihoods()
    impossible = _impossible_nearby(fit)
    rows = {name: _reweighted(fit, terms, block, impossible) for name, block in blocks.items()}
    doubtful = [name for name, row in rows.items() if refit or not row["reliable"]]
    if doubtful and can_refit and refit is not False:
        find_pytensor_a_home()
        from bayesrisk.inference.mcmc.refit import Refitter

        refitter = Refitter(fit, run)
        # A step beyond the end of a law is rejected, as it should be, but NUTS reports it as a divergence.
        has_end = any(entries.any() for entries in impossible.values())
        for name in counted(doubtful, len(doubtful), "Refitting", progress):
            drawn = refitter.without(blocks[name], seed_for(seed, name), allow_divergences=has_end)
            rows[name] |= _refitted(model, drawn, blocks[name])
    kept = [name for name in terms if not any(block[name].any() for block in blocks.values())]
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(by)
    return table.drop(columns=[f"{name}_score" for name in kept])


def _blocks(model: Model, by: str) -> dict[Any, Block]:
    """The observations of each year or group. A vector without that label is in no block, so every fit keeps it."""
    model._check_separable()
    sizes = pointwise.vector_sizes(model)
    labels = {
        name: pointwise.checked_label(name, by, given[by], sizes[name])
        for name, given in model.observation_labels().items()
        if by in given
    }
    if by == "group":
        # Which group a loss fell in is an outcome, and leaving out one value of it would tilt the other groups' rates.
        labels.pop("groups", None)
    names = np.unique(np.concatenate(list(labels.values()))).tolist() if labels else []
    if len(names) < 2:
        raise InputError(
            f"This model's observations do not fall into several {by}s, so none can be left out. Give it the {by} of "
            "each, which a class of your own does in observation_labels(); or use compare."
        )
    return {
        block: {name: labels[name] == block if name in labels else np.zeros(sizes[name], dtype=bool) for name in sizes}
        for block in names
    }


def _impossible_nearby(fit: PosteriorFit) -> dict[str, Array]:
    """Which observations become impossible at each of some probes: the draws, spread further from their median."""
    probes = fit.values
    for name, parameter in fit.model.all_parameters.items():
        if name in probes and (parameter.prior or "group" in parameter.dims):
            lower, upper = _range_of(parameter, probes[name])
            median = np.median(probes[name], axis=(0, 1))
            spread = median + _STRETCH * (probes[name] - median)
            probes[name] = np.where((spread > lower) & (spread < upper), spread, probes[name])
    with np.errstate(all="ignore"):
        terms = pointwise.log_likelihoods(fit.model, probes)
    return {name: ~np.isfinite(term) for name, term in terms.items()}


def _range_of(parameter: Parameter, draws: Array) -> tuple[float, float]:
    """The values that it may take. A group's effect has no named prior to say, so it keeps the sign of its draws."""
    if parameter.prior is None:
        return (0.0 if draws.min() > 0 else -np.inf), np.inf
    lower, upper = parameter.prior.support
    return max(lower, parameter.restored(parameter.floor)), upper


def _bounds_the_parameters(block: Block, impossible: Mapping[str, Array]) -> bool:
    """Whether the block alone rules out values near the posterior, as the largest loss does if the law has an end.

    The posterior has no draws there to reweight, and Pareto k cannot see that they are missing.
    """
    inside = np.any([impossible[name][..., entries].any(axis=-1) for name, entries in block.items()], axis=0)
    if not inside.any():
        return False
    outside = np.any([impossible[name][inside][:, ~entries].any(axis=-1) for name, entries in block.items()], axis=0)
    return bool(np.count_nonzero(~outside) > _FEW_PROBES * inside.size)


def _terms_of(block: Block, terms: Mapping[str, Array]) -> dict[str, Array]:
    """The block's log-likelihoods, by draw and observation."""
    return {name: np.concatenate(terms[name][..., entries]) for name, entries in block.items()}


def _reweighted(
    fit: PosteriorFit, terms: Mapping[str, Array], block: Block, impossible: Mapping[str, Array]
) -> dict[str, Any]:
    """A block's row, from the full posterior's draws weighted by 1 / p(block | parameters)."""
    from arviz_stats.base import array_stats

    own = _terms_of(block, terms)
    total = np.sum([term.sum(axis=1) for term in own.values()], axis=0)
    efficiency = float(np.fmin(fit.diagnostics.ess_min / len(total), 1.0))
    if np.ptp(total) == 0:  # as when pm.do has fixed its parameters
        log_weights, pareto_k = np.zeros(len(total)), 0.0
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the row reports k instead
            try:
                log_weights, pareto_k = array_stats.psislw(total, r_eff=efficiency)
            except ValueError:  # the largest weights are all equal, so no tail can be fitted to them
                log_weights, pareto_k = -total, np.inf
    score, error, parts = _score(own, log_weights, efficiency)
    is_sound = pareto_k <= min(1 - 1 / np.log10(len(total)), _HIGHEST_K) and not _bounds_the_parameters(
        block, impossible
    )
    return {
        "log_score": score,
        "error": error,
        "observations": sum(int(entries.sum()) for entries in block.values()),
        "pareto_k": float(pareto_k),
        "refitted": False,
        "reliable": bool(is_sound and error <= MOST_ERROR and not fit.diagnostics.problems),
        **parts,
    }


def _refitted(model: Model, drawn: Draws, block: Block) -> dict[str, Any]:
    """What a refit changes in a block's row."""
    values = {str(name): variable.values for name, variable in model.completed(drawn.parameters).data_vars.items()}
    own = _terms_of(block, pointwise.log_likelihoods(model, values))
    count = drawn.parameters.sizes["chain"] * drawn.parameters.sizes["draw"]
    score, error, parts = _score(own, np.zeros(count), min(drawn.checks.ess_min / count, 1.0))
    is_reliable = bool(error <= MOST_ERROR and not drawn.checks.problems)
    return {"log_score": score, "error": error, "refitted": True, "reliable": is_reliable, **parts}


def _score(own: Mapping[str, Array], log_weights: Array, efficiency: float) -> tuple[float, float, dict[str, float]]:
    """The score under weighted draws, its Monte Carlo error by the delta method, and each vector's part of it."""
    log_weights = log_weights - special.logsumexp(log_weights)
    parts = {}
    influence = np.zeros(len(log_weights))  # of each draw on the score
    for name, terms in own.items():
        weighted = terms + log_weights[:, None]
        scores = special.logsumexp(weighted, axis=0)
        parts[f"{name}_score"] = float(scores.sum())
        with np.errstate(invalid="ignore"):  # an observation that no draw allows has no error
            influence += np.sum(np.exp(weighted - scores) - np.exp(log_weights)[:, None], axis=1)
    error = float(np.sqrt(np.sum(influence**2) / efficiency))
    return sum(parts.values()), error, parts if len(parts) > 1 else {}
