"""The report: one HTML file that needs no network."""

import base64
import io
import json
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayesrisk.charts import prices
from bayesrisk.charts.treaties import plot_burning_cost
from bayesrisk.errors import InputError
from bayesrisk.inference.fit import Fit, PosteriorFit
from bayesrisk.io.storage import versions
from bayesrisk.models import kind_of
from bayesrisk.models.kind import Figure
from bayesrisk.pricing.burning_cost import has_own_past
from bayesrisk.report import wording
from bayesrisk.report.export import plain
from bayesrisk.report.forks import Job
from bayesrisk.report.result import Result
from bayesrisk.report.summary import headline_rows, in_plain_words
from bayesrisk.report.verdict import check_sheet, experience_sheet, other_warnings, verdict
from bayesrisk.validation.predictive import prior_sensitivity

_MOST_ROWS = 200
_MOST_BARS = 20
_MOST_COVERS = 6


class Picture(NamedTuple):
    """A drawn figure. `source` is empty if it could not be drawn, and the caption then says why."""

    title: str
    source: str
    caption: str


def _drawn(figure: Figure, height: float = 3.5) -> Picture:
    import matplotlib
    from matplotlib.figure import Figure as Canvas

    canvas, image, form = Canvas(figsize=(5.2, height), layout="constrained"), io.BytesIO(), "png"
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            figure.draw(canvas.subplots())
            canvas.savefig(image, format="png", dpi=150, metadata={"Software": None})
            if any("missing from font" in str(warning.message) for warning in caught):
                # No font here has these letters, so leave them as text for the reader's browser.
                image, form = io.BytesIO(), "svg+xml"
                with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}):
                    canvas.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    except InputError as error:
        return Picture(figure.title, "", f"Not drawn. {error}")
    source = f"data:image/{form};base64,{base64.b64encode(image.getvalue()).decode()}"
    return Picture(figure.title, source, figure.caption)


def _to_draw(*figures: Figure) -> list[Job]:
    return [lambda figure=figure: [_drawn(figure)] for figure in figures]  # type: ignore[misc]


def _opening_picture(result: Result) -> list[Picture]:
    rows, labels = headline_rows(result), None
    title = f"{wording.cover_label(result, rows.cover.iloc[0])}, next year" if len(rows) else ""
    if rows.empty:  # a book of segments has no whole
        means = result.results[(result.results.measure == "mean") & result.results.group.isna()]
        if means.empty:
            return []
        rows = means[means.cover == means.cover.iloc[-1]].sort_values("reference", ascending=False).head(_MOST_BARS)
        labels = [wording.printable(segment) for segment in rows.segment]
        title = f"{wording.cover_label(result, rows.cover.iloc[0])}: the largest expected losses"
    caption = f"The bar is the {wording.percent(result.band)} band." if result.has_bands else ""
    figure = Figure(title, lambda ax: prices.plot_bands(rows, ax, labels), caption)
    return [_drawn(figure, 0.9 + (0.3 if labels else 0.55) * len(rows))]


def _burning_costs(result: Result) -> Iterator[Figure]:
    if result.quote is None or result.experience.empty:
        return
    for cover in filter(has_own_past, result.covers[:_MOST_COVERS]):
        draw = partial(plot_burning_cost, result.quote, cover=cover.name)
        title = f"{wording.cover_label(result, cover.name)}, year by year"
        yield Figure(title, draw, "The marks are next year's expected loss.")


def _sensitivity(result: Result) -> Iterator[wording.Sheet]:
    if not isinstance(result.fit, PosteriorFit) or result.quote is None:
        return
    table = prior_sensitivity(result.fit, result.quote)
    changes = ["median_if_half", "median_if_double", "upper_if_half", "upper_if_double"]

    def change(value: float) -> str:
        return "unreliable" if np.isnan(value) else "large" if np.isinf(value) else f"{round(value, 3) + 0.0:+.1%}"

    rows = [
        [wording.printable(row.cover), wording.measure_label(row), *(change(getattr(row, name)) for name in changes)]
        for row in table.itertuples()
        if row.measure in ("mean", "var", "es", "premium")
    ]
    header = ["Cover", "Figure", "Median, weaker", "Median, stronger", "Upper end, weaker", "Upper end, stronger"]
    remark = "The change if every prior were half or twice as strong. A few per cent is within sampling noise."
    yield wording.Sheet("Sensitivity to the priors", header, rows, 2, remark)


def _curves(result: Result) -> Iterator[Figure]:
    if result.forecast is None:
        return
    kind = kind_of(result.fit.model) if result.fit else None
    draw = partial(prices.plot_exceedance, result.forecast, band=result.band)
    observed = kind.past_totals(result.fit) if kind and result.fit else None
    events = len(wording.of_whole(result.exceedance)) > 0
    title = "The year's gross loss" + " (AEP)" * events
    yield Figure(title, partial(draw, observed=observed), "The 200-year loss is the 99.5% VaR.")
    if events:
        yield Figure("The year's largest loss (OEP)", partial(draw, curve="oep"))


def _priors(fit: Fit) -> wording.Sheet:
    own = fit.model.priors
    rows = [[name, str(prior), "yours" if name in own else "default"] for name, prior in fit.model.all_priors.items()]
    return wording.Sheet("Priors", ["Parameter", "Prior", "Source"], rows, 3)


def slow_parts(result: Result) -> dict[str, list[Job]]:
    """The work behind each section that has pictures or refits. The longest comes first, so all cores end together."""
    import_module("matplotlib.figure")  # once, and not in each fork
    parts: dict[str, list[Job]] = {}
    if (fit := result.fit) and (kind := kind_of(fit.model)):
        parts["checks"] = [lambda: [wording.exhibit_sheet(check, result, _MOST_ROWS) for check in kind.checks(fit)]]
        parts["thresholds"] = _to_draw(*kind.sensitivity(fit, result.covers))
        parts["figures"] = _to_draw(*kind.figures(fit))
    parts["curves"], parts["burning_costs"] = _to_draw(*_curves(result)), _to_draw(*_burning_costs(result))
    if isinstance(fit, PosteriorFit):
        caption = "Healthy chains overlap like noise."
        parts["chains"] = _to_draw(Figure("Chains", partial(prices.plot_chains, fit), caption))
    return parts | {"opening": [partial(_opening_picture, result)], "sensitivity": [lambda: list(_sensitivity(result))]}


def render_report(result: Result, made: Mapping[str, list[Any]]) -> str:
    """The report's HTML, given its `slow_parts` as `made`. Every piece of the user's text is escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    settings = {**result.sampler, **versions()}
    return environment.get_template("report.html").render(
        result=result,
        verdict=verdict(result),
        warnings=other_warnings(result),
        assumptions=check_sheet(result),
        experience=experience_sheet(result, _MOST_ROWS),
        exceedance=wording.exceedance_sheet(result),
        answer=in_plain_words(result),
        sheets=list(wording.result_sheets(result, _MOST_ROWS)),
        exhibits=[wording.exhibit_sheet(exhibit, result, _MOST_ROWS) for exhibit in result.exhibits if exhibit.shown],
        parameters=wording.parameter_sheet(result, _MOST_ROWS, _MOST_ROWS),
        legend=wording.legend(result),
        convergence=wording.convergence(result),
        settings=", ".join(f"{name} {value}" for name, value in settings.items()),
        recipe=json.dumps(plain(result.recipe), indent=1, ensure_ascii=False),
        priors=result.fit and _priors(result.fit),
        **made,
    )
