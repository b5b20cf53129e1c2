"""Collects figures as they are computed, and turns them into a quote with its notes and warnings."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayesrisk.errors import listing
from bayesrisk.laws import elementary
from bayesrisk.laws.bands import band_of, check_band
from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.forecast import Risk, draw_shape
from bayesrisk.pricing import burning_cost
from bayesrisk.pricing.infinities import marked, settle
from bayesrisk.pricing.invariants import hold_together
from bayesrisk.pricing.measures import Doubt, Figures, Measure, Quotient, headline
from bayesrisk.pricing.payment import Payment
from bayesrisk.pricing.quote import ANSWERS, COLUMNS, WHOLE, Quote
from bayesrisk.remarks import Check, Remark, failures_among, notes_among, warnings_among

MOST_KEPT_VALUES = 20_000_000


class Priceable(Protocol):
    """A year's payment whose measures can be computed."""

    @property
    def is_unlimited(self) -> bool: ...
    def figures(self, measures: Sequence[Measure], predictive: bool) -> Figures: ...


def computed(
    risk: Risk, measures: Sequence[Measure], payment_for: Callable[[AnnualLoss], Priceable]
) -> dict[str, Figures]:
    """The measures of `payment_for(loss)` for the risk's "reference" and "posterior", as far as it has them."""

    def mixture(loss: AnnualLoss) -> Figures:
        payment = payment_for(loss)
        if isinstance(payment, Payment):
            payment = replace(payment, each_draw=False)
        return payment.figures(measures, True)

    figures = {"reference": payment_for(risk.reference).figures(measures, False)} if risk.reference else {}
    if risk.posterior:
        payment = payment_for(risk.posterior)
        lowest = risk.lowest_tail_index if payment.is_unlimited else None
        measures = measures if lowest is None else marked(measures, lowest)
        with elementary.suited_to(int(np.prod(risk.posterior.batch_shape))):
            figures["posterior"] = payment.figures(measures, True)
        if lowest is not None:
            settle(figures["posterior"], measures, risk.posterior, lowest, mixture)
    return figures


def _labelled(kept: Mapping[str, Sequence[tuple[dict[str, Any], Array]]], grouped: bool) -> xr.Dataset:
    """A variable for each measure, from the draws of each of its figures with their labels. Gaps are NaN."""
    axes: dict[str, dict[Any, int]] = defaultdict(dict)
    for figures in kept.values():
        for labels, _ in figures:
            for dim, label in labels.items():
                if grouped or dim != "group":
                    axes[dim].setdefault(label, len(axes[dim]))
    if "level" in axes:
        axes["level"] = {level: place for place, level in enumerate(sorted(axes["level"]))}
    variables = {}
    coords = {dim: list(axis) for dim, axis in axes.items()}
    for name, figures in kept.items():
        first_labels, first_values = figures[0]
        dims = [dim for dim in first_labels if dim in axes]
        chains, draws = first_values.shape
        cube = np.full((chains, draws, *(len(axes[dim]) for dim in dims)), np.nan)
        by_label = np.moveaxis(cube, (0, 1), (-2, -1))  # a view, with the draws last
        for labels, values in figures:
            by_label[tuple(axes[dim][labels[dim]] for dim in dims)] = values
        variables[name] = ("chain", "draw", *dims), cube
        coords |= {"chain": list(range(chains)), "draw": list(range(draws))}
    return xr.Dataset(variables, coords)


def _answers(priced: Mapping[str, Figures], count: int, band: float) -> list[dict[str, float]]:
    """The `ANSWERS` of each of `count` measures. Those that do not apply are NaN."""
    columns = {name: np.full(count, np.nan) for name in ANSWERS}
    if "reference" in priced:
        columns["reference"] = priced["reference"].draws[:, 0]
    if "posterior" in priced:
        figures = priced["posterior"]
        columns["predictive"] = figures.predictive
        columns["mc_error"] = np.where(np.isfinite(figures.predictive), figures.errors, np.nan)
        known = figures.draws[:, ~np.isnan(figures.draws).all(axis=0)]  # a simulation may skip draws
        if known.size:
            columns["lower"], columns["median"], columns["upper"] = band_of(known.T, band)
            shares = figures.share_infinite
            columns["share_infinite"] = np.isinf(known).mean(axis=1) if shares is None else shares
    return [{name: column[row] for name, column in columns.items()} for row in range(count)]


class _Place(NamedTuple):
    """The figures that a remark is about."""

    cover: str
    group: str | None
    in_headline: bool


