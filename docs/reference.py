"""The manual's two generated pages: every public name, and every key of a model file."""

import importlib
import inspect
import re
import types
import typing
from pathlib import Path

import tomli_w
from sphinx.pycode import ModuleAnalyzer

from bayesrisk import models
from bayesrisk.io import model_file
from bayesrisk.models.events.keys import ExposureFile
from bayesrisk.models.index import kind as index
from bayesrisk.models.weather import kind as weather
from bayesrisk.models.yields import kind as yields

ROOT = Path(__file__).parents[1]
NAMESPACES = ("", ".laws", ".explore", ".plots", ".crop", ".copulas", ".hedging")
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
    "index": {"`[data.yields]`": index._YieldData},
    "weather": {"`[[model.contract]]`": weather._Contract},
    "yield": {
        "`[data.weather]`": yields.WeatherData,
        "`[model.thresholds]`": yields.ThresholdSettings,
        "`[model.restatement]`": yields.RestatementSettings,
    },
}
_TYPES = {"str": "text", "int": "whole number", "float": "number", "bool": "true or false", "dict": "table"}


def public_members(cls):
    """A member of a public class is public if the manual or a notebook mentions it."""
    for name in sorted(_MENTIONED.intersection(dir(cls))):
        member = inspect.getattr_static(cls, name)
        member = getattr(member, "fget", None) or getattr(member, "func", None) or getattr(cls, name)
        ours = str(getattr(member, "__module__", "")).startswith("bayesrisk")
        if inspect.isroutine(member) and name[0] != "_" and ours:
            yield name, member


def public_names(space):
    """Each public name of a namespace, with what it names."""
    module = importlib.import_module("bayesrisk" + space)
    return {name: thing for name in module.__all__ if not inspect.ismodule(thing := getattr(module, name))}


def api():
    """Autodoc's directives. A member is described once, under the most general public class that has it."""
    classes = [thing for space in NAMESPACES for thing in public_names(space).values() if inspect.isclass(thing)]
    lines = []
    for space in NAMESPACES:
        module = importlib.import_module("bayesrisk" + space)
        lines += [f"## {module.__name__}", "", module.__doc__.split("\n")[0], "", "```{eval-rst}"]
        for name, thing in public_names(space).items():
            kind = "class" if inspect.isclass(thing) else "function" if callable(thing) else "data"
            lines.append(f".. auto{kind}:: {module.__name__}.{name}")
            if kind == "class":
                bases = [base for base in thing.__mro__[1:] if base in classes]
                for one, _ in public_members(thing):
                    if not any(hasattr(base, one) for base in bases):
                        lines += ["", f"   .. auto{'method' if callable(getattr(thing, one)) else 'property'}:: {one}"]
                lines += ["", f"   It also has the members of :class:`{bases[0].__name__}`."] if bases else []
            lines.append("")
        lines += ["```", ""]
    return "\n".join(lines)


def _in_words(annotation):
    annotation = getattr(annotation, "__value__", annotation)
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(dict.fromkeys(_in_words(one) for one in arguments if one is not type(None)))
    if origin is typing.Literal:
        return " or ".join(map(_in_toml, arguments))
    if origin is typing.Annotated:
        return _in_words(arguments[0])
    name = (origin or annotation).__name__.removesuffix("time")
    return _TYPES.get(name, name)


def _in_toml(value):
    if isinstance(value, list):
        return f"`[{', '.join(_in_toml(one).strip('`') for one in value)}]`"
    return (
        "`{ " + ", ".join(tomli_w.dumps(value).splitlines()) + " }`"
        if isinstance(value, dict)
        else f"`{tomli_w.dumps({'a': value})[4:-1]}`"
    )


def _meaning(section, name):
    """The comment that starts with `#:` beside the key's declaration."""
    owner = next(cls for cls in section.__mro__ if name in inspect.get_annotations(cls))
    return " ".join(ModuleAnalyzer.for_module(owner.__module__).find_attr_docs()[owner.__name__, name]).strip()


def _table(section):
    common = () if section is model_file.DataSection else model_file.DataSection.model_fields
    lines = ["| Key | Value | Default | Meaning |", "|---|---|---|---|"]
    section.model_rebuild()
    for name, field in section.model_fields.items():
        if (
            issubclass(section, model_file.DataSection)
            and name in common
            and name not in inspect.get_annotations(section)
        ):
            continue
        default = (
            "required"
            if field.is_required()
            else ""
            if field.default in (None, "", [], {})
            else _in_toml(field.default)
        )
        lines.append(
            f"| `{field.alias or name}` | {_in_words(field.annotation)} | {default} | {_meaning(section, name)} |"
        )
    return [*lines, ""] if len(lines) > 2 else ["It has no further keys.", ""]


def keys():
    """A table for each section of a model file."""
    lines = [line for title, section in _SHARED.items() for line in (f"## {title}", "", *_table(section))]
    for name in sorted(models._KINDS, key=lambda name: name != "events"):
        kind = models.kind_named(name)
        lines += [f'## `kind = "{name}"`', ""]
        for title, section in {"`[data]`": kind.Data, "`[model]`": kind.Settings, **_NESTED.get(name, {})}.items():
            lines += [f"### {title}", "", *_table(section)]
    return "\n".join(lines)
