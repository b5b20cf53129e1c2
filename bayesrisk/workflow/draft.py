"""`bayesrisk init`: a first model file for a user's table, with the choices still to make in its comments."""

import os
import re
import textwrap
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import tomli_w

from bayesrisk.errors import InputError, amount, listing
from bayesrisk.experience.checks import MAX_YEARS, years_of
from bayesrisk.experience.headings import key, surest
from bayesrisk.io.atomic import user_path, write_whole
from bayesrisk.io.tables.columns import USUAL_NAMES, Column, resolve
from bayesrisk.io.tables.layout import find_table
from bayesrisk.io.tables.meanings import Meanings
from bayesrisk.io.tables.sources import open_grid, opening_each_once
from bayesrisk.io.tables.table import Table, read_columns
from bayesrisk.models.events.meanings import OF_LOSSES
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.models.severity.tails import above_heap
from bayesrisk.report.wording import printable
from bayesrisk.workflow.keys import Key, keys_of, sections_of
from bayesrisk.workflow.kinds import kind_of_rows

_MAIN: dict[str, Any] = {"loss": "amount", "time": "time"}
_HOLDS: dict[str, Any] = _MAIN | {"ratio": "amount", "group": "label", "exposure": "amount"}
_FEWEST_IN_TAIL = 30
_ASKED_FIRST = ("index", "inflation", "exposure", "exposure_in_money")  # of dated losses, since they beat any prior
_FIRST_OF_ALL = "First, if you can: give a price index and each year's exposure. They tell more than any prior can."
_EXPOSURE_FILE = '{ file = "exposure.csv", time = "year", value = "exposure" }'


def _comment(text: str, indent: str = "") -> str:
    return "\n".join(f"# {line}" for line in textwrap.wrap(printable(text), 110, subsequent_indent=indent))


def _setting(name: str, value: Any) -> str:
    if isinstance(value, Mapping):  # on one line, since a heading of its own would end [data]
        pairs = (" ".join(map(str.strip, _setting(*pair).splitlines())) for pair in value.items())
        return f"{name} = {{ {', '.join(pairs)} }}"
    return tomli_w.dumps({name: value}).strip()


def _written(text: str) -> str:
    return _setting("key", text).removeprefix("key = ")


def _reading_options(given: Mapping[str, str]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if name not in _MAIN}


def _as_its_kind(file: Path, given: Mapping[str, str]) -> tuple[Table, str]:
    """The table, with the columns that its kind needs, and that kind."""

    def read(columns: Mapping[str, Column], meanings: Meanings | None = None) -> Table:
        return read_columns(file, columns, meanings=meanings, **_reading_options(given))

    main = {role: Column(holds, given.get(role)) for role, holds in _MAIN.items()}
    table = read(main, Meanings(OF_LOSSES))
    choice = kind_of_rows(table, read)
    if choice.kind != "events":
        table = read({role: Column(_HOLDS[role], name) for role, name in choice.columns.items()} or main)
    return table, choice.kind


def _gaps(table: Table) -> list[int]:
    """The years between the first and the last that have no row."""
    years = years_of(table["time"])
    return np.setdiff1d(np.arange(years.min(), years.max()), years).tolist() if np.ptp(years) < MAX_YEARS else []


def _sure_columns(cells: pd.DataFrame, given: Mapping[str, str]) -> dict[str, str]:
    """The columns that are beyond doubt, in a table that cannot be read as it stands."""
    columns = {role: given[role] for role in _MAIN if role in given}
    for role, holds in _MAIN.items():
        with suppress(InputError):
            columns |= resolve(cells, {role: Column(holds, given.get(role))}, [])
    return columns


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


class _Suggestions(NamedTuple):
    """What the table's figures suggest. The defaults serve a table that cannot be read yet."""

    first_year: int = 2010
    last_year: int = 2024
    smallest: str = "100_000"
    far: str = "100_000_000"  # well beyond the largest loss
    threshold: str | None = None
    above: int = 0  # how many losses exceed the threshold
    layer: str | None = None


def _figures(table: Table, kind: str) -> np.ndarray:
    """The positive losses or ratios, in rising order."""
    if "ratio" in table.frame:
        figures = table["ratio"]
    elif kind == "credibility":
        figures = table["loss"] / table["exposure"].where(table["exposure"] > 0)
    else:
        figures = table["loss"]
    return np.sort(figures[figures > 0].to_numpy())


