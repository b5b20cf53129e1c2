"""A model that was saved in an earlier format, rebuilt as the model that it was.

Where a default has changed since, the old one is spelt out in the model's fields. So the model itself knows nothing of
formats, and saves again in today's.
"""

from typing import Any

from bayesrisk.saved.steps import credibility, events, others, series
from bayesrisk.saved.steps.shared import Fields

RENAMED = {"PooledModel": "EventModel"}  # an event model with groups had a class of its own
_STEPS = [*events.STEPS, *series.STEPS, *credibility.STEPS, *others.STEPS]  # each kind's, in order


def rebuilt(cls: type, saved_as: str, fields: Fields, saved_format: int) -> Any:
    """An object from the fields that a file of this format holds, under the class name that it was `saved_as`."""
    names = {saved_as, *(base.__name__ for base in cls.__mro__)}
    for step, name, changes in _STEPS:
        if step >= saved_format and name in names:
            fields = fields | changes(fields)
    model = cls(**fields)
    if "EventModel" not in names:
        return model
    from bayesrisk.saved.event_defaults import with_defaults_of_its_day

    return with_defaults_of_its_day(model, saved_as == "PooledModel", saved_format)
