"""Prices of weather derivatives, and hedges built from them."""
