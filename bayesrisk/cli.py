"""The command line. Heavy imports wait until a command needs them."""

import atexit
import gc
import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer
from typer import Argument, Option

from bayesrisk.errors import InputError, MissingExtraError
from bayesrisk.workflow.commands import (
    KIND_HELP,
    OUTPUT,
    PRICE,
    READING,
    SAMPLING,
    SEGMENTS,
    START,
    InitCommand,
    PriceCommand,
)

if TYPE_CHECKING:
    from bayesrisk.progress import Progress

_LONGEST_MESSAGE = 1500

app = typer.Typer(
    help="Premium, VaR and ES with uncertainty bands, from a short loss history.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _option(topic: str, text: str, *spellings: str, **settings: Any) -> Any:
    return Option(*spellings, help=text, rich_help_panel=topic, **settings)


# These are no keys of a model file, or are typed in a form of their own. The other flags come from the keys.
Json = Annotated[bool, _option(OUTPUT, "Print only JSON.", "--json")]
All = Annotated[bool, _option(OUTPUT, "Print every table, not just the first screen.", "--all")]
ReferenceOnly = Annotated[
    bool, _option(SAMPLING, "Fit only the classical twin: quick, but no bands.", "--reference-only")
]
Seed = Annotated[int | None, _option(SAMPLING, "The random seed. Default: 0.", min=0, metavar="NUMBER")]
Out = Annotated[
    Path | None, _option(START, "Write the report, a workbook, the tables and the fit here.", metavar="DIR")
]
Workers = Annotated[
    int | None, _option(SEGMENTS, "Local processes for segments. Default: one per core.", min=1, metavar="NUMBER")
]
Scheduler = Annotated[str | None, _option(SEGMENTS, "Run segments on this Dask cluster.", metavar="ADDRESS")]
Export = Annotated[
    Path | None, _option(OUTPUT, "Write simulated years to a new .csv or .parquet file.", metavar="FILE")
]
ExportYears = Annotated[int, _option(OUTPUT, "How many years to export.", min=1, metavar="NUMBER")]
Kind = Annotated[str | None, _option(START, KIND_HELP, metavar="NAME")]
Layers = Annotated[
    list[str] | None, _option(START, 'A layer to price, such as "50 xs 50". Repeat for a tower.', metavar="TERMS")
]
Premiums = Annotated[
    list[str] | None, _option(PRICE, 'A principle, such as "wang(0.3)". Repeat for more.', metavar="TEXT")
]
Priors = Annotated[
    list[str] | None, _option(SAMPLING, 'A prior, such as "shape=Normal(mu=0.1, sigma=0.5)".', metavar="TEXT")
]
Where = Annotated[
    list[str] | None,
    _option(READING, "Keep only these rows. Repeat for more columns or values.", metavar="COLUMN=VALUE"),
]


def _progress_lines() -> "Progress":
    """For a log: a line as each stage begins, and then its share done, at most every tenth and every two seconds."""
    said: dict[str, tuple[float, float]] = {}  # by stage: the share last printed, and when

    def report(stage: str, share: float | None) -> None:
        if stage not in said:
            said[stage] = share or 0.0, monotonic()
            print(f"{stage}...", file=sys.stderr)
            return
        before, when = said[stage]
        if share and share >= before + 0.1 and monotonic() > when + 2:
            said[stage] = share, monotonic()
            print(f"{stage}... {share:.0%}", file=sys.stderr)

    return report


@contextmanager
def _progress() -> Iterator["Progress"]:
    """A live bar on a terminal; otherwise lines. Always on standard error."""
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        yield _progress_lines()
        return
    columns = (bars.SpinnerColumn(), bars.TextColumn("{task.description}"), bars.BarColumn(), bars.TimeElapsedColumn())
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Reading", total=None)

        def report(stage: str, share: float | None) -> None:
            bar.tasks[0].total = None if share is None else 1.001  # a finished task would stop the spinner
            bar.update(task, description=stage, completed=share or 0)

        yield report


def _run(
    model_file: Any, as_json: bool, everything: bool, out: Path | None, saved: Path | None, **options: Any
) -> None:
    from rich.console import Console

    from bayesrisk.report import export, terminal, wording
    from bayesrisk.saved.storage import load
    from bayesrisk.workflow.run import run as run_file

    with _progress() as progress:
        result = run_file(model_file, out=out, fit=load(saved) if saved else None, progress=progress, **options)
    if as_json:
        print(export.to_json(result))
        for line in (*result.tables, *(f"Warning: {warning}" for warning in result.warnings)):
            print(wording.printable(line), file=sys.stderr)
    else:
        width = min(Console().width, terminal.WIDTH) if sys.stdout.isatty() else terminal.WIDTH
        terminal.print_result(result, Console(width=width), everything)
    if out:
        print(f"Report: {out / 'report.html'}", file=sys.stderr)
    if options["export"]:
        print(f"Simulated years: {options['export']}", file=sys.stderr)


@app.command(cls=PriceCommand)
def price(
    context: typer.Context,
    file: Annotated[
        Path, Argument(metavar="FILE", help="A table of losses, - for a piped one, or a fit.nc.", rich_help_panel=START)
    ],
    layer: Layers = None,
    kind: Kind = None,
    out: Out = None,
    premium: Premiums = None,
    prior: Priors = None,
    where: Where = None,
    everything: All = False,
    as_json: Json = False,
    reference_only: ReferenceOnly = False,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    export: Export = None,
    export_years: ExportYears = 10_000,
) -> None:
    """Price a table of losses, or a new cover on a saved fit.

    A flag sets the model-file key of its name. Some keys have further forms in a model file, such as a table by year.
    An amount may be written as 2.5m. With --group, the kind is credibility unless you give --kind events.

    To pass over a column that is known by its heading, give its flag the value false, as in "--limit false".
    """
    from bayesrisk.saved.storage import is_saved_fit
    from bayesrisk.workflow.flag_values import model_file_from

    saved = file if is_saved_fit(file) else None
    model_file = model_file_from(
        file,
        context.obj,
        saved=saved is not None,
        kind=kind,
        layers=layer or (),
        premiums=premium or (),
        priors=prior or (),
        where=where or (),
    )
    options = {"workers": workers, "scheduler": scheduler, "export": export, "export_years": export_years}
    _run(model_file, as_json, everything, out, saved, seed=seed, reference_only=reference_only, **options)


@app.command()
def run(
    model_file: Annotated[
        str, Argument(metavar="NAME|FILE.toml", help="A name from 'bayesrisk list', or your own file.")
    ],
    out: Out = None,
    as_json: Json = False,
    everything: All = False,
    reference_only: ReferenceOnly = False,
    seed: Seed = None,
    fit: Annotated[Path | None, Option(help="Price the file's covers on its saved fit.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    export: Export = None,
    export_years: ExportYears = 10_000,
) -> None:
    """Fit and price as a model file says."""
    options = {"workers": workers, "scheduler": scheduler, "export": export, "export_years": export_years}
    _run(model_file, as_json, everything, out, fit, seed=seed, reference_only=reference_only, **options)


@app.command(cls=InitCommand)
def init(
    context: typer.Context,
    file: Annotated[Path, Argument(metavar="FILE", help="A table of losses.", rich_help_panel=START)],
    out: Annotated[
        Path | None, _option(START, "Default: beside the table, under its name.", metavar="FILE.toml")
    ] = None,
    where: Where = None,
) -> None:
    """Write a commented model file for a table of losses. It never replaces one."""
    from bayesrisk.report.wording import printable
    from bayesrisk.workflow.draft import write_draft
    from bayesrisk.workflow.flag_values import where_from

    given = {flag.key.name: value for flag, value in context.obj.items()}
    if where:
        given["where"] = where_from(where)
    print(*map(printable, write_draft(file, out, given)), sep="\n")


@app.command("list")
def list_model_files() -> None:
    """List the model files that ship with bayesrisk."""
    from bayesrisk.io.model_file import read_toml, shipped_model_files

    for name, path in shipped_model_files().items():
        print(f"{name:<21} {read_toml(path).get('title', '')}")


def _joined_lists(arguments: list[str]) -> list[str]:
    """Let `--levels 0.99 0.995` mean `--levels 0.99,0.995`."""
    joined: list[str] = []
    for argument in arguments:
        if len(joined) >= 2 and joined[-2] in ("--levels", "--reinstatements") and re.fullmatch(r"[\d.]+%?", argument):
            joined[-1] += f",{argument}"
        else:
            joined.append(argument)
    return joined


def _stop(message: object, status: int) -> NoReturn:
    from bayesrisk.report.wording import printable

    text = printable(message)
    if len(text) > _LONGEST_MESSAGE:  # the cause comes first and the remedy last
        text = f"{text[: _LONGEST_MESSAGE // 2]} ... {text[-_LONGEST_MESSAGE // 2 :]}"
    with suppress(OSError):
        print(f"Error: {text}", file=sys.stderr, flush=True)
    sys.exit(status)


def main() -> None:
    """Run the command line. Bad input exits with status 2, and a fault of our own with 1; each with one message."""
    # The libraries make a great many lasting objects, and searching those for garbage slows a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):  # a name that the terminal cannot show must not end the run
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        try:
            app(_joined_lists(sys.argv[1:]), prog_name="bayesrisk")
        finally:
            _flush_output()
    except (InputError, MissingExtraError) as error:
        _stop(error, 2)
    except OSError as error:
        place = error.filename or "the output"
        _stop(f"Cannot use {place} ({error.strerror or error}). Check its name, and that the disk has space.", 2)
    except MemoryError:
        _stop("There is not enough memory. Use fewer draws, or split the data.", 2)
    except Exception as error:
        if os.environ.get("BAYESRISK_DEBUG"):
            raise
        _stop(
            f"bayesrisk failed unexpectedly ({type(error).__name__}: {error}). Please report this, with the details "
            "that it prints when BAYESRISK_DEBUG=1 is set.",
            1,
        )


def _flush_output() -> None:
    """Meet a full disk now. Left until Python exits, it would print a traceback."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise
