"""Labels and number formats for results, shared by the terminal and the report."""

import re
from collections.abc import Iterator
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
_OF_FIRST_PREMIUM = ("quoted_premium", "rate_on_line", "premium_rate")  # the files give them for every principle
_SHARES = ("rate_on_line", "loss_rate", "premium_rate", "attachment_probability", "exhaustion_probability")
_FIXED_COVERS = {"gross": "Gross", "ceded": "Ceded to all covers", "retained": "Retained"}
MOST_ROWS_SHOWN, MOST_GROUPS_SHOWN = 60, 12  # in a terminal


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
    value, digits = rounded(value, place), 3 if share else 4
    if value and not np.isnan(place):
        digits = int(np.clip(np.floor(np.log10(abs(value))) - place + 1, 2, digits))
    if share:
        return _percentage(value, max(digits, 2 + (value >= 0.995)))
    if value == 0 or not 1e-4 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    value = float(f"{value:.{digits}g}")
    return f"{value:,.{max(digits - 1 - int(np.floor(np.log10(abs(value)))), 0)}f}"


def _percentage(share: float, digits: int) -> str:
    if 0 < abs(share) < 1e-8:
        return "< 0.000001%" if share > 0 else "> -0.000001%"
    return (
        f"{np.format_float_positional(100 * share + 0.0, digits, fractional=False, trim='-')}%"
        if abs(share) < 9
        else f"{100 * share:,.0f}%"
    )


def short(text: str, beside: str = "") -> str:
    """A printed `figure` as a slip would write it: 1,250,000 is 1.25m, and `beside` that, 990,000 is 0.99m."""
    if not re.fullmatch(r"-?\d+(,\d{3}){2,}" + r"|\d{3},\d{3}" * beside.endswith("m"), text):
        return text
    value = float(text.replace(",", ""))
    return f"{value / 1e6:,.4g}m" if abs(value) < 1e9 else f"{amount(value / 1e9, 4)}bn"


def with_places(table: pd.DataFrame, result: Result) -> pd.DataFrame:
    """The table with the place of each drawn figure's last digit, as `lower_place` and so on."""
    return table.assign(**last_places(table, result._draws).add_suffix("_place"))


def drawn(row: Any, name: str, share: bool = False) -> str:
    """One figure of a row from `with_places`."""
    return figure(getattr(row, name), share, getattr(row, f"{name}_place"))


def _error(value: float, share: bool = False) -> str:
    return "" if pd.isna(value) else _percentage(value, 1) if share else amount(float(f"{value:.1g}"))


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
    if cover := next((cover for cover in result.covers if cover.name == name), None):
        stated = cover._as_stated
        terms = cover._as_typed if str(stated) == str(cover) else f"{stated._as_typed} ({cover})"
        return printable(terms if name == str(stated) else f"{name}: {terms}")
    return _FIXED_COVERS.get(name) or printable(name)


def _answer_header(result: Result, predictive: bool = True) -> list[str]:
    if not result.has_bands:
        return ["Reference"]
    return ["Reference", "Median", f"{percent(result.band)} band", *["Predictive", "±"] * predictive]


def in_percent(result: Result, measure: str | None, cover: str) -> bool:
    """Whether that figure of a cover reads as a percentage."""
    return measure in _SHARES or (measure != "expected_claims" and result._is_ratio(cover))


def _answers(result: Result, row: Any, share: bool = False) -> list[str]:
    if not result.has_bands:
        return [figure(row.reference, share)]
    band = "" if pd.isna(row.lower) else f"{drawn(row, 'lower', share)} to {drawn(row, 'upper', share)}"
    cells = [figure(row.reference, share), drawn(row, "median", share), band]
    return [*cells, drawn(row, "predictive", share), _error(row.mc_error, share)] if hasattr(row, "mc_error") else cells


def leading_rows(table: pd.DataFrame, result: Result, most: int, most_groups: int) -> tuple[pd.DataFrame, str]:
    """The rows of the whole and then those of the largest groups or segments, with a remark on any left out."""
    places, sizes = places_of(table), result._sizes
    parts = sorted(
        (place for place in dict.fromkeys(places) if any(place)),
        key=lambda place: -np.nan_to_num(sizes.get(place, 0.0)),
    )
    rank = {place: rank for rank, place in enumerate(parts, 1)}
    ranks = np.array([rank.get(place, 0) for place in places], dtype=int)
    rows = table.iloc[np.argsort(ranks, kind="stable")[: min(np.count_nonzero(ranks <= most_groups), most)]]
    if len(rows) == len(table):
        return rows, ""
    count, what = len(set(places_of(rows)) - {(None, None)}), "segments" if any(one for one, _ in parts) else "groups"
    shown = (
        f"The largest {count:,} of {len(parts):,} {what}"
        if 0 < count < len(parts)
        else f"{len(rows):,} of {len(table):,} rows"
    )
    return rows, f"{shown}. --json and --out give them all."


def where(row: Any) -> str:
    """A row's segment and group."""
    return printable(", ".join(part for part in (row.segment, row.group) if isinstance(part, str)))


