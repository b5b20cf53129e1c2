"""The sentences that summarise a result in plain words."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import amount
from bayesrisk.report.result import Result
from bayesrisk.report.wording import drawn, figure, of_whole, percent, with_places


def headline_rows(result: Result, cover: str | None = None) -> pd.DataFrame:
    """The expected loss, first premium and highest VaR of a cover: by default the first, or else gross."""
    rows = of_whole(result.results)
    rows = rows[rows.cover == (cover or (result.covers[0].name if result.covers else "gross"))]
    picks = [rows[rows.measure == "mean"], rows[rows.measure == "premium"].head(1), rows[rows.measure == "var"].tail(1)]
    return with_places(pd.concat(picks), result)


def _sentence(result: Result, row: Any) -> str:
    subject = {
        "mean": "the expected loss",
        "premium": f"the premium under the {str(row.principle).replace('_', ' ')} principle",
        "var": f"the 1-in-{amount(1 / (1 - np.nan_to_num(row.level)), 4)}-year loss",
    }[row.measure]
    if not result.has_bands:
        return f"{subject} is {figure(row.reference) or 'left out'}"
    if row.measure == "premium" and np.isfinite(row.predictive):
        text = f"{subject} is {drawn(row, 'predictive')}, with the uncertainty priced in"
        if np.isfinite(row.upper):
            text += f". If the parameters were known, it would be {_between(result, row)}"
    else:
        middle = getattr(
            row, name := "predictive" if row.measure == "mean" and np.isfinite(row.predictive) else "median"
        )
        text = f"{subject} is " + ("probably infinite" if np.isinf(middle) else f"about {drawn(row, name)}")
        if np.isnan(middle):
            text = f"{subject} has no band"
        elif np.isfinite(row.upper):
            text += f", and {_between(result, row)}"
        elif np.isfinite(middle):
            text += f", but there is a {row.share_infinite:.0%} chance that it is infinite"
    if not np.isnan(row.reference):
        text += f"; a classical tool would print {figure(row.reference)}"
    if row.measure == "var" and not np.isnan(row.predictive):
        text += f". Allowing for that uncertainty, hold capital against {drawn(row, 'predictive')}"
    elif np.isinf(row.predictive) and np.isfinite(row.median):
        text += ". Allowing for that uncertainty, it is infinite: only a limit gives it a price"
    return text


def _between(result: Result, row: Any) -> str:
    return f"between {drawn(row, 'lower')} and {drawn(row, 'upper')} with {percent(result.band)} probability"


def in_plain_words(result: Result) -> list[tuple[str, list[str]]]:
    """(What is priced, sentences about it) for the first cover and for the gross loss."""
    if of_whole(result.results).empty:
        segments = result.results.groupby("segment").measure.count()
        unpriced = int((segments == 0).sum())
        failed = f" {unpriced:,} could not be fitted; the reasons are below." if unpriced else ""
        return (
            [("The book", [f"{len(segments) - unpriced:,} segments were priced, each on its own history.{failed}"])]
            if len(segments)
            else []
        )
    subjects = {
        f"The cover {cover.name}" + ("" if cover.name == str(cover) else f" ({cover})"): cover.name
        for cover in result.covers[:1]
    }
    answer = []
    for title, name in (subjects | {"Before reinsurance": "gross"}).items():
        rows = headline_rows(result, name)
        sentences = [
            _sentence(result, row)
            for row in rows.itertuples()
            if not (result.covers and name == "gross" and row.measure == "premium")
        ]
        answer.append((title, [f"{sentence[0].upper()}{sentence[1:]}." for sentence in sentences]))
    return answer
