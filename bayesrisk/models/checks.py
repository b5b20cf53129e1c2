"""The path under which the first release's manual imported these. See `inference.first_hooks`."""

from bayesrisk.experience.checks import amounts, distinct_years, flags, numbers, refuse, whole_numbers, years_of

__all__ = ["amounts", "distinct_years", "flags", "numbers", "refuse", "whole_numbers", "years_of"]
