"""Simulated lists of losses, and their true costs."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import integrate, stats

import bayesrisk as br
from bayesrisk.errors import hearing_objections

SIZES = stats.genpareto(0.4, 1)
NO_LEAN = {"trend": {"dist": "Laplace", "mu": 0, "b": 0.03}}  # the default expects some growth, which these lists lack
steady_events = partial(br.EventModel, drift=False, small_losses=False)  # Lai and Wu's model, which has closed forms


def despite_doubts(*losses, **settings):
    """A steady model whose record is in doubt, as a fit of an earlier release may hold."""
    with hearing_objections():
        return steady_events(*losses, **settings)


def even(rng, count):
    """Evenly spread chances in random order, so that a sample has almost no sampling error."""
    return (rng.permutation(count) + 0.5) / count


def calm(rng, count):
    """The same chances in an order that is as evenly spread over any stretch, so that it shows no trend by chance."""
    golden_steps = (rng.random() + np.arange(count) * (np.sqrt(5) - 1) / 2) % 1
    return (stats.rankdata(golden_steps) - 0.5) / count


def claims(rate, start="2015-01-01", end="2025-01-01", seed=0, order=calm):
    """So many losses a year, of the law `SIZES`."""
    rng, days = np.random.default_rng(seed), (pd.Timestamp(end) - pd.Timestamp(start)).days
    count = round(rate * days / 365.25)
    dates = np.datetime64(start) + np.sort(even(rng, count) * days).astype("timedelta64[D]")
    return pd.DataFrame({"date": dates, "loss": SIZES.ppf(order(rng, count))})


def in_layer(losses, limit, attachment):
    return np.clip(losses - attachment, 0, limit)


def true_cost(rate, limit, attachment, sizes=SIZES):
    return rate * integrate.quad(sizes.sf, attachment, attachment + limit)[0]


def expected(fit, cover):
    """The twin's expected loss of the whole book."""
    table = br.price(fit, cover, levels=[], premiums=[]).table
    return table[(table.measure == "mean") & (table.cover != "gross") & table.group.isna()].reference.item()


def burning_cost(fit, cover):
    past = br.price(fit, cover, levels=[], premiums=[]).experience
    return past[past.year.isna() & past.group.isna()].loss.item()
