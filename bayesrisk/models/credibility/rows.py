"""The checks on a credibility model's columns, which name the rows at fault as the user gave them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError
from bayesrisk.experience import checks
from bayesrisk.laws.batch import Array, floats
from bayesrisk.models.credibility.labels import label, labels
from bayesrisk.models.credibility.likelihood import Likelihood
from bayesrisk.models.credibility.log_linear import GammaAverages, LogLinear


def checked_columns(given: Mapping[str, Any], likelihood: type[Likelihood]) -> dict[str, Array]:
    """The columns that are not None, as arrays of one length that this likelihood can describe."""
    groups = labels(given["group"], "The group")
    count = len(groups)
    exposure = checks.amounts(given["exposure"], "The exposure", count)
    name = "ratio" if given["loss"] is None else "loss"
    losses = _without_idle_gaps(given[name], exposure)
    read = checks.amounts if issubclass(likelihood, LogLinear) else checks.numbers
    amounts = read(losses, f"The {name}", count)
    columns = {"group": groups, "exposure": exposure, name: amounts}

    if name == "loss":
        unexposed = (exposure == 0) & (amounts != 0)
        checks.refuse(unexposed, losses, "There is a loss on zero exposure", "Correct those rows.")
    if likelihood is GammaAverages:
        remedy = 'Give a period without claims zero exposure, or use likelihood "loss_cost".'
        checks.refuse((exposure > 0) & (amounts == 0), losses, "The average claim is zero", remedy)
    if given["premium"] is not None:
        columns["premium"] = checks.amounts(given["premium"], "The premium", count)
        free = (exposure > 0) & (columns["premium"] == 0)
        checks.refuse(free, given["premium"], "There is exposure without premium", "Correct or remove those rows.")
    if likelihood.counts:
        counts = amounts if name == "loss" else amounts * exposure
        broken = ~np.isclose(counts, np.rint(counts), rtol=1e-9, atol=1e-6)
        checks.refuse(broken, losses, "The count is not a whole number", 'Correct it, or use likelihood "normal".')
    for factor in ("mean_factor", "precision_factor"):
        columns[factor] = checks.amounts(given[factor], factor, count)
        checks.refuse(columns[factor] == 0, given[factor], f"{factor} is zero", "Use a positive number.")
    if given["time"] is not None:
        columns["time"] = checks.years_of(given["time"], length=count)
    if given["parent"] is not None:
        columns["parent"] = labels(given["parent"], "The parent", count)
    return columns


def _without_idle_gaps(losses: Any, exposure: Array) -> Any:
    """Read a gap as zero where there is no exposure, since 0 / 0 leaves one. A Series keeps its row labels."""
    if np.shape(losses) != exposure.shape or np.asarray(losses).dtype.kind != "f":
        return losses
    idle = (exposure == 0) & np.isnan(floats(losses))
    return losses.mask(idle, 0.0) if isinstance(losses, pd.Series) else np.where(idle, 0.0, floats(losses))


def check_groups(groups: Any, columns: Mapping[str, Array], index: Array, order: Array) -> None:
    """Compare each row with the one before it in its group. `index` numbers the groups, and `order` sorts the rows."""
    same_group = np.diff(index[order]) == 0

    def against_previous(name: str, test: np.ufunc) -> Array:
        ordered = columns[name][order]
        wrong = np.zeros(len(order), dtype=bool)
        wrong[order[1:]] = same_group & test(ordered[1:], ordered[:-1])
        return wrong

    if "parent" in columns:
        remedy = "Give groups under different parents different names."
        checks.refuse(against_previous("parent", np.not_equal), groups, "A group has a second parent", remedy)
    if "time" in columns:
        remedy = "Sum those rows, or number periods shorter than a year."
        checks.refuse(against_previous("time", np.equal), groups, "A group's period is repeated", remedy)


def amounts_by_group(given: Any, name: str) -> dict[str, float] | None:
    """A setting that maps groups to amounts, with the groups' names as text."""
    if given is None:
        return None
    if not isinstance(given, Mapping | pd.Series | pd.DataFrame):
        raise InputError(f'{name} maps groups to amounts, such as {{"north": 2e6}}.')
    by_label = {label(group): amount for group, amount in given.items()}
    amounts = checks.amounts(list(by_label.values()), f"The {name.replace('_', ' ')}")
    return dict(zip(by_label, amounts.tolist(), strict=True))
