"""A table: cells, and the keys that lead to each."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from thiele.compiler.names.catalogue import KeyShape, KeyValues, TableShape
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, ThieleError, fault, listed, plain_number
from thiele.runtime.inputs.readers.cells import Cells
from thiele.runtime.inputs.readers.numerals import read_numerals
from thiele.runtime.inputs.readers.sheets import Sheet
from thiele.runtime.inputs.readers.spellings import Spellings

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
    def of_numbers(name: str, numbers: ArrayLike) -> "KeyColumn":
        distinct, entries = np.unique(np.asarray(numbers, dtype=np.float64), return_inverse=True)
        return KeyColumn(name, [plain_number(number) for number in distinct], distinct, distinct, entries)

    @property
    def is_numeric(self) -> bool:
        return not np.isnan(self.low).any()

    def distinct(self) -> KeyValues | None:
        if not self.is_numeric:
            return tuple(dict.fromkeys(self.texts))
        return tuple(np.unique(self.low).tolist()) if np.array_equal(self.low, self.high) else None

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
    labels: list[str] | None = None
    """For a table of labels: those that its values stand for."""
    origins: NDArray[np.int64] | None = None
    """The row of the sheet that each row comes from, where they differ."""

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
        shapes = []
        for key in self.keys:
            labelled = np.flatnonzero(np.isnan(key.low)[key.entries])[:1].tolist()
            where = [f'{self.place(row)} has "{key.texts[key.entries[row]]}"' for row in labelled]
            shapes.append(KeyShape(key.name, key.takes_labels, where[0] if where else None, key.distinct()))
        return TableShape(tuple(shapes), self.labels is not None)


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
    numbers, origins = np.where(filled, np.cumsum(filled) - 1, -1), np.arange(len(values)) // len(cells)
    return Table(name, statement, keys, values[filled], numbers, sheet, labels=labels, origins=origins)


Layout = tuple[list[KeyColumn], list[tuple[str, pl.Series]]]
"""The keys of each cell, row by row, and the columns that hold the cells."""


def _numbered(statement: st.Table, key_names: Sequence[str], sheet: Sheet, first_row: int, first_column: int) -> Layout:
    if len(key_names) != 2:
        raise fault("a table that is 'numbered' has two keys: for its rows and for its columns", statement.span)
    rows, columns = np.divmod(np.arange(len(sheet) * len(sheet.columns)), len(sheet.columns))
    keys = [
        KeyColumn.of_numbers(key_names[0], rows + first_row),
        KeyColumn.of_numbers(key_names[1], columns + first_column),
    ]
    return keys, [(str(place), column) for place, column in enumerate(sheet.columns, start=1)]


def _headed(
    statement: st.Table, key_names: Sequence[str], sheet: Sheet, spellings: Spellings, report: Report
) -> Layout:
    options, span = statement.options, statement.span

    def column(header: str, what: str) -> pl.Series:
        if (found := sheet.column(header)) is None:
            raise fault(f"{sheet.name} has no column{what} '{header}'", span, sheet.contents)
        return found

    down = {key: column(key, " for key") for key in key_names if key != options.across}
    columns = [
        (header, series)
        for header, series in zip(sheet.headers, sheet.columns, strict=True)
        if not any(series is key for key in down.values())
        and (series.null_count() < len(series) or (header and options.across))
    ]
    if options.column:
        columns = [(options.column, column(options.column, ""))]
    elif len(columns) > 1 and not options.across and options.type == "number":
        columns = [(header, series) for header, series in columns if _has_numbers(series)] or columns
    if not columns or (len(columns) > 1 and not options.across):
        found = [f"it has {listed([repr(header) for header, _ in columns])}", 'choose one by adding: column "name"']
        raise fault(
            f"{sheet.name} must have one column of values beside its keys",
            span,
            *(found if columns else ["it has none"]),
        )
    keys = {}
    for key, series in down.items():
        with report.absorbing():
            keys[key] = _key_column(key, Cells(sheet, key, series, span), spellings)
    for keyed in keys.values():
        keyed.entries = np.repeat(keyed.entries, len(columns))
    if options.across:
        if not all(header for header, _ in columns):
            raise fault(f"a column of {sheet.name} has no header to give its '{options.across}'", span)
        headers = spellings.of(pl.Series([header for header, _ in columns])).to_list()
        low, high = np.array([_range(header) for header in headers]).T
        keys[options.across] = KeyColumn(
            options.across, headers, low, high, np.tile(np.arange(len(columns)), len(sheet)), True
        )
    return [keys[key] for key in key_names if key in keys], columns


def carry_on(table: Table, place: int) -> None:
    """For each choice of the other keys, make the last value along one key hold from there on."""
    key = table.keys[place]
    if not key.is_numeric:
        raise fault(
            f"key '{key.name}' of table '{table.name}' has labels, so it has no last value", table.statement.span
        )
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


def _key_column(name: str, cells: Cells, spellings: Spellings) -> KeyColumn:
    text = cells.labels("a key", spellings)
    distinct = text.unique(maintain_order=True)
    entries = text.replace_strict(distinct, range(len(distinct))).to_numpy().astype(np.int64)
    low, high = np.array([_range(entry) for entry in distinct]).T
    if np.isnan(low).any() or np.array_equal(low, high):
        # The keys may be numbers in any of their forms, such as 0,5 or 250,000.
        with suppress(ThieleError):
            numbers = cells.numbers()
            low[entries] = high[entries] = numbers
    cells.refuse((low > high)[entries], "a range with the lower number first")
    return KeyColumn(name, distinct.to_list(), low, high, entries, takes_labels=True)


def _range(text: str) -> tuple[float, float]:
    if not (match := _KEY.fullmatch(text)):
        return math.nan, math.nan
    return float(match[1]), float(match[3] or ("inf" if match[2] else match[1]))


def _has_numbers(series: pl.Series) -> bool:
    """False of a column of remarks."""
    return series.dtype != pl.String or any(read_numerals(series, mark).is_not_null().any() for mark in ".,")
