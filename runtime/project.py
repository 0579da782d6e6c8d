"""A spec with its data, checked and ready to run."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from thiele.compiler.analyse import build_graph, check_spec
from thiele.compiler.graph import Axes, Graph, Node, World, as_output, covers_used, inputs
from thiele.compiler.names import Names
from thiele.compiler.order import post_order
from thiele.compiler.plan import make_plan
from thiele.compiler.tuning import Tuning
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, Report, counted
from thiele.dsl.parse import parse
from thiele.dsl.source import Source
from thiele.runtime.dataset import Dataset
from thiele.runtime.diagnose import Diagnosis
from thiele.runtime.feeds import Feeds
from thiele.runtime.files import decode, read_bytes
from thiele.runtime.settings import Floats, Settings

if TYPE_CHECKING:
    from thiele.runtime.engine import Engine

_WORTH_SORTING = 64
_MOST_ENGINES = 32


class Outcome(NamedTuple):
    values: list[Floats]
    gradients: dict[str, Floats]
    warnings: list[Diagnostic]


class Project:
    def __init__(self, path: Path, inputs: Mapping[str, Any], tuning: Tuning | None = None) -> None:
        spec = parse(Source(str(path), decode(read_bytes(path, None), str(path), None)))
        report = Report()
        self.tuning = tuning or Tuning()
        self.names = Names(spec, report)
        self.clock = self.names.clock
        self.data = Dataset(self.names, path.parent, inputs, report)
        self._shapes = {name: table.shape for name, table in self.data.tables.items()}
        check_spec(self.names, self._shapes, report)
        report.raise_errors()
        self.warnings = report.warnings
        sheets = [each.sheet for each in self.data.points.values()] + [each.sheet for each in self.data.tables.values()]
        self.files = [path, *(sheet.path for sheet in sheets if sheet and sheet.path)]

        values = {name: np.asarray(assume.value) for name, assume in self.names.declared(st.Assume).items()}
        values |= {name: table.values for name, table in self.data.tables.items()}
        stated = spec.first(st.Scenarios)
        self.defaults = Settings(values, int(stated.count) if stated else 1, int(stated.seed) if stated else 0)
        self._feeds = Feeds(self.data, self.clock)
        self._graphs: dict[Hashable, tuple[Graph, list[Diagnostic]]] = {}
        self._engines: dict[Hashable, Engine] = {}

    def graph(self, outputs: Sequence[str], world: World = ()) -> tuple[Graph, list[Diagnostic]]:
        key = (tuple(outputs), world)
        if key not in self._graphs:
            report = Report()
            self._graphs[key] = build_graph(self.names, self._shapes, outputs, world, report), report.warnings
        return self._graphs[key]

    def run(
        self, outputs: Sequence[Node], settings: Settings, wrt: Sequence[str] = (), smooth: bool = False
    ) -> Outcome:
        """The outputs, every one finite; and with `wrt`, the derivatives of the only one."""
        engine = self._engine(tuple(outputs), settings.scenarios, tuple(wrt), smooth)
        plan, arrays = engine.plan, engine.run(settings)
        # A bad step of entry or expiry spoils the rest, so it is reported alone.
        bad_steps = [as_output(node) for node, op in plan.checks.items() if not np.isfinite(arrays[op])]
        found = [arrays[plan.outputs[node]] for node in outputs]
        pairs = (
            zip(bad_steps, self._compute(tuple(bad_steps), settings), strict=True)
            if bad_steps
            else zip(outputs, found, strict=True)
        )
        if faulty := {node: values for node, values in pairs if not np.isfinite(values).all()}:
            diagnosis = Diagnosis(self.clock, self.data, settings, self._compute, list(faulty))
            for node, values in faulty.items():
                diagnosis.explain(node, values)
            diagnosis.report.raise_errors()
        report = Report()
        for node, op in plan.several_roots.items():
            if count := int(arrays[op]):
                where = [f"this holds in {counted(count, 'case')}, by {' and '.join(node.axes.names)}"] * bool(
                    node.axes.names
                )
                report.warn(
                    "this flow has several rates of return, and 'irr' gives the one nearest 0",
                    node.span,
                    *where,
                )
        return Outcome(found, {name: arrays[op] for name, op in plan.gradients.items()}, report.warnings)

    def function(self, output: Node, settings: Settings) -> Callable[[Mapping[str, Any]], Any]:
        from thiele.runtime.pure import pure_function

        plan = make_plan([output], self.clock, settings.scenarios, self.data, self.tuning)
        return pure_function(plan, self._feeds, settings, self.tuning)

    def _compute(self, outputs: tuple[Node, ...], settings: Settings) -> list[Floats]:
        engine = self._engine(outputs, settings.scenarios)
        arrays = engine.run(settings)
        return [arrays[engine.plan.outputs[node]] for node in outputs]

    def _engine(
        self, outputs: tuple[Node, ...], scenarios: int, wrt: tuple[str, ...] = (), smooth: bool = False
    ) -> "Engine":
        # JAX takes a second to import, and checking a spec does not need it.
        from thiele.runtime.engine import Engine

        key = (outputs, scenarios, wrt, smooth)
        if key not in self._engines:
            self._sort_points(outputs)
            if len(self._engines) >= _MOST_ENGINES:
                del self._engines[next(iter(self._engines))]
            plan = make_plan(list(outputs), self.clock, scenarios, self.data, self.tuning, wrt, smooth)
            self._engines[key] = Engine(plan, self._feeds, self.tuning)
        return self._engines[key]

    def _sort_points(self, outputs: tuple[Node, ...]) -> None:
        """Once for each product. The order only affects speed, so it need not follow later assumptions."""
        for cover in covers_used(list(outputs)) if self.tuning.cut else ():
            is_simple = all(
                node.axes in (Axes(), Axes(points=cover.product)) for node in post_order([cover.stop], inputs)
            )
            many = self._feeds.counts[cover.product] > (self.tuning.block_points or _WORTH_SORTING)
            if many and is_simple and cover.stop.axes.points and not self._feeds.is_sorted(cover.product):
                self._feeds.sort(cover.product, self._compute((as_output(cover.stop),), self.defaults)[0])
