"""Regression credibility and its form through an auxiliary variable: Zhu (2015), eq. 3.6 and 3.9."""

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
        """The covariance of the two variables about their regressions: the sum of the residuals' products / freedom."""
        return float((self.residuals * other.residuals).sum() / self.freedom)

    def between(self, other: "_LeastSquares", second_moment: Array) -> float:
        """The unbiased covariance across regions of the two regression means, averaged over the history.

        It is trace(M (Cov(b, b') - within * mean (W'W)^-1)), where M is the `second_moment` of the design.
        """
        gaps = self.estimates - self.estimates.mean(axis=0)
        others = other.estimates - other.estimates.mean(axis=0)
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
    layout: YieldDesign, regressions: _LeastSquares, fit: RegressionCredibility, **structure: float
) -> YieldEstimate:
    """Split the residual variance into the part that regions share in a year and the rest.

    The shared fraction is the mean product of two regions' residuals in one year, over the mean squared residual.
    """
    counts = layout.seen.sum(axis=0)
    squares = (regressions.residuals**2).sum()
    products = (regressions.residuals.sum(axis=0) ** 2).sum() - squares
    correlation = products / max(counts @ (counts - 1), 1) / max(squares / counts.sum(), 1e-16)
    shared = regressions.variance * float(np.clip(correlation, 0, 1 - 1e-8))
    noise = float(np.sqrt(regressions.variance - shared))
    size = len(fit.collective)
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
    """Zhu's eq. 3.6: each region's coefficients are A b + (I - A) collective, with A the credibility matrix."""
    regressions = _own_regressions(layout, regions)
    return _with_variances(layout, regressions, regressions.credibility())


def fit_auxiliary(layout: YieldDesign, regions: Array, auxiliary: Array | None) -> YieldEstimate:
    """Zhu's eq. 3.9: the yield's collective coefficients plus lambda A (b - collective) of the auxiliary variable Z.

    lambda = Cov(mu_Y, mu_Z) / Var(mu_Z) across regions. Z defaults to the yield with its residuals winsorised.
    """
    of_yields = _own_regressions(layout, regions)
    if auxiliary is None:
        limit = WINSOR_LIMIT * np.sqrt(of_yields.variance)
        auxiliary = layout.yields - of_yields.residuals + np.clip(of_yields.residuals, -limit, limit)
    of_auxiliary = _LeastSquares(layout, auxiliary)
    second_moment = layout.gram.sum(axis=0) / layout.seen.sum()
    spread = of_auxiliary.between(of_auxiliary, second_moment)
    borrowed = of_auxiliary.credibility()
    warnings: tuple[Remark, ...] = ()
    if spread > 0:
        slope = of_yields.between(of_auxiliary, second_moment) / spread
        factors = borrowed.factors
    else:
        slope = 0.0
        factors = np.zeros_like(borrowed.factors)
        text = "The auxiliary variable differs between regions by no more than chance, so all get the collective"
        warnings = (Remark.warning("no_spread", f"{text} forecast."),)
    fit = of_yields.credibility()._replace(deviations=slope * borrowed.deviations, factors=factors)
    return _with_variances(layout, of_yields, fit, auxiliary_slope=slope)._replace(warnings=warnings)
