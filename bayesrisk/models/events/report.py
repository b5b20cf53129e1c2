"""What the events and annual kinds share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.charts.checks import plot_predictive_check
from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit, PosteriorFit
from bayesrisk.io.atomic import user_path
from bayesrisk.io.model_file import PriceSection
from bayesrisk.io.tables.table import Table
from bayesrisk.models.events import as_if, goodness, plots, threshold_plots
from bayesrisk.models.events.covariate_files import not_in, read_covariates
from bayesrisk.models.events.covariate_report import effect_exhibits, effect_figures
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.events.prior_effects import has_prior_effects, prior_effects
from bayesrisk.models.events.results import blend_table, claim_risk, drift_level
from bayesrisk.models.events.subjects import severity_part, single, sizes_of, widest
from bayesrisk.models.events.thresholds import price_by_threshold
from bayesrisk.models.kind import Exhibit, Figure, Kind, KindSettings, predictive_exhibit
from bayesrisk.models.severity.average import AveragedModel
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.principles.moments import Principle
from bayesrisk.pricing.review import expected_loss
from bayesrisk.validation.predictive import predictive_check

# Above this many fitted losses, the report leaves out the checks that refit or simulate many times.
_MOST_LOSSES_RESAMPLED = 20_000
_MOST_LOSSES_LISTED, _MOST_BRIDGES = 10_000, 6


def _events(fit: Fit) -> EventModel | None:
    """The fit's model, unless it is an annual one."""
    return fit.model if isinstance(fit.model, EventModel) else None


def _as_if_exhibits(fit: Fit) -> list[Exhibit]:
    model = as_if.adjusted_model(fit)
    if model is None:
        return []
    losses = Exhibit("as_if", "Each loss, as if in the year priced", as_if.each_loss(model, _MOST_LOSSES_LISTED), False)
    if not model.dated:
        return [losses]
    years = Exhibit(
        "as_if_years",
        "Each year, as if it were the year priced",
        as_if.each_year(model),
        remark="Known is the share of a year's claims reported so far. Seen also allows for the thresholds.",
        drives=True,
        shares=["known", "seen"],
    )
    return [years, losses]


def _bridged(fit: Fit, covers: Sequence[Cover]) -> list[Cover]:
    """The covers whose past the model's adjustments can be traced through."""
    model = as_if.adjusted_model(fit)
    if model is None:
        return []
    return [cover for cover in covers if as_if.has_bridge(model, cover)][:_MOST_BRIDGES]


def _blend_exhibits(fit: Fit, covers: Sequence[Cover]) -> list[Exhibit]:
    model = single(fit.model)
    gross = [cover for cover in covers if cover.subject == "gross"]
    if not isinstance(model, EventModel) or model.view is None or not gross:
        return []
    remark = "Reference expected losses. The weights are those that turn the first two into the blend."
    return [Exhibit("blend", "Experience, view and blend", blend_table(fit, gross), remark=remark, drives=True)]


def weights_exhibits(fit: Fit, covers: Sequence[Cover]) -> list[Exhibit]:
    """The members of an average, if the fit is one."""
    model = fit.model
    if not isinstance(model, AveragedModel):
        return []
    table = pd.DataFrame({"model": model.names, "weight": model.weights})
    table["losses"] = [len(severity_part(member).recorded) for member in model.members]
    remark = "A model's weight follows how well it predicts the largest losses."
    cover = next((cover for cover in covers if cover.subject == "gross"), None)
    if cover:
        wholes = (dict(model.alone(place).forecast(fit.twin.values))[None] for place in range(len(table)))
        table["reference"] = [expected_loss(cover, loss) for loss in wholes]
        remark += f" The reference is the expected loss of {cover.name!r} under that model alone."
    return [Exhibit("weights", "The models averaged", table, remark=remark, drives=True, shares=["weight"])]


def _bridge_exhibit(fit: Fit, covers: Sequence[Cover]) -> Exhibit:
    table = pd.concat([as_if.bridge(fit, cover).assign(cover=cover.name) for cover in covers], ignore_index=True)
    remark = (
        "The cost is for one year, and each step keeps those above it. The burning cost is the last before the model."
    )
    return Exhibit(
        "bridge",
        "From the burning cost to the price",
        table[["cover", "step", "change", "cost"]],
        remark=remark,
        drives=True,
    )


