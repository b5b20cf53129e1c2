"""The report's plots: which to draw, and each as an image that can stand inside the page."""

import base64
import io
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from bayesrisk.charts import prices, style
from bayesrisk.charts.tower import plot_tower, shade_layers, stacked_layers
from bayesrisk.charts.treaties import plot_burning_cost
from bayesrisk.errors import InputError, listing
from bayesrisk.laws.totals import has_events
from bayesrisk.models.kind import Figure
from bayesrisk.pricing.layers import Layer
from bayesrisk.report import wording
from bayesrisk.report.result import Result
from bayesrisk.report.summary import quote_lines

_MOST_BARS = 20
_MOST_COVERS = 6


class Picture(NamedTuple):
    """A drawn figure. `source` is empty if it could not be drawn, and the caption then says why."""

    title: str
    source: str
    caption: str


def drawn(figure: Figure, unit: str = "") -> Picture:
    """The figure as an image, with its amounts in this unit."""
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure as Canvas

    canvas = Canvas((5.2, figure.height), 150, layout="constrained")
    image = io.BytesIO()
    form = "png"
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            ax = canvas.subplots()
            figure.draw(ax)
            for name in figure.amounts:
                style.in_unit(ax.xaxis if name == "x" else ax.yaxis, unit)
            FigureCanvasAgg(canvas).print_png(image, metadata={"Software": None})  # savefig would draw it twice
            if any("missing from font" in str(warning.message) for warning in caught):
                # No font here has these letters, so leave them as text for the reader's browser.
                image = io.BytesIO()
                form = "svg+xml"
                with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}):
                    canvas.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    except InputError as error:
        return Picture(figure.title, "", f"Not drawn. {error}")
    source = f"data:image/{form};base64,{base64.b64encode(image.getvalue()).decode()}"
    return Picture(figure.title, source, figure.caption)


def _bands(result: Result) -> Figure:
    lines = quote_lines(result, _MOST_BARS)[0]
    rows = pd.DataFrame([line.mean for line in lines])
    caption = f"The bar is the {wording.percent(result.band)} band." if result.has_bands else ""
    draw = partial(prices.plot_bands, rows, labels=[line.label for line in lines])
    return Figure("Expected losses", draw, caption, "x", lines[0].mean.cover, 1.1 + 0.3 * len(lines))


def opening(result: Result) -> Figure:
    """The tower against the past losses or, failing those, against the modelled ones. With no tower, the bands."""
    of_kind = result._kind.opening(result.fit) if result.fit and result._kind else None
    if of_kind:
        return of_kind
    layers, on_totals = stacked_layers(result.covers)
    if not layers or result.forecast is None or wording.of_whole(result.results).empty:
        return _bands(result)
    others = [wording.printable(cover.name) for cover in result.covers if cover.name not in layers]
    labelled = dict(_labelled(result, layers))
    rest = f" Not drawn, since they apply to other amounts: {listing(others, 4)}." if others else ""
    past = result.forecast.review.past
    if past is not None:
        yearly = on_totals or not result._counts_claims
        caption = "Each point is a past year's total." if yearly else "Each point is a past loss, as it is fitted."
        return Figure("The tower and past losses", partial(plot_tower, past, labelled, on_totals), caption + rest, "y")
    curve = list(curves(result))[0 if on_totals else -1]

    def draw(ax: Any) -> None:
        shade_layers(curve.draw(ax), labelled)

    return curve._replace(title="The tower and modelled losses", draw=draw, caption=f"{curve.title}.{rest}")


def _labelled(result: Result, layers: dict[str, Layer]) -> Iterator[tuple[str, Layer]]:
    """Covers of one layer share a label."""
    for layer in dict.fromkeys(layers.values()):
        names = [cover.name for cover in result.covers if layers.get(cover.name) == layer and cover.name != str(cover)]
        yield "\n".join(map(wording.printable, filter(None, [listing(names, 2), layer._as_typed]))), layer


def burning_costs(result: Result) -> Iterator[Figure]:
    """What each of the first covers would have paid, if it would have paid at all."""
    if result.quote is None:
        return
    paid = set(wording.of_whole(result.experience).query("loss != 0").cover)
    for cover in (cover for cover in result.covers[:_MOST_COVERS] if cover.name in paid):
        draw = partial(plot_burning_cost, result.quote, cover=cover.name)
        title = f"{wording.cover_label(result, cover.name)}, year by year"
        yield Figure(title, draw, "The marks are next year's expected loss.", "y", cover.name)


def curves(result: Result) -> Iterator[Figure]:
    """The gross loss by return period: the year's total, and then its largest loss if it has separate ones."""
    if result.forecast is None:
        return
    draw = partial(prices.plot_exceedance, result.forecast, band=result.band)
    observed = result._kind.past_totals(result.fit) if result._kind and result.fit else None
    events = has_events(result.forecast.risk().central)
    title = "The year's gross loss (AEP)" if events else "The year's gross loss"
    yield Figure(title, partial(draw, observed=observed), "The 200-year loss is the 99.5% VaR.", "y")
    if events:
        yield Figure("The year's largest loss (OEP)", partial(draw, curve="oep"), amounts="y")
