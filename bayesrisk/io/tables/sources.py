"""Open a CSV, TSV, Excel or Parquet file, or a pandas or xarray object, as a grid of raw cells."""

import csv
import hashlib
import io
import re
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import IO, Any

import chardet
import numpy as np
import pandas as pd
from xopen import xopen

from bayesrisk.errors import InputError
from bayesrisk.io.atomic import cannot_open, user_path
from bayesrisk.io.tables.grid import MAX_BYTES, Grid, check_size
from bayesrisk.io.tables.workbooks import from_workbook

STANDARD_INPUT = "-"
GUESSED_ENCODING = (
    "The file is not UTF-8, so it was read as Windows-1252. If names look wrong, set encoding (--encoding), such as "
    "gbk, cp932 or cp1250."
)
# A table has too few words to tell one code page from another: given them all, a pound sign is taken for Thai.
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_SEPARATORS = ("\t", ";", ",", "|")
_SNIFFED_LINES = 200
_opened: ContextVar[dict[tuple[str | None, ...], Grid] | None] = ContextVar("opened", default=None)


@contextmanager
def opening_each_once() -> Iterator[None]:
    """Keep the grid of each file, so that its columns can be taken in several ways. A pipe cannot be read again."""
    token = _opened.set({})
    try:
        yield
    finally:
        _opened.reset(token)


def open_grid(source: Any, sheet: str | None, encoding: str | None, separator: str | None) -> Grid:
    """Read a path, "-" for standard input, or an in-memory table. The format follows the content, not the name."""
    if not isinstance(source, str | Path):
        return _from_object(source).trimmed()
    opened = _opened.get()
    if opened is None:
        opened = {}
    request = (str(source), sheet, encoding, separator)
    if request not in opened:
        opened[request] = _from_file(source, sheet, encoding, separator).trimmed()
    return opened[request]


def _from_file(source: str | Path, sheet: str | None, encoding: str | None, separator: str | None) -> Grid:
    content = _read_bytes(source)
    checksum = hashlib.sha256(content).hexdigest()
    content = _unpacked(content)
    if content.startswith(b"PAR1"):
        grid = _from_parquet(content)
    elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        grid = from_workbook(content, sheet)
    else:
        text, notes = decode_text(content, encoding)
        del content  # a large file should not be in memory twice
        grid = _from_text(text, separator, notes)
    return replace(grid, checksum=checksum)


def _read_bytes(source: str | Path) -> bytes:
    try:
        if str(source) == STANDARD_INPUT:
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("Nothing is being sent to it. Pipe the table in, or give a file's name.")
            return _up_to_the_limit(sys.stdin.buffer)
        path = user_path(source)
        size = path.stat().st_size if path.is_file() else 0
        if size > MAX_BYTES:
            raise InputError(f"The file has {size / 1e6:,.0f} MB; the limit is {MAX_BYTES / 1e6:,.0f} MB. Split it.")
        with path.open("rb") as file:
            return file.read() if path.is_file() else _up_to_the_limit(file)
    except OSError as error:
        raise cannot_open(source, error) from None


def _up_to_the_limit(stream: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while block := stream.read(1 << 24):
        content.write(block)
        if content.tell() > MAX_BYTES:
            raise InputError(f"The input exceeds the limit of {MAX_BYTES / 1e6:,.0f} MB. Split it.")
    return content.getvalue()


def _unpacked(content: bytes) -> bytes:
    try:
        with xopen(io.BytesIO(content), "rb", threads=0) as stream:
            return _up_to_the_limit(stream)
    except (InputError, MemoryError):
        raise
    except Exception:  # each format has errors of its own
        raise InputError("This compressed file is damaged or cut short. Make it again.") from None


def _from_object(source: Any) -> Grid:
    import xarray as xr

    if isinstance(source, xr.Dataset):
        source = source.to_dataframe()
    elif isinstance(source, xr.DataArray):
        source = source.to_dataframe(source.name or "loss")
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "loss")
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"Cannot read a {type(source).__name__}. Give a file's path, or a pandas or xarray object.")
    check_size(*source.shape)
    if isinstance(source.index, pd.DatetimeIndex | pd.PeriodIndex) and source.index.name is None:
        source = source.rename_axis("date")
    named = [name for name in source.index.names if name is not None and name not in source.columns]
    cells = (source.reset_index(named) if named else source).set_axis(pd.RangeIndex(1, len(source) + 1))
    return Grid(cells, header=tuple(cells.columns))


def _from_parquet(content: bytes) -> Grid:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        check_size(file.metadata.num_rows, file.metadata.num_columns)
        return _from_object(file.read().to_pandas())
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError):
        raise InputError("This Parquet file is damaged. Save it again.") from None


