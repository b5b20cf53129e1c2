"""Run a model file, or report on a fit, as the command line does."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.experience.doubts import refuse_doubts, waved_through
from bayesrisk.inference.fit import Fit
from bayesrisk.inference.model import Model
from bayesrisk.io.atomic import user_path
from bayesrisk.io.model_file import ModelFile
from bayesrisk.io.tables.table import Table
from bayesrisk.models.kind import Kind, KindSettings, View
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.years import DEFAULT_YEARS, simulated_years
from bayesrisk.progress import Progress
from bayesrisk.remarks import Check, Remark, notes_among, warnings_among
from bayesrisk.report.export import new_table_file, write_table
from bayesrisk.report.result import Result
from bayesrisk.workflow.job import Job, checked_job
from bayesrisk.workflow.segments import run_segments
from bayesrisk.workflow.settings import PricingSettings, Sampling, check_table, priced

# Less than this is read and fitted before anyone waits.
_QUICK_BYTES = 2_000_000
_QUICK_ROWS = 10_000


def _segments(kind: Kind, settings: KindSettings, tables: Mapping[str, Table]) -> tuple[Any, int]:
    """Each segment's name with a function that builds its model, and how many there are."""
    settings = kind.for_segments(settings, tables)
    main = tables["main"]
    groups = main.frame.groupby("by")
    whole_groups = None if main.before_period is None else main.before_period.groupby("by")

    def model(name: Any, rows: pd.DataFrame) -> Model | View:
        before_period = None if whole_groups is None else whole_groups.get_group(name)
        return kind.model(settings, {**tables, "main": replace(main, frame=rows, before_period=before_period)})

    return ((str(name), partial(model, name, rows)) for name, rows in groups), groups.ngroups


def run(
    model_file: str | Path | Mapping[str, Any],
    *,
    seed: int | None = None,
    reference_only: bool = False,
    out: str | Path | None = None,
    fit: Fit | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    export: str | Path | None = None,
    export_years: int = DEFAULT_YEARS,
) -> Result:
    """Read, fit and price as a model file says.

    Parameters
    ----------
    model_file : str, Path or mapping
        A shipped file's name, a path, or the same keys as a dict.
    seed : int, optional
        Replaces the file's seed.
    reference_only : bool
        Fit the twin alone, with no sampling and no bands.
    out : str or Path, optional
        A folder for the report, the tables and the saved fit.
    fit : Fit, optional
        Price the file's covers on this fit, without sampling. If the file has data or a model, they must be the fit's.
    workers, scheduler : optional
        As for `price_segments`. They serve files that have `by`.
    progress : callable, optional
        Called with each stage's name and the share done, or None if that is unknown.
    export, export_years : optional
        A new .csv or .parquet file for `simulated_years`, and how many years it holds.

    Returns
    -------
    Result
        The prices, parameters and checks.

    Examples
    --------
    >>> result = run("danish-fire", reference_only=True)
    >>> result.year, round(result.fit["shape"], 3)
    (1991, 0.534)
    """
    say = progress or (lambda _stage, _share: None)
    notes: list[Remark] = []
    job, terms = checked_job(model_file, notes)
    folder = _folder(out)
    by = job.settings.data.by
    if (workers or scheduler) and not by:
        raise InputError("workers and scheduler share out segments. Name the column of segments with by.")
    if export is not None and by and not job.file.price.total:
        raise InputError("Simulated years are those of one book. Set total = true (--total), or remove by.")
    years_file = None if export is None else new_table_file(export)

    tables: dict[str, Table] = {}
    if fit:
        job.check_saved(fit)
    else:
        if _is_slow_to_read(job.file):
            say("Reading", None)
        job, tables = job.read(notes)
    file, kind, settings = job
    doubts = _doubts(tables, kind, settings)
    accept = settings.data.accept
    sampling = _sampling(job, seed, reference_only)

    try:
        refuse_doubts(doubts, accept)
        if by and not fit:
            segments = _segments(kind, settings, tables)
            result = run_segments(*segments, terms, sampling, folder, workers, scheduler, progress, file.price.total)
        else:
            if sum(len(table.frame) for table in tables.values()) > _QUICK_ROWS:
                say("Fitting the twin", None)
            subject = fit or sampling.fit(kind.model(settings, tables), progress=progress)
            if isinstance(subject, Fit):
                chosen = subject.twin if reference_only else subject
                subject = chosen.warned(warnings_among(waved_through(doubts, accept)))
            result = priced(subject, terms, section=file.price, progress=progress)
    except InputError as error:
        raise InputError(f"{tables['main'].source}: {error}" if tables else str(error)) from None
    result = replace(
        result,
        title=file.title or result.title,
        tables=tuple(tables.values()),
        recipe=file.content,
        unit=file.unit,
        notes=(*notes, *result.notes),
        warnings=tuple(dict.fromkeys((*doubts, *result.warnings))),
        checks=_with_repeats(result.checks, doubts) if tables else result.checks,
    )
    result = _accepted(result, accept)

    if folder:
        say("Writing the report", None)
        result = _write(result, folder, job.input_files(), progress)
    if years_file:
        if result.forecast is None:
            raise InputError(f"There are no years to export. {result.warnings[0]}")
        say("Simulating years", None)
        write_table(simulated_years(result.forecast, export_years, seed=sampling.seed), years_file)
    return result


