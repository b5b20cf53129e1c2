"""A whole book: fit and price each segment on its own, in parallel, keeping what is finished."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayesrisk.cache import code_version
from bayesrisk.errors import InputError, listing
from bayesrisk.inference.fit import Fit
from bayesrisk.inference.model import Model
from bayesrisk.inference.parallel import WorkerError, map_tasks, seed_for
from bayesrisk.io.atomic import user_path, write_whole
from bayesrisk.laws.forecast import MAX_PARTS, Forecast, Review
from bayesrisk.models.kind import View
from bayesrisk.pricing.covers import Cover
from bayesrisk.progress import Progress
from bayesrisk.remarks import Remark
from bayesrisk.report.result import (
    Result,
)
from bayesrisk.saved import storage
from bayesrisk.workflow.book import Record, as_one_result
from bayesrisk.workflow.settings import PricingSettings, Sampling, priced
from bayesrisk.workflow.total import with_total

MAX_SEGMENTS = 100_000
_TABLES = ("results", "parameters", "checks", "experience", "exceedance")


class _Task(NamedTuple):
    name: str
    model: Model | View
    key: str


def _failure(name: str, error: Exception) -> Record:
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return {
        "segment": name,
        "error": reason,
        **{table: [] for table in _TABLES},
        "diagnostics": {},
        "notes": {},
        "warnings": {},
    }


def _laws_of(fit: Fit | View) -> Forecast:
    """All that a total needs of a segment."""
    risk = fit.to_forecast().risk()
    return Forecast(risk.reference, risk.posterior, review=Review(lowest_tail_index=lambda _: risk.lowest_tail_index))


def _price_one(terms: PricingSettings, sampling: Sampling, total: bool, task: _Task) -> tuple[str, Record]:
    try:
        fit = sampling._replace(seed=seed_for(sampling.seed, task.name)).fit(task.model, cores=1)
        result = priced(fit, terms, exhibits=False)
    except Exception as error:  # one segment must not stop the book
        return task.key, _failure(task.name, error)
    frames = {name: getattr(result, name).assign(segment=task.name) for name in _TABLES}
    frames["experience"]["year"] = frames["experience"].year.astype(float)  # JSON has no missing integer
    tables = {name: frame.to_numpy().tolist() for name, frame in frames.items()}
    remarks = {name: {remark: remark.code for remark in getattr(result, name)} for name in ("notes", "warnings")}
    record: Record = {
        "segment": task.name,
        "error": None,
        "model": result.description,
        "diagnostics": result.diagnostics,
        "sampler": result.sampler,
        "year": result.year,
        "of_premium": list(result.covers) != list(terms.covers),
        **tables,
        **remarks,
    }
    if total:
        record["fit"] = fit if isinstance(fit, Fit) else None
        record["forecast"] = _laws_of(fit)
    return task.key, record


def _content_of(model: Model | View) -> object:
    return model.loss if isinstance(model, View) else [getattr(model, field.name) for field in fields(model)]


def _keep(folder: Path, key: str, record: Record) -> None:
    fit = record.pop("fit", None)
    if fit:  # a total needs the draws again
        with suppress(InputError):  # a class that is not registered cannot be saved, and is fitted again
            storage.save(fit, folder / f"{key}.nc")
    write_whole(folder / f"{key}.json", json.dumps(record | {"forecast": None}).encode())


def _kept(folder: Path, key: str, total: bool) -> Record | None:
    try:
        record = json.loads((folder / f"{key}.json").read_text(encoding="utf-8"))
        if total:
            record["forecast"] = _laws_of(storage.load(folder / f"{key}.nc"))
        return record if record.keys() > _failure("", InputError()).keys() else None
    except (OSError, ValueError, AttributeError, TypeError):  # a damaged one is priced again
        return None


def run_segments(
    segments: Iterable[tuple[str, Callable[[], Model | View]]],
    count: int,
    terms: PricingSettings,
    sampling: Sampling,
    out: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    total: bool = False,
) -> Result:
    """Price `count` segments, each given as its name and a function that builds its model."""
    import joblib

    if count > (MAX_PARTS if total else MAX_SEGMENTS):
        limit = f"{MAX_PARTS:,} for a total" if total else f"{MAX_SEGMENTS:,}"
        raise InputError(f"There are {count:,} segments; the limit is {limit}. Check the column named in by.")
    folder = out and out / "segments"
    done: list[Record] = []
    resumed = []
    # A kept segment is reused only if its data, its settings and the package are all unchanged.
    settings = repr((terms, sampling, code_version()))

    def tasks() -> Iterator[_Task]:
        for name, build in segments:
            try:
                model = build()
            except Exception as error:  # one segment must not stop the book
                done.append(_failure(name, error))
                continue
            key = joblib.hash((name, settings, type(model).__name__, _content_of(model)), "sha1")
            kept = _kept(folder, key, total) if folder else None
            if kept:
                done.append(kept)
                resumed.append(name)
            else:
                yield _Task(name, model, key)

    if workers is None and count <= (50 if sampling.reference_only else 4):
        workers = 1  # starting processes would take longer than the work
    try:
        for key, record in map_tasks(partial(_price_one, terms, sampling, total), tasks(), workers, scheduler):
            done.append(record)
            if folder and record["error"] is None:
                _keep(folder, key, record)
            record.pop("fit", None)
            if progress:
                progress(f"Pricing {count:,} segments", len(done) / count)
    except WorkerError as error:
        if folder:
            raise InputError(f"{error} Finished segments are kept in {folder}: run again to go on.") from None
        raise InputError(f"{error} With --out, finished segments are kept.") from None
    notes = [Remark("resumed", f"{len(resumed):,} finished segments were taken from {folder}.")] if resumed else []
    done.sort(key=lambda record: record["segment"])
    result = as_one_result(done, terms, sampling, notes)
    if not total:
        return result
    failed = [record["segment"] for record in done if record["error"]]
    if failed:
        text = f"There is no total, since it would lack {listing(failed)}. Mend those, or pool the segments with group."
        return replace(result, warnings=(Remark.warning("total_left_out", text), *result.warnings))
    if progress:
        progress("Pricing the total", None)
    return with_total(result, {record["segment"]: record["forecast"] for record in done}, terms)


def price_segments(
    data: pd.DataFrame,
    by: str,
    model: Callable[[pd.DataFrame], Model],
    covers: Cover | str | Sequence[Cover | str] = (),
    *,
    reference_only: bool = False,
    seed: int = 0,
    draws: int | None = None,
    chains: int = 4,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    total: bool = False,
    progress: Progress | None = None,
    **pricing: Any,
) -> Result:
    """Fit and price each segment of a book on its own.

    Parameters
    ----------
    data : DataFrame
        The rows of all segments.
    by : str
        The column that names each row's segment.
    model : callable
        Builds a segment's model from its rows.
    covers : Cover, str or sequence of them
        The treaties to price. Text such as "50 xs 50" is a layer.
    reference_only : bool
        Fit the twins alone, with no sampling and no bands.
    seed, draws, chains : int
        As for `Model.sample`. Each segment's seed is derived from `seed` and its name.
    out : str or Path, optional
        A folder that keeps finished segments, so that an interrupted run resumes.
    workers : int, optional
        Number of local processes; by default, up to one for each core.
    scheduler : str, optional
        Address of a Dask cluster to use instead.
    total : bool
        Also price the sum of the segments, taken as independent, in the rows that have no segment.
    progress : callable, optional
        Called with each stage's name, and the share of it that is done.
    **pricing
        `levels`, `premiums`, `band`, `net` and `return_periods`, as for `price`.

    Returns
    -------
    Result
        Its `results` are one tidy table, in which a segment that cannot be fitted has a row with the `error`.

    Examples
    --------
    >>> from bayesrisk import EventModel
    >>> book = pd.DataFrame({"line": list("aaab"), "year": 2020, "loss": [12, 15, 40, 11]})
    >>> build = lambda rows: EventModel(rows.loss, rows.year, threshold=10, period=(2020, 2021))
    >>> price_segments(book, "line", build, reference_only=True).results.groupby("segment").error.count().to_dict()
    {'a': 0, 'b': 1}
    """
    if by not in data:
        raise InputError(f"There is no column {by!r}. The columns are: {listing(map(repr, data.columns), 20)}.")
    unnamed = data[by].isna()
    if unnamed.any():
        raise InputError(f"Column {by!r} is missing in row {listing(data.index[unnamed])}. Give every row a segment.")
    groups = data.groupby(data[by].astype(str))
    segments = ((str(name), partial(model, rows)) for name, rows in groups)
    sampling = Sampling(seed, reference_only, draws=draws, chains=chains)
    folder = None if out is None else user_path(out)
    return run_segments(
        segments,
        groups.ngroups,
        PricingSettings.of(covers, **pricing),
        sampling,
        folder,
        workers,
        scheduler,
        progress,
        total,
    )
