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
from typer.core import TyperCommand

from bayesrisk.errors import InputError, MissingExtraError

if TYPE_CHECKING:
    from bayesrisk.progress import Progress

_LONGEST_MESSAGE = 1500
_TOPICS = {
    "To start with": "file layer threshold next_year maximum_loss out",
    "The treaty": "aggregate reinstatements share subject_premium liability net",
    "What to price": "premium levels band",
    "The table's columns": "loss time censored truncation exposure ratio group claim valuation event report_time "
    "limit open counts covariates parent mean_factor precision_factor",
    "Open claims": "development development_spread growing_claims",
    "The years": "period as_of year_start unobserved missing_years years_observed reported zero_yields",
    "The money and the book": "inflation index next_index exposure_in_money next_exposure next_deductible "
    "next_limit next_premium next_covariates area",
    "The model": "kind drift small_losses shock frequency trials severity body origin trend likelihood estimator "
    "skip_gaps prior view view_years parameters complete_only zeros rising_only weights clusters next_time",
    "A catalogue": "rate years sd weight total_weight zero_rates perspective return_period occurrence sample_type "
    "samples",
    "Reading an awkward file": "where sheet encoding separator decimal date_order drop_invalid accept",
    "Many segments": "by total workers scheduler",
    "Sampling": "reference_only draws tune chains seed",
    "Output": "everything as_json title unit export export_years help",
}

