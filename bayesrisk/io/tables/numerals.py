"""Parsing numbers written with separators, currency signs, percentages and brackets."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError

_PLAIN = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
CURRENCY_CODES = (
    "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|DKK|NOK|SEK|PLN|CZK|CNY|INR|TWD|HKD|SGD|BRL|MXN|ZAR|KRW|RMB|HUF|RON|BGN|ISK|TRY|"
    "RUB|UAH|ILS|AED|SAR|QAR|KWD|EGP|NGN|KES|THB|IDR|MYR|PHP|VND|PKR|ARS|CLP|COP|PEN|DEM|FRF|ITL|NLG|BEF|ESP"
)
_CODES = rf"{CURRENCY_CODES}|(?:kr|Fr|Rs|zł)\.?"
_MULTIPLES = {"k": 3, "m": 6, "mn": 6, "mio": 6, "bn": 9}  # as powers of ten
_CURRENCY = re.compile(rf"(?:[A-Z]{{1,2}})?\$|[€£¥₹₩₽₺₪฿¢]|(?<![^\W\d])(?:{_CODES})(?![^\W\d])")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:([{group} '])\d{{3}})(?:\1\d{{3}})*|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}|\d+)"
        rf"(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, point, group in ((".", r"\.", ","), (",", ",", r"\."))
}


@dataclass(frozen=True)
class _Reading:
    """One cell under each decimal mark; NaN where that mark makes no sense of it."""

    point: float
    comma: float
    currency: str = ""
    percent: bool = False
    multiple: bool = False  # it ends in k, m or the like

    @property
    def is_number(self) -> bool:
        return not (np.isnan(self.point) and np.isnan(self.comma))


def _read(text: str) -> _Reading:
    if any(unicodedata.category(character) == "No" for character in text):  # a footnote mark is not a digit
        return _Reading(np.nan, np.nan)
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'").strip().lstrip("'")
    formula = re.fullmatch(r'="(.*)"', text)  # Excel's way of keeping a number as text
    if formula:
        text = formula[1]
    if re.fullmatch(r"[^()]*\(.*\)[^()]*", text):
        text = "-" + text.replace("(", "").replace(")", "")
    currency = "".join(_CURRENCY.findall(text)).rstrip(".")
    text = re.sub(r"^([+-])\s+", r"\1", _CURRENCY.sub("", text).strip())
    percent = text.endswith("%")
    power = -2 if percent else 0
    text = text.removesuffix("%").strip()
    multiple = re.fullmatch(r"(.*\d)\s*([a-z]+)", text, re.I)
    if multiple and multiple[2].lower() in _MULTIPLES:
        text = multiple[1]
        power = _MULTIPLES[multiple[2].lower()]
    text = re.sub(r"[.,]-$", "", text)
    if text.endswith("-"):
        text = "-" + text[:-1]

    def under(mark: str) -> float:
        if not _SPELLINGS[mark].fullmatch(text):
            return np.nan
        digits, _, exponent = re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", ".").lower().partition("e")
        return float(f"{digits}e{int(exponent[:20] or 0) + power}")

    return _Reading(under("."), under(","), currency, percent, power > 0)


def is_number(text: str) -> bool:
    """Whether some decimal mark makes a number of this text."""
    return _read(text).is_number


class NumberColumn:
    """A column's cells read under both decimal marks, so that a whole file can settle which is meant."""

    def __init__(self, name: str, cells: pd.Series) -> None:
        self.name = name
        self.cells = cells
        self._currencies: set[str] = set()
        self._percent = np.zeros(len(cells), dtype=bool)
        self._multiple = np.zeros(len(cells), dtype=bool)
        if cells.dtype.kind in "iuf":
            self.point = self.comma = cells.to_numpy(dtype=float, na_value=np.nan)
            return
        self.point = np.full(len(cells), np.nan)
        self.comma = np.full(len(cells), np.nan)
        text = cells.astype("string").fillna("")
        plain = text.str.fullmatch(_PLAIN).to_numpy(dtype=bool)
        self._read_plain(text, plain)
        self._read_others(text, ~plain)

    def _read_plain(self, text: pd.Series, plain: np.ndarray) -> None:
        """Read the cells that Python itself could, all at once."""
        if plain.all() and not text.str.startswith("+").any():
            self.point[plain] = text[plain].astype("float64[pyarrow]")
        else:
            self.point[plain] = [float(number) for number in text[plain]]
        has_point = text.str.contains(".", regex=False).to_numpy(dtype=bool)
        if self.cells.dtype == object:  # a spreadsheet's true numbers have no spelling to doubt
            has_point = has_point & np.array([isinstance(cell, str) for cell in self.cells], dtype=bool)
        beyond_doubt = plain & ~has_point
        self.comma[beyond_doubt] = self.point[beyond_doubt]
        # With a decimal comma, 1.234 is a thousand times as much.
        grouped = plain & has_point & text.str.fullmatch(r"[+-]?[1-9][0-9]{0,2}\.[0-9]{3}").to_numpy(dtype=bool)
        self.comma[grouped] = np.round(1000 * self.point[grouped])

    def _read_others(self, text: pd.Series, rows: np.ndarray) -> None:
        """Read each other spelling once."""
        codes, spellings = pd.factorize(text[rows])
        readings = [_read(spelling) for spelling in spellings]
        if not readings:
            return
        self.point[rows] = np.array([reading.point for reading in readings])[codes]
        self.comma[rows] = np.array([reading.comma for reading in readings])[codes]
        self._percent[rows] = np.array([reading.percent for reading in readings])[codes]
        self._multiple[rows] = np.array([reading.multiple for reading in readings])[codes]
        self._currencies = {reading.currency for reading in readings if reading.currency and reading.is_number}

    @property
    def readable(self) -> np.ndarray:
        """Where some decimal mark gives a number."""
        return ~(np.isnan(self.point) & np.isnan(self.comma))

    def _example(self, where: np.ndarray) -> str:
        first = int(np.argmax(where))
        return f"row {self.cells.index[first]} has {str(self.cells.iloc[first])!r}"

    def own_mark(self) -> str | None:
        """The decimal mark that this column proves, if it proves one."""
        only_point = self.readable & np.isnan(self.comma)
        only_comma = self.readable & np.isnan(self.point)
        if only_point.any() and only_comma.any():
            raise InputError(
                f"Column {self.name!r} mixes decimal points and decimal commas: {self._example(only_point)} and "
                f"{self._example(only_comma)}. Write every number the same way."
            )
        if only_point.any():
            return "."
        return "," if only_comma.any() else None

    def values(self, decimal: str | None, elsewhere: str | None, point_is_usual: bool) -> np.ndarray:
        """The numbers, NaN where there is none. `elsewhere` is the mark that the file's other columns prove."""
        if len(self._currencies) > 1:
            raise InputError(
                f"Column {self.name!r} mixes currencies ({', '.join(sorted(self._currencies))}). Convert them to one."
            )
        mark = decimal or self.own_mark() or elsewhere
        doubtful = self.readable & (self.point != self.comma)
        if mark is None and doubtful.any():
            # 1.234 in a comma-separated file is an ordinary decimal; 1,234 never settles itself.
            unsure = doubtful & (self.point > self.comma) if point_is_usual and not self._currencies else doubtful
            if unsure.any():
                first = int(np.argmax(unsure))
                raise InputError(
                    f"In column {self.name!r}, {self._example(unsure)}, which could be {self.point[first]:.15g} or "
                    f"{self.comma[first]:.15g}. Set decimal to '.' for the first or ',' for the second."
                )
        values = self.comma if mark == "," else self.point
        sizes = np.abs(values)
        bare = ~self._percent & (sizes > 1)
        if self._percent.any() and bare.any():
            raise InputError(
                f"Column {self.name!r} has percentages, but {self._example(bare)} without a % sign. Add it, or write "
                "every value as a fraction."
            )
        plain = sizes[~self._multiple & (sizes > 0)]
        multiples = sizes[self._multiple & (sizes > 0)]
        if plain.size and multiples.size and multiples.min() > 100 * plain.max():
            raise InputError(
                f"In column {self.name!r}, {self._example(self._multiple)}, which dwarfs the plain numbers beside it. "
                "Write every amount in the same unit."
            )
        return np.where(np.isfinite(values), values, np.nan)
