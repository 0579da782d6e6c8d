"""Finds rows of totals, which must never be taken for policies or keys."""

import numpy as np
import polars as pl

from thiele.dsl.diagnostics import fault
from thiele.runtime.inputs.readers.numerals import read_numerals
from thiele.runtime.inputs.readers.sheets import Sheet

_WORD = r"(?i)^(?:(?:grand|sub)[ -]?)?(?:totals?|sum)\b|\btotals?:?$"
_LAST_ROWS = 3
_MOST_TESTED = 200


def _numbers(column: pl.Series, mark: str) -> np.typing.NDArray[np.float64]:
    if column.dtype != pl.String:
        return column.cast(pl.Float64).to_numpy() if column.dtype.is_numeric() else np.full(len(column), np.nan)
    plain = column.cast(pl.Float64, strict=False)
    is_plain = plain.null_count() - column.null_count() <= _MOST_TESTED and mark == "."
    is_plain = is_plain and not column.filter(plain.is_null()).str.contains(r"\d").any()
    looks_numeric = not is_plain and read_numerals(column.head(20), mark).null_count() < min(len(column), 20)
    return (read_numerals(column, mark) if looks_numeric else plain).to_numpy()


def leave_out_totals(sheet: Sheet) -> None:
    """A row is a total if two of these hold: it says so, it has gaps, and it is the sum of those above."""
    count = len(sheet)
    if count < 2:
        return
    texts = [(place, column) for place, column in enumerate(sheet.columns) if column.dtype == pl.String]
    named = {
        count - min(_LAST_ROWS, count) + row
        for _, c in texts
        for row in c.tail(_LAST_ROWS).str.contains(_WORD).arg_true()
    }
    for column in (column for place, column in texts if place < 2):
        named.update(column.str.contains(_WORD).arg_true())
    if len(named) > count / 2:
        # It is an ordinary label, as in total disability.
        named = set()
    full = [column for column in sheet.columns if column.null_count() <= len(named) + 1 and column.null_count() < count]
    gapped = {row for row in (*named, count - 1) if any(column[row] is None for column in full)}
    found = named & gapped
    mark = sheet.wanted.options.decimal or ("," if sheet.decimal_marks == {","} else ".")
    undecided = sorted((named | {count - 1}) - found)[-_MOST_TESTED:]
    columns = [
        _numbers(column, mark) for column in sheet.columns if _may_add_up(column, undecided, named | gapped, mark)
    ]
    for row in undecided:
        sums = sum(_adds_up(values, row, sorted(found)) for values in columns)
        if sums and (row in named or (row in gapped and row > 1 and sheet.columns[0][row] is None)):
            found.add(row)
        elif sums > 1 and row > 2:
            raise fault(
                f"{sheet.place(row)} is the sum of the rows above it",
                sheet.wanted.span,
                'if it is a total, delete it or label it "Total"; if not, move it up',
            )
    sheet.leave_out(sorted(found), "a total")


def _may_add_up(column: pl.Series, rows: list[int], suspects: set[int], mark: str) -> bool:
    """Spares reading a long column, where its last row is not even as large as the few above it together."""
    if not rows or suspects.intersection(rows):
        return bool(rows)
    tail = _numbers(column.tail(50), mark)
    with np.errstate(all="ignore"):
        return bool(abs(tail[-1]) >= 0.999 * abs(tail[:-1].sum()) > 0)


def _adds_up(values: np.typing.NDArray[np.float64], row: int, totals: list[int]) -> bool:
    """To all the rows above, or to those since the last total."""
    earlier = [total for total in totals if total < row]
    with np.errstate(all="ignore"):
        sums = (np.nansum(np.delete(values[:row], earlier)), np.nansum(values[max(earlier, default=-1) + 1 : row]))
        return bool(values[row]) and any(abs(values[row] - each) <= 1e-6 * abs(each) for each in sums)
