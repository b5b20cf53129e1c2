"""The size of a loss, for every family of laws. Event and annual models are built on it."""
