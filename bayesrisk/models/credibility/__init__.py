"""Credibility: each group's rate as a blend of its own history and the collective's."""

from bayesrisk.models.credibility.model import CredibilityModel
from bayesrisk.models.credibility.results import at_credibility_level, credibility_table

__all__ = ["CredibilityModel", "at_credibility_level", "credibility_table"]