def decode_text(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, with plain line ends, and a note if its encoding had to be guessed."""
    name = encoding or chardet.detect(content, max_bytes=MAX_BYTES, include_encodings=_ENCODINGS)["encoding"]
    if name is None:
        raise InputError("This is damaged, or not a table or a text. Save it again as UTF-8.")
    guessed = not encoding and name == "Windows-1252" and not content.isascii()
    try:
        # Digits read the same in every Windows code page, so only names can suffer from the guess.
        text = content.decode(name, "backslashreplace" if guessed else "strict")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8, cp1252 or cp932.") from None
    except UnicodeError as error:
        raise InputError(f"The text is not valid {name} ({error}). Set encoding to the one it was saved in.") from None
    notes = [GUESSED_ENCODING] if guessed else []
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(
            f"Line {line} has a NUL byte, so this is damaged, or not a table in CSV, Excel or Parquet form."
        )
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), notes


def _sniff_separator(lines: list[str]) -> str:
    """The separator that splits the most lines, header included, into the same number of fields."""

    def score(separator: str) -> int:
        try:
            widths = Counter(len(row) for row in csv.reader(lines, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return 0
        widths.pop(1, None)
        # Decimal commas in a single column split its values but not its header.
        split_header = any(separator in line and not re.search(r"\d", line.split(separator)[-1]) for line in lines)
        split_header |= any(re.search(rf"[^\W\d_].*{re.escape(separator)}", line) is not None for line in lines[:20])
        return max(widths.values(), default=0) if split_header else 0

    scores = {separator: score(separator) for separator in _SEPARATORS}
    enough = max(0.8 * max(scores.values()), min(len(lines) / 4, 2), 1)
    return next((separator for separator in _SEPARATORS if scores[separator] >= enough), "\x1f")


def _count_in_each_line(data: bytes, character: str) -> np.ndarray:
    codes = np.frombuffer(data, dtype=np.uint8)
    line_ends = np.r_[0, np.flatnonzero(codes == ord("\n")), len(data)]
    return np.diff(np.searchsorted(np.flatnonzero(codes == character.encode()[0]), line_ends))


def _from_text(text: str, separator: str | None, notes: list[str]) -> Grid:
    check_size(text.count("\n"), 1)
    declared = re.match(r'"?sep=(.)"?\n', text)  # Excel's own hint
    if declared:
        separator = separator or declared[1]
        text = text[declared.end() - 1 :]
    if not text.strip():
        raise InputError("The file is empty. It needs a header row and a row for each loss.")
    sample = list(islice((line for line in io.StringIO(text[:2_000_000]) if line.strip()), _SNIFFED_LINES))
    if separator in ("tab", "\\t"):
        separator = "\t"
    separator = separator or _sniff_separator(sample)
    if len(separator) != 1:
        raise InputError(f"The separator is one character, or 'tab'; got {separator!r}.")
    data = text.encode()
    separators = _count_in_each_line(data, separator)
    width = int(separators.max()) + 1
    check_size(len(separators), width)
    try:
        cells = pd.read_csv(
            io.BytesIO(data),
            sep=separator,
            header=None,
            names=range(width),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            index_col=False,
            low_memory=False,
        )
    except (pd.errors.ParserError, ValueError) as error:
        if "Too many columns specified" not in str(error):
            reason = str(error).split("C error: ")[-1].strip()
            raise InputError(
                f"The text is not a regular table ({reason}). Look for an unclosed quotation mark."
            ) from None
        # Separators inside quotes made the width too large for the fast parser.
        cells = pd.DataFrame(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), dtype=str)
    cells = cells.set_axis(pd.RangeIndex(1, len(cells) + 1))
    if len(cells) < text.rstrip("\n").count("\n") + 1:
        _refuse_swallowed_rows(cells, separator)
    return Grid(cells, separator=separator, notes=notes)


def _refuse_swallowed_rows(cells: pd.DataFrame, separator: str) -> None:
    """Two stray quotation marks turn every row between them into one cell."""
    fields = int((cells.fillna("") != "").sum(axis="columns").max())
    for _, column in cells.items():
        for row, cell in column[column.str.contains("\n", regex=False, na=False)].items():
            has_figures = re.search(rf"\d\s*{re.escape(separator)}|{re.escape(separator)}\s*\d", cell)
            if has_figures and cell.count(separator) >= fields - 1:
                raise InputError(
                    f"A quotation mark in row {row} is not closed until a later row, so it would hide rows. Remove it."
                )
