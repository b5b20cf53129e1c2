"""A cover on one seasonal weather index: an annual model of the index, and the contract's payment on it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, replace
from functools import cached_property, partial
from typing import Any, Literal, Self
from warnings import warn

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError, amount, listing, require_choice, roughly
from bayesrisk.experience import checks
from bayesrisk.experience.calendar import rows_within
from bayesrisk.experience.labels import year_labels
from bayesrisk.experience.period import year_after
from bayesrisk.experience.years import past_figures, year_order
from bayesrisk.inference.composite import Composite
from bayesrisk.inference.contract import Named, Values
from bayesrisk.inference.specification import Filled
from bayesrisk.laws.batch import Array, Converted, Numbers, default, floats, frozen_class
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.forecast import PastLosses
from bayesrisk.models.index.assumptions import fit_check, trend_check
from bayesrisk.models.index.basis import HeldOut, checked_yields, held_out
from bayesrisk.models.index.families import FAMILIES, Trend, default_family, family_of
from bayesrisk.models.index.rain import refuse_strike_in_other_unit
from bayesrisk.models.index.seasons import SEASON_KEYS, seasonal_fields
from bayesrisk.models.index.terms import Terms
from bayesrisk.models.series import DriftingSeries
from bayesrisk.models.severity.assumptions import Sizes
from bayesrisk.models.severity.family import Family
from bayesrisk.models.severity.yearly import before_atoms, moved_along_trend, spread_check
from bayesrisk.remarks import Check, Remark

FEWEST_SEASONS = 5
_AMOUNTS_OF_RAIN = ("Psum", "Pavg", "Pmax")
_CONTRACT_KEYS = (
    "pays",
    "strike",
    "exit",
    "limit",
    "tick",
    "drift",
    "trend",
    "next_year",
    "yields",
    "bad_year",
    "priors",
)

type Yields = Converted[pd.DataFrame | pd.Series | Mapping[str, ArrayLike] | None, dict[str, Array] | None]


@frozen_class
class IndexModel(Composite, DriftingSeries):
    """A cover on a seasonal index I. Its loss is limit x min(max((I - strike) / (exit - strike), 0), 1).

    Seasons are independent draws from one family, whose level may drift. `from_frame` makes the index from daily
    weather.

    Parameters
    ----------
    series : array_like
        The index in each season, in its own unit. NaN marks an incomplete season, which is left out with a warning.
    times : array_like, optional
        The seasons' years. By default they are the labels of a Series or DataArray.
    pays : {"low", "high"}
        Whether the cover pays below the strike, as for drought, or above it.
    strike, exit : float
        Where payment starts and where it reaches the limit, in the unit of the index.
    limit, tick : float
        The largest payment, and that for each unit of the index, in money. Give two of `exit`, `limit` and `tick`.
    family : str, optional
        "gamma", "lognormal", "weibull" or "loglogistic"; "squared_normal", "floored_normal" or "gev", which allow
        zeros; "negative_binomial", for a count; or "normal", which allows both signs. The default suits the index.
    drift : bool, optional
        Let the index follow a trend, as far as the data insist: by a fixed amount a year under the normal laws, and
        otherwise by a fixed share. That is the default given the years, unless `trend` is named. False takes all
        seasons as alike.
    trend : bool, optional
        Whether to fit that trend in place of drift. Under "normal", its twin is then least squares.
    next_year : int, optional
        The season priced; by default, the one after the last that is complete.
    yields : DataFrame or Series, optional
        For `explore.basis_risk`: the columns year and yield, and optionally group and area. No price depends on them.
    bad_year : float
        A year is bad if its yield falls short of the trend by more than this share.
    label, unit : str
        The index and its unit, in words. The unit "days" marks a count.
    with_gaps : array_like
        The years whose index was worked out with some days missing, for a note.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> rain = [210, 145, 260, 95, 180, 230]
    >>> model = IndexModel(rain, range(2019, 2025), pays="low", strike=150, exit=100, tick=20)
    >>> model.seasons.payment.tolist()
    [0.0, 100.0, 0.0, 1000.0, 0.0, 0.0]
    """

    series: Numbers
    times: Filled = default(None)
    _: KW_ONLY
    pays: Literal["low", "high"]
    strike: float
    exit: float | None = None
    limit: float | None = None
    tick: float | None = None
    family: str | None = None
    drift: bool | None = None
    trend: bool | None = None
    next_year: int | None = None
    yields: Yields = default(None)
    bad_year: float = 0.1
    label: str = "the index"
    unit: str = ""
    with_gaps: Numbers = default(())

    def __post_init__(self) -> None:
        given: Any = self.series.to_series() if isinstance(self.series, xr.DataArray | pd.Index) else self.series
        gaps = np.asarray(pd.isna(np.asarray(given)))
        series = np.where(gaps, np.nan, checks.numbers(np.where(gaps, 0, given), "The index"))
        labels = given.index if self.times is None and isinstance(given, pd.Series) else self.times
        is_dated = self.times is not None or year_labels(given) is not None
        times, order = year_order(labels, len(series))
        self._set(series=series[order], times=times, with_gaps=floats(self.with_gaps).astype(int))
        index = self.series[self._complete]
        if len(index) < FEWEST_SEASONS:
            raise InputError(
                f"{len(index)} of {len(series)} seasons are complete, and a fit needs {FEWEST_SEASONS}. Give a longer "
                "record, fill its gaps with crop.fill_gaps, or lower min_reported."
            )
        if not np.ptp(index):
            raise InputError(f"The index is {amount(index[0])} in every season. Choose another index or threshold.")
        if not 0 <= self.bad_year < 1:
            raise InputError(f"bad_year is a shortfall as a share of the trend, such as 0.1; got {self.bad_year}.")
        self._check_next_year(checks.MAX_HORIZON)
        self._settle_drift(is_dated, self.years())
        self._set(family=self.family or default_family(index, self.years(), self.unit, self._trend))
        terms = self.terms
        super().__post_init__()
        if self.family != "normal" and min(self._fitted_terms.strike, self._fitted_terms.exit) < 0:
            raise InputError(
                f"The index is never {'below' if self._sign > 0 else 'above'} zero, yet the cover runs from "
                f"{amount(terms.strike)} to {amount(terms.exit)}. Correct the terms, or set severity = "
                '"normal" if it can cross zero.'
            )
        if self.yields is not None:
            self._set(yields=checked_yields(self.yields))

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **keys: Any) -> Self:
        """Make the model from daily weather, with the keys of a model file's [data] and [model] sections.

        Parameters
        ----------
        frame : DataFrame
            One row for each station and day, in degrees Celsius and millimetres.
        **keys
            `time`, `station`, `tmin`, `tmax`, `tmean` and `precip` name columns. `index` is "Psum", the total
            precipitation, or a name from `crop.weather_indices`, whose `season`, `thresholds` and `min_reported` it
            takes. `on` is a station, or weights by station. `period` chooses seasons, and `severity` is the family.
            `precip_unit`, "mm" or "inches", is that of the record. The others are the class's own arguments.

        Returns
        -------
        IndexModel
            The model of that index.
        """
        for key in keys:
            require_choice("key", key, (*SEASON_KEYS, *_CONTRACT_KEYS, "period", "severity", "family"))
        missing = [key for key in ("pays", "strike") if key not in keys]
        if missing:
            raise InputError(f'Give {" and ".join(missing)}, as in pays = "low" and strike = 150.')
        fields = seasonal_fields(frame, **{key: keys[key] for key in SEASON_KEYS if key in keys})
        if keys.get("period") is not None:
            inside, left_out = rows_within(fields["times"], keys["period"])
            if keys.get("next_year") is None:
                complete = fields["times"][~np.isnan(fields["series"])]
                keys["next_year"] = year_after(complete, keys["period"])
            fields |= {name: fields[name][inside] for name in ("series", "times")}
            if left_out:
                warn(left_out.replace("rows", "seasons"), stacklevel=2)
        fields["family"] = keys.get("severity") or keys.get("family") or fields["family"]
        model = cls(**fields, **{key: keys[key] for key in _CONTRACT_KEYS if key in keys})
        if keys["index"] in _AMOUNTS_OF_RAIN:
            refuse_strike_in_other_unit(model.strike, model.series, keys.get("precip_unit"))
        return model

    @cached_property
    def terms(self) -> Terms:
        """The contract's strike, exit and limit."""
        return Terms.of(self.pays, self.strike, self.exit, self.limit, self.tick)

    @property
    def seasons(self) -> pd.DataFrame:
        """Each past `year`, its `index` and the contract's `payment`, which are NaN if the season is incomplete."""
        return pd.DataFrame({"year": self.times, "index": self.series, "payment": self.terms.paid(self.series)})

    @cached_property
    def against_yields(self) -> dict[str | None, HeldOut]:
        """Each year's held-out yield shortfall, for the whole and for each region."""
        if self.yields is None:
            raise InputError("Basis risk needs a yield history. Give the model yields, or add [data.yields].")
        return held_out(self.yields, pd.Series(self.terms.paid(self.series) / self.terms.limit, self.times))

    @property
    def _complete(self) -> Array:
        return ~np.isnan(self.series)

    @property
    def _sign(self) -> int:
        """An index that is never positive, such as degrees of frost, is fitted by its size."""
        return -1 if self.family != "normal" and np.nanmax(self.series) <= 0 else 1

    @property
    def _fitted_terms(self) -> Terms:
        return Terms(self._sign * self.terms.strike, self._sign * self.terms.exit, self.terms.limit)

    @property
    def _trend(self) -> Trend | None:
        elapsed = self._elapsed(self.years())
        return None if elapsed is None else Trend(elapsed, self._ahead, self.priors if self.drift else None)

    @cached_property
    def _part(self) -> Family:
        index = self._sign * self.series[self._complete] + 0.0  # adding zero turns -0.0 into 0.0
        return family_of(str(self.family), index, self.years(), self._trend)

    def components(self) -> Sequence[Named]:
        return [Named(self._part)]

    def _in_unit(self, value: float, digits: int = 6) -> str:
        return f"{roughly(value, digits)} {self.unit}".strip()

    def describe(self) -> str:
        terms = self.terms
        law = "floored normal" if self.family == "floored_normal" else self._part.describe()
        direction = "up" if terms.side > 0 else "down"
        return (
            f"A cover on {self.label}, paying from {self._in_unit(terms.strike)} {direction} to "
            f"{self._in_unit(terms.exit)}, limit {amount(terms.limit)}; {law} seasons{self._form}"
        )

    def remarks(self) -> Iterator[Remark]:
        index = self.series[self._complete]
        paid = self.terms.paid(index)
        yield Remark(
            "scope",
            f"The loss is the contract's payment for {self.priced_year}, at a tick of {amount(self.terms.tick)}. It "
            f"would have paid in {np.count_nonzero(paid)} of {len(paid)} seasons, a burning cost of "
            f"{roughly(paid.mean(), 4)} a year.",
        )
        first, last = self.years()[[0, -1]]
        ends = self.times[(self.times < first) | (self.times > last)]
        if len(ends):
            yield Remark("scope", f"Incomplete seasons at the ends of the record are in no figure: {listing(ends)}.")
        missing = np.setdiff1d(np.arange(first, last), self.years())
        if len(missing):
            yield Remark.warning(
                "incomplete_seasons",
                f"Incomplete seasons are in no figure: {listing(missing, 20)}. If they were unusual, the price is "
                "biased. Fill their gaps with crop.fill_gaps, lower min_reported, or choose a period without them.",
            )
        patched = np.intersect1d(self.with_gaps, self.years())
        if len(patched):
            yield Remark(
                "missing_days",
                f"Some days are missing in {listing(patched)}. Sums and counts are scaled up from the days reported; "
                "min_reported = 1 leaves such seasons out.",
            )
        if self._sign < 0:
            yield Remark("mirrored", "The index is never positive, so the parameters describe its size.")
        if self.unit == "days" and self.family != "negative_binomial":
            yield Remark(
                "counted_days",
                "A count of days is fitted as continuous, so the chance of attaching runs high and that of "
                "exhausting low.",
            )
        within_reach = index.min() - np.ptp(index) <= self.strike <= index.max() + np.ptp(index)
        if not within_reach or paid.min() > 0:
            yield Remark.warning(
                "remote_strike",
                f"The strike, {amount(self.strike)}, lies outside the past index, {roughly(index.min())} to "
                f"{self._in_unit(index.max(), 3)}. Check its unit, and pays.",
            )

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        yield None, self._fitted_terms.law(self._part.law(values))

    def index_quantiles(self, values: Values, levels: Array) -> Array:
        """Quantiles of next season's index, mixed over any draws."""
        return self._sign * self._part.law(values).pooled().quantile(levels if self._sign > 0 else 1 - levels)

    def moved_along_trend(self, twin: Values) -> Array:
        """Each season's index, moved along the trend to the season priced."""
        moved = self.series.copy()
        part = self._part
        moved[self._complete] += self._sign * (moved_along_trend(part, twin, part.law(twin)) - part.losses)
        return moved

    def past_losses(self, twin: Values) -> PastLosses:
        paid = self.terms.paid(self.series[self._complete])
        law = self._fitted_terms.law(self._part.past_law(twin), paid.shape)
        return past_figures(self.years(), paid, law, "Try another severity.")

    def _sizes(self, twin: Values) -> Sizes:
        """The seasons, each scored by the twin's chance of a higher index. An atom's score is drawn from its range."""
        law = self._part.past_law(twin)
        recorded = self._part.recorded
        above, at_least = law.sf(recorded.losses), law.sf(before_atoms(recorded.losses))
        scores = at_least - (at_least - above) * np.random.default_rng(0).random(len(recorded))
        if self._sign < 0:
            scores = 1 - scores
        return Sizes(recorded, np.clip(scores, 1e-300, 1 - 1e-16), bounded=self.family == "gev")

    def _fit(self, twin: Values) -> Check:
        sizes = self._sizes(twin)
        if self.pays == "low":  # the test weighs small scores most, so those must be the seasons that pay
            sizes = sizes._replace(scores=1 - sizes.scores)
        return sizes.fit()

    def _fits_by_family(self) -> dict[str, Check]:
        fits = {}
        for name in FAMILIES:
            with suppress(InputError):  # such as a law that allows no zeros
                other = replace(self, family=name, priors={})
                fits[name] = other._fit(other.estimate().values)
        return fits

    def check_assumptions(self, twin: Values) -> Iterator[Check]:
        index = self.series[self._complete]
        sizes = self._sizes(twin)
        yield trend_check(sizes, self.years(), index, partial(self._in_unit, digits=4), *self._against_trend())
        yield fit_check(self._fit(twin), self._fits_by_family)
        yield spread_check(sizes.scores, self.years(), self._since)

    def _since(self, year: int) -> dict[str, Any]:
        kept = self.times >= year
        return {"series": self.series[kept], "times": self.times[kept]}

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        series = self.series.copy()
        series[self._complete] = self._sign * self._part.replicate(values, rng)["losses"]
        return {"series": series}

    def years(self) -> Array:
        return self.times[self._complete]

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        kept = self.times < year
        earlier = replace(self, series=self.series[kept], times=self.times[kept], next_year=year, yields=None)
        return earlier, {None: self.terms.paid(self.series[self.times == year])}
