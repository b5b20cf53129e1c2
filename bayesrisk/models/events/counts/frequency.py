"""Yearly loss counts alone: Poisson or negative binomial with exposure and trend, or binomial."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk.errors import InputError, whole_setting
from bayesrisk.experience import checks
from bayesrisk.experience.covariates import GivenCovariates, by_years, checked_covariates
from bayesrisk.experience.design import Covariates
from bayesrisk.experience.labels import aligned
from bayesrisk.inference.composite import Composite
from bayesrisk.inference.contract import Named, Values
from bayesrisk.inference.model import Model
from bayesrisk.inference.specification import Filled, OptionalNumbers
from bayesrisk.laws.batch import Array, Numbers, default, frozen_class
from bayesrisk.laws.counts import CountLaw
from bayesrisk.models.events.counts.thinning import Thinning
from bayesrisk.models.events.counts.yearly import CountForm, YearlyCounts, yearly_counts
from bayesrisk.models.events.history.build import checked_counts, refuse_unexposed
from bayesrisk.models.events.history.exposures import latest_exposure_note
from bayesrisk.models.events.record import CountFamily
from bayesrisk.remarks import Remark


@frozen_class
class FrequencyModel(Composite, Model):
    """Yearly counts with mean rate * exposure * exp(trend * (year - middle year) + effects of covariates).

    `rate` is in losses a year, per unit of exposure if there is one.

    Parameters
    ----------
    counts : array_like
        The number of losses in each year.
    family : str
        "poisson"; "negative_binomial", which adds `dispersion`; or "binomial", with a `probability` for each trial.
    times : array_like, optional
        The years.
    exposure : array_like, optional
        Each year's exposure, in any unit.
    trend : bool
        Whether the rate changes by a fixed share each year.
    trials : int, optional
        The most losses possible in a year, for the binomial.
    next_year : int, optional
        The year to price. By default it is the year after the last.
    next_exposure : float, optional
        That year's exposure. By default it is the last year's.
    covariates, next_covariates
        As for `EventModel`. They act on the rate.
    priors : mapping, optional
        Priors that replace the defaults, by parameter name.

    Examples
    --------
    >>> round(FrequencyModel([1, 9, 0], exposure=[10, 90, 0]).mle()["rate"], 9)
    0.1
    """

    counts: Numbers
    _: KW_ONLY
    family: CountFamily = "poisson"
    times: Filled = default(None)
    exposure: OptionalNumbers = default(None)
    trend: bool = False
    trials: int | None = None
    next_year: int | None = None
    next_exposure: float | None = None
    covariates: GivenCovariates = default(None)
    next_covariates: Mapping[str, Any] | None = None

    _usual_columns, _other_columns = ("counts", "time"), ("exposure", "covariates")

    def __post_init__(self) -> None:
        self._set(**aligned(self, "counts", "exposure"))
        counts, times = checked_counts(self.counts, self.times)
        order = np.argsort(times)
        self._set(**checked_covariates(self.covariates, None, self.next_covariates, self.counts))
        if self.covariates:
            self._set(covariates=by_years(self.covariates, times))
        if self.exposure is not None:
            exposure = checks.amounts(self.exposure, "The exposure", len(counts))
            refuse_unexposed(counts, exposure, self.counts)
            if not exposure.any():
                raise InputError("Every exposure is zero. Give at least one year with exposure.")
            self._set(exposure=exposure[order])
        if self.next_exposure is not None and (self.exposure is None or not 0 < self.next_exposure < np.inf):
            raise InputError("next_exposure must be positive, and needs the past exposures too.")
        if self.family == "binomial" and (self.trend or self.exposure is not None or self.covariates):
            raise InputError("The binomial frequency takes no trend or exposure, and no covariates. Use poisson.")
        if self.next_year is not None:
            self._set(next_year=whole_setting("next_year", self.next_year, 0, 10**9))
        self._set(counts=counts[order], times=times[order])
        super().__post_init__()

    @cached_property
    def frequency_model(self) -> YearlyCounts:
        """The one part, which an event model has too."""
        exposure = np.ones(len(self.counts)) if self.exposure is None else self.exposure
        years, ahead = self.times[exposure > 0], self.priced_year if self.trend else None
        covariates = Covariates.of_series(self.covariates, self.next_covariates, years, years, ahead)
        return yearly_counts(
            CountForm(self.family, self.trend, trials=self.trials),
            counts=self.counts,
            years=self.times,
            exposure=exposure,
            next_exposure=self.next_exposure or float(exposure[exposure > 0][-1]),
            has_exposure=self.exposure is not None,
            priced_year=self.priced_year,
            thinning=Thinning(np.ones(len(self.counts))),
            covariates=covariates,
        )

    def components(self) -> Sequence[Named]:
        return [Named(self.frequency_model)]

    @property
    def priced_year(self) -> int:
        """The year that `law` describes."""
        return int(self.times[-1]) + 1 if self.next_year is None else self.next_year

    def observation_labels(self) -> Mapping[str, Mapping[str, Array]]:
        return {"counts": {"year": self.times[self.frequency_model.exposed]}}

    def describe(self) -> str:
        return self.frequency_model.describe()

    def remarks(self) -> Iterator[Remark]:
        if self.frequency_model.covariates:
            yield from self.frequency_model.covariates.remarks()
        if self.exposure is not None and self.next_exposure is None:
            yield latest_exposure_note(self.frequency_model.next_exposure)

    def law(self, values: Values) -> CountLaw:
        """Next year's count law.

        Parameters
        ----------
        values : mapping
            The parameters, such as `fit.values`.

        Returns
        -------
        CountLaw
            One law for each draw.
        """
        return self.frequency_model.law(values)

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        return {"counts": self.frequency_model.simulated(values, rng)}
