"""Whether a row's figures are the sums, the means or the count of other rows."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.runtime.inputs.readers.numerals import read_numerals
from thiele.runtime.inputs.readers.sheets import Sheet

_SAMPLE_ROWS = 500
_SPREAD_ROWS = 2_000
_GOLDEN = (5**0.5 - 1) / 2
_MAY_BE_NUMERAL = r"^(?:[A-Z]{3})?[^\pL]*\d[^\pL]*(?:[A-Z]{3})?$"
_MOST_GROUPS = 100
"""How far back a subtotal may reach, in earlier summaries."""
_TOLERANCE = 1e-3
"""A total is often rounded, or adds up figures that have been rounded since."""
_CLOSE = 2e-3
"""In standard deviations. About one figure in 600 is this near to the mean of the others by chance."""


class Agreement(NamedTuple):
    """Each figure of a row counts under one of the first three, unless it is 0 or the same as all the others."""

    sums: int = 0
    statistics: int = 0
    unexplained: int = 0
    addends: int = 0
    """The most figures other than 0 that make up one of the sums."""
    rows: int = 0
    """How many rows of data it would summarise."""
    filled: int = 0
    """How many figures it has, other than 0."""
    means: int = 0
    """How many of the statistics are means, since a count is often met by chance."""
    close_means: int = 0
    """How many of those are nearer than the spread of their column would explain."""


class _Running:
    """One column's running totals at the suspect rows. Each is a sum, a count of figures other than 0, and of all."""

    def __init__(self, values: NDArray[np.float64], rows: list[int]) -> None:
        is_filled = np.isfinite(values)
        self.sample = sample = _spread_out(values[is_filled])
        with np.errstate(all="ignore"):
            self.spread = float(sample.std()) if len(sample) else 0.0
        values = np.where(is_filled, values, 0)
        edges = np.unique([*rows, *(row + 1 for row in rows), len(values)])
        parts = (values, values != 0, is_filled)
        with np.errstate(all="ignore"):
            totals = np.stack([np.append(0, np.cumsum(part, dtype=np.float64))[edges] for part in parts], axis=1)
        self._above = dict(zip(edges.tolist(), totals, strict=True))
        self._end = len(values)
        self.figures = dict(zip(rows, values[rows].tolist(), strict=True))
        self.constant = values[1] if len(values) > 2 and (values[1:-1][:_SAMPLE_ROWS] == values[1]).all() else None
        self._starts, self._left_out = [np.zeros(3)], np.zeros(3)

    def totals(self, row: int, summaries: list[int]) -> NDArray[np.float64]:
        """Of the data above a row: from the top, and from each recent summary. For the first row, of all below."""
        for summary in summaries[len(self._starts) - 1 :]:
            self._left_out = self._left_out + self._above[summary + 1] - self._above[summary]
            self._starts.append(self._above[summary + 1] - self._left_out)
        starts = [self._starts[0], *self._starts[-_MOST_GROUPS:]] if row else [self._above[1]]
        return np.asarray(self._above[row or self._end] - self._left_out - np.array(starts))


