"""The plot style, and the plots that belong to no one model."""
