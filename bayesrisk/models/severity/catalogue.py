"""The severity families by name, and their laws at published parameters."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from bayesrisk.errors import InputError, require_choice
from bayesrisk.inference.registry import REGISTERED
from bayesrisk.laws.base import Law
from bayesrisk.models.severity import families
from bayesrisk.models.severity.erlang import POSTERIOR_SCALARS, ErlangFamily
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.models.severity.tails import GpdFamily, ParetoFamily, SplicedFamily

_BUILT_IN: tuple[type[Family], ...] = (
    GpdFamily,
    SplicedFamily,
    ParetoFamily,
    families.LogNormalFamily,
    families.GammaFamily,
    families.LogGammaFamily,
    families.WeibullFamily,
    families.LogLogisticFamily,
    ErlangFamily,
    families.BetaFamily,
    families.NormalFamily,
    families.GevFamily,
)


def is_tail(family: type[Family]) -> bool:
    """Whether the family describes only the losses above a threshold."""
    return "threshold" in family.__dataclass_fields__


def has_threshold(family: type[Family]) -> bool:
    """Whether the family has a threshold, as a tail or a splice does."""
    return is_tail(family) or family is SplicedFamily


def family_named(name: str, role: str = "severity") -> type[Family]:
    """A built-in or registered family. The role "body" allows only those that describe every loss."""
    built_in = {family.name: family for family in _BUILT_IN}
    registered = {family.name: family for family in REGISTERED.values() if issubclass(family, Family)}
    if name in built_in.keys() & registered.keys():
        raise InputError(f"Your family {registered[name].__name__} is named {name!r}, as a built-in one is. Rename it.")
    known = built_in | registered
    if role == "body":
        known = {key: family for key, family in known.items() if not has_threshold(family)}
    try:
        require_choice(role, name, known)
    except InputError as error:
        raise InputError(f"{error} A family of your own is known by its name once it is registered.") from None
    return known[name]


def bound_to(family: type[Family], recorded: RecordedLosses, **options: Any) -> Family:
    """The family on these losses, given those of the options that it declares."""
    return family(recorded, **{field.name: options[field.name] for field in fields(family) if field.name in options})


def known_severity(name: str, given: Mapping[str, float], threshold: float | None, body: str, origin: float) -> Law:
    """The law of a family, for when the losses are not to hand. Its parameters are named as a fit would report them."""
    family = family_named(name)
    if has_threshold(family) != (threshold is not None):
        raise InputError(
            'Known parameters need a threshold with severity "gpd", "pareto" or "spliced", and none otherwise.'
        )

    def bound(kind: type[Family], **options: Any) -> Family:
        # A family names its parameters only when it has losses, so it gets some that it accepts.
        start = origin if kind is families.LogGammaFamily else options.get("threshold", 0.0)
        losses = start + (start or min(options.get("ceiling", 1.0), 1.0)) * np.array([0.1, 0.2, 0.4])
        return bound_to(kind, RecordedLosses(losses, np.zeros(3), np.zeros(3, dtype=bool)), origin=origin, **options)

    if family is SplicedFamily:
        below = bound(family_named(body, "body"), ceiling=threshold)
        whole = bound(family, body=below, tail=bound(GpdFamily, threshold=threshold))
    else:
        whole = bound(family, threshold=threshold or 0.0)
    declared = whole.parameters()
    names = [key for key, parameter in declared.items() if parameter.prior]
    values = dict[str, Any](given)
    if "component_shape" in declared:  # an Erlang mixture is published as its twin is, without its posterior's scalars
        count = max(sum(key.startswith("component_shape") for key in given), 1)
        entries = {key: [f"{key}[{i}]" for i in range(count)] for key in ("component_shape", "component_weight")}
        scale = next(iter(declared))
        of_tail = [key for key in names if key not in POSTERIOR_SCALARS]
        names = [scale, *entries["component_shape"], *entries["component_weight"], *of_tail]
        values |= {key: np.array([given.get(entry) for entry in vector]) for key, vector in entries.items()}
    if set(given) != set(names):
        raise InputError(f"parameters must give {', '.join(names)}; got {', '.join(given) or 'nothing'}.")
    return whole.law(values)
