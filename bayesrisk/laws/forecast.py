"""What pricing takes: next year's loss by group, at a point estimate and over posterior draws."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, listing
from bayesrisk.laws.base import Law
from bayesrisk.laws.batch import Array
from bayesrisk.laws.convergence import convergence_warnings
from bayesrisk.laws.counts import AnnualLoss, Compound
from bayesrisk.laws.derived import Payout
from bayesrisk.laws.policies import PastTerms, TermsByGroup
from bayesrisk.laws.totals import has_events, in_step, total_of
from bayesrisk.remarks import Check, Remark, ShownAsTable, notes_among, warnings_among

CREDIBLE = 0.001  # a tail with a smaller posterior chance than this is ruled out
MAX_PARTS = 2000  # of a total, which holds all their draws at once

type GroupLaws = Iterable[tuple[str | None, AnnualLoss]]  # the group None is the whole
type Losses = AnnualLoss | Mapping[str | None, AnnualLoss] | Book


class Book(NamedTuple):
    """The groups' laws, made one at a time because a large book's would not fit in memory together."""

    laws: Callable[[], GroupLaws]
    # The whole's law with each group weighted by its liability; None if that is the usual weighting.
    weighted: Callable[[Mapping[str, float]], AnnualLoss | None] = lambda _: None

    @classmethod
    def of(cls, losses: Losses | None) -> "Book":
        """The book of one law, of a law for each group, or of none."""
        if isinstance(losses, Book):
            return losses
        if isinstance(losses, Mapping):
            return cls(losses.items)
        return cls(({} if losses is None else {None: losses}).items)


class PastLosses(NamedTuple):
    """The user's own experience, to set beside a forecast."""

    years: Array  # those observed
    place: Array  # of each loss's year among them
    losses: Array
    counted: Array  # whether the model describes each loss
    censored: Array
    law: AnnualLoss  # the twin's law of each of those years' counted losses, along its last axis if they differ
    advice: str = ""  # for a cover whose past the model would not produce
    volume: Array | None = None  # of each year as it was seen, if next year is one
    groups: Mapping[str, "PastLosses"] = MappingProxyType({})
    terms: PastTerms | TermsByGroup | None = None  # next year's, if the losses are before any

    @property
    def as_written(self) -> Array:
        """Each loss on next year's terms."""
        return self.terms.average(self.losses) if self.terms else self.losses


class ListStart(NamedTuple):
    """Where a list of losses starts."""

    size: float
    density: float  # the share of its losses in a unit of log size, just above the start
    deductible: float  # the lowest that comes off next year's losses
    is_cut: bool  # whether smaller losses were plainly left out
    is_stated: bool  # as a truncation point, and not only seen


class Review(NamedTuple):
    """What a fit knows of the trust that its forecast deserves."""

    checks: Sequence[Check] = ()
    mended: Callable[[Mapping[str, Any]], AnnualLoss | None] = lambda _: None  # the twin's law under a check's remedy
    past: PastLosses | None = None
    lowest_tail_index: Callable[[str | None], float | None] = lambda _: None  # that the data cannot rule out, by group
    can_cap: bool = False  # whether the model takes a maximum_loss
    is_total: bool = False  # whether the whole is the sum of independent groups
    list_starts: Mapping[str | None, ListStart] = MappingProxyType({})  # by group, if every listed loss is counted


_UNREVIEWED = Review()


class Risk(NamedTuple):
    """One group's loss: at the point estimate, over the draws, or both."""

    group: str | None
    reference: AnnualLoss | None
    posterior: AnnualLoss | None
    lowest_tail_index: float | None = None

    @property
    def central(self) -> AnnualLoss:
        """The reference, or the posterior if there is no reference."""
        loss = self.reference or self.posterior
        assert loss is not None
        return loss


@runtime_checkable
class Forecaster(Protocol):
    """Anything that makes a forecast, such as a fit."""

    def to_forecast(self) -> "Forecast": ...


