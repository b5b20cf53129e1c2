"""A result's figures as tables of ready text, for the terminal and the report."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from bayesrisk.errors import amount
from bayesrisk.models.kind import Exhibit
from bayesrisk.pricing.exceedance import RETURN_LEVEL
from bayesrisk.pricing.monte_carlo import last_places
from bayesrisk.report import wording
from bayesrisk.report.result import Result
from bayesrisk.report.wording import MOST_GROUPS_SHOWN, MOST_ROWS_SHOWN, Sheet, figure, of_whole, printable

_OF_FIRST_PREMIUM = ("quoted_premium", "rate_on_line", "premium_rate")  # the files give them for every principle


def _band_header(result: Result) -> list[str]:
    return ["Reference", "Median", f"{wording.percent(result.band)} band"] if result.has_bands else ["Reference"]


def _band_cells(result: Result, row: Any, share: bool = False) -> list[str]:
    if not result.has_bands:
        return [figure(row.reference, share)]
    band = "" if pd.isna(row.lower) else f"{wording.drawn(row, 'lower', share)} to {wording.drawn(row, 'upper', share)}"
    return [figure(row.reference, share), wording.drawn(row, "median", share), band]


def _answer_header(result: Result) -> list[str]:
    return [*_band_header(result), "Predictive", "±"] if result.has_bands else _band_header(result)


def _answer_cells(result: Result, row: Any, share: bool) -> list[str]:
    cells = _band_cells(result, row, share)
    if result.has_bands:
        cells += [wording.drawn(row, "predictive", share), wording.monte_carlo_error(row.mc_error, share)]
    return cells


def _result_cells(result: Result, row: Any) -> list[str]:
    return _answer_cells(result, row, wording.in_percent(result, row.measure, row.cover))


def _burning_cost(result: Result, cover: str) -> str:
    rows = of_whole(result.experience).query("cover == @cover")
    if rows.empty:
        return ""
    past = rows.iloc[:-1]  # the last row is their average
    cost = figure(rows.loss.iloc[-1], result._is_ratio(cover))
    if not result._counts_claims:
        return f"Burning cost: {cost} a year. It would have paid in {(past.loss > 0).sum():,} of {len(past):,} years."
    return f"Burning cost: {cost} a year. Claims in the layer: {past['count'].sum():,.0f} in {len(past):,} years."


def _cover_sheet(result: Result, cover: str, rows: pd.DataFrame, has_parts: bool) -> Sheet:
    """Every figure of one cover, for the whole."""
    rows = rows[~rows.measure.isin(_OF_FIRST_PREMIUM) | ~rows.measure.duplicated()]
    lines = [[wording.measure_label(row), *_result_cells(result, row)] for row in rows.itertuples()]
    title = wording.cover_label(result, cover) + (", whole book" if has_parts else "")
    header = [str(result.year or "Next year"), *_answer_header(result)]
    return Sheet(title, header, lines, remark=_burning_cost(result, cover))


def _parts_sheet(result: Result, rows: pd.DataFrame, most: int) -> Sheet:
    """One figure of one cover, for each group or segment."""
    rows, more = wording.leading_rows(rows, result, most, most)
    first = next(rows.itertuples())
    header = ["Segment" if rows.segment.notna().any() else "Group", *_answer_header(result)]
    lines = [[wording.where(row), *_result_cells(result, row)] for row in rows.itertuples()]
    averages = result.experience[(result.experience.cover == first.cover) & result.experience.year.isna()]
    averages = averages.drop(of_whole(averages).index)
    if first.measure == "mean" and len(averages):
        costs = {wording.where(row): row.loss for row in averages.itertuples()}
        header.append("Burning cost")
        for line in lines:
            line.append(figure(costs.get(line[0]), result._is_ratio(first.cover)))
    title = f"{wording.cover_label(result, str(first.cover))}. {wording.measure_label(first)}"
    return Sheet(title, header, lines, remark=more)


def result_sheets(result: Result, most: int = MOST_GROUPS_SHOWN) -> Iterator[Sheet]:
    """Each cover in full for the whole, before the gross loss; then its main figures for each group or segment."""
    results = wording.with_places(result._worth_showing.dropna(subset="measure"), result)
    results = results.sort_values("cover", key=lambda covers: covers == "gross", kind="stable")
    whole = results.segment.isna() & results.group.isna()
    for cover, rows in results[whole].groupby("cover", sort=False):
        yield _cover_sheet(result, str(cover), rows, has_parts=not whole.all())
    parts = results[~whole]
    main = (parts.measure == "mean") | ((parts.measure == "premium") & (parts.cover != "gross"))
    main |= (parts.measure == "var") & (parts.level == parts.level.max()) & parts.segment.notna()
    for _, rows in parts[main].groupby(["cover", "measure", "loading"], sort=False, dropna=False):
        yield _parts_sheet(result, rows, most)


def exceedance_sheet(result: Result) -> Sheet:
    """The whole's OEP and AEP curves, or its return levels. They are shown only if the gross figures are."""
    rows = of_whole(result.exceedance)
    header = ["Years", *_answer_header(result)]
    if rows.empty or not (result._worth_showing.cover == "gross").any():
        return Sheet("", header, [])
    is_yearly = (rows.curve == RETURN_LEVEL).all()
    lines = []
    for row in wording.with_places(rows, result).itertuples():
        period = f"1 in {amount(row.return_period)}"
        label = period if is_yearly else f"{row.curve.upper()}, {period}"
        lines.append([label, *_answer_cells(result, row, result._is_ratio("gross"))])
    if not is_yearly:
        remark = "OEP is the largest single loss of a year, and AEP the year's total."
        return Sheet("Gross loss by return period", header, lines, remark=remark)
    remark = "The gross figure of the year priced exceeds each level with that chance."
    if result.has_bands and rows.lower.isna().any():
        remark += " A band is left out where too few simulated years reach its level."
    return Sheet("Return levels", header, lines, remark=remark)


