"""Lays the rows of a table out on a grid, and finds rows that overlap."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from thiele.compiler.lowering.grids import Dimension, KeyType, LookupGrid
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, ThieleError, fault
from thiele.runtime.inputs.keys import KeyColumn
from thiele.runtime.inputs.tables import Table

MOST_POSITIONS = 50_000_000
MOST_OVERLAPS_SHOWN = 5

Ranges = tuple[NDArray[np.float64], NDArray[np.float64]]


def _ranges(key: KeyColumn, as_labels: bool, code: Callable[[str], int]) -> Ranges:
    if not as_labels:
        return key.low, key.high
    codes = np.array([code(text) for text in key.texts], dtype=np.float64)
    return codes, codes


def _breaks(ranges: Ranges) -> NDArray[np.float64]:
    ends = np.unique(np.concatenate(ranges))
    finite = ends[np.isfinite(ends)]
    # One more break stands for every key below the others.
    return np.append(finite[0] - 1, finite) if _is_open_below(ranges) else finite


def _is_open_below(ranges: Ranges) -> bool:
    return bool(np.isneginf(ranges[0]).any())


def _spread(
    table: Table, ranges: list[Ranges], dimensions: list[Dimension]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Every flat position that a row covers, and the row that covers it."""
    rows = np.arange(len(table.cells))
    positions = np.zeros_like(rows)
    for key, (low, high), dimension in zip(table.keys, ranges, dimensions, strict=True):
        first = dimension.place(low)[key.entries[rows]]
        widths = dimension.place(high)[key.entries[rows]] - first + 1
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
    spelled = [key for key in table.keys if key.spelled and key.name not in table.statement.options.carry]
    try:
        _refuse_overlaps(table)
    except ThieleError as error:
        if not spelled:
            raise
        for key in spelled:
            key.keep_as_labels(f"read in any other way, {error.args[0].message}")
        _refuse_overlaps(table)


def _refuse_overlaps(table: Table) -> None:
    codes: dict[str, int] = {}
    ranges = [_ranges(key, not key.has_order, lambda text: codes.setdefault(text, len(codes))) for key in table.keys]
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
    written = table.statement
    span = written.rows[second].span if isinstance(written, st.InlineTable) and not table.sheet else written.span
    more = f"; there are {count:,} such pairs" if count > MOST_OVERLAPS_SHOWN else ""
    return Diagnostic(
        f"table '{table.name}' has {what}", span, (f"{table.place(first)}, and {table.place(second)}{more}",)
    )


def make_grid(table: Table, key_types: Sequence[KeyType], code: Callable[[str], int]) -> LookupGrid:
    for key, kind in zip(table.keys, key_types, strict=True):
        if kind != "label" and not key.has_order:
            raise fault(
                f"key '{key.name}' of table '{table.name}' is a label, but is given a number", table.statement.span
            )
    ranges = [_ranges(key, kind == "label", code) for key, kind in zip(table.keys, key_types, strict=True)]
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
    cells = np.full(size, -1, dtype=np.int32)
    cells[positions] = table.cells[rows]
    fixed = None if table.is_assumption else table.values
    if table.labels is not None:
        fixed = np.array([code(label) for label in table.labels], np.float64)[table.values.astype(int)]
    return LookupGrid(tuple(dimensions), cells, len(table.values), fixed)
