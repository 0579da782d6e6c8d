"""Runs the passes that take outputs of the graph to scheduled stages. None of them needs JAX."""

from dataclasses import dataclass

from thiele.compiler.graph.axes import SCALAR
from thiele.compiler.graph.nodes import Node
from thiele.compiler.ir import supplied
from thiele.compiler.ir.ops import Op, closure
from thiele.compiler.ir.program import Program
from thiele.compiler.lowering.grids import Data
from thiele.compiler.lowering.lower import Lowering
from thiele.compiler.scheduling.plan import Plan
from thiele.compiler.scheduling.stages import schedule
from thiele.compiler.timeline import Clock
from thiele.compiler.transforms.adjoint import gradients
from thiele.compiler.transforms.sum_by_point import sum_by_point
from thiele.compiler.transforms.tabulate import tabulate
from thiele.compiler.tuning import Tuning


@dataclass(frozen=True)
class Request:
    outputs: tuple[Node, ...]
    scenarios: int
    wrt: tuple[str | Node, ...] = ()
    """Inputs, or the trial value of an unknown, by which the sum of the only output is differentiated."""
    order: int = 0
    """How many derivatives must be able to pass through a solved value."""
    smooth: bool = False
    trial: Node | None = None
    """An unknown that is being sought. What it cannot move gets stages of its own, to be run only once."""


def make_plan(request: Request, clock: Clock, data: Data, tuning: Tuning) -> Plan:
    p = Program(clock, request.scenarios, tuning.share)
    lowered = Lowering(p, data, request.wrt, request.order, request.smooth).lower(list(request.outputs))
    roots = [*lowered.outputs, *lowered.checks.values(), *lowered.alarms.values()]
    if tuning.sum_by_point:
        roots = sum_by_point(p, roots)
    if tuning.tabulate:
        roots = tabulate(p, roots)
    remade = iter(roots)
    results, checks, alarms = (
        {node: next(remade) for node in nodes} for nodes in (request.outputs, lowered.checks, lowered.alarms)
    )
    slopes = {}
    if request.wrt:
        moving = {op: name for op in closure(roots[:1]) if (name := _movable(op)) and name in request.wrt}
        found = gradients(p, p.sum_to(roots[0].args[0], roots[0].axes, SCALAR), list(moving))
        slopes = {moving[op]: p.output(slope, op.axes) for op, slope in found.items()}
    return Plan(
        clock,
        request.scenarios,
        schedule(p, [*roots, *slopes.values()], tuning.cut_at_horizon, tuning.hold_yearly, request.trial),
        results,
        checks,
        alarms,
        slopes,
    )


def _movable(op: Op) -> str | Node | None:
    """What a request calls an input, if there can be a derivative by it."""
    if isinstance(op.source, supplied.Assumption | supplied.Column):
        return op.source.name
    return op.source.trial if isinstance(op.source, supplied.Trial) else None