type Subject = Forecast | Forecaster | Law | Compound


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(ShownAsTable):
    """Next year's loss, ready for `price`. `fit.to_forecast()` makes one, and so can you.

    Parameters
    ----------
    reference : Law, Compound or mapping, optional
        The loss at a point estimate, in money. A mapping gives a law for each group, and None names the whole.
    posterior : Law, Compound or mapping, optional
        The same, with parameters that vary over `chain` and `draw`.
    remarks : tuple of Remark
        Notes and warnings that travel with every price.
    advice : callable, optional
        Given an attachment below the smallest loss that is counted, says how to price it.
    review : optional
        A fit's checks and past losses. `fit.to_forecast()` fills it in.

    Examples
    --------
    >>> from bayesrisk import laws, price
    >>> forecast = Forecast(laws.GPD(0, 2), laws.GPD(0, [1, 2, 6]))
    >>> mean = price(forecast).get("mean")
    >>> mean.reference, mean.predictive
    (2.0, 3.0)
    """

    reference: Losses | None = None
    posterior: Losses | None = None
    remarks: tuple[Remark, ...] = ()
    advice: Callable[[float], str] | None = field(default=None, kw_only=True)
    review: Review = field(default=_UNREVIEWED, kw_only=True)

    def __post_init__(self) -> None:
        if self.reference is None and self.posterior is None:
            raise InputError("A forecast needs a reference law, a posterior law, or both.")

    @classmethod
    def total(cls, parts: Mapping[str, "Subject"], liability: Mapping[str, float] | None = None) -> "Forecast":
        """Add independent fits of any kind, draw by draw. Each is a group of the result, and their sum is its whole.

        Parameters
        ----------
        parts : mapping
            Each segment's name, and its fit, forecast or law.
        liability : mapping, optional
            For a segment whose figures are ratios, such as a loss cost, the money behind a ratio of one.

        Returns
        -------
        Forecast
            Its quote also has the benefit of diversification, and each segment's share of the ES.

        Examples
        --------
        >>> from bayesrisk import laws, price
        >>> fire, crop = laws.Compound(laws.Poisson(2), laws.GPD(0, 5)), laws.Beta(1, 9)
        >>> book = Forecast.total({"fire": fire, "crop": crop}, liability={"crop": 200})
        >>> round(price(book).get("mean").reference, 6)
        30.0
        """
        if not isinstance(parts, Mapping) or not 0 < len(parts) <= MAX_PARTS:
            raise InputError(
                f'A total takes 1 to {MAX_PARTS:,} segments by name, as in {{"fire": fit, "crop": other}}.'
            )
        forecasts = {str(name): forecast_of(part) for name, part in parts.items()}
        units = {str(name): amount for name, amount in (liability or {}).items()}
        wrong = [name for name, unit in units.items() if name not in forecasts or not 0 < unit < np.inf]
        if wrong:
            raise InputError(f"liability gives segments a positive amount by name. Correct it for {listing(wrong)}.")
        risks = {name: forecast.risk() for name, forecast in forecasts.items()}

        reference = posterior = None
        if all(risk.reference for risk in risks.values()):
            reference = _book_of_segments({name: risk.central for name, risk in risks.items()}, units)
        if any(risk.posterior for risk in risks.values()):
            posterior = _book_of_segments({name: risk.posterior or risk.central for name, risk in risks.items()}, units)

        remarks = [independence([risk.central for risk in risks.values()])]
        lowest: dict[str | None, float] = {}
        starts: dict[str | None, ListStart] = {}
        for name, forecast in forecasts.items():
            remarks += [warning.prefixed(f"{name}: ") for warning in forecast.warnings]
            tail_index = risks[name].lowest_tail_index
            if tail_index:
                lowest[name] = tail_index
            if name not in units and None in forecast.review.list_starts:
                starts[name] = forecast.review.list_starts[None]
        if lowest:
            lowest[None] = min(lowest.values())
        review = Review(lowest_tail_index=lowest.get, is_total=True, list_starts=starts)
        return cls(reference, posterior, tuple(remarks), review=review)

    @property
    def notes(self) -> tuple[Remark, ...]:
        """The remarks that explain the figures."""
        return notes_among(self.remarks)

    @property
    def warnings(self) -> tuple[Remark, ...]:
        """The remarks that say why a figure may be wrong."""
        return warnings_among(self.remarks)

    @property
    def law(self) -> AnnualLoss:
        """The whole's law: over the draws if there are any."""
        risk = self.risk()
        return risk.posterior or risk.central

    @property
    def twin(self) -> "Forecast | None":
        """The forecast at the point estimate alone, if this one has that and a posterior."""
        return None if self.reference is None or self.posterior is None else replace(self, posterior=None)

    def forecasts(self) -> Iterator[tuple[str | None, AnnualLoss]]:
        """Yield each group and its law: over the draws if there are any."""
        return ((risk.group, risk.posterior or risk.central) for risk in self.risks())

    def risks(self) -> Iterator[Risk]:
        """Pair each group's law over the draws with its law at the point estimate."""
        if self.posterior is None:
            yield from (Risk(group, loss, None) for group, loss in self._references.items())
        for group, loss in Book.of(self.posterior).laws():
            yield Risk(group, self._references.get(group), loss, self.review.lowest_tail_index(group))

    @cached_property
    def _references(self) -> dict[str | None, AnnualLoss]:
        return dict(_at_one_point(self.reference))

    @property
    def _count(self) -> int:
        """How many risks there are, as far as that is known without building each one's law over the draws."""
        return max(len(self._references), 1)

    def risk(self, group: str | None = None) -> Risk:
        """One group's risk, or the whole's. With groups but no whole, it is the first group's."""
        first = None
        for risk in self.risks():
            if risk.group == group:
                return risk
            first = first or risk
        if group is not None or first is None:
            raise InputError(f"There is no group {group!r} to price.")
        return first

    def under(self, risk: Risk, liability: float | Mapping[str, float]) -> Risk:
        """The risk that a cover sees. A liability for each group weights the whole as that cover does."""
        if risk.group is not None or not isinstance(liability, Mapping):
            return risk
        reference, posterior = (Book.of(losses).weighted(liability) for losses in (self.reference, self.posterior))
        return Risk(None, reference or risk.reference, posterior or risk.posterior)

    def _shown(self) -> tuple[str, pd.DataFrame, Iterable[str]]:
        rows = [
            (group, *(np.nan if loss is None else float(np.median(loss.mean())) for loss in (reference, posterior)))
            for group, reference, posterior, _ in self.risks()
        ]
        table = pd.DataFrame(rows, columns=["group", "reference", "median"])
        return "Next year's expected loss", table, self.remarks


