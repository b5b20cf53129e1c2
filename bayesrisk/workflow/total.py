"""The total of a book's segments, as further rows of its result."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.laws.forecast import Forecast
from bayesrisk.models.kind import Exhibit
from bayesrisk.pricing.diversification import adding_up, diversification
from bayesrisk.pricing.percent import in_unit_of_losses
from bayesrisk.pricing.price import price
from bayesrisk.pricing.quote import Quote
from bayesrisk.remarks import Remark
from bayesrisk.report.result import EXCEEDANCE_COLUMNS, RESULT_COLUMNS, Result
from bayesrisk.workflow.settings import PricingSettings

_LABELS = ["segment", "group", "error"]


def _exhibits(benefit: pd.DataFrame, shares: pd.DataFrame) -> Iterator[Exhibit]:
    remark = (
        "Apart adds up the segments' own figures, and together is the total's. With heavy tails, VaR may gain nothing."
    )
    yield Exhibit(
        "diversification", "The benefit of diversification", benefit, remark=remark, shares=["level", "benefit_share"]
    )
    remark = "Allocated is the segment's average loss in the total's worst years. A cover's shares add up to one."
    yield Exhibit(
        "allocation",
        "Each segment's share of the ES",
        shares.rename(columns={"group": "segment"}),
        remark=remark,
        shares=["level", "share"],
    )


def _quote(whole: Forecast, terms: PricingSettings) -> Quote:
    try:
        return price(whole, **terms._asdict())
    except InputError as error:
        if not terms.net:
            raise
        doubt = Remark.warning("total_left_out", f"The total has no ceded and retained figures. {error}")
        return price(replace(whole, remarks=(*whole.remarks, doubt)), **terms._replace(net=False)._asdict())


def with_total(result: Result, segments: Mapping[str, Forecast], terms: PricingSettings) -> Result:
    """The result with the sum of its segments in front, as the rows without a segment."""
    book = Forecast.total(segments)
    *parts, whole = book.risks()
    review = book.review._replace(is_total=False)  # the segments are priced already
    try:
        forecast = Forecast(whole.reference, whole.posterior, book.notes, review=review)
        terms = terms._replace(covers=in_unit_of_losses(terms.covers, forecast))
        quote = _quote(forecast, terms)
    except InputError as error:
        return replace(
            result, warnings=(Remark.warning("total_left_out", f"There is no total. {error}"), *result.warnings)
        )
    apart = result.results[result.results.group.isna()]
    figures = pd.concat([quote.table, apart.assign(group=apart.segment)])
    tables = diversification(figures, parts, whole, terms.covers)
    past = result.experience[result.experience.group.isna()]
    past = past[past.cover.isin([cover.name for cover in adding_up(terms.covers, whole.central)])]
    if past.segment.nunique() != len(segments):  # a sum that lacks a segment would understate the past
        past = past[:0]
    past = past.groupby(["cover", "year"], dropna=False)[["loss", "count"]].sum().reset_index()

    def in_front(rows: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
        rows = rows.reindex(columns=others.columns).astype(dict.fromkeys(others.columns.intersection(_LABELS), object))
        return pd.concat([rows, others], ignore_index=True) if len(rows) else others

    return replace(
        result,
        title=f"{result.title} and their total",
        results=in_front(quote.table.assign(segment=None)[RESULT_COLUMNS], result.results),
        experience=in_front(past, result.experience),
        exceedance=in_front(quote.exceedance.reindex(columns=EXCEEDANCE_COLUMNS), result.exceedance),
        notes=(*quote.notes, *result.notes),
        warnings=(*(warning.prefixed("In the total: ") for warning in quote.warnings), *result.warnings),
        exhibits=(*_exhibits(*tables), *result.exhibits),
        forecast=book,
    )
