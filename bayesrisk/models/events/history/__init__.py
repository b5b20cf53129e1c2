"""From the rows and settings of an event model to its `History`."""
