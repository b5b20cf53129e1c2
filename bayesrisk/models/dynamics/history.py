"""A series and its covariates on the standardised scale of a process, and the paths that carry them on."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrisk.inference.contract import Values
from bayesrisk.laws.batch import Array, Param
from bayesrisk.models.dynamics.laws import averaged
from bayesrisk.models.dynamics.outcomes import Outcome
from bayesrisk.models.dynamics.processes import Design, Process
from bayesrisk.timeseries.garch import GarchState

_FURTHEST = 1000.0  # standard deviations at which an explosive path is held
_BACKCAST_YEARS = 75
_BACKCAST_DECAY = 0.94


@dataclass(frozen=True, eq=False)
class StandardHistory:
    """What a process sees of a series. Parameters are `given` to it standardised, with a last axis that meets time."""

    process: Process
    outcome: Outcome
    series: Array
    covariates: Mapping[str, Array]
    anchor: Array  # the centre and spread of the series on the normal scale, and then each covariate's centre
    start: int  # how many first years are conditioned on, and not scored
    scarcity: Array  # the typical number of events over each year's, if the series is their average; or else ones

    @property
    def centre(self) -> float:
        """The average on the normal scale."""
        return float(self.anchor[0])

    @property
    def spread(self) -> float:
        """The standard deviation on the normal scale."""
        return float(self.anchor[1])

    @property
    def scored(self) -> Array:
        """The years of the series that the likelihood scores."""
        return self.series[self.start :]

    def standardised(self, series: Array) -> Array:
        """Figures in the unit of the series, on the scale of the process."""
        return (self.outcome.to_normal(series) - self.centre) / self.spread

    def standard_covariates(self, covariates: Mapping[str, Array], length: int) -> Array:
        """A row for each covariate, in its past standard deviations from its centre."""
        pairs = zip(self.covariates.items(), self.anchor[2:], strict=True)
        rows = [(covariates[name] - centre) / past.std() for (name, past), centre in pairs]
        return np.reshape(rows, (len(rows), length))

    def normal_moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mean and standard deviation on the normal scale, from the process's mean and variance."""
        return self.centre + self.spread * mean, self.spread * np.sqrt(variance)

    def lagged(self, series: Array) -> dict[str, Array]:
        """The `series` and `past` of a `Design`."""
        standard = self.standardised(series).round(9)  # the numbers, and so the draws, are then the same in any unit
        past = [standard[self.start - lag : -lag] for lag in range(1, self.process.memory + 1)]
        return {"series": standard[self.start :], "past": np.reshape(past, (-1, len(series) - self.start))}

    @cached_property
    def design(self) -> Design:
        """GARCH starts from a backcast, as in the arch package: a decaying average of the first squared residuals."""
        covariates = self.standard_covariates(self.covariates, len(self.series)).round(9)[:, self.start :]
        design = Design(**self.lagged(self.series), covariates=covariates, initial_variance=1.0)
        _, residuals = self.process.least_squares(design)
        early = residuals[:_BACKCAST_YEARS]
        backcast = np.average(early**2, weights=_BACKCAST_DECAY ** np.arange(len(early)))
        return design._replace(initial_variance=backcast)

    def _of_count(self, given: Values, mean: Array, variance: Array, scarcity: Param) -> tuple[Array, Array]:
        """A year's mean and variance given its number of events, from the process's."""
        if not self.process.averaged:
            return mean, variance
        return averaged(mean, variance, given["event_share"], scarcity, self.spread)

    def _moments(self, given: Values) -> tuple[Array, Array]:
        residuals, variances = self.process.filtered(given, self.design)
        return self._of_count(given, self.design.series - residuals, variances, self.scarcity[self.start :])

    def fitted(self, given: Values) -> tuple[Array, Array]:
        """Each scored year's mean and standard deviation on the normal scale, given the years before it."""
        return self.normal_moments(*self._moments(given))

    def log_likelihoods(self, candidates: dict[str, Array]) -> Array:
        """What the twin maximises, for vectors of standardised parameters. It is the same in any unit."""
        given = {name: values[:, None] for name, values in candidates.items()}
        if self.outcome.is_discrete:
            return self.outcome.log_density(self.scored, *self.fitted(given)).sum(axis=-1)
        means, variances = self._moments(given)
        return -0.5 * ((self.design.series - means) ** 2 / variances + np.log(variances)).sum(axis=-1)

    def state(self, given: Values, years: int) -> GarchState:
        """The state after the first `years` years."""
        depth = max(self.process.memory, self.process.ma_lags, 1)

        def padded(history: Array, before: float) -> Array:
            """The latest values, with `before` standing in for any that precede the history."""
            return np.concatenate([np.full((*history.shape[:-1], depth), before), history[..., -depth:]], axis=-1)

        scored = years - self.start
        residuals = variances = np.zeros(0)
        if scored:
            residuals, variances = (part[..., :scored] for part in self.process.filtered(given, self.design))
        first_variance = self.design.initial_variance
        first_residual = np.sqrt(first_variance) if self.process.form == "garch" else 0.0
        return GarchState.after(
            padded(self.standardised(self.series[:years]), 0.0),
            padded(residuals, first_residual),
            padded(variances, first_variance),
            depth,
        )

    def continued(self, given: Values, years: int, covariates: Array, noise: Array, scarcity: Param) -> Array:
        """Carry the first `years` years on, with standardised covariates, noise and scarcity along a last axis."""
        scalars = {name: value[..., 0] for name, value in given.items()}
        scarcity = np.broadcast_to(scarcity, noise.shape)
        state = self.state(given, years)
        path = np.empty_like(noise)
        for year in range(noise.shape[-1]):
            mean, variance = self.process.ahead(given, state, covariates[:, year])
            own_mean, own_variance = self._of_count(scalars, mean, variance, scarcity[..., year])
            drawn = np.clip(own_mean + np.sqrt(own_variance) * noise[..., year], -_FURTHEST, _FURTHEST)
            path[..., year] = self.outcome.from_normal(self.centre + self.spread * drawn)
            state = state.advanced(mean, self.standardised(path[..., year]) - mean, variance)
        return path
