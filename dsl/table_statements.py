"""The statements that define tables, and the options for reading files."""

import math
import re
from typing import Literal, Self

from pydantic import FiniteFloat, PositiveInt, model_validator

from thiele.dsl.diagnostics import counted, plain_number
from thiele.dsl.expressions import Syntax
from thiele.dsl.statement_base import Definition


class TableOptions(Syntax):
    """How a file of points or a table is to be read."""

    sheet: str | None = None
    range: str | None = None
    decimal: Literal[".", ","] | None = None
    dates: Literal["dmy", "mdy"] | None = None
    identified: str | None = None
    part: PositiveInt | None = None
    select: Literal["issue_age", "attained_age"] | None = None
    ultimate: Literal["issue_age", "attained_age"] | None = None
    column: str | None = None
    across: str | None = None
    numbered: tuple[int, int] | None = None
    per: float = 1
    interpolate: tuple[str, ...] = ()
    carry: tuple[str, ...] = ()
    type: Literal["number", "text", "bool"] = "number"

    @property
    def corners(self) -> tuple[tuple[str, int], tuple[str, int | None]] | None:
        """The column and row of each end of the range. It may run to the last row, as in "B5:F"."""
        match = re.fullmatch(
            r"([A-Z]{1,3})([1-9]\d{0,6}):([A-Z]{1,3})([1-9]\d{0,6})?", (self.range or "").upper().replace("$", "")
        )
        return ((match[1], int(match[2])), (match[3], int(match[4]) if match[4] else None)) if match else None

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.range is not None and not self.corners:
            raise ValueError('a range is written as in "B5:F200", or "B5:F" to run to the last row')
        if self.per <= 0:
            raise ValueError("'per' takes a number above 0, as in per 1_000")
        if sum(option is not None for option in (self.column, self.across, self.numbered)) > 1:
            raise ValueError("'column', 'across' and 'numbered' each say where the values are, so give only one")
        if self.type != "number" and (self.per != 1 or self.interpolate):
            raise ValueError(f"'per' and 'interpolate' are for numbers, not {self.type}")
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
            for name, key, first in zip(self.keys, row.keys, self.rows[0].keys, strict=True):
                if (key.label is None) != (first.label is None):
                    raise ValueError(f"key '{name}' mixes labels and numbers, on line {row.span.line}")
        return self


class FileTable(KeyedTable):
    path: str


class SoaTable(Table):
    identity: int | str
    """A number at mort.soa.org, or the path of a file from there."""
