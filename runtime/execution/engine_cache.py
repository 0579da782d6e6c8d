"""Keeps an engine for each request, so that a second run plans and compiles nothing."""

from functools import lru_cache
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

from thiele.compiler.graph.nodes import Cover, Node
from thiele.compiler.graph.structure import as_output, unless_solving
from thiele.compiler.ir.ops import Op
from thiele.compiler.pipeline import Request, make_plan
from thiele.compiler.scheduling.plan import Plan
from thiele.compiler.traversal import post_order
from thiele.compiler.tuning import Tuning
from thiele.runtime.collector import collector_paused
from thiele.runtime.execution import code_version  # noqa: F401 (it notes when this program took in Thiele's code)
from thiele.runtime.execution.direct import is_simple, worked_out
from thiele.runtime.execution.input_arrays import InputArrays, PointOrder
from thiele.runtime.execution.sorting import Orders, covers_to_sort_by
from thiele.runtime.loading.project import Project

if TYPE_CHECKING:
    from thiele.runtime.execution.engine import Engine

_MOST_ENGINES = 64


class EngineCache:
    def __init__(self, project: Project, tuning: Tuning) -> None:
        self._project, self._tuning = project, tuning
        self.input_arrays = InputArrays.in_file_order(project.data, project.clock)
        self.held: dict[Request, Engine] = {}
        self._orders = Orders(project.clock, tuning)
        self._order_by_stop: WeakValueDictionary[Node, PointOrder] = WeakValueDictionary()
        self.simple = lru_cache(maxsize=256)(self._simple)

    def plan(self, request: Request) -> Plan:
        with self._project.building, collector_paused():
            return make_plan(request, self._project.clock, self._project.data, self._tuning)

    def of(self, request: Request) -> "Engine":
        if engine := self.held.get(request):
            return engine
        with self._project.building, collector_paused():
            if request not in self.held:
                covers = covers_to_sort_by(request.outputs, self.input_arrays.counts, self._tuning)
                arrays = self.input_arrays.reordered({cover.product: self._order_of(cover) for cover in covers})
                if len(self.held) >= _MOST_ENGINES:
                    del self.held[next(iter(self.held))]
                self.held[request] = self._engine(request, arrays)
            return self.held[request]

    def _simple(self, request: Request) -> Op | None:
        """The only output of a request, if it needs no compiling."""
        (node,) = request.outputs
        if any(each.axes.step for each in post_order([node], unless_solving)):
            return None
        output = self.plan(request).outputs[node]
        return output if is_simple(output) else None

    def _engine(self, request: Request, arrays: InputArrays) -> "Engine":
        # JAX takes a second to import, and checking a spec does not need it.
        from thiele.runtime.execution.engine import Engine

        return Engine(self.plan(request), arrays, self._tuning)

    def _order_of(self, cover: Cover) -> PointOrder:
        """By the spec's own assumptions, so that the order need not follow those of each run."""
        if (order := self._order_by_stop.get(cover.stop)) is None:
            stop, defaults = as_output(cover.stop), self._project.defaults
            # These columns are read once, so they are not kept.
            arrays = self.input_arrays.reordered({cover.product: PointOrder()})
            request = Request((stop,), defaults.scenarios)
            if simple := self.simple(request):
                stops = worked_out(simple, arrays, defaults)
            else:
                engine = self._engine(request, arrays)
                stops = engine.run(defaults)[engine.plan.outputs[stop]]
            order = self._order_by_stop[cover.stop] = self._orders.longest_first(cover.product, stops)
        return order
