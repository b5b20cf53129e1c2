"""What a series holds, and so how it meets a normal process: counts, positive losses, or any real number."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from bayesrisk.experience import checks
from bayesrisk.inference.contract import Graph
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.continuous import LogNormal, Normal
from bayesrisk.models.dynamics.laws import log_normal_mass, rounded_counts


class Outcome(ABC):
    """The map between a series and the scale on which it is normal."""

    label: str
    is_discrete = False

    @abstractmethod
    def checked(self, series: Any) -> Array:
        """The series, if it is of this sort."""

    @abstractmethod
    def to_normal(self, series: Array) -> Array:
        """The series on the normal scale."""

    @abstractmethod
    def from_normal(self, values: Array) -> Array:
        """The outcome of a value on the normal scale."""

    @abstractmethod
    def law(self, mean: Array, sd: Array) -> Law:
        """The outcome's law, given the mean and standard deviation on the normal scale."""

    def log_density(self, series: Array, mean: Array, sd: Array) -> Array:
        """The log-density, or log-probability, of each observation in its own unit."""
        return self.law(mean, sd).logpdf(series)

    def scores(self, series: Array, mean: Array, sd: Array) -> Array:
        """Each observation's place in its own law, as a standard normal variable would have it."""
        return (self.to_normal(series) - mean) / sd

    def inputs(self, series: Array, centre: float, spread: float) -> dict[str, Array]:
        """What `tensor_log_density` needs besides the standardised series, with the log-Jacobian of standardising."""
        return {"log_jacobian": np.full(len(series), -np.log(spread))}

    def tensor_log_density(self, graph: Graph, mean: Tensor, sd: Tensor) -> Tensor:
        """`log_density` inside a graph, where the mean and standard deviation are standardised."""
        import pymc as pm

        return pm.logp(pm.Normal.dist(mean, sd), graph["series"])


class _Real(Outcome):
    label = "values"

    def checked(self, series: Any) -> Array:
        return checks.numbers(series, "The series")

    def to_normal(self, series: Array) -> Array:
        return series

    def from_normal(self, values: Array) -> Array:
        return values

    def law(self, mean: Array, sd: Array) -> Law:
        return Normal(mean, sd)


class _Losses(Outcome):
    label = "log losses"

    def checked(self, series: Any) -> Array:
        losses = checks.amounts(series, "The loss")
        remedy = "Losses are modelled by their logarithm. Give the yearly counts too, so that such years can be told."
        checks.refuse(losses == 0, series, "The loss is zero", remedy)
        return losses

    def to_normal(self, series: Array) -> Array:
        return np.log(series)

    def from_normal(self, values: Array) -> Array:
        return np.exp(np.clip(values, -690, 690))

    def law(self, mean: Array, sd: Array) -> Law:
        return LogNormal(mean, sd)

    def inputs(self, series: Array, centre: float, spread: float) -> dict[str, Array]:
        return {"log_jacobian": -np.log(spread * series)}


class _Counts(Outcome):
    """A count k means that the normal value lay between sqrt(k) and sqrt(k + 1), or anywhere below 1 if k = 0."""

    label = "square-root counts"
    is_discrete = True

    def checked(self, series: Any) -> Array:
        counts = checks.whole_numbers(series, "The count")
        checks.refuse(counts > 10**9, series, "The count is above a billion", 'Model it with outcome="losses".')
        return counts

    def to_normal(self, series: Array) -> Array:
        return np.sqrt(series + 0.5)

    def from_normal(self, values: Array) -> Array:
        return np.floor(np.clip(values, 0, 1e7) ** 2)

    def law(self, mean: Array, sd: Array) -> Law:
        return rounded_counts(mean, sd)

    @staticmethod
    def _cell(series: Array, mean: Array, sd: Array) -> tuple[Array, Array]:
        lower = np.where(series > 0, np.sqrt(series), -np.inf)
        return (lower - mean) / sd, (np.sqrt(series + 1) - mean) / sd

    def log_density(self, series: Array, mean: Array, sd: Array) -> Array:
        return log_normal_mass(*self._cell(series, mean, sd))

    def scores(self, series: Array, mean: Array, sd: Array) -> Array:
        lower, upper = self._cell(series, mean, sd)
        middle = (special.ndtr(lower) + special.ndtr(upper)) / 2
        return np.clip(special.ndtri(middle), lower, upper)  # far out, the chances round to 0 or 1

    def inputs(self, series: Array, centre: float, spread: float) -> dict[str, Array]:
        return {"counts": series, "centre": np.asarray(centre), "spread": np.asarray(spread)}

    def tensor_log_density(self, graph: Graph, mean: Tensor, sd: Tensor) -> Tensor:
        import pytensor.tensor as pt

        def log_cdf(z: Tensor) -> Tensor:
            z = pt.minimum(z, 30)  # erfcx overflows at 37, where the answer has long been zero
            return pt.log(pt.erfcx(-z / np.sqrt(2)) / 2) - z**2 / 2

        count = graph["counts"]
        mean = graph["centre"] + graph["spread"] * mean
        sd = graph["spread"] * sd
        lower, upper = ((pt.sqrt(count + step) - mean) / sd for step in (0, 1))
        flip = (count > 0) & (lower + upper > 0)  # subtract in the tail where the CDF is small
        near = log_cdf(pt.switch(flip, -lower, upper))
        far = log_cdf(pt.switch(flip, -upper, lower))
        return near + pt.log1p(-pt.exp(far - near) * (count > 0))


OUTCOMES: dict[str, Outcome] = {"losses": _Losses(), "counts": _Counts(), "real": _Real()}
