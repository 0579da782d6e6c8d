"""The panels of a page that draw results by scenario or step."""

from typing import Any

import numpy as np

from thiele.cli.reports import charts
from thiele.cli.reports.document import Panel
from thiele.cli.reports.grouped import tables_of
from thiele.cli.reports.layout import titles, with_unit
from thiele.cli.reports.spread import Spread, summary
from thiele.internal import overview
from thiele.internal.results import RunResults
from thiele.internal.workspace import Workspace

_MOST_SERIES = 24
_FEW_VALUES = 48
_MOST_DRAWN = 8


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


def of_results(view: overview.Overview, title: str, unit: str, names: list[str]) -> Panel:
    workspace, run = view.workspace, view.run
    in_percent = view.rates.issuperset(names)
    axis = "" if in_percent else unit
    panel, listed = Panel(with_unit(title, unit)), []
    rates: set[str] = set()
    drawn: dict[tuple[str, ...], dict[str, Any]] = {(): {}, ("scenario",): {}, ("step",): {}, ("scenario", "step"): {}}
    for name, own_title in zip(names, titles(run, names, unit), strict=True):
        series = _series(workspace, run, name, own_title)
        rates.update(label for found in series.values() for label in found if name in view.rates)
        for axes, found in series.items():
            drawn[axes] |= found
        # A few scenarios or steps are worth reading one by one.
        if not series or np.size(run[name]) <= _FEW_VALUES:
            listed.append(name)
    spread, timed = drawn["scenario",], drawn["step",] | drawn["scenario", "step"]
    if spread:
        panel.charts += [charts.histograms(some, drawn[()], axis, in_percent) for some in _batches(spread)]
        panel.tables.append(summary(spread, rates))
    panel.charts += [charts.over_time(some, axis, in_percent) for some in _batches(timed)]
    panel.tables += tables_of(view, listed, unit)
    return panel


def _batches(series: dict[str, Any]) -> list[dict[str, Any]]:
    """No more in a chart than there are colours."""
    items = list(series.items())
    return [dict(items[first : first + _MOST_DRAWN]) for first in range(0, len(items), _MOST_DRAWN)]
