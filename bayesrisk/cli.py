"""The command line. Heavy imports wait until a command needs them."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from bayesrisk.errors import InputError, MissingExtraError

if TYPE_CHECKING:
    from bayesrisk.inference.sampler import Progress
    from bayesrisk.report.result import Result

app = typer.Typer(
    help="Premium, VaR and ES with uncertainty bands, from a short loss history.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Json = Annotated[bool, Option("--json", help="Print only JSON.")]
ReferenceOnly = Annotated[bool, Option("--reference-only", help="Fit only the classical twin: quick, but no bands.")]
Seed = Annotated[int | None, Option(min=0, help="The random seed. Default: 0.")]


@contextmanager
def _progress() -> Iterator["Progress"]:
    """A live bar on a terminal; otherwise one line for each stage. Always on standard error."""
    from rich import progress as bars
    from rich.console import Console

    console, seen = Console(stderr=True), set()
    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    ) as bar:
        task = bar.add_task("Reading", total=None)

        def report(stage: str, share: float | None) -> None:
            bar.tasks[0].total = None if share is None else 1.001  # a finished task would stop the spinner
            bar.update(task, description=stage, completed=share or 0)
            if not console.is_terminal and stage not in seen:
                seen.add(stage)
                print(f"{stage}...", file=sys.stderr)

        yield report


def _show(compute: Callable[["Progress"], "Result"], as_json: bool) -> None:
    from rich.console import Console

    from bayesrisk.report import machine, terminal, wording

    with _progress() as progress:
        result = compute(progress)
    if as_json:
        print(machine.to_json(result))
        for line in (*result.tables, *(f"Warning: {warning}" for warning in result.warnings)):
            print(wording.printable(line), file=sys.stderr)
    else:
        terminal.print_result(result, Console(width=None if sys.stdout.isatty() else 120))


@app.command()
def run(
    model_file: Annotated[
        str, Argument(metavar="NAME | FILE.toml", help="A name from 'bayesrisk list', or your own file.")
    ],
    as_json: Json = False,
    reference_only: ReferenceOnly = False,
    seed: Seed = None,
) -> None:
    """Fit and price as a model file says."""
    from bayesrisk.workflow.run import run as run_file

    _show(
        lambda progress: run_file(model_file, seed=seed, reference_only=reference_only, progress=progress),
        as_json,
    )


@app.command("list")
def list_model_files() -> None:
    """List the model files that ship with bayesrisk."""
    from bayesrisk.io.model_file import read_toml, shipped_model_files

    for name, path in shipped_model_files().items():
        print(f"{name:<21} {read_toml(path).get('title', '')}")


def main() -> None:
    """Run the command line. Bad input exits with status 2 and one plain message."""
    try:
        app()
    except (InputError, MissingExtraError) as error:
        from bayesrisk.report.wording import printable

        print(f"Error: {printable(error)}", file=sys.stderr)
        sys.exit(2)
