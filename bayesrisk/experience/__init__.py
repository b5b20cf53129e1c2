"""Checks on a user's history: its numbers, labels and years."""
