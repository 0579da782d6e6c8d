"""Results as one HTML file, with no script and nothing to fetch."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from thiele import Model, Run, Sensitivities, ThieleError, overview
from thiele.cli.reports import charts
from thiele.cli.reports.layout import Grid, alike, audit_rows, grid, singles
from thiele.cli.reports.spread import Spread
from thiele.cli.tables import formatted

_MOST_ROWS = 120
_MOST_ACROSS = 24
_MOST_BARS = 15
_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


@dataclass
class Panel:
    title: str
    charts: list[str] = field(default_factory=list)
    tables: list[Grid] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _panel(model: Model, run: Run, title: str, unit: str, names: list[str]) -> Panel:
    panel = Panel(title + f" ({unit})" * bool(unit))

    def with_axes(*wanted: str) -> dict[str, Any]:
        numeric = (name for name in names if np.asarray(run[name]).dtype.kind == "f")
        found = {name: run[name] for name in numeric if run._dimensions(name) == wanted}
        if "scenario" in wanted:
            return {name: Spread(values, overview.weights(model, run, name)) for name, values in found.items()}
        return found

    def titled(values: dict[str, Any]) -> dict[str, Any]:
        return {run._caption(name)[0]: each for name, each in values.items()}

    spread, timed = with_axes("scenario"), with_axes("step") | with_axes("scenario", "step")
    if spread:
        panel.charts.append(charts.histograms(titled(spread), titled(with_axes()), unit))
        rows = ["mean", *(f"{level:.0%}" for level in _LEVELS)]
        columns = [[float(x) for x in (each.mean(), *map(each.percentile, _LEVELS))] for each in spread.values()]
        panel.tables.append(Grid(["", *titled(spread)], [rows, *columns], 1))
    if timed:
        panel.charts.append(charts.over_time(titled(timed), unit))
    listed = [
        name for name in names if name not in spread and not (name in timed and run[name].size > _MOST_ACROSS * 2)
    ]
    panel.tables += [grid(run, group, _MOST_ROWS, _MOST_ACROSS) for group in alike(run, listed)]
    return panel


def _cash_flows(model: Model, run: Run) -> Iterator[Panel]:
    per_year = model._project.clock.per_year
    for block, names in overview.flows_behind(model, run).items():
        panel = Panel(f"Cash flows of {block}")
        try:
            flows = overview.cash_flows(model, run, block, names)
        except ThieleError as error:
            # A product may have no value without the margins or scenarios that its results are under.
            panel.notes.append(f"They cannot be drawn: {error.args[0].message}")
        else:
            yearly = {name: np.add.reduceat(each, np.arange(0, len(each), per_year)) for name, each in flows.items()}
            panel.charts.append(charts.over_time(yearly, "", "year"))
            panel.notes.append("The total of all points, with every random at its central value.")
        yield panel


def _sensitivities(found: Sensitivities, title: str) -> Iterator[Panel]:
    effects = {name: float(np.sum(found._input(name) * slopes)) / 100 for name, slopes in found.items()}
    ranked = sorted((name for name in effects if math.isfinite(effects[name])), key=lambda name: -abs(effects[name]))
    bars = {name + " *" * (name in found.flags): effects[name] for name in ranked[:_MOST_BARS] if effects[name]}
    flags = [f"* {name}: {why}" for name, why in found.flags.items()]
    yield Panel(f"What moves {title}", [charts.tornado(bars)] if bars else [], notes=flags)
    for name in (name for name in ranked if found._is_table(name) and effects[name]):
        keys = [key.name for key in found._project.data.tables[name].keys]
        moving = [cell for cell in found.cells(name) if cell["derivative"]]
        cells = {places: cell["derivative"] for cell in moving if len(places := _numbers(cell["key"])) == 2}
        if len(keys) == 2 and cells:
            left_out = ["Cells with no number for a key, such as ultimate rates, are not drawn."] * (
                len(cells) < len(moving)
            )
            chart = charts.heat_map({(a, b): slope for (a, b), slope in cells.items()}, (keys[0], keys[1]))
            yield Panel(f"{title}, by each cell of {name}", [chart], notes=left_out)


def _numbers(key: list[str]) -> tuple[float, ...]:
    """A range stands at its lower end."""
    try:
        return tuple(float(text.partition("..")[0]) for text in key)
    except ValueError:
        return ()


def _rows(table: Grid) -> list[tuple[str, ...]]:
    columns = [
        [str(cell) for cell in column] if place < table.labels else formatted(column, table.headers[0] != "result")
        for place, column in enumerate(table.columns)
    ]
    return list(zip(*columns, strict=True))


def of_run(model: Model, run: Run, title: str, of: str | None) -> str:
    sets = [shown for shown in run._sets if shown.is_set]
    in_sets = {name for shown in sets for name in shown.names}
    headline = [name for name in run if not run.axes(name)]
    panels = [Panel("Results", tables=[singles(run, headline)])] if headline else []
    panels += [_panel(model, run, shown.title, shown.unit, shown.names) for shown in sets]
    panels += [
        _panel(model, run, *run._caption(name), [name]) for name in run if run.axes(name) and name not in in_sets
    ]
    panels += _cash_flows(model, run)
    if (found := overview.sensitivities(model, run, of)) is not None:
        panels += _sensitivities(found, run._caption(found.of)[0])
    template = files("thiele.cli.reports").joinpath("page.html").read_text(encoding="utf-8")
    audit = run.audit
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(template)
        .render(title=title, panels=panels, rows=_rows, audit=audit, audit_rows=audit_rows(audit))
    )
