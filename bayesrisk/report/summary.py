"""The first screen: a line for each cover, with the figure to quote."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrisk.report import wording
from bayesrisk.report.result import Result, places_of
from bayesrisk.report.wording import Sheet

_QUOTED = ("quoted_premium", "premium", "mean")  # the first of these that a cover has


class Line(NamedTuple):
    """One cover of the whole, or of one group or segment. Each figure is a row of the results, or None."""

    label: str
    quote: Any
    rate_on_line: Any
    mean: Any
    var: Any
    burning_cost: float


def _label(result: Result, mean: Any, is_alone: bool) -> str:
    """A line's place in the book, and its cover unless every line has the same."""
    place = wording.where(mean)
    if mean.cover == "gross":
        return place or ("All losses" if is_alone else "Whole book")
    cover = wording.cover_label(result, mean.cover)
    if not place:
        return cover
    return f"{place}, {cover}" if len(result.covers) > 1 else place


def _lines(result: Result, means: pd.DataFrame) -> Iterator[Line]:
    results = result.results
    past = result.experience[result.experience.year.isna()]
    costs = dict(zip(zip(past.cover, places_of(past), strict=True), past.loss, strict=True))
    places = places_of(results)
    for mean, place in zip(means.itertuples(), places_of(means), strict=True):
        here = results[[other == place for other in places]]
        rows = wording.with_places(here[here.cover == mean.cover], result)
        first = {row.measure: row for row in rows.drop_duplicates("measure").itertuples()}
        highest = next(rows[rows.measure == "var"].tail(1).itertuples(), None)
        quote = next(first[name] for name in _QUOTED if name in first)
        cost = costs.get((mean.cover, place), np.nan)
        yield Line(
            _label(result, mean, is_alone=len(means) == 1),
            quote,
            first.get("rate_on_line"),
            first["mean"],
            highest,
            cost,
        )


def quote_lines(
    result: Result, most: int = wording.MOST_GROUPS_SHOWN, with_groups: bool = True
) -> tuple[list[Line], str]:
    """The whole's covers, and a remark on any left out. Without covers or a whole, the largest parts follow."""
    names = [cover.name for cover in result.covers] or ["gross"]
    means = result.results[(result.results.measure == "mean") & result.results.cover.isin(names)]
    whole = wording.of_whole(means)
    if (result.covers or not with_groups) and len(whole):
        means = whole
    elif means.segment.notna().any() and means.group.isna().any():
        means = means[means.group.isna()]
    means, more = wording.leading_rows(means, result, most, most)
    return list(_lines(result, means)), more


def quote_table(result: Result, most: int) -> pd.DataFrame:
    """The lines as numbers."""

    def best(row: Any) -> float:
        if row is None:
            return np.nan
        return row.predictive if result.has_bands else row.reference

    rows = [
        {
            "terms": line.label,
            "cover": line.quote.cover,
            "measure": line.quote.measure,
            "predictive": line.quote.predictive,
            "lower": line.quote.lower,
            "upper": line.quote.upper,
            "reference": line.quote.reference,
            "rate_on_line": best(line.rate_on_line),
            "mean": best(line.mean),
            "var": best(line.var),
            "burning_cost": line.burning_cost,
        }
        for line in quote_lines(result, most)[0]
    ]
    return pd.DataFrame(rows).dropna(axis="columns", how="all")


def _cells(result: Result, line: Line) -> dict[str, str]:
    in_ratios = result._is_ratio(line.mean.cover)

    def shown(row: Any, name: str = "predictive", share: bool = in_ratios) -> str:
        if row is None:
            return ""
        if name == "reference" or not result.has_bands:
            return wording.short(wording.figure(row.reference, share))
        return wording.short(wording.drawn(row, name, share))

    cells = {"Expected loss" if line.quote.measure == "mean" else "Premium": shown(line.quote) or "left out"}
    if result.has_bands:
        lower, upper = shown(line.quote, "lower"), shown(line.quote, "upper")
        band = f"{wording.short(lower, upper)} to {upper}" if lower else ""
        cells |= {f"{wording.percent(result.band)} band": band, "Classical": shown(line.quote, "reference")}
    cells |= {"Rate on line": shown(line.rate_on_line, share=True), "Expected loss": shown(line.mean)}
    cells["Burning cost"] = wording.short(wording.figure(float(line.burning_cost), in_ratios))
    return cells | ({wording.measure_label(line.var): shown(line.var)} if line.var else {})


def _how_to_read(result: Result, lines: list[Line]) -> str:
    quote = lines[0].quote
    words = []
    if quote.measure != "mean":
        has_costs = any(line.quote.measure == "quoted_premium" for line in lines)
        costs = ", with brokerage and expenses" if has_costs else ""
        words.append(f"Premiums follow the {wording.loading_label(quote.loading)} principle{costs}.")
        if any(any(cover.reinstatements or ()) for cover in result.covers):
            words.append("Reinstatement premiums come on top.")
    if result.has_bands:
        words.append(
            "Each figure allows for the doubt that a short history leaves, except the classical one. The band is where "
            f"more data could move the {'expected loss' if quote.measure == 'mean' else 'premium'}."
        )
    elif result.fit is not None or result.results.segment.notna().any():
        words.append("These are classical figures, which take the best fit as known, so they have no band.")
    return " ".join(words)


def _what_a_line_is(row: Any) -> str:
    if isinstance(row.segment, str):
        return "Segment"
    return "Group" if isinstance(row.group, str) else "Cover"


def quote_sheet(result: Result, most: int = wording.MOST_GROUPS_SHOWN, with_groups: bool = True) -> Sheet:
    """The lines as text, without the columns that none of them has."""
    lines, more = quote_lines(result, most, with_groups)
    cells = pd.DataFrame([_cells(result, line) for line in lines]).fillna("")
    cells = cells.loc[:, (cells != "").any()]
    first = _what_a_line_is(lines[-1].mean)
    title = "Next year's price" if result.year is None else f"The price for {result.year}"
    if result._money_unit:
        title += f", in {wording.printable(result.unit)}"
    rows = [[line.label, *figures] for line, figures in zip(lines, cells.to_numpy().tolist(), strict=True)]
    return Sheet(title, [first, *cells.columns], rows, remark=f"{_how_to_read(result, lines)} {more}".strip())
