"""Maximum likelihood with standard errors and profile intervals. Deterministic, and SciPy only."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import optimize, special

from bayesrisk.errors import InputError
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark

_MOST_FOR_SIMPLEX = 8


class Free(NamedTuple):
    """A scalar to estimate: its starting value, its domain and, if real, the size of a sizeable step."""

    start: float
    domain: Literal["real", "positive", "share"] = "real"
    step: float = 1.0

    def at(self, offset: float) -> float:
        """The value at an unconstrained, unit-free offset from the start."""
        if self.domain == "positive":
            return self.start * np.exp(offset)
        if self.domain == "share":
            return special.expit(special.logit(self.start) + offset)
        return self.start + self.step * offset

    def slope(self, value: float) -> float:
        """The derivative of `at` where it equals `value`."""
        if self.domain == "positive":
            return value
        if self.domain == "share":
            return value * (1 - value)
        return self.step


@dataclass(frozen=True)
class Estimate:
    """A point estimate in the user's units. Standard errors are left out where they are not valid."""

    values: Mapping[str, Any]
    log_likelihood: float = np.nan
    n_free: int = 0
    standard_errors: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[Remark, ...] = ()
    objectives: tuple["Objective", ...] = ()  # the likelihoods to profile for intervals


def combine(estimates: Iterable[Estimate]) -> Estimate:
    """Join the estimates of likelihood factors that share no parameter."""
    parts = list(estimates)
    return Estimate(
        {name: value for part in parts for name, value in part.values.items()},
        sum(part.log_likelihood for part in parts),
        sum(part.n_free for part in parts),
        {name: error for part in parts for name, error in part.standard_errors.items()},
        tuple(warning for part in parts for warning in part.warnings),
        tuple(objective for part in parts for objective in part.objectives),
    )


