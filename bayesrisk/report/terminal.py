"""Results as text for a terminal. Everything is printed as plain text, never as markup."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayesrisk.report import wording
from bayesrisk.report.result import Result
from bayesrisk.report.verdict import experience_sheet, other_warnings, verdict


def print_sheet(sheet: wording.Sheet, console: Console) -> None:
    """Print one table under its title."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, name in enumerate(sheet.header):
        label = position < sheet.labels
        width = max(
            len(word) for cell in (name, *(row[position] for row in sheet.rows)) for word in (cell.split() or [""])
        )
        table.add_column(Text(name), justify="left" if label else "right", overflow="fold", min_width=min(width, 18))
    for row in sheet.rows:
        table.add_row(*map(Text, row))
    console.print(Text(f"\n{sheet.title}", style="bold"))
    console.print(table, crop=False)
    if sheet.remark:
        console.print(Text(sheet.remark, style="dim"))


def print_result(result: Result, console: Console) -> None:
    """Print what was read, the figures, and how to read them."""

    def say(line: object, style: str = "") -> None:
        console.print(Text(wording.printable(line), style=style), soft_wrap=True)

    say(result.title, "bold")
    for line in (*result.tables, f"Model: {result.description}.", *result.notes):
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
    for sheet in (
        *sheets,
        *(wording.exhibit_sheet(exhibit, result) for exhibit in result.exhibits if exhibit.shown),
    ):
        print_sheet(sheet, console)
    console.print()
    for line in (*wording.legend(result), wording.convergence(result)):
        say(line, "dim")
    for warning in other_warnings(result):
        say(f"Warning: {warning}", "yellow")