def parameter_sheet(result: Result, most: int = MOST_ROWS_SHOWN, most_groups: int = 0) -> Sheet:
    """The parameters; those of single groups come last."""
    rows, more = wording.leading_rows(result.parameters, result, most, most_groups)
    rows = wording.with_places(rows.astype({"median": float, "lower": float, "upper": float}), result)
    lines = []
    for row in rows.itertuples():
        place = wording.where(row)
        label = f"{printable(row.name)} ({place})" if place else printable(row.name)
        lines.append([label, *_band_cells(result, row)])
    return Sheet("Parameters", ["Name", *_band_header(result)], lines, remark=more)


def exhibit_sheet(
    exhibit: Exhibit, result: Result, most: int = MOST_ROWS_SHOWN, most_groups: int | None = None
) -> Sheet:
    """Any table, without its empty columns. A `figure` column stands for `measure` and `level`."""
    table, more = wording.leading_rows(exhibit.table, result, most, most_groups or most)
    shown = table.drop(columns=["mc_error", *exhibit.only_in_files], errors="ignore").dropna(axis="columns", how="all")
    if "figure" in shown:
        shown = shown.drop(columns=["measure", "level", "share_infinite"], errors="ignore")
    names = [printable(name).replace("_", " ") for name in shown.columns]
    header = [name[:1].upper() + name[1:] for name in names]
    labels = next((i for i, dtype in enumerate(shown.dtypes) if dtype.kind in "fiu"), len(header))
    banded = result.has_bands and {"lower", "median", "upper"} <= set(shown)
    places = (last_places(table, result._draws) if banded else table[[]]).reindex(columns=shown.columns)
    lines = []
    for row, row_places in zip(shown.to_dict("records"), places.to_numpy(float), strict=True):
        shares = [wording.is_share(exhibit, result, name, row.get("cover", "gross")) for name in row]
        lines.append(list(map(figure, row.values(), shares, row_places)))
    return Sheet(printable(exhibit.title), header, lines, labels, f"{exhibit.remark} {more}".strip())


def brief_sheet(exhibit: Exhibit, result: Result, most: int) -> Sheet:
    """The few columns of an exhibit that belong on the first screen."""
    shorter = exhibit._replace(table=exhibit.table[list(exhibit.brief)], only_in_files=(), remark="")
    sheet = exhibit_sheet(shorter, result, most)
    title = f"{sheet.title}: the largest {most} of {len(exhibit.table):,} groups" if sheet.remark else sheet.title
    rows = [list(map(wording.short, row)) for row in sheet.rows]
    return sheet._replace(title=title, header=list(exhibit.brief.values()), rows=rows, remark="")


def exhibit_sheets(result: Result, driving: bool, most: int, most_groups: int | None = None) -> list[Sheet]:
    """The exhibits that explain the price, or else the others."""
    chosen = [exhibit for exhibit in result.exhibits if exhibit.shown and exhibit.drives == driving]
    return [exhibit_sheet(exhibit, result, most, most_groups) for exhibit in chosen]
