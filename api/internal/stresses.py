"""Finds the grids of stresses: keyed results whose cells are under a margin with arguments that follow the key."""

from collections.abc import Iterator
from typing import NamedTuple

from thiele.compiler.analysis.jumps import inputs_of
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node, World
from thiele.compiler.graph.structure import inputs
from thiele.compiler.graph.worlds import GIVEN
from thiele.compiler.traversal import post_order


class Stress(NamedTuple):
    unstressed: str | None
    """The result that is the same value without the margin, if there is one."""
    tables: set[str]
    """The inputs that the margin's arguments read."""


def stresses(outputs: dict[str, Node]) -> dict[str, Stress]:
    singles = {each: name for name, output in outputs.items() if not output.axes.names for each in _named(output)}
    found = {}
    for name, output in outputs.items():
        keys = {index.values for index in output.axes.indexes if not index.is_scenarios}
        switches = [node for node in post_order([output] if keys else [], inputs) if _is_stress(node, keys)]
        if switches:
            arguments = [value for switch in switches for value in _arguments(switch)]
            found[name] = Stress(_unstressed(output, switches, singles), inputs_of(*arguments))
    return found


def _arguments(switch: Node) -> list[Node]:
    own = f"{switch.op_as(nd.Switch).margin}{GIVEN}"
    return [value for applied in switch.args[0].world if applied.margin == own for _, value in applied.given]


def _is_stress(node: Node, keys: set[tuple[float, ...] | tuple[str, ...]]) -> bool:
    if not isinstance(node.op, nd.Switch) or node.op.word != "under":
        return False
    return any(index.values in keys for value in _arguments(node) for index in value.axes.indexes)


def _chain(node: Node) -> list[Node]:
    """It, and each node whose value it only passes on."""
    return post_order([node], lambda each: each.args if isinstance(each.op, nd.Transparent) else ())[::-1]


def _named(node: Node) -> Iterator[tuple[str, World]]:
    """The formulas whose value it passes on, each with the margins under which it is read."""
    for user in _chain(node)[:-1]:
        if isinstance(formula := user.args[0].op, nd.Formula):
            yield formula.name, user.world


def _unstressed(output: Node, switches: list[Node], singles: dict[tuple[str, World], str]) -> str | None:
    shocks = [node for node in _chain(output) if node in switches]
    if len(output.axes.names) != 1 or not shocks or not (stressed := next(_named(shocks[-1]), None)):
        return None
    margins = {f"{shock.op_as(nd.Switch).margin}{part}" for shock in shocks for part in ("", GIVEN)}
    name, world = stressed
    return singles.get((name, tuple(applied for applied in world if applied.margin not in margins)))
