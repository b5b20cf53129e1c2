"""The flags of `bayesrisk price` as a model file, so that both commands share one path."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bayesrisk.errors import InputError, listed, require_choice
from bayesrisk.io.tables.sources import STANDARD_INPUT
from bayesrisk.pricing.layers import Layer, parse_amount
from bayesrisk.pricing.principles.catalogue import PRINCIPLES
from bayesrisk.workflow.flags import Flag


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
    values = [_money(part) for part in parts if not re.match(r"0\d", part)]
    amounts = [value for value in values if not isinstance(value, str)]
    are_several = len(amounts) == len(parts) > 1
    return amounts if are_several and amounts == sorted(set(amounts)) else text


def _words(text: str) -> list[str]:
    return [word for word in re.split(r"[\s,\[\]]+", text) if word]


def _numbers(flag: Flag, text: str) -> list[float | str]:
    values = [_number_or_text(word) for word in _words(text)]
    if any(isinstance(value, str) for value in values):
        raise InputError(f"{flag.option} takes numbers separated by commas; got {text!r}.")
    return values


def _years(flag: Flag, text: str) -> list[int]:
    if not all(re.fullmatch(r"[0-9]+", word) for word in _words(text)):
        raise InputError(f"{flag.option} takes years separated by commas; got {text!r}.")
    return [int(word) for word in _words(text)]


def _table(flag: Flag, text: str) -> dict[str, float | str]:
    _, positional, table = _call(f"{flag.key.name} {text.strip('{} ')}")
    if positional or not table:
        raise InputError(f"Write {flag.option} as {flag.example}; got {text!r}.")
    return table


def _value(flag: Flag, given: Any) -> Any:
    """What a model file would hold for a flag's value."""
    types = flag.key.types
    if types == {"list[float]"}:
        return _numbers(flag, " ".join(listed(given)))
    if isinstance(given, list | tuple):
        return list(given)
    if not isinstance(given, str):
        return given
    if types == {"list[int]"}:
        return _years(flag, given)
    if flag.takes_table and ("=" in given or not flag.takes_amount):
        return _table(flag, given)
    if given == "false" and flag.section == "data":  # this dismisses a column
        return False
    if not flag.takes_amount:
        return given
    amount = _money(given)
    return _thresholds(amount) if isinstance(amount, str) and "list[float]" in types else amount


def where_from(texts: Sequence[str]) -> dict[str, str | list[str]]:
    """The rows that each `--where COLUMN=VALUE` chooses. A column that is named again may hold either value."""
    values: dict[str, list[str]] = {}
    for text in texts:
        column, equals, value = (part.strip().strip("\"'") for part in text.partition("="))
        if not column or not equals:
            raise InputError(f'Write --where as "loss_type=insured", and repeat it for more; got {text!r}.')
        values.setdefault(column, []).append(value)
    return {column: wanted[0] if len(wanted) == 1 else wanted for column, wanted in values.items()}


def _call(text: str) -> tuple[str, list[float | str], dict[str, float | str]]:
    """Split "name(1, key=2)", or "name:1", into its name and arguments."""
    words = re.findall(r"[^\s,:()]+", re.sub(r"\s*=\s*", "=", text))
    name, *arguments = words or [""]
    positional = [_number_or_text(word) for word in arguments if "=" not in word]
    pairs = [word.split("=", 1) for word in arguments if "=" in word]
    return name, positional, {key: _number_or_text(value) for key, value in pairs}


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


def _covers(layers: Sequence[str], terms: dict[str, Any]) -> list[dict[str, Any]]:
    """A cover for each layer, all on the same terms."""
    if not layers:
        return [terms] if terms else []
    if len(layers) == 1:
        return [{"name": "xl", "layer": layers[0], **terms}]
    covers = [{"layer": layer, **terms} for layer in layers]
    unlimited = [cover for cover in covers if Layer.parse(cover["layer"]).limit == math.inf]
    if len(unlimited) < len(covers):
        for cover in unlimited:  # a tower's open top has nothing to reinstate
            cover.pop("reinstatements", None)
    return covers


def model_file_from(
    file: Path,
    flags: Mapping[Flag, Any],
    *,
    saved: bool,
    kind: str | None,
    layers: Sequence[str],
    premiums: Sequence[str],
    priors: Sequence[str],
    where: Sequence[str],
) -> dict[str, Any]:
    """The model file that the flags given describe. With a `saved` fit, only the pricing may be set."""
    content: dict[str, Any] = {section: {} for section in ("data", "model", "price", "sampler", "cover", "top")}
    for flag, given in flags.items():
        content[flag.section][flag.key.name] = _value(flag, given)
    data = content["data"]
    if "accept" in data:  # codes may also be listed with commas
        data["accept"] = re.findall(r"\w+", " ".join(data["accept"]))
    if where:
        data["where"] = where_from(where)
    if kind is not None:
        content["model"] = {"kind": kind} | content["model"]
    content["priors"] = dict(map(_prior, priors))
    if saved:
        _refuse_changes_to_the_fit(content)
    else:
        data["file"] = str(file)
        if data.get("group"):
            content["model"].setdefault("kind", "credibility")
    if premiums:
        content["price"]["premiums"] = [_premium(text) for text in premiums]
    content["title"] = "Standard input" if str(file) == STANDARD_INPUT else file.name
    labels = content.pop("top")
    content |= labels
    content["cover"] = _covers(layers, content.pop("cover"))
    return {name: section for name, section in content.items() if section}


def _refuse_changes_to_the_fit(content: Mapping[str, Any]) -> None:
    fixed = [name for section in ("data", "model", "sampler", "priors") for name in content[section]]
    if fixed:
        raise InputError(
            f"A saved fit's data and model are fixed, so {fixed[0]} cannot be set. Price the losses again to change it."
        )
