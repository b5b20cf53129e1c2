"""An outside view of the count, as a count that was observed in the year priced.

A view of r losses a year that is worth V years is V r losses seen in V years of next year's exposure. The past years
are worth some number of losses on some exposure too, and that is the less, the more the rate may have moved since.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.counts.terms import Columns


class Experience(NamedTuple):
    """What the past alone says of next year's rate: as much as `rate * volume` Poisson losses on `volume` would.

    `slopes` holds how far each effect moves with the log of that rate.
    """

    rate: float
    volume: float
    slopes: dict[str, Array]

    @classmethod
    def of(
        cls, rate: float, information: Array, columns: Mapping[str, Columns], effect_sd: Mapping[str, float]
    ) -> "Experience":
        """From the weighted regression of the log counts on the terms, each measured from the year priced.

        Its intercept is then next year's log rate, and n Poisson losses would give that the variance 1 / n. A year's
        weight is its `information`, mean / (1 + dispersion * mean).
        """
        blocks, penalty = [np.ones((len(information), 1))], [0.0]
        units = {name: sd if np.isfinite(sd) else 1.0 for name, sd in effect_sd.items()}
        for name, (past, ahead) in columns.items():
            blocks.append((past - ahead) * units[name])
            penalty += [1.0 if np.isfinite(effect_sd[name]) else 1e-9] * len(ahead)
        design = np.hstack(blocks)
        covariance = np.linalg.inv((design.T * information) @ design + np.diag(penalty))
        variance = covariance[0, 0]
        ends = np.cumsum([block.shape[1] for block in blocks])
        _, *by_effect = np.split(covariance[0] / variance, ends[:-1])
        slopes = {name: slope * units[name] for name, slope in zip(columns, by_effect, strict=True)}
        return cls(rate, 1 / (variance * rate), slopes)


class CountView(NamedTuple):
    """The view's losses a year, the years that it is worth, and its dispersion if that is to count."""

    per_year: float
    years: float
    dispersion: float | None

    @property
    def losses(self) -> float:
        """The losses that it stands for."""
        return self.years * self.per_year

    def prior(self, next_exposure: float, usual_rate: float) -> Prior:
        """Gamma(its losses, its exposure). The default prior, which is worth half a loss, makes up a weaker view."""
        lacking = max(0.5 - self.losses, 0)
        return Prior("Gamma", alpha=self.losses + lacking, beta=self.years * next_exposure + lacking / usual_rate)

    def weight(self, experience: Experience, next_exposure: float) -> float:
        """Its share of the blended rate."""
        return self.years * next_exposure / (self.years * next_exposure + experience.volume)

    def blended(self, alone: Estimate, experience: Experience, next_exposure: float) -> Estimate:
        """rate = (the losses of both) / (the exposure of both). The other effects follow it by their slopes."""
        count = self.losses + experience.rate * experience.volume
        volume = self.years * next_exposure + experience.volume
        values = {**alone.values, "rate": count / volume}
        for name, slope in experience.slopes.items():
            move = slope * np.log(values["rate"] / experience.rate)
            values[name] = values[name] + move.reshape(np.shape(values[name]))
        errors = {**alone.standard_errors, "rate": np.sqrt(count) / volume}
        warnings = tuple(warning for warning in alone.warnings if warning.code != "no_losses")
        return replace(alone, values=values, standard_errors=errors, warnings=warnings, objectives=())

    def next_dispersion(self, of_past: Array, years_seen: float) -> Array:
        """The average of the two dispersions, each weighted by its years."""
        if self.dispersion is None:
            return of_past
        return (self.years * self.dispersion + years_seen * of_past) / (self.years + years_seen)
