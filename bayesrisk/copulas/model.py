"""The parameters of a copula, given uniforms."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from scipy import special

from bayesrisk.copulas.base import Copula, IndependenceCopula, as_sample, margin_warnings
from bayesrisk.copulas.elliptical import (
    FITTED_DEGREES,
    GaussianCopula,
    StudentCopula,
    correlation_from,
    partial_correlations,
)
from bayesrisk.copulas.nested import NestedCopula, log_depths
from bayesrisk.copulas.search import plain_copula
from bayesrisk.copulas.trees import variables_of
from bayesrisk.errors import InputError
from bayesrisk.experience.frames import column_of
from bayesrisk.inference.contract import Graph, GraphInputs, Observed, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.mle.scoring import by_differences, standard_errors
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.model import Model
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array, Numbers, frozen_class
from bayesrisk.remarks import Remark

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

    def parameters(self) -> dict[str, Parameter]:
        """The parameters as the copula classes take them, which tables show, and then those that are sampled."""
        if isinstance(self.template, NestedCopula):
            groups = (" + ".join(self.labels[i] for i in variables_of(node.tree)) for node in self.template.nodes[1:])
            dims = {"node": ["all", *groups]}
        else:
            pairs = zip(*np.tril_indices(len(self.labels), -1), strict=True)
            dims = {"pair": [f"{self.labels[j]} ~ {self.labels[i]}" for i, j in pairs]}
        sampled = {
            name: Parameter(prior, dims={} if name == "tail_weight" else dims, shown=False)
            for name, prior in self.priors().items()
        }
        shown_as = {"strength": "theta", "partial_correlation": "correlation", "tail_weight": "degrees"}
        return {shown_as[name]: Parameter(dims=sampled[name].dims) for name in reversed(sampled)} | sampled

    def derived(self, values: Values) -> dict[str, Array]:
        """The reported parameters, from the sampled ones."""
        if isinstance(self.template, NestedCopula):
            return {"theta": self.template.floors + values["strength"]}
        reported = {"degrees": 1 / values["tail_weight"]} if isinstance(self.template, StudentCopula) else {}
        if self.priors():
            matrix = correlation_from(values["partial_correlation"], len(self.labels))
            reported["correlation"] = matrix[(..., *np.tril_indices(len(self.labels), -1))]
        return reported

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


@frozen_class
class CopulaModel(Model):
    """Independent rows of uniforms drawn from one copula, whose parameters are unknown.

    A nested copula's `strength` is each node's theta less its smallest value. The Student copula's `tail_weight` is
    1 / degrees.

    Parameters
    ----------
    uniforms : array_like
        Probabilities between 0 and 1, with a column for each variable.
    copula : str or Copula
        "gaussian", "student_t", or a `NestedCopula` that gives the tree and the families; its own values are ignored.
    labels : sequence of str, optional
        The columns' names.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> sample = NestedCopula("clayton", 2, [0, 1]).sample(np.random.default_rng(0), 500)
    >>> CopulaModel(sample, NestedCopula.on_tree((0, 1), ["clayton"])).mle()["theta"].round().tolist()
    [2.0]
    """

    uniforms: Numbers
    copula: str | Copula = "student_t"
    # This field hides the hook of the same name. The rows are kept sorted, and have no labels.
    labels: Sequence[str] | None = field(default=None, kw_only=True)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **keys: Any) -> Self:
        named = column_of(frame, "uniforms", keys.pop("uniforms", frame))  # every column, unless some are named
        return super().from_frame(frame, uniforms=pd.DataFrame(named), **keys)

    def __post_init__(self) -> None:
        sample = as_sample(self.uniforms)
        headings = getattr(self.uniforms, "columns", range(sample.shape[1]))  # of a table from any library
        given = headings if self.labels is None else self.labels
        labels = tuple(map(str, given))
        if not len(labels) == len(set(labels)) == sample.shape[1]:
            raise InputError(f"Give a different label for each of the {sample.shape[1]} columns.")
        self._set(uniforms=sample[np.lexsort(sample.T)], labels=labels)
        if not self.form.priors():
            raise InputError("The independence copula has nothing to estimate. Choose another.")
        super().__post_init__()

    def remarks(self) -> Iterable[Remark]:
        return margin_warnings(self.uniforms)

    @cached_property
    def form(self) -> CopulaForm:
        """The family and structure."""
        return CopulaForm.of(self.copula, self.labels or ())

    def copula_at(self, values: Values, chain: int = 0, draw: int = 0) -> Copula:
        """The copula of one draw.

        Parameters
        ----------
        values : mapping
            The parameters, such as `fit.values`.
        chain, draw : int
            Which draw. The default suits a twin.

        Returns
        -------
        Copula
            The copula with that draw's parameters.
        """
        return self.form.at({name: value[chain, draw] for name, value in values.items()})

    def describe(self) -> str:
        return f"Copula {self.form.template.describe(self.labels)} on {len(self.uniforms):,} rows"

    def parameters(self) -> dict[str, Parameter]:
        return self.form.parameters()

    def derived(self, values: Values) -> dict[str, Array]:
        return self.form.derived(values)

    def _prepared(self, uniforms: Array) -> dict[str, Array]:
        if isinstance(self.form.template, NestedCopula):
            return {"depths": log_depths(uniforms)}
        stretch = {"stretch": _stretch(uniforms)} if isinstance(self.form.template, StudentCopula) else {}
        return {"scores": special.ndtri(uniforms), **stretch}

    def graph_inputs(self) -> GraphInputs:
        template = self.form.template
        arrays = self._prepared(self.uniforms)
        if isinstance(template, NestedCopula):
            codes, parents = template.layout
            arrays |= {"floors": template.floors, "codes": codes, "parents": parents}
        return GraphInputs(arrays, type(template).__name__, 0.8, "low_rank", jitter=0.1, start_at_twin=True)

    def graph(self, graph: Graph) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from bayesrisk.copulas import tensor

        dimension = self.form.template.dimension
        given = {name: graph.parameter(name) for name in self.form.priors()}

        def logp(graph: Graph) -> Tensor:
            if "strength" in given:
                thetas = graph["floors"] + given["strength"]
                return tensor.nested_logpdf(graph["depths"], thetas, graph["codes"], graph["parents"])
            if "tail_weight" not in given:
                return tensor.gaussian_logpdf(graph["scores"], given["partial_correlation"], dimension)
            angle = pt.arccos(2 * given["tail_weight"] / _HEAVIEST - 1)
            stretch = pt.cos(np.arange(_QUANTILE_TERMS) * angle) @ graph["stretch"]
            scores = graph["scores"] * pt.exp(stretch).reshape((-1, dimension))
            return tensor.student_logpdf(scores, given["partial_correlation"], 1 / given["tail_weight"], dimension)

        rows = graph.observe(
            "uniforms", logp, self._prepared, law=type(self.form.template).__name__, values=self.uniforms
        )
        if graph.ordinary:
            pm.Deterministic("row_mean", rows.mean(axis=-1))

    def observed(self) -> Mapping[str, Array]:
        # One observation is a whole row, and its mean stands for it.
        return Observed({"row_mean": self.uniforms.mean(axis=1)}, {"uniforms": self.uniforms})

    def _scored_in(self) -> dict[str, tuple[str, Array]]:
        return {"uniforms": ("row_mean", np.arange(len(self.uniforms)))}

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        names = list(self.form.priors())
        batch = np.shape(values[names[0]])[:-1]
        copulas = (self.form.at({name: np.asarray(values[name])[i] for name in names}) for i in np.ndindex(batch))
        return {"row_mean": np.reshape([copula.logpdf(self.uniforms) for copula in copulas], (*batch, -1))}

    def estimate(self) -> Estimate:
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

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        return {"uniforms": self.form.at(values).sample(rng, len(self.uniforms))}

    def replicate(self, values: Values, rng: np.random.Generator) -> Mapping[str, Array]:
        return {"row_mean": self.simulate_history(values, rng)["uniforms"].mean(axis=1)}


def _stretch(uniforms: Array) -> Array:
    """log(Student quantile / normal quantile) of each uniform, as a Chebyshev series in the tail weight.

    The Student quantile has no gradient in its degrees of freedom. The series has, and is good to 1e-7.
    """
    nodes = chebyshev.chebpts1(_QUANTILE_TERMS)
    tails = np.minimum(np.minimum(uniforms, 1 - uniforms), 0.4999).ravel()
    logs = [np.log(special.stdtrit(2 / (_HEAVIEST * (node + 1)), tails) / special.ndtri(tails)) for node in nodes]
    return np.linalg.solve(chebyshev.chebvander(nodes, _QUANTILE_TERMS - 1), logs)
