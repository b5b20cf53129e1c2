"""Results as an Excel workbook: a sheet for each table of the JSON, and one of settings."""

import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import cache, partial
from math import floor, log10
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from bayesrisk.models.kind import Exhibit
from bayesrisk.report import repeat
from bayesrisk.report.export import document, plain
from bayesrisk.report.result import Result
from bayesrisk.report.summary import quote_table
from bayesrisk.report.wording import in_percent, is_share

type Rows = Sequence[Mapping[str, Any]]
type IsShare = Callable[[Mapping[str, Any], str], bool]  # of a row and a column

# Excel's own limits.
MOST_ROWS = 1_048_575
LONGEST_TEXT = 32_767
_LONGEST_NAME = 31

_MOST_QUOTED = 200
_FIGURES = {"reference", "lower", "median", "upper", "predictive", "mc_error", "loss", "mean", "var", "burning_cost"}
_PROBABILITIES = {"level", "share_infinite", "rate_on_line"}
_WIDEST = 70  # characters
_TO_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)|[\x00-\x08\x0b-\x1f\ufffe\uffff]")


def _tables(result: Result) -> Iterator[tuple[str, Rows, IsShare]]:
    """Each sheet's name and rows, and which of its cells are shares."""
    whole = document(result)

    def by_cover(row: Mapping[str, Any], column: str) -> bool:
        return column in _FIGURES and in_percent(result, row.get("measure"), row.get("cover", "gross"))

    def in_exhibit(exhibit: Exhibit, row: Mapping[str, Any], column: str) -> bool:
        return is_share(exhibit, result, column, row.get("cover", "gross"))

    def none(_row: Mapping[str, Any], _column: str) -> bool:
        return False

    yield "summary", plain(quote_table(result, _MOST_QUOTED).to_dict("records")), by_cover
    remarks = [{"kind": kind, "text": text} for kind in ("warning", "note") for text in whole[f"{kind}s"]]
    yield "remarks", remarks, none
    yield from ((name, whole[name], by_cover) for name in ("results", "treaty", "experience", "exceedance"))
    yield from ((name, whole[name], none) for name in ("checks", "parameters"))
    for exhibit in result.exhibits:
        yield exhibit.name, whole["tables"][exhibit.name], partial(in_exhibit, exhibit)
    sampled = [[name, value] for name, value in whole["diagnostics"].items() if value is not None]
    pairs: list[Any] = [["Title", result.title], ["Unit", result.unit or None], ["band", result.band], *sampled]
    pairs += [["Read", str(table)] for table in result.tables] + repeat.settings(result)
    pairs += [[f"Prior of {name}", f"{prior} ({source})"] for name, prior, source in repeat.priors(result)]
    pairs += [["model.toml", line] for line in repeat.model_file(result).split("\n") if line]
    yield "settings", [{"setting": name, "value": value} for name, value in pairs], none


def _number_format(column: str, value: float, share: bool) -> str:
    """Four significant digits or more. The cell itself keeps them all."""
    if column in ("year", "return_period") or isinstance(value, bool) or (isinstance(value, int) and not share):
        return "General" if abs(value) < 10_000 else "#,##0"
    size = 1  # the power of ten of the figure as it is shown
    if value:
        size = floor(log10(abs(value))) + (2 if share else 0)
    if not -6 < size < 15:
        return "0.000E+00"
    decimals = (2 if share else 3) - size
    pattern = f"#,##0.{'0' * decimals}" if decimals > 0 else "#,##0"
    return f"{pattern}%" if share else pattern


def _escaped(text: str) -> str:
    """Excel writes a control character as _x001B_, so text that already looks like that is escaped too."""
    text = _TO_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", text)
    text = text.encode(errors="replace").decode()
    return text if len(text) <= LONGEST_TEXT else f"{text[: LONGEST_TEXT - 30]} [the rest is in the JSON]"


def _is_probability(row: Mapping[str, Any], column: str) -> bool:
    return column in _PROBABILITIES and row.get("measure") != "return_level"


def _fill(sheet: Any, rows: Rows, shares: IsShare) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    @cache
    def style(side: str, wrap: bool, number_format: str, bold: bool) -> Any:
        sample = WriteOnlyCell(sheet)
        sample.alignment = Alignment(side, "top", wrap_text=wrap)
        sample.font = Font("Calibri", 11, bold=bold)
        sample.number_format = number_format
        return sample._style

    def cell(column: str, value: Any, share: bool = False, bold: bool = False) -> Any:
        if value is None:
            return None
        if isinstance(value, str):
            made = WriteOnlyCell(sheet, _escaped(value))
            made.data_type = "s"  # whatever it starts with
            number_format = "@" if len(value) < 256 else "General"
        else:
            made = WriteOnlyCell(sheet, value)
            number_format = _number_format(column, value, share)
        made._style = style(sides[column], len(str(value)) > _WIDEST, number_format, bold)
        return made

    sides = {}
    for place, name in enumerate(rows[0], 1):
        texts = [row[name] for row in rows if isinstance(row[name], str) and row[name] != "inf"]
        sides[name] = "left" if texts else "right"
        width = max(len(name) + 4, max(map(len, texts), default=14))
        sheet.column_dimensions[get_column_letter(place)].width = min(width + 1, _WIDEST)
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(rows[0]))}{len(rows) + 1}"
    sheet.append([cell(name, name, bold=True) for name in rows[0]])
    for row in rows:
        sheet.append(
            [cell(name, value, shares(row, name) or _is_probability(row, name)) for name, value in row.items()]
        )


def _free_name(name: str, taken: Sequence[str]) -> str:
    name = re.sub(r"[\[\]:*?/\\']", "_", name)
    known = {other.casefold() for other in taken}
    names = (f"{name[: _LONGEST_NAME - 4]} {n}" if n > 1 else name[:_LONGEST_NAME] for n in range(1, 1000))
    return next(free for free in names if free.casefold() not in known)


def to_workbook(result: Result) -> bytes:
    """The workbook's content. Numbers are numbers, and no text is ever a formula or a link."""
    from openpyxl import Workbook
    from openpyxl.writer.excel import ExcelWriter

    book = Workbook(write_only=True)
    for name, rows, shares in _tables(result):
        for first in range(0, len(rows), MOST_ROWS):
            _fill(book.create_sheet(_free_name(name, book.sheetnames)), rows[first : first + MOST_ROWS], shares)
    # With no date in it, equal runs give equal files.
    book.properties.creator = "bayesrisk"
    book.properties.created = book.properties.modified = datetime(1980, 1, 1)
    dated = io.BytesIO()
    ExcelWriter(book, ZipFile(dated, "w")).save()
    content = io.BytesIO()
    with ZipFile(dated) as parts, ZipFile(content, "w") as archive:
        for name in parts.namelist():
            archive.writestr(ZipInfo(name), parts.read(name), ZIP_DEFLATED)
    return content.getvalue()
