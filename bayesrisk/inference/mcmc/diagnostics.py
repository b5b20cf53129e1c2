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
    """The worst rank-normalised R-hat and bulk effective sample size over all parameters."""

    rhat_max: float
    ess_min: float
    divergences: int
    retried: bool = False

    @classmethod
    def worst(cls, checks: Sequence["Diagnostics"]) -> "Diagnostics":
        """The checks of several posteriors taken together."""
        return cls(
            float(np.max([one.rhat_max for one in checks])),
            float(np.min([one.ess_min for one in checks])),
            sum(one.divergences for one in checks),
            any(one.retried for one in checks),
        )

    @property
    def problems(self) -> list[str]:
        """What failed, in words."""
        checks = (
            (self.divergences > 0, f"{self.divergences} divergences"),
            (not self.rhat_max <= RHAT_LIMIT, f"R-hat {self.rhat_max:.3f} (limit {RHAT_LIMIT})"),
            (not self.ess_min >= ESS_FLOOR, f"effective sample size {self.ess_min:.0f} (needs {ESS_FLOOR})"),
        )
        return [message for failed, message in checks if failed]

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
    for variable in (one for one in parameters.data_vars.values() if one.dims[:2] == ("chain", "draw")):
        draws = variable.values.reshape(*variable.shape[:2], -1)
        varies = np.isfinite(draws).all(axis=(0, 1)) & (draws != draws[:1, :1]).any(axis=(0, 1))
        if varies.any():
            draws = np.moveaxis(draws[..., varies], -1, 0).astype(float)
            halves = draws if draws.shape[1] > 1 else draws[..., : draws.shape[2] // 2 * 2].reshape(len(draws), 2, -1)
            rhat.append(np.max(array_stats.rhat(halves)))
            ess.append(np.min(array_stats.ess(draws, method="bulk")))
    return Diagnostics(float(np.max(rhat or np.nan)), float(np.min(ess or np.nan)), divergences, retried)
