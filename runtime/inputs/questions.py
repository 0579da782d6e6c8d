"""The unnamed tables that answer what the compiler asks about the keys of the spec's own."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from thiele.compiler.names import catalogue
from thiele.compiler.timeline import day_number
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import fault, plain_number
from thiele.runtime.inputs.keys import KeyColumn
from thiele.runtime.inputs.tables import Table


class Tables(dict[str, Table]):
    """The spec's tables. Those that answer a question can be read by name too, but are in no listing."""

    def __init__(self) -> None:
        super().__init__()
        self.answers: dict[str, Table] = {}

    def __missing__(self, name: str) -> Table:
        return self.answers[name]

    def copy(self) -> "Tables":
        other = Tables()
        other.update(self)
        other.answers = dict(self.answers)
        return other


def answer(question: catalogue.Question, tables: Tables) -> Table:
    if isinstance(question, catalogue.Listing):
        return _listing(question)
    table = tables[question.table]
    if isinstance(question, catalogue.Presence):
        return _truths(table, table.cells >= 0)
    # Other rows may lead to the same cells, as to an ultimate rate.
    return _truths(table, np.isin(table.cells, table.cells[_rows_marked(table, question)]))


def marked(table: Table, marks: catalogue.Marks) -> catalogue.Marked:
    rows = _rows_marked(table, marks)

    def reach(key: KeyColumn) -> tuple[float, float]:
        low, high = float(key.low[key.entries[rows]].min()), float(key.high[key.entries[rows]].max())
        return low, math.nextafter(high, -math.inf) if key.stops_short and high < math.inf else high

    pairs = zip(table.keys, marks.cells, strict=True)
    reaches = tuple(reach(key) if wanted and wanted.label is None else None for key, wanted in pairs)
    return catalogue.Marked(frozenset(table.cells[rows].tolist()), reaches)


def _rows_marked(table: Table, marks: catalogue.Marks) -> NDArray[np.bool_]:
    is_read = table.cells >= 0
    for key, wanted in zip(table.keys, marks.cells, strict=True):
        is_read &= _rows_read(table, key, wanted) if wanted else True
    if not is_read.any() and (span := next((key.span for key in marks.cells if key), None)):
        asked = ", ".join(key.text if key else ".." for key in marks.cells)
        notes = ["the value of 'otherwise' changes only with the whole table"] if table.fallback >= 0 else []
        if table.statement.options.interpolate:
            notes.append("an interpolated table has cells only at its own keys")
        raise fault(f"table '{table.name}' has no cell for [{asked}]", span, *notes)
    return is_read


def _truths(table: Table, holds: NDArray[np.bool_]) -> Table:
    """With the same keys, and false wherever they lead to no row."""
    values, cells = np.array([1.0, 0.0]), np.where(holds, 0, 1)
    return replace(table, values=values, cells=cells, fallback=1, labels=None, is_fixed=True)


def _rows_read(table: Table, key: KeyColumn, wanted: st.Key) -> NDArray[np.bool_]:
    low, high = wanted.low, wanted.high
    if wanted.label is not None and key.spelled == "date" and (date := st.read_date(wanted.label)):
        low = high = day_number(date)
    elif wanted.label is not None:
        if not key.takes_labels:
            raise fault(f"key '{key.name}' of table '{table.name}' is a number, but is given a label", wanted.span)
        return key.matches(wanted.label)
    elif not key.has_order or key.spelled == "date":
        kind = "a date" if key.spelled == "date" else "a label"
        raise fault(f"key '{key.name}' of table '{table.name}' is {kind}, but is given a number", wanted.span)
    if key.name in table.statement.options.interpolate:
        # Its ends are carried as it is read, so its rows do not show it.
        options, least, most = table.statement.options, key.low.min(), key.high.max()
        low = min(low, most) if key.name in options.carry else low
        high = max(high, least) if key.name in options.carry_below else high
    return key.reaches(low, high)[key.entries]


def _listing(listing: catalogue.Listing) -> Table:
    texts = [key if isinstance(key, str) else plain_number(key) for key in listing.keys]
    low = np.array([np.nan if isinstance(key, str) else key for key in listing.keys])
    rows, has_labels = np.arange(len(texts)), isinstance(listing.keys[0], str)
    key = KeyColumn(listing.key, texts, low, low, rows, has_labels, are_distinct=True)
    statement = st.Table(span=listing.span, name="listing", options=st.TableOptions(span=listing.span))
    table = Table(listing.table, statement, [key], low, rows, is_fixed=True)
    if not listing.gives_bands:
        return _truths(table, rows >= 0)
    key.high, key.stops_short = np.append(low[1:], np.inf), True
    return table
