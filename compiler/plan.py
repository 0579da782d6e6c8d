"""Runs the passes that take outputs of the graph to scheduled stages. None of them needs JAX."""

from collections.abc import Sequence
from dataclasses import dataclass

from thiele.compiler.adjoint import gradients
from thiele.compiler.graph import Clock, Node
from thiele.compiler.grids import Data
from thiele.compiler.lanes import sum_by_point
from thiele.compiler.lower import Lowering
from thiele.compiler.program import Op, Program, closure
from thiele.compiler.stages import Stage, schedule
from thiele.compiler.tabulate import tabulate
from thiele.compiler.tuning import Tuning


@dataclass(eq=False)
class Plan:
    clock: Clock
    scenarios: int
    stages: list[Stage]
    outputs: dict[Node, Op]
    checks: dict[Node, Op]
    several_roots: dict[Node, Op]
    gradients: dict[str, Op]
    """Only for the inputs from which a slope leads to the output."""


def make_plan(
    outputs: list[Node],
    clock: Clock,
    scenarios: int,
    data: Data,
    tuning: Tuning,
    wrt: Sequence[str] = (),
    smooth: bool = False,
) -> Plan:
    """With `wrt`, there is one output and it is a single number."""
    p = Program(clock, scenarios, tuning.share)
    lowered = Lowering(p, data, frozenset(wrt), smooth).lower(outputs)
    roots = [*lowered.outputs, *lowered.checks.values(), *lowered.several_roots.values()]
    if tuning.sum_by_point:
        roots = sum_by_point(p, roots)
    if tuning.tabulate:
        roots = tabulate(p, roots)
    remade = iter(roots)
    results, checks, several_roots = (
        {node: next(remade) for node in nodes} for nodes in (outputs, lowered.checks, lowered.several_roots)
    )
    slopes = {}
    if wrt:
        moving = [
            op
            for op in closure(roots[:1])
            if op.name == "input" and op.attr.kind in ("assumption", "column") and op.attr.key in wrt
        ]
        slopes = {op.attr.key: p.output(slope, op.axes) for op, slope in gradients(p, roots[0], moving).items()}
    stages = schedule(p, [*roots, *slopes.values()], tuning.cut)
    return Plan(clock, scenarios, stages, results, checks, several_roots, slopes)
