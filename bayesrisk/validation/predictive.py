"""Prior and posterior predictive checks, and each price's sensitivity to the priors."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit, PosteriorFit, model_of
from bayesrisk.inference.model import Model
from bayesrisk.laws.bands import DEFAULT_BAND, band_of
from bayesrisk.laws.batch import Array
from bayesrisk.pricing.builder import WHOLE
from bayesrisk.pricing.quote import Quote

_STATISTICS: dict[str, Callable[[Array], float]] = {
    "smallest": np.min,
    "median": np.median,
    "mean": np.mean,
    "sd": np.std,
    "largest": np.max,
}
_POWERS = {"half": 0.5, "double": 2.0}
_FEWEST_EFFECTIVE = 100


def replicates(subject: Model | Fit, count: int = 200, seed: int = 0) -> Iterator[Mapping[str, Array]]:
    """Simulate versions of the observations.

    Parameters
    ----------
    subject : Model or Fit
        A model simulates from its priors, and a fit from its draws.
    count, seed : int
        The number of histories, and their seed.

    Yields
    ------
    dict of str to ndarray
        One history, with the names and units of `model.observed()`.
    """
    if not 1 <= count <= 100_000:
        raise InputError(f"Use 1 to 100,000 replicates; got {count}.")
    rng = np.random.default_rng(seed)
    model = model_of(subject)
    draws = subject.values if isinstance(subject, Fit) else None
    made = refused = 0
    while made < count:
        if draws is None:
            values = model.draw_prior(rng, ())
        else:
            chain, draw = rng.integers(next(iter(draws.values())).shape[:2])
            values = {name: value[chain, draw] for name, value in draws.items()}
        try:
            replica = model.replicate(values, rng)
        except InputError:  # a history that the model would refuse is not like the data
            refused += 1
            if refused > 10 * (made + 2):
                raise
            continue
        made += 1
        yield replica


def predictive_check(subject: Model | Fit, count: int = 200, seed: int = 0, band: float = DEFAULT_BAND) -> pd.DataFrame:
    """Set statistics of the data beside their range in simulated histories.

    Parameters
    ----------
    subject : Model or Fit
        A model, to check its priors, or a fit, to check its posterior.
    count, seed : int
        The number of histories, and their seed.
    band : float
        Probability inside the equal-tailed band, such as 0.9.

    Returns
    -------
    DataFrame
        For each kind of `data` and `statistic`: `observed`, `lower`, `median` and `upper`, in the data's unit, and
        `p_value`, the chance that a simulated statistic exceeds the observed one, with ties halved. Values near 0 or 1
        show what the model cannot reproduce.

    Examples
    --------
    >>> from bayesrisk import FrequencyModel
    >>> check = predictive_check(FrequencyModel([0, 0, 30, 0, 1, 29]).mle())
    >>> float(check.set_index("statistic").p_value["sd"])
    0.0
    """
    observed = model_of(subject).observed()
    keys = [(name, statistic) for name in observed for statistic in _STATISTICS]
    with np.errstate(all="ignore"):  # vague priors can simulate astronomical losses
        simulated = np.array(
            [[_STATISTICS[s](replica[name]) for name, s in keys] for replica in replicates(subject, count, seed)]
        )
    rows = []
    for (name, statistic), column in zip(keys, np.nan_to_num(simulated, nan=np.inf, posinf=np.inf).T, strict=True):
        value = float(_STATISTICS[statistic](observed[name]))
        p_value = np.mean(column > value) + np.mean(column == value) / 2
        rows.append((name, statistic, value, *band_of(column, band), p_value))
    return pd.DataFrame(rows, columns=["data", "statistic", "observed", "lower", "median", "upper", "p_value"])


def prior_sensitivity(fit: PosteriorFit, quote: Quote) -> pd.DataFrame:
    """How each figure of the whole moves if every prior is raised to the power 1/2 or 2.

    The draws are reweighted by prior^(power - 1), so nothing is refitted. This is the power-scaling of Kallioinen
    et al. (2024).

    Parameters
    ----------
    fit : PosteriorFit
        The posterior.
    quote : Quote
        The prices of that same posterior.

    Returns
    -------
    DataFrame
        Each figure's `cover`, `measure`, `level`, `loading` and `median`. `median_if_half`, `upper_if_half`,
        `median_if_double` and `upper_if_double` are the relative changes in the median and in the band's upper end;
        they are empty where too few draws carry the weight. A model that prices only a few of its draws, as the
        weather model does, has no rows.

    Examples
    --------
    ::

        prior_sensitivity(fit, price(fit, "50 xs 50"))
    """
    if not isinstance(fit, PosteriorFit):
        raise InputError("Sensitivity to the priors needs a posterior. Use model.sample().")
    log_prior = 0.0
    for name, part in fit.log_prior().data_vars.items():
        # A positive parameter's prior is scaled on the log scale, where weakening it tends to no preference at all.
        positive = fit.model.all_priors[str(name)].support == (0, np.inf)
        logs = part.values + (np.log(np.maximum(fit.values[str(name)], 1e-300)) if positive else 0)
        log_prior = log_prior + logs.reshape(*part.shape[:2], -1).sum(axis=-1)
    points = [0.5, 0.5 + quote.band / 2]
    rows = []
    for row in quote.table[quote.table.group.isna() & quote.table.measure.isin(list(quote.draws))].itertuples():
        where = {"cover": row.cover, "group": WHOLE, "level": row.level, "principle": row.loading}
        variable = quote.draws[row.measure]
        draws = variable.sel({dim: label for dim, label in where.items() if dim in variable.dims}).values
        if draws.shape != np.shape(log_prior):
            continue
        known = ~np.isnan(draws)
        entry = {
            "cover": row.cover,
            "measure": row.measure,
            "level": row.level,
            "loading": row.loading,
            "median": row.median,
        }
        base = np.quantile(draws[known], points, method="inverted_cdf")
        for name, power in _POWERS.items():
            exponent = (power - 1) * np.asarray(log_prior)[known]
            weights = np.exp(exponent - exponent.max())
            moved = np.quantile(draws[known], points, weights=weights, method="inverted_cdf")
            with np.errstate(all="ignore"):
                change = np.where(moved == base, 0.0, np.where(np.isinf(base), -np.inf, moved / base - 1))
            reliable = weights.sum() ** 2 / np.sum(weights**2) >= _FEWEST_EFFECTIVE
            entry[f"median_if_{name}"], entry[f"upper_if_{name}"] = change if reliable else (np.nan, np.nan)
        rows.append(entry)
    changes = [f"{point}_if_{name}" for name in _POWERS for point in ("median", "upper")]
    return pd.DataFrame(rows, columns=["cover", "measure", "level", "loading", "median", *changes])
