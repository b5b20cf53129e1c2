"""Parsing years and dates in their common written forms."""

import datetime as dt
import re
import unicodedata
from itertools import permutations

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError

DATE_ORDERS = ("dmy", "mdy", "ymd")
_MONTH_STEMS = (
    "jan ene gen jän", "feb fév fev", "mar mär mrz mrt maa", "apr avr abr", "may mai mag mei maj", "jun juin giu",
    "jul juil lug", "aug aoû aou ago", "sep set", "oct okt ott out", "nov", "dec déc dez dic des",
)  # fmt: skip
_MONTHS = {stem: number for number, stems in enumerate(_MONTH_STEMS, 1) for stem in stems.split()}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_CLOCK = re.compile(r"(?:t|[,\s]+(?:at\s+)?)\d{1,2}:\d\d.*$")
_MONTH_AND_SHORT_YEAR = re.compile(r"[^\W\d_]+\.?[-/ '’]+\d\d")  # Feb-19
_EXCEL_ZERO = np.datetime64("1899-12-30")
_DAYS_TO_1904 = np.timedelta64(1462, "D")
_SERIALS = (10_000, 80_000)  # 1927 to 2119; smaller whole numbers are years
_RECENT_SERIALS = (18_264, 54_789)  # 1950 to 2050
_MOST_NUMBERED = 10_000_000  # simulated years; larger whole numbers are dates such as 20201231
_KIND_OF_YEAR = r"(?:FY|CY|UY|AY|UWY|PY|YOA)"
QUARTER = re.compile(r"(\d{4})[-/ ]?q([1-4])|q([1-4])[-/ ]?(\d{4})")
_NOT_A_DATE = np.datetime64("NaT", "D")


def _date(year: str, month: str | int, day: str) -> np.datetime64:
    if len(year) not in (2, 4) or len(day) > 2:
        return _NOT_A_DATE
    number = int(year)
    if len(year) == 2:  # loss histories lie in the past
        number += 2000 if number + 2000 <= dt.date.today().year + 1 else 1900
    try:
        return np.datetime64(dt.date(number, int(month), int(day)), "D")
    except (ValueError, OverflowError):
        return _NOT_A_DATE


def _readings(text: str) -> list[np.datetime64]:
    """The date that a cell means under each order in DATE_ORDERS."""
    text = _CLOCK.sub("", _WEEKDAY.sub("", unicodedata.normalize("NFKC", text).casefold().strip().lstrip("'")))
    quarter = QUARTER.fullmatch(text)
    if quarter:
        first_month = 3 * int(quarter[2] or quarter[3]) - 2
        return _in_any_order(_date(quarter[1] or quarter[4], first_month, "1"))
    text = re.sub(r"^(\d{4})[- ]?m(\d\d)$", r"\1-\2", text)  # 2019M02
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|[年月日년월일]", " ", text)
    numbers = re.findall(r"[0-9]+", text)
    words = re.findall(r"[^\W\d_]+", text)
    if not words and len(numbers) == 3 and len(numbers[0]) != 4:
        first, second, third = numbers
        return [_date(third, second, first), _date(third, first, second), _date(first, second, third)]
    return _in_any_order(_with_named_month(text, numbers, words) if words else _with_full_year(numbers))


def _in_any_order(date: np.datetime64) -> list[np.datetime64]:
    return [date] * len(DATE_ORDERS)


def _with_named_month(text: str, numbers: list[str], words: list[str]) -> np.datetime64:
    """A date such as 3 Feb 2019, 2019 Feb 3, Feb 2019 or Feb-19."""
    month = _MONTHS.get(words[0][:4]) or _MONTHS.get(words[0][:3])
    if month is None or len(words) > 1:
        return _NOT_A_DATE
    if len(numbers) == 2:
        first, second = numbers
        return _date(first, month, second) if len(first) == 4 else _date(second, month, first)
    if len(numbers) == 1 and (len(numbers[0]) == 4 or _MONTH_AND_SHORT_YEAR.fullmatch(text)):
        return _date(numbers[0], month, "1")
    return _NOT_A_DATE


