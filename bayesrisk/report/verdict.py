"""The checks and the past years, in words and tables for the terminal and the report."""

import numpy as np
import pandas as pd

from bayesrisk.errors import listing
from bayesrisk.report.result import Result
from bayesrisk.report.wording import Sheet, figure, of_whole, printable


def experience_sheet(result: Result, most: int = 20, covers: int = 4) -> Sheet:
    """What the first covers would have paid in the latest years, and on average over all."""
    past = of_whole(result.experience)
    tables = [rows.tail(most + 1) for _, rows in past.groupby("cover", sort=False)][:covers]
    header = ["Year"]
    for table in tables:
        header.append(printable(table.cover.iloc[0]))
        if result._counts_claims:
            header.append("Claims")
    lines = []
    for of_year in zip(*(table.to_dict("records") for table in tables), strict=True):
        is_average = pd.isna(of_year[0]["year"])
        line = ["Average" if is_average else str(of_year[0]["year"])]
        for row in of_year:
            line.append(figure(row["loss"], result._is_ratio(row["cover"])))
            if result._counts_claims:
                line.append(f"{row['count']:,.2f}" if is_average else f"{row['count']:,.0f}")
        lines.append(line)
    remark = (
        "Losses as they are fitted. The average allows for any exposure and late claims of events, and not for trend."
    )
    if len(past) > sum(map(len, tables)):
        remark += " --json and --out give them all."
    return Sheet("Past years through each cover", header, lines, remark=remark)


def verdict(result: Result) -> tuple[str, list[str]]:
    """One line on the checks of the model's assumptions, and a line for each failure."""
    checks = result.checks
    failed = checks[~checks.passed.astype(bool)]
    if failed.empty:
        return f"Checks: all {len(checks):,} pass." if len(checks) else "", []
    opening = f"Checks: {len(failed):,} of {len(checks):,} fail, so these prices may not hold."
    whole = failed[failed.segment.isna()]
    parts = failed[failed.segment.notna()]
    lines = [f"{row.code}: {row.message}" for row in whole.itertuples()]
    for code, rows in parts.groupby("code", sort=False):
        lines.append(f"{code} fails for {listing(rows.segment.unique(), 4)}. For the first: {rows.message.iloc[0]}")
    return opening, lines


def other_warnings(result: Result) -> list[str]:
    """The warnings that the verdict does not give."""
    failed = set(result.checks.code[~result.checks.passed.astype(bool)])
    return [warning for warning in result.warnings if warning.code not in failed]


def check_sheet(result: Result) -> Sheet:
    """Every check of a single job."""
    rows = result.checks[result.checks.segment.isna()].itertuples()
    lines = [
        [row.code, "passes" if row.passed else "FAILS", printable(row.message), _p_value(row.p_value)] for row in rows
    ]
    return Sheet("Checks of the assumptions", ["Check", "Result", "What was seen", "p-value"], lines, 3)


def _p_value(value: float) -> str:
    if np.isnan(value):
        return ""
    return "< 0.001" if value < 0.001 else f"{value:.2g}"
