"""What `thiele explain` shows: the tree behind one number, and one policy's projection."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.axes import Index
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import unless_solving
from thiele.compiler.operations import functions as fn
from thiele.compiler.traversal import post_order, reversed_edges
from thiele.dsl.diagnostics import did_you_mean, listed, wrong_call
from thiele.internal.arguments import settings_for
from thiele.internal.cells import keys_of, name_and_keys, places_of
from thiele.internal.workspace import Workspace
from thiele.runtime.diagnosis.tracing import Focus, Line, Tracer, is_named
from thiele.runtime.diagnosis.wording import applied_margins
from thiele.runtime.inputs.points import Points
from thiele.runtime.interpreter.places import At
from thiele.runtime.valuation.audit import Basis, audit_record

__all__ = ["NO_VALUE", "Explanation", "Line", "Projection"]

NO_VALUE = "n/a"
_MOST_KEYS = 12


@dataclass
class Projection:
    columns: dict[str, list[Any]]
    """A cell is None outside its formula's cover, and NO_VALUE at a fault."""
    constants: dict[str, Any]
    """The values behind the columns that do not vary by step."""
    notes: list[str]


class Explanation:
    def __init__(
        self,
        workspace: Workspace,
        name: str,
        *,
        point: str | None,
        step: int | None,
        scenario: int | None,
        under: Sequence[str],
        changes: Mapping[str, Any],
        scenarios: int | None,
        seed: int | None,
    ) -> None:
        self._project = project = workspace.project
        name, keys = name_and_keys(name)
        self._name = name = f"{name}.cash_flow" if f"{name}.cash_flow" in project.names.entries else name
        settings = settings_for(workspace.project, changes, scenarios, seed)
        output = workspace.outputs([name], under)[0][name]
        if step is None and output.axes.step and (product := project.names.entries[name].scope.product):
            # A policy's projection is all of it, whatever the name itself reads.
            outputs = workspace.outputs([name, *self._values_of(workspace, product)], under)[0]
        else:
            outputs = {name: output}
        self._basis = Basis(settings, list(changes), list(under), [], [])
        nodes = post_order(outputs.values(), unless_solving)
        totals = (node for node in nodes if node.op is fn.TOTAL)
        self._of_all_points = set(post_order(totals, reversed_edges(nodes, unless_solving).__getitem__))
        self._formulas = [node for node in nodes if is_named(node, project.names)]
        self._root = outputs[name].args[0]
        sets = {index: None for node in self._formulas for index in node.axes.indexes if index.is_scenarios}
        if step is not None and not 0 <= step < project.clock.steps:
            raise wrong_call(f"there is no step {step}: they run from 0 to {project.clock.steps - 1}")
        self._check_scenario(scenario, settings.scenarios, list(sets))
        self._product, row = self._find(point)
        focus = Focus(self._product, row, step, scenario and scenario - 1)
        self._tracer = Tracer(
            project, workspace.valuer.calculator, list(outputs.values()), settings, list(changes), focus
        )
        self._scenario = (scenario or 1) - 1
        self._at = At(self._scenario, row or 0, step, tuple((index, self._scenario) for index in sets))
        self._chosen = places_of(name, keys_of(self._root), keys) if keys else {}
        self._chosen |= dict.fromkeys(sets, self._scenario) if scenario else {}
        self._at = self._at.moved(self._chosen, self._chosen.values())
        self._shown = self._find_shown(settings.scenarios)
        self.has_tree = step is not None or not self._root.axes.step
        has_columns = any(node.axes.step for node in self._shown.values())
        self.has_projection = step is None and (self._root.axes.step or (point is not None and has_columns))
        if self._root.axes.step:
            self._check_cover(step)

    @staticmethod
    def _values_of(workspace: Workspace, product: str) -> list[str]:
        entries = workspace.project.names.entries
        own = (entries[name] for name in workspace.value_names if name.startswith(f"{product}."))
        return [entry.name for entry in own if entry.role != "check" and not entry.is_keyed]

    def _check_scenario(self, scenario: int | None, count: int, sets: list[Index]) -> None:
        own = [len(index) for index in self._root.axes.indexes if index.is_scenarios]
        if self._root.axes.scenario:
            own.append(count)
        most = min(own) if own else max([count, *map(len, sets)])
        if scenario is not None and not 1 <= scenario <= most:
            raise wrong_call(f"there is no scenario {scenario}: they run from 1 to {most:,}")

    def _check_cover(self, step: int | None) -> None:
        covered = self._tracer.steps(self._root, self._at)
        if not covered:
            raise wrong_call("this point is covered on no step of the timeline", "its sums and present values are 0")
        if step is not None and step not in covered:
            raise wrong_call(
                f"this point is not covered on step {step}, but from {covered.start} to {covered.stop - 1}"
            )

    @property
    def audit(self) -> dict[str, Any]:
        return audit_record(self._project, self._basis, [self._name])

    def _find(self, point: str | None) -> tuple[str | None, int | None]:
        own, everyone = self._root.axes.points, self._project.data.points
        if point is None:
            if own and len(everyone[own]) > 1:
                example = f"choose one with, for example: --point {everyone[own].names()[0]}"
                raise wrong_call(f"'{self._name}' varies by point", example)
            return own, 0 if own else None
        products = [own] if own else dict.fromkeys(node.axes.points for node in self._formulas if node.axes.points)
        found = [(product, row) for product in products for row in _rows_called(everyone[product], point)]
        if len(found) > 1:
            places = [everyone[product].describe(row) for product, row in found[:5]]
            advice = 'choose one by its line or row, as in --point "line 2"'
            if len({product for product, _ in found}) > 1:
                advice = "explain a name of the product that you mean"
            raise wrong_call(f"several points are called '{point}'", *places, advice)
        left_out = (everyone[product].identifiers_left_out for product in products)
        if not found and any(each is not None and point in each for each in left_out):
            raise wrong_call(f"the row called '{point}' is left out by 'keep where', so it is not a point")
        if not found:
            names = (everyone[product].names().cast(pl.String).head(10_000) for product in products)
            notes = did_you_mean(point, itertools.chain(*names))
            if unnamed := [f"'{product}'" for product in products if everyone[product].identifiers() is None]:
                advice = 'to name them by a column, write: points from "..." identified by "its header" { ... }'
                notes = (f"points of {listed(unnamed)} go by their lines", advice)
            raise wrong_call(f"no point behind '{self._name}' is called '{point}'", *notes)
        return found[0]

    def tree(self, depth: int) -> list[Line]:
        free = [index for index in self._root.axes.indexes if index not in self._chosen]
        places = list(itertools.islice(np.ndindex(*map(len, free)), _MOST_KEYS + 1))
        trees = (self._tracer.tree(self._root, self._at.moved(free, place), depth) for place in places[:_MOST_KEYS])
        lines = list(itertools.chain(*trees))
        if len(places) > _MOST_KEYS:
            lines.append(Line(0, f"... and its other keys: ask for {self._name}[KEY]"))
        return lines

    @property
    def scenario(self) -> int | None:
        """The one that the projection follows, if that matters."""
        axes = [node.axes for node in self._shown.values()]
        matters = any(each.scenario or any(index.is_scenarios for index in each.indexes) for each in axes)
        return self._scenario + 1 if matters else None

    def _find_shown(self, scenarios: int) -> dict[str, Node]:
        entries, found = self._project.names.entries, {}
        for node in self._formulas:
            axes, name = node.axes, node.op_as(nd.Formula).name
            free = [index for index in axes.indexes if index.is_scenarios or index not in self._chosen]
            counts = [len(index) if index.is_scenarios else 0 for index in free]
            if axes.scenario:
                counts.append(scenarios)
            is_plain = " " not in name and entries[name].role != "table" and all(self._scenario < n for n in counts)
            if is_plain and axes.points in (None, self._product):
                # The last of a name in each world has all its margins' changes.
                label = " under ".join([node.op_as(nd.Formula).label, *applied_margins(node.world)])
                is_of_all = self._product is not None and not axes.points and node in self._of_all_points
                found[f"{label} (all points)" if is_of_all else label] = node

        def order(label: str) -> tuple[int, bool, int]:
            return (
                label.count(" under "),
                "cash_flow" in label,
                entries[found[label].op_as(nd.Formula).name].statement.span.start,
            )

        return {label: found[label] for label in sorted(found, key=order)}

    def projection(self) -> Projection:
        columns = {name: node for name, node in self._shown.items() if node.axes.step}
        if not columns:
            raise wrong_call(f"no formula behind '{self._name}' varies by step alone, so it has no projection")
        covers = {name: self._tracer.steps(node, self._at) for name, node in columns.items()}
        own = [covers[name] for name, node in columns.items() if node.axes.points] or list(covers.values())
        steps = range(min(each.start for each in own), max(each.stop for each in own))
        faults: dict[str, str] = {}

        def cell(name: str, step: int | None) -> Any:
            value = self._tracer.value(self._shown[name], self._at._replace(step=step))
            if not isinstance(value, Exception):
                return value
            where = "" if step is None else f", first on step {step}"
            faults.setdefault(name, f"{name} has no value{where}: {value.args[0]}")
            return NO_VALUE

        table: dict[str, list[Any]] = {"step": list(steps)}
        for name in columns:
            header = "step_" if name == "step" else name
            table[header] = [cell(name, n) if n in covers[name] else None for n in steps]
        constants = {name: cell(name, None) for name in self._shown if name not in columns}
        return Projection(table, constants, list(faults.values()))


def _rows_called(points: Points, text: str) -> list[int]:
    rows = (points.names().cast(pl.String) == text).arg_true().to_list()
    if not rows and text.isdecimal() and points.identifiers() is not None:
        # A workbook may show a number with zeros in front that its cell does not hold.
        rows = (points.names() == text.lstrip("0")).arg_true().to_list()
    word, _, number = text.partition(" ")
    if not rows and points.sheet and word in ("line", "row") and number.isdecimal():
        return [int(row) for row in np.flatnonzero(points.sheet.row_numbers == int(number))]
    return rows
