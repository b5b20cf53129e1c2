"""Results as text for a terminal. Everything is printed as plain text, never as markup."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import accumulate

from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from bayesrisk.report import sheets, wording
from bayesrisk.report.result import Result
from bayesrisk.report.summary import quote_sheet
from bayesrisk.report.verdict import experience_sheet, other_warnings, verdict

WIDTH = 100  # columns
SCREEN = 30  # lines
_LONGEST_WORD = 18
_BRIEF_ROWS = 5


def _panels(sheet: wording.Sheet, width: int) -> Iterator[dict[int, int]]:
    """The least width of each column, in as many tables as it takes to fit. Each repeats the labels."""

    def least(column: int) -> int:
        cells = [row[column] for row in sheet.rows]
        if column < sheet.labels:  # words may wrap, and figures may not
            cells = [word[:_LONGEST_WORD] for cell in cells for word in cell.split()]
        words = [word[:_LONGEST_WORD] for word in sheet.header[column].split()]
        if len(words) == 3:  # such a heading takes two lines
            words.append(" ".join(words[:2]))
        return min(max(map(cell_len, [*cells, *words]), default=0), width // 3)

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
            if wanted - width <= spare:
                more = max(wanted - width, 0)
            elif column < sheet.labels:
                more = max(spare, 0)
            else:
                more = 0
            spare -= more
            justify: JustifyMethod = "left" if column < sheet.labels else "right"
            table.add_column(Text(sheet.header[column]), justify=justify, overflow="fold", width=width + more)
        for row in sheet.rows:
            table.add_row(*(Text(row[column]) for column in panel))
        if place > 0:
            console.print()
        console.print(table, crop=False)
    if sheet.remark:
        console.print(Text(sheet.remark, style="dim"))


def _say(console: Console, lines: Iterable[object], style: str = "") -> None:
    for line in lines:
        console.print(Text(wording.printable(line), style=style))


def _print_answer(result: Result, tables: Iterable[wording.Sheet], console: Console) -> None:
    _say(console, [result.title], "bold")
    for sheet in tables:
        print_sheet(sheet, console)
    console.print()
    opening, failures = verdict(result)
    _say(console, filter(None, [opening]), "bold yellow" if failures else "green")
    _say(console, [f"- {line}" for line in failures], "yellow")
    _say(console, [f"Warning: {warning}" for warning in other_warnings(result)], "yellow")
    if result.description != result.title:
        _say(console, [f"Model: {result.description}."])
    _say(console, result.tables)


def _first_tables(result: Result) -> list[wording.Sheet]:
    """The price, and any table of groups that belongs beside it. The price then leaves the groups to that one."""
    briefs = [sheets.brief_sheet(exhibit, result, _BRIEF_ROWS) for exhibit in result.exhibits if exhibit.brief]
    return [quote_sheet(result, with_groups=not briefs), *briefs]


def _sheets(result: Result) -> Iterator[wording.Sheet]:
    """What drives the price, then every figure, then the diagnostics."""
    exhibits = partial(
        sheets.exhibit_sheets, result, most=wording.MOST_ROWS_SHOWN, most_groups=wording.MOST_GROUPS_SHOWN
    )
    yield from exhibits(driving=True)
    yield from sheets.result_sheets(result)
    yield experience_sheet(result)
    if result._counts_claims or result.results.group.isna().all():  # a panel's groups fill the screen already
        yield sheets.exceedance_sheet(result)
    yield from exhibits(driving=False)
    if result.fit is not None:
        yield sheets.parameter_sheet(result)


def print_result(result: Result, console: Console, everything: bool = False) -> None:
    """Print the price, the verdict and what was read; then everything else, or the notes that fit one screen."""
    tables = _first_tables(result)
    _print_answer(result, tables, console)
    if everything:
        _say(console, result.notes)
        for sheet in (sheet for sheet in _sheets(result) if sheet.rows):
            print_sheet(sheet, console)
        _say(console, ["", *wording.legend(result), wording.convergence(result)], "dim")
        return
    with console.capture() as answer:
        _print_answer(result, tables, console)
    heights = accumulate(len(Text(note).wrap(console, console.width)) for note in result.notes)
    fitting = sum(height <= SCREEN - 2 - answer.get().count("\n") for height in heights)
    _say(console, result.notes[:fitting])
    left = len(result.notes) - fitting
    notes = "note" if left == 1 else "notes"
    more = f"{left} more {notes}, " if left else ""
    _say(console, ["", f"--all adds {more}what drives the price, every figure and the diagnostics."], "dim")
