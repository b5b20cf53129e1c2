"""What adding independent segments saves, and how much of the total's ES each of them causes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrisk.laws.batch import Array
from bayesrisk.laws.counts import AnnualLoss, Compound
from bayesrisk.laws.forecast import Risk
from bayesrisk.laws.totals import as_events, has_events
from bayesrisk.pricing.aggregate.allocation import shortfall_shares
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.terms import is_simulated, payment_of

BENEFIT_COLUMNS = ["cover", "measure", "level", "apart", "together", "benefit", "benefit_share"]
ALLOCATION_COLUMNS = ["cover", "level", "group", "alone", "allocated", "share"]


def adding_up(covers: Sequence[Cover], whole: AnnualLoss) -> list[Cover]:
    """The covers that pay on the total just what they pay on its segments: those without terms on the year."""
    plain = (cover for cover in covers if cover.annual is None and cover.subject == "gross" and not is_simulated(cover))
    return [cover for cover in plain if has_events(whole) or (cover.proportional and not cover.after)]


def _paid(cover: Cover | None, risk: Risk) -> Compound:
    loss = as_events((risk.posterior or risk.central).flatten())
    return loss if cover is None else as_events(payment_of(replace(cover, liability=1.0), loss).loss)


def _shares(cover: Cover | None, parts: Sequence[Risk], value_at_risk: float, level: float) -> Array:
    losses = [_paid(cover, part) for part in parts]
    credible = np.ones(max(int(np.prod(loss.batch_shape)) for loss in losses), dtype=bool)
    for loss, part in zip(losses, parts, strict=True):  # as the ES itself, leave out tails that the data rule out
        credible &= (loss.severity.tail_index >= (part.lowest_tail_index or 0)) & np.isfinite(loss.mean())
    unit = cover.liability_of(None) if cover else 1.0
    return shortfall_shares(losses, np.flatnonzero(credible), value_at_risk / unit, level)


def diversification(
    table: pd.DataFrame, parts: Sequence[Risk], whole: Risk, covers: Sequence[Cover]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The benefit at each level and the shares at the highest, from a quote's `table` of the segments and their sum.

    Both use the figure to quote: the predictive one, or the reference if there are no draws.
    """
    table = table.assign(figure=table.predictive.fillna(table.reference))
    names = [part.group for part in parts]
    additive: dict[str, Cover | None] = {"gross": None}
    additive |= {cover.name: cover for cover in adding_up(covers, whole.central)}
    benefits, allocations = [], []
    for name, cover in additive.items():
        rows = table[(table.cover == name) & table.measure.isin(["var", "es"])]
        if rows.empty:  # no level was asked for
            continue
        together = rows[rows.group.isna()].set_index(["measure", "level"]).figure
        by_group = rows[rows.group.notna()].set_index(["measure", "level", "group"]).figure.sort_index()
        for key, figure in together.items():
            apart = float(by_group[key].to_numpy().sum())
            saved = apart - figure if np.isfinite(figure) else np.nan
            benefits.append((name, *key, apart, figure, saved, saved / apart if 0 < apart < np.inf else np.nan))
        level = rows.level.max()
        value_at_risk, shortfall = together["var", level], together["es", level]
        shares = _shares(cover, parts, value_at_risk, level) if np.isfinite(shortfall) else np.full(len(parts), np.nan)
        alone = by_group["es", level].loc[names]
        allocations += [(name, level, *row) for row in zip(names, alone, shares * shortfall, shares, strict=True)]
    return pd.DataFrame(benefits, columns=BENEFIT_COLUMNS), pd.DataFrame(allocations, columns=ALLOCATION_COLUMNS)
