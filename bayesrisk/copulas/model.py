"""The parameters of a copula, given uniforms."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from bayesrisk.copulas import Copula, GaussianCopula, IndependenceCopula, NestedCopula, StudentCopula
from bayesrisk.copulas.base import as_sample, margin_warnings
from bayesrisk.copulas.elliptical import FITTED_DEGREES, correlation_from, partial_correlations
from bayesrisk.copulas.nested import log_depths
from bayesrisk.copulas.search import plain_copula
from bayesrisk.copulas.trees import variables_of
from bayesrisk.errors import InputError
from bayesrisk.inference.mle.scoring import by_differences, standard_errors, starting_point
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.model import Model, Values
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array

if TYPE_CHECKING:
    from bayesrisk.inference.mcmc.graph import Graph

_HEAVIEST = 1 / FITTED_DEGREES[0]
_QUANTILE_TERMS = 14
_MOST_ERRORS = 500  # beyond so many correlations, their standard errors would cost more than the fit


@dataclass(frozen=True, eq=False)
class CopulaForm:
    """A copula's family and structure, with its parameters by name. It holds no data."""

    template: Copula
    labels: tuple[str, ...]

    @classmethod
    def of(cls, copula: Any, labels: Sequence[str]) -> "CopulaForm":
        """Check a template, or make one from a family's name."""
        template = plain_copula(copula, len(labels)) if isinstance(copula, str) else copula
        if not isinstance(template, NestedCopula | GaussianCopula | StudentCopula | IndependenceCopula):
            raise InputError(f'The copula is a name such as "student_t", or a NestedCopula; got {copula!r}.')
        if template.dimension != len(labels):
            raise InputError(f"The copula joins {template.dimension} variables, and the data have {len(labels)}.")
        return cls(template, tuple(labels))

    def priors(self) -> dict[str, Prior]:
        """The default priors."""
        if isinstance(self.template, NestedCopula):
            return {"strength": Prior("LogNormal", mu=-1, sigma=2)}
        priors = {"partial_correlation": Prior("Uniform", lower=-1, upper=1)} if self.template.n_parameters else {}
        if isinstance(self.template, StudentCopula):
            priors["tail_weight"] = Prior("TruncatedNormal", mu=0, sigma=0.2, lower=0, upper=_HEAVIEST)
        return priors

    def coords(self) -> dict[str, Any]:
        """A label for each node, or for each pair."""
        if isinstance(self.template, NestedCopula):
            groups = (" + ".join(self.labels[i] for i in variables_of(node.tree)) for node in self.template.nodes[1:])
            return {"node": ["all", *groups]}
        pairs = zip(*np.tril_indices(len(self.labels), -1), strict=True)
        return {"pair": [f"{self.labels[j]} ~ {self.labels[i]}" for i, j in pairs]} if self.priors() else {}

    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of vector parameters."""
        names = {"node": ("strength", "theta"), "pair": ("partial_correlation", "correlation")}
        return {name: (dim,) for dim in self.coords() for name in names[dim]}

    def reported(self) -> list[str]:
        """The parameters as the copula classes take them."""
        names = {"strength": "theta", "partial_correlation": "correlation", "tail_weight": "degrees"}
        return [names[name] for name in reversed(self.priors())]

    def derived(self, values: Values) -> dict[str, Array]:
        """The reported parameters, from the sampled ones."""
        if isinstance(self.template, NestedCopula):
            return {"theta": self.template.floors + values["strength"]}
        found = {"degrees": 1 / values["tail_weight"]} if isinstance(self.template, StudentCopula) else {}
        if self.priors():
            matrix = correlation_from(values["partial_correlation"], len(self.labels))
            found["correlation"] = matrix[(..., *np.tril_indices(len(self.labels), -1))]
        return found

    def at(self, values: Values) -> Copula:
        """The copula with one draw's parameters."""
        if isinstance(self.template, NestedCopula):
            return self.template.with_thetas(self.template.floors + values["strength"])
        if not self.priors():
            return self.template
        matrix = correlation_from(np.asarray(values["partial_correlation"]), len(self.labels))
        if isinstance(self.template, StudentCopula):
            return StudentCopula(matrix, 1 / float(values["tail_weight"]))
        return GaussianCopula(matrix)


