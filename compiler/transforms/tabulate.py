"""Moves costly functions out of the inner loop and onto tables.

Each case of a value with few cases is computed once, and the inner loop looks it up. A monthly rate then
costs one read instead of one power.
"""

from itertools import groupby

from thiele.compiler.graph.axes import SCALAR
from thiele.compiler.ir import opcodes
from thiele.compiler.ir.ops import Op, closure, sources
from thiele.compiler.ir.program import Program
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.bounds import Bounds
from thiele.compiler.operations.entries import Cost, Primitive
from thiele.compiler.transforms.costs import Costs, Work, is_first_power
from thiele.compiler.transforms.domains import Domain, Variable, cases, find_domains, operands


def tabulate(p: Program, roots: list[Op], holds: bool) -> list[Op]:
    """`holds` says whether loops hold values for a year."""
    ops = closure([*roots, *p.horizons.values()])
    domains = find_domains(ops)
    return p.rewrite(roots, _Tabulation(p, domains, _worth_reading(ops, domains, Costs(p.clock, holds))).rule)


def _variable_of(op: Op, domains: dict[Op, Domain]) -> Variable | None:
    return next((variable for variable in domains.get(op, ()) if variable.op is op), None)


def _worth_reading(ops: list[Op], domains: dict[Op, Domain], costs: Costs) -> set[Op]:
    """The last values on the way from a costly function to the rest of the loop.

    The way ends early at a cheap operation that changes more often, or has more axes. So would the read.
    """

    def listed_args(op: Op) -> tuple[Op, ...]:
        if variable := _variable_of(op, domains):
            return op.args[1:] if variable.is_choice else ()
        return operands(op) if domains.get(op) else ()

    needed = {arg for op in ops for arg in sources(op) if arg not in listed_args(op)}
    # For each value, the costly functions before it that no read has stood in for: one of each rank is enough.
    owed: dict[Op, dict[tuple[int, int], Work]] = {}
    for op in ops:
        if (args := listed_args(op)) and len(op.axes.names) > 1:
            works = [work for arg in args if arg not in needed for work in owed.get(arg, {}).values()]
            owed[op] = {work.rank: work for work in ([costs.of(op)] if _is_costly(op) else works)}
    chosen: set[Op] = set()
    for op in reversed(ops):
        if op in needed and owed.get(op):
            if all(work.is_less_than(costs.of(op)) for work in owed[op].values()):
                needed.update(listed_args(op))
            else:
                chosen.add(op)
    return chosen


def _is_costly(op: Op) -> bool:
    return op.opcode.cost is Cost.HIGH and not is_first_power(op)


class _Tabulation:
    def __init__(self, p: Program, domains: dict[Op, Domain], chosen: set[Op]) -> None:
        self._p = p
        self._domains = domains
        self._chosen = chosen
        self._tables: dict[Op, Op] = {}
        """The value of an operation in each case of its domain."""
        self._indexes: dict[Variable, Op] = {}

    def rule(self, op: Op, new: dict[Op, Op]) -> Op | None:
        if op not in self._domains:
            return None
        domain, direct = self._domains[op], self._p.again(op, tuple(new[arg] for arg in op.args))
        variable = _variable_of(op, self._domains)
        if not domain:
            self._tables[op] = direct
        elif variable and variable.is_choice:
            self._list_choice(variable, new[op.args[0]])
        elif variable:
            self._list_number(variable, direct)
        else:
            tables = [self._spread(arg, domain) if arg in operands(op) else new[arg] for arg in op.args]
            assert isinstance(op.opcode, Primitive)
            self._tables[op] = self._p(op.opcode, *tables, bounds=op.bounds)
        return self._read(self._tables[op], self._index(domain), op.bounds) if op in self._chosen else direct

    def _list_number(self, variable: Variable, value: Op) -> None:
        p, op = self._p, variable.op
        assert op.bounds is not None
        self._indexes[variable] = p(prim.SUB, value, op.bounds.low, bounds=Bounds(0, variable.size - 1, whole=True))
        numbers = p(prim.ADD, p.iota(variable.size), op.bounds.low)
        self._tables[op] = p(prim.EQ, numbers, 1) if op.dtype == "bool" else numbers

    def _list_choice(self, variable: Variable, condition: Op) -> None:
        p, (_, yes, no) = self._p, variable.op.args
        split, case = cases(self._domains[yes]), p.iota(variable.size)
        if_not = p(prim.ADD, self._index(self._domains[no]), split)
        self._indexes[variable] = p(prim.SELECT, condition, self._index(self._domains[yes]), if_not)
        first = self._read(self._tables[yes], p(prim.MIN, case, split - 1), yes.bounds)
        second = self._read(self._tables[no], p(prim.MAX, p(prim.SUB, case, split), 0), no.bounds)
        self._tables[variable.op] = p(prim.SELECT, p(prim.LT, case, split), first, second, bounds=variable.op.bounds)

    def _index(self, domain: Domain) -> Op:
        index = self._p.value(0)
        for variable in domain:
            index = self._p(prim.ADD, self._p(prim.MUL, index, variable.size), self._indexes[variable])
        return index

    def _spread(self, op: Op, domain: Domain) -> Op:
        """The table of an operation, laid out over a wider domain than its own."""
        p, own = self._p, self._domains[op]
        if own == domain:
            return self._tables[op]
        index, stride = p.value(0), cases(domain)
        # Variables that are neighbours in both domains count as one.
        for is_own, neighbours in groupby(domain, own.__contains__):
            size = cases(tuple(neighbours))
            stride //= size
            if is_own:
                index = p(prim.ADD, p(prim.MUL, index, size), self._digit(cases(domain), stride, size))
        return self._read(self._tables[op], index, op.bounds)

    def _digit(self, count: int, stride: int, size: int) -> Op:
        """For each of so many cases, its number over `stride`, modulo `size`."""
        p = self._p

        def over(divisor: int) -> Op:
            return p(prim.QUOTIENT, p.iota(count), divisor) if divisor > 1 else p.iota(count)

        if stride * size == count:
            return over(stride)
        return p(prim.SUB, over(stride), p(prim.MUL, over(stride * size), size), bounds=Bounds(0, size - 1, whole=True))

    def _read(self, table: Op, index: Op, bounds: Bounds | None) -> Op:
        if not table.axes.cells:
            return table
        if isinstance(table.opcode, opcodes.Iota):
            return index
        if table.opcode is prim.ADD and isinstance(table.args[0].opcode, opcodes.Iota) and table.args[1].axes == SCALAR:
            return self._p(prim.ADD, index, table.args[1], bounds=bounds)
        value = self._p(prim.GATHER, table, index, bounds=bounds)
        return self._p(prim.EQ, value, 1) if table.dtype == "bool" else value
