"""From a model file to results: one job, or a whole book of segments."""
