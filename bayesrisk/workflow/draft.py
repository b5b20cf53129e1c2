"""`bayesrisk init`: a first model file for a user's table, with the choices still to make in its comments."""

import os
import textwrap
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from bayesrisk.errors import InputError, amount, listing
from bayesrisk.experience.checks import MAX_YEARS, years_of
from bayesrisk.experience.headings import surest
from bayesrisk.io.atomic import user_path, write_whole
from bayesrisk.io.tables.columns import USUAL_NAMES, Column, resolve
from bayesrisk.io.tables.headings import key
from bayesrisk.io.tables.layout import find_table
from bayesrisk.io.tables.meanings import Meanings
from bayesrisk.io.tables.sources import open_grid
from bayesrisk.io.tables.table import Table, read_columns
from bayesrisk.models.events.meanings import OF_LOSSES
from bayesrisk.report.wording import printable
from bayesrisk.workflow.kinds import Choice, kind_of_rows

_MAIN: dict[str, Any] = {"loss": "amount", "time": "time"}
_HOLDS: dict[str, Any] = _MAIN | {"ratio": "amount", "group": "label", "exposure": "amount"}
_FEWEST_IN_TAIL = 30


def _comment(text: str) -> str:
    return "\n".join(f"# {line}" for line in textwrap.wrap(printable(text), 110))


def _setting(name: str, value: Any) -> str:
    if isinstance(value, Mapping):  # on one line, since a heading of its own would end [data]
        pairs = (" ".join(map(str.strip, _setting(*pair).splitlines())) for pair in value.items())
        return f"{name} = {{ {', '.join(pairs)} }}"
    return tomli_w.dumps({name: value}).strip()


def _reading_options(given: Mapping[str, str]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if name not in _MAIN}


def _as_its_kind(file: Path, given: Mapping[str, str]) -> tuple[Table, Choice]:
    """The table, with the columns that its kind needs."""

    def read(columns: Mapping[str, Column], meanings: Meanings | None = None) -> Table:
        return read_columns(file, columns, meanings=meanings, **_reading_options(given))

    main = {role: Column(holds, given.get(role)) for role, holds in _MAIN.items()}
    table = read(main, Meanings(OF_LOSSES))
    choice = kind_of_rows(table, read)
    if choice.kind != "events":
        table = read({role: Column(_HOLDS[role], name) for role, name in choice.columns.items()} or main)
    return table, choice


def _gaps(table: Table) -> list[int]:
    """The years between the first and the last that have no row."""
    years = years_of(table["time"])
    return np.setdiff1d(np.arange(years.min(), years.max()), years).tolist() if np.ptp(years) < MAX_YEARS else []


def _found(cells: pd.DataFrame, given: Mapping[str, str]) -> dict[str, str]:
    """The columns that are beyond doubt, in a table that cannot be read as it stands."""
    found = {role: given[role] for role in _MAIN if role in given}
    for role, holds in _MAIN.items():
        with suppress(InputError):
            found |= resolve(cells, {role: Column(holds, given.get(role))}, [])
    return found


def _further(names: list[str], columns: Mapping[str, str]) -> dict[str, str]:
    """The keys of a submission that are not in use, each with the column whose heading suggests it."""
    offered: dict[str, str] = {}
    # An "event id" may number claims too, but only if nothing else claims it.
    for meaning in sorted(OF_LOSSES, key=lambda meaning: meaning.key == "claim"):
        heading = surest(meaning.patterns, names, taken=[*columns.values(), *offered.values()])
        if heading is not None and meaning.key not in columns:
            offered.setdefault(meaning.key, heading)
    return {meaning.key: offered[meaning.key] for meaning in OF_LOSSES if meaning.key in offered}


def _round(value: float) -> float:
    """Down to two significant digits."""
    step = 10 ** (np.floor(np.log10(value)) - 1)
    return float(f"{np.floor(value / step * (1 + 1e-9)) * step:.2g}")


def _from_figures(table: Table, kind: str) -> dict[str, Any]:
    """The years, and a threshold and an example of a layer that suit the losses."""
    years, losses = years_of(table["time"]), table.get("loss", table.get("ratio")).to_numpy()
    if kind == "credibility" and "ratio" not in table.frame:
        losses = (table["loss"] / table["exposure"].where(table["exposure"] > 0)).dropna().to_numpy()
    found: dict[str, Any] = {"first": int(years.min()), "last": int(years.max())}
    found["next_year"] = found["last"] + 1
    if len(losses := np.sort(losses[losses > 0])):
        kept = min(max(len(losses) // 10, _FEWEST_IN_TAIL), len(losses)) if kind == "events" else len(losses)
        threshold, attachment = _round(0.999 * losses[-kept]), _round(losses[-(kept // 4) - 1])
        written = (
            f"{100 * attachment:.2f}".rstrip("0").rstrip(".") + "%"
            if kind == "credibility" and 1e-3 <= attachment < 1
            else amount(attachment)
        )
        found |= {"threshold": f"{threshold:_.12g}", "above": int(np.sum(losses > threshold))}
        found |= {"smallest": f"{_round(losses[0]):_.12g}", "far": f"{_round(10 * losses[-1]):_.12g}"}
        found["layer"] = f"{written} xs {written}"
    return found


def write_draft(file: Path, out: Path | None, given: Mapping[str, Any]) -> list[str]:
    """Write the model file, and return what to tell the user. `given` holds reading options and named columns."""
    import jinja2

    file = user_path(file)
    if not file.is_file():
        raise InputError(f"There is no file {file}. A model file names its table, so give one that is saved.")
    out = user_path(out) if out else file.with_suffix(".toml")
    if os.path.lexists(out):
        raise InputError(f"{out} exists already, and is left as it is. Name another with --out.")
    try:
        grid = open_grid(file, given.get("sheet"), given.get("encoding"), given.get("separator"))
        cells = find_table(
            grid, {key(name) for role in _MAIN for name in (given.get(role), *USUAL_NAMES[role]) if name}
        )[0]
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None
    names, kind = list(map(str, cells.columns)), "events"
    try:
        table, (kind, _) = _as_its_kind(file, given)
        columns, figures = dict(table.columns), _from_figures(table, kind)
        seen, doubts = [str(table)], [*table.questions, *map(str, table.warnings)]
        if kind == "annual" and _gaps(table):
            figures["has_gaps"] = True
            doubts.append(f"There is no row for {listing(_gaps(table))}. Say why, with missing_years.")
    except InputError as error:
        columns, figures, seen, doubts = _found(cells, given), {}, [], [str(error)]
    try:
        relative = Path(os.path.relpath(file.parent.resolve(), out.parent.resolve()), file.name)
    except ValueError:  # on another drive
        relative = file.resolve()
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), trim_blocks=True, keep_trailing_newline=True
    )
    text = environment.get_template("draft.toml.jinja").render(
        comment=_comment,
        setting=_setting,
        title=file.stem,
        file=relative.as_posix(),
        names=listing(map(repr, names), 40),
        seen=seen,
        doubts=doubts,
        options=_reading_options(given),
        columns=columns,
        further=_further(names, columns),
        kind=kind,
        **figures,
    )
    write_whole(out, text.encode(errors="replace"), new=True)
    doubts = [f"To settle: {doubt}" for doubt in doubts]
    return [
        *seen,
        *doubts,
        f"Wrote {out}. Make the choices that its comments describe, and then run it with 'bayesrisk run'.",
    ]
