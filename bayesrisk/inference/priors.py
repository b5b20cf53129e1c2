"""Priors as data: printable, serialisable, and usable without PyMC."""

import sys
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bayesrisk.errors import InputError, require_choice
from bayesrisk.laws.batch import Array


class _Family(NamedTuple):
    # Each argument's PyMC name and how it changes with the unit: a location, a scale, a rate,
    # a log-location, or a pure number.
    arguments: dict[str, str]
    support: tuple[float, float]
    frozen: Callable[..., Any]


_REAL, _POSITIVE = (-np.inf, np.inf), (0.0, np.inf)
_FAMILIES = {
    "Normal": _Family({"mu": "location", "sigma": "scale"}, _REAL, lambda s, mu, sigma: s.norm(mu, sigma)),
    "StudentT": _Family(
        {"nu": "pure", "mu": "location", "sigma": "scale"}, _REAL, lambda s, nu, mu, sigma: s.t(nu, mu, sigma)
    ),
    "Laplace": _Family({"mu": "location", "b": "scale"}, _REAL, lambda s, mu, b: s.laplace(mu, b)),
    "Uniform": _Family({"lower": "location", "upper": "location"}, _REAL, lambda s, a, b: s.uniform(a, b - a)),
    "TruncatedNormal": _Family(
        {"mu": "location", "sigma": "scale", "lower": "location", "upper": "location"},
        _REAL,
        lambda s, mu, sigma, a, b: s.truncnorm((a - mu) / sigma, (b - mu) / sigma, mu, sigma),
    ),
    "HalfNormal": _Family({"sigma": "scale"}, _POSITIVE, lambda s, sigma: s.halfnorm(0, sigma)),
    "HalfCauchy": _Family({"beta": "scale"}, _POSITIVE, lambda s, beta: s.halfcauchy(0, beta)),
    "Exponential": _Family({"lam": "rate"}, _POSITIVE, lambda s, lam: s.expon(0, 1 / lam)),
    "Gamma": _Family({"alpha": "pure", "beta": "rate"}, _POSITIVE, lambda s, a, b: s.gamma(a, 0, 1 / b)),
    "InverseGamma": _Family({"alpha": "pure", "beta": "scale"}, _POSITIVE, lambda s, a, b: s.invgamma(a, 0, b)),
    "LogNormal": _Family(
        {"mu": "log", "sigma": "pure"}, _POSITIVE, lambda s, mu, sigma: s.lognorm(sigma, 0, np.exp(mu))
    ),
    "Beta": _Family({"alpha": "pure", "beta": "pure"}, (0.0, 1.0), lambda s, a, b: s.beta(a, b)),
}
_OPEN_ENDS = {"lower": -np.inf, "upper": np.inf}


@lru_cache(64)  # SciPy takes far longer to make one than to use it
def _in_scipy(dist: str, *arguments: float) -> Any:
    from scipy import stats  # slow to import

    return _FAMILIES[dist].frozen(stats, *arguments)


