"""The path under which the first release's manual imported these. See `first_hooks`."""

from bayesrisk.inference.mle.simplex import Estimate, Free, Objective

__all__ = ["Estimate", "Free", "Objective"]
