"""The folder of compiled code: what an entry depends on, and whether it is still whole."""

import hashlib
import json
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import bayesrisk

_PACKAGE = Path(__file__).parent
_GRAPH_SOURCES = ("laws", "inference", "models", "copulas", "timeseries")
_NOT_IN_GRAPHS = ("results", "plots", "report", "kind", "keys")
_LIBRARIES = ("pymc", "pytensor", "numba", "llvmlite", "numpy", "scipy")
_ENTRIES_KEPT = 200
_CHECKSUMS = "checksums.json"
_loading = threading.Lock()


@cache
def _source_digest(folders: tuple[str, ...] = (".",), without: tuple[str, ...] = ()) -> str:
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted((_PACKAGE / folder).rglob("*.py"), key=Path.as_posix):
            if path.stem not in without:
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def code_version() -> str:
    """The package's version, with a digest that tells apart two states of its code under one number."""
    return f"{bayesrisk.__version__} ({_source_digest()[:8]})"


def _compiler_settings() -> Iterable[object]:
    """The user's own settings for PyTensor and Numba, read without importing either."""
    yield sorted(item for item in os.environ.items() if item[0].startswith(("PYTENSOR", "NUMBA_")))
    for name in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError):
            yield Path(os.path.expanduser(name)).read_bytes()


def _entry_folder(key: str) -> Path | None:
    """The folder for this key under today's code, libraries and settings; None if none can be written."""
    from platformdirs import user_cache_path

    depends = (
        key,
        _source_digest(_GRAPH_SOURCES, _NOT_IN_GRAPHS),
        sys.version,
        *map(version, _LIBRARIES),
        *_compiler_settings(),
    )
    try:
        root = Path(os.environ.get("BAYESRISK_CACHE") or user_cache_path("bayesrisk")) / "compiled"
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder = root / hashlib.sha256(repr(depends).encode()).hexdigest()[:32]
        folder.mkdir(exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # a home that is missing or read-only only costs time
        return None
    return folder


def _checksums(folder: Path) -> dict[str, str]:
    files = (path for path in sorted(folder.rglob("*")) if path.is_file() and path.name not in ("lock", _CHECKSUMS))
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def is_whole(folder: Path) -> bool:
    """Whether every file is as it was written. Damaged machine code would crash the process, not raise."""
    try:
        return json.loads((folder / _CHECKSUMS).read_text()) == _checksums(folder)
    except (OSError, ValueError):
        return False


def _empty(folder: Path) -> None:
    """Remove an entry's files, but for its lock."""
    for path in folder.iterdir():
        if path.is_dir():
            shutil.rmtree(path)
        elif path.name != "lock":
            path.unlink()


def seal(folder: Path) -> None:
    """Record a finished entry's checksums, and drop the oldest entries."""
    (folder / _CHECKSUMS).write_text(json.dumps(_checksums(folder)))
    entries = sorted((entry for entry in folder.parent.iterdir() if entry.is_dir()), key=os.path.getmtime)
    for entry in entries[:-_ENTRIES_KEPT]:
        shutil.rmtree(entry, ignore_errors=True)


def kept[T](key: str | None, load: Callable[[Path], T], make: Callable[[Path | None], T]) -> T:
    """`load` the entry for `key`, or else `make` it in its folder. With no key or no usable disk, that gets None."""
    from filelock import FileLock

    folder = None if key is None else _entry_folder(key)
    if folder:
        # A second worker waits, rather than compiling the same code. A full disk only costs time.
        with suppress(OSError), FileLock(folder / "lock"):
            if is_whole(folder):
                with suppress(Exception):  # built for another processor
                    return load(folder)
            _empty(folder)
            made = make(folder)
            with suppress(OSError):
                seal(folder)
            return made
    return make(None)


def executed(source: str, folder: Path | None, **names: Any) -> dict[str, Any]:
    """What the package's own source text defines. It runs from a copy in the entry, where Numba then keeps its code."""
    path = folder / "source.py" if folder else None
    if path and not path.exists():
        path.write_text(source, encoding="utf-8")
    scope = {"__name__": __name__, **names}
    exec(compile(source, str(path or "<source>"), "exec"), scope)
    return scope


def _compile_loops(file: str, folder: Path | None) -> dict[str, Any]:
    import numba

    signatures = executed((_PACKAGE / file).read_text(encoding="utf-8"), folder)["SIGNATURES"]
    jit = partial(numba.njit, nogil=True, no_cfunc_wrapper=True, error_model="numpy", cache=folder is not None)
    return {loop.__name__: jit([signature])(loop) for loop, signature in signatures.items()}


@cache
def _loops(file: str) -> dict[str, Any]:
    return kept(file, partial(_compile_loops, file), partial(_compile_loops, file))


def compiled_loops(file: str) -> dict[str, Any]:
    """The functions that a file of this package lists in its `SIGNATURES`, as machine code, by name."""
    with _loading:
        return _loops(file)