class Figures:
    def __init__(self, sheet: Sheet, columns: list[pl.Series], rows: list[int]) -> None:
        self._sheet, self._columns, self._rows = sheet, columns, rows

    @cached_property
    def _running(self) -> list[_Running]:
        return [
            _Running(self._numbers(column), self._rows)
            for column in self._columns
            if not np.isnan(self._numbers(pl.concat([column.head(_SAMPLE_ROWS), column.tail(_SAMPLE_ROWS)]))).all()
        ]

    def _numbers(self, column: pl.Series) -> NDArray[np.float64]:
        return numbers_in(self._sheet, column)

    @cached_property
    def _samples(self) -> list[NDArray[np.float64]]:
        """From all down each column, since a file may be sorted."""
        rows = _spread_out(np.arange(1, len(self._sheet) - 2))
        samples = (self._numbers(column.gather(rows)) for column in self._columns)
        return [sample[np.isfinite(sample)] for sample in samples]

    def may_agree(self, row: int) -> bool:
        """Spares reading long columns, where a sample shows that the row holds neither sums nor means."""
        is_central = []
        with np.errstate(all="ignore"):
            for column, sample in zip(self._columns, self._samples, strict=True):
                if len(sample) and np.isfinite(value := self._numbers(column.slice(row, 1))[0]):
                    if abs(value) >= 0.49 * abs(sample.sum()) > 0:
                        return True
                    if spread := sample.std():
                        is_central.append(abs(value - sample.mean()) <= 5 * spread / len(sample) ** 0.5)
        return 2 * sum(is_central) >= len(is_central) > 0

    def agreement(self, row: int, summaries: list[int], is_labelled: bool, stands_out: bool) -> Agreement:
        """`summaries` are the rows that have been found to be no data, from the top. It only ever grows."""
        count = (row or len(self._sheet) - 1) - len(summaries)
        # A trailer may count the header and itself.
        counts = (count, count + 1, count + 2, row - max(summaries[-1:], default=-1) - 1)
        may_be_grand = stands_out and row == len(self._sheet) - 1
        columns = [column for column in self._running if column.figures[row]]
        sums = statistics = unexplained = addends = means = close_means = 0
        with np.errstate(all="ignore"):
            for column in columns:
                value = column.figures[row]
                totals, nonzero, filled = column.totals(row, summaries).T
                is_sum = _is_near(value, totals, is_labelled) & (nonzero > 0)
                # Subtotals that nothing gave away double what stands above the grand total.
                is_sum[0] |= may_be_grand and nonzero[0] > 4 and abs(2 * value / totals[0] - 1) < 1e-9
                if is_sum.any():
                    sums, addends = sums + 1, max(addends, int(nonzero[is_sum].max()))
                elif value == column.constant == totals[0] / filled[0]:
                    continue
                elif _is_near(value, averages := np.append(totals / filled, totals[0] / count), is_labelled).any():
                    statistics, means = statistics + 1, means + 1
                    # A term of 15 years, among those of 10, 15 and 20, is no sign.
                    is_rare = (column.sample == value).sum() <= max(1, len(column.sample) // 100)
                    close_means += bool(is_rare and (abs(value - averages) < _CLOSE * column.spread).any())
                elif value in counts:
                    statistics += 1
                else:
                    unexplained += 1
        return Agreement(sums, statistics, unexplained, addends, count, len(columns), means, close_means)


def numbers_in(sheet: Sheet, column: pl.Series) -> NDArray[np.float64]:
    """NaN where a cell is no number."""
    if column.dtype != pl.String:
        return column.cast(pl.Float64).to_numpy() if column.dtype.is_numeric() else np.full(len(column), np.nan)
    plain, stated = column.cast(pl.Float64, strict=False), sheet.wanted.options.decimal
    is_plain = not column.filter(plain.is_null()).str.contains(_MAY_BE_NUMERAL).any()
    if is_plain and not stated and sheet.separator == ",":
        return plain.to_numpy()
    mark = stated or ("," if sheet.decimal_marks == {","} else ".")
    return (plain if is_plain and mark == "." else read_numerals(column, mark)).to_numpy()


def _spread_out(values: NDArray[Any]) -> NDArray[Any]:
    """A sample, at steps that do not fall in with a pattern that repeats."""
    if len(values) <= _SPREAD_ROWS:
        return values
    return np.asarray(values[(np.arange(_SPREAD_ROWS) * _GOLDEN % 1 * len(values)).astype(np.int64)])


def _is_near(value: float, others: NDArray[np.float64], is_labelled: bool) -> NDArray[np.bool_]:
    places = next((places for places in range(6) if value == round(value, places)), 6)
    rounding = 0.5 / 10**places if abs(value) >= 10 ** (1 - places) else 0
    return np.asarray(
        abs(value - others) <= np.maximum(_TOLERANCE * (10 if is_labelled else 1) * abs(others), rounding)
    )
