"""Dated losses: how many there are in a year, and how large each is."""
