"""The credibility model: a checked panel, a likelihood, and a classical twin."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError, listing, object_to, require_choice
from bayesrisk.experience import checks
from bayesrisk.experience.frames import column_of
from bayesrisk.experience.labels import aligned
from bayesrisk.experience.money import NO_RESTATING, Index, Restatement, checked_index
from bayesrisk.inference.composite import Composite
from bayesrisk.inference.contract import Named, Parameter, Values
from bayesrisk.inference.fit import MleFit
from bayesrisk.inference.mcmc.sampler import Draws, Run
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.model import Model
from bayesrisk.inference.specification import OptionalNumbers
from bayesrisk.laws.batch import Array, Converted, Numbers, default, floats, frozen_class
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.forecast import liability_shares
from bayesrisk.models.credibility.classical import BETWEEN, ESTIMATORS, LevelTwin, within_pools
from bayesrisk.models.credibility.cube_root import CubeRootNormal
from bayesrisk.models.credibility.likelihood import Likelihood, is_twin
from bayesrisk.models.credibility.normal import NormalRatios
from bayesrisk.models.credibility.panel import Panel, k_means, label, labels, numbered, quotient
from bayesrisk.models.credibility.poisson import PoissonCounts
from bayesrisk.models.credibility.regression import TrendTwin
from bayesrisk.remarks import Remark

LIKELIHOODS: dict[str, type[Likelihood]] = {
    "normal": NormalRatios,
    "poisson": PoissonCounts,
    "loss_cost": CubeRootNormal,
}
MAX_GROUPS = 50_000
MAX_CLUSTERS = 20
MAX_STORED_VALUES = 200_000_000  # draws times latent effects
_PER_ROW = ("group", "time", "ratio", "loss", "exposure", "parent", "mean_factor", "precision_factor")
_CLASSICAL = ("collective", "slope", "between_sd", "parent_sd", "slope_sd", "correlation", "within_sd")
_BY_PARENT = ("cluster_collective", "cluster_between_sd", "cluster_within_sd", "parent_premium", "parent_credibility")
_BY_GROUP = ("premium", "credibility", "group_slope")


@frozen_class
class CredibilityModel(Composite, Model):
    """Next period's loss per unit of exposure for each group: Z * own experience + (1 - Z) * the collective's.

    Parameters
    ----------
    group : array_like
        Each row's group. There is one row for each group and period.
    time : array_like, optional
        Each row's period.
    ratio, loss : array_like
        One of the two: the loss per unit of exposure, or the loss in money or claims.
    exposure : array_like
        Each row's exposure, in any unit.
    likelihood : str
        "normal", "poisson" (losses are counts), or "loss_cost" (skewed, with zeros, shared year shocks and drift).
    estimator : str
        The twin: "classical", "iterative", "mle" or "reml".
    weights : str
        "exposure" (Bühlmann-Straub) or "equal" (Bühlmann).
    parent : array_like, optional
        Each row's parent, which nests the groups (Jewell).
    clusters : int, optional
        Pool within this many k-means clusters of groups.
    trend, barycentre : bool
        `trend` gives each group a line in time (Hachemeister), whose level and slope are independent under
        `barycentre`.
    mean_factor, precision_factor : array_like
        a and b, for each row: a ratio has mean a * level and variance a * within / (b * exposure).
    next_exposure : mapping, optional
        Each group's exposure next period, by default its last. It may name new groups.
    next_time : int, optional
        The period to price.
    index, next_index, inflation
        As for `EventModel`, with inflation for each period. They restate the losses or ratios, and not the exposure.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> model = CredibilityModel(["a", "a", "b", "b"], ratio=[1, 3, 7, 9])
    >>> model.mle()["premium"].round(3).tolist()
    [2.167, 7.833]
    """

    group: Converted[ArrayLike, Array]
    time: OptionalNumbers = default(None)
    _: KW_ONLY
    ratio: OptionalNumbers = default(None)
    loss: OptionalNumbers = default(None)
    exposure: Numbers = default(1.0)
    likelihood: Literal["normal", "poisson", "loss_cost"] = "normal"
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

    _usual_columns, _other_columns = ("group",), (*_PER_ROW, "index")

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **keys: Any) -> Self:
        if "ratio" not in keys:  # a loss means nothing without its exposure
            keys |= {key: column_of(frame, key) for key in ("loss", "exposure") if key not in keys}
        return super().from_frame(frame, **{"time": column_of(frame, "time", required=False), **keys})

    def __post_init__(self) -> None:
        self._set(**aligned(self, *_PER_ROW, times=None))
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
        if self.next_exposure is not None:
            if not hasattr(self.next_exposure, "items"):
                raise InputError('next_exposure maps groups to amounts, such as {"north": 2e6}.')
            given = {label(name): amount for name, amount in self.next_exposure.items()}
            amounts = checks.amounts(list(given.values()), "The next exposure")
            self._set(next_exposure=dict(zip(given, amounts.tolist(), strict=True)))
        self._check_panel()
        super().__post_init__()

    def _check_settings(self) -> None:
        require_choice("likelihood", self.likelihood, LIKELIHOODS)
        require_choice("estimator", self.estimator, ESTIMATORS)
        require_choice("weights", self.weights, ("exposure", "equal"))
        structures = (self.parent is not None) + (self.clusters is not None) + bool(self.trend)
        restates = self.index is not None or bool(self.inflation)
        faults = {
            "Give either loss or ratio, and not both.": (self.loss is None) == (self.ratio is None),
            "Choose one of parent, clusters and trend.": structures > 1,
            "barycentre applies to a trend. Set trend too, or remove it.": self.barycentre and not self.trend,
            "A trend, next_time and the loss-cost model need each row's time. Give it.": self.time is None
            and (self.trend or self.likelihood == "loss_cost" or self.next_time is not None),
            "index and inflation need each row's time. Give it.": restates and self.time is None,
            "index and inflation restate money, and these losses are counts. Remove them.": restates
            and self.likelihood == "poisson",
            "The loss-cost model drifts already. Remove trend.": self.trend and self.likelihood == "loss_cost",
            "A count's variance follows from its exposure. Remove weights and precision_factor.": self.likelihood
            == "poisson"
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
        if self.likelihood == "poisson":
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
        for factor in ("mean_factor", "precision_factor"):
            refuse(factor, np.not_equal, f"{factor} changes within a group", "Give each group one value.")

    def _check_panel(self) -> None:
        if len(np.unique(self.group[self.exposure > 0])) < 2:
            raise InputError("Credibility needs at least two groups with exposure. For one history, use AnnualModel.")
        panel, counts = self.panel, self.likelihood == "poisson"
        parents = 0 if panel.parent is None else len(np.unique(panel.parent[panel.counts > 0]))
        faults = {
            "There are no claims, so there is no rate to share. Give more experience.": counts and not panel.mean,
            "No group's ratio varies over time, so chance cannot be measured. Give more periods.": not counts
            and panel.within_squares <= 1e-24 * (panel.weight @ panel.ratio**2),
            "Nesting needs two parents with exposure, one with two groups. Use fewer levels.": panel.n_parents
            and not 2 <= parents < np.count_nonzero(panel.counts),
            "A trend needs two groups with three periods each. Remove trend.": self.trend
            and (panel.counts > 2).sum() < 2,
            "The book has no exposure next period. Give some in next_exposure.": not panel.book_exposure.any(),
            f"next_time must come after the last period, {panel.time.max()}.": panel.next_time <= panel.time.max(),
        }
        for message, found in faults.items():
            if found:
                raise InputError(message)
        if panel.next_time > (latest := panel.time.max() + max(checks.MAX_HORIZON, np.ptp(panel.time))):
            object_to(f"next_time may be at most {latest}, since the history ends in {panel.time.max()}.")

    @cached_property
    def _money(self) -> Restatement:
        time = np.zeros(len(self.group), dtype=int) if self.time is None else self.time
        priced = int(time[self.exposure > 0].max()) + 1 if self.next_time is None else self.next_time
        return Restatement(self.index, self.next_index, self.inflation, priced, time)

    @cached_property
    def _ratios(self) -> Array:
        ratios = np.asarray(self.ratio) if self.loss is None else quotient(self.loss, self.exposure)
        return ratios * self._money.factors()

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

        def of_group(column: Array, otherwise: Any) -> Array:
            values = np.full(count, otherwise, dtype=column.dtype)
            values[index] = column
            return values

        latest = np.full(count, np.median(exposure))
        if self.time is None:
            book = quotient(np.bincount(group, exposure, count), np.bincount(group, minlength=count))
        else:
            book = np.bincount(group, exposure * (time == time.max()), count)
            last = np.r_[np.diff(group) > 0, True]
            latest[group[last]] = exposure[last]
        book[named] = list(stated.values())
        factor = of_group(self.mean_factor, 1.0)
        scale, by_exposure = factor * of_group(self.precision_factor, 1.0), self.weights == "exposure"
        panel = Panel(
            group=group,
            time=time,
            ratio=self._ratios[rows] / factor[group],
            weight=scale[group] * (exposure if by_exposure else 1),
            exposure=exposure,
            names=names,
            factor=factor,
            next_weight=scale * (np.where(book > 0, book, latest) if by_exposure else 1),
            book_exposure=book,
            next_time=time.max() + 1 if self.next_time is None else self.next_time,
        )
        if self.parent is not None:
            parents = of_group(self.parent, "")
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

    @cached_property
    def form(self) -> Likelihood:
        """The Bayesian form."""
        correlated = bool(self.trend and not self.barycentre)
        return LIKELIHOODS[self.likelihood](self.panel, self._ratios[self.exposure > 0], bool(self.trend), correlated)

    def components(self) -> Sequence[Named]:
        return [Named(self.form)]

    @cached_property
    def _twin(self) -> LevelTwin | TrendTwin:
        known = self.panel.mean if self.likelihood == "poisson" else None
        if self.trend:
            return TrendTwin(self.panel, self.estimator, self.barycentre, known)
        return LevelTwin(self.panel, self.estimator, known)

    def describe(self) -> str:
        panel, name = self.panel, "Bühlmann-Straub" if self.weights == "exposure" else "Bühlmann"
        name = "Hachemeister" if self.trend else "Jewell" if self.parent is not None else name
        nesting = f" in {panel.n_parents:,} {'clusters' if self.clusters else 'parents'}" if panel.n_parents else ""
        return f"{name} credibility for {panel.n_groups:,} groups{nesting}: {self.form.label}"

    def remarks(self) -> Iterator[Remark]:
        panel = self.panel
        basis = "average exposure" if self.time is None else f"exposure in period {panel.time.max()}"
        basis = f"next_exposure, or else its {basis}" if self.next_exposure else basis
        period = "the next period" if self.time is None else f"period {panel.next_time}"
        yield Remark(
            "scope",
            f"Figures are per unit of exposure, for {period}. The whole book weights each group by its {basis}.",
        )
        yield from self._money.remarks("Losses")
        if self._money.applies:
            text = "The exposure is not restated. If it is money of the day, such as payroll or premium, the ratios"
            yield Remark("restated", f"{text} allow for prices already: remove index, or their rise is counted twice.")
        if idle := np.count_nonzero(self.exposure == 0):
            yield Remark("idle_rows", f"Rows with zero exposure carry no weight ({idle:,} of {len(self.exposure):,}).")
        if len(unseen := panel.names[panel.counts == 0]):
            source = "their parent" if panel.n_parents else "the collective"
            yield Remark(
                "new_groups",
                f"Groups without experience have credibility 0 and are priced from {source}: {listing(unseen)}.",
            )
        if len(outside := panel.names[panel.book_exposure == 0]):
            yield Remark(
                "scope", f"Groups without such exposure are priced, but are not in the whole book: {listing(outside)}."
            )
        if self.likelihood == "loss_cost":
            yield Remark(
                "simpler_twin",
                "The reference is classical credibility, which knows no drift, so it may lie outside the band.",
            )
        if self.clusters:
            yield Remark(
                "chosen_from_data",
                "The clusters were chosen from these same data, and the bands do not allow for that choice.",
            )
        if self.likelihood == "normal" and panel.ratio.min() >= 0:
            noise = np.sqrt(panel.within_squares / panel.within_freedom)
            if np.median(panel.means[panel.group] * np.sqrt(panel.weight)) <= 2 * noise:
                yield Remark.warning(
                    "negative_losses",
                    "These ratios vary so much that a normal law makes negative ones likely. The means stand, but for "
                    'VaR, ES and layers use likelihood "loss_cost" or "poisson".',
                )

    def estimate(self) -> Estimate:
        panel = self.panel
        found = (
            within_pools(panel, self.estimator, self.likelihood == "poisson")
            if self.clusters
            else self._twin.estimate()
        )
        values = {**found.values, "premium": panel.factor * found.values["premium"]}
        warnings = found.warnings
        if panel.ratio.min() >= 0 and len(negative := panel.names[values["premium"] < 0]):
            text = f"The classical line falls below zero for {listing(negative)}. Do not rely on the trend."
            warnings += (Remark.warning("negative_premium", text),)
        # The twin's likelihood is the normal one, so AIC and BIC would say nothing about the other two.
        log_likelihood = (
            found.log_likelihood - np.log(panel.factor[panel.group]).sum() if self.likelihood == "normal" else np.nan
        )
        objectives = () if self.estimator in BETWEEN or self.clusters else (self._twin.objective(),)
        return replace(found, values=values, log_likelihood=log_likelihood, warnings=warnings, objectives=objectives)

    def _drawn(self, run: Run) -> tuple[MleFit[Self], Draws]:
        if (stored := self.form.n_effects * (run.draws or self.form.usual_draws) * run.chains) > MAX_STORED_VALUES:
            raise InputError(
                f"The draws would hold about {stored:,} values; the limit is {MAX_STORED_VALUES:,}. "
                "Use fewer draws, nest the groups in parents, or fit the twin alone."
            )
        return super()._drawn(run)

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        yield from zip(self.panel.names.tolist(), self.form.next_laws(values), strict=True)
        yield None, self.form.book_law(values, self.panel.shares)

    def forecast_book(self, values: Values, liability: Mapping[str, float]) -> AnnualLoss | None:
        shares = liability_shares(self.panel.names.tolist(), liability)
        return None if np.allclose(shares, self.panel.shares, 1e-6, 0) else self.form.book_law(values, shares)

    def derived(self, values: Values) -> dict[str, Array]:
        return {} if is_twin(values) else self.form.derived(values)

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        ratios = np.zeros(len(self.group))
        ratios[self.exposure > 0] = self.replicate(values, rng)["ratios"]
        return {"ratio": ratios, "loss": None, **NO_RESTATING}

    def years(self) -> Array:
        if self.time is None:
            raise InputError("A backtest needs each row's time. Give it.")
        return np.unique(self.panel.time)

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        self.years()
        # The year's exposures are known when it is priced; its losses are not.
        before, now = np.asarray(self.time) < year, (self.time == year) & (self.exposure > 0)
        if self.clusters:
            now &= np.isin(self.group, self.group[before & (self.exposure > 0)])
        kept = {name: column[before | now] for name in _PER_ROW if (column := getattr(self, name)) is not None}
        for name in kept.keys() & {"ratio", "loss", "exposure"}:
            factors = 1.0 if name == "exposure" else self._money.factors()[before | now]
            kept[name] = np.where(kept["time"] < year, kept[name] * factors, 0.0)
        names, ratios, exposure = self.group[now].tolist(), self._ratios[now], self.exposure[now]
        book = dict.fromkeys(kept["group"].tolist(), 0.0) | dict(zip(names, exposure, strict=True))
        seen: dict[str | None, Array] = dict(zip(names, ratios[:, None], strict=True))
        seen[None] = np.average(ratios, weights=exposure, keepdims=True)
        return replace(self, **kept, **NO_RESTATING, next_exposure=book, next_time=int(year)), seen

    def parameters(self) -> dict[str, Parameter]:
        panel, found = self.panel, dict.fromkeys(_CLASSICAL, Parameter()) | self.form.parameters()
        if panel.parent_names is not None:
            found |= dict.fromkeys(_BY_PARENT, Parameter(dims={"parent": panel.parent_names}))
        for name in _BY_GROUP:
            found[name] = replace(found.pop(name, Parameter(dims={"group": panel.names})), shown=True)
        return found
