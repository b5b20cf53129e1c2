"""Plots. Each takes an optional Matplotlib axes and returns the axes that it drew on."""
