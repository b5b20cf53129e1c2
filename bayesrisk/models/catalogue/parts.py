"""Adding up the rows of one event, with their standard deviations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.experience import checks

WITHOUT_SD = "To price each loss at its mean, set sd = false (--sd false)."
_SDS = ["sd", "sd_independent", "sd_correlated"]


def with_spread(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with a whole `sd` and an `exposure` in each, or else with neither.

    A row's SD is the sum of its independent and its correlated one. Only the independent part is kept beside it.
    """
    given = rows.filter(_SDS)
    if given.columns.empty or not (given > 0).to_numpy().any():
        return rows.drop(columns=[*_SDS, "exposure"], errors="ignore")
    if "exposure" not in rows:
        raise InputError(
            "sd and exposure go together: a beta law needs the most that an event can cost. Name that column with "
            f"exposure (--exposure). {WITHOUT_SD}"
        )
    sd = rows.get("sd", pd.Series(np.nan, rows.index))
    if "sd_independent" in rows and "sd_correlated" in rows:
        sd = sd.fillna(rows.sd_independent + rows.sd_correlated)
    checks.refuse(sd.isna() & (rows.loss > 0), rows, "The SD is missing", f"Fill it in. {WITHOUT_SD}")
    checks.refuse(rows.exposure.isna() & (sd > 0), rows, "The exposure is missing", f"Fill it in. {WITHOUT_SD}")
    rows = rows.assign(sd=sd.fillna(0), exposure=rows.exposure.fillna(rows.loss))
    if "sd_independent" in rows:
        rows = rows.assign(sd_independent=np.minimum(rows.sd_independent.fillna(0), rows.sd))
    return rows.drop(columns="sd_correlated", errors="ignore")


def added(rows: pd.DataFrame, same: Sequence[str]) -> pd.DataFrame:
    """The rows that agree in these columns as one, under the first one's number.

    Its SD is sqrt(sum of the squared independent SDs) + sum of the correlated ones. An SD that is not split in two
    counts as correlated.
    """
    is_split = "sd_independent" in rows
    if is_split:
        rows = rows.assign(correlated=rows.sd - rows.sd_independent, variance=rows.sd_independent**2)
    summed = ("loss", "sd", "exposure", "correlated", "variance")
    how = {role: "sum" if role in summed else "first" for role in rows}
    events = rows.groupby(list(same), sort=False, dropna=False).agg(how).set_axis(rows.index[~rows.duplicated(same)])
    if not is_split:
        return events
    independent = np.sqrt(events.pop("variance"))
    return events.assign(sd=independent + events.pop("correlated"), sd_independent=independent)
