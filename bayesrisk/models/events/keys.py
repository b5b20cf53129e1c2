"""The model-file keys of the events kind, and those that it shares with the annual kind."""

from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import Field

from bayesrisk.io.model_file import IndexFile, Money, MoneyData, Section, YearlyFile
from bayesrisk.io.tables.table import Column


class LossData(MoneyData):
    """A table of losses."""

    loss: str | None = None  #: The column of losses.
    time: str | None = None  #: The column of dates or years.
    #: The reporting threshold or deductible, below which losses are not listed: a number, a column, or by year.
    truncation: float | str | dict[str, float] | None = None
    censored: str | None = None  #: A column that marks the losses capped at a limit.
    #: Columns that may explain the losses. One that differs within a year is a rating factor of the size.
    covariates: list[str] = Field([])
    #: A table with a row a year that holds covariates: its file, or that with the keys that say how to read it.
    covariates_file: str | dict[str, Any] | None = None

    @property
    def covariate_source(self) -> YearlyFile | None:
        """The covariates' own file, if they have one."""
        given = self.covariates_file
        if given is None:
            return None
        return YearlyFile.checked({"file": given} if isinstance(given, str) else given, "covariates_file")

    def loss_columns(self) -> dict[str, Column]:
        """The loss, its time, and how it was recorded."""
        columns = {"loss": Column("amount", self.loss), "time": Column("time", self.time)}
        named = {"truncation": self.truncation, "index": self.index}
        columns |= {role: Column("amount", name) for role, name in named.items() if isinstance(name, str)}
        if self.censored:
            columns["censored"] = Column("flag", self.censored)
        return columns


class SeveritySettings(Section):
    """The losses' sizes."""

    #: The family of the losses' sizes: "gpd", "pareto", "spliced", "lognormal", "gev" or another.
    severity: str = "gpd"
    threshold: float | list[float] | Literal["average"] | None = None  #: Where the tail starts. Several are averaged.
    body: str = "lognormal"  #: The family below a splice's threshold.
    origin: Money = 1.0  #: Where the log-gamma starts, in money.
    maximum_loss: Money | None = None  #: No single loss is larger. It makes every figure finite.
    #: What the covariates act on: "rate" and "size" for events, and "location" and "scale" for an annual law.
    covariates_on: list[str] | None = None
    #: The covariates in the year priced, such as { soi = 1.5 }; by default, any past year's, each as likely.
    next_covariates: dict[str, float | str] | None = None


class ExposureFile(IndexFile):
    """Exposures in a table of their own, with a row for each year, or for each group and year."""

    group: str | None = None  #: Its column of groups, in a pooled model.


class _ExposureTable(Section):
    exposure: dict[str, float | dict[str, float]]  #: By year or by group, or by group and year.


