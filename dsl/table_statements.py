"""The statements that define tables, and the options for reading files."""

import codecs
import math
import re
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, FiniteFloat, PositiveInt, model_validator

from thiele.dsl.diagnostics import counted, plain_number
from thiele.dsl.expressions import Syntax
from thiele.dsl.source import Span
from thiele.dsl.statement_base import Definition, Unit

_NOT_CODE_PAGES = ("idna", "punycode", "undefined", "unicode-escape", "raw-unicode-escape", "charmap")


def _a_code_page(name: str) -> str:
    try:
        if codecs.lookup(name).name not in _NOT_CODE_PAGES and "a".encode(name):
            return name
    except (LookupError, ValueError):
        pass
    raise ValueError(f'there is no encoding "{name}": some are "utf-8", "cp1251", "cp932", "gbk" and "big5"')


def _a_year(year: int) -> int:
    if not 1000 <= year <= 9900:
        raise ValueError("a century starts at a year of four digits, as in century from 1930")
    return year


FirstYear = Annotated[int, AfterValidator(_a_year)]
"""The first of the hundred years that two digits stand for."""


def column_number(letters: str) -> int:
    """As a spreadsheet counts them: A is 1, and AA is 27."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters.upper())))


class Corners(NamedTuple):
    """A range of cells, counted from 1, with both ends."""

    left: int
    top: int
    right: int
    bottom: int | None


class RowName(Syntax):
    """A row of a file, by its first filled cell or its number. With neither, the last."""

    label: str | None = None
    number: PositiveInt | None = None

    def __str__(self) -> str:
        return f'row "{self.label}"' if self.label is not None else f"row {self.number or 'last'}"


class TableOptions(Syntax):
    """How a file of points or a table is to be read."""

    sheet: str | None = None
    range: str | None = None
    encoding: Annotated[str, AfterValidator(_a_code_page)] | None = None
    widths: tuple[PositiveInt, ...] = ()
    decimal: Literal[".", ","] | None = None
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    century: FirstYear | None = None
    dash: Literal["zero", "empty"] | None = None
    skip: tuple[RowName, ...] = ()
    include: tuple[RowName, ...] = ()
    identified: str | None = None
    part: PositiveInt | None = None
    select: Literal["issue_age", "attained_age"] | None = None
    ultimate: Literal["issue_age", "attained_age"] | None = None
    column: str | None = None
    across: str | None = None
    numbered: tuple[int, int] | None = None
    per: float = 1
    interpolate: tuple[str, ...] = ()
    loglinear: tuple[str, ...] = ()
    """Those of the interpolated keys along which it is the logarithm that is linear."""
    carry: tuple[str, ...] = ()
    carry_below: tuple[str, ...] = ()
    bands: tuple[str, ...] = ()
    otherwise: FiniteFloat | str | None = None
    if_empty: FiniteFloat | str | None = None
    """For one of several columns: the value of an empty cell. It does not serve for a missing key."""
    summed: bool = False
    closed: bool = False
    contractual: bool = False
    """It holds terms of the contracts, and no assumption about the future."""
    unit: Unit | None = None
    type: Literal["number", "text", "bool"] = "number"

    @property
    def extended(self) -> tuple[str, ...]:
        """The keys along which a value holds beyond the key that it is given for."""
        return (*self.carry, *self.carry_below, *self.bands)

    @property
    def corners(self) -> Corners | None:
        """The range may run to the last row, as in "B5:F"."""
        match = re.fullmatch(
            r"([A-Z]{1,3})([1-9]\d{0,6}):([A-Z]{1,3})([1-9]\d{0,6})?", (self.range or "").upper().replace("$", "")
        )
        if not match:
            return None
        bottom = int(match[4]) if match[4] else None
        return Corners(column_number(match[1]), int(match[2]), column_number(match[3]), bottom)

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.range is not None and not self.corners:
            raise ValueError('a range is written as in "B5:F200", or "B5:F" to run to the last row')
        if (box := self.corners) and (box.left > box.right or box.top > (box.bottom or box.top)):
            raise ValueError('a range runs from its top left cell to its bottom right, as in "B5:F200"')
        if sum(self.widths) > 1_000_000:
            raise ValueError("these widths make a line of more than 1,000,000 characters")
        if self.per <= 0:
            raise ValueError("'per' takes a number above 0, as in per 1_000")
        if sum(option is not None for option in (self.column, self.across, self.numbered)) > 1:
            raise ValueError("'column', 'across' and 'numbered' each say where the values are, so give only one")
        if self.type != "number" and self.closed:
            raise ValueError(f"'closed' is for rates, not {self.type}")
        if self.type != "number" and (self.per != 1 or self.interpolate):
            raise ValueError(f"'per' and 'interpolate' are for numbers, not {self.type}")
        if self.type != "number" and self.summed:
            raise ValueError(f"'summed' is for numbers, not {self.type}")
        for key in self.bands:
            if key in self.interpolate:
                raise ValueError(f"'bands' holds a value level along '{key}', and 'interpolate' does not: give one")
            if key in self.carry:
                raise ValueError(f"the last band of '{key}' is open already, so leave out 'carry {key}'")
        for key in self.loglinear:
            if self.interpolate.count(key) > self.loglinear.count(key):
                raise ValueError(f"'{key}' is interpolated in two ways: give one")
        return self


class Key(Syntax):
    """A label, or the numbers from low to high."""

    label: str | None = None
    low: float = math.nan
    high: float = math.nan

    @property
    def text(self) -> str:
        if self.label is not None:
            return self.label
        if self.low == self.high:
            return plain_number(self.low)
        return f"{plain_number(self.low)}..{'' if self.high == math.inf else plain_number(self.high)}"

    @model_validator(mode="after")
    def _runs_upward(self) -> Self:
        if self.low > self.high:
            raise ValueError(f"the range {self.text} is empty: the lower number comes first")
        return self


class Row(Syntax):
    keys: tuple[Key, ...]
    value: FiniteFloat | str


class Table(Definition):
    options: TableOptions


class KeyedTable(Table):
    keys: tuple[str, ...]

    @model_validator(mode="after")
    def _keys_differ(self) -> Self:
        if len(set(self.keys)) < len(self.keys):
            raise ValueError(f"table '{self.name}' names a key twice")
        return self


class InlineTable(KeyedTable):
    rows: tuple[Row, ...]

    @model_validator(mode="after")
    def _rows_fit_keys(self) -> Self:
        if not self.rows:
            raise ValueError(f"table '{self.name}' has no rows")
        for row in self.rows:
            if len(row.keys) != len(self.keys):
                raise ValueError(
                    f"table '{self.name}' has {counted(len(self.keys), 'key')}, "
                    f"but its row on line {row.span.line} has {len(row.keys)}"
                )
            if isinstance(row.value, str) != isinstance(self.rows[0].value, str):
                raise ValueError(f"table '{self.name}' mixes labels and numbers as values, on line {row.span.line}")
        _refuse_mixed_keys(self.keys, self.rows)
        return self


class FileTable(KeyedTable):
    path: str
    headers: tuple[str, ...]
    """That of each key's column."""
    group: str | None = None
    """For one of several that a statement reads from one file: the statement's name, with which its own begins."""
    group_span: Span | None = None

    @model_validator(mode="after")
    def _headers_are_of_columns(self) -> Self:
        for key, header in zip(self.keys, self.headers, strict=True):
            if key != header and (self.options.numbered or self.options.across == key):
                how = "numbered" if self.options.numbered else "across"
                raise ValueError(f"with '{how}', key '{key}' has no column, so 'from' cannot name one")
        return self


