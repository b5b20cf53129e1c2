"""kind = "credibility": a row for each group and period, with its exposure and its loss or ratio."""

from collections.abc import Mapping
from functools import partial

from pydantic import Field

from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit, PosteriorFit
from bayesrisk.inference.model import Model
from bayesrisk.io.model_file import MoneyData, PriceSection, Section
from bayesrisk.io.tables.table import Column, Table
from bayesrisk.models.credibility import plots
from bayesrisk.models.credibility.checks import panel_check
from bayesrisk.models.credibility.model import CredibilityModel
from bayesrisk.models.credibility.rating import MAX_EFFECTS
from bayesrisk.models.credibility.results import credibility_table
from bayesrisk.models.kind import NOT_IN_MONEY, Exhibit, Figure, Kind, KindSettings, predictive_exhibit


class CredibilityData(MoneyData):
    group: str | None = None
    time: str | None = None
    loss: str | None = None
    ratio: str | None = None
    exposure: str | None = None
    parent: str | None = None
    mean_factor: str | None = None
    precision_factor: str | None = None
    next_exposure: dict[str, float] | None = None
    premium: str | None = None
    next_premium: dict[str, float] | None = None
    covariates: list[str] = Field([], max_length=MAX_EFFECTS)


class CredibilitySettings(Section):
    likelihood: str = "normal"
    estimator: str = "classical"
    weights: str = "exposure"
    clusters: int | None = None
    trend: bool = False
    barycentre: bool = False
    next_time: int | None = None
    shock: bool | None = None


class Credibility(Kind):
    Data, Settings = CredibilityData, CredibilitySettings
    not_summed = NOT_IN_MONEY

    def columns(self, file: KindSettings) -> dict[str, Column]:
        data, settings = file.data, file.settings
        if data.loss and data.ratio:
            raise InputError("[data] names both loss and ratio. Keep one.")
        columns = {"group": Column("label", data.group)}
        by_year = data.time or data.period or data.index or data.inflation or data.premium or settings.shock
        if by_year or settings.trend or settings.next_time is not None or settings.likelihood == "loss_cost":
            columns["time"] = Column("time", data.time)
        if data.ratio:  # the model accepts a gap only where there is no exposure
            columns["ratio"] = Column("number", data.ratio, may_be_missing=not data.drop_invalid)
        else:
            columns["loss"] = Column("number" if settings.likelihood == "normal" else "amount", data.loss)
        if data.exposure or not data.ratio:
            columns["exposure"] = Column("amount", data.exposure)
        if data.parent:
            columns["parent"] = Column("label", data.parent)
        columns |= {f"covariate {name}": Column("factor", name) for name in data.covariates}
        factors = data.model_dump(include={"premium", "mean_factor", "precision_factor", "index"}, exclude_none=True)
        return columns | {role: Column("amount", name) for role, name in factors.items() if isinstance(name, str)}

    def model(self, file: KindSettings, tables: Mapping[str, Table]) -> Model:
        frame = tables["main"].frame
        keys = file.keys({role: one for role, one in self.columns(file).items() if one.holds != "factor"}, tables)
        keys["covariates"] = {name: frame[f"covariate {name}"] for name in file.data.covariates}
        return CredibilityModel.from_frame(frame, **keys)

    def exhibits(self, fit: Fit, price: PriceSection) -> list[Exhibit]:
        remark = "A premium here is next period's expected ratio, and Z is the weight of the group's own history."
        details = "periods", "simple_average", "classical_shrinkage", "bayesian_shrinkage", "z_lower", "z_upper"
        table = credibility_table(fit, price.band)
        return [Exhibit("credibility", "Credibility", table, remark=remark, only_in_files=details)]

    def checks(self, fit: Fit) -> list[Exhibit]:
        if not isinstance(fit, PosteriorFit):
            return []
        return [predictive_exhibit(panel_check(fit))]

    def figures(self, fit: Fit) -> list[Figure]:
        assert isinstance(fit.model, CredibilityModel)
        figures = [
            Figure(
                "Premiums",
                partial(plots.plot_credibility, fit),
                "Each group's own average, and where credibility moves it.",
            ),
            Figure(
                "Credibility factors",
                partial(plots.plot_credibility_factors, fit),
                "The weight of each group's own history.",
            ),
        ]
        if fit.model.time is not None:
            figures.insert(0, Figure("Experience", partial(plots.plot_experience, fit)))
        return figures


KIND = Credibility()
