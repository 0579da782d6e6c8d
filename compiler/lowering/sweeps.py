"""Lowers tables that read their own cells to one loop along a key, whose size does not follow the number of keys."""

from collections.abc import Mapping

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.axes import SCALAR, Index, along
from thiele.compiler.graph.nodes import Node
from thiele.compiler.ir import opcodes
from thiele.compiler.ir.ops import Op
from thiele.compiler.ir.program import Program
from thiele.compiler.ir.sweeps import packed
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.entries import Primitive
from thiele.compiler.traversal import post_order

_Positions = tuple[tuple[Index, Op], ...]


def table_of(read: Node) -> Node:
    """The named value behind a read of a derived table."""
    table = read.args[0]
    while not isinstance(table.op, nd.Formula):
        table = table.args[0]
    return table


class SweepMaker:
    """Several tables that read each other are swept as one, with a further key that tells them apart."""

    def __init__(self, p: Program, reads: list[Node]) -> None:
        self._p = p
        self.tables = {table_of(read): read.op_as(nd.DerivedLookup).indexes for read in reads}
        sweep, self._keys = reads[0].op_as(nd.DerivedLookup).sweep, next(iter(self.tables.values()))
        assert sweep is not None
        self._sweep = sweep
        self._which = Index("table", tuple(map(float, range(len(self.tables)))))
        self._indexes = (*self._keys, self._which) if len(self.tables) > 1 else self._keys
        own_axes = (table.axes.without(*keys) for table, keys in self.tables.items())
        self._axes = SCALAR.join(*own_axes, *map(along, self._indexes))
        self._mark = Index("swept", (0.0,))
        """An axis of all that rests on the cells, and of nothing else."""
        self._moves: dict[tuple[Op, _Positions], Op] = {}

    def cell(self, read: Node, positions: dict[Index, Op]) -> Op:
        """A cell that is worked out already, for the formulas of the cells to use."""
        which = [self._p.value(list(self.tables).index(table_of(read)))] if len(self.tables) > 1 else []
        return self._own_cell((*positions.values(), *which))

    def solved(self, formulas: Mapping[Node, Op]) -> dict[Node, Op]:
        """Each whole table, from the formula of its cells."""
        p, sweep = self._p, self._sweep
        cells = [self._moved(formulas[table], self._renamed(keys, self._keys)) for table, keys in self.tables.items()]
        cell = cells[0]
        for number, other in enumerate(cells[1:], start=1):
            cell = p(prim.SELECT, p(prim.EQ, p.position(self._which), number), other, cell)
        if not self._is_swept(cell):
            # Bounds have shown that no cell is read.
            return {table: formulas[table] for table in self.tables}
        body = post_order([cell], lambda op: filter(self._is_swept, op.args))
        terms, args = packed(body, {op: op.axes.without(self._mark).join(self._axes) for op in body})
        whole = p.make(opcodes.Sweep(self._indexes, sweep.key, sweep.is_backward, sweep.reach, terms), args, self._axes)
        return {
            table: p.gather_along(whole, {**dict(self._renamed(self._keys, keys)), self._which: p.value(number)})
            for number, (table, keys) in enumerate(self.tables.items())
        }

    def _renamed(self, old: tuple[Index, ...], new: tuple[Index, ...]) -> _Positions:
        return tuple((one, self._p.position(other)) for one, other in zip(old, new, strict=True) if one is not other)

    def _is_swept(self, op: Op) -> bool:
        return self._mark in op.axes.indexes

    def _own_cell(self, positions: tuple[Op, ...]) -> Op:
        axes = self._axes.without(*self._indexes).join(along(self._mark), *(at.axes for at in positions))
        return self._p.make(opcodes.OwnCell(), positions, axes)

    def _moved(self, root: Op, positions: _Positions) -> Op:
        """A value at given positions along some indexes, as a formula in which only the cells are read across keys.

        So a margin's change, or another table of the circle, is written out where it is read.
        """

        def terms(op: Op) -> list[Op]:
            if not self._is_swept(op) or (op, positions) in self._moves:
                return []
            is_read = isinstance(op.opcode, opcodes.GatherAlong)
            return list(op.args[1:] if is_read else () if isinstance(op.opcode, opcodes.SumAlong) else op.args)

        for op in post_order([root], terms):
            if (op, positions) not in self._moves:
                args = tuple(self._moves[arg, positions] for arg in terms(op))
                self._moves[op, positions] = self._move(op, args, dict(positions))
        return self._moves[root, positions]

    def _move(self, op: Op, args: tuple[Op, ...], positions: dict[Index, Op]) -> Op:
        p = self._p
        if not self._is_swept(op):
            return self._read(op, positions)
        match op.opcode:
            case opcodes.OwnCell():
                return self._own_cell(args)
            case opcodes.GatherAlong(indexes):
                return self._moved(op.args[0], tuple((positions | dict(zip(indexes, args, strict=True))).items()))
            case opcodes.SumAlong(Index() as index):
                # A function's sum has one index wherever it is called, and a position may come from another call.
                is_taken = index in positions or any(index in at.axes.indexes for at in positions.values())
                own = Index(index.name, index.values) if is_taken or index in self._indexes else index
                return p.sum_along(self._moved(op.args[0], tuple({**positions, index: p.position(own)}.items())), own)
        assert isinstance(op.opcode, Primitive), op
        return p(op.opcode, *args, bounds=op.bounds)

    def _read(self, value: Op, positions: dict[Index, Op]) -> Op:
        """A value from outside the circle, at positions that may themselves rest on the cells."""
        p, positions = self._p, {index: at for index, at in positions.items() if index in value.axes.indexes}
        if not positions:
            return value
        if isinstance(value.opcode, opcodes.Iota):
            return positions[value.axes.indexes[0]]
        if not any(map(self._is_swept, positions.values())):
            return p.gather_along(value, positions)
        # It is read across these indexes, so none of them may be one that the sweep itself is at.
        copies = {
            index: Index(index.name, index.values) if index in self._axes.indexes else index for index in positions
        }
        value = p.gather_along(value, {index: p.position(copy) for index, copy in copies.items()})
        axes = value.axes.without(*copies.values()).join(*(at.axes for at in positions.values()))
        return p.make(opcodes.GatherAlong(tuple(copies.values())), (value, *positions.values()), axes)
