"""Choose a weather model by BIC: its upwind links, its terms, its innovation laws and its copula."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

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

type Fitted = tuple[TemperatureModel, Optimum]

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


def _fitted(model: TemperatureModel, near: Fitted | None = None) -> Fitted:
    return model, model.optimum(near, _TOLERANCE)


def _bic(fitted: Fitted) -> float:
    model, optimum = fitted
    return float(
        np.nan_to_num(len(optimum.point) * np.log(model.scored.sum()) - 2 * optimum.log_likelihood, nan=np.inf)
    )


def best_form(stations: Sequence[TemperatureModel], fixed: Collection[str] = ()) -> TemperatureForm:
    """The one form with the lowest total BIC, settling one choice at a time under normal innovations.

    The trend, and the terms named in `fixed`, stay as they are.
    """
    best = [_fitted(replace(station, innovations="normal", priors={})) for station in stations]
    for choice in _CHOICES:
        options, start = {name: values for name, values in choice.items() if name not in fixed}, best
        for values in product(*options.values()):
            form = replace(start[0][0].form, **dict(zip(options, values, strict=True)))
            if form != start[0][0].form:
                trial = [_fitted(replace(near[0], form=form), near) for near in start]
                best = min(best, trial, key=lambda fits: sum(map(_bic, fits)))
    return best[0][0].form


def best_upwind(stations: Mapping[str, TemperatureModel], anomalies: Array) -> dict[str, str]:
    """For each station, the one whose anomaly best foretells its next day, if BIC finds that worth a parameter.

    Least squares ranks the pairs. The strongest links come first, and none may close a loop.
    """
    names, yesterday, links = list(stations), anomalies[_LAGS - 1 : -1], []
    for column, name in enumerate(names):
        own = np.transpose([anomalies[lag : lag - _LAGS, column] for lag in range(_LAGS)])
        targets = np.column_stack([anomalies[_LAGS:, column], yesterday])
        unexplained = (targets - own @ np.linalg.lstsq(own, targets)[0]).T
        for source in set(range(len(names))) - {column}:
            links.append((np.corrcoef(unexplained[0], unexplained[1 + source])[0, 1] ** 2, name, source))
    upwind: dict[str, str] = {}
    settled = set()
    for _, name, source in sorted(links, reverse=True):
        if name not in settled and name not in upstream(upwind, names[source]):
            settled.add(name)
            alone = _fitted(replace(stations[name], innovations="normal", upwind=None, priors={}))
            if _bic(_fitted(replace(alone[0], upwind=anomalies[:, source]), alone)) < _bic(alone):
                upwind[name] = names[source]
    return dict(sorted(upwind.items()))


def innovation_bics(station: TemperatureModel, laws: Sequence[str] = tuple(PARAMETERS)) -> dict[str, float]:
    """The BIC of the station's model under each innovation law, with every parameter refitted."""
    normal = _fitted(replace(station, innovations="normal", priors={}))
    return {law: _bic(_fitted(replace(normal[0], innovations=law), normal)) for law in laws}


def select[M: StationNetwork](
    model: M, fixed: Collection[str], innovations: Sequence[str] | None, copulas: Sequence[str], metric: Metric
) -> M:
    """See `WeatherModel.selected`. The result has default priors."""
    if innovations is None:
        innovations = [law for law in PARAMETERS if law != "student_t" or not model.risk_price]
    laws, copulas = listed(innovations), listed(copulas)
    for what, names, choices in (
        ("term", fixed, ["upwind", *vars(model.form)]),
        ("innovation law", laws or [""], PARAMETERS),
        ("copula", copulas or [""], CANDIDATES),
        ("metric", [metric], METRICS),
    ):
        for name in names:
            require_choice(what, name, choices)
    model, evidence = replace(model, innovations=laws[0], priors={}), {}
    if "upwind" not in fixed:
        stations = dict(zip(model.stations, model.station_models, strict=True))
        series = np.transpose([station.series for station in stations.values()])
        model = replace(model, upwind=best_upwind(stations, model.winds.anomalies(series, model.dates)))
    model = replace(model, form=best_form(model.station_models, fixed))
    if len(laws) > 1:
        bics = (innovation_bics(station, laws) for station in model.station_models)
        evidence["innovations"] = by_station = dict(zip(model.stations, bics, strict=True))
        model = replace(model, innovations={name: min(own, key=own.__getitem__) for name, own in by_station.items()})
    if len(model.stations) == 1:
        return replace(model, evidence=evidence)
    uniforms = model.uniforms()
    ranking = rank_copulas(uniforms, copulas, tree=find_tree(uniforms, metric), labels=model.stations)
    evidence["copulas"] = ranking.drop(columns="copula").to_dict("index")
    return replace(model, copula=ranking.copula.iloc[0], evidence=evidence)
