"""Model files: the TOML schema that every kind shares. An unknown key is an error."""

import difflib
import os
import re
import reprlib
import tomllib
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bayesrisk.errors import InputError, listed, require_choice
from bayesrisk.io.atomic import BACKSLASHES, cannot_open, user_path
from bayesrisk.laws.bands import DEFAULT_BAND
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.exceedance import DEFAULT_RETURN_PERIODS
from bayesrisk.pricing.price import DEFAULT_LEVELS
from bayesrisk.pricing.principles.catalogue import PRINCIPLES
from bayesrisk.pricing.principles.moments import Principle

MAX_BYTES = 5_000_000
Money = float  # as a flag, it may be written as 2.5m
_PACKAGE = Path(__file__).parents[1]
_EXPECTED_VALUE = {"principle": "expected_value", "theta": 0.35}


class Section(BaseModel):
    """One table of a model file.

    A key's `#:` comment is its entry in the manual, the help of its flag, and its note in a draft. A value after
    "such as" there is its example. The opening words of the class's docstring head its flags in the help.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def checked(cls, table: Any, where: str) -> Any:
        """Validate a table, in plain words."""
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            raise InputError(cls._explained(error, where)) from None

    @classmethod
    def _explained(cls, error: ValidationError, where: str) -> str:
        """The first fault. An unknown key comes before the others, since a misspelling may explain them."""
        first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        name = next(iter(first["loc"]), "the table")
        if first["type"] == "extra_forbidden" and len(first["loc"]) == 1:
            keys = [field.alias or key for key, field in cls.model_fields.items()]
            nearest = difflib.get_close_matches(str(name), keys, n=1)
            hint = f"Did you mean {nearest[0]!r}?" if nearest else f"The keys are: {', '.join(keys)}."
            return f"Unknown key {name!r} in {where}. {hint}"
        if first["type"] == "missing":
            return f"{where} needs the key {first['loc'][-1]!r}."
        # The location also names the member of a union that was tried.
        parts = [part for part in map(str, first["loc"]) if part.isidentifier() and part not in ("str", "float", "int")]
        path = ".".join(parts) or name
        if first["type"] == "too_long":
            return (
                f"In {where}, {path} has {len(first['input']):,} entries; the limit is {first['ctx']['max_length']:,}."
            )
        return f"In {where}, {path} = {reprlib.repr(first['input'])}: {first['msg'][0].lower()}{first['msg'][1:]}."


class DataSection(Section):
    """Reading the table: the keys of [data] that every kind has."""

    file: str | None = None  #: The table, relative to the model file.
    dataset: str | None = None  #: A bundled data set, in place of file.
    by: str | None = None  #: A column whose values are fitted and priced as separate segments.
    period: list[int] | None = Field(None, min_length=2, max_length=2)  #: The first and last year observed.
    accept: list[str] = []  #: The codes of doubts about the record that you have looked into, such as "pile_up".
    where: dict[str, Any] | None = None  #: Keep only the rows with these values, such as { loss_type = "insured" }.
    sheet: str | None = None  #: The workbook's sheet, if several are filled.
    encoding: str | None = None  #: The text's encoding, such as "cp1250", if it is not UTF-8.
    separator: str | None = None  #: The character between fields, if it cannot be guessed.
    decimal: Literal[".", ","] | None = None  #: The decimal mark, if the table does not show it.
    date_order: Literal["dmy", "mdy", "ymd"] | None = None  #: The order within dates such as 01/02/2020.
    drop_invalid: bool = False  #: Leave out, and report, the rows that cannot be used.


class DailyWeatherData(DataSection):
    """Daily weather: its columns, apart from its days."""

    station: str | None = None  #: The column of stations.
    tmin: str | None = None  #: The column of daily minimum temperatures, in °C.
    tmax: str | None = None  #: The column of daily maximum temperatures, in °C.
    tmean: str | None = None  #: The column of daily mean temperatures, in °C.
    precip: str | None = None  #: The column of daily precipitation, in mm.


class YearlyFile(Section):
    """A further table, with a row for each year."""

    file: str  #: The table, relative to the model file.
    time: str | None = None  #: Its column of years or dates.
    where: dict[str, Any] | None = None  #: Keep only the rows with these values, such as { country = "France" }.
    sheet: str | None = None  #: The workbook's sheet.
    encoding: str | None = None  #: The text's encoding.
    separator: str | None = None  #: The character between fields.
    decimal: Literal[".", ","] | None = None  #: The decimal mark.
    date_order: Literal["dmy", "mdy", "ymd"] | None = None  #: The order within dates.

    def reading_options(self) -> dict[str, Any]:
        """The keys that say how to read the table."""
        return self.model_dump(include={"where", "sheet", "encoding", "separator", "decimal", "date_order"})


class IndexFile(YearlyFile):
    """A price index in a table of its own."""

    value: str | None = None  #: Its column of values.


class MoneyData(DataSection):
    """Restating the amounts: [data] for a kind that can. `index` is a column, a table by year, or an `IndexFile`."""

    #: A price index that restates the amounts: a column, a table by year, or a file of its own, such as
    #: { file = "index.csv", time = "year", value = "index" }.
    index: str | dict[str, Any] | None = None
    next_index: float | None = None  #: The index in the year priced; by default its own, carried on if need be.
    inflation: float | None = None  #: Claims inflation a year, such as 0.03, on top of any index.

    @property
    def index_file(self) -> IndexFile | None:
        """The index's own file, if it has one."""
        by_year = not isinstance(self.index, dict) or not self.index.keys() & IndexFile.model_fields
        return None if by_year else IndexFile.checked(self.index, "index")


