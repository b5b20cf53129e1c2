"""Turn a PyMC model into the two C callbacks that nutpie runs, with the machine code cached on disk.

nutpie's own compiler takes about a second for each `pm.Data` and keeps nothing between runs. Here the
callbacks read their data from a table of addresses, and Numba's cache holds the result. A repeat run
then needs neither PyMC nor a compiler.
"""

import atexit
import ctypes
import gc
import json
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from bayesrisk.cache import executed, kept
from bayesrisk.laws.batch import Array

DATA_SUFFIX = "_data"  # keeps an input apart from the variable that observes it
# The arguments are gathered first, since inside `try` Numba cannot compile a call with over 30.
_SOURCE = """\
def logp(size, point, gradient, value, data):
    table = carray(data, {table}, np.int64)
    arguments = (carray(point, {size}), {inputs})
    try:
        log_density, slope = logp_graph(*arguments)
    except Exception:
        return 1
    carray(value, 1)[0] = total = log_density.item()
    for i in range({size}):
        gradient[i] = slope[i]
        total += slope[i]
    return 0 if np.isfinite(total) else 3


def expand(size, count, point, values, data):
    table = carray(data, {table}, np.int64)
    arguments = (carray(point, {size}), {inputs})
    try:
        (stored,) = expand_graph(*arguments)
    except Exception:
        return -2
    for i in range({count}):
        values[i] = stored[i]
    return 0
"""


@dataclass(frozen=True)
class Layout:
    """The order and shapes of a compiled model's arrays."""

    scalars: list[str]  # single floats travel as one vector
    inputs: dict[str, tuple[str, int]]  # every other pm.Data's dtype and rank
    free: dict[str, list[int]]  # the sampler's unconstrained variables
    stored: dict[str, list[int]]  # the variables kept from each draw
    dims: dict[str, list[str]]

    def source(self) -> str:
        """The callbacks. The text holds only numbers and NumPy type names."""
        views = []
        slot = 0
        for dtype, rank in [("float64", 1), *self.inputs.values()]:
            shape = "".join(f"table[{slot + 1 + axis}], " for axis in range(int(rank)))
            views.append(f"carray(pointer(table[{slot}]), ({shape}), np.{np.dtype(dtype).type.__name__})")
            slot += 1 + int(rank)
        size, count = (int(sum(map(prod, shapes.values()))) for shapes in (self.free, self.stored))
        return _SOURCE.format(table=slot, size=size, count=count, inputs=", ".join(views))

    def table(self, inputs: Mapping[str, Array]) -> tuple[Array, list[Array]]:
        """The address and shape of each input, and the arrays that must outlive the table."""
        arrays = [np.array([inputs[name] for name in self.scalars], dtype=float)]
        arrays += [np.array(inputs[name], dtype=dtype, order="C") for name, (dtype, _) in self.inputs.items()]
        return np.array([n for array in arrays for n in (array.ctypes.data, *array.shape)], dtype=np.int64), arrays


@dataclass(frozen=True)
class Native:
    """A compiled model: Numba C callbacks, and the layout of their arrays."""

    logp: Any
    expand: Any
    layout: Layout

    def evaluate(self, point: Array, inputs: Mapping[str, Array]) -> tuple[float, Array]:
        """The log-density and its gradient at an unconstrained point."""
        table, _alive = self.layout.table(inputs)
        point = np.array(point, dtype=float)
        gradient = np.full(len(point), np.nan)
        value = np.full(1, np.nan)
        pointers = (array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in (point, gradient, value))
        self.logp.ctypes(len(point), *pointers, table.ctypes.data)
        return float(value[0]), gradient


