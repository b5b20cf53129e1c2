"""What is shown of kind = "events" with `group`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from bayesrisk.charts.checks import plot_predictive_check
from bayesrisk.inference.fit import Fit, PosteriorFit
from bayesrisk.io.model_file import PriceSection
from bayesrisk.models.events import plots
from bayesrisk.models.events.covariate_report import effect_exhibits, effect_figures
from bayesrisk.models.events.kind import Events
from bayesrisk.models.events.pooling import is_per_loss, pooling
from bayesrisk.models.events.pooling_plot import plot_pooling
from bayesrisk.models.events.report import weights_exhibits
from bayesrisk.models.events.results import drift_level
from bayesrisk.models.events.subjects import single
from bayesrisk.models.kind import Exhibit, Figure, predictive_exhibit
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.principles.moments import Principle
from bayesrisk.validation.predictive import predictive_check


def _first_layer(covers: Sequence[Cover]) -> Cover | None:
    return next((cover for cover in covers if cover.layer and is_per_loss(cover)), None)


def _title(cover: Cover | None) -> str:
    return f"{cover.name if cover else 'Gross'}: own, pooled and collective expected loss"


class GroupedEvents(Events):
    """Each group has its own law of sizes, so the tables and plots are of how the groups differ."""

    def exhibits(self, fit: Fit, price: PriceSection) -> list[Exhibit]:
        if not single(fit.model).drift:
            return []
        return [Exhibit("level", "The shared rate over the years", drift_level(fit, price.band), shown=False)]

    def cover_exhibits(
        self, fit: Fit, covers: Sequence[Cover], premiums: Sequence[Principle], band: float
    ) -> list[Exhibit]:
        cover = _first_layer(covers)
        remark = (
            "Own is a fit to the group alone, and collective takes it as average; the rest is the pooled figure, all "
            "before annual terms. The credibilities are the weights on its own rate and on its own tail."
        )
        weights = weights_exhibits(fit, covers)
        if weights:
            remark += " The table is of the threshold with most weight."
        table = pooling(fit, cover, band)
        effects = effect_exhibits(fit, band)
        shares = ["credibility", "tail_credibility"]
        return [Exhibit("pooling", _title(cover), table, remark=remark, drives=True, shares=shares), *effects, *weights]

    def checks(self, fit: Fit) -> list[Exhibit]:
        table = predictive_check(single(fit)).query("data != 'groups'")
        return [predictive_exhibit(table)]

    def figures(self, fit: Fit) -> list[Figure]:
        fit = single(fit)
        figures = []
        if fit.model.dated:
            figures.append(Figure("Losses of all the groups", partial(plots.plot_losses, fit.model)))
            figures.append(Figure("Losses a year", partial(plots.plot_counts, fit)))
        if isinstance(fit, PosteriorFit):
            caption = "The data should look like the simulated histories."
            figures.append(Figure("Posterior predictive check", partial(plot_predictive_check, fit), caption))
        return figures

    def sensitivity(self, fit: Fit, covers: Sequence[Cover]) -> list[Figure]:
        cover = _first_layer(covers)
        caption = "The fewer losses a group has, the further its price is drawn towards the collective one."
        figures = [Figure(_title(cover), partial(plot_pooling, fit, cover), caption, "x")]
        if single(fit.model).drift:
            figures.append(Figure("The shared rate over the years", partial(plots.plot_drift, fit)))
        return figures + effect_figures(fit, covers)

    def past_totals(self, fit: Fit) -> Any:
        return None


KIND = GroupedEvents()
