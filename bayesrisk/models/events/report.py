"""What the events and annual kinds share."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.charts.checks import plot_predictive_check
from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit, PosteriorFit
from bayesrisk.io.model_file import PriceSection
from bayesrisk.models.events import as_if, goodness, plots
from bayesrisk.models.events.model import EventModel
from bayesrisk.models.events.parts import severity_part, single, widest
from bayesrisk.models.events.results import blend_table, claim_risk, drift_level
from bayesrisk.models.events.thresholds import price_by_threshold
from bayesrisk.models.kind import Exhibit, Figure, Kind, predictive_exhibit
from bayesrisk.models.severity.average import AveragedModel
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.principles.moments import Principle
from bayesrisk.pricing.review import expected_loss
from bayesrisk.validation.predictive import predictive_check

# Above this many fitted losses, the report leaves out the checks that refit or simulate many times.
_MOST_LOSSES_RESAMPLED = 20_000
_MOST_LOSSES_LISTED, _MOST_BRIDGES = 10_000, 6


def _severity(fit: Fit) -> SeverityModel | None:
    part = getattr(fit.model, "severity_model", fit.model)
    return part if isinstance(part, SeverityModel) else None


def _as_if_exhibits(fit: Fit) -> list[Exhibit]:
    if not as_if.is_adjusted(model := widest(fit)):
        return []
    each = Exhibit("as_if", "Each loss, as if in the year priced", as_if.each_loss(model, _MOST_LOSSES_LISTED), False)
    if not model.dated:
        return [each]
    remark = "Known is the share of a year's claims reported so far. Seen also allows for the thresholds."
    return [
        Exhibit(
            "as_if_years",
            "Each year, as if it were the year priced",
            as_if.each_year(model),
            remark=remark,
            drives=True,
            shares=["known", "seen"],
        ),
        each,
    ]


def _bridged(fit: Fit, covers: Sequence[Cover]) -> list[Cover]:
    """The covers whose past the model's adjustments can be traced through."""
    if not as_if.is_adjusted(model := widest(fit)):
        return []
    return [cover for cover in covers if as_if.has_bridge(model, cover)][:_MOST_BRIDGES]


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

    def exhibits(self, fit: Fit, price: PriceSection) -> list[Exhibit]:
        if not isinstance(model := single(fit.model), EventModel):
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
        bridges = [_bridge_exhibit(fit, bridged)] if (bridged := _bridged(fit, covers)) else []
        if getattr(fit.model, "view", None) and (gross := [cover for cover in covers if cover.subject == "gross"]):
            remark = "Reference expected losses. The weights are those that turn the first two into the blend."
            return [
                *bridges,
                Exhibit("blend", "Experience, view and blend", blend_table(fit, gross), remark=remark, drives=True),
            ]
        if not isinstance(model := fit.model, AveragedModel):
            return bridges
        table = pd.DataFrame({"model": model.names, "weight": model.weights})
        table["losses"] = [len(severity_part(member).recorded) for member in model.members]
        remark = "A model's weight follows how well it predicts the largest losses."
        if cover := next((cover for cover in covers if cover.subject == "gross"), None):
            each = (next(model.alone(place).forecast(fit.twin.values))[1] for place in range(len(table)))
            table["reference"] = [expected_loss(cover, loss) for loss in each]
            remark += f" The reference is the expected loss of {cover.name!r} under that model alone."
        return [
            *bridges,
            Exhibit("weights", "The models averaged", table, remark=remark, drives=True, shares=["weight"]),
        ]

    def checks(self, fit: Fit) -> list[Exhibit]:
        fit = single(fit)
        severity, tests = _severity(fit), dict[str, Callable[[], goodness.TestResult]]()
        quick = severity is None or len(severity.recorded) <= _MOST_LOSSES_RESAMPLED
        steady = not getattr(fit.model, "drift", False)  # the classical tests take every year as alike
        if isinstance(fit.model, EventModel) and steady and fit.model.thinning.typical.min() == 1:
            tests["Chi-square"] = partial(goodness.chi_square, fit)
        if isinstance(fit.model, EventModel) and fit.model.dated and steady:
            tests["Goodman-Kruskal gamma"] = partial(goodness.independence, fit)
        if severity and severity.family == "normal":
            tests["Jarque-Bera"] = partial(goodness.jarque_bera, severity.recorded.losses)
        unblended = not getattr(fit.model, "view_years", None)  # the bootstrap would refit without the view
        # A mixture's twin is too slow to bootstrap unasked.
        if severity and quick and steady and unblended and not severity.coords():
            tests["Kolmogorov-Smirnov"] = partial(goodness.kolmogorov_smirnov, fit, replicates=99)
        rows = []
        for name, test in tests.items():
            try:
                found = test()
                rows.append((name, found.hypothesis, found.statistic, found.p_value))
            except InputError as error:
                rows.append((name, f"Not run. {error}", np.nan, np.nan))
        table = pd.DataFrame(rows, columns=["test", "hypothesis", "statistic", "p_value"])
        checks = [Exhibit("tests", "Tests of fit", table, remark="A small p-value speaks against the hypothesis.")]
        if quick and (severity or isinstance(fit.model, EventModel)):
            checks.append(predictive_exhibit(predictive_check(fit)))
        return checks

    def figures(self, fit: Fit) -> list[Figure]:
        fit = single(fit)
        severity, figures = _severity(fit), []
        if severity and getattr(fit.model, "dated", True):
            figures.append(Figure("Losses", partial(plots.plot_losses, fit), amounts="y"))
        if isinstance(fit.model, EventModel) and not fit.model.years_observed:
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
        if getattr((alone := single(fit)).model, "drift", False):
            caption = "The band is for the underlying rate. Single years scatter around it."
            bridges.append(Figure("The rate over the years", partial(plots.plot_drift, alone), caption))
        return bridges + self._by_threshold(fit, covers)

    def _by_threshold(self, fit: Fit, covers: Sequence[Cover]) -> list[Figure]:
        severity = _severity(fit := single(fit))
        if not severity or not severity.has_threshold or getattr(fit.model, "counts", None) is not None:
            return []
        # Sampling again at each threshold is quick only for a tail alone.
        banded = isinstance(fit, PosteriorFit) and severity.tail_only and len(severity.recorded) <= 2000

        asked: dict[str, Any] = {"levels": [] if covers else [0.995], "premiums": [], "return_periods": []}

        def draw(ax: Any) -> Any:
            table = price_by_threshold(fit, covers[:1], reference_only=not banded, **asked)
            return plots.plot_price_by_threshold(table, ax, measure="mean" if covers else "var")

        caption = "A price to trust changes little beside its band."
        if severity.tail_only and not getattr(fit.model, "small_losses", False):
            caption += " A higher threshold also counts fewer losses."
        return [
            Figure("Price by threshold", draw, caption, "y", covers[0].name if covers else "gross"),
            Figure(
                "Mean excess",
                partial(plots.plot_mean_excess, fit),
                "It should be roughly straight above the threshold.",
            ),
            Figure(
                "Shape by threshold",
                partial(plots.plot_threshold_stability, fit),
                "It should be roughly level above the threshold.",
            ),
        ]

    def past_totals(self, fit: Fit) -> Any:
        model, severity = single(fit.model), _severity(fit)
        if not isinstance(model, EventModel):
            return severity.all_recorded.losses if severity else None
        alike = model.dated and model.thinning.typical.min() == 1
        if severity is None or not alike or model.trend or model.drift or model.exposure is not None or model.policies:
            return None
        losses, years = model.submission["developed"], model.years()
        counted = severity.counted(losses) | model.small_losses
        return np.bincount(model.submission.year_places, losses * counted, len(years))
