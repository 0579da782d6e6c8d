"""Takes apart a dict, a Series or a data frame into the keys and the value of each of its entries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import counted, listed, wrong_call
from thiele.runtime.inputs.readers.grids import plain_header
from thiele.runtime.inputs.tables import OTHERWISE, Table

VALUE, DERIVATIVE = "value", "derivative"
BY_POSITION = "to give every cell by its position, as in model.assumptions, pass an array or a list"

_Levels = list[tuple[Any, Sequence[Any]]]
"""Columns of labels, each with its name if it has one."""


@dataclass
class Entries:
    keys: list[Sequence[Any]]
    """The labels along each key, in the table's order of keys."""
    values: Sequence[Any]
    is_wide: bool = False
    """A grid has a place even where the table has no cell."""
    is_numbered: bool = False
    """Its labels are the 0, 1, 2 that pandas gives where the user gave none."""
    may_be_rows: bool = False
    """Its labels are whole numbers with no name, and so may be what is left of the numbers of a frame's rows."""
    is_column: bool = False
    """It has the name of a frame's column."""

    def label(self, entry: int) -> str:
        return f"[{', '.join(str(key[entry]) for key in self.keys)}]"


def column_names(table: Table) -> list[str]:
    """What a frame calls each key."""
    return [key.name + "_" * (key.name in (VALUE, DERIVATIVE)) for key in table.keys]


def entries_of(table: Table, given: Any) -> Entries | None:
    """None for what has no labels, such as an array or a Polars Series."""
    if isinstance(given, Mapping):
        return _of_dict(table, given)
    if hasattr(given, "to_series") and hasattr(given, "coords"):
        given = given.to_series()
    if hasattr(given, "reset_index"):
        return _of_pandas(table, given)
    if isinstance(given, pl.LazyFrame | pl.DataFrame):
        frame = given.lazy().collect()
    elif hasattr(given, "column_names") and hasattr(given, "__arrow_c_stream__"):
        frame = pl.DataFrame(given)
    else:
        return None
    return _of_frame(table, [], [(column.name, column.to_list()) for column in frame], None)


def _of_dict(table: Table, given: Mapping[Any, Any]) -> Entries:
    count, names = len(table.keys), column_names(table)
    labels = [label if isinstance(label, tuple) else (label,) for label in given]
    labels = [label * count if label == (OTHERWISE,) else label for label in labels]
    if wrong := [label for label in labels if len(label) != count]:
        raise wrong_call(
            f"table '{table.name}' has {counted(count, 'key')}, but the label {wrong[0]!r} has {len(wrong[0])}",
            f"write each label as ({', '.join(names)})",
        )
    return Entries([[label[place] for label in labels] for place in range(count)], list(given.values()))


def _levels(index: Any) -> _Levels:
    return [(name, index.get_level_values(place).tolist()) for place, name in enumerate(index.names)]


def _of_pandas(table: Table, given: Any) -> Entries:
    index = _levels(given.index)
    is_numbered = given.index.names == [None] and index[0][1] == list(range(len(given)))
    may_be_rows = given.index.names == [None] and given.index.dtype.kind in "iu"
    if not hasattr(given, "columns"):
        return Entries(_in_order(table, index), given.tolist(), False, is_numbered, may_be_rows, given.name is not None)
    columns = [(header, column.tolist()) for header, column in given.items()]
    keys = {_place(table, header) for header, _ in columns} - {None}
    # Where keys are columns, an index with no name is only what is left of the rows' numbers.
    index = [level for level in index if not keys or _place(table, level[0]) not in (None, *keys)]
    found = _of_frame(table, index, columns, list(given.columns.names))
    found.is_numbered = is_numbered and not keys
    found.may_be_rows = found.is_column = may_be_rows and not keys and not found.is_wide
    return found


def _of_frame(table: Table, index: _Levels, columns: _Levels, across: list[Any] | None) -> Entries:
    """`across` names the levels of the headers."""
    down = [*index, *(column for column in columns if _place(table, column[0]) is not None)]
    others = [column for column in columns if _place(table, column[0]) is None]
    headers, across = [header for header, _ in others], across or [None]
    named = [column for column in others if column[0] in (VALUE, table.name, table.statement.options.column)]
    if len(down) == len(table.keys):
        if len(chosen := named or others) != 1 or chosen[0][0] == DERIVATIVE:
            message = f"the frame for '{table.name}' needs one column of values, called '{VALUE}' if there are others"
            raise wrong_call(message, f"beside its keys it has {listed(list(map(str, headers))) or 'none'}")
        return Entries(_in_order(table, down), chosen[0][1])
    if named or not down or len(down) + len(across) != len(table.keys):
        raise wrong_call(
            f"the frame for '{table.name}' needs a column for each key: {listed(column_names(table))}",
            f"it has {listed([str(name) for name, _ in (*index, *columns) if name is not None]) or 'no columns'}",
        )
    rows = len(down[0][1])
    levels: _Levels = [(name, list(labels) * len(others)) for name, labels in down]
    for place, name in enumerate(across):
        labels = [header[place] if len(across) > 1 else header for header in headers]
        levels.append((name, [label for label in labels for _ in range(rows)]))
    return Entries(_in_order(table, levels), [value for _, values in others for value in values], is_wide=True)


def _place(table: Table, name: Any) -> int | None:
    """The key that a name stands for: as the spec calls it, or as its file does."""
    headers = table.statement.headers if isinstance(table.statement, st.FileTable) else ()
    for names in (column_names(table), headers):
        plain = [plain_header(each) for each in names]
        if isinstance(name, str) and name.casefold() not in (VALUE, DERIVATIVE) and plain_header(name) in plain:
            return plain.index(plain_header(name))
    return None


def _in_order(table: Table, levels: _Levels) -> list[Sequence[Any]]:
    """A level goes to the key that it is named for. Those with no name fill the keys that are left, in order."""
    places = [_place(table, name) for name, _ in levels]
    free = [place for place in range(len(table.keys)) if place not in places]
    if len(levels) != len(table.keys) or places.count(None) != len(free):
        raise wrong_call(
            f"table '{table.name}' needs labels for {listed(column_names(table))}, once each, "
            f"but is given {counted(len(levels), 'level')} of labels",
            BY_POSITION,
        )
    unknown = [repr(name) for (name, _), place in zip(levels, places, strict=True) if name and place is None]
    if unknown and len(free) > 1:
        raise wrong_call(
            f"table '{table.name}' has no key called {listed(unknown, 'or')}, so its labels could go either way round",
            f"name them {listed(column_names(table))}",
        )
    filled = [free.pop(0) if place is None else place for place in places]
    return [levels[place][1] for place in np.argsort(filled)]
