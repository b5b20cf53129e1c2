"""Annual and index models of earlier formats."""

import numpy as np

from bayesrisk.saved.steps.shared import Fields, Step, index_held_level


def _index_of_years(fields: Fields) -> Fields:
    if fields.get("index") is None:
        return {}
    return index_held_level(fields, fields["times"], fields.get("next_year"))


def _gaps_unobserved(fields: Fields) -> Fields:
    """A year without a row was left out of the history."""
    years = fields["times"]
    return {"missing_years": "unobserved"} if np.ptp(years) >= len(years) else {}


def _steady(fields: Fields) -> Fields:
    """Before there was drift, a series had only the trend that was asked for."""
    return {} if "drift" in fields else {"drift": False}


STEPS: list[Step] = [
    (2, "AnnualModel", _index_of_years),
    (2, "AnnualModel", _gaps_unobserved),
    (2, "FrechetTrendModel", _index_of_years),
    (2, "FrechetTrendModel", _gaps_unobserved),
    (3, "AnnualModel", _steady),
    (3, "IndexModel", _steady),
]
