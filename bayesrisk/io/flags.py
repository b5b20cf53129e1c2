"""The flags of `bayesrisk price` as a model file, so that both commands share one path."""

import math
import re
from collections.abc import Mapping
from typing import Any

from bayesrisk.errors import InputError, require_choice
from bayesrisk.io.tables.sources import STANDARD_INPUT
from bayesrisk.pricing.layers import Layer, parse_amount
from bayesrisk.pricing.principles.catalogue import PRINCIPLES

_SECTIONS = {
    "data": (
        *("loss", "time", "truncation", "censored", "group", "exposure", "ratio", "by"),
        *("claim", "valuation", "event", "report_time", "reported"),
        *("limit", "next_limit", "open", "development", "development_spread", "growing_claims", "counts"),
        *("parent", "mean_factor", "precision_factor", "covariates", "next_covariates", "next_premium", "area"),
        *("period", "year_start", "as_of", "unobserved", "missing_years", "years_observed", "zero_yields"),
        *("index", "next_index", "inflation", "exposure_in_money", "next_exposure", "next_deductible"),
        *("rate", "years", "occurrence", "sd", "weight", "total_weight", "sample_type", "samples", "zero_rates"),
        *("perspective", "return_period"),
        *("where", "sheet", "encoding", "separator", "decimal", "date_order", "drop_invalid", "accept"),
    ),
    "model": (
        *("kind", "frequency", "trials", "severity", "body", "origin", "threshold", "trend", "estimator"),
        *("drift", "small_losses", "shock", "likelihood", "skip_gaps", "next_year"),
        *("maximum_loss", "view", "view_years"),
        *("parameters", "complete_only", "zeros", "rising_only", "weights", "clusters", "next_time"),
    ),
    "price": ("band", "net", "total"),
    "sampler": ("draws", "tune", "chains"),
}
_AMOUNTS = (
    *("threshold", "truncation", "origin", "liability", "maximum_loss"),
    *("subject_premium", "next_exposure", "next_deductible", "next_limit", "limit"),
)
# Each of these takes a table, as in its example.
_TABLES = {
    "reported": "2023=0.6,2024=0.25",
    "development": "12=1.4,24=1.2",
    "parameters": "shape=0.5,scale=7",
    "next_covariates": "soi=1.5",
    "next_premium": "North=120,South=80",
}
_AMOUNTS_OR_TABLES = {"next_limit": "1m=0.6,2m=0.4", "next_deductible": "0=0.6,5000=0.4", "next_exposure": "A=12,B=8"}
# These have no --no- form, so false only means that the flag was not given.
_ON_ONLY = ("zero_rates", "drop_invalid", "skip_gaps", "net", "total", "complete_only", "rising_only")


def _number_or_text(text: str) -> float | str:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return text


def _money(text: str) -> float | str:
    """An amount as --layer writes it, such as 2.5m. Other text stays as it is."""
    try:
        return parse_amount(text)
    except ValueError:
        return _number_or_text(text)


def _thresholds(text: str) -> list[float] | str:
    """Rising amounts such as "5 10 20". Text that may be one number, as "1 000" or "2,5" may, stays as it is."""
    parts = re.split(r"[\s,]+" if text.count(",") > 1 and " " not in text else r",?\s+", text.strip())
    amounts = [one for part in parts if not re.match(r"0\d", part) and not isinstance(one := _money(part), str)]
    return amounts if len(amounts) == len(parts) > 1 and amounts == sorted(set(amounts)) else text


def _numbers(flag: str, texts: list[str]) -> list[float | str]:
    values = [_number_or_text(part) for text in texts for part in re.split(r"[\s,\[\]]+", text) if part]
    if any(isinstance(value, str) for value in values):
        raise InputError(f"--{flag} takes numbers separated by commas; got {' '.join(texts)!r}.")
    return values


def _years(flag: str, text: str) -> list[int]:
    parts = [part for part in re.split(r"[\s,\[\]]+", text) if part]
    if not all(re.fullmatch(r"[0-9]+", part) for part in parts):
        raise InputError(f"--{flag} takes years separated by commas; got {text!r}.")
    return [int(part) for part in parts]


def _table(key: str, text: str, example: str) -> dict[str, float | str]:
    _, positional, table = _call(f"{key} {text.strip('{} ')}")
    if positional or not table:
        raise InputError(f'Write --{key.replace("_", "-")} as "{example}"; got {text!r}.')
    return table


