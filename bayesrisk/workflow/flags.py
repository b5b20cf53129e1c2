"""A flag for each key of a model file that can be typed in a word or two. This module must stay quick to import."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from bayesrisk.models import FOLDERS
from bayesrisk.workflow.keys import GUESSED_KINDS, Key, sections_of

# The table is the command's argument, and the covers of one command are a tower on the gross loss.
_WITHOUT_FLAG = {"data": ("file", "dataset"), "cover": ("name", "after", "subject")}
_NUMBERS = {"float", "Money"}
_LISTS = {"list[str]", "list[int]", "list[float]"}


@dataclass(frozen=True)
class Flag:
    """A key as the command line takes it."""

    section: str
    key: Key

    @property
    def option(self) -> str:
        """The flag as it is typed."""
        return "--" + self.key.name.replace("_", "-")

    @property
    def is_switch(self) -> bool:
        """Whether it takes no value, and has a --no- form."""
        return self.key.types == {"bool"} and not self.key.choices

    @property
    def takes_text(self) -> bool:
        """Whether any text will do, such as a column's heading."""
        return "str" in self.key.types and not self.key.choices

    @property
    def takes_amount(self) -> bool:
        """Whether one of its forms is a number."""
        return bool(self.key.types & _NUMBERS)

    @property
    def takes_table(self) -> bool:
        """Whether it takes pairs such as "a=1,b=2". One that takes text does not, since a heading may have an =."""
        is_flat = (re.fullmatch(r"dict\[str, (float|str)\b.*", name) for name in self.key.types)
        return any(is_flat) and not self.takes_text

    @property
    def parsed_as(self) -> Any:
        """The type in which the parser hands it over; None if the key cannot be a flag."""
        types = self.key.types
        if self.is_switch:
            return bool
        if self.key.is_pair:
            return tuple[int, int]
        if types == {"int"}:
            return int
        if types == {"float"}:
            return float
        if types <= {"list[str]", "list[float]"} and self.section != "cover":
            return list[str]  # it may be repeated
        if types & {"str", "bool", *_LISTS} or self.takes_amount or self.takes_table:
            return str
        return None

    @property
    def example(self) -> str:
        """A table as this flag takes it."""
        example = self.key.example or ""
        return _as_typed(example if example.startswith("{") else "{ a = 1, b = 2 }")

    @property
    def usage(self) -> str:
        """The flag with a word for its value."""
        if not self.is_switch:
            return f"{self.option} {self._placeholder}"
        return self.option if self.key.default is False else f"{self.option} / --no-{self.option[2:]}"

    @property
    def _placeholder(self) -> str:
        types = self.key.types
        if self.key.is_pair:
            return "FIRST LAST"
        if self.key.choices and len(types) == 1:
            return "|".join(str(choice).lower() for choice in self.key.choices)
        if types in ({"int"}, {"float"}):
            return "NUMBER"
        if self.takes_text or types == {"list[str]"}:
            return "COLUMN" if re.search(r"\b[Cc]olumns?\b", self.key.meaning) else "TEXT"
        if self.takes_amount:
            return "AMOUNT"
        return "TABLE" if self.takes_table else "LIST"

    @property
    def help(self) -> str:
        """The key's meaning, with its example as it would be typed, and its default."""
        text, example, default = self.key.meaning, self.key.example, self.key.default
        if example and example.startswith("{") and not self.takes_table:  # only a model file takes that form
            text = text.replace(f", such as {example}", "")
        elif example and example.startswith(("{", "[")):
            text = text.replace(example, _as_typed(example))
        if self.is_switch:
            text = text.replace(". false ", f". --no-{self.option[2:]} ")
        if self.key.types == {"list[str]"}:
            text += " Repeat it for more."
        if default:
            text += f" Default: {'on' if default is True else default}."
        return text


def _as_typed(example: str) -> str:
    """A TOML list or table as a flag takes it: "5 10 20", or "a=1,b=2"."""
    inside = example[1:-1]
    typed = inside.replace(",", "") if example.startswith("[") else inside.replace(" ", "")
    return f'"{typed}"'


def flags_of(kinds: Collection[str]) -> dict[str, Flag]:
    """The flags of these kinds, by their keys. Where two kinds have a key of one name, the first decides its flag."""
    flags: dict[str, Flag] = {}
    for kind in kinds:
        for section, keys in sections_of(kind).items():
            for name, key in keys.items():
                if name in flags or name in _WITHOUT_FLAG.get(section, ()):
                    continue
                flag = Flag(section, key)
                if flag.parsed_as is not None:
                    flags[name] = flag
    return flags


def likely_kinds(named: str | None) -> list[str]:
    """The kind that is named, or else those that a table may turn out to have."""
    return [named] if named in FOLDERS else list(GUESSED_KINDS)


def every_flag(named: str | None) -> dict[str, Flag]:
    """Those of other kinds too, so that the model file's own check explains one that does not belong."""
    return flags_of(dict.fromkeys([*likely_kinds(named), *GUESSED_KINDS, *FOLDERS]))
