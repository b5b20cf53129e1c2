"""Write a result's files into a folder: all of them, or none."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from bayesrisk.errors import InputError
from bayesrisk.io.storage import save
from bayesrisk.report.html import render_report
from bayesrisk.report.machine import to_csv, to_json
from bayesrisk.report.result import Result

_STAGING = ".writing-"


def check_folder(folder: Path) -> None:
    """Refuse, before any work, a place that cannot be written."""
    existing = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"Cannot write into {folder}: {existing} is not a folder open to writing. Choose another place."
        )


def _earlier_files(folder: Path) -> set[str]:
    try:
        return {Path(name).name for name in json.loads((folder / "results.json").read_text(encoding="utf-8"))["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def write_folder(result: Result, folder: Path, inputs: Iterable[Path] = ()) -> None:
    """Write the report, the tables and the fit, replacing an earlier run's only once all are complete."""
    tables = {"results": result.results, "parameters": result.parameters} | {e.name: e.table for e in result.exhibits}
    names = [*(f"{name}.csv" for name in tables), *["fit.nc"] * (result.fit is not None), "report.html", "results.json"]
    sources, earlier = {path.resolve() for path in inputs}, _earlier_files(folder)
    for name in names:
        if (folder / name).resolve() in sources or (folder / name).is_dir():
            raise InputError(f"Writing {folder / name} would replace your own data. Choose another folder.")
    report = render_report(result)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for leftover in folder.glob(f"{_STAGING}*"):  # from a run that was killed
            shutil.rmtree(leftover, ignore_errors=True)
        with tempfile.TemporaryDirectory(prefix=_STAGING, dir=folder) as temporary:
            staging = Path(temporary)
            for name, table in tables.items():  # the mark tells Excel that the text is UTF-8
                text = to_csv(table)
                (staging / f"{name}.csv").write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")
            (staging / "report.html").write_text(report, encoding="utf-8")
            (staging / "results.json").write_text(to_json(result, files=names), encoding="utf-8")
            if result.fit is not None:
                save(result.fit, staging / "fit.nc")
            for name in names:
                (staging / name).replace(folder / name)
        for name in earlier - set(names):  # an earlier run's tables would pass for this run's
            if name.endswith(".csv") and (folder / name).resolve() not in sources:
                (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write into {folder} ({error.strerror}). Choose another place, or close its files."
        ) from None