def _with_full_year(numbers: list[str]) -> np.datetime64:
    """A date such as 2019-02-03, 2019-02 or 02/2019."""
    if len(numbers) == 3:
        return _date(*numbers)
    if len(numbers) == 2:
        month, year = sorted(numbers, key=len)
        if len(year) == 4 and len(month) <= 2:
            return _date(year, month, "1")
    return _NOT_A_DATE


def is_date(text: str) -> bool:
    """Whether some order of day, month and year makes a date of this text."""
    return not np.isnat(np.array(_readings(text))).all()


def refuse_years_as_dates(name: str, times: np.ndarray) -> None:
    """In a cell formatted as a date, a spreadsheet shows the year 2019 as its 2,019th day, in 1905."""
    if times.dtype.kind != "M" or np.isnat(times).all():
        return
    dates = times[~np.isnat(times)]
    for zero in (_EXCEL_ZERO, _EXCEL_ZERO + _DAYS_TO_1904):
        days = (dates - zero).astype(int)
        if days.min() >= 1900 and days.max() <= 2100:
            raise InputError(
                f"Every date in column {name!r} is near {dates[0]}, which is how the year {days[0]} shows in a "
                "cell formatted as a date. Format the column as numbers, and save it again."
            )


def _are_numbered_years(name: str, values: np.ndarray) -> bool:
    """Whether numbers from 10,000 on count simulated years, and are not a spreadsheet's serial dates."""
    small = values[values < _SERIALS[0]]
    large = values[values >= _SERIALS[0]]
    if "date" in name.casefold() or not len(large):
        return False
    if len(small):  # among calendar years, a large number is a slip
        return bool(np.mean((small >= 1600) & (small <= 2200)) < 0.5)
    recent_days = (large >= _RECENT_SERIALS[0]) & (large <= _RECENT_SERIALS[1])
    return re.search("year|period", name.casefold()) is not None and not recent_days.all()


def _from_numbers(name: str, cells: pd.Series, values: np.ndarray, from_1904: bool) -> np.ndarray:
    """Years or period numbers; else Excel serial dates, or dates written as 20201231."""
    known = ~np.isnan(values)
    counted = (values >= 0) & (values <= _MOST_NUMBERED) & (values == np.floor(values))
    if counted[known].all() and _are_numbered_years(name, values):
        return values
    kinds = np.select(
        [
            (values >= 0) & (values < _SERIALS[0]) & (values == np.floor(values)),
            (values >= _SERIALS[0]) & (values < _SERIALS[1]),
            (values > 1e7) & (values < 3e7),
        ],
        ["year", "serial", "compact"],
        "",
    )
    present = set(kinds[known]) - {""}
    if present == {"year", "serial"} and "date" in name.casefold():
        kinds = np.where(kinds == "year", "serial", kinds)
        present = {"serial"}
    if len(present) > 1:
        shown = " and ".join(
            f"row {cells.index[np.argmax(kinds == kind)]} has {values[np.argmax(kinds == kind)]:.15g}"
            for kind in sorted(present)
        )
        raise InputError(f"Column {name!r} mixes years and dates: {shown}. Use one or the other.")
    if present <= {"year"}:
        return np.where(kinds == "year", values, np.nan)
    dates = np.full(len(values), _NOT_A_DATE)
    if present == {"serial"}:
        zero = _EXCEL_ZERO + _DAYS_TO_1904 if from_1904 else _EXCEL_ZERO
        dates[kinds == "serial"] = zero + values[kinds == "serial"].astype("timedelta64[D]")
    else:
        texts = [f"{value:.0f}" for value in values[kinds == "compact"]]
        dates[kinds == "compact"] = [_date(text[:4], text[4:6], text[6:]) for text in texts]
    return dates


def _without_kind_of_year(labels: pd.Series) -> pd.Series:
    """FY2012 and FY12 as 2012, and FY12/13 as 2012/13. AY1, AY2 and so on only number the years."""
    kind = rf"(?i)^{_KIND_OF_YEAR}[-' ’]*|(?<=\d) ?{_KIND_OF_YEAR}$"
    named = labels.str.contains(kind).to_numpy(dtype=bool)
    if not named.any():
        return labels
    bare = labels.str.replace(kind, "", regex=True)
    if bare[named].str.fullmatch(r"\d").any():
        return bare
    latest = dt.date.today().year + 10  # a plan or an index may run ahead

    def in_full(short: re.Match[str]) -> str:
        return str(latest - (latest - int(short[0])) % 100)

    return bare.mask(named, bare.str.replace(r"^\d\d(?=$|[/–-]\d\d$)", in_full, regex=True))


