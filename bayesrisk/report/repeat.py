"""What someone needs to repeat a run: its model file, its data's checksums, and the versions."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import tomli_w

from bayesrisk.report.export import plain
from bayesrisk.report.result import Result
from bayesrisk.report.wording import cover_label, printable
from bayesrisk.saved.storage import versions


def _for_toml(value: Any) -> Any:
    """A model file given in Python may hold None, tuples, paths and years as keys."""
    if isinstance(value, Mapping):
        return {str(name): _for_toml(item) for name, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return list(map(_for_toml, value))
    return value if isinstance(value, date) else plain(value)


def model_file(result: Result) -> str:
    """The run as a model file, with the seed that it really used; nothing, if it came from a fit made in Python."""
    if not result.recipe:
        return ""
    seed = {"seed": result.sampler["seed"]} if "seed" in result.sampler else {}
    sampler = {**result.recipe.get("sampler", {}), **seed}
    return tomli_w.dumps(_for_toml({**result.recipe, "sampler": sampler or None}))


def settings(result: Result) -> list[list[str]]:
    """Each setting's name and value."""
    rows = [["Model", result.description]]
    if result.recipe:
        command = "bayesrisk run model.toml"
        if not result.has_bands:
            command += " --reference-only"
        if not result.tables:
            command += " --fit fit.nc"
        rows.append(["Command", command])
    else:
        rows += [["Cover", cover_label(result, cover.name)] for cover in result.covers]
    rows += [[f"SHA-256 of {table.source}", table.checksum] for table in result.tables if table.checksum]
    if not result.tables:
        rows.append(["Data", "Those stored with the fit"])
    rows += [[name, str(value)] for name, value in {**result.sampler, **versions()}.items()]
    return [list(map(printable, row)) for row in rows]


def priors(result: Result) -> list[list[str]]:
    """Each parameter's prior, and whose choice that was."""
    if not result.fit or not result.has_bands:
        return []
    model = result.fit.model
    return [
        [name, str(prior), "yours" if name in model.priors else "default"] for name, prior in model.all_priors.items()
    ]
