"""Risk measures, and their values draw by draw and for the predictive mixture."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bayesrisk.errors import InputError, listed, listing
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.pricing.principles.moments import Principle

HIGHEST_LEVEL = 1 - 1e-7


@dataclass(frozen=True)
class Measure:
    """A figure computed from the law of a year's payment."""

    name: str
    of: Callable[[Any], Array]
    level: float | None = None
    principle: Principle | None = None
    in_money: bool = True
    from_moments: bool = False
    from_losses: bool = False  # `of` takes the year's separate losses, and its predictive value is the draws' mean
    endless: bool = False  # its predictive value is known to be infinite, and need not be computed

    @property
    def label(self) -> str:
        """The figure's name in a sentence, without its level."""
        if self.principle:
            return f"{self.principle.name.replace('_', ' ')} premium"
        return {"sd": "SD", "var": "VaR", "es": "ES"}.get(self.name, self.name.replace("_", " "))

    @property
    def key(self) -> tuple[str, float | None, str]:
        """What tells this figure from a payment's others."""
        return self.name, self.level, str(self.principle)

    def __str__(self) -> str:
        return self.label + (f" {100 * self.level:.8g}%" if self.level and self.level < 1 else "")


def evaluate(measures: Sequence[Measure], law: AnnualLoss, count: int) -> Array:
    """Each measure in each of the law's `count` draws."""
    figures = np.empty((len(measures), count))
    for row, measure in enumerate(measures):
        figures[row] = measure.of(law)
    return figures


def check_levels(levels: float | Sequence[float]) -> list[float]:
    """Return the distinct levels in order."""
    levels = listed(levels)
    for level in levels:
        if not (isinstance(level, Real) and 0 < float(level) <= HIGHEST_LEVEL):
            raise InputError(
                f"A level is a probability above 0 and at most {HIGHEST_LEVEL}, such as 0.995; got {level!r}."
            )
    return sorted({float(level) for level in levels})


def var_measure(level: float) -> Measure:
    """The smallest x with F(x) >= level."""
    return Measure("var", lambda law: law.quantile(level), level)


def es_measure(level: float) -> Measure:
    """The average of VaR above the level."""
    return Measure("es", lambda law: law.expected_shortfall(level), level)


MEAN = Measure("mean", lambda law: law.mean(), from_moments=True)
SD = Measure("sd", lambda law: np.sqrt(law.variance()), from_moments=True)


def headline(measures: Sequence[Measure]) -> list[Measure]:
    """Those that the first screen shows of a cover: the expected loss, the first premium and the highest VaR."""
    means = [measure for measure in measures if measure.name == "mean"]
    premiums = [measure for measure in measures if measure.name == "premium"]
    values_at_risk = [measure for measure in measures if measure.name == "var"]
    values_at_risk.sort(key=lambda measure: measure.level or 0.0)
    return means + premiums[:1] + values_at_risk[-1:]


class Doubt(NamedTuple):
    """Why some of a payment's figures may be wrong, in words that follow the cover's name."""

    code: str
    text: str
    about: Sequence[Measure] | None = None  # None stands for them all

    def touches(self, measures: Sequence[Measure]) -> bool:
        """Whether it concerns any of these figures."""
        keys = {measure.key for measure in measures}
        return any(measure.key in keys for measure in (measures if self.about is None else self.about))


@dataclass(frozen=True)
class Figures:
    """Measures in rows: for each draw, and for the mixture of the draws if that was asked for."""

    draws: Array
    predictive: Array
    doubts: list[Doubt] = field(default_factory=list)
    simulated: list[str] = field(default_factory=list)  # the size and error of a simulation, in words
    share_infinite: Array | None = None  # over all draws, where only some of them were computed
    errors: Array = field(init=False)  # the Monte Carlo standard error of each predictive figure

    def __post_init__(self) -> None:
        object.__setattr__(self, "errors", np.full(len(self.predictive), np.nan))

    def part(self, rows: slice) -> "Figures":
        """Some of the measures."""
        shares = None if self.share_infinite is None else self.share_infinite[rows]
        part = Figures(self.draws[rows], self.predictive[rows], self.doubts, self.simulated, shares)
        part.errors[:] = self.errors[rows]
        return part

    def row(self, row: int) -> Array:
        """One measure in every draw, and then in the mixture."""
        return np.append(self.draws[row], self.predictive[row])

    def set_row(self, row: int, values: Array) -> None:
        """Replace what `row` returns."""
        self.draws[row] = values[:-1]
        self.predictive[row] = values[-1]

    def doubt(self, code: str, text: str, about: Sequence[Measure] | None = None) -> None:
        """Add a doubt about some of the figures, or about them all."""
        self.doubts.append(Doubt(code, text, about))

    def leave_out(self, measures: Sequence[Measure], in_draws: Array, in_mixture: Array, reason: str) -> None:
        """Blank the measures that are marked, and say why."""
        rows = np.flatnonzero(in_draws | in_mixture).tolist()
        if rows:
            self.draws[in_draws] = np.nan
            self.predictive[in_mixture] = np.nan
            blanked = [measures[row] for row in rows]
            names = listing(dict.fromkeys(map(str, blanked)))
            only_band = self.draws.shape[1] > 1 and not in_mixture.any()
            opening = "the band is left out" if only_band else "left out"
            self.doubt("left_out", f"{opening} for {names}, because {reason}", blanked)


class Quotient(NamedTuple):
    """A figure that is another measure over a constant, such as the rate on line."""

    name: str
    measure: str
    divisor: float
