"""Regression credibility (Hachemeister, 1975): each group has a line in time, drawn towards the collective's."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise
from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.inference.hachemeister import RegressionCredibility, fixed_point_steps
from bayesrisk.inference.mle.simplex import Estimate, Free, Objective
from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.classical import (
    BETWEEN,
    MOST_ITERATIONS,
    Experience,
    maximise_with_zeros,
    no_spread_warning,
)
from bayesrisk.models.credibility.panel import Panel
from bayesrisk.remarks import Remark


def covariance_of(level_sd: Any, slope_sd: Any, correlation: Any) -> Array:
    """The covariance matrix of a group's level and slope, on two new last axes."""
    level, cross, slope = np.broadcast_arrays(level_sd**2, correlation * level_sd * slope_sd, slope_sd**2)
    return np.stack([level, cross, cross, slope], axis=-1).reshape(*level.shape, 2, 2)


def line_credibility(between: Array, information: Array, elapsed: float) -> Array:
    """The share of the prior variance of a line's height at `elapsed` that the group's data remove.

    With x = (1, elapsed), that is 1 - x'(I + between information)^-1 between x / x' between x, which is the scalar Z
    when lines do not slope. `between` and `information` are 2 by 2 on their last axes.
    """
    at = np.array([1.0, elapsed])
    remaining = np.linalg.solve(np.eye(2) + between @ information, (between @ at)[..., None])[..., 0] @ at
    prior = between @ at @ at
    return np.where(prior > 0, 1 - remaining / np.where(prior > 0, prior, 1), 0.0)


