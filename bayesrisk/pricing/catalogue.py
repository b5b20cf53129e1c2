"""The premium principles that model files and the command line can name."""

from bayesrisk.pricing.principles import ExpectedValue, Principle, StandardDeviation, Variance

PRINCIPLES: dict[str, type[Principle]] = {kind.name: kind for kind in (ExpectedValue, StandardDeviation, Variance)}