def _graphs(model: Any) -> tuple[Layout, dict[str, Any]]:
    """The model's log-density with gradient, and its stored variables, as functions of (point, *inputs)."""
    import pymc as pm
    import pytensor.tensor as pt
    from pytensor.graph import clone_replace, rewrite_graph

    from bayesrisk.inference.mcmc.repeats import Repeats

    shapes = {name: [int(n) for n in shape] for name, shape in model.eval_rv_shapes().items()}
    free = {variable.name: shapes[variable.name] for variable in model.value_vars}
    stored = [variable for variable in model.unobserved_value_vars if variable.name in model.named_vars]
    stored = [variable for variable in stored if not variable.name.endswith("_standard")]

    point = pt.tensor("point", shape=(sum(map(prod, free.values())),))
    scalars = [variable for variable in model.data_vars if variable.ndim == 0 and variable.dtype == "float64"]
    packed = pt.dvector("scalars")
    data = {variable: variable.type() for variable in model.data_vars if variable not in scalars}
    replacements = data | {variable: packed[i] for i, variable in enumerate(scalars)}
    offset = 0
    for variable in model.value_vars:
        shape = free[variable.name]
        replacements[variable] = point[offset : offset + prod(shape)].reshape(shape) if shape else point[offset]
        offset += prod(shape)
    for dim, length in model.dim_lengths.items():
        if length.owner is None:
            replacements[length] = pt.constant(len(model.coords[dim]), dtype=length.dtype)

    def joined(variables: list[Any]) -> Any:
        return pt.concatenate([variable.ravel().astype("float64") for variable in variables])

    logp = rewrite_graph(model.logp(), include=["canonicalize", "stabilize", "local_remove_check_parameter"])
    outputs = {
        "logp_graph": [logp, joined(pt.grad(logp, model.value_vars))],
        "expand_graph": [joined(stored)],
    }
    graphs = {}
    repeats = Repeats()
    for name, variables in outputs.items():
        variables = clone_replace(variables, replacements, rebuild_strict=False)
        function = pm.compile([point, packed, *data.values()], variables, mode="NUMBA", on_unused_input="ignore")
        if function.get_shared():
            raise TypeError(f"The graph has shared variables that are not pm.Data: {function.get_shared()}")
        graphs[name] = repeats.shared(function.vm.jit_fn)

    at_start = {variable: pt.zeros(free[variable.name]) for variable in model.value_vars}
    stored_shapes = clone_replace([variable.shape for variable in stored], at_start, rebuild_strict=False)
    sizes = pm.compile([], stored_shapes, mode="FAST_COMPILE")()
    layout = Layout(
        [variable.name.removesuffix(DATA_SUFFIX) for variable in scalars],
        {variable.name.removesuffix(DATA_SUFFIX): (variable.dtype, variable.ndim) for variable in data},
        free,
        {variable.name: [int(n) for n in size] for variable, size in zip(stored, sizes, strict=True)},
        {name: list(dims) for name, dims in model.named_vars_to_dims.items()},
    )
    return layout, graphs


def _callbacks(layout: Layout, graphs: dict[str, Any], folder: Path | None) -> Native:
    """Compile the callbacks. Without `graphs` this succeeds only if Numba's cache in `folder` has them."""
    import arviz_base  # noqa: F401  # it reads the call stack, which is slower from deep inside nutpie's import
    import numba
    from numba import extending, types

    def as_pointer(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    pointer = extending.intrinsic(lambda _, address: (types.voidptr(address), as_pointer))
    scope = executed(layout.source(), folder, np=np, carray=numba.carray, pointer=pointer, **graphs)
    size = types.uint64
    floats = types.CPointer(types.double)
    signatures = {
        "logp": types.int64(size, floats, floats, floats, types.voidptr),
        "expand": types.int64(size, size, floats, floats, types.voidptr),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaWarning)
        logp, expand = (numba.cfunc(sig, cache=folder is not None)(scope[name]) for name, sig in signatures.items())
    return Native(logp, expand, layout)


def _compile(build: Callable[[], Any], folder: Path | None) -> Native:
    find_pytensor_a_home()
    import pytensor

    # Reordered arithmetic would round differently in fresh and in cached code, and a seed would not repeat.
    # PyTensor's own cache has no checksums, so damage to it could crash the process.
    with pytensor.config.change_flags(numba__fastmath=False, numba__cache=False, floatX="float64"):
        native = _callbacks(*_graphs(build()), folder)
    gc.collect()  # the graphs hold cycles, and the sampler's libraries can use their memory
    return native


def find_pytensor_a_home() -> None:
    """PyTensor will not load unless it can make its folder, which by default is in the user's home."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" not in sys.modules and "compiledir" not in flags:
        try:
            home = Path(os.path.expanduser("~/.pytensor"))
            home.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=home).close()
        except OSError:
            place = tempfile.mkdtemp(prefix="bayesrisk-")
            atexit.register(shutil.rmtree, place, ignore_errors=True)
            os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, [f"base_compiledir={place}", flags]))


def compile_model(build: Callable[[], Any], key: str | None, on_compile: Callable[[], None]) -> Native:
    """Load the compiled model stored under `key`, or compile `build()` and store it. None skips the disk."""

    def load(folder: Path) -> Native:
        return _callbacks(Layout(**json.loads((folder / "layout.json").read_text())), {}, folder)

    def make(folder: Path | None) -> Native:
        on_compile()
        native = _compile(build, folder)
        if folder:
            with suppress(OSError):
                (folder / "layout.json").write_text(json.dumps(asdict(native.layout)))
        return native

    return kept(key, load, make)
