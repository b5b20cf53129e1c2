"""Find the frequency and severity parts of a model or a fit."""

from typing import cast

from bayesrisk.errors import InputError
from bayesrisk.inference.contract import Values
from bayesrisk.inference.fit import Fit, model_of
from bayesrisk.inference.model import Model
from bayesrisk.models.events.counts.frequency import FrequencyModel
from bayesrisk.models.events.counts.yearly import YearlyCounts
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.severity.average import AveragedModel
from bayesrisk.models.severity.model import SeverityModel


def single[T: Model | Fit](subject: T) -> T:
    """The model or fit itself; or, of an average, the member with most weight."""
    model = model_of(cast(Model | Fit, subject))
    if not isinstance(model, AveragedModel):
        return subject
    if isinstance(subject, Fit):
        return cast(T, model.member_fit(subject, model.leading))
    return cast(T, model.members[model.leading])


def widest(subject: Model | Fit) -> Model:
    """The model; or, of an average, the member that counts the most losses."""
    model = model_of(subject)
    return model.members[model.widest] if isinstance(model, AveragedModel) else model


def has_groups(subject: Model | Fit) -> bool:
    """Whether it is an event model with groups, or an average of such."""
    model = widest(subject)
    return isinstance(model, EventModel) and model.history.grouped


def sizes_of(subject: Model | Fit) -> SeverityModel | None:
    """The part that describes loss sizes, if there is one."""
    model = widest(subject)
    if isinstance(model, EventModel):
        return model.severity_model
    return model if isinstance(model, SeverityModel) else None


def severity_part(subject: Model | Fit) -> SeverityModel:
    """The same, for what cannot do without it."""
    if isinstance(subject, Fit) and has_groups(subject):
        raise InputError("This needs one law of loss sizes, and each group has its own. Fit the losses without group.")
    severity = sizes_of(subject)
    if severity is None:
        raise InputError(f"This needs a model fitted to individual losses, not: {model_of(subject).describe()}.")
    return severity


def frequency_part(subject: Model | Fit) -> YearlyCounts:
    """The part that describes yearly counts."""
    model = model_of(subject)
    if not isinstance(model, EventModel | FrequencyModel):
        raise InputError(f"This needs a model of yearly counts, not: {model.describe()}.")
    return model.frequency_model


def count_values(fit: Fit, values: Values) -> Values:
    """The values as the fit's frequency part names them. With groups, its rate is the collective one."""
    return fit.model.parts.named_counts.inward(values) if isinstance(fit.model, EventModel) else values
