"""The graph of plain formulas that products, treaties and margins expand into."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from thiele.compiler.order import post_order
from thiele.dsl.source import Span

World = tuple[str, ...]
"""The margins in force, outermost first."""

Kind = Literal["number", "label", "date", "unknown"]

TRANSPARENT = frozenset({"name", "formula", "world", "at", "output"})
DELAYS = frozenset({"prev", "next"})
RUNNING = frozenset({"cumulative", "prospective"})
DISCOUNTING = frozenset({"pv", "prospective", "irr"})
OVER_STEPS = frozenset({"sum", "greatest", "least", "final", "pv", "irr"})
OVER_SCENARIOS = frozenset({"mean", "sd", "percentile", "cte"})
COMPARISONS = frozenset({"==", "!=", "<", "<=", ">", ">="})
CONDITIONS = COMPARISONS | {"and", "or", "not"}


class Axes(NamedTuple):
    """What a value varies by. `points` names a product; `cells` counts the cells of a table."""

    step: bool = False
    points: str | None = None
    scenario: bool = False
    cells: int = 0

    def join(self, *others: "Axes") -> "Axes":
        step, points, scenario, cells = self
        for other in others:
            step, points = step or other.step, points or other.points
            scenario, cells = scenario or other.scenario, cells or other.cells
        return Axes(step, points, scenario, cells)

    @property
    def names(self) -> tuple[str, ...]:
        """In the order of a result's dimensions."""
        present = {"scenario": self.scenario, "point": self.points, "step": self.step}
        return tuple(name for name, has in present.items() if has)


SCALAR = Axes()


class Clock(NamedTuple):
    steps: int
    per_year: int


class Layer(NamedTuple):
    """A named value as it is defined, or as one margin leaves it."""

    name: str
    product: str | None = None
    margin: str | None = None
    must_flow: bool = False


class Switch(NamedTuple):
    """A move to another world: `under`, `before` or `locked`."""

    word: str
    margin: str | None


class Draw(NamedTuple):
    name: str
    per: str
    normal: bool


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


def as_output(node: Node) -> Node:
    """An output for a node of a finished graph, which does not vary by both point and step."""
    output = node.like("output", node)
    output.axes = node.axes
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

    def nodes(self) -> list[Node]:
        edges = [node for pair in self.boundaries.values() for node in pair]
        return post_order([*self.outputs.values(), *edges], inputs)

    def in_step_order(self) -> list[Node]:
        """Each node after all that it reads at the same step."""
        return post_order(self.nodes(), same_step_inputs)


def covers_used(roots: list[Node]) -> list[Cover]:
    return list(dict.fromkeys(node.cover for node in post_order(roots, inputs) if node.cover))
