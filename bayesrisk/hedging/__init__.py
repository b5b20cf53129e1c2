"""Weather derivatives, and the hedges of a book that can be built from them."""

from bayesrisk.hedging.comparison import Hedges, compare_hedges
from bayesrisk.hedging.options import price_options
from bayesrisk.models.weather_book import WeatherOption

__all__ = ["Hedges", "WeatherOption", "compare_hedges", "price_options"]
