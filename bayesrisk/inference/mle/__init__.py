"""Maximum likelihood, without PyMC. There are three optimisers because the likelihoods differ.

`simplex` serves a few scalars and gives profile intervals. `bounded` serves likelihoods with several peaks, or a
peak on an edge. `scoring` serves many parameters over many observations.
"""
