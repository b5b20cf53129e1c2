"""What is shown of kind = "events" with `group`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from bayesrisk.charts.checks import plot_predictive_check
from bayesrisk.inference.fit import Fit, PosteriorFit
from bayesrisk.io.model_file import PriceSection
from bayesrisk.models.events import plots
from bayesrisk.models.events.kind import Events
from bayesrisk.models.events.results import drift_level
from bayesrisk.models.kind import Exhibit, Figure, predictive_exhibit
from bayesrisk.models.pooled.plots import plot_pooling
from bayesrisk.models.pooled.results import is_per_loss, pooling
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.principles.moments import Principle
from bayesrisk.validation.predictive import predictive_check


def _first_layer(covers: Sequence[Cover]) -> Cover | None:
    return next((cover for cover in covers if cover.layer and is_per_loss(cover)), None)


def _title(cover: Cover | None) -> str:
    return f"{cover.name if cover else 'Gross'}: own, pooled and collective expected loss"


class Pooled(Events):
    def exhibits(self, fit: Fit, price: PriceSection) -> list[Exhibit]:
        if not getattr(fit.model, "drift", False):
            return []
        return [Exhibit("level", "The shared rate over the years", drift_level(fit, price.band), shown=False)]

    def cover_exhibits(
        self, fit: Fit, covers: Sequence[Cover], premiums: Sequence[Principle], band: float
    ) -> list[Exhibit]:
        remark = (
            "Own is a fit to the group alone, and collective takes it as average; the rest is the pooled figure, all "
            "before annual terms. The credibilities are the weights on its own rate and on its own tail."
        )
        return [
            Exhibit(
                "pooling",
                _title(cover := _first_layer(covers)),
                pooling(fit, cover, band),
                remark=remark,
                drives=True,
                shares=["credibility", "tail_credibility"],
            )
        ]

    def checks(self, fit: Fit) -> list[Exhibit]:
        table = predictive_check(fit).query("data != 'groups'")
        return [predictive_exhibit(table)]

    def figures(self, fit: Fit) -> list[Figure]:
        model: Any = fit.model
        figures = [
            Figure("Losses of all the groups", partial(plots.plot_losses, model.whole)),
            Figure("Losses a year", partial(plots.plot_counts, fit)),
        ]
        if isinstance(fit, PosteriorFit):
            caption = "The data should look like the simulated histories."
            figures.append(Figure("Posterior predictive check", partial(plot_predictive_check, fit), caption))
        return figures

    def sensitivity(self, fit: Fit, covers: Sequence[Cover]) -> list[Figure]:
        caption = "The fewer losses a group has, the further its price is drawn towards the collective one."
        figures = [Figure(_title(cover := _first_layer(covers)), partial(plot_pooling, fit, cover), caption, "x")]
        if getattr(fit.model, "drift", False):
            figures.append(Figure("The shared rate over the years", partial(plots.plot_drift, fit)))
        return figures

    def past_totals(self, fit: Fit) -> Any:
        return None


KIND = Pooled()