@dataclass(frozen=True, eq=False)
class TrendTwin:
    """Line = collective line + Z (own line - collective line), with a matrix Z.

    With `independent`, a group's level at the barycentre of time and its slope do not covary.
    """

    panel: Panel
    estimator: str
    independent: bool
    known_within: float | None = None

    @cached_property
    def _sums(self) -> Array:
        """Each group's X'W (ratio - the overall mean)."""
        panel = self.panel
        terms = panel.weight * (panel.ratio - panel.mean)
        return np.stack([panel.by_group(terms), panel.by_group(terms * panel.elapsed)], axis=-1)

    @cached_property
    def _own_lines(self) -> Array:
        """Each group's least-squares line about the overall mean. Only one with two periods has a slope."""
        lines = np.zeros_like(self._sums)
        sloped = self.panel.counts > 1
        lines[:, 0] = self.panel.means - self.panel.mean
        lines[sloped] = np.linalg.solve(self.panel.time_moments[sloped], self._sums[sloped, :, None])[..., 0]
        return lines

    @cached_property
    def _squares(self) -> float:
        return float(self.panel.weight @ self.panel.own_squares(True))

    @cached_property
    def within(self) -> float:
        """The variance about the groups' own lines, for one unit of weight."""
        if self.known_within:
            return self.known_within
        if self._squares <= 1e-20 * self.panel.within_squares:
            raise InputError("Every group lies exactly on a line, so chance cannot be measured. Give more periods.")
        return self._squares / self.panel.own_freedom(True)

    def _precision(self, between: Array, within: float) -> Array:
        """The information that each group's line gives about the collective's."""
        information = self.panel.time_moments / within
        return np.linalg.solve(np.eye(2) + information @ between, information)

    def log_likelihood(self, between: Array, within: float, restricted: bool = False) -> float:
        """The normal log-likelihood with the lines integrated out, and the collective's too if `restricted`.

        The rows add log(2 pi within / weight) and their squares / within to the deviance. Each group, whose own line is
        g from the collective's, adds log det(I + between X'WX / within) + g' precision g.
        """
        precision = self._precision(between, within)
        gaps = self._own_lines - RegressionCredibility.of(self._own_lines, between, precision).collective
        deviance = np.log(2 * np.pi * within / self.panel.weight).sum() + self._squares / within
        deviance += np.linalg.slogdet(np.eye(2) + between @ self.panel.time_moments / within)[1].sum()
        deviance += np.einsum("gi,gij,gj", gaps, precision, gaps)
        if restricted:
            deviance += np.linalg.slogdet(precision.sum(axis=0) / (2 * np.pi))[1]
        return -deviance / 2

    def _iterated(self) -> tuple[Array, bool]:
        """The fixed point of sum Z (line - collective)(line - collective)' / (groups - 1), and if it was reached."""
        sloped = self.panel.counts > 1
        scale = self.panel.span ** np.array([[0, 1], [1, 2]])  # measures a slope by its effect over one span
        size = max(np.trace(np.cov(self._own_lines[sloped].T) * scale), self.within / self.panel.weights.max())
        steps = fixed_point_steps(
            self._own_lines,
            lambda between: self._precision(between, self.within),
            complete=sloped,
            scale=scale,
            negligible=1e-11 * size,
        )
        for before, after in islice(pairwise(steps), MOST_ITERATIONS):
            if np.abs((after.between - before.between) * scale).max() <= 1e-13 * size:
                return after.between, True
        return after.between, False

    def _separately(self) -> list[tuple[Experience, float]]:
        """The experience and the between-variance of the level, and of the slope, each as in Bühlmann-Straub."""
        parts = []
        for axis, known in enumerate((self.panel.counts > 0, self.panel.counts > 1)):
            experience = Experience(
                self._own_lines[:, axis], known * self.panel.time_moments[:, axis, axis] / self.within
            )
            estimator = BETWEEN.get(self.estimator, BETWEEN["classical"])
            parts.append((experience, estimator(experience, np.zeros(self.panel.n_groups, dtype=int))))
        return parts

    def objective(self) -> Objective:
        """The likelihood of the standard deviations, and of the angle whose sine is the correlation."""
        free = {
            name: Free(max(variance, 1 / experience.information.max()) ** 0.5, "positive")
            for name, (experience, variance) in zip(("between_sd", "slope_sd"), self._separately(), strict=True)
        }
        if not self.independent:
            free["angle"] = Free(0.0)
        if not self.known_within:
            free["within_sd"] = Free(self.within**0.5, "positive")
        return Objective(lambda values: self.log_likelihood(*self._variances(values), self.estimator == "reml"), free)

    def _variances(self, values: Mapping[str, float]) -> tuple[Array, float]:
        between = covariance_of(abs(values["between_sd"]), abs(values["slope_sd"]), np.sin(values.get("angle", 0.0)))
        return between, values.get("within_sd", self.within**0.5) ** 2

    def estimate(self) -> Estimate:
        """The structure parameters, next period's premiums and the credibility of each."""
        panel = self.panel
        within = self.within
        errors = {}
        warnings = []
        information = panel.time_moments
        if self.estimator not in BETWEEN:
            best = maximise_with_zeros(self.objective(), ["between_sd", "slope_sd"])
            between, within = self._variances(best.values)
            errors = {name: error for name, error in best.standard_errors.items() if name != "angle"}
            raw = np.diag(between)
        elif self.independent:
            parts = self._separately()
            raw = np.array([variance for _, variance in parts])
            between = np.diag(np.maximum(raw, 0))
        else:
            between, settled = self._iterated()
            raw = np.diag(between)
            if not settled:
                text = 'The between-covariance had not settled when iteration stopped. Try estimator "reml".'
                warnings.append(Remark.warning("irregular_estimate", text))

        blend = RegressionCredibility.of(self._own_lines, between, self._precision(between, within))
        collective = blend.collective
        credibility = blend.factors
        if self.independent and self.estimator in BETWEEN:
            # Bühlmann and Gisler take each group's barycentre to be the collective's, which makes Z diagonal.
            root = np.zeros(panel.n_groups, dtype=int)
            floored = [(experience, max(variance, 0.0)) for experience, variance in parts]
            collective = np.array([experience.pooled(variance, root, 1).means[0] for experience, variance in floored])
            diagonals = np.stack([experience.credibility(variance) for experience, variance in floored], axis=-1)
            credibility = diagonals[..., None] * np.eye(2)
            information = information * np.eye(2)
        lines = collective + np.einsum("gij,gj->gi", credibility, self._own_lines - collective)

        level_sd, slope_sd = np.sqrt(np.diag(between))
        for what, variance in zip(("the groups' levels", "the groups' slopes"), raw, strict=True):
            if variance <= 0:
                warnings.append(no_spread_warning(what, variance, "Every group is given the collective's."))
        values = {
            "collective": panel.mean + collective[0],
            "slope": collective[1],
            "between_sd": level_sd,
            "slope_sd": slope_sd,
            "within_sd": within**0.5,
            "premium": panel.mean + lines @ [1, panel.next_elapsed],
            "group_slope": lines[:, 1],
            "credibility": line_credibility(between, information / within, panel.next_elapsed),
        }
        if not self.independent:
            values["correlation"] = np.clip(between[0, 1] / (level_sd * slope_sd or np.inf), -1, 1)
        n_free = 5 if self.independent else 6
        return Estimate(values, self.log_likelihood(between, within), n_free, errors, tuple(warnings))
