"""Check that every public name has a NumPy-style docstring, and real types for its arguments, fields and results.

A member of a public class counts as public if the manual or a notebook mentions it.
"""

import importlib
import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from docstring_parser import numpydoc

ROOT = Path(__file__).parents[1]
NAMESPACES = ("", ".laws", ".explore", ".plots", ".crop", ".copulas", ".hedging")
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")]
MENTIONED = set(re.findall(r"[.`](\w+)", "".join(page.read_text(encoding="utf-8") for page in PAGES)))


def public_names() -> Iterator[object]:
    for space in NAMESPACES:
        module = importlib.import_module("bayesrisk" + space)
        for thing in (getattr(module, name) for name in module.__all__):
            if not inspect.ismodule(thing):
                yield thing
            for name in sorted(MENTIONED.intersection(dir(thing))) if inspect.isclass(thing) else ():
                member = getattr(thing, name)
                member = getattr(member, "fget", None) or getattr(member, "func", member)  # of a property
                if (
                    inspect.isroutine(member)
                    and name[0] != "_"
                    and str(getattr(member, "__module__", "")).startswith("bayesrisk")
                ):
                    yield member


def faults(thing: object) -> Iterator[str]:
    text = thing.__doc__ if inspect.isclass(thing) else inspect.getdoc(thing)
    if not text or text.startswith(f"{thing.__name__}("):  # a dataclass makes one up from its signature
        yield "has no docstring"
        return
    if inspect.isclass(thing) and (issubclass(thing, BaseException) or inspect.isabstract(thing)):
        return
    parsed, signature = numpydoc.parse(text), inspect.signature(thing)
    entries = [(name.strip("\\* "), entry) for entry in parsed.params for name in entry.arg_name.split(",")]
    described = {name for name, entry in entries if entry.description}
    bound = ("self", "cls") if "." in thing.__qualname__ else ()
    arguments = {name: one for name, one in signature.parameters.items() if name not in bound}
    if missing := [name for name in arguments if name not in described]:
        yield f"does not describe {', '.join(missing)}"
    if unknown := [name for name, entry in entries if entry.args[0] == "param" and name not in arguments]:
        yield f"describes {', '.join(unknown)}, which it does not take"
    # Without arguments, the summary line already says what comes back.
    returns = inspect.isroutine(thing) and arguments and signature.return_annotation is not None
    if returns and not parsed.many_returns:
        yield "has no Returns section"
    types = {name: one.annotation for name, one in arguments.items() if one.kind is not one.VAR_KEYWORD}
    types["its result"] = signature.return_annotation
    if untyped := [name for name, given in types.items() if re.fullmatch(r"(typing\.)?Any", str(given))]:
        yield f"types {', '.join(untyped)} as Any"


if __name__ == "__main__":
    found = [
        f"{thing.__module__}.{thing.__qualname__} {fault}"
        for thing in dict.fromkeys(public_names())
        for fault in faults(thing)
    ]
    print(*found, f"{len(found)} faults in public docstrings and types", sep="\n")
    sys.exit(bool(found))
