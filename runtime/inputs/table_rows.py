"""Makes a table of the rows that a spec writes out, or of those of a sheet."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.compiler.timeline import day_number
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, fault, plain_number
from thiele.runtime.inputs.keys import KeyColumn, key_across, key_down
from thiele.runtime.inputs.readers.cells import Cells
from thiele.runtime.inputs.readers.sheets import Sheet
from thiele.runtime.inputs.readers.spellings import Spellings
from thiele.runtime.inputs.table_columns import find_columns
from thiele.runtime.inputs.tables import Table
from thiele.runtime.memory import require


def written_key(name: str, written: Sequence[st.Key], options: st.TableOptions) -> KeyColumn:
    low, high = (np.array([getattr(key, end) for key in written]) for end in ("low", "high"))
    key = KeyColumn(name, [key.text for key in written], low, high, np.arange(len(low)), written[0].label is not None)
    dates = [date for each in written if each.label and (date := st.read_date(each.label))]
    if name in options.extended and len(dates) == len(written):
        key.low = key.high = np.array([day_number(date) for date in dates], np.float64)
        key.spelled = "date"
    return key


def inline_table(name: str, statement: st.InlineTable) -> Table:
    keys = [
        written_key(key, [row.keys[place] for row in statement.rows], statement.options)
        for place, key in enumerate(statement.keys)
    ]
    given = [row.value for row in statement.rows]
    values, labels = _coded(pl.Series(given)) if isinstance(given[0], str) else (np.array(given), None)
    table = Table(name, statement, keys, values, np.arange(len(given)), labels=labels)
    table.source = f"{statement.span.source.name}, line {statement.span.line}"
    table.has_percents = any(row.span.text.endswith(("%", "bp")) for row in statement.rows)
    return table


def _coded(text: pl.Series) -> tuple[NDArray[np.float64], list[str]]:
    labels = text.drop_nulls().unique(maintain_order=True).to_list()
    return text.replace_strict(labels, range(len(labels)), default=None, return_dtype=pl.Float64).to_numpy(), labels


def sheet_table(name: str, statement: st.Table, key_names: Sequence[str], sheet: Sheet, spellings: Spellings) -> Table:
    options, span, report = statement.options, statement.span, Report()
    if not len(sheet):
        return _table_without_rows(name, statement, key_names, sheet)
    if options.numbered:
        keys, columns = _numbered(statement, key_names, sheet, *options.numbered)
    else:
        keys, columns = _headed(statement, key_names, sheet, spellings, report)
    cells = [Cells(sheet, header, column, span) for header, column in columns]
    labels = None
    if options.type == "text":
        text = pl.concat([each.spelled(spellings) for each in cells])
        values, labels = _coded(text if options.if_empty is None else text.fill_null(options.if_empty))
    else:
        parts = [np.empty(0)]
        for each in cells:
            with report.absorbing():
                parts.append((each.truths if options.type == "bool" else each.numbers)(may_be_empty=True))
        values = np.concatenate(parts)
        if options.if_empty is not None:
            values = np.where(np.isnan(values), float(options.if_empty), values)
    report.raise_errors()
    values = values.reshape(len(cells), -1).T.ravel()
    filled = ~np.isnan(values)
    if not filled.any() and options.otherwise is None:
        raise fault(f"every value in {sheet.name} is empty", span)
    table = Table(name, statement, keys, values[filled], np.where(filled, np.cumsum(filled) - 1, -1), sheet)
    table.labels, table.holds_truths = labels, options.type == "bool"
    table.origins = np.arange(len(values)) // len(cells)
    table.source = sheet.name + (f", column '{options.column}'" if options.column else "")
    has_sign = np.stack([column.percents() for column in cells], axis=1).ravel()
    table.has_percents = table.is_assumption and bool(has_sign.any())
    if options.per != 1 and table.has_percents:
        _check_percents(sheet, has_sign, values, len(cells))
        table.is_divided = True
    if sheet.grid and table.is_assumption:
        places = (place for place, column in enumerate(sheet.columns) if any(column is own for _, own in columns))
        table.has_percents |= any(sheet.column_numbers[place] in sheet.grid.percent_columns for place in places)
    return table


def _table_without_rows(name: str, statement: st.Table, key_names: Sequence[str], sheet: Sheet) -> Table:
    """As in a quarter with no riders. The headers must still be there, so that no wrong file passes for one."""
    for header in (*(sheet.wanted.keys or ()), *filter(None, [statement.options.column])):
        if not sheet.places_of(header):
            raise fault(f"{sheet.name} has no rows, and no column '{header}'", sheet.wanted.span, sheet.contents)
    sheet.tell(f"{sheet.name} has no rows, so 'otherwise' gives every value")
    nothing, no_rows = np.empty(0), np.empty(0, np.int64)
    keys = [KeyColumn(key, [], nothing, nothing, no_rows, takes_labels=True) for key in key_names]
    table = Table(name, statement, keys, nothing, no_rows, sheet, source=sheet.name)
    table.labels, table.holds_truths = (
        [] if statement.options.type == "text" else None,
        statement.options.type == "bool",
    )
    return table


def _check_percents(sheet: Sheet, has_sign: NDArray[np.bool_], values: NDArray[np.float64], columns: int) -> None:
    """A percent sign divides a cell already, and `per` must not do so again."""
    per, place = f"per {plain_number(sheet.wanted.options.per)}", sheet.place(int(np.argmax(has_sign)) // columns)
    if per != "per 100" or (~has_sign & (np.nan_to_num(values) != 0)).any():
        remedy = "give every value a percent sign, or none" if per == "per 100" else f"leave out '{per}'"
        raise fault(f"{place} is a percentage, which '{per}' would divide again", sheet.wanted.span, remedy)
    sheet.tell(f"the values of {sheet.name} are percentages, which 'per 100' does not divide again")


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
    member = statement.name.rpartition(".")[2] if isinstance(statement, st.FileTable) and statement.group else None
    places = find_columns(sheet, dict(zip(down, sheet.wanted.keys or (), strict=True)), member)
    _require_room(sheet, len(places.values), len(key_names))
    keys = {}
    for key, place in places.keys.items():
        with report.absorbing():
            keys[key] = key_down(key, Cells(sheet, key, sheet.columns[place], sheet.wanted.span), sheet, spellings)
            keys[key].entries = np.repeat(keys[key].entries, len(places.values))
    headers = [statement.options.column or sheet.headers[place] for place in places.values]
    if across:
        keys[across] = key_across(across, headers, sheet, spellings)
    columns = [(header, sheet.columns[place]) for header, place in zip(headers, places.values, strict=True)]
    return [keys[key] for key in key_names if key in keys], columns


def _require_room(sheet: Sheet, columns: int, keys: int) -> None:
    """Each cell takes a word for each key, and about ten while overlaps are sought."""
    require(len(sheet) * columns * 8 * (keys + 10), f"the table in {sheet.name}", span=sheet.wanted.span)
