"""The sums and counts of a sheet's rows of data, in each way that an office may have taken them."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.runtime.inputs.readers.sheets import Sheet, as_text
from thiele.runtime.inputs.readers.summary_figures import numbers_in

Run = tuple[int, int]
"""From one row up to, but not at, another."""
Floats = NDArray[np.float64]

_MOST_LABELS = 12
_MOST_LABELS_COMBINED = 6
_COARSEST = 0.01
"""A round figure may have been rounded, but by no more than this share."""


class Tallies:
    def __init__(self, sheet: Sheet, summaries: list[int]) -> None:
        self._sheet, self._is_data = sheet, np.ones(len(sheet), bool)
        self._is_data[summaries] = False
        self._counts = np.append(0, np.cumsum(self._is_data))
        self._numbers = cache(lambda place: numbers_in(sheet, sheet.columns[place]))
        self._values = cache(lambda place: np.where(self._is_data, _zeroed(self._numbers(place)), 0))
        self._sums = cache(lambda place: np.append(0, np.cumsum(self._values(place))))
        self._unit = cache(lambda place: _last_place(self._values(place)[self._is_data]))
        self.holds_figures = cache(self._holds_figures)

    def _holds_figures(self, place: int) -> bool:
        filled = (self._sheet.columns[place].is_not_null().to_numpy() & self._is_data).sum()
        return bool(2 * np.isfinite(self._numbers(place)[self._is_data]).sum() > filled)

    @cached_property
    def places_of_figures(self) -> list[int]:
        return list(filter(self.holds_figures, range(len(self._sheet.columns))))

    def count(self, run: Run) -> int:
        return int(self._counts[run[1]] - self._counts[run[0]])

    def sum(self, place: int, run: Run) -> float:
        return float(self._sums(place)[run[1]] - self._sums(place)[run[0]])

    def is_count(self, value: float, runs: Sequence[Run]) -> bool:
        """A trailer may count the header and itself."""
        return any(value - self.count(run) in (0, 1, 2) for run in runs)

    def is_sum(self, value: float, place: int, runs: Sequence[Run]) -> bool:
        return any(abs(value - self.sum(place, run)) <= self._slack(value, place, run) for run in runs)

    def is_average(self, value: float, place: int, runs: Sequence[Run]) -> bool:
        """However it is weighted, one lies among its figures. A sum does not, unless they differ in sign."""
        own, whole = runs[0], runs[-1]
        is_outermost = self.count((own[1], whole[1])) == 0 or self.count((0, own[0])) == 0
        start, stop = whole if is_outermost else own
        values, slack = self._values(place)[start:stop][self._is_data[start:stop]], _rounding(value)
        return bool(values.min() - slack <= value <= values.max() + slack)

    def is_some_sum(self, value: float, place: int, runs: Sequence[Run]) -> bool:
        """In thousands, weighted by another column, of some rows only, or with the subtotals added in."""
        for run in runs:
            rows, total, slack = slice(*run), self.sum(place, run), self._slack(value, place, run)
            values = self._values(place)[rows]
            others = [float(values @ self._values(other)[rows]) for other in self.places_of_figures if other != place]
            with_subtotals = _zeroed(self._numbers(place)[rows]).sum()
            near = np.array([*others, with_subtotals, with_subtotals - value, *self._parts(values, rows)])
            if (abs(value - near) <= slack).any() or any(
                abs(value - total / scale) <= _rounding(value) + slack / scale for scale in (1e3, 1e6)
            ):
                return True
        # A subtotal may follow its group, with none after the group before.
        start, stop = runs[0]
        tails = self._sums(place)[stop] - self._sums(place)[start:stop]
        return self.count((stop, len(self._sheet))) > 0 and bool(np.isclose(tails, value, 1e-9, 0).any())

    def is_some_count(self, value: float, run: Run) -> bool:
        """Of some rows only, of a column's filled cells, or of its different values."""
        rows = slice(*run)
        columns = [as_text(column[rows]).filter(self._is_data[rows]).drop_nulls() for column in self._sheet.columns]
        counts = [*map(len, columns), *(column.n_unique() for column in columns[:2])]
        return value in (*counts, *self._parts(self._is_data[rows].astype(np.float64), rows))

    def _parts(self, values: Floats, rows: slice) -> Iterator[float]:
        """The sums over the rows that show, and over those that have some of a column's labels, such as a status."""
        if self._sheet.grid and len(hidden := self._sheet.grid.hidden_rows):
            yield float(values[~np.isin(self._sheet.row_numbers[rows], hidden)].sum())
        for codes in self._classes:
            sums = np.bincount(codes[rows], values)
            if len(sums) > _MOST_LABELS_COMBINED:
                yield from (*sums, *(sums.sum() - sums))
            else:
                yield from (np.arange(1, 2 ** len(sums))[:, None] >> np.arange(len(sums)) & 1) @ sums

    @cached_property
    def _classes(self) -> list[NDArray[np.int64]]:
        """The columns that sort the rows into a few classes, with a code for each."""
        most, found = min(_MOST_LABELS, int(self._counts[-1]) // 2), []
        for column in self._sheet.columns:
            text = as_text(column).filter(self._is_data).fill_null("")
            if 1 < text.n_unique() <= max(most, 2):
                found.append(np.zeros(len(column), np.int64))
                found[-1][self._is_data] = text.rank("dense").cast(pl.Int64).to_numpy() - 1
        return found

    def _slack(self, value: float, place: int, run: Run) -> float:
        """The total may be rounded, and so may each figure since it was added. Those errors mostly cancel."""
        count = self.count(run)
        return _rounding(value) + self._unit(place) * min(count / 2, 1.5 * math.sqrt(count)) + 1e-10 * abs(value)


def _zeroed(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0)


def _last_place(values: Floats) -> float:
    """What the figures may have been rounded to. A column of ones has not been."""
    if values.min() == values.max():
        return 0
    return next((10.0**-places for places in range(7) if (np.round(values, places) == values).all()), 0)


def _rounding(value: float) -> float:
    """Half of the last place that is not 0."""
    half = next((0.5 * 10.0**-places for places in range(-9, 7) if round(value, places) == value), 0)
    return min(half, max(0.5, _COARSEST * abs(value)))
