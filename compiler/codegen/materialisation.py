"""Chooses the terms that XLA must compute once.

XLA makes one loop for each array that a step produces, and copies cheap terms into every loop that
uses them. Where many states share a long formula, the cost grows with the square of the model.
"""

from thiele.compiler.ir.ops import Op
from thiele.compiler.operations.entries import Cost
from thiele.compiler.scheduling.passes import Pass

_COST_OF_STORING = 12
"""In multiplications."""


def choose_materialised(loop: Pass) -> set[Op]:
    ends = [*loop.records, *(state.update for state in loop.states if state.update), *loop.sums]
    ends += [op for op in loop.body if _ends_a_chain(op)]
    # Each bit stands for one loop that XLA will make.
    reached = {op: 1 << bit for bit, op in enumerate(ends)}
    users: dict[Op, set[Op]] = {}
    own_loop = dict(reached)
    for op in reversed([*loop.body, *loop.sums]):
        for arg in op.args:
            reached[arg] = reached.get(arg, 0) | (own_loop[op] if _ends_a_chain(op) else reached[op])
            users.setdefault(arg, set()).add(op)
    materialised = set()
    cost: dict[Op, int] = {}
    for op in loop.body:
        if _ends_a_chain(op):
            continue
        cost[op] = 1 + sum(cost.get(arg, 0) for arg in set(op.args))
        forks = len(users.get(op, ())) + (op in own_loop) > 1
        if forks and op.dtype == "float" and cost[op] * (reached[op].bit_count() - 1) > _COST_OF_STORING:
            materialised.add(op)
            cost[op] = 0
    return materialised


def _ends_a_chain(op: Op) -> bool:
    """XLA never copies the operations that it knows to be costly."""
    return not op.is_elementwise or op.opcode.cost is not Cost.LOW
