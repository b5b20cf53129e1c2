"""Weather derivatives, and the hedges of a book that can be built from them."""

from bayesrisk.models.weather.contracts import WeatherOption
from bayesrisk.models.weather.hedges.comparison import Hedges, compare_hedges
from bayesrisk.models.weather.hedges.options import price_options

__all__ = ["Hedges", "WeatherOption", "compare_hedges", "price_options"]
