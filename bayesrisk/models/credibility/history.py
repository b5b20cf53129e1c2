"""The rows and settings of a credibility model, checked and put in the form that the estimators read."""

import re
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError, listing, object_to, require_choice
from bayesrisk.experience import checks
from bayesrisk.experience.frames import column_of, rows_in_period
from bayesrisk.experience.headings import PERIODS, says, surest
from bayesrisk.experience.labels import aligned
from bayesrisk.experience.money import Index, Restatement, checked_index, refuse_exposure_in_money
from bayesrisk.experience.years import calendar_year
from bayesrisk.inference.model import Model
from bayesrisk.inference.specification import Columns, OptionalNumbers
from bayesrisk.laws.batch import Array, Converted, Numbers, default, frozen_class
from bayesrisk.models.credibility.classical import ESTIMATORS
from bayesrisk.models.credibility.labels import numbered
from bayesrisk.models.credibility.likelihood import Likelihood
from bayesrisk.models.credibility.log_linear import GammaAverages, NegativeBinomialCounts, PoissonCounts
from bayesrisk.models.credibility.loss_cost import POWERS, LossCosts
from bayesrisk.models.credibility.nesting import clustered, nested
from bayesrisk.models.credibility.normal import NormalRatios
from bayesrisk.models.credibility.panel import Panel, quotient
from bayesrisk.models.credibility.periods import period_to_price, stated_period
from bayesrisk.models.credibility.rating import checked_covariates, design_of, last_rows, relative_rates, rows_ahead
from bayesrisk.models.credibility.rows import amounts_by_group, check_groups, checked_columns

LIKELIHOODS: dict[str, type[Likelihood]] = {
    "normal": NormalRatios,
    "poisson": PoissonCounts,
    "negative_binomial": NegativeBinomialCounts,
    "gamma": GammaAverages,
    "loss_cost": LossCosts,
}
MAX_GROUPS = 50_000
MAX_CLUSTERS = 20
FEWEST_SHOCKS = 3
MAX_SHOCKS = 500
_COUNTS = re.compile(r"\b(counts?|number|num|nb|no|n|nclaims|frequency|freq|defaults|deaths)\b")
PER_ROW = ("group", "time", "ratio", "loss", "exposure", "premium", "parent", "mean_factor", "precision_factor")


def _other_roles(keys: Mapping[str, Any]) -> list[object]:
    """The columns that the keys name as groups or rating factors."""
    covariates = keys.get("covariates")
    names = list(covariates) if isinstance(covariates, list | tuple) else [covariates]
    return [keys.get("group"), keys.get("parent"), *names]


