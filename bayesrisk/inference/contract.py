"""The contract that every model, and every part of one, is written against."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError
from bayesrisk.inference.mle.simplex import Estimate, Free, Objective
from bayesrisk.inference.priors import Prior, merge_priors
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark

# Arrays by name, in the user's units. Leading axes are draws: (chain, draw) in a fit, none in an optimiser.
type Values = Mapping[str, Any]


@dataclass(frozen=True)
class Parameter:
    """One named quantity of a model: sampled under a prior, a latent effect, or derived from the others.

    Parameters
    ----------
    prior : Prior, optional
        The default prior, in the user's units. Effects and derived quantities have none.
    start : float, optional
        Where the twin's search begins, in the user's units. By default it is the prior's median.
    step : float, optional
        A sizeable change in a parameter of either sign, for that search. By default it is `scale`, if that is set,
        or else the prior's spread.
    shift, scale : float
        `graph.parameter` gives (value - shift) / scale. A model that works in the user's units leaves them alone.
    floor : float
        The lowest value that the model allows, whatever the prior. It is standardised as the parameter is.
    dims : mapping
        The labels along each dimension of a vector. The dimension "group" fills the results' group field.
    shown : bool
        Whether tables list it.
    among : str
        The name of a vector of like scalars, such as a regression's effects, which `graph.vector` declares together.

    Examples
    --------
    >>> Parameter(Prior("HalfNormal", sigma=2), start=1.5).free()
    Free(start=1.5, domain='positive', step=1.0)
    """

    prior: Prior | None = None
    _: KW_ONLY
    start: float | None = None
    step: float | None = None
    shift: float = 0.0
    scale: float = 1.0
    floor: float = -np.inf
    dims: Mapping[str, ArrayLike] = field(default_factory=dict)
    shown: bool = True
    among: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each dimension."""
        return tuple(np.size(labels) for labels in self.dims.values())

    def standardised(self, value: Any) -> Any:
        """(value - shift) / scale, of an array or a tensor."""
        return value if (self.shift, self.scale) == (0, 1) else (value - self.shift) / self.scale

    def restored(self, standard: Any) -> Any:
        """shift + scale * standard: the value in the user's units."""
        return standard if (self.shift, self.scale) == (0, 1) else self.shift + self.scale * standard

    def standard_prior(self) -> Prior:
        """The prior of the standardised value."""
        assert self.prior is not None
        return self.prior if (self.shift, self.scale) == (0, 1) else self.prior.standardised(self.shift, self.scale)

    def free(self) -> Free:
        """The parameter as the twin's optimiser moves it."""
        assert self.prior is not None
        start = self.prior.median() if self.start is None else self.start
        support = self.prior.support
        domain: Any = "share" if support == (0, 1) else "positive" if support[0] == 0 else "real"
        if self.step or self.scale != 1 or domain != "real":
            return Free(start, domain, self.step or self.scale)
        return Free(start, domain, self.prior.spread())


def priors_in_force(parameters: Mapping[str, Parameter], overrides: Mapping[str, Any]) -> dict[str, Prior]:
    """The priors of one part of a model, given overrides that may be for its other parts too."""
    own = {name: parameter.prior for name, parameter in parameters.items() if parameter.prior}
    return merge_priors(own, {name: given for name, given in overrides.items() if name in own})


class Observed(dict[str, Array]):
    """Scored vectors, with everything that the likelihood is `given`. Models must agree on that to be compared."""

    def __init__(self, scored: Mapping[str, Array], given: Mapping[str, Array]) -> None:
        super().__init__(scored)
        self.given = given


def likelihood_data(observed: Mapping[str, Array]) -> Mapping[str, Array]:
    """What a likelihood scores and conditions on."""
    return {**observed, **observed.given} if isinstance(observed, Observed) else observed


class GraphInputs(NamedTuple):
    """What a graph reads, and how to sample it.

    Models with the same `key` share compiled code, so it must hold every setting that `graph` reads from `self`.
    Without a key, the graph is built for each fit and compared with those already compiled.
    """

    arrays: Mapping[str, Any]
    key: Hashable = None
    target_accept: float = 0.9
    adaptation: Literal["diag", "low_rank"] = "diag"
    jitter: float = 1.0
    start_at_twin: bool = False
    draws: int = 1000  # for each chain, unless the user says
    thinning: int = 1  # steps of the chain for each draw that is kept


class Graph(Protocol):
    """What a `graph` hook declares its variables with. `mcmc.graph` has the two forms, and documents them."""

    ordinary: bool
    parameters: dict[str, Parameter]

    def __getitem__(self, name: str) -> Any: ...
    def __contains__(self, name: str) -> bool: ...
    def parameter(self, name: str, above: Any = None) -> Any: ...
    def vector(self, name: str) -> Any: ...
    def observed(self, name: str, values: Array | None = None) -> dict[str, Any]: ...
    def observe(self, name: str, logp: Any, prepare: Any = None, **options: Any) -> Any: ...
    def within(self, named: "Named") -> "Graph": ...
    def reading(self, prefix: str) -> "Graph": ...
    def declared(self, name: str) -> Any: ...


