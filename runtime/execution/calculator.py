"""Works out values of the graph with compiled code, solving for any unknowns first. It checks nothing."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from thiele.compiler.graph.axes import Axes
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import as_output, trial_of
from thiele.compiler.ir.ops import Op
from thiele.compiler.pipeline import Request
from thiele.compiler.scheduling.plan import Plan
from thiele.compiler.tuning import Tuning
from thiele.runtime.execution import direct
from thiele.runtime.execution.engine_cache import EngineCache
from thiele.runtime.execution.solving import Known, solved, solves_in
from thiele.runtime.loading.project import Project
from thiele.runtime.settings import Floats, Settings

if TYPE_CHECKING:
    from thiele.runtime.execution.engine import Kept
    from thiele.runtime.execution.one_case import OneCase


class Calculator:
    def __init__(self, project: Project, tuning: Tuning) -> None:
        self.engines = EngineCache(project, tuning)
        self._tuning = tuning
        # The same node must give the same output, or its engine would not be found again.
        self._output_of = cache(as_output)
        self._has_unknowns = lru_cache(maxsize=256)(lambda outputs: bool(solves_in(outputs)))

    def compute(self, outputs: tuple[Node, ...], settings: Settings) -> list[Floats]:
        plan, _, arrays = self.run(Request(outputs, settings.scenarios, smooth=settings.smooth), settings)
        return [arrays[plan.outputs[node]] for node in outputs]

    def run(self, request: Request, settings: Settings) -> tuple[Plan, Settings, dict[Op, Floats]]:
        """The plan, the settings once they know each unknown, and the value of each output of the plan."""
        engine = self.engines.of(request)
        if self._has_unknowns(request.outputs):
            with engine.compiling_ahead(settings):
                settings = self.solved(request.outputs, settings, with_slopes=bool(request.wrt))
        return engine.plan, settings, engine.run(settings)

    def solved(self, outputs: Sequence[Node], settings: Settings, with_slopes: bool) -> Settings:
        """The settings, knowing each unknown that the outputs need."""
        if not self._has_unknowns(tuple(outputs)):
            return settings
        trials = _CompiledTrials(self.engines, self._output_of, settings)
        with np.errstate(all="ignore"):
            return replace(settings, known=solved(outputs, settings.known, trials, with_slopes))

    def one_case(self, outputs: tuple[Node, ...], settings: Settings) -> "OneCase":
        from thiele.runtime.execution.one_case import OneCase

        plan = self.engines.plan(Request(outputs, settings.scenarios, smooth=settings.smooth))
        return OneCase(plan, self.engines.input_arrays, self._tuning)

    def pure_function(self, output: Node, settings: Settings) -> Callable[[Mapping[str, Any]], Any]:
        from thiele.runtime.execution.pure import pure_function

        def planner(node: Node, order: int) -> Plan:
            return self.engines.plan(Request((node,), settings.scenarios, order=order))

        return pure_function(output, planner, self.engines.input_arrays, settings, self._tuning)


class _CompiledTrials:
    """Serves the search for unknowns with compiled runs."""

    xp: Any = np

    def __init__(self, engines: EngineCache, output_of: Callable[[Node, Axes], Node], settings: Settings) -> None:
        self._engines, self._output_of, self._settings = engines, output_of, settings

    def _request(self, node: Node, solve: Node) -> Request:
        return Request((self._output_of(node, solve.axes),), self._settings.scenarios, smooth=self._settings.smooth)

    def evaluator(self, node: Node, solve: Node) -> Callable[[Known], Any]:
        if simple := self._engines.simple(self._request(node, solve)):
            arrays = self._engines.input_arrays
            return lambda known: direct.worked_out(simple, arrays, replace(self._settings, known=known))
        engine = self._engines.of(replace(self._request(node, solve), trial=trial_of(solve)))
        kept: Kept = {}
        (output,) = engine.plan.outputs.values()
        return lambda known: engine.run(replace(self._settings, known=known), kept)[output]

    def slope(self, solve: Node, known: Known) -> Any:
        engine = self._engines.of(replace(self._request(solve.args[0], solve), wrt=(trial_of(solve),), order=1))
        arrays = engine.run(replace(self._settings, known=known))
        slope = engine.plan.gradients.get(trial_of(solve))
        return arrays[slope] if slope else 0 * arrays[next(iter(engine.plan.outputs.values()))]

    def loop(self, going: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
        while going(state):
            state = step(state)
        return state
