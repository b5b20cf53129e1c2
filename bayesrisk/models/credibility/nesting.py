"""The parents of a panel's groups: named by the user, or found by clustering."""

from dataclasses import replace

import numpy as np

from bayesrisk.errors import InputError, listing
from bayesrisk.laws.batch import Array
from bayesrisk.models.credibility.labels import numbered
from bayesrisk.models.credibility.panel import Panel
from bayesrisk.models.credibility.rating import last_rows


def nested(panel: Panel, group: Array, parent: Array) -> Panel:
    """The panel with its parents, from the group's number and the parent's name in every row, exposed or not."""
    last = last_rows(group, panel.n_groups)
    if (last < 0).any():
        raise InputError(
            f"No parent is known for {listing(panel.names[last < 0])}. Add a row with zero exposure that names it."
        )
    parent_names, parents = numbered(parent[last])
    return replace(panel, parent=parents, parent_names=parent_names)


def clustered(panel: Panel, clusters: int) -> Panel:
    """The panel with clusters of the groups' means for parents."""
    if not panel.counts.all():
        new_groups = panel.names[panel.counts == 0]
        raise InputError(f"{listing(new_groups)} cannot be clustered without history. Remove clusters.")
    return replace(panel, parent=k_means(panel.means, clusters), parent_names=np.arange(1, clusters + 1).astype(str))


def k_means(values: Array, count: int) -> Array:
    """The partition of numbers into `count` clusters with the least sum of squares, numbered from the lowest.

    On a line the clusters are intervals, so dynamic programming finds the best one without random starts.

    >>> k_means(np.array([0.14, 0.05, 0.3, 0.06, 0.13]), 3).tolist()
    [1, 0, 2, 0, 1]
    """
    distinct, which, repeats = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) < count:
        raise InputError(
            f"The groups have only {len(distinct)} different averages. Ask for fewer than {count} clusters."
        )
    centred = distinct - values.mean()
    sizes = np.r_[0, np.cumsum(repeats)]
    sums = np.r_[0, np.cumsum(repeats * centred)]
    explained = np.r_[-np.inf, sums[1:] ** 2 / sizes[1:]]  # by one cluster of the first so many values
    cuts = np.zeros((count - 1, len(sizes)), dtype=int)
    for cut in cuts:
        before = explained
        explained = np.full(len(sizes), -np.inf)
        spans = [(1, len(distinct), 0, len(distinct))]
        while spans:  # the best last cut never moves left as values are added
            first, last, low, high = spans.pop()
            end = (first + last) // 2
            starts = np.arange(low, min(high, end - 1) + 1)
            gains = before[starts] + (sums[end] - sums[starts]) ** 2 / (sizes[end] - sizes[starts])
            cut[end] = starts[gains.argmax()]
            explained[end] = gains.max()
            halves = ((first, end - 1, low, cut[end]), (end + 1, last, cut[end], high))
            spans += [half for half in halves if half[0] <= half[1]]
    ends = [len(distinct)]
    for cut in cuts[::-1]:
        ends.insert(0, cut[ends[0]])
    return np.searchsorted(ends, which, side="right")
