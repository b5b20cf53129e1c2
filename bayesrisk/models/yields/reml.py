"""The hierarchical yield regression by restricted maximum likelihood (Patterson and Thompson, 1971).

Given its standard deviations the model is linear and Gaussian, so every coefficient and year shock is
integrated out exactly. Regions are eliminated one by one, which makes the cost linear in their number.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayesrisk.inference.mle.bounded import maximise_within
from bayesrisk.laws.batch import Array, Param
from bayesrisk.models.yields.design import YieldDesign, YieldEstimate
from bayesrisk.models.yields.shocks import SHAPES, SHARE, Shock
from bayesrisk.remarks import Remark

SCALES = (
    "level_spread",
    "trend_spread",
    "effect_spread",
    "effect_scale",
    "shock_sd",
    "noise_sd",
    "bend_spread",
    "bend_scale",
)
_START = np.log([1.0, 0.1, 0.1, 0.2, 0.5, 0.5, 0.05, 0.1])
_ROUNDS = 4  # between the regression and the SDs of each year, where those differ
_FLAT = 1e3  # the prior SD of the collective level and trend, against yields of SD one
_STALLED = "The restricted likelihood did not reach a regular maximum, so the reference figures are rough."
_LIMITS = (np.log(1e-4), np.log(1e3))
_SHARES = (1e-3, 1 - 1e-3)
_DISTINCT_DROUGHTS = {"skew_share": 0.85, "drought_chance": 0.1, "drought_variation": 0.2}  # a second place to start


class _Solution(NamedTuple):
    cost: float  # minus the restricted log-likelihood, less a constant
    gradient: Array  # in the logs of SCALES
    shared: Array  # the collective coefficients, then the year shocks
    shared_covariance: Array
    deviations: Array
    residuals: Array
    regional_freedom: Array  # each region's effective number of deviations
    shared_freedom: Array


class _System:
    """The mixed-model equations, given the ratios of the regions' noise, and of the years' noise and shock."""

    def __init__(self, layout: YieldDesign, relative_noise: Array, noise: Param = 1.0, shock: Param = 1.0) -> None:
        self.shock_sizes = np.broadcast_to(shock / noise, layout.seen.shape[1])
        layout = replace(layout, yields=layout.yields / noise, design=layout.design / np.asarray(noise)[..., None])
        self.layout = layout
        self.weight = relative_noise**-2.0
        weighted = layout.design * self.weight[:, None, None]
        self.gram = layout.gram * self.weight[:, None, None]
        self.cross = np.concatenate([self.gram, weighted.mT], axis=-1)
        by_year = weighted.sum(axis=0)
        self.shared_gram = np.block([[self.gram.sum(axis=0), by_year.T], [by_year, np.diag(self.weight @ layout.seen)]])
        self.moment = (weighted.mT @ layout.yields[..., None])[..., 0]
        self.shared_moment = np.concatenate([self.moment.sum(axis=0), self.weight @ layout.yields])

    def solve(self, log_scales: Array) -> _Solution:
        """Solve the equations at these logs of `SCALES`.

        With each unknown u in its own prior SDs, they are (I + X'X) u = X'y, where the rows of X and y are divided by
        their noise. The cost is (|y - X u|^2 + |u|^2 + log det(I + X'X)) / 2 + rows * log(noise). Its slope in the log
        of a prior SD is the sum of 1 - Var(u) - u^2 over the unknowns that have that SD.
        """
        level, trend, spread, effect, shock, noise, bend_spread, bend = np.exp(log_scales)
        regions, years, size = self.layout.design.shape
        kinds = self.layout.kinds
        # Each unknown is divided by its prior SD, so the equations stay regular as an SD falls to zero.
        regional = np.array([level, trend, spread, bend_spread])[kinds] / noise
        common = np.r_[np.array([_FLAT, _FLAT, effect, bend])[kinds], shock * self.shock_sizes] / noise
        blocks = np.eye(size) + self.gram * np.outer(regional, regional)
        inverses = np.linalg.inv(blocks)
        cross = self.cross * np.outer(regional, common)
        gain = inverses @ cross
        flat_gain = gain.reshape(regions * size, -1)
        moment = self.moment * regional / noise
        schur = np.eye(size + years) + self.shared_gram * np.outer(common, common)
        schur -= cross.reshape(flat_gain.shape).T @ flat_gain
        covariance = np.linalg.inv(schur)
        shared = covariance @ (self.shared_moment * common / noise - moment.ravel() @ flat_gain)
        deviations = (inverses @ moment[..., None])[..., 0] - gain @ shared

        effects, shocks = np.split(shared * common * noise, [size])
        residuals = self.layout.residuals(effects + deviations * regional * noise) - self.layout.seen * shocks
        misfit = self.weight @ (residuals**2).sum(axis=1) / noise**2
        count = self.layout.seen.sum()
        determinant = np.linalg.slogdet(blocks)[1].sum() + np.linalg.slogdet(schur)[1]
        cost = (misfit + (shared**2).sum() + (deviations**2).sum() + determinant) / 2 + count * np.log(noise)

        passed_on = ((flat_gain @ covariance) * flat_gain).sum(axis=1).reshape(regions, size)
        regional_freedom = 1 - np.diagonal(inverses, axis1=1, axis2=2) - passed_on
        shared_freedom = 1 - np.diag(covariance)
        by_regional = (regional_freedom - deviations**2).sum(axis=0)
        by_shared = shared_freedom - shared**2
        of_regional, of_shared = (np.bincount(kinds, part[:size], 4) for part in (by_regional, by_shared))
        of_noise = count - regional_freedom.sum() - shared_freedom.sum() - misfit
        gradient = [*of_regional[:3], of_shared[2], by_shared[size:].sum(), of_noise, of_regional[3], of_shared[3]]
        return _Solution(
            cost,
            np.array(gradient),
            shared * common * noise,
            covariance * np.outer(common, common) * noise**2,
            deviations * regional * noise,
            residuals,
            regional_freedom.sum(axis=1),
            shared_freedom,
        )

    def maximise(self, start: Array) -> tuple[Array, _Solution]:
        best = optimize.minimize(
            lambda point: self.solve(point)[:2],
            start,
            jac=True,
            method="SLSQP",
            bounds=[_LIMITS] * len(SCALES),
            options={"ftol": 1e-7, "maxiter": 200},
        )
        return best.x, self.solve(best.x)


def relative_noise(squares: Array, freedom: Array) -> tuple[Array, float]:
    """Each region's noise SD relative to the typical one, by credibility on the log scale, and their log spread.

    A sum of squares S on f degrees of freedom gives (log(S / 2) - digamma(f / 2)) / 2 as an unbiased estimate of the
    log SD, with variance trigamma(f / 2) / 4. These are pooled as in Bühlmann and Straub (1970).
    """
    half = np.maximum(freedom, 0.5) / 2
    logs = (np.log(np.maximum(squares, 1e-12) / 2) - special.digamma(half)) / 2
    sampling = special.polygamma(1, half) / 4
    weight = 1 / sampling
    gaps = logs - np.average(logs, weights=weight)
    between = max((weight @ gaps**2 - (len(logs) - 1)) / (weight.sum() - weight @ weight / weight.sum()), 0.0)
    gaps = logs - np.average(logs, weights=1 / (between + sampling))
    return np.exp(gaps * between / (between + sampling)), float(np.sqrt(between))


def _shape_of_years(
    layout: YieldDesign, coefficients: Array, noise: Array, shock_sd: float, further: Param
) -> dict[str, float]:
    """How the spreads grow, and how skewed the shock is: by maximum likelihood given the regression.

    A few years may push any of these shares to 0 or 1, so each one's default prior is a penalty that keeps it inside.
    """
    priors = {} if layout.log_levels is None else {"noise_growth": SHARE, "shock_growth": SHARE}
    priors |= SHAPES[layout.shocks]
    if not priors:
        return {}
    residuals = layout.residuals(coefficients)
    logs = np.zeros(layout.seen.shape[1]) if layout.log_levels is None else layout.log_levels
    weight, total, squares = (noise**-2 @ part for part in (layout.seen, residuals, residuals**2))

    def log_posteriors(shares: dict[str, Array]) -> Array:
        trial = {name: share[:, None] for name, share in shares.items()}
        log_noise = trial.get("noise_growth", 0.0) * logs
        precision = np.exp(-2 * log_noise)
        shock = Shock.of(shock_sd * np.exp(trial.get("shock_growth", 0.0) * logs), trial, further)
        apart = -layout.seen.sum(axis=0) * log_noise - precision * squares / 2
        penalty = sum(prior.logpdf(shares[name]) for name, prior in priors.items())
        return (apart + shock.evidence(precision * total, precision * weight)).sum(axis=-1) + penalty

    middle = {name: prior.median() for name, prior in priors.items()}
    starts = [middle, middle | _DISTINCT_DROUGHTS] if "drought_chance" in priors else [middle]
    return maximise_within(log_posteriors, starts, dict.fromkeys(priors, _SHARES)).values


def _named_scales(logs: Array) -> dict[str, float]:
    return dict(zip(SCALES, np.exp(logs).tolist(), strict=True))


def fit_reml(whole: YieldDesign) -> YieldEstimate:
    """Fit with equal noise, estimate how the regions' noise and the years' spreads differ, and fit again."""
    # With more indices than seasons, most combinations of them never vary, and need no place in the equations.
    axes = whole.principal_axes(least=1e-12)
    layout = replace(whole, design=whole.design @ axes)
    regions, _, size = layout.design.shape
    steady = whole.weatherless is None and whole.log_levels is None and whole.shocks == "normal"

    relative = np.ones(regions)
    by_year = (np.ones(()), np.ones(()))
    shape: dict[str, float] = {}
    logs, best = _System(layout, relative, *by_year).maximise(_START)
    for _ in range(1 if steady else _ROUNDS):
        scales = _named_scales(logs)
        shock_sd = scales["shock_sd"]
        freedom = layout.seen.sum(axis=1) * (1 - best.shared_freedom.sum() / layout.seen.sum()) - best.regional_freedom
        relative, noise_spread = relative_noise((best.residuals**2).sum(axis=1), freedom)
        further = whole.unexplained((axes @ best.shared[:size])[whole.weather])
        coefficients = best.shared[:size] + best.deviations
        shape = _shape_of_years(layout, coefficients, scales["noise_sd"] * relative, shock_sd, further)
        start = _START
        if not steady:
            log_levels = 0.0 if whole.log_levels is None else whole.log_levels
            noise = np.exp(shape.get("noise_growth", 0.0) * log_levels)
            shock = np.exp(shape.get("shock_growth", 0.0) * log_levels)
            by_year = (noise, np.sqrt(shock**2 + further / shock_sd**2))
            start = np.maximum(logs, _START - 2)  # near zero, the slope in a log SD is too flat to leave
        logs, best = _System(layout, relative, *by_year).maximise(start)

    scales = _named_scales(logs)
    shock_sd = scales.pop("shock_sd")
    stalled = np.abs(best.gradient[logs > _LIMITS[0] + 1e-6]).max(initial=0) > 0.05 * np.sqrt(regions)
    unseen = scales["effect_scale"] ** 2 * (1 - (axes**2).sum(axis=1))  # the prior variance of the axes left out
    return YieldEstimate(
        collective=axes @ best.shared[:size],
        coefficients=(best.shared[:size] + best.deviations) @ axes.T,
        shock_sd=shock_sd,
        noise=scales["noise_sd"] * relative,
        freedom=float(best.regional_freedom.sum() + best.shared_freedom[:size].sum()),
        structure=scales | shape | {"noise_spread": noise_spread},
        errors=np.sqrt(np.abs(np.diag(axes @ best.shared_covariance[:size, :size] @ axes.T) + unseen)),
        warnings=(Remark.warning("irregular_estimate", _STALLED),) if stalled else (),
        by_year=by_year,
    )
