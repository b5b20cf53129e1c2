"""Regression credibility (Zhu's eq. 3.6) and its form through an auxiliary variable (eq. 3.9)."""

from itertools import islice

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.inference.hachemeister import RegressionCredibility, fixed_point_steps
from bayesrisk.laws.batch import Array
from bayesrisk.models.yields.design import YieldDesign, YieldEstimate
from bayesrisk.remarks import Remark

WINSOR_LIMIT = 1.5  # residual SDs, beyond which the default auxiliary variable is clipped
_MOST_ITERATIONS = 2000


def regression_credibility(estimates: Array, sampling: Array) -> RegressionCredibility:
    """Hachemeister's estimator from least-squares `estimates` b and their covariances sigma^2 (W'W)^-1.

    It iterates until no region's coefficient moves by a millionth of its standard error.
    """
    errors = np.sqrt(np.diagonal(sampling, axis1=1, axis2=2))
    steps = fixed_point_steps(estimates, lambda between: np.linalg.inv(between + sampling))
    before = np.zeros_like(estimates)
    for step in islice(steps, _MOST_ITERATIONS):
        if np.abs((step.deviations - before) / errors).max() < 1e-6:
            break
        before = step.deviations
    return step


class _LeastSquares:
    """Each region's own regression of one variable."""

    def __init__(self, layout: YieldDesign, values: Array) -> None:
        self.inverse = np.linalg.inv(layout.gram)
        self.estimates = (self.inverse @ (layout.design.mT @ values[..., None]))[..., 0]
        self.residuals = values - (layout.design @ self.estimates[..., None])[..., 0]
        self.freedom = layout.seen.sum() - self.estimates.size
        self.variance = max(self.within(self), 1e-8)

    def within(self, other: "_LeastSquares") -> float:
        return float((self.residuals * other.residuals).sum() / self.freedom)

    def between(self, other: "_LeastSquares", second_moment: Array) -> float:
        """The unbiased covariance across regions of the two regression means, averaged over the history."""
        gaps, others = (fit.estimates - fit.estimates.mean(axis=0) for fit in (self, other))
        covariance = gaps.T @ others / (len(gaps) - 1) - self.within(other) * self.inverse.mean(axis=0)
        return float((second_moment * covariance).sum())

    def credibility(self) -> RegressionCredibility:
        return regression_credibility(self.estimates, self.variance * self.inverse)


def _own_regressions(layout: YieldDesign, regions: Array) -> _LeastSquares:
    size = layout.design.shape[-1]
    short = (layout.seen.sum(axis=1) <= size) | (np.linalg.matrix_rank(layout.gram, rtol=1e-10, hermitian=True) < size)
    if short.any():
        raise InputError(
            f"Regression credibility fits {size} coefficients to each region alone, and "
            f"{regions[short][0].item()!r} has "
            'too few years for that, or indices that repeat one another. Use fewer indices, or estimator "reml".'
        )
    return _LeastSquares(layout, layout.yields)


def _with_variances(
    layout: YieldDesign, own: _LeastSquares, fit: RegressionCredibility, **structure: float
) -> YieldEstimate:
    """Split the residual variance into the part that regions share in a year and the rest."""
    counts, squares = layout.seen.sum(axis=0), (own.residuals**2).sum()
    products = (own.residuals.sum(axis=0) ** 2).sum() - squares
    correlation = products / max(counts @ (counts - 1), 1) / max(squares / counts.sum(), 1e-16)
    shared = own.variance * float(np.clip(correlation, 0, 1 - 1e-8))
    noise, size = float(np.sqrt(own.variance - shared)), len(fit.collective)
    traces = np.trace(fit.factors, axis1=1, axis2=2)
    return YieldEstimate(
        fit.collective,
        fit.collective + fit.deviations,
        float(np.sqrt(shared)),
        np.full(len(traces), noise),
        float(size + traces.sum() - traces.mean()),
        {"noise_sd": noise, **structure},
    )


def fit_classical(layout: YieldDesign, regions: Array) -> YieldEstimate:
    """Each region's coefficients are A b + (I - A) collective."""
    own = _own_regressions(layout, regions)
    return _with_variances(layout, own, own.credibility())


def fit_auxiliary(layout: YieldDesign, regions: Array, auxiliary: Array | None) -> YieldEstimate:
    """The yield's collective coefficients plus lambda A (b - collective), the latter from the auxiliary variable Z.

    lambda = Cov(mu_Y, mu_Z) / Var(mu_Z) across regions. Z defaults to the yield with its residuals winsorised.
    """
    own = _own_regressions(layout, regions)
    if auxiliary is None:
        limit = WINSOR_LIMIT * np.sqrt(own.variance)
        auxiliary = layout.yields - own.residuals + np.clip(own.residuals, -limit, limit)
    other = _LeastSquares(layout, auxiliary)
    second_moment = layout.gram.sum(axis=0) / layout.seen.sum()
    spread = other.between(other, second_moment)
    slope = own.between(other, second_moment) / spread if spread > 0 else 0.0
    borrowed = other.credibility()
    fit = own.credibility()._replace(deviations=slope * borrowed.deviations, factors=borrowed.factors * (spread > 0))
    flat = "The auxiliary variable differs between regions by no more than chance, so all get the collective forecast."
    return _with_variances(layout, own, fit, auxiliary_slope=slope)._replace(
        warnings=() if spread > 0 else (Remark.warning("no_spread", flat),)
    )
