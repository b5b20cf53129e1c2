"""The year that a dynamic model can price."""

from bayesrisk.errors import InputError
from bayesrisk.models.series import YearlySeries


def refuse_later_year(model: YearlySeries) -> None:
    """A series with lags has an exact law one year ahead only, and that law must not pass for a later year's."""
    year = model.next_year
    if year is None:
        return
    last = int(model.years()[-1])
    if year > last + 1:
        raise InputError(
            f"The year to price is {year}, but the years fitted end in {last}, and a model with lags prices only the "
            f"year after. Fit the years up to {year - 1}, or set next_year = {last + 1} to price that year."
        )
