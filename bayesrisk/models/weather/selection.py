"""Choose a weather model by BIC: its upwind links, its terms, its innovation laws and its copula."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bayesrisk.copulas import find_tree, rank_copulas
from bayesrisk.copulas.search import CANDIDATES
from bayesrisk.copulas.trees import METRICS, Metric
from bayesrisk.errors import listed, require_choice
from bayesrisk.inference.mle.scoring import Optimum
from bayesrisk.laws.batch import Array
from bayesrisk.models.weather.network import StationNetwork
from bayesrisk.models.weather.station.innovations import PARAMETERS
from bayesrisk.models.weather.station.model import TemperatureModel
from bayesrisk.models.weather.station.spillover import upstream
from bayesrisk.models.weather.station.terms import TemperatureForm

_TOLERANCE = 0.01  # of log-likelihood: far below any difference in BIC that matters
_LAGS = 3
_CHOICES: tuple[dict[str, Sequence[Any]], ...] = (
    {"variance_harmonics": range(4)},
    {"garch": (False, True)},
    {"harmonics": range(2, 5)},  # daily BIC can prefer one, which misses a Prairie summer by a standard deviation
    {"winter_months": (False, True)},
    {"cold_spells": (False, True)},
    {"ar": range(1, 4), "ma": range(3)},
)


class Fitted(NamedTuple):
    """A station's model at its maximum likelihood."""

    model: TemperatureModel
    optimum: Optimum

    @property
    def bic(self) -> float:
        """parameters x log(days) - 2 log-likelihood; infinite if the fit failed."""
        penalty = len(self.optimum.point) * np.log(self.model.scored.sum())
        return float(np.nan_to_num(penalty - 2 * self.optimum.log_likelihood, nan=np.inf))

    def refitted(self, **changes: Any) -> "Fitted":
        """The fit of a changed model, whose search starts from this one's maximum."""
        model = replace(self.model, **changes)
        return Fitted(model, model.optimum(self, _TOLERANCE))


def _normal_fit(station: TemperatureModel, **changes: Any) -> Fitted:
    model = replace(station, innovations="normal", priors={}, **changes)
    return Fitted(model, model.optimum(None, _TOLERANCE))


def best_form(stations: Sequence[TemperatureModel], fixed: Collection[str] = ()) -> TemperatureForm:
    """The one form with the lowest total BIC, settling one choice at a time under normal innovations.

    The trend, and the terms named in `fixed`, stay as they are.
    """
    best = [_normal_fit(station) for station in stations]
    for choice in _CHOICES:
        options = {name: values for name, values in choice.items() if name not in fixed}
        start = best
        start_form = start[0].model.form
        for values in product(*options.values()):
            form = replace(start_form, **dict(zip(options, values, strict=True)))
            if form != start_form:
                trial = [fit.refitted(form=form) for fit in start]
                best = min(best, trial, key=lambda fits: sum(fit.bic for fit in fits))
    return best[0].model.form


def best_upwind(stations: Mapping[str, TemperatureModel], anomalies: Array) -> dict[str, str]:
    """For each station, the one whose anomaly best foretells its next day, if BIC finds that worth a parameter.

    Pairs are ranked by their squared partial correlation, given the station's own last days. The strongest links
    come first, and none may close a loop.
    """
    names = list(stations)
    yesterday = anomalies[_LAGS - 1 : -1]
    links = []
    for column, name in enumerate(names):
        lags = np.transpose([anomalies[lag : lag - _LAGS, column] for lag in range(_LAGS)])
        targets = np.column_stack([anomalies[_LAGS:, column], yesterday])
        unexplained = (targets - lags @ np.linalg.lstsq(lags, targets)[0]).T
        for source in set(range(len(names))) - {column}:
            strength = np.corrcoef(unexplained[0], unexplained[1 + source])[0, 1] ** 2
            links.append((strength, name, source))
    upwind: dict[str, str] = {}
    settled = set()
    for _, name, source in sorted(links, reverse=True):
        if name not in settled and name not in upstream(upwind, names[source]):
            settled.add(name)
            alone = _normal_fit(stations[name], upwind=None)
            if alone.refitted(upwind=anomalies[:, source]).bic < alone.bic:
                upwind[name] = names[source]
    return dict(sorted(upwind.items()))


def innovation_bics(station: TemperatureModel, laws: Sequence[str] = tuple(PARAMETERS)) -> dict[str, float]:
    """The BIC of the station's model under each innovation law, with every parameter refitted."""
    normal = _normal_fit(station)
    return {law: normal.refitted(innovations=law).bic for law in laws}


def select[M: StationNetwork](
    model: M, fixed: Collection[str], innovations: Sequence[str] | None, copulas: Sequence[str], metric: Metric
) -> M:
    """See `WeatherModel.selected`. The result has default priors."""
    if innovations is None:
        innovations = [law for law in PARAMETERS if law != "student_t" or not model.risk_price]
    laws = listed(innovations)
    copulas = listed(copulas)
    for term in fixed:
        require_choice("term", term, ["upwind", *vars(model.form)])
    for law in laws or [""]:  # an empty list is refused too
        require_choice("innovation law", law, PARAMETERS)
    for copula in copulas or [""]:
        require_choice("copula", copula, CANDIDATES)
    require_choice("metric", metric, METRICS)

    model = replace(model, innovations=laws[0], priors={})
    evidence = {}
    if "upwind" not in fixed:
        stations = dict(zip(model.stations, model.station_models, strict=True))
        series = np.transpose([station.series for station in stations.values()])
        model = replace(model, upwind=best_upwind(stations, model.winds.anomalies(series, model.dates)))
    model = replace(model, form=best_form(model.station_models, fixed))
    if len(laws) > 1:
        bics = {
            name: innovation_bics(station, laws)
            for name, station in zip(model.stations, model.station_models, strict=True)
        }
        evidence["innovations"] = bics
        model = replace(model, innovations={name: min(by_law, key=by_law.__getitem__) for name, by_law in bics.items()})
    if len(model.stations) == 1:
        return replace(model, evidence=evidence)
    uniforms = model.uniforms()
    ranking = rank_copulas(uniforms, copulas, tree=find_tree(uniforms, metric), labels=model.stations)
    evidence["copulas"] = ranking.drop(columns="copula").to_dict("index")
    return replace(model, copula=ranking.copula.iloc[0], evidence=evidence)