class LossKind(Kind):
    """The tables and plots of an `EventModel` or an `AnnualModel`."""

    def read(self, file: KindSettings) -> dict[str, Table]:
        source = file.data.covariate_source
        if source is None:
            return super().read(file)
        path = file.folder / user_path(source.file)
        yearly = read_covariates(path, file.data.covariates, source.time, **source.reading_options())
        data = file.data.model_copy(update={"covariates": not_in(yearly, file.data.covariates)})
        return super().read(replace(file, data=data)) | {"covariates": yearly}

    def exhibits(self, fit: Fit, price: PriceSection) -> list[Exhibit]:
        model = single(fit.model)
        if not isinstance(model, EventModel):
            return []
        quote = claim_risk(fit, levels=price.levels, return_periods=price.return_periods, band=price.band)
        words = {"var": "VaR {:.8g}%", "es": "ES {:.8g}%", "return_level": "{:.8g}-year loss"}
        table = quote.table.drop(columns=["cover", "principle", "group", "loading"])
        names = [
            words[m].format(x if m == "return_level" else 100 * x)
            for m, x in zip(table.measure, table.level, strict=True)
        ]
        table.insert(0, "figure", names)
        remark = " ".join(warning for warning in quote.warnings if warning.code in ("below_threshold", "left_out"))
        claims = Exhibit("claims", "One claim, among all those in the data", table, remark=remark)
        if not model.drift:
            return [claims, *_as_if_exhibits(fit)]
        level = Exhibit("level", "The rate over the years", drift_level(fit, price.band), shown=False)
        return [claims, *_as_if_exhibits(fit), level]

    def cover_exhibits(
        self, fit: Fit, covers: Sequence[Cover], premiums: Sequence[Principle], band: float
    ) -> list[Exhibit]:
        bridged = _bridged(fit, covers)
        bridges = [_bridge_exhibit(fit, bridged)] if bridged else []
        return [*bridges, *effect_exhibits(fit, band), *_blend_exhibits(fit, covers), *weights_exhibits(fit, covers)]

    def prior_exhibits(self, fit: Fit, covers: Sequence[Cover]) -> list[Exhibit]:
        if not has_prior_effects(fit) or widest(fit).observed()["counts"].sum() > _MOST_LOSSES_RESAMPLED:
            return []
        table = prior_effects(fit, covers)
        table = table[table.cover != "gross"] if covers else table
        remark = (
            "Steady is the expected loss from these losses alone, with every year alike, and the next columns add to "
            "it. By default, the tail's prior expects large losses to follow a Pareto law. Drift lets the years "
            "differ, and the trend's prior expects the count to rise a little. An index and an exposure leave the "
            "priors less to explain."
        )
        return [
            Exhibit("priors", "How far the priors moved each price", table, remark=remark, amounts=table.columns[1:])
        ]

    def checks(self, fit: Fit) -> list[Exhibit]:
        fit = single(fit)
        events, severity = _events(fit), sizes_of(fit)
        quick = severity is None or len(severity.recorded) <= _MOST_LOSSES_RESAMPLED
        sizes_move = severity is not None and severity.recorded.moves
        steady = not (events and events.drift) and not sizes_move  # the classical tests take every year as alike
        blended = bool(events and events.view_years)  # the bootstrap would refit without the view
        tests: dict[str, Callable[[], goodness.TestResult]] = {}
        if events and steady and events.frequency_model.thinning.typical.min() == 1:
            tests["Chi-square"] = partial(goodness.chi_square, fit)
        if events and steady and events.dated:
            tests["Goodman-Kruskal gamma"] = partial(goodness.independence, fit)
        if severity and severity.family == "normal":
            tests["Jarque-Bera"] = partial(goodness.jarque_bera, severity.recorded.losses)
        # A mixture's twin is too slow to bootstrap unasked.
        if severity and quick and steady and not blended and not severity.coords():
            tests["Kolmogorov-Smirnov"] = partial(goodness.kolmogorov_smirnov, fit, replicates=99)
        rows = []
        for name, test in tests.items():
            try:
                result = test()
                rows.append((name, result.hypothesis, result.statistic, result.p_value))
            except InputError as error:
                rows.append((name, f"Not run. {error}", np.nan, np.nan))
        table = pd.DataFrame(rows, columns=["test", "hypothesis", "statistic", "p_value"])
        checks = [Exhibit("tests", "Tests of fit", table, remark="A small p-value speaks against the hypothesis.")]
        if quick and (severity or events):
            checks.append(predictive_exhibit(predictive_check(fit)))
        return checks

    def figures(self, fit: Fit) -> list[Figure]:
        fit = single(fit)
        events, severity = _events(fit), sizes_of(fit)
        figures = []
        if severity and (events is None or events.dated):
            figures.append(Figure("Losses", partial(plots.plot_losses, fit), amounts="y"))
        if events and not events.years_observed:
            figures.append(Figure("Losses a year", partial(plots.plot_counts, fit)))
        if severity:
            figures += [
                Figure("Q-Q plot", partial(plots.plot_qq, fit), "In a good fit the losses follow the line.", "xy"),
                Figure(
                    "Probability difference",
                    partial(plots.plot_probability_difference, fit),
                    "Near zero is a good fit.",
                ),
            ]
        if severity and isinstance(fit, PosteriorFit) and len(severity.recorded) <= _MOST_LOSSES_RESAMPLED:
            figures += [
                Figure(
                    "Prior predictive check",
                    partial(plot_predictive_check, fit.model),
                    "The priors should allow the data, and much else.",
                    "x",
                ),
                Figure(
                    "Posterior predictive check",
                    partial(plot_predictive_check, fit),
                    "The data should look like the simulated histories.",
                    "x",
                ),
            ]
        return figures

    def sensitivity(self, fit: Fit, covers: Sequence[Cover]) -> list[Figure]:
        bridges = [
            Figure(
                f"{cover.name}: from the burning cost to the price",
                partial(plots.plot_bridge, fit, cover),
                "",
                "x",
                cover.name,
            )
            for cover in _bridged(fit, covers)
        ]
        leading = single(fit)
        events = _events(leading)
        if events and events.drift:
            caption = "The band is for the underlying rate. Single years scatter around it."
            bridges.append(Figure("The rate over the years", partial(plots.plot_drift, leading), caption))
        return bridges + effect_figures(fit, covers) + self._by_threshold(fit, covers)

    def _by_threshold(self, fit: Fit, covers: Sequence[Cover]) -> list[Figure]:
        fit = single(fit)
        events, severity = _events(fit), sizes_of(fit)
        if not severity or not severity.has_threshold or (events and events.counts is not None):
            return []
        # Sampling again at each threshold is quick only for a tail alone.
        banded = isinstance(fit, PosteriorFit) and severity.tail_only and len(severity.recorded) <= 2000

        asked: dict[str, Any] = {"levels": [] if covers else [0.995], "premiums": [], "return_periods": []}

        def draw(ax: Any) -> Any:
            table = price_by_threshold(fit, covers[:1], reference_only=not banded, **asked)
            return threshold_plots.plot_price_by_threshold(table, ax, measure="mean" if covers else "var")

        caption = "A price to trust changes little beside its band."
        if severity.tail_only and not (events and events.small_losses):
            caption += " A higher threshold also counts fewer losses."
        return [
            Figure("Price by threshold", draw, caption, "y", covers[0].name if covers else "gross"),
            Figure(
                "Mean excess",
                partial(threshold_plots.plot_mean_excess, fit),
                "It should be roughly straight above the threshold.",
            ),
            Figure(
                "Shape by threshold",
                partial(threshold_plots.plot_threshold_stability, fit),
                "It should be roughly level above the threshold.",
            ),
        ]

    def past_totals(self, fit: Fit) -> Any:
        model, severity = single(fit.model), sizes_of(fit)
        if not isinstance(model, EventModel):
            return severity.all_recorded.losses if severity else None
        is_whole = model.dated and model.frequency_model.thinning.typical.min() == 1
        differs = model.frequency_model.terms or model.covariates or model.exposure is not None
        if severity is None or not is_whole or differs or model.parts.terms.has_policies:
            return None
        losses = model.history["developed"]
        return model.history.tally(losses * (severity.counted(losses) | model.small_losses))[0]
