"""What `thiele explain` shows: the tree behind one number, and one policy's projection."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from thiele.compiler.context import margins_of
from thiele.compiler.graph import Node, unless_solving
from thiele.compiler.order import post_order
from thiele.dsl.diagnostics import did_you_mean, wrong_call
from thiele.model import Model
from thiele.runtime.audit import Basis, audit_record
from thiele.runtime.plain.places import At
from thiele.runtime.tracing import Line, Tracer

__all__ = ["Explanation", "Line"]

_MOST_KEYS = 12


class Explanation:
    def __init__(
        self,
        model: Model,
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
        self._project = project = model._project
        name = f"{name}.cash_flow" if name in project.names.products else name
        settings = model._settings(changes, scenarios, seed, None)
        output = model._outputs([name], under)[0][name]
        self._basis = Basis(settings, list(changes), list(under), [], [])
        self._formulas = [node for node in post_order([output], unless_solving) if node.op == "formula"]
        self._root = output.args[0]
        if step is not None and not 0 <= step < project.clock.steps:
            raise wrong_call(f"there is no step {step}: they run from 0 to {project.clock.steps - 1}")
        if scenario is not None and not 1 <= scenario <= settings.scenarios:
            raise wrong_call(f"there is no scenario {scenario}: they run from 1 to {settings.scenarios:,}")
        self._product, row = self._find(point)
        self._tracer = Tracer(project, output, settings, At(scenario and scenario - 1, row, step))
        self._at = At((scenario or 1) - 1, row or 0, step)
        self.has_tree = step is not None or not self._root.axes.step
        self.has_projection = step is None and (point is not None or self._root.axes.step)
        covered = self._tracer.steps(self._root, self._at)
        if step is not None and self._root.axes.step and step not in covered:
            raise wrong_call(
                f"this point is not covered on step {step}, but from {covered.start} to {covered.stop - 1}"
            )

    @property
    def audit(self) -> dict[str, Any]:
        return audit_record(self._project, self._basis)

    def _find(self, point: str | None) -> tuple[str | None, int | None]:
        own, everyone = self._root.axes.points, self._project.data.points
        if point is None:
            if own and len(everyone[own]) > 1:
                example = f"choose one with, for example: --point {everyone[own].names()[0]}"
                raise wrong_call(f"'{self._root.attr.name}' varies by point", example)
            return own, 0 if own else None
        products = [own] if own else dict.fromkeys(node.axes.points for node in self._formulas if node.axes.points)
        names = {product: everyone[product].names().cast(pl.String) for product in products}
        found = [(product, row) for product, each in names.items() for row in (each == point).arg_true()]
        if len(found) > 1:
            places = [everyone[product].describe(row) for product, row in found[:5]]
            raise wrong_call(f"several points are called '{point}'", *places)
        if not found:
            known = [each for series in names.values() for each in series.head(10_000)]
            raise wrong_call(
                f"no point behind '{self._root.attr.name}' is called '{point}'", *did_you_mean(point, known)
            )
        return found[0]

    def tree(self, depth: int) -> list[Line]:
        indexes = self._root.axes.indexes
        places = list(itertools.islice(np.ndindex(*map(len, indexes)), _MOST_KEYS + 1))
        trees = (self._tracer.tree(self._root, self._at.moved(indexes, place), depth) for place in places[:_MOST_KEYS])
        return [*itertools.chain(*trees), *[Line(0, "... and its other keys")] * (len(places) > _MOST_KEYS)]

    @property
    def scenario(self) -> int | None:
        """The one that the projection follows, if that matters."""
        return self._at.on("scenario") + 1 if any(node.axes.scenario for node in self._columns.values()) else None

    @property
    def _columns(self) -> dict[str, Node]:
        entries, columns = self._project.names.entries, {}
        for node in self._formulas:
            axes, name = node.axes, node.attr.name
            is_plain = " " not in name and not axes.indexes and entries[name].role != "table"
            if is_plain and axes.step and axes.points in (None, self._product):
                # The last of a name in each world has all its margins' changes.
                columns[" under ".join([node.attr.label, *reversed(margins_of(node.world))])] = node
        places = {name: entries[node.attr.name].statement.span.start for name, node in columns.items()}
        return {
            name: columns[name]
            for name in sorted(columns, key=lambda n: (n.count(" under "), "cash_flow" in n, places[n]))
        }

    def projection(self) -> dict[str, list[Any]]:
        """A column for each formula that varies by step. It is None where the formula has no value."""
        columns = self._columns
        if not columns:
            raise wrong_call(f"no formula behind '{self._root.attr.name}' varies by step alone", "give --step")
        covers = {name: self._tracer.steps(node, self._at) for name, node in columns.items()}
        own = [covers[name] for name, node in columns.items() if node.axes.points] or list(covers.values())
        steps = range(min(each.start for each in own), max(each.stop for each in own))
        table: dict[str, list[Any]] = {"step": list(steps)}
        for name, node in columns.items():
            values = (self._tracer.value(node, self._at._replace(step=n)) if n in covers[name] else None for n in steps)
            table[name + "_" * (name == "step")] = [None if isinstance(each, Exception) else each for each in values]
        return table
