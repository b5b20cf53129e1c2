"""Weather that travels: each station may take part of tomorrow's anomaly from one station upwind."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from bayesrisk.errors import InputError, require_choice
from bayesrisk.laws.batch import Array
from bayesrisk.models.weather.station.paths import Upwind
from bayesrisk.models.weather.station.terms import DAY, TemperatureForm


def upstream(upwind: Mapping[str, str], station: str) -> list[str]:
    """The station, the one upwind of it, and so on. A loop could feed on itself, so it is refused."""
    chain = [station]
    while chain[-1] in upwind:
        source = upwind[chain[-1]]
        if source in chain:
            raise InputError(f"upwind runs in a circle: {', '.join([*chain, source])}. Remove one link.")
        chain.append(source)
    return chain


def check_upwind(upwind: Any, stations: Sequence[str]) -> dict[str, str]:
    """A table from stations to the stations upwind of them."""
    if not isinstance(upwind, Mapping):
        raise InputError(f'upwind is a table such as {{"east": "west"}}; got {upwind!r}.')
    for name in (*upwind, *upwind.values()):
        require_choice("station", name, stations)
    for name in upwind:
        upstream(upwind, name)
    return dict(upwind)


def _year(dates: Array) -> Array:
    columns = TemperatureForm(harmonics=2).calendar(dates, dates[0])
    return np.vstack([columns["level"], columns["season"]]).T


class Winds(NamedTuple):
    """Each station's upwind column, or -1; and each station's normal year, from which anomalies are measured.

    The normal year is a constant and two harmonics. It is a fixed yardstick and not a parameter, so each
    station can be fitted alone, while doubt about one station's climate still reaches those downwind.
    """

    sources: Array
    normals: Array  # (station, 5)

    @classmethod
    def of(cls, upwind: Mapping[str, str], stations: Sequence[str], series: Array, dates: Array, normals: Any) -> Self:
        """The winds of a record. Without `normals` they are its least-squares fit."""
        sources = np.array([stations.index(upwind[name]) if name in upwind else -1 for name in stations])
        return cls(sources, np.linalg.lstsq(_year(dates), series)[0].T if normals is None else np.asarray(normals))

    def anomalies(self, series: Array, dates: Array) -> Array:
        """Temperatures by day and station, less the normal year."""
        return series - _year(dates) @ self.normals.T

    def on(self, dates: Array) -> Upwind | None:
        """What a walk over these dates needs; None if no station has another upwind."""
        if (self.sources < 0).all():
            return None
        normal = (_year(dates - DAY) @ self.normals[self.sources].T)[..., None]
        return lambda day, temperature: temperature[self.sources] - normal[day]
