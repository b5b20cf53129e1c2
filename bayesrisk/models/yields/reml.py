"""The hierarchical yield regression by restricted maximum likelihood.

Given its standard deviations the model is linear and Gaussian, so every coefficient and year shock is
integrated out exactly. Regions are eliminated one by one, which makes the cost linear in their number.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayesrisk.laws.batch import Array, Param
from bayesrisk.models.yields.design import SPREADS, YieldDesign, YieldEstimate
from bayesrisk.models.yields.shocks import Shock, most_likely_share
from bayesrisk.remarks import Remark

SCALES = (*SPREADS[:3], "effect_scale", "shock_sd", "noise_sd", SPREADS[3], "bend_scale")
_START = np.log([1.0, 0.1, 0.1, 0.2, 0.5, 0.5, 0.05, 0.1])
_ROUNDS = 4  # between the regression and the SDs of each year, where those differ
_FLAT = 1e3  # the prior SD of the collective level and trend, against yields of SD one
_STALLED = "The restricted likelihood did not reach a regular maximum, so the reference figures are rough."
_LIMITS = (np.log(1e-4), np.log(1e3))


class _Solution(NamedTuple):
    cost: float  # minus the restricted log-likelihood, less a constant
    gradient: Array  # in the logs of SCALES
    shared: Array  # the collective coefficients, then the year shocks
    shared_covariance: Array
    deviations: Array
    residuals: Array
    own_freedom: Array  # each region's effective number of deviations
    shared_freedom: Array


class _System:
    """The mixed-model equations, given the ratios of the regions' noise, and of the years' noise and shock."""

    def __init__(self, layout: YieldDesign, relative_noise: Array, noise: Param = 1.0, shock: Param = 1.0) -> None:
        self.shock_sizes = np.broadcast_to(shock / noise, layout.seen.shape[1])
        layout = replace(layout, yields=layout.yields / noise, design=layout.design / np.asarray(noise)[..., None])
        self.layout, self.weight = layout, relative_noise**-2.0
        weighted = layout.design * self.weight[:, None, None]
        self.gram = layout.gram * self.weight[:, None, None]
        self.cross = np.concatenate([self.gram, weighted.mT], axis=-1)
        by_year = weighted.sum(axis=0)
        self.shared_gram = np.block([[self.gram.sum(axis=0), by_year.T], [by_year, np.diag(self.weight @ layout.seen)]])
        self.moment = (weighted.mT @ layout.yields[..., None])[..., 0]
        self.shared_moment = np.concatenate([self.moment.sum(axis=0), self.weight @ layout.yields])

    def solve(self, log_scales: Array) -> _Solution:
        level, trend, spread, effect, shock, noise, bend_spread, bend = np.exp(log_scales)
        (regions, years, size), kinds = self.layout.design.shape, self.layout.kinds
        # Each unknown is divided by its prior SD, so the equations stay regular as an SD falls to zero.
        own = np.array([level, trend, spread, bend_spread])[kinds] / noise
        common = np.r_[np.array([_FLAT, _FLAT, effect, bend])[kinds], shock * self.shock_sizes] / noise
        blocks = np.eye(size) + self.gram * np.outer(own, own)
        inverses, cross = np.linalg.inv(blocks), self.cross * np.outer(own, common)
        gain = inverses @ cross
        flat_gain, moment = gain.reshape(regions * size, -1), self.moment * own / noise
        schur = np.eye(size + years) + self.shared_gram * np.outer(common, common)
        schur -= cross.reshape(flat_gain.shape).T @ flat_gain
        covariance = np.linalg.inv(schur)
        shared = covariance @ (self.shared_moment * common / noise - moment.ravel() @ flat_gain)
        deviations = (inverses @ moment[..., None])[..., 0] - gain @ shared

        effects, shocks = np.split(shared * common * noise, [size])
        residuals = self.layout.residuals(effects + deviations * own * noise) - self.layout.seen * shocks
        misfit, count = self.weight @ (residuals**2).sum(axis=1) / noise**2, self.layout.seen.sum()
        determinant = np.linalg.slogdet(blocks)[1].sum() + np.linalg.slogdet(schur)[1]
        cost = (misfit + (shared**2).sum() + (deviations**2).sum() + determinant) / 2 + count * np.log(noise)

        passed_on = ((flat_gain @ covariance) * flat_gain).sum(axis=1).reshape(regions, size)
        own_freedom = 1 - np.diagonal(inverses, axis1=1, axis2=2) - passed_on
        shared_freedom = 1 - np.diag(covariance)
        by_own, by_shared = (own_freedom - deviations**2).sum(axis=0), shared_freedom - shared**2
        of_own, of_shared = (np.bincount(kinds, part[:size], 4) for part in (by_own, by_shared))
        of_noise = count - own_freedom.sum() - shared_freedom.sum() - misfit
        gradient = [*of_own[:3], of_shared[2], by_shared[size:].sum(), of_noise, of_own[3], of_shared[3]]
        return _Solution(
            cost,
            np.array(gradient),
            shared * common * noise,
            covariance * np.outer(common, common) * noise**2,
            deviations * own * noise,
            residuals,
            own_freedom.sum(axis=1),
            shared_freedom,
        )

    def maximise(self, start: Array) -> tuple[Array, _Solution]:
        found = optimize.minimize(
            lambda point: self.solve(point)[:2],
            start,
            jac=True,
            method="SLSQP",
            bounds=[_LIMITS] * len(SCALES),
            options={"ftol": 1e-7, "maxiter": 200},
        )
        return found.x, self.solve(found.x)


def relative_noise(squares: Array, freedom: Array) -> tuple[Array, float]:
    """Each region's noise SD relative to the typical one, by credibility on the log scale, and their log spread."""
    half = np.maximum(freedom, 0.5) / 2
    logs = (np.log(np.maximum(squares, 1e-12) / 2) - special.digamma(half)) / 2
    sampling = special.polygamma(1, half) / 4
    weight = 1 / sampling
    gaps = logs - np.average(logs, weights=weight)
    between = max((weight @ gaps**2 - (len(logs) - 1)) / (weight.sum() - weight @ weight / weight.sum()), 0.0)
    gaps = logs - np.average(logs, weights=1 / (between + sampling))
    return np.exp(gaps * between / (between + sampling)), float(np.sqrt(between))


