"""One job: read, fit and price as a model file says."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass

from bayesrisk.errors import ConvergenceWarning
from bayesrisk.inference.fit import Fit, PosteriorFit
from bayesrisk.inference.sampler import Progress
from bayesrisk.io.model_file import ModelFile
from bayesrisk.io.table import Table
from bayesrisk.kinds import kind_named
from bayesrisk.kinds.base import Kind, Recipe
from bayesrisk.pricing.covers import as_covers
from bayesrisk.pricing.measures import check_levels
from bayesrisk.pricing.price import price
from bayesrisk.report.result import Result

NO_DIAGNOSTICS = {"rhat_max": None, "ess_min": None, "divergences": None}


@dataclass(frozen=True)
class Job:
    """A model file whose every key has been checked, before any data are read."""

    file: ModelFile
    kind: Kind
    recipe: Recipe

    @classmethod
    def of(cls, file: ModelFile) -> "Job":
        """Check a model file against its kind."""
        kind = kind_named(file.kind)
        as_covers(file.covers), check_levels(file.price.levels)
        data, settings = kind.Data.checked(file.data, "[data]"), kind.Settings.checked(file.model, "[model]")
        return cls(file, kind, Recipe(data, settings, file.priors, file.folder))

    def fit(
        self,
        tables: Mapping[str, Table],
        seed: int,
        reference_only: bool,
        cores: int | None = None,
        progress: Progress | None = None,
    ) -> Fit:
        """Fit the twin and, unless `reference_only`, the posterior."""
        model = self.kind.model(self.recipe, tables)
        if reference_only:
            return model.mle()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the result carries it
            return model.sample(
                **self.file.sampler.model_dump(exclude={"seed"}), seed=seed, cores=cores, progress=progress
            )


def priced(fit: Fit, file: ModelFile, tables: Mapping[str, Table], exhibits: bool = True) -> Result:
    """Price a fit under the file's covers and [price]."""
    settings = file.price
    quote = price(fit, file.covers, levels=settings.levels, premiums=file.principles, band=settings.band)
    results, parameters = quote.table.copy(), fit.summary(settings.band)
    results.insert(4, "segment", None)
    parameters.insert(1, "segment", None)
    return Result(
        title=file.title or fit.model.describe(),
        description=fit.model.describe(),
        band=settings.band,
        results=results,
        parameters=parameters,
        diagnostics=asdict(fit.diagnostics) if isinstance(fit, PosteriorFit) else dict(NO_DIAGNOSTICS),
        notes=quote.notes,
        warnings=quote.warnings,
        covers=tuple(file.covers),
        tables=tuple(tables.values()),
        exhibits=tuple(kind_named(fit.model.kind).exhibits(fit, settings)) if exhibits and fit.model.kind else (),
        recipe=file.content,
        fit=fit,
        quote=quote,
    )
