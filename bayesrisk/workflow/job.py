"""A model file checked against its kind, and the tables that it names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bayesrisk.errors import InputError
from bayesrisk.experience.doubts import checked_accept
from bayesrisk.inference.fit import Fit
from bayesrisk.io.model_file import ModelFile, find_model_file, read_toml
from bayesrisk.io.tables.sources import opening_each_once
from bayesrisk.io.tables.table import Table
from bayesrisk.models.kind import Kind, KindSettings
from bayesrisk.models.kinds import kind_named
from bayesrisk.remarks import Remark
from bayesrisk.workflow import saved
from bayesrisk.workflow.kinds import ROWS, as_its_rows_say, kind_of_keys
from bayesrisk.workflow.settings import PricingSettings


class Job(NamedTuple):
    """A model file whose keys have been checked against its kind. Until its table is read, that may be a guess."""

    file: ModelFile
    kind: Kind
    settings: KindSettings

    @classmethod
    def of(cls, file: ModelFile) -> "Job":
        """Check [data] and [model]."""
        kind = kind_named(kind_of_keys(file) or "events")
        settings = kind.settings(file)
        checked_accept(settings.data.accept)
        if file.price.total and not settings.data.by and not file.data.get("group"):
            raise InputError("total adds up segments. Name the column of segments with by.")
        if file.price.total and settings.data.by and kind.not_summed:
            raise InputError(kind.not_summed)
        return cls(file, kind, settings)

    def read(self, notes: list[Remark]) -> tuple["Job", dict[str, Table]]:
        """The job with its kind and its year settled by its tables, and those tables."""
        with opening_each_once():
            tables = self.kind.read(self.settings)
            name = kind_of_keys(self.file)
            file = self.file.of_kind(name) if name else as_its_rows_say(self.file, self.settings, tables["main"])
            _, kind, settings = Job.of(file)
            if name is None and file.kind in ROWS:
                tables = kind.read(settings)
                text = f'{ROWS[file.kind]}. If each is one loss, set kind = "events" (--kind events).'
                notes.append(Remark("default_kind", text))
        tables["main"].require_settled()
        return Job(file, kind, kind.with_year_priced(settings, tables["main"])), tables

    def check_saved(self, fit: Fit) -> None:
        """A file that describes data or a model must describe those of the saved fit."""
        if not (self.file.data or self.file.model or self.file.priors):
            return
        if self.settings.data.by:
            raise InputError(f"A saved fit is of one book, and this model file has segments. {saved.REMEDY}")
        try:
            job, tables = self.read([])
            model = job.kind.model(job.settings, tables)
        except InputError as error:
            problem = "The model file cannot be checked against the saved fit."
            raise InputError(f"{problem} {error} {saved.WITHOUT}") from None
        saved.check_fit_of(model, fit, {*job.kind.Data.model_fields, *job.kind.Settings.model_fields})

    def input_files(self) -> list[Path]:
        """Every file that its keys may name, so that no output replaces one."""
        values = [*self.file.data.values(), self.file.model.get("view")]
        names = [value.get("file") if isinstance(value, dict) else value for value in values]
        return [self.file.folder / name for name in names if isinstance(name, str) and "." in name]


def _checked(file: ModelFile) -> tuple[Job, PricingSettings]:
    job = Job.of(file)
    given = file.price.model_dump(exclude={"premiums", "total"})
    return job, PricingSettings.of(file.covers, premiums=file.principles, **given)


def checked_job(model_file: str | Path | Mapping[str, Any], notes: list[Remark]) -> tuple[Job, PricingSettings]:
    """Check every key, before any data are read."""
    if isinstance(model_file, Mapping):
        return _checked(ModelFile(dict(model_file), Path()))
    path = find_model_file(model_file)
    guesses: list[str] = []
    try:
        checked = _checked(ModelFile(read_toml(path, guesses), path.parent))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    notes += [Remark("model_file", guess) for guess in guesses]
    return checked
