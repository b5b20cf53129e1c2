"""Convergence checks of draws by chain: a fit's, or those that a law was built on."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrisk.laws.batch import Array, Batched
from bayesrisk.remarks import Remark

RHAT_LIMIT = 1.01
ESS_FLOOR = 400
_BLOCK = 32  # parameters ranked at once
_SHORTEST_CHAIN = 20  # a law's shorter rows are a few scenarios


@dataclass(frozen=True)
class Diagnostics:
    """The worst rank-normalised R-hat and bulk effective sample size over all parameters (Vehtari et al., 2021)."""

    rhat_max: float
    ess_min: float
    divergences: int
    retried: bool = False

    @classmethod
    def worst(cls, checks: Sequence["Diagnostics"]) -> "Diagnostics":
        """The checks of several posteriors taken together."""
        return cls(
            float(np.max([check.rhat_max for check in checks])),
            float(np.min([check.ess_min for check in checks])),
            sum(check.divergences for check in checks),
            any(check.retried for check in checks),
        )

    @property
    def problems(self) -> list[str]:
        """What failed, in words."""
        problems = []
        if self.divergences > 0:
            problems.append(f"{self.divergences} divergences")
        if not self.rhat_max <= RHAT_LIMIT:  # so NaN fails too
            problems.append(f"R-hat {self.rhat_max:.3f} (limit {RHAT_LIMIT})")
        if not self.ess_min >= ESS_FLOOR:
            problems.append(f"effective sample size {self.ess_min:.0f} (needs {ESS_FLOOR})")
        return problems

    @property
    def warnings(self) -> tuple[Remark, ...]:
        """The warning that travels with every figure from a fit that failed."""
        if not self.problems:
            return ()
        return (
            Remark.warning(
                "not_converged",
                f"The sampler did not converge: {'; '.join(self.problems)}. Do not rely on the bands or the "
                "predictive figures. Try more draws, tighter priors or a simpler model.",
            ),
        )


def _normal_scores(draws: Array) -> Array:
    """Each parameter's draws as Blom's scores of their ranks, with ties averaged. The first axis is the parameter.

    ArviZ would rank one parameter at a time, and three times over, which takes as long as sampling a small panel.
    """
    flat = draws.reshape(len(draws), -1)
    count = flat.shape[1]
    order = np.argsort(flat, axis=1)
    ordered = np.take_along_axis(flat, order, axis=1)
    starts = np.flatnonzero(np.diff(ordered, axis=1, prepend=np.nan) != 0)
    tied = np.diff(starts, append=flat.size)
    by_half_rank = special.ndtri((np.arange(2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))
    scores = np.repeat(by_half_rank[2 * (starts % count) + tied + 1], tied)
    np.put_along_axis(ordered, order, scores.reshape(flat.shape), axis=1)
    return ordered.reshape(draws.shape)


def _halves(draws: Array) -> Array:
    """Each chain as two, by (parameter, chain, draw)."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _worst(draws: Array) -> tuple[float, float]:
    """The largest R-hat, of the draws or of their distance from the median, and the smallest effective size."""
    from arviz_stats.base import array_stats

    halves = _halves(draws)
    bulk = _normal_scores(halves)
    ess = np.min(array_stats.ess(bulk, method="identity"))
    if draws.shape[1] == 1:  # a single chain's halves stand for two chains
        halves = _halves(halves)
        bulk = _normal_scores(halves)
    tail = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    of_bulk, of_tail = (array_stats.rhat(scores, method="identity") for scores in (bulk, tail))
    return np.max(np.where(of_tail > of_bulk, of_tail, of_bulk)), ess


def diagnose_arrays(parameters: Iterable[Array], divergences: int = 0, retried: bool = False) -> Diagnostics:
    """Check every entry that varies, of arrays that start with chain and draw."""
    worst = []
    for parameter in parameters:
        draws = parameter.reshape(*parameter.shape[:2], -1)
        varying = np.flatnonzero(np.isfinite(draws).all(axis=(0, 1)) & (draws != draws[:1, :1]).any(axis=(0, 1)))
        for first in range(0, len(varying), _BLOCK):
            worst.append(_worst(np.moveaxis(draws[..., varying[first : first + _BLOCK]], -1, 0).astype(float)))
    rhat, ess = np.array(worst or [(np.nan, np.nan)]).T
    return Diagnostics(float(rhat.max()), float(ess.min()), divergences, retried)


def _chains_in(law: Batched) -> Iterator[Array]:
    """Each parameter of a law, or of the laws inside it, that is one number varying over chain and draw."""
    for name, value in law._parts():
        if not isinstance(value, np.ndarray):
            for inner in value if isinstance(value, tuple) else (value,):
                yield from _chains_in(inner)
        elif name not in law._trailing and value.ndim == 2 and value.shape[1] >= _SHORTEST_CHAIN:
            is_position = np.array_equal(value, np.round(value))  # such as each draw's row in a table
            if np.isfinite(value).all() and np.ptp(value) > 0 and not is_position:
                yield value


def convergence_warnings(laws: Iterable[Batched]) -> tuple[Remark, ...]:
    """The warning that a fit would carry, for laws that were built on a trace's variables."""
    parameters = [chains for law in laws for chains in _chains_in(law)]
    return diagnose_arrays(parameters).warnings if parameters else ()
