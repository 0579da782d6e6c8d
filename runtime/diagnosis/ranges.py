"""The least and greatest that a value can be, from the data and assumptions of one run.

It is a quick and generous estimate. Where it shows that all is well, no projection is needed to find out.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import product

import numpy as np

from thiele.compiler.graph.nodes import CONDITIONS, TRANSPARENT, Node
from thiele.compiler.timeline import Clock
from thiele.compiler.traversal import post_order
from thiele.runtime.inputs.dataset import Dataset
from thiele.runtime.settings import Settings

Range = tuple[float, float]

ANY: Range = (-math.inf, math.inf)
_WIDEST_NORMAL = 8.3
"""No draw from 52 random bits is further out."""

# Each of these is at its least and greatest at the ends of its arguments' ranges.
_MONOTONE: dict[str, Callable[..., float]] = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "//": lambda a, b: np.floor(a / b),
    "^": math.pow,
    "neg": lambda a: -a,
    "min": min,
    "max": max,
    "clamp": lambda x, low, high: min(max(x, low), high),
    "exp": math.exp,
    "sqrt": math.sqrt,
    "floor": np.floor,
    "ceil": np.ceil,
    "normal": lambda draw, mean, sd: mean + sd * draw,
    "lognormal": lambda draw, mean, sd: mean * math.exp(draw * sd / mean),
    **dict.fromkeys(("whole step", "first step", "inside", "exists", "pick", "greatest for", "least for"), lambda a: a),
}


def _followed(node: Node) -> list[Node]:
    if node.op == "if":
        return node.args[1:]
    if node.op == "pick":
        return node.args[:1]
    return node.args if node.op in _MONOTONE or node.op in TRANSPARENT or node.op == "lookup" else []


class Ranges:
    def __init__(self, data: Dataset, clock: Clock) -> None:
        self._data, self._clock = data, clock
        self._order = cache(lambda nodes: post_order(nodes, _followed))
        self._column = cache(self._column_range)
        self._cells = lru_cache(maxsize=256)(self._cells_within)

    def of(self, nodes: tuple[Node, ...], settings: Settings) -> list[Range]:
        found: dict[Node, Range] = {}
        for node in self._order(nodes):
            args = [found[arg] for arg in _followed(node)]
            found[node] = args[0] if node.op in TRANSPARENT else self._range(node, args, settings)
        return [found[node] for node in nodes]

    def _range(self, node: Node, args: list[Range], settings: Settings) -> Range:
        op, steps, per_year = node.op, self._clock.steps, self._clock.per_year
        if node.kind == "label":
            return ANY
        if op in _MONOTONE:
            return _over_ends(op, args)
        if op == "if":
            return min(args[0][0], args[1][0]), max(args[0][1], args[1][1])
        if op == "lookup" and len(cells := self._cells(node.attr, tuple(args))):
            values = settings.values.get(node.attr, self._data.tables[node.attr].values)[cells]
            return float(values.min()), float(values.max())
        if op in ("number", "assume", "dt"):
            value = node.attr if op == "number" else 1 / per_year if op == "dt" else float(settings.values[node.attr])
            return value, value
        if op == "column":
            return self._column(node.attr)
        if op == "index":
            return min(node.attr.values), max(node.attr.values)
        if op in CONDITIONS or op in ("bernoulli", "probability"):
            return 0, 1
        known = {"t": (0, steps - 1), "time": (0, steps / per_year), "year": (1, (steps - 1) // per_year + 1)}
        return {**known, "draw": (-_WIDEST_NORMAL, _WIDEST_NORMAL), "error": (math.inf, -math.inf)}.get(op, ANY)

    def _column_range(self, name: str) -> Range:
        values = self._data.numbers(name)
        return float(np.fmin.reduce(values)), float(np.fmax.reduce(values))

    def _cells_within(self, name: str, keys: tuple[Range, ...]) -> np.typing.NDArray[np.int64]:
        table = self._data.tables[name]
        rows = table.cells >= 0
        for key, (low, high) in zip(table.keys, keys, strict=True):
            rows = rows & ~((key.high < low) | (key.low > high))[key.entries]
        return np.unique(table.cells[rows])


def _over_ends(op: str, args: list[Range]) -> Range:
    crosses_zero = (op in ("/", "//") and args[1][0] <= 0 <= args[1][1]) or (op == "^" and args[0][0] < 0)
    if crosses_zero or len(args) > 6:
        return ANY
    try:
        values = [float(_MONOTONE[op](*corner)) for corner in product(*args)]
    except (ArithmeticError, ValueError):
        return ANY
    if any(map(math.isnan, values)):
        return ANY
    return 0.0 if op == "lognormal" else min(values), max(values)
