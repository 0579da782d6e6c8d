"""Warns where a file's own total, or its count of rows, disagrees with the rows that it holds."""

import math
import re
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from thiele.dsl.diagnostics import counted
from thiele.runtime.inputs.readers.grids import UNCALCULATED
from thiele.runtime.inputs.readers.other_rows import read_places
from thiele.runtime.inputs.readers.sheets import MOST_PLACES_SHOWN, Sheet
from thiele.runtime.inputs.readers.summary_figures import numbers_in
from thiele.runtime.inputs.readers.summary_words import SummaryLabel, stated_count
from thiele.runtime.inputs.readers.tallies import Run, Tallies

_MOST_GROUPS = 100
"""How far back a subtotal may reach, in earlier summaries."""
_MOST_SEARCHES = 50
"""For other readings of a figure, each of which goes through the whole file."""
_CHECK = "rows may be missing, repeated or changed: check that the file is whole"
_PACKED_DATE = re.compile(r"(?:19|20)\d\d(?:[01]\d(?:[0-3]\d\d*)?)?")


class Difference(NamedTuple):
    place: int | None
    """The column that is added up. None for a count of rows."""
    stated: float
    found: float


def check_totals(sheet: Sheet, summaries: Mapping[int, SummaryLabel | None]) -> None:
    """Before those rows are left out. The total of a table of rates is no control, so few tables are checked."""
    if not summaries or len(summaries) == len(sheet) or not _is_listing(sheet):
        return
    controls, told = _Controls(sheet, sorted(summaries)), 0
    # The grand total comes first.
    for row in sorted(summaries, reverse=True):
        if told < MOST_PLACES_SHOWN and (differences := controls.differences(row, summaries[row])):
            told += 1
            _tell(sheet, sheet.place(row), differences, f"skip {sheet.row_name(row)}")


def disagreements(sheet: Sheet, summaries: list[int], row: int, label: SummaryLabel | None) -> list[str]:
    """For a row that may be a total. It would be in no doubt if it agreed, so the file may be at fault."""
    if not (label and _is_listing(sheet)) or len(summaries) == len(sheet):
        return []
    lines = _worded(sheet, _Controls(sheet, sorted(summaries)).differences(row, label))
    return [*lines, f"if it is a total, {_CHECK}"] if lines else []


def check_footnotes(sheet: Sheet, footnotes: Mapping[int, str]) -> None:
    """Once only data is left. `footnotes` has the text of each, by its number in the file."""
    counts = {number: count for number, text in footnotes.items() if (count := stated_count(text, alone=True))}
    if len(counts) == 1 and len(sheet) and _is_listing(sheet):
        ((number, count),) = counts.items()
        with_others = len(sheet) + sum(sheet.left_out.values())
        if not len(sheet) <= count <= with_others + 1 and not Tallies(sheet, []).is_some_count(count, (0, len(sheet))):
            place = f"{sheet.name}, {'row' if sheet.separator is None else 'line'} {number}"
            _tell(sheet, place, [Difference(None, count, len(sheet))], f"skip row {number}")


def _is_listing(sheet: Sheet) -> bool:
    return sheet.wanted.keys is None or sheet.wanted.options.summed


def _worded(sheet: Sheet, differences: list[Difference]) -> list[str]:
    return [
        f"it counts {counted(int(stated), 'row')}, but there are {int(found):,}"
        if column is None
        else f"column '{sheet.headers[column]}': it states {_figure(stated)}, but the rows add up to {_figure(found)}, "
        f"which is {_figure(abs(found - stated))} {'less' if found < stated else 'more'}"
        for column, stated, found in differences
    ]


def _tell(sheet: Sheet, place: str, differences: list[Difference], option: str) -> None:
    sheet.tell(
        f"the control total in {place} does not agree with the rows of the file",
        *_worded(sheet, differences),
        _CHECK,
        f"if that is no total of these rows, add after the path: {option}",
        severity="warning",
    )


def _figure(value: float) -> str:
    return f"{value:,.{2 if abs(value) >= 100 else 6}f}".rstrip("0").rstrip(".")


def _distance(stated: float, found: float) -> float:
    """As a ratio of 1 or more."""
    return max(stated / found, found / stated) if found and stated / found > 0 else math.inf


