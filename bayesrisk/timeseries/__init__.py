"""ARMA-GARCH recursions, and tests of trend, independence and linearity."""
