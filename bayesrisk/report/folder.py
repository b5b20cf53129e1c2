"""Write a result's files into a folder: all of them or none, and over nothing but an earlier run's."""

import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Container, Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit, PosteriorFit
from bayesrisk.progress import Progress
from bayesrisk.remarks import Remark
from bayesrisk.report.export import to_csv, to_json
from bayesrisk.report.forks import Job, made
from bayesrisk.report.html import render_report, slow_parts
from bayesrisk.report.result import Result
from bayesrisk.report.workbook import to_workbook
from bayesrisk.saved import storage

_STAGING = ".bayesrisk-writing-"
_LIST = "results.json"  # it lists the files of a run, with their checksums
_FIT = "fit.nc"
_WORKBOOK = "results.xlsx"
_UNSEALED = "0" * 64  # stands for the list's own checksum while that is computed


def check_folder(folder: Path) -> None:
    """Refuse, before any work, a place that cannot be written."""
    existing = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    too_long = any(len(os.fsencode(part)) > 255 for part in folder.parts)
    if too_long or not os.path.isdir(existing) or not os.access(existing, os.W_OK):
        reason = "the name is too long" if too_long else f"{existing} is not a folder open to writing"
        raise InputError(f"Cannot write into {folder}: {reason}. Choose another place.")
    _refuse_to_replace(folder, ["report.html", "results.csv", "parameters.csv", _LIST], _earlier_files(folder))


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _unchanged(path: Path, recorded: str) -> bool:
    if not path.is_file() or path.is_symlink():
        return False
    try:
        content = path.read_bytes()
    except PermissionError as error:
        raise _in_use(path, error) from None
    if path.name == _LIST:
        content = content.replace(recorded.encode(), _UNSEALED.encode())
    return recorded == _checksum(content)


def _earlier_files(folder: Path) -> set[str]:
    """The files that an earlier run wrote here, and that nobody has changed since."""
    recorded: list[tuple[str, str]] = []
    for listed in (folder / _LIST, *folder.glob(f"{_STAGING}*/{_LIST}")):  # a killed run may have moved only some
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            run = json.loads(listed.read_text(encoding="utf-8")) if listed.is_file() else {}
            names = {Path(name).name for name in run["files"]} if {"results", "band"} <= run.keys() else set()
            recorded += [(name, str(run["checksums"][name])) for name in names]
    return {name for name, checksum in recorded if _unchanged(folder / name, checksum)}


def _in_use(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot replace {path} ({error.strerror}), so the folder is left as it was. Close that file in Excel or any "
        "other program and run again, or choose another folder."
    )


def _refuse_to_replace(folder: Path, names: Iterable[str], replaceable: set[str]) -> None:
    for name in names:
        if name not in replaceable and os.path.lexists(folder / name):
            raise InputError(
                f"Writing {folder / name} would replace your own data: no earlier run wrote that file as it is now. "
                "Move it, or choose another folder."
            )


def _saved_fit(folder: Path) -> Fit | None:
    try:
        return storage.load(folder / _FIT)
    except InputError:
        return None


