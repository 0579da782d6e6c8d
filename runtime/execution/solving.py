"""Finds the unknowns of a spec, every point, scenario and key at once.

Each trial reruns what the equation depends on. The same search serves `run`, on NumPy arrays, and the
pure function, on JAX's.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from thiele.compiler.analysis.jumps import can_jump
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import as_output, inputs, trial_of, unless_solving
from thiele.compiler.ir import supplied
from thiele.compiler.traversal import post_order
from thiele.runtime.execution.root_finding import Looping, find_roots

Known = Mapping[supplied.Source, Any]
"""The value of each unknown, and the slope of its equation there."""


class Backend(Looping, Protocol):
    def evaluator(self, node: Node, solve: Node) -> Callable[[Known], Any]:
        """A function that gives a value, spread over the axes of an unknown."""

    def slope(self, solve: Node, known: Known) -> Any: ...


def solves_in(roots: Sequence[Node]) -> list[Node]:
    return [node for node in post_order(roots, unless_solving) if isinstance(node.op, nd.Solve)]


def with_unknowns(outputs: tuple[Node, ...]) -> tuple[Node, ...]:
    """An output inside an equation is taken at its root, so that is asked for first, from the outermost inward."""
    on_trial = [node.op.solve for node in post_order(outputs, unless_solving) if isinstance(node.op, nd.Trial)]
    outermost_first = (node for node in reversed(post_order(on_trial, inputs)) if isinstance(node.op, nd.Solve))
    return (*(as_output(solve) for solve in outermost_first if solve in on_trial), *outputs)


def solved(roots: Sequence[Node], known: Known, backend: Backend, with_slopes: bool) -> Known:
    """Add each unknown that the roots need. One that has no root is NaN, and so a fault wherever it counts."""
    for solve in solves_in(roots):
        trial, slope = supplied.Trial(trial_of(solve)), supplied.Slope(trial_of(solve))
        if trial not in known:
            # An inner unknown that this one does not move is found once, not at every trial.
            steady = [inner for inner in solves_in(solve.args) if trial_of(solve) not in post_order([inner], inputs)]
            known = solved(steady, known, backend, with_slopes)
            known = {**known, trial: _root(solve, known, backend)}
        if with_slopes and slope not in known:
            known = solved(solve.args[:1], known, backend, with_slopes)
            known = {**known, slope: backend.slope(solve, known)}
    return known


def _root(solve: Node, known: Known, backend: Backend) -> Any:
    equation, low, high = (backend.evaluator(node, solve) for node in solve.args)

    def gap(value: Any) -> Any:
        return equation(
            solved(solve.args[:1], {**known, supplied.Trial(trial_of(solve)): value}, backend, with_slopes=False)
        )

    return find_roots(gap, low(known), high(known), can_jump(solve), backend)
