"""The evaluator that follows a fault down, and keeps count of what that has cost."""

import math
from dataclasses import replace

from thiele.compiler.graph.nodes import Node
from thiele.compiler.timeline import Clock
from thiele.runtime.diagnosis.guided import GuidedEvaluator
from thiele.runtime.diagnosis.shortcuts import VALUES_FOR_A_COMPILE, Shortcuts
from thiele.runtime.execution.calculator import Calculator
from thiele.runtime.inputs.dataset import Dataset
from thiele.runtime.interpreter.dual import Dual
from thiele.runtime.interpreter.places import Asked, Rule
from thiele.runtime.settings import Floats, Settings


class FaultFinder(GuidedEvaluator):
    def __init__(
        self, clock: Clock, data: Dataset, settings: Settings, calculator: Calculator, roots: list[Node]
    ) -> None:
        self._calculator, self._begun, self._runs = calculator, 0, 0
        self._next_look = VALUES_FOR_A_COMPILE
        super().__init__(clock, data, replace(settings, progress=None), self._counted, roots)
        self._shortcuts = Shortcuts(calculator, self.settings, clock.steps)

    @property
    def work(self) -> int:
        """In values of the plain evaluator, and not in time, so that a report is the same on every machine."""
        return self._begun + self._shortcuts.work

    @property
    def effort(self) -> int:
        """The work, and the compiling too."""
        return self.work + VALUES_FOR_A_COMPILE * (self._runs + self._shortcuts.compiles)

    def _counted(self, outputs: tuple[Node, ...], settings: Settings) -> list[Floats]:
        self._runs += 1
        return self._calculator.compute(outputs, settings)

    def _inner(self, settings: Settings, roots: list[Node]) -> GuidedEvaluator:
        return FaultFinder(self.clock, self.data, settings, self._calculator, roots)

    def _begin(self, asked: Asked, stack: list[tuple[Asked, Rule]]) -> Dual | str | None:
        if (value := self.known.get(asked)) is not None:
            return value
        self._begun += 1
        if self._begun >= self._next_look:
            self._next_look += VALUES_FOR_A_COMPILE
            self._shortcuts.speed_up([each for each, _ in stack], self._compiled)
        if math.isfinite(number := self._shortcuts.value(*asked)):
            return Dual(number)
        return super()._begin(asked, stack)
