"""A yearly loss with auxiliary variables, jointly normal or lognormal, for the multivariate weighted premium."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, replace
from functools import cached_property
from operator import mul
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, require_choice
from bayesrisk.experience import checks
from bayesrisk.experience.labels import aligned
from bayesrisk.inference.contract import Graph, GraphInputs, Observed, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.mle.simplex import Estimate, Free, Objective
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.inference.specification import Columns, Filled
from bayesrisk.laws.batch import Array, Numbers, default, frozen_class
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.joint import JointNormal
from bayesrisk.models.series import YearlySeries
from bayesrisk.remarks import Remark

MAX_AUXILIARY = 8


def refuse_redundant(table: Array, least_eigenvalue: float | None = None) -> None:
    """Refuse columns whose correlation matrix is singular: to rounding, or by an eigenvalue below the least."""
    spread = table.std(axis=0)
    if spread.all():
        # The squares of this matrix's singular values are the correlation matrix's eigenvalues.
        scaled = (table - table.mean(axis=0)) / (spread * np.sqrt(len(table)))
        tolerance = None if least_eigenvalue is None else np.sqrt(least_eigenvalue)
        if np.linalg.matrix_rank(scaled, tolerance) == table.shape[1]:
            return
    raise InputError("A variable is constant, or a combination of the others. Remove it.")


def _cholesky(partials: Any, size: int) -> list[list[Any]]:
    """The rows of a correlation matrix's Cholesky factor, from its partial correlations in lower-triangle order.

    The arithmetic serves arrays and tensors alike.
    """
    rows: list[list[Any]] = []
    for row in range(size):
        entries = []
        left = 1.0
        for column in range(row):
            partial = partials[row * (row - 1) // 2 + column]
            entries.append(partial * left)
            left = left * (1 - partial**2) ** 0.5
        rows.append([*entries, left])
    return rows


def _normal_objective(prefix: str, column: Array) -> Objective:
    """One variable's log-likelihood, -n log(sigma) - sum((x - mu)^2) / (2 sigma^2)."""

    def log_likelihood(values: Values) -> float:
        mu = values[f"{prefix}mu"]
        sigma = values[f"{prefix}sigma"]
        return -len(column) * np.log(sigma) - np.sum((column - mu) ** 2) / (2 * sigma**2)

    free = {f"{prefix}mu": Free(column.mean(), step=column.std()), f"{prefix}sigma": Free(column.std(), "positive")}
    return Objective(log_likelihood, free)


