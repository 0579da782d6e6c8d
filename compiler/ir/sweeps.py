"""Packs the operations of a recursion along a key into one, and unpacks them."""

from collections.abc import Sequence
from typing import TypeVar

from thiele.compiler.graph.axes import Axes
from thiele.compiler.ir import opcodes
from thiele.compiler.ir.ops import Op

T = TypeVar("T")


def packed(body: list[Op], axes: dict[Op, Axes]) -> tuple[tuple[opcodes.Term, ...], tuple[Op, ...]]:
    """The terms of a sweep, and its arguments. Each operation of the body follows those that it reads."""
    args = tuple(dict.fromkeys(arg for op in body for arg in op.args if arg not in axes))
    places = {op: place for place, op in enumerate((*args, *body))}
    terms = (
        opcodes.Term(op.opcode, tuple(places[arg] for arg in op.args), axes[op], op.bounds, op.dtype) for op in body
    )
    return tuple(terms), args


def unpacked(sweep: opcodes.Sweep, args: tuple[Op, ...]) -> list[Op]:
    """Its terms as operations of no program. The last is the value of a cell."""
    ops = list(args)
    for term in sweep.terms:
        ops.append(Op(-1, term.opcode, tuple(ops[arg] for arg in term.args), term.axes, term.bounds, term.dtype))
    return ops[len(args) :]


def reads_among(args: Sequence[T], keys: int) -> list[Sequence[T]]:
    """From the arguments of a `SweepBack` with so many keys: for each read, its slope and then its positions."""
    return [args[start : start + 1 + keys] for start in range(1, len(args), 1 + keys)]
