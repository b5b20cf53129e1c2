"""Consistency checks on a quote. A figure that misses by its rounding is mended; a worse one is left out."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array, Param
from bayesrisk.pricing.measures import Figures, Measure

GRID_SLACK, SIMULATION_SLACK = 0.005, 0.25  # how far past a bound a figure may lie by the method's own error
REPORT_IT = "That is a fault in bayesrisk: please report it, with the model file."


def _rows(measures: Sequence[Measure]) -> dict[tuple[str, float | None], int]:
    return {(measure.name, measure.level): row for row, measure in enumerate(measures) if not measure.principle}


def _slack(figures: Figures) -> float:
    return SIMULATION_SLACK if figures.simulated else GRID_SLACK


def _confine(
    figures: Figures, measures: Sequence[Measure], row: int, bounds: tuple[Param, Param], allowed: Array, rule: str
) -> None:
    """Move a figure to its bound where it misses by no more than is allowed, and otherwise leave it out."""
    values = figures.row(row)
    lowest, highest = bounds
    inside = np.where(values < lowest, lowest, np.where(values > highest, highest, values))
    broken = np.abs(values - inside) > allowed
    marked = np.arange(len(measures)) == row
    figures.set_row(row, inside)
    reason = f"it came out {rule}, which cannot be. {REPORT_IT}"
    figures.leave_out(measures, marked & (broken[:-1].mean() > 0.01), marked & broken[-1], reason)


@ignore_float_errors
def hold_together(figures: Figures, measures: Sequence[Measure]) -> None:
    """Hold one payment's VaR and ES to each other, and to its mean and SD.

    By Cantelli's inequality the VaR lies between mean - sd / r and mean + sd * r, where r^2 = level / (1 - level).
    """
    rows = _rows(measures)
    slack = _slack(figures)
    mean, sd = (figures.row(rows[name, None]) if (name, None) in rows else np.nan for name in ("mean", "sd"))
    lower_var: Param = -np.inf
    for level in sorted(level for name, level in rows if name == "var" and level):
        row = rows["var", level]
        r = np.sqrt(level / (1 - level))
        allowed = 2 * slack * sd * max(r, 1 / r) ** 0.5 + 1e-4 * np.abs(mean)
        _confine(
            figures, measures, row, (mean - sd / r, mean + sd * r), allowed, "further from the mean than the SD allows"
        )
        size = np.abs(figures.row(row)) + np.nan_to_num(np.abs(mean), posinf=0)
        _confine(figures, measures, row, (lower_var, np.inf), slack * size, "below the VaR of a lower level")
        lower_var = figures.row(row)
        if ("es", level) in rows:
            lowest = np.fmax(lower_var, mean)
            _confine(figures, measures, rows["es", level], (lowest, np.inf), slack * size, "below the VaR or the mean")


@ignore_float_errors
def hold_to_gross(
    parts: Mapping[str, Figures],
    measures: Sequence[Measure],
    gross: Figures,
    recovered: Array,
    liability: float,
    gains: bool,
) -> None:
    """Hold "ceded" and "retained" to the gross loss, whose figures share their first rows.

    `recovered` is the sum of the covers' own means, in each draw and then in the mixture. It replaces the
    means that were only simulated, so that ceded and retained add up. Where the loss can be a gain, gross is no
    bound: a share of a gain is a smaller gain.
    """
    rows = _rows(measures)
    mean_row = rows["mean", None]
    whole = liability * gross.row(mean_row)
    for name, exact in (("ceded", recovered), ("retained", whole - recovered)):
        figures = parts[name]
        exact = np.where(np.isfinite(exact), exact, np.nan)  # infinity less infinity says nothing
        if figures.simulated:
            simulated = figures.row(mean_row)
            figures.set_row(mean_row, np.where(np.isnan(exact + simulated), simulated, np.maximum(exact, 0)))
        elif (np.abs(figures.row(mean_row) - exact) > GRID_SLACK * (np.abs(whole) + np.abs(recovered)))[-2:].any():
            marked = np.arange(len(measures)) == mean_row
            figures.leave_out(measures, marked, marked, f"ceded and retained do not add up to gross. {REPORT_IT}")
        for (measure, _), row in rows.items():
            if measure != "sd" and not gains:
                most = liability * gross.row(row)
                _confine(figures, measures, row, (-np.inf, most), _slack(figures) * most, "above gross")
