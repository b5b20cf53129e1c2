"""The model-file keys of kind = "index"."""

from typing import Any, Literal

from pydantic import Field

from bayesrisk.io.model_file import DailyWeatherData, DataSection, Money, Section


class IndexData(DailyWeatherData):
    """An index cover's record."""

    time: str | None = None  #: The column of days.
    #: The unit of the record's rain, if it may be mistaken. The contract's terms are always in mm.
    precip_unit: Literal["mm", "inches"] | None = None
    yields: dict[str, Any] | None = None  #: A table of yields, to measure basis risk. It changes no price.


class YieldsTable(DataSection):
    """[data.yields]"""

    yields: str = Field("yield", alias="yield")  #: The column of yields.
    time: str | None = None  #: The column of harvest years.
    group: str | None = None  #: The column of regions.
    area: str | None = None  #: The column of areas, which weight the regions.


class IndexSettings(Section):
    """The index cover."""

    index: str  #: "Psum" for total rainfall, or another weather index without its month.
    season: list[int] = Field(min_length=2, max_length=2)  #: The first and last month.
    on: str | dict[str, float] | None = None  #: A station, or a table of weights that add up to 1.
    thresholds: dict[str, Any] | None = None  #: As [model.thresholds] of a yield model.
    min_reported: float | None = None  #: The share of its days that a season needs.
    pays: Literal["low", "high"]  #: Whether a low or a high index pays.
    strike: float  #: The index at which payment starts.
    exit: float | None = None  #: The index at which it reaches the limit. Give two of exit, limit and tick.
    limit: Money | None = None  #: The most that it pays.
    tick: Money | None = None  #: The money for each unit of the index.
    severity: str | None = None  #: The family of the index's law.
    #: Let the index follow a trend, as far as the data insist, which is the default. false takes all seasons as alike.
    drift: bool | None = None
    trend: bool | None = None  #: Fit a trend, in place of drift.
    next_year: int | None = None  #: The season to price; by default, the one after the last.
    bad_year: float | None = None  #: The shortfall of yield that makes a year bad; by default, 0.1.
