"""Results by policy, largest first."""

from typing import Any

import numpy as np

from thiele.cli.reports.document import Panel, Section
from thiele.cli.reports.layout import TOTAL, Grid, Spanned, as_percent, crossed, titles, with_unit
from thiele.internal.overview import Overview
from thiele.internal.results import RunResults

_MOST_ON_PAGE = 25
_MOST_ACROSS = 8


def listed(run: RunResults) -> dict[str, list[str]]:
    """For each product, the results that vary by policy alone, with those in `show` first."""
    found: dict[str, list[str]] = {}
    for name in dict.fromkeys([*(name for shown in run.sets for name in shown.names), *run]):
        if run.dimensions(name) == ("point",):
            found.setdefault(run.axes_by_name[name].points or "", []).append(name)
    return found


def title_of(product: str) -> str:
    return f"Results by policy of {product}"


def _leading(run: RunResults, names: list[str]) -> str | None:
    return next((name for name in names if run[name].dtype.kind == "f"), None)


def _order(run: RunResults, names: list[str]) -> Any:
    if (name := _leading(run, names)) is None:
        return np.arange(len(run.labels(names[0])[run.dimensions(names[0]).index("point")]))
    others = tuple(axis for axis, dim in enumerate(run.dimensions(name)) if dim != "point")
    return np.argsort(-np.abs(run[name]).max(others), kind="stable")


def order_in_words(run: RunResults, names: list[str]) -> str:
    if (name := _leading(run, names)) is None:
        return "In the order of the file."
    return f"Largest first, by {run.caption(name)[0]}{', whatever its sign' if (run[name] < 0).any() else ''}."


def ranked(view: Overview, names: list[str], most_rows: int) -> Grid:
    run, order = view.run, _order(view.run, names)[:most_rows]
    columns = [as_percent(run[name][order].tolist(), name in view.rates) for name in names]
    identifiers = run.labels(names[0])[0].gather(order).to_list()
    return Grid(["policy", *titles(run, names, "")], [identifiers, *columns], 1, len(run[names[0]]) - len(order))


def section(view: Overview) -> Section:
    run = view.run
    panels = [_largest(view, product, names) for product, names in listed(run).items()]
    panels += [_with_more_axes(view, name) for name in run if "point" in run.dimensions(name) and run[name].ndim > 1]
    return Section("Results by policy", panels)


def _largest(view: Overview, product: str, names: list[str]) -> Panel:
    run, table = view.run, ranked(view, names, _MOST_ON_PAGE)
    notes, others = [order_in_words(run, names)], _order(run, names)[_MOST_ON_PAGE:]
    if len(others):
        notes[0] += f" These are {_MOST_ON_PAGE} of {len(run[names[0]]):,} policies, and a workbook lists them all."
    if view.adding_by_point.intersection(names):
        sums: dict[str, Any] = {f"The other {len(others):,}": others} if len(others) else {}
        for label, rows in (sums | {TOTAL: slice(None)}).items():
            cells = [float(run[name][rows].sum()) if name in view.adding_by_point else None for name in names]
            for column, cell in zip(table.columns, [label, *cells], strict=True):
                column.append(cell)
        table = table._replace(totals={len(table.columns[0]) - 1})
    return Panel(f"Largest policies of {product}", tables=[table._replace(rows_left_out=0)], notes=notes)


def _with_more_axes(view: Overview, name: str) -> Panel:
    """The largest few policies, across the page."""
    run, (title, unit) = view.run, view.run.caption(name)
    axes, labels, axis = list(run.axes(name)), run.labels(name), run.dimensions(name).index("point")
    order, count = _order(run, [name])[:_MOST_ACROSS], len(labels[axis])
    span = Spanned([*axes[:axis], *axes[axis + 1 :], "policy"], [*labels[:axis], *labels[axis + 1 :]])
    span.labels.append(labels[axis].gather(order))
    values = np.moveaxis(run[name].take(order, axis), axis, -1)
    table = crossed(span, {title: values}, [title] * (name in view.rates), _MOST_ON_PAGE, _MOST_ACROSS)
    few = f" These are {len(order)} of {count:,} policies." if count > len(order) else ""
    return Panel(with_unit(title, unit), tables=[table], notes=[order_in_words(run, [name]) + few])