class Prior(Mapping[str, Any]):
    """A prior, named and parameterised as in PyMC.

    A model's `priors` also take the PyMC distribution itself, such as `pm.Normal.dist(0, 0.3)`, and turn it into this.

    Parameters
    ----------
    dist : str
        "Normal", "StudentT", "Laplace", "Uniform", "TruncatedNormal", "HalfNormal", "HalfCauchy", "Exponential",
        "Gamma", "InverseGamma", "LogNormal" or "Beta".
    **arguments : float
        PyMC's arguments for that distribution, in the unit of the parameter that it describes.

    Examples
    --------
    >>> Prior("Normal", mu=0.1, sigma=0.5)
    Normal(mu=0.1, sigma=0.5)
    """

    def __init__(self, dist: str, **arguments: float) -> None:
        require_choice("prior distribution", dist, _FAMILIES)
        roles = _FAMILIES[dist].arguments
        given = {**_OPEN_ENDS, **arguments} if dist == "TruncatedNormal" else arguments
        if set(given) != set(roles):
            raise InputError(f"A {dist} prior takes {', '.join(roles)}; got {', '.join(arguments) or 'nothing'}.")
        for name, value in given.items():
            signed = roles[name] in ("location", "log")
            number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
            open_end = dist == "TruncatedNormal" and value == _OPEN_ENDS.get(name)
            if not number or not (np.isfinite(value) or open_end) or not (signed or value > 0):
                raise InputError(
                    f"{dist} prior: {name} must be a {'' if signed else 'positive '}number, not {value!r}."
                )
        self.dist = dist
        self.arguments = {name: float(given[name]) for name in roles if np.isfinite(given[name])}
        if self.support[0] >= self.support[1]:
            raise InputError(f"{dist} prior: lower must be less than upper.")

    @classmethod
    def parse(cls, name: str, given: object) -> "Prior":
        """Accept a `Prior`, a table such as {"dist": "Normal", "mu": 0, "sigma": 1}, or a PyMC distribution."""
        is_table = isinstance(given, Mapping) and "dist" in given
        if not is_table and not _is_tensor(given):
            raise InputError(f'The prior for {name} must look like {{ dist = "Normal", mu = 0, sigma = 1 }}.')
        try:
            return cls(**given) if isinstance(given, Mapping) else _from_pymc(given)
        except InputError as error:
            raise InputError(f"Prior for {name}: {error}") from None

    def __getitem__(self, key: str) -> Any:
        return self.dist if key == "dist" else self.arguments[key]

    def __iter__(self) -> Any:
        return iter(("dist", *self.arguments))

    def __len__(self) -> int:
        return 1 + len(self.arguments)

    def __repr__(self) -> str:
        return f"{self.dist}({', '.join(f'{name}={value:.4g}' for name, value in self.arguments.items())})"

    @property
    def support(self) -> tuple[float, float]:
        """The smallest and largest value allowed."""
        lower, upper = _FAMILIES[self.dist].support
        return self.arguments.get("lower", lower), self.arguments.get("upper", upper)

    def _frozen(self) -> Any:
        given = {**_OPEN_ENDS, **self.arguments}
        return _in_scipy(self.dist, *(given[name] for name in _FAMILIES[self.dist].arguments))

    def logpdf(self, value: Array) -> Array:
        """The log-density.

        Parameters
        ----------
        value : array_like
            Points, in the parameter's unit.

        Returns
        -------
        ndarray
            The log-density at each.
        """
        return self._frozen().logpdf(value)

    def cdf(self, value: Array) -> Array:
        """The chance that the parameter is at most each of these values.

        Parameters
        ----------
        value : array_like
            Points, in the parameter's unit.

        Returns
        -------
        ndarray
            The chance at each.
        """
        return self._frozen().cdf(value)

    def median(self) -> float:
        """The value that the parameter is as likely to lie above as below."""
        return float(self._frozen().median())

    def quantile(self, level: Array) -> Array:
        """The values below which the parameter lies with these chances.

        Parameters
        ----------
        level : array_like
            Probabilities.

        Returns
        -------
        ndarray
            A value for each, in the parameter's unit.
        """
        return self._frozen().ppf(level)

    def spread(self) -> float:
        """Half of the interquartile range, in the parameter's unit."""
        return float(np.ptp(self._frozen().interval(0.5))) / 2

    def sample(self, rng: np.random.Generator, size: tuple[int, ...], above: float = -np.inf) -> Array:
        """Draw from the prior.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of randomness.
        size : tuple of int
            The shape of the result.
        above : float
            Draw only from the part of the prior above this.

        Returns
        -------
        ndarray
            Draws, in the parameter's unit.
        """
        frozen = self._frozen()
        return frozen.ppf(rng.uniform(frozen.cdf(above), 1, size))

    def standardised(self, shift: float, factor: float) -> "Prior":
        """The prior of (value - shift) / factor."""
        roles = _FAMILIES[self.dist].arguments
        if (shift and "location" not in roles.values()) or (factor != 1 and self.dist == "Beta"):
            instead = "Normal, StudentT or TruncatedNormal" if shift else "Normal or LogNormal"
            raise InputError(f"A {self.dist} prior does not suit this parameter. Use {instead}.")
        convert: dict[str, Callable[[float], float]] = {
            "location": lambda value: (value - shift) / factor,
            "scale": lambda value: value / factor,
            "rate": lambda value: value * factor,
            "log": lambda value: value - np.log(factor),
            "pure": lambda value: value,
        }
        return Prior(self.dist, **{name: convert[roles[name]](value) for name, value in self.arguments.items()})


def _is_tensor(given: object) -> bool:
    """Whether this is a PyTensor variable. Whoever made one has imported PyTensor, so we need not."""
    graphs = sys.modules.get("pytensor.graph.basic")
    return graphs is not None and isinstance(given, graphs.Variable)


@lru_cache(64)  # a model's parts each read their priors, some of them many times
def _from_pymc(given: Any) -> Prior:
    from bayesrisk.inference.mcmc.given_priors import family_and_arguments

    families = {name: list(family.arguments) for name, family in _FAMILIES.items()}
    dist, arguments = family_and_arguments(given, families)
    return Prior(dist, **arguments)


def merge_priors(defaults: Mapping[str, Prior], overrides: Mapping[str, Any]) -> dict[str, Prior]:
    """Replace default priors by name. An override must keep within the default's support."""
    merged = dict(defaults)
    for name, given in overrides.items():
        require_choice("prior name", name, defaults)
        prior = Prior.parse(name, given)
        lower, upper = defaults[name].support
        if prior.dist == "Normal" and (lower, upper) != _REAL:
            prior = Prior("TruncatedNormal", **prior.arguments, lower=lower, upper=upper)
        if prior.support[0] < lower or prior.support[1] > upper:
            raise InputError(
                f"The prior {prior} allows impossible values of {name}, which lies between {lower:g} and "
                f"{upper:g}. Use a prior like the default, {defaults[name]}."
            )
        merged[name] = prior
    return merged
