"""The row, year and group of each observation that an event model scores."""

import numpy as np

from bayesrisk.laws.batch import Array
from bayesrisk.models.events.parts import Parts


def labels_of(parts: Parts) -> dict[str, dict[str, Array]]:
    """For each observed vector. Years are left out if the history has none, and so are the groups of a single book."""
    history = parts.history

    def of_rows(places: Array) -> dict[str, Array]:
        row = history.rows.index.to_numpy()[places]
        return {"row": row, "year": history["year"][places], "group": history.names[history["group"][places]]}

    labels = {"counts": {"year": history.years[parts.counts.exposed]}}
    if parts.has_sizes:
        scored = parts.severity.row[parts.severity.scored]
        labels["losses"] = of_rows(scored) if history.counts is None else {"row": scored + 1}
    if parts.groups:
        group, place = np.divmod(parts.groups.cells, len(history.years))
        labels["groups"] = {"year": history.years[place], "group": history.names[group]}
    if parts.delay:
        above_floor = np.flatnonzero(parts.plain_severity.counted(history["developed"]))
        labels["delays"] = of_rows(above_floor[parts.delay.order])
    known = {"row": True, "year": not parts.record.years_observed, "group": history.grouped}
    return {vector: {name: each[name] for name in each if known[name]} for vector, each in labels.items()}