class Part(ABC):
    """The hooks that a model shares with its parts, such as a severity family or a credibility likelihood."""

    @abstractmethod
    def describe(self) -> str:
        """The model in one line, for an actuary."""

    @abstractmethod
    def parameters(self) -> dict[str, Parameter]:
        """Every named quantity, in the order that tables show them."""

    @abstractmethod
    def observed(self) -> Mapping[str, Array]:
        """The vectors that the likelihood scores, by name, in the user's units."""

    @abstractmethod
    def log_likelihood(self, values: Values) -> dict[str, Array]:
        """The log-likelihood of each observation.

        Parameters
        ----------
        values : mapping
            The parameters in the user's units, such as `fit.values`. Any leading axes are draws.

        Returns
        -------
        dict
            For each observed vector, an array of shape (draws..., observation).
        """

    @abstractmethod
    def graph(self, graph: Graph) -> None:
        """Declare the PyMC variables, inside a `pm.Model` that is already open.

        Parameters
        ----------
        graph : Graph
            `graph.parameter(name)` declares a parameter under its prior, and `graph[name]` reads an input.
        """

    def _summed_log_likelihood(self, values: Values) -> Array:
        """For each draw. A part may have a quicker way, if that is as good for weighting the draws."""
        return np.asarray(sum(terms.sum(axis=-1) for terms in self.log_likelihood(values).values()))

    def graph_inputs(self) -> GraphInputs:
        """The arrays that `graph` reads, and the sampler's settings. By default they are the observed vectors."""
        return GraphInputs(self.observed())

    def estimate(self) -> Estimate:
        """The twin's point estimate. By default it maximises `log_likelihood` over the scalars that have priors.

        A whole model of your own may return a plain dict of its parameters' values instead.
        """
        return self.objective().maximise()

    def derived(self, values: Values) -> dict[str, Array]:
        """Further quantities computed from the fitted ones, for twin and posterior alike.

        Parameters
        ----------
        values : mapping
            The parameters in the user's units. Any leading axes are draws.

        Returns
        -------
        dict
            Arrays with the same leading axes.
        """
        return {}

    def remarks(self) -> Iterable[Remark]:
        """Notes on the scope of the figures, and warnings about the data. They travel with every price."""
        return ()

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        """Draw the latent effects from their prior.

        Parameters
        ----------
        values : mapping
            Draws of the parameters that have named priors.
        rng : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        dict
            The effects, with the same leading axes. Most models have none.
        """
        return {}

    def replicate(self, values: Values, rng: np.random.Generator) -> Mapping[str, Array]:
        """Simulate the observed vectors again, for predictive checks.

        Parameters
        ----------
        values : mapping
            One value of each parameter, in the user's units.
        rng : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        mapping
            Vectors like those of `observed`.
        """
        raise InputError(f"{type(self).__name__} cannot simulate histories.")

    def objective(self) -> Objective:
        """`log_likelihood` as a function of the scalars that have priors."""
        scalars = {name: parameter for name, parameter in self.parameters().items() if parameter.prior}
        vectors = [name for name, parameter in self.parameters().items() if parameter.dims]
        if vectors:
            raise InputError(
                f"The default twin fits scalars, and {vectors[0]} is a vector. Define estimate(), returning a dict "
                "with each parameter's value."
            )

        def total(values: Values) -> float:
            if any(values[name] < parameter.floor for name, parameter in scalars.items()):
                return -np.inf
            return sum(float(np.sum(terms)) for terms in self.log_likelihood(values).values())

        return Objective(total, {name: parameter.free() for name, parameter in scalars.items()})


class Named(NamedTuple):
    """A part inside a larger model, where its names take a prefix: all of them, or `only` these."""

    part: Part
    prefix: str = ""
    only: tuple[str, ...] | None = None

    def name(self, inner: str) -> str:
        """The larger model's name for one of the part's."""
        return self.prefix + inner if self.only is None or inner in self.only else inner

    def outward[T](self, inner: Mapping[str, T]) -> dict[str, T]:
        """The part's entries under the larger model's names."""
        return {self.name(name): entry for name, entry in inner.items()}

    def inward[T](self, outer: Mapping[str, T]) -> dict[str, T]:
        """The larger model's entries as the part sees them."""
        stripped = {name: name.removeprefix(self.prefix) for name in outer}
        return {inner: outer[name] for name, inner in stripped.items() if self.name(inner) == name}


def is_built_in(part: Part) -> bool:
    """Whether the part's class is the package's own."""
    return type(part).__module__.startswith("bayesrisk.")


def inputs_of(part: Part) -> GraphInputs:
    """A part's graph inputs.

    A class from outside the package may change between runs, so its key is not trusted. Nor are its parameters
    likely to be near one, where the sampler would start.
    """
    inputs = part.graph_inputs()
    if not is_built_in(part):
        return inputs._replace(key=None, start_at_twin=True)
    return inputs._replace(key=None if inputs.key is None else (type(part).__name__, inputs.key))
