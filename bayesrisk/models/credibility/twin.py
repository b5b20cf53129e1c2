"""The twin: classical credibility on the ratios, once the effects that the groups share are taken out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesrisk.errors import listing
from bayesrisk.inference.contract import Values
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.classical import BETWEEN, LevelTwin, within_pools
from bayesrisk.models.credibility.likelihood import Likelihood
from bayesrisk.models.credibility.regression import TrendTwin
from bayesrisk.remarks import Remark


@dataclass(frozen=True, eq=False)
class Twin:
    """Shared effects add to normal ratios. They multiply the others, as in Ohlsson's (2008) credibility on a GLM."""

    form: Likelihood
    estimator: str
    clustered: bool

    @cached_property
    def _classical(self) -> LevelTwin | TrendTwin:
        form = self.form
        panel = self.form.adjusted
        known = None
        if form.counts:  # a row then weighs what a Poisson count as precise as itself would
            known = panel.mean
            chance, free = form.variances(np.asarray(panel.mean), panel.weight)
            panel = replace(panel, weight=panel.weight * chance / (chance + form.scatter * free))
        if form.trend:
            return TrendTwin(panel, self.estimator, not form.correlated, known)
        return LevelTwin(panel, self.estimator, known)

    def estimate(self) -> Estimate:
        """The structure parameters, premiums and credibility factors."""
        form = self.form
        panel = self.form.panel
        shared = self.form.shared_fit
        if self.clustered:
            classical = within_pools(self._classical.panel, self.estimator, form.counts)
        else:
            classical = self._classical.estimate()
        values = dict(classical.values)
        errors = dict(classical.standard_errors)
        warnings = classical.warnings
        values["premium"] = panel.factor * form.offset_by(values["premium"], panel.design.ahead @ shared.effects)
        prefix = "log_" if form.multiplies else ""
        if panel.design.names:
            values[f"{prefix}effect"] = shared.effects
            errors[f"{prefix}effect"] = shared.errors
        if form.shock:
            values[f"{prefix}shock_sd"] = shared.shock_sd
        values |= form.twin_values()
        if not shared.settled:
            text = "The estimates of the shared effects had not settled, so the reference figures are rough."
            warnings += (Remark.warning("irregular_estimate", text),)
        negative = panel.names[values["premium"] < 0]
        if panel.ratio.min() >= 0 and len(negative):
            text = f"The classical line falls below zero for {listing(negative)}. Do not rely on the trend."
            if not form.trend:
                text = f'The rating factors take {listing(negative)} below zero. Use likelihood "gamma" or "loss_cost".'
            warnings += (Remark.warning("negative_premium", text),)
        # The likelihood is the normal one of the last stage, so AIC and BIC would say nothing about any other model.
        one_stage = not (panel.design.names or form.shock)
        exact = one_stage and not form.multiplies
        profiled = one_stage and self.estimator not in BETWEEN and not self.clustered
        return replace(
            classical,
            values=values,
            standard_errors=errors,
            log_likelihood=classical.log_likelihood - np.log(panel.row_factor).sum() if exact else np.nan,
            warnings=warnings,
            objectives=(self._classical.objective(),) if profiled else (),
        )

    def past_means(self, values: Values) -> Array:
        """Each row's expected ratio before its a priori factor, in a period without a shock."""
        form = self.form
        panel = self.form.panel
        effects = self.form.shared_fit.effects
        means = form.offset_by(values["premium"] / panel.factor, -panel.design.ahead @ effects)[panel.group]
        if form.trend:
            means = means + values["group_slope"][panel.group] * (panel.elapsed - panel.next_elapsed)
        return form.offset_by(form.possible(means), panel.design.past @ effects)
