"""A table: cells, and the keys that lead to each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from thiele.compiler.names.catalogue import KeyShape, TableShape
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import listed
from thiele.runtime.inputs.keys import KeyColumn
from thiele.runtime.inputs.readers.sheets import Sheet
from thiele.runtime.inputs.readers.spelled_keys import is_band

OTHERWISE = "otherwise"
"""The name of the cell that serves for missing keys."""
_MOST_ADDENDS_SHOWN = 100


class Addends(NamedTuple):
    """For each value that `summed` added: the cell that it went into, and its row in the source."""

    cells: NDArray[np.int64]
    origins: NDArray[np.int64]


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
    labels: list[str] | None = None
    """For a table of labels: those that its values stand for."""
    holds_truths: bool = False
    is_fixed: bool = False
    """Whether its values follow from the keys of another table, and so cannot be set or moved."""
    origins: NDArray[np.int64] | None = None
    """The row of the source that each row comes from, where they differ."""
    is_divided: bool = False
    """Whether what `per` says is done already, as by percent signs in its cells."""
    has_percents: bool = False
    """Whether any value was written as a percentage, or in basis points."""
    source: str = ""
    """Where it comes from, in a line of words."""
    fallback: int = -1
    """The cell of `otherwise`, which is the last, and to which no row leads."""
    addends: Addends | None = None
    parts: Sequence["Table"] = ()
    """For a table that is chosen by its first keys: those beneath them, whose rows and cells it has in this order."""
    soa_name: str | None = None

    @property
    def is_assumption(self) -> bool:
        return self.labels is None and not (self.holds_truths or self.is_fixed)

    def origin(self, row: int) -> int:
        return row if self.origins is None else int(self.origins[row])

    def keep_rows(self, rows: NDArray[np.bool_] | NDArray[np.int64]) -> None:
        self.origins = (np.arange(len(self.cells)) if self.origins is None else self.origins)[rows]
        self.cells = self.cells[rows]
        for key in self.keys:
            key.entries = key.entries[rows]

    def place(self, row: int) -> str:
        row = self.origin(row)
        for part in self.parts:
            if row < len(part.cells):
                return part.soa_name or part.place(row)
            row -= len(part.cells)
        if isinstance(self.statement, st.InlineTable) and self.sheet is None:
            return f"line {self.statement.rows[row].span.line}"
        return f"row {row + 1}" if self.sheet is None else self.sheet.place(row)

    def cell_source(self, cell: int) -> str:
        """Where a reader can find a cell's value."""
        written = self.statement.span
        if cell == self.fallback:
            return f"{OTHERWISE}, {written.source.name}, line {written.line}"
        for part in self.parts:
            if cell < len(part.values):
                return part.cell_source(cell)
            cell -= len(part.values)
        if self.soa_name and self.cell_names:
            return f"{self.soa_name}, cell {', '.join(self.cell_names[cell])}"
        if self.addends and len(origins := self.addends.origins[self.addends.cells == cell]) > 1:
            return self._sum_source(origins.tolist())
        place = self.place(int(np.argmax(self.cells == cell)))
        return place if self.sheet else f"{written.source.name}, {place}"

    def _sum_source(self, origins: list[int]) -> str:
        if self.sheet:
            name, word = self.sheet.name, "rows" if self.sheet.separator is None else "lines"
            numbers = self.sheet.row_numbers[origins].tolist()
        else:
            assert isinstance(self.statement, st.InlineTable)
            name, word = self.statement.span.source.name, "lines"
            numbers = [self.statement.rows[row].span.line for row in origins]
        return f"{name}, the sum of {word} {listed(list(map(str, numbers)), most=_MOST_ADDENDS_SHOWN)}"

    def row_keys(self, row: int) -> list[str]:
        return [key.texts[key.entries[row]] for key in self.keys]

    def cell_keys(self) -> list[list[str]]:
        """One text for each key of each cell."""
        names = self.cell_names
        if names is None:
            columns = [np.array(key.texts, object)[key.entries[self.cells >= 0]] for key in self.keys]
            names = np.stack(columns, axis=1).tolist()
        return names if self.fallback < 0 else [*names, [OTHERWISE] * len(self.keys)]

    @cached_property
    def shape(self) -> TableShape:
        return TableShape(tuple(map(self._key_shape, self.keys)), self.labels is not None, self.name)

    def _key_shape(self, key: KeyColumn) -> KeyShape:
        if not len(self.cells):
            return KeyShape(key.name, True, None, None, takes_dates=True)
        values = key.as_given or key.distinct(as_numbers=key.name in self.statement.options.interpolate)
        if key.has_order and key.spelled != "date":
            return KeyShape(
                key.name, key.takes_labels, None, values, ends=(float(key.low.min()), float(key.high.max()))
            )
        # The entry to show is one that keeps the others from being numbers.
        entry = next((entry for entry, text in enumerate(key.texts) if not is_band(text)), key.entries[0])
        where = f'{self.place(int(np.argmax(key.entries == entry)))} has "{key.texts[entry]}"'
        return KeyShape(key.name, key.takes_labels, key.why_only_labels or where, values, key.spelled == "date")