@dataclass(frozen=True, eq=False, repr=False)
class CopulaModel(Model):
    """Independent rows of `uniforms` drawn from one copula, whose parameters are unknown.

    `copula` is "gaussian", "student_t", or a `NestedCopula` that gives the tree and the families; its own
    parameter values are ignored. A nested copula's `strength` is each node's theta less its smallest value.
    The Student copula's `tail_weight` is 1 / degrees. `labels` name the columns.

    >>> sample = NestedCopula("clayton", 2, [0, 1]).sample(np.random.default_rng(0), 500)
    >>> CopulaModel(sample, NestedCopula.on_tree((0, 1), ["clayton"])).mle()["theta"].round().tolist()
    [2.0]
    """

    uniforms: Any
    copula: Any = "student_t"
    labels: Sequence[str] | None = field(default=None, kw_only=True)

    target_accept = 0.8
    adaptation = retry_adaptation = "low_rank"
    jitter = 0.1

    def __post_init__(self) -> None:
        sample = as_sample(self.uniforms)
        given = getattr(self.uniforms, "columns", range(sample.shape[1])) if self.labels is None else self.labels
        labels = tuple(map(str, given))
        if not len(labels) == len(set(labels)) == sample.shape[1]:
            raise InputError(f"Give a different label for each of the {sample.shape[1]} columns.")
        self._set(uniforms=sample[np.lexsort(sample.T)], labels=labels)
        if not self.form.priors():
            raise InputError("The independence copula has nothing to estimate. Choose another.")
        super().__post_init__()

    def cautions(self) -> tuple[str, ...]:
        return margin_warnings(self.uniforms)

    @cached_property
    def form(self) -> CopulaForm:
        """The family and structure."""
        return CopulaForm.of(self.copula, self.labels or ())

    def copula_at(self, values: Values, chain: int = 0, draw: int = 0) -> Copula:
        """The copula of one draw of a fit's `values`; by default the twin's."""
        return self.form.at({name: value[chain, draw] for name, value in values.items()})

    def describe(self) -> str:
        return f"Copula {self.form.template.describe(self.labels)} on {len(self.uniforms):,} rows"

    def default_priors(self) -> dict[str, Prior]:
        return self.form.priors()

    def coords(self) -> dict[str, Any]:
        return self.form.coords()

    def dims(self) -> dict[str, tuple[str, ...]]:
        return self.form.dims()

    def reported(self) -> list[str]:
        return self.form.reported()

    def derived(self, values: Values) -> dict[str, Array]:
        return self.form.derived(values)

    def structure(self) -> Hashable:
        return type(self.form.template).__name__

    def inputs(self) -> dict[str, Any]:
        template, inputs = self.form.template, {"rows": self.observed()["row_mean"]}
        if isinstance(template, NestedCopula):
            codes, parents = template.layout
            tree = {"floors": template.floors, "codes": codes, "parents": parents}
            return inputs | tree | {"depths": log_depths(self.uniforms)}
        inputs["scores"] = special.ndtri(self.uniforms)
        return inputs | ({"stretch": self._stretch()} if isinstance(template, StudentCopula) else {})

    def _stretch(self) -> Array:
        """log(Student quantile / normal quantile) of each uniform, as a Chebyshev series in the tail weight.

        The Student quantile has no gradient in its degrees of freedom. The series has, and is good to 1e-7.
        """
        nodes = chebyshev.chebpts1(_QUANTILE_TERMS)
        tails = np.minimum(np.minimum(self.uniforms, 1 - self.uniforms), 0.4999).ravel()
        logs = [np.log(special.stdtrit(2 / (_HEAVIEST * (node + 1)), tails) / special.ndtri(tails)) for node in nodes]
        return np.linalg.solve(chebyshev.chebvander(nodes, _QUANTILE_TERMS - 1), logs)

    def graph(self, graph: "Graph") -> None:
        import pytensor.tensor as pt

        from bayesrisk.copulas import tensor

        dimension = self.form.template.dimension
        given = {name: graph.parameter(name, dims=self.dims().get(name)) for name in self.form.priors()}
        if "strength" in given:
            thetas = graph["floors"] + given["strength"]
            logs = tensor.nested_logpdf(graph["depths"], thetas, graph["codes"], graph["parents"])
        elif "tail_weight" in given:
            angle = pt.arccos(2 * given["tail_weight"] / _HEAVIEST - 1)
            stretch = pt.cos(np.arange(_QUANTILE_TERMS) * angle) @ graph["stretch"]
            scores = graph["scores"] * pt.exp(stretch).reshape((-1, dimension))
            logs = tensor.student_logpdf(scores, given["partial_correlation"], 1 / given["tail_weight"], dimension)
        else:
            logs = tensor.gaussian_logpdf(graph["scores"], given["partial_correlation"], dimension)
        # One observation is a whole row. Its mean stands for it, so that PyMC sees each row's likelihood.
        graph.observe("row_mean", graph["rows"], {"logs": logs}, lambda _, given: given["logs"])

    def observed(self) -> dict[str, Array]:
        return {"row_mean": self.uniforms.mean(axis=1)}

    def likelihood_data(self) -> dict[str, Array]:
        return {"uniforms": self.uniforms}

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        names = list(self.form.priors())
        batch = np.shape(values[names[0]])[:-1]
        copulas = (self.form.at({name: np.asarray(values[name])[i] for name in names}) for i in np.ndindex(batch))
        return {"row_mean": np.reshape([copula.logpdf(self.uniforms) for copula in copulas], (*batch, -1))}

    @cached_property
    def _estimate(self) -> Estimate:
        fitted = self.form.template.fitted(self.uniforms)

        def named(point: Array) -> dict[str, Array]:
            if isinstance(fitted, NestedCopula):
                return {"strength": np.exp(point)}
            if isinstance(fitted, StudentCopula):
                return {"partial_correlation": np.tanh(point[:-1]), "tail_weight": np.exp(point[-1])}
            return {"partial_correlation": np.tanh(point)}

        scores = None
        if isinstance(fitted, NestedCopula):
            point = np.log(np.maximum(fitted.thetas - fitted.floors, 1e-12))
            scores = fitted.scored(log_depths(self.uniforms), fitted.thetas)[1] * np.exp(point)
        else:
            assert isinstance(fitted, GaussianCopula | StudentCopula)
            weight = [-np.log(fitted.degrees)] if isinstance(fitted, StudentCopula) else []
            point = np.append(np.arctanh(partial_correlations(fitted.correlation)), weight)
            if len(point) <= _MOST_ERRORS:
                scores = by_differences(lambda x: self.form.at(named(x)).logpdf(self.uniforms))(point)[1]
        errors = {} if scores is None else standard_errors(scores, point, lambda x: named(x) | self.derived(named(x)))
        return Estimate(named(point), float(fitted.logpdf(self.uniforms).sum()), len(point), errors)

    def estimate(self) -> Estimate:
        return self._estimate

    def start(self) -> dict[str, Array]:
        starts = (starting_point(name, self.all_priors[name], value) for name, value in self._estimate.values.items())
        return {name: value for start in starts for name, value in start.items()}

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        return {"uniforms": self.form.at(values).sample(rng, len(self.uniforms))}
