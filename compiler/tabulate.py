"""Moves costly functions out of the inner loop and onto tables.

A value that depends only on assumptions and a few small whole numbers (a position in a table, a policy
year) takes few distinct values. They are computed once, and the inner loop looks them up. A monthly
rate then costs one read instead of one power.
"""

import math
from collections import Counter
from dataclasses import dataclass

from thiele.compiler.bounds import Bounds
from thiele.compiler.graph import SCALAR
from thiele.compiler.program import ELEMENTWISE, TABLE_READS, Op, Program, closure, sources

LARGEST_TABLE = 2**16
_COSTLY = TABLE_READS | {"pow", "survival", "exp", "log", "log1p"}


@dataclass(frozen=True, eq=False)
class _Variable:
    """A whole number, or a choice between two tabulated values, whose cases can be listed."""

    op: Op
    size: int


_Domain = tuple[_Variable, ...]


def _size(domain: _Domain) -> int:
    return math.prod(variable.size for variable in domain)


def _joint(*domains: _Domain) -> _Domain:
    return tuple(sorted({variable for domain in domains for variable in domain}, key=lambda v: v.op.id))


def tabulate(p: Program, roots: list[Op]) -> list[Op]:
    return p.rewrite(roots, _Tabulation(p, roots).rule)


class _Tabulation:
    def __init__(self, p: Program, roots: list[Op]) -> None:
        self._p = p
        self._uses = Counter(used for op in closure(roots) for used in set(sources(op)))
        self._domains: dict[Op, _Domain] = {}
        self._tables: dict[Op, Op] = {}
        """The value of an operation in each case of its domain."""
        self._indexes: dict[_Variable, Op] = {}
        self._looked_up: set[Op] = set()

    def rule(self, op: Op, new: dict[Op, Op]) -> Op | None:
        if op.axes.cells or op.name == "output":
            return None
        direct = self._p.again(op, tuple(new[arg] for arg in op.args))
        if op.axes == SCALAR:
            self._domains[op], self._tables[op] = (), direct
            return direct
        operands = op.args[1:] if op.name in TABLE_READS else op.args
        domain = None
        if op.name in ELEMENTWISE and all(arg in self._domains for arg in operands):
            domain = _joint(*(self._domains[arg] for arg in operands))
        if op.dtype != "float" and op.bounds and self._stands_alone(op, op.bounds, domain):
            self._as_variable(op, op.bounds, direct)
        elif self._is_choice(op, domain):
            self._as_choice(op, new[op.args[0]])
        elif domain is not None and _size(domain) <= LARGEST_TABLE:
            tables = [self._spread(arg, domain) if arg in operands else new[arg] for arg in op.args]
            self._domains[op] = domain
            self._tables[op] = self._p(op.name, *tables, attr=op.attr, bounds=op.bounds)
        if op in self._domains and self._worth_it(op, operands):
            self._looked_up.add(op)
            return self._read(self._tables[op], self._index(self._domains[op]), op.bounds)
        return direct

    def _stands_alone(self, op: Op, bounds: Bounds, domain: _Domain | None) -> bool:
        if domain is None or _size(domain) > LARGEST_TABLE:
            return bounds.size <= LARGEST_TABLE
        # A condition stays a function of what it tests, so that the checks on a value move with it.
        return op.dtype == "int" and bounds.size <= _size(domain)

    def _is_choice(self, op: Op, domain: _Domain | None) -> bool:
        if op.name != "select" or not all(arg in self._domains for arg in op.args[1:]):
            return False
        branches = [self._domains[arg] for arg in op.args[1:]]
        cases = sum(map(_size, branches))
        return cases <= LARGEST_TABLE and (domain is None or cases <= _size(domain))

    def _worth_it(self, op: Op, operands: tuple[Op, ...]) -> bool:
        if len(op.axes.names) < 2 or op.dtype != "float":
            return False
        reads = [arg for arg in operands if arg in self._looked_up]
        # Cheap work moves onto a table only where that spares two reads for one.
        return op.name in _COSTLY or (len(reads) > 1 and all(self._uses[arg] == 1 for arg in reads))

    def _as_variable(self, op: Op, bounds: Bounds, value: Op) -> None:
        p, variable = self._p, _Variable(op, bounds.size)
        self._domains[op], self._indexes[variable] = (variable,), p("sub", value, bounds.low)
        cases = p("add", p.iota(variable.size), bounds.low)
        self._tables[op] = p("eq", cases, 1) if op.dtype == "bool" else cases

    def _as_choice(self, op: Op, condition: Op) -> None:
        """Lay the tables of the two branches end to end."""
        p, (_, yes, no) = self._p, op.args
        split = _size(self._domains[yes])
        variable = _Variable(op, split + _size(self._domains[no]))
        case = p.iota(variable.size)
        self._domains[op] = (variable,)
        self._indexes[variable] = p(
            "select",
            condition,
            self._index(self._domains[yes]),
            p("add", self._index(self._domains[no]), split),
        )
        first = self._read(self._tables[yes], p("min", case, split - 1), yes.bounds)
        second = self._read(self._tables[no], p("max", p("sub", case, split), 0), no.bounds)
        self._tables[op] = p("select", p("lt", case, split), first, second, bounds=op.bounds)

    def _index(self, domain: _Domain) -> Op:
        index = self._p.value(0)
        for variable in domain:
            index = self._p("add", self._p("mul", index, variable.size), self._indexes[variable])
        return index

    def _spread(self, op: Op, domain: _Domain) -> Op:
        """The table of an operation, laid out over a wider domain than its own."""
        p, own = self._p, self._domains[op]
        if own == domain:
            return self._tables[op]
        index = p.value(0)
        for variable in own:
            stride = _size(domain[domain.index(variable) + 1 :])
            digits = p("quotient", p.iota(_size(domain)), stride)
            carried = p("mul", p("quotient", digits, variable.size), variable.size)
            digit = p("sub", digits, carried, bounds=Bounds(0, variable.size - 1, whole=True))
            index = p("add", p("mul", index, variable.size), digit)
        return self._read(self._tables[op], index, op.bounds)

    def _read(self, table: Op, index: Op, bounds: Bounds | None) -> Op:
        if not table.axes.cells:
            return table
        value = self._p("gather", table, index, bounds=bounds)
        return self._p("eq", value, 1) if table.dtype == "bool" else value
