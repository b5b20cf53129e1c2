"""Find the frequency and severity parts of a model or a fit."""

from typing import Any

from bayesrisk.errors import InputError
from bayesrisk.inference.contract import Values
from bayesrisk.inference.fit import Fit, model_of
from bayesrisk.inference.model import Model
from bayesrisk.models.events.frequency import FrequencyModel
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.severity.average import AveragedModel
from bayesrisk.models.severity.model import SeverityModel


def severity_part(subject: Model | Fit) -> SeverityModel:
    """The part that describes loss sizes."""
    part = getattr(model := model_of(subject), "severity_model", model)
    if isinstance(subject, Fit) and getattr(model, "group", None) is not None:
        raise InputError("This needs one law of loss sizes, and each group has its own. Fit the losses without group.")
    if not isinstance(part, SeverityModel):
        raise InputError(f"This needs a model fitted to individual losses, not: {model.describe()}.")
    return part


def frequency_part(subject: Model | Fit) -> FrequencyModel:
    """The part that describes yearly counts."""
    part = getattr(model := model_of(subject), "frequency_model", model)
    if not isinstance(part, FrequencyModel):
        raise InputError(f"This needs a model of yearly counts, not: {model.describe()}.")
    return part


def count_values(fit: Fit, values: Values) -> Values:
    """The values as the fit's frequency part names them. With groups, its rate is the collective one."""
    return fit.model.components()[0].inward(values) if isinstance(fit.model, EventModel) else values


def single[T](subject: T) -> T:
    """The model or fit itself; or, of an average, the member with most weight."""
    given: Any = subject
    if not isinstance(model := model_of(given), AveragedModel):
        return subject
    return model.member_fit(given, model.leading) if isinstance(given, Fit) else model.members[model.leading]  # type: ignore[return-value]


def widest(fit: Fit) -> Any:
    """The fit's model; or, of an average, the member that counts the most losses."""
    return model.members[model.widest] if isinstance(model := fit.model, AveragedModel) else model