class _CoverSection(Section):
    """The treaty: one [[cover]]."""

    name: str | None = None  #: The cover's label; by default, its terms.
    layer: str | None = None  #: Limit xs attachment, such as "5m xs 2.5m" or "12.5% xs 15%".
    #: Annual limit xs annual deductible, such as "150 xs 0". Without a layer, it is a stop-loss.
    aggregate: str | None = None
    #: Each one's premium rate, such as [1.0, 0.5]; by default, unlimited and free.
    reinstatements: list[float] | None = None
    share: float = 1.0  #: The share written, such as 0.9.
    liability: float | dict[str, float] = 1.0  #: The money behind a ratio of one, in all or by group.
    subject: Literal["gross", "retained"] = "gross"  #: Whether it protects what the other covers leave.
    after: str | list[str] = []  #: The names of the covers that pay first.
    franchise: Money | None = None  #: A loss of this size or less pays nothing; a larger one is not reduced.
    brokerage: float = 0.0  #: Brokerage, as a share of the quoted premium.
    expenses: float = 0.0  #: Expenses, as a share of the quoted premium.
    subject_premium: Money | None = None  #: The cedant's premium for the year priced, for rates and terms in %.


def _covers(tables: list[dict[str, Any]]) -> list[Cover]:
    covers: list[Cover] = []
    for table in tables:
        keys = _CoverSection.checked(table, "[[cover]]").model_dump()
        earlier = {cover.name: cover for cover in covers}
        unknown = [name for name in listed(keys["after"]) if name not in earlier]
        if unknown:
            raise InputError(f"after names {unknown[0]!r}, and no cover above it has that name. List them in order.")
        covers.append(Cover(**keys | {"after": [earlier[name] for name in listed(keys["after"])]}))
    return covers


