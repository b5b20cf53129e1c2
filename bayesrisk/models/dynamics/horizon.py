"""The year that a dynamic model can price."""

from bayesrisk.errors import InputError
from bayesrisk.experience.years import future_years
from bayesrisk.laws.batch import Array


def checked_next_year(next_year: int | None, years: Array, has_lags: bool) -> int | None:
    """A series with lags has an exact law one year ahead only, and that law must not pass for a later year's."""
    if next_year is None:
        return None
    last = int(years[-1])
    year = int(future_years(next_year, last)[0])
    if has_lags and year > last + 1:
        raise InputError(
            f"The year to price is {year}, but the years fitted end in {last}, and a model with lags prices only the "
            f"year after. Fit the years up to {year - 1}, or set next_year = {last + 1} to price that year."
        )
    return year
