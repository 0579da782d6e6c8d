"""The graph of plain formulas that products, treaties and margins expand into."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from thiele.compiler.order import post_order
from thiele.dsl.source import Span


class Applied(NamedTuple):
    """A margin in force; or values that stand in for some assumptions, or for an unknown that is being solved."""

    margin: str
    given: tuple[tuple[str, "Node"], ...] = ()


World = tuple[Applied, ...]
"""Outermost first."""

Kind = Literal["number", "label", "date", "unknown"]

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


_INDEX_ORDER = count()


@dataclass(frozen=True, eq=False)
class Index:
    """A further axis: a key of a derived table, the variable of a sum, or a named set of scenarios."""

    name: str
    values: tuple[float, ...] | tuple[str, ...]
    is_scenarios: bool = False
    order: int = field(default_factory=_INDEX_ORDER.__next__)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def has_labels(self) -> bool:
        return isinstance(self.values[0], str)

    @cached_property
    def numbers(self) -> NDArray[np.float64]:
        return np.array(self.values, dtype=np.float64)


Dim = Literal["step", "point", "scenario", "cell"] | Index


class Axes(NamedTuple):
    """What a value varies by. `points` names a product; `cells` counts the cells of a table."""

    step: bool = False
    points: str | None = None
    scenario: bool = False
    cells: int = 0
    indexes: tuple[Index, ...] = ()

    def join(self, *others: "Axes") -> "Axes":
        step, points, scenario, cells, indexes = self
        for other in others:
            step, points = step or other.step, points or other.points
            scenario, cells = scenario or other.scenario, cells or other.cells
            if other.indexes and other.indexes != indexes:
                indexes = tuple(sorted({*indexes, *other.indexes}, key=lambda index: index.order))
        return Axes(step, points, scenario, cells, indexes)

    def without(self, *dims: Dim) -> "Axes":
        return Axes(
            self.step and "step" not in dims,
            None if "point" in dims else self.points,
            self.scenario and "scenario" not in dims,
            0 if "cell" in dims else self.cells,
            tuple(index for index in self.indexes if index not in dims),
        )

    def _present(self, *dims: Dim) -> tuple[Dim, ...]:
        has = {"step": self.step, "point": self.points, "scenario": self.scenario, "cell": self.cells}
        return tuple(dim for dim in dims if isinstance(dim, Index) or has[dim])

    @property
    def dims(self) -> tuple[Dim, ...]:
        """In the order of a compiled array."""
        return self._present("step", "point", *self.indexes, "scenario", "cell")

    @property
    def shown(self) -> tuple[Dim, ...]:
        """In the order of a result."""
        return self._present(*self.indexes, "scenario", "point", "step", "cell")

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dim.name if isinstance(dim, Index) else dim for dim in self.shown)


def along(dim: Dim) -> Axes:
    """The axes of a value that varies by an index alone, or by the main scenarios alone."""
    return Axes(indexes=(dim,)) if isinstance(dim, Index) else Axes(scenario=True)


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
