"""Convergence checks. nutpie runs none, so every fit runs these."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesrisk.remarks import Remark

RHAT_LIMIT = 1.01
ESS_FLOOR = 400


@dataclass(frozen=True)
class Diagnostics:
    """The worst rank-normalised R-hat and bulk effective sample size over all parameters (Vehtari et al., 2021)."""

    rhat_max: float
    ess_min: float
    divergences: int
    retried: bool = False

    @classmethod
    def worst(cls, checks: Sequence["Diagnostics"]) -> "Diagnostics":
        """The checks of several posteriors taken together."""
        return cls(
            float(np.max([check.rhat_max for check in checks])),
            float(np.min([check.ess_min for check in checks])),
            sum(check.divergences for check in checks),
            any(check.retried for check in checks),
        )

    @property
    def problems(self) -> list[str]:
        """What failed, in words."""
        problems = []
        if self.divergences > 0:
            problems.append(f"{self.divergences} divergences")
        if not self.rhat_max <= RHAT_LIMIT:  # so NaN fails too
            problems.append(f"R-hat {self.rhat_max:.3f} (limit {RHAT_LIMIT})")
        if not self.ess_min >= ESS_FLOOR:
            problems.append(f"effective sample size {self.ess_min:.0f} (needs {ESS_FLOOR})")
        return problems

    @property
    def warnings(self) -> tuple[Remark, ...]:
        """The warning that travels with every figure from a fit that failed."""
        if not self.problems:
            return ()
        return (
            Remark.warning(
                "not_converged",
                f"The sampler did not converge: {'; '.join(self.problems)}. Do not rely on the bands or the "
                "predictive figures. Try more draws, tighter priors or a simpler model.",
            ),
        )


def diagnose(parameters: xr.Dataset, divergences: int, retried: bool = False) -> Diagnostics:
    """Check every parameter that varies."""
    from arviz_stats.base import array_stats

    rhat, ess = [], []
    for variable in parameters.data_vars.values():
        if variable.dims[:2] != ("chain", "draw"):
            continue
        draws = variable.values.reshape(*variable.shape[:2], -1)
        varies = np.isfinite(draws).all(axis=(0, 1)) & (draws != draws[:1, :1]).any(axis=(0, 1))
        if varies.any():
            draws = np.moveaxis(draws[..., varies], -1, 0).astype(float)
            halves = draws if draws.shape[1] > 1 else draws[..., : draws.shape[2] // 2 * 2].reshape(len(draws), 2, -1)
            rhat.append(np.max(array_stats.rhat(halves)))
            ess.append(np.min(array_stats.ess(draws, method="bulk")))
    return Diagnostics(float(np.max(rhat or np.nan)), float(np.min(ess or np.nan)), divergences, retried)