class SoaTable(Table):
    identity: int | str
    """A number at mort.soa.org, or the path of a file from there."""


class SourceRow(Syntax):
    """The first keys of a table, and where the cells beneath them are."""

    keys: tuple[Key, ...]
    source: SoaTable | FileTable


class ChosenTable(KeyedTable):
    """Several tables as one, whose first keys choose among them."""

    rows: tuple[SourceRow, ...]

    @model_validator(mode="after")
    def _rows_leave_keys(self) -> Self:
        for row in self.rows:
            if len(row.keys) != len(self.rows[0].keys):
                raise ValueError(f"the row on line {row.span.line} has another number of keys than the first")
            if len(row.keys) >= len(self.keys):
                example = f"{self.name}[{', '.join(self.keys[: len(row.keys)])}, age]"
                raise ValueError(f"table '{self.name}' must also name the keys of the tables in it, as in {example}")
        _refuse_mixed_keys(self.keys, self.rows)
        return self


def _refuse_mixed_keys(names: tuple[str, ...], rows: tuple[Row, ...] | tuple[SourceRow, ...]) -> None:
    for row in rows:
        for name, key, first in zip(names, row.keys, rows[0].keys, strict=False):
            if (key.label is None) != (first.label is None):
                raise ValueError(f"key '{name}' mixes labels and numbers, on line {row.span.line}")
