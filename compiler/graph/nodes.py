"""The graph of plain formulas that products, treaties and margins expand into."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from thiele.compiler.graph.axes import SCALAR, Axes, Dim, Index
from thiele.compiler.operations.dates import Kind
from thiele.compiler.timeline import Clock
from thiele.compiler.traversal import post_order
from thiele.dsl.source import Span


class Applied(NamedTuple):
    """A margin in force; or values that stand in for some assumptions, or for an unknown that is being solved."""

    margin: str
    given: tuple[tuple[str, "Node"], ...] = ()


World = tuple[Applied, ...]
"""Outermost first."""

OUTPUT_SHIFTS: dict[Kind, float] = {"label": 1, "date": 1e7}
"""An output is 0 outside its cover. These are added to a label's code or a date's day, so that 0 means none."""

TRANSPARENT = frozenset({"name", "formula", "world", "at", "keyed", "output"})
DELAYS = frozenset({"prev", "next"})
RUNNING = frozenset({"cumulative", "prospective"})
DISCOUNTING = frozenset({"pv", "prospective", "irr"})
OVER_STEPS = frozenset({"sum", "greatest", "least", "final", "pv", "irr", "on_step"})
OVER_SCENARIOS = frozenset({"mean", "sd", "percentile", "cte", "in_scenario", "scenario_count"})
OVER_KEYS = frozenset({"sum for", "product for", "greatest for", "least for"})
COMPARISONS = frozenset({"==", "!=", "<", "<=", ">", ">="})
CONDITIONS = COMPARISONS | {"and", "or", "not"}


class Layer(NamedTuple):
    """A named value as it is defined, or as one margin leaves it."""

    name: str
    product: str | None = None
    margin: str | None = None
    must_flow: bool = False
    part: str | None = None
    """For one part of a flow that has several: when in the step it is paid."""
    keys: tuple["Node", ...] = ()
    """For a cell of a table of data."""

    @property
    def label(self) -> str:
        return f"{self.name} at {self.part}" if self.part else self.name


class Switch(NamedTuple):
    """A move to another world: `under`, `before` or `locked`."""

    word: str
    margin: str | None


class Draw(NamedTuple):
    name: str
    period: int
    """How many steps share a draw; 0 for all."""
    normal: bool
    keys: tuple[Index, ...]
    scenarios: Dim
    seed: int | None
    """That of a named set of scenarios, if it has its own."""


class Pick(NamedTuple):
    """A read of a derived table."""

    table: str
    indexes: tuple[Index, ...]


class Knot(NamedTuple):
    """One end of the stretch between two keys in which a value lies. At a key, `side` says which stretch."""

    table: str
    keys: Index
    side: int
    end: int


@dataclass
class Statistic:
    """What a function across scenarios knows before its axis is chosen. The axis then replaces it."""

    own_set: Index | None
    weights: dict[Dim, "Node"]


@dataclass(eq=False, slots=True, repr=False)
class Node:
    op: str
    args: list["Node"]
    attr: Any
    span: Span
    owner: str
    world: World
    axes: Axes = SCALAR
    kind: Kind = "number"
    cover: "Cover | None" = None
    """Set only where the result depends on it."""
    home: "Cover | None" = None
    """The cover that a value by point and step lies in."""

    def like(self, op: str, *args: "Node", attr: Any = None) -> "Node":
        """A new node from the same place in the spec."""
        return Node(op, list(args), attr, self.span, self.owner, self.world)

    def __repr__(self) -> str:
        return f"<{self.op} in {self.owner} at {self.span}>"


@dataclass(frozen=True, eq=False)
class Cover:
    """Points of a product exist from step `first` up to, but not at, step `stop`."""

    product: str
    first: Node
    stop: Node
    margins: World


def inputs(node: Node) -> list[Node]:
    return [*node.args, node.cover.first, node.cover.stop] if node.cover else node.args


def same_step_inputs(node: Node) -> list[Node]:
    return inputs(node)[1:] if node.op in DELAYS else inputs(node)


def as_output(node: Node, axes: Axes | None = None) -> Node:
    """An output for a node of a finished graph, which does not vary by both point and step."""
    output = node.like("output", node)
    output.axes = axes or node.axes
    return output


def origin(node: Node) -> Node:
    """The node that computes a value, behind the names that pass it on."""
    while node.op in TRANSPARENT:
        node = node.args[0]
    return node


@dataclass
class Graph:
    clock: Clock
    outputs: dict[str, Node]
    boundaries: dict[tuple[str, World], tuple[Node, Node]] = field(default_factory=dict)
    """The steps on which each product's points enter and expire, in each world."""

    weights: list[Node] = field(default_factory=list)

    def nodes(self) -> list[Node]:
        edges = [node for pair in self.boundaries.values() for node in pair]
        return post_order([*self.outputs.values(), *edges, *self.weights], inputs)

    def in_step_order(self) -> list[Node]:
        """Each node after all that it reads at the same step."""
        return post_order(self.nodes(), same_step_inputs)


def covers_used(roots: list[Node]) -> list[Cover]:
    return list(dict.fromkeys(node.cover for node in post_order(roots, inputs) if node.cover))


def reduced(node: Node) -> tuple[Dim, ...]:
    """The axes across which a node reads its first argument."""
    if node.op in OVER_KEYS:
        return tuple(node.attr)
    if node.op in ("pick", "correlate"):
        return tuple(node.attr.indexes)
    if node.op in OVER_SCENARIOS:
        return (scenario_axis(node),)
    return ("point",) if node.op in ("total", "total if any") else ("step",) if node.op in OVER_STEPS else ()


def scenario_axis(node: Node) -> Dim:
    """A statistic runs across the set that it is written under, else the main scenarios, else its value's set."""
    if not isinstance(node.attr, Statistic):
        chosen: Dim = node.attr
        return chosen
    axes, own = node.args[0].axes, node.attr.own_set
    sets = [index for index in axes.indexes if index.is_scenarios]
    if own and (own in sets or not (sets or axes.scenario)):
        return own
    return sets[0] if sets and not axes.scenario else "scenario"


def unless_solving(node: Node) -> list[Node]:
    """The inputs of a node, if each solved value is taken as known."""
    return [node.attr] if node.op == "solve" else inputs(node)
