"""The annual model's checks of trend and fit, worded for a seasonal index."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrisk.experience import size_tests
from bayesrisk.laws.batch import Array
from bayesrisk.models.severity.assumptions import Sizes
from bayesrisk.remarks import Check


def _passed(check: Check, message: str) -> Check:
    """A check that passed, in these words. One without a p-value had too short a history to test."""
    return replace(check, message="Too few seasons to tell." if np.isnan(check.p_value) else message)


def trend_check(
    sizes: Sizes,
    years: Array,
    index: Array,
    in_unit: Callable[[float], str],
    advice: str,
    remedy: Mapping[str, Any] | None,
) -> Check:
    """size_trend. The scores in `sizes` are the twin's chances of a higher index."""
    check = sizes.trend(years, advice, remedy)
    if check.passed:
        return _passed(check, "The index shows no trend beyond the model's.")
    _, correlation = size_tests.trend_test(sizes.scores, years)
    early, late = np.array_split(index, 2)
    seen = (
        f"The index {'rises' if correlation > 0 else 'falls'} over the years, beyond what the model allows: it "
        f"averages {in_unit(early.mean())} before {years[len(early)]} and {in_unit(late.mean())} from then on."
    )
    return replace(check, message=f"{seen} {advice}")


def fit_check(check: Check, fits_by_family: Callable[[], Mapping[str, Check]]) -> Check:
    """severity_fit. The other families are fitted only if it fails, and the best of them is then advised."""
    if check.passed:
        return _passed(check, "The fitted law matches the index, the seasons that pay included.")
    seen = "The fitted law misses the past seasons' index."
    fits = fits_by_family()
    best = max(fits, key=lambda family: fits[family].p_value)
    if fits[best].passed:
        return replace(check, message=f'{seen} Set severity = "{best}".', remedy={"family": best})
    advice = "No other severity fits. Look for a wrong reading or a station move, and trust the burning cost."
    return replace(check, message=f"{seen} {advice}")
