"""A yearly loss with auxiliary variables, each normal on some scale, for the multivariate weighted premium."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from operator import mul
from typing import Any, Self

import numpy as np

from bayesrisk.inference.contract import Graph, GraphInputs, Observed, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.mle.simplex import Estimate, Free, Objective
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.joint import SCALES, JointNormal, JointWithZeros
from bayesrisk.models.joint.correlations import cholesky_factor, cholesky_rows, partials_of
from bayesrisk.models.joint.past import loss_checks
from bayesrisk.models.joint.record import JointRecord
from bayesrisk.models.severity.zeros import ZERO_SHARE, LossFreeYears
from bayesrisk.remarks import Check, Remark

_OF_LOSS = {"normal": "the loss", "cube_root": "the cube root of the loss", "lognormal": "the log of the loss"}


def _normal_objective(prefix: str, column: Array) -> Objective:
    """One variable's log-likelihood, -n log(sigma) - sum((x - mu)^2) / (2 sigma^2)."""

    def log_likelihood(values: Values) -> float:
        mu = values[f"{prefix}mu"]
        sigma = values[f"{prefix}sigma"]
        return -len(column) * np.log(sigma) - np.sum((column - mu) ** 2) / (2 * sigma**2)

    free = {f"{prefix}mu": Free(column.mean(), step=column.std()), f"{prefix}sigma": Free(column.std(), "positive")}
    return Objective(log_likelihood, free)


