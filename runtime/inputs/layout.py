"""Lays the rows of a table out on a grid, and finds rows that overlap."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from thiele.compiler.lowering.grids import Dimension, KeyType, LookupGrid
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, ThieleError, fault
from thiele.runtime.inputs.keys import KeyColumn
from thiele.runtime.inputs.tables import Table

MOST_POSITIONS = 50_000_000
MOST_OVERLAPS_SHOWN = 5


class Ranges(NamedTuple):
    """Those of a key's entries."""

    low: NDArray[np.float64]
    high: NDArray[np.float64]
    stops_short: bool

    @property
    def are_single(self) -> bool:
        return np.array_equal(self.low, self.high)


def _ranges(key: KeyColumn, codes: NDArray[Any] | None) -> Ranges:
    """With `codes`, the key is read by its labels."""
    if codes is None:
        return Ranges(key.low, key.high, key.stops_short)
    return Ranges(codes.astype(np.float64), codes.astype(np.float64), False)


def _breaks(ranges: Ranges) -> NDArray[np.float64]:
    ends = np.unique(ranges.low if ranges.are_single else np.append(ranges.low, ranges.high))
    finite = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
    # One more break stands for every key below the others.
    return np.append(finite[0] - 1, finite) if _is_open_below(ranges) else finite


def _is_open_below(ranges: Ranges) -> bool:
    return bool(np.isneginf(ranges.low).any())


def _spread(
    table: Table, ranges: list[Ranges], dimensions: list[Dimension]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Every flat position that a row covers, and the row that covers it."""
    rows = np.arange(len(table.cells))
    positions = np.zeros_like(rows)
    for key, each, dimension in zip(table.keys, ranges, dimensions, strict=True):
        first = dimension.place(each.low)[key.entries[rows]]
        if each.are_single:
            positions = positions * dimension.size + first
            continue
        last = dimension.place(each.high) - (each.stops_short & np.isfinite(each.high))
        widths = last[key.entries[rows]] - first + 1
        _refuse_if_huge(table, int(widths.sum()))
        offsets = np.arange(widths.sum()) - np.repeat(np.cumsum(widths) - widths, widths)
        positions = np.repeat(positions * dimension.size + first, widths) + offsets
        rows = np.repeat(rows, widths)
    return positions, rows


def _refuse_if_huge(table: Table, size: int, most: int = MOST_POSITIONS) -> None:
    if size > most:
        message = f"the keys of table '{table.name}' make more than {MOST_POSITIONS:,} combinations"
        raise fault(message, table.statement.span, "split it into smaller tables")


def check_overlaps(table: Table) -> None:
    """Bands such as 0-5 and 5-10 are sound as labels, and are then nothing else."""
    spelled = [key for key in table.keys if key.spelled and key.name not in table.statement.options.extended]
    try:
        _refuse_overlaps(table)
    except ThieleError as error:
        if not spelled:
            raise
        for key in spelled:
            key.keep_as_labels(f"read in any other way, {error.args[0].message}")
        _refuse_overlaps(table)


def _tells_rows_apart(key: KeyColumn) -> bool:
    """Whether each row has a label or a number of its own, as each policy has."""
    if not key.are_distinct or np.bincount(key.entries).max() > 1:
        return False
    return not key.has_order or (np.array_equal(key.low, key.high) and bool(np.diff(np.sort(key.low)).all()))


def _refuse_overlaps(table: Table) -> None:
    if any(_tells_rows_apart(key) for key in table.keys):
        return
    ranges = [_ranges(key, None if key.has_order else key.identities) for key in table.keys]
    dimensions = [Dimension(_breaks(each), 0) for each in ranges]
    _refuse_if_huge(table, math.prod(dimension.size for dimension in dimensions), 2**62)
    positions, rows = _spread(table, ranges, dimensions)
    order = np.argsort(positions, kind="stable")
    repeats = np.flatnonzero(np.diff(positions[order]) == 0)
    pairs = np.unique(np.stack([rows[order][repeats], rows[order][repeats + 1]], axis=1), axis=0)
    if len(pairs):
        raise ThieleError(
            *(_overlap(table, first, second, len(pairs)) for first, second in pairs[:MOST_OVERLAPS_SHOWN].tolist())
        )


def _overlap(table: Table, first: int, second: int, count: int) -> Diagnostic:
    one, other = (", ".join(table.row_keys(row)) for row in (first, second))
    what = f"the key [{one}] twice" if one == other else f"keys that overlap: [{one}] and [{other}]"
    written, span = table.statement, table.statement.span
    if isinstance(written, st.InlineTable) and not table.sheet:
        span = written.rows[table.origin(second)].span
    more = f"; there are {count:,} such pairs" if count > MOST_OVERLAPS_SHOWN else ""
    notes = [f"{table.place(first)}, and {table.place(second)}{more}"]
    if written.options.summed:
        notes.append("'summed' adds only rows whose keys are written alike")
    elif one == other and table.sheet and table.is_assumption:
        notes.append("to add the rows that have the same keys, add: summed")
    return Diagnostic(f"table '{table.name}' has {what}", span, tuple(notes))


def make_grid(
    table: Table, key_types: Sequence[KeyType], codes: Callable[[Sequence[str]], NDArray[np.int64]]
) -> LookupGrid:
    for key, kind in zip(table.keys, key_types, strict=True):
        if kind != "label" and not key.has_order:
            raise fault(
                f"key '{key.name}' of table '{table.name}' is a label, but is given a number", table.statement.span
            )
    ranges = [
        _ranges(key, codes(key.texts) if kind == "label" else None)
        for key, kind in zip(table.keys, key_types, strict=True)
    ]
    for sparse in (False, True):
        dimensions = [
            Dimension.fitting(_breaks(each), kind, sparse, _is_open_below(each))
            for each, kind in zip(ranges, key_types, strict=True)
        ]
        size = math.prod(dimension.size for dimension in dimensions)
        if size <= MOST_POSITIONS:
            break
    _refuse_if_huge(table, size)
    positions, rows = _spread(table, ranges, dimensions)
    cells = np.full(size, table.fallback, dtype=np.int32)
    cells[positions] = np.where(table.cells >= 0, table.cells, table.fallback)[rows]
    fixed = None if table.is_assumption else table.values
    if table.labels is not None:
        fixed = codes(table.labels).astype(np.float64)[table.values.astype(int)]
    return LookupGrid(tuple(dimensions), cells, len(table.values), fixed, has_fallback=table.fallback >= 0)
