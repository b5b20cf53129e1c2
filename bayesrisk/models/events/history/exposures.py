"""Each group's exposure: in each past year and in the year priced, and in that year's money if it is money."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, amount, listing
from bayesrisk.experience import checks, yearly
from bayesrisk.experience.labels import year_labels
from bayesrisk.experience.money import SAY_IF_MONEY, Restatement, refuse_exposure_in_money
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.history.groups import by_group, periods_of, within_periods
from bayesrisk.models.events.record import EventRecord
from bayesrisk.remarks import Remark

type Stated = float | dict[int, float]  # one group's exposure as it was given: the same in every year, or by year
type Factors = Callable[[Array], Array]  # what restates the exposure of some years


class Exposures(NamedTuple):
    """A row for each group. A group that was not observed in a year has no exposure in it."""

    past: Array
    next: Array
    as_saved: Array | dict[Any, Any] | None  # the field, as the model keeps it
    remarks: list[Remark]


def factors_of(record: EventRecord, money: Restatement | None) -> Factors:
    """An exposure is restated only if it is money."""
    if record.exposure_in_money and money is not None:
        return money.of_exposure
    return lambda years: np.ones(len(years))


def _in_years(stated: Stated, years: Array) -> Array:
    if isinstance(stated, Mapping):
        return np.array([stated.get(year, 0.0) for year in years.tolist()])
    return np.full(len(years), stated, dtype=float)


def _coming(stated: Stated | None, last: int, priced_year: int, factors: Factors) -> float | None:
    """The latest exposure that is given for a year after the last, and up to the year priced."""
    if not isinstance(stated, Mapping):
        return None
    latest = max((year for year in stated if last < year <= priced_year), default=None)
    return None if latest is None else stated[latest] * factors(np.array([latest])).item()


def _latest(past: Array) -> float:
    return float(past[past > 0][-1]) if past.any() else 0.0


def _after(record: EventRecord, last: int) -> dict[int, float]:
    """A single book's exposures that are given for years after the history."""
    given: Any = record.exposure
    labels = year_labels(given, record.year_start)
    if labels is not None and record.counts is None:
        by_year = zip(labels.tolist(), np.asarray(given).tolist(), strict=True)
    elif isinstance(given, Mapping):
        by_year = zip(checks.years_of(list(given)).tolist(), given.values(), strict=True)
    else:
        return {}
    return {year: float(value) for year, value in by_year if year > last and pd.notna(value)}


def of_one_book(record: EventRecord, years: Array, priced_year: int, factors: Factors) -> Exposures:
    """The year priced takes `next_exposure`, or else its own exposure, or else the latest before it.

    Yearly counts may give their `years` in any order, and the result is in rising order.
    """
    if record.exposure is None:
        return Exposures(np.full((1, len(years)), record.years_observed or 1.0), np.ones(1), None, [])
    if record.counts is None or isinstance(record.exposure, Mapping):
        stated = yearly.in_order(record.exposure, years, record.year_start, "exposure")
    else:
        stated = checks.amounts(record.exposure, "The exposure", len(years))
    if not stated.any():
        raise InputError("Every exposure is zero. Give at least one year with exposure.")
    later = _after(record, years.max())
    as_saved = dict(zip(years.tolist(), stated.tolist(), strict=True)) | later if later else stated
    past = (stated * factors(years))[np.argsort(years)]

    coming = _coming({year: value for year, value in later.items() if value}, years.max(), priced_year, factors)
    remarks = []
    assert not isinstance(record.next_exposure, Mapping)
    if record.next_exposure is not None:
        next_exposure = record.next_exposure
    elif coming is not None:
        next_exposure = coming
        text = f"Next year's exposure is {amount(coming)}, the latest given up to that year."
        remarks.append(Remark("default_exposure", f"{text} Set next_exposure to change it."))
    else:
        next_exposure = _latest(past)
        remarks.append(latest_exposure_note(next_exposure))
    if not 0 < next_exposure < np.inf:
        raise InputError("next_exposure must be positive, and needs the past exposures too.")
    return Exposures(past[None], np.array([next_exposure], dtype=float), as_saved, remarks)


def latest_exposure_note(exposure: float) -> Remark:
    """Say that the last year's exposure goes on."""
    text = f"Next year's exposure is taken to be the latest, {amount(exposure)}."
    return Remark("default_exposure", f"{text} Set next_exposure to change it.")


def _from_rows(name: str, rows: pd.DataFrame, observed: Array) -> Stated:
    if rows.exposure.nunique() == 1:
        return float(rows.exposure.iloc[0])
    by_year = yearly.from_rows(rows.exposure, rows.year.to_numpy(), f"exposure of {name}")
    missing = sorted(set(observed.tolist()) - by_year.keys())
    if missing:
        raise InputError(
            f"No row shows the exposure of {name} in {listing(missing)}. Give exposure as a table by group and year, "
            "add a row with a loss of zero for each such year, or leave them out of that group's period."
        )
    return by_year


