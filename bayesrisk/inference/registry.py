"""Classes from outside the package that a user has made known by name."""

from dataclasses import is_dataclass

import bayesrisk
from bayesrisk.errors import InputError
from bayesrisk.inference.contract import Part
from bayesrisk.laws.base import Law

REGISTERED: dict[str, type] = {}


def register[T: type](cls: T) -> T:
    """Make your own model, severity family or law known, so that fits which use it can be saved and loaded.

    A saved fit holds the class's name and never its code, and loading imports nothing that a file names. So a
    program must define and register the class before it loads such a fit. Registering a name again replaces it.

    Parameters
    ----------
    cls : type
        A subclass of `Model`, `Family` or `laws.Law`. A family is then chosen by its `name`.

    Returns
    -------
    type
        The same class, so that `register` serves as a decorator.
    """
    if not isinstance(cls, type) or not issubclass(cls, Part | Law) or not is_dataclass(cls):
        raise InputError(f"register takes a subclass of Model, Family or laws.Law; got {cls!r}.")
    if cls.__annotations__.keys() - cls.__dataclass_fields__.keys() - {"_", "name", "label"}:
        raise InputError(f"{cls.__name__} declares fields, so put @dataclass(frozen=True) below @register.")
    if cls.__name__ in (*dir(bayesrisk), *dir(bayesrisk.laws)):
        raise InputError(f"bayesrisk already has a {cls.__name__}. Give your class another name.")
    REGISTERED.pop(cls.__name__, None)  # the latest comes last
    REGISTERED[cls.__name__] = cls
    return cls
