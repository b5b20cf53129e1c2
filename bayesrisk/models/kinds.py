"""The kind that a model file names, and the kind that reports on a model. Each is imported when first asked for."""

from bayesrisk.errors import require_choice
from bayesrisk.inference.model import Model
from bayesrisk.models import FOLDERS
from bayesrisk.models.kind import Kind

# By the name of a model's class, so that asking imports no other kind's models.
_REPORTED_BY = {
    "AnnualModel": "annual",
    "FrechetTrendModel": "annual",
    "CredibilityModel": "credibility",
    "DynamicsModel": "dynamics",
    "LossCostModel": "dynamics",
    "EventModel": "events",
    "AveragedModel": "events",
    "IndexModel": "index",
    "JointModel": "joint",
    "WeatherModel": "weather",
    "YieldModel": "yield",
}


def kind_named(name: str) -> Kind:
    """The kind that a model file names."""
    require_choice("model kind", name, FOLDERS)
    # fmt: off
    match name:
        case "annual":
            from bayesrisk.models.annual.kind import KIND as annual
            return annual
        case "catalogue":
            from bayesrisk.models.catalogue.kind import KIND as catalogue
            return catalogue
        case "credibility":
            from bayesrisk.models.credibility.kind import KIND as credibility
            return credibility
        case "dynamics":
            from bayesrisk.models.dynamics.kind import KIND as dynamics
            return dynamics
        case "events":
            from bayesrisk.models.events.kind import KIND as events
            return events
        case "index":
            from bayesrisk.models.index.kind import KIND as index
            return index
        case "joint":
            from bayesrisk.models.joint.kind import KIND as joint
            return joint
        case "profile":
            from bayesrisk.models.profile.kind import KIND as profile
            return profile
        case "weather":
            from bayesrisk.models.weather.kind import KIND as weather
            return weather
        case _:
            from bayesrisk.models.yields.kind import KIND as yields
            return yields
    # fmt: on


def kind_of(model: Model) -> Kind | None:
    """The kind that reports on this model, if one does."""
    built_in = (cls.__name__ for cls in type(model).__mro__ if cls.__module__.startswith("bayesrisk.models."))
    name = next((_REPORTED_BY[cls] for cls in built_in if cls in _REPORTED_BY), None)
    if name != "events":
        return None if name is None else kind_named(name)
    from bayesrisk.models.events import grouped_kind, subjects

    return grouped_kind.KIND if subjects.has_groups(model) else kind_named(name)
