"""One module per model-file kind: its keys, how they become a model, and what its report shows."""

import importlib
import pkgutil

from bayesrisk.errors import require_choice
from bayesrisk.kinds.base import Kind


def kind_named(name: str) -> Kind:
    """The kind defined by kinds/NAME_kind.py."""
    names = [
        module.name.removesuffix("_kind") for module in pkgutil.iter_modules(__path__) if module.name.endswith("_kind")
    ]
    require_choice("model kind", name, names)
    return importlib.import_module(f"{__name__}.{name}_kind").KIND
