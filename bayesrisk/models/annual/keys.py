"""The model-file keys of kind = "annual"."""

from typing import Literal

from pydantic import Field

from bayesrisk.models.events.keys import LossData, SeveritySettings


class AnnualData(LossData):
    """One figure a year."""

    #: What a year without a row means. It is needed if there is such a year that unobserved does not list.
    missing_years: Literal["loss_free", "unobserved"] | None = None
    unobserved: list[int] = Field([])  #: Years without a row that were not observed.


class AnnualSettings(SeveritySettings):
    """The model of one figure a year."""

    #: The family of a year's figure: "lognormal", "gamma", "erlang_mixture", "frechet" or another. trend, rising_only
    #: and waiting_for need "frechet".
    severity: str = "lognormal"
    trend: bool = False  #: Fit a steady yearly growth.
    rising_only: bool = False  #: Rule out a falling trend.
    zeros: bool | None = None  #: Allow years without a loss; by default, if there are any.
    next_year: int | None = None  #: The year to price; by default, the one after the last row and the period.
    waiting_for: list[float] = Field([], max_length=20)  #: Losses whose waiting times are shown.
