"""The credibility model: a checked panel, a likelihood, and a twin."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesrisk.errors import InputError, amount, listing
from bayesrisk.experience.money import NO_RESTATING
from bayesrisk.inference.composite import Composite
from bayesrisk.inference.contract import Named, Parameter, Values
from bayesrisk.inference.fit import MleFit
from bayesrisk.inference.mcmc.sampler import Draws, Run
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.forecast import PastLosses, liability_shares
from bayesrisk.models.credibility.choice import ChosenModel
from bayesrisk.models.credibility.history import FEWEST_SHOCKS, MAX_SHOCKS, PER_ROW
from bayesrisk.models.credibility.likelihood import Likelihood, is_classical
from bayesrisk.models.credibility.past import PastBook, overdispersion
from bayesrisk.models.credibility.rating import mix_effect
from bayesrisk.models.credibility.twin import Twin
from bayesrisk.remarks import Check, Remark

MAX_STORED_VALUES = 200_000_000  # draws times latent effects
_CHANGED_MIX = 1.15
_CLASSICAL = ("collective", "slope", "between_sd", "parent_sd", "slope_sd", "correlation", "within_sd")
_BY_PARENT = ("cluster_collective", "cluster_between_sd", "cluster_within_sd", "parent_premium", "parent_credibility")
_BY_GROUP = ("premium", "credibility", "group_slope")


class CredibilityModel(Composite, ChosenModel):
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
    likelihood : str, optional
        "loss_cost" (skewed, with zeros or negative ratios); "normal"; "poisson" or "negative_binomial" (losses are
        counts); or "gamma" (ratios are average claims, and the exposure counts them). By default it is "loss_cost"
        with drift and "normal" without, but "negative_binomial" for a column that is headed as counts.
    drift : bool, optional
        Whether the levels move from period to period, so that recent ones count for more. By default they do, given
        3 to 200 periods, unless "normal", `estimator`, `trend`, `clusters` or equal `weights` names a steady model.
    shock : bool, optional
        Whether the groups share an effect in each period, and any drift. By default they do, given 3 to 500 periods.
        With `drift` false too, false gives the textbooks' steady, independent groups.
    power : {1, 2, 3}, optional
        For "loss_cost": a ratio is a normal root to this power. By default it is 3, or 1 if the data show no skew.
    robust : bool
        For "loss_cost": whether noise leaves the mean alone, and a wild period counts for less.
    minimum_ratio, maximum_ratio : float, optional
        For "loss_cost": the ends of a ratio. By default the first is 0, or twice the lowest negative ratio. The
        second is 1 for shares of a liability, and otherwise infinite.
    estimator : str, optional
        Makes the twin classical credibility: "classical", "iterative", "mle" or "reml". A steady model's is the first.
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
        a and b, for each row: a ratio has mean a * level and variance a * within / (b * exposure). The period
        priced takes each group's latest, which may be those of a row with zero exposure.
    premium : array_like, optional
        Each row's premium. Its rate, premium / exposure, over that period's average rate, multiplies `mean_factor`.
    next_premium : mapping, optional
        Each group's premium next period, on its `next_exposure`. By default its latest relative rate goes on.
    covariates : mapping or DataFrame, optional
        Rating factors for each row, as numbers or as the names of classes. The period priced takes the latest.
    next_exposure : mapping, optional
        Each group's exposure next period, by default its last. It may name new groups.
    next_time, next_year : int, optional
        The period to price, by default the one after the last. Unless the periods are calendar years, `next_year`
        only names the year.
    index, next_index, inflation
        As for `EventModel`, with inflation for each period. They restate the losses or ratios.
    exposure_in_money : bool, optional
        Whether the exposure is in the money of its day, so that only inflation on top of an index moves the ratios.
        It must be given if losses are restated and the exposure's heading names money.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> model = CredibilityModel(["a", "a", "b", "b"], ratio=[1, 3, 7, 9])
    >>> model.mle()["premium"].round(3).tolist()
    [2.167, 7.833]
    """

    @cached_property
    def form(self) -> Likelihood:
        """The Bayesian form."""
        return self._form()

    def components(self) -> Sequence[Named]:
        return [Named(self.form)]

    @cached_property
    def _twin(self) -> Twin:
        return Twin(self.form.classical, self.estimator or "classical", bool(self.clusters))

    def _form_of(self, values: Values) -> Likelihood:
        """The form that these values describe."""
        return self.form.classical if is_classical(values) else self.form

    @property
    def has_classical_twin(self) -> bool:
        """Whether the twin is classical credibility, and not this model at a point estimate."""
        return self.form.has_classical_model or self.estimator is not None

    def classical_estimate(self) -> Estimate:
        """Classical credibility on this panel. Beside a drifting model, its groups are steady and independent."""
        return self._twin.estimate()

    def describe(self) -> str:
        panel = self.panel
        if self.drift:
            name = "Drifting"
        elif self.likelihood == "loss_cost":
            name = "Steady"
        elif self.trend:
            name = "Hachemeister"
        elif self.parent is not None:
            name = "Jewell"
        else:
            name = "Bühlmann-Straub" if self.weights == "exposure" else "Bühlmann"
        nesting = f" in {panel.n_parents:,} {'clusters' if self.clusters else 'parents'}" if panel.n_parents else ""
        extras = []
        if self.form.shock:
            extras.append("a shared shock")
        if self.premium is not None:
            extras.append("premium rates")
        if self.covariates:
            extras.append("rating factors")
        label = f"{self.form.label}, with {' and '.join(extras)}" if extras else self.form.label
        return f"{name} credibility for {panel.n_groups:,} groups{nesting}: {label}"

    def remarks(self) -> Iterator[Remark]:
        yield from self._history_notes()
        yield from self._rating_notes()
        yield from self._form_notes()

    def _history_notes(self) -> Iterator[Remark]:
        panel = self.panel
        basis = "average exposure" if self.time is None else f"exposure in period {panel.time.max()}"
        basis = f"next_exposure, or else its {basis}" if self.next_exposure else basis
        period = "the next period" if self.time is None else f"period {panel.next_time}"
        yield Remark(
            "scope",
            f"Figures are per unit of exposure, for {period}. The whole book weights each group by its {basis}.",
        )
        yield from self._money.remarks("Losses")
        if self._money.applies and self.exposure_in_money:
            yield Remark("restated", "The exposure is money of the day, so its own rise in prices is taken out again.")
        elif self._money.applies and self.exposure_in_money is None:
            text = "The exposure is not restated. If it is money of the day, such as payroll or premium, the ratios"
            yield Remark("restated", f"{text} allow for prices already: set exposure_in_money = true.")
        idle = np.count_nonzero(self.exposure == 0)
        if idle:
            yield Remark("idle_rows", f"Rows with zero exposure carry no weight ({idle:,} of {len(self.exposure):,}).")
        unseen = panel.names[panel.counts == 0]
        if len(unseen):
            source = "their parent" if panel.n_parents else "the collective"
            yield Remark(
                "new_groups",
                f"Groups without experience have credibility 0 and are priced from {source}: {listing(unseen)}.",
            )
        outside = panel.names[panel.book_exposure == 0]
        if len(outside):
            yield Remark(
                "scope", f"Groups without such exposure are priced, but are not in the whole book: {listing(outside)}."
            )
        if self.time is None:
            text = "Without each row's time, nothing checks whether the groups have their bad periods together"
            yield Remark("no_times", f"{text}, which would make the book's layers and VaR too low.")
        elif not FEWEST_SHOCKS <= len(panel.periods) <= MAX_SHOCKS:
            yield Remark(
                "no_shock",
                f"A shared shock needs {FEWEST_SHOCKS} to {MAX_SHOCKS} periods, so the groups are taken as "
                "independent. If they have their bad periods together, the book's layers and VaR are too low.",
            )

    def _form_notes(self) -> Iterator[Remark]:
        panel = self.panel
        if self.has_classical_twin and not self.form.has_classical_model:
            text = "The reference is classical credibility, which knows no drift, so it may lie outside the band."
            yield Remark("simpler_twin", text)
        if self.maximum_ratio not in (None, np.inf):
            text = (
                f"No group's ratio can exceed {amount(self.maximum_ratio or 0)} next period, as if it were a share of a"
            )
            yield Remark("maximum_ratio", f"{text} liability. If it can, raise maximum_ratio, or set it to inf.")
        if self.minimum_ratio:
            text = f"Some ratios are negative, so next period's may be as low as {amount(self.minimum_ratio)}."
            yield Remark("minimum_ratio", f"{text} Set minimum_ratio to change that.")
        if self.clusters:
            yield Remark(
                "chosen_from_data",
                "The clusters were chosen from these same data, and the bands do not allow for that choice.",
            )
        if self.likelihood == "normal" and panel.ratio.min() >= 0:
            noise = np.sqrt(panel.within_squares / panel.within_freedom)
            if np.median(panel.means[panel.group] * np.sqrt(panel.weight)) <= 2 * noise:
                scope = "Use" if self.covariates else "The means stand, but for VaR, ES and layers use"
                yield Remark.warning(
                    "negative_losses",
                    f"These ratios vary so much that a normal law makes negative ones likely. {scope} likelihood "
                    '"loss_cost", "poisson" (counts) or "gamma" (claim sizes).',
                )

    def _rating_notes(self) -> Iterator[Remark]:
        if self.premium is not None:
            rates = (
                "follow next_premium, over next period's exposure"
                if self.next_premium
                else "stay as they last were; next_premium sets them"
            )
            idle = " A premium without exposure is not used." if self.premium[self.exposure == 0].any() else ""
            yield Remark(
                "premium_rates", f"Each row's rate is set against its period's average. Next period's {rates}.{idle}"
            )
            relative = self.panel.row_factor / self.mean_factor[self.exposure > 0]
            moved = mix_effect(relative, self.panel.group, self.panel.period)
            if moved > _CHANGED_MIX:
                yield Remark.warning(
                    "changing_mix",
                    f"Groups that joined or left have moved the average rate by {moved - 1:.0%}, which reads as a "
                    "change in every other group's risk. Give the rate itself as mean_factor, in place of premium.",
                )
        given = {"mean_factor": self.mean_factor, "precision_factor": self.precision_factor, **self.covariates}
        same_group = self.group[1:] == self.group[:-1]
        moving = [name for name, column in given.items() if (column[1:] != column[:-1])[same_group].any()]
        if moving:
            held = "latest value. A row with zero exposure for the period priced sets another"
            text = f"The forecast holds {listing(moving)} at each group's {'average' if self.time is None else held}."
            yield Remark("held_covariates", text)
        units = self.panel.design.units
        if units:
            yield Remark("scope", f"The effects are those of {'; '.join(units)}.")

    def estimate(self) -> Estimate:
        if self.has_classical_twin:
            return self.classical_estimate()
        fit = self.form.drifting
        text = "The twin's estimates had not settled, so the reference figures are rough."
        return Estimate(fit.values, warnings=() if fit.settled else (Remark.warning("irregular_estimate", text),))

    def _past_book(self, twin: Values) -> PastBook | None:
        if len(self.panel.periods) < 2:
            return None
        means = self._twin.past_means(twin) if is_classical(twin) else self.form.past_means(twin)
        return PastBook(self._form_of(twin), twin, means)

    def check_assumptions(self, twin: Values) -> list[Check]:
        book = self._past_book(twin)
        checks = book.checks() if book else []
        if self.likelihood == "poisson":
            return [overdispersion(self.form, checks), *checks]
        return checks

    def past_losses(self, twin: Values) -> PastLosses | None:
        book = self._past_book(twin)
        return book.losses() if book else None

    def _group_sizes(self, twin: Values) -> dict[str, float]:
        return dict(zip(self.panel.names.tolist(), self.panel.book_exposure, strict=True))

    def _drawn(self, run: Run) -> tuple[MleFit[Self], Draws]:
        stored = self.form.n_effects * (run.draws or self.form.usual_draws) * run.chains
        if stored > MAX_STORED_VALUES:
            raise InputError(
                f"The draws would hold about {stored:,} values; the limit is {MAX_STORED_VALUES:,}. "
                "Use fewer draws, nest the groups in parents, set drift = false, or fit the twin alone."
            )
        return super()._drawn(run)

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        yield from zip(self.panel.names.tolist(), self._form_of(values).next_laws(values), strict=True)
        yield None, self._form_of(values).book_law(values, self.panel.shares)

    def forecast_book(self, values: Values, liability: Mapping[str, float]) -> AnnualLoss | None:
        shares = liability_shares(self.panel.names.tolist(), liability)
        if np.allclose(shares, self.panel.shares, 1e-6, 0):
            return None
        return self._form_of(values).book_law(values, shares)

    def derived(self, values: Values) -> dict[str, Array]:
        return {} if is_classical(values) else self.form.derived(values)

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        ratios = np.zeros(len(self.group))
        ratios[self.exposure > 0] = self.replicate(values, rng)["ratios"]
        return {"ratio": ratios, "loss": None, **NO_RESTATING}

    def observation_labels(self) -> Mapping[str, Mapping[str, Array]]:
        labels = {"group": self.panel.names[self.panel.group]}
        if self.time is not None:
            labels["year"] = self.panel.time
        return {"ratios": labels}

    def years(self) -> Array:
        if self.time is None:
            raise InputError("A backtest needs each row's time. Give it.")
        return self.panel.periods

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        self.years()  # refuses a panel without times
        # The year's exposures, premiums and rating factors are known when it is priced; its losses are not.
        before = np.asarray(self.time) < year
        now = (self.time == year) & (self.exposure > 0)
        if self.clusters:
            now &= np.isin(self.group, self.group[before & (self.exposure > 0)])
        columns = {name: getattr(self, name) for name in PER_ROW}
        kept = {name: column[before | now] for name, column in columns.items() if column is not None}
        for name in kept.keys() & {"ratio", "loss", "exposure", "premium"}:
            factors = self._ratio_factors[before | now] if name in ("ratio", "loss") else 1.0
            kept[name] = np.where(kept["time"] < year, kept[name] * factors, 0.0)
        covariates = {name: column[before | now] for name, column in self.covariates.items()}
        rating: dict[str, Any] = {"covariates": covariates}
        names = self.group[now].tolist()
        ratios = self._ratios[now]
        exposure = self.exposure[now]
        book = dict.fromkeys(kept["group"].tolist(), 0.0) | dict(zip(names, exposure, strict=True))
        seen: dict[str | None, Array] = dict(zip(names, ratios[:, None], strict=True))
        seen[None] = np.average(ratios, weights=exposure, keepdims=True)
        if self.premium is not None:
            rating["next_premium"] = dict(zip(names, self.premium[now], strict=True))
        # The earlier periods have a shock and a drift too, if they are enough to show them.
        over_time: dict[str, Any] = {name: None if getattr(self, name) else False for name in ("shock", "drift")}
        if self.drift and len(np.unique(kept["time"][kept["exposure"] > 0])) >= FEWEST_SHOCKS:
            over_time["drift"] = True
        over_time |= dict.fromkeys(self._from_ratios)  # the later ratios must not decide these
        priced: dict[str, Any] = {"next_exposure": book, "next_time": int(year), "next_year": None}
        return replace(self, **kept, **rating, **NO_RESTATING, **priced, **over_time), seen

    def parameters(self) -> dict[str, Parameter]:
        panel = self.panel
        declared = dict.fromkeys(_CLASSICAL, Parameter()) | self.form.parameters()
        if panel.design.names and self.form.multiplies:  # the twin's, where the posterior has another scale
            declared.setdefault("log_effect", Parameter(dims={"covariate": panel.design.names}))
        if panel.parent_names is not None:
            declared |= dict.fromkeys(_BY_PARENT, Parameter(dims={"parent": panel.parent_names}))
        for name in _BY_GROUP:
            declared[name] = replace(declared.pop(name, Parameter(dims={"group": panel.names})), shown=True)
        return declared
