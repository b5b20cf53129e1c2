"""The model-file keys of kind = "yield"."""

from typing import Annotated, Any, Literal

from pydantic import Field

from bayesrisk.io.model_file import DailyWeatherData, DataSection, Section

type Months = Annotated[list[int], Field(min_length=2, max_length=2)]


class WeatherTable(DailyWeatherData):
    """[data.weather]"""

    date: str | None = None  #: The column of days.


class YieldData(DataSection):
    """Yields by region and year."""

    yields: str | None = Field(None, alias="yield")  #: The column of yields.
    time: str | None = None  #: The column of harvest years.
    group: str | None = None  #: The column of regions.
    station: str | None = None  #: The column of each region's weather station.
    area: str | None = None  #: The column of areas, which weight the book.
    approved_yield: str | None = None  #: The column of the yields that the guarantees are based on.
    auxiliary: str | None = None  #: The column of the auxiliary estimator's variable.
    crop: str | None = None  #: The column of crops. Their yields are then restated to one mix.
    farm: str | None = None  #: With crop, the column of farms.
    #: What a yield of zero means. It is needed if there is one.
    zero_yields: Literal["missing", "total_loss"] | None = None
    weather: dict[str, Any] | None = None  #: The table of daily weather, if there is one.


class ThresholdsTable(Section):
    """[model.thresholds]"""

    night_low: list[float] | None = None  #: Minimum temperatures below which a night is cold, in °C.
    day_low: list[float] | None = None  #: Maximum temperatures below which a day is cold, in °C.
    day_high: list[float] | None = None  #: Maximum temperatures above which a day is hot, in °C.
    rain_high: float | None = None  #: The precipitation above which a day is wet, in mm.
    rain_low: float | None = None  #: The precipitation below which a day is dry, in mm.
    growth_base: float | None = None  #: The base of growing degree days, in °C.
    comfort_base: float | None = None  #: The base of heating and cooling degree days, in °C.


class RestatementTable(Section):
    """[model.restatement]"""

    combine: str | dict[str, float] | None = None  #: Each crop's price; or "relative" or "same_unit".
    shares: str = "smoothed"  #: Each year's mix of crops: "smoothed" or "current".
    recent_years: int = 5  #: How many years give the current mix.
    main_share: float = 0.9  #: The share of the area that the main crops must cover.


class YieldSettings(Section):
    """The yield model."""

    #: The first and last month of the growing season; by default, 5 and 10.
    season: list[int] = Field([5, 10], min_length=2, max_length=2)
    windows: list[Months] = Field([], max_length=50)  #: Further spans of months to compute indices over.
    #: The weather indices used; by default, Tavg and Pavg of each month.
    indices: list[str] | None = Field(None, min_length=1)
    min_reported: float = 0.9  #: The share of its days that an index needs.
    thresholds: dict[str, Any] = Field({})  #: Where each daily index starts to count.
    restatement: dict[str, Any] = Field({})  #: How several crops become one yield.
    coverage: float = 0.8  #: The share of the approved yield that is guaranteed.
    next_year: int | None = None  #: The year to price; by default, the one after the last.
    estimator: str = "reml"  #: The twin's: "reml", "classical" or "auxiliary".
    #: "skewed", the default under "reml", lets some years be droughts. "exponential" and "normal" do not.
    shocks: str | None = None
    #: "linear", or "flexible", which is the default under "reml" given 20 years, unless shocks is named.
    trend: str | None = None
    spread: str | None = None  #: "constant", or "growing" with the level of yields.
