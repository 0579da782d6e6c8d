"""What a table's options do to its rows once they are read: sums, bands, carried ends and a default."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, Report, fault, listed, plain_number
from thiele.runtime.inputs.keys import KeyColumn
from thiele.runtime.inputs.layout import check_overlaps
from thiele.runtime.inputs.tables import Addends, Table


def check_key_names(options: st.TableOptions, keys: Sequence[str]) -> None:
    for key in (options.across, *options.interpolate, *options.extended):
        if key and key not in keys:
            raise fault(f"this table has no key '{key}'", options.span, f"its keys are {listed(keys)}")


def apply_options(table: Table, report: Report) -> None:
    options, keys = table.statement.options, {key.name: key for key in table.keys}
    check_key_names(options, list(keys))
    if len(table.cells):
        if options.summed:
            _add_rows(table)
        if not table.soa_name:
            check_overlaps(table)
        if not table.is_divided:
            table.values = table.values / options.per
        # An interpolated key is held to its ends as it is read, which is enough if all rows share those ends.
        extended = [key for name, key in keys.items() if name in options.extended]
        extended = [key for key in extended if key.name not in options.interpolate or _is_ragged(table, key)]
        for key in extended:
            _extend(table, key, [later for later in extended[extended.index(key) :] if later.name in options.bands])
        if extended:
            check_overlaps(table)
        _check_interpolation(table)
    if options.otherwise is not None:
        _add_fallback(table, options.otherwise, report)


def _groups(table: Table, keys: Sequence[KeyColumn]) -> NDArray[np.int64]:
    """For each row, a number from 0 that it shares with those that have the same texts for these keys."""
    groups = np.zeros(len(table.cells), np.int64)
    for place, key in enumerate(keys):
        groups = groups * len(key.texts) + key.identities[key.entries]
        if place:
            groups = np.unique(groups, return_inverse=True)[1]
    return groups


def _is_ragged(table: Table, key: KeyColumn) -> bool:
    """Whether some choice of the other keys lacks the first or the last value of this one."""
    if table.statement.options.otherwise is not None or not np.array_equal(key.low, key.high):
        return False
    groups, values = _groups(table, [other for other in table.keys if other is not key]), key.low[key.entries]
    reaching = (groups[(values == end) & (table.cells >= 0)] for end in (values.min(), values.max()))
    return any(len(np.unique(each)) < len(np.unique(groups)) for each in reaching)


def _add_rows(table: Table) -> None:
    """An empty cell is never 0, so it leaves its sum empty, unless `otherwise` has said that gaps are expected."""
    if not table.is_assumption:
        raise fault(f"'summed' adds numbers, and table '{table.name}' holds labels", table.statement.span)
    groups, is_filled = _groups(table, table.keys), table.cells >= 0
    rows, count = np.arange(len(groups)), int(groups.max()) + 1
    sums = np.bincount(groups[is_filled], table.values[table.cells[is_filled]], count).astype(np.float64)
    if not np.isfinite(sums).all():
        raise fault(f"a sum in table '{table.name}' is too large to hold", table.statement.span)
    # The row that stands for a group is the first of those that decide whether it is empty.
    decides = is_filled if table.statement.options.otherwise is not None else ~is_filled
    first = np.full(count, 2 * len(rows))
    np.minimum.at(first, groups, np.where(decides, rows, rows + len(rows)))
    kept = np.flatnonzero(first[groups] % len(rows) == rows)
    has_value, cells = is_filled[kept], np.full(count, -1)
    cells[groups[kept[has_value]]] = np.arange(has_value.sum())
    table.addends = Addends(cells[groups[is_filled]], (rows if table.origins is None else table.origins)[is_filled])
    table.keep_rows(kept)
    table.values, table.cells = sums[groups[kept[has_value]]], cells[groups[kept]]


def _extend(table: Table, key: KeyColumn, later_bands: list[KeyColumn]) -> None:
    options = table.statement.options
    if not key.has_order:
        lack = (
            "no bands" if key.name in options.bands else f"no {'last' if key.name in options.carry else 'first'} value"
        )
        message = f"key '{key.name}' of table '{table.name}' has labels, so it has {lack}"
        raise fault(message, table.statement.span, *filter(None, [key.why_only_labels]))
    key.as_given = key.distinct(as_numbers=True)
    # Where two keys have bands, those of the second lie within each of the first's.
    ignored = [key, *(later_bands if key.name in options.bands else ())]
    others = [other for other in table.keys if other not in ignored]
    if key.name in options.bands:
        _make_bands(table, key, _groups(table, others))
    if key.name in options.carry:
        _carry(table, key, _groups(table, others), 1)
    if key.name in options.carry_below:
        _carry(table, key, _groups(table, others), -1)


def _make_bands(table: Table, key: KeyColumn, groups: NDArray[np.int64]) -> None:
    is_range = ((key.low != key.high) & (key.high < np.inf) | np.isinf(key.low))[key.entries]
    if is_range.any():
        row = int(np.argmax(is_range))
        raise fault(
            f"with 'bands', each {key.name} of table '{table.name}' is where a band starts, and not a range",
            table.statement.span,
            f"{table.place(row)} has {key.texts[key.entries[row]]}",
            f"ranges are bands already, so leave out 'bands {key.name}', or give only their starts",
        )
    starts, ranks = np.unique(key.low[key.entries], return_inverse=True)
    bands, own = np.unique(groups * len(starts) + ranks, return_inverse=True)
    goes_on = np.diff(bands // len(starts)) == 0
    ends = np.append(np.where(goes_on, starts[bands[1:] % len(starts)], np.inf), np.inf)
    key.give_each_row(key.low[key.entries], ends[own])
    key.stops_short = True


def _carry(table: Table, key: KeyColumn, groups: NDArray[np.int64], direction: int) -> None:
    """In each group, make the last value hold from there on; or, with a direction of -1, the first."""
    low, high = key.low[key.entries], key.high[key.entries]
    ends, last = high if direction > 0 else -low, np.full(groups.max() + 1, -np.inf)
    # With `otherwise` an empty cell has a value, and so can be the last.
    has_value = (table.cells >= 0) | (table.statement.options.otherwise is not None)
    np.maximum.at(last, groups, np.where(has_value, ends, -np.inf))
    is_last = ends == last[groups]
    if direction > 0:
        key.give_each_row(low, np.where(is_last, np.inf, high))
    else:
        key.give_each_row(np.where(is_last, -np.inf, low), high)
    table.keep_rows(ends <= last[groups])


def _check_interpolation(table: Table) -> None:
    options = table.statement.options
    for key in (key for key in table.keys if key.name in options.interpolate):
        if why := table.shape.keys[table.keys.index(key)].why_not_numbers:
            message = f"key '{key.name}' of table '{table.name}' needs two or more numbers for that option"
            raise fault(message, options.span, why)
        if options.otherwise is not None:
            _refuse_missing_knots(table, key)


def _refuse_missing_knots(table: Table, key: KeyColumn) -> None:
    """A line would run to the value of `otherwise` there, and nothing would show it."""
    others = [other for other in table.keys if other is not key]
    groups, knots = _groups(table, others), np.unique(key.low[key.entries])
    if (lacks := np.bincount(groups)[groups] < len(knots)).any():
        row = int(np.argmax(lacks))
        missing = np.setdiff1d(knots, key.low[key.entries[groups == groups[row]]])[0]
        choice = ", ".join(f"{other.name} = {other.texts[other.entries[row]]}" for other in others)
        raise fault(
            f"table '{table.name}' has no row for {key.name} = {plain_number(missing)} where {choice}",
            table.statement.span,
            f"'interpolate {key.name}' would run through the value of 'otherwise' there",
            "add that row, or leave out 'otherwise'",
        )


def _add_fallback(table: Table, value: float | str, report: Report) -> None:
    options, span = table.statement.options, table.statement.span
    holds = "labels" if table.labels is not None else "true or false" if table.holds_truths else "numbers"
    if isinstance(value, str) != (table.labels is not None) or (table.holds_truths and value not in (0, 1)):
        given = f'"{value}"' if isinstance(value, str) else plain_number(value)
        raise fault(f"table '{table.name}' holds {holds}, so {given} cannot stand for a missing one", span)
    if isinstance(value, str):
        table.labels = list(dict.fromkeys([*(table.labels or ()), value]))
        value = table.labels.index(value)
    elif value and (options.per != 1 or any(part.statement.options.per != 1 for part in table.parts)):
        message = f"'otherwise' gives {plain_number(value)} as it stands, and 'per' does not divide it"
        report.add(Diagnostic(message, span, (), "note"))
    table.fallback, table.values = len(table.values), np.append(table.values, value)
