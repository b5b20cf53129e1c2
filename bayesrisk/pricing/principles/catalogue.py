"""The premium principles that model files and the command line can name."""

from bayesrisk.pricing.principles.distortions import BetaDistortion, DualPower, ProportionalHazard, Wang
from bayesrisk.pricing.principles.moments import ExpectedValue, Principle, StandardDeviation, Variance
from bayesrisk.pricing.principles.weighted import Esscher, Weighted

_NAMED: list[type[Principle]] = [
    ExpectedValue,
    StandardDeviation,
    Variance,
    Esscher,
    ProportionalHazard,
    DualPower,
    BetaDistortion,
    Wang,
    Weighted,
]
PRINCIPLES = {kind.name: kind for kind in _NAMED}
