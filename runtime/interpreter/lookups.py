"""Finds a cell by searching a table's rows, and says why there is none."""

import datetime
import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from thiele.compiler.timeline import EPOCH
from thiele.dsl.diagnostics import counted, listed, plain_number
from thiele.runtime.inputs.keys import KeyColumn
from thiele.runtime.inputs.tables import Table
from thiele.runtime.interpreter.dual import Undefined


def find_cell(table: Table, keys: Sequence[float | str]) -> int:
    # The key with the most entries leaves the fewest rows to look at.
    first = max(range(len(keys)), key=lambda place: len(table.keys[place].texts))
    rows = table.keys[first].rows_for(keys[first])
    for column, key in zip(table.keys, keys, strict=True):
        rows = rows[column.matches(key, rows)]
    if len(rows) and table.cells[rows[0]] >= 0:
        return int(table.cells[rows[0]])
    if table.fallback >= 0:
        return table.fallback
    asked = ", ".join(f"{column.name} = {shown_as(column, key)}" for column, key in zip(table.keys, keys, strict=True))
    if len(rows):
        where = [f"the cell is at {table.place(int(rows[0]))}"] if table.sheet or table.parts else []
        remedy = [f"to give empty cells a value, add to the table: {_otherwise(table)}"] if table.sheet else []
        raise Undefined(f"table '{table.name}' has an empty cell for {asked}", *where, *remedy)
    notes, remedies = [], []
    matches = [column.matches(key) for column, key in zip(table.keys, keys, strict=True)]
    for index, (column, key) in enumerate(zip(table.keys, keys, strict=True)):
        # Say what this key could be with the others as they are, if they lead anywhere.
        others = np.logical_and.reduce([table.cells >= 0, *matches[:index], *matches[index + 1 :]])
        if not matches[index].any() or (others.any() and all(match.any() for match in matches)):
            entries = np.unique(column.entries[others] if others.any() else column.entries)
            notes.append(f"its {column.name} {_choices(column, entries.tolist(), isinstance(key, str))}")
            remedies += _remedy(table, column, entries, key)
    raise Undefined(f"table '{table.name}' has no value for {asked}", *notes, *dict.fromkeys(remedies))


def _remedy(table: Table, column: KeyColumn, entries: NDArray[np.int64], key: float | str) -> list[str]:
    name = column.name
    if not isinstance(key, str) and key > column.high[entries].max():
        remedy = f"to read its last value for any higher {name}, add: carry {name}"
    elif not isinstance(key, str) and key < column.low[entries].min():
        remedy = f"to read its first value for any lower {name}, add: carry {name} below"
    elif isinstance(key, str) or table.statement.options.summed:
        remedy = ""
    elif name in table.statement.options.interpolate or not np.array_equal(column.low, column.high):
        return []
    else:
        between = f", or: interpolate {name}" if table.is_assumption and column.spelled != "date" else ""
        remedy = f"to read between its keys, add: bands {name}{between}"
    if remedy and not table.statement.options.summed:
        return [remedy]
    return [f"if a key may be missing, test it with has(...), or add to the table: {_otherwise(table)}"]


def _otherwise(table: Table) -> str:
    return "otherwise " + ('"none"' if table.labels is not None else "false" if table.holds_truths else "0")


def shown(key: float | str) -> str:
    return f'"{key}"' if isinstance(key, str) else plain_number(key)


def shown_as(column: KeyColumn, key: float | str) -> str:
    if column.spelled == "date" and not isinstance(key, str):
        with suppress(OverflowError):
            return str(EPOCH + datetime.timedelta(key))
    return shown(key)


def _choices(column: KeyColumn, entries: list[int], as_labels: bool) -> str:
    if as_labels:
        return f"can be {listed([shown(text) for text in dict.fromkeys(column.texts[e] for e in entries)], 'or')}"
    spans = sorted({(column.low[entry], column.high[entry]) for entry in entries})
    if column.stops_short:
        return f"has bands from {shown_as(column, spans[0][0])}"
    if column.spelled == "date":
        first, last = (shown_as(column, spans[end][0]) for end in (0, -1))
        return f"has {counted(len(spans), 'date')}, from {first} to {last}"
    if column.is_numeric and all(after[0] - before[1] == 1 for before, after in pairwise(spans)):
        last = "upward" if spans[-1][1] == math.inf else f"to {plain_number(spans[-1][1])}"
        return f"runs from {plain_number(spans[0][0])} {last}" if spans[0][0] > -math.inf else f"runs up {last}"
    texts = dict.fromkeys(column.texts[entry] for entry in sorted(entries, key=column.low.__getitem__))
    return f"can be {listed(list(texts), 'or')}"
