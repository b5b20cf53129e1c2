"""The choice of a credibility model, where the user has left it to the panel."""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np

from bayesrisk.errors import InputError, listing, object_to
from bayesrisk.models.credibility.bounds import settled_maximum, settled_minimum
from bayesrisk.models.credibility.history import FEWEST_SHOCKS, MAX_SHOCKS, CredibilityHistory
from bayesrisk.models.credibility.likelihood import Likelihood
from bayesrisk.models.credibility.loss_cost import POWERS, LossCosts
from bayesrisk.models.credibility.mixed import leaves_noise
from bayesrisk.models.credibility.years import MAX_CELLS, MAX_PARENTS, MAX_PERIODS, is_within_limits

_MANY_CLAIMS = 50


class ChosenModel(CredibilityHistory):
    """Settles `drift`, `likelihood`, `shock` and the settings of skewed ratios."""

    _from_ratios: ClassVar[Sequence[str]] = ()  # each model's own: the settings that its ratios decided

    def _settle(self, headings: list[object]) -> None:
        """Choose what the user has not: the richest model that the panel can inform."""
        is_named = self.likelihood == "loss_cost"
        if self.drift is None:
            self._set(drift=(is_named or not self._names_a_steady_model) and self._can_drift())
        if self.likelihood is None:
            is_skewed = self.drift or self._for_skewed_ratios()
            self._set(likelihood="loss_cost" if is_skewed else "normal")
        if self.shock is None:
            self._set(shock=self._shows_shocks())
        elif self.shock and not self._leaves_noise():
            object_to("A shared shock would explain every ratio exactly, so chance cannot be measured. Remove shock.")
        self._check_year_effects()
        if self.likelihood == "loss_cost":
            self._settle_skew(headings, is_named)
        elif self._for_skewed_ratios():
            raise InputError(f'Only likelihood "loss_cost" takes {listing(self._for_skewed_ratios())}. Remove that.')

    def _check_year_effects(self) -> None:
        has_year_effects = self.drift or (self.shock and self.likelihood == "loss_cost")
        if has_year_effects and not self._can_drift():
            raise InputError(
                f"{'Drift' if self.drift else 'The shock of skewed ratios'} needs {FEWEST_SHOCKS} to {MAX_PERIODS} "
                f"periods, at most {MAX_PARENTS} parents and at most {MAX_CELLS:,} region-periods. Remove "
                f"{'drift' if self.drift else 'shock'}."
            )
        if self.drift and self._law.counts:
            self._refuse_empty_periods()

    def _settle_skew(self, headings: list[object], is_named: bool) -> None:
        self._set(_from_ratios=[name for name in ("power", "minimum_ratio") if getattr(self, name) is None])
        if self.trend:
            raise InputError('Skewed ratios drift, and take no trend. Remove trend, or use likelihood "normal".')
        ratios = self._ratios[self.exposure > 0]
        self._set(minimum_ratio=settled_minimum(self.minimum_ratio, self.panel.ratio))
        self._set(maximum_ratio=settled_maximum(self.maximum_ratio, self.panel, ratios, headings, is_named))
        if self.estimator and self.minimum_ratio:
            raise InputError("A classical twin of skewed ratios allows no negative ones. Remove estimator.")
        if self.power is None:
            self._set(power=cast(LossCosts, self._form()).best_power())

    def _refuse_empty_periods(self) -> None:
        """A shock that could explain one would be so large that it multiplied next period's mean."""
        panel = self.panel
        due = panel.by_period(panel.weight * panel.means[panel.group])
        empty = (due > _MANY_CLAIMS) & (panel.by_period(panel.ratio) == 0)
        if empty.any():
            object_to(
                f"No group has a claim in {listing(panel.periods[empty])}, where about {due[empty].min():,.0f} or more "
                "were due. If the claims were not recorded, remove those rows. If there were none, set drift = false."
            )

    @property
    def _names_a_steady_model(self) -> bool:
        classical = self.trend or self.estimator or self.clusters or self.weights == "equal"
        return bool(classical or self.likelihood == "normal")

    def _for_skewed_ratios(self) -> list[str]:
        """The settings given that only they take."""
        given = [name for name in ("power", "minimum_ratio", "maximum_ratio") if getattr(self, name) is not None]
        return given if self.robust else [*given, "robust"]

    def _can_drift(self) -> bool:
        panel = self.panel
        periods = len(panel.periods)
        return periods >= FEWEST_SHOCKS and is_within_limits(periods, panel.n_groups, panel.n_parents)

    def _form(self) -> Likelihood:
        form = partial(
            self._law,
            self.panel,
            self._ratios[self.exposure > 0],
            trend=bool(self.trend),
            correlated=bool(self.trend and not self.barycentre),
            shock=bool(self.shock),
            rated=self.premium is not None,
            drift=bool(self.drift),
            priors=self.priors,
        )
        if self.likelihood != "loss_cost":
            return form()
        maximum = None if self.maximum_ratio == np.inf else self.maximum_ratio
        skew: dict[str, Any] = {"power": self.power or POWERS[-1], "robust": bool(self.robust)}
        return form(**skew, minimum=self.minimum_ratio, maximum=maximum)  # type: ignore[call-arg]

    def _shows_shocks(self) -> bool:
        """Whether the panel can tell a shock that the groups share from their own noise."""
        panel = self.panel
        if not FEWEST_SHOCKS <= len(panel.periods) <= MAX_SHOCKS:
            return False
        if self.likelihood == "loss_cost" and not self._can_drift():
            return False
        shares_periods = bool(np.bincount(panel.period).max() > 1)
        return shares_periods and self._leaves_noise()

    def _leaves_noise(self) -> bool:
        """Whether a shock would leave the groups some noise to measure. That of counts is known beforehand."""
        law = self._law
        return law.counts or law is LossCosts or leaves_noise(self.panel, law.multiplies, bool(self.trend))
