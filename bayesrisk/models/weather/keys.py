"""The model-file keys of kind = "weather"."""

from typing import Any

from pydantic import Field

from bayesrisk.copulas.trees import METRICS
from bayesrisk.io.model_file import DataSection, Section


class WeatherData(DataSection):
    """Daily temperatures."""

    time: str | None = None  #: The column of days.
    station: str = "station"  #: The column of stations.
    temperature: str = "temperature"  #: The column of daily mean temperatures.
    stations: list[str] | None = Field(None, min_length=1)  #: The stations to keep; by default, all.
    longest_gap: int = 0  #: Runs of up to so many missing days are bridged.


class ContractTable(Section):
    """[[model.contract]]"""

    on: str | dict[str, float]  #: A station, or a table of stations' weights.
    strike: float  #: The index at which payment starts.
    option: str = "call"  #: "call" or "put".
    index: str | None = None  #: The index; by default, the book's.
    tick: float = 1.0  #: The money for each point of the index.
    limit: float | None = None  #: The most that it pays.
    name: str = ""  #: Its label.


class WeatherSettings(Section):
    """The book of options, and the model of temperatures."""

    index: str = "hdd"  #: "hdd" or "cdd" for heating or cooling degree days, or "cat" for summed temperature.
    season: list[str] = Field(["05-01", "10-31"])  #: The first and last day, as month-day.
    next_year: int | None = None  #: The year in which the season priced starts; by default, the first after the record.
    base: float = 18.0  #: The base of degree days. Use 65 for Fahrenheit.
    option: str = "call"  #: What the book has sold: "call" or "put".
    exposure: float | dict[str, float] = 1.0  #: The money for each point of the index, in all or by station.
    strike: float | dict[str, float] | None = None  #: By default, each station's past mean.
    risk_price: float = 0.0  #: The market price of risk, for each degree.
    seasons: int = 20_000  #: How many seasons are simulated for the twin.
    contract: list[dict[str, Any]] = Field([], max_length=200)  #: Derivatives to price.
    innovations: str | list[str] | None = None  #: The candidate laws of a day's surprise; BIC chooses.
    copula: str | list[str] | None = None  #: The candidate copulas; BIC chooses.
    metric: str = METRICS[0]  #: The distance by which stations are grouped.
    upwind: dict[str, str] | None = None  #: Each station's upwind neighbour; by default, BIC chooses.
    season_effect: bool = True  #: Whether a whole season may be warm or cold, beyond what its days explain.
    trend: bool | None = None  #: A steady warming or cooling; by default, there is one.
    harmonics: int | None = None  #: Seasonal waves in the mean; by default, BIC chooses.
    winter_months: bool | None = None  #: A shift for each winter month; by default, BIC chooses.
    cold_spells: bool | None = None  #: An effect of a very cold day before; by default, BIC chooses.
    ar: int | None = None  #: Autoregressive lags; by default, BIC chooses.
    ma: int | None = None  #: Moving-average lags; by default, BIC chooses.
    variance_harmonics: int | None = None  #: Seasonal waves in the volatility; by default, BIC chooses.
    garch: bool | None = None  #: Whether volatile days cluster; by default, BIC chooses.
