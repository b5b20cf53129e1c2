"""kind = "annual": one loss or ratio a year."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesrisk.errors import InputError, listing, roughly
from bayesrisk.experience.checks import years_of
from bayesrisk.experience.money import index_table
from bayesrisk.inference.fit import Fit, model_as
from bayesrisk.inference.model import Model
from bayesrisk.io.model_file import PriceSection
from bayesrisk.io.tables.table import Column, Table
from bayesrisk.laws.batch import Array
from bayesrisk.models.annual import frechet_report
from bayesrisk.models.annual.exposure import RestatedSeries
from bayesrisk.models.annual.frechet import FrechetTrendModel
from bayesrisk.models.annual.keys import AnnualData, AnnualSettings
from bayesrisk.models.annual.model import AnnualModel
from bayesrisk.models.annual.results import as_if
from bayesrisk.models.annual.return_levels import return_level_figure
from bayesrisk.models.events.covariate_files import covariate_columns, with_covariates
from bayesrisk.models.events.keys import SeveritySettings
from bayesrisk.models.events.kind import under_headings
from bayesrisk.models.events.report import LossKind
from bayesrisk.models.events.subjects import single
from bayesrisk.models.kind import NOT_IN_MONEY, Exhibit, Figure, KindSettings
from bayesrisk.pricing.burning_cost import remote_layer
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.principles.moments import Principle

_FRECHET_KEYS = {"rising_only", "waiting_for"}
_OTHER_KEYS = set(SeveritySettings.model_fields) - {"severity", "maximum_loss"}
_OTHER_KEYS |= {"truncation", "censored", "drift", "covariates", "covariates_file"}


def _keys_unused_by(severity: str) -> set[str]:
    return _OTHER_KEYS if severity == "frechet" else _FRECHET_KEYS


class Annual(LossKind):
    Data, Settings = AnnualData, AnnualSettings

    def columns(self, file: KindSettings) -> dict[str, Column]:
        data = file.data
        severity = file.settings.severity
        if severity != "frechet" and difflib.get_close_matches(severity.lower(), ["frechet"], cutoff=0.7):
            raise InputError(f"Unknown severity {severity!r}. Did you mean 'frechet'?")
        given = {*data.model_dump(exclude_defaults=True), *file.settings.model_dump(exclude_defaults=True)}
        if severity == "frechet" and file.settings.drift:
            raise InputError('severity = "frechet" has a trend of its own. Set trend = true in place of drift.')
        given.discard("drift")
        unused = sorted(given & _keys_unused_by(severity))
        if unused and severity == "frechet":
            raise InputError(f'severity = "frechet" takes no {listing(unused)}. Remove that, or change the severity.')
        if unused:
            raise InputError(f'Only severity = "frechet" takes {listing(unused)}. Use it, or remove that.')
        if data.exposure and data.by and data.next_exposure is not None:
            raise InputError("next_exposure is one book's, and by fits several. Remove it, to price their ratios.")
        if data.exposure and data.by and file.unsettled.keys.get("total"):
            raise InputError(NOT_IN_MONEY)
        exposure = {"exposure": Column("amount", data.exposure)} if isinstance(data.exposure, str) else {}
        return data.loss_columns() | exposure | covariate_columns(data.covariates)

    def model(self, file: KindSettings, tables: Mapping[str, Table]) -> Model:
        unused = _keys_unused_by(file.settings.severity)
        keys = with_covariates(file.keys(self.columns(file), tables), tables)
        keys = {key: value for key, value in keys.items() if key not in unused}
        main = tables["main"]
        if "index" in main.frame and main.before_period is not None:  # the years left out still show how prices rose
            keys["index"] = index_table(years_of(main.before_period["time"]), main.before_period["index"])
        rows, headings = under_headings(main, ["exposure"])
        keys |= headings | {"period": file.data.period, "missing_years": file.data.missing_years}
        if file.settings.severity == "frechet":
            return FrechetTrendModel.from_frame(rows, **{"trend": False} | keys)
        return AnnualModel.from_frame(rows, **keys)

    def exhibits(self, fit: Fit, price: PriceSection) -> list[Exhibit]:
        if _is_frechet(fit):
            return frechet_report.exhibits(fit, price)
        table = as_if(fit)
        moved = _moved_along_trend(fit)
        if (moved != table.as_if).any():
            table = table.assign(with_trend=moved)
        elif (table.loss == table.as_if).all():
            return []
        return [Exhibit("as_if", "Each year, as if it were the year priced", table, drives=True)]

    def cover_exhibits(
        self, fit: Fit, covers: Sequence[Cover], premiums: Sequence[Principle], band: float
    ) -> list[Exhibit]:
        _refuse_money_on_ratios(single(fit), covers)
        return super().cover_exhibits(fit, covers, premiums, band)

    def checks(self, fit: Fit) -> list[Exhibit]:
        return frechet_report.checks(fit) if _is_frechet(fit) else super().checks(fit)

    def figures(self, fit: Fit) -> list[Figure]:
        usual = frechet_report.figures(fit) if _is_frechet(fit) else super().figures(fit)
        return [return_level_figure(fit), *usual]

    def past_totals(self, fit: Fit) -> Any:
        totals = as_if(fit.twin).reference.to_numpy() if _is_frechet(fit) else _moved_along_trend(fit)
        return np.minimum(totals, single(fit.model).maximum_loss or np.inf)


def _refuse_money_on_ratios(fit: Fit, covers: Sequence[Cover]) -> None:
    """The file's losses are money and the model's figures are not, so a cover in money would cost nothing."""
    model = fit.model
    if not isinstance(model, RestatedSeries) or model.exposure is None or model.next_exposure is not None:
        return
    past = model.past_losses(fit._point)
    if past is not None and not remote_layer(past, covers).passed:
        raise InputError(
            f"With an exposure the figures are ratios, of at most {roughly(past.losses.max())}, and a cover attaches "
            "far above that. If its terms are money, give next year's exposure with next_exposure (--next-exposure). "
            'Otherwise write them as ratios, such as "40% xs 80%".'
        )


def _moved_along_trend(fit: Fit) -> Array:
    leading = single(fit)
    return model_as(leading, AnnualModel).moved_along_trend(leading._point)


def _is_frechet(fit: Fit) -> bool:
    return isinstance(fit.model, FrechetTrendModel)


KIND = Annual()
