"""The equations of AR, ARMA, STAR and AR-GARCH on a standardised series, written once for NumPy and PyTensor."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesrisk.inference.mcmc.tensor import Maths, numpy_maths, tensor_maths
from bayesrisk.inference.priors import Prior
from bayesrisk.laws.batch import Array
from bayesrisk.timeseries import garch

PROCESSES = {
    "none": "no dynamics",
    "ar": "AR({lags})",
    "arma": "ARMA({lags}, {ma_lags})",
    "lstar": "LSTAR({lags}) with delay {delay}",
    "estar": "ESTAR({lags}) with delay {delay}",
    "garch": "AR({lags})-GARCH(1, 1)",
}
_EDGE = 0.9999  # how near the twin may go to a unit root in the MA or the variance
# A slower transition is a polynomial. A faster one is a step, or in ESTAR a spike that fits a few years exactly.
_SPEEDS = {"lstar": (0.1, 50.0), "estar": (0.1, 10.0)}

type Named = Mapping[str, Any]


# NumPy parameters carry a last axis of length one, which meets time.
NUMPY = numpy_maths(invertible=lambda partial, _: -garch.stationary_coefficients(-partial), filters=garch)


def tensor_arithmetic() -> Maths:
    """The same operations inside a PyMC graph."""
    from bayesrisk.timeseries import garch_tensor

    return tensor_maths(
        invertible=lambda partial, n: -garch_tensor.stationary_coefficients(-partial, n), filters=garch_tensor
    )


class Design(NamedTuple):
    """What the likelihood conditions on. `past[i]` is the series i + 1 years before each year scored."""

    series: Any
    past: Any
    covariates: Any
    initial_variance: Any


@dataclass(frozen=True)
class Process:
    """A form with its orders. Every parameter here is on the standardised scale."""

    form: str
    lags: int
    ma_lags: int
    delay: int
    effects: tuple[str, ...]
    averaged: bool = False  # whether each year's figure is an average of events

    @property
    def switches(self) -> bool:
        """Whether it moves between two regimes."""
        return self.form in ("lstar", "estar")

    @property
    def memory(self) -> int:
        """How many past values the mean needs."""
        return max(self.lags, self.delay)

    def __str__(self) -> str:
        return PROCESSES[self.form].format(lags=self.lags, ma_lags=self.ma_lags, delay=self.delay)

    @property
    def ar(self) -> list[str]:
        """The names of the AR coefficients."""
        return [f"ar{lag + 1}" for lag in range(self.lags)]

    @property
    def ma_partials(self) -> list[str]:
        """The names of the MA part's partial autocorrelations, which keep it invertible."""
        return [f"ma_partial{lag + 1}" for lag in range(self.ma_lags)]

    @property
    def changes(self) -> list[str]:
        """The names of what the second regime adds to the level and to each AR coefficient."""
        return [f"{name}_change" for name in ("level", *self.ar)] if self.switches else []

    def shown_as(self, name: str) -> str:
        """The customary parameter that tables show in place of one that only keeps the process stable."""
        if name == "carry":
            return "garch"
        return name.replace("_partial", "") if name in self.ma_partials else name

    def priors(self) -> dict[str, Prior]:
        """The default priors. docs/dynamics.md gives the reasons."""
        priors = dict.fromkeys(["level", *self.ar[:2], *self.effects], Prior("Normal", mu=0, sigma=1))
        priors |= dict.fromkeys(self.ar[2:], Prior("Normal", mu=0, sigma=0.5))
        priors |= dict.fromkeys(self.ma_partials, Prior("TruncatedNormal", mu=0, sigma=0.4, lower=-1, upper=1))
        if self.switches:
            priors |= dict.fromkeys(self.changes, Prior("Normal", mu=0, sigma=0.5))
            priors["speed"] = Prior("LogNormal", mu=np.log(2.5 if self.form == "lstar" else 0.7), sigma=0.5)
            priors["location"] = Prior("Normal", mu=0, sigma=0.7)
        if self.averaged:
            priors["event_share"] = Prior("Beta", alpha=1, beta=1)
        if self.form != "garch":
            return priors | {"sigma": Prior("LogNormal", mu=-0.3, sigma=1)}
        return priors | {
            "omega": Prior("LogNormal", mu=-1.5, sigma=1.5),
            "arch": Prior("Beta", alpha=1.5, beta=6),
            "carry": Prior("Beta", alpha=2, beta=1.5),
        }

    def _transition(self, given: Named, past: Any, arithmetic: Maths) -> Any:
        distance = past[self.delay - 1] - given["location"]
        if self.form == "lstar":
            return arithmetic.expit(given["speed"] * distance)
        return 1 - arithmetic.array.exp(-given["speed"] * distance**2)

    def regression(self, given: Named, past: Any, covariates: Any, arithmetic: Maths = NUMPY) -> Any:
        """The conditional mean without its moving-average part."""

        def weighted(names: Sequence[str], rows: Any) -> Any:
            return sum(given[name] * rows[row] for row, name in enumerate(names))

        mean = given["level"] + weighted(self.ar, past) + weighted(self.effects, covariates)
        if self.switches:
            change = given["level_change"] + weighted(self.changes[1:], past)
            mean = mean + self._transition(given, past, arithmetic) * change
        return mean

    def ma(self, given: Named, arithmetic: Maths = NUMPY) -> Any:
        """The MA coefficients along a last axis."""
        if not self.ma_lags:
            return np.zeros(0)
        return arithmetic.invertible(arithmetic.join([given[name] for name in self.ma_partials]), self.ma_lags)

    def variance_terms(self, given: Named) -> tuple[Any, Any, Any]:
        """omega, alpha and beta. `carry` is beta / (1 - alpha), which keeps alpha + beta below one."""
        if self.form != "garch":
            return given["sigma"] ** 2, np.zeros(0), np.zeros(0)
        return given["omega"], given["arch"], given["carry"] * (1 - given["arch"])

    def filtered(self, given: Named, design: Design, arithmetic: Maths = NUMPY) -> tuple[Any, Any]:
        """Each year's residual and conditional variance."""
        residuals = design.series - self.regression(given, design.past, design.covariates, arithmetic)
        if self.ma_lags:
            residuals = arithmetic.filters.arma_residuals(residuals, np.zeros(0), self.ma(given, arithmetic))
        omega, alpha, beta = self.variance_terms(given)
        if self.form != "garch":
            return residuals, omega
        return residuals, arithmetic.filters.garch_variances(residuals, omega, alpha, beta, design.initial_variance)

    def ahead(self, given: Named, state: garch.GarchState, covariates: Array) -> tuple[Array, Array]:
        """Next year's conditional mean and variance, without the time axis."""
        scalars = {name: value[..., 0] for name, value in given.items()}
        mean = self.regression(scalars, state.deviations, covariates) + state.next_mean([], self.ma(given))
        omega, alpha, beta = self.variance_terms(given)
        return mean, state.next_variance(omega[..., 0], alpha, beta)

    def bounds(self, design: Design) -> dict[str, tuple[float, float]]:
        """Where the twin searches. The transition must have a tenth of the years on either side."""
        bounds = dict.fromkeys(self.priors(), (-np.inf, np.inf)) | dict.fromkeys(self.ma_partials, (-_EDGE, _EDGE))
        if self.switches:
            low, high = np.quantile(design.past[self.delay - 1], [0.1, 0.9])
            bounds |= {"speed": _SPEEDS[self.form], "location": (min(low, high - 0.01), high)}
        if self.averaged:
            bounds["event_share"] = (0.0, 1.0)
        if self.form == "garch":
            return bounds | {"omega": (1e-10, 1e4), "arch": (0.0, _EDGE), "carry": (0.0, _EDGE)}
        return bounds | {"sigma": (1e-8, 1e4)}

    def least_squares(self, design: Design, switch: Named | None = None) -> tuple[dict[str, float], Array]:
        """The coefficients and residuals of the regression; with the second regime, if its `switch` is given."""
        level_and_lags = np.vstack([np.ones(len(design.series)), design.past[: self.lags]])
        rows = [level_and_lags, design.covariates]
        names = ["level", *self.ar, *self.effects]
        if switch:
            rows.append(level_and_lags * self._transition(switch, design.past, NUMPY))
            names += self.changes
        matrix = np.vstack(rows).T
        coefficients = np.linalg.lstsq(matrix, design.series, rcond=1e-9)[0]
        return dict(zip(names, coefficients, strict=True)), design.series - matrix @ coefficients

    def starts(self, design: Design) -> Iterator[dict[str, float]]:
        """Starting points for the twin. All but the AR likelihood can have several peaks."""
        linear, residuals = self.least_squares(design)
        if self.form == "garch":
            for arch, carry in ((0.05, 0.95), (0.2, 0.6), (0.1, 0.05)):
                yield linear | {"omega": residuals.var() * (1 - arch) * (1 - carry), "arch": arch, "carry": carry}
        elif self.switches:
            places = np.linspace(*self.bounds(design)["location"], 21)
            for speeds in np.split(np.geomspace(*_SPEEDS[self.form], 9), 3):
                switches = [{"speed": speed, "location": place} for speed in speeds for place in places]
                switch = min(switches, key=lambda switch: self.least_squares(design, switch)[1].var())
                coefficients, residuals = self.least_squares(design, switch)
                yield coefficients | switch | {"sigma": residuals.std()}
        elif self.ma_lags:
            for first in (0.0, -0.6, 0.6):
                start = linear | dict.fromkeys(self.ma_partials, 0.0) | {"ma_partial1": first, "sigma": residuals.std()}
                if self.lags:
                    start["ar1"] -= first  # the first AR and MA terms nearly cancel
                yield start
        else:
            yield linear | {"sigma": residuals.std()}
