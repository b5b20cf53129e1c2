"""One module per model: the PyMC form beside its twin."""
