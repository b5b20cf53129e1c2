"""The report: one HTML file that needs no network."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from bayesrisk.charts.prices import plot_chains
from bayesrisk.inference.fit import PosteriorFit
from bayesrisk.models.kind import Figure
from bayesrisk.report import pictures, repeat, sheets, wording
from bayesrisk.report.forks import Job
from bayesrisk.report.result import Result
from bayesrisk.report.summary import quote_sheet
from bayesrisk.report.verdict import check_sheet, experience_sheet, other_warnings, verdict
from bayesrisk.validation.predictive import prior_sensitivity

_MOST_ROWS = 200
_MOST_QUOTED = 20


def _sensitivity(result: Result) -> Iterator[wording.Sheet]:
    if not isinstance(result.fit, PosteriorFit) or result.quote is None:
        return
    table = prior_sensitivity(result.fit, result.quote)
    table = table[table.cover.isin(result._worth_showing.cover)]
    changes = ["median_if_half", "median_if_double", "upper_if_half", "upper_if_double"]

    def change(value: float) -> str:
        if np.isnan(value):
            return "unreliable"
        return "large" if np.isinf(value) else f"{round(value, 3) + 0.0:+.1%}"

    rows = [
        [wording.printable(row.cover), wording.measure_label(row), *(change(getattr(row, name)) for name in changes)]
        for row in table.sort_values("cover", key=lambda covers: covers == "gross", kind="stable").itertuples()
        if row.measure in ("mean", "var", "es", "premium")
    ]
    header = ["Cover", "Figure", "Median, weaker", "Median, stronger", "Upper end, weaker", "Upper end, stronger"]
    remark = (
        "A prior is what is assumed before the data. This is the change if every prior were half or twice as strong. A "
        "few per cent is within sampling noise."
    )
    yield wording.Sheet("Sensitivity to the priors", header, rows, 2, remark)


def slow_parts(result: Result) -> dict[str, list[Job]]:
    """The work behind each section that has pictures or refits. The longest comes first, so all cores end together."""
    for module in ("matplotlib.figure", "matplotlib.backends.backend_agg"):
        import_module(module)  # once, and not in each fork

    def draw(figure: Figure) -> list[pictures.Picture]:
        return [pictures.drawn(figure, "%" if result._is_ratio(figure.cover) else result._money_unit)]

    def jobs(figures: Iterable[Figure]) -> list[Job]:
        return [partial(draw, figure) for figure in figures]

    parts: dict[str, list[Job]] = {}
    fit = result.fit
    kind = result._kind
    if fit and kind:
        parts["checks"] = [lambda: [sheets.exhibit_sheet(check, result, _MOST_ROWS) for check in kind.checks(fit)]]
        of_priors = partial(kind.prior_exhibits, fit, result.covers)
        parts["moves"] = [lambda: [sheets.exhibit_sheet(exhibit, result, _MOST_ROWS) for exhibit in of_priors()]]
        parts["drivers"] = jobs(kind.sensitivity(fit, result.covers))
        parts["figures"] = jobs(kind.figures(fit))
    parts["curves"] = jobs(pictures.curves(result))
    parts["burning_costs"] = jobs(pictures.burning_costs(result))
    if isinstance(fit, PosteriorFit):
        parts["chains"] = jobs([Figure("Chains", partial(plot_chains, fit), "Healthy chains overlap like noise.")])
    return parts | {"opening": jobs([pictures.opening(result)]), "sensitivity": [lambda: list(_sensitivity(result))]}


def render_report(result: Result, made: Mapping[str, list[Any]]) -> str:
    """The report's HTML, given its `slow_parts` as `made`. Every piece of the user's text is escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(
        result=result,
        quote=quote_sheet(result, _MOST_QUOTED),
        verdict=verdict(result),
        warnings=other_warnings(result),
        driving=sheets.exhibit_sheets(result, True, _MOST_ROWS),
        sheets=list(sheets.result_sheets(result, _MOST_ROWS)),
        experience=experience_sheet(result, _MOST_ROWS),
        exceedance=sheets.exceedance_sheet(result),
        exhibits=sheets.exhibit_sheets(result, False, _MOST_ROWS),
        legend=wording.legend(result),
        assumptions=check_sheet(result),
        parameters=sheets.parameter_sheet(result, _MOST_ROWS, _MOST_ROWS),
        convergence=wording.convergence(result),
        priors=wording.Sheet("Priors", ["Parameter", "Prior", "Source"], repeat.priors(result), 3),
        settings=wording.Sheet("Data, sampler and versions", ["Setting", "Value"], repeat.settings(result), 2),
        recipe=repeat.model_file(result),
        **made,
    )
