"""A yearly loss with auxiliary variables, jointly normal or lognormal, for the multivariate weighted premium."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayesrisk.errors import InputError, require_choice
from bayesrisk.experience import checks
from bayesrisk.experience.labels import aligned
from bayesrisk.inference.mle.simplex import Estimate, Free, Objective
from bayesrisk.inference.model import Model, Values, round_mantissa
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.joint import JointNormal

if TYPE_CHECKING:
    from bayesrisk.inference.mcmc.graph import Graph

MAX_AUXILIARY = 8


def _cholesky(partials: Any, size: int) -> list[list[Any]]:
    """The rows of a correlation matrix's Cholesky factor, from its partial correlations in lower-triangle order.

    The arithmetic serves arrays and tensors alike.
    """
    rows: list[list[Any]] = []
    for row in range(size):
        entries, left = [], 1.0
        for column in range(row):
            partial = partials[row * (row - 1) // 2 + column]
            entries.append(partial * left)
            left = left * (1 - partial**2) ** 0.5
        rows.append([*entries, left])
    return rows


@dataclass(frozen=True, eq=False, repr=False)
class JointModel(Model):
    """(loss, auxiliary variables) is multivariate normal or lognormal, independently each year.

    `auxiliary` maps each variable's name to its yearly values; a DataFrame will do. `mu` and `sigma` belong
    to the loss, or to its log. The correlations have an LKJ prior, which `eta=1` makes uniform.

    >>> model = JointModel([1, 2, 4, 3, 6], {"liability": [10, 12, 15, 11, 19]})
    >>> round(float(model.mle()["correlation"][0]), 4)
    0.948
    """

    losses: Any
    auxiliary: Any
    _: KW_ONLY
    family: str = "normal"
    times: Any = None
    eta: float = 1.0

    kind = "joint"

    def __post_init__(self) -> None:
        self._set(**aligned(self, "losses", "auxiliary"))
        require_choice("joint family", self.family, ("normal", "lognormal"))
        losses = checks.amounts(self.losses, "The loss")
        if not hasattr(self.auxiliary, "items") or not 1 <= len(list(self.auxiliary.keys())) <= MAX_AUXILIARY:
            raise InputError(f'Give 1 to {MAX_AUXILIARY} auxiliary variables by name, as in {{"liability": values}}.')
        auxiliary = {
            str(name): checks.numbers(values, str(name), len(losses)) for name, values in self.auxiliary.items()
        }
        if self.family == "lognormal":
            for name, values in (("The loss", losses), *auxiliary.items()):
                checks.refuse(values <= 0, self.losses, f"{name} is not positive", 'Use family "normal".')
        if not len(auxiliary) + 3 <= len(losses) <= checks.MAX_YEARS or not 0 < self.eta < np.inf:
            raise InputError(
                f"{len(auxiliary)} auxiliary variables need {len(auxiliary) + 3} to {checks.MAX_YEARS:,} years, "
                "and eta must be positive."
            )
        times = np.arange(len(losses)) if self.times is None else checks.distinct_years(self.times, len(losses))
        order = np.argsort(times)
        self._set(
            losses=losses[order],
            times=times[order],
            auxiliary={name: values[order] for name, values in auxiliary.items()},
        )
        if not self._spread.all() or np.linalg.eigvalsh(np.corrcoef(self._table.T))[0] < 1e-10:
            raise InputError("A variable is constant, or a combination of the others. Remove it.")
        super().__post_init__()

    @cached_property
    def _table(self) -> Array:
        table = np.column_stack([self.losses, *self.auxiliary.values()])
        return np.log(table) if self.family == "lognormal" else table

    @property
    def _centre(self) -> Array:
        return self._table.mean(axis=0)

    @property
    def _spread(self) -> Array:
        return self._table.std(axis=0)

    @property
    def _pairs(self) -> tuple[Array, ...]:
        return np.tril_indices(len(self.auxiliary) + 1, -1)

    def describe(self) -> str:
        return f"One figure a year, jointly {self.family} with {', '.join(self.auxiliary)}"

    def cautions(self) -> tuple[str, ...]:
        if self.family == "normal" and self._centre[0] < 2 * self._spread[0]:
            return (
                'The normal law gives a negative loss a chance of over 2% here. Layers ignore that; "lognormal" '
                "avoids it.",
            )
        return ()

    def default_priors(self) -> dict[str, Prior]:
        priors = {}
        for prefix, centre, spread in zip(self._prefixes, self._centre, self._spread, strict=True):
            priors[f"{prefix}mu"] = Prior("Normal", mu=centre, sigma=2.5 * spread)
            priors[f"{prefix}sigma"] = Prior("HalfNormal", sigma=2 * spread)
        return priors

    @property
    def _prefixes(self) -> list[str]:
        """Variables are numbered, because a user's column name need not be a valid parameter name."""
        return ["", *(f"auxiliary_{number}_" for number in range(1, len(self.auxiliary) + 1))]

    def notes(self) -> tuple[str, ...]:
        return (
            f"The auxiliary variables are {', '.join(f'{i} = {name}' for i, name in enumerate(self.auxiliary, 1))}.",
        )

    def units(self) -> dict[str, tuple[float, float]]:
        units: dict[str, tuple[float, float]] = {}
        for prefix, centre, spread in zip(self._prefixes, self._centre, self._spread, strict=True):
            units |= {f"{prefix}mu": (centre, spread), f"{prefix}sigma": (0.0, spread)}
        return units

    def coords(self) -> dict[str, Sequence[Any] | Array]:
        names = ["loss", *self.auxiliary]
        return {"pair": [f"{names[column]}, {names[row]}" for row, column in zip(*self._pairs, strict=True)]}

    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"correlation": ("pair",), "partial": ("pair",)}

    def reported(self) -> list[str]:
        return ["mu", "sigma", "correlation", *list(self.all_priors)[2:]]

    def _factor(self, values: Values) -> Array:
        """The Cholesky factor of the correlation matrix."""
        partials, size = np.moveaxis(2 * np.asarray(values["partial"]) - 1, -1, 0), len(self._prefixes)
        factor = np.zeros((*partials.shape[1:], size, size))
        for row, entries in enumerate(_cholesky(partials, size)):
            for column, entry in enumerate(entries):
                factor[..., row, column] = entry
        return factor

    def _moments(self, values: Values) -> tuple[Array, Array]:
        """The mean, and the Cholesky factor of the covariance."""
        mu, sigma = (
            np.stack([values[prefix + name] for prefix in self._prefixes], axis=-1) for name in ("mu", "sigma")
        )
        return mu, sigma[..., None] * self._factor(values)

    def derived(self, values: Values) -> dict[str, Array]:
        factor, (rows, columns) = self._factor(values), self._pairs
        return {"correlation": (factor @ factor.mT)[..., rows, columns]}

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        mu, factor = self._moments(values)
        yield None, JointNormal(mu, factor @ factor.mT, tuple(self.auxiliary), log=self.family == "lognormal")

    def observed(self) -> dict[str, Array]:
        return {"losses": self.losses}

    def likelihood_data(self) -> dict[str, Array]:
        return {"table": np.column_stack([self.losses, *self.auxiliary.values()])}

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        mu, factor = self._moments(values)
        scores = np.linalg.solve(factor, (self._table - mu[..., None, :]).mT)
        volume = np.log(np.diagonal(factor, axis1=-2, axis2=-1) * np.sqrt(2 * np.pi)).sum(axis=-1, keepdims=True)
        jacobian = self._table.sum(axis=1) if self.family == "lognormal" else 0.0
        return {"losses": -0.5 * np.sum(scores**2, axis=-2) - volume - jacobian}

    def estimate(self) -> Estimate:
        correlation, (rows, columns), years = np.corrcoef(self._table.T), self._pairs, len(self.losses)
        factor = np.linalg.cholesky(correlation)
        left = np.sqrt(np.maximum(1 - np.cumsum(factor**2, axis=1) + factor**2, 0))
        values: dict[str, Any] = {"partial": (1 + factor[rows, columns] / left[rows, columns]) / 2}
        errors: dict[str, Any] = {"correlation": (1 - correlation[rows, columns] ** 2) / np.sqrt(years)}
        for prefix, centre, spread in zip(self._prefixes, self._centre, self._spread, strict=True):
            values |= {f"{prefix}mu": centre, f"{prefix}sigma": spread}
            errors |= {f"{prefix}mu": spread / np.sqrt(years), f"{prefix}sigma": spread / np.sqrt(2 * years)}
        return Estimate(
            values, float(self.log_likelihood(values)["losses"].sum()), len(self.all_priors) + len(rows), errors
        )

    def objectives(self) -> list[Objective]:
        """The likelihood factors into one variable's own and the rest given it, so each margin profiles alone."""

        def margin(prefix: str, column: Array) -> Objective:
            def log_likelihood(v: Values) -> Any:
                return -len(column) * np.log(v[f"{prefix}sigma"]) - np.sum((column - v[f"{prefix}mu"]) ** 2) / (
                    2 * v[f"{prefix}sigma"] ** 2
                )

            return Objective(
                log_likelihood,
                {
                    f"{prefix}mu": Free(column.mean(), step=column.std()),
                    f"{prefix}sigma": Free(column.std(), "positive"),
                },
            )

        return [margin(prefix, column) for prefix, column in zip(self._prefixes, self._table.T, strict=True)]

    @property
    def _concentration(self) -> Array:
        """Partial correlations with these symmetric beta laws make the matrix LKJ(eta)."""
        return self.eta + (len(self.auxiliary) - 1 - self._pairs[1]) / 2

    def draw_prior(self, rng: np.random.Generator, size: tuple[int, ...]) -> dict[str, Array]:
        concentration = self._concentration
        return super().draw_prior(rng, size) | {
            "partial": rng.beta(concentration, concentration, (*size, len(concentration)))
        }

    def _simulate(self, values: Values, rng: np.random.Generator) -> Array:
        mu, factor = self._moments(values)
        table = mu + rng.standard_normal(self._table.shape) @ factor.T
        return np.exp(table) if self.family == "lognormal" else table

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        losses, *auxiliary = self._simulate(values, rng).T
        return {"losses": losses, "auxiliary": dict(zip(self.auxiliary, auxiliary, strict=True))}

    def replicate(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return {"losses": self._simulate(values, rng)[:, 0]}

    def years(self) -> Array:
        return self.times

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        before = self.times < year
        auxiliary: Mapping[str, Array] = {name: values[before] for name, values in self.auxiliary.items()}
        return replace(self, losses=self.losses[before], auxiliary=auxiliary, times=self.times[before]), {
            None: self.losses[self.times == year]
        }

    def inputs(self) -> dict[str, Any]:
        scores = np.round((self._table - self._centre) / self._spread, 10).T
        return {f"{p}scores": round_mantissa(column) for p, column in zip(self._prefixes, scores, strict=True)} | {
            "concentration": self._concentration
        }

    def structure(self) -> Hashable:
        return len(self.auxiliary)

    def graph(self, graph: "Graph") -> None:
        import pymc as pm

        size = len(self._prefixes)
        partial = pm.Beta("partial", graph["concentration"], graph["concentration"], dims="pair")
        innovations: list[Any] = []
        # Each variable given those before it. Their product is the multivariate normal density.
        for prefix, row in zip(self._prefixes, _cholesky(2 * partial - 1, size), strict=True):
            mu, sigma = graph.parameter(f"{prefix}mu"), graph.parameter(f"{prefix}sigma")
            mean = mu + sigma * sum(entry * earlier for entry, earlier in zip(row, innovations, strict=False))
            pm.Normal(f"{prefix}observed", mean, sigma * row[-1], observed=graph[f"{prefix}scores"])
            innovations.append((graph[f"{prefix}scores"] - mean) / (sigma * row[-1]))
