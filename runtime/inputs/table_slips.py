"""Warns of rows that a summed table would count twice, and of a percentage that lacks its sign."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.dsl.diagnostics import Report, counted, plain_number
from thiele.runtime.inputs.readers.sheets import MOST_PLACES_SHOWN, Sheet, is_plain
from thiele.runtime.inputs.tables import Table

_FEWEST_REPEATS = 3
_LEAST_SHARE = 0.05
"""Of the rows. Twins may have the same rider, but few policies have twins."""
_MOST_COPIES = 3
_STATED_PERCENT = r"(?<![\d.,])(\d+(?:\.\d+)?) ?%"
_MOST_ROWS = 10_000
"""A larger table was not typed."""


def warn_of_repeated_rows(sheet: Sheet, report: Report) -> None:
    """A file that was joined to itself has each row twice. Round figures, or instalments, repeat in other ways."""
    keys = {place for header in sheet.wanted.keys or () for place in sheet.places_of(header)}
    if not (sheet.wanted.options.summed and keys):
        return
    plain = {place: column for place, column in enumerate(sheet.columns) if is_plain(column)}
    whole = _hashes(list(plain.values()))
    if (repeats := len(whole) - whole.n_unique()) < max(_FEWEST_REPEATS, _LEAST_SHARE * len(whole)):
        return
    copies = whole.unique_counts().to_numpy()
    alike = np.bincount(copies)[2 : _MOST_COPIES + 1].max()
    if alike < max(_FEWEST_REPEATS, 0.8 * (copies > 1).sum()):
        return
    own = [column for place, column in plain.items() if place in keys]
    others = [column for place, column in plain.items() if place not in keys]
    if not (own and others):
        return
    # Two rows of one key should agree about as often as two of different keys do.
    same, same_key, every = _pairs(whole), _pairs(_hashes(own)), len(whole) * (len(whole) - 1) / 2
    by_chance = same_key * (_pairs(_hashes(others)) - same) / max(every - same_key, 1)
    if same > 2 * by_chance + 3 * by_chance**0.5 or (copies.min() == copies.max() and len(copies) >= 20):
        rows = (~whole.is_first_distinct()).arg_true()[:MOST_PLACES_SHOWN]
        report.warn(
            f"{repeats:,} of the {len(whole):,} rows of {sheet.name} repeat an earlier one, and 'summed' adds them all",
            sheet.wanted.span,
            *(sheet.shown(row) for row in rows[:3]),
            "they are alike in every column: check that no rows were written out twice",
            name="repeated-rows",
        )


def _hashes(columns: list[pl.Series]) -> pl.Series:
    return pl.DataFrame({str(place): column for place, column in enumerate(columns)}).hash_rows()


def _pairs(hashes: pl.Series) -> float:
    counts = hashes.unique_counts().to_numpy().astype(np.float64)
    return float((counts * (counts - 1) / 2).sum())


def warn_of_bare_percents(table: Table, report: Report) -> None:
    """Before its options are applied. Size alone shows nothing, since one column may hold both rates and amounts."""
    if not table.is_assumption or table.parts or table.statement.options.per != 1 or len(table.cells) > _MOST_ROWS:
        return
    sizes = np.abs(np.append(table.values, 0)[table.cells])
    is_fraction = (sizes > 0) & (sizes < 1)
    if not is_fraction.any() or not (sizes >= 1).any():
        return
    rows = sorted(
        {*_named_so(table, sizes), *(_among_percents(table, sizes, is_fraction) if table.has_percents else ())}
    )
    if rows:
        values = [plain_number(table.values[table.cells[row]]) for row in rows]
        report.warn(
            f"{counted(len(rows), 'value')} of table '{table.name}' may lack a percent sign",
            table.statement.span,
            *(f"{table.place(row)}: {value}" for row, value in zip(rows[:MOST_PLACES_SHOWN], values, strict=False)),
            f"the others are fractions: if {values[0]}% is meant, write that, or {float(values[0]) / 100:g}",
            name="percent-sign",
        )


def _named_so(table: Table, sizes: NDArray[np.float64]) -> list[int]:
    """As 15 in the row "Mortality +15%", where every other value is a fraction."""
    large = np.flatnonzero(sizes >= 1).tolist()
    named = [
        row for row in large if sizes[row] in map(float, re.findall(_STATED_PERCENT, " ".join(table.row_keys(row))))
    ]
    # A flag of 1 or a factor of 1.1 may stand beside them.
    return named if all(sizes[row] < 2 for row in set(large) - set(named)) else []


def _among_percents(table: Table, sizes: NDArray[np.float64], is_fraction: NDArray[np.bool_]) -> list[int]:
    """Far above the rates at other ages or terms that have the same labels, but like them once it is divided."""
    labels = [key.entries for key in table.keys if not key.has_order]
    groups = np.unique(np.stack([np.zeros(len(sizes), np.int64), *labels]), axis=1, return_inverse=True)[1].ravel()
    largest = np.zeros(groups.max() + 1)
    np.maximum.at(largest, groups, np.where(is_fraction, sizes, 0))
    is_large, peak = sizes > 1, largest[groups]
    are_few = np.bincount(groups, is_fraction) >= 2 * np.bincount(groups, is_large)
    return np.flatnonzero(is_large & are_few[groups] & (sizes > 10 * peak) & (sizes < 300 * peak)).tolist()
