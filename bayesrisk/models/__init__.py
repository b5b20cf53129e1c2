"""One folder for each kind of model file, holding its model, results, plots and keys."""

import importlib
from typing import TYPE_CHECKING

from bayesrisk.errors import require_choice

if TYPE_CHECKING:
    from bayesrisk.models.kind import Kind

# Each kind's folder, and the models that it reports on. Folders load on first use.
_KINDS = {
    "annual": ("annual", "AnnualModel", "FrechetTrendModel"),
    "catalogue": ("catalogue",),
    "credibility": ("credibility", "CredibilityModel"),
    "dynamics": ("dynamics", "DynamicsModel", "LossCostModel"),
    "events": ("events", "EventModel", "AveragedModel"),
    "index": ("index", "IndexModel"),
    "joint": ("joint", "JointModel"),
    "profile": ("profile",),
    "weather": ("weather", "WeatherModel"),
    "yield": ("yields", "YieldModel"),
}
FOLDERS = {kind: folder for kind, (folder, *_) in _KINDS.items()}


def kind_named(name: str) -> "Kind":
    """The kind that a model file names."""
    require_choice("model kind", name, _KINDS)
    return _kind_in(_KINDS[name][0])


def _kind_in(folder: str) -> "Kind":
    return importlib.import_module(f"{__name__}.{folder}.kind").KIND


def kind_of(model: object) -> "Kind | None":
    """The kind that reports on this model, if one does."""
    ancestry = {cls.__name__ for cls in type(model).__mro__ if cls.__module__.startswith(__name__)}
    reporting = (("pooled", "PooledModel"), *_KINDS.values())  # an event model with groups has a report of its own
    return next((_kind_in(folder) for folder, *models in reporting if ancestry.intersection(models)), None)
