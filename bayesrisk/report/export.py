"""Results for programs and spreadsheets: JSON and CSV."""

import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.io.atomic import user_path, write_whole
from bayesrisk.report.result import Result

MAIN_MEASURES = ("mean", "sd", "var", "es", "premium")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def plain(value: Any) -> Any:
    """A JSON value: infinity is the string "inf", and what does not apply is null."""
    if isinstance(value, dict):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or pd.isna(value):
        return None
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and np.isinf(value):
        return "inf" if value > 0 else "-inf"
    return value if isinstance(value, bool | int | float | str) else str(value)


def document(result: Result) -> dict[str, Any]:
    """The result as JSON's values."""
    main = result.results.measure.isin(MAIN_MEASURES) | result.results.measure.isna()
    fields = {
        "title": result.title,
        "model": result.description,
        "year": result.year,
        "unit": result.unit or None,
        "band": result.band,
        "data": [
            {
                "source": table.source,
                "rows": len(table.frame),
                "columns": dict(table.columns),
                "period": table.period,
                "total": table.total,
                "notes": table.notes,
                "sha256": table.checksum or None,
            }
            for table in result.tables
        ],
        "parameters": result.parameters.to_dict("records"),
        "results": result.results[main].to_dict("records"),
        "treaty": result.results[~main].to_dict("records"),
        "tables": {exhibit.name: exhibit.table.to_dict("records") for exhibit in result.exhibits},
        "checks": result.checks.to_dict("records"),
        "experience": result.experience.to_dict("records"),
        "exceedance": result.exceedance.to_dict("records"),
        "diagnostics": result.diagnostics,
        "notes": result.notes,
        "warnings": result.warnings,
        "sampler": result.sampler,
    }
    return plain(fields)


def to_json(result: Result, **further: Any) -> str:
    """The result as one JSON document."""
    return json.dumps(document(result) | further, indent=1, allow_nan=False)


def to_csv(frame: pd.DataFrame) -> str:
    """CSV in which a spreadsheet will take no text for a formula."""

    def defused(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell

    def defused_column(column: pd.Series) -> pd.Series:
        return column if column.dtype.kind in "fiubM" else column.map(defused)

    safe = frame.apply(defused_column) if len(frame) else frame
    return safe.rename(columns=defused).to_csv(index=False, lineterminator="\n")


def new_table_file(name: str | Path) -> Path:
    """Refuse, before any work, a file that exists or whose format is unknown."""
    path = user_path(name)
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"The name {path.name} gives no format. End it in .csv or .parquet.")
    if os.path.lexists(path):
        raise InputError(f"{path} exists already. Remove it, or choose another name.")
    return path


def write_table(numbers: pd.DataFrame, path: Path) -> None:
    """Write a large table of numbers, whole or not at all."""
    import pyarrow
    from pyarrow import csv, parquet

    table = pyarrow.Table.from_pandas(numbers, preserve_index=False)
    content = io.BytesIO()
    if path.suffix.lower() == ".parquet":
        parquet.write_table(table, content)
    else:
        content.write(f"{','.join(numbers.columns)}\n".encode())
        csv.write_csv(table, content, csv.WriteOptions(include_header=False))
    write_whole(new_table_file(path), content.getvalue())