def stated_by_group(record: EventRecord, row_years: Array, years: Array) -> dict[str, Stated] | None:
    """From a value on each row, a mapping from the group, or one from the year for all the groups alike."""
    given: Any = record.exposure
    groups = record.group
    if given is None or groups is None:
        return None
    if isinstance(given, pd.Series) and given.index.nlevels == 2:
        given = {name: table.droplevel(0) for name, table in given.groupby(level=0)}
    elif isinstance(given, pd.Series) and set(groups) <= set(map(str, given.index)) and len(given) != len(groups):
        given = given.to_dict()
    stated: dict[str, Stated] = {}
    if not isinstance(given, Mapping):
        rows = pd.DataFrame({"year": row_years, "exposure": checks.amounts(given, "The exposure", len(groups))})
        for name, of_group in rows.groupby(groups):
            observed = years[within_periods(record, np.array([name]), years)[0]]
            stated[str(name)] = _from_rows(str(name), of_group, observed)
        return stated
    named = by_group(given)
    if named.keys().isdisjoint(groups.tolist()) and all(name.isdigit() for name in named):
        named = dict.fromkeys({*groups.tolist(), *periods_of(record)}, given)
    for name, entry in named.items():
        entry = yearly.by_year(entry, "exposure") if isinstance(entry, Mapping | pd.Series) else entry
        checks.amounts(list(entry.values()) if isinstance(entry, dict) else [entry], f"The exposure of {name}")
        stated[name] = entry
    return stated


def _past_of_groups(
    record: EventRecord, stated: dict[str, Stated] | None, names: Array, years: Array, row_years: Array
) -> Array:
    assert record.group is not None
    periods = periods_of(record)
    has_a_past = {*record.group.tolist(), *periods, *(stated or ())}
    # One group's longer history must not give the others years without a loss.
    of_others = row_years[~np.isin(record.group, list(periods))]
    since_others_began = years >= (of_others.min() if periods and len(of_others) else years[0])
    past = np.zeros((len(names), len(years)))
    for place, name in enumerate(names.tolist()):
        if name not in has_a_past:
            continue
        exposure = 1.0 if stated is None else stated.get(name)
        if exposure is None:
            raise InputError(f"There is no exposure for {name}. Give every group's, or none.")
        past[place] = _in_years(exposure, years)
        if name not in periods and not isinstance(exposure, Mapping):
            past[place] *= since_others_began
    return past * within_periods(record, names, years)


def of_groups(
    record: EventRecord,
    stated: dict[str, Stated] | None,
    names: Array,
    years: Array,
    row_years: Array,
    priced_year: int,
    factors: Factors,
) -> Exposures:
    """As for one book. But a group whose history ends early has left, unless it has later rows or exposures."""
    assert record.group is not None
    past = _past_of_groups(record, stated, names, years, row_years) * factors(years)
    last = np.flatnonzero(past.any(axis=0)).max(initial=0)  # the place of the last year with any exposure
    last_row = pd.Series(row_years).groupby(record.group).max()
    given = record.next_exposure
    if not isinstance(given, Mapping):
        given = {} if given is None else dict.fromkeys(names.tolist(), given)
    next_exposure, lapsed = [], []
    for name, of_group in zip(names.tolist(), past, strict=True):
        coming = given.get(name, _coming((stated or {}).get(name), years[-1], priced_year, factors))
        if coming is None:
            coming = _latest(of_group)
            if coming and not of_group[last] and last_row.get(name, -np.inf) <= years[of_group > 0][-1]:
                lapsed.append(name)
                coming = 0.0
        next_exposure.append(coming)
    if not checks.amounts(next_exposure, "next_exposure").any():
        raise InputError("No group has any exposure next year. Set next_exposure.")
    remarks = []
    if lapsed:
        text = f"The history of {listing(lapsed)} ends before {years[last]}, so they are left out of next year."
        remarks.append(Remark("lapsed_groups", f"{text} To price one, give it a next_exposure."))
    if stated is not None and len(given) < len(names):
        text = "A group's exposure next year is its latest, unless its table or next_exposure gives that year's."
        remarks.append(Remark("default_exposure", text))
    return Exposures(past, np.array(next_exposure, dtype=float), stated, remarks)


def refuse_money_by_heading(record: EventRecord) -> None:
    """Growth belongs in the count or in the size, and never in both. An exposure in money grows with prices too."""
    is_restated = record.index is not None or bool(record.inflation)
    if is_restated and record.exposure_in_money is None:
        refuse_exposure_in_money(record.exposure)


def refuse_growth_twice(record: EventRecord, exposure: Array, years: Array, money: Restatement) -> None:
    """Refuse a yearly exposure that rises in step with the restatement, until the user says what it is."""
    if record.exposure is None or record.exposure_in_money is not None or not exposure.any():
        return
    years, logs = years[exposure > 0], np.log(exposure[exposure > 0])
    for factors in (money.in_years(years, np.ones(len(years))), money.index_factors(years)):
        prices = -np.log(factors)
        if np.ptp(prices) > 0.02 and np.ptp(logs - prices) < 0.01 * np.ptp(prices):
            raise InputError(
                "exposure grows just as the index or inflation does, so its growth may be counted twice: in the "
                f"number of losses and in their size. {SAY_IF_MONEY}"
            )
