"""Pfeifer's trend model: yearly Fréchet losses whose scale grows by a fixed share a year."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from bayesrisk.experience.years import past_figures
from bayesrisk.inference import approximate
from bayesrisk.inference.contract import Graph, GraphInputs, Parameter, Values
from bayesrisk.inference.mcmc.tensor import Tensor
from bayesrisk.inference.mle.simplex import Estimate, Free, Objective
from bayesrisk.inference.priors import Prior
from bayesrisk.inference.rounding import round_mantissa
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Param
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.derived import capped
from bayesrisk.laws.forecast import PastLosses
from bayesrisk.laws.frechet import Frechet
from bayesrisk.models.annual import history
from bayesrisk.models.annual.frechet_history import FrechetHistory
from bayesrisk.models.annual.gumbel import gumbel_regression
from bayesrisk.models.annual.records import declare_as_check
from bayesrisk.models.severity.assumptions import Sizes, advised
from bayesrisk.models.severity.maximum import maximum_remarks
from bayesrisk.models.severity.recorded import RecordedLosses
from bayesrisk.models.severity.yearly import spread_check
from bayesrisk.models.severity.zeros import ZERO_SHARE, ZEROS_NOTE, LossFreeYears, with_zeros
from bayesrisk.remarks import Check, Remark

_GUMBEL_SD = np.pi / np.sqrt(6)


class FrechetTrendModel(FrechetHistory):
    """Independent yearly losses with P(X_t <= x) = exp(-(x / s_t)^-alpha) and s_t = scale exp(trend (t - middle)).

    `scale` is in money, at the mean observed year. Every quantile grows by `growth` = exp(trend) - 1 a year, and
    the paper's `gamma` is exp(alpha trend). The mean is infinite if `alpha` <= 1. `record_gamma` estimates gamma
    again from the record times alone, as a check: it enters no price.

    Parameters
    ----------
    losses : array_like
        One loss for each year, in money.
    times : array_like, optional
        The years. Unobserved years keep their place in time.
    trend, rising_only : bool
        `trend=False` fixes gamma = 1, and `rising_only=True` imposes gamma >= 1.
    index, next_index, inflation
        As for `EventModel`; the index may also be one of exposure. The trend is then what they leave unexplained.
    zeros : bool, optional
        Whether each year has a chance, `zero_share`, of no loss. That is the default if a loss is zero.
    next_year : int, optional
        The year to price.
    waiting_for : array_like
        Losses, in money, whose waiting times the report shows.
    maximum_loss : float, optional
        The priced year's loss is no larger than this, in money. It makes every price finite.
    missing_years, loss_free, unobserved, exposure, next_exposure, exposure_in_money
        As for `AnnualModel`.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> from bayesrisk import load_dataset
    >>> us = load_dataset("us_hurricanes")
    >>> round(FrechetTrendModel(us.loss, us.year).mle()["gamma"], 4)
    1.1004
    """

    def least_squares(self) -> dict[str, float]:
        """`trend`, `growth` and `gamma` from a straight line through the log losses, with the twin's alpha."""
        rates = _rates(self.estimate().values["alpha"], self._line.slope)
        return {"trend": self._line.slope} | {name: float(rate) for name, rate in rates.items()}

    def positive_law(self, values: Values, years: Param) -> Frechet:
        """The law of a year's loss given that there is one. A vector of years adds a last axis."""
        alpha, scale, trend = (_against(values.get(name, 0.0), years) for name in ("alpha", "scale", "trend"))
        return Frechet(alpha, np.exp(np.clip(np.log(scale) + trend * self._centred(years), -690, 690)))

    def law(self, values: Values, years: Param) -> Law:
        """The law of the loss in any year, at the level of `next_index`.

        Parameters
        ----------
        values : mapping
            The parameters, such as `fit.values`.
        years : array_like
            The year. A vector of years adds a last axis.

        Returns
        -------
        Law
            One law for each draw, in money.
        """
        positive = self.positive_law(values, years)
        if not self.has_zeros:
            return positive
        return with_zeros(positive, _against(values["zero_share"], years))

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        yield None, capped(self.law(values, self.priced_year), self.maximum_loss)

    def check_assumptions(self, twin: Values) -> Iterator[Check]:
        count = len(self.times)
        recorded = RecordedLosses(self.restated, truncation=np.zeros(count), censored=np.zeros(count, dtype=bool))
        sizes = Sizes.under(self.law(twin, self.times), recorded)
        if self.trend:
            yield Check("size_trend", "The model lets sizes move.")
        else:
            yield sizes.trend(self.times, "Set trend = true.", {"trend": True})
        heaps = sizes.heaps(self.losses, None)
        yield heaps
        yield advised(sizes.fit(), [heaps], "Try another severity, on losses restated by an index.", None)
        yield spread_check(sizes.scores, self.times, self._since)

    def _since(self, year: int) -> dict[str, Any]:
        kept = self.times >= year
        index = history.index_by_year(self.index, self.times)
        return {"losses": self.losses[kept], "times": self.times[kept], "index": index}

    def past_losses(self, twin: Values) -> PastLosses:
        advice = "Try another severity, or restate the losses by an index."
        law = self.law(twin, self.times)
        return past_figures(self.times, self.restated, law, advice, maximum_loss=self.maximum_loss)

    def tail_indices(self, twin: Values) -> tuple[Array, Array] | None:
        law = partial(self.positive_law, years=self.priced_year)
        return approximate.tail_indices(self, law, twin, self.all_priors)

    def describe(self) -> str:
        words = "One figure a year: Fréchet"
        if self.trend:
            words += " with a rising exponential trend" if self.rising_only else " with an exponential trend"
        if self.has_zeros:
            words += ", and years without a loss"
        return words

    def remarks(self) -> Iterator[Remark]:
        if self.trend:
            yield Remark("scope", f"The figures are for the year {self.priced_year}.")
        yield from self._money.remarks("Losses and forecasts")
        yield from self._exposure_remarks()
        yield from history.gap_remarks(self.times)
        yield from maximum_remarks(self.maximum_loss, self.restated)
        if self.has_zeros:
            yield Remark("zeros", f"{ZEROS_NOTE} The trend is in the size of a loss.")
        if self.trend:
            yield from self.records.remarks()

    def _trend_parameter(self) -> Parameter:
        """The sampler sees the trend in standard errors of the least-squares slope, and about that slope if it can."""
        line = self._line
        prior = Prior("HalfNormal", sigma=0.25) if self.rising_only else Prior("Normal", mu=0, sigma=0.25)
        error = line.scatter / float(line.time.std() * np.sqrt(len(line.time)))
        if self.rising_only or Prior.parse("trend", self.priors.get("trend", prior)).support != prior.support:
            return Parameter(prior, scale=max(line.slope, error), shown=False)  # a bounded prior cannot be shifted
        return Parameter(prior, shift=line.slope, scale=error, shown=False)

    def parameters(self) -> dict[str, Parameter]:
        line = self._line
        parameters = {
            "alpha": Parameter(Prior("LogNormal", mu=0.5, sigma=1), scale=_GUMBEL_SD / line.scatter),
            **dict.fromkeys(("gamma", "growth", "record_gamma"), Parameter()),
            "scale": Parameter(Prior("LogNormal", mu=np.log(line.typical), sigma=2.5), scale=line.typical),
        }
        if self.trend:
            parameters["trend"] = self._trend_parameter()
            parameters |= self.records.parameters()
        if self.has_zeros:
            parameters["zero_share"] = ZERO_SHARE
        return parameters

    def derived(self, values: Values) -> dict[str, Array]:
        if not self.trend:
            return {}
        return _rates(values["alpha"], values["trend"]) | self.records.derived(values)

    def observed(self) -> dict[str, Array]:
        return {"losses": self.losses}

    def log_likelihood(self, values: Values) -> dict[str, Array]:
        # The records are a function of the losses, so they are not scored a second time.
        jacobian = np.where(self.losses > 0, np.log(self._deflators), 0.0)
        return {"losses": self.law(values, self.times).logpdf(self.restated) - jacobian}

    def draw_effects(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        if not self.trend:
            return {}
        # A simulated history has one trend, which its records share.
        return _rates(values["alpha"], values["trend"]) | {"record_trend": values["alpha"] * values["trend"]}

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        return {"losses": self.law(values, self.times).sample(rng) * self._deflators, "zeros": self.has_zeros}

    def replicate(self, values: Values, rng: np.random.Generator) -> dict[str, Array]:
        return {"losses": self.simulate_history(values, rng)["losses"]}

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        before = self.times < year
        changes: dict[str, Any] = {"losses": self.losses[before], "times": self.times[before], "next_year": year}
        if isinstance(self.index, np.ndarray):
            changes |= {"index": self.index[before], "next_index": float(self.index[self.times <= year][-1])}
        elif self.index is not None:
            changes["next_index"] = None
        if "zero_share" in self.priors:
            changes["zeros"] = True
        earlier = replace(self, **changes)
        return earlier, {None: self.losses[self.times == year] * earlier._per_exposure(np.array([year]))}

    def _total_log_likelihood(self, values: Values, trend: float) -> float:
        if self.rising_only and trend < 0:
            return -np.inf
        return float(self.log_likelihood({"zero_share": 0.0, **values, "trend": trend})["losses"].sum())

    def _objectives(self) -> list[Objective]:
        """One likelihood in each of its usual parameterisations, so that all of them can be profiled."""
        total = self._total_log_likelihood
        free = {"alpha": Free(1.0, "positive"), "scale": Free(self._line.typical, "positive")}
        if (self.losses == 0).any():
            free["zero_share"] = Free(0.5, "share")
        if not self.trend:
            return [Objective(lambda values: total(values, 0.0), free)]
        step = self._line.scatter / float(self._line.time.std())
        return [
            Objective(lambda v: total(v, np.log(v["gamma"]) / v["alpha"]), free | {"gamma": Free(1.0, "positive")}),
            Objective(lambda v: total(v, np.log1p(v["growth"])), free | {"growth": Free(0.0, step=step)}),
            Objective(lambda v: total(v, v["trend"]), free | {"trend": Free(0.0, step=step)}),
            self.records.objective(),
        ]

    def estimate(self) -> Estimate:
        """Maximum likelihood, by a Gumbel regression of the log losses. The records' estimate stands beside it."""
        values, errors = gumbel_regression(self._line, self.trend)
        warnings: tuple[Remark, ...] = ()
        if self.rising_only and values["trend"] < 0:
            values, errors = gumbel_regression(self._line, sloped=False)
            values["trend"] = 0.0
            text = "The losses show no rising trend, so the reference gamma is 1, without a standard error."
            warnings = (Remark.warning("irregular_estimate", text),)
        if self.has_zeros:
            zeros = LossFreeYears(self.losses == 0).estimate()
            values.update(zeros.values)
            errors.update(zeros.standard_errors)
        log_likelihood = float(self.log_likelihood(values)["losses"].sum())
        records = self.records.estimate() if self.trend else Estimate({})
        return Estimate(
            {**values, **records.values},
            log_likelihood,
            len(values),
            {**errors, **records.standard_errors},
            warnings + records.warnings,
            tuple(self._objectives()),
        )

    def _prepared(self, losses: Array) -> dict[str, Array]:
        positive = np.flatnonzero(losses)
        return {
            "log_losses": np.log(round_mantissa((losses / self._deflators)[positive] / self._line.typical)),
            "time": self._centred(self.times[positive]),
            "positive": positive,
            "log_jacobian": -np.log(np.where(losses > 0, losses, 1.0)),
        }

    def graph_inputs(self) -> GraphInputs:
        alpha = self.all_parameters["alpha"]
        trend = self.all_parameters.get("trend", Parameter())
        arrays = {
            **self._prepared(self.losses),
            "units": np.array([alpha.scale, trend.shift, trend.scale]),
            "years": len(self.times),
        }
        if self.trend:
            arrays |= self.records.graph_inputs().arrays
        # Chains start within the scatter of the losses, since the likelihood falls doubly exponentially.
        return GraphInputs(arrays, key=(self.trend, self.has_zeros), jitter=min(self._line.scatter, 1.0))

    def graph(self, graph: Graph) -> None:
        import pytensor.tensor as pt

        from bayesrisk.inference.mcmc import formulas

        alpha_scale, trend_shift, trend_scale = (graph["units"][place] for place in range(3))
        alpha = alpha_scale * graph.parameter("alpha")
        level = pt.log(graph.parameter("scale"))
        trend = trend_shift + trend_scale * graph.parameter("trend") if self.trend else 0.0
        if self.trend:
            declare_as_check(self.records, self.all_priors["record_trend"], graph)
        zero_share = graph.parameter("zero_share") if self.has_zeros else None

        def logp(graph: Graph) -> Tensor:
            # The logarithm of a Fréchet loss is Gumbel, so the model is a regression on time.
            reduced = formulas.reduced_log_frechet(graph["log_losses"], alpha, level + trend * graph["time"])
            logs = formulas.gumbel_logpdf(reduced)
            if zero_share is None:
                return logs
            loss_free = pt.full((graph["years"],), pt.log(zero_share))
            return loss_free[graph["positive"]].set(logs + pt.log1p(-zero_share))

        graph.observe("losses", logp, self._prepared, law="Frechet")


@ignore_float_errors
def _rates(alpha: Param, trend: Param) -> dict[str, Array]:
    return {"gamma": np.exp(alpha * trend), "growth": np.expm1(trend)}


def _against(value: Param, years: Param) -> Array:
    """A parameter, with a last axis to meet `years` if they are a vector."""
    return np.asarray(value)[..., None] if np.ndim(years) else np.asarray(value)
