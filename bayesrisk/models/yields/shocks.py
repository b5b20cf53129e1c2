"""The shock that a year's regions share: a normal variable, less a drought's damage if bad years are the deeper."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array, Param

SHARE = Prior("Beta", alpha=2, beta=2)
# Each law's parameters besides its SD. "exponential" is "skewed" with a drought every year, of any depth.
SHAPES: dict[str, dict[str, Prior]] = {
    "normal": {},
    "skewed": {"skew_share": SHARE, "drought_chance": Prior("Beta", alpha=2, beta=8), "drought_variation": SHARE},
    "exponential": {"skew_share": SHARE},
}


class Functions(NamedTuple):
    """What `Shock.evidence` needs of NumPy or PyMC."""

    log: Callable = np.log
    log_cdf: Callable = special.log_ndtr
    log_add: Callable = np.logaddexp


_NUMPY = Functions()


class Shock(NamedTuple):
    """Normal(lift, variance), less least + drop * (a standard exponential) in a drought. `lift` makes its mean zero.

    Without a `drop` there are no droughts, and without a `chance` every year has one.
    """

    variance: Param
    drop: Param = None
    least: Param = 0.0
    chance: Param = None

    @classmethod
    def of(cls, sd: Param, shape: Mapping[str, Any], further_variance: Param = 0.0) -> Self:
        """The shock with this SD, and with whichever of the `SHAPES` has its parameters in `shape`.

        `skew_share` is the droughts' share of the variance. `drought_variation` is their depth's SD over its mean.
        """
        if "skew_share" not in shape:
            return cls(sd**2 + further_variance)
        share = shape["skew_share"]
        variance = (1 - share) * sd**2 + further_variance
        if "drought_chance" not in shape:
            return cls(variance, share**0.5 * sd)
        chance = shape["drought_chance"]
        variation = shape["drought_variation"]
        depth = sd * (share / (chance * (1 - chance + variation**2))) ** 0.5
        return cls(variance, variation * depth, (1 - variation) * depth, chance)

    @property
    def _chance(self) -> Param:
        return 1.0 if self.chance is None else self.chance

    @property
    def lift(self) -> Param:
        """The droughts' mean damage a year."""
        return self._chance * (self.least + self.drop)

    @property
    def drought_sd(self) -> Param:
        """The standard deviation of that damage."""
        if self.drop is None:
            return 0.0
        return np.sqrt(self._chance * (self.drop**2 + (self.least + self.drop) ** 2) - self.lift**2)

    @property
    def sd(self) -> Param:
        """Its standard deviation."""
        return np.sqrt(self.variance + self.drought_sd**2)

    def each(self, change: Callable[[Array], Array]) -> Self:
        """The shock with its arrays reshaped or indexed alike."""
        return type(self)(*(change(part) if np.ndim(part) else part for part in self))

    def evidence(self, total: Param, weight: Param, functions: Functions = _NUMPY) -> Param:
        """log E[exp(total * shock - weight * shock^2 / 2)]: what sharing it adds to a year's normal log-density.

        `weight` is the sum of the regions' precisions, and `total` that of precision times residual.
        """
        log, log_cdf, log_add = functions
        inflation = 1 + self.variance * weight
        normal = (self.variance * total**2 / inflation - log(inflation)) / 2
        if self.drop is None:
            return normal

        def moved(shift: Param) -> Param:  # with the normal part integrated out, what is left is quadratic
            return normal + shift * (total - weight * shift / 2) / inflation

        mildest = self.lift - self.least
        curvature = self.drop**2 * weight / inflation
        score = (self.drop * (weight * mildest - total) / inflation - 1) / curvature**0.5
        drought = moved(mildest) + (score**2 + log(2 * np.pi / curvature)) / 2 + log_cdf(score)
        if self.chance is None:
            return drought
        return log_add(log(self.chance) + drought, log(1 - self.chance) + moved(self.lift))

    def damage(self, rarity: Array) -> Array:
        """The droughts' damage less its mean, in the year that is exceeded with probability exp(-rarity)."""
        beyond = rarity + np.log(self._chance)
        return np.where(beyond >= 0, self.least + self.drop * beyond, 0.0) - self.lift

    def sample(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        """Draw shocks."""
        normal = np.sqrt(self.variance) * rng.standard_normal(size)
        return normal if self.drop is None else normal - self.damage(rng.standard_exponential(size))
