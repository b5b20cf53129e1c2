"""Comparing hedges of a weather book, each chosen on one set of simulated seasons and judged on another."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesrisk.copulas.trees import cut_tree
from bayesrisk.errors import InputError, listed
from bayesrisk.inference.fit import Fit, model_as
from bayesrisk.laws.bands import DEFAULT_BAND, band_of
from bayesrisk.laws.batch import Array
from bayesrisk.laws.discrete import SimulatedYears
from bayesrisk.models.weather.contracts import by_station
from bayesrisk.models.weather.hedges.figures import Seasons
from bayesrisk.models.weather.hedges.strategies import Baskets, basket_hedge, book_of, local_hedge
from bayesrisk.models.weather.model import WeatherModel
from bayesrisk.pricing.measures import check_levels
from bayesrisk.remarks import ShownAsTable

_WORDS = {1: "one", 2: "two", 3: "three"}


@dataclass(frozen=True, eq=False, repr=False)
class Hedges(ShownAsTable):
    """What each hedging strategy holds and achieves, from `compare_hedges`.

    Attributes
    ----------
    table : DataFrame
        A row for each `strategy`, `measure` and `level`, with the figures' columns of `price_options`. The measures are
        `variance_reduction`, a share, and the `var` and `es` of the net loss in money: the book's loss less its price,
        less the hedge's payout, plus the hedge's price.
    positions : DataFrame
        A row for each `strategy`, `basket` and `station`: its `weight` in money for each index point, and the basket's
        `strike` and `price` in money.
    budget : float
        The price of the book, in money.
    """

    table: pd.DataFrame
    positions: pd.DataFrame
    budget: float

    @property
    def notes(self) -> tuple[str, ...]:
        """Why some figures are blank, if any are."""
        blank = self.table.reference.isna() | (self.table.lower.isna() & self.table.lower.notna().any())
        if not blank.any():
            return ()
        return ("A blank stands where too few simulated seasons reach the level. Raise seasons.",)

    def _shown(self) -> tuple[str, pd.DataFrame, Iterable[str]]:
        return "", self.table, self.notes


def _statistics(levels: Sequence[float], losses: Array) -> Array:
    """Variance reduction, then VaR and ES at each level that the seasons reach, from (gross or net, draw, season)."""
    gross, net = losses.var(axis=-1)
    law = SimulatedYears(losses[1])
    reduction = 1 - np.divide(net, gross, out=np.ones(gross.shape), where=gross > 0)
    reduction[np.abs(reduction) < 1e-12] = 0  # rounding, where nothing was bought
    rows = [reduction]
    for measure in (law.quantile, law.expected_shortfall):
        rows += [measure(level) if law.reaches(level) else np.full(reduction.shape, np.nan) for level in levels]
    return np.vstack(rows)


def _losses(book: Baskets, hedge: Baskets, index: str, pricing: Array, seasons: xr.Dataset) -> Array:
    """The book's gross and net loss in each physical season. Book and hedge are both priced on `pricing`."""
    indices = seasons[index].values[0]
    gross = book.payout(indices)
    net = gross - book.payout(pricing).mean() - hedge.payout(indices) + hedge.payout(pricing).mean()
    net[np.abs(net) < 1e-12 * gross.max()] = 0  # rounding, where the hedge is perfect
    return np.array([gross, net])


def _positions(
    hedge: Baskets, stations: Sequence[str], pricing: Array
) -> Iterator[tuple[int, str, float, float, float]]:
    """The basket's number, the station, its weight, and the basket's strike and price."""
    for basket, (weights, strike) in enumerate(zip(hedge.weights.T, hedge.strikes, strict=True), 1):
        price = Baskets(weights[:, None], strike, hedge.option).payout(pricing).mean()
        for column in np.flatnonzero(weights).tolist():
            yield basket, stations[column], weights[column], strike, price


def compare_hedges(
    fit: Fit,
    exposure: float | Mapping[str, float] | None = None,
    *,
    parts: Sequence[int] = (3, 2, 1),
    risk_price: float | None = None,
    levels: Sequence[float] = (0.99,),
    band: float = DEFAULT_BAND,
    seed: int = 0,
) -> Hedges:
    """Hedge a weather fit's book with each single station's option, and with options on baskets of stations.

    Every hedge has the least variance that the book's own price can buy. It is chosen and priced under the twin, then
    held fixed and judged on fresh seasons, under the twin and under each posterior draw. The strategies follow Zhu
    (2015), section 4.5.

    Parameters
    ----------
    fit : Fit
        Of a `WeatherModel`.
    exposure : float or mapping of str to float, optional
        Money for each index point, in place of the book's.
    parts : sequence of int
        For each, the fitted tree is cut into that many groups, with one basket option for each group.
    risk_price : float, optional
        Per degree, as for `price_options`, in place of the model's.
    levels : sequence of float
        The probabilities for VaR and ES.
    band : float
        Probability inside the equal-tailed band, such as 0.9.
    seed : int
        Seed of the random numbers.

    Returns
    -------
    Hedges
        Each strategy's figures and positions.

    Examples
    --------
    ::

        compare_hedges(fit, {"coast_north": 2000, "lakes_east": 500}).table
    """
    model = model_as(fit, WeatherModel)
    twin = fit.twin
    levels = check_levels(levels)
    band_of(np.zeros(1), band)  # refuses a band that is no probability
    parts = listed(parts)
    if not all(isinstance(count, int | np.integer) and count > 0 for count in parts):
        raise InputError(f"parts lists numbers of baskets, such as (3, 2, 1); got {parts!r}.")
    terms = model.book if exposure is None else replace(model.book, exposure=exposure)
    book = book_of(by_station(terms.exposure, model.stations, 0.0), model.strikes, terms.option)
    fresh = Seasons.of(fit, risk_price, seed)
    physical, pricing = model.simulate(twin.values, risk_price=risk_price, seed=seed + 1)[terms.index].values[:, 0]

    hedges = {"unhedged": Baskets(book.weights[:, :0], book.strikes[:0], terms.option)}
    for column, station in enumerate(model.stations):
        hedges[f"local: {station}"] = local_hedge(book, column, model.strikes[column], physical, pricing)
    tree = model.tree(twin.values)
    taus = model.copula_at(twin.values).kendall_tau()
    for count in parts:
        if count <= len(model.stations):
            groups = cut_tree(tree, count, taus)
            hedges[f"{_WORDS.get(count, count)}-part"] = basket_hedge(book, groups, physical, pricing)

    budget = float(book.payout(pricing).mean())
    rows = {
        "measure": ["variance_reduction", *["var"] * len(levels), *["es"] * len(levels)],
        "level": [np.nan, *levels, *levels],
    }
    tables = []
    positions = []
    for name, hedge in hedges.items():
        losses = partial(_losses, book, hedge, terms.index, pricing)
        figures = fresh.answers(losses, partial(_statistics, levels), band)
        tables.append(pd.DataFrame({"strategy": name, **rows, **figures}))
        positions += [(name, *position) for position in _positions(hedge, model.stations, pricing)]
    columns = ["strategy", "basket", "station", "weight", "strike", "price"]
    return Hedges(pd.concat(tables, ignore_index=True), pd.DataFrame(positions, columns=columns), budget)