@dataclass(frozen=True)
class Objective:
    """A log-likelihood over named scalars. It may return minus infinity outside the support."""

    log_likelihood: Callable[[dict[str, Any]], Any]
    free: Mapping[str, Free]

    def _values(self, offsets: Array) -> dict[str, float]:
        return {name: float(free.at(x)) for (name, free), x in zip(self.free.items(), offsets, strict=True)}

    def _cost(self, offsets: Array) -> float:
        if np.abs(offsets).max(initial=0) > 60:
            return np.inf
        try:
            value = float(self.log_likelihood(self._values(offsets)))
        except InputError:  # a law refused a value that rounding pushed onto its boundary
            return np.inf
        return -value if np.isfinite(value) else np.inf

    def _search(self) -> tuple[Array, Array | None]:
        """The maximiser, and the Hessian of the cost there if the maximum is regular.

        A rough simplex search (Nelder and Mead, 1965) comes near, and Newton's method finishes. If that fails, a fine
        search follows. A simplex is slow among many scalars, so there BFGS tries first.
        """
        offsets = np.zeros(len(self.free))
        if not self.free:
            return offsets, None
        if len(offsets) > _MOST_FOR_SIMPLEX:
            near = optimize.minimize(lambda x: min(self._cost(x), 1e12), offsets, method="BFGS", tol=0.1).x
            best, hessian = _polish(self._cost, near)
            if hessian is not None:
                return best, hessian
        for size, tolerance in ((0.3, 1e-2), (0.05, 1e-8)):
            simplex = offsets + size * np.vstack([np.zeros(len(offsets)), np.eye(len(offsets))])
            options = {
                "initial_simplex": simplex,
                "xatol": tolerance,
                "fatol": np.inf,
                "maxfev": 600 * len(offsets),
            }
            offsets = optimize.minimize(self._cost, offsets, method="Nelder-Mead", options=options).x
            offsets, hessian = _polish(self._cost, offsets)
            if hessian is not None:
                break
        return offsets, hessian

    def maximise(self) -> Estimate:
        """Find the maximum, with standard errors from the observed information."""
        with np.errstate(all="ignore"):
            offsets, hessian = self._search()
            values = self._values(offsets)
            log_likelihood = -self._cost(offsets)
        if not np.isfinite(log_likelihood):
            raise InputError("The data are impossible under this model. Check the losses, or choose another family.")
        if hessian is None:
            warning = Remark.warning(
                "irregular_estimate",
                f"There is no regular maximum-likelihood estimate of {', '.join(values)}: the likelihood is flat "
                "or peaks at a boundary. The reference figures use the best point found, without standard errors.",
            )
            return Estimate(values, log_likelihood, len(values), warnings=(warning,), objectives=(self,))
        spread = np.sqrt(np.diag(np.linalg.inv(hessian)))
        errors = {name: self.free[name].slope(values[name]) * s for name, s in zip(values, spread, strict=True)}
        return Estimate(values, log_likelihood, len(values), errors, objectives=(self,))

    def started_at(self, values: Mapping[str, Any]) -> "Objective":
        """The same problem from another starting point."""
        return replace(self, free={name: free._replace(start=float(values[name])) for name, free in self.free.items()})

    def fixing(self, name: str, value: float) -> "Objective":
        """The problem with one parameter held."""
        rest = {other: free for other, free in self.free.items() if other != name}
        return Objective(lambda values: self.log_likelihood({**values, name: value}), rest)

    def profile_interval(self, name: str, best: Mapping[str, Any], probability: float) -> tuple[float, float]:
        """Where the profile log-likelihood is within chi-square(1) / 2 of its maximum, which is near `best`."""
        problem = self.started_at(self.started_at(best).maximise().values)
        free = problem.free[name]
        cutoff = problem._cost(np.zeros(len(problem.free))) + special.chdtri(1, 1 - probability) / 2

        def excess(offset: float) -> float:
            held = problem.fixing(name, free.at(offset))
            # Holding one parameter can push the others' start off the support, so look around first.
            starts = [shift * np.ones(len(held.free)) for shift in (0, 0.5, -0.5, 2, -2)]
            held = held.started_at(held._values(min(starts, key=held._cost)))
            return min(held._cost(held._search()[0]) - cutoff, 1e6)

        def end(direction: float) -> float:
            inner = 0.0
            for outer in direction * 0.05 * 2.0 ** np.arange(10):
                if excess(outer) > 0:
                    return float(free.at(optimize.brentq(excess, inner, outer, xtol=1e-8)))
                inner = outer
            return float(free.at(direction * np.inf))

        with np.errstate(all="ignore"):
            return end(-1.0), end(1.0)


def _derivatives(cost: Callable[[Array], float], point: Array, steps: Array) -> tuple[Array, Array]:
    """Gradient and Hessian by central differences."""
    moves = np.diag(steps)
    gradient = np.array([cost(point + move / 10) - cost(point - move / 10) for move in moves]) / (steps / 5)
    hessian = np.empty_like(moves)
    centre = cost(point)
    for i, j in combinations_with_replacement(range(len(point)), 2):
        both, across = moves[i] + moves[j], moves[i] - moves[j]
        inner = 2 * centre if i == j else cost(point + across) + cost(point - across)
        hessian[i, j] = hessian[j, i] = (cost(point + both) + cost(point - both) - inner) / (4 * steps[i] * steps[j])
    return gradient, hessian


def _polish(cost: Callable[[Array], float], point: Array) -> tuple[Array, Array | None]:
    """Damped Newton steps to full precision. The Hessian is None unless they reach a proper minimum."""
    steps = np.full(len(point), 1e-4)
    for _ in range(25):
        gradient, hessian = _derivatives(cost, point, steps)
        if not np.isfinite(hessian).all() or not np.isfinite(gradient).all() or np.linalg.eigvalsh(hessian)[0] < 1e-4:
            return point, None
        steps = np.clip(2e-3 / np.sqrt(np.diag(hessian)), 1e-5, 1e-2)
        move = np.linalg.solve(hessian, -gradient)
        if np.abs(move).max() < 1e-5:
            return point + move, hessian
        current = cost(point)
        length = next((t for t in 0.5 ** np.arange(12) if cost(point + t * move) < current), 0.0)
        if not length:  # rounding hides any further gain
            return point, hessian if -gradient @ move < 1e-6 else None
        point = point + length * move
    return point, None
