"""The keys of a model file as their schemas declare them, for the flags, the draft and the manual.

The schemas are read as source and not imported. A key's meaning is a comment, which only the source has, and
importing every kind would make `--help` take seconds. A test holds this reading to pydantic's own.

A kind's schemas are the last classes in its `keys.py` whose names end in `Data` and in `Settings`.
"""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

from bayesrisk.models import FOLDERS

GUESSED_KINDS = ("events", "annual", "credibility")  # those that need not be named
_PACKAGE = Path(__file__).parents[1]
_SHARED_FILE = _PACKAGE / "io" / "model_file.py"
_SHARED = {"cover": "_CoverSection", "price": "PriceSection", "sampler": "SamplerSection", "top": "_Outline"}
_SUFFIXES = {"data": "Data", "model": "Settings"}
_EXAMPLE = re.compile(r'such as (\{.*?\}|\[.*?\]|".*?"|[\d.-]*\d)')


@dataclass(frozen=True)
class Key:
    """One key of a model file."""

    name: str
    types: frozenset[str]  # as the source spells them, without None. A literal value counts as its type.
    choices: tuple[object, ...]  # its literal values
    is_pair: bool  # whether it is a list of exactly two
    default: object  # None, unless the source spells out a number, a text or a switch
    meaning: str
    topic: str  # the opening words of its schema's docstring

    @property
    def example(self) -> str | None:
        """The value that the meaning gives after "such as", or a `false` whose effect it describes, as TOML."""
        match = _EXAMPLE.search(self.meaning)
        if match:
            return match[1]
        return "false" if ". false " in self.meaning else None


class _Schema(NamedTuple):
    base: str
    keys: dict[str, Key]  # without those that it inherits


def _alternatives(annotation: ast.expr) -> list[ast.expr]:
    """The members of a union, without any `Annotated` round them."""
    match annotation:
        case ast.BinOp(left=left, right=right):
            return _alternatives(left) + _alternatives(right)
        case ast.Subscript(value=ast.Name(id="Annotated"), slice=ast.Tuple(elts=[inner, *_])):
            return _alternatives(inner)
        case ast.Constant(value=None):
            return []
    return [annotation]


def _default(value: ast.expr | None) -> object:
    match value:
        case ast.Constant(value=default) | ast.Call(args=[ast.Constant(value=default)]):
            return default
    return None


def _meaning(field: ast.AnnAssign, lines: list[str]) -> str:
    """The `#:` comment beside a declaration, or else those just above it."""
    _, _, beside = lines[(field.end_lineno or field.lineno) - 1].partition("#:")
    if beside:
        return beside.strip()
    above: list[str] = []
    for line in reversed(lines[: field.lineno - 1]):
        if not line.lstrip().startswith("#:"):
            break
        above.insert(0, line.partition("#:")[2].strip())
    return " ".join(above)


def _key(field: ast.AnnAssign, lines: list[str], topic: str) -> Key:
    types: set[str] = set()
    choices: list[object] = []
    for member in _alternatives(field.annotation):
        match member:
            case ast.Subscript(value=ast.Name(id="Literal"), slice=values):
                literal = ast.literal_eval(values)
                choices += literal if isinstance(literal, tuple) else [literal]
            case _:
                types.add(ast.unparse(member))
    types.update(type(choice).__name__ for choice in choices)
    declaration = "".join(lines[field.lineno - 1 : field.end_lineno])
    alias = re.search(r'\balias="(\w+)"', declaration)
    return Key(
        name=alias[1] if alias else ast.unparse(field.target),
        types=frozenset(types),
        choices=tuple(choices),
        is_pair=re.search(r"\bmin_length=2, max_length=2\b", declaration) is not None,
        default=_default(field.value),
        meaning=_meaning(field, lines),
        topic=topic,
    )


@cache
def _schemas_in(path: Path) -> dict[str, _Schema]:
    source = path.read_text(encoding="utf-8")
    lines = source.splitlines()
    schemas = {}
    for node in ast.parse(source).body:
        if isinstance(node, ast.ClassDef) and node.bases:
            topic = re.split(r"[.:]", ast.get_docstring(node) or node.name)[0]
            keys = [_key(field, lines, topic) for field in node.body if isinstance(field, ast.AnnAssign)]
            schemas[node.name] = _Schema(ast.unparse(node.bases[0]), {key.name: key for key in keys})
    return schemas


def _file_of(kind: str) -> Path:
    return _PACKAGE / "models" / FOLDERS[kind] / "keys.py"


@cache
def keys_of(schema: str) -> Mapping[str, Key]:
    """The keys of the schema with this class name, after those that it inherits."""
    if schema == "Section":
        return {}
    files = [_SHARED_FILE, *map(_file_of, [*GUESSED_KINDS, *FOLDERS])]  # the likeliest first, to parse few
    base, declared = next(schemas[schema] for schemas in map(_schemas_in, files) if schema in schemas)
    return {name: key for name, key in keys_of(base).items() if name not in declared} | declared


def sections_of(kind: str) -> dict[str, Mapping[str, Key]]:
    """The keys that a model file of this kind may have, by section. "top" is the file's top level."""
    sections = {}
    for section, suffix in _SUFFIXES.items():
        names = [name for name in _schemas_in(_file_of(kind)) if name.endswith(suffix)]
        sections[section] = keys_of(names[-1]) if names else {}
    return sections | {section: keys_of(schema) for section, schema in _SHARED.items()}


def reading_options() -> list[str]:
    """The keys that say how to read any table, the main one or another."""
    return [name for name in keys_of("DataSection") if name in keys_of("IndexFile") and name != "file"]
