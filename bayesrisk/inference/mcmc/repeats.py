"""Compile each distinct operation of a graph once. Importing this module imports Numba.

PyTensor writes a function for every node, so a graph with ninety products has Numba compile ninety equal functions.
Pointing their callers at one of them changes no arithmetic. Only functions written for this graph are touched.
"""

import sys
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from numba.core.typing.templates import builtin_registry
from numba.extending import is_jitted


def _identity(value: Any) -> object:
    """Equal only for values that would compile alike, which 0, 0.0 and -0.0 would not."""
    if type(value) is tuple:
        return tuple(map(_identity, value))
    return (type(value), repr(value)) if type(value) in (int, float, str) or isinstance(value, np.dtype) else id(value)


class Repeats:
    """The distinct functions of the graphs that are linked from now on."""

    def __init__(self) -> None:
        self._first: dict[object, Any] = {}
        self._met: dict[int, tuple[Any, Any]] = {}  # it keeps each function alive, so no id is used twice
        self._earlier = len(builtin_registry.functions)

    def shared(self, graph: Any) -> Any:
        """A graph's jitted function, with its repeats shared."""
        for template in builtin_registry.functions[self._earlier :]:  # a fused loop is reached only as an overload
            self._one_of(getattr(template, "_overload_func", None))
        return self._one_of(graph)

    def _one_of(self, value: Any) -> Any:
        """The first function met that equals this one, once what it calls is shared too. Other values pass through."""
        function = value.py_func if is_jitted(value) else value
        if not isinstance(function, FunctionType):
            return value
        if id(value) not in self._met:
            self._met[id(value)] = value, value
            used = self._share_within(function)
            # An inner function may use names that `used` does not list.
            if is_jitted(value) and not any(isinstance(constant, CodeType) for constant in function.__code__.co_consts):
                options = repr((value.targetoptions, value.locals, value.signatures))
                key = function.__code__, _identity((*used, function.__defaults__)), options
                self._met[id(value)] = value, self._first.setdefault(key, value)
        return self._met[id(value)][1]

    def _share_within(self, function: FunctionType) -> list[Any]:
        """Share what the function calls, and return every outside value that it reads."""
        scope = function.__globals__
        names = [name for name in function.__code__.co_names if name in scope]
        if scope is not getattr(sys.modules.get(function.__module__), "__dict__", None):
            scope.update({name: self._one_of(scope[name]) for name in names})
        used = [scope[name] for name in names]
        for cell in function.__closure__ or ():
            try:
                used.append(self._one_of(cell.cell_contents))
            except ValueError:  # a variable that was never set
                used.append(cell)
        return used