def independence(losses: Sequence[AnnualLoss]) -> Remark:
    """What a total assumes, and what a cover on it means."""
    text = "The total assumes that the segments are independent. Shared events or causes would make its tail heavier."
    events = [has_events(loss) for loss in losses]
    if any(events):
        text += " In the total, a layer takes each loss of every segment, and annual terms apply to the whole book."
        if not all(events):
            text += " A segment's yearly figure counts as one loss."
    return Remark("independent", text)


def _book_of_segments(losses: Mapping[str, AnnualLoss], units: Mapping[str, float]) -> Book:
    """The segments in money, and their sum as the whole. `units` has the money behind those that are ratios."""

    def refuse_weights(_: Mapping[str, float]) -> None:
        raise InputError("A total's segments are in money already. Give the cover one liability, or none.")

    in_money = [
        loss.through(Payout.proportional(units[name])) if name in units else loss for name, loss in losses.items()
    ]
    segments = in_step(in_money)
    laws = [*zip(losses, segments, strict=True), (None, total_of(segments))]
    return Book(laws.copy, refuse_weights)


def _at_one_point(losses: Losses | None) -> GroupLaws:
    for group, loss in Book.of(losses).laws():
        if np.prod(loss.batch_shape) != 1:
            raise InputError("The reference must have one value for each parameter, not a posterior.")
        yield group, loss


def _with_draws_checked(forecast: Forecast) -> Forecast:
    """A fit has checked its own draws, but laws that were built on a trace have had no check."""
    if forecast.review is not _UNREVIEWED or isinstance(forecast.posterior, Book):
        return forecast
    if any(warning.code == "not_converged" for warning in forecast.warnings):
        return forecast
    warnings = convergence_warnings(law for _, law in Book.of(forecast.posterior).laws())
    return replace(forecast, remarks=(*forecast.remarks, *warnings)) if warnings else forecast


def forecast_of(subject: Subject, reference: Subject | None = None) -> Forecast:
    """The forecast of a fit or a law. `reference` replaces its point estimate."""
    if isinstance(subject, Law | Compound):
        subject = Forecast(subject) if draw_shape(subject) == (1, 1) else Forecast(None, subject)
    elif isinstance(subject, Forecaster):
        subject = subject.to_forecast()
    elif not isinstance(subject, Forecast):
        raise InputError(f"Cannot price a {type(subject).__name__}. Pass model.sample(), model.mle() or a law.")
    subject = _with_draws_checked(subject)
    if reference is None:
        return subject
    point = forecast_of(reference)
    return replace(
        subject, reference=point.posterior or point.reference, posterior=subject.posterior or subject.reference
    )


def draw_shape(loss: AnnualLoss) -> tuple[int, int]:
    """The law's batch shape as (chain, draw)."""
    shape = loss.batch_shape
    if len(shape) > 2:
        raise InputError(f"The law's parameters have shape {shape}. Select one group, leaving chain and draw.")
    chains, draws = (1, 1, *shape)[-2:]
    return chains, draws


def liability_shares(groups: Sequence[str], liability: Mapping[str, float]) -> Array:
    """Each group's share of a cover's liability, which must name these groups and no others."""
    unknown = liability.keys() - set(groups)
    if unknown:
        known = f"The groups are: {listing(groups)}." if len(groups) else "This model has no groups: give one number."
        raise InputError(f"A cover gives a liability for {listing(map(repr, sorted(unknown)))}, not a group. {known}")
    missing = [group for group in groups if group not in liability]
    if missing:
        raise InputError(f"A cover gives no liability for {listing(map(repr, missing))}. Add it, or give one number.")
    return np.array([liability[group] for group in groups]) / sum(liability.values())
