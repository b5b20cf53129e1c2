"""Notes, warnings and checks that travel with figures, and the one way that results show themselves."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from html import escape
from math import nan
from typing import Any, ClassVar, Self

import pandas as pd

UNLIKELY = 0.01  # the p-value below which a check fails


class Remark(str):
    """A sentence about a figure, with a code that programs can test. It is also an ordinary string.

    Parameters
    ----------
    code : str
        A short, stable name for what was noticed, such as "not_converged".
    text : str
        What a reader is told.
    is_warning : bool
        True if the figure may be wrong, and false if the remark only explains it.

    Examples
    --------
    >>> remark = Remark("few_losses", "There are only five losses.", is_warning=True)
    >>> remark.code, remark
    ('few_losses', 'There are only five losses.')
    """

    code: str
    is_warning: bool

    def __new__(cls, code: str, text: str, is_warning: bool = False) -> Self:
        remark = super().__new__(cls, text)
        remark.code = code
        remark.is_warning = is_warning
        return remark

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, self.text

    @classmethod
    def warning(cls, code: str, text: str) -> Self:
        """Make a remark that is a warning.

        Parameters
        ----------
        code, text : str
            As for the class.

        Returns
        -------
        Remark
            The warning.
        """
        return cls(code, text, is_warning=True)

    @property
    def text(self) -> str:
        """The sentence as a plain string."""
        return str.__str__(self)

    def prefixed(self, opening: str) -> "Remark":
        """The same remark, with some words in front."""
        return Remark(self.code, opening + self, self.is_warning)


@dataclass(frozen=True)
class Check:
    """The verdict on one of a model's assumptions.

    Attributes
    ----------
    code : str
        A stable name for the assumption, such as "count_trend".
    message : str
        What was seen and, on a failure, what to set.
    p_value : float
        The chance of so large a departure if the model is right; NaN if the check is no statistical test.
    passed : bool
        False if the departure is both unlikely and large enough to matter.
    remedy : mapping, optional
        The model's fields, changed as the message advises.
    """

    code: str
    message: str
    p_value: float = nan
    passed: bool = True
    remedy: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)

    @classmethod
    def failure(cls, code: str, message: str, p_value: float = nan, remedy: Mapping[str, Any] | None = None) -> Self:
        """A check that failed."""
        return cls(code, message, float(p_value), False, remedy)


def failures_among(checks: Iterable[Check]) -> tuple[Remark, ...]:
    """A warning for each check that failed."""
    return tuple(Remark.warning(check.code, check.message) for check in checks if not check.passed)


def as_remarks(texts: Iterable[str], is_warning: bool = False) -> tuple[Remark, ...]:
    """Remarks from sentences that may have no code, such as those of a fit saved by the first release."""
    return tuple(text if isinstance(text, Remark) else Remark("other", text, is_warning) for text in texts)


def notes_among(remarks: Iterable[Remark]) -> tuple[Remark, ...]:
    """The distinct remarks that are not warnings."""
    return tuple(dict.fromkeys(remark for remark in remarks if not remark.is_warning))


def warnings_among(remarks: Iterable[Remark]) -> tuple[Remark, ...]:
    """The distinct warnings."""
    return tuple(dict.fromkeys(remark for remark in remarks if remark.is_warning))


class ShownAsTable:
    """Gives a result a short repr, and an HTML table in notebooks."""

    _digits: ClassVar[int] = 5

    def _shown(self) -> tuple[str, pd.DataFrame, Iterable[str]]:
        """A title, a table, and remarks to print below it."""
        raise NotImplementedError

    def _pieces(self, render: Callable[..., str]) -> tuple[str, str, list[str]]:
        title, table, remarks = self._shown()
        table = table.dropna(axis="columns", how="all")
        labels = table.select_dtypes(exclude=["number", "bool"]).columns
        table = table.astype(dict.fromkeys(labels, object)).fillna(dict.fromkeys(labels, ""))
        body = render(table, index=False, na_rep="", float_format=f"{{:.{self._digits}g}}".format, max_rows=40)
        lines = [f"Warning: {remark}" if remark.is_warning else remark.text for remark in as_remarks(remarks)]
        return title, body if len(table) else "", lines

    def __repr__(self) -> str:
        title, table, lines = self._pieces(pd.DataFrame.to_string)
        return "\n".join(filter(None, [title, table, *lines]))

    def _repr_html_(self) -> str:
        title, table, lines = self._pieces(pd.DataFrame.to_html)
        heading = f"<p><b>{escape(title)}</b></p>" if title else ""
        return heading + table + "".join(f"<p>{escape(line)}</p>" for line in lines)
