"""The model-file keys of kind = "dynamics"."""

from typing import Any

from pydantic import Field

from bayesrisk.io.model_file import DataSection, Section


class DynamicsData(DataSection):
    """A yearly series."""

    time: str | None = None  #: The column of years.
    loss: str | None = None  #: The column of each year's total loss.
    counts: str | None = None  #: The column of each year's number of events.
    covariates: list[str] = Field([])  #: Columns that may explain the series.
    #: The covariates' values ahead, such as { soi = 1.5 }; by default, the latest.
    next_covariates: dict[str, float | list[float]] | None = None
    area: float | None = None  #: Next year's area, which divides the loss cost.


class DynamicsSettings(Section):
    """The series' dynamics."""

    #: The counts' process, such as "ar" or { process = "estar", delay = 4 }.
    frequency: str | dict[str, Any] | None = None
    severity: str | dict[str, Any] | None = None  #: The losses' process, in the same forms.
    #: With counts and losses, whether an average of more events may vary less, as it may by default.
    averaged: bool | None = None
    skip_gaps: bool = False  #: Let a lag reach across missing years.
    next_year: int | None = None  #: The year to price. With lags, it can only be the one after the last fitted.
