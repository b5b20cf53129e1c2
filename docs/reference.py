"""The manual's two generated pages: every public name, and every key of a model file."""

import importlib
import inspect
import re
import types
import typing
from pathlib import Path

import tomli_w

from bayesrisk import models
from bayesrisk.io import model_file
from bayesrisk.models.events.keys import ExposureFile
from bayesrisk.models.index import keys as index
from bayesrisk.models.kinds import kind_named
from bayesrisk.models.weather import keys as weather
from bayesrisk.models.yields import keys as yields
from bayesrisk.workflow.keys import keys_of

ROOT = Path(__file__).parents[1]
NAMESPACES = ("", ".laws", ".distributions", ".explore", ".plots", ".crop", ".copulas", ".hedging")
_PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("notebooks/*.ipynb")]
_MENTIONED = set(re.findall(r"[.`](\w+)", "".join(page.read_text(encoding="utf-8") for page in _PAGES)))
_SHARED = {
    "At the top of the file": model_file._Outline,
    "`[data]`, for every kind": model_file.DataSection,
    "`[[cover]]`": model_file._CoverSection,
    "`[price]`": model_file.PriceSection,
    "`[sampler]`": model_file.SamplerSection,
    "`index`, as a file of its own": model_file.IndexFile,
}
_NESTED = {
    "events": {"`exposure`, as a file of its own": ExposureFile},
    "index": {"`[data.yields]`": index.YieldsTable},
    "weather": {"`[[model.contract]]`": weather.ContractTable},
    "yield": {
        "`[data.weather]`": yields.WeatherTable,
        "`[model.thresholds]`": yields.ThresholdsTable,
        "`[model.restatement]`": yields.RestatementTable,
    },
}
_TYPES = {"str": "text", "int": "whole number", "float": "number", "bool": "true or false", "dict": "table"}


def public_members(cls):
    """A member of a public class is public if the manual or a notebook mentions it."""
    if cls.__module__.startswith("bayesrisk.distributions"):
        return  # their methods are PyMC's protocol, which PyMC documents
    for name in sorted(_MENTIONED.intersection(dir(cls))):
        member = inspect.getattr_static(cls, name)
        member = getattr(member, "fget", None) or getattr(member, "func", None) or getattr(cls, name)
        ours = str(getattr(member, "__module__", "")).startswith("bayesrisk")
        if inspect.isroutine(member) and name[0] != "_" and ours:
            yield name, member


def public_names(space):
    """Each public name of a namespace, with what it names."""
    module = importlib.import_module("bayesrisk" + space)
    named = {name: getattr(module, name) for name in module.__all__}
    return {name: thing for name, thing in named.items() if not inspect.ismodule(thing)}


def _members(cls, public_classes):
    bases = [base for base in cls.__mro__[1:] if base in public_classes]
    lines = []
    for name, _ in public_members(cls):
        if not any(hasattr(base, name) for base in bases):
            lines += ["", f"   .. auto{'method' if callable(getattr(cls, name)) else 'property'}:: {name}"]
    if bases:
        lines += ["", f"   It also has the members of :class:`{bases[0].__name__}`."]
    return lines


def api():
    """Autodoc's directives. A member is described once, under the most general public class that has it."""
    classes = [thing for space in NAMESPACES for thing in public_names(space).values() if inspect.isclass(thing)]
    lines = []
    for space in NAMESPACES:
        module = importlib.import_module("bayesrisk" + space)
        lines += [f"## {module.__name__}", "", module.__doc__.split("\n")[0], "", "```{eval-rst}"]
        for name, thing in public_names(space).items():
            if inspect.isclass(thing):
                lines += [f".. autoclass:: {module.__name__}.{name}", *_members(thing, classes)]
            else:
                lines.append(f".. auto{'function' if callable(thing) else 'data'}:: {module.__name__}.{name}")
            lines.append("")
        lines += ["```", ""]
    return "\n".join(lines)


def _in_words(annotation):
    annotation = getattr(annotation, "__value__", annotation)
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(dict.fromkeys(_in_words(member) for member in arguments if member is not type(None)))
    if origin is typing.Literal:
        return " or ".join(map(_in_toml, arguments))
    if origin is typing.Annotated:
        return _in_words(arguments[0])
    name = (origin or annotation).__name__.removesuffix("time")
    return _TYPES.get(name, name)


def _in_toml(value):
    if isinstance(value, list):
        return f"`[{', '.join(_in_toml(item).strip('`') for item in value)}]`"
    if isinstance(value, dict):
        return "`{ " + ", ".join(tomli_w.dumps(value).splitlines()) + " }`"
    return f"`{tomli_w.dumps({'a': value}).removeprefix('a = ').strip()}`"


def _default(field):
    if field.is_required():
        return "required"
    return "" if field.default in (None, "", [], {}) else _in_toml(field.default)


def _table(section):
    """A schema's keys. Those that every [data] has are listed once, and again only where a kind redefines them."""
    listed_already = set()
    if issubclass(section, model_file.DataSection):
        listed_already = model_file.DataSection.model_fields.keys() - inspect.get_annotations(section)
    section.model_rebuild()
    declared = keys_of(section.__name__)
    rows = []
    for name, field in section.model_fields.items():
        if name not in listed_already:
            key = declared[field.alias or name]
            rows.append(f"| `{key.name}` | {_in_words(field.annotation)} | {_default(field)} | {key.meaning} |")
    if not rows:
        return ["It has no further keys.", ""]
    return ["| Key | Value | Default | Meaning |", "|---|---|---|---|", *rows, ""]


def keys():
    """A table for each section of a model file."""
    lines = [line for title, section in _SHARED.items() for line in (f"## {title}", "", *_table(section))]
    for name in sorted(models.FOLDERS, key=lambda name: name != "events"):
        kind = kind_named(name)
        lines += [f'## `kind = "{name}"`', ""]
        for title, section in {"`[data]`": kind.Data, "`[model]`": kind.Settings, **_NESTED.get(name, {})}.items():
            lines += [f"### {title}", "", *_table(section)]
    return "\n".join(lines)
