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

MOST_ROWS, LONGEST_TEXT, _LONGEST_NAME = 1_048_575, 32_767, 31  # Excel's own limits
_MOST_QUOTED = 200
_FIGURES = {"reference", "lower", "median", "upper", "predictive", "mc_error", "loss", "mean", "var", "burning_cost"}
_PROBABILITIES = {"level", "share_infinite", "rate_on_line"}
_WIDEST = 70  # characters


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
    for one in result.exhibits:
        yield one.name, whole["tables"][one.name], partial(in_exhibit, one)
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
    size = floor(log10(abs(value))) + 2 * share if value else 1
    if not -6 < size < 15:
        return "0.000E+00"
    decimals = max(3 - size - share, 0)
    return "#,##0" + f".{'0' * decimals}" * bool(decimals) + "%" * share


def _escaped(text: str) -> str:
    """Excel writes a control character as _x001B_, so text that already looks like that is escaped too."""
    text = re.sub(r"_(?=x[0-9A-Fa-f]{4}_)|[\x00-\x08\x0b-\x1f\ufffe\uffff]", lambda one: f"_x{ord(one[0]):04X}_", text)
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
        sample.alignment, sample.font = Alignment(side, "top", wrap_text=wrap), Font("Calibri", 11, bold=bold)
        sample.number_format = number_format
        return sample._style

    def cell(column: str, value: Any, share: bool = False, bold: bool = False) -> Any:
        if value is None:
            return None
        if isinstance(value, str):
            made, number_format = WriteOnlyCell(sheet, _escaped(value)), "@" * (len(value) < 256) or "General"
            made.data_type = "s"  # whatever it starts with
        else:
            made, number_format = WriteOnlyCell(sheet, value), _number_format(column, value, share)
        made._style = style(sides[column], len(str(value)) > _WIDEST, number_format, bold)
        return made

    sides = {}
    for place, name in enumerate(rows[0], 1):
        texts = [row[name] for row in rows if isinstance(row[name], str) and row[name] != "inf"]
        sides[name], width = "left" if texts else "right", max(len(name) + 4, 14 * (not texts), *map(len, texts))
        sheet.column_dimensions[last := get_column_letter(place)].width = min(width + 1, _WIDEST)
    sheet.freeze_panes, sheet.auto_filter.ref = "A2", f"A1:{last}{len(rows) + 1}"
    sheet.append([cell(name, name, bold=True) for name in rows[0]])
    for row in rows:
        sheet.append(
            [cell(name, value, shares(row, name) or _is_probability(row, name)) for name, value in row.items()]
        )


def _free_name(name: str, taken: Sequence[str]) -> str:
    name, known = re.sub(r"[\[\]:*?/\\']", "_", name), {one.casefold() for one in taken}
    names = (f"{name[: _LONGEST_NAME - 4]} {n}" if n > 1 else name[:_LONGEST_NAME] for n in range(1, 1000))
    return next(one for one in names if one.casefold() not in known)


def to_workbook(result: Result) -> bytes:
    """The workbook's content. Numbers are numbers, and no text is ever a formula or a link."""
    from openpyxl import Workbook
    from openpyxl.writer.excel import ExcelWriter

    book = Workbook(write_only=True)
    for name, rows, shares in _tables(result):
        for first in range(0, len(rows), MOST_ROWS):
            _fill(book.create_sheet(_free_name(name, book.sheetnames)), rows[first : first + MOST_ROWS], shares)
    # With no date in it, equal runs give equal files.
    book.properties.creator, book.properties.created = "bayesrisk", datetime(1980, 1, 1)
    book.properties.modified = book.properties.created
    ExcelWriter(book, ZipFile(dated := io.BytesIO(), "w")).save()
    with ZipFile(dated) as parts, ZipFile(content := io.BytesIO(), "w") as archive:
        for name in parts.namelist():
            archive.writestr(ZipInfo(name), parts.read(name), ZIP_DEFLATED)
    return content.getvalue()
