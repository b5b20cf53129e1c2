"""Saved fits: one NetCDF file that plain ArviZ and xarray can open. Nothing in it is code."""

import hashlib
import json
import os
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesrisk import __version__
from bayesrisk.errors import InputError, hearing_objections
from bayesrisk.experience.doubts import DOUBTS
from bayesrisk.inference.extension import Extension
from bayesrisk.inference.fit import Fit, MleFit, PosteriorFit
from bayesrisk.inference.pointwise import restore_labels
from bayesrisk.io.atomic import user_path, write_whole
from bayesrisk.laws.convergence import Diagnostics
from bayesrisk.remarks import Remark
from bayesrisk.saved.fields import decode, encode

FORMAT_VERSION = 3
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
        path = user_path(path)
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
            is_text = values.dtype.kind in "OUT"
            digest.update(name.encode())
            digest.update("\0".join(values.ravel()).encode() if is_text else values.astype("<f8").tobytes())
    return digest.hexdigest()


def _as_dataset(arrays: dict[str, np.ndarray]) -> xr.Dataset:
    return xr.Dataset({name: ([f"{name}_{axis}" for axis in range(a.ndim)], a) for name, a in arrays.items()})


def save(fit: Fit, path: str | Path) -> None:
    """Write the draws, the twin, the data, the settings and the priors to one NetCDF file.

    Parameters
    ----------
    fit : Fit
        A twin or a posterior.
    path : str or Path
        The file. An earlier one survives a failure.
    """
    write_whole(user_path(path), to_bytes(fit))


def to_bytes(fit: Fit) -> bytes:
    """The saved file's content. It is made in memory, because HDF5 does not survive a disk that fills up."""
    twin = fit.twin if isinstance(fit, Fit) else None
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
        "codes": {warning: warning.code for warning in fit.warnings + twin.warnings},
        "versions": versions(),
    }
    groups = {"twin": twin.parameters}
    if isinstance(fit, PosteriorFit):
        details = {"warnings": fit.warnings, "settings": fit.settings, "diagnostics": asdict(fit.diagnostics)}
        recipe["posterior"] = encode(details, "posterior", arrays)
        groups |= {name: node.to_dataset() for name, node in fit.to_arviz().children.items()}
        extension = fit.extension
        added = list(extension.names)
        if added or extension.log_likelihood or extension.unscored:
            recipe["extension"] = {
                "added": added,
                "scored": [*extension.log_likelihood],
                "unscored": extension.unscored,
            }
        if extension.log_likelihood:
            groups["log_likelihood"] = fit.pointwise_log_likelihood()
    groups["constant_data"] = _as_dataset(arrays)
    recipe["contents"] = {name: sorted(map(str, group.variables)) for name, group in groups.items()}
    text = json.dumps(recipe)
    header = {
        "bayesrisk_format": FORMAT_VERSION,
        "bayesrisk_recipe": text,
        "bayesrisk_checksum": _checksum(text, groups),
    }
    return bytes(xr.DataTree.from_dict({"/": xr.Dataset(attrs=header), **groups}).to_netcdf(engine="h5netcdf"))


def _saved_groups(tree: xr.DataTree, recipe: dict[str, Any]) -> dict[str, xr.Dataset]:
    """What was saved, without anything that has been added to the file since, as ArviZ may."""
    names = ["twin", "constant_data"]
    if "posterior" in recipe:
        names += ["posterior", "sample_stats", "observed_data"]
    if "log_likelihood" in recipe.get("contents", {}):
        names.append("log_likelihood")
    groups = {name: tree[name].to_dataset() for name in names}
    for name, saved in recipe.get("contents", {}).items():
        groups[name] = groups[name].drop_vars(set(map(str, groups[name].variables)) - set(saved))
    return groups


