"""Matches the rows of two valuations by their identifiers, and doubts a match that is not plausible."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, counted, fault, listed
from thiele.dsl.source import Span
from thiele.runtime.inputs.points import Points
from thiele.runtime.loading.project import Project

_NEED = "a movement matches points by their identifiers, but"
_MOST_SHOWN = 3
_EXACT_BELOW = 2.0**53
_FEWEST_TELLING = 10
"""Of rows. In a smaller book, any share may leave by chance."""


class Match(NamedTuple):
    """One product's rows at each date. Both begin with those that stayed, in the same order."""

    old: Points
    new: Points
    stayed: int

    def new_rows(self, count: int) -> Points:
        """The first so many. A product must have a row, so where none counts an old one stands in."""
        return self.new.take(np.arange(count)) if count else self.old.take(np.arange(1))


def matched(old: Project, new: Project, product: str) -> Match:
    sides = {"old": old.data.points[product], "new": new.data.points[product]}
    texts = [_as_written(points, side) for side, points in sides.items()]
    numbers = [found for project in (old, new) if (found := _as_numbers(project, product)) is not None]
    keys = list(map(_by_value, numbers, texts)) if len(numbers) == len(texts) else texts
    for points, own in zip(sides.values(), keys, strict=True):
        _require_distinct(points, own)
    both = _joined(*keys)

    def ordered(side: str) -> Points:
        first, is_other = both[side].to_numpy(), np.ones(len(sides[side]), bool)
        is_other[first] = False
        return sides[side].take(np.concatenate([first.astype(np.intp), np.flatnonzero(is_other)]))

    match = Match(ordered("old"), ordered("new"), len(both))
    _refuse_other_spellings(match)
    return match


def _joined(old: pl.Series, new: pl.Series) -> pl.DataFrame:
    """The place on each side of the values that both have."""
    before, after = old.to_frame("id").with_row_index("old"), new.to_frame("id").with_row_index("new")
    return before.join(after, on="id", maintain_order="left")


def _span(points: Points) -> Span | None:
    return points.sheet.wanted.span if points.sheet else None


def _as_written(points: Points, side: str) -> pl.Series:
    if (found := points.identifiers()) is None:
        remedy = 'name their column, as in: points from "policies.csv" identified by contract'
        raise fault(f"{_NEED} the {side} points of '{points.product}' have none", _span(points), remedy)
    if len(empty := found.is_null().arg_true()):
        raise fault(f"{_NEED} {points.describe(empty[0])} has none", _span(points))
    return found


def _require_distinct(points: Points, keys: pl.Series) -> None:
    if len(repeated := keys.is_duplicated().arg_true()):
        rows = (keys == keys[repeated[0]]).arg_true()
        remedy = "give each row its own, or leave one out with 'keep where'"
        raise fault(f"{_NEED} {listed([points.describe(row) for row in rows[:2]])} share one", _span(points), remedy)


def _as_numbers(project: Project, product: str) -> pl.Series | None:
    """The identifiers' values, if the spec declares their column as one of numbers."""
    points, declared = project.data.points[product], project.names.products[product].first(st.Points)
    if not (points.sheet and declared):
        return None
    naming = [place for header in points.sheet.wanted.naming for place in points.sheet.places_of(header)]
    for column in declared.columns:
        if column.type in ("int", "number") and points.sheet.places_of(column.header) == naming[:1]:
            return pl.Series(points.columns[column.name])
    return None


def _by_value(numbers: pl.Series, texts: pl.Series) -> pl.Series:
    """A number too long for a float to hold goes by its digits."""
    return numbers.cast(pl.String).zip_with(numbers.abs() < _EXACT_BELOW, _loosely(texts))


def _loosely(texts: pl.Series) -> pl.Series:
    """Other marks are kept, since 12-11 and 121-1 may well be two policies."""
    bare = texts.str.to_lowercase().str.replace_all(r"[\s']", "").str.replace(r"\.0+$", "")
    return bare.str.replace(r"^(\D*)0+(\d)", "${1}${2}")


def _refuse_other_spellings(match: Match) -> None:
    old, new, stayed = match
    if len(pairs := _joined(*(_loosely(points.names()[stayed:]) for points in (old, new)))):
        shown = pairs.head(_MOST_SHOWN).select("old", "new").iter_rows()
        raise fault(
            f"the new points of '{old.product}' spell {counted(len(pairs), 'identifier')} differently from the old, "
            "so each such policy would count as an exit and as new business",
            _span(new),
            *(f"{old.describe(stayed + before)} is now {new.describe(stayed + after)}" for before, after in shown),
            "write them alike in both files; or, if they are numbers, declare their column as int in both specs",
        )


def doubts(match: Match, is_due: NDArray[np.bool_], issue_dates: list[str], years: float) -> Iterator[Diagnostic]:
    """`is_due` marks the old rows that were to expire between the dates."""
    old, new, stayed = match
    lost, joined = stayed + np.flatnonzero(~is_due[stayed:]), len(new) - stayed
    # More than half in a year, or as much as that would give in six months.
    most = 1 - 0.5 ** max(years, 0.5)
    is_churned = len(lost) > most * (stayed + len(lost)) and joined > most * len(new)
    advice = "check that the two files have the same kind of identifier, written in the same way"
    if len(lost) and (not stayed or (is_churned and min(len(lost), joined) >= _FEWEST_TELLING)):
        moves = f"{len(lost):,} left before their expiry, and {joined:,} joined"
        message = f"of {counted(len(old), 'row')} of '{old.product}', {f'only {stayed:,}' if stayed else 'none'} stayed"
        examples = f"{old.describe(int(lost[0]))} left, and {new.describe(stayed)} joined"
        yield Diagnostic(f"{message}: {moves}", _span(new), (examples, advice), "warning")
    # Numbers that each extract gives out afresh all match, but to other policies.
    for name in (name for name in issue_dates if name in new.columns):
        before, after = (pl.Series(points.columns[name][:stayed], nan_to_null=True) for points in (old, new))
        rows = before.ne_missing(after).arg_true() if before.dtype == after.dtype else pl.Series([])
        if len(rows) >= _FEWEST_TELLING and len(rows) > stayed / 2:
            message = f"'{name}' has changed in {len(rows):,} of the {stayed:,} rows of '{old.product}' that stayed"
            example = f"one is {old.describe(rows[0])}, which is matched with {new.describe(rows[0])}"
            yield Diagnostic(f"{message}, so they may be other policies", _span(new), (example, advice), "warning")
