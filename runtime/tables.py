"""A table: cells, and the keys that lead to each."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from thiele.compiler.resolve import KeyShape
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import fault, listed, plain_number
from thiele.runtime.cells import Cells
from thiele.runtime.sheets import Sheet

_NUMBER = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d{1,2})?"
_KEY = re.compile(rf"({_NUMBER})(?:\s*(\.\.)\s*({_NUMBER})?)?")


@dataclass
class KeyColumn:
    """One key of a table. Its distinct entries are labels, or ranges from `low` to `high`."""

    name: str
    texts: list[str]
    low: NDArray[np.float64]
    """NaN for a label."""
    high: NDArray[np.float64]
    entries: NDArray[np.int64]
    """The entry of each row."""
    takes_labels: bool = False

    @staticmethod
    def of_numbers(name: str, numbers: Sequence[float]) -> "KeyColumn":
        distinct, entries = np.unique(np.asarray(numbers, dtype=np.float64), return_inverse=True)
        return KeyColumn(name, [plain_number(number) for number in distinct], distinct, distinct, entries)

    @property
    def is_numeric(self) -> bool:
        return not np.isnan(self.low).any()

    def matches(self, key: float | str) -> NDArray[np.bool_]:
        """The rows that a key selects."""
        if isinstance(key, str):
            return np.array([text == key for text in self.texts])[self.entries]
        return ((self.low <= key) & (key <= self.high))[self.entries]


@dataclass
class Table:
    name: str
    statement: st.Table
    keys: list[KeyColumn]
    values: NDArray[np.float64]
    cells: NDArray[np.int64]
    """The cell of each row; -1 if it is empty. Many rows lead to one cell of an ultimate table."""
    sheet: Sheet | None = None
    cell_names: list[list[str]] | None = None

    def place(self, row: int) -> str:
        if isinstance(self.statement, st.InlineTable) and self.sheet is None:
            return f"line {self.statement.rows[row].span.line}"
        return self.sheet.place(row) if self.sheet else f"row {row + 1}"

    def row_keys(self, row: int) -> list[str]:
        return [key.texts[key.entries[row]] for key in self.keys]

    def cell_keys(self) -> list[list[str]]:
        return self.cell_names or [self.row_keys(row) for row in np.flatnonzero(self.cells >= 0).tolist()]

    @cached_property
    def shape(self) -> tuple[KeyShape, ...]:
        shapes = []
        for key in self.keys:
            labelled = np.flatnonzero(np.isnan(key.low)[key.entries])[:1].tolist()
            where = [f'{self.place(row)} has "{key.texts[key.entries[row]]}"' for row in labelled]
            shapes.append(KeyShape(key.name, key.takes_labels, where[0] if where else None))
        return tuple(shapes)


def inline_table(name: str, statement: st.InlineTable) -> Table:
    keys = []
    for index, key_name in enumerate(statement.keys):
        written = [row.keys[index] for row in statement.rows]
        low, high = (np.array([getattr(key, end) for key in written]) for end in ("low", "high"))
        is_label = written[0].label is not None
        keys.append(KeyColumn(key_name, [key.text for key in written], low, high, np.arange(len(written)), is_label))
    return Table(name, statement, keys, np.array([row.value for row in statement.rows]), np.arange(len(statement.rows)))


def sheet_table(name: str, statement: st.Table, key_names: Sequence[str], sheet: Sheet) -> Table:
    columns = [sheet.column(key) for key in key_names]
    keys = []
    for key, column in zip(key_names, columns, strict=True):
        if column is None:
            raise fault(f"{sheet.name} has no column for key '{key}'", statement.span, sheet.contents)
        keys.append(_key_column(key, Cells(sheet, key, column, statement.span)))
    others = [
        (header, column)
        for header, column in zip(sheet.headers, sheet.columns, strict=True)
        if not any(column is key for key in columns) and (header or (column.cast(str).fill_null("") != "").any())
    ]
    if len(others) != 1:
        found = f"it has {listed([repr(header) for header, _ in others])}" if others else "it has none"
        raise fault(f"{sheet.name} must have one column of values beside its keys", statement.span, found)
    values = Cells(sheet, *others[0], statement.span).numbers(may_be_empty=True)
    filled = ~np.isnan(values)
    if not filled.any():
        raise fault(f"every value in {sheet.name} is empty", statement.span)
    return Table(name, statement, keys, values[filled], np.where(filled, np.cumsum(filled) - 1, -1), sheet)


def _key_column(name: str, cells: Cells) -> KeyColumn:
    text = cells.labels("a key")
    distinct = text.unique(maintain_order=True)
    entries = text.replace_strict(distinct, range(len(distinct))).to_numpy().astype(np.int64)
    low, high = np.array([_range(entry) for entry in distinct]).T
    cells.refuse((low > high)[entries], "a range with the lower number first")
    return KeyColumn(name, distinct.to_list(), low, high, entries, takes_labels=True)


def _range(text: str) -> tuple[float, float]:
    if not (match := _KEY.fullmatch(text)):
        return math.nan, math.nan
    return float(match[1]), float(match[3] or ("inf" if match[2] else match[1]))