@frozen_class
class CredibilityHistory(Model):
    """The fields of `CredibilityModel`, which documents them. Rows are kept in order of group and time."""

    group: Converted[ArrayLike, Array]
    time: OptionalNumbers = default(None)
    _: KW_ONLY
    ratio: OptionalNumbers = default(None)
    loss: OptionalNumbers = default(None)
    exposure: Numbers = default(1.0)
    likelihood: Literal["normal", "poisson", "negative_binomial", "gamma", "loss_cost"] | None = None
    estimator: Literal["classical", "iterative", "mle", "reml"] | None = None
    weights: Literal["exposure", "equal"] = "exposure"
    parent: OptionalNumbers = default(None)
    clusters: int | None = None
    trend: bool = False
    barycentre: bool = False
    mean_factor: Numbers = default(1.0)
    precision_factor: Numbers = default(1.0)
    next_exposure: Mapping[str, float] | None = None
    next_time: int | None = None
    index: Converted[ArrayLike | Mapping[int, float] | None, Index] = default(None)
    next_index: float | None = None
    inflation: float = 0.0
    shock: bool | None = None
    premium: OptionalNumbers = default(None)
    next_premium: Mapping[str, float] | None = None
    covariates: Columns = default(None)
    next_year: int | None = None
    exposure_in_money: bool | None = None
    drift: bool | None = None
    power: int | None = None
    robust: bool = True
    minimum_ratio: float | None = None
    maximum_ratio: float | None = None

    _usual_columns = ("group",)
    _other_columns = (*PER_ROW, "index", "covariates")

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **keys: Any) -> Self:
        if "time" not in keys and isinstance(frame, pd.DataFrame):
            keys["time"] = surest(PERIODS, frame.columns, taken=_other_roles(keys))
        has_loss = "ratio" not in keys  # which means nothing without its exposure
        period = keys.pop("period", None)
        if period is not None:
            times = checks.years_of(column_of(frame, "time", keys.get("time")), length=len(frame))
            exposure = column_of(frame, "exposure", keys.get("exposure", None if has_loss else 1.0))
            keys["next_time"] = period_to_price(times, exposure, period, keys.get("next_time"), keys.get("next_year"))
            frame = rows_in_period(frame, keys.get("time"), period)
        if has_loss:
            keys |= {key: column_of(frame, key) for key in ("loss", "exposure") if key not in keys}
        return super().from_frame(frame, **keys)

    def __post_init__(self) -> None:
        headings = [column.name for column in (self.exposure, self.ratio) if isinstance(column, pd.Series)]
        if self.likelihood is None and self._are_counts():
            self._set(likelihood="negative_binomial")
        self._refuse_money_by_heading()
        self._set(**aligned(self, *PER_ROW, "covariates", times=None))
        self._check_settings()
        columns = checked_columns({name: getattr(self, name) for name in PER_ROW}, self._law)
        self._set(index=checked_index(self.index, self.group))
        if isinstance(self.index, np.ndarray):
            columns["index"] = self.index
        _, index = numbered(columns["group"])
        ties = [columns[name] for name in ("ratio", "loss", "exposure", "time") if name in columns]
        order = np.lexsort((*ties, index))
        check_groups(self.group, columns, index, order)
        self._set(**{name: column[order] for name, column in columns.items()})
        covariates = checked_covariates(self.covariates, len(order))
        self._set(covariates={name: column[order] for name, column in covariates.items()})
        self._set(next_exposure=amounts_by_group(self.next_exposure, "next_exposure"))
        self._set(next_premium=amounts_by_group(self.next_premium, "next_premium"))
        self._check_panel()
        self._settle(headings)
        super().__post_init__()

    @abstractmethod
    def _settle(self, headings: list[object]) -> None:
        """Choose what the user has not, given the headings of the exposure and the ratio."""

    @property
    def _law(self) -> type[Likelihood]:
        """Until the panel has settled it, the one that accepts any ratios."""
        return LIKELIHOODS.get(self.likelihood or "normal", NormalRatios)

    def _are_counts(self) -> bool:
        """Whether the losses are whole numbers under a heading that counts, with no setting for amounts."""
        if not isinstance(self.loss, pd.Series) or not says(_COUNTS, str(self.loss.name)):
            return False
        for_amounts = self.index is not None or self.inflation or self.weights == "equal"
        losses = pd.to_numeric(self.loss, errors="coerce")
        is_whole = ((losses % 1 == 0) & (losses >= 0)).all()
        return bool(is_whole and not for_amounts and np.all(np.asarray(self.precision_factor) == 1))

    def _refuse_money_by_heading(self) -> None:
        """A ratio of two amounts in the money of their day allows for prices already."""
        restates = self.index is not None or bool(self.inflation)
        if restates and self.exposure_in_money is None and not self._law.counts:
            refuse_exposure_in_money(self.exposure)

    @property
    def _stated_period(self) -> int | None:
        return None if self.time is None else stated_period(self.time, self.next_time, self.next_year)

    @property
    def priced_year(self) -> int | None:
        """The year that `forecast` describes; None if neither the periods nor `next_year` name one."""
        return calendar_year(int(self.panel.next_time)) or self.next_year

    def _check_settings(self) -> None:
        for name, choices in {"likelihood": LIKELIHOODS, "estimator": ESTIMATORS}.items():
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), choices)
        if self.power not in (None, *POWERS):
            raise InputError(f"power is 1, 2 or 3, the most skewed; got {self.power!r}.")
        require_choice("weights", self.weights, ("exposure", "equal"))
        if self.next_year is not None:
            self._set(next_year=int(checks.whole_numbers([self.next_year], "next_year")[0]))
        restates = self.index is not None or bool(self.inflation)
        counts = self._law.counts
        if (self.loss is None) == (self.ratio is None):
            raise InputError("Give either loss or ratio, and not both.")
        if sum([self.parent is not None, self.clusters is not None, bool(self.trend)]) > 1:
            raise InputError("Choose one of parent, clusters and trend.")
        if self.barycentre and not self.trend:
            raise InputError("barycentre applies to a trend. Set trend too, or remove it.")
        if self.time is None and (self.trend or self.drift or self.next_time is not None):
            raise InputError("A trend, drift and next_time need each row's time. Give it.")
        if restates and self.time is None:
            raise InputError("index and inflation need each row's time. Give it.")
        if restates and counts:
            raise InputError("index and inflation restate money, and these losses are counts. Remove them.")
        if self.shock and self.time is None:
            raise InputError("A shock belongs to a period. Give each row's time.")
        if self.next_premium is not None and self.premium is None:
            raise InputError("next_premium needs the past premiums too. Give premium.")
        if self.drift and self.trend:
            raise InputError("A drift follows a trend already. Remove trend or drift.")
        if counts and (self.weights == "equal" or np.any(np.asarray(self.precision_factor) != 1)):
            raise InputError("A count's variance follows from its exposure. Remove weights and precision_factor.")
        if self.clusters not in (None, *range(2, MAX_CLUSTERS + 1)):
            raise InputError(f"clusters is a whole number from 2 to {MAX_CLUSTERS}.")

    def _check_panel(self) -> None:
        if len(np.unique(self.group[self.exposure > 0])) < 2:
            raise InputError("Credibility needs at least two groups with exposure. For one history, use AnnualModel.")
        panel = self.panel
        counts = self._law.counts
        if counts and not panel.mean:
            raise InputError("There are no claims, so there is no rate to share. Give more experience.")
        if not counts and panel.within_squares <= 1e-24 * (panel.weight @ panel.ratio**2):
            raise InputError("No group's ratio varies over time, so chance cannot be measured. Give more periods.")
        if self.likelihood == "negative_binomial" and not panel.own_freedom(bool(self.trend)):
            raise InputError('Overdispersion shows only over several periods. Give more, or use likelihood "poisson".')
        if self.shock and not FEWEST_SHOCKS <= len(panel.periods) <= MAX_SHOCKS:
            raise InputError(f"A shock needs 3 to {MAX_SHOCKS} periods; got {len(panel.periods):,}. Remove shock.")
        if panel.parent is not None:
            parents = len(np.unique(panel.parent[panel.counts > 0]))
            if not 2 <= parents < np.count_nonzero(panel.counts):
                raise InputError("Nesting needs two parents with exposure, one with two groups. Use fewer levels.")
        if self.trend and (panel.counts > 2).sum() < 2:
            raise InputError("A trend needs two groups with three periods each. Remove trend.")
        self._check_period_priced()

    def _check_period_priced(self) -> None:
        panel = self.panel
        if not panel.book_exposure.any():
            raise InputError("The book has no exposure next period. Give some in next_exposure.")
        if self.next_year not in (None, self.priced_year):
            raise InputError("next_time and next_year name different years. Keep one.")
        setting = "next_time" if self.next_year is None or self.priced_year != panel.next_time else "next_year"
        last = panel.time.max()
        if panel.next_time <= last:
            raise InputError(f"{setting} must come after the last period, {last}.")
        latest = last + max(checks.MAX_HORIZON, np.ptp(panel.time))
        if panel.next_time > latest:
            object_to(f"{setting} may be at most {latest}, since the history ends in {last}.")

    @cached_property
    def _money(self) -> Restatement:
        time = np.zeros(len(self.group), dtype=int) if self.time is None else self.time
        priced = int(time[self.exposure > 0].max()) + 1 if self._stated_period is None else self._stated_period
        return Restatement(self.index, self.next_index, self.inflation, priced, time)

    @cached_property
    def _ratio_factors(self) -> Array:
        """What restates each row's ratio. An exposure in money rises with the index, or else with inflation."""
        if not self.exposure_in_money:
            return self._money.factors()
        if self.index is None:
            return np.ones(len(self.group))
        return self._money.by_inflation(self._money.years)  # inflation on top of an index is the losses' alone

    @cached_property
    def _ratios(self) -> Array:
        ratios = np.asarray(self.ratio) if self.loss is None else quotient(self.loss, self.exposure)
        return ratios * self._ratio_factors

    @cached_property
    def panel(self) -> Panel:
        """The data as the estimators read them."""
        stated = self.next_exposure or {}
        names, index = numbered(np.concatenate([self.group, np.array(list(stated), dtype=str)]))
        if len(names) > MAX_GROUPS:
            raise InputError(f"There are {len(names):,} groups; the limit is {MAX_GROUPS:,}. Merge or split them.")
        index, named = np.split(index, [len(self.group)])
        rows = self.exposure > 0
        count = len(names)
        group = index[rows]
        exposure = self.exposure[rows]
        time = np.zeros(len(group), dtype=int) if self.time is None else self.time[rows]

        next_time = time.max() + 1 if self._stated_period is None else self._stated_period
        last = last_rows(group, count)

        latest = np.full(count, np.median(exposure))
        if self.time is None:
            book = quotient(np.bincount(group, exposure, count), np.bincount(group, minlength=count))
        else:
            book = np.bincount(group, np.where(time == time.max(), exposure, 0.0), count)
            latest = np.where(last >= 0, exposure[last], latest)
        book[named] = list(stated.values())
        next_exposure = np.where(book > 0, book, latest)

        ahead = rows_ahead(index, count, self.exposure, None if self.time is None else self.time <= next_time)
        described = ahead.sum(axis=1) > 0
        row_factor = self.mean_factor[rows]
        next_factor = np.where(described, ahead @ self.mean_factor, 1.0)
        next_precision = np.where(described, ahead @ self.precision_factor, 1.0)
        if self.premium is not None:
            given = self._next_rates(names, next_exposure)
            rates, next_rates = relative_rates(self.premium[rows] / exposure, time, last, book > 0, given)
            row_factor = row_factor * rates
            next_factor = next_factor * next_rates
        panel = Panel(
            group=group,
            time=time,
            ratio=self._ratios[rows] / row_factor,
            weight=self._weight(row_factor, self.precision_factor[rows], exposure),
            exposure=exposure,
            row_factor=row_factor,
            names=names,
            factor=next_factor,
            next_weight=self._weight(next_factor, next_precision, next_exposure),
            book_exposure=book,
            next_time=next_time,
            design=design_of(self.covariates, rows, ahead),
        )
        if self.parent is not None:
            return nested(panel, index, self.parent)
        return clustered(panel, int(self.clusters)) if self.clusters else panel

    def _weight(self, mean_factor: Array, precision_factor: Array, exposure: Array) -> Array:
        """The weight of a ratio that has been divided by its mean factor, as `Panel` explains."""
        weight = mean_factor ** (2 - self._law.variance_power) * precision_factor
        return weight * exposure if self.weights == "exposure" else weight

    def _next_rates(self, names: Array, exposure: Array) -> dict[int, float]:
        premiums = self.next_premium or {}
        place = {name: place for place, name in enumerate(names.tolist())}
        unknown = [name for name in premiums if name not in place]
        if unknown:
            raise InputError(f"next_premium names {listing(unknown)}, not a group. Give a new one its next_exposure.")
        free = [name for name, premium in premiums.items() if not premium]
        if free:
            raise InputError(f"next_premium is zero for {listing(free)}. Give a positive amount, or leave it out.")
        return {place[name]: premium / exposure[place[name]] for name, premium in premiums.items()}
