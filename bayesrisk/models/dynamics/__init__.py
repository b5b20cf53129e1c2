"""Yearly counts and losses that depend on their own past."""
