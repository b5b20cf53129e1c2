"""The model-file keys of kind = "annual"."""

from typing import Literal

from pydantic import Field

from bayesrisk.models.events.keys import LossData, SeveritySettings


class AnnualData(LossData):
    """One figure a year."""

    #: What a year without a row means. It is needed if there is such a year that unobserved does not list.
    missing_years: Literal["loss_free", "unobserved"] | None = None
    unobserved: list[int] = Field([])  #: Years without a row that were not observed.
    #: The book's size, such as its premium: a column, or a table by year. The figures are then loss ratios.
    exposure: str | dict[str, float] | None = None
    #: Whether the exposure is in the money of its day, as premium is, and so is restated too.
    exposure_in_money: bool | None = None
    next_exposure: float | None = None  #: The book's size in the year priced. The figures are then in money.


class AnnualSettings(SeveritySettings):
    """The model of one figure a year."""

    #: The family of a year's figure: "lognormal", "gamma", "erlang_mixture", "frechet" or another. rising_only and
    #: waiting_for need "frechet".
    severity: str = "lognormal"
    #: Allow for a trend and for wild years, as far as the data insist; by default, given five years. false takes all
    #: years as alike.
    drift: bool | None = None
    trend: bool | None = None  #: Fit a steady yearly growth, in place of drift. For "gev" it is a straight line.
    rising_only: bool = False  #: Rule out a falling trend.
    zeros: bool | None = None  #: Allow years without a loss; by default, if there are any.
    next_year: int | None = None  #: The year to price; by default, the one after the last row and the period.
    waiting_for: list[float] = Field([], max_length=20)  #: Losses whose waiting times are shown.
