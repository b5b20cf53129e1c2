"""Users' paths, and writes that either finish or leave the earlier content whole."""

import contextlib
import os
import re
import secrets
from pathlib import Path

from bayesrisk.errors import InputError

BACKSLASHES = (
    "Between double quotes, a backslash starts an escape. Write a Windows path with forward slashes, as in "
    '"C:/data/losses.xlsx", or between single quotes.'
)


def user_path(given: str | Path) -> Path:
    """The path, with ~ as the home folder. A name such as ~$losses.xlsx stays as it is."""
    if "\0" in str(given):
        raise InputError(f"The name {str(given)!r} has a NUL character. Remove it.")
    return Path(os.path.expanduser(given))


def cannot_open(path: str | Path, error: OSError) -> InputError:
    """The error for a file that could not be read, with its likely cause."""
    if re.search(r"[\b\t\n\f\r]", str(path)):  # what becomes of "data\new.csv"
        remedy = f"Its name was read as {str(path)!r}. {BACKSLASHES}"
    elif isinstance(error, PermissionError):
        remedy = "Close it in any other program, and check that you may read it."
    else:
        remedy = "Check its name and folder."
    return InputError(f"Cannot open the file ({error.strerror}). {remedy}")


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
        raise InputError(
            f"Cannot write {path} ({error.strerror}). Free some space, close the file, or choose another place."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
