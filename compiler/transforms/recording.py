"""Chooses which series an earlier pass through time should store, so that a later one need not work them out again.

One stored series, such as a month's profit, can stand for hundreds of operations and all the states behind them. The
cheapest choice is a minimum cut between what the later pass must have and the states, which it cannot work out.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable

from thiele.compiler.ir.ops import Op
from thiele.compiler.operations.entries import Cost

# In multiplications. A stored series goes out to the second cache and back.
_TO_WORK_OUT = {Cost.LOW: 1, Cost.MEDIUM: 4, Cost.HIGH: 12}
_TO_STORE = 10
_POINTS = _SCENARIOS = 16

_Capacities = defaultdict[int, dict[int, float]]
_SOURCE, _SINK = -1, -2


def width(op: Op) -> int:
    """Roughly how many numbers it has on one step."""
    axes = op.axes
    return math.prod(map(len, axes.indexes)) * (_POINTS if axes.points else 1) * (_SCENARIOS if axes.scenario else 1)


def working_cost(op: Op) -> int:
    return _TO_WORK_OUT[op.opcode.cost] * max(map(width, (op, *op.args)) if not op.is_elementwise else [width(op)])


def storing_cost(op: Op) -> int:
    return _TO_STORE * width(op)


def worth_storing(
    earlier: Collection[Op], wanted: Iterable[Op], is_repeated: Callable[[Op], bool], made_once: Collection[Op]
) -> set[Op]:
    """`wanted` are some of the `earlier` series, which hold all that lies between those and the ones made once.

    One that is not repeated is worked out once whichever pass does it, so moving it saves nothing.
    """
    # Each series has a node for being needed by the later pass, and the next for being worked out there.
    needed = {op: 2 * number for number, op in enumerate(earlier)}
    capacities: _Capacities = defaultdict(dict)
    capacities[_SOURCE] = {needed[op]: math.inf for op in wanted}
    for op, node in needed.items():
        capacities[node][node + 1] = storing_cost(op)
        capacities[node + 1] = {needed[arg]: math.inf for arg in op.args if arg in needed}
        if op in made_once or is_repeated(op):
            capacities[node + 1][_SINK] = math.inf if op in made_once else working_cost(op)
    later = _source_side(capacities)
    return {op for op, node in needed.items() if node in later and node + 1 not in later}


def _source_side(left: _Capacities) -> Collection[int]:
    """Of a minimum cut. Each search sends flow along every path to the sink that it finds."""
    while True:
        came_from, waiting, ends = {_SOURCE: _SOURCE}, deque([_SOURCE]), []
        while waiting:
            node = waiting.popleft()
            for following, room in left[node].items():
                if room and following == _SINK:
                    ends.append(node)
                elif room and following not in came_from:
                    came_from[following] = node
                    waiting.append(following)
        if not ends:
            return came_from
        for end in ends:
            _send(left, came_from, end)


def _send(left: _Capacities, came_from: dict[int, int], end: int) -> None:
    path, amount = [(end, _SINK)], left[end][_SINK]
    while amount and (node := path[-1][0]) != _SOURCE:
        path.append((came_from[node], node))
        amount = min(amount, left[came_from[node]][node])
    for start, stop in path if amount else ():
        left[start][stop] -= amount
        left[stop][start] = left[stop].get(start, 0) + amount
