"""The twin of a model with year effects: the same model, fitted without sampling.

Given the variances, the effects are normal. Given what the rest of the panel says of each effect, a variance has a
posterior of one dimension. The two are improved in turn, so the twin follows the posterior, and the user's priors.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.latent import Estimated, Layout, Search, Tiers
from bayesrisk.models.credibility.panel import Panel, expanded
from bayesrisk.models.credibility.years import YearEffects

MOST_ROUNDS = 100
_BOLD_ROUNDS = 15  # after which the rows move only halfway, lest they swing for ever
_SETTLED = 4e-3  # in standard errors of a row's mean, and in normal scores of a prior


class _Form(Protocol):
    """A `Likelihood`, which is built on this module and so cannot be named in it."""

    @property
    def panel(self) -> Panel: ...
    @property
    def prefix(self) -> str: ...
    @property
    def years(self) -> YearEffects: ...
    def first_rows(self, search: Search) -> Estimated: ...
    def refit_rows(self, search: Search, fitted: Estimated, others: Estimated) -> Estimated: ...


class DriftingFit(NamedTuple):
    """The estimates, and the normal likelihood that stands for each row's."""

    values: dict[str, Any]
    rows: Estimated
    fitted: Estimated
    settled: bool

    @property
    def others(self) -> Estimated:
        """What the other rows say of each row's mean."""
        return self.fitted.without(self.rows.mean, 1 / self.rows.variance)


def fit_drifting(form: _Form, priors: Mapping[str, Prior], rounds: int = MOST_ROUNDS) -> DriftingFit:
    """Everything is on the likelihood's own scale."""
    search = Search(priors)
    effects = _Effects(form, search)
    rows = form.first_rows(search)
    before = rows.mean
    scores = search.scores.copy()
    for round_ in range(rounds):
        fitted = effects.refit(rows)
        moved = np.sqrt(np.mean((fitted.mean - before) ** 2 / fitted.variance))
        # The rows may be fitted long before drift is told from shocks.
        moved = max(moved, *(abs(search.scores[name] - score) for name, score in scores.items()))
        before = fitted.mean
        scores = search.scores.copy()
        if moved < _SETTLED:
            break
        newer = form.refit_rows(search, fitted, fitted.without(rows.mean, 1 / rows.variance))
        rows = newer if round_ < _BOLD_ROUNDS else rows.halfway_to(newer)
    else:
        fitted = effects.refit(rows)
    return DriftingFit(search.values, rows, fitted, bool(moved < 10 * _SETTLED))


