"""The panels of a report that show results."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from thiele import ThieleError
from thiele.cli.reports import charts
from thiele.cli.reports.layout import Grid, alike, grid, titles, with_unit
from thiele.cli.reports.spread import Spread, summary
from thiele.internal import overview
from thiele.internal.results import RunResults
from thiele.internal.workspace import Workspace

_MOST_ROWS = 120
_MOST_ACROSS = 12
_MOST_SERIES = 24
_FEW_VALUES = 48
_MOST_DRAWN = 8


@dataclass
class Panel:
    title: str
    charts: list[str] = field(default_factory=list)
    tables: list[Grid] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _series(workspace: Workspace, run: RunResults, name: str, title: str) -> dict[tuple[str, ...], dict[str, Any]]:
    """A result as a series for each of its keys, by what they vary by; or nothing, if it cannot be drawn."""
    values, dimensions = np.asarray(run[name]), run.dimensions(name)
    keys = [place for place, dim in enumerate(dimensions) if dim == "key"]
    rest, shape = tuple(dim for dim in dimensions if dim != "key"), [values.shape[place] for place in keys]
    drawable: list[tuple[str, ...]] = [("scenario",), ("step",), ("scenario", "step")]
    if not keys:
        drawable.append(())
    if values.dtype.kind != "f" or rest not in drawable or np.prod(shape) > _MOST_SERIES:
        return {}
    values, labels, found = (
        np.moveaxis(values, keys, range(len(keys))),
        [each.to_list() for each in run.labels(name)],
        {},
    )
    weights = overview.weights(workspace, run, name) if "scenario" in rest else None
    for places in np.ndindex(*shape):
        label = ", ".join([title, *(str(labels[key][place]) for key, place in zip(keys, places, strict=True))])
        found[label] = Spread(values[places], weights) if "scenario" in rest else values[places]
    return {rest: found}


def of_results(workspace: Workspace, run: RunResults, title: str, unit: str, names: list[str]) -> Panel:
    panel, listed = Panel(with_unit(title, unit)), []
    drawn: dict[tuple[str, ...], dict[str, Any]] = {(): {}, ("scenario",): {}, ("step",): {}, ("scenario", "step"): {}}
    for name, own_title in zip(names, titles(run, names, unit), strict=True):
        series = _series(workspace, run, name, own_title)
        for axes, found in series.items():
            drawn[axes] |= found
        # A few scenarios or steps are worth reading one by one.
        if not series or np.size(run[name]) <= _FEW_VALUES:
            listed.append(name)
    spread, timed = drawn["scenario",], drawn["step",] | drawn["scenario", "step"]
    if spread:
        panel.charts += [charts.histograms(some, drawn[()], unit) for some in _batches(spread)]
        panel.tables.append(summary(spread))
    panel.charts += [charts.over_time(some, unit) for some in _batches(timed)]
    panel.tables += [grid(run, group, _MOST_ROWS, _MOST_ACROSS, unit) for group in alike(run, listed)]
    return panel


def _batches(series: dict[str, Any]) -> list[dict[str, Any]]:
    """No more in a chart than there are colours."""
    items = list(series.items())
    return [dict(items[first : first + _MOST_DRAWN]) for first in range(0, len(items), _MOST_DRAWN)]


def of_cash_flows(workspace: Workspace, run: RunResults, block: str, names: list[str]) -> Panel:
    panel, (steps, per_year) = Panel(f"Cash flows of {block}"), workspace.project.clock
    try:
        flows = overview.cash_flows(workspace, run, block, names)
    except ThieleError as error:
        # A product may have no value without the margins or scenarios that its results are under.
        panel.notes.append(f"They cannot be drawn: {error.args[0].message}")
        return panel
    yearly = {name: np.add.reduceat(each, np.arange(0, steps, per_year)) for name, each in flows.totals.items()}
    panel.charts.append(charts.over_time(yearly, "", "year"))
    margins = f"under {' under '.join(run.basis.under)} alone" if run.basis.under else "with no margin"
    basis = f"The total of all points, {margins}, and with every random at its central value."
    if flows.is_mean:
        basis += " It is the mean of the scenarios."
    if steps % per_year:
        basis += f" The last year has only {steps % per_year} of {per_year} steps."
    panel.notes.append(basis)
    return panel
