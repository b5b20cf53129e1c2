"""Check that every public name has a NumPy-style docstring, and real types for its arguments, fields and results.

A member of a public class counts as public if the manual or a notebook mentions it.
"""

import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from docstring_parser import numpydoc

sys.path.insert(0, str(Path(__file__).parents[1] / "docs"))
import reference


def public_things() -> Iterator[object]:
    for space in reference.NAMESPACES:
        for thing in reference.public_names(space).values():
            yield thing
            if inspect.isclass(thing):
                yield from (member for _, member in reference.public_members(thing))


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
        for thing in dict.fromkeys(public_things())
        for fault in faults(thing)
    ]
    print(*found, f"{len(found)} faults in public docstrings and types", sep="\n")
    sys.exit(bool(found))