class _Controls:
    def __init__(self, sheet: Sheet, summaries: list[int]) -> None:
        self._sheet, self._summaries, self._tallies = sheet, summaries, Tallies(sheet, summaries)
        self._searches = 0

    @cached_property
    def _figures(self) -> list[dict[int, float]]:
        """Of each column, in the summary rows."""
        columns = (numbers_in(self._sheet, column.gather(self._summaries)).tolist() for column in self._sheet.columns)
        return [dict(zip(self._summaries, column, strict=True)) for column in columns]

    def differences(self, row: int, label: SummaryLabel | None) -> list[Difference]:
        if self._searches > _MOST_SEARCHES:
            return []
        figures = {place: value for place, each in enumerate(self._figures) if math.isfinite(value := each[row])}
        figures = {place: value for place, value in figures.items() if value}
        runs, texts = self._runs(row), [cell for cell in self._sheet.cells(row) if cell]
        counts = [count for text in texts if (count := stated_count(text))]
        with np.errstate(all="ignore"):
            if label is None or label.kind == "total":
                found = list(self._of_total(figures, runs))
            elif label.kind == "trailer":
                found = list(self._of_trailer(figures, runs))
            else:
                is_count = any(text.casefold().rstrip(":") == "count" for text in texts)
                found, counts = [], [int(max(figures.values()))] if is_count and figures else []
            found += [each for count in counts[:1] for each in self._of_count(count, runs)]
        return list(dict.fromkeys(found))

    def _runs(self, row: int) -> list[Run]:
        """The stretches of rows that it may total, the likeliest first: its own group, and then the whole file."""
        at, end = bisect_left(self._summaries, row), len(self._sheet)
        above = [(start + 1, row) for start in reversed(self._summaries[max(at - _MOST_GROUPS, 0) : at])]
        below = [(row + 1, stop) for stop in self._summaries[at + 1 : at + _MOST_GROUPS]]
        runs = [run for run in [*above, (0, row), *below, (row + 1, end)] if self._tallies.count(run)]
        return list(dict.fromkeys([runs[0], (0, end), *runs]))

    def _of_total(self, figures: dict[int, float], runs: list[Run]) -> Iterator[Difference]:
        tallies, read = self._tallies, read_places(self._sheet)
        agreeing = {place for place, value in figures.items() if tallies.is_sum(value, place, runs)}
        for place, value in figures.items():
            if place in agreeing or self._is_uncalculated(place):
                continue
            if not tallies.holds_figures(place):
                if not any(tallies.is_sum(value, other, runs) for other in tallies.places_of_figures):
                    yield from self._of_count(value, runs) if self._may_be_count(value, runs) else ()
            elif not (tallies.is_count(value, runs) or tallies.is_average(value, place, runs[:2])):
                self._searches += 1
                if not tallies.is_some_sum(value, place, runs[:2]):
                    # Where the rows are shown to be all there, the sum of a column that nothing reads is no concern.
                    matters = place in read or agreeing.isdisjoint(read)
                    yield from (each for each in self._of_amount(value, place, runs) if matters or each.place is None)

    def _of_amount(self, value: float, place: int, runs: list[Run]) -> Iterator[Difference]:
        found = min((self._tallies.sum(place, run) for run in runs[:2]), key=lambda each: abs(each - value))
        if self._may_be_count(value, runs) and _distance(value, self._count_near(value, runs)) < _distance(
            value, found
        ):
            yield from self._of_count(value, runs)
        elif math.isfinite(found):
            yield Difference(place, value, found)

    def _of_trailer(self, figures: dict[int, float], runs: list[Run]) -> Iterator[Difference]:
        """Its figures stand in any column, among dates and serial numbers. Only a near miss shows what one is."""
        tallies, places = self._tallies, self._tallies.places_of_figures
        is_counted = any(tallies.is_count(value, runs) for value in figures.values())
        amounts = [place for place in read_places(self._sheet) if place in places and not self._is_uncalculated(place)]
        for value in figures.values():
            if tallies.is_count(value, runs) or any(tallies.is_sum(value, place, runs) for place in places):
                continue
            if _PACKED_DATE.fullmatch(f"{value:.15g}") and _distance(value, self._count_near(value, runs)) > 1.25:
                continue
            self._searches += 1
            near = {place: _distance(value, tallies.sum(place, runs[0])) for place in amounts}
            if not is_counted and self._may_be_count(value, runs):
                is_counted = True
                yield from self._of_count(value, runs)
            elif near and min(near.values()) < 1.5:
                place = min(near, key=near.__getitem__)
                if not any(tallies.is_some_sum(value, each, runs[:2]) for each in amounts):
                    yield Difference(place, value, tallies.sum(place, runs[0]))

    def _of_count(self, value: float, runs: list[Run]) -> Iterator[Difference]:
        if not self._tallies.is_count(value, runs):
            self._searches += 1
            if not any(self._tallies.is_some_count(value, run) for run in runs[:2]):
                yield Difference(None, value, self._count_near(value, runs))

    def _count_near(self, value: float, runs: list[Run]) -> int:
        return min(map(self._tallies.count, runs[:2]), key=lambda count: abs(count - value))

    def _may_be_count(self, value: float, runs: list[Run]) -> bool:
        return value % 1 == 0 and _distance(value, self._count_near(value, runs)) <= 10

    def _is_uncalculated(self, place: int) -> bool:
        column = self._sheet.columns[place]
        return column.dtype == pl.String and (column == UNCALCULATED).any()