def where_from(texts: list[str]) -> dict[str, str | list[str]]:
    """The rows that each `--where COLUMN=VALUE` chooses. A column that is named again may hold either value."""
    values: dict[str, list[str]] = {}
    for text in texts:
        column, equals, value = (part.strip().strip("\"'") for part in text.partition("="))
        if not column or not equals:
            raise InputError(f'Write --where as "loss_type=insured", and repeat it for more; got {text!r}.')
        values.setdefault(column, []).append(value)
    return {column: found[0] if len(found) == 1 else found for column, found in values.items()}


def _call(text: str) -> tuple[str, list[float | str], dict[str, float | str]]:
    """Split "name(1, key=2)", or "name:1", into its name and arguments."""
    name, *words = [word for word in re.split(r"[\s,:()]+", re.sub(r"\s*=\s*", "=", text)) if word] or [""]
    named = {key: _number_or_text(value) for key, _, value in (word.partition("=") for word in words if "=" in word)}
    return name, [_number_or_text(word) for word in words if "=" not in word], named


def _premium(text: str) -> dict[str, Any]:
    name, positional, named = _call(text)
    require_choice("premium principle", name, PRINCIPLES)
    keys = PRINCIPLES[name].__match_args__
    if len(positional) > len(keys):
        raise InputError(f"The {name} principle takes {', '.join(keys)}; got {text!r}.")
    return {"principle": name, **dict(zip(keys, positional, strict=False)), **named}


def _prior(text: str) -> tuple[str, dict[str, Any]]:
    parameter, _, prior = text.partition("=")
    dist, positional, named = _call(prior)
    if positional or not named:
        raise InputError(f'Write --prior as "shape=Normal(mu=0.1, sigma=0.5)"; got {text!r}.')
    return parameter.strip(), {"dist": dist, **named}


def _covers(flags: Mapping[str, Any]) -> list[dict[str, Any]]:
    shared = ("aggregate", "share", "liability", "subject_premium")
    terms = {name: flags[name] for name in shared if flags[name] is not None}
    if flags["reinstatements"] is not None:
        terms["reinstatements"] = _numbers("reinstatements", [flags["reinstatements"]])
    layers = flags["layer"] or []
    if len(layers) == 1:
        return [{"name": "xl", "layer": layers[0], **terms}]
    covers = [{"layer": layer, **terms} for layer in layers]
    unlimited = [cover for cover in covers if Layer.parse(cover["layer"]).limit == math.inf]
    for cover in unlimited if len(unlimited) < len(covers) else ():  # a tower's open top has nothing to reinstate
        cover.pop("reinstatements", None)
    return covers or ([terms] if terms else [])


def model_file_from(flags: Mapping[str, Any], saved: bool) -> dict[str, Any]:
    """The model file that these flags describe. With a saved fit, only the pricing may be set."""
    flags = {**flags} | {name: _money(flags[name]) for name in _AMOUNTS if flags[name] is not None}
    if isinstance(flags["threshold"], str):
        flags["threshold"] = _thresholds(flags["threshold"])
    if flags["unobserved"] is not None:
        flags["unobserved"] = _years("unobserved", flags["unobserved"])
    tables = _TABLES | {name: example for name, example in _AMOUNTS_OR_TABLES.items() if "=" in str(flags[name])}
    flags |= {name: _table(name, flags[name], example) for name, example in tables.items() if flags[name] is not None}
    flags |= {name: False for name in _SECTIONS["data"] if flags[name] == "false"}  # this dismisses a column
    flags["accept"] = re.findall(r"\w+", " ".join(flags["accept"])) if flags["accept"] else None
    flags["where"] = where_from(flags["where"]) if flags["where"] else None
    flags |= {name: flags[name] or None for name in _ON_ONLY}
    given = {name: value for name, value in flags.items() if value is not None}
    content: dict[str, Any] = {
        section: {name: given[name] for name in names if name in given} for section, names in _SECTIONS.items()
    }
    content["priors"] = dict(map(_prior, given.get("prior", ())))
    if saved and (fixed := [name for section in ("data", "model", "sampler", "priors") for name in content[section]]):
        raise InputError(
            f"A saved fit's data and model are fixed, so {fixed[0]} cannot be set. Price the losses again to change it."
        )
    data = content["data"]
    if not saved:
        data["file"] = str(flags["file"])
        if data.get("group"):
            content["model"].setdefault("kind", "credibility")
    if "period" in data:
        data["period"] = list(data["period"])
    if "levels" in given:
        content["price"]["levels"] = _numbers("levels", given["levels"])
    if "premium" in given:
        content["price"]["premiums"] = [_premium(text) for text in given["premium"]]
    content |= {
        "title": given.get("title", "Standard input" if str(flags["file"]) == STANDARD_INPUT else flags["file"].name),
        "unit": given.get("unit"),
        "cover": _covers(flags),
    }
    return {name: section for name, section in content.items() if section}
