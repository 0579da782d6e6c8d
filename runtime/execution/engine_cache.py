"""Keeps an engine for each request, so that a second run plans and compiles nothing."""

from typing import TYPE_CHECKING

from thiele.compiler.graph.nodes import Cover
from thiele.compiler.graph.structure import as_output
from thiele.compiler.pipeline import Request, make_plan
from thiele.compiler.scheduling.plan import Plan
from thiele.compiler.tuning import Tuning
from thiele.runtime.execution.input_arrays import InputArrays
from thiele.runtime.execution.sorting import covers_to_sort_by
from thiele.runtime.loading.project import Project

if TYPE_CHECKING:
    from thiele.runtime.execution.engine import Engine

_MOST_ENGINES = 64


class EngineCache:
    def __init__(self, project: Project, tuning: Tuning) -> None:
        self._project, self._tuning = project, tuning
        self.input_arrays = InputArrays(project.data, project.clock)
        self.held: dict[Request, Engine] = {}

    def plan(self, request: Request) -> Plan:
        return make_plan(request, self._project.clock, self._project.data, self._tuning)

    def of(self, request: Request) -> "Engine":
        # JAX takes a second to import, and checking a spec does not need it.
        from thiele.runtime.execution.engine import Engine

        if request not in self.held:
            for cover in covers_to_sort_by(request.outputs, self.input_arrays, self._tuning):
                self._sort_by(cover)
            if len(self.held) >= _MOST_ENGINES:
                del self.held[next(iter(self.held))]
            self.held[request] = Engine(self.plan(request), self.input_arrays, self._tuning)
        return self.held[request]

    def _sort_by(self, cover: Cover) -> None:
        """Once for each product, so the order need not follow later assumptions."""
        stop, defaults = as_output(cover.stop), self._project.defaults
        engine = self.of(Request((stop,), defaults.scenarios))
        self.input_arrays.sort(cover.product, engine.run(defaults)[engine.plan.outputs[stop]])
