"""Finds the values that depend only on assumptions and a few small whole numbers.

Such a value (a rate by table position, a charge by policy year) has few cases, and they can be listed.
"""

import math
from dataclasses import dataclass

from thiele.compiler.graph.axes import SCALAR
from thiele.compiler.ir import opcodes
from thiele.compiler.ir.ops import Op
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.entries import Primitive

MOST_CASES = 2**16


@dataclass(frozen=True, eq=False)
class Variable:
    """A whole number, or a `select` between two listed values, whose cases lie end to end."""

    op: Op
    size: int
    is_choice: bool = False


Domain = tuple[Variable, ...]


def cases(domain: Domain) -> int:
    return math.prod(variable.size for variable in domain)


def operands(op: Op) -> tuple[Op, ...]:
    return op.args[1:] if isinstance(op.opcode, Primitive) and op.opcode.reads_table else op.args


def find_domains(ops: list[Op]) -> dict[Op, Domain]:
    domains: dict[Op, Domain] = {}
    for op in ops:
        if (
            not op.axes.cells
            and not isinstance(op.opcode, opcodes.Output)
            and (domain := _domain(op, domains)) is not None
        ):
            domains[op] = domain
    return domains


def _domain(op: Op, domains: dict[Op, Domain]) -> Domain | None:
    if op.axes == SCALAR:
        return ()
    joint = None
    if op.is_elementwise and all(arg in domains for arg in operands(op)):
        joint = tuple(sorted({each for arg in operands(op) for each in domains[arg]}, key=lambda each: each.op.id))
    if joint is not None and cases(joint) > MOST_CASES:
        joint = None
    most = MOST_CASES if joint is None else cases(joint)
    # A condition stays a function of what it tests, so that the checks on a value move with it.
    if op.bounds and (op.dtype == "int" or (op.dtype == "bool" and joint is None)) and op.bounds.size <= most:
        return (Variable(op, op.bounds.size),)
    if op.opcode is prim.SELECT and all(arg in domains for arg in op.args[1:]):
        size = sum(cases(domains[arg]) for arg in op.args[1:])
        if size <= most:
            return (Variable(op, size, is_choice=True),)
    return joint
