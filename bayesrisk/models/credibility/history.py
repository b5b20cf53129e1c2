"""The rows and settings of a credibility model, checked and put in the form that the estimators read."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError, listing, object_to, require_choice
from bayesrisk.experience import checks
from bayesrisk.experience.frames import column_of, rows_in_period
from bayesrisk.experience.headings import PERIODS, surest
from bayesrisk.experience.labels import aligned
from bayesrisk.experience.money import Index, Restatement, checked_index, names_money
from bayesrisk.experience.years import calendar_year
from bayesrisk.inference.model import Model
from bayesrisk.inference.specification import Columns, OptionalNumbers
from bayesrisk.laws.batch import Array, Converted, Numbers, default, floats, frozen_class
from bayesrisk.models.credibility.classical import ESTIMATORS
from bayesrisk.models.credibility.cube_root import CubeRootNormal
from bayesrisk.models.credibility.labels import label, labels, numbered
from bayesrisk.models.credibility.likelihood import Likelihood
from bayesrisk.models.credibility.log_linear import GammaAverages, NegativeBinomialCounts, PoissonCounts
from bayesrisk.models.credibility.mixed import leaves_noise
from bayesrisk.models.credibility.normal import NormalRatios
from bayesrisk.models.credibility.panel import Panel, k_means, quotient
from bayesrisk.models.credibility.periods import period_to_price, stated_period
from bayesrisk.models.credibility.rating import checked_covariates, design_of, last_rows, relative_rates, rows_ahead

LIKELIHOODS: dict[str, type[Likelihood]] = {
    "normal": NormalRatios,
    "poisson": PoissonCounts,
    "negative_binomial": NegativeBinomialCounts,
    "gamma": GammaAverages,
    "loss_cost": CubeRootNormal,
}
MAX_GROUPS = 50_000
MAX_CLUSTERS = 20
FEWEST_SHOCKS, MAX_SHOCKS = 3, 500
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
    likelihood: Literal["normal", "poisson", "negative_binomial", "gamma", "loss_cost"] = "normal"
    estimator: Literal["classical", "iterative", "mle", "reml"] = "classical"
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

    _usual_columns, _other_columns = ("group",), (*PER_ROW, "index", "covariates")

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
        self._refuse_money_by_heading()
        self._set(**aligned(self, *PER_ROW, "covariates", times=None))
        self._check_settings()
        columns = self._checked_columns()
        self._set(index=checked_index(self.index, self.group))
        if isinstance(self.index, np.ndarray):
            columns["index"] = self.index
        _, index = numbered(columns["group"])
        ties = [columns[name] for name in ("ratio", "loss", "exposure", "time") if name in columns]
        order = np.lexsort((*ties, index))
        self._check_groups(columns, index, order)
        self._set(**{name: column[order] for name, column in columns.items()})
        covariates = checked_covariates(self.covariates, len(order))
        self._set(covariates={name: column[order] for name, column in covariates.items()})
        for name in ("next_exposure", "next_premium"):
            if (by_group := getattr(self, name)) is not None:
                if not hasattr(by_group, "items"):
                    raise InputError(f'{name} maps groups to amounts, such as {{"north": 2e6}}.')
                given = {label(group): amount for group, amount in by_group.items()}
                amounts = checks.amounts(list(given.values()), f"The {name.replace('_', ' ')}")
                self._set(**{name: dict(zip(given, amounts.tolist(), strict=True))})
        self._check_panel()
        if self.shock is None:
            self._set(shock=self.likelihood == "loss_cost" or self._shows_shocks())
        elif self.shock and self.likelihood != "loss_cost" and not self._leaves_noise():
            object_to("A shared shock would explain every ratio exactly, so chance cannot be measured. Remove shock.")
        super().__post_init__()

    def _refuse_money_by_heading(self) -> None:
        """A ratio of two amounts in the money of their day allows for prices already."""
        restates = self.index is not None or bool(self.inflation)
        if not restates or self.exposure_in_money is not None or LIKELIHOODS.get(self.likelihood, NormalRatios).counts:
            return
        if isinstance(self.exposure, pd.Series) and names_money(self.exposure.name):
            raise InputError(
                f"The exposure, {self.exposure.name!r}, seems to be money, and the losses are restated, so a rise in "
                "prices would count twice. If it is in the money of its day, set exposure_in_money = true. If it is a "
                "count, or is restated already, set that to false."
            )

    def _shows_shocks(self) -> bool:
        """Whether the panel can tell a shock that the groups share from their own noise."""
        panel = self.panel
        if not FEWEST_SHOCKS <= len(panel.periods) <= MAX_SHOCKS:
            return False
        shares_periods = bool(np.bincount(panel.period).max() > 1)
        return shares_periods and self._leaves_noise()

    def _leaves_noise(self) -> bool:
        """Whether a shock would leave the groups some noise to measure. That of counts is known beforehand."""
        law = LIKELIHOODS[self.likelihood]
        return law.counts or leaves_noise(self.panel, law.multiplies, bool(self.trend))

    @property
    def _stated_period(self) -> int | None:
        return None if self.time is None else stated_period(self.time, self.next_time, self.next_year)

    @property
    def priced_year(self) -> int | None:
        """The year that `forecast` describes; None if neither the periods nor `next_year` name one."""
        return calendar_year(int(self.panel.next_time)) or self.next_year

    def _check_settings(self) -> None:
        require_choice("likelihood", self.likelihood, LIKELIHOODS)
        require_choice("estimator", self.estimator, ESTIMATORS)
        require_choice("weights", self.weights, ("exposure", "equal"))
        if self.next_year is not None:
            self._set(next_year=int(checks.whole_numbers([self.next_year], "next_year")[0]))
        structures = (self.parent is not None) + (self.clusters is not None) + bool(self.trend)
        restates, counts = self.index is not None or bool(self.inflation), LIKELIHOODS[self.likelihood].counts
        faults = {
            "Give either loss or ratio, and not both.": (self.loss is None) == (self.ratio is None),
            "Choose one of parent, clusters and trend.": structures > 1,
            "barycentre applies to a trend. Set trend too, or remove it.": self.barycentre and not self.trend,
            "A trend, next_time and the loss-cost model need each row's time. Give it.": self.time is None
            and (self.trend or self.likelihood == "loss_cost" or self.next_time is not None),
            "index and inflation need each row's time. Give it.": restates and self.time is None,
            "index and inflation restate money, and these losses are counts. Remove them.": restates and counts,
            "A shock belongs to a period. Give each row's time.": self.shock and self.time is None,
            "The loss-cost model always has a shared shock. Remove shock.": self.shock not in (None, True)
            and self.likelihood == "loss_cost",
            "next_premium needs the past premiums too. Give premium.": self.next_premium is not None
            and self.premium is None,
            "The loss-cost model drifts already. Remove trend.": self.trend and self.likelihood == "loss_cost",
            "A count's variance follows from its exposure. Remove weights and precision_factor.": counts
            and (self.weights == "equal" or np.any(np.asarray(self.precision_factor) != 1)),
            f"clusters is a whole number from 2 to {MAX_CLUSTERS}.": self.clusters
            not in (None, *range(2, MAX_CLUSTERS + 1)),
        }
        for message, found in faults.items():
            if found:
                raise InputError(message)

    def _checked_columns(self) -> dict[str, Array]:
        columns = {"group": labels(self.group, "The group")}
        count, name = len(columns["group"]), "ratio" if self.loss is None else "loss"
        columns["exposure"] = exposure = checks.amounts(self.exposure, "The exposure", count)
        given = getattr(self, name)
        if np.shape(given) == (count,) and np.asarray(given).dtype.kind == "f":  # 0 / 0 is a natural gap
            idle = (exposure == 0) & np.isnan(floats(given))
            given = given.mask(idle, 0.0) if hasattr(given, "iloc") else np.where(idle, 0.0, floats(given))
        read = checks.numbers if self.likelihood == "normal" else checks.amounts
        columns[name] = amounts = read(given, f"The {name}", count)
        if name == "loss":
            checks.refuse(
                (exposure == 0) & (amounts != 0), given, "There is a loss on zero exposure", "Correct those rows."
            )
        if self.likelihood == "gamma":
            remedy = 'Give a period without claims zero exposure, or use likelihood "loss_cost".'
            checks.refuse((exposure > 0) & (amounts == 0), given, "The average claim is zero", remedy)
        if self.premium is not None:
            columns["premium"] = checks.amounts(self.premium, "The premium", count)
            free = (exposure > 0) & (columns["premium"] == 0)
            checks.refuse(free, self.premium, "There is exposure without premium", "Correct or remove those rows.")
        if LIKELIHOODS[self.likelihood].counts:
            counts = amounts if name == "loss" else amounts * exposure
            broken = ~np.isclose(counts, np.rint(counts), rtol=1e-9, atol=1e-6)
            checks.refuse(broken, given, "The count is not a whole number", 'Correct it, or use likelihood "normal".')
        for factor in ("mean_factor", "precision_factor"):
            columns[factor] = checks.amounts(getattr(self, factor), factor, count)
            checks.refuse(columns[factor] == 0, getattr(self, factor), f"{factor} is zero", "Use a positive number.")
        if self.time is not None:
            columns["time"] = checks.years_of(self.time, length=count)
        if self.parent is not None:
            columns["parent"] = labels(self.parent, "The parent", count)
        return columns

    def _check_groups(self, columns: Mapping[str, Array], index: Array, order: Array) -> None:
        """Compare each row with the one before it in its group."""

        def refuse(name: str, test: np.ufunc, problem: str, remedy: str) -> None:
            if name in columns:
                wrong, ordered = np.zeros(len(order), dtype=bool), columns[name][order]
                wrong[order[1:]] = (np.diff(index[order]) == 0) & test(ordered[1:], ordered[:-1])
                checks.refuse(wrong, self.group, problem, remedy)

        refuse(
            "parent",
            np.not_equal,
            "A group has a second parent",
            "Give groups under different parents different names.",
        )
        refuse(
            "time", np.equal, "A group's period is repeated", "Sum those rows, or number periods shorter than a year."
        )

    def _check_panel(self) -> None:
        if len(np.unique(self.group[self.exposure > 0])) < 2:
            raise InputError("Credibility needs at least two groups with exposure. For one history, use AnnualModel.")
        panel, counts = self.panel, LIKELIHOODS[self.likelihood].counts
        parents = 0 if panel.parent is None else len(np.unique(panel.parent[panel.counts > 0]))
        priced = "next_time" if self.next_year is None or self.priced_year != panel.next_time else "next_year"
        faults = {
            "There are no claims, so there is no rate to share. Give more experience.": counts and not panel.mean,
            "No group's ratio varies over time, so chance cannot be measured. Give more periods.": not counts
            and panel.within_squares <= 1e-24 * (panel.weight @ panel.ratio**2),
            'Overdispersion shows only over several periods. Give more, or use likelihood "poisson".': self.likelihood
            == "negative_binomial"
            and not panel.own_freedom(bool(self.trend)),
            f"A shock needs 3 to {MAX_SHOCKS} periods; got {len(panel.periods):,}. Remove shock.": self.shock
            and not FEWEST_SHOCKS <= len(panel.periods) <= MAX_SHOCKS,
            "Nesting needs two parents with exposure, one with two groups. Use fewer levels.": panel.n_parents
            and not 2 <= parents < np.count_nonzero(panel.counts),
            "A trend needs two groups with three periods each. Remove trend.": self.trend
            and (panel.counts > 2).sum() < 2,
            "The book has no exposure next period. Give some in next_exposure.": not panel.book_exposure.any(),
            "next_time and next_year name different years. Keep one.": self.next_year not in (None, self.priced_year),
            f"{priced} must come after the last period, {panel.time.max()}.": panel.next_time <= panel.time.max(),
        }
        for message, found in faults.items():
            if found:
                raise InputError(message)
        if panel.next_time > (latest := panel.time.max() + max(checks.MAX_HORIZON, np.ptp(panel.time))):
            object_to(f"{priced} may be at most {latest}, since the history ends in {panel.time.max()}.")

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
        rows, count = self.exposure > 0, len(names)
        group, exposure = index[rows], self.exposure[rows]
        time = np.zeros(len(group), dtype=int) if self.time is None else self.time[rows]

        next_time = time.max() + 1 if self._stated_period is None else self._stated_period
        last = last_rows(group, count)

        latest = np.full(count, np.median(exposure))
        if self.time is None:
            book = quotient(np.bincount(group, exposure, count), np.bincount(group, minlength=count))
        else:
            book = np.bincount(group, exposure * (time == time.max()), count)
            latest = np.where(last >= 0, exposure[last], latest)
        book[named] = list(stated.values())
        next_exposure = np.where(book > 0, book, latest)

        # Each pair holds a figure for the past rows, and one for each group next period.
        ahead = rows_ahead(index, count, self.exposure, None if self.time is None else self.time <= next_time)
        mean, precision = (
            (factor[rows], np.where(ahead.sum(axis=1), ahead @ factor, 1.0))
            for factor in (self.mean_factor, self.precision_factor)
        )
        if self.premium is not None:
            given = self._next_rates(names, next_exposure)
            rates = relative_rates(self.premium[rows] / exposure, time, last, book > 0, given)
            mean = mean[0] * rates[0], mean[1] * rates[1]
        power, by_exposure = 2 - LIKELIHOODS[self.likelihood].variance_power, self.weights == "exposure"
        weight, next_weight = (
            a**power * b * (size if by_exposure else 1)
            for a, b, size in zip(mean, precision, (exposure, next_exposure), strict=True)
        )
        panel = Panel(
            group=group,
            time=time,
            ratio=self._ratios[rows] / mean[0],
            weight=weight,
            exposure=exposure,
            row_factor=mean[0],
            names=names,
            factor=mean[1],
            next_weight=next_weight,
            book_exposure=book,
            next_time=next_time,
            design=design_of(self.covariates, rows, ahead),
        )
        return self._nested(panel, index)

    def _next_rates(self, names: Array, exposure: Array) -> dict[int, float]:
        premiums, place = self.next_premium or {}, {name: place for place, name in enumerate(names.tolist())}
        if unknown := [name for name in premiums if name not in place]:
            raise InputError(f"next_premium names {listing(unknown)}, not a group. Give a new one its next_exposure.")
        if free := [name for name, premium in premiums.items() if not premium]:
            raise InputError(f"next_premium is zero for {listing(free)}. Give a positive amount, or leave it out.")
        return {place[name]: premium / exposure[place[name]] for name, premium in premiums.items()}

    def _nested(self, panel: Panel, index: Array) -> Panel:
        names = panel.names
        if self.parent is not None:
            parents = np.append(self.parent, "")[last_rows(index, len(names))]
            if (parents == "").any():
                raise InputError(
                    f"No parent is known for {listing(names[parents == ''])}. Add a row with zero exposure that "
                    "names it."
                )
            parent_names, parent = numbered(parents)
            return replace(panel, parent=parent, parent_names=parent_names)
        if self.clusters:
            if not panel.counts.all():
                raise InputError(
                    f"{listing(names[panel.counts == 0])} cannot be clustered without history. Remove clusters."
                )
            clusters = int(self.clusters)
            return replace(
                panel, parent=k_means(panel.means, clusters), parent_names=np.arange(1, clusters + 1).astype(str)
            )
        return panel
