"""kind = "credibility": a row for each group and period, with its exposure and its loss or ratio."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.experience.checks import years_of
from bayesrisk.inference.fit import Fit, PosteriorFit, model_as
from bayesrisk.inference.model import Model
from bayesrisk.io.model_file import PriceSection
from bayesrisk.io.tables.meanings import PERIOD
from bayesrisk.io.tables.table import Column, Table
from bayesrisk.models.credibility import plots
from bayesrisk.models.credibility.checks import panel_check
from bayesrisk.models.credibility.keys import CredibilityData, CredibilitySettings
from bayesrisk.models.credibility.likelihood import is_classical
from bayesrisk.models.credibility.model import CredibilityModel
from bayesrisk.models.credibility.periods import period_to_price
from bayesrisk.models.credibility.results import credibility_table
from bayesrisk.models.kind import NOT_IN_MONEY, Exhibit, Figure, KindSettings, predictive_exhibit
from bayesrisk.models.panel_kind import PanelKind
from bayesrisk.pricing.covers import Cover

_WITHOUT_PERIODS = (
    "The periods show how far the groups move together. Name another column of them with time, or set shock = false "
    "to take every row as independent."
)
_SIGNED = (None, "normal", "loss_cost")  # the likelihoods that allow a negative loss
_CLASSICAL_BRIEF = {"group": "Group", "weighted_average": "Own average"}
_CLASSICAL_BRIEF |= {"classical_premium": "Classical premium", "classical_z": "Classical Z"}
_TWIN_BRIEF = {"reference_premium": "Our premium", "reference_z": "Our Z"}
_POSTERIOR_BRIEF = {"bayesian_premium": "Our premium", "premium_lower": "Band from", "premium_upper": "to"}
_POSTERIOR_BRIEF |= {"bayesian_z": "Our Z"}


class Credibility(PanelKind):
    Data, Settings = CredibilityData, CredibilitySettings
    not_summed = NOT_IN_MONEY
    meanings = (PERIOD,)

    def columns(self, file: KindSettings) -> dict[str, Column]:
        data = file.data
        settings = file.settings
        if data.loss and data.ratio:
            raise InputError("[data] names both loss and ratio. Keep one.")
        columns = {"group": Column("label", data.group)}
        by_year = data.time or data.period or data.index or data.inflation or data.premium or settings.shock
        if by_year or settings.trend or settings.drift or settings.next_time is not None:
            columns["time"] = Column("time", data.time)
        if data.ratio:  # the model accepts a gap only where there is no exposure
            columns["ratio"] = Column("number", data.ratio, may_be_missing=not data.drop_invalid)
        else:
            columns["loss"] = Column("number" if settings.likelihood in _SIGNED else "amount", data.loss)
        if data.exposure or not data.ratio:
            columns["exposure"] = Column("amount", data.exposure)
        if data.parent:
            columns["parent"] = Column("label", data.parent)
        columns |= {f"covariate {name}": Column("factor", name) for name in data.covariates}
        factors = data.model_dump(include={"premium", "mean_factor", "precision_factor", "index"}, exclude_none=True)
        return columns | {role: Column("amount", name) for role, name in factors.items() if isinstance(name, str)}

    def read(self, file: KindSettings) -> dict[str, Table]:
        data = file.data
        columns = self.columns(file)
        if "time" in columns:
            return super().read(file)
        if data.by:
            columns["by"] = Column("label", data.by)
        read = partial(file.read, columns, data.file, data.dataset, self.year_start(file))
        try:
            return {"main": read(meanings=file.unsettled)}
        except InputError as error:
            try:
                without_periods = read()
            except InputError:  # the fault lies in another column
                raise error from None
            if file.settings.shock is None:
                raise InputError(f"{error} {_WITHOUT_PERIODS}") from None
            return {"main": without_periods}

    def for_segments(self, file: KindSettings, tables: Mapping[str, Table]) -> KindSettings:
        rows = tables["main"].frame
        if not self._has_periods(file, rows):
            return file
        # A segment whose rows end early is priced for the same period as the others.
        return replace(file, settings=file.settings.model_copy(update={"next_time": _priced(file, rows)}))

    def _has_periods(self, file: KindSettings, rows: pd.DataFrame) -> bool:
        """Whether the rows have periods. A column found by its heading alone serves if no group repeats one."""
        if "time" in self.columns(file):
            return True
        if "time" not in rows:
            return False
        place = [role for role in ("by", "group", "time") if role in rows]
        if not rows.assign(time=years_of(rows["time"])).duplicated(place).any():
            return True
        if file.settings.shock is None:
            raise InputError(f"A group has several rows in one period. Sum those rows. {_WITHOUT_PERIODS}")
        return False

    def model(self, file: KindSettings, tables: Mapping[str, Table]) -> Model:
        rows = tables["main"].frame
        columns = {role: column for role, column in self.columns(file).items() if column.holds != "factor"}
        keys = file.keys(columns, tables)
        keys["time"] = "time" if self._has_periods(file, rows) else None
        if file.data.period:
            keys["next_time"] = _priced(file, rows)
        frame = rows[self.is_fitted(file, rows)]
        for role in keys.keys() & {"exposure", "loss", "ratio"}:  # its own heading may show what it holds
            keys[role] = frame[role].rename(tables["main"].columns[role])
        keys["covariates"] = {name: frame[f"covariate {name}"] for name in file.data.covariates}
        return CredibilityModel.from_frame(frame, **keys)

    def has_ratios(self, unit: str) -> bool:
        return not unit  # an average claim may be small in the user's unit

    def exhibits(self, fit: Fit, price: PriceSection) -> list[Exhibit]:
        remark = "A premium here is next period's expected ratio, and Z is the weight of the group's own history."
        table = credibility_table(fit, price.band)
        ours = _POSTERIOR_BRIEF if isinstance(fit, PosteriorFit) else _TWIN_BRIEF
        brief = {name: heading for name, heading in (_CLASSICAL_BRIEF | ours).items() if name in table}
        details = [name for name in table if name not in {*brief, "parent", "exposure"}]
        shares = [name for name in table if "z" in name.split("_")]
        amounts = [name for name in table if {"average", "premium", "shrinkage"} & set(name.split("_"))]
        return [
            Exhibit(
                "credibility",
                "Credibility",
                table,
                remark=remark,
                only_in_files=details,
                drives=True,
                shares=shares,
                amounts=amounts,
                brief=brief,
            )
        ]

    def checks(self, fit: Fit) -> list[Exhibit]:
        if not isinstance(fit, PosteriorFit):
            return []
        return [predictive_exhibit(panel_check(fit))]

    def sensitivity(self, fit: Fit, covers: Sequence[Cover]) -> list[Figure]:
        moved = "Each group's own average, and where credibility moves it."
        weight = "The weight of each group's own history."
        figures = [
            Figure("Premiums", partial(plots.plot_credibility, fit), moved, "x"),
            Figure("Credibility factors", partial(plots.plot_credibility_factors, fit), weight),
        ]
        if model_as(fit, CredibilityModel).drift and not is_classical(fit.values):
            recent = "The more the levels drift, the more the recent periods count."
            figures.append(Figure("The weight of each period", partial(plots.plot_year_weights, fit), recent))
        return figures

    def figures(self, fit: Fit) -> list[Figure]:
        if model_as(fit, CredibilityModel).time is None:
            return []
        return [Figure("Experience", partial(plots.plot_experience, fit), amounts="y")]


def _priced(file: KindSettings, rows: pd.DataFrame) -> int:
    times = years_of(rows["time"])
    exposure = rows.get("exposure", 1.0)
    return period_to_price(times, exposure, file.data.period, file.settings.next_time, file.settings.next_year)


KIND = Credibility()
