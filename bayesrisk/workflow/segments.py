"""A whole book: fit and price each segment on its own, in parallel, keeping what is finished."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrisk.cache import code_version
from bayesrisk.errors import InputError, listing
from bayesrisk.inference.fit import Fit
from bayesrisk.inference.model import Model
from bayesrisk.inference.parallel import WorkerError, map_tasks, seed_for
from bayesrisk.io import storage
from bayesrisk.io.atomic import user_path, write_whole
from bayesrisk.laws.forecast import MAX_PARTS, Forecast, Review
from bayesrisk.models.kind import Exhibit, View
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.percent import of_subject_premium
from bayesrisk.pricing.quote import ANSWERS
from bayesrisk.progress import Progress
from bayesrisk.remarks import Remark
from bayesrisk.report.result import (
    CHECK_COLUMNS,
    EXCEEDANCE_COLUMNS,
    EXPERIENCE_COLUMNS,
    PARAMETER_COLUMNS,
    RESULT_COLUMNS,
    Result,
)
from bayesrisk.workflow.settings import PricingSettings, Sampling, priced
from bayesrisk.workflow.total import with_total

MAX_SEGMENTS = 100_000
_TABLES = ("results", "parameters", "checks", "experience", "exceedance")


class _Task(NamedTuple):
    name: str
    model: Model | View
    key: str


def _failure(name: str, error: Exception) -> dict[str, Any]:
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return {
        "segment": name,
        "error": reason,
        **{name: [] for name in _TABLES},
        "diagnostics": {},
        "notes": {},
        "warnings": {},
    }


def _laws_of(fit: Fit | View) -> Forecast:
    """All that a total needs of a segment."""
    risk = fit.to_forecast().risk()
    return Forecast(risk.reference, risk.posterior, review=Review(lowest_tail_index=lambda _: risk.lowest_tail_index))


def _price_one(terms: PricingSettings, sampling: Sampling, total: bool, task: _Task) -> tuple[str, dict[str, Any]]:
    try:
        fit = sampling._replace(seed=seed_for(sampling.seed, task.name)).fit(task.model, cores=1)
        result = priced(fit, terms, exhibits=False)
    except Exception as error:  # one segment must not stop the book
        return task.key, _failure(task.name, error)
    frames = {name: getattr(result, name).assign(segment=task.name) for name in _TABLES}
    frames["experience"]["year"] = frames["experience"].year.astype(float)  # JSON has no missing integer
    tables = {name: frame.to_numpy().tolist() for name, frame in frames.items()}
    remarks = {name: {remark: remark.code for remark in getattr(result, name)} for name in ("notes", "warnings")}
    found: dict[str, Any] = {"model": result.description, "diagnostics": result.diagnostics, "sampler": result.sampler}
    found["year"] = result.year
    found["of_premium"] = list(result.covers) != list(terms.covers)
    found |= {"fit": fit if isinstance(fit, Fit) else None, "forecast": _laws_of(fit)} if total else {}
    return task.key, {"segment": task.name, "error": None, **found, **tables, **remarks}


def _keep(folder: Path, key: str, record: dict[str, Any]) -> None:
    if fit := record.pop("fit", None):  # a total needs the draws again
        with suppress(InputError):  # a class that is not registered cannot be saved, and is fitted again
            storage.save(fit, folder / f"{key}.nc")
    write_whole(folder / f"{key}.json", json.dumps(record | {"forecast": None}).encode())


def _kept(folder: Path | None, key: str, total: bool) -> dict[str, Any] | None:
    try:
        record = json.loads((folder / f"{key}.json").read_text(encoding="utf-8")) if folder else {}
        record |= {"forecast": _laws_of(storage.load(folder / f"{key}.nc"))} if folder and total else {}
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

    if count > (most := MAX_PARTS if total else MAX_SEGMENTS):
        limit = f"{most:,}" + " for a total" * total
        raise InputError(f"There are {count:,} segments; the limit is {limit}. Check the column named in by.")
    folder = out and out / "segments"
    done: list[dict[str, Any]] = []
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
            own = model.loss if isinstance(model, View) else [getattr(model, one.name) for one in fields(model)]
            key = joblib.hash((name, settings, type(model).__name__, own), "sha1")
            if kept := _kept(folder, key, total):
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
        kept = (
            f"Finished segments are kept in {folder}: run again to go on."
            if folder
            else "With --out, finished segments are kept."
        )
        raise InputError(f"{error} {kept}") from None
    notes = [Remark("resumed", f"{len(resumed):,} finished segments were taken from {folder}.")] if resumed else []
    result = _book(done := sorted(done, key=lambda record: record["segment"]), terms, sampling, notes)
    if not total:
        return result
    if failed := [record["segment"] for record in done if record["error"]]:
        text = f"There is no total, since it would lack {listing(failed)}. Mend those, or pool the segments with group."
        return replace(result, warnings=(Remark.warning("total_left_out", text), *result.warnings))
    if progress:
        progress("Pricing the total", None)
    return with_total(result, {record["segment"]: record["forecast"] for record in done}, terms)


def _gathered(records: Sequence[dict[str, Any]], field: str, most: int = 10) -> Iterator[Remark]:
    """Each distinct remark once, naming its segments unless all share it."""
    segments: dict[Remark, list[str]] = {}
    for record in records:
        for text, code in record[field].items():
            segments.setdefault(Remark(code, text, field == "warnings"), []).append(record["segment"])
    failed = {row[0] for record in records for row in record["checks"] if not row[1]}  # these are never left out
    ranked = sorted(segments.items(), key=lambda item: (item[0].code != "not_converged", -len(item[1])))
    checks, ranked = ([item for item in ranked if (item[0].code in failed) == wanted] for wanted in (True, False))
    for remark, names in checks + ranked[:most]:
        yield remark if len(names) == len(records) else remark.prefixed(f"{listing(names, 4)}: ")
    if len(ranked) > most:
        text = f"{len(ranked) - most:,} more {field} are in the table of segments (--json or --out)."
        yield Remark("more_remarks", text, field == "warnings")


def _different_years(records: Sequence[dict[str, Any]]) -> Iterator[Remark]:
    """Name the segments that are priced for an earlier year than the others."""
    years = {record["segment"]: record["year"] for record in records if record["year"] is not None}
    latest = max(years.values(), default=None)
    earlier = [f"{name} ({year})" for name, year in years.items() if year != latest]
    if earlier:
        yield Remark.warning(
            "different_years",
            f"These segments are priced for an earlier year than {latest}: {listing(earlier)}. Give every segment the "
            "same next_year, or the same last year of data.",
        )


def _book(records: list[dict[str, Any]], terms: PricingSettings, sampling: Sampling, notes: list[Remark]) -> Result:
    fitted = [record for record in records if record["error"] is None]
    failed = [record for record in records if record["error"] is not None]
    if not fitted:
        raise InputError(f"No segment could be fitted. For {records[0]['segment']!r}: {records[0]['error']}")
    reasons = {record["segment"]: record["error"] for record in failed}

    def unpriced(name: str) -> list[Any]:
        return [name if column == "segment" else np.nan if column in ANSWERS else None for column in RESULT_COLUMNS]

    rows = [row for record in records for row in record["results"] or [unpriced(record["segment"])]]
    results = pd.DataFrame(rows, columns=RESULT_COLUMNS).astype({"level": float})
    checks = pd.DataFrame([record["diagnostics"] for record in records]).reindex(
        columns=["rhat_max", "ess_min", "divergences"]
    )
    segments = pd.concat([pd.DataFrame(records, columns=["segment", "error", "model"]), checks], axis="columns")
    segments["year"] = pd.array([record.get("year") for record in records], dtype="Int64")
    segments = segments.assign(
        **{field: [" ".join(record[field]) for record in records] for field in ("notes", "warnings")}
    )
    diagnostics = dict.fromkeys(checks.columns)
    if sampled := any(record["sampler"] for record in fitted):
        diagnostics = {
            "rhat_max": checks.rhat_max.max(),
            "ess_min": checks.ess_min.min(),
            "divergences": int(checks.divergences.sum()),
        }
    warnings = [f"Segment {name!r} could not be fitted. {reason}" for name, reason in list(reasons.items())[:10]]
    warnings += [f"{len(failed) - 10:,} more segments could not be fitted; their rows give the reasons."] * (
        len(failed) > 10
    )
    models = {record["model"] for record in fitted}
    years = {record["year"] for record in fitted}

    def table(name: str, columns: list[str]) -> pd.DataFrame:
        return pd.DataFrame([row for record in fitted for row in record[name]], columns=columns)

    return Result(
        title=f"{len(records):,} segments",
        description=models.pop() if len(models) == 1 else f"One model for each segment, such as: {fitted[0]['model']}",
        band=terms.band,
        results=results.assign(error=results.segment.map(reasons)),
        parameters=table("parameters", PARAMETER_COLUMNS),
        checks=table("checks", CHECK_COLUMNS).astype({"passed": bool}),
        experience=table("experience", EXPERIENCE_COLUMNS).astype({"year": "Int64"}),
        diagnostics=diagnostics,
        notes=(*notes, *_gathered(fitted, "notes", 3)),
        warnings=(
            *(Remark.warning("segment_failed", text) for text in warnings),
            *_different_years(fitted),
            *_gathered(fitted, "warnings"),
        ),
        covers=tuple(of_subject_premium(terms.covers) if fitted[0]["of_premium"] else terms.covers),
        exhibits=(Exhibit("segments", "Segments", segments, shown=False),),
        sampler=sampling.settings | {"draws": max(record["sampler"]["draws"] for record in fitted)} if sampled else {},
        exceedance=table("exceedance", EXCEEDANCE_COLUMNS),
        year=years.pop() if len(years) == 1 else None,
    )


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
    if (unnamed := data[by].isna()).any():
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
