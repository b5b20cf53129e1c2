"""The years and settings of a joint model, checked and put in order, and the family that each variable takes."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, require_choice
from bayesrisk.experience import checks
from bayesrisk.experience.labels import aligned
from bayesrisk.inference.specification import Columns, Filled
from bayesrisk.laws.batch import Array, Numbers, default, frozen_class
from bayesrisk.laws.joint import AUXILIARY_FAMILIES, SCALES
from bayesrisk.models.joint.correlations import refuse_redundant
from bayesrisk.models.series import YearlySeries

MAX_AUXILIARY = 8
_INSISTS = 1.0  # the gain in log-likelihood at which the default leaves the lognormal law, whose tail is the safer


def default_family(losses: Array) -> str:
    """The lognormal law for these positive losses, unless their cube roots are clearly nearer to normal."""
    if len(np.unique(losses)) < 2:
        return "lognormal"

    def log_likelihood(family: str) -> float:
        scale = SCALES[family]
        return scale.log_slope(losses).sum() - len(losses) * np.log(scale.to_normal(losses).std())

    return "cube_root" if log_likelihood("cube_root") > log_likelihood("lognormal") + _INSISTS else "lognormal"


@frozen_class
class JointRecord(YearlySeries):
    """The fields of `JointModel`, which documents them."""

    losses: Numbers
    auxiliary: Columns
    _: KW_ONLY
    family: str | Mapping[str, str] | None = None
    times: Filled = default(None)
    eta: float = 1.0
    loss_free: bool = False
    next_year: int | None = None

    _usual_columns = ("loss", "time")
    _other_columns = ("auxiliary",)

    def __post_init__(self) -> None:
        self._set(**aligned(self, "losses", "auxiliary"))
        losses = checks.amounts(self.losses, "The loss")
        is_named = isinstance(self.auxiliary, Mapping | pd.DataFrame | pd.Series)
        if not is_named or not 1 <= len(self.auxiliary.keys()) <= MAX_AUXILIARY:
            raise InputError(f'Give 1 to {MAX_AUXILIARY} auxiliary variables by name, as in {{"liability": values}}.')
        auxiliary = {
            str(name): checks.numbers(values, str(name), len(losses)) for name, values in self.auxiliary.items()
        }
        self._check_families(auxiliary)
        if not len(auxiliary) + 3 <= len(losses) <= checks.MAX_YEARS or not 0 < self.eta < np.inf:
            raise InputError(
                f"{len(auxiliary)} auxiliary variables need {len(auxiliary) + 3} to {checks.MAX_YEARS:,} years, "
                "and eta must be positive."
            )
        times = np.arange(len(losses)) if self.times is None else checks.distinct_years(self.times, len(losses))
        order = np.argsort(times)
        self._set(
            losses=losses[order],
            times=times[order],
            auxiliary={name: values[order] for name, values in auxiliary.items()},
        )
        self._check_next_year()
        if self._counted.sum() < len(auxiliary) + 3:
            raise InputError(
                f"{len(auxiliary)} auxiliary variables need {len(auxiliary) + 3} years with a loss; got "
                f'{self._counted.sum()}. Use fewer variables, or family "normal", which fits a zero like any figure.'
            )
        refuse_redundant(self._table[self._counted], least_eigenvalue=1e-10)
        super().__post_init__()

    def _named(self, variable: str) -> str | None:
        """The family that the user has given the "loss" or an auxiliary variable."""
        if isinstance(self.family, Mapping):
            return self.family.get(variable)
        return self.family if variable == "loss" or self.family in AUXILIARY_FAMILIES else None

    def _check_families(self, auxiliary: Mapping[str, Array]) -> None:
        for name in self.family if isinstance(self.family, Mapping) else ():
            require_choice("variable in family", name, ["loss", *auxiliary])
        if self._named("loss") is not None:
            require_choice("joint family", self._named("loss"), SCALES)
        elif {"mu", "sigma"} & set(self.priors):
            raise InputError(
                'A prior for mu or sigma is on the scale of the loss\'s family. Name that, as in family = "normal" for '
                'money, or family = { loss = "lognormal" } for its log.'
            )
        for name, values in auxiliary.items():
            require_choice(f"family of {name}", self._named(name) or "normal", AUXILIARY_FAMILIES)
            if self._named(name) == "lognormal":
                remedy = 'Leave family out, or name only the loss\'s, as in family = { loss = "lognormal" }.'
                checks.refuse(values <= 0, self.losses, f"{name} is not positive", remedy)

    @cached_property
    def families(self) -> tuple[str, ...]:
        """Each variable's family, with the loss first."""
        of_loss = self._named("loss") or default_family(self.losses[self.losses > 0])
        return of_loss, *(self._named(name) or "normal" for name in self.auxiliary)

    @property
    def _has_zeros(self) -> bool:
        """Whether years without a loss have a chance of their own."""
        return self.families[0] != "normal" and (self.loss_free or bool((self.losses == 0).any()))

    @property
    def _counted(self) -> Array:
        """The years that the loss's family describes."""
        return (self.losses > 0) | (not self._has_zeros)

    @cached_property
    def _table(self) -> Array:
        """The variables on their normal scales. In a year that is not counted, the loss is only a placeholder."""
        columns = zip(self.families, (np.where(self._counted, self.losses, 1.0), *self.auxiliary.values()), strict=True)
        return np.column_stack([SCALES[family].to_normal(values) for family, values in columns])

    @property
    def _centre(self) -> Array:
        return self._table[self._counted].mean(axis=0)

    @property
    def _spread(self) -> Array:
        return self._table[self._counted].std(axis=0)