def _shape_of_years(
    layout: YieldDesign, coefficients: Array, noise: Array, shock_sd: float, further: Param, found: dict[str, float]
) -> dict[str, float]:
    """How the spreads grow, and how skewed the shock is: each by maximum likelihood given the regression."""
    residuals, found = layout.residuals(coefficients), dict(found)
    logs = np.zeros(layout.seen.shape[1]) if layout.log_levels is None else layout.log_levels

    def log_likelihood(name: str, share: float) -> float:
        own = found | {name: share}
        precision = layout.seen / (noise[:, None] * np.exp(own.get("noise_growth", 0.0) * logs)) ** 2
        shock = Shock.of(shock_sd * np.exp(own.get("shock_growth", 0.0) * logs), own.get("skew_share"), further)
        apart = np.sum(special.xlogy(layout.seen, precision) - precision * residuals**2) / 2
        return float(apart + shock.evidence((precision * residuals).sum(axis=0), precision.sum(axis=0)).sum())

    for name in ["noise_growth", "shock_growth"] * (layout.log_levels is not None) + ["skew_share"] * layout.skewed:
        found[name] = most_likely_share(partial(log_likelihood, name))
    return found


def fit_reml(whole: YieldDesign) -> YieldEstimate:
    """Fit with equal noise, estimate how the regions' noise and the years' spreads differ, and fit again."""
    # With more indices than seasons, most combinations of them never vary, and need no place in the equations.
    layout = replace(whole, design=whole.design @ (axes := whole.principal_axes(least=1e-12)))
    (regions, _, size), shape = layout.design.shape, dict[str, float]()
    relative, by_year, logs = np.ones(regions), (np.ones(()), np.ones(())), _START
    steady = whole.weatherless is None and whole.log_levels is None and not whole.skewed
    for done in range(2 if steady else 1 + _ROUNDS):
        logs, best = _System(layout, relative, *by_year).maximise(_START if steady else np.maximum(logs, _START - 2))
        scales = dict(zip(SCALES, map(float, np.exp(logs)), strict=True))
        if done == (1 if steady else _ROUNDS):
            break
        freedom = layout.seen.sum(axis=1) * (1 - best.shared_freedom.sum() / layout.seen.sum()) - best.own_freedom
        relative, noise_spread = relative_noise((best.residuals**2).sum(axis=1), freedom)
        further, sd = whole.unexplained((axes @ best.shared[:size])[whole.weather]), scales["shock_sd"]
        coefficients = best.shared[:size] + best.deviations
        shape = _shape_of_years(layout, coefficients, scales["noise_sd"] * relative, sd, further, shape)
        if not steady:
            log_levels = 0.0 if whole.log_levels is None else whole.log_levels
            noise, shock = (np.exp(shape.get(f"{part}_growth", 0.0) * log_levels) for part in ("noise", "shock"))
            by_year = noise, np.sqrt(shock**2 + further / sd**2)
    stalled = np.abs(best.gradient[logs > _LIMITS[0] + 1e-6]).max(initial=0) > 0.05 * np.sqrt(regions)
    unseen = scales["effect_scale"] ** 2 * (1 - (axes**2).sum(axis=1))
    return YieldEstimate(
        axes @ best.shared[:size],
        (best.shared[:size] + best.deviations) @ axes.T,
        scales.pop("shock_sd"),
        scales["noise_sd"] * relative,
        float(best.own_freedom.sum() + best.shared_freedom[:size].sum()),
        scales | shape | {"noise_spread": noise_spread},
        np.sqrt(np.abs(np.diag(axes @ best.shared_covariance[:size, :size] @ axes.T) + unseen)),
        (Remark.warning("irregular_estimate", _STALLED),) * int(stalled),
        by_year,
    )
