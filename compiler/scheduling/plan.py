"""A program that is scheduled and ready to run."""

from dataclasses import dataclass

from thiele.compiler.graph.nodes import Node
from thiele.compiler.ir.ops import Op
from thiele.compiler.scheduling.stages import Stage
from thiele.compiler.timeline import Clock
from thiele.compiler.transforms.doubts import Doubt


@dataclass(eq=False)
class Plan:
    clock: Clock
    scenarios: int
    stages: list[Stage]
    outputs: dict[Node, Op]
    checks: dict[Node, Op]
    alarms: dict[Node, Op]
    gradients: dict[str | Node, Op]
    """Only for the inputs from which a slope leads to the output."""
    doubts: dict[Doubt, Op]
