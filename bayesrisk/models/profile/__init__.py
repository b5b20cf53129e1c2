"""Exposure rating: a risk profile with MBBEFD curves."""
