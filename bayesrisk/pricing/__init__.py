"""Covers, the compound distribution, risk measures, premium principles and bands."""