def _is_slow_to_read(file: ModelFile) -> bool:
    try:
        return (file.folder / str(file.data.get("file"))).stat().st_size > _QUICK_BYTES
    except (OSError, ValueError):  # the reader has better words for a missing file
        return False


def _sampling(job: Job, seed: int | None, reference_only: bool) -> Sampling:
    sampler = job.file.sampler.model_dump()
    if seed is not None:
        sampler["seed"] = seed
    if not job.kind.judges_record:  # so the doubts among the fit's checks must stop the run
        data = job.settings.data
        sampler["accept"] = [*data.accept, "part_year"] if data.period else data.accept
    return Sampling(reference_only=reference_only, **sampler)


def _doubts(tables: Mapping[str, Table], kind: Kind, settings: KindSettings) -> list[Remark]:
    """The readers' warnings. A model that judges its own record knows better which years it keeps."""
    warnings = [warning for table in tables.values() for warning in table.warnings]
    if kind.judges_record and not settings.data.by:
        return [warning for warning in warnings if warning.code != "stray_year"]
    return warnings


def _accepted(result: Result, accept: Sequence[str]) -> Result:
    """With each accepted doubt as a note, and its check as passed."""
    remarks = list(waved_through(result.warnings, accept))
    checks = result.checks.assign(passed=result.checks.passed | result.checks.code.isin(accept))
    return replace(
        result, notes=(*notes_among(remarks), *result.notes), warnings=warnings_among(remarks), checks=checks
    )


def _with_repeats(checks: pd.DataFrame, doubts: Sequence[Remark]) -> pd.DataFrame:
    """Add the one check that only the reader can make, since it sees every column."""
    if checks.empty or (checks.code == "repeated_rows").any():
        return checks
    failures = [Check.failure(doubt.code, doubt.text) for doubt in doubts if doubt.code == "repeated_rows"]
    return pd.concat([checks, check_table(failures or [Check("repeated_rows", "No row repeats.")])], ignore_index=True)


def _folder(out: str | Path | None) -> Path | None:
    if out is None:
        return None
    from bayesrisk.report.folder import check_folder

    folder = user_path(out)
    check_folder(folder)
    return folder


def _write(result: Result, folder: Path, inputs: Sequence[Path], progress: Progress | None) -> Result:
    from bayesrisk.report.folder import write_folder  # brings in the plots, which a plain run never needs

    return write_folder(result, folder, inputs, progress)


def write_report(
    subject: Fit | Result,
    out: str | Path,
    covers: Cover | str | Sequence[Cover | str] = (),
    *,
    title: str = "",
    unit: str = "",
    progress: Progress | None = None,
    **pricing: Any,
) -> Result:
    """Write report.html, results.xlsx, the tables and fit.nc into a folder.

    Parameters
    ----------
    subject : Fit or Result
        A fit, which is priced as `price` does, or a finished result, which keeps its own prices.
    out : str or Path
        The folder.
    covers : Cover, str or sequence of them
        The treaties to price. Text such as "50 xs 50" is a layer.
    title : str
        The report's heading; by default, the result's own or the model in words.
    unit : str
        The unit of money for labels, such as "EUR m"; or "%" if the losses are ratios.
    progress : callable, optional
        Called with each stage's name, and the share of it that is done.
    **pricing
        `levels`, `premiums`, `band` and `net`, as for `price`.

    Returns
    -------
    Result
        What was written.

    Examples
    --------
    ::

        write_report(model.sample(), "out", "50 xs 50")
    """
    if not isinstance(subject, Fit | Result | View):
        remedy = "Pass model.sample() or model.mle()."
        if not isinstance(subject, Model):
            remedy += " A law has no data or parameters to report on: price it, and write the quote's table."
        raise InputError(f"A report needs a fit, not a {type(subject).__name__}. {remedy}")
    folder = _folder(out)
    assert folder is not None
    if not isinstance(subject, Result):
        subject = priced(subject, PricingSettings.of(covers, **pricing), progress=progress)
    return _write(replace(subject, title=title or subject.title, unit=unit or subject.unit), folder, (), progress)
