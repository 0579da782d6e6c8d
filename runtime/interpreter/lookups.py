"""Finds a cell by searching a table's rows, and says why there is none."""

import datetime
import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from thiele.compiler.timeline import EPOCH
from thiele.dsl.diagnostics import counted, listed, plain_number
from thiele.runtime.inputs.keys import KeyColumn
from thiele.runtime.inputs.tables import Table
from thiele.runtime.interpreter.dual import Undefined


def find_cell(table: Table, keys: Sequence[float | str]) -> int:
    matches = [column.matches(key) for column, key in zip(table.keys, keys, strict=True)]
    rows = np.flatnonzero(np.logical_and.reduce(matches))
    if len(rows) and table.cells[rows[0]] >= 0:
        return int(table.cells[rows[0]])
    asked = ", ".join(f"{column.name} = {shown_as(column, key)}" for column, key in zip(table.keys, keys, strict=True))
    if len(rows):
        where = [f"the cell is at {table.place(int(rows[0]))}"] if table.sheet else []
        raise Undefined(f"table '{table.name}' has an empty cell for {asked}", *where)
    notes = []
    for index, (column, key) in enumerate(zip(table.keys, keys, strict=True)):
        # Say what this key could be with the others as they are, if they lead anywhere.
        others = np.logical_and.reduce([table.cells >= 0, *matches[:index], *matches[index + 1 :]])
        if not matches[index].any() or (others.any() and all(match.any() for match in matches)):
            entries = np.unique(column.entries[others] if others.any() else column.entries)
            notes.append(f"its {column.name} {_choices(column, entries.tolist(), isinstance(key, str))}")
            if not isinstance(key, str) and key > column.high[entries].max():
                notes.append(f"to read its last value for any higher {column.name}, add: carry {column.name}")
    raise Undefined(f"table '{table.name}' has no value for {asked}", *notes)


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
    if column.spelled == "date":
        first, last = (shown_as(column, spans[end][0]) for end in (0, -1))
        return f"has {counted(len(spans), 'date')}, from {first} to {last}"
    if column.is_numeric and all(after[0] - before[1] == 1 for before, after in pairwise(spans)):
        last = "upward" if spans[-1][1] == math.inf else f"to {plain_number(spans[-1][1])}"
        return f"runs from {plain_number(spans[0][0])} {last}"
    texts = dict.fromkeys(column.texts[entry] for entry in sorted(entries, key=column.low.__getitem__))
    return f"can be {listed(list(texts), 'or')}"