class JointModel(JointRecord):
    """A loss and auxiliary variables that are multivariate normal, each on its own scale, independently each year.

    `mu` and `sigma` belong to the loss on its scale. The premium that it serves is in Zhu (2015), chapter 5.

    Parameters
    ----------
    losses : array_like
        One loss for each year, in money.
    auxiliary : mapping or DataFrame
        Each variable's yearly values, by name, in any unit.
    family : str or mapping, optional
        By default the auxiliary variables are normal, and the loss is "lognormal" unless the data clearly prefer
        "cube_root". "normal" and "lognormal" apply to every variable. A mapping names some, as in
        `{"loss": "cube_root", "gdp": "lognormal"}`.
    times : array_like, optional
        The years.
    eta : float
        The LKJ prior's concentration. At 1 it is uniform over correlation matrices.
    loss_free : bool
        Whether a year may have no loss, even if none has been seen. Unless the loss is normal, such years have a
        chance and auxiliary means of their own.
    next_year : int, optional
        The year to price; by default, the one after the last. All years are alike, so it changes no figure.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> model = JointModel([1, 2, 4, 3, 6], {"liability": [10, 12, 15, 11, 19]}, family="normal")
    >>> round(float(model.mle()["correlation"][0]), 4)
    0.948
    """

    @property
    def _pairs(self) -> tuple[Array, ...]:
        return np.tril_indices(len(self.auxiliary) + 1, -1)

    @property
    def _order(self) -> Array:
        """Each variable is scored given those before it here. A loss that some years lack has to come last."""
        return np.roll(np.arange(len(self.families)), -int(self._has_zeros))

    @property
    def _prefixes(self) -> list[str]:
        """Variables are numbered, because a user's column name need not be a valid parameter name."""
        return ["", *(f"auxiliary_{number}_" for number in range(1, len(self.auxiliary) + 1))]

    def describe(self) -> str:
        of_loss, *others = (family.replace("cube_root", "cube-root normal") for family in self.families)
        zeros = " or zero" if self._has_zeros else ""
        if set(others) == {of_loss} and not zeros:
            return f"One figure a year, jointly {of_loss} with {', '.join(self.auxiliary)}"
        variables = ", ".join(f"{family} {name}" for family, name in zip(others, self.auxiliary, strict=True))
        return f"One figure a year, {of_loss}{zeros}, jointly with {variables}"

    def remarks(self) -> Iterator[Remark]:
        numbered = ", ".join(f"{number} = {name}" for number, name in enumerate(self.auxiliary, 1))
        scale = f"mu and sigma describe {_OF_LOSS[self.families[0]]}"
        yield Remark("names", f"The auxiliary variables are {numbered}; {scale}.")
        if self._has_zeros:
            yield Remark("zero_years", "A year has the chance zero_share of no loss. Each shift then moves its mu.")
        if self.families[0] == "normal" and self._centre[0] < 2 * self._spread[0]:
            yield Remark.warning(
                "negative_losses",
                "The normal law gives a negative loss a chance of over 2% here. Layers ignore that; leaving out "
                "family avoids it.",
            )

    def check_assumptions(self, twin: Values) -> Iterator[Check]:
        return loss_checks(self)

    def parameters(self) -> dict[str, Parameter]:
        names = ["loss", *self.auxiliary]
        pairs = {"pair": [f"{names[column]}, {names[row]}" for row, column in zip(*self._pairs, strict=True)]}
        parameters = {"zero_share": ZERO_SHARE} if self._has_zeros else {}
        for prefix, centre, spread in zip(self._prefixes, self._centre, self._spread, strict=True):
            parameters[f"{prefix}mu"] = Parameter(
                Prior("Normal", mu=centre, sigma=2.5 * spread), shift=centre, scale=spread
            )
            parameters[f"{prefix}sigma"] = Parameter(Prior("HalfNormal", sigma=2 * spread), scale=spread)
            if prefix and self._has_zeros:
                parameters[f"{prefix}shift"] = Parameter(Prior("Normal", mu=0, sigma=1.5 * spread), scale=spread)
            parameters["correlation"] = Parameter(dims=pairs)  # set in the loop, so that it follows the loss's own
        return parameters | {"partial": Parameter(dims=pairs, shown=False)}

    def _of_each(self, values: Values, name: str) -> Array:
        """A parameter of every variable, along a last axis. It is zero where a variable has none."""
        each = (values.get(prefix + name, np.zeros_like(values["mu"])) for prefix in self._prefixes)
        return np.stack(list(each), axis=-1)

    def _factor(self, values: Values) -> Array:
        """The Cholesky factor of the correlation matrix in `_order`, with its rows put back in the variables' own."""
        factor = cholesky_factor(2 * np.asarray(values["partial"]) - 1, len(self.families))
        return factor[..., np.argsort(self._order), :]

    def _moments(self, values: Values) -> tuple[Array, Array]:
        """The mean, and that factor of the covariance."""
        return self._of_each(values, "mu"), self._of_each(values, "sigma")[..., None] * self._factor(values)

    def derived(self, values: Values) -> dict[str, Array]:
        factor = self._factor(values)
        rows, columns = self._pairs
        return {"correlation": (factor @ factor.mT)[..., rows, columns]}

    def _positive_law(self, values: Values) -> JointNormal:
        mu, factor = self._moments(values)
        is_logged = set(self.families) == {"lognormal"}
        return JointNormal(mu, factor @ factor.mT, tuple(self.auxiliary), is_logged, self.families)

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        law = self._positive_law(values)
        if self._has_zeros:
            yield None, JointWithZeros(law, values["zero_share"], self._of_each(values, "shift")[..., 1:])
        else:
            yield None, law

    def observed(self) -> dict[str, Array]:
        return Observed({"losses": self.losses}, {"auxiliary": np.column_stack([*self.auxiliary.values()])})

    def _scored_in(self) -> dict[str, tuple[str, Array]]:
        scores_whole_years = self._has_zeros or self.families[0] == "cube_root"
        names = ["losses"] if scores_whole_years else list(self._columns)
        return dict.fromkeys(names, ("losses", np.arange(len(self.losses))))

    def _log_slopes(self, losses: Array) -> Array:
        """Each year's log-Jacobian, from its figures to their normal scales."""
        counted = (losses > 0) | (not self._has_zeros)
        of_loss = counted * SCALES[self.families[0]].log_slope(np.where(counted, losses, 1.0))
        others = zip(self.families[1:], self.auxiliary.values(), strict=True)
        return of_loss + sum(SCALES[family].log_slope(values) for family, values in others)

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        mu, factor = self._moments(values)
        counted = self._counted
        means = mu[..., None, :] + ~counted[:, None] * self._of_each(values, "shift")[..., None, :]
        scores = np.linalg.solve(factor, (self._table - means).mT)
        sds = np.diagonal(factor[..., self._order, :], axis1=-2, axis2=-1)
        logs = -0.5 * scores**2 - np.log(sds * np.sqrt(2 * np.pi))[..., None]
        logs[..., -1, :] *= counted
        of_zeros = LossFreeYears(~counted).log_likelihood({"zero_share": 0.0, **values})["loss_free"]
        return {"losses": logs.sum(axis=-2) + of_zeros + self._log_slopes(self.losses)}

    def _covariance_and_shifts(self) -> tuple[Array, Array]:
        """By maximum likelihood: the auxiliary variables' from all years, and the loss's by regression on them."""
        counted = self._counted
        gaps = self._table - self._centre
        shifts = gaps[~counted, 1:].sum(axis=0) / max((~counted).sum(), 1)
        others = gaps[:, 1:] - np.outer(~counted, shifts)
        standard = others / self._spread[1:]  # so that no unit makes the regression singular
        slopes = np.linalg.lstsq(standard[counted], gaps[counted, 0])[0]
        explained = np.column_stack([standard @ slopes, others])
        covariance = explained.T @ explained / len(explained)
        covariance[0, 0] += np.mean((gaps[:, 0] - explained[:, 0])[counted] ** 2)
        return covariance, shifts

    def estimate(self) -> Estimate:
        """Maximum likelihood. Without zeros, it is the sample's means, SDs s and correlations r, over n years.

        Their standard errors are s / sqrt(n), s / sqrt(2 n) and (1 - r^2) / sqrt(n). With zeros, n counts the rest.
        """
        covariance, shifts = self._covariance_and_shifts()
        spreads = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(spreads, spreads)
        years = self._counted.sum()
        values: dict[str, Any] = {"partial": (1 + partials_of(correlation[np.ix_(self._order, self._order)])) / 2}
        errors: dict[str, Any] = {"correlation": (1 - correlation[self._pairs] ** 2) / np.sqrt(years)}
        for prefix, centre, spread in zip(self._prefixes, self._centre, spreads, strict=True):
            values |= {f"{prefix}mu": centre, f"{prefix}sigma": spread}
            errors |= {f"{prefix}mu": spread / np.sqrt(years), f"{prefix}sigma": spread / np.sqrt(2 * years)}
        if self._has_zeros:
            zeros = LossFreeYears(~self._counted).estimate()
            values |= zeros.values
            errors |= zeros.standard_errors
            values |= {f"{prefix}shift": shift for prefix, shift in zip(self._prefixes[1:], shifts, strict=True)}
        # The likelihood factors into one variable's own and the rest given it, so each margin profiles alone.
        margins = () if self._has_zeros else tuple(map(_normal_objective, self._prefixes, self._table.T))
        height = float(self.log_likelihood(values)["losses"].sum())
        return Estimate(values, height, len(self.all_priors) + len(values["partial"]), errors, (), margins)

    @property
    def _concentration(self) -> Array:
        """Partial correlations with these symmetric beta laws make the matrix LKJ(eta)."""
        return self.eta + (len(self.auxiliary) - 1 - self._pairs[1]) / 2

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        concentration = self._concentration
        return {"partial": rng.beta(concentration, concentration, (*np.shape(values["mu"]), len(concentration)))}

    def _simulate(self, values: Values, rng: np.random.Generator) -> list[Array]:
        mu, factor = self._moments(values)
        table = mu + rng.standard_normal(self._table.shape) @ factor.T
        is_zero = rng.random(len(table)) < values["zero_share"] if self._has_zeros else np.zeros(len(table), dtype=bool)
        table += np.outer(is_zero, self._of_each(values, "shift"))
        losses, *others = (SCALES[family].from_normal(row) for family, row in zip(self.families, table.T, strict=True))
        return [np.where(is_zero, 0.0, losses), *others]

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        losses, *auxiliary = self._simulate(values, rng)
        return {
            "losses": losses,
            "auxiliary": dict(zip(self.auxiliary, auxiliary, strict=True)),
            "family": dict(zip(["loss", *self.auxiliary], self.families, strict=True)),
            "loss_free": self._has_zeros,
        }

    def replicate(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return {"losses": self._simulate(values, rng)[0]}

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

    def _prepared(self, losses: Array) -> dict[str, Array]:
        """What the graph reads of these losses, where some may be zero."""
        counted = losses > 0
        normal = SCALES[self.families[0]].to_normal(np.where(counted, losses, 1.0))
        units = counted * np.log(self._spread[0]) + np.log(self._spread[1:]).sum()
        scores = counted * (normal - self._centre[0]) / self._spread[0]
        return {"losses": scores, "counted": counted.astype(float), "log_jacobian": self._log_slopes(losses) - units}

    def graph_inputs(self) -> GraphInputs:
        standard = (self._table - self._centre) / self._spread
        standard[~self._counted, 0] = 0.0
        scores = round_mantissa(np.round(standard, 10).T)
        arrays = {**dict(zip(self._columns, scores, strict=True)), "concentration": self._concentration}
        return GraphInputs(arrays | ({"counted": self._counted.astype(float)} if self._has_zeros else {}), key=())

    def _in_turn(self, graph: Graph, partial: Tensor, score_of: Callable[[int, Tensor, Tensor], Tensor]) -> None:
        """Score each variable given those before it, by `score_of(its place, its mean, its SD)`, which returns it."""
        innovations: list[Tensor] = []
        for place, row in zip(self._order, cholesky_rows(2 * partial - 1, len(self.families)), strict=True):
            prefix = self._prefixes[place]
            mean = graph.parameter(f"{prefix}mu")
            sigma = graph.parameter(f"{prefix}sigma")
            if f"{prefix}shift" in graph.parameters:
                mean = mean + graph.parameter(f"{prefix}shift") * (1 - graph["counted"])
            mean = mean + sigma * sum(map(mul, row, innovations))
            sd = sigma * row[-1]
            innovations.append((score_of(place, mean, sd) - mean) / sd)

    def graph(self, graph: Graph) -> None:
        import pymc as pm

        partial = pm.Beta("partial", graph["concentration"], graph["concentration"], dims="pair")
        names = list(self._columns)

        def declare(place: int, mean: Tensor, sd: Tensor) -> Tensor:
            name = names[place]
            if not graph.ordinary:
                pm.Normal(name, mean, sd, observed=graph[name])
                return graph[name]
            unit = graph.parameters[f"{self._prefixes[place]}mu"]
            is_logged = self.families[place] == "lognormal"
            family = pm.LogNormal if is_logged else pm.Normal
            variable = family(name, unit.restored(mean), unit.scale * sd, **graph.observed(name, self._columns[name]))
            return unit.standardised(pm.math.log(variable) if is_logged else variable)

        def whole_years(graph: Graph) -> Tensor:
            counted = graph["counted"] if self._has_zeros else 1.0
            logs = [pm.logp(pm.Bernoulli.dist(graph.parameter("zero_share")), 1 - counted)] if self._has_zeros else []

            def add(place: int, mean: Tensor, sd: Tensor) -> Tensor:
                logs.append(pm.logp(pm.Normal.dist(mean, sd), graph[names[place]]) * (1.0 if place else counted))
                return graph[names[place]]

            self._in_turn(graph, partial, add)
            return sum(logs)

        if self._has_zeros or (graph.ordinary and self.families[0] == "cube_root"):  # PyMC has no such law
            graph.observe("losses", whole_years, self._prepared, law="JointYear")
        else:
            self._in_turn(graph, partial, declare)
