"""Labels and number formats for results, shared by the terminal and the report."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrisk.errors import amount
from bayesrisk.models.kind import Exhibit
from bayesrisk.pricing.monte_carlo import last_places, rounded
from bayesrisk.report.result import Result, places_of

_MEASURES = {
    "mean": "Expected loss",
    "sd": "Standard deviation",
    "var": "VaR",
    "es": "ES",
    "premium": "Premium",
    "quoted_premium": "Quoted premium",
    "rate_on_line": "Rate on line",
    "loss_rate": "Expected loss on subject premium",
    "premium_rate": "Rate on subject premium",
    "attachment_probability": "Chance of attaching",
    "exhaustion_probability": "Chance of exhausting",
    "expected_claims": "Claims in the layer",
}
_SHARES = ("rate_on_line", "loss_rate", "premium_rate", "attachment_probability", "exhaustion_probability")
_FIXED_COVERS = {"gross": "Gross", "ceded": "Ceded to all covers", "retained": "Retained"}
MOST_ROWS_SHOWN = 60  # in a terminal
MOST_GROUPS_SHOWN = 12


class Sheet(NamedTuple):
    """A table of ready text. The first `labels` columns are words; the rest are figures."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1
    remark: str = ""


def printable(text: object) -> str:
    """Text without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", lambda match: repr(match[0])[1:-1], str(text))


def figure(value: Any, share: bool = False, place: float = np.nan) -> str:
    """Four significant digits, with thousands separators; or fewer, if the last worth printing is at 10^`place`."""
    if value is None or value is pd.NA or (isinstance(value, float) and np.isnan(value)):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return str(value) if abs(int(value)) < 10_000 else f"{value:,}"
    if not isinstance(value, float | np.floating):
        return printable(value)
    value = float(value)
    if np.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    value = rounded(value, place)
    digits = 3 if share else 4
    if value and not np.isnan(place):
        digits = int(np.clip(np.floor(np.log10(abs(value))) - place + 1, 2, digits))
    if share:
        return _percentage(value, max(digits, 3 if value >= 0.995 else 2))  # two digits would round it to 100%
    if value == 0 or not 1e-4 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    value = float(f"{value:.{digits}g}")
    return f"{value:,.{max(digits - 1 - int(np.floor(np.log10(abs(value)))), 0)}f}"


def _percentage(share: float, digits: int) -> str:
    if 0 < abs(share) < 1e-8:
        return "< 0.000001%" if share > 0 else "> -0.000001%"
    if abs(share) >= 9:
        return f"{100 * share:,.0f}%"
    return f"{np.format_float_positional(100 * share + 0.0, digits, fractional=False, trim='-')}%"


def short(text: str, beside: str = "") -> str:
    """A printed `figure` as a slip would write it: 1,250,000 is 1.25m, and `beside` that, 990,000 is 0.99m."""
    is_millions = re.fullmatch(r"-?\d+(,\d{3}){2,}", text)
    is_beside_millions = beside.endswith("m") and re.fullmatch(r"\d{3},\d{3}", text)
    if not is_millions and not is_beside_millions:
        return text
    value = float(text.replace(",", ""))
    return f"{value / 1e6:,.4g}m" if abs(value) < 1e9 else f"{amount(value / 1e9, 4)}bn"


def with_places(table: pd.DataFrame, result: Result) -> pd.DataFrame:
    """The table with the place of each drawn figure's last digit, as `lower_place` and so on."""
    return table.assign(**last_places(table, result._draws).add_suffix("_place"))


def drawn(row: Any, name: str, share: bool = False) -> str:
    """One figure of a row from `with_places`."""
    return figure(getattr(row, name), share, getattr(row, f"{name}_place"))


def monte_carlo_error(value: float, share: bool = False) -> str:
    """To one significant digit."""
    if pd.isna(value):
        return ""
    return _percentage(value, 1) if share else amount(float(f"{value:.1g}"))