class PriceSection(Section):
    """What to price: [price]."""

    #: The probabilities for VaR and ES; by default, 0.99 and 0.995.
    levels: list[float] = Field(list(DEFAULT_LEVELS), max_length=50)
    #: Principles; the first is quoted.
    premiums: list[dict[str, Any]] = Field(default=[_EXPECTED_VALUE], max_length=100)
    band: float = Field(DEFAULT_BAND, gt=0, lt=1)  #: The probability inside each band; by default, 0.9.
    net: bool = False  #: Also price what is ceded in all, and what is retained.
    total: bool = False  #: With by, also price the sum of the segments.
    #: The return periods of the OEP and the AEP, or of the return levels of a yearly figure.
    return_periods: list[float] = Field(default=list(DEFAULT_RETURN_PERIODS), max_length=50)

    def principles(self) -> list[Principle]:
        """The premium principles."""
        return [principle_from(table) for table in self.premiums]


class SamplerSection(Section):
    """Sampling: [sampler]."""

    draws: int | None = None  #: Draws kept from each chain; for most models, 1,000.
    tune: int = 500  #: Steps that each chain takes first, to adapt itself.
    chains: int = 4  #: Independent runs, whose agreement shows convergence.
    seed: int = Field(0, ge=0)  #: The same seed gives the same figures.


class _Outline(Section):
    """Labels: with the file's sections, they make up its top level."""

    title: str = ""  #: The report's heading.
    unit: str = Field("", max_length=30)  #: The unit of money for labels, such as "EUR m"; or "%" for ratios.
    data: dict[str, Any] = {}  #: Where the table is, and what its columns hold.
    model: dict[str, Any] = {}  #: The kind of model (by default, as the table suggests) and its settings.
    priors: dict[str, Any] = {}  #: By parameter, such as shape = { dist = "Normal", mu = 0.1, sigma = 0.5 }.
    cover: list[dict[str, Any]] = Field([], max_length=200)  #: One [[cover]] for each treaty.
    price: dict[str, Any] = {}  #: What to compute.
    sampler: dict[str, Any] = {}  #: How the posterior is drawn.


class ModelFile:
    """A checked model file. Its kind checks [data] and [model]."""

    def __init__(self, content: dict[str, Any], folder: Path) -> None:
        outline = _Outline.checked(content, "the model file")
        self.content = content
        self.folder = folder
        self.title: str = outline.title
        self.unit: str = outline.unit.strip()
        self.kind = outline.model.get("kind")
        self.data: dict[str, Any] = outline.data
        self.model = {name: value for name, value in outline.model.items() if name != "kind"}
        self.priors: dict[str, Any] = outline.priors
        self.covers = _covers(outline.cover)
        self.price: PriceSection = PriceSection.checked(outline.price, "[price]")
        self.sampler: SamplerSection = SamplerSection.checked(outline.sampler, "[sampler]")
        self.principles = self.price.principles()

    def of_kind(self, kind: str, data: dict[str, Any] | None = None) -> "ModelFile":
        """The same file with its kind named, and perhaps another [data]."""
        sections = {"data": data or self.data, "model": {"kind": kind, **self.model}}
        return ModelFile(self.content | sections, self.folder)


def principle_from(table: dict[str, Any]) -> Principle:
    """A principle from a table such as { principle = "expected_value", theta = 0.35 }."""
    settings = dict(table)
    name = settings.pop("principle", None)
    require_choice("premium principle", name, PRINCIPLES)
    principle = PRINCIPLES[name]
    try:
        return principle(**settings)
    except TypeError:
        keys = ", ".join(field for field in principle.__dataclass_fields__ if field in principle.__match_args__)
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
        raise cannot_open(path, error) from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"This is not valid TOML: {error}. {_toml_remedy(text, error)}") from None


def _toml_remedy(text: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.rstrip().split("\n")[: int(place[1]) if place else None][-1]
    return BACKSLASHES if re.search(r'"[^"]*\\', line) else "For a table of losses, use 'bayesrisk price'."


def find_model_file(name: str | Path) -> Path:
    """The user's own file, or else the shipped one of that name."""
    path = user_path(name)
    if os.path.isfile(path) or path.suffix or len(path.parts) > 1:
        return path
    shipped = shipped_model_files()
    require_choice("model file", str(name), shipped)
    return shipped[str(name)]