app = typer.Typer(
    help="Premium, VaR and ES with uncertainty bands, from a short loss history.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Json = Annotated[bool, Option("--json", help="Print only JSON.")]
ReferenceOnly = Annotated[bool, Option("--reference-only", help="Fit only the classical twin: quick, but no bands.")]
All = Annotated[bool, Option("--all", help="Print every table, not just the first screen.")]
Seed = Annotated[int | None, Option(min=0, help="The random seed. Default: 0.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write the report, a workbook, the tables and the fit here.")]
Workers = Annotated[int | None, Option(min=1, help="Local processes for segments. Default: one per core.")]
Export = Annotated[Path | None, Option(metavar="FILE", help="Write simulated years to a new .csv or .parquet file.")]
ExportYears = Annotated[int, Option(min=1, help="How many years to export.")]
Loss = Annotated[str | None, Option(help="The column of losses.")]
Time = Annotated[str | None, Option(help="The column of dates or years.")]
Where = Annotated[
    list[str] | None, Option(metavar="COLUMN=VALUE", help="Keep only these rows. Repeat for more columns or values.")
]
Sheet = Annotated[str | None, Option(help="The workbook's sheet.")]
Encoding = Annotated[str | None, Option(help="The text's encoding, such as cp1250.")]
Separator = Annotated[str | None, Option(help="The character between fields.")]
Decimal = Annotated[str | None, Option(help="The decimal mark: . or ,")]
DateOrder = Annotated[str | None, Option(help="dmy, mdy or ymd.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run segments on this Dask cluster.")]


class _ByTopic(TyperCommand):
    """Lists its flags under the `_TOPICS`, in plain text like the rest of the help."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {one.name: one.get_help_record(ctx) for one in self.get_params(ctx)}
        for topic, names in _TOPICS.items():
            with formatter.section(topic):
                formatter.write_dl([records[name] for name in names.split()])


def _progress_lines() -> "Progress":
    """For a log: a line as each stage begins, and then its share done, at most every tenth and every two seconds."""
    said: dict[str, tuple[float, float]] = {}

    def report(stage: str, share: float | None) -> None:
        before, when = said.get(stage, (0.0, None))
        if when is None or (share and share >= before + 0.1 and monotonic() > when + 2):
            said[stage] = share or 0.0, monotonic()
            print(f"{stage}..." + ("" if when is None else f" {share:.0%}"), file=sys.stderr)

    return report


@contextmanager
def _progress() -> Iterator["Progress"]:
    """A live bar on a terminal; otherwise lines. Always on standard error."""
    from rich import progress as bars
    from rich.console import Console

    if not (console := Console(stderr=True)).is_terminal:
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

    from bayesrisk.io.storage import load
    from bayesrisk.report import export, terminal, wording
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


@app.command(cls=_ByTopic)
def price(
    file: Annotated[Path, Argument(metavar="FILE", help="A table of losses, - for a piped one, or a fit.nc.")],
    layer: Annotated[list[str] | None, Option(help='A layer to price, such as "50 xs 50". Repeat for a tower.')] = None,
    threshold: Annotated[
        str | None, Option(help='Where the tail starts, such as 2.5m; "average"; or "5 10 20". Default: the top 10%.')
    ] = None,
    next_year: Annotated[int | None, Option(help="The year to price. Default: the one after the last.")] = None,
    drift: Annotated[
        bool | None, Option("--drift/--no-drift", help="Let the rate and the sizes change over the years. Default: on.")
    ] = None,
    small_losses: Annotated[
        bool | None, Option("--small-losses/--no-small-losses", help="Count losses below the threshold. Default: on.")
    ] = None,
    shock: Annotated[
        bool | None, Option("--shock/--no-shock", help="In credibility, groups share each year's shock. Default: on.")
    ] = None,
    maximum_loss: Annotated[str | None, Option(help="No single loss is larger. It makes every figure finite.")] = None,
    out: Out = None,
    as_json: Json = False,
    everything: All = False,
    reference_only: ReferenceOnly = False,
    seed: Seed = None,
    loss: Loss = None,
    time: Time = None,
    period: Annotated[tuple[int, int] | None, Option(metavar="FIRST LAST", help="The observed years.")] = None,
    as_of: Annotated[str | None, Option(help="The last day observed, such as 2024-03-31.")] = None,
    unobserved: Annotated[str | None, Option(metavar="YEARS", help="Years not observed, such as 2003,2004.")] = None,
    missing_years: Annotated[
        str | None, Option(help="In an annual table, what a year without a row is: loss_free or unobserved.")
    ] = None,
    years_observed: Annotated[float | None, Option(help="For losses without dates, how many years they span.")] = None,
    reported: Annotated[str | None, Option(help='The share of claims known, such as "2023=0.6,2024=0.25".')] = None,
    index: Annotated[str | None, Option(help="The column of a price index, which restates the losses.")] = None,
    next_index: Annotated[float | None, Option(help="That index in the year priced.")] = None,
    inflation: Annotated[
        float | None, Option(help="Claims inflation a year, such as 0.03, on top of any index.")
    ] = None,
    year_start: Annotated[int | None, Option(help="The month in which the treaty year starts.")] = None,
    truncation: Annotated[str | None, Option(help="The reporting threshold: a number or a column.")] = None,
    censored: Annotated[str | None, Option(help="The column marking losses paid at the limit.")] = None,
    group: Annotated[str | None, Option(help="The column of groups. With --kind events, pool them.")] = None,
    exposure: Annotated[str | None, Option(help="The column of exposures.")] = None,
    exposure_in_money: Annotated[
        bool | None,
        Option(
            "--exposure-in-money/--no-exposure-in-money", help="Whether the exposure is restated as the losses are."
        ),
    ] = None,
    next_exposure: Annotated[str | None, Option(help="An event model's exposure in the year priced.")] = None,
    next_deductible: Annotated[str | None, Option(help="The policies' deductible in the year priced.")] = None,
    claim: Annotated[str | None, Option(help="The column of claim numbers.")] = None,
    valuation: Annotated[str | None, Option(help="The column of valuation dates. A claim's latest is kept.")] = None,
    event: Annotated[str | None, Option(help="The column whose rows are added up into one loss.")] = None,
    report_time: Annotated[str | None, Option(help="The column of report dates. It needs --as-of.")] = None,
    limit: Annotated[str | None, Option(help="The column of policy limits, or one amount.")] = None,
    next_limit: Annotated[str | None, Option(help='The limit in the year priced, or shares: "1m=0.6,2m=0.4".')] = None,
    open: Annotated[str | None, Option(help="The column that marks the open claims.")] = None,
    development: Annotated[str | None, Option(help='Factors to ultimate by age, such as "12=1.4,24=1.2".')] = None,
    development_spread: Annotated[float | None, Option(help="The SD of the log of a claim's own factor.")] = None,
    growing_claims: Annotated[
        bool | None, Option("--growing-claims/--no-growing-claims", help="Allow for open claims not yet listed.")
    ] = None,
    counts: Annotated[str | None, Option(help="The column of yearly counts.")] = None,
    parameters: Annotated[str | None, Option(help='A known severity, such as "shape=0.5,scale=7".')] = None,
    complete_only: Annotated[
        bool, Option("--complete-only", help="Count only the losses above the highest reporting threshold.")
    ] = False,
    zeros: Annotated[bool | None, Option("--zeros/--no-zeros", help="Allow years without a loss.")] = None,
    rising_only: Annotated[bool, Option("--rising-only", help="Rule out a falling Fréchet trend.")] = False,
    covariates: Annotated[list[str] | None, Option(help="The column of a covariate. Repeat for more.")] = None,
    next_covariates: Annotated[str | None, Option(help='Their values in the year priced: "soi=1.5".')] = None,
    zero_yields: Annotated[str | None, Option(help="What a yield of zero is: missing or total_loss.")] = None,
    area: Annotated[float | None, Option(help="In dynamics, next year's area, which divides the loss.")] = None,
    parent: Annotated[str | None, Option(help="The column of the level above the groups.")] = None,
    mean_factor: Annotated[str | None, Option(help="The column of rates that multiply each row's mean.")] = None,
    precision_factor: Annotated[str | None, Option(help="The column that divides each row's variance.")] = None,
    next_premium: Annotated[str | None, Option(help='Premiums in the period priced: "North=120,South=80".')] = None,
    weights: Annotated[str | None, Option(help="In credibility: exposure (default) or equal.")] = None,
    clusters: Annotated[int | None, Option(help="In credibility, sort the groups into this many pools.")] = None,
    next_time: Annotated[int | None, Option(help="In credibility, the period to price.")] = None,
    rate: Annotated[str | None, Option(help="The column of an event table's yearly rates.")] = None,
    years: Annotated[int | None, Option(help="How many years a year table simulates.")] = None,
    sd: Annotated[str | None, Option(help='The column of SDs, or two: "independent,correlated".')] = None,
    weight: Annotated[str | None, Option(help="The column of the simulated years' weights.")] = None,
    total_weight: Annotated[float | None, Option(help="The weight of all the years, loss-free ones too.")] = None,
    zero_rates: Annotated[bool, Option("--zero-rates", help="An event whose rate is zero never occurs.")] = False,
    perspective: Annotated[str | None, Option(metavar="false", help="Count the rows of every view listed.")] = None,
    return_period: Annotated[str | None, Option(metavar="false", help="The rows are events, not a curve.")] = None,
    sample_type: Annotated[int | None, Option(help="In an Oasis table: 1 for the means, 2 for the samples.")] = None,
    samples: Annotated[int | None, Option(help="How many samples an Oasis run had.")] = None,
    occurrence: Annotated[str | None, Option(help="The file that maps an Oasis table's events to years.")] = None,
    ratio: Annotated[str | None, Option(help="The column of loss ratios, for credibility.")] = None,
    by: Annotated[str | None, Option(help="Fit and price each value of this column separately.")] = None,
    total: Annotated[bool, Option("--total", help="With --by, also price the sum of the segments.")] = False,
    view: Annotated[str | None, Option(help="The model file of an outside view, to blend with.")] = None,
    view_years: Annotated[float | None, Option(help="How many years of experience that view is worth.")] = None,
    kind: Annotated[
        str | None, Option(help="events, annual, credibility, dynamics, catalogue. Default: as the rows suggest.")
    ] = None,
    frequency: Annotated[str | None, Option(help="A steady count: poisson, negative_binomial, binomial.")] = None,
    likelihood: Annotated[str | None, Option(help="In credibility: normal (default), loss_cost, gamma, ...")] = None,
    skip_gaps: Annotated[bool, Option("--skip-gaps", help="In dynamics, let a lag cross missing years.")] = False,
    trials: Annotated[int | None, Option(help="The binomial's most losses in a year.")] = None,
    severity: Annotated[str | None, Option(help="gpd (default), pareto, spliced, lognormal, gev, ...")] = None,
    body: Annotated[str | None, Option(help="The family below a splice's threshold.")] = None,
    origin: Annotated[str | None, Option(help="Where the log-gamma starts. Default: 1.")] = None,
    trend: Annotated[bool | None, Option("--trend/--no-trend", help="Fit a trend over the years.")] = None,
    estimator: Annotated[str | None, Option(help="The credibility twin: classical, mle, reml.")] = None,
    prior: Annotated[list[str] | None, Option(help='Such as "shape=Normal(mu=0.1, sigma=0.5)".')] = None,
    aggregate: Annotated[str | None, Option(help='Annual limit xs deductible, such as "150 xs 0".')] = None,
    reinstatements: Annotated[str | None, Option(metavar="RATES", help="Each one's rate, such as 1.0,0.5.")] = None,
    share: Annotated[float | None, Option(help="The reinsurer's share, such as 0.9.")] = None,
    subject_premium: Annotated[
        str | None, Option(help='The cedant\'s premium, of which terms such as "40% xs 80%" are shares.')
    ] = None,
    liability: Annotated[str | None, Option(help="The money behind a loss cost of one.")] = None,
    net: Annotated[bool, Option("--net", help="Also price what is ceded in all and what is retained.")] = False,
    levels: Annotated[list[str] | None, Option(help="Default: 0.99,0.995.")] = None,
    premium: Annotated[list[str] | None, Option(help='Such as "wang(0.3)".')] = None,
    band: Annotated[float | None, Option(help="The band's probability. Default: 0.9.")] = None,
    title: Annotated[str | None, Option(help="The report's title.")] = None,
    unit: Annotated[str | None, Option(help='The unit for labels, such as "EUR m"; or % for ratios.')] = None,
    draws: Annotated[int | None, Option(help="Draws in each of four chains. Default: 1000.")] = None,
    tune: Annotated[int | None, Option(help="Steps that each chain takes to adapt itself. Default: 500.")] = None,
    chains: Annotated[int | None, Option(help="Independent chains. Default: 4.")] = None,
    where: Where = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    drop_invalid: Annotated[bool, Option("--drop-invalid", help="Leave out rows that cannot be used.")] = False,
    accept: Annotated[list[str] | None, Option(help="The code of a doubt that you have looked into.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    export: Export = None,
    export_years: ExportYears = 10_000,
) -> None:
    """Price a table of losses, or a new cover on a saved fit.

    To pass over a column that is known by its heading, give its flag the value false, as in "--limit false".
    """
    flags = dict(locals())
    from bayesrisk.io.flags import model_file_from
    from bayesrisk.io.storage import is_saved_fit

    saved = file if is_saved_fit(file) else None
    options = {
        name: flags[name] for name in ("seed", "reference_only", "workers", "scheduler", "export", "export_years")
    }
    _run(model_file_from(flags, saved=saved is not None), as_json, everything, out, saved, **options)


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


@app.command()
def init(
    file: Annotated[Path, Argument(metavar="FILE", help="A table of losses.")],
    out: Annotated[Path | None, Option(metavar="FILE.toml", help="Default: beside the table, under its name.")] = None,
    loss: Loss = None,
    time: Time = None,
    where: Where = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
) -> None:
    """Write a commented model file for a table of losses. It never replaces one."""
    given = {name: value for name, value in locals().items() if value is not None and name not in ("file", "out")}
    from bayesrisk.io.flags import where_from
    from bayesrisk.report.wording import printable
    from bayesrisk.workflow.draft import write_draft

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

    if len(text := printable(message)) > _LONGEST_MESSAGE:  # the cause comes first and the remedy last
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
