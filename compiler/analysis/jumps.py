"""Finds the inputs whose effect on a result is not all in its slope."""

from dataclasses import dataclass

from thiele.compiler.graph.nodes import COMPARISONS, DELAYS, Node, inputs
from thiele.compiler.operations.dates import SIGNATURES
from thiele.compiler.traversal import components, post_order

_INPUTS = ("assume", "column", "lookup")
_JUMPS = {
    **dict.fromkeys(COMPARISONS, "a comparison"),
    **{name: f"'{name}'" for name in ("floor", "ceil", "//", "mod", "round", "on_step", "in_scenario", *SIGNATURES)},
    **dict.fromkeys(("if", "and", "or", "not"), "a condition"),
    **dict.fromkeys(("first step", "whole step"), "the start or end of cover"),
    **dict.fromkeys(("lookup", "pick"), "a table key"),
    **dict.fromkeys(DELAYS, "the length of a lag"),
    "in group": "the group of a total",
    "bernoulli": "the probability of a bernoulli",
}
_TURNING = {
    "if": slice(1),
    **dict.fromkeys(("pick", "on_step", "in_scenario"), slice(1, None)),
    **dict.fromkeys(DELAYS, slice(2, None)),
}
"""The arguments that can make an operation jump, where not all can."""


@dataclass(frozen=True)
class Jump:
    node: Node

    @property
    def is_probability(self) -> bool:
        return self.node.op == "bernoulli"

    def __str__(self) -> str:
        return f"{_JUMPS[self.node.op]} ({self.node.span})"


def inputs_of(node: Node) -> set[str]:
    return {each.attr for each in post_order([node], inputs) if each.op in _INPUTS}


def jumps_moved(result: Node) -> dict[str, Jump]:
    """For each assumption, table and column that can move a jump in a result, one such jump."""
    moved_by: dict[Node, frozenset[str]] = {}
    found: dict[str, Jump] = {}
    jumps = []
    for group in components(post_order([result], inputs), _movers):
        own = (node.attr for node in group if node.op in _INPUTS)
        movers = frozenset(own).union(*(moved_by.get(used, ()) for node in group for used in _movers(node)))
        moved_by.update(dict.fromkeys(group, movers))
        jumps += [Jump(node) for node in group if node.op in _JUMPS and node.attr != "seamless"]
    for jump in sorted(jumps, key=lambda jump: not jump.is_probability):
        for arg in jump.node.args[_TURNING.get(jump.node.op, slice(None))]:
            for name in moved_by[arg]:
                found.setdefault(name, jump)
    return found


def _movers(node: Node) -> list[Node]:
    """An unknown moves with its equation. The choice of a stretch to interpolate over makes no jump."""
    if node.op == "trial":
        return [node.attr]
    if node.op == "solve":
        return node.args[:1]
    return [] if node.op in ("knot", "empty", "scenario_count") or node.attr == "seamless" else inputs(node)