def _seasons(labels: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """In a column of seasons, each one's first year, and which labels are written like one but are none.

    2019/20 is a season, but 2008-09 may be a month, so most of such labels must be seasons.
    """
    first, second = labels.str.extract(r"^([0-9]{4}) ?[/–-] ?([0-9]{2}|[0-9]{4})$").astype(float).to_numpy().T
    written = ~np.isnan(first)
    is_season = (first + 1) % 100 == second % 100
    cannot_be_months = (is_season & ((second > 12) | (second == 0))).any()
    share = is_season.sum() / max(written.sum(), 1)
    if share >= (0.5 if cannot_be_months else 0.75):
        return np.where(is_season, first, np.nan), written & ~is_season
    return np.full(len(labels), np.nan), np.zeros(len(labels), dtype=bool)


def read_times(
    name: str, cells: pd.Series, date_order: str | None, year_start: int | None, from_1904: bool = False
) -> np.ndarray:
    """Years as floats, or dates; NaN or NaT where a cell holds neither.

    Given `year_start`, only treaty years will be used, so a doubt between day and month is an error only
    if it moves a date into another year.
    """
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.to_timestamp()
    if cells.dtype.kind == "M":
        return pd.DatetimeIndex(cells).tz_localize(None).to_numpy().astype("datetime64[D]")
    codes, spellings = pd.factorize(cells.astype("string").fillna("").str.strip())
    first_rows = pd.Series(spellings, index=cells.index[np.unique(codes, return_index=True)[1]])
    labels = _without_kind_of_year(first_rows)
    digits = labels.str.replace(r"^'|(?<=^[12])[,. '\u00a0\u202f](?=[0-9]{3}$)", "", regex=True)
    numbers = pd.to_numeric(digits.str.replace(",", "."), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    seasons, mistyped = _seasons(digits)
    numbers = np.where(np.isnan(seasons), numbers, seasons)
    numeric = _from_numbers(name, first_rows, numbers, from_1904)
    written = np.flatnonzero(np.isnan(numbers) & ~mistyped)
    options = np.array([_readings(spellings[i]) for i in written], dtype="datetime64[D]").reshape(-1, len(DATE_ORDERS))
    if np.isnat(options).all():
        return numeric[codes]
    if numeric.dtype.kind == "f":
        years = ~np.isnan(numeric)
        if years.any():
            dates = np.isin(np.arange(len(years)), written[~np.isnat(options).all(axis=1)])
            fewer = min(years, dates, key=lambda kind: kind[codes].sum())
            row, label = next(iter(first_rows[fewer].items()))
            raise InputError(f"Column {name!r} mixes years and dates: row {row} has {label!r}. Use one or the other.")
        numeric = np.full(len(numeric), _NOT_A_DATE)
    numeric[written] = _settle_order(name, first_rows.iloc[written], options, date_order, year_start)
    return numeric[codes]


def _settle_order(
    name: str, cells: pd.Series, options: np.ndarray, date_order: str | None, year_start: int | None
) -> np.ndarray:
    if date_order:
        return options[:, DATE_ORDERS.index(date_order)]
    readable = (~np.isnat(options)).sum(axis=0)
    best = np.flatnonzero(readable == readable.max())
    meaning = options
    if year_start is not None:
        meaning = (options.astype("datetime64[M]") - np.timedelta64(year_start - 1, "M")).astype("datetime64[Y]")
    for first, second in permutations(best, 2):
        both_read = ~np.isnat(meaning[:, first]) & ~np.isnat(meaning[:, second])
        differ = both_read & (meaning[:, first] != meaning[:, second])
        if differ.any():
            at = int(np.argmax(differ))
            raise InputError(
                f"In column {name!r}, row {cells.index[at]} has {cells.iloc[at]!r}, which could be "
                f"{options[at, first]} or {options[at, second]}. Set date_order to {DATE_ORDERS[first]} for the first "
                f"or {DATE_ORDERS[second]} for the second."
            )
    return options[:, best[0]]
