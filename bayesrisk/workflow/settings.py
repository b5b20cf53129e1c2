"""The settings for sampling and for pricing, and the step that turns one fit into a result."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import pandas as pd

from bayesrisk.errors import ConvergenceWarning
from bayesrisk.experience.doubts import refuse_doubts
from bayesrisk.experience.years import calendar_year
from bayesrisk.inference.fit import Fit, PosteriorFit
from bayesrisk.inference.model import Model
from bayesrisk.io.model_file import PriceSection
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.models.kind import Exhibit, View
from bayesrisk.models.kinds import kind_of
from bayesrisk.pricing.builder import WHOLE
from bayesrisk.pricing.covers import Cover, as_covers
from bayesrisk.pricing.exceedance import DEFAULT_RETURN_PERIODS, check_periods
from bayesrisk.pricing.measures import check_levels
from bayesrisk.pricing.percent import in_unit_of_losses
from bayesrisk.pricing.price import DEFAULT_LEVELS, DEFAULT_PREMIUMS, check_principles, price
from bayesrisk.pricing.principles.moments import Principle
from bayesrisk.pricing.quote import Quote
from bayesrisk.progress import Progress
from bayesrisk.remarks import Check, failures_among
from bayesrisk.report.result import (
    CHECK_COLUMNS,
    DIAGNOSTICS,
    EXCEEDANCE_COLUMNS,
    EXPERIENCE_COLUMNS,
    PARAMETER_COLUMNS,
    RESULT_COLUMNS,
    Result,
)


class Sampling(NamedTuple):
    """The twin alone, or the posterior with these settings."""

    seed: int
    reference_only: bool
    draws: int | None = None
    tune: int = 500
    chains: int = 4
    accept: Sequence[str] | None = None  # if it is given, any other doubt in the fit's checks stops it

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of `Model.sample`."""
        if self.reference_only:
            return {}
        return {"seed": self.seed, "draws": self.draws, "tune": self.tune, "chains": self.chains}

    def fit(self, model: Model | View, cores: int | None = None, progress: Progress | None = None) -> Fit | View:
        """Fit the model. A view has nothing to fit."""
        if isinstance(model, View):
            return model
        fit = model.mle() if self.reference_only else self._sampled(model, cores, progress)
        if self.accept is not None:
            refuse_doubts(failures_among(fit.checks), self.accept)
        return fit

    def _sampled(self, model: Model, cores: int | None, progress: Progress | None) -> Fit:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the result carries it
            return model.sample(**self.settings, cores=cores, progress=progress)


class PricingSettings(NamedTuple):
    """The arguments of `price`."""

    covers: Sequence[Cover]
    levels: Sequence[float] = DEFAULT_LEVELS
    premiums: Sequence[Principle] = DEFAULT_PREMIUMS
    band: float = DEFAULT_BAND
    net: bool = False
    return_periods: Sequence[float] = DEFAULT_RETURN_PERIODS

    @classmethod
    def of(cls, covers: Cover | str | Sequence[Cover | str], **pricing: Any) -> "PricingSettings":
        """Check the terms before any fitting."""
        terms = cls(as_covers(covers), **pricing)
        check_periods(terms.return_periods)
        return terms._replace(levels=check_levels(terms.levels), premiums=check_principles(terms.premiums))


def _quote_exhibits(quote: Quote) -> Iterator[Exhibit]:
    premiums = quote.by_principle()
    if len(premiums) > 2 and premiums.shape[1] > 2:
        title = f"{'Predictive' if quote.table['median'].notna().any() else 'Reference'} premiums side by side"
        yield Exhibit("premiums", title, premiums.T.rename_axis("principle").reset_index())
    if "sd" in quote.draws and quote.draws.sizes["draw"] > 1:
        split = quote.variance_split()
        split = split[split.group == WHOLE].drop(columns="group") if "group" in split else split
        remark = "Process risk is chance itself. Parameter uncertainty is what more years of data would remove."
        yield Exhibit(
            "variance",
            "Where next year's variance comes from",
            split,
            bool(split.parameter_share.notna().any()),
            remark,
            shares=["parameter_share"],
        )


def priced(
    subject: Fit | View,
    terms: PricingSettings,
    exhibits: bool = True,
    section: PriceSection | None = None,
    progress: Progress | None = None,
) -> Result:
    """Price a fit or a view, and gather what its kind shows beside the prices."""
    if progress:
        progress("Pricing", None)
    kind = None if isinstance(subject, View) else kind_of(subject.model)
    if kind and isinstance(subject, Fit) and not terms.covers:
        terms = terms._replace(covers=kind.default_covers(subject))
    forecast = subject.to_forecast()
    terms = terms._replace(covers=in_unit_of_losses(terms.covers, forecast))
    quote = price(forecast, **terms._asdict(), progress=progress)
    section = section or PriceSection(levels=list(terms.levels), band=terms.band)
    fit = None if isinstance(subject, View) else subject
    description = subject.description if isinstance(subject, View) else subject.model.describe()
    of_kind: list[Exhibit] = []
    if isinstance(subject, View):
        of_kind += subject.exhibits(section)
    elif exhibits and kind:
        of_kind += kind.exhibits(subject, section)
        of_kind += kind.cover_exhibits(subject, terms.covers, terms.premiums, terms.band)
    diagnostics = dict.fromkeys(DIAGNOSTICS)
    sampler = {}
    if isinstance(fit, PosteriorFit):
        diagnostics = asdict(fit.diagnostics)
        sampler = dict(fit.settings)
    parameters = pd.DataFrame(columns=PARAMETER_COLUMNS) if fit is None else fit.summary(terms.band)
    return Result(
        title=description,
        description=description,
        band=terms.band,
        results=quote.table.assign(segment=None)[RESULT_COLUMNS],
        parameters=parameters.assign(segment=None)[PARAMETER_COLUMNS],
        diagnostics=diagnostics,
        notes=quote.notes,
        warnings=quote.warnings,
        covers=tuple(terms.covers),
        exhibits=(*_quote_exhibits(quote), *of_kind) if exhibits else (),
        sampler=sampler,
        fit=fit,
        quote=quote,
        checks=check_table(quote.checks),
        experience=quote.experience.assign(segment=None)[EXPERIENCE_COLUMNS],
        exceedance=quote.exceedance.reindex(columns=EXCEEDANCE_COLUMNS).assign(segment=None),
        forecast=forecast,
        year=_year_of(fit),
    )


def _year_of(fit: Fit | None) -> int | None:
    year = None if fit is None else fit.model.priced_year
    return None if year is None else calendar_year(year)


def check_table(checks: Sequence[Check]) -> pd.DataFrame:
    """The checks as a result holds them."""
    rows = [(check.code, check.passed, float(check.p_value), check.message, None, None) for check in checks]
    return pd.DataFrame(rows, columns=CHECK_COLUMNS).astype({"passed": bool})