class _Effects:
    """The collective, the rating factors, the levels and the year effects, with their variances."""

    def __init__(self, form: _Form, search: Search) -> None:
        self.search = search
        self.panel = panel = form.panel
        self.years = years = form.years
        self.prefix = form.prefix
        self.nesting = int(panel.parent is not None)  # a parent's level is the first of its effects
        self.waves = len(panel.periods) - 1 if years.names else 0  # those of the basis that are not empty
        self.own = min(years.n_local, self.waves)
        self.shared = self.waves if years.shock else 0
        self.basis = years.waves.basis[panel.period, : self.waves] if self.waves else panel.design.past[:, :0]
        self.sizes = years.waves.sizes if self.waves else np.zeros(0)
        self.fixed = np.column_stack([np.ones(len(panel.group)), panel.design.past])
        regional = np.column_stack([self.fixed[:, : self.nesting], self.basis[:, : self.own]])
        self.layout = Layout(panel.in_group, panel.group, panel.region, regional)
        names = ["collective"] + ["effect"] * len(panel.design.names)
        # These are taken as normal, with their priors' middles and widths.
        means = np.array([search.values[self.prefix + name] for name in names])
        self.fixed_priors = Estimated(means, np.array([search.slope(self.prefix + name) for name in names]) ** 2)
        if years.has_loadings:
            search.values["loading"] = np.ones(panel.n_regions)

    def _level_variance(self, values: Mapping[str, Any]) -> Array:
        return expanded(values[f"{self.prefix}between_sd"]) ** 2

    def _parent_variance(self, values: Mapping[str, Any]) -> Array:
        return expanded(values[f"{self.prefix}parent_sd"]) ** 2 if self.nesting else np.zeros(0)

    def _own_variances(self, values: Mapping[str, Any]) -> Array:
        return self.years.spreads(values).local_variances(self.sizes[: self.own])

    def _shared_variances(self, values: Mapping[str, Any]) -> Array:
        return self.years.spreads(values).common_variances(self.sizes[: self.shared])

    def refit(self, rows: Estimated) -> Estimated:
        """Find the effects, and improve their variances; return each row's mean."""
        values = self.search.values
        loading = self.years.loadings(values)[self.panel.region[self.panel.group]]
        common = np.column_stack([self.fixed, loading[:, None] * self.basis[:, : self.shared]])
        priors = Tiers(
            self._level_variance(values),
            np.r_[self._parent_variance(values), self._own_variances(values)],
            np.r_[self.fixed_priors.variance, self._shared_variances(values)],
        )
        found, fitted = self.layout.solve(common, rows, priors, np.pad(self.fixed_priors.mean, (0, self.shared)))
        parents, own = found.regional.split(self.nesting)
        fixed, shared = found.common.split(self.fixed.shape[1])
        if self.years.has_loadings:
            self._refit_loadings(shared, rows, fitted)
        self._store(found.level.mean, parents.mean, own.mean, fixed.mean, shared.mean)

        local = [name for role, name in self.years.names.items() if role.startswith("local")]
        not_local = [name for name in self.years.names.values() if name not in local]
        self._climb([f"{self.prefix}between_sd"], found.level, self._level_variance)
        self._climb([f"{self.prefix}parent_sd"] * self.nesting, parents, self._parent_variance)
        self._climb(local, own, self._own_variances)
        self._climb(not_local, shared, self._shared_variances)
        return fitted

    def _climb(self, names: list[str], effects: Estimated, variances: Callable[[Mapping[str, Any]], Array]) -> None:
        evidence = effects.without(0.0, 1 / variances(self.search.values))
        for name in names:
            self.search.climb_spread(name, evidence, variances)

    def _refit_loadings(self, shared: Estimated, rows: Estimated, fitted: Estimated) -> None:
        """Regress each region's waves on the common ones, allowing for those that it has of its own."""
        values = self.search.values
        basis = self.years.waves.basis[:, : self.waves]
        information = self.years.by_cell(1 / rows.variance) @ basis**2
        information /= 1 + information * np.pad(self._own_variances(values), (0, self.waves - self.own))
        score = self.years.by_cell((rows.mean - fitted.mean) / rows.variance) @ basis
        known = np.maximum(information @ shared.mean**2, 1e-9)
        evidence = Estimated(values["loading"] - 1 + score @ shared.mean / known, 1 / known)
        self.search.climb_spread("loading_sd", evidence, lambda values: expanded(values["loading_sd"]) ** 2)
        values["loading"] = 1 + evidence.mean / (1 + evidence.variance / values["loading_sd"] ** 2)

    def _store(self, levels: Array, parents: Array, own: Array, fixed: Array, shared: Array) -> None:
        """Under the names, and in the shapes, that the posterior has."""
        values = self.search.values
        values[f"{self.prefix}collective"] = fixed[0]
        values["level"] = fixed[0] + levels
        if len(fixed) > 1:
            values[f"{self.prefix}effect"] = fixed[1:]
        if self.nesting:
            values["parent_level"] = fixed[0] + parents[:, 0]
            values["level"] += parents[self.panel.region, 0]
        if self.shared:
            values["amplitude"] = np.pad(shared, (0, len(self.sizes) - self.shared))
        if self.own:
            count = self.years.n_local
            values["local_amplitude"] = self.years.expected(values, count) + np.pad(
                own, ((0, 0), (0, count - self.own))
            )
