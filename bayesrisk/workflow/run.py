"""Run a model file from Python, as the command line does."""

from pathlib import Path
from typing import Any

from bayesrisk.errors import InputError
from bayesrisk.inference.sampler import Progress
from bayesrisk.io.model_file import ModelFile, find_model_file, read_toml
from bayesrisk.report.result import Result
from bayesrisk.workflow.job import Job, priced


def _job(model_file: str | Path | dict[str, Any]) -> Job:
    if isinstance(model_file, dict):
        return Job.of(ModelFile(model_file, Path()))
    path = find_model_file(model_file)
    try:
        return Job.of(ModelFile(read_toml(path), path.parent))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def run(
    model_file: str | Path | dict[str, Any],
    *,
    seed: int | None = None,
    reference_only: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Read, fit and price as a model file says. Give a shipped file's name, a path, or the same keys as a dict.

    >>> run("danish-fire", reference_only=True).parameters.reference.round(3).tolist()
    [9.909, 0.497, 6.975]
    """
    job = _job(model_file)
    tables = job.kind.read(job.recipe)
    try:
        fit = job.fit(tables, job.file.sampler.seed if seed is None else seed, reference_only, progress=progress)
    except InputError as error:
        raise InputError(f"{tables['main'].source}: {error}") from None
    if progress:
        progress("Pricing", None)
    return priced(fit, job.file, tables)
