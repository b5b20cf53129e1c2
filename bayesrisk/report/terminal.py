"""Results as text for a terminal. Everything is printed as plain text, never as markup."""

from collections.abc import Iterator

from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from bayesrisk.report import wording
from bayesrisk.report.result import Result
from bayesrisk.report.verdict import experience_sheet, other_warnings, verdict

WIDTH = 100
_LONGEST_WORD = 18


def _panels(sheet: wording.Sheet, width: int) -> Iterator[dict[int, int]]:
    """The least width of each column, in as many tables as it takes to fit. Each repeats the labels."""

    def least(column: int) -> int:
        cells = [row[column] for row in sheet.rows]
        if column < sheet.labels:  # words may wrap, and figures may not
            cells = [word[:_LONGEST_WORD] for cell in cells for word in cell.split()]
        pieces = [*cells, *(word[:_LONGEST_WORD] for word in sheet.header[column].split())]
        return min(max(map(cell_len, pieces), default=1), width // 3)

    labels = {column: least(column) for column in range(sheet.labels)}
    panel = dict(labels)
    for column in range(sheet.labels, len(sheet.header)):
        if len(panel) > len(labels) and sum(panel.values()) + 2 * len(panel) + least(column) > width:
            yield panel
            panel = dict(labels) or {0: least(0)}
        panel[column] = least(column)
    yield panel


def print_sheet(sheet: wording.Sheet, console: Console) -> None:
    """Print one table under its title."""
    console.print(Text(f"\n{sheet.title}", style="bold"))
    for place, panel in enumerate(_panels(sheet, console.width)):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        spare = console.width - sum(panel.values()) - 2 * (len(panel) - 1)
        for column, width in panel.items():  # labels, and then headings, take what room there is
            wanted = max(cell_len(row[column]) for row in (sheet.header, *sheet.rows))
            more = max(wanted - width, 0) if wanted - width <= spare else max(spare, 0) * (column < sheet.labels)
            spare -= more
            justify: JustifyMethod = "left" if column < sheet.labels else "right"
            table.add_column(Text(sheet.header[column]), justify=justify, overflow="fold", width=width + more)
        for row in sheet.rows:
            table.add_row(*(Text(row[column]) for column in panel))
        console.print(*[""] * bool(place), table, crop=False)
    if sheet.remark:
        console.print(Text(sheet.remark, style="dim"))


def print_result(result: Result, console: Console) -> None:
    """Print what was read, the figures, and how to read them."""

    def say(line: object, style: str = "") -> None:
        console.print(Text(wording.printable(line), style=style))

    say(result.title, "bold")
    model = [f"Model: {result.description}."] * (result.description != result.title)
    for line in (*result.tables, *model, *result.notes):
        say(line)
    opening, failures = verdict(result)
    if opening:
        console.print()
        say(opening, "bold yellow" if failures else "green")
    for line in failures:
        say(f"- {line}", "yellow")
    sheets = [*wording.result_sheets(result)]
    sheets += [sheet for sheet in (wording.exceedance_sheet(result), experience_sheet(result)) if sheet.rows]
    if result.fit is not None:
        sheets.append(wording.parameter_sheet(result))
    shown = (exhibit for exhibit in result.exhibits if exhibit.shown)
    sheets += [wording.exhibit_sheet(one, result, most_groups=wording.MOST_GROUPS_SHOWN) for one in shown]
    for sheet in sheets:
        print_sheet(sheet, console)
    console.print()
    for line in (*wording.legend(result), wording.convergence(result)):
        say(line, "dim")
    for warning in other_warnings(result):
        say(f"Warning: {warning}", "yellow")