@frozen_class
class JointModel(YearlySeries):
    """A loss and auxiliary variables that are multivariate normal or lognormal, independently each year.

    `mu` and `sigma` belong to the loss, or to its log. The premium that it serves is in Zhu (2015), chapter 5.

    Parameters
    ----------
    losses : array_like
        One loss for each year, in money.
    auxiliary : mapping or DataFrame
        Each variable's yearly values, by name, in any unit.
    family : str
        "normal" or "lognormal".
    times : array_like, optional
        The years.
    eta : float
        The LKJ prior's concentration. At 1 it is uniform over correlation matrices.
    next_year : int, optional
        The year to price; by default, the one after the last. All years are alike, so it changes no figure.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> model = JointModel([1, 2, 4, 3, 6], {"liability": [10, 12, 15, 11, 19]})
    >>> round(float(model.mle()["correlation"][0]), 4)
    0.948
    """

    losses: Numbers
    auxiliary: Columns
    _: KW_ONLY
    family: Literal["normal", "lognormal"] = "normal"
    times: Filled = default(None)
    eta: float = 1.0
    next_year: int | None = None

    _usual_columns = ("loss", "time")
    _other_columns = ("auxiliary",)

    def __post_init__(self) -> None:
        self._set(**aligned(self, "losses", "auxiliary"))
        require_choice("joint family", self.family, ("normal", "lognormal"))
        losses = checks.amounts(self.losses, "The loss")
        is_named = isinstance(self.auxiliary, Mapping | pd.DataFrame | pd.Series)
        if not is_named or not 1 <= len(self.auxiliary.keys()) <= MAX_AUXILIARY:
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
        self._check_next_year()
        refuse_redundant(self._table, least_eigenvalue=1e-10)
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

    def remarks(self) -> Iterator[Remark]:
        numbered = ", ".join(f"{number} = {name}" for number, name in enumerate(self.auxiliary, 1))
        yield Remark("names", f"The auxiliary variables are {numbered}.")
        if self.family == "normal" and self._centre[0] < 2 * self._spread[0]:
            yield Remark.warning(
                "negative_losses",
                'The normal law gives a negative loss a chance of over 2% here. Layers ignore that; "lognormal" '
                "avoids it.",
            )

    def parameters(self) -> dict[str, Parameter]:
        names = ["loss", *self.auxiliary]
        pairs = {"pair": [f"{names[column]}, {names[row]}" for row, column in zip(*self._pairs, strict=True)]}
        parameters = {}
        for prefix, centre, spread in zip(self._prefixes, self._centre, self._spread, strict=True):
            parameters[f"{prefix}mu"] = Parameter(
                Prior("Normal", mu=centre, sigma=2.5 * spread), shift=centre, scale=spread
            )
            parameters[f"{prefix}sigma"] = Parameter(Prior("HalfNormal", sigma=2 * spread), scale=spread)
            parameters["correlation"] = Parameter(dims=pairs)  # set in the loop, so that it follows the loss's own
        return parameters | {"partial": Parameter(dims=pairs, shown=False)}

    @property
    def _prefixes(self) -> list[str]:
        """Variables are numbered, because a user's column name need not be a valid parameter name."""
        return ["", *(f"auxiliary_{number}_" for number in range(1, len(self.auxiliary) + 1))]

    def _factor(self, values: Values) -> Array:
        """The Cholesky factor of the correlation matrix."""
        partials = np.moveaxis(2 * np.asarray(values["partial"]) - 1, -1, 0)
        size = len(self._prefixes)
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
        factor = self._factor(values)
        rows, columns = self._pairs
        return {"correlation": (factor @ factor.mT)[..., rows, columns]}

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        mu, factor = self._moments(values)
        yield None, JointNormal(mu, factor @ factor.mT, tuple(self.auxiliary), log=self.family == "lognormal")

    def observed(self) -> dict[str, Array]:
        return Observed({"losses": self.losses}, {"auxiliary": np.column_stack([*self.auxiliary.values()])})

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        mu, factor = self._moments(values)
        scores = np.linalg.solve(factor, (self._table - mu[..., None, :]).mT)
        volume = np.log(np.diagonal(factor, axis1=-2, axis2=-1) * np.sqrt(2 * np.pi)).sum(axis=-1, keepdims=True)
        jacobian = self._table.sum(axis=1) if self.family == "lognormal" else 0.0
        return {"losses": -0.5 * np.sum(scores**2, axis=-2) - volume - jacobian}

    def estimate(self) -> Estimate:
        """Maximum likelihood: the sample's means, standard deviations s and correlations r, over n years.

        Their standard errors are s / sqrt(n), s / sqrt(2 n) and (1 - r^2) / sqrt(n).
        """
        correlation = np.corrcoef(self._table.T)
        rows, columns = self._pairs
        years = len(self.losses)
        factor = np.linalg.cholesky(correlation)
        # This undoes `_cholesky`, and then moves each partial correlation from (-1, 1) to (0, 1).
        left = np.sqrt(np.maximum(1 - np.cumsum(factor**2, axis=1) + factor**2, 0))
        values: dict[str, Any] = {"partial": (1 + factor[rows, columns] / left[rows, columns]) / 2}
        errors: dict[str, Any] = {"correlation": (1 - correlation[rows, columns] ** 2) / np.sqrt(years)}
        for prefix, centre, spread in zip(self._prefixes, self._centre, self._spread, strict=True):
            values |= {f"{prefix}mu": centre, f"{prefix}sigma": spread}
            errors |= {f"{prefix}mu": spread / np.sqrt(years), f"{prefix}sigma": spread / np.sqrt(2 * years)}
        return Estimate(
            values,
            float(self.log_likelihood(values)["losses"].sum()),
            len(self.all_priors) + len(rows),
            errors,
            (),
            self._margins(),
        )

    def _margins(self) -> tuple[Objective, ...]:
        """The likelihood factors into one variable's own and the rest given it, so each margin profiles alone."""
        return tuple(map(_normal_objective, self._prefixes, self._table.T))

    @property
    def _concentration(self) -> Array:
        """Partial correlations with these symmetric beta laws make the matrix LKJ(eta)."""
        return self.eta + (len(self.auxiliary) - 1 - self._pairs[1]) / 2

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        concentration = self._concentration
        return {"partial": rng.beta(concentration, concentration, (*np.shape(values["mu"]), len(concentration)))}

    def _simulate(self, values: Values, rng: np.random.Generator) -> Array:
        mu, factor = self._moments(values)
        table = mu + rng.standard_normal(self._table.shape) @ factor.T
        return np.exp(table) if self.family == "lognormal" else table

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        losses, *auxiliary = self._simulate(values, rng).T
        return {"losses": losses, "auxiliary": dict(zip(self.auxiliary, auxiliary, strict=True))}

    def replicate(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return {"losses": self._simulate(values, rng)[:, 0]}

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        before = self.times < year
        auxiliary: Mapping[str, Array] = {name: values[before] for name, values in self.auxiliary.items()}
        earlier = replace(
            self, losses=self.losses[before], auxiliary=auxiliary, times=self.times[before], next_year=year
        )
        return earlier, {None: self.losses[self.times == year]}

    @property
    def _columns(self) -> dict[str, Array]:
        names = (prefix.rstrip("_") or "losses" for prefix in self._prefixes)
        return dict(zip(names, (self.losses, *self.auxiliary.values()), strict=True))

    def graph_inputs(self) -> GraphInputs:
        scores = round_mantissa(np.round((self._table - self._centre) / self._spread, 10).T)
        return GraphInputs(
            {**dict(zip(self._columns, scores, strict=True)), "concentration": self._concentration}, key=()
        )

    def graph(self, graph: Graph) -> None:
        import pymc as pm

        partial = pm.Beta("partial", graph["concentration"], graph["concentration"], dims="pair")
        rows = _cholesky(2 * partial - 1, len(self._prefixes))
        logged = self.family == "lognormal"
        innovations: list[Tensor] = []
        # Each variable given those before it. Their product is the multivariate normal density.
        for prefix, row, (name, values) in zip(self._prefixes, rows, self._columns.items(), strict=True):
            mu = graph.parameter(f"{prefix}mu")
            sigma = graph.parameter(f"{prefix}sigma")
            mean = mu + sigma * sum(map(mul, row, innovations))
            sd = sigma * row[-1]
            if graph.ordinary:
                unit = graph.parameters[f"{prefix}mu"]
                family = pm.LogNormal if logged else pm.Normal
                variable = family(name, unit.restored(mean), unit.scale * sd, **graph.observed(name, values))
                score = unit.standardised(pm.math.log(variable) if logged else variable)
            else:
                score = graph[name]
                pm.Normal(name, mean, sd, observed=score)
            innovations.append((score - mean) / sd)
