"""Open one sheet of a workbook, with what calamine does not tell: errors, unsaved formulas and hidden rows."""

import io
import posixpath
import re
import zipfile
from html import unescape
from typing import Any

import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.io.tables.grid import MAX_BYTES, MAX_CELLS, UNSAVED_FORMULA, Grid, check_size

type _Faults = dict[tuple[int, int], str]  # by row and column, each counted from one

_CELL = rb"<(?:\w+:)?c\b(?=[^>]*?\sr=\"([A-Z]{1,3})(\d+)\")"
_FILLED = re.compile(_CELL + rb"[^>]*(?<!/)>(?!</)")
_ERROR = re.compile(_CELL + rb"(?=[^>]*?\st=\"e\")[^>]*(?<!/)>(?:(?!</(?:\w+:)?c>).)*?<(?:\w+:)?v>([^<]+)<", re.S)
# A formula whose result is the empty text is marked t="str", and is a true blank.
_UNSAVED = re.compile(
    _CELL
    + rb"(?![^>]*?\st=\"str\")[^>]*(?<!/)><(?:\w+:)?f\b[^>]*(?:/>|>[^<]*<[^>]*>)(?:<(?:\w+:)?v\s*(?:/>|></[^>]*>))?</"
)
_HIDDEN_ROW = re.compile(rb"<(?:\w+:)?row\b(?=[^>]*?\shidden=\"(?:1|true)\")[^>]*?\sr=\"(\d+)\"")


def from_workbook(content: bytes, sheet: str | None) -> Grid:
    """The named sheet, or else the only one that is visible and filled."""
    import python_calamine

    try:
        archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
        if archive and sum(member.file_size for member in archive.infolist()) > 2 * MAX_BYTES:
            raise InputError(f"The workbook unpacks to over {2 * MAX_BYTES / 1e6:,.0f} MB. Save the one sheet as CSV.")
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        name, chosen, markup = _chosen_sheet(book, archive, sheet)
        check_size(chosen.total_height, chosen.total_width)
        rows = chosen.to_python(skip_empty_area=False)
        settings = _member(archive, "xl/workbook.xml")
        faults = _xlsx_faults(markup) if archive else _xls_faults(content, name)
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException:  # calamine reports some damage by a panic, which is not an Exception
        raise InputError(
            "This is not a workbook that can be read: it may be damaged or have a password. Save it as CSV."
        ) from None
    cells = pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1), dtype=object)
    notes = [f"Sheet {name!r} was read."] if sheet is None and len(book.sheet_names) > 1 else []
    hidden = [row for row in map(int, _HIDDEN_ROW.findall(markup)) if 0 < row <= len(rows) and any(rows[row - 1])]
    if hidden:
        notes.append(f"Row {listing(hidden)} is hidden in the workbook, and was read like the others.")
    if re.search(rb'<(?:\w+:)?col\b[^>]*\shidden="(?:1|true)"', markup):
        notes.append("The sheet has hidden columns, which were read like the others.")
    from_1904 = re.search(rb'date1904="(?:1|true)"', settings) is not None
    return Grid(_with_faults(cells, faults), notes=notes, from_1904=from_1904)


def _chosen_sheet(book: Any, archive: zipfile.ZipFile | None, wanted: str | None) -> tuple[str, Any, bytes]:
    """The sheet's name, its cells and its XML."""
    import python_calamine as calamine

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
    if wanted is None:
        names = [sheet.name for sheet in sheets if sheet.visible == calamine.SheetVisibleEnum.Visible]
    else:
        names = [sheet.name for sheet in sheets if sheet.name.strip().casefold() == wanted.strip().casefold()]
    filled = []
    for name in names:
        markup = _markup(archive, name)
        _check_extent(markup)
        cells = book.get_sheet_by_name(name)
        if cells.height:
            filled.append((name, cells, markup))
        if len(filled) > 1:
            break
    if not filled and names and (wanted or len(names) == len(sheets)):
        raise InputError(
            f"The {'sheet' if wanted else 'workbook'} is empty. It needs a header and a row for each loss."
        )
    if len(filled) != 1:
        present = listing(repr(sheet.name) for sheet in sheets)
        raise InputError(f"The workbook has the sheets {present}. Name one with sheet (--sheet).")
    return filled[0]


def _member(archive: zipfile.ZipFile | None, name: str) -> bytes:
    return archive.read(name) if archive and name in archive.namelist() else b""


def _markup(archive: zipfile.ZipFile | None, sheet: str) -> bytes:
    """A sheet's XML. Only the .xlsx format has it."""

    def tags(member: str, tag: str) -> list[dict[str, str]]:
        xml = _member(archive, member).decode(errors="replace")
        texts = re.findall(rf"<(?:\w+:)?{tag}\s((?:[^>\"]|\"[^\"]*\")*)>", xml)
        return [{name: unescape(value) for name, value in re.findall(r'(\w+)="([^"]*)"', text)} for text in texts]

    ids = {tag.get("id") for tag in tags("xl/workbook.xml", "sheet") if tag.get("name") == sheet}
    targets = [tag["Target"] for tag in tags("xl/_rels/workbook.xml.rels", "Relationship") if tag.get("Id") in ids]
    return _member(archive, posixpath.normpath(posixpath.join("xl", targets[0])).lstrip("/")) if targets else b""


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _check_extent(markup: bytes) -> None:
    """Refuse before reading: two filled cells far apart would fill the memory. Formatting alone takes none."""
    columns = max(map(_column_number, set(re.findall(rb' r="([A-Z]{1,3})\d', markup))), default=0)
    rows = max(map(int, re.findall(rb'row [^>]*?r="(\d+)"', markup)), default=0)
    if rows * columns > MAX_CELLS:
        filled = [(_column_number(letters), int(row)) for letters, row in _FILLED.findall(markup)] or [(0, 0)]
        check_size(max(row for _, row in filled), max(column for column, _ in filled))


def _xlsx_faults(markup: bytes) -> _Faults:
    faults = _ERROR.findall(markup) if b't="e"' in markup else []
    if re.search(rb"[<:]f[ >/]", markup):
        faults += [(*place, UNSAVED_FORMULA.encode()) for place in _UNSAVED.findall(markup)]
    return {(int(row), _column_number(letters)): text.decode(errors="replace") for letters, row, text in faults}


def _xls_faults(content: bytes, name: str) -> _Faults:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, on_demand=True, logfile=io.StringIO())
    sheet = book.sheet_by_name(name)
    return {
        (row + 1, column + 1): xlrd.error_text_from_code.get(sheet.cell_value(row, column), "#N/A")
        for row in range(sheet.nrows)
        for column, kind in enumerate(sheet.row_types(row))
        if kind == xlrd.XL_CELL_ERROR
    }


def _with_faults(cells: pd.DataFrame, faults: _Faults) -> pd.DataFrame:
    """Put back the errors and the unsaved formulas, which calamine gives as blanks."""
    if not faults:
        return cells
    rows = max(cells.shape[0], *(row for row, _ in faults))
    columns = max(cells.shape[1], *(column for _, column in faults))
    check_size(rows, columns)
    values = cells.reindex(index=range(1, rows + 1), columns=range(columns)).to_numpy(dtype=object, copy=True)
    for (row, column), text in faults.items():
        values[row - 1, column - 1] = text
    return pd.DataFrame(values, index=pd.RangeIndex(1, rows + 1), dtype=object)
