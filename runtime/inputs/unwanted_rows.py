"""Finds the status that marks out the rows with bad cells, as where an extract holds policies that have ended."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import listed
from thiele.runtime.inputs.readers.grids import plain_header
from thiele.runtime.inputs.readers.sheets import Sheet

_MOST_LABELS = 12
_LEAST_SHARE = 0.75
"""Of the rows with those labels, how many must be bad."""


def how_to_leave_out(sheet: Sheet, declared: st.Points, header: str, bad: NDArray[np.bool_]) -> list[str]:
    """A note that gives the `keep where`, if the labels of some other column part those rows from the rest."""
    best: tuple[float, list[str]] = (_LEAST_SHARE, [])
    for place, column in enumerate(sheet.columns) if bad.sum() > 1 else ():
        own = next((each for each in declared.columns if place in sheet.places_of(each.header)), None)
        if column.dtype != pl.String or column.has_nulls() or (own and (own.type != "text" or own.header == header)):
            continue
        if column.n_unique() > min(_MOST_LABELS, len(column) - 1):
            continue
        theirs = column.filter(bad).unique().sort().to_list()
        is_theirs = column.is_in(theirs)
        if not is_theirs.all() and (share := bad.sum() / is_theirs.sum()) > best[0]:
            name = own.name if own else plain_header(sheet.headers[place])
            kept = [f'"{label}"' for label in column.filter(~is_theirs).unique().sort()]
            condition = f"{name} == {kept[0]}" if len(kept) == 1 else f"{name} in [{', '.join(kept)}]"
            declare = "" if own else f"declare {name}: text, and "
            notes = [
                f"in all those rows, '{sheet.headers[place]}' is {listed(list(map(repr, theirs)), 'or')}",
                f"if they are not to be valued, {declare}add to the product: keep where {condition}",
            ]
            best = float(share), notes
    return best[1]