def _rests_on_few_draws(measure: Measure, predictive: float, per_draw: Array) -> bool:
    """Whether the most extreme 1% of the draws carry a predictive mean or premium."""
    known = np.sort(per_draw[np.isfinite(per_draw)])
    if len(known) < 200:
        return False
    extreme = known[-len(known) // 100 :]
    if measure.name == "mean":
        return bool(extreme.sum() > 0.25 * np.abs(known).sum())
    return bool(measure.principle and measure.principle.reweights and predictive > extreme[0])


class QuoteBuilder:
    """Collects the rows, draws and remarks of a quote.

    `quoted` names the covers on the first screen. A doubt is a warning if it touches one of their headline figures,
    and otherwise a note. Without `quoted`, every doubt is a warning.
    """

    def __init__(self, band: float, can_cap: bool = False, quoted: Collection[str] | None = None) -> None:
        check_band(band)
        self.band = band
        self._can_cap = can_cap
        self._quoted = quoted
        self.remarks: list[Remark] = []
        self._doubts: dict[tuple[str, str], list[_Place]] = defaultdict(list)  # by code and text
        self._rows: list[dict[str, Any]] = []
        self._kept: dict[str, list[tuple[dict[str, Any], Array]]] = defaultdict(list)
        self._kept_values = 0
        self._infinite: list[tuple[_Place, Measure]] = []
        self._has_whole = False

    def warn(self, code: str, text: str) -> None:
        """Add a warning."""
        self.remarks.append(Remark.warning(code, text))

    def enter(
        self, risk: Risk, cover: str, measures: Sequence[Measure], payment_for: Callable[[AnnualLoss], Priceable]
    ) -> None:
        """Compute and record the measures of one cover; `payment_for(loss)` is what it pays."""
        self.record(risk, cover, measures, computed(risk, measures, payment_for))

    def record(
        self,
        risk: Risk,
        cover: str,
        measures: Sequence[Measure],
        priced: Mapping[str, Figures],
        quotients: Iterable[Quotient] = (),
    ) -> None:
        """Record what `computed` found for one cover."""
        leading = headline(measures)
        self._has_whole |= risk.group is None
        for figures in priced.values():
            hold_together(figures, measures)
            for doubt in figures.doubts:
                self._add(doubt, _Place(cover, risk.group, doubt.touches(leading)))
        simulated = [size for figures in priced.values() for size in figures.simulated]
        if simulated:
            self.remarks.append(Remark("simulated", f"{cover!r} is simulated: {'; '.join(simulated)}."))

        answers = _answers(priced, len(measures), self.band)
        shape = draw_shape(risk.posterior) if risk.posterior else (1, 1)
        per_draw = (priced.get("posterior") or priced["reference"]).draws.reshape(len(measures), *shape)
        for row, measure in enumerate(measures):
            entry = self._add_row(cover, risk.group, measure, answers[row], per_draw[row])
            self._review(entry, measure, per_draw[row].ravel(), _Place(cover, risk.group, measure in leading))
        for quotient in quotients:
            for row, measure in enumerate(measures):
                if measure.name == quotient.measure:
                    named = replace(measure, name=quotient.name)
                    self._add_row(cover, risk.group, named, answers[row], per_draw[row], quotient.divisor)

    def _add_row(
        self,
        cover: str,
        group: str | None,
        measure: Measure,
        answer: Mapping[str, float],
        draws: Array,
        unit: float = 1.0,
    ) -> dict[str, Any]:
        """Add one figure, divided by `unit`, to the table and to the draws that are kept."""
        loading = None if measure.principle is None else str(measure.principle)
        entry = {"cover": cover, "measure": measure.name, "level": measure.level, "group": group}
        entry |= {"principle": measure.principle.name if measure.principle else None, "loading": loading}
        entry |= {name: value if name == "share_infinite" else value / unit for name, value in answer.items()}
        self._rows.append(entry)
        self._kept_values += draws.size
        if self._kept_values <= MOST_KEPT_VALUES:
            labels: dict[str, Any] = {"cover": cover, "group": WHOLE if group is None else group}
            if measure.level:
                labels["level"] = measure.level
            if loading:
                labels["principle"] = loading
            self._kept[measure.name].append((labels, draws / unit))
        return entry

    def rows(self, cover: str, measure: str) -> list[dict[str, Any]]:
        """The rows recorded so far for one measure of one cover."""
        return [row for row in self._rows if (row["cover"], row["measure"]) == (cover, measure)]

    def _add(self, doubt: Doubt, place: _Place) -> None:
        self._doubts[doubt.code, f"{place.cover!r}: {doubt.text}"].append(place)

    def _review(self, entry: dict[str, Any], measure: Measure, per_draw: Array, place: _Place) -> None:
        """Notice figures that do not exist, and means that rest on a few draws."""
        quoted = entry["reference"] if np.isnan(entry["share_infinite"]) else entry["predictive"]
        if np.isinf(quoted):
            self._infinite.append((place, measure))
        elif measure.name in ("mean", "premium") and _rests_on_few_draws(measure, entry["predictive"], per_draw):
            text = (
                f"the predictive {measure.principle or 'mean'} rests on the most extreme 1% of draws, so it will vary "
                "with the seed. Read the band beside it."
            )
            self._add(Doubt("extreme_draws", text), place)

    def _is_shown(self, place: _Place) -> bool:
        """Whether the first screen shows the figures. It shows groups only without covers, or without a whole."""
        if self._quoted is None:
            return True
        if place.cover not in self._quoted or not place.in_headline:
            return False
        return place.group is None or place.cover == "gross" or not self._has_whole

    def _doubt_remarks(self) -> Iterator[Remark]:
        for (code, text), places in self._doubts.items():
            shown = [place for place in places if self._is_shown(place)]
            groups = dict.fromkeys(place.group for place in shown or places)
            remark = Remark(code, text, is_warning=bool(shown))
            yield remark if None in groups else remark.prefixed(f"For {listing(groups, 4)}, ")

    def _infinite_remarks(self) -> Iterator[Remark]:
        """A warning of the infinite figures that are shown, and a note of the others."""
        shown = [(place.cover, measure) for place, measure in self._infinite if self._is_shown(place)]
        told = {(cover, measure.key) for cover, measure in shown}
        others = [(place.cover, measure) for place, measure in self._infinite if (place.cover, measure.key) not in told]
        if shown:
            yield Remark.warning("infinite", self._why_infinite(shown))
        if others:
            yield Remark("infinite", self._why_infinite(others))

    def _why_infinite(self, infinite: Sequence[tuple[str, Measure]]) -> str:
        labels: dict[str, dict[str, None]] = defaultdict(dict)  # the figures of each cover
        lacking: dict[str, None] = {}  # what the tail lacks
        for cover, measure in infinite:
            labels[cover][measure.label] = None
            moment = "a finite variance" if measure.name == "sd" else "a finite mean"
            lacking[measure.principle.needs if measure.principle else moment] = None
        covers: dict[str, list[str]] = defaultdict(list)
        for cover, names in labels.items():
            covers[", ".join(names)].append(repr(cover))
        figures = "; ".join(f"{names} of {listing(alike)}" for names, alike in covers.items())
        implied = "a finite variance" if "a finite mean" in lacking else ""
        lacks = " or ".join(need for need in lacking if need != implied)
        drawn = any(not np.isnan(row["share_infinite"]) for row in self._rows)
        if drawn:
            finding = f"A tail too heavy for {lacks} cannot be ruled out, so these are infinite predictively"
        else:
            finding = f"The fitted tail is too heavy for {lacks}, so these are infinite"
        remedy = "Set maximum_loss to make every figure finite." if self._can_cap else "Only a limit makes them finite."
        return f"{finding}: {figures}. {remedy}"

    def _dataset(self) -> xr.Dataset:
        if self._kept_values > MOST_KEPT_VALUES:
            text = "There are too many figures to keep every draw. Price fit.forecast(group) for one group's."
            self.remarks.append(Remark("draws_not_kept", text))
            return xr.Dataset()
        return _labelled(self._kept, any(row["group"] is not None for row in self._rows))

    def quote(
        self, remarks: Sequence[Remark] = (), checks: Sequence[Check] = (), experience: Iterable[dict[str, Any]] = ()
    ) -> Quote:
        """The finished quote. Failed checks come first, then the forecast's own `remarks`, then those of pricing."""
        draws = self._dataset()
        table = pd.DataFrame(self._rows, columns=COLUMNS)
        table["level"] = table.level.astype(float)
        failed = failures_among(checks)
        remarks = [remark for remark in remarks if remark.code not in {failure.code for failure in failed}]
        remarks = [*failed, *remarks, *self._infinite_remarks(), *self.remarks, *self._doubt_remarks()]
        past = pd.DataFrame(experience, columns=burning_cost.COLUMNS).astype({"year": "Int64"})
        return Quote(table, draws, self.band, notes_among(remarks), warnings_among(remarks), tuple(checks), past)
