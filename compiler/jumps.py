"""Finds the inputs whose effect on a result is not all in its slope."""

from dataclasses import dataclass

from thiele.compiler.graph import COMPARISONS, Node, inputs
from thiele.compiler.order import components

_JUMPS = {
    **dict.fromkeys(COMPARISONS, "a comparison"),
    **{name: f"'{name}'" for name in ("floor", "ceil", "//", "mod")},
    **dict.fromkeys(("if", "and", "or", "not"), "a condition"),
    **dict.fromkeys(("first step", "whole step"), "the start or end of cover"),
    "lookup": "a table key",
    "bernoulli": "the probability of a bernoulli",
}


@dataclass(frozen=True)
class Jump:
    node: Node

    @property
    def is_probability(self) -> bool:
        return self.node.op == "bernoulli"

    def __str__(self) -> str:
        return f"{_JUMPS[self.node.op]} ({self.node.span})"


def jumps_moved(result: Node) -> dict[str, Jump]:
    """For each assumption, table and column that can move a jump in a result, one such jump."""
    moved_by: dict[Node, frozenset[str]] = {}
    found: dict[str, Jump] = {}
    jumps = []
    for group in components([result], inputs):
        own = (node.attr for node in group if node.op in ("assume", "column", "lookup"))
        movers = frozenset(own).union(*(moved_by.get(used, ()) for node in group for used in inputs(node)))
        moved_by.update(dict.fromkeys(group, movers))
        jumps += [Jump(node) for node in group if node.op in _JUMPS]
    for jump in sorted(jumps, key=lambda jump: not jump.is_probability):
        for arg in jump.node.args[:1] if jump.node.op == "if" else jump.node.args:
            for name in moved_by[arg]:
                found.setdefault(name, jump)
    return found
