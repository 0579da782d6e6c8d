"""Works out formulas of the data alone while a spec loads, since the points and their groups rest on them."""

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import OUTPUT_SHIFTS, inputs
from thiele.compiler.names.symbols import Names
from thiele.compiler.operations import functions as fn
from thiele.compiler.pipeline import Request
from thiele.compiler.traversal import post_order
from thiele.compiler.tuning import Tuning
from thiele.dsl.diagnostics import fault
from thiele.runtime.execution.calculator import Calculator
from thiele.runtime.execution.direct import worked_out
from thiele.runtime.execution.solving import solves_in
from thiele.runtime.inputs.dataset import Dataset
from thiele.runtime.loading.graphs import GraphCache
from thiele.runtime.loading.project import Project
from thiele.runtime.settings import Floats, Settings

TUNING = Tuning(native=False)
"""Such a formula is small, and is seldom compiled at all. JAX's code serves whichever back end the run will have."""


class SettledValues:
    def __init__(self, names: Names, data: Dataset, settings: Settings | None = None) -> None:
        # The copy gives labels codes of its own, so that the run's code does not follow the file.
        data = data.copy()
        self._project = Project(names, data, GraphCache(names, data), settings or Settings({}, 1, 0), [], [], [], {})
        self._calculator = Calculator(self._project, TUNING)

    def output(self, name: str, subject: str) -> Node:
        """That of a product's formula, which must be the same in every run."""
        output = self._project.graphs.of([name]).outputs[name]
        for node in post_order([output], inputs):
            if found := self._changeable(node, name.partition(".")[0]):
                allowed = "it may read this product's columns, valuation_date, tables of labels, and formulas of those"
                raise fault(f"{subject} cannot read {found}", output.span, allowed)
        return output

    def of(self, output: Node) -> Floats:
        """Not finite where it is at fault."""
        values = self._directly(output)
        return self._calculator.compute((output,), self._project.defaults)[0] if values is None else values

    def if_simple(self, name: str) -> Floats | None:
        """A value by the spec's own assumptions, unless that would take compiling."""
        output = self._project.graphs.of([name]).outputs[name]
        is_plain = not (output.axes.scenario or output.axes.indexes or solves_in((output,)))
        return self._directly(output) if is_plain else None

    def _directly(self, output: Node) -> Floats | None:
        engines, settings = self._calculator.engines, self._project.defaults
        simple = engines.simple(Request((output,), settings.scenarios))
        return worked_out(simple, engines.input_arrays, settings) if simple else None

    def labels(self, values: list[float]) -> list[str]:
        labels = self._project.data.labels
        return [labels[int(value - OUTPUT_SHIFTS["label"])] for value in values]

    def _changeable(self, node: Node, product: str) -> str | None:
        if isinstance(node.op, nd.Assumption):
            return f"the assumption '{node.op.name}'"
        if isinstance(node.op, nd.Lookup) and self._project.data.tables[node.op.table].is_assumption:
            return f"the numbers of table '{node.op.table}'"
        if node.op is fn.TOTAL or isinstance(node.op, nd.Solve):
            return "a total" if node.op is fn.TOTAL else "an unknown"
        if node.axes.step or node.axes.scenario or isinstance(node.op, nd.Draw):
            return f"a value that varies by {'step' if node.axes.step else 'scenario'}"
        return None if node.axes.points in (None, product) else f"the points of '{node.axes.points}'"
