"""A table: cells, and the keys that lead to each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.compiler.names.catalogue import KeyShape, TableShape
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, fault, plain_number
from thiele.runtime.inputs.keys import KeyColumn, key_across, key_down
from thiele.runtime.inputs.readers.cells import Cells
from thiele.runtime.inputs.readers.sheets import Sheet
from thiele.runtime.inputs.readers.spelled_keys import is_band
from thiele.runtime.inputs.readers.spellings import Spellings
from thiele.runtime.inputs.table_columns import find_columns
from thiele.runtime.memory import require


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
    origins: NDArray[np.int64] | None = None
    """The row of the sheet that each row comes from, where they differ."""
    is_divided: bool = False
    """Whether its cells had percent signs, which did what `per 100` says."""

    @property
    def is_assumption(self) -> bool:
        return self.labels is None and self.statement.options.type == "number"

    def place(self, row: int) -> str:
        row = row if self.origins is None else int(self.origins[row])
        if isinstance(self.statement, st.InlineTable) and self.sheet is None:
            return f"line {self.statement.rows[row].span.line}"
        return self.sheet.place(row) if self.sheet else f"row {row + 1}"

    def row_keys(self, row: int) -> list[str]:
        return [key.texts[key.entries[row]] for key in self.keys]

    def cell_keys(self) -> list[list[str]]:
        return self.cell_names or [self.row_keys(row) for row in np.flatnonzero(self.cells >= 0).tolist()]

    @cached_property
    def shape(self) -> TableShape:
        return TableShape(tuple(map(self._key_shape, self.keys)), self.labels is not None)

    def _key_shape(self, key: KeyColumn) -> KeyShape:
        values = key.before_carry or key.distinct(as_numbers=key.name in self.statement.options.interpolate)
        if key.has_order and key.spelled != "date":
            return KeyShape(key.name, key.takes_labels, None, values)
        # The entry to show is one that keeps the others from being numbers.
        entry = next((entry for entry, text in enumerate(key.texts) if not is_band(text)), key.entries[0])
        where = f'{self.place(int(np.argmax(key.entries == entry)))} has "{key.texts[entry]}"'
        return KeyShape(key.name, key.takes_labels, key.why_only_labels or where, values, key.spelled == "date")


def inline_table(name: str, statement: st.InlineTable) -> Table:
    keys = []
    for index, key_name in enumerate(statement.keys):
        written = [row.keys[index] for row in statement.rows]
        low, high = (np.array([getattr(key, end) for key in written]) for end in ("low", "high"))
        is_label = written[0].label is not None
        keys.append(KeyColumn(key_name, [key.text for key in written], low, high, np.arange(len(written)), is_label))
    given = [row.value for row in statement.rows]
    values, labels = _coded(pl.Series(given)) if isinstance(given[0], str) else (np.array(given), None)
    return Table(name, statement, keys, values, np.arange(len(given)), labels=labels)


def _coded(text: pl.Series) -> tuple[NDArray[np.float64], list[str]]:
    labels = text.drop_nulls().unique(maintain_order=True).to_list()
    return text.replace_strict(labels, range(len(labels)), default=None, return_dtype=pl.Float64).to_numpy(), labels


def sheet_table(name: str, statement: st.Table, key_names: Sequence[str], sheet: Sheet, spellings: Spellings) -> Table:
    options, span, report = statement.options, statement.span, Report()
    if options.numbered:
        keys, columns = _numbered(statement, key_names, sheet, *options.numbered)
    else:
        keys, columns = _headed(statement, key_names, sheet, spellings, report)
    cells = [Cells(sheet, header, column, span) for header, column in columns]
    labels = None
    if options.type == "text":
        values, labels = _coded(pl.concat([each.spelled(spellings) for each in cells]))
    else:
        parts = [np.empty(0)]
        for each in cells:
            with report.absorbing():
                parts.append((each.truths if options.type == "bool" else each.numbers)(may_be_empty=True))
        values = np.concatenate(parts)
    report.raise_errors()
    values = values.reshape(len(cells), -1).T.ravel()
    filled = ~np.isnan(values)
    if not filled.any():
        raise fault(f"every value in {sheet.name} is empty", span)
    is_divided = options.per != 1 and _is_in_percent(sheet, cells, values)
    numbers, origins = np.where(filled, np.cumsum(filled) - 1, -1), np.arange(len(values)) // len(cells)
    return Table(
        name, statement, keys, values[filled], numbers, sheet, labels=labels, origins=origins, is_divided=is_divided
    )


def _is_in_percent(sheet: Sheet, columns: list[Cells], values: NDArray[np.float64]) -> bool:
    """A percent sign divides a cell already, and `per` must not do so again."""
    has_sign = np.stack([column.percents() for column in columns], axis=1).ravel()
    if not has_sign.any():
        return False
    per, place = f"per {plain_number(sheet.wanted.options.per)}", sheet.place(int(np.argmax(has_sign)) // len(columns))
    if per != "per 100" or (~has_sign & (np.nan_to_num(values) != 0)).any():
        remedy = "give every value a percent sign, or none" if per == "per 100" else f"leave out '{per}'"
        raise fault(f"{place} is a percentage, which '{per}' would divide again", sheet.wanted.span, remedy)
    sheet.tell(f"the values of {sheet.name} are percentages, which 'per 100' does not divide again")
    return True


Layout = tuple[list[KeyColumn], list[tuple[str, pl.Series]]]
"""The keys of each cell, row by row, and the columns that hold the cells."""


def _numbered(statement: st.Table, key_names: Sequence[str], sheet: Sheet, first_row: int, first_column: int) -> Layout:
    if len(key_names) != 2:
        raise fault("a table that is 'numbered' has two keys: for its rows and for its columns", statement.span)
    _require_room(sheet, len(sheet.columns), 2)
    rows, columns = np.divmod(np.arange(len(sheet) * len(sheet.columns)), len(sheet.columns))
    keys = [
        KeyColumn.of_numbers(key_names[0], rows + first_row),
        KeyColumn.of_numbers(key_names[1], columns + first_column),
    ]
    return keys, [(str(place), column) for place, column in enumerate(sheet.columns, start=1)]


def _headed(
    statement: st.Table, key_names: Sequence[str], sheet: Sheet, spellings: Spellings, report: Report
) -> Layout:
    across = statement.options.across
    down = [key for key in key_names if key != across]
    places = find_columns(sheet, dict(zip(down, sheet.wanted.keys or (), strict=True)))
    _require_room(sheet, len(places.values), len(key_names))
    keys = {}
    for key, place in places.keys.items():
        with report.absorbing():
            keys[key] = key_down(key, Cells(sheet, key, sheet.columns[place], statement.span), sheet, spellings)
            keys[key].entries = np.repeat(keys[key].entries, len(places.values))
    headers = [statement.options.column or sheet.headers[place] for place in places.values]
    if across:
        keys[across] = key_across(across, headers, sheet, spellings)
    columns = [(header, sheet.columns[place]) for header, place in zip(headers, places.values, strict=True)]
    return [keys[key] for key in key_names if key in keys], columns


def _require_room(sheet: Sheet, columns: int, keys: int) -> None:
    """Each cell takes a word for each key, and about ten while overlaps are sought."""
    require(len(sheet) * columns * 8 * (keys + 10), f"the table in {sheet.name}", span=sheet.wanted.span)


def carry_on(table: Table, place: int) -> None:
    """For each choice of the other keys, make the last value along one key hold from there on."""
    key = table.keys[place]
    if not key.has_order:
        message = f"key '{key.name}' of table '{table.name}' has labels, so it has no last value"
        raise fault(message, table.statement.span, *filter(None, [key.why_only_labels]))
    key.before_carry = key.distinct(as_numbers=True)
    # Entries of an inline table repeat their texts, so groups go by text.
    others = [np.unique(other.texts, return_inverse=True)[1][other.entries] for other in table.keys if other is not key]
    groups = np.unique(np.stack([np.zeros_like(table.cells), *others]), axis=1, return_inverse=True)[1]
    highs, tops = key.high[key.entries], np.full(groups.max() + 1, -np.inf)
    np.maximum.at(tops, groups, np.where(table.cells >= 0, highs, -np.inf))
    kept = highs <= tops[groups]
    key.entries = key.entries + len(key.texts) * (highs == tops[groups])
    key.texts, key.low, key.high = key.texts * 2, np.tile(key.low, 2), np.append(key.high, key.high + np.inf)
    table.origins = (np.arange(len(kept)) if table.origins is None else table.origins)[kept]
    table.cells = table.cells[kept]
    for each in table.keys:
        each.entries = each.entries[kept]
