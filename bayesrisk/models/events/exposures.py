"""An event model's exposure: in each past year and in the year priced, and in that year's money if it is money."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, amount
from bayesrisk.experience import checks, yearly
from bayesrisk.experience.labels import year_labels
from bayesrisk.experience.money import names_money
from bayesrisk.laws.batch import Array
from bayesrisk.remarks import Remark

type Events = Any  # an EventModel, which imports this module

_CHOICE = (
    "If it is in the money of its day, set exposure_in_money = true (--exposure-in-money) to restate it too. If it "
    "is a count, or is restated already, set that to false."
)


class Exposure(NamedTuple):
    """That of each observed year, and that of the year priced if it is not simply the last one's."""

    past: Any
    next: float | None


def _by_year(model: Events) -> dict[int, float]:
    """Every year's exposure as it was given, if it was given by year."""
    given = model.exposure
    labels = year_labels(given, model.year_start)
    if labels is not None and model.counts is None:
        return dict(zip(labels.tolist(), np.asarray(given).tolist(), strict=True))
    if isinstance(given, Mapping):
        return dict(zip(checks.years_of(list(given)).tolist(), given.values(), strict=True))
    return {}


def _years(model: Events) -> tuple[Array, int]:
    """The years of the history, and the year priced."""
    if model.counts is None:
        return model.submission.years, model.submission.priced_year
    years = checks.years_of(model.times)
    return years, model.next_year or int(years.max()) + 1


def _later(model: Events) -> dict[int, float]:
    """The exposures that are given for years after the history."""
    last = _years(model)[0].max()
    return {year: float(value) for year, value in _by_year(model).items() if year > last and pd.notna(value)}


def _is_by_year(model: Events) -> bool:
    return model.exposure is not None and (model.counts is None or isinstance(model.exposure, Mapping))


def _as_stated(model: Events) -> Array:
    return yearly.in_order(model.exposure, _years(model)[0], model.year_start, "exposure")


def exposure_of(model: Events) -> Exposure:
    """The year priced takes `next_exposure`, or else its own exposure, or else the latest before it."""
    if not _is_by_year(model):
        return Exposure(model.exposure, model.next_exposure)
    (years, priced_year), past = _years(model), _as_stated(model)
    later = {year: value for year, value in _later(model).items() if year <= priced_year and value}
    if model.exposure_in_money and model.dated:
        money = model.submission.money
        past = past * money.of_exposure(years)
        later = {year: value * money.of_exposure(np.array([year])).item() for year, value in later.items()}
    if model.next_exposure is None and later:
        return Exposure(past, later[max(later)])
    return Exposure(past, model.next_exposure)


def remarks(model: Events) -> Iterator[Remark]:
    """Say what was done to the exposure."""
    if model.exposure_in_money and model.dated and model.submission.money.applies:
        yield Remark("restated", "The exposure is money, so it is restated to the year priced too.")
    if model.next_exposure is not None:
        return
    taken = model.frequency_model.next_exposure
    if taken and not model.years_observed:
        text = f"Next year's exposure is {amount(taken)}, the latest given up to that year."
        yield Remark("default_exposure", f"{text} Set next_exposure to change it.")


def plain_exposure(model: Events) -> Any:
    """The field as a model keeps it: a value for each year of the history, or a table if it goes on after that."""
    if not _is_by_year(model):
        return model.exposure
    later = _later(model)
    if later:
        return dict(zip(_years(model)[0].tolist(), _as_stated(model).tolist(), strict=True)) | later
    return _as_stated(model)


def refuse_money_by_heading(model: Events) -> None:
    """Growth belongs in the count or in the size, and never in both. An exposure in money grows with prices too."""
    if model.exposure_in_money is not None or (model.index is None and not model.inflation):
        return
    heading = model.exposure.name if isinstance(model.exposure, pd.Series) else None
    if names_money(heading):
        raise InputError(
            f"The exposure, {heading!r}, seems to be money, and the losses are restated. A rise in prices would count "
            f"twice: in the number of losses and in their size. {_CHOICE}"
        )


def refuse_growth_twice(model: Events) -> None:
    """Refuse an exposure that rises in step with the restatement, until the user says what it is."""
    if model.exposure is None or model.exposure_in_money is not None or not model.dated:
        return
    money, exposure = model.submission.money, _as_stated(model)
    years, logs = model.years()[exposure > 0], np.log(exposure[exposure > 0])
    for factors in (money.in_years(years, np.ones(len(years))), money.index_factors(years)):
        prices = -np.log(factors)
        if np.ptp(prices) > 0.02 and np.ptp(logs - prices) < 0.01 * np.ptp(prices):
            raise InputError(
                "exposure grows just as the index or inflation does, so its growth may be counted twice: in the "
                f"number of losses and in their size. {_CHOICE}"
            )
