"""Model files: the TOML schema that every kind shares. An unknown key is an error."""

import difflib
import os
import reprlib
import tomllib
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bayesrisk.errors import InputError, listed, require_choice
from bayesrisk.io.atomic import user_path
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.exceedance import DEFAULT_RETURN_PERIODS
from bayesrisk.pricing.price import DEFAULT_LEVELS
from bayesrisk.pricing.principles.catalogue import PRINCIPLES
from bayesrisk.pricing.principles.moments import Principle

MAX_BYTES = 5_000_000
_PACKAGE = Path(__file__).parents[1]
_EXPECTED_VALUE = {"principle": "expected_value", "theta": 0.35}


class Section(BaseModel):
    """One table of a model file."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def checked(cls, table: Any, where: str) -> Any:
        """Validate a table, in plain words."""
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
            name = next(iter(first["loc"]), "the table")
            if first["type"] == "extra_forbidden" and len(first["loc"]) == 1:
                keys = [field.alias or key for key, field in cls.model_fields.items()]
                nearest = difflib.get_close_matches(str(name), keys, n=1)
                hint = f"Did you mean {nearest[0]!r}?" if nearest else f"The keys are: {', '.join(keys)}."
                raise InputError(f"Unknown key {name!r} in {where}. {hint}") from None
            if first["type"] == "missing":
                raise InputError(f"{where} needs the key {first['loc'][-1]!r}.") from None
            path = ".".join(
                str(part) for part in first["loc"] if str(part).isidentifier() and part not in ("str", "float", "int")
            )
            if first["type"] == "too_long":
                size, most = len(first["input"]), first["ctx"]["max_length"]
                raise InputError(f"In {where}, {path or name} has {size:,} entries; the limit is {most:,}.") from None
            raise InputError(
                f"In {where}, {path or name} = {reprlib.repr(first['input'])}: "
                f"{first['msg'][0].lower()}{first['msg'][1:]}."
            ) from None


class DataSection(Section):
    """The keys of [data] that every kind has: where the table is, and how to read it."""

    file: str | None = None
    dataset: str | None = None
    by: str | None = None
    period: list[int] | None = Field(None, min_length=2, max_length=2)
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    drop_invalid: bool = False


class IndexFile(Section):
    """A price index in a table of its own."""

    file: str
    time: str | None = None
    value: str | None = None
    sheet: str | None = None


class MoneyData(DataSection):
    """[data] for a kind whose amounts can be restated. `index` is a column, a table by year, or an `IndexFile`."""

    index: str | dict[str, Any] | None = None
    next_index: float | None = None
    inflation: float | None = None

    @property
    def index_file(self) -> IndexFile | None:
        """The index's own file, if it has one."""
        by_year = not isinstance(self.index, dict) or not self.index.keys() & IndexFile.model_fields
        return None if by_year else IndexFile.checked(self.index, "index")


class _CoverSection(Section):
    name: str | None = None
    layer: str | None = None
    aggregate: str | None = None
    reinstatements: list[float] | None = None
    share: float = 1.0
    liability: float | dict[str, float] = 1.0
    subject: Literal["gross", "retained"] = "gross"
    after: str | list[str] = []
    franchise: float | None = None
    brokerage: float = 0.0
    expenses: float = 0.0
    subject_premium: float | None = None


def _covers(tables: list[dict[str, Any]]) -> list[Cover]:
    covers: list[Cover] = []
    for table in tables:
        keys, earlier = _CoverSection.checked(table, "[[cover]]").model_dump(), {one.name: one for one in covers}
        if unknown := [name for name in listed(keys["after"]) if name not in earlier]:
            raise InputError(f"after names {unknown[0]!r}, and no cover above it has that name. List them in order.")
        covers.append(Cover(**keys | {"after": [earlier[name] for name in listed(keys["after"])]}))
    return covers


class PriceSection(Section):
    """[price]"""

    levels: list[float] = Field(list(DEFAULT_LEVELS), max_length=50)
    premiums: list[dict[str, Any]] = Field(default=[_EXPECTED_VALUE], max_length=100)
    band: float = Field(DEFAULT_BAND, gt=0, lt=1)
    net: bool = False
    total: bool = False
    return_periods: list[float] = Field(default=list(DEFAULT_RETURN_PERIODS), max_length=50)

    def principles(self) -> list[Principle]:
        """The premium principles."""
        return [principle_from(table) for table in self.premiums]


class SamplerSection(Section):
    """[sampler]"""

    draws: int | None = None
    tune: int = 500
    chains: int = 4
    seed: int = Field(0, ge=0)


class _Outline(Section):
    title: str = ""
    data: dict[str, Any] = {}
    model: dict[str, Any] = {}
    priors: dict[str, Any] = {}
    cover: list[dict[str, Any]] = Field([], max_length=200)
    price: dict[str, Any] = {}
    sampler: dict[str, Any] = {}


class ModelFile:
    """A checked model file. Its kind checks [data] and [model]."""

    def __init__(self, content: dict[str, Any], folder: Path) -> None:
        outline = _Outline.checked(content, "the model file")
        self.content, self.folder = content, folder
        self.title: str = outline.title
        self.kind = outline.model.get("kind", "events")
        self.data: dict[str, Any] = outline.data
        self.model = {name: value for name, value in outline.model.items() if name != "kind"}
        self.priors: dict[str, Any] = outline.priors
        self.covers = _covers(outline.cover)
        self.price: PriceSection = PriceSection.checked(outline.price, "[price]")
        self.sampler: SamplerSection = SamplerSection.checked(outline.sampler, "[sampler]")
        self.principles = self.price.principles()


def principle_from(table: dict[str, Any]) -> Principle:
    """A principle from a table such as { principle = "expected_value", theta = 0.35 }."""
    settings = dict(table)
    require_choice("premium principle", name := settings.pop("principle", None), PRINCIPLES)
    try:
        return PRINCIPLES[name](**settings)
    except TypeError:
        keys = ", ".join(
            field for field in PRINCIPLES[name].__dataclass_fields__ if field in PRINCIPLES[name].__match_args__
        )
        raise InputError(f"The {name} principle takes {keys}; got {settings or 'nothing'}.") from None


def shipped_model_files() -> dict[str, Path]:
    """The model files that come with the package, by name."""
    folder = _PACKAGE / "model_files" if (_PACKAGE / "model_files").is_dir() else _PACKAGE.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def read_toml(path: Path, notes: list[str] | None = None) -> dict[str, Any]:
    """Parse a TOML file as any editor may have saved it. A guessed encoding is added to `notes`."""
    from bayesrisk.io.tables.sources import decode_text

    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise InputError(
                f"A model file may have at most {MAX_BYTES / 1e6:.0f} MB. For a table of losses, use 'price'."
            )
        text, guessed = decode_text(content, None)
        if guessed and notes is not None:
            notes.append(
                f"{path.name} is not UTF-8, so it was read as Windows-1252. If names look wrong, save it as UTF-8."
            )
        return tomllib.loads(text)
    except OSError as error:
        raise InputError(f"Cannot open the file ({error.strerror}). Check its name and folder.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"This is not valid TOML: {error}. For a table of losses, use 'bayesrisk price'.") from None


def find_model_file(name: str | Path) -> Path:
    """The user's own file, or else the shipped one of that name."""
    path = user_path(name)
    if os.path.isfile(path) or path.suffix or len(path.parts) > 1:
        return path
    require_choice("model file", str(name), shipped := shipped_model_files())
    return shipped[str(name)]