def _read(path: Path) -> tuple[dict[str, Any], dict[str, xr.Dataset], int]:
    """The recipe, the groups and the format."""
    if not os.path.isfile(path):
        raise InputError("There is no such file. Check its name and folder.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="access") as tree:
            header = dict(tree.attrs)
            if "bayesrisk_format" not in header:
                raise InputError("This NetCDF file was not saved by bayesrisk. Open it with ArviZ or xarray.")
            saved_format = int(header["bayesrisk_format"])
            if saved_format > FORMAT_VERSION:
                raise InputError(
                    f"It is in format {saved_format}, and this version reads up to {FORMAT_VERSION}. Upgrade bayesrisk."
                )
            recipe = json.loads(header["bayesrisk_recipe"])
            groups = _saved_groups(tree, recipe)
            size = sum(group.nbytes for group in groups.values())
            if size > MAX_BYTES:
                raise InputError(
                    f"It holds {size / 1e9:.0f} GB; the limit is {MAX_BYTES / 1e9:.0f} GB. Refit with fewer draws."
                )
            groups = {name: group.load() for name, group in groups.items()}
        if _checksum(header["bayesrisk_recipe"], groups) != header["bayesrisk_checksum"]:
            raise ValueError("checksum")
        return recipe, groups, saved_format
    except InputError:
        raise
    except Exception as error:  # the HDF5 library reports damage through many exception types
        raise InputError("The file is damaged, or is not a saved fit. Restore it from a copy, or fit again.") from error


def _split_extension(saved: dict[str, Any], groups: dict[str, xr.Dataset]) -> tuple[xr.Dataset, Extension]:
    """The model's own parameters, and what a trace added to them."""
    posterior = groups["posterior"]
    own = [name for name in posterior.data_vars if name not in saved["added"]]
    log_likelihood = {name: groups["log_likelihood"][name].values for name in saved["scored"]}
    return posterior[own], Extension(posterior[saved["added"]], log_likelihood, saved["unscored"])


def load(path: str | Path) -> Fit:
    """Open a saved fit. It prices new covers without sampling, and without importing PyMC.

    Parameters
    ----------
    path : str or Path
        A file that `save` wrote. If it holds a model or family of your own, `register` that first.

    Returns
    -------
    Fit
        The twin or the posterior, as it was saved.
    """
    path = user_path(path)
    try:
        recipe, groups, saved_format = _read(path)
        arrays = {str(name): variable.values for name, variable in groups["constant_data"].data_vars.items()}
        with hearing_objections() as objections:
            model = decode(recipe["model"], arrays, saved_format)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error.__cause__
    model._restore_priors(decode(recipe["priors"], arrays, saved_format))

    def details(part: str) -> dict[str, Any]:
        saved = decode(recipe[part], arrays, saved_format)
        codes = recipe.get("codes", {})  # the first release kept none
        return saved | {"warnings": tuple(Remark.warning(codes.get(text, "other"), text) for text in saved["warnings"])}

    fit: Fit = MleFit(model, groups["twin"], **details("twin"))
    if "posterior" in recipe:
        drawn = details("posterior")
        drawn["diagnostics"] = Diagnostics(**drawn["diagnostics"])
        restore_labels(model, groups["observed_data"])
        parameters = groups["posterior"]
        if "extension" in recipe:
            parameters, drawn["extension"] = _split_extension(recipe["extension"], groups)
        fit = PosteriorFit(model, parameters, twin=fit.twin, sample_stats=groups["sample_stats"], **drawn)
    # A doubt about the record is among the fit's own warnings or checks already.
    refused = [objection for objection in dict.fromkeys(objections) if not objection.startswith(DOUBTS)]
    return fit.warned([Remark.warning("refused_settings", objection) for objection in refused])


def holds(saved: Fit, fit: Fit) -> bool:
    """Whether `saved` is this very fit, or the posterior of this twin."""

    def digest(fitted: Fit) -> str:
        arrays: dict[str, np.ndarray] = {}
        text = json.dumps(encode(fitted.model, "", arrays))
        return _checksum(text, {"model": _as_dataset(arrays), "parameters": fitted.parameters})

    return digest(fit) in (digest(saved), digest(saved.twin))
