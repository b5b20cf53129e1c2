"""A saved model's recipe, brought up to today's format, so that it opens as the model that it was."""

from collections.abc import Iterator
from typing import Any

# By format and class: the fields that a later format added, each at the value that gives the model of that day.
# A field that the file holds keeps its own value.
_IMPLIED: dict[int, dict[str, dict[str, Any]]] = {
    1: {
        # Only the losses above the highest truncation point were counted, so the draws are of that rate.
        "EventModel": {"complete_only": True},
    },
    2: {
        "YieldModel": {"shocks": "normal", "trend": "linear"},
    },
}


def _objects(recipe: Any) -> Iterator[dict[str, Any]]:
    """Every object in a recipe. An average holds several models."""
    if isinstance(recipe, dict):
        if "class" in recipe:
            yield recipe
        recipe = list(recipe.values())
    if isinstance(recipe, list):
        for part in recipe:
            yield from _objects(part)


def migrate(model: Any, saved_format: int) -> None:
    """Change the recipe in place, through each format in turn."""
    for step in (step for step in _IMPLIED if step >= saved_format):
        for one in _objects(model):
            one["fields"] = _IMPLIED[step].get(one["class"], {}) | one["fields"]
            if step == 2 and one["class"] == "CredibilityModel" and one["fields"].get("shock") is None:
                # None now asks for the default. It used to mean no shock, but for the loss-cost model's own.
                one["fields"]["shock"] = one["fields"].get("likelihood") == "loss_cost"
