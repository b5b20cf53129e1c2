"""Credibility: each group's rate as a blend of its own history and the collective's."""
