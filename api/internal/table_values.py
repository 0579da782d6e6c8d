"""A table's cells as a labelled frame, and labelled values put back in the order of its cells."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import polars as pl

from thiele.dsl.diagnostics import wrong_call
from thiele.dsl.numbers import EXAMPLES, read_number
from thiele.internal.labelled import BY_POSITION, VALUE, Entries, column_names
from thiele.internal.matching import Places, cells_of
from thiele.runtime.inputs.tables import Table
from thiele.runtime.settings import Floats


def table_frame(table: Table, values: Floats) -> pl.DataFrame:
    """A column for each key, and then `value`."""
    names = column_names(table)
    keys = pl.DataFrame(table.cell_keys(), dict.fromkeys(names, pl.String), orient="row")
    cells = pl.Series(VALUE, values + 0.0)
    if table.labels is not None:
        cells = pl.Series(VALUE, table.labels).gather(values.astype(np.int64))
    elif not table.is_assumption:
        cells = cells.cast(pl.Boolean)
    return pl.DataFrame([*map(_typed, keys), cells])


def _typed(texts: pl.Series) -> pl.Series:
    """Numbers, if every key is one. A code such as 007 stays text."""
    whole, real = texts.cast(pl.Int64, strict=False), texts.cast(pl.Float64, strict=False)
    if whole.null_count() == 0:
        return whole if (whole.cast(pl.String) == texts).all() else texts
    is_plain = real.null_count() == 0 and texts.str.contains(r"^-?(0|[1-9]\d{0,14})(\.\d+)?$").all()
    return real if is_plain else texts


def _number(value: Any) -> float:
    try:
        number = read_number(value.strip()) if isinstance(value, str) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = None
    return np.nan if number is None else number


def _is_blank(value: Any) -> bool:
    return value is None or str(value) in ("", "nan", "<NA>")


def with_entries(table: Table, entries: Entries) -> Floats:
    """The table's cells, with these in place of their own."""
    values = np.array([_number(value) for value in entries.values], np.float64)
    is_blank = np.isnan(values) & entries.is_wide
    is_blank[is_blank] = [_is_blank(entries.values[entry]) for entry in np.flatnonzero(is_blank).tolist()]
    places, cells = cells_of(table, entries, is_blank)
    if len(faulty := places[~np.isfinite(values[places])]):
        entry = int(faulty.min())
        message = f"{table.name}{entries.label(entry)} must be set to a finite number, not {entries.values[entry]!r}"
        raise wrong_call(message, EXAMPLES, "a label that is left out keeps its value")
    _refuse_clashes(table, entries, places, cells, lambda one, other: values[one] != values[other])
    if entries.is_numbered and len(values) == len(table.values) > len(np.unique(cells)):
        raise wrong_call(f"the labels for '{table.name}' are 0, 1 and so on, which miss some of its cells", BY_POSITION)
    changed = table.values.copy()
    changed[cells] = values[places]
    return changed


def with_traced_entries(table: Table, entries: Entries) -> Any:
    """The same, where JAX may be tracing some of the values, which then cannot be looked at."""
    import jax

    if not any(isinstance(value, jax.core.Tracer) for value in entries.values):
        return with_entries(table, entries)
    given = entries.values
    places, cells = cells_of(table, entries, np.zeros(len(given), bool))
    _refuse_clashes(
        table,
        entries,
        places,
        cells,
        lambda ones, others: [given[a] is not given[b] for a, b in zip(ones, others, strict=True)],
    )
    values = [value if isinstance(value, jax.core.Tracer) else _number(value) for value in given]
    if any(np.ndim(value) for value in values):
        raise wrong_call(f"each label of '{table.name}' must be given one number")
    cells, firsts = np.unique(cells, return_index=True)
    return jax.numpy.asarray(table.values).at[cells].set(jax.numpy.asarray(values, np.float64)[places[firsts]])


def _refuse_clashes(
    table: Table, entries: Entries, places: Places, cells: Places, differ: Callable[[Places, Places], Sequence[bool]]
) -> None:
    shared = np.flatnonzero(np.diff(cells) == 0)
    if len(clashes := shared[np.asarray(differ(places[shared], places[shared + 1]), bool)]):
        one, other = (entries.label(int(entry)) for entry in places[clashes[0] : clashes[0] + 2])
        cell = ", ".join(table.cell_keys()[cells[clashes[0]]])
        raise wrong_call(
            f"the labels {one} and {other} are given different values, but both reach one cell, {table.name}[{cell}]",
            BY_POSITION if entries.is_numbered else "to split that cell, give the table other rows, with inputs=",
        )