def _contents(result: Result, with_fit: bool, workbook: str, progress: Progress | None) -> dict[str, bytes]:
    tables = {"results": result.results, "parameters": result.parameters}
    tables |= {exhibit.name: exhibit.table for exhibit in result.exhibits}
    further = {"checks": result.checks, "burning_cost": result.experience}  # experience.csv may well be the user's own
    further["exceedance"] = result.exceedance
    tables |= {name: table for name, table in further.items() if len(table)}
    texts = {f"{name}.csv": to_csv(table) for name, table in tables.items()}
    # The mark tells Excel that the text is UTF-8.
    files = {name: text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace") for name, text in texts.items()}
    fit = result.fit if with_fit else None
    slow: list[Job] = [
        lambda: [(_FIT, storage.to_bytes(fit))] if fit else [],
        lambda: [(workbook, to_workbook(result))],
    ]
    parts = made({"files": slow, **slow_parts(result)}, progress)
    files |= dict(parts.pop("files"))
    return files | {"report.html": render_report(result, parts).encode(errors="replace")}


def write_folder(result: Result, folder: Path, inputs: Iterable[Path] = (), progress: Progress | None = None) -> Result:
    """Write the report, the tables and the fit, replacing an earlier run's only once all are complete.

    Returns the result with any warning about the files.
    """
    sources = {os.path.realpath(path) for path in inputs}
    earlier = {name for name in _earlier_files(folder) if os.path.realpath(folder / name) not in sources}
    saved = _saved_fit(folder)
    keep_fit = saved is not None and result.fit is not None and storage.holds(saved, result.fit)
    loses_posterior = isinstance(saved, PosteriorFit) and not keep_fit and not result.has_bands
    if loses_posterior and result.fit is not None:
        raise InputError(
            f"{folder / _FIT} holds a posterior, and this run has only a twin to put in its place. Choose another "
            "folder, or remove that file."
        )
    workbook = _free_name(folder, _WORKBOOK, earlier)  # a user may well have worked in the last one
    if workbook != _WORKBOOK:
        text = f"{_WORKBOOK} is not as an earlier run left it, so it is kept. This run's workbook is {workbook}."
        result = replace(result, warnings=(*result.warnings, Remark.warning("workbook_kept", text)))
    try:
        files = _contents(result, not keep_fit, workbook, progress)
        _refuse_to_replace(folder, [*files, _LIST], earlier)
        checksums = {name: _checksum(content) for name, content in files.items()} | {_LIST: _UNSEALED}
        if keep_fit:  # one that its owner has added to stays theirs
            checksums[_FIT] = _checksum((folder / _FIT).read_bytes()) if _FIT in earlier else ""
        unsealed = to_json(result, files=list(checksums), checksums=checksums).encode()
        before, _, after = unsealed.rpartition(_UNSEALED.encode())
        files[_LIST] = before + _checksum(unsealed).encode() + after
        if loses_posterior and _FIT in earlier:
            files = {_free_name(folder, "earlier-fit.nc"): (folder / _FIT).read_bytes()} | files
        # An earlier run's other files would pass for this run's.
        _move_in(files, folder, stale=earlier - checksums.keys())
    except OSError as error:
        raise InputError(
            f"Cannot write into {folder} ({error.strerror}). Free some space, close its files, or choose another place."
        ) from None
    return result


def _free_name(folder: Path, name: str, replaceable: Container[str] = ()) -> str:
    """That name or, if it is taken, the same with a number."""
    names = (name.replace(".", f"-{n}.") if n > 1 else name for n in count(1))
    return next(free for free in names if free in replaceable or not os.path.lexists(folder / free))


def _move_in(files: dict[str, bytes], folder: Path, stale: Iterable[str]) -> None:
    """Put the new files in place and remove the stale ones. If one cannot be moved, put back all that was there."""
    leftovers = list(folder.glob(f"{_STAGING}*"))  # from a run that was killed
    # Not from tempfile: on Windows, files made in its folders stay closed to colleagues after they are moved.
    staging = folder / f"{_STAGING}{secrets.token_hex(6)}"
    backup = staging / "earlier"
    backup.mkdir(parents=True)
    changed: list[str] = []
    try:
        for name, content in files.items():
            (staging / name).write_bytes(content)
            if (folder / name).exists():
                shutil.copy2(folder / name, backup / name)
        moves = [(name, staging, folder) for name in files] + [(name, folder, backup) for name in sorted(stale)]
        for name, source, target in moves:
            try:
                (source / name).replace(target / name)
            except PermissionError as error:  # Windows moves no file that is open
                raise _in_use(folder / name, error) from None
            changed.append(name)
    except BaseException:
        _put_back(changed, backup, folder)  # if this fails too, the staged list stays, for the next run to find
        shutil.rmtree(staging, ignore_errors=True)
        raise
    for finished in (staging, *leftovers):
        shutil.rmtree(finished, ignore_errors=True)


def _put_back(names: Iterable[str], backup: Path, folder: Path) -> None:
    for name in names:
        if (backup / name).exists():
            (backup / name).replace(folder / name)
        else:
            (folder / name).unlink()
