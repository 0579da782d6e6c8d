"""Results by key, with totals where adding makes sense, and grids of stresses."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from thiele.cli.reports.assumptions import in_full
from thiele.cli.reports.document import Changes, Panel, Section
from thiele.cli.reports.layout import (
    TOTAL,
    Grid,
    Percent,
    Spanned,
    alike,
    as_percent,
    crossed,
    singles,
    titles,
    with_unit,
)
from thiele.internal.overview import Overview
from thiele.internal.results import RunResults

_MOST_ROWS = 120
_MOST_ACROSS = 12
_MOST_SIDE_BY_SIDE = 6
_MOST_BARS = 40


class Exhibit(NamedTuple):
    """A set that the spec shows, or a result that is in none."""

    title: str
    unit: str
    names: list[str]
    is_set: bool


def exhibits(view: Overview) -> list[Exhibit]:
    """Single numbers alone are in the headline, and results by policy and stresses have their own sections."""
    run = view.run
    sets = [shown for shown in run.sets if shown.is_set]
    in_sets = {name for shown in sets for name in shown.names}
    found = [Exhibit(*shown) for shown in sets]
    found += [Exhibit(*run.caption(name), [name], False) for name in run if name not in in_sets]
    elsewhere = {name for name in run if "point" in run.dimensions(name)} | set(_stresses(view))
    found = [each._replace(names=[name for name in each.names if name not in elsewhere]) for each in found]
    return [each for each in found if any(map(run.axes, each.names))]


def is_by_key(run: RunResults, names: list[str]) -> bool:
    return all(dim == "key" for name in names for dim in run.dimensions(name))


def _stresses(view: Overview) -> list[str]:
    return [name for name in view.stresses if is_by_key(view.run, [name])]


def groups_section(view: Overview) -> Section:
    run, by_key = view.run, [each for each in exhibits(view) if is_by_key(view.run, each.names)]
    shown = [each for each in by_key if each.is_set]
    for names in alike(run, [each.names[0] for each in by_key if not each.is_set]):
        axes = run.axes(names[0])
        # Results with the same one key are best compared side by side.
        width = _MOST_SIDE_BY_SIDE if len(axes) == 1 else 1
        for some in (names[first : first + width] for first in range(0, len(names), width)):
            units = {run.caption(name)[1] for name in some}
            title = run.caption(some[0])[0] if len(some) == 1 else f"By {axes[0]}"
            shown.append(Exhibit(title, units.pop() if len(units) == 1 else "", some, False))
    panels = [Panel(with_unit(title, unit), tables=tables_of(view, names, unit)) for title, unit, names, _ in shown]
    return Section("Results by group", panels)


def tables_of(view: Overview, names: list[str], unit: str) -> list[Grid]:
    run = view.run
    return [
        _with_totals(view, group, unit) if run.axes(group[0]) else singles(run, group, view.rates)
        for group in alike(run, names)
    ]


def _with_totals(view: Overview, names: list[str], unit: str) -> Grid:
    run, headers = view.run, dict(zip(names, titles(view.run, names, unit), strict=True))
    adding = {name: view.adding_axes(name) for name in names}
    labels, arrays, totalled = run.labels(names[0]), {name: run[name] for name in names}, set().union(*adding.values())
    for axis in totalled:
        labels[axis] = pl.Series([*map(str, labels[axis]), TOTAL])
        arrays = {name: _extended(values, axis, axis in adding[name]) for name, values in arrays.items()}
    span, rates = Spanned(list(run.axes(names[0])), labels, totalled), [headers[n] for n in names if n in view.rates]
    table = crossed(span, {headers[name]: arrays[name] for name in names}, rates, _MOST_ROWS, _MOST_ACROSS)
    return table._replace(is_uniform=len(names) == 1)


def _extended(values: Any, axis: int, adds_up: bool) -> Any:
    """With one more place along an axis, which is empty wherever there is no total."""
    last = np.full_like(values.take([0], axis), None, dtype=object)
    if adds_up:
        sums = values.astype(float).sum(axis, keepdims=True)
        last = np.where(np.isnan(sums), last, sums)
    return np.concatenate([values.astype(object), last], axis)


def stresses_section(view: Overview) -> Section:
    names = _stresses(view)
    defining = {table for name in names for table in view.stresses[name].tables}
    panels = [_stress(view, name) for name in names]
    return Section("Stresses", panels + in_full(view, [each for each in view.inputs if each.name in defining]))


def _stress(view: Overview, name: str) -> Panel:
    run, unstressed = view.run, view.stresses[name].unstressed
    title, unit = run.caption(name)
    if unstressed is None or not isinstance(base := run[unstressed], float) or len(run[name]) > _MOST_ROWS:
        return Panel(with_unit(title, unit), tables=tables_of(view, [name], unit))
    values, changes, is_rate = run[name].tolist(), (run[name] - base).tolist(), name in view.rates
    columns: dict[str, list[Any]] = {
        "value": as_percent([base, *values], is_rate),
        "change": as_percent([None, *changes], is_rate),
    }
    if base and not is_rate:
        # Of its size, so that a rise has the same sign in both columns.
        columns["change, %"] = [None, *(Percent(change / abs(base)) for change in changes)]
    labels = [f"Unstressed: {run.caption(unstressed)[0]}", *run.labels(name)[0]]
    table = Grid(["stress", *columns], [labels, *columns.values()], 1, totals={0})
    return Panel(with_unit(title, unit), tables=[table], drawing=Changes(2) if len(values) <= _MOST_BARS else None)