def percent(level: float) -> str:
    """0.995 as 99.5%."""
    return f"{100 * level:.8g}%"


def loading_label(loading: str) -> str:
    """ "expected_value(0.35)" as "expected value (0.35)"."""
    return printable(loading.replace("_", " ").replace("(", " (", 1))


def measure_label(row: Any) -> str:
    """The name of a result row."""
    label = _MEASURES.get(row.measure, row.measure)
    if isinstance(row.loading, str):
        return f"{label}, {loading_label(row.loading)}"
    return label if pd.isna(row.level) else f"{label} {percent(row.level)}"


def cover_label(result: Result, name: str) -> str:
    """A cover's name with its terms."""
    cover = next((cover for cover in result.covers if cover.name == name), None)
    if cover is None:
        return _FIXED_COVERS.get(name) or printable(name)
    stated = cover._as_stated
    terms = cover._as_typed if str(stated) == str(cover) else f"{stated._as_typed} ({cover})"
    return printable(terms if name == str(stated) else f"{name}: {terms}")


def in_percent(result: Result, measure: str | None, cover: str) -> bool:
    """Whether that figure of a cover reads as a percentage."""
    return measure in _SHARES or (measure != "expected_claims" and result._is_ratio(cover))


def leading_rows(table: pd.DataFrame, result: Result, most: int, most_groups: int) -> tuple[pd.DataFrame, str]:
    """The rows of the whole and then those of the largest groups or segments, with a remark on any left out."""
    places = places_of(table)
    sizes = result._sizes
    parts = sorted(
        (place for place in dict.fromkeys(places) if any(place)),
        key=lambda place: -np.nan_to_num(sizes.get(place, 0.0)),
    )
    rank = {place: rank for rank, place in enumerate(parts, 1)}
    ranks = np.array([rank.get(place, 0) for place in places], dtype=int)
    rows = table.iloc[np.argsort(ranks, kind="stable")[: min(np.count_nonzero(ranks <= most_groups), most)]]
    if len(rows) == len(table):
        return rows, ""
    count = len(set(places_of(rows)) - {(None, None)})
    what = "segments" if any(segment for segment, _ in parts) else "groups"
    if 0 < count < len(parts):
        shown = f"The largest {count:,} of {len(parts):,} {what}"
    else:
        shown = f"{len(rows):,} of {len(table):,} rows"
    return rows, f"{shown}. --json and --out give them all."


def where(row: Any) -> str:
    """A row's segment and group."""
    return printable(", ".join(part for part in (row.segment, row.group) if isinstance(part, str)))


def of_whole(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of no single segment or group."""
    return table[table.filter(["segment", "group"]).isna().all(axis="columns")]


def is_share(exhibit: Exhibit, result: Result, column: str, cover: str = "gross") -> bool:
    """Whether a column of an exhibit reads as a percentage, in the rows of that cover."""
    return column in exhibit.shares or (column in exhibit.amounts and result._is_ratio(cover))


def legend(result: Result) -> list[str]:
    """What the columns mean."""
    lines = ["Reference: the classical figure, taking the best-fitting parameters as known."]
    if result.has_bands:
        lines += [
            f"Median and band: where the figure lies, with {percent(result.band)} probability, given so few data.",
            "Predictive: the figure with that uncertainty priced in. Hold capital against this one.",
            "±: its Monte Carlo error, or how far it moves with the seed. Digits that would move are not printed.",
        ]
    return [*lines, "VaR: the loss not exceeded at that level. ES: the average loss beyond it."]


def convergence(result: Result) -> str:
    """The sampler's checks in one line."""
    checks = result.diagnostics
    if checks["divergences"] is None:
        return "No posterior was drawn, so there are no bands."
    return (
        f"Sampler: R-hat {checks['rhat_max']:.3f}, effective sample size {checks['ess_min']:,.0f}, "
        f"{checks['divergences']} divergences."
    )