class EventData(LossData):
    """The years, the book and the claims behind a list of losses."""

    group: str | None = None  #: A column of cedants or lines that borrow from each other.
    #: The first and last year observed, in all or by group. A year without a loss counts.
    period: Annotated[list[int], Field(min_length=2, max_length=2)] | dict[str, list[int]] | None = None  # type: ignore[assignment]
    unobserved: list[int] = Field([])  #: Years inside the period that were not observed.
    year_start: int = Field(1, ge=1, le=12)  #: The month in which the treaty year starts.
    counts: str | None = None  #: A column of yearly counts, in place of losses. It needs parameters.
    #: The book's size: a column, a table by year or group, or a file of its own.
    exposure: str | dict[str, float | str | dict[str, Any]] | None = None
    #: Whether the exposure is in the money of its day, as premium is, and so is restated too.
    exposure_in_money: bool | None = None
    #: The book's size in the year priced; by default, that year's in exposure, or else the latest. It may go by group,
    #: such as { A = 12, B = 8 }.
    next_exposure: float | dict[str, float] | None = None
    years_observed: float | None = None  #: The length of the history, for losses without dates.
    #: The last day observed, if the last year is incomplete, such as 2024-03-31.
    as_of: date | datetime | str | int | None = None
    #: By year, the share of its claims that is known so far, such as { 2023 = 0.6, 2024 = 0.25 }.
    reported: dict[str, float] | None = None
    #: A column of report dates, to estimate how many claims are still unreported. It needs as_of.
    report_time: str | None = None
    open: str | None = None  #: A column that marks the open claims. It needs development and development_spread.
    #: By age in years or months, an open claim's factor to its final amount, such as { 12 = 1.4, 24 = 1.2 }.
    development: dict[str, float] | None = None
    #: The standard deviation of the log of a claim's factor. development needs it.
    development_spread: float | None = None
    #: Allow for open claims that will grow past the reporting threshold; by default, unless reported is given.
    growing_claims: bool | None = None
    claim: str | None = None  #: The column of claim numbers.
    valuation: str | None = None  #: The column of valuation dates. Each claim's latest row is kept.
    event: str | None = None  #: A column whose rows are added up into one loss.
    limit: str | float | None = None  #: The column of past policy limits, or the one limit of every policy.
    #: Next year's policy limit, or each limit's share, such as { 1m = 0.6, 2m = 0.4 }. It may go by group.
    next_limit: float | dict[str, float | dict[str, float]] | None = None
    #: Next year's deductible, or each one's share, such as { 0 = 0.6, 5000 = 0.4 }. It may go by group.
    next_deductible: float | dict[str, float | dict[str, float]] | None = None

    @property
    def exposure_file(self) -> ExposureFile | None:
        """The exposures' own file, if they have one."""
        if not isinstance(self.exposure, dict):
            return None
        if any(isinstance(value, str) for value in self.exposure.values()):
            return ExposureFile.checked(self.exposure, "exposure")
        _ExposureTable.checked({"exposure": self.exposure}, "[data]")
        return None

    def row_columns(self) -> dict[str, Column]:
        """The columns that say what each row is."""
        columns = {
            "report_time": Column("time", self.report_time),
            "valuation": Column("time", self.valuation),
            "claim": Column("label", self.claim, may_be_missing=True),
            "event": Column("label", self.event, may_be_missing=True),
            "group": Column("label", self.group),
            "open": Column("flag", self.open),
        }
        if isinstance(self.limit, str):
            columns["limit"] = Column("amount", self.limit, may_be_missing=True)
        return {role: column for role, column in columns.items() if column.name}


class EventSettings(SeveritySettings):
    """The model of a list of losses."""

    #: A steady law for a year's count, in place of drift: "poisson", "negative_binomial" or "binomial".
    frequency: str | None = None
    trend: bool | None = None  #: Fit a steady yearly growth in the count, in place of drift.
    #: Let the count and the sizes change over the years, as far as the data insist; by default, if there are years.
    #: false takes all years as alike.
    drift: bool | None = None
    size_drift: bool = True  #: With drift, let the sizes trend too. false lets only the count drift.
    count_capped: bool = True  #: Allow in the counts for losses that were capped below the threshold.
    small_losses: bool = True  #: Count the listed losses below the threshold too. false counts only those above it.
    trials: int | None = None  #: The binomial's most losses in a year.
    next_year: int | None = None  #: The year to price; by default, the one after the last row and the period.
    complete_only: bool = False  #: Count only the losses above the highest reporting threshold.
    #: A known severity's parameters, for use with counts, such as { shape = 0.5, scale = 7 }.
    parameters: dict[str, float] | None = None
    #: Where the tail starts, in the money of the year priced; by default, below the top 10%. Several are averaged, such
    #: as [5, 10, 20], and "average" chooses them.
    threshold: float | list[float] | Literal["average"] | dict[str, float] | None = None  # type: ignore[assignment]
    view: str | None = None  #: The model file of an outside view to blend with.
    view_years: float | None = None  #: How many years of experience that view is worth.
    view_dispersion: bool = True  #: Let the view move the spread of next year's count, and so keep its clustering.
