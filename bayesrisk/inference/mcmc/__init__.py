"""Drawing a posterior: the PyMC graph, its compilation, NUTS and convergence checks."""