def _suggestions(table: Table, kind: str) -> _Suggestions:
    """The years, and a threshold and an example of a layer that suit the losses."""
    years = years_of(table["time"])
    losses = _figures(table, kind)
    if not len(losses):
        return _Suggestions(int(years.min()), int(years.max()))
    in_tail = len(losses)
    if kind == "events":
        in_tail = min(max(len(losses) // 10, _FEWEST_IN_TAIL), len(losses))
    threshold = _round(0.999 * losses[-in_tail])
    if kind == "events":
        threshold = above_heap(threshold, RecordedLosses(losses, np.zeros(len(losses)), np.zeros(len(losses), bool)))
    attachment = _round(losses[-(in_tail // 4) - 1])
    if kind == "credibility" and 1e-3 <= attachment < 1:
        written = f"{100 * attachment:.2f}".rstrip("0").rstrip(".") + "%"
    else:
        written = amount(attachment)
    return _Suggestions(
        first_year=int(years.min()),
        last_year=int(years.max()),
        smallest=f"{_round(losses[0]):_.12g}",
        far=f"{_round(10 * losses[-1]):_.12g}",
        threshold=f"{threshold:_.12g}",
        above=int(np.sum(losses > threshold)),
        layer=f"{written} xs {written}",
    )


def _values_to_offer(kind: str, suggested: _Suggestions, further_columns: Mapping[str, str]) -> dict[str, str]:
    """Values that come from the table, as TOML. Other keys are offered with their schemas' own examples."""
    values = {"next_year": str(suggested.last_year + 2)}
    if kind == "events":
        values["period"] = f"[{suggested.first_year}, {suggested.last_year}]"
        values["as_of"] = f"{suggested.last_year}-06-30"
        values["truncation"] = suggested.smallest
        values["maximum_loss"] = suggested.far
        values["exposure"] = _EXPOSURE_FILE
        values["exposure_in_money"] = "true"
        values |= {name: _written(heading) for name, heading in further_columns.items()}
    return values


def _unused_keys(keys: Mapping[str, Key], used: Collection[str], values: Mapping[str, str]) -> str:
    """A section's other keys as comments: first those with a value to offer, and then a line on each of the rest."""
    offers, others = [], []
    for name, entry in keys.items():
        if name in used:
            continue
        value = values.get(name, entry.example)
        if value is None or re.match(r"\{ (?!file\b)", value):  # a table of figures would suit no other data
            others.append(_comment(f"- {name}: {entry.meaning}", indent="  "))
        else:
            meaning = entry.meaning.replace(f", such as {value}.", ".")
            offers.append(f"{_comment(meaning)}\n# {name} = {value}")
    listed = ["\n".join(["# Further keys:", *others])] if others else []
    return "\n\n".join(offers + listed)


def _cells(file: Path, given: Mapping[str, Any]) -> pd.DataFrame:
    names = [name for role in _MAIN for name in (given.get(role), *USUAL_NAMES[role]) if name]
    try:
        grid = open_grid(file, given.get("sheet"), given.get("encoding"), given.get("separator"))
        return find_table(grid, set(map(key, names)))[0]
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None


def _seen_from(folder: Path, file: Path) -> Path:
    try:
        return Path(os.path.relpath(file.parent.resolve(), folder.resolve()), file.name)
    except ValueError:  # on another drive
        return file.resolve()


@opening_each_once()
def write_draft(file: Path, out: Path | None, given: Mapping[str, Any]) -> list[str]:
    """Write the model file, and return what to tell the user. `given` holds reading options and named columns."""
    import jinja2

    file = user_path(file)
    if not file.is_file():
        raise InputError(f"There is no file {file}. A model file names its table, so give one that is saved.")
    out = user_path(out) if out else file.with_suffix(".toml")
    if os.path.lexists(out):
        raise InputError(f"{out} exists already, and is left as it is. Name another with --out.")
    cells = _cells(file, given)
    names = list(map(str, cells.columns))
    kind = "events"
    gaps: list[int] = []
    try:
        table, kind = _as_its_kind(file, given)
        columns = dict(table.columns)
        suggested = _suggestions(table, kind)
        seen = [str(table)]
        doubts = [*table.questions, *map(str, table.warnings)]
        if kind == "annual":
            gaps = _gaps(table)
    except InputError as error:
        columns = _sure_columns(cells, given)
        suggested = _Suggestions()
        seen = []
        doubts = [str(error)]
    if gaps:
        doubts.append(f"There is no row for {listing(gaps)}. Say why, with missing_years.")

    sections = sections_of(kind)
    values = _values_to_offer(kind, suggested, _further(names, columns))
    # The keys that say how to read a table have served by now, if they were needed.
    used = {*columns, *_MAIN, *keys_of("DataSection"), "severity", "threshold"} - {"period"}
    if gaps:
        used.add("missing_years")
    first = {name: sections["data"][name] for name in _ASKED_FIRST if kind == "events"}
    asked = _unused_keys(first, used, values)
    used.update(first)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), trim_blocks=True, keep_trailing_newline=True
    )
    text = environment.get_template("draft.toml.jinja").render(
        comment=_comment,
        setting=_setting,
        title=file.stem,
        file=_seen_from(out.parent, file).as_posix(),
        names=listing(map(repr, names), 40),
        seen=seen,
        doubts=doubts,
        options=_reading_options(given),
        columns=columns,
        kind=kind,
        has_gaps=bool(gaps),
        asked=asked,
        suggested=suggested,
        model_keys=sections["model"],
        unused={section: _unused_keys(sections[section], used, values) for section in ("data", "model")},
    )
    write_whole(out, text.encode(errors="replace"), new=True)
    return [
        *seen,
        *(f"To settle: {doubt}" for doubt in doubts),
        *([_FIRST_OF_ALL] if asked else []),
        f"Wrote {out}. Make the choices that its comments describe, and then run it with 'bayesrisk run'.",
    ]
