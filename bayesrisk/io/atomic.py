"""Users' paths, and writes that either finish or leave the earlier content whole."""

import contextlib
import os
import secrets
from pathlib import Path

from bayesrisk.errors import InputError


def user_path(given: str | Path) -> Path:
    """The path, with ~ as the home folder. A name such as ~$losses.xlsx stays as it is."""
    if "\0" in str(given):
        raise InputError(f"The name {str(given)!r} has a NUL character. Remove it.")
    return Path(os.path.expanduser(given))


def write_whole(path: Path, content: bytes, new: bool = False) -> None:
    """Write beside `path`, and move the file into place only once it is complete. A `new` one replaces nothing."""
    temporary = path.parent / f".{secrets.token_hex(6)}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if new:
            path.touch(exist_ok=False)  # claims the name
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}). Free some space, or choose another place.") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
