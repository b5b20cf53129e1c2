"""Each group's own years, exposure and threshold, and its losses among them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.experience import calendar, checks, yearly
from bayesrisk.laws.batch import Array
from bayesrisk.models.events.counting import equivalent_points
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.remarks import Remark

MAX_GROUPS, MAX_CELLS = 5000, 500_000  # cells are groups times years
type Exposures = dict[str, float | dict[int, float]]


def by_group(given: Any) -> dict[str, Any] | None:
    """A mapping or a series, with its labels as text; None for anything else."""
    if not isinstance(given, Mapping | pd.Series):
        return None
    return {str(int(n) if isinstance(n, float) and n.is_integer() else n).strip(): one for n, one in given.items()}


def checked_exposure(model: Any, years: Array, observed: Array) -> Exposures | None:
    """Exposures by group, from a value on each row, a mapping from the group, or one from the year for all alike."""
    given, groups, periods = model.exposure, model.group, by_group(model.period) or {}
    if given is None:
        return None
    if isinstance(given, pd.Series) and given.index.nlevels == 2:
        given = {name: own.droplevel(0) for name, own in given.groupby(level=0)}
    elif isinstance(given, pd.Series) and set(groups) <= set(map(str, given.index)) and len(given) != len(groups):
        given = given.to_dict()
    if not isinstance(given, Mapping):
        rows = pd.DataFrame({"year": years, "exposure": checks.amounts(given, "The exposure", len(groups))})
        ends = ((str(name), own, *periods.get(name, (0, np.inf))) for name, own in rows.groupby(groups))
        return {
            name: _from_rows(name, own, observed[(observed >= first) & (observed <= last)].tolist())
            for name, own, first, last in ends
        }
    if not set(groups) & set(named := by_group(given) or {}) and all(name.isdigit() for name in named):
        named = dict.fromkeys({*groups.tolist(), *periods}, given)
    found: Exposures = {}
    for name, own in named.items():
        found[name] = yearly.by_year(own, "exposure") if hasattr(own, "items") else own
        checks.amounts(list(dict(own).values()) if hasattr(own, "items") else [own], f"The exposure of {name}")
    return found


def _from_rows(name: str, rows: pd.DataFrame, observed: Iterable[int]) -> float | dict[int, float]:
    if rows.exposure.nunique() == 1:
        return float(rows.exposure.iloc[0])
    found = yearly.from_rows(rows.exposure, rows.year.to_numpy(), f"exposure of {name}")
    if missing := sorted(set(observed) - found.keys()):
        raise InputError(
            f"No row shows the exposure of {name} in {listing(missing)}. Give exposure as a table by group and year, "
            "add a row with a loss of zero for each such year, or leave them out of that group's period."
        )
    return found


class History:
    """Tables with a row for each of `names` and a column for each of `years`, and the losses that are scored.

    A group that was not observed in a year has no exposure there. `points` holds the size from which its losses
    were seen, and `thresholds` that from which they are priced. Neither is below `floor`, where the tails start.
    """

    def __init__(self, model: Any, whole: EventModel) -> None:
        assert whole.severity_model is not None
        self._model, self._said, own = model, list[Remark](), whole.submission
        self.years, self.floor = own.years, whole.severity_model.floor
        of_row = model.group[own["place"]]
        self.names = self._names(of_row)
        self._money = own.money
        self.exposure = self._exposure() * self._factors(self.years)
        self.next_exposure = self._next_exposure(own.priced_year)
        rows = own.rows.assign(
            group=np.searchsorted(self.names, of_row), place=own.year_places, position=np.arange(len(of_row))
        )
        self.rows = rows = self._within_periods(rows.iloc[own.order])
        problem = "The loss is in a year in which its group has no exposure"
        checks.refuse(self.exposure[rows.group, rows.place] == 0, rows, problem, "Correct the date or the exposure.")
        self.thresholds = np.maximum(self._each("threshold", self.floor), self.floor)
        self.reported_from = self._reporting_thresholds(rows) * own.year_factors
        losses, lowest = rows.developed.to_numpy(), self.thresholds[rows.group]
        self.counted = whole.severity_model.counted(losses) & ((losses > lowest) | (lowest == self.floor))
        scored = rows[self.counted].sort_values(["developed", "group", "place", "censored", "truncation"])
        self.group, self.place = scored.group.to_numpy(), scored.place.to_numpy()
        cells = np.ravel_multi_index((self.group, self.place), self.exposure.shape)
        points = equivalent_points(whole.steady_severity, scored.raised.to_numpy(), cells, self.reported_from.ravel())
        self.points = np.maximum(points.reshape(self.exposure.shape), self.thresholds[:, None])
        self.as_stated = scored.recorded.to_numpy()
        truncation = np.maximum(scored.truncation.to_numpy(), self.thresholds[self.group])
        # Times that have elapsed, though all zero, give each loss a law of its own.
        self.recorded = RecordedLosses(
            scored.developed.to_numpy(), truncation, scored.censored.to_numpy(), np.zeros(len(scored))
        )
        if np.sum(~self.recorded.censored) < 3:
            raise InputError("Fewer than three losses exceed their group's threshold. Lower the thresholds.")
        np.add.at(counts := np.zeros(self.exposure.shape, dtype=int), (self.group, self.place), 1)
        self.counts = counts

    def remarks(self) -> Iterator[Remark]:
        """What was left out or assumed."""
        yield from self._said

    def _names(self, of_row: Array) -> Array:
        model = self._model
        named = [own for own in (model.exposure, model.period, model.next_exposure) if isinstance(own, Mapping)]
        names = np.array(sorted({*model.group.tolist(), *(name for own in named for name in own)}))
        if len(names) > MAX_GROUPS or len(names) * len(self.years) > MAX_CELLS:
            raise InputError(
                f"There are {len(names):,} groups over {len(self.years):,} years; the limit is {MAX_GROUPS:,} groups, "
                f"and {MAX_CELLS:,} years in all. Check the column named in group."
            )
        if len(names) < 2:
            raise InputError(f"Pooling needs at least two groups, and there is only {names[0]}. Remove group.")
        if isinstance(model.threshold, Mapping) and (stray := model.threshold.keys() - set(names)):
            raise InputError(f"threshold names {listing(sorted(stray))}, and the groups are {listing(names)}.")
        if len(without := np.setdiff1d(names, of_row)):
            text = f"No row is of {listing(without)}, so the other groups supply the sizes of their losses."
            self._said.append(Remark("groups_without_losses", f"{text} If a name is misspelt, correct it."))
        return names

    def _factors(self, years: Array) -> Array:
        """What restates the exposure of these years."""
        return self._money.of_exposure(years) if self._model.exposure_in_money else np.ones(len(years))

    def _each(self, setting: str, default: float) -> Array:
        given = getattr(self._model, setting)
        if not isinstance(given, Mapping):
            return np.full(len(self.names), default if given is None else given, dtype=float)
        return np.array([given.get(name, default) for name in self.names], dtype=float)

    def _exposure(self) -> Array:
        model, periods = self._model, self._model.period if isinstance(self._model.period, Mapping) else {}
        seen, table = set(model.group.tolist()), np.zeros((len(self.names), len(self.years)))
        self._in_period = np.ones(table.shape, dtype=bool)
        # One group's longer history must not give the others years without a loss.
        others = model.row_years[~np.isin(model.group, list(periods))]
        since_others_began = self.years >= (others.min() if periods and len(others) else self.years[0])
        for row, name in enumerate(self.names):
            if name in periods:
                self._in_period[row] = (self.years >= periods[name][0]) & (self.years <= periods[name][1])
            if name not in seen and name not in periods and name not in (model.exposure or ()):
                continue  # it is new next year
            if (own := 1.0 if model.exposure is None else model.exposure.get(name)) is None:
                raise InputError(f"There is no exposure for {name}. Give every group's, or none.")
            table[row] = [own.get(year, 0.0) for year in self.years.tolist()] if isinstance(own, Mapping) else own
            if name not in periods and not isinstance(own, Mapping):
                table[row] *= since_others_began
        return np.where(self._in_period, table, 0.0)

    def _next_exposure(self, priced_year: int) -> Array:
        exposed = self.exposure > 0
        latest = self.exposure[np.arange(len(self.names)), -1 - np.argmax(exposed[:, ::-1], axis=1)]
        for row, name in enumerate(self.names):
            if isinstance(own := (self._model.exposure or {}).get(name), Mapping):
                later = [year for year in own if self.years[-1] < year <= priced_year]
                if later:
                    latest[row] = own[max(later)] * self._factors(np.array([max(later)])).item()
        given = self._each("next_exposure", np.nan)
        found = checks.amounts(np.where(np.isnan(given), latest, given), "next_exposure")
        if not found.any():
            raise InputError("No group has any exposure next year. Set next_exposure.")
        if (lapsed := np.isnan(given) & ~exposed[:, -1] & (found > 0)).any():
            text = f"The history of {listing(self.names[lapsed])} ends early, and they are in next year's total."
            self._said.append(Remark("lapsed_groups", f"{text} A next_exposure of 0 leaves a group out."))
        if self._model.exposure is not None and np.isnan(given).any():
            text = "A group's exposure next year is its latest, unless its table or next_exposure gives that year's."
            self._said.append(Remark("default_exposure", text))
        return found

    def _within_periods(self, rows: pd.DataFrame) -> pd.DataFrame:
        if (outside := ~self._in_period[rows.group, rows.place]).any():
            text = (
                f"Left out: {outside.sum():,} rows outside their group's period, in row {listing(rows.index[outside])}."
            )
            self._said.append(Remark("rows_left_out", text))
        return rows[~outside]

    def _reporting_thresholds(self, rows: pd.DataFrame) -> Array:
        """In the money of the day. A year without a loss takes its group's neighbours', or else the other groups'."""
        if isinstance(given := self._model.truncation, Mapping):
            return np.tile(yearly.in_order(given, self.years, 1, "truncation"), (len(self.names), 1))
        stated = rows.groupby(["group", "place"]).stated_truncation
        hides = (rows.stated_truncation > 1.001 * stated.transform("min")) & (
            rows.truncation > self.thresholds[rows.group]
        )
        remedy = "Give one reporting threshold for each group and year, or raise threshold above the deductibles."
        checks.refuse(hides, rows, "The truncation point differs from others of its group and year", remedy)
        table = stated.min().unstack().reindex(index=range(len(self.names)), columns=range(len(self.years)))
        table = table.interpolate(axis="columns", limit_direction="both")
        return table.fillna(table.median()).to_numpy()


def whole_period(model: Any, years: Array) -> Any:
    """The period of all the groups together."""
    if not isinstance(model.period, Mapping):
        return model.period
    others = years[~np.isin(model.group, list(model.period))]
    if model.as_of is not None and len(others):
        last = calendar.year_of(calendar.last_day(model.as_of, model.year_start), model.year_start)
        others = np.r_[others[others <= last], last]
    ends = np.r_[others, np.ravel(list(model.period.values()))]
    return int(ends.min()), int(ends.max())
