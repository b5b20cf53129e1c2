"""What can be priced: a law, or anything that forecasts laws, such as a fit."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law
from bayesrisk.laws.counts import AnnualLoss, Compound


class Forecaster(Protocol):
    """The part of a fit that pricing sees."""

    @property
    def warnings(self) -> tuple[str, ...]: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    def forecasts(self) -> Iterator[tuple[str | None, AnnualLoss]]: ...


type Subject = Forecaster | Law | Compound


class Risk(NamedTuple):
    """One group's loss: at the point estimate, over the draws, or both."""

    group: str | None
    reference: AnnualLoss | None
    posterior: AnnualLoss | None
    sources: tuple[Subject | None, Subject | None] = (None, None)  # what forecast the two

    def under(self, liability: float | Mapping[str, float]) -> "Risk":
        """The risk that a cover sees. A liability for each group weights the book as that cover does."""
        if self.group is not None or not isinstance(liability, Mapping):
            return self
        reference, posterior = (
            getattr(source, "forecast_book", lambda _: None)(liability) or loss
            for source, loss in zip(self.sources, (self.reference, self.posterior), strict=True)
        )
        return self._replace(reference=reference, posterior=posterior)


def draw_shape(loss: AnnualLoss) -> tuple[int, int]:
    """The law's batch shape as (chain, draw)."""
    shape = loss.batch_shape
    if len(shape) > 2:
        raise InputError(f"The law's parameters have shape {shape}. Select one group, leaving chain and draw.")
    chains, draws = (1, 1, *shape)[-2:]
    return chains, draws


def _forecasts(subject: Subject) -> Iterator[tuple[str | None, AnnualLoss]]:
    if isinstance(subject, Law | Compound):
        return iter([(None, subject)])
    if not hasattr(subject, "forecasts"):
        raise InputError(f"Cannot price a {type(subject).__name__}. Pass model.sample(), model.mle() or a law.")
    return subject.forecasts()


def one_risk(subject: Subject, group: str | None = None) -> Risk:
    """One group's risk, or the whole's. A model with groups but no whole gives its first group."""
    first = None
    for risk in risks_of(subject):
        if risk.group == group:
            return risk
        first = first or risk
    if group is not None or first is None:
        raise InputError(f"There is no group {group!r} to price.")
    return first


def risks_of(subject: Subject, reference: Subject | None = None) -> Iterator[Risk]:
    """Pair each group's law over the draws with its law at the point estimate."""
    point = reference if reference is not None else getattr(subject, "twin", None)
    references = {} if point is None else dict(_forecasts(point))
    if any(np.prod(loss.batch_shape) != 1 for loss in references.values()):
        raise InputError("The reference must have one value for each parameter, not a posterior.")
    for group, loss in _forecasts(subject):
        if draw_shape(loss) == (1, 1) and point is None:
            yield Risk(group, loss, None, (subject, None))
        else:
            yield Risk(group, references.get(group), loss, (point, subject))
