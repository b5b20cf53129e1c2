"""The records of a book's segments, gathered into one result."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.models.kind import Exhibit
from bayesrisk.pricing.percent import of_subject_premium
from bayesrisk.pricing.quote import ANSWERS
from bayesrisk.remarks import Remark
from bayesrisk.report.result import (
    CHECK_COLUMNS,
    DIAGNOSTICS,
    EXCEEDANCE_COLUMNS,
    EXPERIENCE_COLUMNS,
    PARAMETER_COLUMNS,
    RESULT_COLUMNS,
    Result,
)
from bayesrisk.workflow.settings import PricingSettings, Sampling

type Record = dict[str, Any]  # one segment's result, in the form that is kept as JSON

_MOST_FAILURES_NAMED = 10


def _gathered(records: Sequence[Record], field: str, most: int = 10) -> Iterator[Remark]:
    """Each distinct remark once, naming its segments unless all share it."""
    segments: dict[Remark, list[str]] = {}
    for record in records:
        for text, code in record[field].items():
            segments.setdefault(Remark(code, text, field == "warnings"), []).append(record["segment"])
    # The remark of a failed check is never left out.
    failed = {code for record in records for code, passed, *_ in record["checks"] if not passed}
    ranked = sorted(segments.items(), key=lambda item: (item[0].code != "not_converged", -len(item[1])))
    of_checks = [(remark, names) for remark, names in ranked if remark.code in failed]
    others = [(remark, names) for remark, names in ranked if remark.code not in failed]
    for remark, names in of_checks + others[:most]:
        yield remark if len(names) == len(records) else remark.prefixed(f"{listing(names, 4)}: ")
    if len(others) > most:
        text = f"{len(others) - most:,} more {field} are in the table of segments (--json or --out)."
        yield Remark("more_remarks", text, field == "warnings")


def _different_years(records: Sequence[Record]) -> Iterator[Remark]:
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


def _failures(reasons: dict[str, str]) -> Iterator[Remark]:
    for name, reason in list(reasons.items())[:_MOST_FAILURES_NAMED]:
        yield Remark.warning("segment_failed", f"Segment {name!r} could not be fitted. {reason}")
    unnamed = len(reasons) - _MOST_FAILURES_NAMED
    if unnamed > 0:
        text = f"{unnamed:,} more segments could not be fitted; their rows give the reasons."
        yield Remark.warning("segment_failed", text)


def _unpriced(name: str) -> list[Any]:
    """The one row of results of a segment that could not be fitted."""
    row = dict.fromkeys(ANSWERS, np.nan) | {"segment": name}
    return [row.get(column) for column in RESULT_COLUMNS]


def _segment_table(records: Sequence[Record]) -> pd.DataFrame:
    diagnostics = pd.DataFrame([record["diagnostics"] for record in records]).reindex(columns=DIAGNOSTICS)
    table = pd.concat([pd.DataFrame(records, columns=["segment", "error", "model"]), diagnostics], axis="columns")
    return table.assign(
        year=pd.array([record.get("year") for record in records], dtype="Int64"),
        notes=[" ".join(record["notes"]) for record in records],
        warnings=[" ".join(record["warnings"]) for record in records],
    )


def as_one_result(records: list[Record], terms: PricingSettings, sampling: Sampling, notes: list[Remark]) -> Result:
    """The book's result. Its diagnostics are those of its worst segments."""
    fitted = [record for record in records if record["error"] is None]
    if not fitted:
        raise InputError(f"No segment could be fitted. For {records[0]['segment']!r}: {records[0]['error']}")
    reasons = {record["segment"]: record["error"] for record in records if record["error"] is not None}
    rows = [row for record in records for row in record["results"] or [_unpriced(record["segment"])]]
    results = pd.DataFrame(rows, columns=RESULT_COLUMNS).astype({"level": float})
    segments = _segment_table(records)
    diagnostics = dict.fromkeys(DIAGNOSTICS)
    sampler = {}
    if any(record["sampler"] for record in fitted):
        diagnostics = {
            "rhat_max": segments.rhat_max.max(),
            "ess_min": segments.ess_min.min(),
            "divergences": int(segments.divergences.sum()),
        }
        sampler = sampling.settings | {"draws": max(record["sampler"]["draws"] for record in fitted)}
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
        warnings=(*_failures(reasons), *_different_years(fitted), *_gathered(fitted, "warnings")),
        covers=tuple(of_subject_premium(terms.covers) if fitted[0]["of_premium"] else terms.covers),
        exhibits=(Exhibit("segments", "Segments", segments, shown=False),),
        sampler=sampler,
        exceedance=table("exceedance", EXCEEDANCE_COLUMNS),
        year=years.pop() if len(years) == 1 else None,
    )
