"""Reading an outside view, such as a risk profile or a catastrophe model's output, for use in Python or in a blend."""

from pathlib import Path
from typing import Any, Literal

import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.io.atomic import user_path
from bayesrisk.io.model_file import ModelFile, read_toml
from bayesrisk.io.tables.table import Table
from bayesrisk.laws.forecast import Forecast
from bayesrisk.models.kind import View
from bayesrisk.remarks import Remark


def _view(file: ModelFile, frame: pd.DataFrame | None = None) -> tuple[View, Table]:
    if file.kind not in ("profile", "catalogue") or "by" in file.data:
        raise InputError('A view is one table of kind "profile" or "catalogue", without by.')
    # Most event models have no view, and need not wait for these.
    from bayesrisk.models.catalogue.kind import KIND as catalogue
    from bayesrisk.models.profile.kind import KIND as profile

    kind = profile if file.kind == "profile" else catalogue
    settings = kind.settings(file, frame)
    tables = kind.read(settings)
    tables["main"].require_settled()
    view = kind.model(settings, tables)
    assert isinstance(view, View)
    return view, tables["main"]


def view_in(path: Path) -> tuple[View, Table]:
    """The view that a model file describes, and the table that it was read from."""
    try:
        return _view(ModelFile(read_toml(path), path.parent))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def read_view(
    source: str | Path | pd.DataFrame, kind: Literal["profile", "catalogue"] | None = None, **keys: Any
) -> Forecast:
    """Read a risk profile or a catastrophe model's table, to price it or to blend it with experience.

    Parameters
    ----------
    source : str, Path or DataFrame
        The table; or, without `kind`, a model file that describes it.
    kind : str, optional
        "profile" or "catalogue".
    **keys
        The keys of that kind's [data] and [model] sections.

    Returns
    -------
    Forecast
        Next year's loss in the unit of the table, as a reference law without a band.

    Examples
    --------
    >>> import pandas as pd
    >>> events = pd.DataFrame({"rate": [0.1, 0.02], "loss": [30, 400]})
    >>> round(float(read_view(events, "catalogue").law.mean()), 6)
    11.0
    """
    frame = source if isinstance(source, pd.DataFrame) else None
    if kind is None:
        if keys or frame is not None or user_path(str(source)).suffix != ".toml":
            raise InputError('Give kind = "profile" or "catalogue" with a table, or else only a model file.')
        view, table = view_in(user_path(str(source)))
    else:
        model = {"kind": kind} | {name: keys.pop(name) for name in keys.keys() & {"loss_ratio"}}
        data = {name: list(value) if isinstance(value, tuple) else value for name, value in keys.items()}
        data |= {"file": "table" if frame is not None else str(source)}
        view, table = _view(ModelFile({"data": data, "model": model}, Path()), frame)
    return view.to_forecast(*(Remark("table", note) for note in table.notes), *table.warnings)
