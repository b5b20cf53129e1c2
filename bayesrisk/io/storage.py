"""Saved fits: one NetCDF file that plain ArviZ and xarray can open. Nothing in it is code."""

import hashlib
import json
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesrisk import __version__
from bayesrisk.errors import InputError
from bayesrisk.inference.diagnostics import Diagnostics
from bayesrisk.inference.fit import Fit, MleFit, PosteriorFit
from bayesrisk.io.atomic import replacing
from bayesrisk.io.recipes import decode, encode

FORMAT_VERSION = 1
MAX_BYTES = 8_000_000_000
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def versions() -> dict[str, str]:
    """The versions needed to repeat a fit."""
    return {"bayesrisk": __version__} | {
        name: version(name) for name in ("pymc", "pytensor", "nutpie", "numpy", "scipy", "arviz")
    }


def is_saved_fit(path: Path) -> bool:
    """Whether the file starts as a saved fit does."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE or path.suffix == ".nc"
    except OSError:
        return False


def _checksum(recipe: str, groups: dict[str, xr.Dataset]) -> str:
    digest = hashlib.sha256(recipe.encode())
    for group in sorted(groups):
        for name in sorted(map(str, groups[group].variables)):
            values = groups[group][name].values
            text = values.dtype.kind in "OUT"
            digest.update(
                name.encode() + ("\0".join(values.ravel()).encode() if text else values.astype("<f8").tobytes())
            )
    return digest.hexdigest()


def save(fit: Fit, path: str | Path) -> None:
    """Write the draws, the twin, the data, the settings and the priors. An earlier file survives a failure."""
    twin = fit.twin if isinstance(fit, PosteriorFit) else fit
    if not isinstance(twin, MleFit):
        raise InputError(f"Cannot save a {type(fit).__name__}. Pass model.sample() or model.mle().")
    arrays: dict[str, np.ndarray] = {}
    recipe: dict[str, Any] = {
        "model": encode(fit.model, "", arrays),
        # Defaults may change between releases; these are the priors that the draws came from.
        "priors": encode(fit.model.all_priors, "priors", arrays),
        "twin": encode(
            {name: getattr(twin, name) for name in ("warnings", "standard_errors", "log_likelihood", "n_free")},
            "twin",
            arrays,
        ),
        "versions": versions(),
    }
    groups = {"twin": twin.parameters}
    if isinstance(fit, PosteriorFit):
        details = {"warnings": fit.warnings, "settings": fit.settings, "diagnostics": asdict(fit.diagnostics)}
        recipe["posterior"] = encode(details, "posterior", arrays)
        groups |= {name: node.to_dataset() for name, node in fit.to_arviz().children.items()}
    groups["constant_data"] = xr.Dataset(
        {name: ([f"{name}_{axis}" for axis in range(a.ndim)], a) for name, a in arrays.items()}
    )
    text = json.dumps(recipe)
    header = {
        "bayesrisk_format": FORMAT_VERSION,
        "bayesrisk_recipe": text,
        "bayesrisk_checksum": _checksum(text, groups),
    }
    with replacing(Path(path).expanduser()) as temporary:
        xr.DataTree.from_dict({"/": xr.Dataset(attrs=header), **groups}).to_netcdf(temporary, engine="h5netcdf")


def _read(path: Path) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    if not path.is_file():
        raise InputError("There is no such file. Check its name and folder.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="access") as tree:
            header = dict(tree.attrs)
            if "bayesrisk_format" not in header:
                raise InputError("This NetCDF file was not saved by bayesrisk. Open it with ArviZ or xarray.")
            if (found := int(header["bayesrisk_format"])) > FORMAT_VERSION:
                raise InputError(
                    f"It is in format {found}, and this version reads up to {FORMAT_VERSION}. Upgrade bayesrisk."
                )
            if tree.nbytes > MAX_BYTES:
                raise InputError(
                    f"It holds {tree.nbytes / 1e9:.0f} GB; the limit is {MAX_BYTES / 1e9:.0f} GB. Refit with "
                    "fewer draws."
                )
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        if _checksum(header["bayesrisk_recipe"], groups) != header["bayesrisk_checksum"]:
            raise ValueError("checksum")
        return json.loads(header["bayesrisk_recipe"]), groups
    except InputError:
        raise
    except Exception as error:  # the HDF5 library reports damage through many exception types
        raise InputError("The file is damaged, or is not a saved fit. Restore it from a copy, or fit again.") from error


def load(path: str | Path) -> Fit:
    """Open a saved fit. It prices new covers without sampling, and without importing PyMC."""
    path = Path(path).expanduser()
    try:
        recipe, groups = _read(path)
        arrays = {str(name): variable.values for name, variable in groups["constant_data"].data_vars.items()}
        model = decode(recipe["model"], arrays)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error.__cause__
    vars(model)["all_priors"] = decode(recipe["priors"], arrays)
    twin = MleFit(model, groups["twin"], **decode(recipe["twin"], arrays))
    if "posterior" not in recipe:
        return twin
    details = decode(recipe["posterior"], arrays)
    details["diagnostics"] = Diagnostics(**details["diagnostics"])
    return PosteriorFit(model, groups["posterior"], twin=twin, sample_stats=groups["sample_stats"], **details)