def of_whole(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of no single segment or group."""
    return table[table.filter(["segment", "group"]).isna().all(axis="columns")]


def _burning_cost(result: Result, cover: str) -> str:
    if (rows := of_whole(result.experience).query("cover == @cover")).empty:
        return ""
    past, cost = rows.iloc[:-1], figure(rows.loss.iloc[-1], result._is_ratio(cover))
    if not result._counts_claims:
        return f"Burning cost: {cost} a year. It would have paid in {(past.loss > 0).sum():,} of {len(past):,} years."
    return f"Burning cost: {cost} a year. Claims in the layer: {past['count'].sum():,.0f} in {len(past):,} years."


def result_sheets(result: Result, most: int = MOST_GROUPS_SHOWN) -> Iterator[Sheet]:
    """Each cover in full for the whole, before the gross loss; then its main figures for each group or segment."""
    results = with_places(result._worth_showing.dropna(subset="measure"), result)
    results = results.sort_values("cover", key=lambda covers: covers == "gross", kind="stable")
    whole = results.segment.isna() & results.group.isna()
    for name, rows in results[whole].groupby("cover", sort=False):
        rows = rows[~rows.measure.isin(_OF_FIRST_PREMIUM) | ~rows.measure.duplicated()]
        lines = [
            [measure_label(row), *_answers(result, row, in_percent(result, row.measure, row.cover))]
            for row in rows.itertuples()
        ]
        title = cover_label(result, str(name)) + ("" if whole.all() else ", whole book")
        yield Sheet(
            title,
            [str(result.year or "Next year"), *_answer_header(result)],
            lines,
            remark=_burning_cost(result, str(name)),
        )
    parts = results[~whole]
    main = (parts.measure == "mean") | ((parts.measure == "premium") & (parts.cover != "gross"))
    main |= (parts.measure == "var") & (parts.level == parts.level.max()) & parts.segment.notna()
    for _, rows in parts[main].groupby(["cover", "measure", "loading"], sort=False, dropna=False):
        rows, more = leading_rows(rows, result, most, most)
        first = next(rows.itertuples())
        lines = [
            [where(row), *_answers(result, row, in_percent(result, row.measure, row.cover))]
            for row in rows.itertuples()
        ]
        header = ["Segment" if rows.segment.notna().any() else "Group", *_answer_header(result)]
        past = result.experience[(result.experience.cover == first.cover) & result.experience.year.isna()]
        past = past.drop(of_whole(past).index)
        if first.measure == "mean" and len(past):
            known = {where(row): row.loss for row in past.itertuples()}
            costs = (known.get(where(row)) for row in rows.itertuples())
            header, lines = (
                [*header, "Burning cost"],
                [[*line, figure(cost, result._is_ratio(first.cover))] for line, cost in zip(lines, costs, strict=True)],
            )
        yield Sheet(f"{cover_label(result, str(first.cover))}. {measure_label(first)}", header, lines, remark=more)


def exceedance_sheet(result: Result) -> Sheet:
    """The whole's OEP and AEP curves."""
    rows = of_whole(result.exceedance)
    lines = [
        [f"{row.curve.upper()}, 1 in {amount(row.return_period)}", *_answers(result, row, result._is_ratio("gross"))]
        for row in (with_places(rows, result).itertuples() if len(rows) else ())
    ]
    remark = "OEP is the largest single loss of a year, and AEP the year's total."
    return Sheet("Gross loss by return period", ["Years", *_answer_header(result)], lines, remark=remark)


def parameter_sheet(result: Result, most: int = MOST_ROWS_SHOWN, most_groups: int = 0) -> Sheet:
    """The parameters; those of single groups come last."""
    rows, more = leading_rows(result.parameters, result, most, most_groups)
    rows = with_places(rows.astype({"median": float, "lower": float, "upper": float}), result)
    lines = [
        [printable(row.name) + (f" ({place})" if (place := where(row)) else ""), *_answers(result, row)]
        for row in rows.itertuples()
    ]
    return Sheet("Parameters", ["Name", *_answer_header(result, predictive=False)], lines, remark=more)


def is_share(exhibit: Exhibit, result: Result, column: str, cover: str = "gross") -> bool:
    """Whether a column of an exhibit reads as a percentage, in the rows of that cover."""
    return column in exhibit.shares or (column in exhibit.amounts and result._is_ratio(cover))


def exhibit_sheet(
    exhibit: Exhibit, result: Result, most: int = MOST_ROWS_SHOWN, most_groups: int | None = None
) -> Sheet:
    """Any table, without its empty columns. A `figure` column stands for `measure` and `level`."""
    table, more = leading_rows(exhibit.table, result, most, most_groups or most)
    shown = table.drop(columns=["mc_error", *exhibit.only_in_files], errors="ignore").dropna(axis="columns", how="all")
    if "figure" in shown:
        shown = shown.drop(columns=["measure", "level", "share_infinite"], errors="ignore")
    header = [printable(name).replace("_", " ") for name in shown.columns]
    labels = next((i for i, dtype in enumerate(shown.dtypes) if dtype.kind in "fiu"), len(header))
    banded = result.has_bands and {"lower", "median", "upper"} <= set(shown)
    places = (last_places(table, result._draws) if banded else table[[]]).reindex(columns=shown.columns)
    rows = [
        [
            figure(cell, is_share(exhibit, result, name, row.get("cover", "gross")), place)
            for (name, cell), place in zip(row.items(), own, strict=True)
        ]
        for row, own in zip(shown.to_dict("records"), places.to_numpy(float), strict=True)
    ]
    header, remark = [name[:1].upper() + name[1:] for name in header], f"{exhibit.remark} {more}".strip()
    return Sheet(printable(exhibit.title), header, rows, labels, remark)


def exhibit_sheets(result: Result, driving: bool, most: int, most_groups: int | None = None) -> list[Sheet]:
    """The exhibits that explain the price, or else the others."""
    chosen = (one for one in result.exhibits if one.shown and one.drives == driving)
    return [exhibit_sheet(one, result, most, most_groups) for one in chosen]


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
