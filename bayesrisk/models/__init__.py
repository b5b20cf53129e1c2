"""One folder for each kind of model file, holding its model, results, plots and keys."""

_NAMES = ("annual", "catalogue", "credibility", "dynamics", "events", "index", "joint", "profile", "weather")
FOLDERS = {name: name for name in _NAMES} | {"yield": "yields"}  # by the kind's name in a model file
