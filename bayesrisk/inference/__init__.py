"""Priors, the optimiser, the compile-once sampler, convergence checks and fits."""
